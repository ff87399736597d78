"""The outlook of a component with derived quantities."""

import math
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from wearline.inference.composite.courses import Cells, Course, Points
from wearline.inference.composite.passive import Passive
from wearline.inference.composite.posterior import Posterior
from wearline.inference.composite.quantities import Quantities
from wearline.inference.outlooks.assembly import Sketch, block_moves, digest, likely_blocks
from wearline.inference.outlooks.on_grid import operations_from, stop_of
from wearline.inference.point_likelihoods import Row
from wearline.inference.timeline import Operation
from wearline.probability.arrays import Floats, Integers


class _AtomLife:
    """The states are those of each of `atoms` in turn."""

    def __init__(
        self,
        course: Course,
        quantities: Quantities,
        passives: Mapping[str, Passive],
        atoms: Integers,
        first: int,
    ) -> None:
        self._course, self._quantities, self._passives = course, quantities, passives
        self._atoms = atoms
        self._first = stop_of(course.schedule, first)
        self._marks: dict[int, Hashable] = {}

    @cached_property
    def _failing(self) -> Points:
        return self._quantities.failing(self._course, self._passives)

    def mark(self, step: int) -> Hashable:
        if step not in self._marks:
            # Equal states may differ in their last digits, by the way that they were reached.
            state = self.values(step, self._course.definition.state).astype(np.float32)
            self._marks[step] = digest(state), *self._passives.values()
        return self._marks[step]

    def operations(self, step: int) -> tuple[Operation, ...]:
        if not isinstance(self._course, Cells):
            return ()
        return operations_from(self._course.schedule, self._first + step)

    def moves(self, operations: tuple[Operation, ...]) -> Any:
        course = self._course
        if not isinstance(course, Cells):
            return sparse.eye_array(len(self._atoms), format="csr")
        return block_moves(course.operators, operations, course.block_of_atoms()[self._atoms])

    def failing(self, step: int) -> Floats:
        return self._at(self._failing, step).clip(0, 1)

    def chance(self, step: int, row: Row) -> Floats:
        logs = self._course.logs_at(row, self._first + step, repaired=True)
        return np.exp(logs[self._atoms]).ravel()

    def values(self, step: int, name: str) -> Floats:
        return self._at(self._course.points(name), step)

    def _at(self, points: Points, step: int) -> Floats:
        course = self._course
        own = points.values[points.rows[self._first + step]].reshape(points.shape)
        by_atom = np.broadcast_to(own, course.shape).reshape(-1, course.cells)[self._atoms]
        return np.tile(by_atom, course.layers).ravel()


def atom_sketch(
    posterior: Posterior, quantities: Quantities, first: int, born: Callable[[int], Course]
) -> Sketch:
    """A block is one node of each parameter that outlasts a repair.

    The plan starts at the tick `first`. `born` gives the course with a repair in one of its steps.
    """
    course, definition = posterior.course, posterior.course.definition
    names = list(course.atoms.nodes)
    renewed = [name for name in names if name in definition.renewed]
    order = [names.index(name) for name in sorted(names, key=renewed.__contains__)]
    inner = [course.atoms.shape[names.index(name)] for name in renewed]
    atoms = np.arange(course.atoms.blocks).reshape(course.atoms.shape).transpose(order)
    atoms = atoms.reshape(-1, math.prod(inner))

    masses = posterior.masses(stop_of(course.schedule, first))
    atoms = atoms[likely_blocks(masses[atoms].sum(axis=(1, 2)))]
    shape, kept = (len(atoms), *inner, course.layers, course.cells), atoms.ravel()
    fresh = np.broadcast_to(course.atoms.prior(renewed), course.atoms.shape).ravel()[kept, None]
    if isinstance(course, Cells):
        space = course.operators.space
        cells = np.broadcast_to(
            space.distribution(definition.repaired), (space.blocks, course.cells)
        )
        fresh = fresh * np.tile(cells[course.block_of_atoms()[kept]], course.layers)
    classes = np.arange(len(atoms) * course.layers).reshape(-1, 1, course.layers, 1)
    now, new = posterior.passives[posterior.last], posterior.passives_after_repair()
    return Sketch(
        definition.timeline.times_from(first),
        shape,
        masses[kept].ravel(),
        np.broadcast_to(classes, (*atoms.shape, *shape[-2:])).ravel(),
        fresh.ravel(),
        _AtomLife(course, quantities, now, kept, first),
        lambda step: _AtomLife(born(step), quantities, new, kept, first),
        not isinstance(course, Cells) or bool(definition.clocks - {"time"}),
    )
