"""A model with all that a run needs of it, whether it is built in or the user's own."""

import copy
import datetime
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

import wearline
from wearline.api.outcomes import describe
from wearline.api.result import InspectionPlan, Plan, Result
from wearline.decision.inspection.options import Planning, Target
from wearline.decision.ranking import years_in
from wearline.errors import InputError
from wearline.inference.check import check_warnings, compared, table_of
from wearline.inference.driver import assess_by_method
from wearline.inference.grid.chain import thread_count
from wearline.inference.grid.engine import Assessment, Progress
from wearline.inference.particles.options import Particles, checked_seed
from wearline.io import settings as settings_io
from wearline.io.storage import Storage
from wearline.io.tables.assets import Assets, AssetTable, read_assets
from wearline.io.tables.inspections import Inspections, read_inspections
from wearline.modeling.calendar import date_text
from wearline.modeling.definition import Definition
from wearline.modeling.findings import Findings
from wearline.modeling.observations import Action
from wearline.modeling.system import SystemDefinition
from wearline.modeling.timeline import days_per_unit
from wearline.modeling.vocabulary import Vocabulary
from wearline.models.records import Conventions
from wearline.models.standalone import Job, Spread, Standalone
from wearline.report.headlines import reach_of

Found = TypeVar("Found", bound=Result)
Rebuild = Callable[[Mapping[str, Any]], "Study"]
#: What all assets of a fleet must have in common.
_COMMON = (
    "format",
    "time.",
    "fit.",
    "particles",
    "plan.target",
    "records.",
    "system.components",
    "sampling.",
)


