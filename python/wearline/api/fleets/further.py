"""Makes the tables that a model adds to its results: for each chunk, and then for the fleet."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from wearline.api.fleets.own_priors import means_of
from wearline.api.result import InspectionPlan, Result
from wearline.api.studies import Study
from wearline.decision.ranking import KEYS, forecasts, with_rules
from wearline.errors import InputError
from wearline.inference.diagnostics import INDEPENDENT, Diagnostics
from wearline.io.results import RANKING, is_free_name
from wearline.io.settings import lookup
from wearline.io.table_files import is_date_column
from wearline.io.tables.assets import AssetTable
from wearline.modeling.calendar import Calendar, dates_of
from wearline.modeling.findings import Findings
from wearline.modeling.further import RollUp, Units, UnitTable, WholeFleet
from wearline.modeling.names import unit_places
from wearline.models.schema import read_parameter
from wearline.probability.arrays import Booleans, Floats
from wearline.probability.distributions import moments


def with_unit_tables(
    result: Result, study: Study, calendar: Calendar, own: pd.DataFrame | None = None
) -> Result:
    """`own` has the numbers in which the assets differ from the `study`."""
    declared = {name: table for name, table in study.further.items() if type(table) is UnitTable}
    if not declared:
        return result
    ranking, diagnostics = result.ranking, Diagnostics()
    is_joined = any(
        type(table) is RollUp and table.joins_components for table in study.further.values()
    )
    diagnostics.extend(
        text for text in result.warnings if not (is_joined and text.startswith(INDEPENDENT))
    )
    units = _units(result, study, own, diagnostics)
    tables, layouts = {}, {}
    for name, table in declared.items():
        if columns := table.make(units):
            rows = ranking[KEYS].assign(**{key: np.asarray(part) for key, part in columns.items()})
            tables[name], layouts[name] = _finished(name, table, rows, calendar)
    result = replace(result, further=tables, layouts=layouts, warnings=diagnostics.messages())
    vars(result)[RANKING] = with_rules(ranking, tables, layouts, result.labels, units.times[-1])
    return result


def _units(
    result: Result, study: Study, own: pd.DataFrame | None, diagnostics: Diagnostics
) -> Units:
    ranking = result.ranking

    def of_units(table: pd.DataFrame) -> pd.DataFrame:
        rows = table.assign(unit=unit_places(table, ranking))
        return rows[rows["unit"] >= 0]

    def warn(message: str, marked: Booleans) -> None:
        for asset, component in ranking[KEYS][marked & (ranking["asset"] != "")].to_numpy():
            diagnostics.add(
                message, f"asset {asset}" + f", component {component}" * (component != "1")
            )

    def mean(key: str) -> Floats:
        found = means_of(study, pd.DataFrame() if own is None else own, ranking["asset"], key)
        for name, given in (lookup(study.settings, "system.parameters") or {}).items():
            if key in given:
                found[ranking["component"] == name] = moments(read_parameter(given[key]))[0]
        return found

    names, times, pf, _ = forecasts(result.reliability)
    parameters = result.parameters
    is_given = (parameters["basis"] == "smoothed") | (parameters["asset"] == "")
    return Units(
        ranking=ranking,
        findings=of_units(result.findings).sort_values(["unit", "time"], ignore_index=True),
        parameters=of_units(parameters[is_given]),
        times=times,
        pf=pf[unit_places(ranking, names)],
        mean=mean,
        warn=warn,
    )


def with_roll_ups(result: Result, study: Study, findings: Findings, assets: AssetTable) -> Result:
    """Also put the unit tables in the order of the ranking, and give them the assets' groups."""
    if not study.further:
        return result
    ranking, layouts = result.ranking, dict(result.layouts)
    found = assets.groups.reindex(ranking["asset"]).fillna("").astype(str)
    groups = {str(name): column.array for name, column in found.items()}
    tables = {}
    for name, table in result.further.items():
        rows = table.iloc[unit_places(ranking, table)].reset_index(drop=True)
        tables[name] = pd.concat([rows[KEYS].assign(**groups), rows.drop(columns=KEYS)], axis=1)
        layouts[name] = {**layouts[name], "words": [*layouts[name]["words"], *groups]}
    left_out = result.refused["asset"].unique() if len(result.refused) else []
    refused = assets.groups.reindex(pd.Index(left_out, dtype=str)).fillna("").astype(str)
    whole = WholeFleet(
        ranking=ranking.assign(**groups),
        refused=refused.rename_axis("asset").reset_index(),
        tables=tables,
        assets=assets.values,
        findings=findings,
    )
    for name, declared in study.further.items():
        if isinstance(declared, RollUp) and (made := declared.make(whole)) is not None:
            tables[name], layouts[name] = _finished(name, declared, made, findings.calendar)
    result = replace(result, further=tables, layouts=layouts)
    vars(result)[RANKING] = ranking
    return result


def _finished(
    name: str, declared: UnitTable | RollUp, table: pd.DataFrame, calendar: Calendar
) -> tuple[pd.DataFrame, Mapping[str, Any]]:
    """Return the table with its dates and as its file will give it back; and its layout."""
    taken = {*dir(InspectionPlan), *(attribute.name for attribute in fields(InspectionPlan))}
    if name in taken or not is_free_name(name):
        raise InputError(f"a model's table cannot be named {name!r}; choose another name")
    if calendar.is_dated and declared.times:
        starts = calendar.start_of(table["asset"])
        table = table.assign(**dates_of(table, declared.times, starts, calendar.unit))
    kinds: dict[str, Any] = {}
    for column in table.columns:
        kind = table[column].dtype.kind
        if (kind == "M") != is_date_column(column):
            raise InputError(
                f"the column {column} of a model's table {name} must hold dates if its name ends "
                f"in _date, and only then"
            )
        if kind == "b":
            table = table.assign(**{column: np.where(table[column], "yes", "no")})
        kinds[column] = "M8[s]" if kind == "M" else float if kind in "iuf" else str
    words = [column for column, kind in kinds.items() if kind is str]
    table = table.astype(kinds).fillna(dict.fromkeys(words, "")).reset_index(drop=True)
    layout = {key: value for key, value in vars(declared).items() if key != "make"}
    return table, {**layout, "times": list(declared.times), "words": words}
