"""Inspection findings, checked against a model and sorted by component and time.

A reader gives `Findings`, in which each value is text with any number or range that it holds. The
`Checker` holds every row against the kind of its quantity, and lists all that are bad at once. A
`Listing` then sorts them by unit, and keeps what an engine finds of each.
"""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from wearline.errors import BadRowsError, unknown
from wearline.modeling.calendar import Calendar, date_text
from wearline.modeling.observations import (
    Action,
    Detection,
    Gauge,
    Likelihood,
    Observation,
    Setting,
    Survival,
)
from wearline.probability.arrays import Booleans, Integers

_LISTED = ["asset", "component", "time", "quantity", "value", "low", "high", "sd"]
COLUMNS = (*_LISTED, "row", "is_done")
#: The number of a unit that has no findings.
PRIOR = -1
#: The ``row`` of a setting that follows from findings.
IMPLIED = "implied"
#: The words, as `plain_word` gives them, for a search that found nothing.
NOT_FOUND = frozenset(
    {
        "nd",
        "n/d",
        "not detected",
        "no detection",
        "no find",
        "no finding",
        "no findings",
        "not found",
    }
    | {"nothing found", "no indication", "no indications", "no crack", "no cracks", "no defect"}
)
_ANSWERS = {
    **dict.fromkeys(("yes", "y", "true", "detected", "found", "find", "indication"), 1.0),
    **dict.fromkeys(("no", "n", "false", *NOT_FOUND), 0.0),
}
#: So many bad rows are worded; a table may have a million.
_MOST_WORDED = 1000


def plain_word(text: str) -> str:
    """Letter case, stops and the joints between words do not matter in a value."""
    return " ".join(
        re.sub(r"(?<=[^\W\d])[-_](?=[^\W\d])", " ", text.casefold()).replace(".", "").split()
    )


@dataclass(frozen=True, eq=False)
class Findings:
    """A table with a row for each finding, from `source`.

    Its columns are `COLUMNS`. ``value`` is the text as given. ``low`` and ``high`` are the ends of
    a range, both the same for a number, and both NaN for a word. ``row`` is the place in `source`.
    ``is_done`` marks work that a column of dates records, and which so cannot be a mere intention.
    `about` is what a result says of the source: its name, its digest and what became of its rows.
    A part of a fleet may have the `components` with findings anywhere in the whole. The
    `calendar` dates their times, and says when the present is. A model that links its assets finds
    the rows of the asset table in `listed`.
    """

    table: pd.DataFrame
    source: str = ""
    warnings: tuple[str, ...] = ()
    about: Mapping[str, Any] = field(default_factory=dict)
    components: tuple[str, ...] = ()
    calendar: Calendar = field(default_factory=Calendar)
    listed: pd.DataFrame = field(default_factory=pd.DataFrame)

    @classmethod
    def none(cls) -> "Findings":
        text = ("asset", "component", "quantity", "value")
        columns = {name: pd.Series(dtype=str if name in text else float) for name in COLUMNS}
        return cls(pd.DataFrame(columns))

    def describe(self, finding: "pd.Series[Any]", kind: str = "asset") -> str:
        """Word one row for a message."""
        [day] = self.calendar.days([finding["asset"]], [finding["time"]])
        when = f"at time {finding['time']:g}"
        when = when if np.isnan(day) else f"on {date_text(day, self.calendar.unit)}"
        return (
            f"{self.source}, row {finding['row']} ({finding['quantity']} = {finding['value']} "
            f"{when}, {kind} {finding['asset']})"
        )

    def on_one_component(self, name: str) -> "Findings":
        """Take all as findings on `name`. Results still list them as they were given."""
        return replace(self, table=self.table.assign(given=self.table["component"], component=name))


