"""The wall of a pipe, vessel or tank at one gauging point, which thins until it is too thin.

The rate is steady, is drawn anew at random times, or scatters as a gamma process. The required
thickness is given, or is that of a cylinder under internal pressure. Beside the forecast, results
have the inspection codes' rates and dates, and a line for each circuit.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from wearline.decision import corrosion_rates
from wearline.decision.inspection.options import Planning
from wearline.errors import InputError
from wearline.modeling.deterioration import Deterioration
from wearline.modeling.further import FurtherTables, RollUp, Units, UnitTable
from wearline.modeling.observations import Action
from wearline.modeling.system import SYSTEM
from wearline.modeling.timeline import days_per_unit
from wearline.modeling.vocabulary import LOSS
from wearline.models import gauging
from wearline.models.schema import (
    DeteriorationFile,
    Files,
    GrowthNoise,
    NotNegativeParameter,
    Number,
    Positive,
    PositiveParameter,
    Table,
)
from wearline.probability.arrays import Floats
from wearline.probability.distributions import (
    Distribution,
    Parameter,
    finite_number,
    moments,
    value_at,
)
from wearline.probability.families import scaled

#: In mm.
_LENGTHS = {"mm": 1.0, "in": 25.4, "mil": 0.0254, "µm": 1e-3}
#: The defaults in years: how long a rate holds, and the cap of API 510 and of API 570 class 2.
_RATE_LASTS = _LONGEST_INTERVAL = 10.0
_DESIGN = ("pressure", "diameter", "allowable_stress")
_OF_PRESSURE = (*_DESIGN, "joint_efficiency", "y_coefficient")
_REPLACEMENTS = ("replacement", "renewal", "repair")
#: In mm. A wall that seems thinner is probably in inches.
_THINNEST = 1.0
#: In mm. Wrong readings do not follow a point's own thickness, so that all points share one model.
_WRONG = 10.0


def _span(given: object, name: str = "the value") -> float:
    if given in (math.inf, "inf"):
        return math.inf
    if (span := finite_number(given, name)) <= 0:
        raise InputError(f"{name} is {span:g}, but must be above 0, or inf")
    return span


class Measures(Table):
    """The table ``[units]``: those of the file's numbers. Results are in `length`."""

    length: Literal["mm", "in", "mil"] = "mm"
    rate: Literal["mm/year", "in/year", "mil/year", "mpy", "µm/year"] | None = None
    stress: Literal["MPa", "bar", "psi", "ksi"] = "MPa"


class Parameters(Table):
    """The table ``[parameters]``. `thickness` is as built, and `diameter` the outside one."""

    thickness: PositiveParameter
    rate: NotNegativeParameter | None = None
    required_thickness: PositiveParameter | None = None
    pressure: PositiveParameter | None = None
    diameter: PositiveParameter | None = None
    allowable_stress: PositiveParameter | None = None
    joint_efficiency: PositiveParameter = 1.0
    y_coefficient: Number = 0.4

    @model_validator(mode="after")
    def _check(self) -> Self:
        missing = [name for name in _DESIGN if getattr(self, name) is None]
        if missing and self.model_fields_set & {*_DESIGN, "joint_efficiency", "y_coefficient"}:
            raise InputError(
                f"the thickness that a pressure requires needs {' and '.join(missing)}"
            )
        if missing and self.required_thickness is None:
            raise InputError("give required_thickness, or pressure, diameter and allowable_stress")
        if value_at(self.joint_efficiency, 0) > 1:
            raise InputError("joint_efficiency must be at most 1, and not in %")
        if not 0 <= self.y_coefficient <= 1:
            raise InputError(f"y_coefficient is {self.y_coefficient:g}, but must be from 0 to 1")
        return self


class GammaProcess(Table):
    """The loss in one unit of time is gamma, with this `shape` and `scale`."""

    shape: Positive
    scale: Positive


class Corrosion(Table):
    """The table ``[corrosion]``. Each key is a way for the rate to change."""

    rate_lasts: Annotated[float, PlainValidator(_span)] | None = None
    noise: GrowthNoise | None = None
    gamma: GammaProcess | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(given := [key for key, value in self if value not in (None, math.inf)]) > 1:
            raise InputError(f"give only one of {' and '.join(given)}")
        return self


