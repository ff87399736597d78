"""Any table as text under a header: from delimited text, a workbook, Parquet or a DataFrame."""

import datetime
import hashlib
import io
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wearline.errors import InputError, TooLargeError, unknown
from wearline.io import limits
from wearline.io.files import PathLike
from wearline.io.tables import text, workbook
from wearline.io.tables.units import is_unit, split_heading
from wearline.models.records import Conventions

_MOST_TITLE_ROWS = 100
_ROWS_AT_ONCE = 4_000
#: How much a row looks like the header, given the most cells that a row above it has. From
#: `CERTAIN` on, it is enough to read a table by.
Score = Callable[[Sequence[str], int], int]
CERTAIN = 100


@dataclass(eq=False)
class Sheet:
    """The rows under a header that are not empty, labelled by their line.

    Attributes
    ----------
    cells
        Text without stray spaces, in columns numbered as `header`.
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
    titles: int = 0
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
    return np.array([*(_text(own, typed) for own in distinct), ""], dtype=object)[codes]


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
                at for at, own in zip(lines, column, strict=True) if type(own) is workbook.Merged
            )
            sheet.merged.setdefault(index, []).extend(merged)
        columns += [("",) * len(chunk)] * (width - len(columns))
        texts = [_column(np.fromiter(own, object, len(own)), sheet.typed) for own in columns]
        parts.append(pd.DataFrame(dict(enumerate(texts)), index=lines, dtype=object))
    sheet.cells = pd.concat(parts) if parts else pd.DataFrame(columns=range(width), dtype=object)
    return _trimmed(sheet)


def _trimmed(sheet: Sheet) -> Sheet:
    """Drop empty rows, and take a row of units into the header."""
    filled = (sheet.cells.to_numpy() != "").any(axis=1) | sheet.cells.index.isin(sheet.overflows)
    sheet.cells = cells = sheet.cells[filled]
    units = [own.strip("([ ])") for own in cells.iloc[0]] if len(cells) else []
    if any(map(is_unit, units)) and all(is_unit(own) or own in ("", "-") for own in units):
        pairs = zip(sheet.header, units, strict=True)
        sheet.header = [
            f"{name} ({unit})" if is_unit(unit) and split_heading(name)[1] != unit else name
            for name, unit in pairs
        ]
        sheet.cells, sheet.titles = cells[1:], sheet.titles + 1
    return sheet


def _find_header(top: Sequence[Sequence[str]], score: Score) -> tuple[int, int, int]:
    """Return the best score, the row that first has it, and how many above it are not empty."""
    best, widest, titles = (-1, 0, 0), 0, 0
    for index, row in enumerate(top):
        if count := sum(map(bool, row)):
            if (own := score(row, widest)) > best[0]:
                best = own, index, titles
            widest, titles = max(widest, count), titles + 1
    return best


def _from_text(content: str, source: str, score: Score) -> Sheet:
    top = content.split("\n", _MOST_TITLE_ROWS)[:_MOST_TITLE_ROWS]
    options = []
    for separator in text.SEPARATORS:
        rows = [text.split(line, separator) for line in top]
        best, index, titles = _find_header(rows, score)
        options.append((best, len(rows[index]), -index, separator == ",", separator, titles))
    best, _, first, _, separator, titles = max(options)
    if best < 0 and not content.strip(" \n" + text.SEPARATORS):
        raise InputError(f"{source}: the file is empty")
    body = text.rows(content, -first, separator, source)
    header = [_text(own, set()) for own in next(body)[1]]
    limits.require_shape(source, content.count("\n"), len(header))
    return _fill(Sheet("", header, titles=titles), body, source, strict=True)


def _from_workbook(
    content: bytes, source: str, wanted: Sequence[str | int], score: Score, warnings: list[str]
) -> list[Sheet]:
    book = workbook.read_workbook(content, source)
    tops = {
        name: [[_text(own, set()) for own in row] for row in rows[:_MOST_TITLE_ROWS]]
        for name, rows in book.items()
    }
    headers = {name: _find_header(top, score) for name, top in tops.items()}
    filled = [name for name in book if headers[name][0] >= 0]
    if not filled:
        raise InputError(f"{source}: the workbook is empty")
    known = {name.casefold().strip(): name for name in book}
    known = {str(number): name for number, name in enumerate(book, start=1)} | known
    chosen = []
    for own in wanted:
        if (name := known.get(str(own).casefold().strip())) is None or name not in filled:
            raise InputError(f"{source}: records.sheet: {unknown('sheet', own, filled)}")
        chosen.append(name)
    if not wanted:
        chosen = [name for name in filled if headers[name][0] >= CERTAIN]
        if len(chosen) > 1:
            raise InputError(
                f"{source}: the sheets {', '.join(map(repr, chosen))} all hold such tables; set "
                f"records.sheet to one of them, or to a list"
            )
        chosen = chosen or [max(filled, key=lambda own: headers[own][0])]
        if others := [name for name in filled if name not in chosen]:
            warnings.append(f"{source}: these sheets were not read: {', '.join(others)}")
    sheets = []
    for name in dict.fromkeys(chosen):
        _, index, titles = headers[name]
        rows = enumerate(book.pop(name)[index + 1 :], start=index + 2)
        sheets.append(_fill(Sheet(name, tops[name][index], titles=titles), rows, source, False))
    return sheets


def from_frame(frame: pd.DataFrame, name: str, is_key: Callable[[str], bool]) -> Source:
    """Rows keep the labels of the index, unless that is a column in all but name."""
    limits.require_shape(name, *frame.shape)
    if any(own is not None and is_key(str(own)) for own in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    sheet = Sheet("", [_text(own, set()) for own in frame.columns])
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
        size = sum(about.row_group(own).total_byte_size for own in range(about.num_row_groups))
        if size > limits.MOST_UNPACKED_BYTES:
            raise TooLargeError(
                f"{source}: {limits.too_long(limits.MOST_UNPACKED_BYTES, 'an unpacked table')}"
            )
        frame = file.read().to_pandas(ignore_metadata=True)
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"{source}: this cannot be read as Parquet: {error}") from None
    frame = frame.loc[:, ~frame.columns.str.startswith("__index_level_")]
    return from_frame(frame.set_axis(range(1, len(frame) + 1)), source, bool).sheets[0]


def from_file(path: PathLike, conventions: Conventions, score: Score) -> Source:
    """The content, and not the suffix, tells the format."""
    name, warnings = str(path), list[str]()
    content = limits.read_bytes(Path(path), limits.MOST_FILE_BYTES, "a table")
    digest = hashlib.sha256(content).hexdigest()
    if content.startswith(limits.GZIP):
        content = limits.gunzip(content, path, limits.MOST_UNPACKED_BYTES, "an unpacked table")
    if workbook.is_workbook(content):
        sheets = _from_workbook(content, name, conventions.sheets, score, warnings)
    elif content.startswith(b"PAR1") and b"\0" in content:
        sheets = [_from_parquet(content, name)]
    else:
        sheets = [
            _from_text(text.decoded(content, name, conventions.encoding, warnings), name, score)
        ]
    return Source(name, sheets, warnings, digest)


def read_cells(
    cells: pd.DataFrame, read: Callable[[str, str], Any]
) -> tuple[dict[str, list[Any]], list[tuple[Any, str]]]:
    """Return what `read` makes of each column's name and cells, and the rows where it fails."""
    columns, problems = {}, []
    for name in map(str, cells.columns):
        found, faults, texts = {}, {}, cells[name].tolist()
        for own in dict.fromkeys(texts):
            try:
                found[own] = read(name, own)
            except InputError as error:
                faults[own] = f"{name}: {error}"
        columns[name] = [found.get(own) for own in texts]
        rows = zip(cells.index.tolist(), texts, strict=True)
        problems += [(row, faults[own]) for row, own in rows if own in faults]
    return columns, problems
