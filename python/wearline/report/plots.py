"""Condition and reliability over time, of one component or one system."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wearline.decision.ranking import is_rated
from wearline.errors import InputError, unknown
from wearline.inference.diagnostics import SURPRISING
from wearline.inference.summaries import reliability_index
from wearline.inference.tables import Tables
from wearline.modeling.system import SYSTEM
from wearline.report.axes import finish, legend_below
from wearline.report.headlines import Headlines, quantity_label, unit_name
from wearline.report.stock_plots import draw_shares
from wearline.report.units import file_unit

_PRIOR, _POSTERIOR, _FINDING, _REPAIR = "#7a7a7a", "#1764ab", "#c2410c", "#15803d"
_BASES = (("prior", "No findings", _PRIOR), ("smoothed", "All findings", _POSTERIOR))
_BETA_RANGE = (-3.0, 7.0)


def choose_unit(lines: Headlines, asset: str | None, component: str | None) -> tuple[str, str]:
    """Return the most at risk among the components that match; a system comes first."""
    return first_match(pd.concat([lines.leaders, lines.components]), asset, component)


def first_match(units: pd.DataFrame, asset: str | None, component: str | None) -> tuple[str, str]:
    for key, wanted in (("asset", asset), ("component", component)):
        if wanted is not None:
            if not (units[key] == str(wanted)).any():
                raise InputError(unknown(key, str(wanted), units[key].unique()))
            units = units[units[key] == str(wanted)]
    return units["asset"].iloc[0], units["component"].iloc[0]


def rows_of(table: pd.DataFrame, labels: Mapping[str, str], unit: tuple[str, str]) -> pd.DataFrame:
    """Return a unit's rows and its prior's, which only in a system is each component's own."""
    named = table["component"] == unit[1]
    prior = (table["asset"] == "") & (named | (SYSTEM not in labels))
    return table[prior | (named & (table["asset"] == unit[0]))]


def draw_unit(figure: Figure, tables: Tables, lines: Headlines, unit: tuple[str, str]) -> Figure:
    labels = lines.labels_of(unit[0])
    if SYSTEM in labels and unit[1] == SYSTEM:
        return _draw_system(figure, tables, lines, unit[0])
    unit_rows = partial(rows_of, labels=labels, unit=unit)
    condition, findings = unit_rows(tables.condition), unit_rows(tables.findings)
    quantities = [labels["state"]]
    if len(tables.shape) or len(tables.field):
        # A parameter that never changes is left to the tables.
        quantities = [*condition["quantity"][condition["component"] == unit[1]].unique()]
        quantities = [name for name in quantities if name not in {*tables.parameters["parameter"]}]
    rated = is_rated(tables)
    staged = len(tables.probabilities) > 0 and not rated
    count = len(quantities) + staged + 1
    rows = (count + 1) // 2
    figure.set_size_inches(10, 4.4 if rows == 1 else 3.7 * rows)
    figure.set_layout_engine("constrained")
    panels = [figure.add_subplot(rows, 2, index + 1) for index in range(count)]
    if rated:
        draw_shares(panels[0], unit_rows(tables.probabilities))
        panels[0].set_ylabel("Probability of each condition")
        quantities = []
    if staged:
        _draw_stages(panels[-2], unit_rows(tables.probabilities))
    for axes, name in zip(panels, quantities, strict=False):
        _draw_condition(axes, condition[condition["quantity"] == name], name == labels["state"])
        _draw_readings(axes, findings[findings["quantity"] == name])
        axes.set_ylabel(quantity_label(name, labels), parse_math=False)
    _draw_limit(panels[0], lines, unit)
    _draw_events(panels[0], findings[~findings["quantity"].isin(quantities)])
    _draw_reliability(panels[-1], unit_rows(tables.reliability))
    if SYSTEM not in labels:
        _draw_target(panels[-1], lines, unit)
    panels[-1].set_ylabel("Reliability index β" + ", annual" * ("annual" in labels))
    # Names come from users' files, and must not be read as formulas.
    figure.suptitle(unit_name(*unit, labels), x=0.01, ha="left", weight="bold", parse_math=False)
    for axes in panels:
        finish(axes, labels, condition["time"].max())
        legend_below(axes)
    return figure


def _draw_system(figure: Figure, tables: Tables, lines: Headlines, asset: str) -> Figure:
    """Draw the system beside the likeliest to fail of the inspected components, and of the rest."""
    units, labels = lines.components, lines.labels_of(asset)
    names = units["component"][units["asset"] == asset]
    inspected = names.isin(tables.findings["component"][tables.findings["asset"] == asset])
    panels = [(name, f"Component {name}, inspected") for name in names[inspected][:1]]
    panels += [(name, f"Component {name}, not inspected") for name in names[~inspected][:1]]
    panels.append((SYSTEM, labels[SYSTEM]))

    figure.set_size_inches(10, 4.2)
    figure.set_layout_engine("constrained")
    row = figure.subplots(1, len(panels), sharex=True, sharey=True)
    limits = []
    for axes, (component, title) in zip(row, panels, strict=True):
        _draw_reliability(axes, rows_of(tables.reliability, labels, (asset, component)))
        limits += axes.get_ylim()
        axes.set_title(title, loc="left", fontsize="medium", parse_math=False)
        finish(axes, labels, tables.reliability["time"].max())
    row[0].set_ylim(min(limits), max(limits))
    _draw_target(row[-1], lines, (asset, SYSTEM))
    row[0].set_ylabel("Reliability index β")
    drawn = row[-1].get_lines()
    figure.legend(handles=drawn, loc="outside lower left", ncols=5, frameon=False, fontsize="small")
    figure.suptitle(asset or "No findings", x=0.01, ha="left", weight="bold", parse_math=False)
    return figure


