"""Reads the listing of an in-line inspection: its girth welds, its metal loss and its repairs.

A listing has a row for each feature along the line. What it gives only on a weld's row, such as the
joint's number and wall, holds until the next weld. Distances are returned in m, sizes in mm,
stresses in MPa, depths in % of the wall, and clock positions in hours.
"""

import math
import re
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from wearline.errors import BadRowsError, InputError, quoted, spans
from wearline.io.tables import listing_headings as words
from wearline.io.tables import sheets, units
from wearline.io.tables.cells import Cells
from wearline.io.tables.columns import days_in, numbers_in, stated_unit
from wearline.io.tables.header import plain, spellings
from wearline.io.tables.inspections import InspectionTable
from wearline.io.tables.listing_headings import ListingHeadings, name_and_unit
from wearline.io.tables.rows import Rows
from wearline.modeling.listings import OF_JOINT, Listing
from wearline.models.records import Conventions, TableConventions
from wearline.probability.arrays import Floats

_UNITS = {
    **dict.fromkeys(("distance", "joint_length", "from_weld"), "m"),
    **dict.fromkeys(("length", "width", "wall", "diameter"), "mm"),
    **dict.fromkeys(("smys", "tensile_strength", "pressure"), "MPa"),
}
_IMPERIAL = ("in", "ft", "psi", "ksi", "mil")
_LOSSES = (words.METAL_LOSS, words.CLUSTER, words.MANUFACTURING)
_CLOCK = re.compile(r"(?:\d{4}-\d\d-\d\d[T ])?(\d\d?) ?[:h] ?(\d\d)(?::[\d.]+)?(?: ?[ap]m)?", re.I)
#: Two rows so near each other, in m, are of one weld.
_SAME_WELD = 0.05


@dataclass(frozen=True, eq=False)
class Opened:
    """A file that has been split into cells."""

    source: sheets.Source
    conventions: TableConventions
    headings: ListingHeadings

    @classmethod
    def of(cls, table: InspectionTable, shared: Conventions, number: int, count: int) -> "Opened":
        """It is that `number` of `count` tables."""
        path = "" if isinstance(table.source, pd.DataFrame) else table.source
        conventions = replace(shared, **table.conventions).for_table("", path, count > 1)
        headings = ListingHeadings(conventions)
        name = f"table {number}" if count > 1 else "the inspections"
        source = sheets.read_source(
            table.source, name, conventions, headings, headings.stands_alone
        )
        return cls(source, conventions, headings)

    @property
    def is_listing(self) -> bool:
        """An ordinary table of findings names its assets or quantities, and has no distances."""
        header = self.source.sheets[0].header
        names = {spelling for text in header for spelling in spellings(text)}
        is_ordinary = names & {"asset", "quantity", "time"} or "asset" in self.conventions.columns
        return "distance" in self.headings.names_in(header) or not is_ordinary

    def listings(self) -> list[Listing]:
        """Each sheet is a run; or several, if it has a column of dates."""
        found, source = [], self.source
        for sheet in source.sheets:
            name = source.name + f", sheet {sheet.name!r}" * (len(source.sheets) > 1)
            rows = Rows(sheet, self.conventions)
            try:
                reader = _Reader(rows, self.headings)
                table = reader.table()
                runs = [] if rows.problems else reader.runs(table, name)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
            if rows.problems:
                raise BadRowsError(name, rows.problems)
            notes = [*source.warnings, *(f"{name}: {text}" for text in rows.warnings)]
            names = (source.name, sheet.name) if len(source.sheets) > 1 else (source.name,)
            found += [
                replace(run, warnings=tuple(notes), names=names, digest=source.digest)
                for run in runs
            ]
        return found


