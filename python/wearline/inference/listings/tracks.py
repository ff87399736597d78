"""Follows each anomaly of a line through its runs.

Each run is matched against the last sighting of every anomaly so far, so one that a run missed is
found again in the next. All positions are carried forward to the latest run's odometer and clock.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wearline.errors import InputError
from wearline.inference.listings.alignment import Alignment, align
from wearline.inference.listings.matching import match, near
from wearline.modeling.listings import Listing
from wearline.probability.arrays import Booleans, Floats, Integers

#: With a smaller share of their welds paired, two runs are not taken to be of one line.
_LEAST_SHARE = 0.6


@dataclass(frozen=True, eq=False)
class Tracks:
    """The anomalies of all runs.

    Attributes
    ----------
    sightings
        The listings' anomalies, one run after another. Each has its ``run``; its ``position`` and
        ``hours`` in the latest run's terms; whether it is ``repaired``; and the label of the
        sighting that it was matched with as its ``previous``, or -1, with that pair's ``along``,
        ``around``, ``probability`` and ``doubt``.
    covered, welds
        The two ends of the stretch that each run covers, and its welds, in the same terms.
    alignments, turns
        For each run but the first: how its welds and its clock compare with the run's before.
    """

    sightings: pd.DataFrame
    covered: Floats
    welds: list[Floats]
    alignments: list[Alignment]
    turns: list[float]
    warnings: list[str]

    def covers(self, run: int | Integers, positions: Floats) -> Booleans:
        ends = self.covered[np.asarray(run)]
        return np.asarray((ends[..., 0] <= positions) & (positions <= ends[..., 1]))


def _extent(listing: Listing) -> Floats:
    known = np.append(listing.welds["distance"], listing.anomalies["distance"])
    return np.array([known.min() - 1, known.max() + 1]) if len(known) else np.full(2, np.nan)


def _aligned(earlier: Listing, later: Listing, warnings: list[str]) -> Alignment:
    found = align(earlier.welds["distance"].to_numpy(), later.welds["distance"].to_numpy())
    both = f"{earlier.source} and {later.source}"
    if not len(found.later):
        warnings.append(
            f"{both} do not both list girth welds or distances from them, so their anomalies were "
            f"matched by the odometers alone, and every match is doubtful"
        )
    elif found.share < _LEAST_SHARE:
        raise InputError(
            f"only {found.share:.0%} of the girth welds of {both} can be aligned; check that they "
            f"are of the same line, and the unit of their distances"
        )
    elif not found.is_anchored:
        warnings.append(
            f"no pattern of joint lengths confirms how {both} were aligned; check the joints in "
            f"the table of matches"
        )
    return found


def follow(listings: Sequence[Listing], diameter: float) -> Tracks:
    """The `listings` are in order of date. A cluster that `is_summary` is not matched."""
    sightings = pd.concat(
        [listing.anomalies.assign(run=run) for run, listing in enumerate(listings)],
        ignore_index=True,
    )
    runs, is_open = sightings["run"].to_numpy(), ~sightings["is_summary"].to_numpy()
    position, hours = (sightings[name].to_numpy(copy=True) for name in ("distance", "clock"))
    covered, repairs = _extent(listings[0])[None], listings[0].repairs
    welds = [listing.welds["distance"].to_numpy() for listing in listings]
    alignments, turns, warnings = [], [], list[str]()
    pairs = [pd.DataFrame(columns=["previous", "along", "around", "probability", "doubt"])]
    for run, listing in enumerate(listings[1:], start=1):
        alignments.append(alignment := _aligned(listings[run - 1], listing, warnings))
        is_past = runs < run
        position[is_past] = alignment.forward(position[is_past])
        welds[:run] = map(alignment.forward, welds[:run])
        hours[is_past] *= -1 if alignment.is_reversed else 1
        covered = np.vstack([np.sort(alignment.forward(covered)), _extent(listing)])
        repairs = np.vstack([np.sort(alignment.forward(repairs)), listing.repairs])
        now = sightings.assign(position=position, clock=hours, slack=alignment.slack(position))
        earlier, later = now[is_past & is_open], now[(runs == run) & is_open]
        found = match(earlier, later, diameter)
        previous = earlier.index[found.pairs["earlier"]]
        pairs.append(
            found.pairs.assign(previous=previous).set_axis(later.index[found.pairs["later"]])
        )
        is_open[previous] = False
        hours[is_past] += found.turned
        turns.append(found.turned)
    linked = pd.concat(pairs[1:] or pairs).reindex(sightings.index)
    sightings = sightings.assign(
        position=position,
        hours=hours % 12,
        repaired=_are_within(position, sightings["joined_length"].to_numpy() / 1000, repairs),
        previous=linked["previous"].astype(float).fillna(-1).astype(int),
        doubt=linked["doubt"].fillna(""),
        **{name: linked[name].astype(float) for name in ("along", "around", "probability")},
    )
    return Tracks(sightings, covered, welds, alignments, turns, warnings)


def _are_within(starts: Floats, lengths: Floats, repairs: Floats) -> Booleans:
    repairs = np.vstack([np.full(2, -np.inf), repairs[repairs[:, 0].argsort()]])
    reached = np.maximum.accumulate(repairs[:, 1])
    return np.asarray(
        starts + lengths <= reached[np.searchsorted(repairs[:, 0], starts, "right") - 1]
    )


def with_clusters(anomalies: pd.DataFrame, diameter: float) -> pd.DataFrame:
    """Mark each cluster whose members are listed too as `is_summary`, and give them its length.

    Members are what the next run can be matched with, but they burst together. A listing is taken
    to have them if most of its clusters hold an anomaly that is as deep as they are.
    """
    found = anomalies.assign(is_summary=False, joined_length=anomalies["length"])
    is_cluster = anomalies["kind"] == "cluster"
    clusters, singles = anomalies[is_cluster], anomalies[~is_cluster]
    # A cluster may be placed by its start or by its middle.
    lengths, places = clusters["length"].fillna(0).to_numpy() / 1000, singles["distance"].to_numpy()
    outer, inner = near(
        clusters["distance"].to_numpy() + lengths / 4, places, 0.75 * lengths + 0.01
    )
    first, second = clusters.iloc[outer], singles.iloc[inner]
    turn = np.abs((first["clock"].to_numpy() - second["clock"].to_numpy() + 6) % 12 - 6)
    excess = second["depth"].to_numpy() - first["depth"].to_numpy()
    is_inside = ~(turn > first["width"].to_numpy() / (np.pi * diameter / 12) + 0.1) & ~(
        excess > 0.5
    )
    holders = first.index[is_inside & ~(excess < -0.5)].unique()
    if len(holders) > len(clusters) / 2:
        is_member = is_inside & first.index.isin(holders)
        longest = (
            pd.Series(first["length"].to_numpy(), second.index)[is_member].groupby(level=0).max()
        )
        found["joined_length"] = np.fmax(found["length"], longest.reindex(found.index))
        found.loc[holders, "is_summary"] = True
    return found
