"""The plan for a stock of rated assets, and its tables.

The plan starts at the present, from each asset's posterior there. Repairs that are listed for later
are commitments, and an asset that is not yet built gets no work. `plan_maintenance` then finds the
best work within the budget, and its forecast replaces the engine's from the start on.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wearline.decision.maintenance import Maintenance, plan_maintenance
from wearline.decision.stock import Assets, Stock
from wearline.errors import InputError, spans
from wearline.inference.driver import tabulate
from wearline.inference.grid.ratings.engine import Forecast, RatingsEngine
from wearline.inference.grid.ratings.evidence import Bridges
from wearline.inference.tables import Assessment
from wearline.modeling.calendar import year_of
from wearline.modeling.call import Call
from wearline.modeling.clock import Clock
from wearline.modeling.findings import Findings
from wearline.modeling.stock import RatedStock
from wearline.probability.arrays import Floats, Integers


def plan_stock(
    stock: RatedStock, findings: Findings, call: Call
) -> tuple[Assessment, dict[str, Any]]:
    """Return the forecast under the plan, and the fields that a `Plan` adds or extends."""
    for key, given in (
        ("[repairs]", stock.repairs),
        ("condition.penalty", stock.has_penalty),
    ):
        if not given:
            raise InputError(f"a plan needs {key}, which the model does not have")
    engine = RatingsEngine(stock, findings, call)
    bridges, clock, start = engine.bridges, engine.bridges.clock, _start(stock, engine.bridges)
    found, _ = bridges.infer(call.threads, at_present=start == clock.now)
    runs = 4 * (stock.runs or 5000) if call.is_finer and stock.budget is not None else stock.runs
    assets = _assets(stock, bridges, found.smoothed[:, start], start)
    budgets, rounds = _budgets(stock, clock, start), itertools.count(1)
    try:
        best = plan_maintenance(
            assets,
            budgets,
            runs,
            call.seed,
            call.threads,
            lambda step: clock.when(start + step),
            lambda: call.tell(done := next(rounds), done + 100),
        )
    except InputError as error:
        if not (committed := bridges.commitments(start)):
            raise
        raise InputError(
            f"{error}. That includes the repairs listed in {findings.source}, rows "
            f"{spans(committed, 5)}; if those are done, give a later as-of date"
        ) from None
    forecast = best.forecast
    if forecast.postponed.any():
        bridges.warnings.append(
            f"The budget cannot always pay for compulsory work: on average "
            f"{forecast.postponed.sum():.2g} repairs are put off for a step, the first in "
            f"{clock.when(start + int((forecast.postponed > 0).argmax()))}. The bound is for "
            f"plans that put none off"
        )
    # The plan's steps run from the present, which is a little off each asset's own steps.
    lags = (clock.ages(start == clock.now) - clock.ages())[:, [start]]
    engine.forecast = Forecast(
        {"smoothed": np.concatenate([found.smoothed[:, :start], forecast.states], axis=1)},
        forecast.failed.clip(0, 1),
        engine.times + lags * clock.step,
        found.log_evidence,
    )
    axes = {**stock.words, "asset": bridges.inventory.names, "action": stock.words["repair"]}
    only_free = np.broadcast_to(np.arange(len(stock.repairs) + 1) == 0, assets.allowed.shape)
    idle = Stock(replace(assets, allowed=only_free), call.threads)
    return tabulate(engine, findings), {
        "policy": policy_table(best.actions, clock, start, axes),
        "spending": spending_table(best, clock, start, axes["action"], budgets),
        "work": work_table(best.work, assets.initial, clock, start, axes),
        "labels": {"runs": str(best.runs)} if best.runs else {},
        "start": float(clock.times[start]),
        "expected_cost": forecast.cost,
        "expected_cost_error": forecast.error,
        "lower_bound": best.bound,
        "cost_of_nothing": float(idle.priced(np.zeros(idle.steps)).totals()[0].sum()),
    }


def _start(stock: RatedStock, bridges: Bridges) -> int:
    clock, start = bridges.clock, bridges.clock.now
    if stock.start is not None and not clock.calendar.is_chosen:
        if clock.is_mixed:
            raise InputError(
                "plan.start is an age, and the bridges differ in age; give an as-of date"
            )
        start = round(stock.start / stock.timeline.step) + clock.origin
    if start < clock.now:
        raise InputError(
            f"plan.start is {stock.start:g}, before the latest rating, at "
            f"{clock.times[clock.now]:g}"
        )
    if start >= clock.steps:
        raise InputError("the plan would start at or after its end; raise time.end")
    for bridge in np.flatnonzero((bridges.done[:, start:] > len(stock.repairs)).any(axis=1))[:1]:
        raise InputError(
            f"bridge {bridges.inventory.names[bridge]} has a repair of unknown kind in the "
            f"plan's time; name its kind, or give a later as-of date if it is done"
        )
    return start


def _budgets(stock: RatedStock, clock: Clock, start: int) -> Floats | None:
    """Return that of each step of the plan."""
    budget, steps = stock.budget, np.arange(start, clock.steps)
    if isinstance(budget, dict):
        years = year_of(clock.days()[steps] + 1e-6)
        if not years[0] >= min(budget):
            raise InputError(
                f"plan.budget starts in {min(budget)}, and so needs a plan that starts then or "
                f"later, with time.start or the bridges' own dates"
            )
        periods = np.searchsorted([*budget], years, "right") - 1
        return np.asarray(np.take([*budget.values()], periods))
    if isinstance(budget, tuple):
        if clock.is_mixed:
            raise InputError(
                "a list of budgets counts from time 0, and the bridges differ in age; give "
                "them by year, as in plan.budget = { 2026 = 100, 2030 = 120 }"
            )
        return np.asarray(np.take(budget, steps - clock.origin, mode="clip"))
    return None if budget is None else np.full(len(steps), budget)


def _assets(stock: RatedStock, bridges: Bridges, initial: Floats, start: int) -> Assets:
    inventory, actions = bridges.inventory, np.arange(len(stock.repairs) + 1)
    rule = (np.arange(len(stock.states))[:, None] < stock.compulsory) | (actions > 0)
    is_unbuilt = np.arange(bridges.steps) < bridges.clock.births[:, None]
    done = np.where(is_unbuilt, 0, bridges.done)[:, start:, None, None]
    return Assets(
        transitions=inventory.stacked("transitions"),
        penalties=inventory.stacked("penalties"),
        costs=inventory.stacked("costs"),
        kinds=inventory.kinds,
        sizes=bridges.sizes,
        initial=initial,
        shared=bridges.shared[start:],
        given_cause=bridges.given_cause[:, start:],
        allowed=np.where(done < 0, rule, done == actions),
        discount=stock.discount,
        first_failed=stock.failed,
    )


def _words(words: Sequence[str], index: Integers) -> "pd.api.extensions.ExtensionArray":
    return pd.Series(words, dtype=str).array.take(index.ravel())


def _date_last(columns: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame({name: columns[name] for name in sorted(columns, key="date".__eq__)})


def policy_table(
    actions: Integers, clock: Clock, start: int, axes: Mapping[str, Sequence[str]]
) -> pd.DataFrame:
    """`axes` names the assets, conditions, loads and actions. A lone load gets no column."""
    asset, step, state, load = map(np.asarray, np.indices(actions.shape, dtype=np.int32))
    columns = {
        "asset": _words(axes["asset"], asset),
        **clock.columns(start + step.ravel(), asset.ravel()),
    }
    columns["condition"] = _words(axes["condition"], state)
    if actions.shape[-1] > 1:
        columns["load"] = _words(axes["load"], load)
    return _date_last({**columns, "action": _words(axes["action"], actions.astype(np.int32))})


def spending_table(
    found: Maintenance, clock: Clock, start: int, actions: Sequence[str], budgets: Floats | None
) -> pd.DataFrame:
    forecast = found.forecast
    columns = {"spending": forecast.spending.sum(axis=1)}
    if budgets is not None:
        columns |= {"budget": budgets, "most_spent": forecast.most_spent, "price": found.prices}
        columns["postponed"] = forecast.postponed
    for index, name in enumerate(actions[1:], start=1):
        columns[f"cost_{name}"] = forecast.spending[:, index]
        columns[f"count_{name}"] = forecast.counts[:, index]
    # The last slice has its penalty, and no work.
    padded = {name: np.append(values, np.nan) for name, values in columns.items()}
    when = clock.columns(np.arange(start, clock.steps + 1))
    return _date_last({**when, "penalty": forecast.penalties, **padded})


def work_table(
    work: pd.DataFrame, initial: Floats, clock: Clock, start: int, axes: Mapping[str, Sequence[str]]
) -> pd.DataFrame:
    asset = work["asset"].to_numpy()
    return _date_last(
        {
            "rank": np.arange(1, len(work) + 1),
            "asset": _words(axes["asset"], asset),
            **clock.columns(np.full(len(work), start), asset),
            "condition": _words(axes["condition"], initial[asset].argmax(axis=1)),
            "probability": initial[asset].max(axis=1),
            "action": _words(axes["action"], work["action"].to_numpy()),
            **{name: work[name] for name in ("cost", "saving", "ratio")},
            "funded": _words(["no", "yes"], work["funded"].to_numpy(dtype=int)),
        }
    )