class _Reader:
    def __init__(self, rows: Rows, headings: ListingHeadings) -> None:
        self._rows, self._conventions = rows, rows.conventions
        if not len(rows):
            raise InputError("the listing has no rows")
        self._places = self._find_columns(headings)
        for name in ("distance", "depth"):
            if name not in self._places:
                raise InputError(
                    f"a listing needs a column {name}; the columns are {quoted(rows.header, 40)}. "
                    f"Name it in {self._conventions.prefix}.columns"
                )
        rows.select({0, *self._places["distance"]}, ())
        numeric = [name for name in (*_UNITS, "depth") if name in self._places]
        self._numbers = rows.numbers(rows[self._places[name][0]] for name in numeric)
        self._units = {name: self._unit(name) for name in numeric}

    def _find_columns(self, headings: ListingHeadings) -> dict[str, list[int]]:
        rows, found = self._rows, dict[str, list[int]]()
        for ours, theirs in headings.mapped.items():
            if columns := [
                at for t in theirs if (at := rows.column("columns", ours, t)) is not None
            ]:
                found[plain(ours)] = columns
        taken = {at for columns in found.values() for at in columns}
        ranked: dict[str, list[tuple[tuple[bool, int], int]]] = {}
        for at, text in enumerate(rows.header):
            name, rank = headings.meaning(text)
            if name and name not in found and at not in taken and (rows[at] != "").any():
                # A depth in % is the tool's own figure; one in mm is worked out from it.
                is_derived = name == "depth" and not units.is_percent(name_and_unit(text)[1])
                ranked.setdefault(name, []).append(((is_derived, rank), at))
        for name, options in ranked.items():
            best = [at for merit, at in options if merit == min(options)[0]]
            stated = {name_and_unit(rows.header[at])[1] for at in best}
            if len(stated) < len(best) and name not in ("event", "comment"):
                raise InputError(
                    f"{name} may be any of {quoted(rows.header[at] for at in best)}; name one in "
                    f"{self._conventions.prefix}.columns"
                )
            found[name] = [at for _, at in options] if name == "event" else best[:1]
        return found

    def _unit(self, name: str) -> str:
        written = name_and_unit(self._rows.header[self._places[name][0]])[1]
        return written or stated_unit(self._conventions, name)

    def _sizes(self, name: str) -> Floats:
        rows = self._rows
        if name not in self._places:
            return np.full(len(rows), np.nan)
        at, unit = self._places[name][0], self._units[name]
        is_imperial = any(
            units.factor(given, other) == 1 for given in self._units.values() for other in _IMPERIAL
        )
        if not unit and is_imperial and not np.isnan(self._numbers.bare(rows[at])).all():
            raise InputError(
                f"{rows.header[at]!r} has no unit, and other columns are in inches, feet or psi; "
                f"set {self._conventions.prefix}.units.{name}"
            )
        return numbers_in(rows, self._numbers, at, name, unit, _UNITS[name])

    def _texts(self, name: str) -> Any:
        if name not in self._places:
            return np.full(len(self._rows), "", dtype=object)
        return np.array(self._rows.values(self._places[name][0]).tolist(), dtype=object)

    def _convert(self, name: str, cells: Cells, read: Any, failed: Any = math.nan) -> Any:
        return self._rows.convert(name, cells, np.arange(len(cells)), read, failed)

    def table(self) -> pd.DataFrame:
        """Return every row, with what it says itself."""
        rows = self._rows
        table = pd.DataFrame({name: self._sizes(name) for name in _UNITS})
        table = table.assign(
            row=rows.labels,
            joint=pd.Series(self._texts("joint"), dtype=str).str.replace(r"\.0$", "", regex=True),
            comment=self._texts("comment"),
            side=self._sides(),
            day=np.nan,
            **self._depths(),
        )
        table["event"], table["words"] = self._events(table)
        table["clock"] = self._clocks(table["event"].isin(_LOSSES).to_numpy())
        if "grade" in self._places:
            grades = self._convert("grade", rows.values(self._places["grade"][0]), _smys_of, 0.0)
            table["smys"] = table["smys"].fillna(pd.Series(grades))
        if "date" in self._places and self._conventions.date is None:
            at = self._places["date"]
            table["day"] = np.floor(days_in(rows, rows.values(at[0]), "date", at))
            table["day"] = table["day"].ffill().bfill()
        is_loss = table["event"].isin(_LOSSES)
        for bad, fault in (
            (is_loss & table["distance"].isna(), "distance: the cell is blank"),
            (is_loss & (table["length"] < 0), "length: it must not be negative"),
            (is_loss & (table["wall"] <= 0), "wall: it must be above 0"),
        ):
            rows.refuse(np.flatnonzero(bad & ~rows.faulty), fault)
        return table

    def _depths(self) -> dict[str, Floats]:
        """Return those in % of the wall, and those in mm. A range such as <10 counts as its top."""
        at, usual = self._places["depth"][0], self._units["depth"]

        def read(text: str) -> tuple[float, float]:
            if not text:
                return math.nan, math.nan
            low, high, unit = self._numbers.value(text)
            number, unit = high if math.isfinite(high) else low, unit or usual or "%"
            if math.isnan(number):
                raise InputError(f"{text!r} is not a number")
            if (share := units.factor(unit, "%")) is not None:
                return number * share, math.nan
            if (factor := units.factor(unit, "mm")) is None:
                raise InputError(f"{unit!r} is neither % of the wall nor a length")
            return math.nan, number * factor

        cells = self._rows.values(at)
        depth, loss = self._convert("depth", cells, read, (math.nan, math.nan))
        # No tool reports only what is under a few % of the wall.
        most = np.fmax.reduce(depth, initial=-np.inf)
        if 0 < most <= (1 if usual else 9.9) and not cells.contain("%").any():
            raise InputError(
                f"the depths under {self._rows.header[at]!r} are at most {most:g}, which is too "
                f"little for % of the wall; give their unit in the heading, or else in "
                f'{self._conventions.prefix}.units.depth, as "mm", "in" or "share"'
            )
        return {"depth": depth, "loss": loss}

    def _events(self, table: pd.DataFrame) -> tuple[Any, Any]:
        """Return what each row is, and its own words for that."""
        rows, texts = self._rows, pd.Series("", table.index)
        for at in self._places.get("event", ()):
            texts = (texts + " " + rows.values(at).series().to_numpy()).str.strip()
        events = texts.map({text: words.event_of(text) for text in texts.unique()})
        has_depth = (table["depth"] > 0) | (table["loss"] > 0)
        # Metal loss may be described by the weld or the repair that it is near.
        is_unknown = has_depth & ~events.isin((*_LOSSES, words.OTHER_ANOMALY, words.OTHER))
        if (is_guessed := is_unknown & (texts != "")).any():
            rows.warnings.append(
                f"these events have a depth, and were taken as metal loss: "
                f"{quoted(texts[is_guessed].unique(), 5)}. If they are not, give each the word "
                f'"other" in {self._conventions.prefix}.words'
            )
        events = events.mask(is_unknown, words.METAL_LOSS)
        # A joint may start at a flange, or a weld have a name that is not known. Its row then shows
        # it by the joint's length, or failing that by the joint's number.
        starts = table["joint_length"] > 0
        if not (starts.any() or (events == words.WELD).any()):
            starts = table["joint"] != ""
        if not starts[events.isin(_LOSSES)].any():
            events = events.mask(starts & (events == ""), words.WELD)
        if (is_other := events == words.OTHER_ANOMALY).any():
            rows.warnings.append(
                f"only metal loss is assessed, and not {quoted(texts[is_other].unique(), 5)}, in "
                f"rows {spans(table['row'][is_other].tolist(), 5)}"
            )
        if (is_worse := events.isin(_LOSSES) & texts.str.contains(words.INTERACTING)).any():
            rows.warnings.append(
                f"{quoted(texts[is_worse].unique(), 5)} were assessed as plain corrosion, but the "
                f"burst formulas do not cover dents, cracks, gouges or seams, so they may be far "
                f"weaker and need a dig now: rows {spans(table['row'][is_worse].tolist(), 20)}"
            )
        return events, texts

    def _sides(self) -> Any:
        texts = pd.Series(self._texts("side"), dtype=str).str.casefold()
        heading = (
            plain(self._rows.header[self._places["side"][0]]) if "side" in self._places else ""
        )
        is_asked = heading in ("internal", "is_internal")
        inside = texts.str.match(r"int|id$|i$|inside|inner" + "|y|true" * is_asked)
        outside = texts.str.match(r"ext|od$|e$|out|non.?int" + "|no?$|false" * is_asked)
        return np.select([inside, outside], ["internal", "external"], "")

    def _clocks(self, is_wanted: Any) -> Floats:
        if "clock" not in self._places:
            return np.full(len(self._rows), np.nan)
        at = self._places["clock"][0]
        cells, unit = self._rows.values(at).put(~is_wanted, ""), self._unit("clock").lower()

        def read(text: str) -> tuple[float, float]:
            if not text:
                return math.nan, math.nan
            if (match := _CLOCK.fullmatch(text)) and int(match[1]) <= 24 and int(match[2]) < 60:
                return int(match[1]) + int(match[2]) / 60, math.nan
            bare = re.sub(r" ?(?:°|º|deg\w*|o.?clock|h)$", "", text, flags=re.I)
            if not 0 <= (number := self._numbers.value(bare).high) < 1300:
                raise InputError(f"{text!r} is no position such as 9:30, 9.5 or 285°")
            is_angle = re.search("°|º|deg", text, re.I)
            return (number / 30, math.nan) if is_angle else (math.nan, number)

        hours, bare = self._convert("clock", cells, read, (math.nan, math.nan))
        return np.asarray(np.where(np.isnan(hours), _as_hours(bare, unit), hours) % 12)

    def runs(self, table: pd.DataFrame, name: str) -> list[Listing]:
        days = table["day"].dropna().unique()
        if len(days) > 1 and np.diff(np.sort(days)).min() < 30:
            # A run may take several days.
            ordered = np.sort(days)
            firsts = ordered[np.diff(ordered, prepend=-np.inf) >= 30]
            table["day"] = firsts[np.searchsorted(firsts, table["day"], "right") - 1]
        shown = {
            ours: self._units[key]
            for ours, key in (("m", "distance"), ("mm", "length"), ("MPa", "pressure"))
            if self._units.get(key)
        }
        found = []
        for _, part in table.groupby("day", dropna=False):
            day = part["day"].iloc[0]
            label = (
                name if table["day"].nunique() < 2 else f"{name}, {np.datetime64(int(day), 'D')}"
            )
            part = part[part["distance"].notna()].sort_values("distance", kind="stable")
            welds = _welds(part)
            found.append(
                Listing(
                    source=label,
                    day=day,
                    welds=welds,
                    anomalies=self._anomalies(part, welds),
                    repairs=self._repairs(part),
                    units=shown,
                    rows=len(part),
                    stated_date=self._conventions.date,
                )
            )
        return found

    def _anomalies(self, part: pd.DataFrame, welds: pd.DataFrame) -> pd.DataFrame:
        found = part[part["event"].isin(_LOSSES)].reset_index(drop=True)
        joints = np.searchsorted(welds["distance"], found["distance"], "right") - 1
        of_joint = welds.reindex(joints).reset_index(drop=True)
        found["joint"] = found["joint"].mask(found["joint"] == "", of_joint["joint"]).fillna("")
        offsets = found["distance"] - of_joint["distance"]
        found["from_weld"] = found["from_weld"].abs().fillna(offsets)
        for name in OF_JOINT:
            found[name] = found[name].where(found[name] > 0, of_joint[name])
        kept = [
            "row",
            "distance",
            "joint",
            "from_weld",
            "clock",
            "depth",
            "loss",
            "length",
            "width",
        ]
        return found[[*kept, "side", "comment", *OF_JOINT]].assign(kind=found["event"])

    def _repairs(self, part: pd.DataFrame) -> Floats:
        """Return the two ends of each. One whose extent is not known protects nothing."""
        marks = part[part["event"].isin((words.REPAIR_START, words.REPAIR_END))]
        is_start, at = (
            (marks["event"] == words.REPAIR_START).to_numpy(),
            marks["distance"].to_numpy(),
        )
        firsts = np.flatnonzero(is_start[:-1] & ~is_start[1:])
        whole = part[part["event"] == words.REPAIR]
        sized = whole[whole["length"] > 0]
        unpaired = np.delete(marks["row"].to_numpy(), [*firsts, *(firsts + 1)]).tolist()
        if unknown := [*unpaired, *whole["row"].drop(sized.index)]:
            self._rows.warnings.append(
                f"these repairs have neither a start and an end nor a length, so no anomaly counts "
                f"as repaired by them: rows {spans(unknown, 5)}"
            )
        starts = np.append(at[firsts], sized["distance"])
        ends = np.append(at[firsts + 1], sized["distance"] + sized["length"] / 1000)
        return np.column_stack([starts, ends])


