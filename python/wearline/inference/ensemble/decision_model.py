"""The decision model of a component whose posterior is on quadrature points.

Each point that is still likely becomes a state, or a chain of them. With no noise a state never
moves: only its risk of failure, and what an inspection would read, change from step to step.
"""

import math
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from wearline.inference.ensemble.marginalised import Marginalised
from wearline.inference.ensemble.quantities import Quantities
from wearline.inference.ensemble.trajectories import Cells, Points, Trajectories
from wearline.inference.ensemble.weights import Weights
from wearline.inference.grid.decision_model import operations_from, stop_of
from wearline.inference.pomdp_assembly import Sketch, digest, likely_points, transition_matrix
from wearline.modeling.likelihoods import Row
from wearline.modeling.timeline import Operation
from wearline.probability.arrays import Floats, Integers


class _PointLife:
    """The states are those of the quadrature points `kept`, which has a row for each group."""

    def __init__(
        self,
        trajectories: Trajectories,
        quantities: Quantities,
        marginalised: Mapping[str, Marginalised],
        kept: Integers,
        first: int,
    ) -> None:
        self._trajectories, self._quantities = trajectories, quantities
        self._marginalised = marginalised
        self._kept, self._groups = kept.ravel(), len(kept)
        self._first = stop_of(trajectories.schedule, first)
        self._marks: dict[int, Hashable] = {}

    @cached_property
    def _failing(self) -> Points:
        return self._quantities.failing(self._trajectories, self._marginalised)

    def mark(self, step: int) -> Hashable:
        if step not in self._marks:
            # Equal states may differ in their last digits, by the way that they were reached.
            state = self.values(step, self._trajectories.definition.state).astype(np.float32)
            self._marks[step] = digest(state), *self._marginalised.values()
        return self._marks[step]

    def operations(self, step: int) -> tuple[Operation, ...]:
        if not isinstance(self._trajectories, Cells):
            return ()
        return operations_from(self._trajectories.schedule, self._first + step)

    def moves(self, operations: tuple[Operation, ...]) -> Any:
        trajectories = self._trajectories
        if not isinstance(trajectories, Cells):
            return sparse.eye_array(len(self._kept), format="csr")
        return transition_matrix(
            trajectories.transitions, operations, trajectories.points_in_space()[self._kept]
        )

    def failing(self, step: int) -> Floats:
        return self._at(self._failing, step).clip(0, 1)

    def chance(self, step: int, row: Row) -> Floats:
        logs = self._trajectories.logs_at(row, self._first + step, repaired=True)
        return np.exp(logs[self._kept]).reshape(self._groups, -1)

    def values(self, step: int, name: str) -> Floats:
        return self._at(self._trajectories.points(name), step).reshape(self._groups, -1)

    def _at(self, points: Points, step: int) -> Floats:
        trajectories = self._trajectories
        values = points.values[points.rows[self._first + step]].reshape(points.shape)
        by_point = np.broadcast_to(values, trajectories.shape).reshape(-1, trajectories.cells)[
            self._kept
        ]
        return np.tile(by_point, trajectories.augmented_count).ravel()


def point_sketch(
    posterior: Weights, quantities: Quantities, first: int, born: Callable[[int], Trajectories]
) -> Sketch:
    """The points are grouped by their nodes of the parameters that outlast a repair.

    The plan starts at the tick `first`. `born` gives the trajectories with a repair in one of the
    plan's steps.
    """
    trajectories, definition = posterior.trajectories, posterior.trajectories.definition
    quadrature, augmented_count = trajectories.quadrature, trajectories.augmented_count
    names = list(quadrature.nodes)
    renewed = [name for name in names if name in definition.renewed]
    order = [names.index(name) for name in sorted(names, key=renewed.__contains__)]
    inner = [quadrature.shape[names.index(name)] for name in renewed]
    point_groups = np.arange(quadrature.point_count).reshape(quadrature.shape).transpose(order)
    point_groups = point_groups.reshape(-1, math.prod(inner))

    masses = posterior.masses(stop_of(trajectories.schedule, first))
    point_groups = point_groups[likely_points(masses[point_groups].sum(axis=(1, 2)))]
    shape = len(point_groups), *inner, augmented_count, trajectories.cells
    kept = point_groups.ravel()
    fresh = np.broadcast_to(quadrature.prior(renewed), quadrature.shape).ravel()[kept, None]
    if isinstance(trajectories, Cells):
        space = trajectories.transitions.space
        cells = np.broadcast_to(
            space.distribution(definition.repaired), (space.point_count, trajectories.cells)
        )
        fresh = fresh * np.tile(cells[trajectories.points_in_space()[kept]], augmented_count)
    classes = np.arange(len(point_groups) * augmented_count).reshape(-1, 1, augmented_count, 1)
    now, new = posterior.marginalised[posterior.last], posterior.marginalised_after_repair()
    return Sketch(
        definition.timeline.times_from(first),
        shape,
        masses[kept].ravel(),
        np.broadcast_to(classes, (*point_groups.shape, *shape[-2:])).ravel(),
        fresh.ravel(),
        _PointLife(trajectories, quantities, now, point_groups, first),
        lambda step: _PointLife(born(step), quantities, new, point_groups, first),
        not isinstance(trajectories, Cells) or bool(definition.clocks - {"time"}),
    )
