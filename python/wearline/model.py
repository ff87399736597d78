"""Models as users hold them: from a file or from Python, with `assess` and `fit`."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

import wearline
from wearline.errors import InputError, WearlineWarning, unknown
from wearline.inference.assessment import Progress
from wearline.inference.chain import thread_count
from wearline.inference.definition import Definition
from wearline.inference.deterioration import Deterioration
from wearline.inference.findings import Findings
from wearline.inference.marginal_likelihood import Estimate, estimate
from wearline.inference.methods import assess_by_method
from wearline.inference.particles.options import Method, Particles, checked_seed, chosen
from wearline.inference.systems.definition import SystemDefinition
from wearline.io import settings as settings_io
from wearline.io.files import PathLike, read_text, write_text
from wearline.io.inspections import Inspections, read_inspections
from wearline.models import registry
from wearline.models.schema import FORMAT
from wearline.models.system import build_system
from wearline.result import Result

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


@dataclass(frozen=True, kw_only=True, eq=False)
class DeteriorationModel(Deterioration):
    """A model of your own."""

    __doc__ = Deterioration.__doc__

    def __post_init__(self) -> None:
        Definition(self)

    def assess(
        self,
        inspections: Inspections | None = None,
        *,
        method: Method = "exact",
        particles: Particles | int | None = None,
        seed: int = 0,
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> Result:
        """Update the model with findings; see `Model.assess`."""
        findings, sampler = read_inspections(inspections), chosen(method, particles)
        return assess_definition(
            Definition(self), findings, describe(self), (), sampler, seed, threads, progress
        )


class Model:
    """A built-in model.

    Parameters
    ----------
    settings
        What a model file holds, as nested dictionaries. A parameter may also be a
        ``scipy.stats`` distribution.
    """

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._settings: dict[str, Any] = {"format": FORMAT, **settings_io.plain(settings)}
        self._file = registry.validate(self._settings)
        self._definition = Definition(self._file.build())
        self._notes = self._file.warnings()
        self._system: SystemDefinition | None = None
        if self._file.system is not None:
            self._system, notes = build_system(self._settings, self._file, self._file.system)
            self._notes += notes
        self._text = ""

    def __repr__(self) -> str:
        return f"<Model {self._file.model}: {self._file.title or 'untitled'}>"

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of the settings."""
        return dict(settings_io.plain(self._settings))

    def with_settings(self, changes: Mapping[str, Any]) -> "Model":
        """Return a model with new values at dotted keys, such as ``time.end``; None removes one."""
        model = Model(settings_io.changed(self._settings, changes))
        model._text = self._text
        return model

    def save(self, path: PathLike) -> None:
        """Write a model file, with the comments of the file that the model came from."""
        write_text(path, settings_io.to_toml(self._settings, self._text))

    def assess(
        self,
        inspections: Inspections | None = None,
        *,
        method: Method | None = None,
        particles: Particles | int | None = None,
        seed: int = 0,
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> Result:
        """Update the model with findings, and forecast.

        Parameters
        ----------
        inspections
            A CSV file or a DataFrame with a row for each finding. None gives the prior alone.
        method, particles
            ``exact``, or ``particles`` with their count or `Particles`. By default the model's own.
        seed
            For particles; the exact method draws no random numbers.
        threads
            By default, the usable cores. The result does not depend on it.
        progress
            Called with the number of components done, and their total.
        """
        definition, findings = self._system or self._definition, self._read(inspections)
        method = self._file.method if method is None else method
        if method == "particles" and particles is None:
            particles = self._file.particles
        sampler = chosen(method, particles)
        return assess_definition(
            definition, findings, self.settings, self._notes, sampler, seed, threads, progress
        )

    def fit(
        self,
        inspections: Inspections,
        *,
        free: Sequence[str] | None = None,
        threads: int | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> Fit["Model"]:
        """Find the values under which the findings of all assets are likeliest.

        Parameters
        ----------
        free
            The dotted keys of the numbers to fit; by default those in ``fit.free``. Their present
            values are the start.
        progress
            Called with the log evidence of each trial.
        """
        if self._system is not None:
            raise InputError("a model with [system] cannot be fitted; fit one without it")
        if free is None and self._file.fit is None:
            raise InputError('nothing is free to fit; add [fit] with free = ["KEY", ...]')
        keys = list(self._file.fit.free if free is None and self._file.fit else free or ())
        start = {key: self._free_value(key, keys) for key in keys}
        found = estimate(
            lambda values: self.with_settings(values)._definition,
            start,
            self._read(inspections),
            thread_count(threads),
            progress,
        )
        errors = dict(zip(keys, np.sqrt(np.diag(found.covariance)), strict=True))
        record = {"log_evidence": found.log_evidence, "standard_errors": errors}
        record["warnings"] = found.warnings or None
        changes = {**found.values, "fit": {"free": keys, "result": record}}
        return _fit(self.with_settings(changes), found)

    def _read(self, inspections: Inspections | None) -> Findings:
        return read_inspections(inspections, self._file.time.start, self._file.time.unit)

    def _free_value(self, key: str, keys: list[str]) -> float:
        known = settings_io.keys_of_numbers(self._settings)
        known = [
            own
            for own in known
            if not own.startswith(("format", "time.", "grid.", "fit.", "particles"))
        ]
        names = [own.removeprefix("parameters.") for own in keys]
        name = key.removeprefix("parameters.")
        if name not in known:
            raise InputError(f"fit.free: {unknown('number in the model', key, known)}")
        if names.count(name) > 1:
            raise InputError(f"fit.free names {key} twice")
        return float(settings_io.lookup(self._settings, key))


def load(path: PathLike, changes: Mapping[str, Any] | None = None) -> Model:
    """Read a model file, with `changes` at dotted keys as in `Model.with_settings`."""
    text = read_text(path)
    settings = settings_io.parse(text, str(path))
    try:
        model = Model(settings_io.changed(settings, changes or {}))
    except InputError as error:
        raise InputError("\n".join(f"{path}: {line}" for line in str(error).split("\n"))) from None
    model._text = text
    return model


def example(name: str) -> tuple[Model, pd.DataFrame]:
    """Return a built-in example's model and its illustrative inspections."""
    model_file, inspections = registry.example_files(name)
    table = pd.read_csv(inspections, dtype={"asset": str, "value": str})
    return load(model_file), table


def fit(
    build: Callable[..., DeteriorationModel],
    inspections: Inspections,
    start: Mapping[str, float],
    *,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Fit[DeteriorationModel]:
    """Fit a model of your own, by maximum marginal likelihood over all assets.

    Parameters
    ----------
    build
        Makes the model from the values in `start`, given by name.
    start
        The values to fit, and where their search starts.
    """
    found = estimate(
        lambda values: Definition(build(**values)),
        start,
        read_inspections(inspections),
        thread_count(threads),
        progress,
    )
    return _fit(build(**found.values), found)


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, WearlineWarning, stacklevel=4)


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


def _fit(model: ModelType, found: Estimate) -> Fit[ModelType]:
    _warn(found.warnings)
    names = pd.Index(list(found.values), name="parameter")
    errors = np.sqrt(np.diag(found.covariance))
    estimates = {"estimate": list(found.values.values()), "standard_error": errors}
    covariance = pd.DataFrame(found.covariance, names, names)
    return Fit(
        model, pd.DataFrame(estimates, names), covariance, found.log_evidence, found.warnings
    )


def assess_definition(
    definition: Definition | SystemDefinition,
    findings: Findings,
    settings: Mapping[str, Any],
    notes: Iterable[str],
    particles: Particles | None,
    seed: int,
    threads: int | None,
    progress: Progress | None,
) -> Result:
    seed = checked_seed(seed)
    found = assess_by_method(definition, findings, particles, seed, thread_count(threads), progress)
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
    messages = (*notes, *found.warnings)
    _warn(messages)
    return Result(
        **vars(found.tables),
        log_evidence=found.log_evidence,
        warnings=messages,
        model=settings,
        grid=found.grid,
        labels=labels,
        seed=seed,
        version=wearline.__version__,
        errors=found.errors,
    )
