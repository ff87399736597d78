"""Turns one sheet into a table with a row for each finding."""

import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from wearline.errors import InputError, spans
from wearline.inference.findings import COLUMNS, NOT_FOUND, plain_word
from wearline.inference.timeline import days_in, days_per_unit
from wearline.inference.vocabulary import Vocabulary
from wearline.io.tables import units
from wearline.io.tables.dates import Dates, Moment, days_between, is_date, is_year, moment_of
from wearline.io.tables.layout import Headings
from wearline.io.tables.numbers import Numbers, Value
from wearline.io.tables.sheets import Sheet
from wearline.models.records import Conventions
from wearline.probability.arrays import Booleans, Floats

#: What stands for not inspected, as `plain_word` gives it.
GAPS = frozenset(
    {"", "-", "--", "–", "—", "n/a", "na", "#n/a", "n/i", "not inspected", "not measured"}
)
_NO_MOMENT = np.nan, np.nan


@dataclass(frozen=True)
class Starts:
    """The date of time 0: the `usual` one, and those of assets that have their `own`."""

    usual: datetime.date | None = None
    own: Mapping[str, Moment] = field(default_factory=dict)


class SheetReader:
    """`label` follows the number of a row. Errors of the whole sheet lack the name of the file.

    Attributes
    ----------
    problems, warnings, counts
        Once `table` has run: each bad row's label and fault, doubts, and what became of the rows.
    """

    def __init__(
        self,
        sheet: Sheet,
        label: str,
        headings: Headings,
        vocabulary: Vocabulary,
        conventions: Conventions,
        starts: Starts,
    ) -> None:
        self._sheet, self._label, self._headings = sheet, label, headings
        self._vocabulary, self._conventions, self._starts = vocabulary, conventions, starts
        self._words = {plain_word(theirs): str(ours) for theirs, ours in conventions.words.items()}
        self._protected = {plain_word(own) for own in vocabulary.words}
        self.problems: list[tuple[Any, str]] = []
        self.warnings: list[str] = []
        self.counts: dict[str, int] = {}

    def table(self) -> pd.DataFrame:
        sheet = self._sheet
        self._layout = layout = self._headings.layout(sheet.header)
        self._labels = sheet.cells.index.to_numpy()
        if self._label:
            self._labels = np.array([f"{own}{self._label}" for own in self._labels], dtype=object)
        self._faulty = np.zeros(len(self._labels), dtype=bool)
        for at in np.flatnonzero(sheet.cells.index.isin(sheet.overflows)).tolist():
            count = sheet.overflows[sheet.cells.index[at]]
            self._refuse(
                np.array([at]),
                f"there are {count} cells under {len(sheet.header)} column names; is there a "
                f"decimal comma, or a comma in a name?",
            )
        self._cells: dict[Any, Any] = {at: own.to_numpy() for at, own in sheet.cells.items()}
        found = self._gather()
        texts = [found["value"], found["sd"], found["when"]]
        distinct = [own for column in texts for own in pd.unique(column)]
        self._numbers = Numbers(distinct, sheet.typed, self._conventions.decimal)
        table = {name: self._names(name, found["place"]) for name in ("asset", "component")}
        table["time"] = self._times(found, table["asset"])
        table |= self._values(found)
        table["row"] = self._labels[found["place"]]
        frame = pd.DataFrame(table)[list(COLUMNS)]
        kept = ~self._faulty[found["place"]] & ~self._repeats(frame, found)
        self._account(found["place"][kept], frame[kept])
        if unread := [at for at in layout.unread if (self._cells[at] != "").any()]:
            names = [sheet.header[at] or f"column {at + 1}" for at in unread]
            self.warnings.append(f"these columns were not read: {', '.join(names)}")
        words = dict.fromkeys(("asset", "component", "quantity", "value"), str)
        return pd.DataFrame(frame[kept]).astype(words)

    def _refuse(self, places: Any, text: str) -> None:
        self._faulty[places] = True
        self.problems += [(own, text) for own in self._labels[np.unique(places)].tolist()]

    def _convert(
        self, name: str, texts: Any, places: Any, read: Callable[[str], Any], failed: Any
    ) -> Any:
        """Read each distinct text once, and refuse the rows at `places` where that fails."""
        codes, distinct = pd.factorize(texts)
        results, errors = [], {}
        for code, text in enumerate(distinct):
            try:
                results.append(read(text))
            except InputError as error:
                results.append(failed)
                errors[code] = f"{name}: {error}"
        bad = np.flatnonzero(np.isin(codes, list(errors)))
        self._faulty[places[bad]] = True
        faults = zip(self._labels[places[bad]].tolist(), codes[bad].tolist(), strict=True)
        self.problems += [(label, errors[code]) for label, code in faults]
        if not isinstance(failed, tuple):
            return np.array([*results, failed], dtype=object if isinstance(failed, str) else float)[
                codes
            ]
        parts = zip(*results, failed, strict=True)
        return [
            np.array(own, dtype=object if isinstance(own[-1], str) else float)[codes]
            for own in parts
        ]

    def _key(self, name: str) -> Any:
        """Return a key's cells, which are blank if it has no column."""
        if name not in self._layout.keys:
            return np.full(len(self._labels), "", dtype=object)
        cells = self._cells[self._layout.keys[name]]
        if self._conventions.fill_down and name in ("asset", "component", "time", "date", "year"):
            return cells[np.maximum.accumulate(np.where(cells != "", np.arange(len(cells)), 0))]
        return cells

    def _word(self, text: str) -> str:
        """Return the model's word for a value, which is blank for a gap."""
        if text[:1].isdigit() and not self._words:
            return text
        if (simple := plain_word(text)) in self._words:
            return self._words[simple]
        return "" if simple in GAPS and simple not in self._protected else text

    def _gather(self) -> dict[str, Any]:
        """Return columns of text with a row for each cell that holds a finding, and its `place`."""
        layout, header, everywhere = self._layout, self._sheet.header, np.arange(len(self._labels))
        clock = next((own for own in ("time", "date", "year") if own in layout.keys), "")
        read = [*layout.keys.values(), *(own.column for own in layout.series)]
        headers: Booleans = np.logical_and.reduce([self._cells[at] == header[at] for at in read])
        when, quantity, unit = (self._key(own) for own in (clock, "quantity", "unit"))
        parts = []
        for column, heading, sd in layout.series:
            values = self._convert("", self._cells[column], everywhere, self._word, "")
            # A value in merged cells is one finding.
            again = self._sheet.cells.index.isin(self._sheet.merged.get(column, ()))
            at = np.flatnonzero((values != "") & ~headers & ~again & ~self._faulty)

            def spread(text: str, at: Any = at) -> Any:
                return np.full(len(at), text, dtype=object)

            parts.append(
                {
                    "place": at,
                    "value": values[at],
                    "when": spread(heading.when) if heading.when else when[at],
                    "quantity": spread(heading.quantity) if heading.quantity else quantity[at],
                    "unit": unit[at],
                    "heading_unit": spread(heading.unit),
                    "sd": spread("") if sd < 0 else self._cells[sd][at],
                    "sd_unit": spread("" if sd < 0 else layout.headings[sd].unit),
                }
            )
        order = np.argsort(np.concatenate([own["place"] for own in parts]), kind="stable")
        return {name: np.concatenate([own[name] for own in parts])[order] for name in parts[0]}

    def _names(self, key: str, places: Any) -> Any:
        cells, keys = self._key(key), self._layout.keys
        if (cells != "").any():
            self._refuse(
                places[cells[places] == ""],
                f"{key}: the cell is blank; fill in every row, or set records.fill_down",
            )
            return cells[places]
        is_keyed = keys.keys() & {"time", "date", "year", "component", "quantity"}
        if key == "asset" and not is_keyed and len(cells) > 1:
            self.warnings.append(
                "there is no column asset, so each row is one, named by its number"
            )
            return np.array([str(own) for own in self._labels[places]], dtype=object)
        return np.full(len(places), "1", dtype=object)

    def _times(self, found: dict[str, Any], assets: Any) -> Floats:
        keys, unit, places = self._layout.keys, self._vocabulary.time_unit, found["place"]
        clock = next((own for own in ("time", "date", "year") if own in keys), "")
        given = (
            self._layout.headings[keys[clock]].unit
            if clock == "time"
            else "year" * (clock == "year")
        )

        def is_moment(text: str) -> bool:
            calendar = is_year(text) and clock != "time" and bool(days_in(unit))
            return (
                clock == "date" or is_date(text) or (calendar and int(text) > self._vocabulary.end)
            )

        def time(text: str) -> float:
            number, own = self._numbers.number(text)
            if (factor := units.factor(own := own or given or unit, unit)) is None:
                raise InputError(f"{own!r} cannot be turned into the model's unit, {unit!r}")
            return number * factor

        dated = self._convert("", found["when"], places, is_moment, 0.0) > 0
        times = np.empty(len(places))
        times[~dated] = self._convert(
            clock or "time", found["when"][~dated], places[~dated], time, np.nan
        )
        if dated.any():
            per_unit, texts = days_per_unit(unit, "dates need"), found["when"][dated]
            commissioned = self._key("commissioned")
            dates = Dates([*pd.unique(texts), *pd.unique(commissioned)], self._conventions.dates)
            moments = self._convert("date", texts, places[dated], dates.moment, _NO_MOMENT)
            starts = self._commissioned(dates, assets[dated], places[dated])
            days = days_between(starts, np.column_stack(moments))
            # An anniversary is a whole year, however the leap days fall.
            whole = (days / 365.25).round() * 365.25
            times[dated] = (
                np.where((np.abs(days - whole) <= 1) & (per_unit > 28), whole, days) / per_unit
            )
        return times

    def _commissioned(self, dates: Dates, assets: Any, places: Any) -> Floats:
        """Return the moment of time 0 for each of `assets`."""
        cells = self._key("commissioned")
        own = {name.casefold(): moment for name, moment in self._starts.own.items()}
        at = np.flatnonzero(
            ~pd.Series(cells).map({own: plain_word(own) in GAPS for own in {*cells}}).to_numpy(bool)
        )
        listed = pd.DataFrame(
            dict(enumerate(self._convert("commissioned", cells[at], at, dates.moment, _NO_MOMENT)))
        )
        listed = listed.assign(asset=self._names("asset", at), place=at).dropna(subset=0)
        for year, day, asset, place in listed.drop_duplicates([0, 1, "asset"]).to_numpy():
            if not np.array_equal(
                own.setdefault(asset.casefold(), (year, day)), (year, day), equal_nan=True
            ):
                self._refuse([place], f"commissioned: asset {asset} has another date already")
        usual = self._starts.usual and moment_of(self._starts.usual)
        if not (usual or own) and "commissioned" not in self._layout.keys:
            raise InputError(
                "dates and calendar years need the date of time 0; set time.start in the model, "
                "or add a column commissioned"
            )

        def start(asset: str) -> Moment:
            if not (found := own.get(asset.casefold(), usual)):
                raise InputError(f"asset {asset} has no date; give one, or set time.start")
            return found

        return np.column_stack(self._convert("commissioned", assets, places, start, _NO_MOMENT))

    def _value(self, text: str) -> Value:
        try:
            return self._numbers.value(text)
        except InputError:
            if plain_word(text) not in self._protected:
                raise
        return Value(np.nan, np.nan)

    def _values(self, found: dict[str, Any]) -> dict[str, Any]:
        places, vocabulary = found["place"], self._vocabulary
        quantity, named = self._convert(
            "", found["quantity"], places, self._headings.quantity, ("", "")
        )
        self._refuse(places[quantity == ""], "quantity: the cell is blank; fill in every row")
        low, high, unit = self._convert(
            "value", found["value"], places, self._value, (np.nan, np.nan, "")
        )
        values = found["value"]
        found["searched"] = np.zeros(len(places), dtype=bool)
        for size, search in vocabulary.searches.items():
            at = np.flatnonzero((quantity == size) & np.isnan(low))
            at = at[
                self._convert(
                    "", values[at], places[at], lambda own: plain_word(own) in NOT_FOUND, 0.0
                )
                > 0
            ]
            quantity[at], found["searched"][at] = search, True

        measured = pd.Series(quantity).isin(vocabulary.units).to_numpy()
        # A rating or an answer with letters after it is a word.
        low[~measured & (unit != "")] = high[~measured & (unit != "")] = np.nan
        measured = measured & ~np.isnan(low)
        usual = {
            self._headings.quantity(name)[0]: str(own)
            for name, own in self._conventions.units.items()
        }
        column = self._convert(
            "", found["unit"], places, lambda own: own * (plain_word(own) not in GAPS), ""
        )
        fallback = self._convert("", quantity, places, lambda own: usual.get(own, ""), "")
        for other in (column, named, found["heading_unit"], fallback):
            unit = np.where(unit == "", other, unit)
        factors = self._factors("value", quantity, unit, places, measured)

        def deviation(text: str) -> tuple[float, str]:
            return (
                (np.nan, "")
                if plain_word(text) in GAPS
                else self._numbers.number(text.lstrip("± "))
            )

        sd, sd_unit = self._convert("sd", found["sd"], places, deviation, (np.nan, ""))
        # A deviation in the same row is for a reading, not for an answer beside it.
        beside = found["searched"] | ("value" not in self._layout.keys)
        sd[beside & pd.Series(quantity).isin(vocabulary.others).to_numpy()] = np.nan
        for other in (found["sd_unit"], unit):
            sd_unit = np.where(sd_unit == "", other, sd_unit)
        sd *= self._factors("sd", quantity, sd_unit, places, measured & ~np.isnan(sd))
        return {
            "quantity": quantity,
            "value": values,
            "low": low * factors,
            "high": high * factors,
            "sd": sd,
        }

    def _factors(
        self, name: str, quantity: Any, unit: Any, places: Any, measured: Booleans
    ) -> Floats:
        def factor(pair: str) -> float:
            own, given = pair.split("\n", 1)
            wanted = self._vocabulary.units[own]
            if (found := units.factor(given, wanted)) is not None:
                return found
            if not wanted:
                raise InputError(
                    f"the model has no unit for {own}, so {given!r} cannot be converted"
                )
            raise InputError(f"{own} is in {wanted}, and {given!r} is no unit that converts to it")

        factors, at = np.ones(len(places)), np.flatnonzero(measured & (unit != ""))
        factors[at] = self._convert(name, quantity[at] + "\n" + unit[at], places[at], factor, 1.0)
        return factors

    def _repeats(self, frame: pd.DataFrame, found: dict[str, Any]) -> Booleans:
        """A size that was not found says no more than a detection beside it."""
        if not found["searched"].any():
            return np.zeros(len(frame), dtype=bool)
        keys = [frame[own] for own in ("asset", "component", "time", "quantity")]
        stated = pd.Series(~found["searched"]).groupby(keys, dropna=False).transform("any")
        return np.asarray(found["searched"] & stated.to_numpy())

    def _account(self, places: Any, frame: pd.DataFrame) -> None:
        used = np.zeros(len(self._labels), dtype=bool)
        used[places] = True
        read, count = len(used), int(used.sum())
        self.counts = {"read": read, "used": count, "skipped": read - count}
        self.counts["above_header"] = self._sheet.titles
        if count < read:
            rows = spans(self._labels[~used].tolist(), 10)
            self.warnings.append(f"rows with no finding were skipped as not inspected: {rows}")
        if "asset" in self._layout.keys:
            return
        # Findings of several assets must not be taken for those of one.
        keys = [frame[own].to_numpy() for own in ("asset", "component", "time", "quantity")]
        for at in self._layout.unread:
            cells, name = pd.Series(self._cells[at][places]), self._sheet.header[at]
            if (cells != "").all() and (cells.groupby(keys).nunique() > 1).any():
                raise InputError(
                    f"the column {name!r} tells findings of one time apart; if it names assets, "
                    f'set records.columns.asset = "{name}", and if not, list it in records.ignore'
                )
