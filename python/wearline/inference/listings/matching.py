"""Pairs the anomalies of two runs by their places on the pipe, and says how sure each pair is.

A possible pair is weighed by how much likelier its offsets are for one anomaly than for two that
merely lie near each other. The pairs are the assignment with the greatest product of weights. The
probability of each, among all assignments, comes from belief propagation. The tools' common offsets
along and around the pipe, and the scatter about those, are estimated from the pairs themselves.

Depth counts only against a pair that would have shrunk by much. To favour equal depths would hide
the anomalies that grow fast.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from wearline.probability.arrays import Floats, Integers

#: Pairs are sought within so many m along the pipe, beside the anomalies' own lengths.
_SEARCH = 1.0
#: The scatter along and around the pipe, in m and hours: at first, and at the least.
_FIRST_SCATTER, _LEAST_SCATTER = (0.1, 0.4), (0.02, 0.1)
#: The odds that an anomaly is listed again.
_ODDS = 4.0
#: A pair that is less likely than this is doubtful.
SURE = 0.8
#: So many % of the wall are more than sizing errors explain.
_SHRUNK = 20.0


@dataclass(frozen=True, eq=False)
class Matches:
    """The `pairs`, and the hours by which the later tool's clock is `turned`.

    Each pair has the places of its ``earlier`` and ``later`` anomaly, their offsets ``along`` and
    ``around`` the pipe in m and hours, its ``probability``, and any ``doubt`` in words.
    """

    pairs: pd.DataFrame
    turned: float


def _hours(difference: Floats) -> Floats:
    return (difference + 6) % 12 - 6


def near(places: Floats, ordered: Floats, reach: Floats) -> tuple[Integers, Integers]:
    """Return all pairs of one of the `places`, and one of the `ordered` within its `reach`."""
    starts, ends = (np.searchsorted(ordered, places + side * reach) for side in (-1, 1))
    counts = ends - starts
    first = np.arange(len(places)).repeat(counts)
    return first, np.arange(len(first)) + (starts - counts.cumsum() + counts).repeat(counts)


def match(earlier: pd.DataFrame, later: pd.DataFrame, diameter: float) -> Matches:
    """Both have their ``position`` on one odometer, in m, and `later` is in order of it.

    They also have a listing's ``clock``, ``depth``, ``length``, ``width`` and ``side``; and each
    earlier one has the ``slack`` of its position, in m. The `diameter` is in mm.
    """
    places = later["position"].to_numpy()
    reach = _SEARCH + np.nan_to_num(earlier["length"]) / 1000 + 3 * earlier["slack"].to_numpy()
    first, second = near(earlier["position"].to_numpy(), places, reach)

    def both(name: str) -> tuple[Floats, Floats]:
        return earlier[name].to_numpy()[first], later[name].to_numpy()[second]

    offsets = np.array([np.subtract(*both("position")[::-1]), np.subtract(*both("clock")[::-1])])
    has_clock = ~np.isnan(offsets[1])
    # A tool may place an anomaly by its start, its middle or its deepest point.
    extents = np.array(
        [
            np.hypot(np.hypot(*np.nan_to_num(both("length"))) / 3000, earlier["slack"].iloc[first]),
            np.hypot(*np.nan_to_num(both("width"))) / 3 / (np.pi * diameter / 12),
        ]
    )
    sides, shrinkage = both("side"), np.subtract(*both("depth"))
    is_across = (sides[0] != sides[1]) & (sides[0] != "") & (sides[1] != "")
    crowds = np.searchsorted(places, places + 0.5) - np.searchsorted(places, places - 0.5)
    # Anomalies crowd into a part of the circumference, here taken as a third.
    chance = (crowds[second] - 0.75) / np.where(has_clock, 4, 1)
    odds = _ODDS / chance * np.where(is_across, 0.1, 1)
    odds *= np.maximum(2 * special.ndtr(-np.maximum(shrinkage, 0) / (_SHRUNK / 2)), 0.05)

    shift = np.array([0, _turn(offsets, crowds[second])])
    scatter = np.array(_FIRST_SCATTER)
    for _ in range(4):
        misfits = np.array([offsets[0] - shift[0], np.nan_to_num(_hours(offsets[1] - shift[1]))])
        widths = np.hypot(scatter[:, None], extents)
        squares = ((misfits / widths) ** 2).sum(axis=0)
        # Student's distribution with 6 degrees of freedom, since tools sometimes err by much.
        density = (
            (1 + squares / 6) ** -4 / (2.5 * widths[0]) / np.where(has_clock, 2.5 * widths[1], 1)
        )
        weights = np.where(squares < 50, odds * density, 0)
        probability = _probabilities(first, second, weights)
        if (is_sure := probability > 0.5).sum() >= 10:
            shift += np.median(misfits[:, is_sure], axis=1)
            spread = 1.48 * np.median(np.abs(misfits[:, is_sure]), axis=1)
            scatter = np.maximum(spread, _LEAST_SCATTER)
    chosen = _assignment(first, second, weights, len(earlier), len(later))
    rivals = np.bincount(first, probability)[first] + np.bincount(second, probability)[second]
    is_unsure = probability < SURE
    doubts = {
        "the tools put them on opposite sides of the wall": is_across,
        "the later one is much shallower": shrinkage > _SHRUNK,
        "no girth weld near them was aligned": earlier["slack"].to_numpy()[first] > 0.3,
        "another anomaly fits nearly as well": is_unsure & (rivals - 2 * probability > 0.1),
        "they lie far apart": is_unsure,
    }
    pairs = pd.DataFrame(
        {
            "earlier": first,
            "later": second,
            "along": misfits[0],
            "around": np.where(has_clock, misfits[1], np.nan),
            "probability": probability,
            "doubt": np.select(list(doubts.values()), list(doubts), ""),
        }
    )
    return Matches(pairs.iloc[chosen].reset_index(drop=True), float(_hours(shift[1])))


def _turn(offsets: Floats, crowds: Integers) -> float:
    """Return the commonest difference of clock positions, if it stands out from that of none."""
    is_near = (np.abs(offsets[0]) < 0.3) & ~np.isnan(offsets[1])
    counts = np.bincount(
        (offsets[1, is_near] * 4).round().astype(int) % 48, 1 / crowds[is_near], 48
    )
    votes = counts + np.roll(counts, 1) + np.roll(counts, -1)
    return float(votes.argmax() / 4) if votes.max() > 1.5 * votes[0] + 4 else 0.0


def _probabilities(first: Integers, second: Integers, weights: Floats) -> Floats:
    """Return each possible pair's probability, where no anomaly is in two."""
    backward = np.ones(len(weights))
    for _ in range(30):
        offers = weights * backward
        forward = weights / (1 + np.bincount(first, offers)[first] - offers)
        backward = 1 / (1 + np.bincount(second, forward)[second] - forward)
    offers = weights * backward
    return np.asarray(offers / (1 + np.bincount(first, offers)[first]))


def _assignment(
    first: Integers, second: Integers, weights: Floats, rows: int, columns: int
) -> Integers:
    """Return the possible pairs that are chosen. Each row has a column of its own for no match."""
    usable, alone = np.flatnonzero(weights > 1), np.arange(rows)
    if not len(usable):
        return usable
    gains = np.log(weights[usable])
    costs = gains.max() + 1 - np.append(gains, np.zeros(rows))
    ends = np.append(first[usable], alone), np.append(second[usable], columns + alone)
    _, partners = min_weight_full_bipartite_matching(sparse.csr_matrix((costs, ends)))
    return np.asarray(usable[partners[first[usable]] == second[usable]])
