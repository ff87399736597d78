"""A model with all that a run needs of it, whether it is built in or the user's own.

A study joins a checked model to the settings that its results record, the conventions of its
owner's files, and a way to make it again with some numbers changed, which is how an asset gets
parameters of its own. It reads findings, hands them to the driver or a planner, and repeats the run
at a finer resolution when a check is asked for.
"""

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
from wearline.inference.core_engine import OwnPriors
from wearline.inference.driver import assess, needs_particles
from wearline.inference.ensemble.compiled import CompiledModel
from wearline.inference.ensemble.sampled import prior_simulations
from wearline.inference.grid.drift import DriftModel, core_model
from wearline.inference.particles.options import Method, Particles, chosen
from wearline.inference.tables import Assessment
from wearline.io import settings as settings_io
from wearline.io.storage import Storage
from wearline.io.tables.assets import Assets, AssetTable, read_assets
from wearline.io.tables.inspections import Inspections, read_inspections
from wearline.modeling.activities import activity
from wearline.modeling.calendar import date_text
from wearline.modeling.call import Call
from wearline.modeling.definition import Definition
from wearline.modeling.findings import Findings
from wearline.modeling.further import FurtherTables
from wearline.modeling.process import Process
from wearline.modeling.simulation import SimulationDefinition
from wearline.modeling.stock import RatedStock
from wearline.modeling.system import SystemDefinition
from wearline.modeling.timeline import days_per_unit
from wearline.modeling.vocabulary import Vocabulary
from wearline.models.records import Conventions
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


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """A `process` and what goes with it.

    Attributes
    ----------
    settings, rebuild
        What a result records, and how to make the study with some of them changed.
    is_on_grid
        Whether the method is ``grid``.
    own
        The priors that the assets in hand have of their own.
    named_keys, key_units
        The keys that an asset may have its own value of, if they are not all the numbers in the
        settings; and the units of any keys.
    terms, more_labels, further
        What a model file adds to the process's vocabulary and labels, and to the result's tables.
    reads_listings
        Whether its findings may come as the listings of in-line inspections.
    paths, storage
        The model file and the tables that it names; and those tables as they were read.
    """

    process: Process
    settings: Mapping[str, Any]
    rebuild: Rebuild
    particles: Particles | None = None
    is_on_grid: bool = False
    own: OwnPriors | None = None
    planning: Planning = field(default_factory=Planning)
    notes: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    target: Target | None = None
    conventions: Conventions = field(default_factory=Conventions)
    start: datetime.date | None = None
    named_keys: tuple[str, ...] | None = None
    key_units: Mapping[str, str] = field(default_factory=dict)
    terms: Mapping[str, Any] = field(default_factory=dict)
    more_labels: Mapping[str, str] = field(default_factory=dict)
    further: FurtherTables = field(default_factory=dict)
    reads_listings: bool = False
    paths: tuple[Path, ...] = ()
    storage: Storage = field(default_factory=lambda: Storage(Path()))

    @cached_property
    def vocabulary(self) -> Vocabulary:
        def unit(key: str) -> str:
            name, _, last = key.rpartition(".")
            is_alike = last in ("mean", "sd", "lower", "upper", "location", "scale")
            return self.key_units.get(key, self.key_units.get(name, "") * is_alike)

        parameters = {key: unit(key) for key in self.keys}
        known = self.process.vocabulary()
        # A parameter that can be read has the unit of its key.
        units = {name: given or self.key_units.get(name, "") for name, given in known.units.items()}
        return replace(known, **{"units": units, "parameters": parameters, **self.terms})

    @property
    def labels(self) -> dict[str, str]:
        labels = {**self.process.labels(), **self.more_labels}
        labels["failure_kind"] = self.process.failure_kind
        return labels | ({"particles": str(self.particles.count)} if self.particles else {})

    @property
    def _name(self) -> str:
        return str(self.settings.get("model", "SimulationModel"))

    @property
    def _to_run(self) -> Process:
        process = self.process
        return process.on_grid() if self.is_on_grid and isinstance(process, Definition) else process

    @property
    def compiled(self) -> CompiledModel | DriftModel | None:
        """The model in the core's terms, if that is how it runs."""
        process = self._to_run
        if self.particles or not isinstance(process, Definition):
            return None
        return core_model(process)

    @property
    def is_divisible(self) -> bool:
        """Whether one asset's result is the same whichever others there are."""
        return not isinstance(self.process, RatedStock)

    @property
    def is_quick(self) -> bool:
        """Whether an asset takes milliseconds."""
        return self.particles is None and isinstance(self.process, Definition)

    @property
    def rows(self) -> int:
        """About how many rows of condition a quick component has."""
        reported = self.process.reported if isinstance(self.process, Definition) else ()
        return 2 * len(self.process.timeline.times) * (1 + len(reported))

    @property
    def keys(self) -> list[str]:
        """Those that an asset may have its own value of."""
        if self.named_keys is not None:
            return list(self.named_keys)
        numbers = settings_io.keys_of_numbers(self.settings)
        return [key for key in (*numbers, *self.uncertain) if not key.startswith(_COMMON)]

    @property
    def uncertain(self) -> set[str]:
        """The keys of distributions."""
        tables = {key.rpartition(".")[0] for key in settings_io.keys_of_numbers(self.settings)}
        return {
            key
            for key in tables
            if key and settings_io.lookup(self.settings, f"{key}.distribution")
        }

    @property
    def plan_settings(self) -> Mapping[str, Any]:
        """What a plan records."""
        is_inspected = isinstance(self.process, Definition | SystemDefinition)
        return {
            **({"plan": describe(asdict(self.planning))} if is_inspected else {}),
            **self.settings,
        }

    @property
    def fingerprint(self) -> str:
        """Of whatever the results rest on, beside the settings."""
        return str(
            [pd.util.hash_pandas_object(table).sum() for table in self.storage.tables.values()]
        )

    def with_options(self, **options: Any) -> "Study":
        """Return it with other attributes, which it also keeps when it is rebuilt."""
        return replace(self, **options, rebuild=partial(_rebuilt, self.rebuild, options))

    def by(self, method: Method | None, particles: Particles | int | None) -> "Study":
        """Return it with that method, which its settings then record. By default it is exact."""
        is_needed = needs_particles(self.process)
        sampling = chosen(method or ("particles" if is_needed else "exact"), particles)
        if sampling is None and is_needed:
            raise InputError(
                "a system whose components have a margin, renewed parameters, or parameters that "
                'only derived quantities use, needs method = "particles"'
            )
        if sampling is not None and not isinstance(self.process, Definition | SystemDefinition):
            raise InputError(f"the model {self._name} does not run on particles")
        settings = dict(self.settings)
        if sampling is not None:
            settings |= {"method": "particles", "particles": asdict(sampling)}
        elif "method" in settings or method == "grid":
            settings["method"] = method or "exact"
        chosen_study = self.with_options(particles=sampling, is_on_grid=method == "grid")
        return replace(chosen_study, settings=settings)

    def keeping(self) -> "Study":
        """Return a copy, for one thread, that keeps its tables from one call to the next."""
        process = self.process
        return replace(self, process=process.keeping()) if isinstance(process, Definition) else self

    def prepare(self, call: Call) -> None:
        """Run here the simulations that all assets need, before the study is sent elsewhere."""
        if isinstance(process := self.process, SimulationDefinition) and process.model.network:
            prior_simulations(process, call)

    @activity("reading the findings")
    def records(
        self,
        inspections: Inspections | None,
        assets: Assets | None,
        vocabulary: Vocabulary | None = None,
    ) -> tuple[Findings, AssetTable]:
        known = vocabulary or self.vocabulary
        table = read_assets(assets, known, self.conventions)
        return read_inspections(inspections, known, self.conventions, self.start, table)

    def read(self, inspections: Inspections | None) -> Findings:
        return self.records(inspections, None)[0]

    def so_far(self, findings: Findings) -> Findings:
        """Leave out those after the start that the model sets for its plan of inspections."""
        from wearline.decision.inspection.planner import Planner

        if not isinstance(self.process, Definition | SystemDefinition):
            return findings
        return Planner(self.process, self.planning).so_far(findings)

    def assess(self, findings: Findings, call: Call) -> Result:
        def make(call: Call) -> Result:
            found = assess(self._to_run, findings, call, self.particles, self.own)
            return Result(**self._fields(found, findings, call))

        return self._checked(make, call)._dated(findings.calendar)

    def plan(self, findings: Findings, call: Call) -> Result:
        """Return a `Plan`; or only the forecast, for a part of a fleet with nothing to plan."""
        if isinstance(self.process, RatedStock):
            return self._checked(partial(self._plan_stock, self.process, findings), call)
        if not isinstance(self.process, Definition | SystemDefinition):
            raise InputError(
                f"the model {self._name} has nothing to plan, since it has no "
                f"repair; fatigue, plate and bridges have"
            )
        return self._checked(partial(self._plan_inspections, self.process, findings), call)

    def _plan_stock(self, stock: RatedStock, findings: Findings, call: Call) -> Plan:
        from wearline.decision.stock_plan import plan_stock

        found, planned = plan_stock(stock, findings, call)
        fields = self._fields(found, findings, call)
        fields["labels"] |= planned.pop("labels", {})
        # The plan has dated its own tables, on the stock's calendar.
        fields |= findings.calendar.with_dates(fields)
        return Plan(**fields, **planned)

    def _plan_inspections(
        self, model: Definition | SystemDefinition, findings: Findings, call: Call
    ) -> Result:
        from wearline.decision.inspection.planner import Planner
        from wearline.decision.inspection.tables import check_targets, plan_fields, with_urgency

        planner = Planner(model, self.planning)
        findings = planner.so_far(findings)
        found = assess(self._to_run, findings, replace(call, progress=None), self.particles)
        planned = planner.plan(findings, call)
        has_advice = any(unit.advice for unit in planned)
        if not (call.is_part or has_advice):
            raise InputError("\n".join(planner.diagnostics.messages()))
        fields = self._fields(found, findings, call)
        ranking = Result(**fields).ranking
        check_targets(planned, planner.diagnostics, not call.is_part, ranking)
        fields["warnings"] = (*self.notes, *planner.diagnostics.messages(), *found.warnings)
        if not has_advice:
            return Result(**fields)._dated(findings.calendar)
        fields |= plan_fields(planned)
        fields |= with_urgency(fields, ranking, years_in(self.labels))
        fields["model"] = self.plan_settings
        return InspectionPlan(**fields)._dated(findings.calendar)

    def _checked(self, make: Callable[[Call], Found], call: Call) -> Found:
        if self.target is not None and self.target.kind == "annual":
            days_per_unit(self.labels["time_unit"], "an annual target needs")
        found = make(call)
        if not call.check:
            return found
        with activity("checking"):
            again = make(replace(call, is_finer=True, seed=call.seed ^ 1))
        # A sample's index is compared only where some dozens of its members have failed.
        check = compared(found, again, min(reach_of(found.labels) - 0.7, 6))
        if isinstance(found, Plan) and isinstance(again, Plan) and found.expected_cost >= 0:
            cost, other = found.expected_cost, again.expected_cost
            row = "expected cost", "", "", found.start, cost, other, abs(other - cost), 0.03 * cost
            check = pd.concat([check, table_of([row])], ignore_index=True)
        warnings = () if call.is_part else check_warnings(check)
        return replace(found, check=check, warnings=(*found.warnings, *warnings))

    def _fields(self, found: Assessment, findings: Findings, call: Call) -> dict[str, Any]:
        labels = self.labels
        if self.target is not None:
            labels |= {"target": str(self.target), "target_pf": repr(self.target.probability)}
        if (calendar := findings.calendar).is_dated:
            labels["as_of"] = date_text(calendar.as_of, calendar.unit)
            labels |= {"as_of_given": "yes"} if calendar.is_chosen else {}
        units = findings.about.get("units", {})
        return {
            **vars(found.tables),
            "calendar": calendar.table(found.tables.reliability["asset"].unique()),
            "log_evidence": found.log_evidence,
            "warnings": (*self.notes, *self.storage.warnings, *found.warnings),
            "model": self.settings,
            "grid": found.grid,
            "labels": labels | {f"{ours}_as": theirs for ours, theirs in units.items()},
            "seed": call.seed,
            "version": wearline.__version__,
            "errors": found.errors,
            "inspections": dict(findings.about),
            "assumptions": self.assumptions,
        }


def _rebuilt(rebuild: Rebuild, options: Mapping[str, Any], changes: Mapping[str, Any]) -> Study:
    """Unlike a closure, this can be pickled."""
    return rebuild(changes).with_options(**options)
