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
from wearline.probability.arrays import Booleans, Floats, Integers


def _is_repair(table: pd.DataFrame) -> "pd.Series[bool]":
    return (table["quantity"] == "repair") & (table["value"].str.casefold() != NOTHING)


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
        times, ages = table["time"].to_numpy(dtype=float), calendar.now(names)
        slices, is_mixed = np.floor(times / step + 1e-9).astype(int), len(np.unique(ages)) > 1
        latest = times[table["quantity"] == "condition"].max(initial=0)
        ages = np.where(np.isnan(ages), latest, ages)
        # Work that is over by the present is not the plan's to pay for, and all other work is.
        is_repair, is_listed_done = _is_repair(table).to_numpy(), table["is_done"].to_numpy(bool)
        is_over = is_repair & (is_listed_done | (times < ages[bridge] - 1e-8))

        def bound(ufunc: np.ufunc, start: Integers, rows: Booleans, offset: int) -> Integers:
            found = start.copy()
            ufunc.at(found, bridge[rows], slices[rows] + offset)
            return found

        usual = np.floor(ages / step + 0.5 + 1e-9).astype(int)
        if not is_mixed:
            # Bridges of one age share their steps, as far as their repairs allow.
            usual[:] = bound(np.maximum, usual, is_over & ~is_listed_done, 1).max()
            usual[:] = bound(np.minimum, usual, is_repair & ~is_over, 0).min()
        usual = bound(np.minimum, usual, is_repair & ~is_over, 0)
        present = bound(np.maximum, usual, is_over, 1)
        now = max(int(present.max()), 0)
        births, origin = now - present, now - max(int(usual.max()), 0)
        slices, exact = slices + births[bridge], (ages / step).round(8)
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
