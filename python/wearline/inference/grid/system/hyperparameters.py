"""The grid of a system's hyperparameters, and how each kind of component hangs on it."""

import math
from collections.abc import Mapping

import numpy as np
from scipy import special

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
    own = kind.definition
    return variable in own.fixed and not (own.fixed[variable].is_discrete or variable in own.edges)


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
            own for own in sharers if has_nodes(own, variable) and abs(own.loadings[variable]) < 1
        ]
        # With more parameters the blocks would be too many; refinement then decides.
        if kinds and all(len(own.definition.fixed) <= 2 for own in kinds):
            options = [counts[variable], *(own for own in _LADDER[:-1] if own > counts[variable])]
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
        own, loading = kind.definition.fixed.get(variable), kind.loadings[variable]
        if own is None or not own.is_discrete or abs(loading) < 1:
            return None
        cuts.append(loading * score_bounds(own.atoms[1])[1:-1])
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
        self.shape = tuple(len(own.values) for own in self.nodes.values())
        self.blocks = math.prod(self.shape)

    def lay_out(self) -> None:
        """Make the arrays over the whole grid, once its size has been accepted."""
        indices = np.indices(self.shape).reshape(len(self.shape), self.blocks)
        self.node_index: dict[str, Integers] = dict(zip(self.nodes, indices, strict=True))
        self.block_weights: Floats = np.ones(self.blocks)
        for name, own in self.nodes.items():
            self.block_weights *= own.weights[self.node_index[name]]


class Link:
    """Carries arrays between a component's (starts, blocks) and the hyperparameters' grid.

    A start is the initial state's distribution under one node of its hyperparameter. The
    hyperparameter of a fixed parameter only reweights the blocks, and so needs no pass.

    Attributes
    ----------
    starts
        Shape (starts, blocks or 1, states).
    """

    def __init__(self, kind: Kind, space: Space, grid: Hyperparameters) -> None:
        self._grid, self._kind, self._space = grid, kind, space
        state = space.definition.state
        cells = self._conditional(state, space.distribution(space.definition.initial))
        self.starts = space.in_layers(cells)
        self._tables = [
            self._conditional(name, own.weights, own.scores) for name, own in space.nodes.items()
        ]
        # Each axis of the hyperparameters' grid, among the component's.
        axes = [state, *space.nodes]
        self._places = [axes.index(own) for own in grid.variables if own in kind.loadings]
        self._places += [axis for axis in range(len(axes)) if axis not in self._places]
        self._shape = [
            size if own in kind.loadings else 1
            for own, size in zip(grid.variables, grid.shape, strict=True)
        ]
        self._ranks = np.zeros(space.blocks, dtype=int)
        for index, size in zip(space.node_index.values(), space.block_shape, strict=True):
            self._ranks = self._ranks * size + index
        self._order = np.argsort(self._ranks)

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

    def up(self, values: Floats) -> Floats:
        """Average over the blocks: from (rows, starts, blocks) to (rows, grid)."""
        rows = len(values)
        tensor = values.take(self._order, axis=2).reshape(
            *values.shape[:2], *self._space.block_shape
        )
        for axis, table in enumerate(self._tables, start=2):
            tensor = _along(tensor, axis, table)
        tensor = tensor.transpose(0, *np.add(self._places, 1)).reshape(rows, *self._shape)
        if tensor.shape[1:] != self._grid.shape:
            tensor = np.broadcast_to(tensor, (rows, *self._grid.shape)).copy()
        return tensor.reshape(rows, self._grid.blocks)

    def down(self, weights: Floats) -> Floats:
        """Share weights out among the blocks: from (rows, grid) to (rows, starts, blocks)."""
        rows = len(weights)
        apart = tuple(axis for axis, size in enumerate(self._shape, start=1) if size == 1)
        sizes = np.array([len(self.starts), *map(len, self._tables)])
        tensor = weights.reshape(rows, *self._grid.shape).sum(axis=apart)
        tensor = tensor.reshape(rows, *sizes[self._places])
        tensor = tensor.transpose(0, *np.argsort(self._places) + 1)
        for axis, table in enumerate(self._tables, start=2):
            tensor = _along(tensor, axis, table.T)
        return np.take(np.reshape(tensor, (rows, len(self.starts), -1)), self._ranks, axis=2)


def _along(tensor: Floats, axis: int, table: Floats) -> Floats:
    """Multiply one axis by a matrix of the shape (new, old)."""
    before, size, after = tensor.shape[:axis], tensor.shape[axis], tensor.shape[axis + 1 :]
    if math.prod(after) == 1:
        product: Floats = tensor.reshape(-1, size) @ table.T
    else:
        product = table @ tensor.reshape(-1, size, math.prod(after))
    return np.reshape(product, (*before, len(table), *after))
