"""The discrete states of a deterioration model: quadrature points, augmented states and cells.

Each combination of the fixed parameters' nodes is a quadrature point, with a chain of its own. At a
point, the state lies in a cell or has failed. A time-variant parameter that must be remembered
through a step augments the state. Each combination of such parameters' cells is an augmented state.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from wearline import _core
from wearline.errors import InputError
from wearline.inference.grid.continuity import corrected_limits
from wearline.modeling.definition import Definition
from wearline.modeling.history import History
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
    """At a quadrature point, the states are numbered by augmented state and then by cell.

    Each augmented state has `width` cells: the grid's, any beyond the limit, and one for all that
    is further. Arrays over the space have the axes (points, augmented states, width), and any of
    those may have the length 1.

    Parameters
    ----------
    counts
        States of the state, and nodes or cells of each uncertain parameter.
    augmented
        The time-variant parameters that the state carries; the others are integrated out.
    preferred
        A grid to keep, if it still covers the state's range.
    past_limit
        Whether there are cells beyond the limit. Their edges are then `overshoots`.
    """

    def __init__(
        self,
        definition: Definition,
        counts: Mapping[str, int],
        augmented: tuple[str, ...],
        preferred: Grid | None = None,
        past_limit: bool = False,
    ) -> None:
        self.definition = definition
        self.counts = dict(counts)
        self.augmented = augmented
        self.nodes = {name: definition.nodes(name, counts[name]) for name in definition.fixed}
        self.pieces = {
            name: Pieces.of(law, counts[name] if name in augmented else 1)
            for name, law in definition.variant.items()
        }
        self.point_shape = tuple(len(nodes.values) for nodes in self.nodes.values())
        self.augmented_shape = tuple(len(self.pieces[name].cell_weights) for name in augmented)
        self.point_count = math.prod(self.point_shape)
        self.augmented_count = math.prod(self.augmented_shape)
        most = self.augmented_count * counts[definition.state]
        _core.require_memory(
            64.0 * self.point_count * most,
            f"a grid of {self.point_count:,} blocks of {most:,} states",
        )

        self.augmented_index = tensor_indices(augmented, self.augmented_shape)
        self.augmented_weights = np.ones(self.augmented_count)
        for name in augmented:
            self.augmented_weights *= self.pieces[name].cell_weights[self.augmented_index[name]]
        self._place_points(tensor_indices(self.nodes, self.point_shape))
        self.grid = self._grid(preferred)
        self.overshoots = self._overshoots() if past_limit else None
        self.width = self.grid.cells + (1 if self.overshoots is None else len(self.overshoots))
        self.states = self.augmented_count * self.width
        self.is_failed = np.arange(self.width) >= self.grid.cells
        self.failed: Integers = np.flatnonzero(np.tile(self.is_failed, self.augmented_count))
        # The core runs neighbouring points side by side, so they should move alike.
        order = np.argsort(self._speeds(), kind="stable")
        self._place_points({name: index[order] for name, index in self.node_index.items()})

    @classmethod
    def of(
        cls,
        definition: Definition,
        counts: Mapping[str, int],
        history: History,
        preferred: Grid | None = None,
    ) -> "Space":
        """Return the space that some findings need."""
        return cls(definition, counts, history.augmented, preferred, history.past_limit)

    def _place_points(self, node_index: dict[str, Integers]) -> None:
        self.node_index = node_index
        self.fixed = {name: nodes.values[node_index[name]] for name, nodes in self.nodes.items()}
        self.point_weights: Floats = np.ones(self.point_count)
        for name, nodes in self.nodes.items():
            self.point_weights *= nodes.weights[node_index[name]]
        self._stated_limits = np.broadcast_to(
            self.definition.limits(self.fixed), (self.point_count,)
        )
        self.limits = corrected_limits(self.definition, self.fixed, self._stated_limits)

    def _overshoots(self) -> Floats:
        """Cells widen steadily from the size of the grid's last, over as much again as it spans."""
        edges, count = self.grid.edges, max(self.grid.cells // 6, 8)
        last, top, end = self.grid.scale([edges[-2], edges[-1], 2 * edges[-1] - edges[0]])
        power = max(math.log((end - top) / (top - last) / count, 2), 1e-3)
        steps = np.expm1(np.linspace(0, power, count + 1))
        return np.asarray((end - top) * steps / steps[-1])

    def ends(self, at_limit: bool) -> tuple[Floats, Floats]:
        """Return the state's least and greatest value at each place: (points or 1, width).

        If `at_limit`, all that has failed counts as being there.
        """
        edges = self.grid.edges
        limits = self.limits if self.limits.min() < self.limits.max() else self.limits[:1]
        limits = np.minimum(limits, edges[-1])[:, None]
        beyond = np.broadcast_to(limits, (len(limits), self.width - self.grid.cells))
        if self.overshoots is not None and not at_limit:
            beyond = self.grid.unscale(self.grid.scale(limits) + self.overshoots)
        lower = np.hstack([np.minimum(edges[:-1], limits), beyond])
        return lower, np.hstack([np.minimum(edges[1:], limits), beyond[:, 1:], beyond[:, -1:]])

    def derived_ends(self, name: str, at_limit: bool) -> tuple[Floats, Floats]:
        """Return those of a derived quantity, the state or a fixed parameter."""
        definition = self.definition
        known = definition.constants | {key: column[:, None] for key, column in self.fixed.items()}
        first, second, _ = np.broadcast_arrays(
            *(
                definition.derived.evaluate(name, {**known, definition.state: state})
                for state in self.ends(at_limit)
            ),
            np.empty((1, self.width)),
        )
        return np.minimum(first, second), np.maximum(first, second)

    def _speeds(self) -> Floats:
        """Return how far a few states move in a typical step, at each quadrature point."""
        definition, edges = self.definition, self.grid.edges
        step = Operation("grow", definition.timeline.length(0))
        drawn = definition.drawn(step)
        starts = np.tile(edges[:: max(len(edges) // 16, 1)], (self.point_count, 1, 1, 1))
        values = {
            **{name: value_at(law, 1) for name, law in {**definition.variant, **drawn}.items()},
            **{name: by_point[:, None, None, None].copy() for name, by_point in self.fixed.items()},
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

    def augment(self, cells: Floats) -> Floats:
        """Spread a new state over the augmented states, from (..., width) to (..., states)."""
        joint = self.augmented_weights[:, None] * cells[..., None, :]
        return joint.reshape(*cells.shape[:-1], self.states)

    def distribution(self, value: Parameter) -> Floats:
        """Return P(cell) of a new state, with the shape (points or 1, width)."""
        limits, index = np.unique(self.limits, return_inverse=True)
        rows = np.array([self._distribution(value, limit) for limit in limits])
        return rows if len(limits) == 1 else rows[index]

    def _distribution(self, value: Parameter, limit: float) -> Floats:
        cells = self.grid.probabilities(value, limit)
        if self.overshoots is None:
            return cells
        cuts = self.grid.unscale(self.grid.scale(limit) + self.overshoots[1:])
        if isinstance(value, Distribution):
            return np.append(cells[:-1], value.split(np.append(limit, cuts))[1:])
        return np.append(cells[:-1], cells[-1] * np.eye(len(cuts) + 1)[cuts.searchsorted(value)])

    def overflow(self, value: Parameter) -> tuple[float, float]:
        """Return the probability that a new state is below the grid, and above it unfailed."""
        lower, upper = self.grid.edges[[0, -1]]
        top = max(self.limits.max(), upper)
        if not isinstance(value, Distribution):
            return float(value < lower), float(upper < value < top)
        parts = value.split(np.array([lower, upper, top]))
        return float(parts[0]), float(parts[2])

    @property
    def reaches_limit(self) -> bool:
        """Whether the grid, which the user may have bounded, goes up to the mean limit."""
        edges = self.grid.edges
        return bool(self.point_weights @ self.limits <= edges[-1] + 1e-9 * np.ptp(edges))

    def failed_value(self) -> float:
        """The value at which summaries count a failed component: the mean limit."""
        limits = self._stated_limits
        return float(np.clip(self.point_weights @ limits, limits.min(), limits.max()))


def tensor_indices(names: Any, shape: tuple[int, ...]) -> dict[str, Integers]:
    axes = np.indices(shape).reshape(len(shape), math.prod(shape))
    return dict(zip(names, axes, strict=True))
