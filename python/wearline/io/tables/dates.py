"""Reads dates as people and spreadsheets write them.

It takes days, months, quarters, years, decimal years and Excel's serial numbers; a day may have a
time. Whether 03/04/2020 is in March or April is decided by a setting, or else by the table's other
dates, such as 25/04/2020. If neither decides it, the date is refused rather than guessed. A year
alone is kept apart from full dates, and is read as the asset's anniversary in that year.
"""

import datetime
import math
import re
from collections.abc import Iterable

import numpy as np

from wearline.errors import InputError
from wearline.io.tables.cells import Cells
from wearline.modeling.calendar import YEAR, day_of, month_starts, times_at, year_of
from wearline.modeling.timeline import days_per_unit
from wearline.probability.arrays import Floats

_MONTHS = "january february march april may june july august september october november december"
_FLAGS = re.IGNORECASE | re.ASCII
_CLOCK = (
    r"(\d{1,2})(?:[:.h](\d\d)(?::(\d\d(?:\.\d+)?))?|(?= ?[ap]m)) ?([ap]m)?(?:Z|[-+][\d:]{2,5})?"
)
_WITH_CLOCK = re.compile(rf"(.{{6,}}?\d\.?),?[ T]+{_CLOCK}", _FLAGS)
_YEARS = r"1[7-9]\d\d|2[0-2]\d\d"
_PARTS = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+(\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?"
    r"[-/., ]+(\d{1,4})\.?",
    _FLAGS,
)
_COMPACT = re.compile(rf"({_YEARS})([01]\d)([0-3]\d)(?:\.0+)?", _FLAGS)
_YEAR_FIRST = re.compile(rf"({_YEARS})(?:[-/](\d\d?)|[-/ ]([a-z]{{3,9}}))", _FLAGS)
_MONTH_FIRST = re.compile(
    rf"(?:(\d\d?)[-/.]|([a-z]{{3,9}})[-/.,' ]*)({_YEARS}|(?<=\D)\d\d)", _FLAGS
)
_QUARTER = re.compile(rf"q([1-4])[-/ ]?({_YEARS})|({_YEARS})[-/ ]?q([1-4])", _FLAGS)
_YEAR = re.compile(rf"({_YEARS})(?:[.,]0+)?", _FLAGS)
_DECIMAL_YEAR = re.compile(rf"(?:{_YEARS})\.\d+", _FLAGS)
#: Excel counts days from the end of 1899. Five digits run from 1927 to 2173.
_SERIAL = re.compile(r"[1-9]\d{4}(?:[.,]\d+)?", _FLAGS)
_SERIAL_OF_1970 = 25_569
#: The shape of a day in digits, with the whole year first or last, and of any time on it.
_IN_DIGITS = re.compile(
    r"(?=[12]\d{3}\D\d\d?\D\d\d?(?!\d)|\d\d?\D\d\d?\D[12]\d{3})"
    r"(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})(?:[ T](\d\d?):(\d\d)(?::(\d\d))?)?",
    re.ASCII,
)
#: A moment: its year, and its day as `wearline.modeling.calendar` counts; NaN for a year alone.
Moment = tuple[float, float]
NO_MOMENT = math.nan, math.nan


def is_year(text: str) -> bool:
    return bool(_YEAR.fullmatch(text))


def is_serial(text: str) -> bool:
    return bool(_SERIAL.fullmatch(text) or _COMPACT.fullmatch(text))


def is_clock(text: str) -> bool:
    return bool(re.fullmatch(_CLOCK, text, _FLAGS))


def month_of(word: str) -> int:
    """Return 0 for what is no month."""
    if word.isdigit():
        return int(word) if word.isascii() and 1 <= int(word) <= 12 else 0
    names = enumerate(_MONTHS.split(), 1)
    return next((at for at, name in names if len(word) > 2 and name.startswith(word.lower())), 0)


def _split(text: str) -> tuple[str, re.Match[str] | None]:
    clock = _WITH_CLOCK.fullmatch(text) if len(text) < 60 else None
    is_whole = clock is not None and (_PARTS.fullmatch(clock[1]) or _COMPACT.fullmatch(clock[1]))
    return (clock[1], clock) if clock and is_whole else (text, None)


