"""The table ``[records]`` of a model file, which says how the owner's files are written.

Its keys map the owner's headings, words and units to the model's. They hold for all tables, and can
be overridden for one kind of table or for files of some name. A key that was stated for a table
must fit it, or the table is refused. A key that several tables share applies only where it fits.
"""

import codecs
import datetime
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from fnmatch import fnmatchcase
from pathlib import PurePath
from typing import Any, Literal, NamedTuple

from wearline.errors import InputError, unknown
from wearline.modeling.options import record_of

#: The tables beside the findings. Each may have keys of its own, as in ``records.assets.sheet``.
OTHER_TABLES = ("assets", "section", "weather")
_CHOICES = {
    "decimal": (".", ","),
    "across": ("times", "readings", "places"),
    "duplicates": ("once", "each"),
    "summaries": ("skip", "keep"),
    "before_commissioning": ("refuse", "skip"),
}
_Cells = str | float | Sequence[str | float]


class Column(NamedTuple):
    """What a column of a section, a weather file or an asset table holds, and in what unit."""

    kind: Literal["number", "word", "date"] = "number"
    unit: str = ""


def commissioning(given: object) -> datetime.date:
    """Read the date of time 0, for which a year stands as its first day."""
    if type(given) is int and 1000 <= given <= 9999:
        return datetime.date(given, 1, 1)
    if isinstance(given, datetime.date):
        return datetime.date(given.year, given.month, given.day)
    try:
        return datetime.date.fromisoformat(str(given))
    except ValueError:
        raise InputError(f"{given!r} must be a date such as 2004-06-01, or a year") from None


