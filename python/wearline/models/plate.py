"""A corroding steel plate in compression, in mm and MPa."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from wearline.decision.corrosion_rates import last_done, surveys
from wearline.errors import InputError
from wearline.modeling.deterioration import Deterioration
from wearline.modeling.further import FurtherTables, Units, UnitTable
from wearline.modeling.observations import Action, Gauge, Observation, Setting
from wearline.modeling.vocabulary import LOSS
from wearline.models import corrosion, gauging
from wearline.models.corrosion import Curve
from wearline.models.schema import (
    AnyParameter,
    DeteriorationFile,
    Files,
    NotNegative,
    NotNegativeParameter,
    Number,
    Positive,
    PositiveParameter,
    Share,
    Table,
)
from wearline.probability.arrays import Floats
from wearline.probability.distributions import Distribution, moments, value_at

#: The paper's count for the wastage of its process.
_STEP_STATES = 301
#: A loss is too fast if it exceeds this multiple of the curve's by so many deviations of its error.
_LEEWAY, _DEVIATIONS = 1.05, 2.5
#: Or if it has risen since the survey before by so many deviations more than the curve's has.
_RISE = 3.0


class Parameters(Table):
    """The table ``[parameters]``: the plate as it was built."""

    breadth: PositiveParameter
    thickness: PositiveParameter
    distortion: NotNegativeParameter
    yield_stress: PositiveParameter
    modulus: PositiveParameter


class Period(Table):
    """From `start` to `end`, corrosion runs `factor` times as fast."""

    start: NotNegative = 0.0
    end: Positive = math.inf
    factor: NotNegative

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start >= self.end:
            raise InputError(f"start is {self.start:g}, but must be before end, {self.end:g}")
        return self


class Corrosion(Table):
    """The table ``[corrosion]``. The keys from `cov` on are for the process ``step``."""

    process: Literal["curve", "step"] = "curve"
    long_term_wastage: NotNegativeParameter
    coating_life: NotNegativeParameter
    transition_time: PositiveParameter
    shape: Literal["exponential", "linear"] = "exponential"
    linear_until: Positive = 30.0
    environment: tuple[Period, ...] = ()
    after_recoating: Literal["resumes", "restarts"] = "resumes"
    cov: Positive = 1.1016
    cov_slope: Number = -0.0237
    least_cov: Positive = 0.1
    early_start: Share = 0.1
    shift: bool = Field(default=True, strict=True)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.shape == "linear" and self.linear_until <= moments(self.coating_life)[0]:
            raise InputError("linear_until must come after the coating life")
        return self


class Inspection(gauging.Gauging):
    """A plate's wastage may be gauged too, and its steel tested."""

    wastage_sd: NotNegative | None = None
    yield_stress_sd: NotNegative | None = None
    wastage_bias: AnyParameter = 0.0


class Failure(Table):
    """The table ``[failure]``. With neither key, a plate fails when nothing is left of it."""

    stress: PositiveParameter | None = None
    renewal_thickness: Positive | None = None