def _by_month(text: str) -> tuple[str, int] | None:
    if match := _QUARTER.fullmatch(text):
        year, month = match[2] or match[3], str(3 * int(match[1] or match[4]) - 2)
    elif match := _YEAR_FIRST.fullmatch(text):
        year, month = match[1], match[2] or match[3]
    elif (match := _MONTH_FIRST.fullmatch(text)) and (match[2] or len(match[3]) == 4):
        year, month = match[3], match[1] or match[2]
    else:
        return None
    return (year, month_of(month)) if month_of(month) else None


def is_date(text: str) -> bool:
    """Whether it is written as a day or a month, and cannot be a number."""
    match = _PARTS.fullmatch(_split(text)[0])
    if match is not None:
        return all(part.isdigit() or month_of(part) for part in match.group(1, 2))
    return _by_month(text) is not None and not re.fullmatch(r"\d+\.\d+", text)


def dates_in(titles: Iterable[str]) -> list[str]:
    """Return the days that some lines of text name."""
    written = r"\d{1,4}[-/. ](?:\d\d?|[A-Za-z]{3,9})[-/. ]\d{2,4}"
    return [text for title in titles for text in re.findall(written, title) if is_date(text)]


def order_in(heading: str) -> str | None:
    """Return the order that a heading such as ``Date (dd/mm/yyyy)`` states."""
    match = re.search(r"\b(dd?\W?mm?|mm?\W?dd?)\W?yy", heading.lower())
    return match and ("day-first" if match[1][0] == "d" else "month-first")


def _full_year(digits: str) -> int:
    if len(digits) > 2:
        return int(digits)
    return int(digits) + (2000 if int(digits) <= datetime.date.today().year % 100 + 1 else 1900)


def _orders_shown(column: Cells) -> set[bool]:
    """Return whether the day comes first, for the dates that can be read in only one way."""
    texts = column.used()
    first, second, year = texts.fields(_IN_DIGITS)[:3]
    matches = (_PARTS.fullmatch(_split(text)[0]) for text in texts[first < 0].distinct())
    parts = (match.group(1, 2, 3) for match in matches if match)
    others = [(int(a), int(b)) for a, b, c in parts if (a + b).isdigit() and len(c) == 4]
    pairs = np.array([first, second])[:, year >= 1000]
    first, second = np.hstack([pairs, np.array(others, dtype=int).reshape(-1, 2).T])
    is_shown = ((first > 12) != (second > 12)) & (np.maximum(first, second) <= 31)
    return set(np.unique(first[is_shown] > 12).tolist())


