"""Sets the date from which a run's advice holds, and leaves out what was found after it."""

import datetime
import math
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from wearline.errors import InputError, spans
from wearline.io.tables.cells import Cells
from wearline.io.tables.dates import Dates, is_serial, is_year
from wearline.modeling.calendar import Calendar, date_text, day_of
from wearline.modeling.findings import Findings
from wearline.modeling.timeline import days_in
from wearline.modeling.vocabulary import Vocabulary
from wearline.probability.ranges import parse_number

AsOf: TypeAlias = datetime.date | str | float


def _chosen(calendar: Calendar, given: AsOf, end: float, order: str | None) -> Calendar:
    """A number that is no calendar year is the age of all assets."""
    text = str(given).strip()
    number, is_calendar = parse_number(text), bool(days_in(calendar.unit))
    if not (
        math.isnan(number) or (is_calendar and number > end and (is_year(text) or is_serial(text)))
    ):
        if not 0 <= number <= end:
            raise InputError(
                f"the as-of time is {number:g}, but must be from 0 to {end:g}, or a date"
            )
        if not calendar.is_dated:
            return replace(calendar, age=number, is_chosen=True)
        starts = {day for day in (*calendar.starts, calendar.usual) if not math.isnan(day)}
        if len(starts) > 1:
            raise InputError("the assets are of different ages, so as-of must be a date")
        [day] = replace(calendar, usual=starts.pop()).days([""], [number])
        return replace(calendar, as_of=day, is_chosen=True)
    dates = Dates([Cells.of([text])], order)
    try:
        day = day_of(given) if isinstance(given, datetime.date) else dates.day(text)
    except InputError:
        raise InputError(f"as-of is {text!r}, but must be a date such as 2026-06-01") from None
    if not calendar.is_dated:
        raise InputError(
            "an as-of date needs time in a unit of the calendar, and the date of time 0: set "
            "time.start, or add a column commissioned. A number instead is the age of all assets"
        )
    return replace(calendar, as_of=day, is_chosen=True)


def at_present(
    findings: Findings,
    given: AsOf | None,
    assets: "pd.Index[str]",
    vocabulary: Vocabulary,
    order: str | None,
) -> tuple[Findings, list[str]]:
    """Also return warnings. Some `assets` may have no findings; `order` is ``records.dates``."""
    calendar, table, notes = findings.calendar, findings.table, list[str]()
    is_past = ~table["quantity"].isin(vocabulary.foreseen) | table["is_done"].astype(bool)
    if given is not None:
        calendar = _chosen(calendar, given, vocabulary.end, order)
        # The as-of date includes the whole of its day.
        rest = 1 - 2e-5 if calendar.as_of % 1 == 0 and (days_in(calendar.unit) or 0) > 1 else 0
        last = replace(calendar, as_of=calendar.as_of + rest).now(table["asset"])
        # What came before a later finding was no mere assumption or commitment.
        order_of = (
            calendar.days(table["asset"], table["time"])
            if calendar.is_dated
            else table["time"].to_numpy()
        )
        is_history = is_past | (order_of < np.fmax.reduce(order_of[is_past], initial=-np.inf))
        is_late = is_history & (table["time"] > last * (1 + 1e-9) + 1e-8)
        if is_late.any():
            table, is_past = table[~is_late], is_past[~is_late]
            notes.append(
                f"{findings.source}: findings after the as-of date were left out, in rows "
                f"{spans(findings.table['row'][is_late].tolist(), 5)}"
            )
    if calendar.is_dated:
        days = calendar.days(table["asset"], table["time"])[is_past]
        if np.isnan(days).all() and given is None:
            days = np.append(calendar.starts, calendar.usual if calendar.starts.empty else np.nan)
        calendar = replace(calendar, as_of=float(np.fmax.reduce(days, initial=calendar.as_of)))
        foreseen = table[~is_past]
        repairs = foreseen[foreseen["quantity"] == "repair"]
        is_planned = repairs["time"] > calendar.now(repairs["asset"]) + 1e-8
        if is_planned.any():
            notes.append(
                f"{findings.source}: repairs after the as-of date are taken as commitments, in "
                f"rows {spans(repairs['row'][is_planned].tolist(), 5)}; if they are done, give a "
                f"later as-of date"
            )
        notes += _calendar_warnings(calendar, assets, vocabulary.end)
    return replace(findings, table=table, calendar=calendar), notes


def _calendar_warnings(calendar: Calendar, assets: "pd.Index[str]", end: float) -> list[str]:
    ages, found = calendar.now(assets), []
    if np.isnan(ages).any():
        found.append(
            f"These assets have no date of commissioning, so each is judged from its own last "
            f"finding: {spans(assets[np.isnan(ages)].tolist(), 3)}"
        )
    if (is_old := ages > end * (1 + 1e-9)).any():
        found.append(
            f"On {date_text(calendar.as_of, calendar.unit)} these assets are older than the "
            f"model's horizon, so their state is not known; raise time.end well above "
            f"{np.nanmax(ages):.4g}: {spans(assets[is_old].tolist(), 3)}"
        )
    return found