class Plate(DeteriorationFile):
    """One plate. Its findings are readings, tests, renewals and recoatings."""

    parameters: Parameters
    corrosion: Corrosion
    inspection: Inspection = Inspection()
    failure: Failure = Failure()
    assumptions: ClassVar[tuple[str, ...]] = (
        "The plate thins evenly once its coating has failed; there is no pitting.",
        "Strength is in compression along the plate, without residual stresses.",
        "Readings err independently of each other, apart from any bias that the model has.",
        "A renewal brings new steel to the same environment.",
    )
    key_units: ClassVar[Mapping[str, str]] = {
        **dict.fromkeys(("breadth", "thickness", "failure.renewal_thickness"), "mm"),
        **dict.fromkeys(("yield_stress", "modulus", "failure.stress"), "MPa"),
        **dict.fromkeys(("corrosion.coating_life", "corrosion.transition_time"), "time"),
        **dict.fromkeys(("inspection.wastage_sd", "inspection.thickness_sd"), "mm"),
        "corrosion.long_term_wastage": "mm",
    }

    def terms(self, files: Files) -> dict[str, Any]:
        return {
            "synonyms": dict.fromkeys(LOSS[1:], "wastage"),
            "of_wall": ("wastage", "thickness"),
            "as_built": partial(gauging.as_built, self.parameters.thickness, self.system),
        }

    def further_tables(self) -> FurtherTables:
        is_curve = self.corrosion.process == "curve"
        return {"latest_rate": UnitTable(make=self._check_latest_rate)} if is_curve else {}

    def _check_latest_rate(self, units: Units) -> dict[str, Floats]:
        """Warn where the last surveys show faster loss than the curve that was fitted to all."""
        findings = units.findings
        renewed = last_done(findings, len(units), ("renewal", "repair"))
        rows = _as_thickness(units)
        _, before, latest = surveys(rows, renewed, self.time.unit)
        _, older, _ = surveys(
            rows[rows["time"] <= before.time[rows["unit"]]], renewed, self.time.unit
        )
        excess, earlier = (
            last.rate_since(first) - self._fitted_rate(units, renewed, first.time, last.time)
            for first, last in ((before, latest), (older, before))
        )
        near, far = 1 / (latest.time - before.time), 1 / (before.time - older.time)
        error = near * np.sqrt(latest.variance + before.variance) + 1e-9
        # A curve that is fitted to a rising rate is too fast before it and too slow after.
        variances = near**2 * latest.variance + (near + far) ** 2 * before.variance
        rise = (excess - earlier) / np.sqrt(variances + far**2 * older.variance + 1e-18)
        # A wall that seems to have grown shows a wrong reading, and no rate to compare with.
        grown = -before.rate_since(older) / (far * np.sqrt(before.variance + older.variance) + 1e-9)
        rise[grown > _DEVIATIONS] = 0
        units.warn(
            "The latest readings show a faster rate of corrosion than the model's curve can "
            "follow, so the forecast may be unsafe; check them, or use the model wall, whose rate "
            "can change",
            (excess > _DEVIATIONS * error) | ((excess > error) & (rise > _RISE)),
        )
        return {}

    def _fitted_rate(self, units: Units, renewed: Floats, start: Floats, end: Floats) -> Floats:
        """Return the curve's mean rate between two times. If in doubt, it errs high."""
        findings, count = units.findings, len(units)

        def greatest(name: str, usual: Floats) -> Floats:
            rows = findings[findings["quantity"] == name]
            np.fmax.at(usual, rows["unit"].to_numpy(), rows["low"].to_numpy())
            return usual

        # A new coating is taken to start the curve again, and one after `start` not to count.
        earlier = findings[findings["time"] <= start[findings["unit"]]]
        coated = np.maximum(last_done(earlier, count, ["recoating"]), renewed).clip(0)
        names = "long_term_wastage", "coating_life", "transition_time"
        most, coating, transition = (_fitted(units, name, f"corrosion.{name}") for name in names)
        # Where a finding sets the coating's life, the steepest part of the curve is allowed.
        is_set = np.isfinite(greatest("coating_life", np.full(count, np.nan)))
        is_set &= np.isnan(units.posterior("coating_life"))
        exposure = np.where(is_set, 0, start - coated - coating)
        gain = self._curve().gain(exposure, 0, transition, start, end - start)
        return _LEEWAY * most * gain * greatest("environment", np.ones(count)) / (end - start)

    @model_validator(mode="after")
    def _check(self) -> Self:
        least, built = self.failure.renewal_thickness, value_at(self.parameters.thickness, 0)
        if least is not None and least >= built:
            raise InputError(
                f"failure.renewal_thickness is {least:g}, but must be below "
                f"the thickness, {built:g}"
            )
        if self.corrosion.process == "step" and self.time.unit.lower() not in ("year", "years"):
            raise InputError('the process step is yearly, so time.unit must be "year"')
        return self

    def build(self, files: Files) -> Deterioration:
        given, most = self.parameters, value_at(self.parameters.thickness, 6)
        steel = {**dict(given), "initial_thickness": given.thickness}
        del steel["thickness"]
        process = self._process(most)
        fixed = {**steel, **process.pop("fixed"), "environment": 1.0}
        derived: dict[str, Any] = {"thickness": _thickness, "strength": strength}
        derived["strength_ratio"] = _strength_ratio
        observations = self._observations(fixed, derived)
        if self.failure.stress is not None:
            fixed["stress"] = self.failure.stress
        fixed["renewal_thickness"] = self.failure.renewal_thickness or 0.0
        grid = {**process.pop("grid"), **self.grid}
        if "thickness" in grid:
            grid["initial_thickness"] = grid.pop("thickness")
        return Deterioration(
            state="wastage",
            initial=0.0,
            **process,
            fixed=fixed,
            derived=derived,
            margin=self._margin(),
            reported={"thickness": "mm", "yield_stress": "MPa", "strength": "MPa"},
            sensitivity=("strength", "strength_ratio"),
            renewed=tuple(steel),
            observations=observations,
            end=self.time.end,
            step=self.time.step,
            grid=grid,
            spacing="log",
            bounds=(0, most),
            title=self.title,
            time_unit=self.time.unit,
            state_unit="mm",
            failure=self._failure_label(),
        )

    def aliases(self) -> dict[str, str]:
        return {"thickness": "initial_thickness"}

    def _curve(self) -> Curve:
        given = self.corrosion
        return Curve(
            given.linear_until - moments(given.coating_life)[0]
            if given.shape == "linear"
            else None,
            [(period.start, period.end, period.factor) for period in given.environment],
            given.after_recoating == "resumes",
        )

    def _process(self, most: float) -> dict[str, Any]:
        given = self.corrosion
        names = ("long_term_wastage", "coating_life", "transition_time")
        fixed = {name: getattr(given, name) for name in names}
        means = {name: moments(value)[0] for name, value in fixed.items()}
        curve = self._curve()
        if given.process == "curve":
            return {"growth": curve.grow, "fixed": fixed, "grid": {}}
        steps = corrosion.Steps(
            curve, given.cov, given.cov_slope, given.least_cov, given.early_start, most
        )
        thickness, spread = moments(self.parameters.thickness)
        shifts = partial(
            corrosion.shifts,
            nominal=means["coating_life"],
            resumes=curve.resumes,
            thickness=thickness,
            spread=spread,
        )
        return {
            "growth": steps.grow,
            "fixed": means,
            "variant": {"scatter": steps.scatter, "early": steps.early},
            "implied": shifts if given.shift else None,
            "grid": {"wastage": _STEP_STATES},
        }

    def _observations(
        self, fixed: dict[str, Any], derived: dict[str, Any]
    ) -> dict[str, Observation]:
        """An uncertain bias adds a parameter to `fixed`, and what the gauge reads to `derived`."""
        inspection, half = self.inspection, value_at(self.parameters.thickness, 0) / 2
        observations: dict[str, Observation] = {
            "renewal": Action(repairs=True),
            "recoating": Action(),
            "environment": Setting(least=0),
        }
        if not isinstance(fixed["coating_life"], Distribution):
            observations["coating_life"] = Setting(least=0)
        if isinstance(fixed["yield_stress"], Distribution):
            observations["yield_stress"] = Gauge(inspection.yield_stress_sd)
        for name in ("wastage", "thickness"):
            observations[name] = inspection.gauge(name, half, fixed, derived)
        return observations

    def _margin(self) -> Any:
        if self.failure.stress is None:
            return _thickness_margin
        return _stress_margin if self.failure.renewal_thickness is None else _both_margins

    def _failure_label(self) -> str:
        least, parts = self.failure.renewal_thickness, []
        if self.failure.stress is not None:
            parts.append("the strength falls to the stress")
        if least is not None:
            parts.append(f"the thickness falls to {least:g} mm")
        return ", or ".join(parts) or "the plate is corroded through"


