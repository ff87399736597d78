"""Decodes delimited text, such as CSV, and splits it into rows.

Text that is not Unicode, and whose encoding is not stated, is read in the likeliest code page with
a warning. A quoted cell may span several lines. A stray quotation mark would silently swallow the
rows after it, so that is detected and refused.

Python's reader defines how rows are split. Arrow's is given those blocks of lines in which the two
cannot differ: each line is one row, all are equally wide, and quotations enclose whole cells.
"""

import csv
import re
from codecs import BOM_UTF8
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from wearline.errors import InputError
from wearline.io.files import decode_text, may_be_code_page, unmarked_utf16
from wearline.io.tables.cells import Cells, strings
from wearline.io.tables.wording import packed, side_by_side
from wearline.models.records import TableConventions
from wearline.probability.arrays import Integers

SEPARATORS = ",;\t|"
#: In bytes. An irregular line slows only its own block.
_BLOCK = 2**21
#: It stands around a table that was copied from a chat or a web page.
_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
_WESTERN = "cp1252"
_PAGES = (
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp874",
    "cp932",
    "gbk",
    "cp949",
    "cp950",
)


def as_utf8(
    content: bytes, source: str, conventions: TableConventions, warnings: list[str]
) -> bytes:
    """Return the text with line feeds alone. Plain ASCII is that already."""
    is_stated = conventions.encoding and "encoding" in conventions.stated
    if is_stated or not content.isascii() or b"\0" in content or b"`" in content:
        text = _decoded(content, source, conventions, warnings)
        return (_FENCE.sub("", text) if "```" in text else text).encode(errors="backslashreplace")
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in content else content


def _decoded(
    content: bytes, source: str, conventions: TableConventions, warnings: list[str]
) -> str:
    """A code page is guessed, with a warning: it decides only how names and signs are spelt."""
    given, key = conventions.encoding, f"{conventions.prefix}.encoding"
    if encoding := given * ("encoding" in conventions.stated) or unmarked_utf16(content):
        return decode_text(content, source, encoding)
    try:
        return decode_text(content, source)
    except InputError:
        if given:
            return decode_text(content, source, given)
        if not may_be_code_page(content):
            raise
    encoding, *others = _candidates(content)
    try:
        text = decode_text(content, source, encoding)
    except InputError as error:
        raise InputError(f"{error}, or set {key}") from None
    word = (re.findall(rb"[\x80-\xff][^\n,;\t|]{0,20}", content[:1_000_000]) or [b""])[0]
    shown = [f"{name} ({word.decode(name, 'ignore')})" for name in (encoding, *others)]
    choice = f". It may also be {', '.join(shown[1:])}" if others else ""
    warnings.append(
        f"{source} is not UTF-8, and was read as {shown[0] if others else encoding}; if names look "
        f"wrong, set {key}{choice}"
    )
    return text


def _candidates(content: bytes) -> list[str]:
    """Return the code pages that make sense of a text, the likeliest first."""
    lines = (match[0] for match in re.finditer(rb"[\x80-\xff][^\n]{0,200}", content))
    sample = b"\n".join(dict.fromkeys(islice(lines, 2000)))
    # Western text has its accents one or two at a time.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return [_WESTERN]
    from charset_normalizer import from_bytes

    found = [match.encoding for match in from_bytes(sample, cp_isolation=list(_PAGES))]
    # Chinese that is read as Korean comes out as a mixture of the two scripts.
    if found[:1] == ["cp949"] and "gbk" in found:
        is_mixed = re.search("[\u4e00-\u9fff\uf900-\ufaff]", sample.decode("cp949", "ignore"))
        found = ["gbk", *found] if is_mixed else found
    return list(dict.fromkeys(found))[:5] or [_WESTERN]


def _reader(lines: Iterable[str], separator: str) -> "csv._reader":  # type: ignore[name-defined]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=False)


def count_lines(text: bytes) -> int:
    codes = np.frombuffer(text, np.uint8)
    pieces = (codes[start : start + _BLOCK] for start in range(0, len(codes), _BLOCK))
    return sum(int(np.count_nonzero(piece == ord("\n"))) for piece in pieces)


def _after_lines(text: bytes, count: int) -> int:
    """Return where the line after the first `count` starts, or else the end."""
    start = 0
    for _ in range(count):
        start = text.find(b"\n", start) + 1 or len(text)
    return start


def top_rows(text: bytes, separator: str, most: int) -> tuple[list[list[str]], list[int]]:
    """Return the rows in the first lines, and the line on which each ends.

    A heading may be wrapped over several lines, but a title may also leave a quotation mark open.
    """
    lines, found, ends = text[: _after_lines(text, most)].decode().split("\n")[:most], [], [0]
    while (start := ends[-1]) < len(lines):
        try:
            reader = _reader((f"{line}\n" for line in lines[start:]), separator)
            row, length = next(reader, list[str]()), reader.line_num
            if length > 1 and not _is_closed(lines[start : start + length], separator):
                row, length = next(_reader([lines[start]], separator)), 1
        except csv.Error:
            row, length = [], 1
        found.append(row)
        ends.append(start + length)
    return found, ends[1:]


