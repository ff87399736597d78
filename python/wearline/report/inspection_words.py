"""A plan of inspections in words. Each function takes the plan's fields."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from wearline.decision.inspection import strategies as names
from wearline.decision.ranking import DUE, FAILED, KEYS, UNKNOWN
from wearline.report.headlines import Headlines, number, unit_name, years_text

STRATEGIES = {
    names.NOTHING: "Doing nothing",
    names.TARGET: "Fewest inspections",
    names.INTERVAL: "Best fixed interval",
    names.RULE: "Best rule",
    names.SAFE_RULE: "Best rule on target",
    names.ADAPTIVE: "Adaptive policy",
}
_THEN = {
    "repair": ", and repair it then, whatever is found",
    "probably repair": ", and be ready to repair it then",
}


def _names(rows: pd.DataFrame, labels: Mapping[str, str]) -> list[str]:
    return [unit_name(asset, component, labels) for asset, component in rows[KEYS].to_numpy()]


def _when(lines: Headlines) -> str:
    return "Date" if lines.is_dated else lines.heading("In")


def _blank(value: float, otherwise: str = "") -> str:
    return otherwise if math.isnan(value) else number(value)


def target_sentence(plan: Mapping[str, Any], lines: Headlines) -> str:
    """Say when β falls below the target if there are no more inspections.

    It is blank if there is no target, or if an asset has failed, is due now or is past the horizon.
    The ranking's sentence then serves.
    """
    labels, work = plan["labels"], plan["work"]
    if "target" not in labels or lines.leaders["status"].isin([FAILED, DUE, UNKNOWN]).any():
        return ""
    start = f"With no more inspections the target, {labels['target']}, is"
    if not len(lost := work.dropna(subset="lost_alone")):
        return f"{start} kept to the end."
    first = lost.loc[[(lost["lost_alone"] - lost.get("age", 0)).idxmin()]]
    others = f" It is lost on {len(lost):,} of {len(work):,}." * (len(work) > 1)
    when = lines.when(first["asset"].iloc[0], first["lost_alone"].iloc[0], ("in", "by"))
    return f"{start} lost {when} on {_names(first, labels)[0]}.{others}"


def next_action(plan: Mapping[str, Any], lines: Headlines) -> str:
    labels, [row] = plan["labels"], plan["work"][:1].to_dict("records")
    if row["action"] == "nothing":
        return "The plan calls for none."
    name = row["asset"] or "it" if row["components"] else _names(plan["work"][:1], labels)[0]
    what = f"components {row['components']} of {name}" if row["components"] else name
    how = f" by {row['technique']}" if row["technique"] else ""
    then = _THEN.get(row.get("then", ""), "")
    is_now = row["time"] <= row.get("age", -1) + 1e-9
    when = "now" if is_now else lines.when(row["asset"], row["time"], ("in", "on"))
    return f"{row['action'].capitalize()} {what}{how} {when}{then}."


def verdict(plan: Mapping[str, Any]) -> list[str]:
    costs, sentences = plan["costs"], list[str]()
    if math.isnan(cost := plan["expected_cost"]):
        return sentences
    totals = costs.groupby("strategy")["total"].sum()
    sentences.append(
        f"The plan's expected cost is {number(cost, 4)} +- {number(plan['expected_cost_error'], 2)}"
        f", against {number(totals[names.INTERVAL], 4)} at the best fixed intervals and "
        f"{number(plan['cost_of_nothing'], 4)} for doing nothing."
    )
    if (bound := plan["lower_bound"]) > 0:
        sentences.append(f"No policy costs less than {number(bound, 4)}.")
    return sentences


def work_text(plan: Mapping[str, Any], lines: Headlines, most: int) -> pd.DataFrame:
    rows, labels = plan["work"].head(most), plan["labels"]
    actions = [
        "none" if action == "nothing" else (technique or action) + (f" on {on}" if on else "")
        for action, technique, on in rows[["action", "technique", "components"]].to_numpy()
    ]
    thens = rows["then"] if "then" in rows else [""] * len(rows)
    actions = [", then ".join(filter(None, pair)) for pair in zip(actions, thens, strict=True)]
    columns: dict[str, Any] = {"Asset": _names(rows, labels), "Next action": actions}
    columns[_when(lines)] = lines.times(rows["asset"], rows["time"])
    if "years_left" in rows and rows["years_left"].notna().any():
        columns["Years left"] = rows["years_left"].map(years_text)
    if "target" in labels:
        lost = "Else target lost " + ("by" if lines.is_dated else "in")
        columns[lost] = lines.times(rows["asset"], rows["lost_alone"])
        columns["Inspect at the latest"] = lines.times(rows["asset"], rows["latest"])
        if rows["fewest"].sum() > 0:
            columns["Fewest inspections"] = rows["fewest"].map(_blank)
    return pd.DataFrame(columns)


def information_text(plan: Mapping[str, Any], lines: Headlines, most: int) -> pd.DataFrame:
    """Word each component's most valuable inspection, if that is worth its cost."""
    rows, labels = plan["information"].drop_duplicates(KEYS), plan["labels"]
    rows = rows[rows["net"] > 0].head(most)
    figures = {"value": "Value", "cost": "Cost", "net": "Net", "perfect": "Of perfect information"}
    return pd.DataFrame(
        {
            "Best single inspection": _names(rows, labels),
            "Technique": rows["technique"],
            _when(lines): lines.times(rows["asset"], rows["time"]),
            **{heading: rows[name].map(number) for name, heading in figures.items()},
        }
    )


def strategies_text(
    plan: Mapping[str, Any], lines: Headlines, unit: tuple[str, str]
) -> pd.DataFrame:
    costs, schedule = plan["costs"], plan["schedule"]
    rows = costs[(costs["asset"] == unit[0]) & (costs["component"] == unit[1])].set_index(
        "strategy"
    )
    rows = rows.loc[[strategy for strategy in STRATEGIES if strategy in rows.index]]
    is_system = "system" in plan["labels"]
    visits = schedule[
        (schedule["asset"] == unit[0]) & ((schedule["component"] == unit[1]) | is_system)
    ]

    def dates(name: str) -> str:
        times = visits[visits["strategy"] == name].groupby("time", sort=False)
        words = [
            lines.times([unit[0]], [time])[0]
            + (f" ({', '.join(campaign['component'])})" if is_system else "")
            + " (repair)" * bool((campaign["action"] == "repair").any())
            for time, campaign in times
        ]
        return "; ".join(words[:16]) + ("; ..." if len(words) > 16 else "")

    columns = {
        "Strategy": [
            STRATEGIES[name] + " (the plan)" * (chosen == "yes")
            for name, chosen in rows["chosen"].items()
        ],
        "How": rows["description"],
        "Likeliest visits": [dates(name) for name in rows.index],
    }
    if "target" in plan["labels"]:
        columns["Keeps the target"] = rows["keeps_target"]
    if rows["total"].notna().any():
        columns["P(failure)"] = rows["pf"].map(lambda pf: "" if math.isnan(pf) else f"{pf:.2g}")
        columns["Cost"] = rows["total"].map(_blank)
    return pd.DataFrame(columns)