def _fitted(units: Units, name: str, key: str) -> Floats:
    """Return a parameter's median given the findings, or its certain value at `key`, or 0."""
    median = units.posterior(name, "p50")
    return np.where(np.isnan(median), np.nan_to_num(units.mean(key)), median)


def _as_thickness(units: Units) -> pd.DataFrame:
    """Return the readings of thickness, and those of wastage put as thickness too."""
    rows = units.findings[units.findings["quantity"].isin(["thickness", "wastage"])]
    whole = _fitted(units, "initial_thickness", "thickness")
    for name in ("thickness_bias", "wastage_bias"):
        whole += _fitted(units, name, f"inspection.{name}")
    whole, is_loss = whole[rows["unit"]], rows["quantity"] == "wastage"
    return rows.assign(
        low=rows["low"].mask(is_loss, whole - rows["high"]),
        high=rows["high"].mask(is_loss, whole - rows["low"]),
    )


def strength(
    thickness: Floats, breadth: Floats, distortion: Floats, yield_stress: Floats, modulus: Floats
) -> Floats:
    """Return Guedes Soares' ultimate compressive strength, without residual stresses."""
    # The inverse of the slenderness, which a plate with no thickness has too.
    stockiness = np.minimum(thickness * (np.sqrt(modulus / yield_stress) / breadth), 1)
    # Past a slenderness of 5.2 the formula would have distortion add to the strength.
    loss = np.maximum(0.626 - 0.121 / np.maximum(stockiness, 0.1), 0)
    perfect = 1.08 * yield_stress * stockiness * (2 - stockiness)
    return np.asarray(perfect * np.maximum(1 - loss * distortion, 0))


def _thickness(initial_thickness: Floats, wastage: Floats) -> Floats:
    return np.maximum(initial_thickness - wastage, 0)


def _strength_ratio(strength: Floats, yield_stress: Floats) -> Floats:
    return strength / yield_stress


def _thickness_margin(
    initial_thickness: Floats, wastage: Floats, renewal_thickness: float
) -> Floats:
    # Unlike the thickness, this goes on falling past 0, which shows where it is crossed.
    return initial_thickness - wastage - renewal_thickness


def _stress_margin(strength: Floats, stress: Floats) -> Floats:
    return strength - stress


def _both_margins(
    thickness: Floats, renewal_thickness: float, strength: Floats, stress: Floats
) -> Floats:
    # Only the sign counts. Above the renewal thickness, the margin is smooth in the rest.
    return np.where(thickness > renewal_thickness, strength - stress, -1.0)