class Dates:
    """Reads the dates of one table, whose `columns` may show if the day comes first.

    An `order` that is not `is_stated` for this table yields to what its dates show. `key` is the
    setting that a message advises.
    """

    def __init__(
        self,
        columns: Iterable[Cells] = (),
        order: str | None = None,
        is_stated: bool = True,
        key: str = "records.dates",
    ) -> None:
        self._pattern = order if order and "%" in order else ""
        self._order = None if self._pattern else order
        self._is_given = self._order is not None
        self._mend = f'set {key} to "day-first" or "month-first"'
        if self._order is None or not is_stated:
            shown = {order for column in columns for order in _orders_shown(column)}
            if len(shown) == 1:
                self._order = "day-first" if shown.pop() else "month-first"

    def _ordered(self, text: str, first: str, second: str, third: str) -> tuple[int, int, int]:
        """Return the year, month and day."""
        if len(first) == 4 and first.isdigit():
            return int(first), month_of(second), int(third)
        is_numeric = (first + second).isdigit()
        if len(third) != 4 and not (len(third) == 2 and (self._is_given or not is_numeric)):
            raise InputError(f"{text!r} is ambiguous, since it has a short year; {self._mend}")
        if not is_numeric:
            name, day = (second, first) if first.isdigit() else (first, second)
            return _full_year(third), month_of(name), int(day) if day.isdigit() else 0
        if self._order is None and int(first) != int(second):
            raise InputError(
                f"{text!r} is ambiguous, and the other dates do not settle it; {self._mend}"
            )
        month, day = (second, first) if self._order == "day-first" else (first, second)
        return _full_year(third), int(month), int(day)

    def _day(self, text: str) -> tuple[int, int, int] | None:
        """A month or a quarter alone is its first day."""
        if match := _COMPACT.fullmatch(text):
            return int(match[1]), int(match[2]), int(match[3])
        if month := _by_month(text):
            return _full_year(month[0]), month[1], 1
        match = _PARTS.fullmatch(text)
        return self._ordered(text, *match.group(1, 2, 3)) if match and is_date(text) else None

    def _patterned(self, text: str) -> Moment | None:
        try:
            date = datetime.datetime.strptime(text, self._pattern)
        except ValueError:
            return None
        if "%y" in self._pattern:
            date = date.replace(year=_full_year(f"{date.year % 100:02}"))
        return date.year, day_of(date)

    def in_digits(self, cells: Cells) -> tuple[Floats, Floats]:
        """Return at once the `moment` of plain dates in digits; NaN leaves a cell to that."""
        if self._pattern:
            return np.full(len(cells), np.nan), np.full(len(cells), np.nan)
        first, second, third, hour, minute, seconds = cells.pool().fields(_IN_DIGITS)
        is_iso = first >= 1000
        month, day = (second, first) if self._order == "day-first" else (first, second)
        year, month, day = np.where(is_iso, [first, second, third], [third, month, day])
        months = 12 * (year - 1970) + month - 1
        days = month_starts(months) + day - 1
        is_read = (is_iso | (first == second) | (self._order is not None)) & (first >= 0)
        is_read &= (month >= 1) & (month <= 12) & (day >= 1) & (days < month_starts(months + 1))
        is_read &= (hour < 24) & (minute < 60) & (seconds < 60)
        moments = days + (60 * hour + minute + seconds / 60) / 1440
        years, moments = (np.where(is_read, part, np.nan) for part in (year, moments))
        return cells.spread(years), cells.spread(moments)

    def moment(self, text: str) -> Moment:
        if self._pattern and (found := self._patterned(text)):
            return found
        if match := _YEAR.fullmatch(text):
            return int(match[1]), math.nan
        if _DECIMAL_YEAR.fullmatch(text):
            if len(text) == 7 and month_of(text[5:]):
                raise InputError(
                    f"{text!r} may be a month or a share of a year; {self._by_pattern}"
                )
            year = int(text[:4])
            return year, day_of(datetime.date(year, 1, 1)) + (float(text) - year) * YEAR
        if _SERIAL.fullmatch(text):
            day = float(text.replace(",", ".")) - _SERIAL_OF_1970
            return float(year_of(np.array(day))), round(day * 86_400) / 86_400
        written, clock = _split(text)
        parts = self._day(written)
        try:
            if parts is not None:
                return parts[0], day_of(datetime.datetime(*parts)) + _share_of_day(clock)
        except ValueError:
            pass
        raise InputError(
            f"{text!r} is not a date, such as 2020-03-31" if text else "the cell is blank"
        )

    @property
    def _by_pattern(self) -> str:
        return self._mend.replace('"day-first" or "month-first"', '"%Y.%m" for a month')

    def day(self, text: str) -> float:
        """A year alone is its first day."""
        year, day = self.moment(text)
        return day_of(datetime.date(int(year), 1, 1)) if math.isnan(day) else day


def _share_of_day(clock: re.Match[str] | None) -> float:
    if clock is None:
        return 0.0
    hour, minute, second, half = clock.group(2, 3, 4, 5)
    hours = int(hour) if half is None else int(hour) % 12 + 12 * (half.lower() == "pm")
    minutes = 60 * hours + int(minute or 0) + float(second or 0) / 60
    if minutes > 1440 or int(minute or 0) > 59:
        raise ValueError(clock[0])
    return minutes / 1440


def ages(starts: Floats, years: Floats, days: Floats, unit: str) -> Floats:
    """Return the time from `starts` to some moments. A year alone is the anniversary in it."""
    per_year = YEAR / days_per_unit(unit, "dates need")
    times, is_year_alone = times_at(starts, days, unit), np.isnan(days)
    times[is_year_alone] = (years[is_year_alone] - year_of(starts[is_year_alone])) * per_year
    return times
