"""What the headings of an inspection table mean, and so which of its cells are findings."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from wearline.errors import InputError, near_miss, unknown
from wearline.inference.vocabulary import Vocabulary
from wearline.io.tables.dates import is_date, is_year
from wearline.io.tables.sheets import CERTAIN
from wearline.io.tables.units import split_heading
from wearline.models.records import Conventions

KEYS = ("asset", "component", "time", "date", "quantity", "value", "sd", "unit", "commissioned")
#: These count only where the heading itself is absent.
_OTHER_NAMES = {
    **{f"{key}_{own}": key for key in KEYS[:2] for own in ("id", "name", "no", "number")},
    **dict.fromkeys(("inspection_date", "date_of_inspection", "survey_date"), "date"),
    **dict.fromkeys(("std", "stdev", "std_dev", "standard_deviation"), "sd"),
    **dict.fromkeys(("commissioning_date", "commissioning", "date_commissioned"), "commissioned"),
    "year": "year",
    "units": "unit",
}
_YEAR_WITHIN = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")
_TIME = re.compile(r"(?:(?:year|yr|y|time|t|age)[ _=]*)?(\d+(?:[.,]\d+)?)", re.IGNORECASE)
_SD = re.compile(r"(?:^|_)(?:sd|std)(?:_|$)")


def plain(name: object) -> str:
    """Letter case, spaces and punctuation do not matter in a heading or a quantity."""
    return "_".join(re.findall(r"[^\W_]+", str(name).casefold()))


def key_of(heading: str) -> str:
    return simple if (simple := plain(heading)) in KEYS else _OTHER_NAMES.get(simple, "")


class Heading(NamedTuple):
    """A `key`; or else what a column of values or of `sd`s is of. `rest` is what was not known."""

    key: str = ""
    quantity: str = ""
    when: str = ""
    unit: str = ""
    sd: bool = False
    rest: str = ""


class Series(NamedTuple):
    """A column of values, and that of their deviations or -1."""

    column: int
    heading: Heading
    sd: int


@dataclass(frozen=True)
class Layout:
    """The columns of `keys`, the `series` of findings, and the columns that are not read."""

    headings: list[Heading]
    keys: dict[str, int]
    series: list[Series] = field(default_factory=list)
    unread: list[int] = field(default_factory=list)


class Headings:
    """Reads headings in a model's terms."""

    def __init__(self, vocabulary: Vocabulary, conventions: Conventions) -> None:
        self._conventions, self._vocabulary = conventions, vocabulary
        self.names = [*vocabulary.units, *vocabulary.others]
        self.quantities = {plain(name): name for name in self.names}
        for theirs, ours in conventions.words.items():
            if plain(ours) in self.quantities:
                self.quantities[plain(theirs)] = self.quantities[plain(ours)]
        self._renamed = {plain(theirs): str(ours) for ours, theirs in conventions.columns.items()}
        self._ignored = set(map(plain, conventions.ignore))
        for ours in map(str, conventions.columns):
            if (own := self._meaning(ours)).rest or not any(own[:3]):
                raise InputError(f"records.columns: {unknown('name', ours, [*KEYS, *self.names])}")
        for key, names in (("quantity", [conventions.quantity]), ("units", conventions.units)):
            for name in filter(None, names):
                if plain(name) not in self.quantities:
                    raise InputError(f"records.{key}: {unknown('quantity', name, self.names)}")

    def quantity(self, text: str) -> tuple[str, str]:
        """Return the model's name, or else the text; and any unit after it."""
        if plain(text) not in self.quantities:
            name, unit = split_heading(text)
            if plain(name) in self.quantities:
                return self.quantities[plain(name)], unit
        return self.quantities.get(plain(text), text), ""

    def read(self, text: str) -> Heading:
        name, unit = split_heading(text[:200])
        if {plain(text), plain(name)} & self._ignored:
            return Heading()
        if ours := self._renamed.get(plain(text)) or self._renamed.get(plain(name)):
            return (own := self._meaning(ours))._replace(unit=own.unit or unit)
        return self._meaning(text[:200])

    def _meaning(self, text: str) -> Heading:
        for name, unit in ((text, ""), split_heading(text)):
            if (simple := plain(name)) in KEYS:
                return Heading(key=simple, unit=unit)
            if simple in self.quantities:
                return Heading(quantity=self.quantities[simple], unit=unit)
        if simple in _OTHER_NAMES:
            return Heading(key=_OTHER_NAMES[simple], unit=unit, rest=simple)
        if is_date(name):
            return Heading(when=name, unit=unit)
        if match := _TIME.fullmatch(name):
            return Heading(when=match[1], unit=unit)
        when, sd = "", bool(_SD.search(simple))
        if match := _YEAR_WITHIN.search(simple) or re.search(r"(?<![^_])\d+$", simple):
            when, simple = match[0], simple[: match.start()] + simple[match.end() :]
        rest = plain(_SD.sub("_", plain(simple)))
        if rest in self.quantities:
            return Heading(quantity=self.quantities[rest], when=when, unit=unit, sd=sd)
        return Heading(when=when * (is_year(when) or not rest), unit=unit, sd=sd, rest=rest)

    def score(self, row: Sequence[str], widest: int) -> int:
        headings = [self.read(own) for own in row[:1000] if own]
        keys = {own.key for own in headings if own.key}
        if keys & {"time", "date", "year"}:
            named = any(own.quantity and not own.when for own in headings)
            return (
                3 * CERTAIN if "value" in keys else 2 * CERTAIN + len(keys) if named else len(keys)
            )
        times = [own for own in headings if own.when]
        # Without a key, a row of data may look the same.
        dated = any(own.quantity or is_year(own.when) or is_date(own.when) for own in times)
        if times and (keys or (dated and len(headings) > widest)):
            return CERTAIN + 2 * bool(keys) + (len(times) > 1)
        return len(keys)

    def layout(self, header: Sequence[str]) -> Layout:
        """Errors lack the name of the file."""
        headings = [self.read(own) for own in header]
        found = {plain(part) for own in header for part in (own, split_heading(own[:200])[0])}
        for ours, theirs in self._conventions.columns.items():
            if plain(theirs) not in found:
                raise InputError(f"records.columns.{ours}: {unknown('column', theirs, header)}")
        keys = self._keys(header, headings)
        if "value" in keys:
            if not keys.keys() & {"time", "date", "year"}:
                raise InputError(_missing("'time' or 'date'", header))
            series = [Series(keys["value"], headings[keys["value"]], keys.get("sd", -1))]
        else:
            series = self._wide(header, headings, keys)
        series = [self._with_quantity(own, keys, header) for own in series]
        used = {*keys.values(), *(at for own in series for at in (own.column, own.sd))}
        unread = [
            at
            for at, own in enumerate(header)
            if at not in used
            and not {plain(own), plain(split_heading(own[:200])[0])} & self._ignored
        ]
        layout = Layout(headings, keys, series, unread)
        self._refuse_near_misses(header, layout)
        return layout

    def _keys(self, header: Sequence[str], headings: list[Heading]) -> dict[str, int]:
        keys: dict[str, int] = {}
        mapped = [
            bool({plain(own), plain(split_heading(own[:200])[0])} & self._renamed.keys())
            for own in header
        ]
        ranks = [(not given, bool(own.rest)) for given, own in zip(mapped, headings, strict=True)]
        for at in sorted(range(len(header)), key=ranks.__getitem__):
            if (
                (key := headings[at].key)
                and ranks[keys.setdefault(key, at)] == ranks[at]
                and keys[key] != at
            ):
                raise InputError(f"there is more than one column {key!r}")
        # One of these is enough, and one that the model file names comes first.
        clocks = [own for own in ("time", "date", "year") if own in keys]
        for own in sorted(clocks, key=lambda own: not mapped[keys[own]])[1:]:
            del keys[own]
        return keys

    def _wide(
        self, header: Sequence[str], headings: list[Heading], keys: dict[str, int]
    ) -> list[Series]:
        by_time = not keys.keys() & {"time", "date", "year"}
        columns = {
            at: own
            for at, own in enumerate(headings)
            if not own.key and (own.when if by_time else own.quantity and not own.when)
        }
        if any(not own.rest for own in columns.values()):
            columns = {at: own for at, own in columns.items() if not own.rest}
        if len({own.rest for own in columns.values()}) > 1:
            raise InputError(
                f"the columns {_listed(header[at] for at in columns)} are not all of one quantity; "
                f'name the right ones, as in records.columns = {{ 2010 = "..." }}'
            )
        sds = {own[1:3]: at for at, own in columns.items() if own.sd}
        series = [
            Series(at, own, sds.get(own[1:3], sds.get(("", own.when), keys.get("sd", -1))))
            for at, own in columns.items()
            if not own.sd
        ]
        if not series:
            wanted = "'value', nor one for each quantity"
            raise InputError(
                _missing("'time' or 'date', nor one for each year" if by_time else wanted, header)
            )
        measured = {own.heading.quantity for own in series if own.sd == keys.get("sd")}
        if len(measured & self._vocabulary.units.keys()) > 1:
            raise InputError(
                "the column sd may be for several quantities; give each its own, as 'NAME sd'"
            )
        return series

    def _with_quantity(self, series: Series, keys: dict[str, int], header: Sequence[str]) -> Series:
        if series.heading.quantity or "quantity" in keys:
            return series
        if not (name := self._conventions.quantity or self._vocabulary.usual):
            raise InputError(f"{_missing(repr('quantity'), header)}, or set records.quantity")
        return series._replace(heading=series.heading._replace(quantity=self.quantity(name)[0]))

    def _refuse_near_misses(self, header: Sequence[str], layout: Layout) -> None:
        """Ignoring a misspelt column would change the answer."""
        absent = [
            own
            for own in ("asset", "component", "sd", "unit", "commissioned")
            if own not in layout.keys
        ]
        wide = "value" not in layout.keys
        for at in layout.unread:
            name = plain(split_heading(header[at][:200])[0])
            near = [*filter(None, [near_miss(name, [*absent, *self.names * wide])])]
            near += [own for own in absent if own in name.split("_") and own != "unit"]
            if near and not (
                layout.headings[at].key or (near[0] == "component" and "type" in name)
            ):
                raise InputError(
                    f"unknown column {header[at]!r}; if it is meant as {near[0]!r}, set "
                    f'records.columns.{near[0]} = "{header[at]}", and if not, list it in '
                    f"records.ignore"
                )


def _listed(names: Iterable[str]) -> str:
    return ", ".join(repr(own[:60]) for own in [*filter(None, names)][:40])


def _missing(what: str, header: Sequence[str]) -> str:
    return (
        f"there is no column {what}; the columns are {_listed(header)}. Name it in records.columns"
    )
