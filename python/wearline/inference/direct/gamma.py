"""The evidence of readings of a state whose noise is a gamma process.

On the scale of `Flow`, the growth between two readings is one gamma increment, however many steps
lie between. At a reading, the state is within some deviations of what was read, and it never falls.
That leaves a window, over which it is integrated by Gauss-Legendre nodes. The core then jumps from
window to window. Both the nodes and the reach of the windows are refined.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from wearline import _core
from wearline.inference.direct.flow import Flow, dose_law
from wearline.inference.direct.readings import (
    INITIAL,
    REPAIRED,
    Readings,
    UnsuitedError,
    accumulate,
    reading_logs,
)
from wearline.modeling.definition import Definition
from wearline.probability.arrays import Booleans, Floats, Integers
from wearline.probability.distributions import REACH, Distribution, value_at
from wearline.probability.nodes import unit_rule

#: How many of a gauge's deviations a window reaches either way. No variable can be so named.
_WINDOW = "the window"
_REACH, _MOST_REACH = 6, 11
#: Nodes in a window of the first reach. A wider one has more in proportion.
_NODES, _MOST_NODES = 24, 384
#: Nodes of each uncertain parameter to start with, by how many there are.
_POINTS = (0, 33, 21, 13, 9)
_rule = cache(unit_rule)


@dataclass(frozen=True, eq=False)
class _Stops:
    """A stop for the start of each unit and for each row.

    Attributes
    ----------
    of_rows
        Each row's stop.
    is_start, gaps
        Whether the state is new there, and otherwise the time since the stop before.
    states, log_weights
        Shape (stops, nodes).
    """

    of_rows: Integers
    is_start: Booleans
    gaps: Floats
    states: Floats
    log_weights: Floats


class GammaJumps:
    """A `Method` for growth under one gamma process."""

    most_points = 5000

    def __init__(self, definition: Definition, readings: Readings, threads: int) -> None:
        self._threads = threads
        repairs = readings.gauge < 0
        if len(definition.processes) != 1 or definition.variant or definition.clocks:
            raise UnsuitedError
        refused = repairs & bool(definition.renewed)
        for quantity, rows in readings.rows_by_quantity.items():
            refused[rows] = readings.read(definition, quantity) != definition.state
        readings.refuse(refused)
        self.parameters = [name for name in definition.fixed if name in definition.growth.names]
        if len(self.parameters) >= len(_POINTS):
            raise UnsuitedError
        self.counts = {definition.state: _NODES, _WINDOW: _REACH}
        self.counts |= dict.fromkeys(self.parameters, _POINTS[len(self.parameters)])
        self.most_counts = dict.fromkeys(self.parameters, 257)
        self.most_counts |= {definition.state: _MOST_NODES, _WINDOW: _MOST_REACH}
        self._shaping = self._shaping_parameters(definition, readings)

    def _shaping_parameters(self, definition: Definition, readings: Readings) -> list[str]:
        """Name those that do more than multiply the dose, as Paris' exponent does."""
        if not self.parameters:
            return []
        states = _stops(definition, readings, self.counts).states

        def intervals(name: str, score: float) -> Floats:
            values = {name: value_at(definition.fixed[name], score)}
            return self._flow(definition, readings, values, states).intervals

        ratios = {name: intervals(name, 3) / intervals(name, -3) for name in self.parameters}
        return [name for name, ratio in ratios.items() if np.ptp(np.log(ratio)) > 1e-5]

    def _flow(
        self, definition: Definition, readings: Readings, given: Mapping[str, Any], states: Floats
    ) -> Flow:
        values = {name: value_at(definition.fixed[name], 0) for name in self.parameters}
        values |= {
            name: readings.own[name][0] for name in definition.growth.names & {*readings.own}
        }
        return Flow(definition, values | dict(given), float(states.min()), float(states.max()))

    def log_evidence(
        self,
        definition: Definition,
        readings: Readings,
        points: Mapping[str, Floats],
        counts: Mapping[str, int],
        verify: bool,
    ) -> Floats:
        stops = _stops(definition, readings, counts)
        shape_rate, scale = dose_law(definition, definition.timeline.step)
        shapes = np.where(stops.is_start, -1, shape_rate * stops.gaps)
        sizes = readings.lasts - readings.firsts + 2
        own = {
            name: readings.own[name][readings.firsts, None]
            for name in definition.growth.names & {*readings.own}
        }
        count = max(map(len, points.values()), default=1)
        shaping = np.array([np.zeros(count), *(points[name] for name in self._shaping)])
        kinds, kind_of = np.unique(shaping, axis=1, return_inverse=True)
        logs = np.empty((len(readings), count))
        for kind, values in enumerate(kinds[1:].T):
            chosen = np.flatnonzero(kind_of == kind)
            given = dict(zip(self._shaping, values, strict=True))
            flow = self._flow(definition, readings, given, stops.states)
            changes = own | {name: points[name][None, chosen] for name in points.keys() - given}
            if verify:
                flow.verify(changes)
            doses, slopes = flow.doses(stops.states)
            log_weights = stops.log_weights + np.log(np.where(shapes[:, None] > 0, slopes, 1))
            rates = np.broadcast_to(1 / (scale * flow.speeds(changes)), (len(sizes), len(chosen)))
            logs[:, chosen] = _core.gamma_process_evidence(
                sizes, shapes, doses, log_weights, rates, self._threads
            )[stops.of_rows]
        return logs