@dataclass(frozen=True)
class Call:
    """How a run is to go. `threads` is 0 for the usable cores."""

    seed: int = 0
    threads: int = 0
    progress: Progress | None = None
    check: bool = False
    #: Whether it is of one chunk of a fleet.
    is_part: bool = False
    spread: Spread | None = None

    @classmethod
    def of(cls, seed: int, threads: int | None, progress: Progress | None, check: bool) -> "Call":
        return cls(checked_seed(seed), thread_count(threads), progress, check)


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """The `settings` are what a result records. `rebuild` makes the study with some changed.

    `key_units` has the units of the settings, and `terms` what a built-in model adds to its
    `vocabulary`.
    """

    settings: Mapping[str, Any]
    rebuild: Rebuild
    notes: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    target: Target | None = None
    conventions: Conventions = field(default_factory=Conventions)
    start: datetime.date | None = None
    key_units: Mapping[str, str] = field(default_factory=dict)
    terms: Mapping[str, Any] = field(default_factory=dict)
    #: The model file, and the tables that it names.
    paths: tuple[Path, ...] = ()

    @cached_property
    def vocabulary(self) -> Vocabulary:
        def unit(key: str) -> str:
            name, _, last = key.rpartition(".")
            is_alike = last in ("mean", "sd", "lower", "upper", "location", "scale")
            return self.key_units.get(key, self.key_units.get(name, "") * is_alike)

        parameters = {key: unit(key) for key in self.keys}
        return replace(self._vocabulary(), parameters=parameters, **self.terms)

    def _vocabulary(self) -> Vocabulary:
        raise NotImplementedError

    @property
    def labels(self) -> dict[str, str]:
        raise NotImplementedError

    def _assess(self, findings: Findings, call: Call) -> Assessment:
        raise NotImplementedError

    def _plan(self, findings: Findings, call: Call) -> Result:
        raise NotImplementedError

    def _finer(self) -> "Study | None":
        raise NotImplementedError

    @property
    def is_divisible(self) -> bool:
        """Whether one asset's result is the same whichever others there are."""
        return True

    @property
    def is_quick(self) -> bool:
        """Whether an asset takes milliseconds."""
        return False

    @property
    def rows(self) -> int:
        """About how many rows of condition a quick component has."""
        return 1

    @property
    def keys(self) -> list[str]:
        """Those that an asset may have its own value of."""
        numbers = settings_io.keys_of_numbers(self.settings)
        return [own for own in (*numbers, *self.uncertain) if not own.startswith(_COMMON)]

    @property
    def uncertain(self) -> set[str]:
        """The keys of distributions."""
        tables = {own.rpartition(".")[0] for own in settings_io.keys_of_numbers(self.settings)}
        return {
            own
            for own in tables
            if own and settings_io.lookup(self.settings, f"{own}.distribution")
        }

    @property
    def plan_settings(self) -> Mapping[str, Any]:
        """What a plan records."""
        return self.settings

    @property
    def fingerprint(self) -> str:
        """Of whatever the results rest on, beside the settings."""
        return ""

    def aimed_at(self, target: Target | None) -> "Study":
        return replace(self, target=target, rebuild=partial(_aimed, self.rebuild, target))

    def keeping(self) -> "Study":
        """Return a copy, for one thread, that keeps its tables from one call to the next."""
        return self

    def prepare(self, call: Call) -> None:
        """Do here what all assets need, before the study is sent elsewhere."""

    def records(
        self,
        inspections: Inspections | None,
        assets: Assets | None,
        vocabulary: Vocabulary | None = None,
    ) -> tuple[Findings, AssetTable]:
        known = vocabulary or self.vocabulary
        table = read_assets(assets, known, self.conventions)
        return read_inspections(inspections, known, self.conventions, self.start, table)

    def read(
        self, inspections: Inspections | None, vocabulary: Vocabulary | None = None
    ) -> Findings:
        """Read findings that are all of one model, as those of a fit are."""
        findings, assets = self.records(inspections, None, vocabulary)
        if self.is_divisible and len(assets.values):
            raise InputError(
                "a fit takes one model for all assets, and so no records.parameters; fit assets "
                "that are alike, chosen by records.where"
            )
        return findings

    def so_far(self, findings: Findings) -> Findings:
        """Leave out those after the start that the model sets for its plan."""
        return findings

    def assess(self, findings: Findings, call: Call) -> Result:
        def make(study: Study, call: Call) -> Result:
            return Result(**study._fields(study._assess(findings, call), findings, call))

        return self._checked(make, call)._dated(findings.calendar)

    def plan(self, findings: Findings, call: Call) -> Result:
        """Return a `Plan`; or only the forecast, for a part of a fleet with nothing to plan."""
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
        diagnostics = () if call.is_part else check_warnings(check)
        return replace(found, check=check, warnings=(*found.warnings, *diagnostics))

    def _fields(self, found: Assessment, findings: Findings, call: Call) -> dict[str, Any]:
        labels = self.labels
        if self.target is not None:
            labels = labels | {
                "target": str(self.target),
                "target_pf": repr(self.target.probability),
            }
        if (calendar := findings.calendar).is_dated:
            labels = labels | {"as_of": date_text(calendar.as_of, calendar.unit)}
            labels |= {"as_of_given": "yes"} if calendar.is_chosen else {}
        units = findings.about.get("units", {})
        return {
            **vars(found.tables),
            "calendar": calendar.table(found.tables.reliability["asset"].unique()),
            "log_evidence": found.log_evidence,
            "warnings": (*self.notes, *found.warnings),
            "model": self.settings,
            "grid": found.grid,
            "labels": labels | {f"{ours}_as": theirs for ours, theirs in units.items()},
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
            self, settings=settings, particles=particles, rebuild=partial(_by, rebuild, particles)
        )

    def asked(self, planning: Planning) -> "DeteriorationStudy":
        rebuild = partial(_asked, self.rebuild, planning)
        return replace(self, planning=planning, target=planning.target, rebuild=rebuild)

    def _vocabulary(self) -> Vocabulary:
        return Vocabulary.of(self.definition)

    @property
    def is_quick(self) -> bool:
        return self.particles is None and isinstance(self.definition, Definition)

    @property
    def rows(self) -> int:
        own = self.definition
        return (
            2 * len(own.timeline.times) * (1 + len(own.reported))
            if isinstance(own, Definition)
            else 1
        )

    @property
    def keys(self) -> list[str]:
        if "model" in self.settings:
            return super().keys
        return [
            *self.settings.get("fixed", ()),
            *(own for own in ("initial", "repaired", "limit") if own in self.settings),
        ]

    @property
    def plan_settings(self) -> Mapping[str, Any]:
        return {"plan": describe(asdict(self.planning)), **self.settings}

    def keeping(self) -> Study:
        if not isinstance(self.definition, Definition):
            return self
        return replace(self, definition=self.definition.keeping())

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
        repairs = [name for name, kind in first.observations.items() if kind == Action(True)]
        if not {*repairs} <= {"repair", "renewal"}:
            labels["repairs"] = ", ".join(repairs)
        if isinstance(definition, SystemDefinition):
            labels["system"] = definition.collapse.description
        if self.particles is not None:
            labels["particles"] = str(self.particles.count)
        return labels

    def _assess(self, findings: Findings, call: Call) -> Assessment:
        options = self.particles, call.seed, call.threads, call.progress
        return assess_by_method(self.definition, findings, *options)

    def _plan(self, findings: Findings, call: Call) -> Result:
        from wearline.decision.inspection.planner import Planner
        from wearline.decision.inspection.tables import check_targets, plan_fields, with_urgency

        planner = Planner(self.definition, self.planning)
        findings = planner.so_far(findings)
        found = self._assess(findings, replace(call, progress=None))
        planned = planner.plan(findings, call.seed, call.threads, call.progress)
        if not (call.is_part or any(own.advice for own in planned)):
            raise InputError("\n".join(planner.diagnostics.messages()))
        fields = self._fields(found, findings, call)
        ranking = Result(**fields).ranking
        check_targets(planned, planner.diagnostics, not call.is_part, ranking)
        fields["warnings"] = (*self.notes, *planner.diagnostics.messages(), *found.warnings)
        if not any(own.advice for own in planned):
            return Result(**fields)._dated(findings.calendar)
        fields |= plan_fields(planned)
        fields |= with_urgency(fields, ranking, years_in(self.labels))
        fields["model"] = self.plan_settings
        return InspectionPlan(**fields)._dated(findings.calendar)

    def so_far(self, findings: Findings) -> Findings:
        from wearline.decision.inspection.planner import Planner

        return Planner(self.definition, self.planning).so_far(findings)

    def _finer(self) -> Study:
        definition = copy.copy(self.definition)
        if isinstance(definition, Definition):
            definition.kept = None
        definition.is_checking = True
        if isinstance(definition, SystemDefinition):
            definition.states = None
        more = self.particles and replace(
            self.particles, count=min(4 * self.particles.count, 2**32 - 1)
        )
        return replace(self, definition=definition, particles=more)


