"""Reads an asset table: a row for each asset, with its own parameters and commissioning date."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wearline.errors import BadRowsError, InputError, near_miss
from wearline.inference.findings import plain_word
from wearline.io.files import PathLike
from wearline.io.tables import sheets
from wearline.io.tables.dates import Dates, Moment
from wearline.io.tables.layout import key_of, plain
from wearline.io.tables.numbers import Numbers
from wearline.io.tables.reader import GAPS
from wearline.io.tables.units import split_heading
from wearline.models.records import Conventions

Assets: TypeAlias = PathLike | pd.DataFrame


@dataclass(frozen=True, eq=False)
class AssetTable:
    """`values` has a column for each key of the model, with NaN where the model's own holds.

    Its index is the assets, and `rows` has their places in `source`.
    """

    source: str = ""
    values: pd.DataFrame = field(default_factory=pd.DataFrame)
    rows: Sequence[object] = ()
    starts: dict[str, Moment] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def read_assets(
    given: Assets | None, keys: Collection[str], conventions: Conventions
) -> AssetTable:
    """`keys` are those that a column may set."""
    if given is None:
        return AssetTable()
    known = {plain(own): own for own in keys} | {plain(f"parameters.{own}"): own for own in keys}
    renamed = {plain(theirs): str(ours) for ours, theirs in conventions.columns.items()}

    def meaning(heading: str) -> str:
        key = key_of(renamed.get(plain(heading), heading))
        return key if key in ("asset", "commissioned") else known.get(plain(heading), "")

    def score(row: Sequence[str], widest: int) -> int:
        found = set(filter(None, map(meaning, row)))
        return (sheets.CERTAIN * (len(found) > 1 or len(row) == 1) + 1) * ("asset" in found)

    if isinstance(given, pd.DataFrame):
        source = sheets.from_frame(given, "the assets", lambda own: meaning(own) == "asset")
    else:
        source = sheets.from_file(given, Conventions(encoding=conventions.encoding), score)
    [sheet], warnings = source.sheets, source.warnings
    names = [meaning(own) for own in sheet.header]
    if "asset" not in names or len({*filter(None, names)}) < sum(map(bool, names)):
        raise InputError(f"{source.name}: it needs a column asset, and no column twice")
    ignored = {"", *map(plain, conventions.ignore)}
    unread = [own for own, name in zip(sheet.header, names, strict=True) if not name]
    warnings += _unread(source.name, [own for own in unread if plain(own) not in ignored], known)

    cells = sheet.cells.set_axis(names, axis=1).loc[:, [bool(own) for own in names]]
    assets, rows = cells.pop("asset"), cells.index.tolist()
    problems = [(row, "there are more cells than column names") for row in sheet.overflows]
    for bad, fault in (
        (assets == "", "the cell is blank"),
        (assets.str.casefold().duplicated(), "it is listed already"),
    ):
        problems += [(row, f"asset: {fault}") for row in cells.index[bad].tolist()]
    columns, faults = _columns(cells, sheet, conventions)
    if problems := problems + faults:
        raise BadRowsError(source.name, problems)
    dated = zip(assets, columns.pop("commissioned", ()), strict=False)
    starts = {name: own for name, own in dated if own}
    values = pd.DataFrame(columns, index=pd.Index(np.asarray(assets), dtype=str), dtype=float)
    return AssetTable(source.name, values, rows, starts, warnings)


def _unread(source: str, headings: Sequence[str], known: dict[str, str]) -> list[str]:
    """Return a warning of them, unless one looks like a misspelt parameter."""
    for own in headings:
        if near := near_miss(plain(split_heading(own)[0]), [*known, "commissioned"]):
            raise InputError(
                f"{source}: unknown column {own!r}; if it is meant as {known.get(near, near)!r}, "
                f"in the model's unit, name it so, and if not, list it in records.ignore"
            )
    return [f"{source}: these columns were not read: {', '.join(headings)}"] if headings else []


def _columns(
    cells: pd.DataFrame, sheet: sheets.Sheet, conventions: Conventions
) -> tuple[dict[str, list[Any]], list[tuple[Any, str]]]:
    texts = pd.unique(cells.to_numpy().ravel())
    numbers = Numbers(texts, sheet.typed, conventions.decimal)
    dates = Dates(texts, conventions.dates)

    def read(name: str, text: str) -> object:
        if plain_word(text) in GAPS:
            return None if name == "commissioned" else math.nan
        return dates.moment(text) if name == "commissioned" else numbers.bare(text)

    return sheets.read_cells(cells, read)
