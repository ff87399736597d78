"""The corrosion rates of the inspection codes for piping, vessels and tanks, and their dates.

    long-term rate  = (first thickness - latest) / the time between them
    short-term rate = (previous thickness - latest) / the time between them
    remaining life  = (latest - required thickness) / the greater rate
    due             = the latest survey + the lesser of half that life and the longest interval

Only the present wall counts, which is the one since the last replacement. The thickness as built
stands for a survey that is lacking. These figures take the readings as they are, with no model.
"""

from collections.abc import Collection
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from wearline.decision.ranking import DUE, FAILED
from wearline.modeling.further import WholeFleet
from wearline.modeling.system import SYSTEM
from wearline.modeling.timeline import days_in
from wearline.probability.arrays import Booleans, Floats

#: Readings within so many days are of one survey. A rate between them would be only their error.
_SURVEY_DAYS = 7
_REFUSED = "refused"


class Survey(NamedTuple):
    """For each unit, a survey's `time`, `thickness` and the `variance` of that; NaN for none."""

    time: Floats
    thickness: Floats
    variance: Floats

    def filled(self, other: "Survey") -> "Survey":
        is_lacking = np.isnan(self.time)
        return Survey(*(np.where(is_lacking, *pair) for pair in zip(other, self, strict=True)))

    def rate_since(self, earlier: "Survey") -> Floats:
        span = self.time - earlier.time
        return np.asarray((earlier.thickness - self.thickness) / np.where(span > 0, span, np.nan))


def last_done(findings: pd.DataFrame, count: int, work: Collection[str]) -> Floats:
    """Return the time at which each of `count` units last had such work, or minus infinity."""
    rows = findings[findings["quantity"].isin(work) & (findings["low"] == 1)]
    times = np.full(count, -np.inf)
    np.maximum.at(times, rows["unit"].to_numpy(), rows["time"].to_numpy())
    return times


def surveys(
    readings: pd.DataFrame,
    since: Floats,
    time_unit: str,
    repeats: Literal["mean", "least"] = "mean",
) -> tuple[Survey, Survey, Survey]:
    """Return each unit's first survey after `since`, its last but one, and its latest.

    `readings` are findings of thickness. A range counts at its middle, or at its only end. With one
    survey, a unit has only a latest.
    """
    readings = readings[readings["time"].to_numpy() > since[readings["unit"].to_numpy()]]
    unit, time, low, high, sd = (
        readings[name].to_numpy() for name in ("unit", "time", "low", "high", "sd")
    )
    low, high = np.where(np.isinf(low), high, low), np.where(np.isinf(high), low, high)
    values, variances = (low + high) / 2, sd**2 + (high - low) ** 2 / 12
    window = _SURVEY_DAYS / (days_in(time_unit) or np.inf)

    def survey(among: Booleans, end: np.ufunc) -> tuple[Survey, Booleans]:
        """Take the readings at one `end` of those that are marked; also return the others."""
        times, least = np.full((2, len(since)), np.nan)
        end.at(times, unit[among], time[among])
        taken = among & (np.abs(time - times[unit]) <= window)
        counts = np.bincount(unit[taken], minlength=len(since)) + 0 * times
        mean, variance = (
            np.bincount(unit[taken], column[taken], len(since)) / counts
            for column in (values, variances)
        )
        np.fmin.at(least, unit[taken], values[taken])
        return Survey(
            times, least if repeats == "least" else mean, variance / counts
        ), among & ~taken

    latest, earlier = survey(np.ones(len(unit), dtype=bool), np.fmax)
    return survey(earlier, np.fmin)[0], survey(earlier, np.fmax)[0], latest


def code_figures(
    found: tuple[Survey, Survey, Survey], built: Survey, required: Floats, interval: Floats
) -> dict[str, Floats]:
    """A wall that has not thinned has an infinite life, and one with no rate has none."""
    first, previous, latest = (survey.filled(built) for survey in found)
    long_term, short_term = latest.rate_since(first), latest.rate_since(previous)
    rate, spare = np.maximum(long_term, short_term), latest.thickness - required
    # Readings that agree may differ by rounding, once their units are converted.
    least = 1e-12 * latest.thickness
    life = np.where(rate <= least, np.inf, spare / np.maximum(rate, 1e-300))
    life = np.where(spare <= least, 0, life)
    by_life, by_interval = (
        np.where(np.isfinite(span), latest.time + span, np.nan) for span in (life / 2, interval)
    )
    return {
        "time": latest.time,
        "thickness": latest.thickness,
        "required_thickness": required,
        "long_term_rate": long_term,
        "short_term_rate": short_term,
        "remaining_life": life,
        "due": np.fmin(by_life, by_interval),
        "due_by_half_life": by_life,
        "due_by_interval": by_interval,
    }


def circuits(fleet: WholeFleet) -> pd.DataFrame | None:
    """Return a line for each circuit, with the figures of its most urgent point.

    An asset that names no circuit is one by itself. If none does, and none has several points, all
    points make one line. A refused point may be the worst, so it governs unless another is due.
    """
    is_point = (fleet.ranking["component"] != SYSTEM).to_numpy()
    points, rates = fleet.ranking[is_point], fleet.tables["rates"][is_point]
    if len(fleet.refused):
        refused = fleet.refused.assign(component="1", status=_REFUSED, governs="")
        points = pd.concat([points, refused], ignore_index=True)
        urgency = points["status"].map({FAILED: 0, DUE: 0, _REFUSED: 1}).fillna(2)
        points = points.iloc[np.argsort(urgency.to_numpy(), kind="stable")]
        rates = rates.reset_index(drop=True).reindex(points.index)
    names: Any = points["asset"]
    if "circuit" in points:
        names = points["circuit"].where(points["circuit"] != "", names)
    elif len(points) < 2:
        return None
    elif names.is_unique:
        names = pd.Series("all points", points.index)
    codes, distinct = pd.factorize(names)
    firsts = np.unique(codes, return_index=True)[1]
    governing = points.iloc[firsts].reset_index(drop=True)
    survives = np.log1p(-np.minimum(points["pf_in_a_year"], 1 - 1e-16))
    return pd.DataFrame(
        {
            "circuit": distinct,
            "points": np.bincount(codes),
            "points_due": np.bincount(codes, points["status"].isin([FAILED, DUE])),
            "points_refused": np.bincount(codes, points["status"] == _REFUSED),
            **governing[["asset", "component", "status", "act_by", "governs", "years_left"]],
            **{name: rates[name].to_numpy()[firsts] for name in _OF_THE_POINT},
            "least_remaining_life": rates["remaining_life"].groupby(codes).min().to_numpy(),
            "pf_in_a_year": -np.expm1(np.bincount(codes, survives)) + 0,
        }
    )


_OF_THE_POINT = (
    "thickness",
    "required_thickness",
    "long_term_rate",
    "short_term_rate",
    "remaining_life",
)
