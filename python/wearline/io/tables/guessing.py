"""Guesses the ``[records]`` table of a model file from the headings and cells of a user's file.

Columns that the reader does not know are matched by the words in their headings and the kind of
their cells: first dates, then the names of assets, parameters and readings.

Only ``wearline init`` guesses, into a model file that the user then reads; a run never does.
Anything that could change an answer without showing in the first rows is put as a question.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from wearline.errors import InputError, quoted
from wearline.io.files import PathLike
from wearline.io.tables import sheets, units
from wearline.io.tables.dates import Dates, dates_in, is_date, is_serial, is_year
from wearline.io.tables.header import CERTAIN, plain
from wearline.io.tables.headings import CLOCKS, Headings
from wearline.io.tables.layout import TURNS
from wearline.io.tables.numbers import Numbers
from wearline.io.tables.rows import Rows, dates_of_work, is_gap
from wearline.io.tables.times import BUILT
from wearline.modeling.findings import Findings, plain_word
from wearline.modeling.vocabulary import Vocabulary
from wearline.models.records import Conventions

_NAMES = (
    r"\b(id|tag|cml|tml|name|no|nr|number|point|spot|location|structure|bridge|item|member|weld)\b"
)
_WORK = r"repair|rehab|renew|replac|reconstr"
_AGES = r"\b(age|years|hours|cycles|exposure time)\b"
#: By the model's key, the words of a heading that gives it.
_PARAMETERS = {
    "thickness.mean": r"nominal|original|as built|\bt ?nom",
    "failure.renewal_thickness": r"\bt ?min\b|\bt ?req|required|renewal|retire|min\w* allow",
}
_PARAMETERS["required_thickness"] = (
    _PARAMETERS["failure.renewal_thickness"] + r"|^min\w*( \w+)? (thick|wall)"
)
_GROUPS = r"\b(circuit|loop|vessel|tank|equipment|line|system)\b"
#: By quantity, the words of a heading that may hold it.
_QUANTITIES = {
    "crack_size": r"crack|length|depth|size",
    "detection": r"result|found|detect|indication",
    "thickness": r"thick|wall|\but\b|\bwt\b|reading|actual|measured|gauged",
    "condition": r"cond|rating|grade|index|state|class|klasse",
    "crack_width": r"crack",
    "bar_chloride": r"chloride",
}


@dataclass
class Guess:
    """The `records`, other `changes` to the model by dotted key, and what to tell the user."""

    first_rows: pd.DataFrame
    records: dict[str, Any] = field(default_factory=dict)
    changes: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)
    #: Words of the reader's errors that a question here has put better.
    covered: list[str] = field(default_factory=list)

    def ask(self, question: str, *covered: str) -> None:
        self.questions.append(question)
        self.covered += covered

    def unasked(self, errors: Iterable[str]) -> list[str]:
        return [line for line in errors if not any(words in line for words in self.covered)][:6]

    @staticmethod
    def lenient(vocabulary: Vocabulary) -> Vocabulary:
        """Return it without the model's check of the findings."""
        return replace(vocabulary, check=None)

    def horizon(self, findings: Findings, time: Mapping[str, Any]) -> dict[str, Any]:
        """Return the change that leaves the oldest asset a forecast, if it needs one."""
        table, calendar = findings.table, findings.calendar
        ages = table["time"].to_numpy()
        if calendar.is_dated and len(table):
            latest = np.fmax.reduce(calendar.days(table["asset"], table["time"]))
            ages = np.append(ages, replace(calendar, as_of=latest).now(table["asset"].unique()))
        if (early := int((table["time"] < 0).sum())) and calendar.is_dated:
            self.ask(
                f"{early:,} findings are from before their asset was commissioned. If they are of "
                f'earlier structures, set records.before_commissioning = "skip".',
                "before the asset was commissioned",
            )
        oldest = np.fmax.reduce(ages, initial=0)
        if oldest <= 0.75 * time["end"] or oldest > 900 * time.get("step", 1):
            return {}
        return {"time.end": 10 * math.ceil((oldest + 20) / 10)}


class _Search(Headings):
    """Failing a header that it understands, takes the fullest row of words for one."""

    def score(self, row: Sequence[str], widest: int) -> int:
        words = sum(bool(re.search(r"[^\W\d]", text)) and not is_date(text) for text in row)
        is_fuller = sum(map(bool, row)) > widest
        known = super().score(row, widest)
        return known if known >= CERTAIN else min(2 * words * is_fuller + known, CERTAIN - 1)


