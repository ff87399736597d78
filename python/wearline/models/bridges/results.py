"""The result tables of a bridge model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wearline.decision.maintenance import Maintenance
from wearline.inference import summaries
from wearline.inference.tables import TableBuilder, Tables
from wearline.modeling import findings
from wearline.models.bridges.clock import Clock
from wearline.models.bridges.ratings import state_values
from wearline.models.bridges.stock import Bridges
from wearline.probability.arrays import Floats, Integers


def forecast_tables(
    bridges: Bridges,
    times: Floats,
    states: Sequence[str],
    first_failed: int,
    bases: Mapping[str, Floats],
    failed: Floats,
) -> Tables:
    """`bases` are (bridges, times, states), and `failed`, for life, runs to the stock's end."""
    names = bridges.inventory.names
    records = TableBuilder([*names, ""], ["1"] * (len(names) + 1), times)
    values = state_values(states)
    values = np.arange(1.0, len(states) + 1) if values is None else values
    order = values.argsort()
    for basis, own in bases.items():
        units = np.array([-1]) if basis == "prior" else np.arange(len(names))
        mean = own @ values
        sd = np.sqrt(np.einsum("nts,nts->nt", own, (values - mean[..., None]) ** 2))
        below = own[..., order].cumsum(axis=-1)
        points = [values[order][(below >= level - 1e-12).argmax(-1)] for level in summaries.LEVELS]
        records.add("condition", units, basis, "condition", np.stack([mean, sd, *points], axis=-1))
        records.add("reliability", units, basis, "", own[..., first_failed:].sum(-1).clip(0, 1))
        records.add("probabilities", units, basis, "condition", own)
    clock = bridges.clock
    start = clock.steps + 1 - failed.shape[1]
    ratings = bridges.ratings.rows("condition").groupby("asset")["time"].max()
    lags, rated = bridges.lags * (start == 0), ratings.reindex(list(names)).fillna(0).to_numpy()
    for birth in np.unique(clock.births).tolist():
        units, first = (
            np.flatnonzero(clock.births == birth),
            min(max(start - birth, 0), clock.length),
        )
        reached = failed[units][:, (birth + np.arange(first, clock.length + 1) - start).clip(0)]
        life = summaries.life(times[first:], reached)
        # The forecast runs from the day of the last rating, and not from the step nearest to it.
        life[:, :-1] += lags[units, None] * (life[:, :-1] > rated[units, None] - clock.step)
        records.add("life", units, "smoothed", "", life.clip(0))

    listed = findings.listed(bridges.ratings.table, bridges.logs, bridges.logs).assign(
        component="1"
    )
    masks, rows = bridges.ratings.masks["condition"], bridges.ratings.rows("condition").index
    listed.loc[rows, "low"] = np.where(masks, values, np.inf).min(axis=1)
    listed.loc[rows, "high"] = np.where(masks, values, -np.inf).max(axis=1)
    repairs = bridges.ratings.rows("repair").index
    listed.loc[repairs, ["low", "high"]] = 1.0 - bridges.ratings.masks["repair"][:, [0, 0]]
    return replace(records.tables(listed), probabilities=records.probabilities(states))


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
    course = found.course
    columns = {"spending": course.spending.sum(axis=1)}
    if budgets is not None:
        columns |= {"budget": budgets, "most_spent": course.most_spent, "price": found.prices}
        columns["postponed"] = course.postponed
    for index, name in enumerate(actions[1:], start=1):
        columns[f"cost_{name}"] = course.spending[:, index]
        columns[f"count_{name}"] = course.counts[:, index]
    # The last slice has its penalty, and no work.
    padded = {name: np.append(own, np.nan) for name, own in columns.items()}
    when = clock.columns(np.arange(start, clock.steps + 1))
    return _date_last({**when, "penalty": course.penalties, **padded})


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
