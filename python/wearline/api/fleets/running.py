"""What the public calls do with a fleet: return its result, or write it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from wearline.api.fleets.chunks import Fleet
from wearline.api.fleets.further import with_roll_ups, with_unit_tables
from wearline.api.fleets.streaming import Runner, stream
from wearline.api.fleets.threads import Threads
from wearline.api.fleets.totals import histories_of, joined_result, with_less_detail
from wearline.api.result import InspectionPlan, Plan, Result
from wearline.decision.ranking import ranked
from wearline.errors import ImpossibleFindingsError, InputError
from wearline.io.results import RANKING, checked_format, require_room
from wearline.modeling.activities import activity
from wearline.modeling.call import Call
from wearline.report.digest import Digest
from wearline.report.headlines import Headlines


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """What a run that wrote its results returns. `Result.load` reads them, if they fit in memory.

    Attributes
    ----------
    ranking
        A row for each component and system, the most at risk first.
    refused
        The assets that were left out because their findings are impossible, with the ``reason``.
    resumed
        How many assets an interrupted run had done already.
    """

    directory: Path
    ranking: pd.DataFrame
    refused: pd.DataFrame
    log_evidence: float
    warnings: tuple[str, ...]
    inspections: Mapping[str, Any]
    resumed: int
    _digest: Digest = field(kw_only=True)

    def __repr__(self) -> str:
        return f"<Run in {self.directory}: {len(self.ranking)} ranked, {len(self.refused)} refused>"

    def _repr_html_(self) -> str:
        return self._digest.html()

    @classmethod
    def _of(cls, directory: Path, result: Result, lines: Headlines, resumed: int = 0) -> "Run":
        refused = (
            result.refused if len(result.refused) else pd.DataFrame(columns=["asset", "reason"])
        )
        facts = result.log_evidence, result.warnings, result.inspections, resumed
        return cls(
            directory, lines.ranking, refused, *facts, _digest=Digest.of(result._fields, lines)
        )


@contextmanager
def _runner(
    fleet: Fleet, call: Call, scheduler: Any, shared: Path | None = None
) -> Iterator[Runner]:
    """Workers will write to the folder that is `shared`."""
    if scheduler is None:
        yield Threads(fleet, call).run
        return
    from wearline.api.fleets.cluster import Cluster, connected

    with connected(scheduler) as client:
        cluster = Cluster(client)
        if shared is not None:
            cluster.require_shared(shared)
        yield lambda chunks, finish: cluster.run(fleet, chunks, call, finish)


def result_of(fleet: Fleet, call: Call, scheduler: Any, tolerant: bool = False) -> Result:
    """Assets with impossible findings are an error, unless it is `tolerant` and some are left."""
    with activity("planning" if fleet.plans else "assessing"):
        result = _result_of(fleet, call, scheduler, tolerant)
    result = with_roll_ups(result, fleet.study, fleet.findings, fleet.assets)
    if not isinstance(result, InspectionPlan):
        return result
    from wearline.decision.inspection.tables import ranked_tables, with_failed, with_rules_kept

    work, warnings = with_rules_kept(result.work, result.ranking)
    tables = {"work": with_failed(work, result.ranking), "information": result.information}
    changes: dict[str, Any] = ranked_tables(tables)
    return replace(result, **changes, warnings=(*result.warnings, *warnings))


def _result_of(fleet: Fleet, call: Call, scheduler: Any, tolerant: bool) -> Result:
    study, is_local = fleet.study, scheduler is None
    is_plain = fleet.assets.values.index.empty and fleet.detail is None
    is_whole = is_plain and (fleet.plans or not study.is_quick)
    if (is_local and (is_whole or fleet.is_one_chunk)) or not (fleet.count and study.is_divisible):
        try:
            with _runner(fleet, call, scheduler):
                result = (study.plan if fleet.plans else study.assess)(fleet.findings, call)
            result = with_unit_tables(result, study, fleet.findings.calendar)
            return result if fleet.detail is None else with_less_detail(result, fleet.detail)
        except ImpossibleFindingsError as error:
            if not (tolerant and study.is_divisible and 0 < len(error.assets) < fleet.count):
                raise
    parts, done, total = [], 0, fleet.count
    with _runner(fleet, call, scheduler) as runner:
        for chunk, part in runner(fleet.chunks(), lambda given: given):
            parts.append(part)
            if call.progress and (done := done + chunk.size):
                call.progress(done, total)
        if fleet.detail is not None:
            ranking = pd.concat([tables[RANKING] for tables, _ in parts], ignore_index=True)
            urgent = fleet.most_urgent(ranked(ranking, parts[0][1]["labels"]))
            parts += [part for _, part in runner(islice(urgent.chunks(), 1, None), histories_of)]
    result = joined_result(fleet, parts)
    if len(result.refused) and (result.life.empty or not tolerant):
        raise fleet.refusal(result.refused)
    if fleet.plans and not isinstance(result, Plan):
        raise InputError("\n".join(result.warnings))
    return result


def written(
    fleet: Fleet, directory: Path, call: Call, scheduler: Any, report: bool, form: Any
) -> Run:
    require_room(
        directory, fleet.inputs, checked_format(form), report, fleet.plans, fleet.study.further
    )
    if fleet.plans or fleet.is_one_chunk:
        result = result_of(fleet, call, scheduler, tolerant=True)
        result.save(directory, report=report, tables=form)
        return Run._of(directory, result, result._headlines)
    with _runner(fleet, call, scheduler, directory if form == "parts" else None) as runner:
        return Run._of(directory, *stream(fleet, directory, call, runner, report, form))
