"""The tables of an inspection plan; docs/planning.md gives their columns."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from wearline.decision.inspection.planner import Planned
from wearline.decision.inspection.strategies import NOTHING, PARTS, TARGET, Advice, Strategy, Visit
from wearline.errors import InputError, listing
from wearline.inference.diagnostics import Diagnostics
from wearline.inference.summaries import reliability_index
from wearline.modeling.system import SYSTEM

_KEYS = ("asset", "component")
_POLICY = ["time", "visit", "probability", "technique", "observed", "action"]
_POLICY += ["next_time", "next_visit"]
_COLUMNS = {
    "work": (
        *_KEYS,
        *("start", "time", "action", "technique", "components", "strategy"),
        *("latest", "fewest", "lost_alone", "lost", "then"),
    ),
    "policy": (*_KEYS, *_POLICY),
    "alternatives": (*_KEYS, "strategy", *_POLICY),
    "schedule": (*_KEYS, "strategy", "time", "action", "technique"),
    "outlook": (*_KEYS, "strategy", "time", "pf", "beta", "annual_pf", "annual_beta"),
    "costs": (
        *_KEYS,
        *("strategy", "description", "chosen", "keeps_target", *PARTS, "total", "error"),
        *("lower_bound", "expected_inspections", "expected_repairs", "pf"),
    ),
    "spending": (*_KEYS, "time", *PARTS),
    "information": (*_KEYS, "time", "technique", "value", "cost", "net", "perfect"),
}
_WORDS: tuple[str, ...] = (
    *_KEYS,
    "action",
    "technique",
    "components",
    "strategy",
    "observed",
    "description",
)
_WORDS += ("then",)
#: A time is before another only if by more than their rounding.
_SOONER = 1e-6
_Rows = Iterator[tuple[Any, ...]]


def plan_fields(planned: Sequence[Planned]) -> dict[str, Any]:
    """Return what an `InspectionPlan` adds to a result, before `with_urgency` ranks it."""
    advised = [(unit, unit.advice) for unit in planned if unit.advice is not None]
    makers: dict[str, Callable[[Planned, Advice], _Rows]] = {
        "work": _work,
        "policy": partial(_policy, chosen=True),
        "alternatives": partial(_policy, chosen=False),
        "schedule": _schedule,
        "outlook": _outlook,
        "costs": _costs,
        "spending": _spending,
        "information": _information,
    }
    tables = {}
    for name, make in makers.items():
        frame = pd.DataFrame(
            [row for pair in advised for row in make(*pair)], columns=_COLUMNS[name]
        )
        words = (*_WORDS, "chosen", "keeps_target")
        tables[name] = frame.astype(
            {column: str if column in words else float for column in frame.columns}
        )
    chosen = [advice.strategies[advice.chosen] for _, advice in advised]
    cost = math.fsum(strategy.total for strategy in chosen)
    return tables | {
        "start": min(advice.terms.start for _, advice in advised),
        "expected_cost": cost,
        "expected_cost_error": math.fsum(strategy.error for strategy in chosen) + 0 * cost,
        "lower_bound": math.fsum(advice.lower_bound for _, advice in advised),
        "cost_of_nothing": math.fsum(advice.strategies[NOTHING].total for _, advice in advised),
    }


def with_urgency(
    tables: Mapping[str, pd.DataFrame], ranking: pd.DataFrame, years: float
) -> dict[str, pd.DataFrame]:
    """Compare a plan with the `ranking`, which judges from the present, and rank its work.

    `years` is the length of the unit of time. Where β falls below the target before the plan
    starts, the work is due by the ranking's earlier date.
    """
    keys = list(_KEYS)
    figures = ranking[[*keys, "status", "age", "pf_in_a_year", "act_by", "target_lost"]]
    work = tables["work"].merge(figures, how="left", on=keys)
    is_late = work["act_by"] < work["start"] - _SOONER
    late, costs = work[is_late], tables["costs"].copy()
    work.loc[is_late, ["time", "latest"]] = late[["act_by", "act_by"]].to_numpy()
    work.loc[is_late, ["lost_alone", "lost"]] = late[["target_lost", "target_lost"]].to_numpy()
    # A plan takes a component to have survived. If it probably has not, find that out first.
    has_failed = work["status"] == "failed"
    work.loc[has_failed, ["time", "latest"]] = work.loc[has_failed, ["age", "age"]].to_numpy()
    work.loc[(is_late | has_failed) & (work["action"] == "nothing"), "action"] = "inspect"
    missed = pd.MultiIndex.from_frame(costs[keys]).isin(pd.MultiIndex.from_frame(late[keys]))
    costs.loc[missed, "keeps_target"] = "no"
    work = work.drop(columns=["act_by", "target_lost"])
    work.insert(len(work.columns) - 1, "years_left", (work["time"] - work["age"]) * years)
    return {"costs": costs, **ranked_tables({**tables, "work": work})}


def with_failed(work: pd.DataFrame, ranking: pd.DataFrame) -> pd.DataFrame:
    """What has failed has no plan, but its repair is the first work to do."""
    failed = ranking[
        (ranking["status"] == "failed")
        & ~ranking["asset"].isin(work["asset"][work["component"] == SYSTEM])
    ]
    failed = failed[
        ~pd.MultiIndex.from_frame(failed[[*_KEYS]]).isin(pd.MultiIndex.from_frame(work[[*_KEYS]]))
    ]
    rows = failed.assign(**dict.fromkeys(("technique", "components", "strategy", "then"), ""))
    rows = rows.assign(action="repair", years_left=0.0)
    rows = rows.assign(**dict.fromkeys(("start", "time", "latest"), failed["age"]))
    if "as_of" in rows:
        rows = rows.assign(date=rows["as_of"], latest_date=rows["as_of"])
    rows = rows.reindex(columns=work.columns.drop("rank")).astype(work.dtypes.drop("rank"))
    return pd.concat([work, rows], ignore_index=True) if len(rows) else work


def with_rules_kept(
    work: pd.DataFrame, ranking: pd.DataFrame
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Bring work forward to where a model's own rule calls for it. Also return a warning."""
    if "governs" not in ranking:
        return work, ()
    rows = work[[*_KEYS]].merge(ranking, how="left", on=[*_KEYS]).set_index(work.index)
    is_late = ~rows["governs"].isin(["", "target"]) & ~(work["time"] <= rows["act_by"] + _SOONER)
    is_late &= rows["act_by"].notna()
    work, diagnostics = work.copy(), Diagnostics()
    for ours, theirs in (
        *((name, "act_by") for name in ("time", "latest")),
        *((name, "act_by_date") for name in ("date", "latest_date")),
        ("years_left", "years_left"),
    ):
        if ours in work:
            work[ours] = work[ours].mask(is_late, rows[theirs])
    work.loc[is_late, ["action", "then"]] = "inspect", ""
    for asset, rule in rows[is_late][["asset", "governs"]].to_numpy():
        diagnostics.add(
            f"The {rule} calls for an inspection before the plan does. The work is brought "
            f"forward, but the plan's costs and later dates do not count it; plan again after it",
            f"asset {asset}",
        )
    return work, diagnostics.messages()