def _stops(definition: Definition, readings: Readings, counts: Mapping[str, int]) -> _Stops:
    reach = counts[_WINDOW]
    nodes = counts[definition.state] * reach // _REACH
    low, high, sd = readings.corrected(definition)
    is_reading, limits = readings.gauge >= 0, readings.evident_limits(definition)
    # A reading at the limit says only "at least this", and an uncertain limit is no sharp end.
    readings.refuse(is_reading & (high + reach * sd * bool(definition.limit_names) >= limits))
    of_rows = np.arange(len(readings)) + readings.is_first.cumsum()
    row_of = np.insert(np.arange(len(readings)), readings.firsts, readings.firsts)

    def by_stop(values: Any, at_start: float) -> Any:
        return np.insert(values, readings.firsts, at_start)

    is_start, is_repair = by_stop(~is_reading, True), by_stop(~is_reading, False)
    gaps = np.diff(by_stop(readings.time, 0), prepend=0) * ~is_start
    lower = by_stop(low - reach * sd, -np.inf)
    upper = by_stop(np.minimum(high + reach * sd, limits), np.inf)
    numbers = readings.numbers(definition, row_of)
    starts = [
        (definition.initial, numbers.get(INITIAL), is_start & ~is_repair),
        (definition.repaired, numbers.get(REPAIRED), is_repair),
    ]
    for law, certain, chosen in starts:
        ends = (value_at(law, -REACH), value_at(law, REACH)) if certain is None else [certain] * 2
        lower, upper = np.where(chosen, ends[0], lower), np.where(chosen, ends[1], upper)

    # Findings of one time share their nodes. In one life, the state never falls.
    is_new = is_start | (gaps > 0)
    firsts, time_of = np.flatnonzero(is_new), is_new.cumsum() - 1
    lives = is_start.cumsum()[firsts]
    lower = accumulate(np.maximum, np.maximum.reduceat(lower, firsts), lives)
    upper = accumulate(np.minimum, np.minimum.reduceat(upper, firsts)[::-1], lives[::-1])[::-1]
    readings.refuse(~(np.isfinite(upper) & (lower <= upper))[time_of[of_rows]])

    fractions, weights = _rule(nodes)
    widths = (upper - lower)[:, None]
    states = lower[:, None] + widths * fractions
    log_weights = np.log(np.where(widths > 0, widths * weights, np.arange(nodes) == 0))
    for law, _, chosen in starts:
        if isinstance(law, Distribution) and len(times := time_of[chosen]):
            states[times], log_weights[times] = _start_nodes(law, lower[times], upper[times], nodes)
    states, log_weights = states[time_of], np.where(is_new[:, None], log_weights[time_of], 0)
    log_weights[of_rows] += reading_logs(low, high, sd, states[of_rows])
    return _Stops(of_rows, is_start, gaps, states, log_weights)


def _start_nodes(
    law: Distribution, lower: Floats, upper: Floats, nodes: int
) -> tuple[Floats, Floats]:
    """Return states and log probabilities in each window, by a rule on their normal scores."""
    if law.is_discrete:
        raise UnsuitedError
    cuts, places = np.unique([lower, upper], return_inverse=True)
    parts = law.split(cuts)
    below, above = parts.cumsum()[:-1], parts[::-1].cumsum()[::-1][1:]
    scores = np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))
    first, last = scores.clip(-REACH, REACH)[places].reshape(2, -1, 1)
    fractions, weights = _rule(nodes)
    scores = first + (last - first) * fractions
    log_weights = np.log((last - first) * weights / math.sqrt(2 * math.pi)) - scores**2 / 2
    return law.at_score(scores), log_weights
