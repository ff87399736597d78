"""Reads the cells of an inspection table: numbers, ranges and dates."""

import datetime
import math
import re
from collections.abc import Iterable

from wearline.errors import InputError

_NUMBER = r"[-+]?(?:\d+(?:\.\d+|\.(?!\.))?|\.\d+)(?:[eE][-+]?\d+)?"
_PLAIN = re.compile(_NUMBER, re.ASCII)
_RANGE = re.compile(rf"({_NUMBER})\s*\.\.(?!\.)\s*({_NUMBER})", re.ASCII)
_BOUND = re.compile(rf"(<=?|>=?|≤|≥)\s*({_NUMBER})", re.ASCII)
#: A comma that cannot separate thousands.
_DECIMAL_COMMA = re.compile(r"[-+<>=\s]*(?:0,\d+|\d+,(?:\d{1,2}|\d{4,})|\d{4,},\d+)(?![\d,])")
_DAYS = {"year": 365.25, "month": 365.25 / 12, "week": 7.0, "day": 1.0, "hour": 1 / 24}


class Cells:
    """Reads the cells of one table, which uses either decimal points or decimal commas."""

    def __init__(self, texts: Iterable[str]) -> None:
        self._commas = any("," in text and _DECIMAL_COMMA.match(text) for text in texts)

    def _with_points(self, text: str) -> str:
        text = text.replace("−", "-")
        if not re.fullmatch(r"[-+<>=≤≥\s\d.,eE]+", text):
            return text
        if self._commas and "." in text.replace("..", ""):
            raise InputError(f"{text!r} has a point, but other cells have decimal commas; use one")
        if not self._commas and "," in text:
            raise InputError(
                f"{text!r} is ambiguous; write it with a decimal point and no thousands separator"
            )
        return text.replace(",", ".")

    def number(self, text: str) -> float:
        plain = self._with_points(text)
        if not _PLAIN.fullmatch(plain) or not math.isfinite(float(plain)):
            raise InputError(f"{text!r} is not a number" if text else "the cell is blank")
        return float(plain)

    def value(self, text: str) -> tuple[float, float]:
        """Return the ends of a range, a number twice, or NaN twice for a word."""
        plain = self._with_points(text)
        if _PLAIN.fullmatch(plain):
            return self.number(text), self.number(text)
        if match := _RANGE.fullmatch(plain):
            low, high = float(match[1]), float(match[2])
            if not -math.inf < low <= high < math.inf:
                raise InputError(f"the range {text!r} must have finite ends, the lower one first")
            return low, high
        if (match := _BOUND.fullmatch(plain)) and math.isfinite(bound := float(match[2])):
            below = match[1][0] in "<≤"
            if match[1] in ("<", ">"):
                bound = math.nextafter(bound, -math.inf if below else math.inf)
            return (-math.inf, bound) if below else (bound, math.inf)
        return math.nan, math.nan


def days_per_unit(unit: str) -> float:
    name = unit.lower().removesuffix("s")
    if name not in _DAYS:
        raise InputError(f"dates need a time.unit of {', '.join(_DAYS)}, and it is {unit!r}")
    return _DAYS[name]


def days_since(start: datetime.date, text: str) -> float:
    try:
        moment = datetime.datetime.fromisoformat(text).replace(tzinfo=None)
    except ValueError:
        raise InputError(f"{text!r} is not a date of the form 2020-03-31") from None
    return (moment - datetime.datetime(start.year, start.month, start.day)).total_seconds() / 86400
