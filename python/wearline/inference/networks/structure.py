"""The checked structure of a network: what files are read into, and what inference starts from.

`Directed` is a Bayesian network or an influence diagram, `Undirected` a Markov network, and
`Sliced` a dynamic network. Making one checks that every variable it refers to exists, that each
table fits its variables, and that the arcs form no cycle.
"""

import graphlib
import operator
import re
from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

from wearline import _core
from wearline.errors import InputError, unknown
from wearline.inference.networks.nodes import (
    AnyNode,
    Decision,
    Node,
    Potential,
    Utility,
    state_names,
)
from wearline.inference.networks.tables import conditional, shaped

Part = TypeVar("Part", bound=AnyNode)


class Directed:
    """A Bayesian network or, if it has decisions or utilities, an influence diagram."""

    def __init__(self, nodes: Iterable[AnyNode], name: str = "") -> None:
        self.name = name
        given = _by_name(nodes, (Node, Decision, Utility))
        if not given:
            raise InputError("the network has no variables")
        #: Of every node but the utilities.
        self.states = {
            variable: node.states
            for variable, node in given.items()
            if not isinstance(node, Utility)
        }
        #: In the order given, each table with an axis for each parent unless it is sparse.
        self.nodes = {variable: self._checked(node, given) for variable, node in given.items()}
        #: Parents before their children.
        self.order = _sorted({variable: node.parents for variable, node in given.items()})

    @property
    def is_diagram(self) -> bool:
        return not all(isinstance(node, Node) for node in self.nodes.values())

    def _checked(self, node: AnyNode, given: Mapping[str, AnyNode]) -> AnyNode:
        for parent in node.parents:
            if parent not in given:
                raise InputError(f"{node.name!r} has an {unknown('parent', parent, given)}")
            if parent not in self.states:
                raise InputError(f"the utility {parent!r} cannot be a parent of {node.name!r}")
        scope = {parent: self.states[parent] for parent in node.parents}
        if isinstance(node, Utility):
            shape = tuple(map(len, scope.values()))
            return replace(node, table=shaped(node.table, shape, f"the table of {node.name!r}"))
        return conditional(node, scope) if isinstance(node, Node) else node


class Undirected:
    """A Markov network."""

    def __init__(
        self, states: Mapping[str, Sequence[Any]], potentials: Iterable[Potential], name: str = ""
    ) -> None:
        self.name = name
        self.states = {variable: state_names(variable, names) for variable, names in states.items()}
        if not self.states:
            raise InputError("the network has no variables")
        self.potentials = tuple(map(self._checked, potentials))

    def _checked(self, potential: Potential) -> Potential:
        if not isinstance(potential, Potential):
            raise InputError(f"a Markov network is made of Potential, not {potential!r}")
        for variable in potential.variables:
            if variable not in self.states:
                raise InputError(f"a potential has an {unknown('variable', variable, self.states)}")
        shape = tuple(len(self.states[variable]) for variable in potential.variables)
        name = f"the potential over {', '.join(potential.variables)}"
        return replace(potential, table=shaped(potential.table, shape, name))


