"""A model with all that a run needs of it, whether it is built in or the user's own."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

import wearline
from wearline.decision.inspection.options import Planning, Target
from wearline.errors import InputError
from wearline.inference.assessment import Assessment, Progress
from wearline.inference.chain import thread_count
from wearline.inference.comparison import compared, comparison_doubts, table_of
from wearline.inference.definition import Definition
from wearline.inference.findings import Findings
from wearline.inference.methods import assess_by_method
from wearline.inference.particles.options import Particles, checked_seed
from wearline.inference.systems.definition import SystemDefinition
from wearline.inference.timeline import days_per_unit
from wearline.inference.vocabulary import Vocabulary
from wearline.io.storage import Storage
from wearline.io.tables.inspections import Inspections, read_inspections
from wearline.io.tables.reader import Starts
from wearline.models.records import Conventions
from wearline.models.standalone import Job, Standalone
from wearline.outcomes import describe
from wearline.report.headlines import reach_of
from wearline.result import InspectionPlan, Plan, Result

Found = TypeVar("Found", bound=Result)


@dataclass(frozen=True)
class Call:
    """How a run is to go. `threads` is 0 for the usable cores."""

    seed: int = 0
    threads: int = 0
    progress: Progress | None = None
    check: bool = False

    @classmethod
    def of(cls, seed: int, threads: int | None, progress: Progress | None, check: bool) -> "Call":
        return cls(checked_seed(seed), thread_count(threads), progress, check)


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """The `settings` are what a result records. `rebuild` makes the study with some changed."""

    settings: Mapping[str, Any]
    rebuild: Callable[[Mapping[str, Any]], "Study"]
    notes: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    target: Target | None = None
    conventions: Conventions = field(default_factory=Conventions)
    starts: Starts = field(default_factory=Starts)

    @property
    def vocabulary(self) -> Vocabulary:
        raise NotImplementedError

    @property
    def labels(self) -> dict[str, str]:
        raise NotImplementedError

    def _assess(self, findings: Findings, call: Call) -> Assessment:
        raise NotImplementedError

    def _plan(self, findings: Findings, call: Call) -> Plan:
        raise NotImplementedError

    def _finer(self) -> "Study | None":
        raise NotImplementedError

    def read(self, inspections: Inspections | None) -> Findings:
        return read_inspections(inspections, self.vocabulary, self.conventions, self.starts)

    def assess(self, findings: Findings, call: Call) -> Result:
        def make(study: Study, call: Call) -> Result:
            return Result(**study._fields(study._assess(findings, call), findings, call))

        return self._checked(make, call)

    def plan(self, findings: Findings, call: Call) -> Plan:
        return self._checked(lambda study, call: study._plan(findings, call), call)

    def _checked(self, make: Callable[["Study", Call], Found], call: Call) -> Found:
        if self.target is not None and self.target.kind == "annual":
            days_per_unit(self.labels["time_unit"], "an annual target needs")
        found = make(self, call)
        if not call.check:
            return found
        finer = self._finer()
        again = found if finer is None else make(finer, replace(call, seed=call.seed ^ 1))
        # A sample's index is compared only where some dozens of its members have failed.
        check = compared(found, again, min(reach_of(found.labels) - 0.7, 6))
        if isinstance(found, Plan) and isinstance(again, Plan) and found.expected_cost >= 0:
            costs = found.expected_cost, again.expected_cost
            row = (
                "expected cost",
                "",
                "",
                found.start,
                *costs,
                abs(costs[1] - costs[0]),
                0.03 * costs[0],
            )
            check = pd.concat([check, table_of([row])], ignore_index=True)
        return replace(found, check=check, warnings=(*found.warnings, *comparison_doubts(check)))

    def _fields(self, found: Assessment, findings: Findings, call: Call) -> dict[str, Any]:
        labels = self.labels
        if self.target is not None:
            labels = labels | {
                "target": str(self.target),
                "target_pf": repr(self.target.probability),
            }
        return {
            **vars(found.tables),
            "log_evidence": found.log_evidence,
            "warnings": (*self.notes, *found.warnings),
            "model": self.settings,
            "grid": found.grid,
            "labels": labels,
            "seed": call.seed,
            "version": wearline.__version__,
            "errors": found.errors,
            "inspections": dict(findings.about),
            "assumptions": self.assumptions,
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class DeteriorationStudy(Study):
    """Of a deteriorating state, or a system of them."""

    definition: Definition | SystemDefinition
    particles: Particles | None = None
    planning: Planning = field(default_factory=Planning)

    def by(self, particles: Particles | None) -> "DeteriorationStudy":
        """Return it with that method, which its settings then record."""
        settings, rebuild = dict(self.settings), self.rebuild
        if particles is not None:
            settings |= {"method": "particles", "particles": asdict(particles)}
        elif "method" in settings:
            settings["method"] = "exact"
        return replace(
            self, settings=settings, particles=particles, rebuild=_By(rebuild, particles)
        )

    @cached_property
    def vocabulary(self) -> Vocabulary:
        return Vocabulary.of(self.definition)

    @property
    def labels(self) -> dict[str, str]:
        definition = self.definition
        first = definition.first if isinstance(definition, SystemDefinition) else definition
        labels = {f"{name}_unit": unit for name, unit in first.reported.items()}
        labels |= {
            own: getattr(first.model, own) for own in ("title", "state", "state_unit", "time_unit")
        }
        if first.model.failure:
            labels["failure"] = first.model.failure
        if isinstance(definition, SystemDefinition):
            labels["system"] = definition.collapse.description
        if self.particles is not None:
            labels["particles"] = str(self.particles.count)
        return labels

    def _assess(self, findings: Findings, call: Call) -> Assessment:
        options = self.particles, call.seed, call.threads, call.progress
        return assess_by_method(self.definition, findings, *options)

    def _plan(self, findings: Findings, call: Call) -> Plan:
        from wearline.decision.inspection.planner import Planner
        from wearline.decision.inspection.tables import check_targets, plan_fields

        planner = Planner(self.definition, self.planning)
        findings = planner.so_far(findings)
        found = self._assess(findings, replace(call, progress=None))
        planned = planner.plan(findings, call.seed, call.threads, call.progress)
        check_targets(planned, planner.doubts)
        found = replace(found, warnings=(*planner.doubts.messages(), *found.warnings))
        fields = self._fields(found, findings, call) | plan_fields(planned)
        fields["model"] = {"plan": describe(asdict(self.planning)), **self.settings}
        return InspectionPlan(**fields)

    def _finer(self) -> Study:
        definition = copy.copy(self.definition)
        definition.is_checking = True
        if isinstance(definition, SystemDefinition):
            definition.states = None
        more = self.particles and replace(
            self.particles, count=min(4 * self.particles.count, 2**32 - 1)
        )
        return replace(self, definition=definition, particles=more)


@dataclass(frozen=True)
class _By:
    """Rebuilds a study with the method that was asked for."""

    rebuild: Callable[[Mapping[str, Any]], Study]
    particles: Particles | None

    def __call__(self, changes: Mapping[str, Any]) -> Study:
        study = self.rebuild(changes)
        assert isinstance(study, DeteriorationStudy)
        return study.by(self.particles)


@dataclass(frozen=True, eq=False, kw_only=True)
class StandaloneStudy(Study):
    """Of a built-in model that runs its own inference, with its other files in `folder`."""

    file: Standalone
    folder: Path

    @cached_property
    def vocabulary(self) -> Vocabulary:
        return self.file.vocabulary(Storage(self.folder))

    @property
    def labels(self) -> dict[str, str]:
        file = self.file
        return {"title": file.title, "state_unit": "", "time_unit": file.time.unit, **file.labels()}

    def _assess(self, findings: Findings, call: Call) -> Assessment:
        storage = Storage(self.folder)
        found = self.file.assess(findings, Job(storage, call.seed, call.threads, call.progress))
        return replace(found, warnings=(*storage.warnings, *found.warnings))

    def _plan(self, findings: Findings, call: Call) -> Plan:
        job = Job(Storage(self.folder), call.seed, call.threads, call.progress)
        found, own = self.file.make_plan(findings, job)
        fields = self._fields(found, findings, call)
        fields["labels"] |= own.pop("labels", {})
        return Plan(**fields, **own)

    def _finer(self) -> Study | None:
        return self.rebuild(changes) if (changes := self.file.finer()) else None

    def require_exact(self, particles: Particles | None) -> "StandaloneStudy":
        if particles is not None:
            raise InputError(f"the model {self.file.model} does not run on particles")
        return self
