"""The networks that users hold: built in Python or read from a file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar, cast

from wearline.decision.diagram import DiagramInference
from wearline.errors import InputError
from wearline.inference.networks import dynamic, static
from wearline.inference.networks.evidence import items_of
from wearline.inference.networks.learning import Learned, learn
from wearline.inference.networks.nodes import AnyNode, Node, Potential
from wearline.inference.networks.records import Beliefs
from wearline.inference.networks.static import Case, Names
from wearline.inference.networks.structure import (
    Directed,
    Sliced,
    Structure,
    Undirected,
    split_lag,
)
from wearline.io.files import PathLike
from wearline.io.networks import read_network, write_network

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Kind = TypeVar("Kind", bound=Structure)


class _Stored(Generic[Kind]):
    """What every kind of network can do. None of them ever changes."""

    _structure: Kind

    @classmethod
    def _of(cls, structure: Kind) -> Self:
        network = cls.__new__(cls)
        network._hold(structure)
        return network

    def _hold(self, structure: Kind) -> None:
        self._structure = structure
        self._compile(structure)

    def _compile(self, structure: Kind) -> None:
        """Prepare for queries, if this kind takes any."""

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (self._structure,)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r} of {len(self._structure.states)} variables>"

    @property
    def name(self) -> str:
        return self._structure.name

    def save(self, path: PathLike) -> None:
        """Write a file, in the format that the suffix names."""
        write_network(self._structure, path)

    def draw(self, beliefs: Beliefs | None = None, *, observed: Names = ()) -> "Figure":
        """Draw the graph, with the marginals of `beliefs` as bars and `observed` nodes marked."""
        from matplotlib import pyplot

        from wearline.report.graph import draw_network

        marginals = None if beliefs is None else self._by_variable(beliefs)
        names = [observed] if isinstance(observed, str) else list(observed)
        return draw_network(pyplot.figure(), self._structure, marginals, names)

    def _by_variable(self, beliefs: Beliefs) -> dict[str, dict[str, float]]:
        if any(values.ndim > 1 for values in beliefs.marginals.values()):
            raise InputError("only one case can be drawn, not a batch")
        return {name: beliefs[name] for name in beliefs}


class Network(static.StaticInference, _Stored[Directed]):
    """A Bayesian network of discrete variables.

    Parameters
    ----------
    nodes
        In any order.
    """

    def __init__(self, nodes: Iterable[Node], *, name: str = "") -> None:
        structure = Directed(nodes, name)
        if structure.is_diagram:
            raise InputError("a Bayesian network has no decisions or utilities")
        self._hold(structure)

    @property
    def nodes(self) -> Mapping[str, Node]:
        return MappingProxyType(cast("dict[str, Node]", self._structure.nodes))

    def fit(
        self,
        cases: "Sequence[Case] | pd.DataFrame",
        *,
        fixed: Names = (),
        prior: float = 0.0,
        iterations: int = 1000,
        tolerance: float = 1e-4,
        threads: int | None = None,
    ) -> Learned[Self]:
        """Learn the tables by EM, starting from these; an entry that is 0 stays 0.

        Parameters
        ----------
        cases
            A batch of evidence, with any gaps.
        fixed
            Nodes whose tables stay as they are.
        prior
            Each row counts its starting values as so many cases.
        iterations, tolerance
            It ends when the log evidence has less than `tolerance` still to gain.
        """
        problem = self._training(self.nodes.values(), cases, fixed, threads)
        learned = learn(problem, prior, iterations, tolerance)
        return replace(learned, network=self._of(Directed(learned.network, self.name)))


class MarkovNetwork(static.StaticInference, _Stored[Undirected]):
    """A distribution in proportion to a product of tables.

    Parameters
    ----------
    states
        The names of each variable's states.
    potentials
        The tables.
    """

    def __init__(
        self,
        states: Mapping[str, Sequence[Any]],
        potentials: Iterable[Potential],
        *,
        name: str = "",
    ) -> None:
        self._hold(Undirected(states, potentials, name))

    @property
    def potentials(self) -> Sequence[Potential]:
        return self._structure.potentials

    @property
    def log_partition(self) -> float:
        """The log of the product's sum over all joint states."""
        return self._log_total


