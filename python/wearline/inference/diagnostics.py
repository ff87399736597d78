"""Collects the warnings about an assessment, and words each kind once.

Engines note a warning with the place where it arose, so that a fleet of thousands still gives a few
lines. A finding is judged by its surprise: its probability given the earlier findings, over that in
the state that suits it best. One that is surprising is warned of, and one that is impossible ends
the assessment, once all such findings are known.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np

from wearline.errors import ImpossibleFindingsError, listing
from wearline.inference.summaries import reliability_index
from wearline.modeling.findings import Listing
from wearline.probability.arrays import Booleans, Floats, Integers

# A finding's probability is measured against what the state that suits it best would give.
SURPRISING = 4.0  # powers of ten
#: Grids end at 6e-16, so what is far less likely than that rests on their edges and not the model.
_IMPOSSIBLE = math.log(1e-30)
#: A probability with a larger relative error rests on a handful of samples.
_ROUGH = 0.3
SURPRISE = (
    "These findings are surprising: the model gives them less than one chance in ten thousand; "
    "check them, and the model"
)
INDEPENDENT = "The model has no system, so the components of one asset were taken as independent"


def is_surprising(surprise: Floats) -> Booleans:
    return np.asarray(surprise < -SURPRISING * math.log(10))


class Diagnostic(str):
    """A warning that keeps its parts, so that those of a fleet's chunks can be joined."""

    parts: tuple[str, list[str]]

    def __new__(cls, message: str, places: Sequence[str] = ()) -> "Diagnostic":
        places = list(dict.fromkeys(places))
        more = f"; and {len(places) - 3} more" if len(places) > 3 else ""
        diagnostic = super().__new__(
            cls, f"{message}: {'; '.join(places[:3])}{more}" if places else message
        )
        diagnostic.parts = message, places
        return diagnostic

    @staticmethod
    def parts_of(warning: str) -> tuple[str, list[str]]:
        return warning.parts if isinstance(warning, Diagnostic) else (warning, [])