def ranked_tables(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Return the work and the information, each in its order over the whole fleet."""
    found = {}
    work = tables["work"]
    left = (work["time"] - work["age"]).round(6)
    orders = {
        "work": np.lexsort(
            (-work["pf_in_a_year"].astype(np.float32), left, work["status"] != "failed")
        ),
        "information": np.argsort(-tables["information"]["net"].to_numpy(), kind="stable"),
    }
    for name, order in orders.items():
        found[name] = tables[name].drop(columns="rank", errors="ignore").iloc[order]
        found[name] = found[name].reset_index(drop=True)
        found[name].insert(0, "rank", np.arange(1, len(order) + 1))
    return found


def check_targets(
    planned: Sequence[Planned], diagnostics: Diagnostics, is_whole: bool, ranking: pd.DataFrame
) -> None:
    """Warn where the plan misses the target. Refuse if no asset of a whole fleet can keep it."""
    advised = [(unit, unit.advice) for unit in planned if unit.advice is not None]
    refusals, due = [], ranking.set_index(list(_KEYS))["act_by"].to_dict()
    for unit, advice in advised:
        if (act_by := due[unit.asset, unit.component]) < advice.terms.start - _SOONER:
            diagnostics.add(
                "The target is lost before plan.start, so work is due before the plan starts",
                f"{unit.place} (by {unit.calendar.when(unit.asset, act_by)})",
            )
            continue
        terms, place = advice.terms, unit.place
        kept = terms.breach(advice.strategies[advice.chosen].trajectory)
        if kept == terms.steps or (advice.chosen == TARGET and advice.lost == terms.steps):
            continue
        target, when = terms.planning.target, unit.step_text(terms, kept)
        if advice.lost == terms.steps:
            diagnostics.add(
                f"No rule that was tried keeps the target, {target}, on its likeliest course; "
                f"plan again after the next inspection",
                f"{place} (lost in {when})",
            )
            continue
        when = unit.step_text(terms, advice.lost)
        mend = "repair before then, add a better technique, or lower the target"
        refusals.append(
            f"no plan of inspections keeps the target, {target}, for {place}: it is lost in "
            f"{when}, even with one in every step; {mend}"
        )
        diagnostics.add(
            f"No plan of inspections keeps the target, {target}, even with one in every step; "
            f"{mend}",
            f"{place} (lost in {when})",
        )
    if is_whole and len(refusals) == len(advised):
        raise InputError(listing(refusals))


def _time(advice: Advice, step: int | None) -> float:
    return math.nan if step is None else float(advice.terms.stated_times[step])


def _action(visit: Visit) -> str:
    return "inspect" if visit.technique else "repair"


def _work(unit: Planned, advice: Advice) -> _Rows:
    terms, strategies = advice.terms, advice.strategies
    visits = strategies[advice.chosen].schedule
    first: tuple[Any, ...] = math.nan, "nothing", "", ""
    if visits:
        together = [
            visit.component for visit in visits if visit.step == visits[0].step and visit.component
        ]
        first = _time(advice, visits[0].step), _action(visits[0]), visits[0].technique
        first += (", ".join(together),)
    elif (kept := terms.breach(strategies[advice.chosen].trajectory)) < terms.steps:
        # No inspection helps, and the target is lost all the same.
        first = _time(advice, kept), "repair", "", ""
    alone = terms.breach(strategies[NOTHING].trajectory)
    latest = fewest = math.nan
    if (target := strategies.get(TARGET)) is not None:
        latest = _time(advice, target.schedule[0].step if target.schedule else None)
        if advice.lost == terms.steps and not np.isnan(target.trajectory.hazard).any():
            fewest = len(target.schedule)
    lost = (
        _time(advice, step + 1 if step < terms.steps else None) for step in (alone, advice.lost)
    )
    yield (
        unit.asset,
        unit.component,
        terms.start,
        *first,
        advice.chosen,
        latest,
        fewest,
        *lost,
        _then(strategies[advice.chosen]),
    )


def _then(strategy: Strategy) -> str:
    """Say whether the first inspection is followed by a repair, whatever it finds or probably."""
    visits = strategy.schedule
    if len(visits) < 2 or not visits[0].technique or visits[1] != Visit(visits[0].step, ""):
        return ""
    is_certain = all(branch.repair for branch in strategy.policy if branch.number == 1)
    return "repair" if is_certain else "probably repair"


def _policy(unit: Planned, advice: Advice, chosen: bool) -> _Rows:
    for name, strategy in advice.strategies.items():
        for branch in strategy.policy if (name == advice.chosen) == chosen else ():
            yield (
                unit.asset,
                branch.visit.component or unit.component,
                *([] if chosen else [name]),
                _time(advice, branch.visit.step),
                branch.number,
                branch.probability,
                branch.visit.technique,
                branch.observed,
                "repair" if branch.repair else "nothing",
                _time(advice, branch.next_step),
                branch.next_number,
            )


def _schedule(unit: Planned, advice: Advice) -> _Rows:
    for name, strategy in advice.strategies.items():
        for visit in strategy.schedule:
            place = unit.asset, visit.component or unit.component
            yield *place, name, _time(advice, visit.step), _action(visit), visit.technique


def _outlook(unit: Planned, advice: Advice) -> _Rows:
    for name, strategy in advice.strategies.items():
        hazard, failed = strategy.trajectory
        annual = advice.terms.annual(hazard)
        columns = failed, reliability_index(failed), annual, reliability_index(annual)
        for row in np.column_stack([advice.terms.times[1:], *columns])[~np.isnan(hazard)]:
            yield unit.asset, unit.component, name, *row


def _costs(unit: Planned, advice: Advice) -> _Rows:
    terms = advice.terms
    for name, strategy in advice.strategies.items():
        blank = np.full(len(PARTS), np.nan)
        keeps = "yes" if terms.breach(strategy.trajectory) == terms.steps else "no"
        is_open = terms.planning.target is None or np.isnan(strategy.trajectory.hazard).any()
        yield (
            *(unit.asset, unit.component, name, strategy.description),
            *("yes" if name == advice.chosen else "no", "" if is_open else keeps),
            *(blank if strategy.spending is None else strategy.spending.sum(axis=1)),
            *(strategy.total, strategy.error + 0 * strategy.total, advice.lower_bound),
            *(blank if strategy.counts is None else strategy.counts.sum(axis=1))[1:],
        )


def _spending(unit: Planned, advice: Advice) -> _Rows:
    if (spending := advice.strategies[advice.chosen].spending) is not None:
        for row in np.vstack([advice.terms.stated_times[:-1], spending]).T:
            yield unit.asset, unit.component, *row


def _information(unit: Planned, advice: Advice) -> _Rows:
    for visit, value, perfect, cost in advice.information:
        place = unit.asset, visit.component or unit.component
        yield *place, _time(advice, visit.step), visit.technique, value, cost, value - cost, perfect
