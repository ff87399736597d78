"""Fatigue crack growth by Paris' law, in mm and MPa."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator
from scipy import special

from wearline.errors import InputError, unknown
from wearline.modeling.deterioration import Deterioration
from wearline.modeling.observations import Detection, Gauge
from wearline.models import crack_growth
from wearline.models.schema import (
    DeteriorationFile,
    Files,
    GrowthNoise,
    NotNegative,
    Number,
    PositiveParameter,
    Table,
    read_parameter,
)
from wearline.probability.arrays import Floats
from wearline.probability.closed_forms import normal
from wearline.probability.distributions import Distribution, Parameter, value_at


class Coefficient(Table):
    """ln C = `intercept` + `slope` m + a normal term of deviation `sd`."""

    intercept: Number
    slope: Number = 0.0
    sd: NotNegative = 0.0


def _coefficient(given: object) -> Coefficient | Parameter:
    if isinstance(given, Mapping) and "distribution" not in given:
        return Coefficient.model_validate(given)
    return read_parameter(given)


class Geometry(Table):
    """The function Y(a)."""

    type: Literal["constant", "centre-crack"] = "constant"
    width: PositiveParameter | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.width is None) == (self.type == "centre-crack"):
            raise InputError("width is needed for a centre-crack, and only for that")
        return self


class Parameters(Table):
    """The table ``[parameters]``."""

    initial_size: PositiveParameter
    repaired_size: PositiveParameter | None = None
    critical_size: PositiveParameter
    geometry: Geometry = Geometry()
    paris_exponent: PositiveParameter
    paris_log_coefficient: Annotated[Coefficient | Parameter, PlainValidator(_coefficient)]
    stress_range: PositiveParameter | None = None
    stress_scale: PositiveParameter | None = None
    stress_shape: PositiveParameter | None = None
    cycles_per_time: PositiveParameter
    growth_noise: GrowthNoise | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [
            stress is not None
            for stress in (self.stress_range, self.stress_scale, self.stress_shape)
        ]
        if given not in ([True, False, False], [False, True, True]):
            raise InputError("give either stress_range, or both stress_scale and stress_shape")
        critical = value_at(self.critical_size, 0)
        for key in ("initial_size", "repaired_size"):
            if getattr(self, key) is not None and value_at(getattr(self, key), 0) >= critical:
                raise InputError(f"{key} must be below critical_size, {critical:g}")
        if self.geometry.width is not None and critical > value_at(self.geometry.width, 0) / 2:
            raise InputError("critical_size is a half length, so at most half of geometry.width")
        return self


class DetectionCurve(Table):
    """The probability of detection."""

    curve: Literal["exponential", "log-logistic"]
    scale: PositiveParameter
    shape: PositiveParameter | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.shape is None) == (self.curve == "log-logistic"):
            raise InputError("shape is needed for a log-logistic curve, and only for that")
        return self


class Inspection(Table):
    """The table ``[inspection]``."""

    detection: DetectionCurve | None = None
    curves: dict[str, DetectionCurve] = Field(default_factory=dict)
    sizing_sd: NotNegative | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, curve in self.curves.items():
            if name in ("detection", "crack_size", *Parameters.model_fields):
                raise InputError(f"curves: {name!r} is taken; choose another name")
            if any(isinstance(value, Distribution) for value in (curve.scale, curve.shape)):
                raise InputError(f"curves.{name} takes numbers; only detection may be uncertain")
        return self


class Fatigue(DeteriorationFile):
    """One hot spot. Its findings are ``crack_size``, ``detection``, ``failed`` and ``repair``."""

    parameters: Parameters
    inspection: Inspection = Inspection()
    assumptions: ClassVar[tuple[str, ...]] = (
        "One crack grows by Paris' law, with no threshold, under loads that stay as they are.",
        "Inspections err independently of each other, and always find a crack that has failed.",
        "A repair gives a new crack, in the same material and under the same stress.",
    )
    key_units: ClassVar[Mapping[str, str]] = {
        **dict.fromkeys(("initial_size", "repaired_size", "critical_size", "geometry.width"), "mm"),
        **dict.fromkeys(("stress_range", "stress_scale"), "MPa"),
        "inspection.sizing_sd": "mm",
    }

    def build(self, files: Files) -> Deterioration:
        given, detection = self.parameters, self.inspection.detection
        fixed, line = _coefficient_terms(given)
        names = ("paris_exponent", "stress_range", "stress_scale", "stress_shape")
        fixed |= {name: getattr(given, name) for name in (*names, "cycles_per_time")}
        fixed |= {"critical_size": given.critical_size, "width": given.geometry.width}
        observations: dict[str, Gauge | Detection] = {
            "crack_size": Gauge(self.inspection.sizing_sd)
        }
        if detection is None:
            observations["detection"] = Detection(_no_curve)
        else:
            fixed |= {"detection_scale": detection.scale, "detection_shape": detection.shape}
            curve = _exponential if detection.curve == "exponential" else _log_logistic
            observations["detection"] = Detection(curve)
        for name, technique in self.inspection.curves.items():
            observations[name] = Detection(partial(_certain_curve, technique))
        noise = given.growth_noise
        grid = _with_preset(self.grid, fixed)
        if "paris_scatter" in fixed and "paris_log_coefficient" in grid:
            grid["paris_scatter"] = grid.pop("paris_log_coefficient")
        return Deterioration(
            state="crack_size",
            initial=given.initial_size,
            repaired=given.repaired_size,
            growth=partial(_growth, *line),
            limit=_critical,
            life=None if given.geometry.width else partial(_life, *line),
            evident_failure=True,
            fixed={name: value for name, value in fixed.items() if value is not None},
            variant={"growth_noise": noise.mean_rate} if noise and noise.cov else {},
            observations=observations,
            end=self.time.end,
            step=self.time.step,
            grid=grid,
            spacing="log",
            title=self.title,
            time_unit=self.time.unit,
            state_unit="mm",
        )

    def aliases(self) -> dict[str, str]:
        names = {"initial_size": "crack_size"}
        if "paris_scatter" in _coefficient_terms(self.parameters)[0]:
            names["paris_log_coefficient"] = "paris_scatter"
        return names


def _with_preset(given: Mapping[str, Any], fixed: Mapping[str, Any]) -> dict[str, Any]:
    """The preset is Table 2 of Luque and Straub."""
    grid = dict(given)
    if (preset := grid.pop("preset", None)) is None:
        return grid
    if preset != "paper":
        raise InputError(f"grid: {unknown('preset', preset, ['paper'])}")
    edges = {
        "paris_exponent": np.log(np.linspace(np.exp(2.2), np.exp(4.8), 19)),
        "stress_scale": np.linspace(0.86, 2.83, 19),
    }
    uncertain = {name: cuts for name, cuts in edges.items() if fixed[name] is not None}
    return {"crack_size": np.geomspace(0.01, 50, 79), **uncertain, **grid}


def _coefficient_terms(given: Parameters) -> tuple[dict[str, Any], tuple[float, float]]:
    """Return the uncertain term of ln C by name, and the intercept and slope to add to it."""
    line, exponent = given.paris_log_coefficient, given.paris_exponent
    if not isinstance(line, Coefficient):
        return {"paris_log_coefficient": line}, (0, 0)
    if line.sd == 0:
        return {}, (line.intercept, line.slope)
    if line.slope and isinstance(exponent, Distribution):
        return {"paris_scatter": normal(0, line.sd)}, (line.intercept, line.slope)
    mean = line.intercept + line.slope * value_at(exponent, 0)
    return {"paris_log_coefficient": normal(mean, line.sd)}, (0, 0)


def _drive(intercept: float, slope: float, values: Mapping[str, Any]) -> Floats:
    """Return C (S sqrt(pi))^m times the cycles in a unit of time."""
    exponent = values["paris_exponent"]
    if "stress_range" in values:
        log_stress = np.log(values["stress_range"])
    else:
        scale, shape = values["stress_scale"], values["stress_shape"]
        log_stress = crack_growth.log_equivalent_stress(scale, shape, exponent)
    uncertain = values.get("paris_log_coefficient", values.get("paris_scatter", 0))
    log_rate = intercept + uncertain + exponent * (slope + log_stress + np.log(np.pi) / 2)
    drive: Floats = np.exp(log_rate) * values["cycles_per_time"]
    return drive


def _growth(intercept: float, slope: float, crack_size: Floats, dt: float, **values: Any) -> Floats:
    exponent = values["paris_exponent"]
    drive = _drive(intercept, slope, values) * (dt * values.get("growth_noise", 1))
    if "width" in values:
        return crack_growth.grow_centre_crack(crack_size, exponent, drive, values["width"])
    return crack_growth.grow(crack_size, exponent, drive)


def _life(intercept: float, slope: float, crack_size: Floats, **values: Any) -> Floats:
    needed = crack_growth.drive_between(
        crack_size, values["critical_size"], values["paris_exponent"]
    )
    return needed / _drive(intercept, slope, values)


def _critical(critical_size: Floats) -> Floats:
    return critical_size


def _no_curve() -> None:
    raise InputError("findings of detection need a curve; set inspection.detection in the model")


def _certain_curve(curve: DetectionCurve, crack_size: Floats) -> Floats:
    if curve.shape is None:
        return _exponential(crack_size, np.asarray(curve.scale))
    return _log_logistic(crack_size, np.asarray(curve.scale), np.asarray(curve.shape))


def _exponential(crack_size: Floats, detection_scale: Floats) -> Floats:
    return -np.expm1(-crack_size / detection_scale)


def _log_logistic(crack_size: Floats, detection_scale: Floats, detection_shape: Floats) -> Floats:
    return np.asarray(special.expit(detection_shape * np.log(crack_size / detection_scale)))
