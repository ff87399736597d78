"""Works out what one heading of an inspection table means.

A heading may name a key column, such as the asset or the date. Any other is taken apart into a
quantity, a date or time, a unit, the number or place of a repeated reading, and the word for a
standard deviation. For example, ``Thickness 2015 (mm)`` has a quantity, a year and a unit. Words
that are not understood are kept as its `rest`, so that the user can be asked about them.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from wearline.errors import InputError, unknown
from wearline.io.tables import units
from wearline.io.tables.dates import is_date, is_serial, is_year
from wearline.io.tables.header import CERTAIN, plain, spellings
from wearline.modeling.vocabulary import Vocabulary
from wearline.models.records import TableConventions, as_list

KEYS = ("asset", "component", "time", "date", "quantity", "value", "sd", "unit", "commissioned")
#: These count only where the heading itself is absent.
OTHER_NAMES = {
    **{f"{key}_{word}": key for key in KEYS[:2] for word in ("id", "name", "no", "number")},
    **dict.fromkeys(("inspection_date", "date_of_inspection", "survey_date"), "date"),
    **dict.fromkeys(("date_time", "datetime", "timestamp", "date_of_survey"), "date"),
    **dict.fromkeys(("std", "stdev", "std_dev", "standard_deviation"), "sd"),
    **dict.fromkeys(("commissioning_date", "commissioning", "date_commissioned"), "commissioned"),
    **dict.fromkeys(("year", "inspection_year", "survey_year"), "year"),
    **dict.fromkeys(("clock", "time_of_day"), "clock"),
    **{"month": "month", "day": "day", "units": "unit"},
}
CLOCKS = ("time", "date", "year")
#: Words that say no more than that a column holds findings.
_FILLERS = frozenset(
    {"reading", "readings", "measured", "measurement", "gauged", "gauging", "value", "result", "ut"}
    | {"rating", "grade", "survey", "inspection", "of", "at", "on", "no", "nr", "date", "year"}
)
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_NUMBER = r"\d+(?:[.,]\d+)?"
_TIME = re.compile(rf"(?<![^\W_])(?:year|yr|y|time|age|t(?= ?=))[ _=]*({_NUMBER})(?![^\W_])", re.I)
_DURATION = re.compile(
    rf"(?<![^\s_])({_NUMBER} ?(?:y|yrs?|years?|months?|weeks?|days?|hours?))$", re.I
)
_YEAR_WITHIN = re.compile(r"(?<![\d.])(?:19|20)\d\d(?![\d.])")
_PLACE = re.compile(r"(?<![\d.])\d{1,3} ?(?:°|º|deg(?:rees)?\b|o['’ ]?clock)", re.IGNORECASE)
_NUMBERED = re.compile(rf"(?:^t|(?<![\d.,]))({_NUMBER})$", re.IGNORECASE)


class Heading(NamedTuple):
    """A `key`; or else what a column of values, or of their `sd`s, is of.

    Attributes
    ----------
    when, number, place
        A date, a year or a stated time; a number that may be a time or count readings; an angle.
    action
        For a column that may hold the dates of some work, the value that stands for that work.
    rest, is_loose
        The words that were not understood; and whether any were only nearly the model's own.
    is_date
        Whether it says that it holds dates, as ``previous date`` does.
    is_bare, is_mapped
        Whether it is a number alone; and whether ``records.columns`` gave its meaning.
    """

    key: str = ""
    quantity: str = ""
    when: str = ""
    unit: str = ""
    sd: bool = False
    number: str = ""
    place: str = ""
    action: str = ""
    rest: str = ""
    is_loose: bool = False
    is_date: bool = False
    is_bare: bool = False
    is_mapped: bool = False


class Headings:
    """Reads headings in a model's terms. It is the `Glossary` of an inspection table."""

    highest: float = 3 * CERTAIN

    def __init__(self, vocabulary: Vocabulary, conventions: TableConventions) -> None:
        self.vocabulary, self.conventions = vocabulary, conventions
        self.names = [*vocabulary.units, *vocabulary.others]
        self.quantities = {plain(word): name for word, name in vocabulary.synonyms.items()}
        self.quantities |= {plain(name): name for name in self.names}
        for theirs, ours in conventions.words.items():
            if plain(ours) in self.quantities:
                self.quantities[plain(theirs)] = self.quantities[plain(ours)]
        self._synonyms = {*map(plain, vocabulary.synonyms)} - {*map(plain, conventions.words)}
        self._actions = {plain(name): action for name, action in vocabulary.actions.items()}
        self.meaning = lru_cache(maxsize=20_000)(self._meaning)
        self.renamed = {
            ours: as_list(theirs)
            for ours, theirs in conventions.columns.items()
            if not self._is_elsewhere(ours)
        }
        self._theirs = {plain(text): ours for ours, texts in self.renamed.items() for text in texts}
        self.ignored = set(map(plain, conventions.ignore))
        self._named = {*map(plain, (*conventions.parameters.values(), *conventions.where))}
        self._named |= {*map(plain, conventions.unless), *self.ignored, *self._theirs}
        for name in vocabulary.groups:
            self._named |= {*map(plain, as_list(conventions.columns.get(name, name)))}
        self._check()

    def _is_elsewhere(self, name: str) -> bool:
        """Whether it is a column of the asset table, the section or the weather, and not here."""
        known = self.vocabulary
        others = {*map(plain, (*known.parameters, *known.columns, *known.groups))}
        return bool(spellings(name) & others) and not (
            spellings(name) & {*self.quantities, *self._actions, *KEYS}
        )

    def _check(self) -> None:
        given, vocabulary = self.conventions, self.vocabulary
        for ours in self.renamed:
            heading = self.meaning(ours)
            if not heading.key and (heading.rest or not any((*heading[1:3], *heading[4:7]))):
                names = [*KEYS, *self.names, *vocabulary.actions]
                raise InputError(f"records.columns: {unknown('name', ours, dict.fromkeys(names))}")
        for key, stated in (("quantity", [given.quantity]), ("units", [*given.units])):
            for name in filter(None, stated):
                if plain(name) not in self.quantities and not self._is_elsewhere(name):
                    raise InputError(f"records.{key}: {unknown('quantity', name, self.names)}")
        for state in given.bands:
            if state.casefold() not in {word.casefold() for word in vocabulary.words}:
                raise InputError(f"records.bands: {unknown('state', state, vocabulary.words)}")

    def quantity(self, text: str) -> tuple[str, str]:
        """Return the model's name, or else the text; and any unit after it."""
        if plain(text) not in self.quantities:
            name, unit = units.split_heading(text)
            if plain(name) in self.quantities:
                return self.quantities[plain(name)], unit
        return self.quantities.get(plain(text), text), ""

    def read(self, text: str) -> Heading:
        if spellings(text) & self.ignored:
            return Heading()
        ours = next(filter(None, map(self._theirs.get, sorted(spellings(text)))), "")
        return self.mapped(ours, text) if ours else self.meaning(text[:200])

    def is_key(self, text: str) -> bool:
        return bool(self.read(text).key)

    def mapped(self, ours: str, text: str) -> Heading:
        """A heading keeps its own unit and date, unless the name that it is given has them."""
        given, found = self.meaning(ours), self.meaning(text[:200])
        unit = given.unit or found.unit or units.split_heading(text)[1]
        when = given.when or given.number or found.when * (not given.key and not given.action)
        return given._replace(unit=unit, when=when, number="", is_loose=False, is_mapped=True)

    def _meaning(self, text: str) -> Heading:
        for name, unit in ((text, ""), units.split_heading(text)):
            if (simple := plain(name)) in KEYS:
                return Heading(key=simple, unit=unit)
            if simple in OTHER_NAMES and simple not in self.quantities:
                return Heading(key=OTHER_NAMES[simple], unit=unit, is_loose=True)
        work = "_".join(word for word in plain(text).split("_") if word not in {"last", *_FILLERS})
        if (action := self._actions.get(plain(text), self._actions.get(work))) is not None:
            is_exact = plain(text) == plain(action[0])
            return Heading(quantity=action[0], action=action[1], is_loose=not is_exact)
        if plain(text) in self.quantities:
            is_synonym = plain(text) in self._synonyms
            return Heading(quantity=self.quantities[plain(text)], is_loose=is_synonym)
        text, unit = _take_unit(text)
        text, when = _take_date(text)
        text, place = _take(_PLACE, text, 0)
        return self._with_words(text, Heading(when=when, unit=unit, place=place))

    def _with_words(self, text: str, heading: Heading) -> Heading:
        is_bare = bool(re.fullmatch(_NUMBER, text.strip()))
        if plain(text) not in self.quantities:
            text, number = _take(_NUMBERED, text.strip(" _-#,/"), 1)
            heading = heading._replace(number=number, is_bare=is_bare)
        words = [word for word in plain(text).split("_") if word]
        runs = [
            (a, a + n) for n in range(min(len(words), 8), 0, -1) for a in range(len(words) - n + 1)
        ]
        first, last = next(
            ((a, b) for a, b in runs if "_".join(words[a:b]) in self.quantities), (0, 0)
        )
        name, others = "_".join(words[first:last]), [*words[:first], *words[last:]]
        rest = [word for word in others if word not in {"sd", "std", *_FILLERS}]
        return heading._replace(
            quantity=self.quantities.get(name, ""),
            sd=bool({"sd", "std"} & {*others}),
            rest="_".join(rest),
            is_date=not name and "date" in others,
            is_loose=name in self._synonyms or bool(_FILLERS & {*others}),
        )

    def stands_alone(self, heading: str) -> bool:
        found = self.meaning(heading[:200])
        return bool(found.key not in ("", "sd") or found.action or spellings(heading) & self._named)

    def is_group(self, text: str, row: Sequence[str]) -> bool:
        heading = self.meaning(text[:200])
        if heading.when:
            return not any(self.read(cell).key in CLOCKS for cell in row if cell)
        is_unit = units.is_unit(text) or (units.is_unit(heading.unit) and not heading.key)
        return bool(heading.quantity) or is_unit

    def score(self, row: Sequence[str], widest: int) -> int:
        headings = [self.read(text) for text in row[:1000] if text]
        keys = {heading.key for heading in headings if heading.key}
        named = any(heading.quantity and not (heading.when or heading.rest) for heading in headings)
        has_dates = any(
            heading.is_date and (heading.number or heading.rest) for heading in headings
        )
        if has_dates and any(heading.quantity and not heading.when for heading in headings):
            keys.add("date")
            named = True
        if keys & {*CLOCKS} and ("value" in keys or named):
            return 3 * CERTAIN if "value" in keys else 2 * CERTAIN + len(keys)
        if sum(text.endswith(":") for text in row[::2]) * 2 >= len(headings) > 1:
            return min(len(keys), 1)  # a title of labels and their values
        times = [heading for heading in headings if heading.when or heading.number or heading.place]
        # Without a key, a row of data may look the same.
        is_dated = any(
            (heading.quantity or heading.when) and not re.search(r"\d", heading.rest)
            for heading in times
        )
        is_keyed = bool(keys) and (len(times) > 1 or not keys & {*CLOCKS})
        if times and (is_keyed or (is_dated and not keys and len(headings) > widest)):
            return CERTAIN + 2 * bool(keys) + (len(times) > 1)
        has_survey = self.conventions.date is not None or self.conventions.time is not None
        if has_survey and (named or "value" in keys) and (keys or len(headings) > widest):
            return CERTAIN + 2 * bool(keys)
        return len(keys) + 2 * named


