"""The few figures that lead a report: for each component, where it stands and how long it has."""

import math
from collections.abc import Mapping

import pandas as pd

from wearline.inference.records import Tables

KEYS = ["asset", "component"]


def headlines(tables: Tables, state: str) -> pd.DataFrame:
    """Return a row for each component, the likeliest to fail first.

    The columns are those of the life table; ``now``, the first step at or after the last finding;
    the state's ``p05_now``, ``p50_now`` and ``p95_now`` there; and ``beta_next``, the index a step
    later, since an inspection itself mostly rules failure out.
    """
    basis = "prior" if tables.findings.empty else "smoothed"
    condition = tables.condition
    condition = condition[(condition["basis"] == basis) & (condition["quantity"] == state)]
    series = condition.merge(tables.reliability, on=[*KEYS, "time", "basis"])
    last = tables.findings.groupby(KEYS)["time"].max().rename("last")
    series = series.join(last, on=KEYS)
    later = series[series["time"] >= series["last"].fillna(0) * (1 - 1e-9)]
    later = later.assign(beta_next=later.groupby(KEYS)["beta"].shift(-1))
    now = later.groupby(KEYS).head(1)[[*KEYS, "time", "p05", "p50", "p95", "beta_next"]]
    names = {name: f"{name}_now" for name in ("p05", "p50", "p95")}
    table = tables.life.merge(now.rename(columns={"time": "now", **names}), on=KEYS)
    # Among those that are all but sure to fail, the sooner comes first.
    risk = table.assign(risk=table["pf_at_end"].where(table["p50"].isna(), 1))
    return table.loc[
        risk.sort_values(["risk", "p50"], ascending=[False, True], kind="stable").index
    ]


def unit_name(asset: str, component: str) -> str:
    return (asset or "No findings") + ("" if component == "1" else f" / {component}")


def number(value: float) -> str:
    """Three significant digits, and whole numbers from 100 up."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def _index(beta: float) -> str:
    """Beyond 8 an index rests on the ends of the grids."""
    if abs(beta) > 8:
        return "> 8" if beta > 0 else "< -8"
    return "" if math.isnan(beta) else f"{beta:.2f}"


def headline_text(tables: Tables, labels: Mapping[str, str], most: int) -> pd.DataFrame:
    """Word the first `most` headlines, under headings for a reader."""
    table = headlines(tables, labels["state"]).head(most)
    end = tables.reliability["time"].max()

    def time(value: float) -> str:
        return f"> {number(end)}" if math.isnan(value) else number(value)

    rows = [
        (
            unit_name(row["asset"], row["component"]),
            number(row["now"]),
            number(row["p50_now"]),
            f"{number(row['p05_now'])} to {number(row['p95_now'])}",
            _index(row["beta_next"]),
            time(row["p05"]),
            time(row["p50"]),
            f"{row['pf_at_end']:.3g}",
        )
        for row in table.to_dict("records")
    ]
    unit = labels["time_unit"]
    headings = [
        "Asset",
        f"At {unit}",
        f"Median {state_label(labels)[0].lower()}{state_label(labels)[1:]}",
        "90% range",
        "β a step later",
        f"5% failed by {unit}",
        f"50% failed by {unit}",
        f"P(failed by {number(end)})",
    ]
    return pd.DataFrame(rows, columns=headings)


def state_label(labels: Mapping[str, str]) -> str:
    name = labels["state"].replace("_", " ").capitalize()
    return f"{name}, {labels['state_unit']}" if labels["state_unit"] else name
