"""The report: one HTML page that needs no other file.

The page is filled from a Jinja template, and its plots are embedded as SVG. It draws only the few
assets that are most at risk, and limits the rows of its tables. The same result always gives the
same page.
"""

import base64
import io
import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, replace
from itertools import islice
from textwrap import shorten
from typing import Any

import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure

from wearline.decision.ranking import KEYS, is_rated
from wearline.inference.tables import Errors, Tables
from wearline.modeling.system import SYSTEM
from wearline.report import answers, inspection_words
from wearline.report.fields import draw_field, draw_members
from wearline.report.fleet_plots import draw_fleet
from wearline.report.further import further_text
from wearline.report.headlines import (
    MOST_PLOTS,
    Headlines,
    number,
    quantities_text,
    unit_name,
)
from wearline.report.inspection_plots import draw_plan
from wearline.report.plans import start_text, verdict, work_text
from wearline.report.plots import draw_unit, rows_of
from wearline.report.stock_plots import distinct_policies, draw_policy, draw_stock
from wearline.report.templates import filled
from wearline.report.units import in_file_units

_MOST_ROWS = 100
_MOST_SEARCHED = 20_000
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def render(tables: Tables, summary: Mapping[str, Any], lines: Headlines) -> str:
    """`summary` holds the fields of a result. `tables` need have only those `shown`."""
    labels, total = lines.labels, len(lines.components)
    shown = lines.shown
    # Each picture would otherwise search the whole fleet.
    assets = ["", *(asset for asset, _ in shown)]
    shown_tables = Tables(
        **{
            name: table[table["asset"].isin(assets)] if "asset" in table else table
            for name in (field.name for field in fields(Tables))
            for table in [getattr(tables, name)]
        }
    )
    shown_tables = in_file_units(shown_tables, labels)
    return filled(
        "page.html",
        **summary,
        answer=answers.answer(summary, lines),
        account=answers.account(summary),
        refused_text=summary["refused"].head(_MOST_ROWS // 5).rename(columns=str.capitalize),
        plan=_plan(summary, lines) if "policy" in summary and "costs" not in summary else None,
        inspection=_inspection(summary, lines) if "costs" in summary else None,
        stock=is_rated(tables)
        and _picture(draw_stock, tables.probabilities, summary.get("spending"), lines),
        fleet=len(lines.leaders) > 2 * MOST_PLOTS and _picture(draw_fleet, lines),
        total=total,
        further_text=further_text(summary, lines, _MOST_ROWS),
        has_dates_to_act=lines.has_dates_to_act,
        has_shared=(tables.parameters["component"] == SYSTEM).any(),
        systems=lines.system_text(_MOST_ROWS) if SYSTEM in labels else None,
        headlines=lines.component_text(_MOST_ROWS),
        searchable=total > _MOST_ROWS and lines.component_text(_MOST_SEARCHED).to_numpy().tolist(),
        units=[_unit(shown_tables, lines, unit) for unit in shown],
        surprises=answers.surprises_text(tables.findings, lines),
        checked=answers.check_text(summary, lines),
        sampling=_sampling(tables, summary["errors"], assets),
        inputs=pd.DataFrame(islice(_inputs(summary["model"]), 200), columns=["Key", "Value"]),
    )


def _picture(draw: Callable[..., Figure], *arguments: Any) -> str:
    picture = io.BytesIO()
    # It has no date, so that the same result gives the same page.
    with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        # The browser draws the text, with fonts of its own.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        draw(Figure(), *arguments).savefig(picture, format="svg", metadata={"Date": None})
    return base64.b64encode(_NOT_XML.sub("?", picture.getvalue().decode()).encode()).decode()


def _plan(plan: Mapping[str, Any], lines: Headlines) -> dict[str, Any]:
    spending = plan["spending"]
    labels = lines.labels_of(lines.oldest)
    return {
        "verdict": verdict(plan),
        "start": start_text(plan),
        "work": work_text(plan, _MOST_ROWS),
        "listed": len(plan["work"]),
        "budgeted": "budget" in spending,
        "policies": [
            _picture(draw_policy, *policy, spending, labels)
            for policy in distinct_policies(plan["policy"])
        ],
    }


def _inspection(plan: Mapping[str, Any], lines: Headlines) -> dict[str, Any]:
    planned = plan["work"][plan["work"]["strategy"] != ""]
    busy = planned[planned["action"] != "nothing"]
    shown = (busy if len(busy) else planned[:1])[KEYS].head(MOST_PLOTS)
    return {
        "verdict": inspection_words.verdict(plan),
        "work": inspection_words.work_text(plan, lines, _MOST_ROWS),
        "listed": len(plan["work"]),
        "information": inspection_words.information_text(plan, lines, _MOST_ROWS // 5),
        "units": [
            {
                "name": unit_name(unit[0], unit[1], plan["labels"]),
                "picture": _picture(draw_plan, plan, lines, unit),
                "strategies": inspection_words.strategies_text(plan, lines, unit),
            }
            for unit in shown.itertuples(index=False, name=None)
        ],
    }


def _unit(tables: Tables, lines: Headlines, unit: tuple[str, str]) -> dict[str, Any]:
    labels, ranked = lines.labels, lines.components
    now = ranked["time"][(ranked["asset"] == unit[0]) & (ranked["component"] == unit[1])].max()
    quantities = sensitivity = pd.DataFrame()
    if len(tables.shape) and not math.isnan(now):
        unit_tables = {
            name: rows_of(getattr(tables, name), labels, unit) for name in ("condition", "shape")
        }
        quantities = quantities_text(replace(tables, **unit_tables), lines, unit[0], now)
    if len(tables.sensitivity):
        sensitivity = _sensitivity(rows_of(tables.sensitivity, labels, unit))
    field = ""
    if len(rows := tables.field):
        rows, top = rows[rows["asset"] == unit[0]], rows["mean"].max()
        if unit[1] != SYSTEM:
            field = _picture(draw_field, rows[rows["component"] == unit[1]], top, labels)
        elif SYSTEM not in labels:
            # A structure of parts, such as a hull. A system has only its components' fields.
            gauged = tables.findings["component"][tables.findings["asset"] == unit[0]]
            field = _picture(draw_members, rows, gauged, labels)
    return {
        "field": field,
        "quantities": quantities,
        "sensitivity": sensitivity,
        "name": unit_name(*unit, labels),
        "picture": _picture(draw_unit, tables, lines, unit),
        "parameters": _parameters(rows_of(tables.parameters, labels, unit)),
    }


def _sensitivity(table: pd.DataFrame) -> pd.DataFrame:
    """Word the last row of each quantity, which is at the end and given all findings."""
    rows = table.groupby("quantity", sort=False).tail(1)
    indices = rows.drop(columns=[*KEYS, "time", "quantity", "basis"]).map(
        lambda index: f"{round(index, 2) + 0:.2f}"
    )
    names = rows["quantity"].rename("Sensitivity at the end")
    return pd.concat([names, indices], axis=1).rename(
        columns=lambda column: column.replace("_", " ")
    )


def _sampling(tables: Tables, errors: Errors | None, assets: list[str]) -> dict[str, str] | None:
    """Return the largest Monte Carlo errors."""
    if errors is None:
        return None
    spread = tables.condition["sd"][
        (tables.condition["sd"] > 1e-9) & tables.condition["asset"].isin(assets)
    ]
    means = errors.condition["mean"][spread.index] / spread
    return {"mean": f"{means.max():.1%}", "log_evidence": f"{errors.log_evidence:.2g}"}


def _parameters(table: pd.DataFrame) -> pd.DataFrame:
    columns = {"Parameter": table["parameter"].unique().tolist()}
    for heading, rows in (
        ("No findings: mean ± sd", table[table["basis"] == "prior"]),
        ("All findings: mean ± sd", table[table["basis"] == "smoothed"]),
    ):
        if len(rows):
            pairs = zip(rows["mean"], rows["sd"], strict=True)
            columns[heading] = [
                f"{number(mean * (abs(mean) > 1e-9 * sd) + 0, 4)} ± {number(sd)}"
                for mean, sd in pairs
            ]
    return pd.DataFrame(columns)


def _inputs(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if not isinstance(value, Mapping):
            yield f"{prefix}{key}", shorten(str(value), 400, placeholder=" ...")
        elif prefix and not any(isinstance(item, Mapping) for item in value.values()):
            yield f"{prefix}{key}", ", ".join(f"{name} = {item}" for name, item in value.items())
        else:
            yield from _inputs(value, f"{prefix}{key}.")
