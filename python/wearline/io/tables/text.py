"""Delimited text: its encoding, its separator and its rows."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice

from wearline.errors import InputError
from wearline.io.files import decode_text, has_mark, unmarked_utf16

SEPARATORS = ",;\t|"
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


def decoded(content: bytes, source: str, encoding: str, warnings: list[str]) -> str:
    """A code page is guessed, with a warning: it decides only how names and signs are spelt."""
    if encoding := encoding or unmarked_utf16(content):
        return decode_text(content, source, encoding)
    try:
        return decode_text(content, source)
    except InputError:
        # UTF-8 with a stray byte is no code page.
        readable = content.decode(errors="ignore")
        signs, lost = (
            len(re.findall(r"[^\0-\x7f]", readable)),
            len(content) - len(readable.encode()),
        )
        if has_mark(content) or b"\0" in content or signs > 2 * lost:
            raise
    encoding = _WESTERN
    lines = (own[0] for own in re.finditer(rb"[\x80-\xff][^\n]{0,200}", content))
    sample = b"\n".join(dict.fromkeys(islice(lines, 2000)))
    # Western text has its accents one or two at a time.
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        from charset_normalizer import from_bytes

        if (best := from_bytes(sample, cp_isolation=list(_PAGES)).best()) is not None:
            encoding = best.encoding
    try:
        text = decode_text(content, source, encoding)
    except InputError as error:
        raise InputError(f"{error}, or set records.encoding") from None
    warnings.append(
        f"{source} is not UTF-8, and was read as {encoding}; if names look wrong, set "
        f"records.encoding"
    )
    return text


def split(line: str, separator: str) -> list[str]:
    """Return the cells of one line."""
    try:
        return [own.strip() for own in next(_reader([line], separator), [])]
    except csv.Error:
        return []


def _reader(lines: Sequence[str] | io.StringIO, separator: str) -> "csv._reader":  # type: ignore[name-defined]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=False)


def rows(text: str, skipped: int, separator: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows after so many lines, each with the line on which it starts."""
    reader = _reader(io.StringIO(text.split("\n", skipped)[-1]), separator)
    line = skipped + 1
    try:
        for row in reader:
            if reader.line_num + skipped > line and _swallows_rows(row, separator):
                raise InputError(f"{source}, row {line}: a quotation mark is never closed")
            yield line, row
            line = reader.line_num + skipped + 1
    except csv.Error as error:
        raise InputError(f"{source}, row {line}: {error}; is a quotation mark open?") from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Tell a remark of several lines from rows that an open quotation mark has run together."""
    lines = [line for cell in cells for line in cell.split("\n")[1:]]
    least = min(max(len(cells) - 1, 1), 2)
    return any(line.count(separator) >= least and re.search(r"\d", line) for line in lines)
