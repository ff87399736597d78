"""What the state does at each quadrature point of the dependent parameters.

With no noise, each point has one path. With noise it has a chain over cells. Either way a point
stands for the cell around it, so that a sharp reading or a limit that falls between two points is
shared between them, and the results change smoothly with the model.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from wearline import _core
from wearline.errors import InputError
from wearline.inference.cache import Recent
from wearline.inference.ensemble.dependence import Dependence
from wearline.inference.grid.likelihoods import likelihood
from wearline.inference.grid.space import tensor_indices
from wearline.inference.grid.transitions import Transitions
from wearline.modeling.definition import Definition, reaches
from wearline.modeling.derived import MARGIN, checked_result
from wearline.modeling.history import History
from wearline.modeling.likelihoods import Row, each_gauge_logs, function_logs, with_failure
from wearline.modeling.observations import Detection, Gauge, Survival
from wearline.modeling.timeline import Event, Operation, Schedule
from wearline.probability.arrays import Booleans, Floats, Integers
from wearline.probability.distributions import value_at

#: A chain's likelihoods stay above this share of their peak, so that a point which one life rules
#: out can return with a repair. Findings that would rest on it are refused.
_LEAST = 1e-200
#: Stands for a state that has grown without bound.
_FAR = 1e100


class QuadraturePoints:
    """Each combination of the dependent parameters' nodes is one quadrature point."""

    def __init__(
        self, definition: Definition, dependence: Dependence, counts: Mapping[str, int]
    ) -> None:
        self.nodes = {name: definition.nodes(name, counts[name]) for name in dependence.dependent}
        self.shape = tuple(len(nodes.values) for nodes in self.nodes.values())
        self.point_count = math.prod(self.shape)
        _core.require_memory(
            100.0 * self.point_count * len(definition.timeline.times),
            f"{self.point_count:,} combinations of {', '.join(self.nodes)} "
            f"(use fewer, or particles)",
        )
        self.node_index = tensor_indices(self.nodes, self.shape)
        self.point_weights = self.prior(self.nodes).ravel()

    def along(self, name: str, values: Floats) -> Floats:
        """Give a parameter's `values` the axes (parameters..., 1)."""
        return values.reshape(-1, *[1] * (len(self.shape) - list(self.nodes).index(name)))

    def prior(self, names: Any) -> Floats:
        """Return the joint weights of some of the parameters, with an axis for each of all."""
        factors = [self.along(name, self.nodes[name].weights)[..., 0] for name in names]
        return reduce(np.multiply, factors, np.ones([1] * len(self.shape)))


@dataclass(frozen=True, eq=False)
class GivenPoints:
    """What the findings of some units come to at each point.

    Attributes
    ----------
    logs, log_peaks
        Shape (units, findings, points): of each given those before it. And the largest of those.
    cells
        For a chain, which takes one unit at a time: by basis, the shape (stops, points, states).
    """

    logs: Floats
    log_peaks: Floats
    cells: dict[str, Floats] | None = None


@dataclass(frozen=True, eq=False)
class Points:
    """What a variable can be. Stops at which that is the same share a row.

    Attributes
    ----------
    values, widths
        Shape (rows, points).
    rows
        That of each stop.
    shape
        Of the points: the axes of the parameters and the cells, with 1 for those it does not need.
    """

    values: Floats
    widths: Floats
    rows: Integers
    shape: tuple[int, ...]

    @cached_property
    def range(self) -> tuple[float, float]:
        return float(self.values.min()), float(self.values.max())

    def gather(self, weights: Floats, whole: tuple[int, ...]) -> Floats:
        """Sum rows of `weights`, over points of the shape `whole`, to rows over these."""
        axes = tuple(axis + 1 for axis, size in enumerate(self.shape) if size < whole[axis])
        if not axes:
            return weights
        return np.asarray(weights.reshape(-1, *whole).sum(axis=axes).reshape(len(weights), -1))