def _as_hours(numbers: Floats, unit: str) -> Floats:
    """Bare clock positions are hours or degrees, as their `unit` says or else as they show."""
    given = numbers[~np.isnan(numbers)]
    is_degrees, most = bool(re.match("deg|°|º", unit)), given.max(initial=0)
    if most > 360 and not is_degrees:
        return numbers // 100 + numbers % 100 / 60
    if is_degrees or (most >= 13 and not unit.startswith("h")):
        return numbers / 30
    if most < 0.55 and len(given) > 3:
        return numbers * 24  # a spreadsheet's share of a day
    if (given % 1 < 0.595).all() and ("m" in unit or len(np.unique(given)) > 30):
        return numbers // 1 + numbers % 1 / 0.6
    return numbers


def _welds(part: pd.DataFrame) -> pd.DataFrame:
    """A list of anomalies alone still shows the weld before each, and often the one after."""
    welds = part[part["event"] == words.WELD]
    if len(welds) < 2:
        before = part[part["from_weld"].notna()]
        before = before.assign(distance=before["distance"] - before["from_weld"].abs())
        after = before.assign(distance=before["distance"] + before["joint_length"], joint="")
        both = pd.concat([before, after.dropna(subset="distance")]).sort_values("distance")
        groups = (both["distance"].diff() > 6 * _SAME_WELD).cumsum()
        welds = (
            both.assign(joint=both["joint"].mask(both["joint"] == ""))
            .groupby(groups.to_numpy())
            .first()
        )
    welds = welds[~(welds["distance"].diff() < _SAME_WELD)].reset_index(drop=True)
    names = welds["joint"].fillna("")
    if (names == "").all() and len(welds):
        names = pd.Series(np.arange(1, len(welds) + 1)).astype(str)
    # Some vendors give the wall and the grade only where they change.
    values = welds[list(OF_JOINT)]
    return values.where(values > 0).ffill().assign(distance=welds["distance"], joint=names)


def _smys_of(grade: str) -> float:
    """API 5L names a grade by its yield strength: X52 in ksi, and L360 in MPa."""
    if match := re.search(r"(?<![A-Z])X[ -]?(\d\d\d?)|(?<![A-Z])L ?(\d{3})", grade.upper()):
        return float(match[2] or int(match[1]) * 6.894757)
    return 241.3 if re.fullmatch(r"(?:.*\W)?B", grade.upper()) else math.nan


def year_in(name: str) -> int | None:
    """Return the year in a file's name, if there is just one."""
    years = set(re.findall(r"(?<!\d)(?:19[6-9]|20\d)\d(?!\d)", PurePath(name).name))
    return int(years.pop()) if len(years) == 1 else None
