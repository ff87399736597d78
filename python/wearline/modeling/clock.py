"""Puts bridges of different ages on the steps of one calendar.

A bridge's own steps count from its commissioning. The stock's steps are laid so that the present
is the same step for all bridges, and run until the youngest has reached the horizon.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wearline.modeling.calendar import Calendar, as_dates, date_text, days_at
from wearline.modeling.ratings import NOTHING
from wearline.probability.arrays import Floats, Integers


def _is_repair(table: pd.DataFrame) -> "pd.Series[bool]":
    return (table["quantity"] == "repair") & (table["value"].str.casefold() != NOTHING)


def _slices_by_age(table: pd.DataFrame, step: float) -> Integers:
    """Traffic and work are of the step that they fall in. A rating has the nearest slice.

    That is on its own side of a repair in the same step, and only serves to find the present.
    """
    steps = np.floor(table["time"] / step + 1e-9)
    repairs = table["time"].where(_is_repair(table))
    repaired = repairs.groupby([table["asset"], steps]).transform("max")
    later = np.where(repaired.isna(), table["time"] / step - steps >= 0.5, table["time"] > repaired)
    return np.asarray(steps + (later & (table["quantity"] == "condition")), dtype=int)


@dataclass(frozen=True, eq=False)
class Clock:
    """The stock's slices, which are `step` apart. Each bridge has results for `length` steps.

    Attributes
    ----------
    births, slices
        The slice of each bridge's time 0, and that of each finding.
    now, origin
        The slice of the present, and that of the oldest bridge's time 0, from which `times` count.
    is_mixed
        Whether the bridges differ in age.
    present
        Each bridge's age at the present, in steps. With no dates, it is that of the latest rating.
    """

    calendar: Calendar
    step: float
    length: int
    births: Integers
    slices: Integers
    now: int
    origin: int
    is_mixed: bool
    present: Floats

    @classmethod
    def of(
        cls,
        table: pd.DataFrame,
        bridge: Integers,
        names: list[str],
        calendar: Calendar,
        step: float,
        length: int,
    ) -> "Clock":
        """`bridge` is the number of each finding's bridge among `names`."""
        slices, ages = _slices_by_age(table, step), calendar.now(names)
        rated, done = np.zeros((2, len(names)), dtype=int)
        is_rating = (table["quantity"] == "condition").to_numpy()
        np.maximum.at(rated, bridge[is_rating], slices[is_rating])
        # Work that is over by the present is not the plan's to pay for.
        is_past = table["is_done"].astype(bool) | (table["time"] < ages[bridge] - 1e-8)
        is_over = (is_past & _is_repair(table)).to_numpy()
        np.maximum.at(done, bridge[is_over], slices[is_over] + 1)

        usual = np.where(np.isnan(ages), rated, np.floor(ages / step + 0.5 + 1e-9)).astype(int)
        is_mixed = len(np.unique(ages)) > 1
        if not is_mixed:
            usual[:] = max(usual.max(), rated.max())
        latest = np.maximum(rated, done)
        present = np.where(latest > 0, np.maximum(usual, latest), usual)
        now = max(int(present.max()), 0)
        births, origin = now - present, now - max(int(usual.max()), 0)
        latest_time = table["time"].to_numpy()[is_rating].max(initial=0)
        exact = (np.where(np.isnan(ages), latest_time, ages) / step).round(8)
        slices = slices + births[bridge]
        return cls(calendar, step, length, births, slices, now, origin, is_mixed, exact)

    def ages(self, at_present: bool = False) -> Floats:
        """Return each bridge's age in steps at each slice, and 0 until it is built.

        With `at_present`, the slice of the present has the bridge's true age then.
        """
        ages = (np.arange(self.steps + 1.0) - self.births[:, None]).clip(0)
        if at_present:
            slice_age = ages[:, self.now]
            is_near = (self.present >= 0) & (np.abs(self.present - slice_age) < 1)
            ages[:, self.now] = np.where(is_near, self.present, slice_age)
        return np.asarray(ages)

    @property
    def steps(self) -> int:
        return self.length + int(self.births.max())

    @property
    def times(self) -> Floats:
        return np.asarray(((np.arange(self.steps + 1) - self.origin) * self.step).round(9))

    def days(self) -> Floats:
        """Return the day of each slice; NaN, if the stock has no dates."""
        since = self.times - self.times[min(self.now, self.steps)]
        return days_at(np.array(self.calendar.as_of), since, self.calendar.unit)

    def when(self, index: int) -> str:
        day, unit = self.days()[index], self.calendar.unit
        return f"{unit} {self.times[index]:g}" if np.isnan(day) else date_text(day, unit)

    def columns(self, slices: Integers, bridges: Integers | None = None) -> dict[str, Any]:
        """Return the ``time`` of some slices, as the age of the `bridges`; and any ``date``."""
        births = self.origin if bridges is None else self.births[bridges]
        found = {"time": ((slices - births) * self.step).round(9)}
        dates = as_dates(self.days(), self.calendar.unit)[slices]
        return found | ({"date": dates} if self.calendar.is_dated else {})

    def by_age(self, values: Floats) -> Floats:
        """From the shape (bridges, slices, ...) to each bridge's own steps."""
        if not self.births.any():
            return values
        rows = np.arange(len(values))[:, None]
        return np.asarray(values[rows, self.births[:, None] + np.arange(self.length + 1)])
