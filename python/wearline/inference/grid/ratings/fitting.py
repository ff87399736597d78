"""Rates of deterioration from the ratings of all bridges.

Ratings are exact, so the likelihood is a product over pairs of successive ones, and needs no pass.
A pair is set aside if a repair lies between them, or if the condition rose.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wearline.errors import InputError, unknown
from wearline.inference.engine import Estimate
from wearline.inference.grid.intensities import Pairs, fit_rates
from wearline.modeling.findings import Findings
from wearline.modeling.ratings import Ratings
from wearline.modeling.stock import RATES, RatedStock


def fit_ratings(stock: RatedStock, findings: Findings, free: Sequence[str] | None) -> Estimate:
    """Assets with rates of their own are left out. By default all rates are `free`."""
    ratings, states, start, apart = (
        Ratings(findings, stock.words),
        stock.states,
        stock.rates,
        stock.apart,
    )
    free = [RATES] if free is None else free
    names = [f"{RATES}.{state}" for state in states[:-1]]
    for key in set(free) - {RATES, *names}:
        raise InputError(f"fit.free: {unknown('rate', key, [RATES, *names])}")
    chosen = np.array([RATES in free or name in free for name in names])
    if not chosen.any():
        raise InputError(f'nothing is free to fit; set fit.free to ["{RATES}"]')

    rows, masks = ratings.rows("condition"), ratings.masks["condition"]
    kept = (masks.sum(axis=1) == 1) & ~rows["asset"].isin(apart).to_numpy()
    rows, state = rows[kept], masks[kept].argmax(axis=1)
    assets, durations = rows["asset"].to_numpy(), np.diff(rows["time"])
    same, drops = assets[1:] == assets[:-1], np.diff(state)
    for row in rows.index[1:][same & (durations == 0) & (drops != 0)][:1]:
        raise InputError(f"{ratings.describe(row)} contradicts another rating of that time")
    same &= durations > 0

    # At one time, a rating comes before a repair.
    repairs = ratings.rows("repair").index[~ratings.masks["repair"][:, 0]]
    table = ratings.table.assign(repair=ratings.table.index.isin(repairs))
    in_turn = table.sort_values(["asset", "time", "repair"])["repair"].cumsum()
    repaired = same & (np.diff(in_turn[rows.index]) > 0)
    rises = same & ~repaired & (drops < 0)
    used = same & ~repaired & ~rises
    if not used.any():
        raise InputError(
            f"{ratings.source}: a fit needs bridges with two ratings, and no repair between them"
        )
    pairs = Pairs(state[:-1][used], state[1:][used], durations[used])
    found = fit_rates(pairs, start, chosen, names)
    counts = {
        "rose with no repair on record": rises.sum(),
        "span a recorded repair": repaired.sum(),
    }
    notes = [
        f"Of {same.sum()} intervals between ratings, {count} {text} and were set aside"
        for text, count in counts.items()
        if count
    ]
    if not kept.all():
        notes.append(
            f"Ratings that are ranges, or of bridges with rates of their own, were set aside: "
            f"{(~kept).sum()}"
        )
    return replace(found, warnings=(*findings.warnings, *notes, *found.warnings))
