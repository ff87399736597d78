"""Joins the results of a fleet's chunks into the result of the whole fleet.

Assets are independent, so their log evidences and expected costs add up. Tables are concatenated,
with the columns of the first chunk that has each, and warnings are merged.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wearline.api.fleets.chunks import Fleet, Parts
from wearline.api.result import PLAN_FIGURES, Result
from wearline.decision.ranking import ranked
from wearline.inference.check import check_warnings, worst_of
from wearline.inference.diagnostics import Diagnostics
from wearline.io.results import HISTORIES, RANKING


def joined_summary(
    fleet: Fleet, summaries: Sequence[Mapping[str, Any]], tables: Mapping[str, pd.DataFrame]
) -> dict[str, Any]:
    """The first of `summaries` is the prior's. `tables` has any ``check`` and ``refused``."""
    summary = dict(summaries[0])
    if fleet.detail is not None:
        summary["labels"] = {**summary["labels"], "detail": str(fleet.detail)}
    if fleet.plans:
        summary["model"] = dict(fleet.study.plan_settings)
    for name in ("log_evidence", "log_evidence_error", *PLAN_FIGURES):
        if parts := [chunk_summary[name] for chunk_summary in summaries if name in chunk_summary]:
            summary[name] = math.fsum(parts)
    if starts := [
        chunk_summary["start"] for chunk_summary in summaries if "start" in chunk_summary
    ]:
        summary["start"] = min(starts)
    diagnostics = Diagnostics()
    if "refused" in tables:
        for asset in tables["refused"]["asset"]:
            diagnostics.add(
                "These assets were left out, since the model cannot produce their findings",
                f"asset {asset}",
            )
    for warnings in (
        fleet.findings.warnings,
        *(chunk_summary["warnings"] for chunk_summary in summaries),
    ):
        diagnostics.extend(warnings)
    diagnostics.extend(check_warnings(tables.get("check", pd.DataFrame())))
    return summary | {"warnings": diagnostics.messages()}


def aligned(table: pd.DataFrame, columns: Iterable[str] | None) -> pd.DataFrame:
    """Give a table these columns. An asset whose parameter is deterministic lacks that one's."""
    return table if columns is None else table.reindex(columns=list(columns), fill_value=np.nan)


def histories_of(parts: Parts) -> Parts:
    """Keep only what a second run of the most urgent assets adds."""
    return {name: table for name, table in parts[0].items() if name in HISTORIES}, {"warnings": ()}


def with_less_detail(result: Result, detail: int) -> Result:
    """Drop the histories of all but the most urgent assets, where all had to be found together."""
    (tables, summary), wanted = result._parts(), ["", *result.ranking["asset"].unique()[:detail]]
    for name in tables.keys() & HISTORIES:
        tables[name] = tables[name][tables[name]["asset"].isin(wanted)].reset_index(drop=True)
    summary["labels"] = {**summary["labels"], "detail": str(detail)}
    return Result._of_parts(tables | {RANKING: result.ranking}, summary)


def joined_result(fleet: Fleet, parts: Sequence[Parts]) -> Result:
    listed: dict[str, list[pd.DataFrame]] = {}
    for tables, _ in parts:
        for name, table in tables.items():
            before = listed.setdefault(name, [])
            before.append(aligned(table, before[0].columns if before else None))
    if fleet.detail is None:
        del listed[RANKING]
    tables = {name: pd.concat(pieces, ignore_index=True) for name, pieces in listed.items()}
    if RANKING in tables:
        tables[RANKING] = ranked(tables[RANKING], parts[0][1]["labels"])
    if "check" in tables:
        tables["check"] = worst_of(tables["check"])
    return Result._of_parts(
        tables, joined_summary(fleet, [summary for _, summary in parts], tables)
    )