def as_list(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


@dataclass(frozen=True, kw_only=True)
class Conventions:
    """A file's own names and habits. All are optional.

    Parameters
    ----------
    columns
        By the name that Wearline expects, the file's own heading or a list of them.
    parameters
        By the model's key, the heading of a column that gives each asset its own value.
    words
        By the file's own word for a quantity or a value, the model's; blank for not inspected.
    bands
        By state, the lowest index that counts as that state.
    ignore
        Headings that are known not to be findings.
    where, unless
        By heading, the cells or the range that a row must have, and must not have, to be read.
    quantity, asset, date, time
        That of a whole table that names none.
    units
        By quantity or column, the unit of its values where the file gives none.
    across
        Whether numbered columns are ``times``, repeated ``readings`` or ``places``.
    sheet
        A workbook's sheet, by name or by number from 1, or a list of them.
    decimal
        ``.`` or ``,``. The other may then separate thousands.
    dates
        ``day-first``, ``month-first``, or a pattern such as ``%m%y``.
    encoding
        Of a text file that has no byte-order mark.
    fill_down
        Whether a blank name, time or date repeats the one above.
    duplicates
        Whether a finding that is listed again counts ``once``, or ``each`` time.
    summaries
        ``keep`` reads rows with names such as Total, which by default are skipped.
    before_commissioning
        ``skip`` leaves out findings from before an asset was built, which by default are refused.
    files, assets, section, weather
        The keys that differ for files of some name, and for those tables.
    """

    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    parameters: Mapping[str, str] = field(default_factory=dict)
    words: Mapping[str, str] = field(default_factory=dict)
    bands: Mapping[str, float] = field(default_factory=dict)
    ignore: Sequence[str] = ()
    where: Mapping[str, _Cells] = field(default_factory=dict)
    unless: Mapping[str, _Cells] = field(default_factory=dict)
    quantity: str = ""
    asset: str = ""
    date: datetime.date | int | str | None = None
    time: float | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    across: Literal["times", "readings", "places"] | None = None
    sheet: str | int | Sequence[str | int] = ()
    decimal: Literal[".", ","] | None = None
    dates: str | None = None
    encoding: str = ""
    fill_down: bool = False
    duplicates: Literal["once", "each"] | None = None
    summaries: Literal["skip", "keep"] | None = None
    before_commissioning: Literal["refuse", "skip"] | None = None
    files: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    assets: Mapping[str, Any] = field(default_factory=dict)
    section: Mapping[str, Any] = field(default_factory=dict)
    weather: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._check_tables()
        if not isinstance(self.ignore, list | tuple):
            raise InputError("ignore must be a list of headings")
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise InputError(f"{name} must be {' or '.join(map(repr, choices))}")
        if self.dates not in (None, "day-first", "month-first") and not _is_pattern(self.dates):
            raise InputError(
                "dates must be 'day-first' or 'month-first', or a pattern with a year, as '%m%y'"
            )
        for name, kinds, words in (
            *((name, str, "text") for name in ("quantity", "asset", "encoding")),
            ("fill_down", bool, "true or false"),
            ("date", datetime.date | int | str | None, "a date or a year"),
            ("time", int | float | None, "a number"),
        ):
            if not isinstance(getattr(self, name), kinds):
                raise InputError(f"{name} must be {words}")
        if self.date is not None and self.time is not None:
            raise InputError("give date or time, not both")
        if self.encoding and not is_character_set(self.encoding):
            raise InputError(
                unknown("encoding", self.encoding, ("utf-8", "cp1250", "cp1251", "cp1252"))
            )
        self._check_parts()

    def _check_tables(self) -> None:
        for names, kinds, may_list, words in (
            (("words", "units", "parameters"), (str, int), False, "text"),
            (("columns",), (str, int), True, "text, or lists of it"),
            (("where", "unless"), (str, int, float, datetime.date), True, "cells, or lists"),
            (("bands",), (int, float), False, "numbers"),
        ):
            for name in names:
                if not isinstance(given := getattr(self, name), Mapping):
                    raise InputError(f"{name} must be a table whose values are {words}")
                object.__setattr__(self, name, given := _dotted(given))
                lists = [as_list(value) if may_list else [value] for value in given.values()]
                if not all(cells and {*map(type, cells)} <= {*kinds} for cells in lists):
                    raise InputError(f"{name} must be a table whose values are {words}")
        if len({*self.bands.values()}) < len(self.bands):
            raise InputError("bands: two states start at the same index")
        if any(type(sheet) not in (str, int) for sheet in self.sheets):
            raise InputError("sheet must be a name, a number from 1, or a list of those")

    def _check_parts(self) -> None:
        if not isinstance(self.files, Mapping):
            raise InputError("files must be a table, by the name of each file")
        parts = {name: getattr(self, name) for name in OTHER_TABLES}
        for key, part in (
            parts | {f'files."{name}"': overrides for name, overrides in self.files.items()}
        ).items():
            try:
                if isinstance(part, Mapping) and part.keys() & {"files", *OTHER_TABLES}:
                    raise InputError("it is for one table, and cannot hold the keys of another")
                if part != {}:
                    record_of(Conventions, part)
            except InputError as error:
                quotes = "; a name with a dot needs quotes" * key.startswith("files")
                raise InputError(f"{key}: {error}{quotes}") from None

    @property
    def sheets(self) -> Sequence[str | int]:
        return as_list(self.sheet)

    def without(self, names: Collection[str]) -> "Conventions":
        """Leave out the headings and units that are given for `names`."""
        columns = {name: heading for name, heading in self.columns.items() if name not in names}
        units = {name: unit for name, unit in self.units.items() if name not in names}
        return replace(self, columns=columns, units=units)

    def for_table(self, kind: str, path: object, is_shared: bool) -> "TableConventions":
        """Add the keys for that `kind` of table, and those for a file of that name."""
        keys = {key_field.name: getattr(self, key_field.name) for key_field in fields(Conventions)}
        parts = [getattr(self, kind)] if kind in OTHER_TABLES else []
        prefix = f"records.{kind}" if parts else "records"
        for pattern, part in self.files.items() if path else ():
            if matches(pattern, path):
                parts.append(part)
                prefix = f'records.files."{pattern}"'
        if prefix == "records" and is_shared and path:
            prefix = f'records.files."{PurePath(str(path)).name}"'
        stated = {name for name in keys if not is_shared}
        stated |= {f"{key}.{name}" for key in stated if _is_table(keys[key]) for name in keys[key]}
        for part in parts:
            checked = record_of(Conventions, part)
            keys |= dict.fromkeys({"date", "time"} if part.keys() & {"date", "time"} else ())
            for key in part:
                value = getattr(checked, key)
                stated |= {key, *(f"{key}.{name}" for name in (value if _is_table(value) else ()))}
                keys[key] = {**keys[key], **value} if _is_table(value) else value
            keys["ignore"] = [*self.ignore, *keys["ignore"]]
        return TableConventions(**keys, prefix=prefix, stated=frozenset(stated))


@dataclass(frozen=True, kw_only=True)
class TableConventions(Conventions):
    """Those of one table.

    Attributes
    ----------
    prefix
        Where a message advises to set a key.
    stated
        The dotted keys that were given for this table. The others are shared with other tables,
        and so hold only where they fit this one.
    """

    prefix: str = "records"
    stated: frozenset[str] = frozenset()


def matches(pattern: str, path: object) -> bool:
    """A file is named with or without its folders or suffix, or by a pattern such as ``ut*``."""
    file, pattern = PurePath(str(path).casefold()), pattern.casefold()
    names = file.name, file.stem, file.as_posix()
    return pattern in names or any(
        fnmatchcase(name, glob) for name in names for glob in (pattern, f"*/{pattern}")
    )


def _is_table(value: object) -> bool:
    return isinstance(value, Mapping)


def _dotted(table: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads the key ``thickness.mean`` as a table within a table, unless it is quoted."""
    found: dict[str, Any] = {}
    for name, value in table.items():
        key = f"{prefix}{name}"
        found |= _dotted(value, f"{key}.") if _is_table(value) else {key: value}
    return found


def _is_pattern(dates: object) -> bool:
    codes = re.findall("%(.?)", dates) if isinstance(dates, str) else []
    is_known = {*codes} <= {*"YymdbBjHIMSp"} and len({*codes}) == len(codes)
    return is_known and bool({*codes} & {*"Yy"})


def is_character_set(name: str) -> bool:
    """Python also knows transforms as encodings, some of which are slow or read code."""
    try:
        "".encode(name)
        return not re.search("idna|punycode|undefined|escape|utf-7", codecs.lookup(name).name)
    except (LookupError, ValueError):
        return False
