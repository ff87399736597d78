"""The evidence of readings of a model without noise.

Each point of the parameters has one path. If growth over a long span is what it is over its steps
in turn, one call of the growth function gives the state at the time of every reading. That is
verified by taking the steps. Only the parameters that the readings rest on are given points.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wearline.inference.direct.readings import (
    INITIAL,
    Readings,
    UnsuitedError,
    accumulate,
    reading_logs,
)
from wearline.modeling.definition import Definition
from wearline.modeling.timeline import Operation
from wearline.probability.arrays import Floats
from wearline.probability.distributions import REACH

#: Nodes of each uncertain parameter to start with, by how many there are.
_POINTS = (0, 129, 33, 17)
#: What one jump may change, from taking the steps, in a log likelihood that is not negligible.
_TOLERANCE = 1e-4


class ExactPaths:
    """A `Method` for growth without noise. Arrays have the axes (points, rows)."""

    most_points = 70_000

    def __init__(self, definition: Definition, readings: Readings) -> None:
        state, needed = definition.state, set[str]()
        refused = readings.gauge < 0
        for quantity, rows in readings.rows_by_quantity.items():
            sources = definition.variables_read_by(quantity)
            needed |= sources
            # Of a component that has evidently failed, derived quantities are read at the limit.
            is_derived = state in sources and readings.read(definition, quantity) != state
            refused[rows] = is_derived and definition.model.evident_failure
        readings.refuse(refused)
        self._needs_state = state in needed
        needed |= definition.growth.names if self._needs_state else set()
        self.parameters = [name for name in definition.fixed if name in needed]
        if len(self.parameters) >= len(_POINTS):
            raise UnsuitedError
        self.counts = dict.fromkeys(self.parameters, _POINTS[len(self.parameters)])
        self.most_counts = dict.fromkeys(self.parameters, 8193)

    def log_evidence(
        self,
        definition: Definition,
        readings: Readings,
        points: Mapping[str, Floats],
        counts: Mapping[str, int],
        verify: bool,
    ) -> Floats:
        low, high, sd = readings.corrected(definition)
        limits = readings.evident_limits(definition)
        refused = sd == 0
        for quantity, rows in readings.rows_by_quantity.items():
            if readings.read(definition, quantity) == definition.state:
                refused[rows] |= np.isfinite(limits[rows]) & (high + REACH * sd >= limits)[rows]
        readings.refuse(refused)
        columns = {name: values[:, None] for name, values in points.items()}
        shape = max(map(len, points.values()), default=1), len(readings)

        def logs(steps: Floats) -> Floats:
            read = np.empty(shape)
            states: Floats = np.zeros((1, len(readings)))
            if self._needs_state:
                states = _states(definition, readings, columns, steps, limits)
            for quantity, rows in readings.rows_by_quantity.items():
                name = readings.read(definition, quantity)
                known = readings.numbers(definition, rows) | columns
                known[definition.state] = states[:, rows]
                if name != definition.state and not np.isfinite(states[:, rows]).all():
                    raise UnsuitedError
                read[:, rows] = definition.derived.evaluate(name, known).clip(max=1e100)
            return accumulate(np.add, reading_logs(low, high, sd, read.T), readings.unit)

        found = logs(np.array([0, np.inf]))
        if verify and self._needs_state:
            stepped = logs(np.append(definition.timeline.times, np.inf))
            is_negligible = np.maximum(found, stepped) < stepped.max(axis=1, keepdims=True) - 50
            if not (is_negligible | (np.abs(found - stepped) <= _TOLERANCE)).all():
                raise UnsuitedError
        return found


def _states(
    definition: Definition,
    readings: Readings,
    columns: Mapping[str, Floats],
    steps: Floats,
    limits: Floats,
) -> Floats:
    """Grow to each row's time, over `steps`. A state that has evidently failed is infinite."""
    numbers, names = readings.numbers(definition), definition.growth.names
    values = {name: array for name, array in {**readings.own, **columns}.items() if name in names}
    states = initial = np.full((1, len(readings)), numbers[INITIAL])
    for start, end in zip(steps[steps < readings.time.max()].tolist(), steps[1:], strict=False):
        lengths = np.minimum(readings.time, end) - start
        is_growing = (lengths > 0) & np.isfinite(states)
        before = np.where(is_growing, states, initial)
        # Copies, in case the function works in place.
        given = {name: array.copy() for name, array in values.items()}
        whole = definition.timeline.step
        spans: Any = np.where(lengths > 0, lengths, whole)[None] if "dt" in names else whole
        after = definition.grow(before, given, Operation("grow", spans, start, start))
        if "dt" not in names:
            after = before + lengths / whole * (after - before)
        if definition.model.limit is None and not (np.isfinite(after) | ~is_growing).all():
            raise UnsuitedError
        if (np.isnan(after) & is_growing).any():
            raise UnsuitedError
        states = np.where(is_growing, np.where(after < limits, after, np.inf), states)
    return states
