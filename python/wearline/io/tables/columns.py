"""Reads a table whose columns have known names: assets, a hull section, or the weather.

A heading is matched first by the user's mapping in ``[records]``, then by its own name, and last by
common synonyms. Numbers are converted from the unit in the cell, the heading or the settings. A
column that is not read gives a warning, or an error if its heading looks like a misspelling of one
that is missing.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wearline.errors import BadRowsError, InputError, near_miss, quoted, unknown
from wearline.io.files import PathLike
from wearline.io.tables import sheets, units
from wearline.io.tables.cells import Cells
from wearline.io.tables.header import CERTAIN, plain, spellings, spellings_of_keys
from wearline.io.tables.headings import OTHER_NAMES
from wearline.io.tables.numbers import Numbers
from wearline.io.tables.rows import DATE_PARTS, Rows
from wearline.models.records import Column, Conventions, TableConventions, as_list
from wearline.probability.arrays import Floats

_NAMES = ("asset", "name")
_GROUPS = ("cell", "plate_group", "stiffener_group", "date", "year", "month")
_OTHER_NAMES = OTHER_NAMES | {"relative_humidity": "humidity", "rh": "humidity"}
_OTHER_NAMES |= dict.fromkeys(("temp", "air_temperature", "mean_temperature"), "temperature")


@dataclass(frozen=True, eq=False)
class Columns:
    """The `table` in the file `source`, labelled by line. Blanks are NaN, and dates are days."""

    source: str
    table: pd.DataFrame
    warnings: list[str]


class _Names:
    """Reads headings as the names of the `wanted` columns."""

    highest = math.inf

    def __init__(self, wanted: Mapping[str, Column], conventions: TableConventions) -> None:
        self._wanted = wanted
        names = [*wanted, *(DATE_PARTS if "date" in wanted else ())]
        self.known = spellings_of_keys(names)
        self._mapped: set[str] = set()
        self.renamed: dict[str, tuple[str, list[str]]] = {}
        for key in ("columns", "parameters"):
            for ours, theirs in getattr(conventions, key).items():
                if self.exact(ours)[0]:
                    self.renamed[ours] = key, as_list(theirs)
                    self._mapped |= set(map(plain, as_list(theirs)))
                elif f"{key}.{ours}" in conventions.stated:
                    raise InputError(f"{conventions.prefix}.{key}: {unknown('name', ours, names)}")
        self.ignored = set(map(plain, conventions.ignore))

    def exact(self, heading: str) -> tuple[str, str]:
        """Return the name, or blank; and the unit."""
        name, unit = units.split_heading(heading)
        if plain(heading) in self.known:
            return self.known[plain(heading)], ""
        return self.known.get(plain(name), ""), unit

    def other(self, heading: str) -> tuple[str, str]:
        name, unit = units.split_heading(heading)
        return self.known.get(_OTHER_NAMES.get(plain(name), ""), ""), unit

    def stands_alone(self, heading: str) -> bool:
        return bool(spellings(heading) & (self._mapped | self.ignored)) or (
            self.exact(heading)[0] in _NAMES
        )

    def is_group(self, text: str, row: Sequence[str]) -> bool:
        start = f"{plain(text)}_"
        return any(name.startswith(start) for name in self.known)

    def score(self, row: Sequence[str], widest: int) -> int:
        found = {self.exact(text)[0] or self.other(text)[0] for text in row[:1000]} - {""}
        named = {spelling for text in row[:1000] for spelling in spellings(text)}
        found |= {
            self.exact(ours)[0]
            for ours, (_, theirs) in self.renamed.items()
            if plain(theirs[0]) in named
        }
        if "asset" in self._wanted and "asset" not in found:
            return 0
        if "asset" in self._wanted and named & {"time", "date", "value"}:
            return len(found)  # findings, which are read as assets only if there is nothing else
        return CERTAIN * (len(found) > 1 or len(found) == len(row) == 1) + len(found)


def read_columns(
    given: PathLike | pd.DataFrame, kind: str, wanted: Mapping[str, Column], shared: Conventions
) -> Columns:
    """Read those of the `wanted` columns that are there, from a table of that `kind`."""
    conventions = shared.for_table(kind, "" if isinstance(given, pd.DataFrame) else given, True)
    names = _Names(wanted, conventions)
    source = sheets.read_source(given, f"the {kind}", conventions, names, names.stands_alone)
    tables, problems, warnings = [], [], list(source.warnings)
    for sheet in source.sheets:
        rows = Rows(sheet, conventions, f" of {sheet.name!r}" * (len(source.sheets) > 1))
        try:
            tables.append(_table(rows, names, wanted))
        except InputError as error:
            raise InputError(f"{source.name}: {error}") from None
        problems += rows.problems
        warnings += [f"{source.name}: {text}" for text in rows.warnings]
    if problems:
        raise BadRowsError(source.name, problems)
    return Columns(source.name, pd.concat(tables), warnings)


def _places(rows: Rows, names: _Names) -> dict[str, tuple[list[int], str]]:
    """Return each name's columns and unit. What the user maps counts first, and synonyms last."""
    found: dict[str, tuple[list[int], str]] = {}
    for ours, (key, theirs) in names.renamed.items():
        columns = [at for text in theirs if (at := rows.column(key, ours, text)) is not None]
        name, unit = names.exact(ours)
        if columns:
            found[name] = columns, unit or units.split_heading(rows.header[columns[0]])[1]
    for read in (names.exact, names.other):
        earlier, taken = {*found}, {at for columns, _ in found.values() for at in columns}
        for at, text in enumerate(rows.header):
            name, unit = read(text)
            if name and name not in earlier and at not in taken:
                if name in found:
                    raise InputError(f"there is more than one column {name!r}")
                if not spellings(text) & names.ignored:
                    found[name] = [at], unit
    return found


