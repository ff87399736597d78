"""A plan in words."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from wearline.modeling.calendar import as_days, date_text
from wearline.report.headlines import number


def start_text(plan: Mapping[str, Any]) -> str:
    unit, spending = plan["labels"]["time_unit"], plan["spending"]
    if "date" in spending:
        return date_text(float(as_days(spending["date"])[0]), unit)
    return f"{unit} {plan['start']:g}"


def verdict(plan: Mapping[str, Any]) -> list[str]:
    """`plan` holds a plan's fields."""
    cost, error, bound = (
        plan[name] for name in ("expected_cost", "expected_cost_error", "lower_bound")
    )
    margin = f" +- {number(error, 2)}" if error > 1e-9 * cost else ""
    sentences = [
        f"Expected cost from {start_text(plan)}: "
        f"{number(cost, 5 if margin else 8)}{margin}. Doing nothing would cost "
        f"{number(plan['cost_of_nothing'], 5)}."
    ]
    if not margin and abs(cost - bound) <= 1e-9 * bound:
        return [*sentences, "No plan costs less."]
    gap = f", so this one is within {max(cost / bound - 1, 0):.2%} of the best" if bound > 0 else ""
    return [*sentences, f"No plan costs less than {number(bound, 5)}{gap}."]


def next_action(plan: Mapping[str, Any]) -> str:
    funded, when = plan["work"].query("funded == 'yes'"), start_text(plan)
    if not len(funded):
        return f"No work is planned for {when}."
    others = f", and {len(funded) - 1:,} more in the work list" * (len(funded) > 1)
    when = f"From {when}" if "date" in funded else f"In {when}"
    return f"{when}: {funded['action'].iloc[0]} on {funded['asset'].iloc[0]}{others}."


def work_text(plan: Mapping[str, Any], most: int) -> pd.DataFrame:
    rows = plan["work"].head(most)
    chances = [
        f" ({probability:.0%})" if probability < 0.995 else ""
        for probability in rows["probability"]
    ]
    return pd.DataFrame(
        {
            "Work now": rows["asset"],
            "Rank": rows["rank"],
            "Condition": rows["condition"] + pd.Series(chances, rows.index, dtype=str),
            "Action": rows["action"],
            **({"Date": rows["date"].astype(str)} if "date" in rows else {}),
            "Cost": rows["cost"].map(number),
            "Saves later": rows["saving"].map(number),
            "Funded": rows["funded"],
        }
    )
