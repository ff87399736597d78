"""The answer in a few sentences, from a result's fields and its ranking."""

import math
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import pandas as pd

from wearline.decision.inspection.strategies import counted
from wearline.decision.ranking import DUE, FAILED, TARGET, UNKNOWN
from wearline.inference.diagnostics import SURPRISING
from wearline.report import inspection_words, plans
from wearline.report.headlines import Headlines, number, unit_name, unit_of, years_text

_MOST_FINDINGS = 30


def answer(result: Mapping[str, Any], lines: Headlines) -> dict[str, str]:
    """Word the condition now, when the target is lost, and the next action, under headings."""
    found = {"As of": _as_of(result, lines)} if lines.is_dated else {}
    found["Condition now"] = _condition(lines)
    found["Target"], action = _target(result, lines)
    action = _by_rule(lines) or action
    if "costs" in result:
        found["Target"] = inspection_words.target_sentence(result, lines) or found["Target"]
        planned = inspection_words.next_action(result, lines)
        is_idle = result["work"]["action"].iloc[0] == "nothing"
        action = action if is_idle and lines.leaders["status"].iloc[0] == UNKNOWN else planned
    elif "policy" in result:
        action = plans.next_action(result)
    return {**found, "Next action": action}


def _as_of(result: Mapping[str, Any], lines: Headlines) -> str:
    date, is_chosen = lines.labels["as_of"], "as_of_given" in lines.labels
    source = "latest finding" if len(result["findings"]) else "commissioning"
    return f"{date}." if is_chosen else f"{date}, the date of the {source}; --as-of sets another."


def _condition(lines: Headlines) -> str:
    labels, state, worst = lines.labels, lines.component_text(1).iloc[0], lines.components.iloc[0]
    first = f"{state.iloc[0]}, the most at risk," if len(lines.components) > 1 else state.iloc[0]
    first = first if state.iloc[0] != "No findings" else "With no findings, it"
    measure = f" {unit_of(labels['state'], labels)}".rstrip()
    when = "" if lines.is_dated else f" at {labels['time_unit']} {state.iloc[1]}"
    if worst["age"] > lines.end:
        when = f" {lines.when(worst['asset'], lines.end, ('at', 'on'))}, where the horizon ends"
    if worst["status"] == FAILED and not lines.states:
        chance = f", with probability {worst['pf_now']:.2f}" * bool(worst["pf_now"] < 0.995)
        return f"{first} has failed{chance}."
    return (
        f"{first} has a median {labels['state'].replace('_', ' ')} of {state.iloc[2]}{measure}"
        f"{when}; its 90% range is {state.iloc[3]}{measure}."
    )


def _by_rule(lines: Headlines) -> str:
    """Word the next action and what governs it, if the model has rules beside the target."""
    worst = lines.leaders.iloc[0]
    if not worst.get("governs") or worst["status"] in (FAILED, UNKNOWN):
        return ""
    name = unit_name(worst["asset"], worst["component"], lines.labels)
    left = f", in {years_text(worst['years_left'])} years" * lines.is_dated
    when = f"by {lines.when(worst['asset'], worst['act_by'])} at the latest{left}"
    when = "now" if worst["status"] == DUE else when
    return f"Inspect or repair {name} {when}. The {worst['governs']} governs."


