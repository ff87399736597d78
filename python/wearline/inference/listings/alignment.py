"""Finds which girth welds of two runs are the same, and so maps one odometer onto the other.

Vendors number joints differently, odometers drift and slip, and either run may lack some welds. So
the alignment starts from anchors: places where six joints in a row have lengths that occur once in
each run, as they do around a short pup joint. From the anchors it walks outwards weld by weld,
which follows any drift.
"""

import bisect
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import KDTree

from wearline.probability.arrays import Booleans, Floats, Integers

_WINDOW = 6
#: With no anchors, a start is judged by the walk over so many welds.
_TRIED = 160
#: Two odometers agree on a joint's length to about this, in m.
_NOISE = 0.05
#: A weld is sought within so many m of its place, and this share of the way from the last one.
_REACH, _DRIFT, _MOST_REACH = 0.35, 0.015, 4.0


@dataclass(frozen=True, eq=False)
class Alignment:
    """The distances of the same welds in the `earlier` run and in the `later`.

    Attributes
    ----------
    is_reversed
        Whether the tools ran in opposite directions.
    is_anchored
        Whether a pattern of joint lengths confirms it.
    share
        Of one run's welds in the stretch that both cover, or of its short joints: those that pair.
    """

    earlier: Floats
    later: Floats
    is_reversed: bool = False
    is_anchored: bool = False
    share: float = 0.0

    def forward(self, distances: Floats) -> Floats:
        """Return the later run's distances for the earlier one's."""
        if not len(self.earlier):
            return distances
        sign = -1 if self.is_reversed else 1
        offsets = np.interp(sign * distances, sign * self.earlier, self.later - sign * self.earlier)
        return np.asarray(sign * distances + offsets)

    def slack(self, distances: Floats) -> Floats:
        """Return how far, in m, a place on the later odometer may be off for want of a weld."""
        if not len(self.later):
            return np.full(len(distances), 1.0)
        gaps = np.abs(self.later[_nearest(self.later, distances)] - distances)
        return np.asarray(np.minimum(0.003 * gaps, 1.0))


def _nearest(ordered: Floats, values: Floats) -> Integers:
    return np.asarray(np.searchsorted((ordered[1:] + ordered[:-1]) / 2, values))


def align(earlier: Floats, later: Floats) -> Alignment:
    """Take the distances of each run's welds, in rising order."""
    if min(len(earlier), len(later)) < 2:
        return Alignment(np.zeros(0), np.zeros(0))
    anchors, backwards = _anchors(earlier, later), _anchors(-earlier[::-1], later)
    is_reversed = len(backwards) > 2 * len(anchors) + 3
    if is_reversed:
        earlier, anchors = -earlier[::-1], backwards
    partners = _walked(earlier, later, anchors if len(anchors) else _guess(earlier, later))
    # A walk recovers from a wrong step, so it is made again from the pairs that fit on both sides.
    paired = np.flatnonzero(partners >= 0)
    agree = _agree(earlier[paired], later[partners[paired]])
    if len(sure := paired[1:-1][agree[1:] & agree[:-1]]):
        partners = _walked(earlier, later, np.column_stack([sure, partners[sure]]))
    first, second = earlier[partners >= 0], later[partners[partners >= 0]]
    agreed = _agree(first, second).mean() if len(first) > 1 else 0.0
    moved = Alignment(first, second).forward(earlier)
    share = max(
        _paired_share(earlier[_within(moved, later)], first, second),
        _paired_share(later[_within(later, moved)], second, first),
    )
    return Alignment(
        -first if is_reversed else first,
        second,
        is_reversed,
        bool(len(anchors)),
        min(share, float(agreed)),
    )


def _within(values: Floats, others: Floats) -> Booleans:
    return np.asarray((values >= others[0] - _REACH) & (values <= others[-1] + _REACH))


def _paired_share(welds: Floats, paired: Floats, partners: Floats) -> float:
    """Joints of the usual length pair up along any line, so the short ones must do so too."""
    is_paired, lengths = np.isin(welds, paired), np.diff(welds)
    if len(welds) < 2:
        return 0.0
    is_same = np.abs(np.diff(np.interp(welds, paired, partners)) - lengths) < 2 * _REACH
    are_found = (is_paired[1:] & is_paired[:-1] & is_same)[lengths < np.median(lengths) - 1]
    return float(min(is_paired.mean(), are_found.mean() if len(are_found) >= 5 else 1))


def _anchors(earlier: Floats, later: Floats) -> Integers:
    """Return pairs of welds' numbers, in rising order of both."""
    none = np.zeros((0, 2), dtype=int)
    if min(len(earlier), len(later)) < _WINDOW + 2:
        return none
    # An odometer's wheel may be a little large or small; the usual joint shows by how much.
    ratio = np.median(np.diff(later)) / np.median(np.diff(earlier))
    best = none
    for scale in (1.0, ratio) if 0.002 < abs(ratio - 1) < 0.05 else (1.0,):
        first = sliding_window_view(np.diff(earlier) * scale, _WINDOW)
        second = sliding_window_view(np.diff(later), _WINDOW)
        gaps, nearest = KDTree(second).query(first, k=2)
        is_sure = (gaps[:, 0] < 12 * _NOISE) & (gaps[:, 1] > 2.5 * np.maximum(gaps[:, 0], _NOISE))
        # Chance seldom gives two windows in a row.
        is_sure = is_sure[:-1] & is_sure[1:] & (np.diff(nearest[:, 0]) == 1)
        pairs = np.column_stack([np.flatnonzero(is_sure), nearest[:-1, 0][is_sure]]) + _WINDOW // 2
        best = max(best, _consistent(earlier, later, pairs[_rising(pairs[:, 1])]), key=len)
    return best


