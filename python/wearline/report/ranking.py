"""A row for each component and system: where it stands, and how long it has."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from wearline.inference.records import Tables, series_of
from wearline.inference.systems.definition import SYSTEM
from wearline.inference.timeline import days_in
from wearline.probability.arrays import Floats, Integers

KEYS = ["asset", "component"]


def ranked(table: pd.DataFrame) -> pd.DataFrame:
    """Those that lose their target first come first; then the likeliest, or soonest, to fail."""
    risk = table["pf_at_end"].where(table["life_p50"].isna(), 1)
    order = np.lexsort((table["life_p50"], -risk, table["target_lost"]))
    return table.iloc[order].reset_index(drop=True)


def ranking(tables: Tables, labels: Mapping[str, str]) -> pd.DataFrame:
    """Each is at the first step that includes its last finding; in a system, its asset's."""
    reliability, condition = tables.reliability, tables.condition
    basis = "smoothed" if (reliability["basis"] == "smoothed").any() else "prior"
    length = int(np.append(np.diff(reliability["time"]) < 0, True).argmax()) + 1
    times, firsts = reliability["time"].to_numpy()[:length], reliability[::length]
    own = (firsts["basis"] == basis).to_numpy()
    table = firsts[own][KEYS].reset_index(drop=True)
    pf, beta = (reliability[name].to_numpy().reshape(-1, length)[own] for name in ("pf", "beta"))

    keys = ["asset"] if SYSTEM in labels or (table["component"] == SYSTEM).all() else KEYS
    last = table.join(tables.findings.groupby(keys)["time"].max(), on=keys)["time"].fillna(0)
    now = np.searchsorted(times, last.to_numpy() * (1 - 1e-9)).clip(max=length - 1)
    each = np.arange(len(table))
    starts = series_of(condition, length)
    starts = starts[(starts["basis"] == basis) & (starts["quantity"] == labels["state"])]
    first = table.merge(starts[[*KEYS, "first"]], how="left", on=KEYS)["first"].to_numpy(float)
    places = np.nan_to_num(first).astype(int) + now
    life = tables.life.rename(columns={"p05": "life_p05", "p50": "life_p50"})
    table = table.assign(
        time=times[now],
        **{name: condition[name].to_numpy()[places] + 0 * first for name in ("p05", "p50", "p95")},
        beta=beta[each, now],
        beta_next=np.where(now + 1 < length, beta[each, np.minimum(now + 1, length - 1)], np.nan),
    ).merge(life[[*KEYS, "life_p05", "life_p50", "pf_at_end"]], how="left", on=KEYS)
    lost = _target_lost(times, pf, now, labels)
    lost[(SYSTEM in labels) & (table["component"] != SYSTEM)] = length
    after = np.append(times, np.nan)
    act_by = np.where(lost < length, times[np.maximum(lost - 1, now)], np.nan)
    return ranked(table.assign(target_lost=after[lost], act_by=act_by))


def _target_lost(times: Floats, pf: Floats, now: Integers, labels: Mapping[str, str]) -> Integers:
    """Return the first step from `now` that misses the target, or else the number of steps."""
    if "target" not in labels:
        return np.full(len(pf), len(times))
    is_annual, is_rate = labels["target"].startswith("annual"), "annual" in labels
    ahead = np.arange(len(times)) - now[:, None]
    lengths = np.diff(times, prepend=-np.inf) * (days_in(labels["time_unit"]) or 1) / 365.25
    standing = np.log1p(-np.minimum(pf, 1 - 1e-16))
    if is_annual and not is_rate:
        # What has failed already misses any target.
        rates = np.where(ahead > 0, np.diff(standing, prepend=0) / lengths, 0)
        pf = np.where(pf > 1 - 1e-6, 1, -np.expm1(rates))
    elif is_rate and not is_annual:
        pf = -np.expm1(
            np.where(ahead > 0, standing * np.nan_to_num(lengths, posinf=0), 0).cumsum(1)
        )
    missed = (pf > float(labels["target_pf"])) & (ahead >= 0)
    return np.where(missed.any(axis=1), missed.argmax(axis=1), len(times))