class Block(NamedTuple):
    """Some rows, with the line on which each starts, as `columns` that are not yet tidy.

    `overflows` has the number of cells in each row that has more than the header, by its line.
    """

    lines: Integers
    columns: list[Cells]
    overflows: dict[int, int]


def blocks(text: bytes, skipped: int, separator: str, source: str, width: int) -> Iterator[Block]:
    """Yield the rows after so many lines, in `width` columns."""
    start, line = _after_lines(text, skipped), skipped + 1
    edges = [start]
    while edges[-1] < len(text):
        edges.append(text.find(b"\n", edges[-1] + _BLOCK) + 1 or len(text))

    def regular(span: tuple[int, int]) -> list[Cells]:
        return [packed(column) for column in _regular(text[span[0] : span[1]], separator, width)]

    spans = list(pairwise(edges))
    for (first, end), columns in zip(
        spans, side_by_side(regular, spans, len(spans) > 1), strict=True
    ):
        # A cell of several lines may have run on from the block before.
        if columns and start == first:
            count = len(columns[0])
            yield Block(np.arange(line, line + count), columns, {})
            start, line = end, line + count
        elif start < end:
            block, start, line = _irregular(text, start, end, line, separator, source, width)
            yield block


def _regular(lines: bytes, separator: str, width: int) -> list[Any]:
    """Return no columns, if Arrow might split the lines otherwise than Python."""
    try:
        content = lines if lines.endswith(b"\n") else lines + b"\n"
        first = next(_reader([lines[: _after_lines(lines, 1)].decode()], separator))
        if b'"' in lines:
            cell = rf'"(?:[^"\n]|"")*"| *(?:[^" {separator}\n][^{separator}\n]*)?'
            rows = rf"\A(?:(?:{cell})[{separator}\n])*\z"
            if not pc.match_substring_regex(pa.scalar(content), rows).as_py():
                return []
        names = [str(at) for at in range(len(first) or width)]
        columns = arrow_csv.read_csv(
            pa.py_buffer(content),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=2 * _BLOCK),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False
            ),
        ).columns
    except (pa.ArrowInvalid, csv.Error):
        return []
    longest = [pc.max(pc.binary_length(column)).as_py() for column in columns]
    if any(longest[width:]) or max(longest) >= csv.field_size_limit() or lines.startswith(BOM_UTF8):
        return []
    blank = pa.repeat("", len(columns[0])) if len(columns) < width else None
    return [*columns, *[blank] * width][:width]


def _irregular(
    text: bytes, start: int, end: int, line: int, separator: str, source: str, width: int
) -> tuple[Block, int, int]:
    """Read until a row ends at `end` or later. Also return the next row's place and line."""
    spanned, rows, lines, overflows = list[str](), [], [], {}

    def following() -> Iterator[str]:
        nonlocal start
        while start < len(text):
            first, start = start, text.find(b"\n", start) + 1 or len(text)
            spanned.append(text[first:start].decode())
            yield spanned[-1]

    try:
        for row in _reader(following(), separator):
            if len(spanned) > 1 and (
                not _is_closed([part.removesuffix("\n") for part in spanned], separator)
                or _swallows_rows(row, separator, width)
            ):
                raise InputError(f"{source}, row {line}: a quotation mark is never closed")
            if len(row) > width and "".join(row[width:]).strip():
                overflows[line] = len(row)
            rows.append(row if len(row) == width else [*row, *[""] * width][:width])
            lines.append(line)
            line += len(spanned)
            spanned.clear()
            if start >= end:
                break
    except csv.Error as error:
        raise InputError(f"{source}, row {line}: {error}; is a quotation mark open?") from None
    columns = [packed(strings(column)) for column in zip(*rows, strict=True)]
    return Block(np.array(lines), columns, overflows), start, line


def _is_closed(lines: list[str], separator: str) -> bool:
    """Whether some lines are one row in which every quotation ends where a cell does."""
    spaced = (re.sub(rf'" +(?={re.escape(separator)}|$)', '"', line) + "\n" for line in lines)
    try:
        next(csv.reader(spaced, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return True


def _swallows_rows(cells: list[str], separator: str, width: int) -> bool:
    """Tell a remark of several lines from rows that a stray quotation mark has run together."""
    lines = [line for cell in cells for line in cell.split("\n")[1:]]
    cuts = (len(re.findall(rf"{re.escape(separator)}(?! )", line)) for line in lines)
    return any(count >= max(width - 1, 2) for count in cuts)
