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
    """The states are those of each of `atoms` in turn."""

    def __init__(
        self,
        trajectories: Trajectories,
        quantities: Quantities,
        marginalised: Mapping[str, Marginalised],
        atoms: Integers,
        first: int,
    ) -> None:
        self._course, self._quantities, self._marginaliseds = trajectories, quantities, marginalised
        self._atoms = atoms
        self._first = stop_of(trajectories.schedule, first)
        self._marks: dict[int, Hashable] = {}

    @cached_property
    def _failing(self) -> Points:
        return self._quantities.failing(self._course, self._marginaliseds)

    def mark(self, step: int) -> Hashable:
        if step not in self._marks:
            # Equal states may differ in their last digits, by the way that they were reached.
            state = self.values(step, self._course.definition.state).astype(np.float32)
            self._marks[step] = digest(state), *self._marginaliseds.values()
        return self._marks[step]

    def operations(self, step: int) -> tuple[Operation, ...]:
        if not isinstance(self._course, Cells):
            return ()
        return operations_from(self._course.schedule, self._first + step)

    def moves(self, operations: tuple[Operation, ...]) -> Any:
        trajectories = self._course
        if not isinstance(trajectories, Cells):
            return sparse.eye_array(len(self._atoms), format="csr")
        return transition_matrix(
            trajectories.transitions, operations, trajectories.block_of_points()[self._atoms]
        )

    def failing(self, step: int) -> Floats:
        return self._at(self._failing, step).clip(0, 1)

    def chance(self, step: int, row: Row) -> Floats:
        logs = self._course.logs_at(row, self._first + step, repaired=True)
        return np.exp(logs[self._atoms]).ravel()

    def values(self, step: int, name: str) -> Floats:
        return self._at(self._course.points(name), step)

    def _at(self, points: Points, step: int) -> Floats:
        trajectories = self._course
        values = points.values[points.rows[self._first + step]].reshape(points.shape)
        by_atom = np.broadcast_to(values, trajectories.shape).reshape(-1, trajectories.cells)[
            self._atoms
        ]
        return np.tile(by_atom, trajectories.layers).ravel()


def point_sketch(
    posterior: Weights, quantities: Quantities, first: int, born: Callable[[int], Trajectories]
) -> Sketch:
    """A block is one node of each parameter that outlasts a repair.

    The plan starts at the tick `first`. `born` gives the course with a repair in one of its steps.
    """
    trajectories, definition = posterior.trajectories, posterior.trajectories.definition
    names = list(trajectories.atoms.nodes)
    renewed = [name for name in names if name in definition.renewed]
    order = [names.index(name) for name in sorted(names, key=renewed.__contains__)]
    inner = [trajectories.atoms.shape[names.index(name)] for name in renewed]
    atoms = np.arange(trajectories.atoms.blocks).reshape(trajectories.atoms.shape).transpose(order)
    atoms = atoms.reshape(-1, math.prod(inner))

    masses = posterior.masses(stop_of(trajectories.schedule, first))
    atoms = atoms[likely_points(masses[atoms].sum(axis=(1, 2)))]
    shape, kept = (len(atoms), *inner, trajectories.layers, trajectories.cells), atoms.ravel()
    fresh = np.broadcast_to(trajectories.atoms.prior(renewed), trajectories.atoms.shape).ravel()[
        kept, None
    ]
    if isinstance(trajectories, Cells):
        space = trajectories.transitions.space
        cells = np.broadcast_to(
            space.distribution(definition.repaired), (space.blocks, trajectories.cells)
        )
        fresh = fresh * np.tile(cells[trajectories.block_of_points()[kept]], trajectories.layers)
    classes = np.arange(len(atoms) * trajectories.layers).reshape(-1, 1, trajectories.layers, 1)
    now, new = posterior.marginalised[posterior.last], posterior.marginalised_after_repair()
    return Sketch(
        definition.timeline.times_from(first),
        shape,
        masses[kept].ravel(),
        np.broadcast_to(classes, (*atoms.shape, *shape[-2:])).ravel(),
        fresh.ravel(),
        _PointLife(trajectories, quantities, now, kept, first),
        lambda step: _PointLife(born(step), quantities, new, kept, first),
        not isinstance(trajectories, Cells) or bool(definition.clocks - {"time"}),
    )
