"""From a model, its findings and what is asked, to advice on every asset."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from wearline.decision.inspection.component import ComponentPlanner
from wearline.decision.inspection.options import Planning
from wearline.decision.inspection.sources import Source, coarser_resolutions
from wearline.decision.inspection.strategies import Advice, Terms
from wearline.decision.inspection.system import SystemPlanner
from wearline.errors import InputError, TooLargeError
from wearline.inference.diagnostics import Diagnostics
from wearline.inference.driver import component_engine
from wearline.inference.grid.system.decision_model import SystemPomdp
from wearline.inference.grid.system.engine import SystemRefinement
from wearline.inference.grid.system.resources import Resources
from wearline.inference.implied import implied_rows, latest
from wearline.inference.resolution import Resolution, converge
from wearline.modeling.calendar import Calendar
from wearline.modeling.call import Call
from wearline.modeling.definition import Definition
from wearline.modeling.findings import Findings
from wearline.modeling.history import History
from wearline.modeling.system import SYSTEM, SystemDefinition
from wearline.modeling.system_findings import Group, SystemFindings
from wearline.modeling.techniques import Inspection, Technique, usual_techniques
from wearline.modeling.timeline import days_per_unit
from wearline.probability.arrays import Integers

_MOST_STEPS = 400
_MOST_COMPONENTS = 100
#: A component that has failed with more than this probability has nothing left to plan.
_FAILED = 1 - 1e-6
#: From the total of ticks, and then those done before a unit, to the function that adds one.
_Ticker = Callable[[int], Callable[[int], Callable[[], None]]]


@dataclass(frozen=True, eq=False)
class Planned:
    """The `advice` on a component or a system; None if there is nothing to plan."""

    asset: str
    component: str
    place: str
    advice: Advice | None
    calendar: Calendar

    def step_text(self, terms: Terms, step: int) -> str:
        """A year of age is named by its end, and a step of the calendar by its first day."""
        start = self.calendar.when(self.asset, terms.stated_times[step])
        is_date = start[0].isdigit()
        return f"the step from {start}" if is_date else f"{terms.unit} {terms.times[step + 1]:g}"


class _Start(NamedTuple):
    """When a plan starts, on the timeline and exactly."""

    tick: int
    time: float


class Planner:
    """Checks what is asked on construction, before any work."""

    def __init__(self, definition: Definition | SystemDefinition, planning: Planning) -> None:
        self._definition, self._planning, self.diagnostics = definition, planning, Diagnostics()
        is_system = isinstance(definition, SystemDefinition)
        self._first = definition.first if isinstance(definition, SystemDefinition) else definition
        self._timeline, self._unit = self._first.timeline, self._first.model.time_unit
        techniques: Mapping[str, Technique] = planning.techniques or usual_techniques(self._first)
        planning.require_enough(techniques)
        self._inspections = [
            Inspection.of(name, technique, self._first) for name, technique in techniques.items()
        ]
        self._expected = {
            name for technique in techniques.values() for name in technique.quantities
        }
        if planning.target is not None and planning.target.kind == "annual":
            days = days_per_unit(self._unit, "an annual target needs")
            if self._timeline.step * days > 366:
                raise InputError("an annual target needs a time.step of a year or less")
        if planning.start is not None and self._step_at(planning.start) >= self._timeline.steps:
            raise InputError(f"plan.start is {planning.start:g}, which leaves no step to plan")
        if is_system:
            self._check_system(techniques)

    def _check_system(self, techniques: Mapping[str, Technique]) -> None:
        system = self._definition
        assert isinstance(system, SystemDefinition)
        if len(system.kinds) > _MOST_COMPONENTS:
            raise TooLargeError(
                f"a plan takes a system of at most {_MOST_COMPONENTS} components, not "
                f"{len(system.kinds)}"
            )
        for model in dict.fromkeys(kind.definition for kind in system.kinds.values()):
            if model.needs_joint or model.correlation:
                raise InputError(
                    "a system cannot be planned if its components have a margin, renewed "
                    "parameters, or parameters that are correlated from step to step"
                )
            for name, technique in techniques.items():
                Inspection.of(name, technique, model)
        if system.in_lockstep and len(system.kinds) > 1:
            raise InputError("the components share all that is uncertain; plan one of them alone")
        if not system.collapse.by_set and (np.diff(system.collapse.probabilities) < -1e-12).any():
            raise InputError("a plan needs a probability of collapse that no failure lowers")

    def _step_at(self, time: float) -> int:
        """Return the first step that starts at `time` or after it."""
        tick = int(self._timeline.ticks(np.array(time)))
        return math.ceil(tick / self._timeline.resolution)

    def so_far(self, findings: Findings) -> Findings:
        """Leave out, with a warning, the findings after the start."""
        if (start := self._planning.start) is None or findings.calendar.is_chosen:
            return findings
        table, start = findings.table, float(self._timeline.times[self._step_at(start)])
        late = table["time"].between(start * (1 + 1e-12), self._timeline.end, inclusive="right")
        if not late.any():
            return findings
        note = (
            f"The plan starts at {self._unit} {start:g}, so the {late.sum()} findings after that "
            f"were left out; remove plan.start to use them"
        )
        return replace(findings, table=table[~late], warnings=(*findings.warnings, note))

    def _now(self, calendar: Calendar, assets: Sequence[str]) -> Integers:
        """Return the tick of each asset's present, or 0 where that is its last finding."""
        return self._timeline.ticks(np.nan_to_num(calendar.now(assets)))

    def _splits(self, findings: Findings) -> bool:
        now = self._now(findings.calendar, findings.table["asset"].unique().tolist() or [""])
        return bool((now % self._timeline.resolution).any())

    def _start(
        self, calendar: Calendar, asset: str, findings: Sequence[tuple[History, int]], place: str
    ) -> _Start | None:
        """`findings` has the history and the unit of each of its components."""
        starts = [
            _Start(int(self._now(calendar, [asset])[0]), np.fmax(calendar.now([asset])[0], 0))
        ]
        for history, unit in findings:
            for row in history.all_rows(unit)[-1:]:
                starts.append(_Start(int(history.ticks[row]), history.table["time"].iloc[row]))
        if (given := self._planning.start) is not None and not calendar.is_chosen:
            step = self._step_at(given)
            starts.append(_Start(step * self._timeline.resolution, self._timeline.times[step]))
        first, time = max(starts)
        steps = self._timeline.steps - first // self._timeline.resolution
        if steps <= 0:
            self.diagnostics.add(
                "The findings reach the horizon, so there is nothing to plan; raise the model's "
                "end, or set plan.start",
                place,
            )
            return None
        if steps > _MOST_STEPS:
            raise TooLargeError(
                f"a plan takes at most {_MOST_STEPS} steps, not {steps}; lengthen the step"
            )
        return _Start(first, round(float(time), 9))

    def plan(self, findings: Findings, call: Call) -> list[Planned]:
        """The findings must be those `so_far`, and have been assessed."""
        progress = call.progress

        def ticker(total: int) -> Callable[[int], Callable[[], None]]:
            def starting(done: int) -> Callable[[], None]:
                counter = itertools.count(done + 1)
                if progress:
                    progress(done, total)
                return lambda: progress(min(next(counter), total), total) if progress else None

            return starting

        if isinstance(self._definition, SystemDefinition):
            found = list(self._systems(self._definition, findings, call, ticker))
        else:
            found = self._components(findings, call, ticker)
        for planned in found:
            for message in planned.advice.warnings if planned.advice else ():
                self.diagnostics.add(message, planned.place)
            if planned.advice and planned.advice.index_moves:
                self.diagnostics.add(
                    "The reliability index under the plan moves by more than 0.1 on a coarser "
                    "grid, so its dates may be off; raise the counts in the grid to check",
                    planned.place,
                )
        if progress:
            progress(1, 1)
        return found

    def _components(self, findings: Findings, call: Call, ticker: _Ticker) -> list[Planned]:
        definition, found = self._first, {}
        given, splits = latest(findings, implied_rows(definition, findings)), self._splits(findings)
        engine = component_engine(definition, given, call, self._expected, splits)
        history, calendar = engine.history, findings.calendar
        starting = ticker(ComponentPlanner.TICKS * max(len(history.units), 1))
        for done, (unit, resolution, sketch) in enumerate(engine.decision_sources()):
            asset, place, advice = engine.assets[unit], history.place(unit), None
            if (first := self._start(calendar, asset, [(history, unit)], place)) is not None:
                source = Source(definition, sketch, first.tick, call.threads)
                ticks = partial(starting, done * ComponentPlanner.TICKS)
                advice = self._component(source, resolution, first, place, call, ticks)
            found[unit] = Planned(asset, engine.components[unit], place, advice, calendar)
        return [found[unit] for unit in sorted(found)]

    def _component(
        self,
        source: Source,
        start: Resolution,
        first: _Start,
        place: str,
        call: Call,
        ticks: Callable[[], Callable[[], None]],
    ) -> Advice | None:
        def run(
            resolution: Resolution, *_: object
        ) -> Iterator[tuple[Advice | None, dict[int, Resolution]]]:
            pomdp = source.pomdp(resolution, self._inspections)
            if resolution == start and not self._stands(pomdp.failed, place):
                yield None, {0: resolution}
                return
            terms = self._terms(first, pomdp.inspections)
            planner = ComponentPlanner(pomdp, terms, call.seed, ticks())
            advice = planner.advise(source.coarser(resolution, pomdp.inspections))
            yield advice, {0: source.finer(resolution, advice.coarse, pomdp.states)}

        return next(converge(start, [0], run))

    def _terms(self, start: _Start, inspections: Sequence[Inspection]) -> Terms:
        times = self._timeline.times_from(start.tick)
        return Terms(
            self._planning, times, self._unit, inspections, self._timeline.step, start.time
        )

    def _stands(self, failed: float, place: str) -> bool:
        if failed > _FAILED:
            self.diagnostics.add("It has failed; list its repair, and plan again", place)
        elif failed > 0.01:
            self.diagnostics.add(
                "It may have failed by the start of the plan, which takes it to be standing; "
                "look at it first",
                f"{place} (probability {failed:.2g})",
            )
        return failed <= _FAILED

    def _systems(
        self,
        system: SystemDefinition,
        findings: Findings,
        call: Call,
        ticker: _Ticker,
    ) -> Iterator[Planned]:
        fleet = SystemFindings(system, findings, self._expected, self._splits(findings))
        starting = ticker(SystemPlanner.TICKS * max(len(fleet.assets), 1))
        refinement = SystemRefinement(system, call)
        prior = refinement.converge(fleet.groups(None), "the prior")
        for done, asset in enumerate(fleet.assets or [""]):
            tick, advice = starting(done * SystemPlanner.TICKS), None
            place, groups = f"asset {asset}" if asset else "the prior", fleet.groups(asset or None)
            units = [(group.history, unit) for group in groups for unit in group.units]
            first = self._start(findings.calendar, asset, units, place)
            if first is not None:
                iteration = refinement.converge(groups, place) if asset else prior
                advice = self._system(iteration.resources, groups, first, tick)
            yield Planned(asset, SYSTEM, place, advice, findings.calendar)

    def _system(
        self, resources: Resources, groups: list[Group], first: _Start, tick: Callable[[], None]
    ) -> Advice:
        system, counts = resources.system, resources.counts
        decision_model = SystemPomdp(resources, groups, first.tick, self._inspections)
        inspections = decision_model.inspections

        def on(others: Iterator[Resolution]) -> Iterator[SystemPomdp]:
            for resolution in others:
                other = SystemPomdp(
                    Resources(system, resolution, resources.threads),
                    groups,
                    first.tick,
                    inspections,
                )
                if other.is_possible():
                    yield other

        rough = {name: min(count, max(count * 2 // 5 | 1, 5)) for name, count in counts.items()}
        rough[system.first.state] = min(cells := counts[system.first.state], max(cells // 3, 60))
        terms = self._terms(first, inspections)
        planner = SystemPlanner(
            decision_model,
            next(on(iter([counts.with_counts(rough)])), decision_model),
            terms,
            list(system.kinds),
            tick,
        )
        del decision_model
        return planner.advise(on(coarser_resolutions(counts)))
