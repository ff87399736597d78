"""What the files of all models share: tables that refuse unknown keys, parameters, and time."""

import datetime
from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, Protocol

import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, PlainValidator, model_validator

from wearline.decision.inspection.options import Planning, Target
from wearline.errors import InputError, unknown
from wearline.inference.particles.options import Method, Particles
from wearline.modeling.deterioration import Deterioration
from wearline.modeling.further import FurtherTables
from wearline.modeling.options import record_of
from wearline.modeling.simulation import Simulation
from wearline.modeling.stock import RatedStock
from wearline.modeling.system import MOST_COMPONENTS
from wearline.models.records import Column, Conventions, commissioning
from wearline.probability.closed_forms import ClosedForm
from wearline.probability.distributions import Distribution, Parameter, as_parameter, finite_number
from wearline.probability.families import named

FORMAT = 1
#: A positive quantity's distribution may have this much at or below 0, which is cut off.
_MOST_CUT = 0.01


class Files(Protocol):
    """A model's way to the tables that its file names, and to its cache."""

    def table(self, name: str, kind: str, columns: Mapping[str, Column]) -> pd.DataFrame: ...
    def cached(
        self, place: str | bool, inputs: Mapping[str, Any], compute: Callable[[], dict[str, Any]]
    ) -> dict[str, Any]: ...


class Table(BaseModel):
    """A table of a model file."""

    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            raise InputError(f"{given!r} must be a table of {', '.join(cls.model_fields)}")
        for key in given:
            if key not in cls.model_fields:
                raise InputError(unknown("key", key, cls.model_fields))
        return dict(given)


def read_parameter(given: object) -> Parameter:
    if not isinstance(given, Mapping):
        return as_parameter(given, "the value")
    values = dict(given)
    name = values.pop("distribution", None)
    if not isinstance(name, str):
        stray = [key for key in values if key.lower().startswith("dist")]
        raise InputError(
            unknown("key", stray[0], ["distribution"])
            if stray
            else 'the table needs a key such as distribution = "normal"'
        )
    return named(name, values)


def _positive_parameter(given: object) -> Parameter:
    parameter = read_parameter(given)
    if not isinstance(parameter, Distribution):
        return _positive(parameter)
    cut = Distribution(parameter.source, floor=0)
    if cut.cut > _MOST_CUT:
        raise InputError(
            f"the value must be above 0, but this distribution is not with probability "
            f"{cut.cut:.2g}; use a positive one, such as lognormal"
        )
    return cut if cut.cut > 0 else parameter


def _not_negative_parameter(given: object) -> Parameter:
    parameter = read_parameter(given)
    return (
        _positive_parameter(parameter)
        if isinstance(parameter, Distribution)
        else _not_negative(parameter)
    )


def _number(given: object) -> float:
    return finite_number(given, "the value")


def _positive(given: object) -> float:
    if _number(given) <= 0:
        raise InputError(f"the value is {given}, but must be above 0")
    return _number(given)


def _not_negative(given: object) -> float:
    if _number(given) < 0:
        raise InputError(f"the value is {given}, but must not be negative")
    return _number(given)


def _share(given: object) -> float:
    if not 0 <= _number(given) < 1:
        raise InputError(f"the value is {given}, but must be from 0 to below 1")
    return _number(given)


def _particles(given: object) -> Particles:
    return record_of(Particles, given if isinstance(given, Mapping) else {"count": given})


def read_names(given: object, kind: str, most: int) -> tuple[str, ...]:
    """Read a list of names, or a count that stands for 1, 2, and so on."""
    if type(given) is int and 1 <= given <= most:
        return tuple(str(index + 1) for index in range(given))
    if not isinstance(given, list) or not all(type(name) in (str, int) for name in given):
        raise InputError(f"{given!r} must be a count from 1 to {most}, or a list of names")
    if len(set(map(str, given))) < len(given):
        raise InputError(f"a {kind} is named twice")
    return tuple(map(str, given))


def _components(given: object) -> tuple[str, ...]:
    return read_names(given, "component", MOST_COMPONENTS)


Number = Annotated[float, PlainValidator(_number)]
Positive = Annotated[float, PlainValidator(_positive)]
NotNegative = Annotated[float, PlainValidator(_not_negative)]
AnyParameter = Annotated[Parameter, PlainValidator(read_parameter)]
Share = Annotated[float, PlainValidator(_share)]
NotNegativeParameter = Annotated[Parameter, PlainValidator(_not_negative_parameter)]
PositiveParameter = Annotated[Parameter, PlainValidator(_positive_parameter)]


#: The names that other packages' models use.
FileTable, FileParameter = Table, AnyParameter


class Time(Table):
    """`start` is the date of time 0, for findings that are given by date."""

    end: Positive
    step: Positive = 1.0
    unit: str = "year"
    start: Annotated[datetime.date, PlainValidator(commissioning)] | None = None


