"""The parts that networks are made of. Each checks what it can without knowing the others."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

import numpy as np

from wearline import _core
from wearline.errors import InputError
from wearline.probability.arrays import Floats, frozen


@dataclass(frozen=True, eq=False)
class Node:
    """A variable, and its probabilities given its parents.

    Parameters
    ----------
    name
        Any text.
    states
        Their names. Numbers stand for their text, and let the node take readings and ranges.
    table
        An axis for each parent, in order, and a last one for the node's own states; or one row for
        each combination of parents, the last parent changing fastest. In that second shape it may
        be a SciPy sparse matrix.
    parents
        Their names. In a dynamic network, ``"x@-2"`` is ``x`` two slices earlier.
    edges
        Shape (states + 1,), rising: the intervals of a quantity that the states stand for. The
        node then takes readings and ranges of that quantity.
    """

    name: str
    states: Sequence[Any]
    table: Any
    parents: Sequence[str] = ()
    _: KW_ONLY
    edges: Sequence[float] | None = None

    def __post_init__(self) -> None:
        _set_fields(self, states=state_names(self.name, self.states))
        _set_fields(self, table=_weights(self.table, f"the table of {self.name!r}"))
        _set_fields(self, parents=_names(self.parents, "parent", self.name))
        if self.edges is not None:
            edges = _numbers(self.edges, f"the edges of {self.name!r}")
            if edges.shape != (len(self.states) + 1,) or not (np.diff(edges) > 0).all():
                raise InputError(
                    f"{self.name!r} needs {len(self.states) + 1} edges, each above the last"
                )
            _set_fields(self, edges=tuple(edges.tolist()))


@dataclass(frozen=True, eq=False)
class Decision:
    """A choice among `states`, made when the `parents` are known."""

    name: str
    states: Sequence[Any]
    parents: Sequence[str] = ()

    def __post_init__(self) -> None:
        _set_fields(self, states=state_names(self.name, self.states))
        _set_fields(self, parents=_names(self.parents, "parent", self.name))


@dataclass(frozen=True, eq=False)
class Utility:
    """A gain that depends on the `parents`; `table` has an axis for each."""

    name: str
    table: Any
    parents: Sequence[str] = ()

    def __post_init__(self) -> None:
        _require_name(self.name)
        _set_fields(self, table=_numbers(self.table, f"the table of {self.name!r}"))
        _set_fields(self, parents=_names(self.parents, "parent", self.name))


@dataclass(frozen=True, eq=False)
class Potential:
    """A factor of a Markov network; `table` has an axis for each of the `variables`."""

    variables: Sequence[str]
    table: Any

    def __post_init__(self) -> None:
        _set_fields(self, variables=_names(self.variables, "variable", "a potential"))
        name = f"the potential over {', '.join(self.variables)}"
        _set_fields(self, table=_weights(_numbers(self.table, name), name))


AnyNode: TypeAlias = Node | Decision | Utility


def is_sparse(table: Any) -> bool:
    return hasattr(table, "tocsr")


def rows_of(node: Node) -> Floats:
    """Return the table as a dense array with a row for each combination of parents."""
    if not is_sparse(node.table):
        return np.asarray(node.table.reshape(-1, len(node.states)))
    rows, states = node.table.shape
    _core.require_memory(8.0 * rows * states, f"the dense table of {node.name!r}")
    return np.asarray(node.table.toarray())


def state_names(owner: str, states: Sequence[Any]) -> tuple[str, ...]:
    _require_name(owner)
    names = _names(states, "state", owner)
    if not names:
        raise InputError(f"{owner!r} has no states")
    return names


def _require_name(name: object) -> None:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"a variable's name must be text that is not blank, and is {name!r}")


def _set_fields(record: object, **fields: object) -> None:
    for name, value in fields.items():
        object.__setattr__(record, name, value)


def _names(given: Any, kind: str, owner: str) -> tuple[str, ...]:
    if isinstance(given, str | set | frozenset) or not hasattr(given, "__iter__"):
        raise InputError(f"the {kind}s of {owner!r} must be a list of names, and are {given!r}")
    names = tuple(map(str, given))
    if len(set(names)) < len(names):
        raise InputError(f"{owner!r} has the {kind} {Counter(names).most_common(1)[0][0]!r} twice")
    if not all(map(str.strip, names)):
        raise InputError(f"{owner!r} has a {kind} with a blank name")
    return names


def _numbers(given: Any, name: str) -> Floats:
    try:
        values = np.array(given, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, in rows of equal length") from None
    if not np.isfinite(values).all():
        raise InputError(f"there is {values[~np.isfinite(values)][0]} in {name}")
    return np.asarray(frozen(values))


def _weights(given: Any, name: str) -> Any:
    if is_sparse(given):
        table = given.tocsr().astype(float)
        table.sum_duplicates()
        table.eliminate_zeros()
        values = table.data = _numbers(table.data, name)
    else:
        values = table = _numbers(given, name)
    if values.size and values.min() < 0:
        raise InputError(f"there is {values.min():g} in {name}, but none may be negative")
    return table
