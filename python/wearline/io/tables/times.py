"""Turns the times, years and dates of one sheet into each asset's age.

A date counts from the asset's commissioning. A bare number is an age, unless it looks like a year
or a spreadsheet's serial date and lies beyond the model's horizon. A time beside a date may be the
age or the time of day, and is compared with the date to tell which. Findings dated before
commissioning or past the horizon are refused, unless a setting skips the early ones.
"""

import math
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wearline.errors import InputError, quoted, spans
from wearline.io.tables import units
from wearline.io.tables.cell_marks import NO_VALUE
from wearline.io.tables.cells import Cells
from wearline.io.tables.dates import NO_MOMENT, ages, is_clock, is_date, is_serial, is_year
from wearline.io.tables.layout import Layout
from wearline.io.tables.numbers import Numbers
from wearline.io.tables.rows import Rows, is_gap, minutes_of
from wearline.modeling.calendar import Calendar, date_text, first_days
from wearline.modeling.timeline import days_in, days_per_unit
from wearline.modeling.vocabulary import Vocabulary
from wearline.probability.arrays import Booleans, Floats
from wearline.probability.ranges import parse_number

#: Headings that probably give the year in which an asset was built.
BUILT = re.compile(r"built|install|construct|commission|in.service|deliver|erect", re.IGNORECASE)


