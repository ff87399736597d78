"""Reads the cells of an inspection table: numbers, ranges and dates."""

import datetime
import math
import re
from collections.abc import Iterable

from wearline.errors import InputError
from wearline.probability.ranges import parse_number, parse_range

#: A comma that cannot separate thousands.
_DECIMAL_COMMA = re.compile(r"[-+<>=\s]*(?:0,\d+|\d+,(?:\d{1,2}|\d{4,})|\d{4,},\d+)(?![\d,])")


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
        if math.isnan(number := parse_number(self._with_points(text))):
            raise InputError(f"{text!r} is not a number" if text else "the cell is blank")
        return number

    def value(self, text: str) -> tuple[float, float]:
        """Return the ends of a range, a number twice, or NaN twice for a word."""
        return parse_range(self._with_points(text), text)


def days_since(start: datetime.date, text: str) -> float:
    try:
        moment = datetime.datetime.fromisoformat(text).replace(tzinfo=None)
    except ValueError:
        raise InputError(f"{text!r} is not a date of the form 2020-03-31") from None
    return (moment - datetime.datetime(start.year, start.month, start.day)).total_seconds() / 86400
