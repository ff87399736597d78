"""Solves limited-memory influence diagrams, in which a decision knows only its parents.

The core uses single policy updating (Lauritzen and Nilsson): it improves one decision's policy at a
time, with the others fixed, until no such change gains. That optimum is proven global if the
diagram is soluble, if it reaches an upper bound, or if all strategies could be tried. Otherwise the
best of several random starts is returned, with a warning. This module checks the evidence and any
given policies, and turns the core's answer into named policies.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal

import numpy as np

from wearline import _core
from wearline.decision.policies import Policy, as_node
from wearline.errors import ImpossibleFindingsError, InputError, WearlineWarning, unknown
from wearline.inference.networks.evidence import Columns, Variables, items_of
from wearline.inference.networks.factors import axes_of, factor_of
from wearline.inference.networks.nodes import AnyNode, Decision, Node, Utility
from wearline.inference.networks.records import Beliefs
from wearline.inference.networks.static import Case, Names, StaticInference
from wearline.inference.networks.structure import Directed
from wearline.modeling.call import checked_seed, thread_count, whole_number

_PROOFS = ("", "the diagram is soluble", "it reaches an upper bound", "all strategies were tried")
#: The multiplications that may go into trying every strategy.
_EXHAUSTIVE = 1e8


@dataclass(frozen=True, eq=False)
class Strategy:
    """What `InfluenceDiagram.solve` returns.

    Attributes
    ----------
    policies
        By name, for each decision that was left open.
    expected_utility
        Given the evidence.
    optimum, proof
        ``global`` and the reason; or ``local``, if it is only known that no change to one policy
        gains.
    upper_bound
        No strategy has a higher expected utility.
    """

    policies: Mapping[str, Policy]
    expected_utility: float
    optimum: Literal["global", "local"]
    proof: str
    upper_bound: float
    warnings: tuple[str, ...]
    _nodes: Sequence[Node | Decision] = field(repr=False)
    _evidence: Case = field(repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_network"}

    @cached_property
    def _network(self) -> StaticInference:
        states = {node.name: node.states for node in self._nodes}
        network = StaticInference()
        network._compile(
            Directed(
                node if isinstance(node, Node) else as_node(node, self.policies[node.name], states)
                for node in self._nodes
            )
        )
        return network

    def beliefs(self, targets: Names | None = None, *, threads: int | None = None) -> Beliefs:
        """Find the marginals of variables and decisions, when these policies are followed."""
        return self._network.query(self._evidence, targets, threads=threads)


class DiagramInference:
    """What an influence diagram can be asked."""

    _structure: Directed

    def _compile(self, structure: Directed) -> None:
        self._variable_nodes = {
            name: node for name, node in structure.nodes.items() if not isinstance(node, Utility)
        }
        edges = {
            name: node.edges
            for name, node in self._variable_nodes.items()
            if isinstance(node, Node)
        }
        self._variables = Variables(structure.states, edges)
        self._families = {name: self._family(node) for name, node in self._variable_nodes.items()}
        self._utilities = [
            (self._variables.numbered(node.parents), node.table)
            for node in structure.nodes.values()
            if isinstance(node, Utility)
        ]

    def _family(self, node: Node | Decision) -> tuple[list[int], _core.Factor | None]:
        parents = self._variables.numbered(node.parents)
        if isinstance(node, Decision):
            return parents, None
        return parents, factor_of(axes_of(self._variables, [*node.parents, node.name]), node.table)

    @property
    def states(self) -> Mapping[str, Sequence[str]]:
        """The names of the states of each variable and decision."""
        return MappingProxyType(self._structure.states)

    def solve(
        self,
        evidence: Case | None = None,
        *,
        policies: Mapping[str, Any] | None = None,
        restarts: int = 20,
        seed: int = 0,
        threads: int | None = None,
    ) -> Strategy:
        """Find the policies of highest expected utility, by single policy updating.

        Parameters
        ----------
        evidence
            As for a `Network`, and known before any decision. A decision that it names is made so.
            It may concern what follows a decision only if that one is given.
        policies
            For decisions that are not to be chosen; see `expected_utility`.
        restarts, seed
            Random starts, if the first optimum cannot be proven global.
        """
        given = self._given(evidence, policies or {})
        nodes = {**self._variable_nodes, **given}
        evidence = {name: finding for name, finding in items_of(evidence) if name not in given}
        columns = Columns(self._variables, 1)
        for name, value in evidence.items():
            columns.add(name, 0, value)
        for name, fixed in given.items():
            # Later decisions need not observe one that is always the same.
            if not fixed.parents and fixed.table.max() == 1:
                columns.add(name, 0, fixed.states[fixed.table.argmax()])
        observations = columns.observations()
        _check_order(nodes, columns.observed())
        found, value, bound, proof = _core.solve_diagram(
            [
                *(
                    self._families | {name: self._family(node) for name, node in given.items()}
                ).values()
            ],
            self._utilities,
            observations,
            whole_number(restarts, "restarts", 0, 10**9),
            checked_seed(seed),
            _EXHAUSTIVE,
            thread_count(threads),
        )
        if math.isnan(value):
            _name_contradiction(nodes, evidence)
        names, chosen = list(nodes), {}
        for number, needed, *arrays in found:
            node = self._variable_nodes[names[number]]
            assert isinstance(node, Decision)
            parents = {name: self._structure.states[name] for name in node.parents}
            chosen[node.name] = Policy(
                node.name, node.states, parents, [names[parent] for parent in needed], *arrays
            )
        messages: tuple[str, ...] = ()
        if not proof:
            messages = (
                f"The optimum is only local: it has {value:.6g}, and another strategy might have "
                f"up to {bound:.6g}",
            )
            warnings.warn(messages[0], WearlineWarning, stacklevel=2)
        optimum: Literal["global", "local"] = "global" if proof else "local"
        return Strategy(
            chosen, value, optimum, _PROOFS[proof], bound, messages, [*nodes.values()], evidence
        )

    def expected_utility(
        self,
        policies: Mapping[str, Any],
        evidence: Case | None = None,
        *,
        threads: int | None = None,
    ) -> float:
        """Evaluate policies of your own, one for each decision that the evidence does not name.

        A policy is an action; a mapping from the parents' states (a tuple, if there are several)
        to an action; a function of those states, in order; a `Policy`; or a table of
        probabilities, as a `Node` takes.
        """
        given = self._given(evidence, policies)
        for name, node in self._variable_nodes.items():
            if isinstance(node, Decision) and name not in given:
                raise InputError(f"there is no policy for {name!r}; give one, or use solve")
        return self.solve(evidence, policies=policies, threads=threads).expected_utility

    def _given(self, evidence: Case | None, policies: Mapping[str, Any]) -> dict[str, Node]:
        decisions = {
            name: node for name, node in self._variable_nodes.items() if isinstance(node, Decision)
        }
        if not isinstance(policies, Mapping):
            raise InputError("policies must map each decision's name to its policy")
        for name in policies.keys() - decisions.keys():
            raise InputError(unknown("decision", name, decisions))
        given = dict(policies)
        for name, value in items_of(evidence):
            if name in decisions and value is not None:
                action = self._variables.domains[name].finding(value)
                if name in given or not isinstance(action, int):
                    raise InputError(f"the decision {name!r} takes one action, or else a policy")
                given[name] = decisions[name].states[action]
        states = self._structure.states
        return {name: as_node(decisions[name], policy, states) for name, policy in given.items()}

    def _with_recall(self) -> list[AnyNode]:
        nodes, memory = dict(self._structure.nodes), list[str]()
        earlier = None
        for name in self._structure.order:
            if isinstance(node := nodes[name], Decision):
                if earlier is not None and earlier not in _ancestors(nodes, name):
                    raise InputError(
                        f"nothing says whether {earlier!r} or {name!r} is decided first; make one "
                        f"a parent of the other"
                    )
                memory = list(dict.fromkeys([*node.parents, *memory]))
                nodes[name] = replace(node, parents=memory)
                memory, earlier = [*memory, name], name
        return list(nodes.values())


def _ancestors(nodes: Mapping[str, AnyNode], name: str, skipped: Any = ()) -> set[str]:
    found, pending = {name}, [name]
    while pending:
        new = [parent for parent in nodes[pending.pop()].parents if parent not in found]
        found.update(new)
        pending += [parent for parent in new if parent not in skipped]
    return found


def _check_order(nodes: Mapping[str, AnyNode], observed: set[str]) -> None:
    checked: set[str] = set()
    for name in sorted(observed):
        ancestors = _ancestors(nodes, name, checked)
        if open_ones := sorted(
            ancestor for ancestor in ancestors if isinstance(nodes[ancestor], Decision)
        ):
            raise InputError(
                f"{name!r} is only known after the decision {' and '.join(map(repr, open_ones))}; "
                f"give what was decided as evidence too"
            )
        checked |= ancestors


def _name_contradiction(nodes: Mapping[str, Node | Decision], evidence: Case) -> None:
    """Raise an error that names the findings which cannot occur together."""
    network = StaticInference()
    network._compile(
        Directed(
            node if isinstance(node, Node) else Node(name, node.states, np.eye(len(node.states))[0])
            for name, node in nodes.items()
        )
    )
    network.query(evidence, [])
    raise ImpossibleFindingsError("the evidence is impossible")
