"""Runs batches of units on ever more nodes, until each is resolved or no more fit."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from wearline.inference import resolution
from wearline.inference.cache import Recent
from wearline.inference.diagnostics import each_possible
from wearline.inference.ensemble.dependence import Dependence
from wearline.inference.ensemble.marginalised import Marginalised
from wearline.inference.ensemble.quantities import Quantities
from wearline.inference.ensemble.trajectories import (
    Cells,
    Paths,
    QuadraturePoints,
    Trajectories,
    is_deterministic,
)
from wearline.inference.ensemble.weights import Weights
from wearline.inference.grid.space import Space
from wearline.inference.grid.transitions import Transitions
from wearline.inference.quadrature_check import QuadratureCheck
from wearline.modeling.definition import Definition
from wearline.modeling.findings import PRIOR, History
from wearline.modeling.likelihoods import rows_in
from wearline.modeling.observations import Gauge
from wearline.modeling.timeline import Pattern
from wearline.probability.arrays import Booleans, Floats, Integers

#: Nodes of each linked parameter to start with, by how many there are.
_NODES = (0, 513, 65, 33, 13, 9, 7, 5)
#: A node that holds this share of a posterior widens it by half a percent, since it stands for its
#: cell. That is sought while it is cheap; beyond, only until the results settle.
_FINE_SHARE = 0.15
_CHEAP_POINTS = 1.5e5
_MOST_POINTS = 1.2e6
_MOST_POINT_STOPS = 4e7
_KEPT_POINT_STOPS = 5e6
#: A batch has about so many weights of atoms, and of the points that they are projected on.
_BATCH_POINTS = 6e6


@dataclass(frozen=True, eq=False)
class Solved:
    """Some units' posterior, their `pf` by basis, and what each has unresolved, as in `Verdict`."""

    posterior: Weights
    quantities: Quantities
    check: QuadratureCheck
    counts: dict[str, int]
    pf: dict[str, Floats]
    nodes: list[list[str]]
    cells: Floats


class _Kept:
    """What does not depend on any findings."""

    def __init__(self) -> None:
        self.dependence: dict[frozenset[str], Dependence] = {}
        self.quantities: dict[tuple[str, ...], Quantities] = {}
        self.priors: dict[str, Marginalised] = {}
        self.atoms, self.transitions = Recent(_MOST_POINTS), Recent(4)
        self.trajectories = Recent(_KEPT_POINT_STOPS)


