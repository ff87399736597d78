"""A whole fleet in one picture."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from wearline.inference.summaries import reliability_index
from wearline.modeling.calendar import as_days
from wearline.report.axes import finish, legend_below
from wearline.report.headlines import Headlines, reach_of


def draw_fleet(figure: Figure, lines: Headlines) -> Figure:
    rows, labels = lines.leaders, lines.labels
    figure.set_size_inches(10, 3.8)
    figure.set_layout_engine("constrained")
    over_time, spread = figure.subplots(1, 2)
    curves = [
        ("life_p05", "5% likely to have failed", "#1764ab"),
        ("life_p50", "50% likely", "#7a7a7a"),
    ]
    curves += [("target_lost", "Target lost", "#c2410c")] * ("target" in labels)
    ages, end = rows["age"] * lines.is_dated, lines.end
    if lines.is_dated:
        labels = {**labels, "start": str(as_days(labels["as_of"]))}
        end = max(end - ages.min(), 1e-9)
    times = np.linspace(0, end, 301)
    for column, name, colour in curves:
        counts = np.searchsorted(np.sort((rows[column] - ages).dropna()), times, side="right")
        over_time.step(times, counts, where="post", color=colour, label=name)
    over_time.set_ylabel(f"Count, of {len(rows):,}")
    over_time.set_ylim(0, max(over_time.get_ylim()[1], 1))
    finish(over_time, labels, end)
    legend_below(over_time, 3)
    indices = reliability_index(rows["pf_at_end"].to_numpy()).clip(-3, min(reach_of(labels), 7))
    spread.hist(indices, bins=30, color="#1764ab")
    spread.set_xlabel(
        f"β of having failed by {lines.heading('').strip()} {lines.horizon}", parse_math=False
    )
    spread.set_ylabel("Count")
    spread.spines[["top", "right"]].set_visible(False)
    for axes in (over_time, spread):
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    return figure
