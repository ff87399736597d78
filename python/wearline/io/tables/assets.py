"""Reads an asset table: a row for each asset, with its own parameters and commissioning date."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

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
    others = [
        own
        for own, name in zip(sheet.header, names, strict=True)
        if not name and plain(own) not in ignored
    ]
    for own in others:
        if near := near_miss(
            plain(split_heading(own)[0]), {**known, "commissioned": "commissioned"}
        ):
            raise InputError(
                f"{source.name}: unknown column {own!r}; if it is meant as {known.get(near, near)!r}, in the "
                f"model's unit, name it so, and if not, list it in records.ignore"
            )
    if others:
        warnings.append(f"{source.name}: these columns were not read: {', '.join(others)}")

    cells = sheet.cells.set_axis(names, axis=1).loc[:, [bool(own) for own in names]]
    assets, rows = cells.pop("asset"), cells.index.tolist()
    problems = [(row, "there are more cells than column names") for row in sheet.overflows]
    for bad, fault in (
        (assets == "", "the cell is blank"),
        (assets.str.casefold().duplicated(), "it is listed already"),
    ):
        problems += [(row, f"asset: {fault}") for row in cells.index[bad].tolist()]
    texts = pd.unique(cells.to_numpy().ravel())
    numbers, dates = (
        Numbers(texts, sheet.typed, conventions.decimal),
        Dates(texts, conventions.dates),
    )

    def read(name: str, text: str) -> object:
        if plain_word(text) in GAPS:
            return None if name == "commissioned" else math.nan
        if name == "commissioned":
            return dates.moment(text)
        number, unit = numbers.number(text)
        if unit:
            raise InputError(f"{text!r} must be in the model's unit, and have none")
        return number

    columns = {}
    for name in cells.columns:
        found = {}
        for text in cells[name].unique():
            try:
                found[text] = read(name, text)
            except InputError as error:
                problems += [
                    (row, f"{name}: {error}") for row in cells.index[cells[name] == text].tolist()
                ]
        columns[name] = [found.get(own) for own in cells[name]]
    if problems:
        raise BadRowsError(source.name, problems)
    starts = dict(zip(assets, columns.pop("commissioned", ()), strict=False))
    values = pd.DataFrame(columns, index=pd.Index(np.asarray(assets), dtype=str), dtype=float)
    return AssetTable(
        source.name, values, rows, {name: own for name, own in starts.items() if own}, warnings
    )  # type: ignore[misc]