def guess_records(path: PathLike, vocabulary: Vocabulary) -> Guess:
    def read(**records: Any) -> tuple[sheets.Sheet, Headings]:
        conventions = Conventions(**records).for_table("", path, False)
        glossary = _Search(vocabulary, conventions)
        return sheets.read_source(path, "", conventions, glossary, bool).sheets[0], glossary

    records, notes = {}, []
    try:
        sheet, glossary = read()
    except sheets.SeveralSheetsError as error:
        records["sheet"], *others = error.sheets
        notes.append(f"These sheets may hold findings too: {quoted(others)}; see records.sheet.")
        sheet, glossary = read(**records)
    rows = Rows(sheet, glossary.conventions)
    rows.select([0], [])
    columns = {at: rows[at].tolist() for at in range(len(sheet.header))}
    table = pd.DataFrame(columns, index=rows.lines, dtype=object)
    shown = table.iloc[:5, :8].map(lambda text: text[:24])
    names_shown = [f"{text[:24]}{' ' * at}" for at, text in enumerate(sheet.header[:8])]
    guess = Guess(shown.set_axis(names_shown, axis=1), records, notes=notes)
    _Guesser(sheet, table, glossary, guess).run()
    return guess


class _Guesser:
    def __init__(
        self, sheet: sheets.Sheet, table: pd.DataFrame, glossary: Headings, guess: Guess
    ) -> None:
        self._table = table
        self._sheet, self._glossary, self._guess = sheet, glossary, guess
        self._vocabulary, self._header = glossary.vocabulary, sheet.header
        self._headings = [glossary.meaning(text[:200]) for text in sheet.header]
        self._cells = [
            [text for text in table[at].unique()[:2000] if not is_gap(text)]
            for at in range(len(sheet.header))
        ]
        self._keys = {heading.key for heading in self._headings}
        self._timed = [at for at, heading in enumerate(self._headings) if heading.when]
        turns = {heading.rest for heading in self._headings if heading.is_date} & {*TURNS[1:]}
        turns &= {heading.rest for heading in self._headings if heading.quantity}
        self._free = [
            at
            for at, heading in enumerate(self._headings)
            if sheet.header[at]
            and heading.rest not in turns
            and self._cells[at]
            and not (heading.key or heading.when)
            and (heading.rest or not (heading.quantity or heading.number or heading.place))
        ]
        #: The columns of dates that go with one of readings, as ``date 2`` or ``previous date`` do.
        self._paired = [
            at
            for at, heading in enumerate(self._headings)
            if heading.is_date and (heading.number or heading.rest in turns)
        ]
        self._readings = [
            at
            for at, heading in enumerate(self._headings)
            if heading.key == "value"
            or not (
                heading.key or heading.action or heading.sd or at in (*self._free, *self._paired)
            )
        ]

    def _set(self, table: str, name: str, value: object) -> None:
        self._guess.records.setdefault(table, {})[name] = value

    def _take(self, words: str, fits: Any = lambda _: True) -> list[int]:
        """Return the free columns with such words in their headings, and whose cells `fits` all."""
        return [
            at
            for at in self._free
            if re.search(words, plain(self._header[at]).replace("_", " "))
            and np.mean([*map(fits, self._cells[at])]) > 0.9
        ]

    def _map(self, name: str, columns: Sequence[int], table: str = "columns") -> None:
        if columns:
            texts = [self._header[at] for at in columns]
            self._set(table, name, texts[0] if len(texts) == 1 else texts)
            self._free = [at for at in self._free if at not in columns]
            self._keys.add(name)

    def _number(self, text: str) -> float:
        try:
            return Numbers([], self._sheet.typed, None).value(text.replace(",", ".")).low
        except InputError:
            return math.nan

    def _is_number(self, text: str) -> bool:
        return not math.isnan(self._number(text))

    def run(self) -> None:
        first = self._dates()
        self._groups()
        self._names()
        if first is not None:
            self._start(first)
        for key, words in _PARAMETERS.items():
            if key in self._vocabulary.parameters:
                self._map(key, self._take(words, self._is_number)[:1], "parameters")
        self._qualify_names()
        self._quantities()
        if self._vocabulary.usual == "condition":
            self._ratings()
        else:
            self._units()
        if self._free:
            self._guess.records["ignore"] = [self._header[at] for at in self._free]
            self._guess.notes.append(
                f"These columns are ignored: {quoted(self._guess.records['ignore'], 12)}."
            )

    def _dates(self) -> int | None:
        """Return the first year, if the findings have dates."""

        def is_moment(text: str) -> bool:
            return is_date(text) or is_year(text) or is_serial(text)

        guess = self._guess
        if "commissioned" not in self._keys:
            self._map("commissioned", self._take(f"(?i){BUILT.pattern}", is_moment)[:1])
        actions = [*self._vocabulary.actions]
        if actions:
            self._map(
                actions[0], self._take(_WORK, lambda text: all(map(is_moment, dates_of_work(text))))
            )
        is_dated = bool(self._timed) or bool(self._keys & {"date", "year"})
        paired = self._paired
        is_dated |= bool(paired)
        if not (self._timed or paired or self._keys & {*CLOCKS}):
            dates = self._take("", is_date) or self._take("date|year|dat", is_moment)
            self._map("date", dates[:1])
            self._map("time", [] if dates else self._take(_AGES, self._is_number)[:1])
            if not self._keys & {*CLOCKS} and len(titled := dates_in(self._sheet.titles)) == 1:
                guess.records["date"] = titled[0]
                guess.notes.append(f"The survey's date, {titled[0]}, is from a title: check it.")
            is_dated = "date" in self._keys or "date" in guess.records
        years = [self._year(self._headings[at].when) for at in self._timed]
        columns = [*self._columns_of("date"), *self._columns_of("year")]
        years += [self._year(text) for at in (*columns, *paired) for text in self._cells[at]]
        years += [self._year(guess.records.get("date", ""))]
        if is_dated and "time" not in self._keys and np.isfinite(years).any():
            return int(np.nanmin(years))
        return None

    def _year(self, text: str) -> float:
        for order in ("day-first", "month-first"):
            try:
                return Dates([], order).moment(text)[0]
            except InputError:
                continue
        return math.nan

    def _columns_of(self, key: str) -> list[int]:
        name = self._guess.records.get("columns", {}).get(key)
        return [
            at
            for at, heading in enumerate(self._headings)
            if heading.key == key or self._header[at] == name
        ]

    def _start(self, first: int) -> None:
        """An asset's age decides its rate, so that is asked for; the rows are shown meanwhile."""
        built, assets = (self._columns_of(key) for key in ("commissioned", "asset"))
        if built:
            cells = self._table
            names = cells[assets[0]].replace("", None).ffill() if assets else cells.index
            if not cells[built[0]].map(is_gap).groupby(names).all().any():
                return
        self._guess.changes["time.start"] = first
        which = f"the assets with no {self._header[built[0]]!r}" if built else "the assets"
        self._guess.ask(
            f"When were {which} built? time.start is {first}, the year of the first finding, only "
            f"so that the file can be read. Set it to that date, or give each asset's own in a "
            f"column or an asset table."
        )

    def _groups(self) -> None:
        for name in self._vocabulary.groups:
            found = self._take(rf"^{name}$") or self._take(_GROUPS)
            if found and self._table[found[0]].nunique() < len(self._table):
                self._map(name, found[:1])

    def _qualify_names(self) -> None:
        """Points are often numbered afresh in each circuit."""
        columns, assets = self._guess.records.get("columns", {}), self._columns_of("asset")
        for name in self._vocabulary.groups:
            if name in columns and not assets:
                columns["asset"] = columns[name]
            elif name in columns:
                group = self._table[self._columns_of(name)[0]].replace("", None).ffill()
                if (
                    group.groupby(self._table[assets[0]].replace("", None).ffill()).nunique() > 1
                ).any():
                    columns["asset"] = [columns[name], self._header[assets[0]]]
            if name in columns and (self._table[self._columns_of(name)[0]] == "").mean() > 0.3:
                self._guess.records["fill_down"] = True

    def _names(self) -> None:
        known = {name.casefold() for name in self._vocabulary.names.get("component", ())}
        if known and "component" not in self._keys:
            self._map("component", self._take("", lambda text: text.casefold() in known)[:1])
        if "asset" not in self._keys:
            named = self._take(_NAMES, lambda text: not re.fullmatch(r"\d*[.,]\d*[1-9]\d*", text))
            words = (
                []
                if known
                else self._take("", lambda text: not self._is_number(text) and not is_date(text))
            )
            distinct = sorted(named or words[:1], key=lambda at: -self._table[at].nunique())
            self._map("asset", distinct[:1])
            if distinct and (self._table[distinct[0]] == "").mean() > 0.3:
                self._guess.records["fill_down"] = True

    def _quantities(self) -> None:
        guess = self._guess
        is_named = any(self._headings[at].quantity for at in self._readings)
        if not any(self._cells[at] for at in self._readings):
            for name in filter(_QUANTITIES.__contains__, self._glossary.names):
                is_measured = name in self._vocabulary.units
                fits = self._is_number if is_measured else lambda _: True
                if len(found := self._take(_QUANTITIES[name], fits)) == 1:
                    self._map(name, found)
                    self._readings += found
                elif found:
                    guess.ask(
                        f"Which of {quoted((self._header[at] for at in found), 6)} hold {name}? "
                        f"Name them in records.columns.{name}.",
                        "there is no column 'value'",
                    )
                    self._free = [at for at in self._free if at not in found]
        elif not (is_named or "quantity" in self._keys) and self._vocabulary.usual in (
            "",
            *self._vocabulary.losses.values(),
        ):
            self._quantity_of_all()

    def _quantity_of_all(self) -> None:
        names = self._glossary.names
        is_numeric = not np.isnan(self._values()).all()
        has_wall = "thickness.mean" in self._guess.records.get("parameters", {})
        likely = "" if is_numeric else next(iter(self._vocabulary.searches.values()), "")
        if has_wall:
            nominal = self._table[
                self._header.index(self._guess.records["parameters"]["thickness.mean"])
            ]
            is_loss = np.nanmedian(self._values()) < np.nanmedian(nominal.map(self._number)) / 2
            likely = "wastage" if is_loss else "thickness"
        if likely not in ("", self._vocabulary.usual):
            self._guess.records["quantity"] = likely
        elif not self._vocabulary.usual:
            self._guess.ask(
                f"What do the readings measure? Set records.quantity to one of {', '.join(names)}.",
                "records.quantity",
            )

    def _values(self) -> Any:
        return np.array(
            [self._number(text) for at in self._readings for text in self._cells[at]] or [np.nan]
        )

    def _units(self) -> None:
        """A wall of under 2 is in inches, if anything; but that is for the user to say."""
        values, records = self._values(), self._guess.records
        stated = [self._headings[at].unit for at in self._readings] + ["unit" in self._keys]
        titled = [unit for title in self._sheet.titles for unit in units.stated_in(title)]
        names = {self._headings[at].quantity for at in self._readings} | {records.get("quantity")}
        names |= {*records.get("columns", ())}
        names |= set() if names & {*self._vocabulary.units} else {self._vocabulary.usual}
        if any(stated) or titled or np.isnan(values).all() or not names & {*self._vocabulary.units}:
            return
        if "thickness" in names and np.nanmax(values) < 2:
            keys = [
                "thickness",
                *(key for key in records.get("parameters", ()) if "mean" not in key),
            ]
            records["units"] = dict.fromkeys(keys, "in")
            self._guess.ask(
                "Are the thicknesses in inches? The file gives no unit, and all are under 2, so "
                "the model file says that they are. Correct it if not."
            )
        else:
            self._guess.notes.append(
                "The file gives no unit, so the model's are taken; records.units sets others."
            )

    def _ratings(self) -> None:
        known = {plain_word(word) for word in self._vocabulary.words}
        cells = {text for at in self._readings for text in self._cells[at]}
        if "quantity" in self._keys or not (
            strange := {text for text in cells if plain_word(text) not in known}
        ):
            return
        names = {text.removesuffix(".0") for text in strange}
        values = np.unique([self._number(text) for text in strange])
        if len(values) > 12 and np.isfinite(values).mean() > 0.9:
            low, high = np.nanmin(values), np.nanmax(values)
            zero = ' If 0 stands for not rated, add records.words = { 0 = "" }.' * bool(low == 0)
            self._guess.ask(
                f"The ratings are an index from {low:g} to {high:g}. Which index starts each of "
                f"condition.states? Set them as in records.bands = {{ good = 70, fair = 60, poor = "
                f"0 }}.{zero}",
                "unknown condition",
                "contradicts",
            )
        else:
            self._guess.ask(
                f"The ratings include {quoted(sorted(names), 12)}. List them in "
                f"condition.states, best first, with a penalty and a rate for each; or map them "
                f"in records.words.",
                "unknown condition",
            )