class Listing:
    """A checked table in `order`, in which row k is of `unit` k: one component of one asset.

    Attributes
    ----------
    units
        The ``asset`` and ``component`` of each unit, in order of first appearance.
    starts
        Unit u has the rows from ``starts[u]`` up to ``starts[u + 1]``.
    informative
        Which rows are evidence.
    log_probability, log_probability_error, surprises
        Once an engine has found them: each row's log probability given the rows before it, its
        Monte Carlo error, and the log of its ratio to that in the state that suits it best.
    """

    def __init__(
        self, findings: Findings, table: pd.DataFrame, unit: Integers, order: Integers
    ) -> None:
        self.findings, self.table = findings, table.iloc[order].reset_index(drop=True)
        self.starts: Integers = np.searchsorted(unit[order], np.arange(unit.max(initial=-1) + 2))
        self.units = self.table.iloc[self.starts[:-1]][["asset", "component"]]
        self._names = self.units.to_numpy(dtype=object)
        self.informative: Booleans = np.ones(len(table), dtype=bool)
        self.log_probability, self.log_probability_error, self.surprises = np.full(
            (3, len(table)), np.nan
        )

    @classmethod
    def by_time(cls, findings: Findings, table: pd.DataFrame) -> "Listing":
        unit = table.groupby(["asset", "component"], sort=False).ngroup().to_numpy()
        return cls(findings, table, unit, np.lexsort((table["time"], unit)))

    def names(self) -> tuple[list[str], list[str]]:
        """Return each unit's asset and component. The last, at the number -1, are the prior's."""
        return [*self._names[:, 0], ""], [*self._names[:, 1], "1"]

    def all_rows(self, unit: int) -> Integers:
        return np.arange(0) if unit == PRIOR else np.arange(*self.starts[unit : unit + 2])

    def place(self, unit: int) -> str:
        if unit == PRIOR:
            return "the prior"
        asset, component = self._names[unit]
        return f"asset {asset}" + ("" if component == "1" else f", component {component}")

    def listed(self, is_error: bool = False) -> pd.DataFrame:
        """Return the findings as a result lists them, with their surprise in powers of ten."""
        return self.table[_LISTED].assign(
            component=self.table.get("given", self.table["component"]),
            log_probability=self.log_probability_error if is_error else self.log_probability,
            surprise=np.maximum(-self.surprises / np.log(10), 0) + 0,
        )

    def describe(self, row: int) -> str:
        return self.findings.describe(self.table.iloc[row])


def faults(rows: pd.DataFrame, explain: Callable[[dict[Any, Any]], str]) -> list[tuple[Any, str]]:
    """Return what `BadRowsError` takes."""
    texts = [explain(row) for row in rows[:_MOST_WORDED].to_dict("records")]
    return list(zip_longest(rows["row"].tolist(), texts, fillvalue=""))


def require_components(findings: Findings, kind: str, names: Collection[str]) -> None:
    strays = findings.table[~findings.table["component"].isin(names)]
    if len(strays):
        explain = cache(lambda name: unknown(kind, name, names))
        raise BadRowsError(findings.source, faults(strays, lambda row: explain(row["component"])))


