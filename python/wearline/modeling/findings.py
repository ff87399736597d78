"""Inspection findings, checked against a model and sorted by component and time."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from wearline.errors import BadRowsError, unknown
from wearline.modeling.calendar import Calendar, date_text
from wearline.modeling.definition import Definition
from wearline.modeling.observations import (
    Action,
    Detection,
    Gauge,
    Likelihood,
    Observation,
    Setting,
    Survival,
)
from wearline.modeling.timeline import Event, Pattern
from wearline.probability.arrays import Booleans, Floats, Integers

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


def listed(table: pd.DataFrame, log_probability: Floats, surprises: Floats) -> pd.DataFrame:
    """Return findings as a result lists them, with their surprise in powers of ten."""
    return table[_LISTED].assign(
        component=table.get("given", table["component"]),
        log_probability=log_probability,
        surprise=np.maximum(-surprises / np.log(10), 0) + 0,
    )


class Listing:
    """A checked table in `order`, in which row k is of `unit` k: one component of one asset.

    Attributes
    ----------
    units
        The ``asset`` and ``component`` of each unit, in order of first appearance.
    starts
        Unit u has the rows from ``starts[u]`` up to ``starts[u + 1]``.
    surprises
        The log of each row's probability over that in the state that suits it best, once known.
    """

    def __init__(
        self, findings: Findings, table: pd.DataFrame, unit: Integers, order: Integers
    ) -> None:
        self.findings, self.table = findings, table.iloc[order].reset_index(drop=True)
        self.starts: Integers = np.searchsorted(unit[order], np.arange(unit.max(initial=-1) + 2))
        self.units = self.table.iloc[self.starts[:-1]][["asset", "component"]]
        self._names = self.units.to_numpy(dtype=object)
        self.surprises = np.full(len(table), np.nan)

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

    def listed(self, log_probability: Floats) -> pd.DataFrame:
        """Return the findings as a result lists them."""
        return listed(self.table, log_probability, self.surprises)

    def describe(self, row: int) -> str:
        return self.findings.describe(self.table.iloc[row])


class History(Listing):
    """The findings of all units on a deterioration model.

    Attributes
    ----------
    table
        The findings, by unit and time, with actions after the other findings of its time. A yes
        or no is 1 or 0 in ``low``, and a gauge's ``sd`` is filled in.
    informative, repairs
        Which rows are evidence, and which are repairs that took place.
    expected
        The quantities that a plan may observe later.
    """

    def __init__(
        self,
        findings: Findings,
        definition: Definition,
        expected: Collection[str] = (),
        splits: bool = False,
    ) -> None:
        """If a plan `splits` a step, it starts within one."""
        self.expected = frozenset(expected)
        table = Checker.of(findings, definition).checked()
        unit = table.groupby(["asset", "component"], sort=False).ngroup().to_numpy()
        ticks = definition.timeline.ticks(table["time"].to_numpy())
        kinds = definition.observations
        settings = [name for name, own in kinds.items() if isinstance(own, Setting)]
        actions = {name: own.repairs for name, own in kinds.items() if isinstance(own, Action)}
        action = table["quantity"].isin([*settings, *actions]).to_numpy()
        order = np.lexsort((action, table["time"].to_numpy().round(11), unit))
        super().__init__(findings, table, unit, order)
        self.informative: Booleans = ~action[order]
        quantities, self._values = self.table["quantity"], self.table["low"].to_numpy()
        done = quantities.isin(actions).to_numpy() & (self._values == 1)
        self.repairs: Booleans = done & quantities.isin(filter(actions.get, actions)).to_numpy()
        self._settings = quantities.where(quantities.isin(settings), "").to_numpy(dtype=object)
        self._events = done | (self._settings != "")
        self._resolution = definition.timeline.resolution
        last = definition.timeline.steps * self._resolution
        self.ticks = _in_order(
            ticks[order], self.table["time"].to_numpy(), self._events, self.starts, last
        )
        self._evidence = np.flatnonzero(self.informative)
        self._evidence_starts = np.searchsorted(self._evidence, self.starts)
        special = self._events | (self.ticks % self._resolution > 0)
        self._patterned = set(unit[order][special].tolist())

        # A parameter that lasts one step must be in the state if that step is seen or split.
        read = {
            name
            for quantity in (*table["quantity"].unique(), *expected)
            for name in definition.variables_read_by(quantity)
        }
        split = splits or bool((self.ticks % self._resolution).any())
        self.augmented = tuple(
            name for name in definition.variant if split or name in read | {*definition.correlation}
        )

    def rows(self, units: Iterable[int]) -> tuple[Integers, Integers]:
        """Return the rows that are evidence on `units`, and how many each unit has."""
        chosen = np.fromiter(units, int)
        firsts = self._evidence_starts[chosen]
        counts = np.where(chosen == PRIOR, 0, self._evidence_starts[chosen + 1] - firsts)
        places = np.repeat(firsts - counts.cumsum() + counts, counts) + np.arange(counts.sum())
        return self._evidence[places], counts

    def pattern(self, unit: int, implied: bool = True, stop: int = 0) -> Pattern:
        """Return a unit's, with or without the events that its findings `implied`.

        `stop` is a further tick at which its state is wanted.
        """
        if unit not in self._patterned:
            return (stop,) * bool(stop % self._resolution), ()
        own = self.all_rows(unit)
        if not implied:
            own = own[self.table["row"].to_numpy(dtype=object)[own] != IMPLIED]
        ticks = self.ticks[own]
        within = {tick for tick in (*ticks.tolist(), stop) if tick % self._resolution}
        events = (
            Event(int(self.ticks[row]), False, self._settings[row], float(self._values[row]))
            if self._settings[row]
            else Event(int(self.ticks[row]), bool(self.repairs[row]))
            for row in own[self._events[own]]
        )
        return tuple(sorted(within)), tuple(events)


def _in_order(
    ticks: Integers, times: Floats, is_event: Booleans, starts: Integers, last: int
) -> Integers:
    """Part an action from what comes later in its tick, which would otherwise count before it."""
    is_later = np.append(False, np.diff(times.round(11)) > 0)
    after_event = np.append(False, is_event[:-1])
    is_tied = np.append(False, np.diff(ticks) == 0) & is_later
    units = np.searchsorted(starts, np.flatnonzero(is_tied), side="right") - 1
    for unit in np.unique(units).tolist() if after_event.any() else ():
        rows, gaps, is_pending = range(starts[unit] + 1, starts[unit + 1]), {}, False
        for row in rows:
            is_pending |= after_event[row]
            gaps[row], is_pending = (
                int(is_pending and is_later[row]),
                is_pending and not is_later[row],
            )
            ticks[row] = max(ticks[row], ticks[row - 1] + gaps[row])
        ticks[rows.stop - 1] = min(ticks[rows.stop - 1], last)
        for row in reversed(rows):
            ticks[row - 1] = min(ticks[row - 1], ticks[row] - gaps[row])
    return ticks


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

    @classmethod
    def of(cls, findings: Findings, definition: Definition) -> "Checker":
        needs_sd = [name for name, own in definition.functions.items() if "sd" in own.names]
        return cls(findings, definition.observations, definition.timeline.end, needs_sd)

    def refuse(self, bad: "pd.Series[bool]", explain: Callable[[dict[Any, Any]], str]) -> None:
        self.problems += faults(self.table[bad], explain) if bad.any() else []

    def checked(self) -> pd.DataFrame:
        table, observations, end = self.table, self.observations, self.end
        spelling = {_plain(name): name for name in observations}
        names = {given: spelling.get(_plain(given), given) for given in table["quantity"].unique()}
        table["quantity"] = table["quantity"].map(names).astype(str)
        self.refuse(
            ~table["quantity"].isin(observations),
            lambda row: unknown("quantity", row["quantity"], observations),
        )
        self.refuse(
            ~table["time"].between(0, end * (1 + 1e-12)),
            lambda row: (
                f"time {row['time']:g} is outside the horizon, 0 to {end:g}; "
                f"correct the time or raise the model's end"
            ),
        )
        self.refuse(table["sd"] < 0, lambda row: f"sd is {row['sd']:g}, but must not be negative")
        for quantity in set(names.values()) & set(observations):
            own, observation = table["quantity"] == quantity, observations[quantity]
            if isinstance(observation, Detection | Survival | Action):
                self.check_answers(own)
            elif isinstance(observation, Gauge):
                self.check_readings(own, observation)
            elif isinstance(observation, Setting):
                self.check_settings(own, observation.least)
            elif isinstance(observation, Likelihood):
                self.check_values(own, quantity in self.needs_sd)
        if self.problems:
            raise BadRowsError(self.source, self.problems)
        return table

    def check_answers(self, own: "pd.Series[bool]") -> None:
        table = self.table
        numbers = table["low"].where((table["low"] == table["high"]) & table["low"].isin([0, 1]))
        words = {text: _ANSWERS.get(plain_word(text)) for text in table["value"][own].unique()}
        answers = table["value"][own].map(words).astype(float).reindex(own.index).fillna(numbers)
        self.refuse(
            own & answers.isna(),
            lambda row: f"{row['quantity']} must be yes or no, not {row['value']!r}",
        )
        table.loc[own, "low"] = table.loc[own, "high"] = answers[own]

    def check_readings(self, own: "pd.Series[bool]", gauge: Gauge) -> None:
        table = self.table
        self.refuse(
            own & table["low"].isna(),
            lambda row: (
                f"{row['quantity']} must be a number or a range such as 0.2..0.3 or <0.1, "
                f"not {row['value']!r}"
            ),
        )
        bare = own & table["sd"].isna()
        if gauge.sd is None:
            self.refuse(
                bare & (table["low"] == table["high"]),
                lambda row: (
                    f"the reading of {row['quantity']} needs a deviation: give it in an "
                    f"sd column, or set one in the model"
                ),
            )
        table.loc[bare, "sd"] = gauge.sd or 0.0

    def check_settings(self, own: "pd.Series[bool]", least: float) -> None:
        low, bound = self.table["low"], f", {least:g} or more" if least > -np.inf else ""
        self.refuse(
            own & ~((low == self.table["high"]) & (low >= least)),
            lambda row: f"{row['quantity']} must be a number{bound}, not {row['value']!r}",
        )

    def check_values(self, own: "pd.Series[bool]", needs_sd: bool) -> None:
        self.refuse(
            own & (self.table["low"] < self.table["high"]),
            lambda row: f"{row['quantity']} takes a number or a word, not a range",
        )
        self.refuse(
            own & self.table["sd"].isna() & needs_sd,
            lambda row: f"{row['quantity']} needs a deviation in the sd column",
        )


def _plain(name: str) -> str:
    return "_".join(name.lower().split())
