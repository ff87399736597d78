"""A ranking in words, and how numbers and names are worded everywhere."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from wearline.inference.records import SHAPE, Tables
from wearline.inference.summaries import reliability_index
from wearline.inference.systems.definition import SYSTEM
from wearline.report.ranking import KEYS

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

    @classmethod
    def of(cls, tables: Tables, labels: Mapping[str, str], ranking: pd.DataFrame) -> "Headlines":
        states = _state_names(tables) if is_rated(tables) else {}
        return cls(ranking, labels, float(tables.reliability["time"].max()), states)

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
            distinct = rows.drop_duplicates([own for own in rows if own != "component"])
            rows = pd.concat([self.leaders[: MOST_PLOTS // 2], distinct])
        if self.drawable is not None:
            rows = rows[rows["asset"].isin(self.drawable)]
        return [(asset, component) for asset, component in rows[KEYS][:MOST_PLOTS].to_numpy()]

    @property
    def median_life(self) -> str:
        return f"50% failed by {self.labels['time_unit']}"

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

    def _time(self, value: float) -> str:
        return f"> {number(self.end)}" if math.isnan(value) else number(value)

    def _target(self, rows: pd.DataFrame) -> dict[str, Any]:
        lost = {f"Target lost in {self.labels['time_unit']}": rows["target_lost"].map(self._time)}
        return lost if "target" in self.labels else {}

    def system_text(self, most: int) -> pd.DataFrame:
        rows, labels, end = self.leaders.head(most), self.labels, number(self.end)
        return pd.DataFrame(
            {
                labels[SYSTEM]: rows["asset"].replace("", "No findings"),
                f"At {labels['time_unit']}": rows["time"].map(number),
                "β then": rows["beta"].map(self._index),
                "β a step later": rows["beta_next"].map(self._index),
                **self._target(rows),
                f"β at {end}": [*map(self._index, reliability_index(rows["pf_at_end"].to_numpy()))],
                f"P(collapse at {end})": rows["pf_at_end"].map(self.probability),
            }
        )

    def component_text(self, most: int) -> pd.DataFrame:
        """The index is that of a step later, since an inspection mostly rules failure out."""
        rows, labels, unit = self.components.head(most), self.labels, self.labels["time_unit"]
        low, middle, high = (
            rows[own].map(dict(self.states) or number).to_numpy(object)
            for own in ("p05", "p50", "p95")
        )
        state = quantity_label(labels["state"], labels)
        return pd.DataFrame(
            {
                "Component" if SYSTEM in labels else "Asset": [
                    unit_name(asset, component, labels)
                    for asset, component in rows[KEYS].to_numpy()
                ],
                f"At {unit}": rows["time"].map(number),
                f"Median {state[0].lower()}{state[1:]}": middle,
                "90% range": np.where(low == high, low, low + " to " + high),
                "β a step later": rows["beta_next"].map(self._index),
                **({} if SYSTEM in labels else self._target(rows)),
                f"5% failed by {unit}": rows["life_p05"].map(self._time),
                self.median_life: rows["life_p50"].map(self._time),
                f"P(failed by {number(self.end)})": rows["pf_at_end"].map(self.probability),
            }
        )


def unit_name(asset: str, component: str, labels: Mapping[str, str]) -> str:
    return (asset or "No findings") + (
        "" if component in ("1", SYSTEM) and SYSTEM not in labels else f" / {component}"
    )


def number(value: float, digits: int = 3) -> str:
    """So many significant digits, or a whole number if that has more."""
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"


def reach_of(labels: Mapping[str, str]) -> float:
    """Beyond 8 an index rests on the ends of the grids; in a sample, sooner on a few draws."""
    if not (count := labels.get("particles", labels.get("runs", labels.get("samples")))):
        return 8
    return round(float(reliability_index(np.array(min(3 / int(count), 0.5)))), 1)


def is_rated(tables: Tables) -> bool:
    """Whether the state is one of some named conditions."""
    return (
        bool(len(tables.probabilities)) and tables.probabilities["quantity"].iloc[0] == "condition"
    )


def _state_names(tables: Tables) -> dict[float, str]:
    """States count from 1, unless their names are numbers."""
    names = [own[2:] for own in tables.probabilities.columns if own.startswith("p_")]
    values = pd.to_numeric(pd.Series(names), errors="coerce")
    return dict(zip(values if values.notna().all() else values.index + 1, names, strict=True))


def unit_of(quantity: str, labels: Mapping[str, str]) -> str:
    return (
        labels["state_unit"] if quantity == labels["state"] else labels.get(f"{quantity}_unit", "")
    )


def quantity_label(quantity: str, labels: Mapping[str, str]) -> str:
    name, unit = quantity.replace("_", " ").capitalize(), unit_of(quantity, labels)
    return f"{name}, {unit}" if unit else name


def quantities_text(tables: Tables, labels: Mapping[str, str], now: float) -> pd.DataFrame:
    """Word one unit's quantities, given all its findings, at `now` and at the end."""
    keys = ["time", "quantity", "basis"]
    rows = tables.condition.merge(tables.shape[[*keys, *SHAPE]], on=keys)
    basis = "smoothed" if (rows["basis"] == "smoothed").any() else "prior"
    rows = rows[(rows["basis"] == basis) & rows["time"].isin([now, rows["time"].max()])]
    return pd.DataFrame(
        {
            "Quantity": [quantity_label(own, labels) for own in rows["quantity"]],
            f"At {labels['time_unit']}": rows["time"].map(number),
            "Mean": rows["mean"].map(partial(number, digits=4)),
            "sd": rows["sd"].map(number),
            "5%": rows["p05"].map(partial(number, digits=4)),
            "95%": rows["p95"].map(partial(number, digits=4)),
            **{
                name.capitalize(): [
                    "" if math.isnan(own) else f"{round(own, 2) + 0:.2f}" for own in rows[name]
                ]
                for name in SHAPE
            },
        }
    )
