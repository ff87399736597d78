"""The grid of a system's hyperparameters, and how each kind of component depends on it.

A variable that the components share in part, such as the initial crack size, has a hyperparameter
with a standard normal distribution. In each component, the variable's normal score is a loading
times that hyperparameter, plus an independent remainder. This keeps the variable's distribution,
and correlates the components.

`Hyperparameters` puts each hyperparameter on quadrature points, called nodes, and forms their
tensor grid. The nodes must lie closer together than the components differ from them, and the
functions here choose their counts to that end. `Link` tabulates the distribution of each of a
component's variables given its hyperparameter. The core applies those tables one variable at a
time, so their product over all nodes and quadrature points is never formed.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy import special

from wearline import _core
from wearline.inference.grid.space import Space
from wearline.modeling.system import Kind, SystemDefinition
from wearline.probability.arrays import Floats, Integers
from wearline.probability.closed_forms import normal
from wearline.probability.coupling import cell_coupling, node_coupling, resolves, score_bounds
from wearline.probability.distributions import Distribution
from wearline.probability.nodes import Nodes, normal_cells

_NORMAL = Distribution(normal())
#: Each node of the initial state's hyperparameter costs a pass, so it gets the fewest that serve.
_LADDER = (13, 21, 33, 41, 65)
_POINTS_IN_STATE = 48


def has_nodes(kind: Kind, variable: str) -> bool:
    """Say whether the variable is on quadrature nodes, and not in cells or discrete."""
    fixed, edges = kind.definition.fixed, kind.definition.edges
    return variable in fixed and not (fixed[variable].is_discrete or variable in edges)


def _sharers(system: SystemDefinition, variable: str) -> list[Kind]:
    return [kind for kind in dict.fromkeys(system.kinds.values()) if variable in kind.loadings]


def _resolved(count: int, kinds: list[Kind], variable: str) -> bool:
    scores = Nodes.of(_NORMAL, count).scores
    assert scores is not None
    return all(resolves(scores, kind.loadings[variable]) for kind in kinds)


def dense_enough(system: SystemDefinition, counts: Mapping[str, int]) -> dict[str, int]:
    """Give more nodes to shared parameters whose components differ by less than their spacing."""
    raised = {}
    for variable in system.shared:
        sharers = _sharers(system, variable)
        kinds = [
            kind
            for kind in sharers
            if has_nodes(kind, variable) and abs(kind.loadings[variable]) < 1
        ]
        # With more parameters the quadrature points would be too many; refinement then decides.
        if kinds and all(len(kind.definition.fixed) <= 2 for kind in kinds):
            options = [
                counts[variable],
                *(count for count in _LADDER[:-1] if count > counts[variable]),
            ]
            fitting = (count for count in options if _resolved(count, kinds, variable))
            raised[variable] = next(fitting, options[-1])
    return raised


def starting_counts(system: SystemDefinition, counts: Mapping[str, int]) -> dict[str, int]:
    """Choose the nodes of each hyperparameter, given those of the components' variables."""
    chosen = {}
    for variable, name in system.shared.items():
        kinds = _sharers(system, variable)
        if all(has_nodes(kind, variable) for kind in kinds):
            chosen[name] = counts[variable]
        else:
            fitting = (count for count in _LADDER if _resolved(count, kinds, variable))
            chosen[name] = system.counts.get(name) or next(fitting, _LADDER[-1])
        chosen[name] = system.states or system.counts.get(name, chosen[name])
    return chosen


def _cuts(system: SystemDefinition, variable: str) -> Floats | None:
    """Return the scores between a hyperparameter's states, if it has states and not nodes."""
    if system.states:
        return np.asarray(special.ndtri(np.arange(1, system.states) / system.states))
    cuts = []
    for kind in _sharers(system, variable):
        prior, loading = kind.definition.fixed.get(variable), kind.loadings[variable]
        if prior is None or not prior.is_discrete or abs(loading) < 1:
            return None
        cuts.append(loading * score_bounds(prior.atoms[1])[1:-1])
    # A discrete parameter that is wholly shared is its own hyperparameter.
    return np.unique(np.concatenate(cuts))