class Trajectories:
    """The points that variables take: the axes are (stops or 1, parameters..., cells or 1).

    Attributes
    ----------
    schedule
        Of the units that share them.
    notes
        Arrays over its points that others have worked out.
    """

    schedule: Schedule
    #: How many cells each quadrature point has.
    cells = 1
    #: How many augmented states a chain has, each with all of those cells.
    augmented_count = 1
    #: The state at each stop, before any repair there, and after it.
    _arriving: Floats
    _leaving: Floats

    def __init__(self, definition: Definition, quadrature: QuadraturePoints) -> None:
        self.definition, self.quadrature = definition, quadrature
        self._fixed = {
            name: quadrature.along(name, nodes.values) for name, nodes in quadrature.nodes.items()
        }
        self._points: dict[str, Points] = {}
        self.notes = Recent(3)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.quadrature.shape, self.cells)

    def points(self, name: str) -> Points:
        if name not in self._points:
            states = self._leaving
            moved = (states[1:] != states[:-1]).any(axis=tuple(range(1, states.ndim)))
            values, widths = self._spread(name, states[np.append(True, moved)])
            rows = np.append(0, moved.cumsum()) if len(values) > 1 else 0 * self.schedule.stops
            flat = (array.reshape(len(values), -1) for array in (values, widths))
            self._points[name] = Points(next(flat), next(flat), rows, values.shape[1:])
        return self._points[name]

    def quantiles(self, name: str, levels: Floats) -> Floats:
        """Return rough ones, over all stops together and with no findings."""
        points = self.points(name)
        values = points.values[:: -(-len(points.values) // 16)]
        prior = points.gather(self.quadrature.point_weights.repeat(self.cells)[None], self.shape)
        weights = np.tile(prior[0], len(values))
        return np.quantile(values.ravel(), levels, weights=weights, method="inverted_cdf")

    def at_limit(self) -> Floats:
        """Return the share of each point that has reached the limit, on the axes above."""
        raise NotImplementedError

    def run(
        self, history: History, rows: Integers, found: Sequence[Row], smooth: bool
    ) -> GivenPoints:
        """Take `rows` (units, findings) of the history, all of which is `found`, at each point."""
        raise NotImplementedError

    def logs_at(self, row: Row, stop: int, repaired: bool = False) -> Floats:
        """Return the log likelihood of a finding, with the shape (points, states or 1).

        It is made at a stop: before any repair there, unless `repaired`.
        """
        raise NotImplementedError

    def _variables(self, state: Floats) -> dict[str, Any]:
        return {**self.definition.constants, **self._fixed, self.definition.state: state}

    def _spread(self, name: str, state: Floats) -> tuple[Floats, Floats]:
        """A point stands for its cell along the one axis on which the variable changes most."""
        values = self.definition.derived.evaluate(name, self._variables(state))
        values = values.reshape(*[1] * (state.ndim - values.ndim), *values.shape)
        return self._with_widths(values, self._cell_widths(name))

    def _with_widths(self, values: Floats, widths: Floats) -> tuple[Floats, Floats]:
        for axis, nodes in enumerate(self.quadrature.nodes.values(), start=1):
            if values.shape[axis] > 1 and nodes.scores is not None:
                steps = np.abs(np.diff(values, axis=axis))
                steps = np.moveaxis(steps, axis, 0)
                # The lesser step, so that nothing reaches past a kink.
                parts = steps[:1], np.minimum(steps[:-1], steps[1:]), steps[-1:]
                widths = np.maximum(widths, np.moveaxis(np.concatenate(parts), 0, axis))
        return np.ascontiguousarray(values), np.broadcast_to(widths, values.shape).copy()

    def _cell_widths(self, name: str) -> Floats:
        return np.zeros(1)

    def _logs_at_points(self, rows: Sequence[Row], state: Floats) -> Floats:
        """Return the log likelihoods of like readings, or of a finding on the margin.

        The shape is (rows, quadrature points, cells or 1).
        """
        first, observation = rows[0], self.definition.observations[rows[0].quantity]
        if isinstance(observation, Gauge):
            name, gauge = observation.of or first.quantity, observation
        else:
            ends = (-np.inf, 0.0) if first.low == 1 else (5e-324, np.inf)
            name, gauge, rows = MARGIN, Gauge(), [Row(first.quantity, first.value, *ends, 0.0)]
        logs = each_gauge_logs(gauge, rows, *self._spread(name, state))
        if logs.shape[2:] != self.shape:
            logs = np.broadcast_to(logs, (len(rows), 1, *self.shape)).copy()
        return logs.reshape(len(rows), self.quadrature.point_count, -1)

    def _stops(self, history: History, rows: Integers) -> Integers:
        return np.searchsorted(self.schedule.stops, history.ticks[rows])


class Paths(Trajectories):
    """Each point has one path."""

    def __init__(
        self,
        definition: Definition,
        quadrature: QuadraturePoints,
        extra: tuple[int, ...],
        events: tuple[Event, ...],
    ) -> None:
        super().__init__(definition, quadrature)
        self.schedule = definition.timeline.schedule(extra, events, False, definition.clocks)
        names = definition.growth.names | definition.limit_names
        needed = {name: values for name, values in self._fixed.items() if name in names}
        shape = np.broadcast_shapes(
            (1,) * (len(quadrature.shape) + 1), *map(np.shape, needed.values())
        )
        limits = definition.limits(needed)
        if (start := value_at(definition.initial, 0)) >= limits.max():
            raise InputError(
                f"{definition.state} starts at {start:g}, which is not below its limit, "
                f"{limits.max():g}"
            )
        states = [np.full(shape, start)]
        # The highest state of each life so far, since reaching the limit lasts.
        highest = states.copy()
        for operation in self.schedule.operations:
            if operation.kind == "grow":
                has_failed = reaches(highest[-1], limits)
                states.append(self._grown(states[-1], has_failed, needed, operation))
                highest.append(np.maximum(highest[-1], states[-1]))
            else:
                states.append(np.full(shape, definition.repaired))
                highest.append(states[-1])
        arrivals, departures = self.schedule.arrivals, self.schedule.departures
        self._arriving, self._leaving = (
            np.array(states)[stops] for stops in (arrivals, departures)
        )
        #: The state as functions and reports see it, and the share that has failed, on arrival.
        self._limited: Floats = self._arriving
        self._failed: Floats = np.zeros((len(arrivals), *[1] * len(shape)))
        self._failed_after: Floats = self._failed[:1]
        if definition.model.limit is not None:
            peaks = np.array(highest)
            has_failed, shares = reaches(peaks, limits), self._failed_shares(peaks, limits)
            limited = np.where(has_failed, limits, np.array(states))
            self._limited, self._leaving = limited[arrivals], limited[departures]
            self._failed, self._failed_after = shares[arrivals], shares[departures]
            is_read = np.isfinite(self._arriving) & definition.grows_past_limit
            self._arriving = np.where(is_read, self._arriving.clip(max=_FAR), self._limited)
            self._is_beyond = ~is_read & has_failed[arrivals]

    def _grown(
        self, state: Floats, has_failed: Booleans, needed: dict[str, Floats], operation: Operation
    ) -> Floats:
        """Past the limit, growth need not be defined: the state is then out of any range."""
        definition = self.definition
        values = {name: needed[name].copy() for name in needed.keys() & definition.growth.names}
        is_lost = np.isinf(state)
        after = definition.grow(
            np.where(is_lost, value_at(definition.initial, 0), state), values, operation
        )
        if definition.model.limit is not None:
            is_lost = is_lost | np.isposinf(after) | (has_failed & ~np.isfinite(after))
        arguments = {definition.state: state, **needed}
        after = np.where(is_lost, 0, after)
        return np.where(
            is_lost, np.inf, checked_result("the growth function", after, state.shape, arguments)
        )

    def _failed_shares(self, peaks: Floats, limits: Floats) -> Floats:
        excess = np.where(reaches(peaks, limits), np.maximum(peaks - limits, 0), peaks - limits)
        excess, widths = self._with_widths(excess.clip(max=_FAR), np.zeros(1))
        with np.errstate(all="ignore"):
            shares = (0.5 + excess / widths).clip(0, 1)
        # A point that has grown out of range says nothing of where in its cell it failed.
        return np.where((widths > 0) & (widths < _FAR / 2), shares, excess >= 0)

    def at_limit(self) -> Floats:
        return self._failed_after

    def run(
        self, history: History, rows: Integers, found: Sequence[Row], smooth: bool
    ) -> GivenPoints:
        logs, flat = np.empty((rows.size, self.quadrature.point_count)), rows.ravel().tolist()
        alike = defaultdict(list)
        for index, stop in enumerate(self._stops(history, rows).ravel().tolist()):
            row = found[flat[index]]
            is_reading = isinstance(self.definition.observations[row.quantity], Gauge)
            alike[stop, (row.quantity, row.sd, row.low == row.high) if is_reading else row].append(
                index
            )
        for (stop, kind), places in alike.items():
            try:
                if isinstance(kind, Row):
                    logs[places] = self.logs_at(kind, stop)[:, 0]
                else:
                    readings = [found[flat[place]] for place in places]
                    logs[places] = self._readings(readings, stop)[..., 0]
            except InputError as error:
                raise InputError(f"{history.describe(flat[places[0]])}: {error}") from None
        by_unit = logs.reshape(*rows.shape, self.quadrature.point_count)
        return GivenPoints(by_unit, by_unit.max(axis=2))

    def logs_at(self, row: Row, stop: int, repaired: bool = False) -> Floats:
        definition, observation = self.definition, self.definition.observations[row.quantity]
        if isinstance(observation, Gauge):
            if repaired:
                return np.asarray(self._logs_at_points([row], self._leaving[stop, None])[0])
            return np.asarray(self._readings([row], stop)[0])
        state = (self._leaving if repaired else self._limited)[stop, None]
        failed = (
            self._failed_after[stop % len(self._failed_after)] if repaired else self._failed[stop]
        )
        if row.quantity in definition.functions:
            function, detects = (
                definition.functions[row.quantity],
                isinstance(observation, Detection),
            )
            return self._flat(function_logs(function, detects, row, self._variables(state), failed))
        failed = self._flat(failed)
        if MARGIN in definition.derived:
            yes = row._replace(low=1)
            failed = np.maximum(failed, np.exp(self._logs_at_points([yes], state)[0]))
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(failed if row.low == 1 else 1 - failed))

    def _flat(self, values: Floats) -> Floats:
        return np.broadcast_to(values, (1, *self.quadrature.shape, 1)).reshape(-1, 1)

    def _readings(self, rows: Sequence[Row], stop: int) -> Floats:
        """For like readings: (rows, points, 1)."""
        definition, state = self.definition, self._arriving[stop, None]
        gauge = definition.observations[rows[0].quantity]
        assert isinstance(gauge, Gauge)
        if gauge.of != definition.state or definition.model.limit is None:
            return self._logs_at_points(rows, state)
        is_seen = self._failed[stop] if definition.model.evident_failure else self._is_beyond[stop]
        if not is_seen.any():
            return self._logs_at_points(rows, state)
        top = definition.limit_range[1] if definition.model.evident_failure else np.inf
        return np.array(
            [
                with_failure(
                    gauge,
                    row,
                    top,
                    self._flat(is_seen),
                    lambda read: self._logs_at_points([read], state)[0],
                )
                for row in rows
            ]
        )


class Cells(Trajectories):
    """Each point has a chain. Those that differ only in what growth does not need share it."""

    def __init__(
        self,
        definition: Definition,
        quadrature: QuadraturePoints,
        transitions: Transitions,
        extra: tuple[int, ...],
        events: tuple[Event, ...],
    ) -> None:
        super().__init__(definition, quadrature)
        self.transitions, space = transitions, transitions.space
        self.schedule, self.cells = transitions.schedule(extra, events), space.width
        self.augmented_count = space.augmented_count
        _core.require_memory(
            60.0 * quadrature.point_count * space.states * len(self.schedule.stops),
            f"{quadrature.point_count:,} chains of {space.states:,} states "
            f"(use fewer, or particles)",
        )
        # The space has its quadrature points in an order of its own.
        places = np.ravel_multi_index(
            tuple(space.node_index.values()) or [0], space.point_shape or 1
        )
        self._space_order = np.argsort(np.atleast_1d(places))
        shape = (1, *space.point_shape, *[1] * (len(quadrature.shape) - len(space.point_shape)), -1)

        def laid_out(values: Floats) -> Floats:
            return np.broadcast_to(values, (space.point_count, self.cells))[
                self._space_order
            ].reshape(shape)

        self._ends = [*map(laid_out, space.ends(at_limit=True))]
        self._leaving = (self._ends[0] + self._ends[1]) / 2
        self._arriving = laid_out(np.mean(space.ends(at_limit=False), axis=0))

    @cached_property
    def _chains(self) -> list[_core.Chain]:
        return self.transitions.chains(self.schedule, self.transitions.initial())

    def points_in_space(self) -> Integers:
        """Return the index that each quadrature point has in the chains' space."""
        return self._space_order.repeat(self.quadrature.point_count // len(self._space_order))

    def at_limit(self) -> Floats:
        return self.transitions.space.is_failed.astype(float)

    def _cell_widths(self, name: str) -> Floats:
        low, high = (
            self.definition.derived.evaluate(name, self._variables(end)) for end in self._ends
        )
        return np.abs(high - low)

    def run(
        self, history: History, rows: Integers, found: Sequence[Row], smooth: bool
    ) -> GivenPoints:
        space, schedule, count = self.transitions.space, self.schedule, self.quadrature.point_count
        [rows] = rows
        logs = np.empty((len(rows), count, space.states))
        for index, row in enumerate(rows):
            logs[index] = self.logs_at(found[row], 0)
        peaks = logs.max(axis=(1, 2), initial=-np.inf)
        shifts = np.where(np.isfinite(peaks), peaks, 0)[:, None]
        stacks = np.maximum(np.exp(logs - shifts[..., None]), _LEAST)

        copies = count // space.point_count
        slices = np.tile(schedule.arrivals[self._stops(history, rows)], copies)
        query = _core.Query(
            _core.Depth.smooth if smooth else _core.Depth.filter, schedule.departures
        )
        results = []
        for place, point in enumerate(self._space_order):
            of_point = stacks[:, place * copies : (place + 1) * copies].transpose(1, 0, 2)
            evidence = _core.Evidence(
                1,
                space.states,
                [of_point.reshape(-1, 1, space.states)],
                np.full(copies, len(rows)),
                slices,
                np.arange(len(slices)),
            )
            results.append(
                _core.forward_backward(
                    self._chains[point], evidence, query, self.transitions.threads
                )
            )
        given = np.concatenate([result["finding_log_probability"] for result in results])
        cells = {"filtered": [result["filtered"] for result in results]}
        if smooth:
            cells["smoothed"] = [result["smoothed"] for result in results]
        return GivenPoints(
            (given.reshape(count, len(rows)).T + shifts)[None],
            peaks[None],
            {basis: np.concatenate(parts).transpose(1, 0, 2) for basis, parts in cells.items()},
        )

    def logs_at(self, row: Row, stop: int, repaired: bool = False) -> Floats:
        definition, space = self.definition, self.transitions.space
        observation = definition.observations[row.quantity]
        on_margin = isinstance(observation, Survival) and MARGIN in definition.derived
        in_chain = {definition.state, *space.pieces}
        if on_margin or (isinstance(observation, Gauge) and observation.of not in in_chain):
            logs = self._logs_at_points([row], self._arriving)[0]
            if on_margin:
                logs[:, space.is_failed] = 0 if row.low == 1 else -np.inf
            return np.tile(logs, space.augmented_count)
        with np.errstate(divide="ignore"):
            return np.log(likelihood(space, row)[self.points_in_space()])
