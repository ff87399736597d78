"""Reliability under a plan of inspections, and what the plan costs beside the others."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wearline.decision.inspection.strategies import NOTHING, PARTS, TARGET
from wearline.inference.summaries import reliability_index
from wearline.report.axes import finish, legend_below
from wearline.report.headlines import Headlines, number, unit_name
from wearline.report.inspection_words import STRATEGIES

_COLOURS = ("#a6cee3", "#1764ab", "#15803d", "#c2410c")
_HIGHEST = 6.5


def draw_plan(
    figure: Figure, plan: Mapping[str, Any], lines: Headlines, unit: tuple[str, str]
) -> Figure:
    """`plan` holds a plan's fields."""
    labels = lines.labels_of(unit[0])

    def unit_rows(name: str) -> pd.DataFrame:
        table: pd.DataFrame = plan[name]
        alone = (table["component"] == unit[1]) | ("system" in labels)
        return table[(table["asset"] == unit[0]) & alone]

    costs, [work] = unit_rows("costs").dropna(subset="total"), unit_rows("work").to_dict("records")
    figure.set_size_inches(10, 4.4)
    figure.set_layout_engine("constrained")
    panels = figure.subplots(1, 2 if len(costs) else 1, squeeze=False)[0]
    _draw_forecast(panels[0], unit_rows("outlook"), unit_rows("schedule"), work["strategy"], labels)
    finish(panels[0], labels, unit_rows("outlook")["time"].max(), work["start"])
    legend_below(panels[0])
    if len(costs):
        _draw_costs(panels[1], costs)
    figure.suptitle(unit_name(*unit, labels), x=0.01, ha="left", weight="bold", parse_math=False)
    return figure


def _draw_forecast(
    axes: Axes,
    forecast: pd.DataFrame,
    schedule: pd.DataFrame,
    chosen: str,
    labels: Mapping[str, str],
) -> None:
    annual = (
        not labels.get("target", "").startswith("cumulative")
        and forecast["annual_pf"].notna().all()
    )
    column = "annual_beta" if annual else "beta"
    lines = {
        NOTHING: (STRATEGIES[NOTHING], "#7a7a7a", "-"),
        TARGET: (STRATEGIES[TARGET], "#1764ab", ":"),
    }
    lines[chosen] = "The plan, on its likeliest course", "#1764ab", "-"
    for name, (label, colour, style) in lines.items():
        rows = forecast[forecast["strategy"] == name]
        # After a gauging, the fewest inspections have no trajectory to draw.
        if len(rows) == forecast["time"].nunique() or name == chosen:
            axes.plot(rows["time"], rows[column].clip(-40, 40), style, color=colour, label=label)
    shown = forecast[column].clip(-1, _HIGHEST).to_numpy()
    if "target" in labels:
        level = float(reliability_index(np.array(float(labels["target_pf"]))))
        axes.axhline(level, color="#c2410c", ls="--", lw=1.2, label=f"Target, {level:.3g}")
        shown = np.append(shown, level)
    if forecast[column].min() > _HIGHEST:
        axes.text(0.5, 0.5, "Off the scale throughout", ha="center", transform=axes.transAxes)
    axes.set_ylim(shown.min() - 0.5, shown.max() + 0.3)
    axes.set_ylabel("Reliability index β, " + ("annual" if annual else "cumulative"))

    visits, place = schedule[schedule["strategy"] == chosen], axes.get_xaxis_transform()
    for level, (technique, rows) in enumerate(visits.groupby("technique", sort=False)):
        times = rows["time"].unique()
        if technique:
            marks: dict[str, Any] = {"mec": "black", "mfc": "white", "clip_on": False}
            marks |= {"transform": place, "label": f"Inspect: {technique!s}"}
            heights = np.full(len(times), 0.03)
            axes.plot(times, heights, "^sDv"[level % 4], **marks)
        else:
            axes.vlines(times, 0, 1, transform=place, color="#15803d", ls="--", label="Repair")


def _draw_costs(axes: Axes, costs: pd.DataFrame) -> None:
    costs = costs.set_index("strategy").reindex([*STRATEGIES]).dropna(subset="total")
    places, left = np.arange(len(costs)), np.zeros(len(costs))
    for part, colour in zip(PARTS, _COLOURS, strict=True):
        axes.barh(places, costs[part], left=left, color=colour, label=part.capitalize())
        left += costs[part].to_numpy()
    # One dear strategy must not hide how the others are made up.
    reach = max(min(left.max(), 3 * left[costs["chosen"] == "yes"].max() or np.inf), 1e-300)
    for place, total in enumerate(left):
        text = number(total) + " →" * bool(total > reach)
        inside: dict[str, Any] = (
            {"ha": "right", "color": "white"} if total > reach else {"ha": "left"}
        )
        axes.text(min(total, 1.17 * reach), place, f"\u2009{text}\u2009", va="center", **inside)
    axes.set_xlim(0, 1.18 * reach if left.max() > 1e-9 else 1)
    axes.set_yticks(places, [STRATEGIES[strategy] for strategy in costs.index])
    for label, chosen in zip(axes.get_yticklabels(), costs["chosen"], strict=True):
        label.set_fontweight("bold" if chosen == "yes" else "normal")
    axes.invert_yaxis()
    axes.set_xlabel("Expected cost, discounted")
    axes.spines[["top", "right"]].set_visible(False)
    legend_below(axes)
