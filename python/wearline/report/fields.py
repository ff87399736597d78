"""A quantity over a section, at a few times."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from wearline.report.headlines import quantity_label


def draw_field(figure: Figure, rows: pd.DataFrame, top: float, labels: Mapping[str, str]) -> Figure:
    """`rows` hold one unit's quarter of a section, from its corner; `top` ends the scale."""
    label = f"Mean {quantity_label(rows['quantity'].iloc[0], labels).lower()}"
    times = {
        f"{labels['time_unit'].capitalize()} {time:g}": own for time, own in rows.groupby("time")
    }
    figure.set_size_inches(10, 4 if "y" in rows else 3)
    figure.set_layout_engine("constrained")
    if "y" not in rows:
        axes = figure.subplots()
        for name, own in times.items():
            axes.plot(own["x"], own["mean"], label=name)
        axes.set(xlabel="Depth, mm", ylabel=label, xlim=0, ylim=0)
        axes.legend(frameon=False)
        return figure
    panels = figure.subplots(1, len(times), sharey=True, squeeze=False)[0]
    for axes, (name, own) in zip(panels, times.items(), strict=True):
        quarter = own.pivot_table("mean", "y", "x")
        x, y = (_mirrored(side.to_numpy()) for side in (quarter.columns, quarter.index))
        whole = np.pad(quarter, [(0, size) for size in quarter.shape], mode="symmetric")
        levels = np.linspace(0, top or 1, 15)
        shown = axes.contourf(x, y, whole, levels, cmap="YlOrRd")
        axes.set(aspect="equal", xlabel="mm", title=name)
    panels[0].set_ylabel("mm")
    figure.colorbar(shown, ax=list(panels), label=label, format="{x:.2f}")
    return figure


def _mirrored(centres: np.ndarray) -> np.ndarray:
    """Each centre lies midway between its edges, the first of which is 0."""
    middle = 2 * abs(centres @ (-1) ** np.arange(len(centres)))
    return np.concatenate([centres, 2 * middle - centres[::-1]])
