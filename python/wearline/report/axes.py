"""What all plots over time have in common."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from wearline.modeling.calendar import date_text, days_at, first_days, times_at, year_of


def time_axis(axes: Axes, labels: Mapping[str, str], end: float, start: float = 0) -> None:
    axes.set_xlim(start, end)
    unit = labels["time_unit"]
    if "start" not in labels:
        axes.set_xlabel(f"Time, {unit}", parse_math=False)
        axes.locator_params(axis="x", nbins=6)
        return
    origin = np.array(float(labels["start"]))
    span = days_at(origin, np.array([start, end]), unit)
    years = MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]).tick_values(*year_of(span))
    days = first_days(np.asarray(years))
    is_inside = (days >= span[0]) & (days <= span[1])
    days, names = days[is_inside], [f"{year:.0f}" for year in np.asarray(years)[is_inside]]
    if len(days) < 2:
        days = np.linspace(span[0], span[1], 4)
        names = [date_text(day, unit) for day in days]
    axes.set_xticks(times_at(origin, days, unit), names)
    axes.set_xlabel("Date")


def finish(axes: Axes, labels: Mapping[str, str], end: float, start: float = 0) -> None:
    """`labels` may have the day of the asset's ``start``, and its present ``age``."""
    time_axis(axes, labels, end, start)
    if "age" in labels and start < float(labels["age"]) <= end:
        axes.axvline(
            float(labels["age"]), color="black", lw=0.8, ls="-.", label=f"As of {labels['as_of']}"
        )
    axes.grid(color="#e5e5e5")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def legend_below(axes: Axes, columns: int = 2) -> None:
    legend = axes.legend(
        loc="upper left", bbox_to_anchor=(0, -0.17), ncols=columns, frameon=False, fontsize="small"
    )
    # Names come from users' files, and must not be read as formulas.
    for text in legend.get_texts():
        text.set_parse_math(False)