class Hyperparameters:
    """A tensor grid, flattened. It offers what `QuadratureCheck` needs of a `Space`.

    Attributes
    ----------
    tied
        Those that must have their variable's own nodes, since the components differ from them by
        less than the nodes' spacing: the variable, by the hyperparameter's name.
    points
        For each, the scores that stand for every node and their weights: shape (nodes, points).
    """

    def __init__(self, system: SystemDefinition, counts: Mapping[str, int]) -> None:
        self.variables = list(system.shared)
        self.nodes: dict[str, Nodes] = {}
        self.tied: dict[str, str] = {}
        self.points: dict[str, tuple[Floats, Floats]] = {}
        for variable, name in system.shared.items():
            sharers = _sharers(system, variable)
            kinds = [kind for kind in sharers if has_nodes(kind, variable)]
            if kinds and not system.states and not _resolved(counts[variable], kinds, variable):
                self.tied[name] = variable
            cuts = _cuts(system, variable)
            if cuts is None:
                nodes = Nodes.of(_NORMAL, counts[self.tied.get(name, name)])
            else:
                nodes = Nodes.between(_NORMAL, cuts)
            self.nodes[name] = nodes
            if cuts is None and (kinds or _resolved(len(nodes.values), sharers, variable)):
                assert nodes.scores is not None
                self.points[variable] = nodes.scores[:, None], np.ones((len(nodes.scores), 1))
            else:
                # Each stands for its span: points would leave gaps among the variable's cells.
                self.points[variable] = normal_cells(score_bounds(nodes.weights), _POINTS_IN_STATE)
        self.shape = tuple(len(nodes.values) for nodes in self.nodes.values())
        self.point_count = math.prod(self.shape)

    def lay_out(self) -> None:
        """Make the arrays over the whole grid, once its size has been accepted."""
        indices = np.indices(self.shape).reshape(len(self.shape), self.point_count)
        self.node_index: dict[str, Integers] = dict(zip(self.nodes, indices, strict=True))
        self.point_weights: Floats = np.ones(self.point_count)
        for name, nodes in self.nodes.items():
            self.point_weights *= nodes.weights[self.node_index[name]]


class Link:
    """Carries arrays between a component's (starts, points) and the hyperparameters' grid.

    A start is the initial state's distribution under one node of its hyperparameter. The
    hyperparameter of a fixed parameter only reweights the points, and so needs no pass.

    Attributes
    ----------
    starts
        Shape (starts, points or 1, states).
    core
        The tables, in the form that the core takes.
    """

    def __init__(self, kind: Kind, space: Space, grid: Hyperparameters) -> None:
        self._grid, self._kind = grid, kind
        state = space.definition.state
        cells = self._conditional(state, space.distribution(space.definition.initial))
        self.starts = space.augment(cells)
        axes = {name: axis for axis, name in enumerate(grid.variables) if name in kind.loadings}
        tables = [
            (axes.get(name), self._conditional(name, nodes.weights, nodes.scores))
            for name, nodes in space.nodes.items()
        ]
        # The space keeps its points in another order than that of the tensor grid.
        ranks = np.zeros(space.point_count, dtype=int)
        for index, size in zip(space.node_index.values(), space.point_shape, strict=True):
            ranks = ranks * size + index
        self.core = _core.ComponentLink(grid.shape, axes.get(state), tables, ranks)

    def _conditional(self, variable: str, weights: Floats, scores: Floats | None = None) -> Floats:
        """Return `weights` given each node of the variable's hyperparameter, or as one row."""
        loading = self._kind.loadings.get(variable)
        if loading is None:
            return weights[None]
        points, shares = self._grid.points[variable]
        if scores is None:
            table = cell_coupling(weights, points.ravel(), loading)
        else:
            table = node_coupling(scores, weights, points.ravel(), loading)
        return np.asarray(
            np.einsum("np,np...->n...", shares, table.reshape(*points.shape, *weights.shape))
        )

    def up(self, values: Floats, threads: int = 1) -> Floats:
        """Average over the quadrature points: from (rows, starts, points) to (rows, grid)."""
        return self.core.up(values, threads)

    def down(self, weights: Floats, threads: int = 1) -> Floats:
        """Share weights out among the points: from (rows, grid) to (rows, starts, points)."""
        return self.core.down(weights, threads)
