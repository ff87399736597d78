"""Pictures of rated assets: the shares of their conditions, a policy, and its spending."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from wearline.report.axes import finish, legend_below, time_axis
from wearline.report.headlines import Headlines

_MOST_POLICIES = 3


def draw_shares(axes: Axes, probabilities: pd.DataFrame) -> None:
    """Draw the mean over assets, given all findings, with the worst state at the bottom."""
    rows = probabilities[probabilities["basis"] == "smoothed"]
    shares = rows.filter(regex="^p_").groupby(rows["time"]).mean().iloc[:, ::-1]
    colours = colormaps["RdYlBu"](np.linspace(0.05, 0.9, shares.shape[1]))
    names = [column.removeprefix("p_") for column in shares.columns]
    axes.stackplot(shares.index, shares.T.to_numpy(), colors=colours, labels=names)
    axes.set_ylim(0, 1)
    axes.yaxis.set_major_formatter("{x:.0%}")


def _colours(spending: pd.DataFrame) -> dict[str, Any]:
    names = [
        column.removeprefix("cost_") for column in spending.columns if column.startswith("cost_")
    ]
    shades = colormaps["viridis"](np.linspace(0.75, 0.1, len(names)))
    return {"nothing": "#ececec", **dict(zip(names, shades, strict=True))}


def on_one_calendar(
    probabilities: pd.DataFrame, lines: Headlines, spending: pd.DataFrame | None
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Count all times as the oldest asset's, as far as all have results. Also return its labels."""
    rows = probabilities[probabilities["basis"] == "smoothed"]
    ages = lines.ranking.set_index("asset")["age"]
    labels = lines.labels_of(lines.oldest)
    if not lines.is_dated or ages.nunique() < 2:
        return rows, labels
    step = float(np.diff(rows["time"].iloc[:2])[0])
    steps = np.floor(ages / step + 0.5)
    rows = rows.assign(time=(rows["time"] + step * rows["asset"].map(steps.max() - steps)).round(9))
    now = step * steps.max()
    first = (
        now
        if spending is not None
        else min(now, rows["time"][rows["asset"] == ages.idxmin()].min())
    )
    return rows[rows["time"].between(first - 1e-9, max(lines.end, now + 10 * step))], labels


def draw_stock(
    figure: Figure,
    probabilities: pd.DataFrame,
    spending: pd.DataFrame | None,
    lines: Headlines,
) -> Figure:
    probabilities, labels = on_one_calendar(probabilities, lines, spending)
    figure.set_size_inches(10, 4.2)
    figure.set_layout_engine("constrained")
    panels = figure.subplots(1, 1 if spending is None else 2, squeeze=False)[0]
    draw_shares(panels[0], probabilities)
    panels[0].set_ylabel("Expected share in each condition")
    if spending is not None:
        times, rows = spending["time"].to_numpy(), spending.iloc[:-1]
        below = np.zeros(len(rows))
        for name, colour in list(_colours(spending).items())[1:]:
            above = below + rows[f"cost_{name}"].to_numpy()
            panels[1].stairs(above, times, baseline=below, fill=True, color=colour, label=name)
            below = above
        if "budget" in rows:
            panels[1].stairs(rows["budget"], times, baseline=None, color="black", label="Budget")
        panels[1].set_ylabel("Expected spending")
    for axes in panels:
        finish(axes, labels, probabilities["time"].max(), probabilities["time"].min())
        legend_below(axes, 4)
    return figure


def distinct_policies(policy: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the commonest ones: who follows each, and the rows of one of those."""
    names = policy["asset"].unique()
    size = len(policy) // len(names)
    codes = pd.factorize(policy["action"])[0].astype(np.uint16).reshape(len(names), size)
    groups: dict[bytes, list[int]] = {}
    for index, row in enumerate(codes):
        groups.setdefault(row.tobytes(), []).append(index)
    for members in sorted(groups.values(), key=len, reverse=True)[:_MOST_POLICIES]:
        rest = f" and {len(members) - 4:,} more" if len(members) > 4 else ""
        yield (
            ", ".join(names[members[:4]]) + rest,
            policy.iloc[members[0] * size : (members[0] + 1) * size],
        )


def draw_policy(
    figure: Figure,
    title: str,
    rows: pd.DataFrame,
    spending: pd.DataFrame,
    labels: Mapping[str, str],
) -> Figure:
    colours, states = _colours(spending), rows["condition"].unique()
    loads = list(rows.groupby("load", sort=False)) if "load" in rows else [("", rows)]
    figure.set_size_inches(10, 1.7 + 0.25 * len(states))
    figure.set_layout_engine("constrained")
    panels = figure.subplots(1, len(loads), sharey=True, squeeze=False)[0]
    for axes, (load, under_load) in zip(panels, loads, strict=True):
        axes.pcolormesh(
            spending["time"],
            np.arange(len(states) + 1) - 0.5,
            under_load["action"]
            .map(list(colours).index)
            .to_numpy(dtype=int)
            .reshape(-1, len(states))
            .T,
            cmap=ListedColormap(list(colours.values())),
            vmin=-0.5,
            vmax=len(colours) - 0.5,
            edgecolors="white",
            linewidth=0.5,
        )
        axes.set_yticks(range(len(states)), states, parse_math=False)
        axes.set_ylim(len(states) - 0.5, -0.5)
        time_axis(axes, labels, spending["time"].max(), spending["time"].min())
        axes.set_title(f"Under a {load!s} load" if load else "", loc="left", fontsize="medium")
    patches = [Patch(color=colour, label=name) for name, colour in colours.items()]
    legend = figure.legend(handles=patches, loc="outside lower left", ncols=6, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    figure.suptitle(title, x=0.01, ha="left", weight="bold", parse_math=False)
    return figure
