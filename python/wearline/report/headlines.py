"""A ranking in words, and how numbers and names are worded everywhere."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from wearline.decision.ranking import FAILED, KEYS, UNKNOWN, is_rated, years_in
from wearline.errors import printable
from wearline.inference.summaries import reliability_index
from wearline.inference.tables import SHAPE, Tables
from wearline.modeling.calendar import as_days, date_text, days_at
from wearline.modeling.system import SYSTEM
from wearline.report.units import file_unit, model_unit

MOST_PLOTS = 6


@dataclass(frozen=True, eq=False)
class Headlines:
    """A `ranking` that runs to the time `end`. `states` names the values of a rated condition."""

    ranking: pd.DataFrame
    labels: Mapping[str, str]
    end: float = math.nan
    states: Mapping[float, str] = field(default_factory=dict)
    #: If only some assets' tables are at hand.
    drawable: frozenset[str] | None = None
    #: If the model gives it: each unit's keys, and in a last column the state at which it fails.
    limits: pd.DataFrame | None = None

    @classmethod
    def of(
        cls,
        tables: Tables,
        labels: Mapping[str, str],
        ranking: pd.DataFrame,
        limits: pd.DataFrame | None = None,
    ) -> "Headlines":
        states = _state_names(tables) if is_rated(tables) else {}
        return cls(ranking, labels, float(tables.reliability["time"].max()), states, limits=limits)

    @cached_property
    def components(self) -> pd.DataFrame:
        return self.ranking[(self.ranking["component"] != SYSTEM) | (SYSTEM not in self.labels)]

    @cached_property
    def leaders(self) -> pd.DataFrame:
        """What a target is for: the systems, if there are any."""
        return self.ranking[(self.ranking["component"] == SYSTEM) | (SYSTEM not in self.labels)]

    @property
    def shown(self) -> list[tuple[str, str]]:
        """The units that a page draws."""
        rows = self.components
        if SYSTEM in self.labels:
            # Components that are alike would fill the page with one picture.
            distinct = rows.drop_duplicates([column for column in rows if column != "component"])
            rows = pd.concat([self.leaders[: MOST_PLOTS // 2], distinct])
        if self.drawable is not None:
            rows = rows[rows["asset"].isin(self.drawable)]
        return [(asset, component) for asset, component in rows[KEYS][:MOST_PLOTS].to_numpy()]

    @property
    def is_dated(self) -> bool:
        return "commissioned" in self.ranking

    @property
    def oldest(self) -> str:
        """The asset by whose age a stock's time is counted."""
        return str(self.ranking["asset"].iloc[self.ranking["age"].argmax()])

    @cached_property
    def _calendar(self) -> pd.DataFrame:
        rows = self.ranking.drop_duplicates("asset").set_index("asset")
        return rows[["age"]].assign(
            start=as_days(rows["commissioned"]) if self.is_dated else np.nan
        )

    def times(self, assets: Any, times: Any, blank: str | None = "") -> list[str]:
        """Word each asset's time, as a date if it has one.

        If `blank` is None, a time that is NaN is worded as past the horizon.
        """
        unit, times = self.labels["time_unit"], np.asarray(times, dtype=float)
        known = np.where(np.isnan(times), self.end, times)
        days = days_at(self._calendar["start"].reindex(assets).to_numpy(), known, unit)
        prefix = f"{unit} " * self.is_dated
        texts = (
            prefix + number(time) if math.isnan(day) else date_text(day, unit)
            for time, day in zip(known.tolist(), days.tolist(), strict=True)
        )
        return [
            text if time == time else f"> {text}" if blank is None else blank
            for text, time in zip(texts, times.tolist(), strict=True)
        ]

    def when(self, asset: str, time: float, words: tuple[str, str] = ("", "")) -> str:
        """Word a time in a sentence. `words` come before a time of the model, and before a date."""
        [text] = self.times([asset], [time])
        is_date = self.is_dated and text[:1].isdigit()
        unit = f"{self.labels['time_unit']} " * (not self.is_dated)
        return f"{words[is_date]} {unit}{text}".strip()

    def heading(self, words: str) -> str:
        """Return that of a column of `times`."""
        return words if self.is_dated else f"{words} {self.labels['time_unit']}"

    def labels_of(self, asset: str) -> dict[str, str]:
        """Add what a plot needs to show an asset's time as dates, and to mark its present."""
        if asset not in self._calendar.index or math.isnan(self._calendar["start"][asset]):
            return dict(self.labels)
        return {
            **self.labels,
            **{str(key): str(value) for key, value in self._calendar.loc[asset].items()},
        }

    @property
    def median_life(self) -> str:
        return self.heading("50% failed by")

    def probability(self, pf: float) -> str:
        reach = self._reach
        return (
            f"< {special.ndtr(-reach):.0e}"
            if reach < 8 and pf < special.ndtr(-reach)
            else f"{pf:.3g}"
        )

    @cached_property
    def _reach(self) -> float:
        return reach_of(self.labels)

    def _index(self, beta: float) -> str:
        if abs(beta) > self._reach:
            return f"> {self._reach:g}" if beta > 0 else f"< {-self._reach:g}"
        return "" if math.isnan(beta) else f"{beta:.2f}"

    def _urgency(self, rows: pd.DataFrame) -> dict[str, Any]:
        dates = pd.Series(self.times(rows["asset"], rows["act_by"], None), rows.index, dtype=object)
        dates = dates.mask(rows["act_by"] <= rows["age"] + 1e-9, "now")
        dates = dates.mask(rows["status"] == UNKNOWN, "not known")
        columns = {self.heading("Act by"): dates.mask(rows["status"] == FAILED, "failed")}
        if not math.isnan(years_in(self.labels)):
            columns["Years left"] = rows["years_left"].map(years_text)
        if "governs" in rows:
            columns["Set by"] = rows["governs"]
        return columns if self.has_dates_to_act else {}

    @property
    def has_dates_to_act(self) -> bool:
        return "target" in self.labels or "governs" in self.ranking

    def _soon(self, rows: pd.DataFrame, event: str) -> dict[str, Any]:
        span = "step" if math.isnan(years_in(self.labels)) else "year"
        return {f"P({event} a {span} from now)": rows["pf_in_a_year"].map(self.probability)}

    def _now(self, rows: pd.DataFrame) -> dict[str, Any]:
        if self.is_dated:
            return {"Age": (rows["age"] * years_in(self.labels)).map(years_text)}
        return {f"At {self.labels['time_unit']}": rows["age"].map(number)}

    def system_text(self, most: int) -> pd.DataFrame:
        rows, labels, end = self.leaders.head(most), self.labels, self.horizon
        return pd.DataFrame(
            {
                labels[SYSTEM]: rows["asset"].replace("", "No findings"),
                **self._now(rows),
                "β now": [*map(self._index, reliability_index(rows["pf_now"].to_numpy()))],
                **self._soon(rows, "collapse"),
                **self._urgency(rows),
                f"β by {end}": [*map(self._index, reliability_index(rows["pf_at_end"].to_numpy()))],
                f"P(collapse by {end})": rows["pf_at_end"].map(self.probability),
            }
        )

    @property
    def horizon(self) -> str:
        return "age " * self.is_dated + number(self.end)

    def component_text(self, most: int) -> pd.DataFrame:
        rows, labels = self.components.head(most), self.labels
        scale = file_unit(labels["state_unit"], labels)[1]
        low, middle, high = (
            (rows[f"{name}_now"] * scale).map(dict(self.states) or number).to_numpy(object)
            for name in ("p05", "p50", "p95")
        )
        state = quantity_label(labels["state"], labels)
        lives = (self.times(rows["asset"], rows[f"life_{name}"], None) for name in ("p05", "p50"))
        return pd.DataFrame(
            {
                "Component" if SYSTEM in labels else "Asset": [
                    unit_name(asset, component, labels)
                    for asset, component in rows[KEYS].to_numpy()
                ],
                **self._now(rows),
                f"Median {state[0].lower()}{state[1:]}": middle,
                "90% range": np.where(low == high, low, low + " to " + high),
                **self._soon(rows, "failed"),
                **({} if SYSTEM in labels else self._urgency(rows)),
                self.heading("5% failed by"): next(lives),
                self.median_life: next(lives),
                f"P(failed by {self.horizon})": rows["pf_at_end"].map(self.probability),
            }
        )