def _target(result: Mapping[str, Any], lines: Headlines) -> tuple[str, str]:
    """Return how the target fares, and the action that it calls for."""
    labels, ranked = lines.labels, lines.leaders
    worst, lost = ranked.iloc[0], ranked["target_lost"].count()
    is_by_rule = worst.get("governs", "") not in ("", TARGET) and worst["status"] != FAILED
    if is_by_rule and lost:
        worst = ranked.iloc[int((ranked["target_lost"] - ranked["age"]).argmin())]
    asset, name = worst["asset"], unit_name(worst["asset"], worst["component"], labels)
    is_alike = not lines.is_dated or ranked["commissioned"].nunique(dropna=False) < 2
    end = lines.when(asset, lines.end) if is_alike else f"the {lines.horizon.replace(' ', ' of ')}"
    unknown = (ranked["status"] == UNKNOWN).sum()
    caveat = f" On {unknown:,} the horizon has ended, so nothing is known." * bool(unknown)
    action = {
        FAILED: f"Repair {name} now.",
        DUE: f"Inspect or repair {name} now.",
        UNKNOWN: f"Raise time.end, since the model does not reach past the present of {name}.",
    }.get(worst["status"], "")
    if "target" not in labels:
        chance = lines.probability(worst["pf_at_end"])
        when = lines.when(asset, lines.end)
        name = "it" if name == "No findings" else name
        text = f"None is set. The probability that {name} has failed by {when} is {chance}."
        return text, action or "Set plan.target in the model to get the date by which to act."
    start = f"The target, {labels['target']},"
    if worst["status"] == UNKNOWN:
        others = f" It is lost on {lost:,} of {len(ranked):,} by {end}." * bool(lost)
        return f"{start} cannot be judged on {name}, whose horizon has ended.{others}", action
    if not lost:
        oldest = lines.when(lines.oldest, lines.end)
        until = f" before {oldest}, when the model's horizon ends" * lines.is_dated
        until += " for the oldest" * (not is_alike)
        return f"{start} is kept to {end}.", action or f"The target calls for none{until}."
    others = f" It is lost on {lost:,} of {len(ranked):,} by {end}." * (len(ranked) > 1)
    under = " under the plan" if "policy" in result and "costs" not in result else ""
    if worst["status"] in (FAILED, DUE) and not (
        is_by_rule and worst["target_lost"] > worst["age"]
    ):
        return f"{start} is lost now on {name}.{others}{caveat}", action
    when = lines.when(asset, worst["target_lost"], ("in", "by"))
    left = f", in {years_text(worst['years_left'])} years" * lines.is_dated
    return (
        f"{start} is lost {when} on {name}{under or ' with no more work'}.{others}",
        f"Inspect or repair {name} by {lines.when(asset, worst['act_by'])} at the latest{left}.",
    )


def account(result: Mapping[str, Any]) -> str:
    """Say what was read."""
    if not (about := result["inspections"]):
        return "No findings: these figures rest on the model alone."
    titles = f", below {counted(about['above_header'], 'title row')}" * bool(about["above_header"])
    return (
        f"Read {counted(about['read'], 'row')} of {PurePath(about['source']).name}{titles}: "
        f"{about['used']:,} used, {about['skipped']:,} skipped."
    )


def check_text(result: Mapping[str, Any], lines: Headlines) -> pd.DataFrame:
    rows, labels = result["check"], result["labels"]
    if not len(rows):
        return pd.DataFrame()
    places = [
        ("" if not asset else unit_name(asset, component, labels))
        + ("" if math.isnan(time) else ", " * bool(asset) + lines.when(asset, time))
        for asset, component, time in rows[["asset", "component", "time"]].to_numpy()
    ]
    return pd.DataFrame(
        {
            "Check": rows["figure"].str.replace("_", " "),
            "Largest move": rows["move"].map(lambda move: number(move, 2)),
            "Tolerance": rows["tolerance"].map(lambda tolerance: number(tolerance, 2)),
            "From": rows["value"].map(number),
            "Where": places,
        }
    )


def surprising(findings: pd.DataFrame) -> pd.DataFrame:
    """Return the most surprising of those that are flagged."""
    if "surprise" not in findings:
        return findings[:0]
    return findings[findings["surprise"] > SURPRISING].nlargest(_MOST_FINDINGS, "surprise")


def surprises_text(findings: pd.DataFrame, lines: Headlines) -> pd.DataFrame:
    if not len(rows := surprising(findings)):
        return pd.DataFrame()
    return pd.DataFrame(
        {
            "Surprising finding": [
                unit_name(asset, component, lines.labels)
                for asset, component in rows[["asset", "component"]].to_numpy()
            ],
            "Date" if lines.is_dated else lines.heading("At"): lines.times(
                rows["asset"], rows["time"]
            ),
            "Quantity": rows["quantity"],
            "Value": rows["value"],
            "Chance, against a perfect match": [
                f"1e-{surprise:.0f}" for surprise in rows["surprise"]
            ],
        }
    )