@dataclass(frozen=True, eq=False, kw_only=True)
class StandaloneStudy(Study):
    """Of a built-in model that runs its own inference, with its other files in `storage`."""

    file: Standalone
    storage: Storage

    def _vocabulary(self) -> Vocabulary:
        return self.file.vocabulary(self.storage)

    @property
    def keys(self) -> list[str]:
        return super().keys if self.is_divisible else list(self.key_units)

    @property
    def is_divisible(self) -> bool:
        return not self.file.links_assets

    @property
    def fingerprint(self) -> str:
        tables = (own for own in self.storage.kept.values() if isinstance(own, pd.DataFrame))
        return str([pd.util.hash_pandas_object(own).sum() for own in tables])

    def _job(self, call: Call) -> Job:
        return Job(self.storage, call.seed, call.threads, call.progress, call.spread)

    def prepare(self, call: Call) -> None:
        self.file.prepare(self._job(call))

    @property
    def labels(self) -> dict[str, str]:
        file = self.file
        return {"title": file.title, "state_unit": "", "time_unit": file.time.unit, **file.labels()}

    def _assess(self, findings: Findings, call: Call) -> Assessment:
        found = self.file.assess(findings, self._job(call))
        return replace(found, warnings=(*self.storage.warnings, *found.warnings))

    def _plan(self, findings: Findings, call: Call) -> Plan:
        found, own = self.file.make_plan(findings, self._job(call))
        fields = self._fields(found, findings, call)
        fields["labels"] |= own.pop("labels", {})
        # The plan has dated its own tables, on the stock's calendar.
        fields |= findings.calendar.with_dates(fields)
        return Plan(**fields, **own)

    def _finer(self) -> Study | None:
        return self.rebuild(changes) if (changes := self.file.finer()) else None

    def require_exact(self, particles: Particles | None) -> "StandaloneStudy":
        if particles is not None:
            raise InputError(f"the model {self.file.model} does not run on particles")
        return self


# A study that is rebuilt stays as it was asked for. These, unlike closures, can be pickled.


def _aimed(rebuild: Rebuild, target: Target | None, changes: Mapping[str, Any]) -> Study:
    return rebuild(changes).aimed_at(target)


def _by(rebuild: Rebuild, particles: Particles | None, changes: Mapping[str, Any]) -> Study:
    study = rebuild(changes)
    assert isinstance(study, DeteriorationStudy)
    return study.by(particles)


def _asked(rebuild: Rebuild, planning: Planning, changes: Mapping[str, Any]) -> Study:
    study = rebuild(changes)
    assert isinstance(study, DeteriorationStudy)
    return study.asked(planning)


def with_tables(rebuild: Rebuild, storage: Storage, changes: Mapping[str, Any]) -> Study:
    """A worker may not have the model's other files."""
    study = rebuild(changes)
    assert isinstance(study, StandaloneStudy)
    study.storage.kept.update(
        (name, own) for name, own in storage.kept.items() if isinstance(own, pd.DataFrame)
    )
    return study
