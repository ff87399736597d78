"""Reads dates, and counts time from a commissioning date."""

import datetime
import re
from collections.abc import Iterable

import numpy as np

from wearline.errors import InputError
from wearline.probability.arrays import Floats

_MONTHS = "january february march april may june july august september october november december"
_CLOCK = r"(?:[ T]+(\d{1,2}):(\d\d)(?::\d\d(?:\.\d+)?)? ?([ap]m)?(?:Z|[-+][\d:]{2,5})?)?"
_PARTS = re.compile(
    rf"(\d{{1,4}}|[a-z]{{3,9}})(?:st|nd|rd|th)?[-/., ]+(\d{{1,2}}|[a-z]{{3,9}})(?:st|nd|rd|th)?"
    rf"[-/., ]+(\d{{1,4}})\.?{_CLOCK}",
    re.IGNORECASE | re.ASCII,
)
_YEAR = re.compile(r"1[7-9]\d\d|2[0-2]\d\d", re.ASCII)
_MEND = 'set records.dates to "day-first" or "month-first"'
#: A moment: its year, and its day counted as `datetime.date.toordinal` does; NaN for a year alone.
Moment = tuple[float, float]


def is_year(text: str) -> bool:
    return bool(_YEAR.fullmatch(text))


def is_date(text: str) -> bool:
    match = _PARTS.fullmatch(text)
    return match is not None and all(own.isdigit() or _month(own) for own in match.group(1, 2))


def moment_of(date: datetime.date) -> Moment:
    return date.year, date.toordinal()


def _month(word: str) -> int:
    names = _MONTHS.split()
    return next((at for at, own in enumerate(names, 1) if own.startswith(word.lower())), 0)


class Dates:
    """Reads the dates of one table, whose other `texts` may show if the day comes first."""

    def __init__(self, texts: Iterable[str], order: str | None) -> None:
        self._order, self._given = order, order is not None
        if order is None:
            parts = (own.group(1, 2, 3) for own in map(_PARTS.fullmatch, texts) if own)
            pairs = [(int(a), int(b)) for a, b, c in parts if (a + b).isdigit() and len(c) == 4]
            shown = {a > 12 for a, b in pairs if (a > 12) != (b > 12) and max(a, b) <= 31}
            if len(shown) == 1:
                self._order = "day-first" if shown.pop() else "month-first"

    def _ordered(self, text: str, first: str, second: str, third: str) -> tuple[int, int, int]:
        """Return the year, month and day."""
        if len(first) == 4 and first.isdigit():
            return int(first), int(second) if second.isdigit() else _month(second), int(third)
        year, is_numeric = int(third), (first + second).isdigit()
        if len(third) == 2 and (self._given or not is_numeric):
            year += 2000 if year <= datetime.date.today().year % 100 + 1 else 1900
        elif len(third) != 4:
            raise InputError(f"{text!r} is ambiguous, since it has a short year; {_MEND}")
        if not is_numeric:
            name, day = (second, first) if first.isdigit() else (first, second)
            return year, _month(name), int(day) if day.isdigit() else 0
        if self._order is None and int(first) != int(second):
            raise InputError(
                f"{text!r} is ambiguous, and the other dates do not settle it; {_MEND}"
            )
        month, day = (second, first) if self._order == "day-first" else (first, second)
        return year, int(month), int(day)

    def moment(self, text: str) -> Moment:
        if is_year(text):
            return int(text), np.nan
        problem = InputError(
            f"{text!r} is not a date, such as 2020-03-31" if text else "the cell is blank"
        )
        if not (is_date(text) and (match := _PARTS.fullmatch(text))):
            raise problem
        year, month, day = self._ordered(text, *match.group(1, 2, 3))
        hour, minute, half = match.group(4, 5, 6)
        hours = int(hour or 0) if half is None else int(hour) % 12 + 12 * (half.lower() == "pm")
        try:
            ordinal = datetime.datetime(year, month, day, hours, int(minute or 0)).toordinal()
        except ValueError:
            raise problem from None
        return year, ordinal + (hours + int(minute or 0) / 60) / 24


def days_between(starts: Floats, moments: Floats) -> Floats:
    """Take rows of moments. A year alone is the anniversary in it, or as a start its first day."""
    years = np.nan_to_num(starts[:, 0], nan=1).astype(int) - 1970
    first_days = (
        years.astype("M8[Y]").astype("M8[D]").astype(int) + datetime.date(1970, 1, 1).toordinal()
    )
    days = moments[:, 1] - np.where(np.isnan(starts[:, 1]), first_days, starts[:, 1])
    days = np.where(np.isnan(days), (moments[:, 0] - starts[:, 0]) * 365.25, days)
    return np.where(np.isnan(starts[:, 0]), np.nan, days)