class GrowthNoise(Table):
    """The growth in `over` units of time has this `cov`."""

    cov: NotNegative
    over: Positive

    def mean_rate(self, dt: float) -> ClosedForm:
        """The mean factor on the rate over `dt`. Sums of these are gamma, whatever the step."""
        shape = dt / (self.over * self.cov**2)
        return ClosedForm("gamma", (shape,), scale=1 / shape)


class Targets(Table):
    """The table ``[plan]`` of a model that plans no inspections. A report says when it is lost."""

    target: Annotated[Target, PlainValidator(partial(record_of, Target))] | None = None


class FitResult(Table):
    """What a fit leaves in the file that it writes, for the reader."""

    log_evidence: float
    standard_errors: dict[str, float]
    warnings: tuple[str, ...] = ()


class FitSettings(Table):
    """`free` holds the dotted keys of the numbers to fit."""

    free: tuple[str, ...]
    result: FitResult | None = None


class FailedSet(Table):
    """The probability of collapse once all of these components have failed."""

    failed: tuple[str | int, ...]
    probability: Number


class SystemSettings(Table):
    """The table ``[system]``. `parameters` replaces some of the model's, by component."""

    type: Literal["daniels", "series", "parallel", "k-out-of-n", "by-count", "by-set"]
    components: Annotated[tuple[str, ...], PlainValidator(_components)]
    correlation: dict[str, Number] = Field(default_factory=dict)
    loadings: dict[str, tuple[Number, ...]] = Field(default_factory=dict)
    parameters: dict[str, dict[str, Any]] = Field(default_factory=dict)
    load: AnyParameter | None = None
    capacity: AnyParameter | None = None
    k: int | None = Field(default=None, strict=True)
    collapse: tuple[Number, ...] | None = None
    sets: tuple[FailedSet, ...] | None = None
    grid: dict[str, Any] = Field(default_factory=dict)
    states: int | None = Field(default=None, strict=True)


class ModelFile(Table):
    """The keys that every model file has. A model adds its own as fields, and gives `build`."""

    format: Literal[1] = 1
    model: str
    title: str = ""
    time: Time
    fit: FitSettings | None = None
    plan: Targets = Targets()
    records: Annotated[Conventions, PlainValidator(partial(record_of, Conventions))] = Conventions()
    #: What a report lists, beside the inputs.
    assumptions: ClassVar[tuple[str, ...]] = ()
    #: The units of the keys that an asset may have its own value of; ``time`` is the model's.
    key_units: ClassVar[Mapping[str, str]] = {}
    #: The dotted keys that name a file or folder, relative to the model file.
    path_keys: ClassVar[tuple[str, ...]] = ()
    #: Whether its findings may come as the listings of in-line inspections.
    reads_listings: ClassVar[bool] = False

    def build(self, files: Files) -> Deterioration | Simulation | RatedStock:
        """State the model as a user would in Python."""
        raise NotImplementedError

    def units_of_keys(self) -> Mapping[str, str]:
        return self.key_units

    def terms(self, files: Files) -> dict[str, Any]:
        """Return what it adds to the `Vocabulary` that follows from its observations."""
        return {}

    def labels(self) -> dict[str, str]:
        """Return what it adds to the labels of its results."""
        return {}

    def further_tables(self) -> FurtherTables:
        """Return the tables that it adds to its results, by name: see `modeling.further`."""
        return {}

    def adapted(self, unit: str, typical: Mapping[str, float]) -> dict[str, Any] | None:
        """For ``init``: return the changes that put an example in the owner's `unit` of length.

        `typical` has, by key and in mm, the usual value of each column that sets a parameter. A
        model that has only one unit returns None.
        """
        return None

    def aliases(self) -> dict[str, str]:
        """Return the variable that a key stands for, where `build` calls it something else."""
        return {}

    def with_estimates(self, values: Mapping[str, float]) -> Mapping[str, Any]:
        """Return the changes, by dotted key, that put a fit's values into the file."""
        return values

    def warnings(self) -> list[str]:
        return list(_cut_warnings(self, ""))


class DeteriorationFile(ModelFile):
    """A model of one deteriorating state, which `build` states as a user would."""

    method: Method = "exact"
    particles: Annotated[Particles, PlainValidator(_particles)] = Particles()
    grid: dict[str, Any] = Field(default_factory=dict)
    system: SystemSettings | None = None
    plan: Annotated[Planning, PlainValidator(Planning.of)] = Planning()  # type: ignore[assignment]

    def build(self, files: Files) -> Deterioration:
        raise NotImplementedError


def _cut_warnings(table: Table, prefix: str) -> Any:
    for key, value in table:
        if isinstance(value, Table):
            yield from _cut_warnings(value, f"{prefix}{key}.")
        elif isinstance(value, Distribution) and value.cut > 1e-6:
            yield (
                f"{prefix}{key} must be above 0, so the {value.cut:.2g} of its distribution that "
                f"is not was cut off"
            )