class Solver:
    """A unit's nodes depend on its own findings alone, so its result does too."""

    def __init__(self, definition: Definition, history: History, threads: int) -> None:
        self._definition, self._history, self._threads = definition, history, threads
        self._found = rows_in(history.table)
        self._starts, self._informative = history.starts.tolist(), history.informative.tolist()
        kept = definition.engine(("atoms", history.augmented), _Kept)
        self._dependence, self._quantities, self._priors = (
            kept.dependence,
            kept.quantities,
            kept.priors,
        )
        self._atoms, self._transitions, self._trajectories = (
            kept.atoms,
            kept.transitions,
            kept.trajectories,
        )
        self._is_chain = not is_deterministic(definition)

    def dependence(self, unit: int) -> Dependence:
        rows = [own for own in self._rows(unit) if self._informative[own]]
        observed = self._history.expected.union(self._found[row].quantity for row in rows)
        if observed not in self._dependence:
            self._dependence[observed] = Dependence(self._definition, sorted(observed))
        return self._dependence[observed]

    def _rows(self, unit: int) -> range:
        return range(0) if unit == PRIOR else range(self._starts[unit], self._starts[unit + 1])

    def by_schedule(self) -> list[list[int]]:
        """Group the units that share a course."""
        groups: dict[Any, list[int]] = defaultdict(list)
        for unit in range(len(self._history.units)):
            groups[self.dependence(unit).dependent, self._history.pattern(unit)].append(unit)
        return [groups[key] for key in sorted(groups)]

    def batches(self, units: list[int], counts: Mapping[str, int]) -> Iterator[Integers]:
        """Divide units that share a course into those that one `Weights` can hold."""
        definition, dependent = self._definition, self.dependence(units[0]).dependent
        marginalised = {
            name
            for name, own in definition.observations.items()
            if isinstance(own, Gauge) and own.of in definition.fixed and own.of not in dependent
        }

        def kind(at: int) -> Any:
            row = self._found[at]
            if row.quantity in marginalised:
                return row
            return row.quantity if self._informative[at] else (row.quantity, row.low)

        groups: dict[Any, list[int]] = defaultdict(list)
        for unit in units:
            groups[tuple(map(kind, self._rows(unit)))].append(unit)
        atoms = self._atoms_of(self.dependence(units[0]), counts)[0].blocks
        for kinds, group in groups.items():
            points = 4 * atoms * (len(kinds) + 1) + 1600 * len(definition.timeline.times)
            parts = len(group) if self._is_chain else math.ceil(len(group) * points / _BATCH_POINTS)
            yield from np.array_split(np.array(group), min(parts, len(group)))

    def default_counts(self, dependence: Dependence) -> dict[str, int]:
        definition = self._definition
        continuous = sum(not definition.fixed[name].is_discrete for name in dependence.dependent)
        nodes = _NODES[continuous] if continuous < len(_NODES) else 3
        counts = dict.fromkeys(dependence.dependent, nodes)
        if self._is_chain:
            counts = dict.fromkeys(dependence.dependent, 33)
            counts |= resolution.default_counts(definition.with_only(dependence.driving))
        return {name: definition.counts.get(name, count) for name, count in counts.items()}

    def posterior(
        self, units: Integers, counts: Mapping[str, int], smooth: bool = True, stop: int = 0
    ) -> Weights:
        dependence, fixed = self.dependence(unit := int(units[0])), self._definition.fixed
        for name in fixed.keys() - self._priors.keys() - {*dependence.dependent}:
            self._priors[name] = Marginalised.prior(fixed[name])
        priors = {name: self._priors[name] for name in fixed if name not in dependence.dependent}
        trajectories = self.trajectories(dependence, counts, self._history.pattern(unit, stop=stop))
        return Weights(trajectories, self._history, self._found, units, priors, smooth)

    def check(self, unit: int, counts: Mapping[str, int]) -> QuadratureCheck:
        return self._atoms_of(self.dependence(unit), counts)[1]

    def solve_all(self) -> Iterator[Solved]:
        """Solve the prior, and then the units, those with the same course and nodes together."""
        for units in ([PRIOR], *self.by_schedule()):
            start = self.default_counts(self.dependence(units[0]))
            waiting = defaultdict(list, {tuple(start.values()): units})
            while waiting:
                counts = dict(zip(start, key := min(waiting), strict=True))
                for batch in self.batches(sorted(waiting.pop(key)), counts):
                    finer, solved = self._iterate(batch, counts)
                    for unit, own in zip(batch.tolist(), finer, strict=True):
                        if own != counts:
                            waiting[tuple(own.values())].append(unit)
                    if solved is not None:
                        yield solved

    def _quantities_of(self, dependence: Dependence) -> Quantities:
        key = (*dependence.dependent, "", *dependence.driving)
        if key not in self._quantities:
            self._quantities[key] = Quantities(
                dependence,
                self.trajectories(dependence, self.default_counts(dependence), ((), ())),
                self._threads,
            )
        return self._quantities[key]

    def _iterate(
        self, units: Integers, counts: dict[str, int]
    ) -> tuple[list[dict[str, int]], Solved | None]:
        """Return the counts that each unit needs, and the solution of those that have them."""
        state, quantities = self._definition.state, self._quantities_of(self.dependence(units[0]))
        posterior, check = self.posterior(units, counts), self.check(units[0], counts)
        peaks = check.peaks(posterior.weights)
        nodes = list(map(check.named, check.are_under_resolved(peaks)))
        finer = [
            self.doubled(counts, names) if sharper == counts else sharper
            for names, own in zip(nodes, peaks.tolist(), strict=True)
            for sharper in [self._sharpened(counts, dict(zip(check.names, own, strict=True)))]
        ]
        left = np.flatnonzero([own == counts for own in finer])
        if not len(left):
            return finer, None
        posterior, nodes = posterior.of(left), [nodes[at] for at in left]
        pf = {basis: quantities.failure(posterior, basis) for basis in posterior.epochs}
        moved = partial(self._movement, counts, quantities, posterior, pf["filtered"])
        # One parameter's nodes are fine enough if they follow its posterior closely.
        unsure = (len(check.names) > 1) | (posterior.weights.max(axis=(1, 2)) > _FINE_SHARE)
        if (unsure := unsure & [not own for own in nodes]).any():
            moving = _moving(check.names, moved) & unsure[:, None]
            nodes = [own or check.named(flags) for own, flags in zip(nodes, moving, strict=True)]
        for at, names in zip(left, nodes, strict=True):
            finer[at] = self.doubled(counts, names)
        # A chain has one unit. Where the user chose the cells, only the prior's are checked.
        checked = state not in self._definition.counts or units[0] == PRIOR
        cells = moved([state] if self._is_chain and checked and finer[0] == counts else [])
        if cells[0]:
            finer[0] = self.doubled(counts, [state])
        done = np.flatnonzero([finer[at] == counts for at in left])
        if not len(done):
            return finer, None
        posterior, pf = posterior.of(done), {basis: own[done] for basis, own in pf.items()}
        if self._definition.is_checking:
            counts = resolution.for_checking(counts, state)
            posterior, check = self.posterior(posterior.units, counts), self.check(units[0], counts)
            pf = {basis: quantities.failure(posterior, basis) for basis in posterior.epochs}
        nodes = [nodes[at] for at in done]
        return finer, Solved(posterior, quantities, check, counts, pf, nodes, cells[done])

    def _sharpened(self, counts: dict[str, int], shares: dict[str, float]) -> dict[str, int]:
        """Double the nodes of parameters with large `shares` on one, as far as seems needed."""
        while wanted := [own for own in shares if shares[own] > _FINE_SHARE]:
            for name in sorted(wanted, key=shares.__getitem__, reverse=True):
                finer = self.doubled(counts, [name], _CHEAP_POINTS)
                if finer != counts:
                    counts, shares[name] = finer, shares[name] / 2
                    break
            else:
                break
        return counts

    def doubled(
        self, counts: dict[str, int], names: list[str], most: float = _MOST_POINTS
    ) -> dict[str, int]:
        """Double the counts of those `names` that the user left open and that still fit."""
        definition = self._definition
        most = min(most, _MOST_POINT_STOPS / len(definition.timeline.times))
        for name in sorted(set(names) - set(definition.counts), key=lambda own: (counts[own], own)):
            finer = {**counts, name: resolution.doubled(counts[name], name == definition.state)}
            sizes = [
                len(definition.fixed[own].atoms[0])
                if own in definition.fixed and definition.fixed[own].is_discrete
                else count
                for own, count in finer.items()
                if own not in definition.variant or own in self._history.augmented
            ]
            # A chain's tables grow with its cells and with the nodes that drive it.
            drives = self._is_chain and name in {definition.state, *definition.growth.names}
            if math.prod(sizes) <= most and not (drives and finer[name] > 2500):
                counts = finer
        return counts

    def _movement(
        self,
        counts: dict[str, int],
        quantities: Quantities,
        posterior: Weights,
        pf: Floats,
        names: list[str],
    ) -> Floats:
        """Return how far the index or the evidence moves with fewer of `names`, or 0 if little."""
        is_whole = each_possible(posterior.surprise.ravel(), posterior.counts) == posterior.counts
        if not (names and is_whole.any()):
            return np.zeros(len(pf))
        # Nodes gain accuracy so fast that half as many would say nothing of these.
        state = self._definition.state
        fewer = {name: max(counts[name] * (2 if name == state else 3) // 4, 3) for name in names}
        coarser = self.posterior(posterior.units, counts | fewer, smooth=False)
        times = self._definition.timeline.times_at(coarser.trajectories.schedule.stops)
        own = np.where(is_whole, posterior.log_probability.sum(axis=1), 0)
        evidence = np.abs(coarser.log_probability.sum(axis=1) - own)
        index = resolution.movement(times, pf, quantities.failure(coarser, "filtered"))
        moves = np.where(index > 0, index, np.where(evidence > 0.1, evidence, 0))
        return np.where(is_whole, moves, 0)

    def _atoms_of(
        self, dependence: Dependence, counts: Mapping[str, int]
    ) -> tuple[QuadraturePoints, QuadratureCheck]:
        own = {name: counts[name] for name in dependence.dependent}

        def make() -> tuple[QuadraturePoints, QuadratureCheck]:
            atoms = QuadraturePoints(self._definition, dependence, counts)
            return atoms, QuadratureCheck(atoms)

        return self._atoms.get(tuple(own.items()), make, math.prod(own.values()) + 1000)

    def trajectories(
        self, dependence: Dependence, counts: Mapping[str, int], pattern: Pattern
    ) -> Trajectories:
        definition = self._definition
        atoms = self._atoms_of(dependence, counts)[0]
        cost = atoms.blocks * len(definition.timeline.times) + 1e4
        if not self._is_chain:
            return self._trajectories.get(
                (atoms, pattern), lambda: Paths(definition, atoms, *pattern), cost
            )
        inner = definition.with_only(dependence.driving)
        own = {name: counts[name] for name in (inner.state, *inner.fixed, *inner.variant)}
        transitions = self._transitions.get(
            tuple(own.items()),
            lambda: Transitions(Space(inner, own, self._history.augmented), self._threads),
        )
        return self._trajectories.get(
            (atoms, transitions, pattern),
            lambda: Cells(definition, atoms, transitions, *pattern),
            _KEPT_POINT_STOPS / 4,
        )


def _moving(names: list[str], moved: Callable[[list[str]], Floats]) -> Booleans:
    """For each unit: none of `names` if together they move nothing, or those that do so alone."""
    together = (moved(names) > 0)[:, None].repeat(len(names), axis=1)
    if len(names) < 2 or not together.any():
        return together
    alone = np.column_stack([moved([name]) > 0 for name in names])
    return np.asarray(together & (alone | ~alone.any(axis=1, keepdims=True)))
