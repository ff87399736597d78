"""The answer in a few sentences, from a result's fields and its ranking."""

import math
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import pandas as pd

from wearline.decision.inspection.strategies import counted
from wearline.inference.doubts import SURPRISING
from wearline.report import inspection_words, plans
from wearline.report.headlines import Headlines, number, unit_name

_MOST_FINDINGS = 30


def answer(result: Mapping[str, Any], lines: Headlines) -> dict[str, str]:
    """Word the condition now, when the target is lost, and the next action, under headings."""
    labels, ranked = lines.labels, lines.leaders
    worst, unit, end = ranked.iloc[0], labels["time_unit"], number(lines.end)
    state = lines.component_text(1).iloc[0]
    first = f"{state.iloc[0]}, the most at risk," if len(lines.components) > 1 else state.iloc[0]
    first = first if state.iloc[0] != "No findings" else "With no findings, it"
    measure = f" {labels['state_unit']}".rstrip()
    found = {
        "Condition now": f"{first} has a median {labels['state'].replace('_', ' ')} of "
        f"{state.iloc[2]}{measure} at {unit} {state.iloc[1]}; "
        f"its 90% range is {state.iloc[3]}{measure}."
    }
    name, lost = (
        unit_name(worst["asset"], worst["component"], labels),
        ranked["target_lost"].count(),
    )
    if "target" not in labels:
        found["Target"] = (
            f"None is set. The probability that {name} has failed by {unit} {end} is "
            f"{lines.probability(worst['pf_at_end'])}."
        )
        action = "Set plan.target in the model to get the date by which to act."
    elif not lost:
        found["Target"] = f"The target, {labels['target']}, is kept to {unit} {end}."
        action = "The target calls for none."
    else:
        others = f" It is lost on {lost:,} of {len(ranked):,} by {unit} {end}." * (len(ranked) > 1)
        under = " under the plan" if "policy" in result else " with no more work"
        found["Target"] = (
            f"The target, {labels['target']}, is lost in {unit} {number(worst['target_lost'])} on "
            f"{name}{under}.{others}"
        )
        is_due = worst["act_by"] <= worst["time"]
        when = "now" if is_due else f"by {unit} {number(worst['act_by'])} at the latest"
        action = f"Inspect or repair {name} {when}."
    if "costs" in result:
        found["Target"] = inspection_words.target_sentence(result) or found["Target"]
        action = inspection_words.next_action(result)
    elif "policy" in result:
        action = plans.next_action(result)
    return {**found, "Next action": action}


def account(result: Mapping[str, Any]) -> str:
    """Say what was read."""
    if not (about := result["inspections"]):
        return "No findings: these figures rest on the model alone."
    titles = f", below {counted(about['above_header'], 'title row')}" * bool(about["above_header"])
    return (
        f"Read {counted(about['read'], 'row')} of {PurePath(about['source']).name}{titles}: "
        f"{about['used']:,} used, {about['skipped']:,} skipped."
    )


def check_text(result: Mapping[str, Any]) -> pd.DataFrame:
    rows, labels = result["check"], result["labels"]
    if not len(rows):
        return pd.DataFrame()
    places = [
        ("" if not asset else unit_name(asset, component, labels))
        + ("" if math.isnan(time) else f"{', ' * bool(asset)}{labels['time_unit']} {number(time)}")
        for asset, component, time in rows[["asset", "component", "time"]].to_numpy()
    ]
    return pd.DataFrame(
        {
            "Check": rows["figure"].str.replace("_", " "),
            "Largest move": rows["move"].map(lambda own: number(own, 2)),
            "Tolerance": rows["tolerance"].map(lambda own: number(own, 2)),
            "From": rows["value"].map(number),
            "Where": places,
        }
    )


def surprising(findings: pd.DataFrame) -> pd.DataFrame:
    """Return the most surprising of those that are flagged."""
    if "surprise" not in findings:
        return findings[:0]
    return findings[findings["surprise"] > SURPRISING].nlargest(_MOST_FINDINGS, "surprise")


def surprises_text(findings: pd.DataFrame, labels: Mapping[str, str]) -> pd.DataFrame:
    if not len(rows := surprising(findings)):
        return pd.DataFrame()
    return pd.DataFrame(
        {
            "Surprising finding": [
                unit_name(asset, component, labels)
                for asset, component in rows[["asset", "component"]].to_numpy()
            ],
            f"At {labels['time_unit']}": rows["time"].map(number),
            "Quantity": rows["quantity"],
            "Value": rows["value"],
            "Chance, against a perfect match": [f"1e-{own:.0f}" for own in rows["surprise"]],
        }
    )
