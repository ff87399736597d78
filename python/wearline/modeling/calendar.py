"""One calendar for a fleet, on which every asset has its own age.

A model counts time from each asset's commissioning. A date is held as a number of days since
1 January 1970, with the time of day as its fraction. A year is 365.25 days. An anniversary is a
whole year however the leap days fall, and the week on either side of it takes up the difference.
So dates keep their order however close they are.
"""

import datetime
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd

from wearline.modeling.names import places
from wearline.modeling.timeline import days_in
from wearline.probability.arrays import Floats

YEAR, _WEEK = 365.25, 7
_BLOCK = 2**14
_Conversion = Callable[[Floats, Floats, str], Floats]
_EPOCH = datetime.datetime(1970, 1, 1)
#: By table, each column of times and the column of dates that is added for it.
_DATED = {
    **dict.fromkeys(("condition", "reliability", "probabilities", "findings"), ("time",)),
    **dict.fromkeys(("spending", "schedule", "outlook", "information"), ("time",)),
    **dict.fromkeys(("policy", "alternatives"), ("time", "next_time")),
    "life": ("p05", "p50", "p95"),
    "work": ("time", "latest", "lost_alone", "lost"),
}


def day_of(date: datetime.date) -> float:
    if not isinstance(date, datetime.datetime):
        date = datetime.datetime.combine(date, datetime.time())
    return (date.replace(tzinfo=None) - _EPOCH) / datetime.timedelta(days=1)


def _calendar_days(days: Floats) -> Any:
    return np.floor(np.nan_to_num(days)).astype(np.int64).astype("M8[D]")


def _recounted(counts: Any, old: str, new: str) -> Any:
    """Convert between days and months since 1970. That is slow, so many share a table."""
    counts = np.asarray(counts, dtype=np.int64)
    if (
        counts.size > 1
        and (span := int(counts.max()) - int(least := counts.min())) < counts.size // 2
    ):
        return _recounted(np.arange(least, least + span + 1), old, new)[counts - least]
    return counts.astype(f"M8[{old}]").astype(f"M8[{new}]").astype(np.int64)


def month_starts(months: Any) -> Any:
    """Return the first day of each month, which is counted from January 1970."""
    return _recounted(months, "M", "D")


def year_of(days: Floats) -> Floats:
    return np.asarray(_calendar_days(days).astype("M8[Y]").astype(float) + 1970 + 0 * days)


def first_days(years: Floats) -> Floats:
    whole = (np.nan_to_num(years, nan=1970).astype(int) - 1970).astype("M8[Y]")
    return np.asarray(as_days(whole) + 0 * years)


def _leap(starts: Floats, years: Floats) -> Floats:
    """Return by how many days some anniversaries come after so many years of 365.25 days."""
    months = _recounted(_calendar_days(starts).astype(np.int64), "D", "M")
    later = months + 12 * np.nan_to_num(years).clip(-1e6, 1e6).astype(np.int64)
    days = month_starts(later) - month_starts(months)
    return np.asarray((days - years * YEAR).clip(1 - _WEEK, _WEEK - 1))


def _moved(offsets: Floats, old: Any, new: Any) -> Floats:
    """Move the point `old` to `new`, and less so the further away, up to a week from 0."""
    edges = np.where(offsets < old, -_WEEK, _WEEK)
    return np.asarray(offsets + (new - old) * ((edges - offsets) / (edges - old)).clip(0))


def _aligned(starts: Floats, since: Floats, is_age: bool) -> Any:
    """Turn the days `since` some `starts` into an age in days; or back, if it `is_age`."""
    starts, since = np.broadcast_arrays(starts, since)
    years = np.round(since / YEAR)
    offsets = np.array(since - years * YEAR)
    is_near = np.abs(offsets) < _WEEK
    leap = _leap(starts[is_near], years[is_near])
    offsets[is_near] = _moved(offsets[is_near], *((0, leap) if is_age else (leap, 0)))
    return years * YEAR + offsets


