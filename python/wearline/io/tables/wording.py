"""Turns the cells of any source into tidy text, so that the same code interprets every format.

`text_of` says how one cell is worded. A column of strings, numbers or times is worded by Arrow's
kernels, which leave to `text_of` each distinct cell that they might word otherwise.
"""

import datetime
import re
import unicodedata
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wearline import _core
from wearline.io.tables.cells import Cells
from wearline.io.tables.workbook import Merged
from wearline.probability.arrays import Booleans

_INVISIBLE = re.compile("[\u200b\u200e\u200f\ufeff]")
#: So many cells tell whether those of a column repeat.
_SAMPLE = 2000
#: Shorter columns are not worth a thread.
_LONG = 20_000


class Typed:
    """The texts that stand for true numbers, and so have a decimal point whatever others have."""

    def __init__(self, columns: Sequence[Cells] = ()) -> None:
        self._columns = [column for column in columns if len(column)]

    @cached_property
    def _texts(self) -> set[str]:
        return {text for column in self._columns for text in column.used().tolist()}

    def __contains__(self, text: str) -> bool:
        return text in self._texts

    def among(self, cells: Cells) -> Booleans:
        if not (self._columns and len(cells)):
            return np.zeros(len(cells), dtype=bool)
        return cells.isin(Cells.joined(self._columns))


class Worded(NamedTuple):
    """A column's `cells`, and those of its texts that are `Typed`."""

    cells: Cells
    typed: Cells


def text_of(cell: Any, typed: set[str] | None = None) -> str:
    """The text of a number that is not whole is also added to `typed`."""
    if isinstance(cell, str):
        if not cell.isprintable():
            cell = _INVISIBLE.sub("", cell)
        return " ".join((cell if cell.isascii() else unicodedata.normalize("NFC", cell)).split())
    if isinstance(cell, float | np.floating):
        if cell.is_integer() and -1e15 < cell < 1e15:
            return str(int(cell))
        if typed is not None:
            typed.add(str(cell))
        return str(cell)
    if isinstance(cell, datetime.datetime):
        return cell.isoformat().removesuffix("T00:00:00")
    return text_of(cell[0], typed) if isinstance(cell, Merged) else str(cell).strip()


def of_objects(column: Any) -> Worded:
    """Each distinct cell is worded once, and its rows share the text."""
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:
        codes, distinct = pd.factorize(column.map(str))
    typed: set[str] = set()
    cells = Cells.of([*(text_of(cell, typed) for cell in distinct), ""])[codes]
    if column.dtype == object:
        # To Python True equals 1, so the two were taken for the same cell.
        is_either = cells.isin(["0", "1", "False", "True"])
        cells = cells.put(is_either, Cells.of(map(text_of, column[is_either])))
    return Worded(cells, Cells.of(typed))


def _seldom_repeats(sample: Any) -> bool:
    return bool(len(sample) == _SAMPLE and len(sample.unique()) > 0.97 * _SAMPLE)


def packed(column: Any) -> Cells:
    """Take Arrow's strings as they are, and keep those that often repeat only once."""
    column = column.fill_null("") if column.null_count else column
    if _seldom_repeats(column.slice(0, _SAMPLE)):
        return Cells.of_arrow(column)
    return Cells.numbering(column)


def tidied(cells: Cells) -> Cells:
    """Word strings. Finding the distinct ones would cost measurements more than it saves."""
    sample = cells[:_SAMPLE].arrow()
    is_measured = _seldom_repeats(sample) and Cells.of_arrow(sample).search(r"^ *-?\d").mean() > 0.5
    cells = cells if is_measured else cells.numbered()
    texts = cells.pool()
    is_spaced = texts.contain(" ").any()
    tidy = texts.transformed(partial(pc.ascii_trim, characters=" ")) if is_spaced else texts
    is_untidy = tidy.are_untidy()
    tidy = tidy.put(is_untidy, tidy[is_untidy].map(text_of))
    cells = cells if tidy is texts else cells.spread(tidy)
    cells.pool().numbers()  # kept for later, while each column has a thread
    return cells


def _of_floats(column: "pd.Series[float]") -> Worded:
    codes = None
    if not _seldom_repeats(column.iloc[:_SAMPLE]):
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        column = pd.Series(distinct)
    numbers = column.to_numpy(np.float64, na_value=np.nan)
    # Both write the fewest digits that give the number back, but differ in their exponents.
    is_other = ~((np.abs(numbers) >= 1e-4) & (np.abs(numbers) < 1e9))
    others = of_objects(column[is_other])
    texts = pa.array(numbers).cast(pa.large_string())
    if is_other.any():
        texts = pc.replace_with_mask(texts, is_other, others.cells.arrow())
        numbers = numbers.copy()
        numbers[is_other] = others.cells.numbers()
    cells = Cells.of_arrow(texts, numbers.view())
    is_typed = np.trunc(numbers) != numbers
    is_typed[is_other] = others.cells.isin(others.typed)
    return Worded(cells if codes is None else cells[codes], cells[is_typed])


def _of_times(column: "pd.Series[Any]") -> Cells:
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    seconds = (times := distinct.to_numpy()).astype("M8[s]")
    is_other = (
        (seconds != times) | (times < np.datetime64("1700")) | (times > np.datetime64("2250"))
    )
    texts = pa.array(np.where(is_other, np.datetime64(0, "s"), seconds)).cast(pa.large_string())
    texts = pc.replace_substring(pc.replace_substring(texts, " 00:00:00", ""), " ", "T")
    return Cells.of_arrow(texts).put(is_other, of_objects(distinct[is_other]).cells)[codes]


def of_series(column: "pd.Series[Any]") -> Worded:
    dtype, none = column.dtype, Cells.of([])
    if dtype.kind == "f" and getattr(dtype, "itemsize", 0) == 8:
        return _of_floats(column)
    if isinstance(dtype, np.dtype) and dtype.kind == "M":
        return Worded(_of_times(column), none)
    if pd.api.types.infer_dtype(column) == "string" or dtype.kind in "iu":
        try:
            strings = pa.array(column, from_pandas=True).cast(pa.large_string())
        except (pa.ArrowException, UnicodeError, TypeError):
            return of_objects(column)
        return Worded(tidied(packed(strings)), none)
    return of_objects(column)


def side_by_side(job: Callable[[Any], Any], parts: Sequence[Any], are_large: bool) -> list[Any]:
    """Arrow's kernels release the interpreter, so large parts of a table are given to threads."""
    if not are_large:
        return [job(part) for part in parts]
    threads = ThreadPoolExecutor(_core.usable_cores())
    try:
        return list(threads.map(job, parts))
    finally:
        threads.shutdown(cancel_futures=True)


def each_column(job: Callable[[Any], Any], columns: Sequence[Any]) -> list[Any]:
    return side_by_side(job, columns, len(columns) > 1 and len(columns[0]) >= _LONG)
