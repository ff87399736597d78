"""How finely a model is discretised, and the one loop that refines it.

A resolution is a count for each variable: cells for the state, and quadrature points for each
uncertain parameter. An engine runs some units at one resolution, and says for each which finer one
it needs, if any. `converge` repeats that until no unit needs another. What a unit needs rests on
its own findings alone, so its result does not depend on which other units there are.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import TypeVar

import numpy as np

from wearline.inference.summaries import reliability_index
from wearline.modeling.definition import Definition
from wearline.probability.arrays import Booleans, Floats

Outcome = TypeVar("Outcome")
MOST_POINTS = 1100
_CELLS = 600
_AUGMENTED_CELLS = 32
#: Quadrature points of each fixed parameter, by how many such parameters there are.
_POINTS = (0, 33, 21, 13, 9, 7, 5)


class Resolution(Mapping[str, int]):
    """A count by variable. Those that the user has `given` are never refined."""

    def __init__(self, counts: Mapping[str, int], state: str, given: Collection[str] = ()) -> None:
        self._counts, self.state, self.given = dict(counts), state, frozenset(given)

    @classmethod
    def of(cls, definition: Definition) -> "Resolution":
        """Return the model's own counts, and a starting count for each variable that has none."""
        continuous = sum(not prior.is_discrete for prior in definition.fixed.values())
        counts = {
            definition.state: _CELLS,
            **dict.fromkeys(definition.fixed, starting_points(_POINTS, continuous)),
            **dict.fromkeys(definition.variant, _AUGMENTED_CELLS),
            **definition.counts,
        }
        return cls(counts, definition.state, definition.counts)

    def __getitem__(self, name: str) -> int:
        return self._counts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._counts)

    def __len__(self) -> int:
        return len(self._counts)

    def __hash__(self) -> int:
        return hash(frozenset(self._counts.items()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Resolution) and self._counts == other._counts

    def with_counts(self, counts: Mapping[str, int]) -> "Resolution":
        return Resolution({**self._counts, **counts}, self.state, self.given)

    def finer(
        self,
        names: Iterable[str],
        fits: Callable[["Resolution"], bool],
        followers: Mapping[str, str] | None = None,
    ) -> "Resolution":
        """Double the counts of `names`, the smallest first, as long as the result `fits`.

        `followers` has the variables that must keep the count of another, and that other.
        """
        found, followers = self, followers or {}
        leaders = {followers.get(name, name) for name in names} - self.given
        for name in sorted(leaders, key=lambda leader: (self[leader], leader)):
            count = 2 * self[name] - (name != self.state)
            if name != self.state and 21 < count < 33:
                # Even spacing needs 33 points to improve on the last Gauss-Hermite rule.
                count = 33
            alike = [name, *(other for other in followers if followers[other] == name)]
            if fits(trial := found.with_counts(dict.fromkeys(alike, count))):
                found = trial
        return found

    def coarser(self, names: Iterable[str], share: float = 0.75, least: int = 3) -> "Resolution":
        """Halve the cells, and keep a `share` of the points, among `names`.

        Quadrature gains accuracy so fast that half of the points would say nothing of them all.
        """
        return self.with_counts(
            {
                name: max(self[name] // 2, 3)
                if name == self.state
                else max(int(self[name] * share + 1e-9), least)
                for name in names
            }
        )

    def for_check(self) -> "Resolution":
        """Return twice the cells and half as many points again, even where the user gave them."""
        return self.with_counts(
            {
                name: 2 * count
                if name == self.state
                else max(count * 3 // 2 | 1, 33 * (count > 14))
                for name, count in self.items()
            }
        )


def starting_points(ladder: tuple[int, ...], parameters: int) -> int:
    """Return the count for each of so many continuous parameters: past the `ladder`, 3."""
    return ladder[parameters] if parameters < len(ladder) else 3


#: Runs some units at a resolution, which is final if the third argument is true. It yields
#: outcomes, each with the resolution that its units need: the same one if they have converged.
Run = Callable[[Resolution, list[int], bool], Iterable[tuple[Outcome, Mapping[int, Resolution]]]]


def converge(
    start: Resolution, units: Iterable[int], run: Run[Outcome], is_check: bool = False
) -> Iterator[Outcome]:
    """Yield each outcome in which some unit has converged.

    For a check, each unit is instead run once more, at a finer resolution than it converged on.
    """
    waiting, checks = defaultdict(list, {start: list(units)}), defaultdict(list)
    while waiting:
        resolution = min(waiting, key=lambda counts: (math.prod(counts.values()), *counts.values()))
        members = waiting.pop(resolution)
        for outcome, needs in run(resolution, members, False) if members else ():
            for unit, needed in needs.items():
                if needed != resolution:
                    waiting[needed].append(unit)
                elif is_check:
                    checks[resolution.for_check()].append(unit)
            if not is_check and resolution in needs.values():
                yield outcome
            # Over a long horizon an outcome is large: let it go before the next is made.
            del outcome
    for resolution, members in checks.items():
        yield from (outcome for outcome, _ in run(resolution, members, True))


def checked_range(beta: Floats) -> Booleans:
    """Return where the reliability index is held to a tolerance."""
    return (beta > -2) & (beta < 6)


def movement(times: Floats, pf: Floats, coarser_pf: Floats) -> Floats:
    """Return how far each row's index moved from a coarser resolution, or 0 if within tolerance.

    Errors fall at least in proportion to the spacing, so the move bounds what is left. The
    tolerance is 0.03, or 1.5% of the index, or what a shift of 0.25% in time would make.
    """
    beta, coarser = (np.clip(reliability_index(row), -10, 10) for row in (pf, coarser_pf))
    # The gentler side, so that the jump at a finding does not count as a slope.
    slopes = np.abs(np.diff(beta) / np.diff(times))
    slopes = np.concatenate([slopes[..., :1], slopes, slopes[..., -1:]], axis=-1)
    shift = 0.0025 * times * np.minimum(slopes[..., :-1], slopes[..., 1:])
    moves = np.abs(beta - coarser) * checked_range(beta)
    beyond = moves > np.maximum(np.maximum(0.03, 0.015 * beta), shift)
    return np.asarray(moves.max(axis=-1, initial=0, where=beyond))
