"""Words the tables that a model adds to its results, as their layouts ask."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from wearline.errors import printable
from wearline.modeling.calendar import as_days, date_text
from wearline.report.headlines import Headlines, number, unit_name
from wearline.report.units import file_unit


class Worded(NamedTuple):
    """The first `rows` of the table of that `name`, which has `total`."""

    name: str
    layout: Mapping[str, Any]
    rows: pd.DataFrame
    total: int


def further_text(result: Mapping[str, Any], lines: Headlines, most: int) -> list[Worded]:
    """`result` holds a result's fields."""
    return [
        Worded(name, layout, _rows(table.head(most), layout, lines), len(table))
        for name, layout in result["layouts"].items()
        if layout["shown"] and len(table := result["further"][name])
    ]


def _rows(rows: pd.DataFrame, layout: Mapping[str, Any], lines: Headlines) -> pd.DataFrame:
    labels, columns = lines.labels, dict[str, Any]()
    for name, heading in layout["shown"].items():
        if name not in rows:
            continue
        if name == "asset" and "component" in rows:
            units = rows[["asset", "component"]].to_numpy()
            columns[heading] = [unit_name(asset, component, labels) for asset, component in units]
        elif name in layout["times"]:
            columns[lines.heading(heading)] = lines.times(rows["asset"], rows[name])
        elif name in layout["words"]:
            columns[heading] = [*map(printable, rows[name])]
        elif rows[name].dtype.kind == "M":
            days = as_days(rows[name]).tolist()
            columns[heading] = ["" if math.isnan(day) else date_text(day) for day in days]
        else:
            ours, slash, per = layout["units"].get(name, "").partition("/")
            unit, scale = file_unit(ours, labels) if ours else ("", 1.0)
            columns[heading + f", {unit}{slash}{per}" * bool(unit)] = [
                "" if math.isnan(value) else number(value * scale) for value in rows[name]
            ]
    return pd.DataFrame(columns)
