"""Turns one sheet into a table with a row for each finding.

Every cell that the layout marks as a finding is gathered with its asset, time, quantity and unit.
`Times` turns the times into ages, and `Values` the cells into the model's units or words. A cell
that only restates another of its row, such as a loss beside a thickness, is dropped. The reader
counts the rows that were used and skipped, and warns of columns that it did not read.
"""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from wearline.errors import InputError, quoted, spans
from wearline.io.tables import units
from wearline.io.tables.assets import COMMISSIONED
from wearline.io.tables.cells import Cells, combined, stacked
from wearline.io.tables.columns import days_in, numbers_in, stated_unit
from wearline.io.tables.headings import CLOCKS, Headings
from wearline.io.tables.layout import Series, layout_of
from wearline.io.tables.rows import Rows, dates_of_work
from wearline.io.tables.times import Times
from wearline.io.tables.values import Values
from wearline.modeling.calendar import Calendar
from wearline.modeling.findings import plain_word
from wearline.probability.arrays import Booleans, Floats


class SheetReader:
    """Reads in two passes, since another sheet may say when an asset was built, or how thick.

    Attributes
    ----------
    names
        Each row's ``asset`` and ``component``.
    counts, units
        Once `table` has run: what became of the rows, and `Values.units`.
    """

    def __init__(self, rows: Rows, glossary: Headings) -> None:
        self.rows, self._glossary, self._vocabulary = rows, glossary, glossary.vocabulary
        self.layout = layout_of(rows, glossary)
        self.names = {key: self._names(key) for key in ("asset", "component")}
        self.counts: dict[str, int] = {}
        self.units: Counter[tuple[str, str]] = Counter()

    def _names(self, key: str) -> Cells:
        rows, layout = self.rows, self.layout
        given = rows.conventions.asset if key == "asset" else ""
        if key in layout.names and ((cells := rows.names(key, layout.names[key])) != "").any():
            return cells.filled(Cells.same(given, len(rows))).numbered()
        is_keyed = layout.keys.keys() & {*CLOCKS, "component", "quantity"}
        if key == "asset" and not (given or is_keyed) and len(rows) > 1:
            rows.warnings.append(
                "there is no column asset, so each row is one, named by its number"
            )
            return Cells.of(map(str, rows.labels)).numbered()
        return Cells.same(given or "1", len(rows))

    def assets(self) -> pd.DataFrame:
        """Return what each row says of its asset: its commissioning, parameters and groups."""
        rows, layout = self.rows, self.layout
        table: dict[str, Any] = {}
        if (at := layout.keys.get(COMMISSIONED)) is not None:
            dated = [layout.keys[key] for key in CLOCKS if key in layout.keys]
            others = [rows[column] for column in dated]
            others.append(Cells.of(series.heading.when for series in layout.series))
            table[COMMISSIONED] = days_in(rows, rows.values(at), COMMISSIONED, [at, *dated], others)
        numeric = [series.column for series in layout.series]
        numeric += [parameter.column for parameter in layout.parameters.values()]
        for key, (at, unit) in layout.parameters.items():
            numbers = rows.numbers(rows[column] for column in numeric)
            unit, wanted = (
                unit or stated_unit(rows.conventions, key),
                self._vocabulary.parameters[key],
            )
            table[key] = numbers_in(rows, numbers, at, key, unit, wanted)
        groups = {name: rows.names(name, columns) for name, columns in layout.groups.items()}
        table |= {name: cells.codes for name, cells in groups.items()}
        if not table:
            return pd.DataFrame({"asset": pd.Series(dtype=str)})
        names = self.names["asset"]
        listed = pd.DataFrame(
            {"asset": names.numbered().codes, **table}, index=pd.Index(rows.labels)
        )
        is_kept = (names != "") & ~listed.duplicated().to_numpy()
        texts = {"asset": names, **groups}.items()
        return listed[is_kept].assign(
            **{key: cells[is_kept].series().array for key, cells in texts}
        )

    def table(self, calendar: Calendar, parameters: pd.DataFrame) -> dict[str, Any]:
        """Return the columns of `Findings`, and the ``column`` that each finding stood in."""
        rows, layout = self.rows, self.layout
        times = Times(rows, layout, self._vocabulary, calendar, self.names["asset"])
        found = self._gather(times.of_rows())
        places = found["place"]
        for key in ("asset", "component"):
            rows.refuse(
                places[found[key] == ""],
                f"{key}: the cell is blank; fill in every row, or set "
                f"{rows.conventions.prefix}.fill_down",
            )
        numbers = rows.numbers(found[name] for name in ("value", "sd", "when"))
        table = {key: found[key] for key in ("asset", "component", "column")}
        table["time"] = times.read(found, numbers)
        kept = times.since_commissioning(table["time"], places, found["is_work"])
        values = Values(rows, self._glossary, numbers, found)
        table |= values.read(parameters, "value" in layout.keys, len(layout.series) > 1)
        self.units = values.units
        self._question_units()
        is_one_each = len(places) == len(rows) and len(layout.series) == 1 and not layout.work
        table |= {
            "row": rows.labels if is_one_each else rows.labels[places],
            "is_done": found["is_work"],
        }
        kept &= ~rows.faulty[places] & ~_restated(table, values.searched)
        kept &= ~self._conversions(found, table["time"], values.losses)
        if not kept.all():
            table = {name: column[kept] for name, column in table.items()}
        self._account(places, kept, table)
        return table

    def _gather(self, when: Cells) -> dict[str, Any]:
        """Return columns with a row for each cell that holds a finding, and its row's `place`."""
        layout = self.layout
        parts = [self._series(series, when, False) for series in layout.series]
        parts += [self._series(series, when, True) for series in layout.work]
        found = stacked(parts)
        if len(parts) == 1:
            return found
        order = np.argsort(found["place"], kind="stable")
        return {name: column[order] for name, column in found.items()}

    def _series(self, series: Series, when: Cells, is_work: bool) -> dict[str, Any]:
        rows, layout, (column, heading, sd, date) = self.rows, self.layout, series
        cells = rows.values(column, {plain_word(word) for word in self._vocabulary.words})
        # A value in merged cells is one finding.
        at = (cells != "") & ~rows.among(rows.sheet.merged.get(column, ())) & ~rows.faulty
        places, when = np.flatnonzero(at), (when if date < 0 else rows[date])[at]
        if is_work:
            at, when = self._work(places, cells[at])
            places = at
        # Equal readings side by side are not copies of each other.
        alike = [other.column for other in layout.series if _occasion(other) == _occasion(series)]

        def spread(text: str) -> Cells:
            return Cells.same(text, len(places))

        def key(name: str) -> Cells:
            return rows[layout.keys[name]][at] if name in layout.keys else spread("")

        component = self.names["component"][at]
        if heading.place:
            is_alone = "component" not in layout.keys
            component = (
                spread(heading.place) if is_alone else component.between("", f" / {heading.place}")
            )
        return {
            "place": places,
            "column": np.full(len(places), alike.index(column) if column in alike else 0, np.int16),
            "name": spread(rows.header[column][:60]),
            "asset": self.names["asset"][at],
            "component": component,
            "value": spread(heading.action) if is_work else cells[at],
            "when": spread(heading.when) if heading.when else when,
            "of_row": np.full(len(places), not (is_work or heading.when or date >= 0)),
            "is_work": np.full(len(places), is_work),
            "quantity": spread(heading.quantity) if heading.quantity else key("quantity"),
            "unit": key("unit"),
            "heading_unit": spread(heading.unit),
            "sd": spread("") if sd < 0 else rows[sd][at],
            "sd_unit": spread("" if sd < 0 else layout.headings[sd].unit),
        }

    def _work(self, places: Any, cells: Cells) -> tuple[Any, Cells]:
        """Return the row and the date of each piece of work, which several rows may repeat."""
        cells = cells.numbered()
        listed = pd.Series([dates_of_work(text) for text in cells.distinct()], dtype=object)
        names = {key: column[places].numbered().codes for key, column in self.names.items()}
        table = pd.DataFrame({**names, "when": listed.to_numpy()[cells.codes]}, index=places)
        table = table.explode("when").dropna().drop_duplicates()
        return table.index.to_numpy(), Cells.of(table["when"])

    def _conversions(self, found: dict[str, Any], times: Floats, losses: Floats) -> Booleans:
        """Say which readings only repeat an earlier cell of their row in other terms."""
        walls, is_repeat = self._vocabulary.of_wall, np.zeros(len(times), dtype=bool)
        headings = [
            series.heading
            for series in self.layout.series
            if series.heading.quantity in self._vocabulary.units
        ]
        if len({(heading.quantity, heading.unit) for heading in headings}) < 2:
            return is_repeat
        kinds = found["quantity"].map(lambda name: "wall" if name in walls else name)
        terms = pd.Series(_codes(combined([found["quantity"], found["heading_unit"]], "".join)))
        keys = [found["place"], _codes(found["component"]), found["column"], _codes(kinds), times]
        first_terms, first = (
            values.groupby(keys).transform("first") for values in (terms, pd.Series(losses))
        )
        is_repeat = (terms != first_terms).to_numpy() & np.isclose(
            losses, first, rtol=0.02, atol=0.051
        )
        if is_repeat.any():
            self.rows.warnings.append(
                f"readings under {quoted(found['name'][is_repeat].distinct(), 3)} that only put "
                f"another cell of their row in other terms were not counted again"
            )
        return np.asarray(is_repeat)

    def _question_units(self) -> None:
        """A thickness as built beside readings in inches is hardly in millimetres."""
        rows = self.rows
        for key, (at, unit) in self.layout.parameters.items():
            wanted = self._vocabulary.parameters[key]
            others = [stated for model, stated in self.units if model == wanted != stated]
            is_bare = not (unit or stated_unit(rows.conventions, key))
            if (
                others
                and is_bare
                and not rows[at].satisfy(lambda text: units.split_heading(text)[1]).any()
            ):
                raise InputError(
                    f"the readings are in {others[0]}, but {rows.header[at]!r} has no unit; set "
                    f'{rows.conventions.prefix}.units."{key}" to {others[0]!r} or {wanted!r}'
                )

    def _account(self, places: Any, kept: Booleans, table: dict[str, Any]) -> None:
        rows, layout = self.rows, self.layout
        is_used = np.zeros(len(rows), dtype=bool)
        is_used[places[kept]] = True
        read, used = len(rows.sheet.lines), int(np.count_nonzero(is_used))
        self.counts = {"read": read, "used": used, "skipped": read - used}
        self.counts["above_header"] = len(rows.sheet.titles)
        is_blank = np.ones(len(rows), dtype=bool)
        is_blank[places] = False
        if is_blank.any():
            skipped = spans(rows.labels[is_blank].tolist(), 10)
            rows.warnings.append(f"rows with no finding were skipped as not inspected: {skipped}")
        rows.warn_of_unread(layout.unread)
        if "asset" in layout.keys or rows.conventions.asset:
            return
        # Findings of several assets must not be taken for those of one.
        for at in layout.unread:
            cells, name = rows[at][places[kept]], rows.header[at]
            if (cells != "").all() and (
                pd.Series(_codes(cells)).groupby(occasions(table)).nunique() > 1
            ).any():
                prefix = rows.conventions.prefix
                raise InputError(
                    f"the column {name!r} tells findings of one time apart; if it names assets, "
                    f'set {prefix}.columns.asset = "{name}", and if not, list it in {prefix}.ignore'
                )


def _occasion(series: Series) -> tuple[object, ...]:
    heading = series.heading
    return heading.quantity, heading.unit, heading.when, heading.place, series.date


def _codes(cells: Cells) -> Any:
    return cells.numbered().codes


def occasions(table: dict[str, Any]) -> list[Any]:
    """Return columns of numbers that agree for findings of one quantity, component and time."""
    return [*(_codes(table[key]) for key in ("asset", "component", "quantity")), table["time"]]


def _restated(table: dict[str, Any], searched: Booleans) -> Booleans:
    """A size that was not found says no more than a detection beside it."""
    if not searched.any():
        return searched
    stated = pd.Series(~searched).groupby(occasions(table), dropna=False).transform("any")
    return np.asarray(searched & stated.to_numpy())
