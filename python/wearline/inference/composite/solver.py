"""Runs each unit on ever more nodes, until it is resolved or no more fit."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any

from wearline.inference import resolution
from wearline.inference.composite.courses import Atoms, Cells, Course, Paths, is_deterministic
from wearline.inference.composite.passive import Passive
from wearline.inference.composite.posterior import Posterior
from wearline.inference.composite.quantities import Quantities
from wearline.inference.composite.recent import Recent
from wearline.inference.composite.roles import Roles
from wearline.inference.definition import Definition
from wearline.inference.doubts import possible_among
from wearline.inference.findings import PRIOR, History
from wearline.inference.node_check import NodeCheck
from wearline.inference.operators import Operators
from wearline.inference.point_likelihoods import rows_in
from wearline.inference.space import Space
from wearline.inference.timeline import Pattern
from wearline.probability.arrays import Floats

#: Nodes of each linked parameter to start with, by how many there are.
_NODES = (0, 513, 65, 33, 13, 9, 7, 5)
#: A node that holds this share of a posterior widens it by half a percent, since it stands for its
#: cell. That is sought while it is cheap; beyond, only until the results settle.
_FINE_SHARE = 0.15
_CHEAP_POINTS = 1.5e5
_MOST_POINTS = 1.2e6
_MOST_POINT_STOPS = 4e7
_KEPT_POINT_STOPS = 5e6


@dataclass(frozen=True, eq=False)
class Solved:
    """A unit's posterior, its `pf` by basis, and what is unresolved, as in `Verdict`."""

    posterior: Posterior
    quantities: Quantities
    check: NodeCheck
    counts: dict[str, int]
    pf: dict[str, Floats]
    nodes: list[str]
    cells: float


class _Kept:
    """What does not depend on any findings."""

    def __init__(self) -> None:
        self.roles: dict[frozenset[str], Roles] = {}
        self.quantities: dict[tuple[str, ...], Quantities] = {}
        self.priors: dict[str, Passive] = {}
        self.atoms, self.operators = Recent(_MOST_POINTS), Recent(4)
        self.courses = Recent(_KEPT_POINT_STOPS)


