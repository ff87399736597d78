"""The few figures that lead a report: for each component, where it stands and how long it has."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from wearline.inference.records import SHAPE, Tables
from wearline.inference.summaries import reliability_index
from wearline.inference.systems.definition import SYSTEM

KEYS = ["asset", "component"]


def headlines(tables: Tables, labels: Mapping[str, str]) -> pd.DataFrame:
    """Return a row for each component, the likeliest to fail first.

    The columns are those of the life table; ``now``, the first step at or after the last finding;
    the state's ``p05_now``, ``p50_now`` and ``p95_now`` there; and ``beta_next``, the index a step
    later, since an inspection itself mostly rules failure out.
    """
    condition = tables.condition
    basis = "smoothed" if (condition["basis"] == "smoothed").any() else "prior"
    condition = condition[
        (condition["basis"] == basis) & (condition["quantity"] == labels["state"])
    ]
    series = condition.merge(tables.reliability, on=[*KEYS, "time", "basis"])
    now = _now(tables, labels, series)[[*KEYS, "time", "p05", "p50", "p95", "beta_next"]]
    names = {name: f"{name}_now" for name in ("p05", "p50", "p95")}
    table = tables.life.merge(now.rename(columns={"time": "now", **names}), on=KEYS)
    # Among those that are all but sure to fail, the sooner comes first.
    risk = table.assign(risk=table["pf_at_end"].where(table["p50"].isna(), 1))
    return table.loc[
        risk.sort_values(["risk", "p50"], ascending=[False, True], kind="stable").index
    ]


def _now(tables: Tables, labels: Mapping[str, str], series: pd.DataFrame) -> pd.DataFrame:
    """In a system every component stands at its asset's last finding."""
    keys = ["asset"] if SYSTEM in labels or (series["component"] == SYSTEM).all() else KEYS
    series = series.join(tables.findings.groupby(keys)["time"].max().rename("last"), on=keys)
    later = series[series["time"] >= series["last"].fillna(0) * (1 - 1e-9)]
    later = later.assign(beta_next=later.groupby(KEYS)["beta"].shift(-1))
    return later.groupby(KEYS).head(1)


def system_headlines(tables: Tables, labels: Mapping[str, str]) -> pd.DataFrame:
    """Return a row for each system, the likeliest to collapse first, with its life's columns."""
    basis = "prior" if tables.findings.empty else "smoothed"
    rows = tables.reliability
    series = rows[(rows["component"] == SYSTEM) & (rows["basis"] == basis)]
    table = tables.life.merge(_now(tables, labels, series), on=KEYS)
    return table.sort_values("pf_at_end", ascending=False, kind="stable")


def system_text(tables: Tables, labels: Mapping[str, str], most: int) -> pd.DataFrame:
    """Word the first `most` of those."""
    table, end = (
        system_headlines(tables, labels).head(most),
        number(tables.reliability["time"].max()),
    )
    return pd.DataFrame(
        {
            labels[SYSTEM]: table["asset"].replace("", "No findings"),
            f"At {labels['time_unit']}": table["time"].map(number),
            "β then": table["beta"].map(partial(_index, labels=labels)),
            "β a step later": table["beta_next"].map(partial(_index, labels=labels)),
            f"β at {end}": [
                _index(own, labels) for own in reliability_index(table["pf_at_end"].to_numpy())
            ],
            f"P(collapse at {end})": table["pf_at_end"].map(partial(_probability, labels=labels)),
        }
    )


def unit_name(asset: str, component: str, labels: Mapping[str, str]) -> str:
    return (asset or "No findings") + (
        "" if component in ("1", SYSTEM) and SYSTEM not in labels else f" / {component}"
    )


def number(value: float, digits: int = 3) -> str:
    """So many significant digits, or a whole number if that has more."""
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"


def _reach(labels: Mapping[str, str]) -> float:
    """Beyond 8 an index rests on the ends of the grids; in a sample, sooner on a few draws."""
    if not (count := labels.get("particles", labels.get("runs", labels.get("samples")))):
        return 8
    return round(float(reliability_index(np.array(min(3 / int(count), 0.5)))), 1)


def _probability(pf: float, labels: Mapping[str, str]) -> str:
    least = special.ndtr(-_reach(labels))
    return f"< {least:.0e}" if pf < least and _reach(labels) < 8 else f"{pf:.3g}"


def _index(beta: float, labels: Mapping[str, str]) -> str:
    if abs(beta) > (reach := _reach(labels)):
        return f"> {reach:g}" if beta > 0 else f"< {-reach:g}"
    return "" if math.isnan(beta) else f"{beta:.2f}"


def headline_text(tables: Tables, labels: Mapping[str, str], most: int) -> pd.DataFrame:
    """Word the first `most` headlines, under headings for a reader."""
    table = headlines(tables, labels).head(most)
    end = tables.reliability["time"].max()

    def time(value: float) -> str:
        return f"> {number(end)}" if math.isnan(value) else number(value)

    rows = [
        (
            unit_name(row["asset"], row["component"], labels),
            number(row["now"]),
            number(row["p50_now"]),
            f"{number(row['p05_now'])} to {number(row['p95_now'])}",
            _index(row["beta_next"], labels),
            time(row["p05"]),
            time(row["p50"]),
            _probability(row["pf_at_end"], labels),
        )
        for row in table.to_dict("records")
    ]
    unit, state = labels["time_unit"], quantity_label(labels["state"], labels)
    headings = [
        "Component" if SYSTEM in labels else "Asset",
        f"At {unit}",
        f"Median {state[0].lower()}{state[1:]}",
        "90% range",
        "β a step later",
        f"5% failed by {unit}",
        f"50% failed by {unit}",
        f"P(failed by {number(end)})",
    ]
    text = pd.DataFrame(rows, columns=headings)
    if is_rated(tables):
        names = _state_names(tables)
        low, middle, high = (
            table[f"{own}_now"].map(names).to_numpy() for own in ("p05", "p50", "p95")
        )
        text[headings[2]], text[headings[3]] = (
            middle,
            np.where(low == high, low, low + " to " + high),
        )
    return text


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


def quantity_label(quantity: str, labels: Mapping[str, str]) -> str:
    unit = labels["state_unit"] if quantity == labels["state"] else labels.get(f"{quantity}_unit")
    name = quantity.replace("_", " ").capitalize()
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
