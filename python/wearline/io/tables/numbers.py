"""Reads numbers and ranges, with decimal points or commas, and with units.

A cell may hold a number, a range such as ``3 to 5``, a bound such as ``<0.5``, or a fraction of an
inch. In ``1,250`` the comma may mark decimals or thousands. It is read as a setting says, or as a
decimal mark if the table's other numbers show that it is one; otherwise it is refused.
"""

import math
import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from wearline.errors import InputError
from wearline.io.tables.cells import Cells
from wearline.io.tables.units import INCHES
from wearline.io.tables.wording import Typed
from wearline.probability.arrays import Floats
from wearline.probability.ranges import parse_number, parse_range

_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)*(?:\.(?!\.))?|[.,]\d+)(?:[eE][-+]?\d+)?"
_UNIT = r"""(?:\s*((?!to\b)[^\W\d_][^\s\d.–—-]*2?\.?(?<!\.\.)|["″”]|''|°[CF]|%[A-Za-z ]*))?"""
_VALUE = re.compile(
    rf"(<=?|>=?|≤|≥)?\s*({_NUMBER}){_UNIT}(?:\s*(?:\.\.|[–—-]|to)\s*({_NUMBER}){_UNIT})?"
)
_SPACED = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
#: One mark before three digits may separate thousands or decimals.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_FRACTION = re.compile(rf"(?:(\d+)[ -])?(\d\d?)/(2|4|8|16|32|64){_UNIT}")
_LONGEST = 100


class Value(NamedTuple):
    """The ends of a range, a number twice, or NaN twice for a word; and its unit, if any."""

    low: float
    high: float
    unit: str = ""


def _match(text: str) -> re.Match[str] | None:
    if len(text) > _LONGEST:
        return None
    return _VALUE.fullmatch(_SPACED.sub("", text.replace("−", "-")))


def is_fraction(text: str) -> bool:
    return "/" in text and bool(_FRACTION.fullmatch(text[:_LONGEST]))


def _mark(token: str) -> str:
    """Return the decimal mark that a number shows; blank if it shows none."""
    if _EITHER.fullmatch(token) or not (marks := re.findall("[.,]", token)):
        return ""
    if len(marks) == 1:
        return str(marks[0])
    return next((mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(token)), "")


class Numbers:
    """Reads the cells of one table, whose `columns` may show what its marks mean.

    A `decimal` mark that is not `is_stated` for this table yields to what its numbers show. `key`
    is the setting that a message advises.
    """

    def __init__(
        self,
        columns: Iterable[Cells],
        typed: Typed,
        decimal: str | None,
        is_stated: bool = True,
        key: str = "records.decimal",
    ) -> None:
        self._typed, self._given, self._decimal, self._key = typed, decimal, decimal, key
        columns = [] if decimal and is_stated else list(columns)
        if decimal or any(column.contain(",").any() for column in columns):
            used = [column.used() for column in columns]
            shapes = (column[~typed.among(column)].shapes().distinct() for column in used)
            matches = filter(None, (_match(shape) for column in shapes for shape in column))
            marks = {_mark(token) for match in matches for token in match.group(2, 4) if token} - {
                ""
            }
            if not decimal or marks - {decimal}:
                self._given = None
                self._decimal = "both" if len(marks) > 1 else "," if "," in marks else None

    def _with_point(self, token: str, text: str) -> str:
        mark = _mark(token)
        if _EITHER.fullmatch(token):
            mark = self._given or ("," if "," in token else ".")
            if not self._given and (self._decimal or ".") != mark:
                raise InputError(
                    f'{text!r} is ambiguous: set {self._key} to "{mark}" if that marks '
                    f'decimals, or to "{",."[mark == ","]}" if it separates thousands'
                )
        if mark and _GROUPED[mark].fullmatch(token):
            token = token.replace(",."[mark == ","], "")
        elif mark and self._given not in (None, mark):
            raise InputError(f'{text!r} does not fit {self._key}, which is "{self._given}"')
        return token.replace(",", ".")

    def bare(self, cells: Cells) -> Floats:
        """Return at once the `value` of cells that are only a number; NaN leaves a cell to that."""

        def has_decimal_mark(shape: str) -> bool:
            if math.isnan(number := parse_number(shape.replace(",", "."))):
                return False
            try:
                return self._written(shape) == (number, number, "")
            except InputError:
                return False

        texts = cells.pool()
        numbers = texts.numbers().copy()
        if self._decimal not in (None, ".") or texts.contain(",").any():
            is_other = ~texts.shapes().satisfy(has_decimal_mark) & ~np.isnan(numbers)
            is_other[is_other] = ~self._typed.among(texts[is_other])
            numbers[is_other] = np.nan
        return cells.spread(numbers)

    def converted(self, cells: Cells, convert: Callable[[Floats, str], Floats]) -> Floats:
        """Convert the `bare` numbers, which have no unit. If that fails, all are left as NaN."""
        try:
            with np.errstate(over="ignore"):
                return convert(self.bare(cells), "")
        except InputError:
            return np.full(len(cells), np.nan)

    def value(self, text: str) -> Value:
        is_typed = self._decimal not in (None, ".") and text in self._typed
        if is_typed and not math.isnan(number := parse_number(text)):
            return Value(number, number)
        return self._written(text)

    def _written(self, text: str) -> Value:
        if self._decimal in (None, ".") and not math.isnan(number := parse_number(text)):
            return Value(number, number)
        if is_fraction(text) and (match := _FRACTION.fullmatch(text)):
            number = int(match[1] or 0) + int(match[2]) / int(match[3])
            return Value(number, number, match[4] or "")
        if not (match := _match(text)):
            return Value(math.nan, math.nan)
        bound, first, unit, second, last_unit = match.groups("")
        if (bound and second) or (unit and last_unit and unit != last_unit):
            return Value(math.nan, math.nan)
        ends = [self._with_point(token, text) for token in (first, second) if token]
        return Value(*parse_range(bound + "..".join(ends), text), last_unit or unit)

    def number(self, text: str, usual: str = "") -> tuple[float, str]:
        """Also return its unit. A fraction needs that, or else the `usual` one, to be inches."""
        low, high, unit = self.value(text)
        if low != high or (is_fraction(text) and (unit or usual).lower() not in INCHES):
            raise InputError(f"{text!r} is not a number" if text else "the cell is blank")
        return low, unit