class Solver:
    """A unit's nodes depend on its own findings alone, so its result does too."""

    def __init__(self, definition: Definition, history: History, threads: int) -> None:
        self._definition, self._history, self._threads = definition, history, threads
        self._found = rows_in(history.table)
        kept = definition.engine(("atoms", history.carried), _Kept)
        self._roles, self._quantities, self._priors = kept.roles, kept.quantities, kept.priors
        self._atoms, self._operators, self._courses = kept.atoms, kept.operators, kept.courses
        self._is_chain = not is_deterministic(definition)

    def roles(self, unit: int) -> Roles:
        rows = self._history.rows([unit])[0]
        observed = self._history.expected.union(self._found[row].quantity for row in rows)
        if observed not in self._roles:
            self._roles[observed] = Roles(self._definition, sorted(observed))
        return self._roles[observed]

    def in_order(self) -> list[int]:
        """Return the units, so that those which share a course follow one another."""
        return sorted(range(len(self._history.units)), key=self._course_key)

    def default_counts(self, roles: Roles) -> dict[str, int]:
        definition = self._definition
        continuous = sum(not definition.fixed[name].is_discrete for name in roles.linked)
        nodes = _NODES[continuous] if continuous < len(_NODES) else 3
        counts = dict.fromkeys(roles.linked, nodes)
        if self._is_chain:
            counts = dict.fromkeys(roles.linked, 33)
            counts |= resolution.default_counts(definition.with_only(roles.driving))
        return {name: definition.counts.get(name, count) for name, count in counts.items()}

    def posterior(self, unit: int, counts: Mapping[str, int], smooth: bool = True) -> Posterior:
        roles, fixed = self.roles(unit), self._definition.fixed
        for name in fixed.keys() - self._priors.keys() - {*roles.linked}:
            self._priors[name] = Passive.prior(fixed[name])
        priors = {name: self._priors[name] for name in fixed if name not in roles.linked}
        course = self.course(roles, counts, self._history.pattern(unit))
        return Posterior(course, self._history, self._found, unit, priors, smooth)

    def check(self, unit: int, counts: Mapping[str, int]) -> NodeCheck:
        return self._atoms_of(self.roles(unit), counts)[1]

    def solve_all(self) -> Iterator[tuple[int, Solved]]:
        """Solve the prior, and then the units, those with the same course and nodes together."""
        yield PRIOR, self._solve(PRIOR, self.default_counts(self.roles(PRIOR)))
        for _, alike in groupby(self.in_order(), key=self._course_key):
            starts = {unit: self.default_counts(self.roles(unit)) for unit in alike}
            for unit, counts in starts.items() if len(starts) > 1 else ():
                weights = self.posterior(unit, counts).weights
                starts[unit] = self._sharpened(counts, self.check(unit, counts), weights)
            for unit in sorted(starts, key=lambda own: tuple(starts[own].values())):
                yield unit, self._solve(unit, starts[unit])

    def _course_key(self, unit: int) -> tuple[Any, ...]:
        return self.roles(unit).linked, self._history.pattern(unit)

    def _solve(self, unit: int, counts: dict[str, int]) -> Solved:
        roles, state = self.roles(unit), self._definition.state
        key = (*roles.linked, "", *roles.driving)
        if key not in self._quantities:
            self._quantities[key] = Quantities(
                roles, self.course(roles, self.default_counts(roles), ((), ())), self._threads
            )
        quantities = self._quantities[key]
        while True:
            posterior, check = self.posterior(unit, counts), self.check(unit, counts)
            finer = self._sharpened(counts, check, posterior.weights)
            if finer == counts:
                finer = self.doubled(counts, nodes := check.peaked(posterior.weights))
            if finer == counts:
                pf = {basis: quantities.failure(posterior, basis) for basis in posterior.epochs}
                moved = partial(self._movement, unit, counts, quantities, posterior, pf["filtered"])
                # One parameter's nodes are fine enough if they follow its posterior closely.
                if not nodes and (len(check.names) > 1 or posterior.weights.max() > _FINE_SHARE):
                    nodes = _moving(check.names, moved)
                finer = self.doubled(counts, nodes)
            if finer == counts:
                # Where the user chose the cells, only the prior's are checked.
                checked = state not in self._definition.counts or unit == PRIOR
                cells = moved([state] if self._is_chain and checked else [])
                finer = self.doubled(counts, [state] if cells else [])
            if finer == counts:
                break
            counts = finer
        if self._definition.is_checking:
            counts = resolution.for_checking(counts, state)
            posterior, check = self.posterior(unit, counts), self.check(unit, counts)
            pf = {basis: quantities.failure(posterior, basis) for basis in posterior.epochs}
        return Solved(posterior, quantities, check, counts, pf, nodes, cells)

    def _sharpened(
        self, counts: dict[str, int], check: NodeCheck, weights: Floats
    ) -> dict[str, int]:
        """Double the nodes of the parameters whose `weights` are peaked, as far as seems needed."""
        shares = {name: check.marginal(weights, name).max() for name in check.names}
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
                if own not in definition.variant or own in self._history.carried
            ]
            # A chain's tables grow with its cells and with the nodes that drive it.
            drives = self._is_chain and name in {definition.state, *definition.growth.names}
            if math.prod(sizes) <= most and not (drives and finer[name] > 2500):
                counts = finer
        return counts

    def _movement(
        self,
        unit: int,
        counts: dict[str, int],
        quantities: Quantities,
        posterior: Posterior,
        pf: Floats,
        names: list[str],
    ) -> float:
        """Return how far the index or the evidence moves with fewer of `names`, or 0 if little."""
        if not names or possible_among(posterior.surprise) < len(posterior.rows):
            return 0.0
        # Nodes gain accuracy so fast that half as many would say nothing of these.
        state = self._definition.state
        fewer = {name: max(counts[name] * (2 if name == state else 3) // 4, 3) for name in names}
        coarser = self.posterior(unit, counts | fewer, smooth=False)
        times = self._definition.timeline.times_at(coarser.course.schedule.stops)
        evidence = abs(float(coarser.log_probability.sum() - posterior.log_probability.sum()))
        index = resolution.movement(times, pf, quantities.failure(coarser, "filtered"))
        return index or (evidence if evidence > 0.1 else 0.0)

    def _atoms_of(self, roles: Roles, counts: Mapping[str, int]) -> tuple[Atoms, NodeCheck]:
        own = {name: counts[name] for name in roles.linked}

        def make() -> tuple[Atoms, NodeCheck]:
            atoms = Atoms(self._definition, roles, counts)
            return atoms, NodeCheck(atoms)

        return self._atoms.get(tuple(own.items()), make, math.prod(own.values()) + 1000)

    def course(self, roles: Roles, counts: Mapping[str, int], pattern: Pattern) -> Course:
        definition = self._definition
        atoms = self._atoms_of(roles, counts)[0]
        cost = atoms.blocks * len(definition.timeline.times) + 1e4
        if not self._is_chain:
            return self._courses.get(
                (atoms, pattern), lambda: Paths(definition, atoms, *pattern), cost
            )
        inner = definition.with_only(roles.driving)
        own = {name: counts[name] for name in (inner.state, *inner.fixed, *inner.variant)}
        operators = self._operators.get(
            tuple(own.items()),
            lambda: Operators(Space(inner, own, self._history.carried), self._threads),
        )
        return self._courses.get(
            (atoms, operators, pattern),
            lambda: Cells(definition, atoms, operators, *pattern),
            _KEPT_POINT_STOPS / 4,
        )


def _moving(names: list[str], moved: Callable[[list[str]], float]) -> list[str]:
    """Return none of `names` if together they move nothing, or else those that do so alone."""
    if not moved(names):
        return []
    return [name for name in names if len(names) > 1 and moved([name])] or names
