"""The decision model of a component whose state is on a grid, and fails at its limit.

The findings so far are filtered up to the plan's start. The quadrature points that are still likely
then give the states, and the chain's own transition matrices and likelihoods give the steps and
inspections.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from wearline import _core
from wearline.inference.grid.likelihoods import likelihood, likelihoods
from wearline.inference.grid.transitions import Transitions
from wearline.inference.pomdp_assembly import Sketch, transition_matrix
from wearline.modeling.history import History
from wearline.modeling.likelihoods import Row
from wearline.modeling.timeline import Event, Operation, Pattern, Schedule, Timeline
from wearline.probability.arrays import Floats, Integers


def stop_of(schedule: Schedule, tick: int) -> int:
    return int(np.searchsorted(schedule.stops, tick))


def operations_from(schedule: Schedule, stop: int) -> tuple[Operation, ...]:
    return tuple(schedule.operations[schedule.departures[stop] : schedule.arrivals[stop + 1]])


def repaired_at(history: History, unit: int, timeline: Timeline, first: int, step: int) -> Pattern:
    """The repair is in that `step` of a plan from the tick `first`.

    What findings implied of one life does not hold for the next.
    """
    extra, events = history.pattern(unit, implied=False, stop=first)
    return extra, (*events, Event(int(timeline.ticks_from(first)[step]), repairs=True))


def filtered_masses(
    transitions: Transitions, history: History, unit: int, tick: int, masses: Floats
) -> Floats:
    """Take `masses` (starts, points, states) at time 0 to `tick`, with findings, to any scale."""
    space, rows = transitions.space, history.rows([unit])[0]
    schedule = transitions.schedule(*history.pattern(unit, stop=tick))
    found = likelihoods(space, history.table.iloc[rows])
    tables = [
        np.broadcast_to(table, (len(table), space.states))
        for stack in found.stacks
        for table in stack
    ]
    slices = schedule.arrivals[np.searchsorted(schedule.stops, history.ticks[rows])]
    last = schedule.departures[stop_of(schedule, tick)]
    findings = [
        (int(slices[row]), tables[found.indices[row]])
        for row in np.argsort(slices, kind="stable")
        if slices[row] <= last
    ]
    places: dict[Operation, int] = {}
    order = [places.setdefault(operation, len(places)) for operation in schedule.operations[:last]]
    moves = [transitions.table(operation) for operation in places]
    return _core.filter_masses(moves, order, findings, masses, transitions.threads)


@dataclass(frozen=True, eq=False)
class _GridLife:
    transitions: Transitions
    points: Integers
    schedule: Schedule
    first: int

    def mark(self, step: int) -> Hashable:
        return None

    def operations(self, step: int) -> tuple[Operation, ...]:
        return operations_from(self.schedule, stop_of(self.schedule, self.first) + step)

    def moves(self, operations: tuple[Operation, ...]) -> Any:
        return transition_matrix(self.transitions, operations, self.points)

    def failing(self, step: int) -> Floats:
        return self.spread(self.transitions.space.is_failed)

    def chance(self, step: int, row: Row) -> Floats:
        return self._by_point(likelihood(self.transitions.space, row))

    def values(self, step: int, name: str) -> Floats:
        space = self.transitions.space
        if name in space.fixed:
            return self._rows(space.fixed[name][:, None, None])
        if name in space.pieces:
            means = space.pieces[name].cell_means(space.pieces[name].ends.mean(axis=1))
            return self._rows(means[space.augmented_index[name], None])
        if name != space.definition.state:
            return self._rows(np.mean(space.derived_ends(name, at_limit=True), axis=0)[:, None])
        failed = np.full(space.is_failed.sum(), space.grid.edges[-1])
        return self._rows(np.append(space.grid.within(np.array([0.5])), failed))

    def spread(self, values: Any) -> Floats:
        rows = self._rows(values)
        return np.broadcast_to(rows, (len(self.points), rows.shape[1])).flatten()

    def _rows(self, values: Any) -> Floats:
        space = self.transitions.space
        whole = np.broadcast_to(values, (space.point_count, space.augmented_count, space.width))
        return self._by_point(whole).reshape(-1, space.states)

    def _by_point(self, broadcast: Floats) -> Floats:
        """Keep the rows of the quadrature points, or only one if it was broadcast to them all."""
        return np.asarray(broadcast[self.points if broadcast.strides[0] else [0]], dtype=float)


def grid_sketch(
    transitions: Transitions,
    history: History,
    unit: int,
    first: int,
    points: Integers,
    masses: Floats,
) -> Sketch:
    """The plan starts at the tick `first`, with `masses` over the states of `points`."""
    space, definition = transitions.space, transitions.space.definition

    def life(pattern: Pattern) -> _GridLife:
        return _GridLife(transitions, points, transitions.schedule(*pattern), first)

    shape = len(points), space.augmented_count, space.width
    now = life(history.pattern(unit, stop=first))
    return Sketch(
        definition.timeline.times_from(first),
        shape,
        masses,
        np.arange(shape[0] * shape[1]).repeat(shape[2]),
        now.spread(space.distribution(definition.repaired)[:, None, :]),
        now,
        lambda step: life(repaired_at(history, unit, definition.timeline, first, step)),
        bool(definition.clocks - {"time"}),
    )
