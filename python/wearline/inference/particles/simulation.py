"""One component, or one system of them, as the model that the core's particle filter calls.

The core calls `advance` to take all particles through a slice, `log_likelihood` for each finding,
and `observe` when a slice's weights are final. A system's components lie one after the other in the
rows of a particle, after the hyperparameters that they share.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from wearline import _core
from wearline.errors import InputError, SamplingError
from wearline.inference.particles.component import Dynamics
from wearline.inference.particles.options import Particles, core_options, reworded
from wearline.inference.summaries import LEVELS
from wearline.modeling.collapse import Collapse
from wearline.modeling.history import History
from wearline.modeling.likelihoods import log_peak, rows_in
from wearline.probability.arrays import Floats


@dataclass(frozen=True, eq=False)
class Part:
    """A component: its `unit` in `history`, and its `loadings` by variable."""

    dynamics: Dynamics
    history: History
    unit: int
    loadings: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Seen:
    """Four moments and the quantiles of some variables, their errors, and each group's mean."""

    values: Floats
    errors: Floats
    group_means: Floats


class Simulation:
    """A slice ends at each stop, and another after any repairs there.

    Parameters
    ----------
    shared, collapse
        For a system: the name of each variable's hyperparameter, and when it collapses.

    Attributes
    ----------
    findings
        The part and the history's row of each.
    outputs, parameters
        The part and name of what is estimated at each stop, and at the last alone. The system is
        the part after the last. An output with no name is failure.
    seen, final
        Those estimates: a list for each stop, filtered and then smoothed; and the last.
    """

    def __init__(
        self,
        parts: Sequence[Part],
        shared: Mapping[str, str] | None = None,
        collapse: Collapse | None = None,
    ) -> None:
        self.parts, self._shared, self._collapse = parts, shared or {}, collapse
        self.timeline = parts[0].dynamics.definition.timeline
        patterns = [part.history.pattern(part.unit) for part in parts]
        extra = {tick for ticks, _ in patterns for tick in ticks}
        self.schedules = [
            self.timeline.schedule(extra, events, bool(definition.variant), definition.clocks)
            for definition, (_, events) in zip(
                (part.dynamics.definition for part in parts), patterns, strict=True
            )
        ]
        self.stops = self.schedules[0].stops
        repaired = np.isin(
            np.arange(len(self.stops)),
            np.concatenate([schedule.repairs for schedule in self.schedules]),
        )
        #: The stop of each slice, and whether it is the last there.
        self._stop_of = np.arange(len(self.stops)).repeat(1 + repaired)
        self._departs = np.append(np.diff(self._stop_of) > 0, True)
        arrives = np.append(True, self._departs[:-1])
        ends = [
            np.where(arrives, schedule.arrivals[self._stop_of], schedule.departures[self._stop_of])
            for schedule in self.schedules
        ]
        self._operations = [
            np.split(np.arange(len(schedule.operations)), last[:-1])
            for schedule, last in zip(self.schedules, ends, strict=True)
        ]
        self._starts = list(
            accumulate([part.dynamics.size for part in parts], initial=len(self._shared))
        )
        self._list_findings()
        self._list_outputs()
        self.seen: dict[bool, list[Seen]] = defaultdict(list)
        self._threads = 0

    def _list_findings(self) -> None:
        found = [
            (int(part.history.ticks[row]), index, row)
            for index, part in enumerate(self.parts)
            for row in part.history.rows([part.unit])[0].tolist()
        ]
        found.sort()
        self.findings = [(index, row) for _, index, row in found]
        stops = np.searchsorted(self.stops, [tick for tick, _, _ in found])
        self._slices = np.searchsorted(self._stop_of, stops)
        self._rows = [
            rows_in(self.parts[index].history.table.iloc[[row]])[0] for index, row in self.findings
        ]

    def _list_outputs(self) -> None:
        self.outputs: list[tuple[int, str]] = []
        self.parameters: list[tuple[int, str]] = []
        for index, part in enumerate(self.parts):
            definition = part.dynamics.definition
            is_grid = not (definition.needs_joint or definition.is_deterministic)
            others = [*(part.history.augmented if is_grid else ()), *definition.reported]
            self.outputs += [(index, name) for name in (definition.state, *others, "")]
            self.parameters += [(index, name) for name in definition.fixed]
        if self._collapse is not None:
            system = [(len(self.parts), name) for name in self._shared.values()]
            self.outputs += [*system, (len(self.parts), "")]
            self.parameters += system

    def run(self, particles: Particles, seed: int, threads: int) -> _core.ParticleRun:
        draws = [len(self._shared) + sum(part.dynamics.draws(None) for part in self.parts)]
        draws += [
            sum(
                part.dynamics.draws(schedule.operations[operation])
                for part, schedule, lists in zip(
                    self.parts, self.schedules, self._operations, strict=True
                )
                for operation in lists[index]
            )
            for index in range(1, len(self._stop_of))
        ]
        self._threads = threads
        options = core_options(particles, bool(self.findings), seed)
        alone = self._collapse is None
        try:
            return _core.run_particles(
                self, self._starts[-1], draws, self._slices.tolist(), alone, options, threads
            )
        except SamplingError as error:
            raise reworded(error, self.where(error.slice), self.describe) from None

    def log_peaks(self) -> list[float]:
        return [
            log_peak(self.parts[index].dynamics.definition.observations[row.quantity], row)
            for (index, _), row in zip(self.findings, self._rows, strict=True)
        ]

    def where(self, index: int) -> str:
        return f"time {self.timeline.times_at(self.stops[self._stop_of[index]]):g}"

    def describe(self, finding: int) -> str:
        index, row = self.findings[finding]
        return self.parts[index].history.describe(row)

    def _rows_of(self, index: int, state: Floats) -> Floats:
        return state[self._starts[index] : self._starts[index + 1]]

    def advance(self, index: int, state: Floats, given: Floats) -> None:
        draws = iter(given)
        common = {name: next(draws) for name in self._shared if not index}
        for place, scores in enumerate(common.values()):
            state[place] = scores
        for place, part in enumerate(self.parts):
            rows = self._rows_of(place, state)
            try:
                if not index:
                    shared = {
                        name: (loading, common[name]) for name, loading in part.loadings.items()
                    }
                    part.dynamics.start(rows, draws, shared)
                for operation in self._operations[place][index]:
                    part.dynamics.apply(self.schedules[place].operations[operation], rows, draws)
            except InputError as error:
                raise InputError(f"in the step to {self.where(index)}: {error}") from None

    def log_likelihood(self, finding: int, state: Floats) -> Floats:
        index = self.findings[finding][0]
        try:
            logs = self.parts[index].dynamics.log_likelihood(
                self._rows[finding], self._rows_of(index, state)
            )
        except InputError as error:
            raise InputError(f"{self.describe(finding)}: {error}") from None
        return np.broadcast_to(logs, state.shape[1:])

    def observe(
        self, smoothed: bool, index: int, state: Floats, weights: Floats, starts: list[int]
    ) -> None:
        if not self._departs[index]:
            return
        known = [
            part.dynamics.variables(self._rows_of(at, state)) for at, part in enumerate(self.parts)
        ]
        for part, variables in zip(self.parts, known, strict=True):
            variables[""] = part.dynamics.failed(variables)
        if self._collapse is not None:
            failed = np.array([values[""] for values in known])
            scale = (
                2 ** np.arange(len(failed)) if self._collapse.by_set else np.ones(len(failed), int)
            )
            known.append(dict(zip(self._shared.values(), state, strict=False)))
            known[-1][""] = self._collapse.probabilities[scale @ failed]

        def estimate(wanted: list[tuple[int, str]]) -> Seen:
            values = np.empty((len(wanted), len(weights)))
            for row, (at, name) in enumerate(wanted):
                derived = self.parts[min(at, len(self.parts) - 1)].dynamics.definition.derived
                values[row] = derived.evaluate(name, known[at])
            return Seen(*_core.estimate(values, weights, starts, LEVELS, self._threads))

        self.seen[smoothed].append(estimate(self.outputs))
        if index == len(self._stop_of) - 1:
            self.final = estimate(self.parameters)