class Times:
    """`assets` has the name of each row's asset. After `read`, `is_dated` says which were dates."""

    def __init__(
        self, rows: Rows, layout: Layout, vocabulary: Vocabulary, calendar: Calendar, assets: Cells
    ) -> None:
        self._rows, self._layout, self._vocabulary = rows, layout, vocabulary
        self._calendar, self._assets, self._unit = calendar, assets, vocabulary.time_unit
        self._keys = keys = dict(layout.keys)
        self._end = vocabulary.end
        self.is_dated = np.zeros(0, dtype=bool)
        if {"time", "date"} <= keys.keys():
            self._tell_time_from_clock()
        self._clock = next((key for key in ("time", "date", "year") if key in keys), "")

    @cached_property
    def _starts(self) -> Floats:
        """By the code of each asset."""
        return self._calendar.start_of(self._assets.pool().series())

    def of_rows(self) -> Cells:
        """Return each row's time or date as text. The survey's stands for a blank."""
        rows, given = self._rows, self._rows.conventions
        cells = Cells.same("", len(rows))
        if self._clock:
            cells = rows[self._keys["time"]] if self._clock == "time" else rows.moments(self._keys)
        survey = given.date if given.time is None else f"{given.time} {self._unit}"
        return cells if survey is None else cells.filled(Cells.same(str(survey), len(rows)))

    def _tell_time_from_clock(self) -> None:
        """A time beside a date is the asset's age if the two agree, and else the time of day."""
        rows, keys = self._rows, self._keys
        cells = rows[keys["time"]].numbered()
        texts = [text for text in cells.distinct() if not is_gap(text)]
        is_time_of_day = all(is_clock(text) or minutes_of(text) is not None for text in texts)
        if self._layout.headings[keys["date"]].is_mapped and not is_time_of_day:
            rows.warn_of_unread([keys.pop("time")])
            return
        is_age = not all(is_clock(text) and math.isnan(parse_number(text)) for text in texts)
        is_age &= not self._layout.headings[keys["date"]].is_mapped
        if is_age and is_time_of_day and days_in(self._unit) and "clock" not in keys:
            agrees = self._agrees(cells)
            has_minutes = any(len(text) > 2 for text in texts)
            if agrees is None:
                has_minutes = all(re.fullmatch(r"\d\d?[.,]\d\d|\d{4}", text) for text in texts)
            if (agrees is False and not has_minutes) or (agrees is None and has_minutes):
                prefix, name = rows.conventions.prefix, rows.header[keys["time"]]
                raise InputError(
                    f"the column {name!r} may be the time of day or the asset's age; set "
                    f'{prefix}.columns.clock = "{name}" for the first, or {prefix}.columns.time = '
                    f'"{name}" for the second'
                )
            is_age = agrees is not False
        elif is_age and self._agrees(cells) is False:
            rows.warnings.append("the times are not the ages that the dates give, and were used")
        if not is_age:
            keys["clock"] = keys.pop("time")
        elif not self._agrees(cells):
            rows.warn_of_unread([keys["date"]])

    def _agrees(self, cells: Cells) -> bool | None:
        """Whether times are the ages on their dates, to their last digit; None if none can tell."""
        written = self._rows[self._keys["date"]]
        dates = self._rows.dates([written], [self._keys["date"]])
        years, days = dates.in_digits(written)
        rest = np.isnan(days)
        others = written[rest].numbered()
        try:
            moments = [
                NO_MOMENT if is_gap(text) else dates.moment(text) for text in others.distinct()
            ]
            years[rest], days[rest] = np.reshape(moments, (-1, 2))[others.codes].T
            found = ages(self._assets.spread(self._starts), years, days, self._unit)
        except InputError:
            return None
        times = pd.Series([text.replace(",", ".") for text in cells.distinct()], dtype=object)
        gaps = np.abs(cells.spread(pd.to_numeric(times, errors="coerce").to_numpy(float)) - found)
        digits = cells.spread(np.array([len(text.partition(".")[2]) for text in times], float))
        return None if np.isnan(gaps).all() else not (gaps > 10.0**-digits + 0.01).any()

    def read(self, found: Mapping[str, Any], numbers: Numbers) -> Floats:
        """Return the age at each ``when``, which is of its row, of a heading or of some work."""
        texts, places, of_rows, is_work = (
            found[key] for key in ("when", "place", "of_row", "is_work")
        )
        clock = self._clock
        given = self._layout.headings[self._keys[clock]].unit if clock == "time" else ""
        times, is_dated = np.empty(len(places)), np.zeros(len(places), dtype=bool)
        for part, column in ((of_rows, clock), (~of_rows & ~is_work, ""), (is_work, "")):
            if not part.any():
                continue
            # Among dated findings, a mistyped year of repair must not pass for an age.
            column = "date" if part is is_work and is_dated.any() else column
            is_dated[part] = self._are_moments(texts[part], places[part], column)
            if (aged := part & ~is_dated).any():
                usual = given * (column == "time") or "year" * (column == "year")
                times[aged] = self._times(
                    column or "time", texts[aged], places[aged], numbers, usual
                )
        if is_dated.any():
            keys = "when", "place", "is_work", "name", "asset"
            dated = found if is_dated.all() else {key: found[key][is_dated] for key in keys}
            times[is_dated] = self._ages(dated)
        self.is_dated = is_dated
        return times

    def _are_moments(self, cells: Cells, places: Any, column: str) -> Booleans:
        """Say which cells under the key `column` are dates or years, and not ages."""
        unit, survey = self._unit, str(self._rows.conventions.date)

        def is_moment(text: str) -> bool:
            if column == "date" or is_date(text) or text == survey:
                return not text.endswith(f" {unit}")
            number = parse_number(text.replace(",", "."))
            looks_so = is_year(text) or is_serial(text) or (column == "year" and number > 1700)
            return looks_so and column != "time" and bool(days_in(unit)) and number > self._end

        # Most cells need not be asked: those under a date, and numbers within the horizon.
        if column == "date":
            rest = cells.contain(f" {unit}") | cells.contain(NO_VALUE)
        else:
            most = math.inf if column == "time" else self._end
            rest = ~(cells.numbers() <= most) | (cells == survey)
        found = np.full(len(cells), column == "date")
        found[rest] = self._rows.convert(
            column or "time", cells[rest], places[rest], is_moment, True
        )
        return found

    def _times(self, name: str, cells: Cells, places: Any, numbers: Numbers, usual: str) -> Floats:
        """Return ages in the model's unit. Cells with no unit of their own have the `usual`."""
        unit = self._unit

        def converted(number: Any, stated: str) -> Any:
            stated = stated or usual or unit
            if (factor := units.factor(stated, unit)) is None:
                raise InputError(f"{stated!r} cannot be turned into the model's unit, {unit!r}")
            return number * factor

        def read(text: str) -> float:
            number, stated = numbers.number(text.removesuffix(f" {unit}"))
            return float(converted(number, unit if text.endswith(f" {unit}") else stated))

        return self._rows.complete(name, cells, places, read, numbers.converted(cells, converted))

    def _ages(self, found: Mapping[str, Any]) -> Floats:
        rows, keys, texts, places = self._rows, self._keys, found["when"], found["place"]
        days_per_unit(self._unit, "dates need")
        others = [rows[keys["commissioned"]]] if "commissioned" in keys else []
        columns = [keys[key] for key in ("date", "commissioned") if key in keys]
        dates, is_work = rows.dates([texts, *others], columns), found["is_work"]
        years, days = dates.in_digits(texts)
        names = Cells.same("date", len(texts)).put(is_work, found["name"][is_work])
        for name in names.distinct():
            at = np.flatnonzero((names == name) & np.isnan(years))
            years[at], days[at] = rows.convert(name, texts[at], places[at], dates.moment, NO_MOMENT)
        days = self._with_first_days(found, years, days)
        if not self._calendar.is_dated and "commissioned" not in keys:
            built = [rows.header[at] for at in self._layout.unread if BUILT.search(rows.header[at])]
            raise InputError(
                "dates and calendar years need the date of time 0; set time.start in the model, or "
                + (
                    f"{rows.conventions.prefix}.columns.commissioned = {quoted(built[:1])}"
                    if built
                    else "add a column commissioned"
                )
            )
        starts = self._assets[places].spread(self._starts)
        unknown = places[np.isnan(starts)]
        unknown = unknown[~rows.faulty[unknown]]

        def refuse(asset: str) -> float:
            raise InputError(f"asset {asset} has no date; give one, or set time.start")

        rows.convert("commissioned", self._assets[unknown], unknown, refuse, 0.0)
        return ages(starts, years, days, self._unit)

    def _with_first_days(self, found: Mapping[str, Any], years: Floats, days: Floats) -> Floats:
        """Among findings with days, work with only a year is put first in that year.

        So it cannot undo what was found that year, whenever the asset's anniversary is.
        """
        is_vague, is_work = np.isnan(days) & ~np.isnan(years), found["is_work"]
        if not (is_vague.any() and (is_exact := ~np.isnan(days) & ~is_work).any()):
            return days
        occasions = pd.MultiIndex.from_arrays([found["asset"].numbered().codes, years])
        if (is_ambiguous := is_vague & occasions.isin(occasions[is_exact])).any():
            self._rows.warnings.append(
                f"a year alone does not say whether it came before a finding of that year, in rows "
                f"{spans(self._rows.labels[found['place'][is_ambiguous]].tolist(), 5)}. A year of "
                f"repair was taken to, and any other as the asset's anniversary; give the dates"
            )
        return np.where(is_vague & is_work, first_days(years), days)

    def since_commissioning(self, times: Floats, places: Any, is_work: Booleans) -> Booleans:
        """Return which findings are kept. Work from before an asset's time 0 changes nothing."""
        rows, prefix = self._rows, self._rows.conventions.prefix
        is_early = self.is_dated & (times < 0)
        is_skipped = is_early & (is_work | (rows.conventions.before_commissioning == "skip"))
        if is_skipped.any():
            rows.warnings.append(
                f"{is_skipped.sum():,} findings and repairs from before their asset was "
                f"commissioned were left out, in rows "
                f"{spans(rows.labels[places[is_skipped]].tolist(), 5)}"
            )
        if self._vocabulary.check is not None:
            rows.refuse(
                places[is_early & ~is_skipped],
                f"the date is before the asset was commissioned; correct one of them, or set "
                f'{prefix}.before_commissioning = "skip" if the finding is of an earlier structure',
            )
            self._refuse_late(times, places)
        return np.asarray(~is_skipped)

    def _refuse_late(self, times: Floats, places: Any) -> None:
        if len(late := np.flatnonzero(self.is_dated & (times > self._end * (1 + 1e-12)))):
            oldest = late[times[late].argmax()]
            [day] = self._calendar.days([self._assets.text(places[oldest])], times[[oldest]])
            others = len(np.unique(places[late])) - 1
            self._rows.faulty[places[late]] = True
            self._rows.refuse(
                places[[oldest]],
                f"{date_text(day, self._unit)} is outside the horizon, at an age of "
                f"{times[oldest]:.4g} where time.end is {self._end:g}"
                f"{f', and so are dates in {others:,} more rows' * bool(others)}; correct it, or "
                f"raise time.end to the age at which the asset is to leave service",
            )