class Inspection(gauging.Gauging):
    """`repeats` says which of one survey's readings the codes' figures take."""

    repeats: Literal["mean", "least"] = "mean"


@dataclass(frozen=True, kw_only=True)
class WallPlanning(Planning):
    """The table ``[plan]``, with the code's cap on the time between two surveys."""

    longest_interval: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.longest_interval is not None:
            vars(self)["longest_interval"] = _span(self.longest_interval, "longest_interval")


class Wall(DeteriorationFile):
    """One gauging point. Its findings are readings and replacements."""

    units: Measures = Measures()
    parameters: Parameters
    corrosion: Corrosion = Corrosion()
    inspection: Inspection = Inspection()
    plan: Annotated[WallPlanning, PlainValidator(WallPlanning.of)] = WallPlanning()
    assumptions: ClassVar[tuple[str, ...]] = (
        "Each point stands for the wall around it, which thins evenly; pits and cracks are not "
        "covered.",
        "Points corrode independently of each other, unless the model has a system.",
        "Readings err independently of each other, apart from any bias that the model has.",
        "A replacement brings a new wall to the same service, and so keeps the rate.",
        "The codes' rates and dates take the readings as they are. They do not show compliance.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.corrosion.gamma is not None and self.parameters.rate is not None:
            raise InputError(
                "corrosion.gamma sets the rate, so leave out parameters.rate; or keep that, and "
                "give corrosion.noise in place of gamma"
            )
        if self.corrosion.gamma is None and self.parameters.rate is None:
            raise InputError("the key parameters.rate is missing")
        self._longest_interval()
        return self

    def _longest_interval(self) -> float:
        given = self.plan.longest_interval
        return given or self._in_time_unit(
            _LONGEST_INTERVAL, "the default of plan.longest_interval"
        )

    def _in_time_unit(self, years: float, key: str) -> float:
        return years * 365.25 / days_per_unit(self.time.unit, f"{key} needs")

    def _rate(self) -> Parameter:
        """In the unit of length, per unit of time."""
        if (gamma := self.corrosion.gamma) is not None:
            return gamma.shape * gamma.scale
        assert self.parameters.rate is not None
        if self.units.rate is None:
            return self.parameters.rate
        length = "mil" if self.units.rate == "mpy" else self.units.rate.removesuffix("/year")
        factor = _LENGTHS[length] / _LENGTHS[self.units.length]
        return scaled(self.parameters.rate, factor / self._in_time_unit(1, "units.rate"))

    def build(self, files: Files) -> Deterioration:
        built, process = self.parameters.thickness, self._process()
        fixed, derived = self._required()
        fixed |= process.pop("fixed")
        gauge = self.inspection.gauge(
            "thickness", _WRONG / _LENGTHS[self.units.length], fixed, derived
        )
        return Deterioration(
            state="thickness",
            initial=built,
            **process,
            fixed=fixed,
            derived=derived,
            margin=_margin,
            reported={},
            observations={
                "thickness": gauge,
                **dict.fromkeys(_REPLACEMENTS[:2], Action(repairs=True)),
            },
            end=self.time.end,
            step=self.time.step,
            grid=self.grid,
            bounds=(0, value_at(built, 6)),
            state_unit=self.units.length,
            failure="the wall is at or under its required thickness",
        )

    def _process(self) -> dict[str, Any]:
        given, rate = self.corrosion, {"rate": self._rate()}
        noise = given.noise
        if given.gamma is not None:
            noise = GrowthNoise(cov=given.gamma.shape**-0.5, over=1)
        if noise is not None and noise.cov:
            return {"growth": _thin_unevenly, "fixed": rate, "variant": {"noise": noise.mean_rate}}
        if noise or given.rate_lasts == math.inf or not isinstance(rate["rate"], Distribution):
            return {"growth": _thin, "fixed": rate}
        lasts = given.rate_lasts or self._in_time_unit(_RATE_LASTS, "the default of rate_lasts")
        return {"growth": _thin, "fixed": {}, "variant": rate, "lasts": {"rate": lasts}}

    def _required(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the parameters and the derived quantities that give the required thickness."""
        given = self.parameters
        if given.pressure is None:
            return {"required_thickness": given.required_thickness}, {}
        fixed = {name: getattr(given, name) for name in _OF_PRESSURE}
        if given.required_thickness is None:
            return fixed, {"required_thickness": pressure_thickness}
        fixed["least_thickness"] = given.required_thickness
        derived = {"pressure_thickness": pressure_thickness, "required_thickness": _greater}
        return fixed, derived

    def aliases(self) -> dict[str, str]:
        return {} if self.parameters.pressure is None else {"required_thickness": "least_thickness"}

    def warnings(self) -> list[str]:
        given, found = self.corrosion, super().warnings()
        is_steady = given.rate_lasts == math.inf or given.noise or given.gamma
        if not (is_steady or isinstance(self.parameters.rate, Distribution)):
            found.append(
                "parameters.rate is a number, so it never changes and no reading can correct it; "
                "give it a distribution, or set corrosion.rate_lasts = inf if it is certain"
            )
        return found

    def units_of_keys(self) -> Mapping[str, str]:
        lengths = "thickness", "required_thickness", "diameter", "corrosion.gamma.scale"
        gauges = "inspection.thickness_sd", "inspection.thickness_bias"
        return {
            **dict.fromkeys((*lengths, *gauges), self.units.length),
            **dict.fromkeys(("pressure", "allowable_stress"), self.units.stress),
            **dict.fromkeys(("corrosion.rate_lasts", "plan.longest_interval"), "time"),
            "rate": self.units.rate or self._rate_unit,
        }

    @property
    def _rate_unit(self) -> str:
        return f"{self.units.length}/{self.time.unit}"

    def terms(self, files: Files) -> dict[str, Any]:
        return {
            "units": dict.fromkeys(("thickness", "wastage"), self.units.length),
            "usual": "thickness",
            "synonyms": dict.fromkeys(LOSS[1:], "wastage"),
            "actions": {name: (name, "yes") for name in _REPLACEMENTS}
            | dict.fromkeys(("replaced", "renewed"), ("replacement", "yes")),
            "of_wall": ("thickness", "wastage"),
            "losses": {"wastage": "thickness"},
            "as_built": partial(gauging.as_built, self.parameters.thickness, self.system),
            "groups": ("circuit",),
        }

    def adapted(self, unit: str, typical: Mapping[str, float]) -> dict[str, Any] | None:
        if unit not in ("in", "mil", "mm") or self.units.length != "mm":
            return None
        given = {
            "thickness.mean": moments(self.parameters.thickness)[0],
            "required_thickness": moments(self.parameters.required_thickness or 0.0)[0],
            "inspection.thickness_sd": self.inspection.thickness_sd or 0.0,
        }
        changes: dict[str, Any] = {
            key: float(f"{size / _LENGTHS[unit]:.2g}") for key, size in given.items()
        }
        if unit != "mm":
            mils = float(f"{moments(self._rate())[0] / _LENGTHS['mil']:.1g}")
            changes |= {"units": {"length": unit, "rate": "mpy"}, "rate.mean": mils}
        return changes | {
            key: float(f"{size / _LENGTHS[unit]:.4g}") for key, size in typical.items()
        }

    def further_tables(self) -> FurtherTables:
        length, rate, time = self.units.length, self._rate_unit, self.time.unit
        units = {
            **dict.fromkeys(("thickness", "required_thickness"), length),
            **dict.fromkeys(("long_term_rate", "short_term_rate", "rate"), rate),
            **dict.fromkeys(
                ("remaining_life", "least_remaining_life", "life_left_p05"),
                f"{time.removesuffix('s')}s",
            ),
        }
        shown = {"thickness": "Last gauged", "required_thickness": "Required"}
        return {
            "circuits": RollUp(
                make=corrosion_rates.circuits,
                times=["act_by"],
                title="Circuits",
                note="Each line has the figures of its governing point, which is its most urgent.",
                shown={
                    "circuit": "Circuit",
                    "points": "Points",
                    "points_due": "Due now",
                    "points_refused": "Refused",
                    "asset": "Governing point",
                    **shown,
                    "act_by": "Act by",
                    "governs": "Set by",
                },
                units=units,
                on_terminal=True,
                joins_components=True,
            ),
            "rates": UnitTable(
                make=self._rates,
                rules={"half-life rule": "due_by_half_life", "longest interval": "due_by_interval"},
                limit="required_thickness",
                times=["time", "due"],
                title="Corrosion rates",
                note="The codes' remaining life counts from the last gauging, at the greater of "
                "their two rates. The model's rate and life rest on all readings and their errors.",
                shown={
                    "asset": "Point",
                    **shown,
                    "long_term_rate": "Long-term rate",
                    "short_term_rate": "Short-term rate",
                    "remaining_life": "Remaining life",
                    "due": "Due by",
                    "rate": "Model's rate",
                    "life_left_p05": "Model's 5% life",
                },
                units=units,
            ),
        }

    def _rates(self, units: Units) -> dict[str, Floats]:
        findings, count = units.findings, len(units)
        since = corrosion_rates.last_done(findings, count, _REPLACEMENTS)
        readings = findings[findings["quantity"] == "thickness"]
        found = corrosion_rates.surveys(readings, since, self.time.unit, self.inspection.repeats)
        built = corrosion_rates.Survey(since.clip(0), units.mean("thickness"), np.zeros(count))
        required = units.mean("required_thickness")
        if self.parameters.pressure is not None:
            design = (
                np.nan_to_num(units.mean(name), nan=value_at(getattr(self.parameters, name), 0))
                for name in _OF_PRESSURE
            )
            required = np.fmax(required, pressure_thickness(*design))
        own = units.mean("plan.longest_interval")
        interval = np.where(np.isnan(own), self._longest_interval(), own)
        figures = corrosion_rates.code_figures(found, built, required, interval)
        units.warn(
            "The required thickness is not below the thickness as built; check both, and the units",
            required >= built.thickness,
        )
        units.warn(
            'These walls are under 1 mm thick; if they are in inches, set units.length = "in"',
            (built.thickness < _THINNEST) & (self.units.length == "mm"),
        )
        is_open = units.ranking["act_by"].isna().to_numpy() & (self.plan.target is not None)
        units.warn(
            "The horizon ends before the codes' next inspection is due, so these points have no "
            "date to act; raise time.end",
            is_open & (figures["due"] > units.times[-1]),
        )
        rate = self._rate()
        certain = np.nan if isinstance(rate, Distribution) else rate
        figures = {
            **figures,
            "rate": np.nan_to_num(units.posterior("rate"), nan=certain),
            **{f"rate_{name}": units.posterior("rate", name) for name in ("p05", "p95")},
            **{
                f"life_left_{name}": (
                    units.ranking[f"life_{name}"].to_numpy() - figures["time"]
                ).clip(0)
                for name in ("p05", "p50")
            },
        }
        is_whole = (units.ranking["component"] == SYSTEM).to_numpy() & (self.system is not None)
        return {name: np.where(is_whole, np.nan, column) for name, column in figures.items()}


def pressure_thickness(
    pressure: Floats,
    diameter: Floats,
    allowable_stress: Floats,
    joint_efficiency: Floats,
    y_coefficient: Floats,
) -> Floats:
    """Return the wall that a cylinder of that outside diameter needs."""
    return (
        pressure * diameter / (2 * (allowable_stress * joint_efficiency + y_coefficient * pressure))
    )


def _greater(pressure_thickness: Floats, least_thickness: Floats) -> Floats:
    return np.maximum(pressure_thickness, least_thickness)


def _thin(thickness: Floats, rate: Floats, dt: float) -> Floats:
    return np.maximum(thickness - rate * dt, 0)


def _thin_unevenly(thickness: Floats, rate: Floats, noise: Floats, dt: float) -> Floats:
    return np.maximum(thickness - rate * noise * dt, 0)


def _margin(thickness: Floats, required_thickness: Floats) -> Floats:
    return thickness - required_thickness
