"""Turns what inference found into the records that users get."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

import wearline
from wearline.decision.inspection.options import Planning
from wearline.decision.inspection.planner import Planner
from wearline.decision.inspection.tables import check_targets, plan_fields
from wearline.errors import WearlineWarning
from wearline.inference.assessment import Assessment, Progress
from wearline.inference.chain import thread_count
from wearline.inference.definition import Definition
from wearline.inference.deterioration import Deterioration
from wearline.inference.findings import Findings
from wearline.inference.marginal_likelihood import Estimate
from wearline.inference.methods import assess_by_method
from wearline.inference.particles.options import Particles, checked_seed
from wearline.inference.systems.definition import SystemDefinition
from wearline.io import settings as settings_io
from wearline.result import InspectionPlan, Result

ModelType = TypeVar("ModelType")


@dataclass(frozen=True, eq=False)
class Fit(Generic[ModelType]):
    """What a fit returns.

    Attributes
    ----------
    model
        The model with the fitted values.
    estimates
        The ``estimate`` and ``standard_error`` of each free value; the error is infinite if the
        findings do not bound it.
    covariance
        Of the estimates, from the observed information.
    """

    model: ModelType
    estimates: pd.DataFrame
    covariance: pd.DataFrame
    log_evidence: float
    warnings: tuple[str, ...]


def _warn(messages: Iterable[str], depth: int = 0) -> None:
    for message in messages:
        warnings.warn(message, WearlineWarning, stacklevel=4 + depth)


def describe(settings: Deterioration | Mapping[str, Any]) -> Any:
    """Return settings as a result stores them."""
    if isinstance(settings, Deterioration):
        settings = {own.name: getattr(settings, own.name) for own in fields(settings)}
        settings = {key: own for key, own in settings.items() if not _is_blank(own)}
    return _named(settings_io.plain(settings))


def _is_blank(value: Any) -> bool:
    return isinstance(value, str | tuple | Mapping) and not value


def _named(value: Any) -> Any:
    """Replace functions and objects by their names, so that a result can be stored."""
    if isinstance(value, Mapping):
        return {key: _named(item) for key, item in value.items()}
    if isinstance(value, str | int | float | list):
        return value
    return getattr(value, "__name__", type(value).__name__)


def fit_of(model: ModelType, found: Estimate) -> Fit[ModelType]:
    _warn(found.warnings)
    names = pd.Index(list(found.values), name="parameter")
    errors = np.sqrt(np.diag(found.covariance))
    estimates = {"estimate": list(found.values.values()), "standard_error": errors}
    covariance = pd.DataFrame(found.covariance, names, names)
    return Fit(
        model, pd.DataFrame(estimates, names), covariance, found.log_evidence, found.warnings
    )


@dataclass(frozen=True, eq=False)
class Study:
    """A deterioration model or a system of them, with its `settings` and the `notes` on them."""

    definition: Definition | SystemDefinition
    settings: Mapping[str, Any]
    notes: Sequence[str] = ()
    particles: Particles | None = None

    def assess(
        self, findings: Findings, seed: int, threads: int | None, progress: Progress | None
    ) -> Result:
        seed, count = checked_seed(seed), thread_count(threads)
        found = assess_by_method(self.definition, findings, self.particles, seed, count, progress)
        return Result(**fields_of(found, *_described(self), self.notes, seed, depth=1))

    def plan(
        self,
        findings: Findings,
        planning: Planning,
        seed: int,
        threads: int | None,
        progress: Progress | None,
    ) -> InspectionPlan:
        seed, count = checked_seed(seed), thread_count(threads)
        planner = Planner(self.definition, planning)
        findings = planner.so_far(findings)
        found = assess_by_method(self.definition, findings, self.particles, seed, count, None)
        planned = planner.plan(findings, seed, count, progress)
        check_targets(planned, planner.doubts)
        found = replace(found, warnings=(*planner.doubts.messages(), *found.warnings))
        settings, labels = _described(self)
        if (target := planning.target) is not None:
            labels |= {"target": str(target), "target_pf": repr(target.probability)}
        own = fields_of(
            found,
            {"plan": describe(asdict(planning)), **settings},
            labels,
            self.notes,
            seed,
            depth=1,
        )
        return InspectionPlan(**own, **plan_fields(planned))


def _described(study: Study) -> tuple[Mapping[str, Any], dict[str, str]]:
    """Return the settings and labels that a result holds."""
    definition, settings, particles = study.definition, study.settings, study.particles
    first = definition.first if isinstance(definition, SystemDefinition) else definition
    labels = {
        own: getattr(first.model, own) for own in ("title", "state", "state_unit", "time_unit")
    }
    labels |= {
        f"{name}_unit": unit
        for name, unit in first.reported.items()
        if f"{name}_unit" not in labels
    }
    if first.model.failure:
        labels["failure"] = first.model.failure
    if isinstance(definition, SystemDefinition):
        labels["system"] = definition.collapse.description
    if particles is not None:
        labels["particles"] = str(particles.count)
        settings = {**settings, "method": "particles", "particles": asdict(particles)}
    elif "method" in settings:
        settings = {**settings, "method": "exact"}
    return settings, labels


def fields_of(
    found: Assessment,
    settings: Mapping[str, Any],
    labels: Mapping[str, str],
    notes: Iterable[str],
    seed: int,
    depth: int = 0,
) -> dict[str, Any]:
    """Return those of a `Result`, and warn. `depth` counts the calls since the public one."""
    messages = (*notes, *found.warnings)
    _warn(messages, depth)
    return {
        **vars(found.tables),
        "log_evidence": found.log_evidence,
        "warnings": messages,
        "model": settings,
        "grid": found.grid,
        "labels": labels,
        "seed": seed,
        "version": wearline.__version__,
        "errors": found.errors,
    }
