"""Settings that follow from findings, without letting a filter know of them too early.

A model may read a setting off its findings, as the plate's step process does the coating's life.
The setting then acts from a time before the finding that implied it. Filtered rows from between the
two must not know of it, so they are taken from further runs with only what was known by then.
"""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from wearline.errors import InputError
from wearline.inference.tables import Assessment
from wearline.modeling.definition import Definition
from wearline.modeling.findings import IMPLIED, Findings
from wearline.modeling.history import History

_KEYS = ["asset", "component"]
_GIVEN = [*_KEYS, "time", "quantity", "value", "known"]


def implied_rows(definition: Definition, findings: Findings) -> pd.DataFrame:
    """Return the findings and the rows that they imply, each with the time that it is ``known``."""
    table = findings.table.assign(known=findings.table["time"])
    if definition.model.implied is None or table.empty:
        return table
    rows = definition.model.implied(History(findings, definition).table.copy())
    if not isinstance(rows, pd.DataFrame) or not set(_GIVEN) <= set(rows.columns):
        raise InputError(f"implied must return a table with the columns {', '.join(_GIVEN)}")
    if rows.empty:
        return table
    numbers = rows["value"].astype(float)
    rows = rows[_GIVEN].assign(
        value=numbers.map("{:g}".format), low=numbers, high=numbers, sd=np.nan, row=IMPLIED
    )
    return pd.concat([table, rows.sort_values("known", kind="stable")], ignore_index=True)


def latest(findings: Findings, table: pd.DataFrame) -> Findings:
    """Keep, of the implied rows for one parameter and time, the one that was known last."""
    implied = table["row"].astype(str) == IMPLIED
    stale = table[implied].duplicated([*_KEYS, "time", "quantity"], keep="last")
    return replace(findings, table=table.drop(index=stale.index[stale], columns="known"))


def assess_in_turn(
    definition: Definition, findings: Findings, assess: Callable[[Findings, bool], Assessment]
) -> Assessment:
    """Assess with all implied rows, and take each filtered row from a run with those known by then.

    `assess` is told whether its run is the main one.
    """
    table = implied_rows(definition, findings)
    whole = assess(latest(findings, table), True)
    late = table[table["known"] > table["time"]][[*_KEYS, "known"]].drop_duplicates()
    if late.empty:
        return whole
    stages = late.rename(columns={"known": "until"}).sort_values([*_KEYS, "until"])
    stages["since"] = stages.groupby(_KEYS)["until"].shift(fill_value=0.0)
    stages["stage"] = [str(index) for index in range(len(stages))]
    known = stages.merge(table, on=_KEYS).query("known < until")
    # An action that was not taken stands in for findings where there are none yet.
    blank = stages.assign(time=0.0, quantity="repair", value="no", low=np.nan, high=np.nan, row="")
    earlier = pd.concat([blank, known], ignore_index=True)
    earlier = earlier.assign(asset=earlier["stage"], component="1")[list(table.columns)]
    before = assess(latest(findings, earlier), False)
    return replace(
        whole,
        tables=_spliced(whole.tables, before.tables, stages),
        errors=whole.errors and _spliced(whole.errors, before.errors, stages),
    )


def _spliced(tables: Any, before: Any, stages: pd.DataFrame) -> Any:
    changes = {}
    for name in {attribute.name for attribute in fields(tables)} & {
        "condition",
        "reliability",
        "shape",
    }:
        table, rows = getattr(tables, name), getattr(before, name)
        if table.empty:
            continue
        rows = rows[rows["basis"] == "filtered"].drop(columns="component")
        rows = rows.rename(columns={"asset": "stage"}).merge(stages, on="stage")
        rows = rows[(rows["since"] <= rows["time"]) & (rows["time"] < rows["until"])]
        keys = [key for key in (*_KEYS, "time", "quantity", "basis") if key in table]
        places = table[keys].reset_index().merge(rows, on=keys)
        figures = table.columns.difference(keys)
        changes[name] = table.copy()
        changes[name].loc[places["index"], figures] = places[figures].to_numpy()
    return replace(tables, **changes)
