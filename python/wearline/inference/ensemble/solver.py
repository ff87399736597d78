"""Weighs the quadrature points for batches of units, on ever more points until each has converged.

Units share a set of trajectories if their findings tie the same parameters to the state, and their
steps are split alike. A parameter gets more points while one of them holds too much of a posterior,
or while the reliability index or the evidence moves when a quarter of them are left out. Where each
point has a chain, its cells are checked by halving them.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from wearline.inference.cache import Recent
from wearline.inference.diagnostics import each_possible
from wearline.inference.ensemble.dependence import Dependence
from wearline.inference.ensemble.marginalised import Marginalised
from wearline.inference.ensemble.quantities import Quantities
from wearline.inference.ensemble.trajectories import Cells, Paths, QuadraturePoints, Trajectories
from wearline.inference.ensemble.weights import Weights
from wearline.inference.grid.space import Space
from wearline.inference.grid.transitions import Transitions
from wearline.inference.quadrature_check import QuadratureCheck
from wearline.inference.resolution import Resolution, converge, movement, starting_points
from wearline.modeling.definition import Definition
from wearline.modeling.findings import PRIOR
from wearline.modeling.history import History
from wearline.modeling.likelihoods import rows_in
from wearline.modeling.observations import Gauge
from wearline.modeling.timeline import Pattern
from wearline.probability.arrays import Booleans, Floats, Integers

#: Points of each dependent parameter to start with, by how many such parameters there are.
_POINTS = (0, 513, 65, 33, 13, 9, 7, 5)
#: Where no parameter is marginalised, nothing smooths the edge between survival and failure.
_SHARP_POINTS = (0, 2049, 129, *_POINTS[3:])
#: A point that holds this share of a posterior widens it by half a percent, since it stands for its
#: cell. That is sought while it is cheap; beyond, only until the results converge.
_FINE_SHARE = 0.15
_CHEAP_POINTS = 1.5e5
_MOST_POINTS = 1.2e6
_MOST_POINT_STOPS = 4e7
_KEPT_POINT_STOPS = 5e6
#: A batch has about so many weights of points, and of the values that they are projected on.
_BATCH_POINTS = 6e6


@dataclass(frozen=True, eq=False)
class Solved:
    """Some units' `weights` and their `pf` by basis.

    For each, `points` names the parameters that are still unresolved, and `cells` says how far the
    cells still move the reliability index.
    """

    weights: Weights
    quantities: Quantities
    check: QuadratureCheck
    resolution: Resolution
    pf: dict[str, Floats]
    points: list[list[str]]
    cells: Floats


class _Kept:
    """What does not depend on any findings."""

    def __init__(self) -> None:
        self.dependence: dict[frozenset[str], Dependence] = {}
        self.quantities: dict[tuple[str, ...], Quantities] = {}
        self.priors: dict[str, Marginalised] = {}
        self.points, self.transitions = Recent(_MOST_POINTS), Recent(4)
        self.trajectories = Recent(_KEPT_POINT_STOPS)


class Solver:
    """Finds the weights of any units of one history."""

    def __init__(self, definition: Definition, history: History, threads: int) -> None:
        self._definition, self._history, self._threads = definition, history, threads
        self._found = rows_in(history.table)
        self._starts, self._informative = history.starts.tolist(), history.informative.tolist()
        self._kept = definition.engine(("points", *history.layout), _Kept)
        self._is_chain = not definition.is_deterministic

    def dependence(self, unit: int) -> Dependence:
        rows = [row for row in self._rows(unit) if self._informative[row]]
        observed = self._history.expected.union(self._found[row].quantity for row in rows)
        if observed not in self._kept.dependence:
            self._kept.dependence[observed] = Dependence(self._definition, sorted(observed))
        return self._kept.dependence[observed]

    def _rows(self, unit: int) -> range:
        return range(0) if unit == PRIOR else range(self._starts[unit], self._starts[unit + 1])

    def by_schedule(self) -> list[list[int]]:
        """Group the units that share their trajectories."""
        groups: dict[Any, list[int]] = defaultdict(list)
        for unit in range(len(self._history.units)):
            groups[self.dependence(unit).dependent, self._history.pattern(unit)].append(unit)
        return [groups[key] for key in sorted(groups)]

    def batches(self, units: list[int], resolution: Resolution) -> Iterator[Integers]:
        """Divide units that share their trajectories into those that one `Weights` can hold."""
        definition, dependence = self._definition, self.dependence(units[0])
        marginalised = definition.fixed.keys() - {*dependence.dependent}
        gauges = {
            name
            for name, gauge in definition.observations.items()
            if isinstance(gauge, Gauge) and gauge.of in marginalised
        }

        def kind(index: int) -> Any:
            row = self._found[index]
            if row.quantity in gauges:
                return row
            return row.quantity if self._informative[index] else (row.quantity, row.low)

        groups: dict[Any, list[int]] = defaultdict(list)
        for unit in units:
            groups[tuple(map(kind, self._rows(unit)))].append(unit)
        point_count = self._points(dependence, resolution)[0].point_count
        for kinds, group in groups.items():
            size = 4 * point_count * (len(kinds) + 1) + 1600 * len(definition.timeline.times)
            parts = len(group) if self._is_chain else math.ceil(len(group) * size / _BATCH_POINTS)
            yield from np.array_split(np.array(group), min(parts, len(group)))

    def starting_resolution(self, dependence: Dependence) -> Resolution:
        definition, names = self._definition, dependence.dependent
        continuous = sum(not definition.fixed[name].is_discrete for name in names)
        ladder = _POINTS if len(names) < len(definition.fixed) else _SHARP_POINTS
        counts = dict.fromkeys(names, starting_points(ladder, continuous))
        if self._is_chain:
            counts = {
                **dict.fromkeys(names, 33),
                **Resolution.of(definition.with_only(dependence.driving)),
            }
        counts = {name: definition.counts.get(name, count) for name, count in counts.items()}
        return Resolution(counts, definition.state, definition.counts)

    def weights(
        self, units: Integers, resolution: Resolution, smooth: bool = True, stop: int = 0
    ) -> Weights:
        dependence, priors = self.dependence(unit := int(units[0])), self._kept.priors
        names = [name for name in self._definition.fixed if name not in dependence.dependent]
        for name in {*names} - priors.keys():
            priors[name] = Marginalised.prior(self._definition.fixed[name])
        pattern = self._history.pattern(unit, stop=stop)
        trajectories = self.trajectories(dependence, resolution, pattern)
        marginalised = {name: priors[name] for name in names}
        rows = self._history, self._found
        return Weights(trajectories, *rows, units, marginalised, smooth, self._threads)

    def check(self, unit: int, resolution: Resolution) -> QuadratureCheck:
        return self._points(self.dependence(unit), resolution)[1]

    def solve_all(self, is_check: bool = False) -> Iterator[Solved]:
        """Solve the prior, and then the units."""
        for units in ([PRIOR], *self.by_schedule()):
            start = self.starting_resolution(self.dependence(units[0]))
            yield from filter(None, converge(start, units, self._run, is_check))

    def _run(
        self, resolution: Resolution, units: list[int], is_final: bool
    ) -> Iterator[tuple[Solved | None, dict[int, Resolution]]]:
        quantities = self._quantities(self.dependence(units[0]))
        for batch in self.batches(sorted(units), resolution):
            weights, check = self.weights(batch, resolution), self.check(batch[0], resolution)
            if is_final:
                pf, unresolved = self._failure(quantities, weights), [list[str]()] * len(batch)
                yield (
                    Solved(weights, quantities, check, resolution, pf, unresolved, 0.0 * batch),
                    {},
                )
            else:
                needs, solved = self._judge(weights, quantities, check, resolution)
                yield solved, dict(zip(batch.tolist(), needs, strict=True))

    def _quantities(self, dependence: Dependence) -> Quantities:
        key = (*dependence.dependent, "", *dependence.driving)
        if key not in self._kept.quantities:
            prior = self.trajectories(dependence, self.starting_resolution(dependence), ((), ()))
            self._kept.quantities[key] = Quantities(dependence, prior, self._threads)
        return self._kept.quantities[key]

    def _failure(self, quantities: Quantities, weights: Weights) -> dict[str, Floats]:
        rows = self._history, self._found
        return {basis: quantities.failure(weights, basis, *rows) for basis in weights.epochs}

    def _judge(
        self,
        weights: Weights,
        quantities: Quantities,
        check: QuadratureCheck,
        resolution: Resolution,
    ) -> tuple[list[Resolution], Solved | None]:
        """Return the resolution that each unit needs, and the solution of those that have it."""
        state, peaks = resolution.state, check.peaks(weights.weights)
        points = list(map(check.named, check.are_under_resolved(peaks)))
        needs = [
            self.finer(resolution, names) if sharper == resolution else sharper
            for names, shares in zip(points, peaks.tolist(), strict=True)
            for sharper in [
                self._sharpened(resolution, dict(zip(check.names, shares, strict=True)))
            ]
        ]
        left = np.flatnonzero([needed == resolution for needed in needs])
        if not len(left):
            return needs, None
        weights, points = weights.of(left), [points[index] for index in left]
        pf = self._failure(quantities, weights)
        moved = partial(self._movement, resolution, quantities, weights, pf["filtered"])
        # One parameter's points are fine enough if they follow its posterior closely.
        unsure = (len(check.names) > 1) | (weights.weights.max(axis=(1, 2)) > _FINE_SHARE)
        if (unsure := unsure & [not names for names in points]).any():
            moving = _moving(check.names, moved) & unsure[:, None]
            points = [names or check.named(row) for names, row in zip(points, moving, strict=True)]
        for index, names in zip(left, points, strict=True):
            needs[index] = self.finer(resolution, names)
        # A chain has one unit. Where the user chose the cells, only the prior's are checked.
        is_checked = self._is_chain and (state not in resolution.given or weights.units[0] == PRIOR)
        cells = moved([state] if is_checked and needs[0] == resolution else [])
        if cells[0]:
            needs[0] = self.finer(resolution, [state])
        done = np.flatnonzero([needs[index] == resolution for index in left])
        if not len(done):
            return needs, None
        pf, points = {basis: rows[done] for basis, rows in pf.items()}, [points[at] for at in done]
        return needs, Solved(
            weights.of(done), quantities, check, resolution, pf, points, cells[done]
        )

    def _sharpened(self, resolution: Resolution, shares: dict[str, float]) -> Resolution:
        """Double the points of parameters with large `shares` on one, as far as seems needed."""
        while wanted := [name for name in shares if shares[name] > _FINE_SHARE]:
            for name in sorted(wanted, key=shares.__getitem__, reverse=True):
                if (finer := self.finer(resolution, [name], _CHEAP_POINTS)) != resolution:
                    resolution, shares[name] = finer, shares[name] / 2
                    break
            else:
                break
        return resolution

    def finer(
        self, resolution: Resolution, names: Iterable[str], most: float = _MOST_POINTS
    ) -> Resolution:
        definition = self._definition

        def fits(trial: Resolution) -> bool:
            sizes = [
                len(definition.fixed[name].atoms[0])
                if name in definition.fixed and definition.fixed[name].is_discrete
                else count
                for name, count in trial.items()
                if name not in definition.variant or name in self._history.augmented
            ]
            # A chain's tables grow with its cells and with the points that drive it.
            driving = {definition.state, *definition.growth.names} & {*trial}
            if self._is_chain and any(trial[key] > max(resolution[key], 2500) for key in driving):
                return False
            return math.prod(sizes) <= min(most, _MOST_POINT_STOPS / len(definition.timeline.times))

        return resolution.finer(names, fits)

    def _movement(
        self,
        resolution: Resolution,
        quantities: Quantities,
        weights: Weights,
        pf: Floats,
        names: list[str],
    ) -> Floats:
        """Return how far the index or the evidence moves with fewer of `names`, or 0 if little."""
        is_whole = each_possible(weights.surprise.ravel(), weights.counts) == weights.counts
        if not (names and is_whole.any()):
            return np.zeros(len(pf))
        coarser = self.weights(weights.units, resolution.coarser(names), smooth=False)
        times = self._definition.timeline.times_at(coarser.trajectories.schedule.stops)
        evidence = np.where(is_whole, weights.log_probability.sum(axis=1), 0)
        change = np.abs(coarser.log_probability.sum(axis=1) - evidence)
        index = movement(times, pf, self._failure(quantities, coarser)["filtered"])
        return np.where(is_whole, np.where(index > 0, index, np.where(change > 0.1, change, 0)), 0)

    def _points(
        self, dependence: Dependence, resolution: Resolution
    ) -> tuple[QuadraturePoints, QuadratureCheck]:
        counts = {name: resolution[name] for name in dependence.dependent}

        def make() -> tuple[QuadraturePoints, QuadratureCheck]:
            points = QuadraturePoints(self._definition, dependence, counts)
            return points, QuadratureCheck(points)

        return self._kept.points.get(tuple(counts.items()), make, math.prod(counts.values()) + 1000)

    def trajectories(
        self, dependence: Dependence, resolution: Resolution, pattern: Pattern
    ) -> Trajectories:
        definition, kept = self._definition, self._kept
        points = self._points(dependence, resolution)[0]
        if not self._is_chain:
            cost = points.point_count * len(definition.timeline.times) + 1e4
            return kept.trajectories.get(
                (points, pattern), lambda: Paths(definition, points, *pattern), cost
            )
        inner = definition.with_only(dependence.driving)
        counts = {name: resolution[name] for name in (inner.state, *inner.fixed, *inner.variant)}
        transitions = kept.transitions.get(
            tuple(counts.items()),
            lambda: Transitions(Space.of(inner, counts, self._history), self._threads),
        )
        return kept.trajectories.get(
            (points, transitions, pattern),
            lambda: Cells(definition, points, transitions, *pattern),
            _KEPT_POINT_STOPS / 4,
        )


def _moving(names: list[str], moved: Callable[[list[str]], Floats]) -> Booleans:
    """For each unit: none of `names` if together they move nothing, or those that do so alone."""
    together = (moved(names) > 0)[:, None].repeat(len(names), axis=1)
    if len(names) < 2 or not together.any():
        return together
    alone = np.column_stack([moved([name]) > 0 for name in names])
    return np.asarray(together & (alone | ~alone.any(axis=1, keepdims=True)))
