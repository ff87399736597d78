"""A quantity over a section, at a few times."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from wearline.report.headlines import quantity_label


def draw_field(figure: Figure, rows: pd.DataFrame, top: float, labels: Mapping[str, str]) -> Figure:
    """`rows` hold one unit's quarter of a section, from its corner; `top` ends the scale."""
    label = f"Mean {quantity_label(rows['quantity'].iloc[0], labels).lower()}"
    times = {
        f"{labels['time_unit'].capitalize()} {time:g}": at_time
        for time, at_time in rows.groupby("time")
    }
    figure.set_size_inches(10, 4 if "y" in rows else 3)
    figure.set_layout_engine("constrained")
    if "y" not in rows:
        axes = figure.subplots()
        for name, at_time in times.items():
            axes.plot(at_time["x"], at_time["mean"], label=name)
        axes.set(xlabel="Depth, mm", ylabel=label, xlim=0, ylim=0)
        axes.legend(frameon=False)
        return figure
    panels = figure.subplots(1, len(times), sharey=True, squeeze=False)[0]
    for axes, (name, at_time) in zip(panels, times.items(), strict=True):
        quarter = at_time.pivot_table("mean", "y", "x")
        x, y = (_mirrored(side.to_numpy()) for side in (quarter.columns, quarter.index))
        whole = np.pad(quarter, [(0, size) for size in quarter.shape], mode="symmetric")
        levels = np.linspace(0, top or 1, 15)
        shown = axes.contourf(x, y, whole, levels, cmap="YlOrRd")
        axes.set(aspect="equal", xlabel="mm", title=name)
    panels[0].set_ylabel("mm")
    figure.colorbar(shown, ax=list(panels), label=label, format="{x:.2f}")
    return figure


def draw_members(
    figure: Figure, rows: pd.DataFrame, gauged: "pd.Series[str]", labels: Mapping[str, str]
) -> Figure:
    """Draw each element of a section where it is: its plate, and beside that its web."""
    figure.set_size_inches(10, 3.6)
    figure.set_layout_engine("constrained")
    names, marked = rows["component"], gauged.str.removesuffix("/plate")
    parts = {"Plates": rows[~names.str.contains("/")], "Webs": rows[names.str.endswith("/web")]}
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (title, members) in zip(panels, parts.items(), strict=True):
        scale: dict[str, Any] = {"cmap": "plasma_r", "vmin": 0, "vmax": rows["mean"].max()}
        shown = axes.scatter(
            members["x"], members["y"], c=members["mean"], s=16, marker="s", lw=0, **scale
        )
        seen = members[members["component"].isin(marked)]
        axes.scatter(seen["x"], seen["y"], s=90, facecolors="none", edgecolors="black")
        when = f"{labels['time_unit']} {rows['time'].iloc[0]:g}"
        axes.set(
            aspect="equal", xlabel="m", title=f"{title}, {when}" + "; ○ gauged" * bool(len(seen))
        )
    panels[0].set_ylabel("m")
    label = f"Expected {quantity_label(rows['quantity'].iloc[0], labels).lower()}"
    figure.colorbar(shown, ax=list(panels), label=label, shrink=0.8)
    return figure


def _mirrored(centres: np.ndarray) -> np.ndarray:
    """Each centre lies midway between its edges, the first of which is 0."""
    middle = 2 * abs(centres @ (-1) ** np.arange(len(centres)))
    return np.concatenate([centres, 2 * middle - centres[::-1]])
