"""Policies of an influence diagram: the action for each joint state of a decision's parents.

`Policy` holds one that the solver found. `as_node` turns any form in which a user may give one into
a chance node, so that a diagram with fixed policies is an ordinary Bayesian network.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from wearline import _core
from wearline.errors import InputError, unknown
from wearline.inference.networks.nodes import Decision, Node
from wearline.inference.networks.tables import Scope, conditional, row_name
from wearline.probability.arrays import Floats, Integers

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Policy:
    """A decision's actions. ``policy[state, state]`` is the one for those states of its parents.

    Attributes
    ----------
    decision, actions
        Its name, and those of its choices.
    parents
        The states of each variable that is known when it is made.
    needed
        Those of the parents on which the best action can depend.
    """

    decision: str
    actions: Sequence[str]
    parents: Scope
    needed: Sequence[str]
    _choices: Any = field(repr=False)
    _regrets: Floats = field(repr=False)

    @cached_property
    def choices(self) -> Integers:
        """An axis for each parent: the index of the action."""
        return self._spread(self._choices.view(np.int64))[..., 0]

    @cached_property
    def regrets(self) -> Floats:
        """One more axis, for the actions: the expected utility lost by taking each there."""
        return self._spread(self._regrets)

    def _spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """From a flat array over the needed parents alone."""
        shape = [len(states) if name in self.needed else 1 for name, states in self.parents.items()]
        table = values.reshape(*shape, -1)
        return np.broadcast_to(table, (*map(len, self.parents.values()), table.shape[-1]))

    def __getitem__(self, states: Any) -> str:
        """Take the parents' states in order, or by name; ``policy[()]`` if there are none."""
        given = states if isinstance(states, tuple | Mapping) else (states,)
        if not isinstance(given, Mapping) and len(given) == len(self.parents):
            given = dict(zip(self.parents, given, strict=True))
        if not isinstance(given, Mapping) or not {*self.needed} <= given.keys():
            raise InputError(f"give a state for each of {', '.join(self.parents) or 'no parents'}")
        place = [
            _index(given.get(name, choices[0]), choices, name)
            for name, choices in self.parents.items()
        ]
        return self.actions[int(self.choices[tuple(place)])]

    def rows(self) -> list[tuple[dict[str, str], str]]:
        """Return each joint state of the needed parents, and its action."""
        cases = itertools.product(*(self.parents[name] for name in self.needed))
        named = (dict(zip(self.needed, case, strict=True)) for case in cases)
        return [(given, self[given]) for given in named]

    def to_frame(self) -> "pd.DataFrame":
        """Return a column for each parent, and one named as the decision with its action."""
        import pandas as pd

        _core.require_memory(100.0 * self.choices.size, f"the policy of {self.decision!r}")
        cases = itertools.product(*self.parents.values())
        rows = [
            (*case, self.actions[k])
            for case, k in zip(cases, self.choices.ravel().tolist(), strict=True)
        ]
        return pd.DataFrame(rows, columns=[*self.parents, self.decision])


def as_node(node: Decision, given: Any, states: Scope) -> Node:
    """Return the chance node that follows a policy; see `InfluenceDiagram.expected_utility`."""
    scope = {name: states[name] for name in node.parents}
    if isinstance(given, Policy):
        for name in given.needed:
            if name not in scope:
                raise InputError(f"{node.name!r} does not know {name!r}, which its policy needs")
        scope = {name: states[name] for name in given.needed}
        return _following(node, scope, lambda *case: given[dict(zip(scope, case, strict=True))])
    if isinstance(given, str | int):
        return _following(node, {}, lambda: given)
    if isinstance(given, Mapping):
        rows = {_case(key, scope): action for key, action in given.items()}
        return _following(node, scope, lambda *case: rows.get(case))
    if callable(given):
        return _following(node, scope, given)
    return conditional(Node(node.name, node.states, given, node.parents), scope)


def _following(node: Decision, scope: Scope, choose: Callable[..., Any]) -> Node:
    rows = math.prod(map(len, scope.values()))
    _core.require_memory(100.0 * rows * len(node.states), f"the policy of {node.name!r}")
    table = np.zeros((rows, len(node.states)))
    for row, case in enumerate(itertools.product(*scope.values())):
        if (action := choose(*case)) is None:
            raise InputError(f"the policy of {node.name!r} has no action{row_name(scope, row)}")
        table[row, _index(action, node.states, node.name)] = 1
    return Node(node.name, node.states, table.reshape(*map(len, scope.values()), -1), list(scope))


def _case(key: Any, scope: Scope) -> tuple[str, ...]:
    case = tuple(map(str, key if isinstance(key, tuple) else (key,)))
    if len(case) != len(scope):
        raise InputError(f"the key {key!r} needs a state for each of {', '.join(scope)}")
    for state, (name, states) in zip(case, scope.items(), strict=True):
        _index(state, states, name)
    return case


def _index(state: Any, states: Sequence[str], owner: str) -> int:
    if str(state) not in states:
        raise InputError(f"{owner!r} has an {unknown('state', state, states)}")
    return states.index(str(state))
