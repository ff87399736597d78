"""Reads any table as text under a header: delimited text, a workbook, Parquet or a DataFrame.

A file's format is told from its content, not its suffix. For text, every separator is tried, and
the one that gives the best header is taken. In a workbook, the sheet is the one that the settings
name, or else the one whose header fits; several that fit are an error. All cells become text, so
that the same code interprets every format.
"""

import datetime
import hashlib
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wearline.errors import InputError, TooLargeError, quoted, spans, unknown
from wearline.io import limits
from wearline.io.files import PathLike
from wearline.io.tables import text, workbook
from wearline.io.tables.header import CERTAIN, Glossary, Header, find_header, with_units
from wearline.models.records import TableConventions

_MOST_TITLE_ROWS = 100
_ROWS_AT_ONCE = 4_000
#: It stands around a table that was copied from a chat or a web page.
_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
_INVISIBLE = re.compile("[\u200b\u200e\u200f\ufeff]")


class SeveralSheetsError(InputError):
    """A workbook in which any of the `sheets` could be meant."""

    def __init__(self, message: str, sheets: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.sheets = sheets


@dataclass(eq=False)
class Sheet:
    """The rows under a header that are not empty, labelled by their line.

    Attributes
    ----------
    cells
        Text without stray spaces, in columns numbered as `header`.
    titles
        The text of each row at the top that is not the header.
    typed
        The texts that stand for true numbers, and so have a decimal point whatever others have.
    merged
        By column, the labels of rows that only continue a merged cell.
    overflows
        The rows that have more cells than the header, and how many.
    """

    name: str
    header: list[str]
    cells: pd.DataFrame = field(default_factory=pd.DataFrame)
    titles: list[str] = field(default_factory=list)
    typed: set[str] = field(default_factory=set)
    merged: dict[int, list[int]] = field(default_factory=dict)
    overflows: dict[int, int] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Source:
    """The `sheets` of the file `name`, and the SHA-256 of its bytes."""

    name: str
    sheets: list[Sheet]
    warnings: list[str]
    digest: str = ""


def _text(cell: Any, typed: set[str]) -> str:
    if isinstance(cell, str):
        if not cell.isprintable():
            cell = _INVISIBLE.sub("", cell)
        return " ".join((cell if cell.isascii() else unicodedata.normalize("NFC", cell)).split())
    if isinstance(cell, float | np.floating):
        if cell.is_integer() and -1e15 < cell < 1e15:
            return str(int(cell))
        typed.add(found := str(cell))
        return found
    if isinstance(cell, datetime.datetime):
        return cell.isoformat().removesuffix("T00:00:00")
    return _text(cell[0], typed) if isinstance(cell, workbook.Merged) else str(cell).strip()


def _column(cells: Any, typed: set[str]) -> Any:
    """Each distinct cell is worded once, and its rows share the text."""
    try:
        codes, distinct = pd.factorize(cells)
    except TypeError:
        codes, distinct = pd.factorize(cells.map(str))
    return np.array([*(_text(cell, typed) for cell in distinct), ""], dtype=object)[codes]


def _fill(
    sheet: Sheet, rows: Iterable[tuple[int, Sequence[Any]]], source: str, strict: bool
) -> Sheet:
    """If `strict`, cells past the header are noted; otherwise they make columns with no name."""
    rows, parts, count, width = iter(rows), [], 0, len(sheet.header)
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        limits.require_shape(source, count := count + len(chunk), width)
        for line, row in chunk if strict else ():
            if len(row) > width and "".join(row[width:]).strip():
                sheet.overflows[line] = len(row)
        lines = [line for line, _ in chunk]
        columns = list(islice(zip_longest(*(row for _, row in chunk), fillvalue=""), width))
        for index, column in enumerate(columns if not strict else ()):
            merged = (
                at for at, cell in zip(lines, column, strict=True) if type(cell) is workbook.Merged
            )
            sheet.merged.setdefault(index, []).extend(merged)
        columns += [("",) * len(chunk)] * (width - len(columns))
        texts = [
            _column(np.fromiter(column, object, len(column)), sheet.typed) for column in columns
        ]
        parts.append(pd.DataFrame(dict(enumerate(texts)), index=lines, dtype=object))
    sheet.cells = pd.concat(parts) if parts else pd.DataFrame(columns=range(width), dtype=object)
    return _trimmed(sheet)


def _trimmed(sheet: Sheet) -> Sheet:
    """Drop empty rows, and take a row of units into the header."""
    filled = (sheet.cells.to_numpy() != "").any(axis=1) | sheet.cells.index.isin(sheet.overflows)
    sheet.cells = cells = sheet.cells[filled]
    if len(cells) and (header := with_units(sheet.header, cells.iloc[0].tolist())):
        sheet.header, sheet.cells, sheet.titles = header, cells[1:], [*sheet.titles, ""]
    return sheet


def _from_text(content: str, source: str, glossary: Glossary) -> Sheet:
    options, content = [], _FENCE.sub("", content) if "```" in content else content
    for separator in text.SEPARATORS:
        top, ends = text.top_rows(content, separator, _MOST_TITLE_ROWS)
        header = find_header([[_text(cell, set()) for cell in row] for row in top], glossary)
        merit = header.score, len(header.headings), -header.row, separator == ","
        options.append((merit, separator, header, ends[header.row]))
    _, separator, header, end = max(options, key=lambda option: option[0])
    if header.score < 0:
        if content.strip(" \n" + text.SEPARATORS):
            raise InputError(f"{source}, row 1: this cannot be read as a table")
        raise InputError(f"{source}: the file is empty")
    limits.require_shape(source, content.count("\n"), len(header.headings))
    body = text.rows(content, end, separator, source, len(header.headings))
    return _fill(Sheet("", header.headings, titles=header.titles), body, source, strict=True)


def _chosen_sheets(
    source: str, names: Sequence[str], headers: Mapping[str, Header], conventions: TableConventions
) -> list[str]:
    """A sheet that is named for all tables counts only where this one has a choice."""
    known = {name.casefold().strip(): name for name in names}
    known = {str(number): name for number, name in enumerate(names, start=1)} | known
    wanted = [known.get(str(sheet).casefold().strip(), "") for sheet in conventions.sheets]
    if wanted and "sheet" in conventions.stated:
        for sheet, name in zip(conventions.sheets, wanted, strict=True):
            if name not in headers:
                raise InputError(f"{source}: records.sheet: {unknown('sheet', sheet, headers)}")
        return wanted
    certain = [name for name, header in headers.items() if header.score >= CERTAIN]
    named = [name for name in wanted if name in certain]
    if len(certain) > 1 and not named:
        raise SeveralSheetsError(
            f"{source}: the sheets {quoted(certain)} all hold such tables; set "
            f"{conventions.prefix}.sheet to one of them, or to a list",
            certain,
        )
    return named or certain or [max(headers, key=lambda name: headers[name].score)]


def _from_workbook(
    content: bytes,
    source: str,
    conventions: TableConventions,
    glossary: Glossary,
    warnings: list[str],
) -> list[Sheet]:
    book, headers = workbook.read_workbook(content, source), {}
    for name, cells in book.items():
        top = [[_text(cell, set()) for cell in row] for row in cells[:_MOST_TITLE_ROWS]]
        if (header := find_header(top, glossary)).score >= 0:
            headers[name] = header
    if not headers:
        raise InputError(f"{source}: the workbook is empty")
    chosen = _chosen_sheets(source, list(book), headers, conventions)
    others = [name for name in headers if name not in chosen]
    if others and not conventions.sheets:
        warnings.append(f"{source}: these sheets were not read: {spans(others, 10)}")
    sheets = []
    for name in dict.fromkeys(chosen):
        _, index, headings, titles = headers[name]
        rows = enumerate(book.pop(name)[index + 1 :], start=index + 2)
        sheets.append(_fill(Sheet(name, headings, titles=titles), rows, source, False))
    return sheets


def _from_frame(frame: pd.DataFrame, name: str, is_key: Callable[[str], object]) -> Source:
    """Rows keep the labels of the index, unless that is a column in all but name."""
    limits.require_shape(name, *frame.shape)
    if any(level is not None and is_key(str(level)) for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    levels = (label if isinstance(label, tuple) else [label] for label in frame.columns)
    sheet = Sheet("", [" ".join(_text(part, set()) for part in parts).strip() for parts in levels])
    columns = {at: _column(frame.iloc[:, at], sheet.typed) for at in range(frame.shape[1])}
    sheet.cells = pd.DataFrame(columns, index=frame.index.to_flat_index(), dtype=object)
    return Source(name, [_trimmed(sheet)], [])


def _from_parquet(content: bytes, source: str) -> Sheet:
    import pyarrow
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        about = file.metadata
        limits.require_shape(source, about.num_rows, about.num_columns)
        size = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        if size > limits.MOST_UNPACKED_BYTES:
            raise TooLargeError(
                f"{source}: {limits.too_long(limits.MOST_UNPACKED_BYTES, 'an unpacked table')}"
            )
        frame = file.read().to_pandas(ignore_metadata=True)
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"{source}: this cannot be read as Parquet: {error}") from None
    frame = frame.loc[:, ~frame.columns.str.startswith("__index_level_")]
    return _from_frame(frame.set_axis(range(1, len(frame) + 1)), source, bool).sheets[0]


def read_source(
    given: PathLike | pd.DataFrame,
    unnamed: str,
    conventions: TableConventions,
    glossary: Glossary,
    is_key: Callable[[str], object],
) -> Source:
    """A file's content, and not its suffix, tells the format.

    A DataFrame is called `unnamed`, and its index is a column if the name of that `is_key`.
    """
    if isinstance(given, pd.DataFrame):
        return _from_frame(given, unnamed, is_key)
    if not (isinstance(given, str) or hasattr(given, "__fspath__")):
        raise InputError(f"{unnamed} must be a path or a DataFrame, not {type(given).__name__}")
    name, warnings = str(given), list[str]()
    content = limits.read_bytes(Path(given), limits.MOST_FILE_BYTES, "a table")
    digest = hashlib.sha256(content).hexdigest()
    if content.startswith(limits.GZIP):
        content = limits.gunzip(content, given, limits.MOST_UNPACKED_BYTES, "an unpacked table")
    if workbook.is_workbook(content):
        sheets = _from_workbook(content, name, conventions, glossary, warnings)
    elif content.startswith(b"PAR1") and b"\0" in content:
        sheets = [_from_parquet(content, name)]
    else:
        sheets = [_from_text(text.decoded(content, name, conventions, warnings), name, glossary)]
    return Source(name, sheets, warnings, digest)