class Diagnostics:
    """Warnings by kind, with the places where each arose."""

    def __init__(self) -> None:
        self._places: dict[str, list[str]] = defaultdict(list)
        self._impossible: list[tuple[int, str, str]] = []
        self._surprises: list[tuple[Listing, Integers, Floats]] = []

    def add(self, message: str, place: str = "") -> None:
        self._places[message] += [place] if place else []

    def merge(self, other: "Diagnostics") -> None:
        for message, places in other._places.items():
            self._places[message] += places
        self._impossible += other._impossible
        self._surprises += other._surprises

    def extend(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            message, places = Diagnostic.parts_of(warning)
            self._places[message] += places

    def messages(self) -> tuple[str, ...]:
        return tuple(Diagnostic(message, places) for message, places in self._places.items())

    def check_components(self, history: Listing) -> None:
        assets = history.units["asset"]
        for asset in assets[assets.duplicated()].unique():
            self.add(INDEPENDENT, f"asset {asset}")

    def check_recovery(self, pf: Floats, place: Callable[[int], str]) -> None:
        """`pf` (units, times) is given all findings, from the last repair on."""
        peak = np.maximum.accumulate(pf, axis=1)
        for at in np.flatnonzero(((peak > 1e-9) & (pf < 0.8 * peak)).any(axis=1)).tolist():
            self.add(
                "The margin can recover, so pf is the probability of being failed at that time, "
                "which is less than that of ever having failed; life rests on its highest so far",
                place(at),
            )

    def resolved(self, pair: Floats, count: int, end: float, kind: str, place: str) -> Floats:
        """`pair` is pf and its error, from so many samples of a `kind`.

        Where less than one sample's share has failed, or survived, the error is at least that.
        """
        pf = pair[0].clip(0, 1)
        error = np.maximum(pair[1], (np.minimum(pf, 1 - pf) < 1 / count) / count)
        if (error[..., -1] > _ROUGH * pf[..., -1]).any():
            advice = (
                "use the exact method, or more particles" if kind == "particles" else "use more"
            )
            self.add(
                f"Even at time {end:g}, few {kind} have failed or none, so the index is only known "
                f"to be about {reliability_index(np.array(10 / count)):.1f} or more; {advice}",
                place,
            )
        return np.array([pf, error])

    def check_nodes(
        self, boundary_mass: Mapping[str, float], coarse: Sequence[str], place: str
    ) -> None:
        for name, share in boundary_mass.items():
            self.add(
                f"Probability piles up at the edge of the grid of {name}, so the results are cut "
                f"off there; check the findings, or widen its distribution",
                f"{place} ({share:.2g})",
            )
        if coarse:
            self.add(
                f"The results may depend on the nodes of {', '.join(coarse)}; raise their counts "
                f"in the grid to check",
                place,
            )

    def check_cells(self, state: str, movement: float, place: str) -> None:
        if movement:
            self.add(
                f"The cells of {state} are too coarse for the reliability index, which may err "
                f"by as much as it moves when they are merged in pairs; raise grid.{state}",
                f"{place} ({movement:.2g})",
            )

    def check_findings(
        self, history: Listing, rows: Integers, surprise: Floats, joint: bool = False
    ) -> bool:
        """Note a unit's surprising findings. Return whether the model can produce them all.

        If `joint`, they were judged given other units' findings too.
        """
        possible = possible_among(surprise)
        if possible < len(rows):
            given = ", given the findings before it" if possible or joint else ""
            self.refuse(
                history,
                int(rows[possible]),
                f"the model cannot produce this finding{given}; check its value, its sd, and for a "
                f"repair that is not listed, or is listed at the same time and so counts as later"
                + "; an earlier finding may be the wrong one"
                * bool(possible),
            )
            return False
        self._surprises.append((history, rows, surprise))
        for row in rows[is_surprising(surprise)]:
            self.add(SURPRISE, history.describe(row))
        return True

    def refuse(self, history: Listing, row: int, reason: str) -> None:
        """Leave out the asset that has this finding."""
        asset = history.table["asset"].iloc[row]
        self._impossible.append((row, asset, f"{history.describe(row)}: {reason}"))

    def check_each(
        self, history: Listing, rows: Integers, counts: Integers, surprise: Floats
    ) -> Booleans:
        """Do that for some units, which have `counts` of the `rows` in turn."""
        whole, starts = each_possible(surprise, counts) == counts, counts.cumsum() - counts
        for index in np.flatnonzero(~whole):
            span = slice(starts[index], starts[index] + counts[index])
            self.check_findings(history, rows[span], surprise[span])
        kept = whole.repeat(counts)
        self.check_findings(history, rows[kept], surprise[kept])
        return np.asarray(whole)

    def conclude(self) -> None:
        """Give the listings their surprises, unless some findings were impossible."""
        for history, rows, surprise in self._surprises:
            history.surprises[rows] = surprise
        if self._impossible:
            found = sorted(self._impossible)
            reasons = {asset: text for _, asset, text in found}
            raise ImpossibleFindingsError(listing([text for *_, text in found]), reasons)


def fit_warnings(coarse: Iterable[str], at_boundary: Iterable[str]) -> list[str]:
    """Word the parameters whose points are too sparse for a fit, and those that reach too short."""
    return [
        *(
            f"The fit depends on where the nodes of {name} lie; raise grid.{name}"
            for name in coarse
        ),
        *(f"Probability piles up at the edge of the grid of {name}" for name in at_boundary),
    ]


def possible_among(surprise: Floats) -> int:
    """Return how many of a unit's findings come before the first that the model cannot produce."""
    return int(each_possible(surprise, np.array([len(surprise)]))[0])


def each_possible(surprise: Floats, counts: Integers) -> Integers:
    """Return that for each of some units, which have `counts` of the findings in turn."""
    owners, possible = np.arange(len(counts)).repeat(counts), counts.copy()
    bad = np.flatnonzero(~(surprise > _IMPOSSIBLE))
    np.minimum.at(possible, owners[bad], bad - (counts.cumsum() - counts)[owners[bad]])
    return possible


@contextmanager
def blamed_on(asset: str) -> Iterator[None]:
    """Say whose findings are impossible, so that a fleet can go on without them."""
    try:
        yield
    except ImpossibleFindingsError as error:
        raise ImpossibleFindingsError(str(error), {asset: str(error)}) from None