def _table(rows: Rows, names: _Names, wanted: Mapping[str, Column]) -> pd.DataFrame:
    places, conventions = _places(rows, names), rows.conventions
    if "asset" in wanted and "asset" not in places:
        raise InputError(
            f"it needs a column asset; the columns are {quoted(rows.header)}. Name it in "
            f"{conventions.prefix}.columns"
        )

    def columns_of(keys: Sequence[str]) -> list[int]:
        return [at for key in keys if key in places for at in places[key][0]]

    used = rows.select(columns_of(_NAMES), columns_of(_GROUPS))
    keys = {name: columns[0] for name, (columns, _) in places.items()}
    if {"time", "date"} <= keys.keys() and rows[keys["time"]].contain(":").any():
        keys["clock"] = keys.pop("time")
    table: dict[str, Any] = {}
    numeric = [at for name, at in keys.items() if wanted.get(name, Column()).kind == "number"]
    numbers = rows.numbers(rows[at] for at in numeric)
    for name in filter(keys.__contains__, wanted):
        if name in _NAMES:
            table[name] = rows.names(name, places[name][0]).series().array
        elif wanted[name].kind == "word":
            table[name] = rows.values(keys[name], protected={"na"}).series().array
        elif wanted[name].kind == "number":
            unit = places[name][1] or stated_unit(conventions, name)
            table[name] = numbers_in(rows, numbers, keys[name], name, unit, wanted[name].unit)
        elif name != "date":
            table[name] = days_in(rows, rows.values(keys[name]), name, [keys[name]])
    if "date" in wanted and "time" not in keys and keys.keys() & {"date", "month"}:
        table["date"] = days_in(rows, rows.moments(keys), "date", columns_of(["date"]))
    used |= set(columns_of([*table, *(("time", *DATE_PARTS) if "date" in table else ())]))
    _question(rows, names, [at for at in range(len(rows.header)) if at not in used], {*keys})
    return pd.DataFrame(table, index=pd.Index(rows.labels))


def _question(rows: Rows, names: _Names, unread: list[int], found: set[str]) -> None:
    """Warn of columns that were not read. Ignoring a misspelt one would change the answer."""
    absent = {key: name for key, name in names.known.items() if name not in {*found, *DATE_PARTS}}
    unread = [at for at in unread if not spellings(rows.header[at]) & names.ignored]
    prefix = rows.conventions.prefix
    for text in (rows.header[at] for at in unread if not names.exact(rows.header[at])[0]):
        name = plain(units.split_heading(text)[0])
        if near := absent.get(near_miss(name, absent)) or absent.get(name.rpartition("_")[0]):
            raise InputError(
                f"unknown column {text!r}; if it is meant as {near!r}, set "
                f'{prefix}.columns."{near}" = "{text}", and if not, list it in {prefix}.ignore'
            )
    rows.warn_of_unread(unread)


def stated_unit(conventions: Conventions, key: str) -> str:
    """The unit of a parameter holds for its mean too."""
    given = {plain(name): str(unit) for name, unit in conventions.units.items()}
    return given.get(plain(key), given.get(plain(key.removesuffix(".mean")), ""))


def numbers_in(
    rows: Rows, numbers: Numbers, column: int, name: str, usual: str, wanted: str
) -> Floats:
    """Return a column in the `wanted` unit. Cells with no unit of their own have the `usual`."""

    def converted(number: Any, unit: str) -> Any:
        if not (unit := unit or usual):
            return number
        if not wanted:
            raise InputError(
                f"it takes a number in the model's unit, and {unit!r} is not converted"
            )
        if (factor := units.factor(unit, wanted)) is None:
            raise InputError(f"it is in {wanted}, and {unit!r} is no unit that converts to that")
        return (number - units.zero(unit)) * factor

    def read(text: str) -> float:
        return float(converted(*numbers.number(text, usual))) if text else math.nan

    cells = rows.values(column)
    found = numbers.converted(cells, converted)
    return rows.complete(name, cells, np.arange(len(rows)), read, found)


def days_in(
    rows: Rows, cells: Cells, name: str, columns: Sequence[int], others: Sequence[Cells] = ()
) -> Floats:
    """Return dates as days. `others` may settle whether the day or the month comes first."""
    dates = rows.dates([cells, *others], columns)

    def read(text: str) -> float:
        return dates.day(text) if text else math.nan

    return rows.complete(name, cells, np.arange(len(rows)), read, dates.in_digits(cells)[1])
