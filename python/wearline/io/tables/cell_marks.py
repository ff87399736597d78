"""What a workbook says of its cells beside their values, which the reader of values leaves out.

A formula that no spreadsheet has worked out has no value, and would pass for a blank. A cell that
shows 3% holds 0.03, and would pass for that many millimetres.
"""

import html
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from wearline.io import limits

#: In the text that stands for a formula with no value.
NO_VALUE = "holds a formula that was never worked out"
#: A cell's row and column from 0, and whether it is such a formula or else a percentage.
Mark = tuple[int, int, bool]
_CELL = re.compile(r"<(?:\w+:)?c ([^>]*?)(?<!/)>(.*?)</(?:\w+:)?c>", re.DOTALL)
_FORMULA = re.compile(r"<(?:\w+:)?f[ />]")
_VALUE = re.compile(r"<(?:\w+:)?(?:v>[^<]|is>)")


def _tags(name: str, text: str) -> Iterator[dict[str, str]]:
    for match in re.finditer(rf"<(?:\w+:)?{name}\s([^>]*)>", text):
        yield _attributes(match[1])


def _attributes(text: str) -> dict[str, str]:
    pairs = re.findall(r"""(?:\w+:)?([\w-]+)=(["'])(.*?)\2""", text)
    return {key: html.unescape(value) for key, _, value in pairs}


def marked_cells(content: bytes) -> dict[str, list[Mark]]:
    """Return those of each sheet, by its name. The old binary format has none that can be read."""
    if not content.startswith(b"PK"):
        return {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:

        def part(name: str) -> str:
            return archive.read(name).decode(errors="replace") if name in archive.namelist() else ""

        if opened := part("content.xml"):
            return _of_open_document(opened)
        paths = {
            link.get("Id"): posixpath.join("/xl", link.get("Target", "")).lstrip("/")
            for link in _tags("Relationship", part("xl/_rels/workbook.xml.rels"))
        }
        shares = _percent_styles(part("xl/styles.xml"))
        return {
            sheet.get("name", ""): list(_of_sheet(part(paths.get(sheet.get("id"), "")), shares))
            for sheet in _tags("sheet", part("xl/workbook.xml"))
        }


def _percent_styles(styles: str) -> set[str]:
    formats = {"9", "10"} | {
        number_format.get("numFmtId", "")
        for number_format in _tags("numFmt", styles)
        if "%" in re.sub(r'"[^"]*"|\\.', "", number_format.get("formatCode", ""))
    }
    used = "".join(re.findall(r"cellXfs[^>]*>(.*?)</(?:\w+:)?cellXfs", styles, re.DOTALL))
    return {
        str(at) for at, style in enumerate(_tags("xf", used)) if style.get("numFmtId") in formats
    }


def _of_sheet(sheet: str, shares: set[str]) -> Iterator[Mark]:
    for match in _CELL.finditer(sheet) if shares or _FORMULA.search(sheet) else ():
        is_unworked = bool(_FORMULA.search(match[2])) and not _VALUE.search(match[2])
        if is_unworked or shares:
            cell = _attributes(match[1])
            # A formula may well have given an empty text.
            is_unworked &= cell.get("t") != "str"
            place = re.fullmatch(r"([A-Z]{1,3})([1-9]\d{0,7})", cell.get("r", ""))
            if place and (is_unworked or cell.get("s") in shares):
                letters = enumerate(reversed(place[1]))
                column = sum((ord(letter) - 64) * 26**power for power, letter in letters)
                yield int(place[2]) - 1, column - 1, is_unworked


def _of_open_document(content: str) -> dict[str, list[Mark]]:
    found: dict[str, list[Mark]] = {}
    if 'value-type="percentage"' not in content:
        return found
    marks: list[Mark] = []
    row = column = height = 0
    for match in re.finditer(r"<table:((?:covered-)?table(?:-row|-cell)?)(\s[^>]*|/)?>", content):
        tag = _attributes(match[2] or "")
        if match[1] == "table":
            marks, row, height = found.setdefault(tag.get("name", ""), []), 0, 0
        elif match[1] == "table-row":
            row, column, height = row + height, 0, int(tag.get("number-rows-repeated", 1))
        else:
            width = int(tag.get("number-columns-repeated", 1))
            if tag.get("value-type") == "percentage":
                limits.require_shape("a sheet", row + height, column + width)
                marks += [(row + i, column + j, False) for i in range(height) for j in range(width)]
            column += width
    return found


def apply(rows: list[list[Any]], marks: list[Mark], sheet: str) -> None:
    """Put text in the marked cells that says what they hold."""
    for row, column, is_unworked in marks:
        if is_unworked:
            limits.require_shape(f"sheet {sheet!r}", row + 1, column + 1)
            rows += [[] for _ in range(row + 1 - len(rows))]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = f"the cell {_name(column)}{row + 1} {NO_VALUE}"
        elif (
            row < len(rows) and column < len(rows[row]) and type(rows[row][column]) in (int, float)
        ):
            # With an exponent, its point cannot be taken for a separator of thousands.
            number = f"{100 * rows[row][column]:.10g}"
            rows[row][column] = number + "e0" * bool(re.search(r"\.\d{3}$", number)) + "%"


def _name(column: int) -> str:
    return (_name(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)
