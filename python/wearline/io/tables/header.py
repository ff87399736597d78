"""Finds a table's header among the rows at its top, and joins one that takes several rows.

A `Glossary` scores each row by how much it looks like the header of that kind of table, both alone
and joined with the row above, whose cells may span groups of columns. The first row with the best
score is the header, and the rows above it are titles. A row of units under the header is taken into
it.
"""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple, Protocol

from wearline.errors import InputError, quoted, unknown
from wearline.io.tables import units
from wearline.io.tables.dates import order_in

#: A row with this score is enough to read a table by.
CERTAIN = 100
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_SIGNS = str.maketrans({"%": " percent ", "°": " deg ", **dict.fromkeys('"″”', " inch ")})


class Glossary(Protocol):
    """What the search must know of the headings of one kind of table."""

    #: No row scores more, and a row of one cell scores less.
    highest: float

    def score(self, row: Sequence[str], widest: int) -> int:
        """Say how much a row looks like the header, given the most cells of a row above it."""

    def stands_alone(self, heading: str) -> bool:
        """Whether a heading is whole, whatever is above it."""

    def is_group(self, text: str, row: Sequence[str]) -> bool:
        """Whether a cell above that `row` says something of the columns under it."""


class Header(NamedTuple):
    """The headings, which end on that `row`, and the text of each title row above them."""

    score: int
    row: int
    headings: list[str]
    titles: list[str]


def narrow(text: str) -> str:
    """East Asian keyboards type letters, digits and brackets at full width."""
    return text if text.isascii() else text.translate(_FULL_WIDTH)


def plain(name: object) -> str:
    """Letter case, spaces and punctuation do not matter in a heading, but signs of units do."""
    return "_".join(re.findall(r"[^\W_]+", narrow(str(name)).casefold().translate(_SIGNS)))


def spellings(heading: str) -> set[str]:
    """A heading may be named with or without its unit."""
    return {plain(heading), plain(units.split_heading(heading)[0])}


def spellings_of_keys(keys: Collection[str]) -> dict[str, str]:
    """A model's key may be written with its table, and a number as its own mean."""
    forms = ("parameters.{}.mean", "{}.mean", "parameters.{}", "{}")
    return {plain(form.format(key)): key for form in forms for key in keys}


def column_of(header: Sequence[str], name: object, key: str, is_needed: bool = True) -> int | None:
    """Return the column that the setting `key` names."""
    found = [at for at, text in enumerate(header) if plain(text) == plain(name)]
    found = found or [at for at, text in enumerate(header) if plain(name) in spellings(text)]
    if len(found) > 1:
        raise InputError(f"{key}: {name!r} may be any of {quoted(header[at] for at in found)}")
    if not found and is_needed:
        raise InputError(f"{key}: {unknown('column', name, filter(None, header))}")
    return found[0] if found else None


def _joined(upper: Sequence[str], lower: Sequence[str], glossary: Glossary) -> list[str]:
    """A heading over several columns stands in the first, and the cells after it are blank."""
    width = max(len(upper), len(lower))
    upper, lower = ([*row, *[""] * (width - len(row))] for row in (upper, lower))
    filled = [at for at, text in enumerate(upper) if text]
    if len(filled) < 2 and not any(lower[: min(filled, default=0)]):
        return list(lower)  # a title
    found, group = [], ""
    for above, text in zip(upper, lower, strict=True):
        if above:
            group = above if glossary.is_group(above, lower) else ""
        if not text or text == above or glossary.stands_alone(text):
            group = ""
        found.append(f"{group} {text}".strip() or above)
    return found


def _completes(upper: Sequence[str], lower: Sequence[str]) -> bool:
    """Whether a row has nothing of its own under the first heading, and names a blank one."""
    pairs = list(zip(upper, lower, strict=False))
    first = next(((above, text) for above, text in pairs if above), ("", "x"))
    return first[1] in ("", first[0]) and any(text and not above for above, text in pairs)


def find_header(top: Sequence[Sequence[str]], glossary: Glossary) -> Header:
    """Return the first of the rows with the best score; that is -1 if all are empty."""
    best, titles = Header(-1, 0, [], []), list[str]()
    widest = widest_before = 0
    top = [[narrow(text) for text in row] for row in top]
    for index, row in enumerate(top):
        if best.score >= glossary.highest and index > best.row + 1:
            break
        if not any(row):
            continue
        found = Header(glossary.score(row, widest), index, list(row), titles)
        upper = top[index - 1] if index and len(row) <= 1000 else []
        joined = _joined(upper, row, glossary)
        if any(joined[len(row) :]) or joined[: len(row)] != list(row):
            score = glossary.score(joined, widest_before)
            # A row of data would hide a heading above it, where a second row adds to it.
            hides = any(above not in text for above, text in zip(upper, joined, strict=False))
            if score >= max(found.score, CERTAIN) and (found.score >= CERTAIN or not hides):
                found = Header(score, index, joined, titles[:-1])
                if score == best.score and best.row == index - 1 and _completes(upper, row):
                    best = found
        if found.score > best.score:
            best = found
        widest_before = widest
        widest, titles = max(widest, sum(map(bool, row))), [*titles, " ".join(filter(None, row))]
    return best


def with_units(header: Sequence[str], row: Sequence[str]) -> list[str] | None:
    """Return the header with a row of units taken into it, if `row` is one."""
    cells = [text.strip("([ ])") for text in row]
    is_known = [bool(units.family(text) or order_in(text)) for text in cells]
    if not (any(map(units.is_unit, cells)) or {*cells} - {""} == {"-"}):
        return None
    rows = list(zip(header, cells, is_known, strict=True))
    if not all(known or unit in ("", "-", name) for name, unit, known in rows):
        return None
    return [
        f"{name} ({unit})" if known and unit not in (name, units.split_heading(name)[1]) else name
        for name, unit, known in rows
    ]