def years_text(years: float) -> str:
    return "" if math.isnan(years) else f"{years:.1f}".removesuffix(".0")


def unit_name(asset: str, component: str, labels: Mapping[str, str]) -> str:
    is_whole = component in ("1", SYSTEM) and SYSTEM not in labels
    return printable((asset or "No findings") + ("" if is_whole else f" / {component}"))


def number(value: float, digits: int = 3) -> str:
    """So many significant digits, or a whole number if that has more."""
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"


def reach_of(labels: Mapping[str, str]) -> float:
    """Beyond 8 an index rests on the ends of the grids; in a sample, sooner on a few draws."""
    if not (count := labels.get("particles", labels.get("runs", labels.get("samples")))):
        return 8
    return round(float(reliability_index(np.array(min(3 / int(count), 0.5)))), 1)


def _state_names(tables: Tables) -> dict[float, str]:
    """States count from 1, unless their names are numbers."""
    names = [column[2:] for column in tables.probabilities.columns if column.startswith("p_")]
    values = pd.to_numeric(pd.Series(names), errors="coerce")
    return dict(zip(values if values.notna().all() else values.index + 1, names, strict=True))


def unit_of(quantity: str, labels: Mapping[str, str]) -> str:
    """Return the unit in which it is shown."""
    return file_unit(model_unit(quantity, labels), labels)[0]


def quantity_label(quantity: str, labels: Mapping[str, str]) -> str:
    name, unit = quantity.replace("_", " ").capitalize(), unit_of(quantity, labels)
    return f"{name}, {unit}" if unit else name


def quantities_text(tables: Tables, lines: Headlines, asset: str, now: float) -> pd.DataFrame:
    """Word one unit's quantities, given all its findings, at `now` and at the end."""
    keys, labels = ["time", "quantity", "basis"], lines.labels
    rows = tables.condition.merge(tables.shape[[*keys, *SHAPE]], on=keys)
    basis = "smoothed" if (rows["basis"] == "smoothed").any() else "prior"
    rows = rows[(rows["basis"] == basis) & rows["time"].isin([now, rows["time"].max()])]
    return pd.DataFrame(
        {
            "Quantity": [quantity_label(quantity, labels) for quantity in rows["quantity"]],
            "Date" if lines.is_dated else lines.heading("At"): lines.times(
                [asset] * len(rows), rows["time"]
            ),
            "Mean": rows["mean"].map(partial(number, digits=4)),
            "sd": rows["sd"].map(number),
            "5%": rows["p05"].map(partial(number, digits=4)),
            "95%": rows["p95"].map(partial(number, digits=4)),
            **{
                name.capitalize(): [
                    "" if math.isnan(value) else f"{round(value, 2) + 0:.2f}"
                    for value in rows[name]
                ]
                for name in SHAPE
            },
        }
    )
