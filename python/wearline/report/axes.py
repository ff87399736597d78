"""What all plots over time have in common."""

from collections.abc import Mapping

from matplotlib.axes import Axes


def finish(axes: Axes, labels: Mapping[str, str], end: float, start: float = 0) -> None:
    axes.set_xlabel(f"Time, {labels['time_unit']}", parse_math=False)
    axes.set_xlim(start, end)
    axes.locator_params(axis="x", nbins=6)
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