def _in_blocks(convert: _Conversion) -> _Conversion:
    """The intermediate arrays of a block stay in the cache, where those of a fleet would not."""

    @wraps(convert)
    def blocked(starts: Floats, values: Floats, unit: str) -> Floats:
        if max(np.size(starts), np.size(values)) <= _BLOCK:
            return convert(starts, values, unit)
        both = np.broadcast_arrays(starts, values)
        found = np.empty(both[0].shape)
        rows = max(_BLOCK * len(found) // found.size, 1)
        for first in range(0, len(found), rows):
            at = slice(first, first + rows)
            found[at] = convert(both[0][at], both[1][at], unit)
        return found

    return blocked


@_in_blocks
def times_at(starts: Floats, days: Floats, unit: str) -> Floats:
    """Return the ages on `days` of assets commissioned on `starts`; NaN where either is."""
    length, since = days_in(unit) or math.nan, days - starts
    if length > 28:
        since = _aligned(starts, since, False)
    return np.asarray(since / length)


@_in_blocks
def days_at(starts: Floats, times: Floats, unit: str) -> Floats:
    """The inverse of `times_at`."""
    length = days_in(unit) or math.nan
    since = np.where(np.isfinite(times), times, np.nan) * length
    if length > 28:
        since = _aligned(starts, since, True)
    return np.asarray(starts + since)


def as_dates(days: Floats, unit: str = "day") -> Any:
    """Return NumPy dates. They have a time of day only if time is counted in days or hours."""
    seconds = np.round(np.asarray(days) * 86_400)
    if (days_in(unit) or 0) > 1:
        seconds = np.floor(seconds / 86_400) * 86_400
    # A table cannot hold a year of five digits.
    is_known = (seconds > -6e10) & (seconds < 2.5e11)
    whole = np.where(is_known, seconds, 0).astype(np.int64).astype("M8[s]")
    return np.where(is_known, whole, np.datetime64("NaT", "s"))


def as_days(dates: Any) -> Floats:
    seconds = np.asarray(dates, dtype="M8[s]")
    return np.where(np.isnat(seconds), np.nan, seconds.astype(float) / 86_400)


def date_text(day: float, unit: str = "year") -> str:
    return str(as_dates(np.array(day), unit)).replace("T", " ")[:16].removesuffix(" 00:00")


def date_column(name: str) -> str:
    """Return the name of the column of dates that goes with a column of times."""
    return name.replace("time", "date") if "time" in name else f"{name}_date"


@dataclass(frozen=True, eq=False)
class Calendar:
    """When each asset was commissioned, and the present.

    Attributes
    ----------
    usual, starts
        The day of time 0: for most assets, and by name for those that have their own.
    as_of
        The day from which the advice holds.
    age
        Instead of that, the present time of all assets, where they have no dates.
    is_chosen
        Whether the user gave the present, which otherwise is the latest finding.
    """

    unit: str = "year"
    usual: float = math.nan
    starts: "pd.Series[float]" = field(default_factory=lambda: pd.Series(dtype=float))
    as_of: float = math.nan
    age: float = math.nan
    is_chosen: bool = False

    @property
    def is_dated(self) -> bool:
        return bool(days_in(self.unit)) and not (math.isnan(self.usual) and self.starts.empty)

    def only(self, assets: Any) -> "Calendar":
        """Return the calendar of some assets, which is dated if this one is."""
        starts = self.starts if self.starts.empty else self.starts.reindex(["", *assets])
        return replace(self, starts=starts)

    def start_of(self, assets: Any) -> Floats:
        if self.starts.empty:
            return np.full(len(assets), self.usual)
        starts = np.append(self.starts.to_numpy(dtype=float), np.nan)
        return np.where(np.isnan(starts), self.usual, starts)[places(assets, self.starts.index)]

    def now(self, assets: Any) -> Floats:
        """Return each one's present age. NaN stands for the time of its last finding."""
        if not math.isnan(self.age):
            return np.full(len(assets), self.age)
        # An asset whose finding set the date must be exactly as old as that finding says.
        return times_at(self.start_of(assets), np.array(self.as_of), self.unit).round(9)

    def days(self, assets: Any, times: Any) -> Floats:
        return days_at(self.start_of(assets), np.asarray(times, dtype=float), self.unit)

    def when(self, asset: str, time: float) -> str:
        """Word a time of an asset, as a date if it has dates."""
        [day] = self.days([asset], [time])
        return f"{self.unit} {time:g}" if math.isnan(day) else date_text(day, self.unit)

    def table(self, assets: Any) -> pd.DataFrame:
        """Return what a result stores of it; nothing, if there is neither a date nor an age."""
        if not self.is_dated and math.isnan(self.age):
            return pd.DataFrame()
        dates = {"commissioned": as_dates(self.start_of(assets))} if self.is_dated else {}
        return pd.DataFrame(
            {"asset": pd.array(assets, dtype=str), **dates, "age": self.now(assets)}
        )

    def with_dates(self, tables: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
        """Return those of a result's `tables` that gain dates beside their times."""
        found = {}
        for name, columns in _DATED.items() if self.is_dated else ():
            if (table := tables.get(name)) is not None and "asset" in table:
                starts = self.start_of(table["asset"])
                found[name] = table.assign(**dates_of(table, columns, starts, self.unit))
        return found


def dates_of(table: pd.DataFrame, columns: Any, starts: Floats, unit: str) -> dict[str, Any]:
    """Return the columns of dates for those `columns` of times that the table has."""
    return {
        date_column(name): as_dates(days_at(starts, table[name].to_numpy(float), unit), unit)
        for name in columns
        if name in table
    }