class DynamicNetwork(dynamic.DynamicInference, _Stored[Sliced]):
    """A Bayesian network that repeats in slices of time, numbered from 0.

    Parameters
    ----------
    first
        The nodes of slice 0. Each holds until another of its name takes over.
    following
        Nodes that take over at slice 1, or as soon after as their parents exist: one with the
        parent ``"x@-3"`` does so at slice 3.
    static
        Nodes that are the same in all slices. Any node may have them as parents.
    changes
        By slice, nodes that take over there: for tables that vary with time, and for the slices
        before a long lag.
    slices
        The length for queries that give none.
    """

    def __init__(
        self,
        first: Iterable[Node],
        following: Iterable[Node] = (),
        *,
        static: Iterable[Node] = (),
        changes: Mapping[int, Iterable[Node]] | None = None,
        slices: int | None = None,
        name: str = "",
    ) -> None:
        stages = {index: list(nodes) for index, nodes in (changes or {}).items()}
        for node in following:
            lags = [split_lag(parent)[1] for parent in getattr(node, "parents", ())]
            stages.setdefault(max([1, *lags]), []).append(node)
        self._hold(Sliced(static, first, stages, slices, name))

    @property
    def slices(self) -> int | None:
        return self._structure.slices

    @property
    def static(self) -> Mapping[str, Node]:
        return MappingProxyType(self._structure.static)

    def nodes_at(self, index: int) -> Mapping[str, Node]:
        """Return the nodes that hold at a slice, without the static ones."""
        if index < 0:
            raise InputError(f"there is no slice {index}")
        return {name: self._structure.node_at(name, index) for name in self._structure.stages}

    def unroll(self, slices: int | None = None) -> Network:
        """Return the static network whose variables are ``name@slice``.

        It answers joint queries, and finds the most probable explanation.
        """
        return Network._of(self._structure.unrolled(slices))

    def sample(
        self,
        count: int,
        evidence: Case | None = None,
        *,
        slices: int | None = None,
        seed: int = 0,
        threads: int | None = None,
    ) -> "list[pd.DataFrame]":
        """Draw independent sequences, exactly, given the evidence. A row is a slice."""
        least = self.slices or 0 if slices is None else self._structure.length(slices)
        histories = dynamic.Histories(self, dict(items_of(evidence)), least)
        length = self._structure.length(histories.lengths[0] or None)
        unrolled = self.unroll(length)
        drawn = unrolled._draw(count, histories.unrolled(), seed, threads)
        shown, numbers = slices or length, unrolled._variables.numbers
        places = [
            [numbers[name if name in self.static else f"{name}@{index}"] for name in self.states]
            for index in range(shown)
        ]
        table = static.frame_of(self.states, drawn[:, places].reshape(-1, len(self.states)))
        return [
            table.iloc[start : start + shown].reset_index(drop=True)
            for start in range(0, count * shown, shown)
        ]

    def fit(
        self,
        sequences: dynamic.Evidence,
        *,
        fixed: Names = (),
        prior: float = 0.0,
        iterations: int = 1000,
        tolerance: float = 1e-4,
        threads: int | None = None,
    ) -> Learned[Self]:
        """Learn the tables by EM from sequences with any gaps, as `Network.fit` does from cases.

        A table pools all the slices in which it holds.
        """
        learned = learn(self._training(sequences, fixed, threads), prior, iterations, tolerance)
        return replace(learned, network=self._of(self._with_tables(learned.network)))

    def _by_variable(self, beliefs: Beliefs) -> dict[str, dict[str, float]]:
        """Name each slice's marginals apart. A static node gets those of the last slice."""
        if beliefs.slices is None:
            return super()._by_variable(beliefs)
        found = {}
        for name in beliefs:
            for index in beliefs.slices[-1:] if name in self.static else beliefs.slices:
                found[name if name in self.static else f"{name}@{index}"] = beliefs[
                    f"{name}@{index}"
                ]
        return found


class InfluenceDiagram(DiagramInference, _Stored[Directed]):
    """A network with decisions, and utilities that add up.

    Memory is limited: a decision knows its parents and nothing else.

    Parameters
    ----------
    nodes
        `Node`, `Decision` and `Utility`, in any order.
    """

    def __init__(self, nodes: Iterable[AnyNode], *, name: str = "") -> None:
        self._hold(Directed(nodes, name))

    @property
    def nodes(self) -> Mapping[str, AnyNode]:
        return MappingProxyType(self._structure.nodes)

    def with_recall(self) -> "InfluenceDiagram":
        """Return the classical diagram: each decision also knows all that earlier ones did."""
        return InfluenceDiagram(self._with_recall(), name=self.name)


def load_network(path: PathLike) -> Any:
    """Read a BIF, XMLBIF, Hugin NET, GeNIe XDSL or UAI file, which may be gzipped.

    Returns a `Network`, `DynamicNetwork`, `MarkovNetwork` or `InfluenceDiagram`, as the file holds.
    """
    structure = read_network(path)
    if isinstance(structure, Sliced):
        return DynamicNetwork._of(structure)
    if isinstance(structure, Undirected):
        return MarkovNetwork._of(structure)
    return (InfluenceDiagram if structure.is_diagram else Network)._of(structure)