def _consistent(earlier: Floats, later: Floats, pairs: Integers) -> Integers:
    """Keep rows of anchors that are as far apart in one run as in the other.

    A row must be longer than a window, since one pup joint may find its like on any line.
    """
    first, second = np.diff(earlier[pairs[:, 0]]), np.diff(later[pairs[:, 1]])
    agree = np.abs(first - second) < np.minimum(_REACH + 2 * _DRIFT * first, 2 * _MOST_REACH)
    rows = np.append(0, (~agree).cumsum())[: len(pairs)]
    starts, ends = np.searchsorted(rows, rows), np.searchsorted(rows, rows, "right") - 1
    return np.asarray(pairs[pairs[ends, 0] - pairs[starts, 0] > _WINDOW])


def _rising(values: Integers) -> list[int]:
    """Return the places of a longest rising subsequence."""
    tails: list[int] = []
    ends, before = [-1], []
    for place, value in enumerate(values.tolist()):
        length = bisect.bisect_left(tails, value)
        before.append(ends[length])
        tails[length : length + 1], ends[length + 1 : length + 2] = [value], [place]
    found, place = [], ends[-1]
    while place >= 0:
        found.append(place)
        place = before[place]
    return found[::-1]


def _guess(earlier: Floats, later: Floats) -> Integers:
    """With no anchors, take the odometers to start nearly alike, and try the welds around."""
    if len(later) < len(earlier):
        return _guess(later, earlier)[:, ::-1]
    welds = earlier[:_TRIED]
    later = later[: np.searchsorted(later, welds[-1] + 0.05 * np.ptp(welds)) + _TRIED]
    nearest = [np.abs(later - weld).argsort()[: _TRIED // 4] for weld in welds[:3]]
    seeds = [(weld, int(other)) for weld, others in enumerate(nearest) for other in others]
    seeds.sort(key=lambda seed: abs(welds[seed[0]] - later[seed[1]]))

    def merit(seed: tuple[int, int]) -> int:
        partners = _walked(welds, later, np.array([seed]))
        return int(_agree(welds[partners >= 0], later[partners[partners >= 0]]).sum())

    merits = np.array([*map(merit, seeds)])
    # Where all joints are alike, any start does about as well, and the nearest is the likeliest.
    return np.array([seeds[int((merits >= 0.95 * merits.max() - 1).argmax())]])


def _agree(first: Floats, second: Floats) -> Booleans:
    """Say of each span between paired welds whether the two odometers measure it alike."""
    spans, others = np.diff(first), np.diff(second)
    ratio = np.median(others / spans).clip(0.95, 1.05) if len(spans) else 1
    return np.asarray(np.abs(others - ratio * spans) < _REACH + 0.001 * spans)


def _walked(earlier: Floats, later: Floats, seeds: Integers) -> Integers:
    """Return each earlier weld's number in the later run, or -1."""
    partners = np.full(len(earlier), -1)
    partners[seeds[:, 0]] = seeds[:, 1]
    _walk(earlier, later, partners)
    mirrored = np.where(partners < 0, -1, len(later) - 1 - partners)[::-1].copy()
    _walk(-earlier[::-1], -later[::-1], mirrored)
    return np.where(mirrored < 0, -1, len(later) - 1 - mirrored)[::-1]


def _walk(earlier: Floats, later: Floats, partners: Integers) -> None:
    """Pair the welds downstream of those that have `partners`, as far as the next that has."""
    first, second, last = earlier.tolist(), later.tolist(), -1
    ceilings = np.minimum.accumulate(np.where(partners < 0, len(later), partners)[::-1])[::-1]
    for weld, distance in enumerate(first):
        if partners[weld] < 0 and last >= 0 and (low := partners[last] + 1) < ceilings[weld]:
            way = distance - first[last]
            place = second[partners[last]] + way
            after = min(bisect.bisect(second, place, low, ceilings[weld]), ceilings[weld] - 1)
            other = min(max(after - 1, low), after, key=lambda at: abs(second[at] - place))
            # After a wheel has slipped, the next joints still have the lengths that they had.
            ahead = earlier[weld : weld + 4], later[other : other + 4]
            has_slipped = (
                len(ahead[0]) == len(ahead[1]) == 4
                and np.abs(np.diff(ahead[0]) - np.diff(ahead[1])).max() < _REACH
            )
            reach = _MOST_REACH if has_slipped else min(_REACH + _DRIFT * way, _MOST_REACH)
            is_nearest = weld + 1 == len(first) or (
                abs(second[other] - place)
                <= abs(second[other] - place - first[weld + 1] + distance)
            )
            if abs(second[other] - place) < reach and is_nearest:
                partners[weld] = other
        last = weld if partners[weld] >= 0 else last
