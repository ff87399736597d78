"""The table ``[records]``: how a model's inspection files are written."""

import codecs
import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from wearline.errors import InputError, unknown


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


@dataclass(frozen=True, kw_only=True)
class Conventions:
    """A file's own names and habits. All are optional.

    Parameters
    ----------
    columns
        By the name that Wearline expects, the file's own heading.
    words
        By the file's own word for a quantity or a value, the model's; blank for not inspected.
    ignore
        Headings that are known not to be findings.
    quantity
        That of a table that names none.
    units
        By quantity, the unit of its values where the file gives none.
    sheet
        A workbook's sheet, by name or by number from 1, or a list of them.
    decimal
        ``.`` or ``,``. The other may then separate thousands.
    dates
        ``day-first`` or ``month-first``.
    encoding
        Of a text file that has no byte-order mark.
    fill_down
        Whether a blank asset, component, time or date repeats the one above.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    words: Mapping[str, str] = field(default_factory=dict)
    ignore: Sequence[str] = ()
    quantity: str = ""
    units: Mapping[str, str] = field(default_factory=dict)
    sheet: str | int | Sequence[str | int] = ()
    decimal: Literal[".", ","] | None = None
    dates: Literal["day-first", "month-first"] | None = None
    encoding: str = ""
    fill_down: bool = False

    def __post_init__(self) -> None:
        for name in ("columns", "words", "units"):
            given = getattr(self, name)
            if not isinstance(given, Mapping) or any(
                type(own) not in (str, int) for own in given.values()
            ):
                raise InputError(f"{name} must be a table whose values are text")
        if not isinstance(self.ignore, list | tuple):
            raise InputError("ignore must be a list of headings")
        if any(type(own) not in (str, int) for own in self.sheets):
            raise InputError("sheet must be a name, a number from 1, or a list of those")
        for name, choices in (("decimal", (".", ",")), ("dates", ("day-first", "month-first"))):
            if getattr(self, name) not in (None, *choices):
                raise InputError(f"{name} must be {' or '.join(map(repr, choices))}")
        for name, kind in (("quantity", str), ("encoding", str), ("fill_down", bool)):
            if not isinstance(getattr(self, name), kind):
                raise InputError(f"{name} must be {'text' if kind is str else 'true or false'}")
        if self.encoding and not is_character_set(self.encoding):
            raise InputError(
                unknown("encoding", self.encoding, ("utf-8", "cp1250", "cp1251", "cp1252"))
            )

    @property
    def sheets(self) -> Sequence[str | int]:
        return self.sheet if isinstance(self.sheet, list | tuple) else [self.sheet]  # type: ignore[list-item]


def is_character_set(name: str) -> bool:
    """Python also knows transforms as encodings, some of which are slow or read code."""
    try:
        "".encode(name)
        return not re.search("idna|punycode|undefined|escape|utf-7", codecs.lookup(name).name)
    except (LookupError, ValueError):
        return False
