"""Reads any table as text under a header: delimited text, a workbook, Parquet or a DataFrame.

A file's format is told from its content, not its suffix. For text, every separator is tried, and
the one that gives the best header is taken. In a workbook, the sheet is the one that the settings
name, or else the one whose header fits; several that fit are an error. All cells become text, so
that the same code interprets every format.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow

from wearline.errors import InputError, TooLargeError, quoted, spans, unknown
from wearline.io import limits
from wearline.io.files import PathLike
from wearline.io.tables import text, wording, workbook
from wearline.io.tables.cells import Cells
from wearline.io.tables.header import CERTAIN, Glossary, Header, find_header, with_units
from wearline.io.tables.wording import Typed, Worded, text_of
from wearline.models.records import TableConventions

_MOST_TITLE_ROWS = 100


class SeveralSheetsError(InputError):
    """A workbook in which any of the `sheets` could be meant."""

    def __init__(self, message: str, sheets: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.sheets = sheets


@dataclass(eq=False)
class Sheet:
    """The rows under a header that are not empty.

    Attributes
    ----------
    lines, columns
        Each row's label, which in a file is its line; and text without stray spaces.
    titles
        The text of each row at the top that is not the header.
    merged
        By column, the labels of rows that only continue a merged cell.
    overflows
        The rows that have more cells than the header, and how many.
    """

    name: str
    header: list[str]
    lines: "pd.Index[Any]"
    columns: list[Cells]
    titles: list[str] = field(default_factory=list)
    typed: Typed = field(default_factory=Typed)
    merged: dict[int, list[int]] = field(default_factory=dict)
    overflows: dict[int, int] = field(default_factory=dict)

    def keep(self, rows: Any) -> None:
        self.lines, self.columns = self.lines[rows], [column[rows] for column in self.columns]


@dataclass(frozen=True, eq=False)
class Source:
    """The `sheets` of the file `name`, and the SHA-256 of its bytes."""

    name: str
    sheets: list[Sheet]
    warnings: list[str]
    digest: str = ""


def _of_columns(name: str, header: list[str], lines: Any, columns: Sequence[Worded]) -> Sheet:
    typed = Typed([column.typed for column in columns])
    return Sheet(name, header, lines, [column.cells for column in columns], typed=typed)


def _trimmed(sheet: Sheet) -> Sheet:
    """Drop empty rows, and take a row of units into the header."""
    is_filled = np.zeros(len(sheet.lines), dtype=bool)
    for column in sheet.columns:
        if not is_filled.all():
            is_filled |= column != ""
    if not is_filled.all():
        sheet.keep(is_filled | sheet.lines.isin(sheet.overflows))
    first = [column.text(0) for column in sheet.columns if len(column)]
    if first and (header := with_units(sheet.header, first)):
        sheet.header, sheet.titles = header, [*sheet.titles, ""]
        sheet.keep(slice(1, None))
    return sheet


def _split(content: bytes, source: str, glossary: Glossary) -> Sheet:
    """Its cells are not yet tidy."""
    options: list[tuple[tuple[int, ...], str, Header, int]] = []
    tried = []
    for separator in text.SEPARATORS:
        top, ends = text.top_rows(content, separator, _MOST_TITLE_ROWS)
        is_settled = any(header.score >= glossary.highest for _, _, header, _ in options)
        if top in tried or (is_settled and max(map(len, top)) < 2):
            continue
        tried.append(top)
        header = find_header([[text_of(cell) for cell in row] for row in top], glossary)
        merit = header.score, len(header.headings), -header.row, separator == ","
        options.append((merit, separator, header, ends[header.row]))
    _, separator, header, end = max(options, key=lambda option: option[0])
    if header.score < 0:
        if content.strip(f" \n{text.SEPARATORS}".encode()):
            raise InputError(f"{source}, row 1: this cannot be read as a table")
        raise InputError(f"{source}: the file is empty")
    width = len(header.headings)
    limits.require_shape(source, text.count_lines(content), width)
    blocks = list(text.blocks(content, end, separator, source, width))
    columns = [Cells.joined([block.columns[at] for block in blocks]) for at in range(width)]
    labels = pd.Index(
        np.concatenate([np.arange(0), *(block.lines for block in blocks)]), copy=False
    )
    overflows = {line: count for block in blocks for line, count in block.overflows.items()}
    return Sheet("", header.headings, labels, columns, header.titles, overflows=overflows)


def _from_rows(name: str, header: Header, rows: Sequence[Sequence[Any]], source: str) -> Sheet:
    """`rows` are those of a worksheet under its header."""
    width, lines = len(header.headings), pd.Index(np.arange(len(rows)) + header.row + 2)
    limits.require_shape(source, len(rows), width)
    columns = list(islice(zip_longest(*rows, fillvalue=""), width))
    columns += [("",) * len(rows)] * (width - len(columns))
    worded = [wording.of_objects(np.fromiter(column, object, len(rows))) for column in columns]
    sheet = _of_columns(name, header.headings, lines, worded)
    sheet.titles = header.titles
    for at, column in enumerate(columns):
        places = [place for place, cell in enumerate(column) if type(cell) is workbook.Merged]
        sheet.merged[at] = lines[places].tolist()
    return _trimmed(sheet)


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
        top = [[text_of(cell) for cell in row] for row in cells[:_MOST_TITLE_ROWS]]
        if (header := find_header(top, glossary)).score >= 0:
            headers[name] = header
    if not headers:
        raise InputError(f"{source}: the workbook is empty")
    chosen = _chosen_sheets(source, list(book), headers, conventions)
    others = [name for name in headers if name not in chosen]
    if others and not conventions.sheets:
        warnings.append(f"{source}: these sheets were not read: {spans(others, 10)}")
    return [
        _from_rows(name, headers[name], book.pop(name)[headers[name].row + 1 :], source)
        for name in dict.fromkeys(chosen)
    ]


def _from_frame(frame: pd.DataFrame, name: str, is_key: Callable[[str], object]) -> Source:
    """Rows keep the labels of the index, unless that is a column in all but name."""
    limits.require_shape(name, *frame.shape)
    if any(level is not None and is_key(str(level)) for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    levels = (label if isinstance(label, tuple) else [label] for label in frame.columns)
    header = [" ".join(text_of(part) for part in parts).strip() for parts in levels]
    columns = [frame.iloc[:, at] for at in range(frame.shape[1])]
    worded = wording.each_column(wording.of_series, columns)
    return Source(
        name, [_trimmed(_of_columns("", header, frame.index.to_flat_index(), worded))], []
    )


def _from_parquet(content: bytes, source: str) -> Sheet:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pyarrow.BufferReader(content))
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
    with ThreadPoolExecutor(1) as thread:
        digest = thread.submit(hashlib.sha256, content)
        if content.startswith(limits.GZIP):
            content = limits.gunzip(content, given, limits.MOST_UNPACKED_BYTES, "an unpacked table")
        if workbook.is_workbook(content):
            sheets = _from_workbook(content, name, conventions, glossary, warnings)
        elif content.startswith(b"PAR1") and b"\0" in content:
            sheets = [_from_parquet(content, name)]
        else:
            content = text.as_utf8(content, name, conventions, warnings)
            sheet = _split(content, name, glossary)
            del content  # it is larger than its cells
            sheet.columns = wording.each_column(wording.tidied, sheet.columns)
            sheets = [_trimmed(sheet)]
    pyarrow.default_memory_pool().release_unused()
    return Source(name, sheets, warnings, digest.result().hexdigest())