class Checker:
    """Checks each row against the kind of its quantity, and lists all that are bad."""

    def __init__(
        self,
        findings: Findings,
        observations: Mapping[str, Observation],
        end: float,
        needs_sd: Collection[str] = (),
    ) -> None:
        self.table = findings.table.reset_index(drop=True)
        self.source = findings.source
        self.observations, self.end, self.needs_sd = observations, end, needs_sd
        self.problems: list[tuple[Any, str]] = []

    def refuse(self, bad: "pd.Series[bool]", explain: Callable[[dict[Any, Any]], str]) -> None:
        self.problems += faults(self.table[bad], explain) if bad.any() else []

    def checked(self) -> pd.DataFrame:
        table, observations, end = self.table, self.observations, self.end
        spelling = {_plain(name): name for name in observations}
        codes, given = _numbered(table["quantity"])
        names = [spelling.get(_plain(name), name) for name in given]
        if names != given:
            table["quantity"] = pd.array(names, dtype=str).take(codes)

        def among(wanted: Collection[str]) -> "pd.Series[bool]":
            return pd.Series(np.array([name in wanted for name in names], dtype=bool)[codes])

        self.refuse(
            ~among(observations), lambda row: unknown("quantity", row["quantity"], observations)
        )
        self.refuse(
            ~table["time"].between(0, end * (1 + 1e-12)),
            lambda row: (
                f"time {row['time']:g} is outside the horizon, 0 to {end:g}; "
                f"correct the time or raise the model's end"
            ),
        )
        self.refuse(table["sd"] < 0, lambda row: f"sd is {row['sd']:g}, but must not be negative")
        for quantity in filter(observations.__contains__, dict.fromkeys(names)):
            is_of, observation = among([quantity]), observations[quantity]
            if isinstance(observation, Detection | Survival | Action):
                self.check_answers(is_of)
            elif isinstance(observation, Gauge):
                self.check_readings(is_of, observation)
            elif isinstance(observation, Setting):
                self.check_settings(is_of, observation.least)
            elif isinstance(observation, Likelihood):
                self.check_values(is_of, quantity in self.needs_sd)
        if self.problems:
            raise BadRowsError(self.source, self.problems)
        return table

    def check_answers(self, is_of: "pd.Series[bool]") -> None:
        table = self.table
        low, (codes, texts) = table["low"], _numbered(table["value"], is_of)
        words = np.array([_ANSWERS.get(plain_word(text), np.nan) for text in texts])
        answers = np.full(len(table), np.nan)
        answers[is_of] = words[codes] if len(words) > 1 else words[0]
        is_number = (low == table["high"]) & ((low == 0) | (low == 1)) & np.isnan(answers)
        answers[is_number] = low[is_number]
        self.refuse(
            is_of & np.isnan(answers),
            lambda row: f"{row['quantity']} must be yes or no, not {row['value']!r}",
        )
        numbers = pd.Series(answers, copy=False)
        for end in ("low", "high"):
            table[end] = numbers if is_of.all() else numbers.where(is_of, table[end])

    def check_readings(self, is_of: "pd.Series[bool]", gauge: Gauge) -> None:
        table = self.table
        self.refuse(
            is_of & table["low"].isna(),
            lambda row: (
                f"{row['quantity']} must be a number or a range such as 0.2..0.3 or <0.1, "
                f"not {row['value']!r}"
            ),
        )
        bare = is_of & table["sd"].isna()
        if gauge.sd is None:
            self.refuse(
                bare & (table["low"] == table["high"]),
                lambda row: (
                    f"the reading of {row['quantity']} needs a deviation: give it in an "
                    f"sd column, or set one in the model"
                ),
            )
        table["sd"] = pd.Series(np.where(bare, gauge.sd or 0.0, table["sd"]), copy=False)

    def check_settings(self, is_of: "pd.Series[bool]", least: float) -> None:
        low, bound = self.table["low"], f", {least:g} or more" if least > -np.inf else ""
        self.refuse(
            is_of & ~((low == self.table["high"]) & (low >= least)),
            lambda row: f"{row['quantity']} must be a number{bound}, not {row['value']!r}",
        )

    def check_values(self, is_of: "pd.Series[bool]", needs_sd: bool) -> None:
        self.refuse(
            is_of & (self.table["low"] < self.table["high"]),
            lambda row: f"{row['quantity']} takes a number or a word, not a range",
        )
        self.refuse(
            is_of & self.table["sd"].isna() & needs_sd,
            lambda row: f"{row['quantity']} needs a deviation in the sd column",
        )


def _numbered(
    column: "pd.Series[str]", rows: "pd.Series[bool] | None" = None
) -> tuple[Integers, list[str]]:
    """Return the codes and the distinct texts of some rows. Often all have the same text."""
    column = column if rows is None or rows.all() else column[rows]
    if len(column) and (column == column.iloc[0]).all():
        return np.broadcast_to(0, len(column)), [column.iloc[0]]
    codes, texts = pd.factorize(column)
    return codes, texts.tolist()


def _plain(name: str) -> str:
    return "_".join(name.lower().split())
