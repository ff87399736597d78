"""Decodes delimited text, such as CSV, and splits it into rows.

Text that is not Unicode, and whose encoding is not stated, is read in the likeliest code page with
a warning. A quoted cell may span several lines. A stray quotation mark would silently swallow the
rows after it, so that is detected and refused.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from wearline.errors import InputError
from wearline.io.files import decode_text, may_be_code_page, unmarked_utf16
from wearline.models.records import TableConventions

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


def decoded(content: bytes, source: str, conventions: TableConventions, warnings: list[str]) -> str:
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


def top_rows(text: str, separator: str, most: int) -> tuple[list[list[str]], list[int]]:
    """Return the rows in the first lines, and the line on which each ends.

    A heading may be wrapped over several lines, but a title may also leave a quotation mark open.
    """
    lines, found, ends = text.split("\n", most)[:most], [], [0]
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


def rows(
    text: str, skipped: int, separator: str, source: str, width: int
) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows after so many lines, each with the line on which it starts."""
    body = [*text.split("\n", skipped), ""][skipped]
    reader, line, lines = _reader(io.StringIO(body), separator), skipped + 1, list[str]()
    try:
        for row in reader:
            if reader.line_num + skipped > line:
                lines = lines or body.split("\n")
                spanned = lines[line - skipped - 1 : reader.line_num]
                if not _is_closed(spanned, separator) or _swallows_rows(row, separator, width):
                    raise InputError(f"{source}, row {line}: a quotation mark is never closed")
            yield line, row
            line = reader.line_num + skipped + 1
    except csv.Error as error:
        raise InputError(f"{source}, row {line}: {error}; is a quotation mark open?") from None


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