def _draw_limit(axes: Axes, lines: Headlines, unit: tuple[str, str]) -> None:
    if (rows := lines.limits) is None:
        return
    name, scale = rows.columns[-1], file_unit(lines.labels["state_unit"], lines.labels)[1]
    for limit in rows[name][(rows["asset"] == unit[0]) & (rows["component"] == unit[1])].dropna():
        axes.axhline(
            limit * scale, color=_FINDING, ls="--", lw=1.2, label=quantity_label(name, lines.labels)
        )


def _draw_target(axes: Axes, lines: Headlines, unit: tuple[str, str]) -> None:
    """A target's level is drawn only if it is of the same kind as the curves."""
    labels, rows = lines.labels, lines.ranking
    if "target" not in labels:
        return
    if labels["target"].startswith("annual") == ("annual" in labels):
        level = float(reliability_index(np.array(float(labels["target_pf"]))))
        axes.axhline(level, color=_FINDING, ls="--", lw=1.2, label=f"Target, {level:.3g}")
        axes.set_ylim(min(axes.get_ylim()[0], level - 0.3), max(axes.get_ylim()[1], level + 0.3))
    for lost in rows["target_lost"][
        (rows["asset"] == unit[0]) & (rows["component"] == unit[1])
    ].dropna():
        axes.axvline(
            lost,
            color=_FINDING,
            ls=":",
            label=f"{labels['target'].split()[0].capitalize()} target lost",
        )


def _draw_condition(axes: Axes, condition: pd.DataFrame, may_be_log: bool) -> None:
    for basis, name, colour in _BASES:
        rows = condition[condition["basis"] == basis]
        if len(rows):
            axes.fill_between(rows["time"], rows["p05"], rows["p95"], color=colour, alpha=0.2, lw=0)
            axes.plot(rows["time"], rows["p50"], color=colour, label=f"{name}: median, 90%")
    medians = condition["p50"]
    if may_be_log and condition["p05"].min() > 0 and condition["p95"].max() > 20 * medians.min():
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")


def _draw_stages(axes: Axes, probabilities: pd.DataFrame) -> None:
    for basis, name, colour in _BASES:
        rows = probabilities[probabilities["basis"] == basis]
        for column, style in zip(rows.filter(regex="^p_") if len(rows) else (), "-:", strict=False):
            axes.plot(
                rows["time"], rows[column], style, color=colour, label=f"{name}: {str(column)[2:]}"
            )
    axes.set_ylabel("Probability")


def _draw_readings(axes: Axes, readings: pd.DataFrame) -> None:
    bottom, top = axes.get_ylim()
    exact = readings["low"] == readings["high"]
    if exact.any():
        rows = readings[exact]
        axes.plot(rows["time"], rows["low"], "o", color=_FINDING, ms=4, label="Reading")
    if not exact.all():
        rows = readings[~exact]
        low, high = (rows[name].clip(bottom, top) for name in ("low", "high"))
        axes.vlines(rows["time"], low, high, color=_FINDING, lw=2.5, label="Range")
        axes.set_ylim(bottom, top)
    if "surprise" in readings and len(rows := readings[readings["surprise"] > SURPRISING]):
        places = rows["low"].where(np.isfinite(rows["low"]), rows["high"])
        axes.plot(rows["time"], places, "o", mec="black", mfc="none", ms=11, label="Surprising")


def _draw_events(axes: Axes, findings: pd.DataFrame) -> None:
    """Findings that are not readings go along the time axis."""
    others = findings[findings["sd"].isna()]
    place = axes.get_xaxis_transform()
    for level, (quantity, rows) in enumerate(others.groupby("quantity")):
        if quantity == "repair":
            times = rows["time"][rows["low"] == 1]
            axes.vlines(times, 0, 1, transform=place, color=_REPAIR, ls="--", label="Repair")
            continue
        answers = rows["low"].map({1: "yes", 0: "no"})
        for value, marked in rows.groupby(
            answers if answers.notna().all() else rows["value"].str[:0]
        ):
            axes.plot(
                marked["time"],
                np.full(len(marked), 0.03 + 0.05 * level),
                "^sDv"[level % 4],
                transform=place,
                clip_on=False,
                ms=5,
                mec="black",
                mfc="white" if value == "no" else "black",
                label=f"{quantity}: {value}".lstrip("_").removesuffix(": "),
            )


def _draw_reliability(axes: Axes, reliability: pd.DataFrame) -> None:
    lines = (
        ("prior", "No findings", _PRIOR, "-"),
        ("filtered", "Findings so far", _POSTERIOR, "-"),
        ("smoothed", "All findings", _POSTERIOR, ":"),
    )
    for basis, name, colour, style in lines:
        rows = reliability[reliability["basis"] == basis]
        if len(rows):
            # An infinite index leaves the frame, rather than breaking the line.
            axes.plot(rows["time"], rows["beta"].clip(-40, 40), style, color=colour, label=name)
    shown = reliability["beta"].clip(*_BETA_RANGE)
    if shown.min() == _BETA_RANGE[1]:
        axes.text(0.5, 0.5, "Off the scale throughout", ha="center", transform=axes.transAxes)
    axes.set_ylim(min(shown.min(), _BETA_RANGE[1] - 3) - 0.3, shown.max() + 0.3)
