"""The discrete states of a deterioration model: blocks, layers and cells."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from wearline import _core
from wearline.errors import InputError
from wearline.modeling.definition import Definition
from wearline.modeling.timeline import Operation
from wearline.probability.arrays import Floats, Integers
from wearline.probability.distributions import (
    REACH,
    Distribution,
    Parameter,
    value_at,
)
from wearline.probability.grid import Grid
from wearline.probability.pieces import Pieces


class Space:
    """A block is one node of each fixed parameter, and a layer one cell of each carried one.

    Within a block the states are numbered by layer, then by cell; the last state of each layer is
    failure. Arrays over the space have the axes (blocks, layers, cells + 1), any of them 1.

    Parameters
    ----------
    counts
        States of the state, and nodes or cells of each uncertain parameter.
    augmented
        The time-variant parameters that the state carries; the others are integrated out.
    preferred
        A grid to keep, if it still covers the state's range.
    """

    def __init__(
        self,
        definition: Definition,
        counts: Mapping[str, int],
        augmented: tuple[str, ...],
        preferred: Grid | None = None,
    ) -> None:
        self.definition = definition
        self.counts = dict(counts)
        self.augmented = augmented
        self.nodes = {name: definition.nodes(name, counts[name]) for name in definition.fixed}
        self.pieces = {
            name: Pieces.of(own, counts[name] if name in augmented else 1, fine=index == 0)
            for index, (name, own) in enumerate(definition.variant.items())
        }
        self.block_shape = tuple(len(own.values) for own in self.nodes.values())
        self.layer_shape = tuple(len(self.pieces[name].layer_weights) for name in augmented)
        self.blocks, self.layers = math.prod(self.block_shape), math.prod(self.layer_shape)
        most = self.layers * counts[definition.state]
        _core.require_memory(
            64.0 * self.blocks * most, f"a grid of {self.blocks:,} blocks of {most:,} states"
        )

        self.layer_index = tensor_indices(augmented, self.layer_shape)
        self.layer_weights = np.ones(self.layers)
        for name in augmented:
            self.layer_weights *= self.pieces[name].layer_weights[self.layer_index[name]]
        self._place_blocks(tensor_indices(self.nodes, self.block_shape))
        self.grid = self._grid(preferred)
        self.states = self.layers * (self.grid.cells + 1)
        self.failed: Integers = (np.arange(self.layers) + 1) * (self.grid.cells + 1) - 1
        # The core runs neighbouring blocks side by side, so they should move alike.
        order = np.argsort(self._speeds(), kind="stable")
        self._place_blocks({name: index[order] for name, index in self.node_index.items()})

    def _place_blocks(self, node_index: dict[str, Integers]) -> None:
        self.node_index = node_index
        self.fixed = {name: own.values[node_index[name]] for name, own in self.nodes.items()}
        self.block_weights: Floats = np.ones(self.blocks)
        for name, own in self.nodes.items():
            self.block_weights *= own.weights[node_index[name]]
        self.limits = np.broadcast_to(self.definition.limits(self.fixed), (self.blocks,))

    def _speeds(self) -> Floats:
        """Return how far each block takes a few states in a typical step."""
        definition, edges = self.definition, self.grid.edges
        step = Operation("grow", definition.timeline.length(0))
        drawn = definition.drawn(step)
        starts = np.tile(edges[:: max(len(edges) // 16, 1)], (self.blocks, 1, 1, 1))
        values = {
            **{name: value_at(own, 1) for name, own in {**definition.variant, **drawn}.items()},
            **{name: own[:, None, None, None].copy() for name, own in self.fixed.items()},
        }
        ends = definition.grow(starts, values, step)
        moves = self.grid.scale(np.clip(ends, edges[0], edges[-1])) - self.grid.scale(starts)
        return np.asarray(moves.sum(axis=(1, 2, 3)))

    def _grid(self, preferred: Grid | None) -> Grid:
        definition = self.definition
        starts = (definition.initial, definition.repaired)
        lower, upper = min(value_at(start, -REACH) for start in starts), float(self.limits.max())
        if definition.model.bounds is not None:
            lower, upper = definition.model.bounds[0], min(upper, definition.model.bounds[1])
        if lower >= upper:
            raise InputError(
                f"{definition.state} starts at {lower:g}, which is not below its limit, {upper:g}"
            )
        resting = any(value_at(start, 0) == lower for start in starts)
        if preferred is not None and not resting:
            likely = min(value_at(start, -5) for start in starts)
            if preferred.edges[0] <= likely and preferred.edges[-1] == upper:
                return preferred
        origin = None
        if definition.model.spacing == "log":
            # Cells stop shrinking below the sizes that are likely at the start.
            small = min(value_at(start, -1.5) for start in starts)
            origin = lower - (small if small > 0 else (upper - lower) / 100)
        if definition.state not in definition.edges:
            return Grid.spanning(lower, upper, self.counts[definition.state] - 1, origin, resting)
        cuts = definition.edges[definition.state]
        if self.counts[definition.state] < definition.counts[definition.state]:
            cuts = cuts[1::2]  # for the check that merges cells in pairs
        elif self.counts[definition.state] > definition.counts[definition.state]:
            cuts = np.union1d(cuts, (cuts[1:] + cuts[:-1]) / 2)
        inner = cuts[(cuts > lower) & (cuts < upper - 1e-12 * abs(upper))]
        return Grid(np.concatenate([[lower] * (1 + resting), inner, [upper]]), origin)

    def in_layers(self, cells: Floats) -> Floats:
        """Spread a new state over the layers: from (..., cells + 1) to (..., states)."""
        joint = self.layer_weights[:, None] * cells[..., None, :]
        return joint.reshape(*cells.shape[:-1], self.states)

    def distribution(self, value: Parameter) -> Floats:
        """Return P(cell) of a new state, with the shape (blocks or 1, cells + 1)."""
        limits, index = np.unique(self.limits, return_inverse=True)
        rows = np.array([self.grid.probabilities(value, limit) for limit in limits])
        return rows if len(limits) == 1 else rows[index]

    def overflow(self, value: Parameter) -> tuple[float, float]:
        """Return the probability that a new state is below the grid, and above it unfailed."""
        lower, upper = self.grid.edges[[0, -1]]
        top = max(self.limits.max(), upper)
        if not isinstance(value, Distribution):
            return float(value < lower), float(upper < value < top)
        parts = value.split(np.array([lower, upper, top]))
        return float(parts[0]), float(parts[2])

    def failed_value(self) -> float:
        """The value at which summaries count a failed component: the mean limit."""
        return float(
            np.clip(self.block_weights @ self.limits, self.limits.min(), self.limits.max())
        )


def tensor_indices(names: Any, shape: tuple[int, ...]) -> dict[str, Integers]:
    axes = np.indices(shape).reshape(len(shape), math.prod(shape))
    return dict(zip(names, axes, strict=True))
