"""General corrosion of steel: wastage in mm, after Guedes Soares and Garbatov.

Nothing corrodes while the coating lasts. After a time t without it, the wastage is its long-term
value times 1 - exp(-t / transition time). `Curve` gives that growth without noise, with a
straight-line variant and with periods in which the environment changes the rate. `Steps` adds
Weibull scatter to each step. `shifts` sets a plate's coating life from the first reading that shows
corrosion.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import scipy

from wearline.probability.arrays import Floats
from wearline.probability.families import distribution


@dataclass(frozen=True)
class Curve:
    """Wastage as a share of its long-term value, against the time since the coating failed.

    Attributes
    ----------
    straight_until
        If given, the curve is the straight line that meets the exponential one after this long.
    periods
        The start, end and factor of each time in which the environment changes the rate.
    resumes
        Whether it goes on from where it was once a new coating fails, or else starts again.
    """

    straight_until: float | None
    periods: Sequence[tuple[float, float, float]]
    resumes: bool

    def share(self, exposure: Any, transition_time: Any) -> Floats:
        if self.straight_until is None:
            return np.asarray(-np.expm1(-exposure / transition_time))
        reached = -np.expm1(np.divide(-self.straight_until, transition_time))
        return np.asarray(reached * exposure / self.straight_until)

    def exposed_before(self, past_ages: Sequence[float], coating_life: Any) -> Any:
        """Return how far along the curve the steel got under its earlier coatings."""
        return sum(np.maximum(age - coating_life, 0) for age in past_ages if self.resumes)

    def gain(self, exposure: Any, earlier: Any, transition_time: Any, time: Any, dt: Any) -> Floats:
        """Return the share that is added from `time`, at this `exposure` of the present coating."""
        edges = {0.0, math.inf, *(edge for period in self.periods for edge in period[:2])}
        total: Any = 0.0
        for start, end in pairwise(sorted(edges)):
            factor = math.prod(
                period_factor
                for first, last, period_factor in self.periods
                if first <= start < last
            )
            offsets = (
                0 if start == 0 else np.clip(start - time, 0, dt),
                dt if end == math.inf else np.clip(end - time, 0, dt),
            )
            before, after = (
                self.share(earlier + np.maximum(exposure + offset, 0), transition_time)
                for offset in offsets
            )
            total = total + factor * (after - before)
        return np.asarray(total)

    def grow(
        self,
        wastage: Floats,
        time: float,
        age: float,
        past_ages: Sequence[float],
        dt: float,
        long_term_wastage: Floats,
        coating_life: Floats,
        transition_time: Floats,
        environment: float,
    ) -> Floats:
        earlier = self.exposed_before(past_ages, coating_life)
        gain = self.gain(age - coating_life, earlier, transition_time, time, dt)
        return wastage + environment * long_term_wastage * gain


@dataclass(frozen=True)
class Steps:
    """Each year's wastage is Weibull, about the last year's plus the `curve`'s increment.

    Attributes
    ----------
    cov, cov_slope, least_cov
        Its coefficient of variation is `cov` + `cov_slope` times the plate's age, but at least
        `least_cov`.
    early_start
        The probability that a year's wastage is there already when the coating's life ends.
    most
        Wastage stops at this, where nothing is left of any plate.
    """

    curve: Curve
    cov: float
    cov_slope: float
    least_cov: float
    early_start: float
    most: float

    def grow(
        self,
        wastage: Floats,
        time: float,
        age: float,
        past_ages: Sequence[float],
        dt: float,
        long_term_wastage: float,
        coating_life: float,
        transition_time: float,
        environment: float,
        scatter: Floats,
        early: Floats,
    ) -> Floats:
        earlier = self.curve.exposed_before(past_ages, coating_life)
        gain = self.curve.gain(age - coating_life, earlier, transition_time, time, dt)
        gain = gain + early * self.curve.gain(0, earlier, transition_time, time, 1)
        added = environment * long_term_wastage * gain
        # What a new coating has sealed stays as it is.
        if age + dt <= coating_life + 1e-9:
            return np.minimum(wastage + added * scatter, self.most)
        return np.minimum((wastage + added) * scatter, self.most)

    def scatter(
        self, dt: float, age: float, past_ages: Sequence[float], coating_life: float
    ) -> Any:
        """Return the factor, of mean 1. Those of a year's parts multiply to the year's variance."""
        exposed = min(dt, age + dt - coating_life)
        if exposed <= 1e-9 and not _ends_coating(dt, age, coating_life):
            return 1.0
        cov = max(self.cov + self.cov_slope * (sum(past_ages) + age + dt), self.least_cov)
        years = exposed if exposed > 1e-9 else 1
        spread = math.sqrt(math.expm1(years * math.log1p(cov**2)))
        return distribution("weibull", mean=1, cov=max(spread, 1e-4))

    def early(self, dt: float, age: float, coating_life: float) -> Any:
        ends = self.early_start > 0 and _ends_coating(dt, age, coating_life)
        return scipy.stats.bernoulli(self.early_start) if ends else 0.0


def _ends_coating(dt: float, age: float, coating_life: float) -> bool:
    return (age + 1e-9 < coating_life or age == 0) and coating_life <= age + dt + 1e-9


def shifts(
    table: pd.DataFrame, nominal: float, resumes: bool, thickness: float, spread: float
) -> pd.DataFrame:
    """Return the coating lives that put the curve's first year where corrosion was first found.

    That is the first reading that shows more loss than twice its error. Until then, each reading
    shows that the coating has lasted so long.

    Parameters
    ----------
    table
        Checked findings, by component and time.
    nominal
        The model's coating life.
    resumes
        Whether a new coating goes on with the same curve, and so keeps its shift.
    thickness, spread
        The mean and deviation of a new plate's thickness.
    """
    rows = []
    for (asset, component), findings in table.groupby(["asset", "component"], sort=False):
        if (findings["quantity"] == "coating_life").any():
            continue
        born, life, watching = 0.0, nominal, True
        for time, quantity, low, high, sd in findings[
            ["time", "quantity", "low", "high", "sd"]
        ].values:
            wanted = life
            if quantity in ("repair", "renewal", "recoating") and low == 1:
                # Under a new coating, the old loss hides when corrosion starts again.
                watching = quantity != "recoating" or (watching and born == time)
                born, wanted = time, life if resumes and not watching else nominal
            elif quantity in ("wastage", "thickness") and watching:
                loss = low if quantity == "wastage" else thickness - high
                watching = loss <= 2 * (sd if quantity == "wastage" else math.hypot(sd, spread))
                wanted = max(life, time - born) if watching else max(time - born - 1, 0)
            if wanted != life:
                rows.append((asset, component, born, "coating_life", life := wanted, time))
    return pd.DataFrame(rows, columns=["asset", "component", "time", "quantity", "value", "known"])