class Sliced:
    """A dynamic network.

    `changes` gives, by slice from 1, nodes that hold from then until the next change of the same
    name. `slices` is the length for queries that give none.
    """

    def __init__(
        self,
        static: Iterable[Node],
        first: Iterable[Node],
        changes: Mapping[int, Iterable[Node]],
        slices: int | None = None,
        name: str = "",
    ) -> None:
        self.name = name
        self.slices = slices if slices is None else slice_count(slices)
        fixed, start = _by_name(static, (Node,)), _by_name(first, (Node,))
        if not start:
            raise InputError("the first slice has no variables")
        every = _by_name([*fixed.values(), *start.values()], (Node,))
        for variable in every:
            if "@" in variable:
                raise InputError(
                    f"{variable!r}: in a dynamic network @ marks the slice, not a name"
                )
        #: The static nodes', and then the others'.
        self.states = {variable: node.states for variable, node in every.items()}
        self._static_names = frozenset(fixed)
        self.static = {variable: self._checked(node, 0) for variable, node in fixed.items()}
        #: For each node that is not static, (slice, node from then on), rising from slice 0.
        self.stages = {variable: [(0, self._checked(node, 0))] for variable, node in start.items()}
        parents = {variable: node.parents for variable, node in every.items()}
        _sorted(parents)
        for index in sorted(map(operator.index, changes)):
            self._change(index, _by_name(changes[index], (Node,)), parents)

    def node_at(self, name: str, index: int) -> Node:
        stages = self.stages[name]
        return stages[bisect_right(stages, index, key=operator.itemgetter(0)) - 1][1]

    def unrolled(self, slices: int | None = None) -> Directed:
        """Return the static network whose variables are ``name@slice``."""
        count = self.length(slices)
        entries = sum(stages[-1][1].table.size + 200 for stages in self.stages.values())
        _core.require_memory(16.0 * count * entries, "the unrolled network")

        def placed(parent: str, index: int) -> str:
            parent_name, lag = split_lag(parent)
            return parent_name if parent_name in self.static else f"{parent_name}@{index - lag}"

        nodes = list(self.static.values())
        for index in range(count):
            for variable in self.stages:
                node = self.node_at(variable, index)
                parents = [placed(parent, index) for parent in node.parents]
                nodes.append(replace(node, name=f"{variable}@{index}", parents=parents))
        return Directed(nodes, self.name)

    def length(self, slices: int | None) -> int:
        if slices is not None:
            return slice_count(slices)
        if self.slices is None:
            raise InputError("the network has no length of its own; give slices")
        return self.slices

    def _change(
        self, index: int, nodes: Mapping[str, Node], parents: dict[str, Sequence[str]]
    ) -> None:
        if index < 1:
            raise InputError(f"a table changes at slice {index}, but changes start at slice 1")
        for variable, node in nodes.items():
            if variable not in self.stages:
                raise InputError(
                    f"at slice {index}: {unknown('temporal node', variable, self.stages)}"
                )
            edges = self.stages[variable][0][1].edges
            if node.states != self.states[variable] or node.edges not in (None, edges):
                raise InputError(
                    f"{variable!r} has other states at slice {index} than in the first"
                )
            node = node if node.edges == edges else replace(node, edges=edges)
            self.stages[variable].append((index, self._checked(node, index)))
        if any(parents[variable] != node.parents for variable, node in nodes.items()):
            parents.update({variable: node.parents for variable, node in nodes.items()})
            _sorted(parents)

    def _checked(self, node: Node, index: int) -> Node:
        scope = {}
        for parent in node.parents:
            parent_name, lag = split_lag(parent)
            if parent_name not in self.states:
                raise InputError(
                    f"{node.name!r} has an {unknown('parent', parent_name, self.states)}"
                )
            if parent_name in self._static_names:
                if lag:
                    raise InputError(
                        f"{parent_name!r} is static, so write it without @ as a parent"
                    )
            elif node.name in self._static_names:
                raise InputError(
                    f"{node.name!r} is static, so its parent {parent_name!r} must be too"
                )
            elif lag > index:
                raise InputError(
                    f"{node.name!r} cannot have the parent {parent!r} at slice {index}"
                )
            scope[parent] = self.states[parent_name]
        try:
            return conditional(node, scope)
        except InputError as error:
            raise InputError(f"from slice {index}: {error}" if index else str(error)) from None


Structure: TypeAlias = Directed | Undirected | Sliced


def split_lag(parent: str) -> tuple[str, int]:
    """Turn ``"x@-2"`` into ``("x", 2)``, and ``"x"`` into ``("x", 0)``."""
    name, mark, lag = parent.partition("@")
    if mark and not re.fullmatch(r"-[1-9]\d{0,8}", lag, re.ASCII):
        raise InputError(f"the parent {parent!r} must count back, as in '{name}@-1'")
    return name, -int(lag or 0)


def slice_count(slices: int) -> int:
    if not 1 <= operator.index(slices) < 2**40:
        raise InputError(f"slices is {slices}, but must be from 1 to 10^12")
    return operator.index(slices)


def _by_name(nodes: Iterable[Part], kinds: tuple[type, ...]) -> dict[str, Part]:
    named: dict[str, Part] = {}
    for node in nodes:
        if type(node) not in kinds:
            raise InputError(f"the network is made of Node, not {type(node).__name__}")
        if node.name in named:
            raise InputError(f"the variable {node.name!r} is defined twice")
        named[node.name] = node
    return named


def _sorted(parents: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
    try:
        return tuple(graphlib.TopologicalSorter(parents).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1]
        shown = cycle if len(cycle) <= 12 else [*cycle[:10], "...", cycle[-1]]
        raise InputError(f"the arcs form a cycle: {' -> '.join(shown)}") from None