def _take(pattern: re.Pattern[str], text: str, group: int) -> tuple[str, str]:
    """Return the text without what the pattern finds, and that."""
    if match := pattern.search(text):
        return f"{text[: match.start()]} {text[match.end() :]}".strip(), match[group]
    return text, ""


def _take_unit(text: str) -> tuple[str, str]:
    if _DURATION.search(text):
        return text, ""
    for match in _BRACKETS.finditer(text):
        inner = match[1].strip().removeprefix("in ")
        if units.family(inner) or not (re.search(r"\d", inner) or plain(inner) in ("sd", "std")):
            text = f"{text[: match.start()]} {text[match.end() :]}"
            return _BRACKETS.sub(r" \1 ", text).strip(), inner * (inner != "-")
    text = _BRACKETS.sub(r" \1 ", text).strip()
    name, unit = units.split_heading(text)
    if unit and not _PLACE.search(text):
        return name, unit
    for match in re.finditer(r"(?:\bin )?(?<![^\s_])([^\s_\d]+)(?![^\s_])", text):
        # Within a heading, "in" is as likely to come before a year.
        if units.is_unit(match[1]) and match[1] != "in" and units.family(match[1]) != "time":
            return f"{text[: match.start()]} {text[match.end() :]}".strip(), match[1]
    return text, ""


def _take_date(text: str) -> tuple[str, str]:
    words = list(re.finditer(r"[^\s_]+", text))[:12]
    for length in range(min(len(words), 5), 0, -1):
        for first in range(len(words) - length + 1):
            start, end = words[first].start(), words[first + length - 1].end()
            written = text[start:end].strip(",:")
            # Underscores join the parts of a date only if it has a month of two digits.
            written = re.sub(r"(?<=\d)_(?=\d\d)", "-", written).replace("_", " ")
            is_compact = len(written) == 8 and is_serial(written)
            has_year = bool(re.search(r"\d{4}|[a-z]|\d[-/.]\d+[-/.]\d", written, re.IGNORECASE))
            if (is_date(written) and has_year) or is_year(written) or is_compact:
                return f"{re.sub(r'(^| )in $', ' ', text[:start])} {text[end:]}".strip(), written
    for pattern, group in ((_TIME, 1), (_DURATION, 1), (_YEAR_WITHIN, 0)):
        if (found := _take(pattern, text, group))[1]:
            return found
    return text, ""
