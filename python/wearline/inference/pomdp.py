"""The decision model of one component: a partially observable Markov decision process (POMDP).

It covers the steps from a plan's start to the horizon. In each step the component may be inspected
and repaired, and then it deteriorates or fails. A vector of masses holds the probability of each
state jointly with survival, so its sum falls as failures are taken out.

Each step has a `Stage`, which is its transition matrix and its probabilities of failure, and an
observation matrix for the inspections. A life is a sequence of those. Life 0 is the component as it
is now. If deterioration depends on age, a repair in each step starts a life of its own.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wearline import _core
from wearline.modeling.techniques import Inspection
from wearline.probability.arrays import Floats, Integers


class Stage(NamedTuple):
    """One step: the survivors' sparse transition matrix `moves`, and each state's `risk`."""

    moves: Any
    risk: Floats


class Advanced(NamedTuple):
    """The `masses` after some steps; and by step, the mass at its start and that which fails."""

    masses: Floats
    standing: Floats
    failures: Floats


class Sojourn(NamedTuple):
    """Where the masses of one `life` spend the steps if nothing is done, and which will fail.

    Attributes
    ----------
    risk
        By state: the probability of failing in any step.
    by_state
        Shape (2, states): the masses, and their part that is doomed to fail, summed over the steps.
    by_step
        Shape (steps, 2, period): the same, summed over the states that are some period apart.
    """

    life: int
    risk: Floats
    by_state: Floats
    by_step: Floats


@dataclass(frozen=True, eq=False)
class Pomdp:
    """A component's decision model, whose states are a flattened array of this `shape`.

    The first axis is of the quadrature points of parameters that no step or repair changes.

    Attributes
    ----------
    belief, failed
        At the start: the state's distribution given survival, and the probability of failure.
    observation_matrices
        Each has the probabilities of all inspections' outcomes, in the shape (outcomes, states). If
        those are the same at all quadrature points, it has only the states of one.
    stage_of, observation_of
        Shape (lives, steps): the index of each step's stage and observation matrix.
    life_after, classes, fresh
        What a repair does: the life that it starts in each step; each state's class, which it
        leaves unchanged; and the distribution that it gives within each class.
    inspections
        The inspection techniques, each with its outcomes.
    known_sojourns
        Its `sojourns`, if they were found on the way to building it.
    """

    times: Floats
    shape: tuple[int, ...]
    belief: Floats
    failed: float
    stages: list[Stage]
    stage_of: Integers
    life_after: Integers
    classes: Integers
    fresh: Floats
    inspections: list[Inspection]
    observation_matrices: list[Floats]
    observation_of: Integers
    threads: int
    known_sojourns: tuple[Sojourn, ...] = ()

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    @property
    def states(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def _outcomes(self) -> Integers:
        return np.array([len(inspection.outcomes) for inspection in self.inspections], dtype=int)

    @cached_property
    def core(self) -> _core.Outlook:
        stages = [(moves.indptr, moves.indices, moves.data, risk) for moves, risk in self.stages]
        indices = self._outcomes, self.stage_of, self.observation_of, self.life_after, self.classes
        return _core.Outlook(self.belief, stages, self.observation_matrices, indices, self.fresh)

    def inspected(
        self, inspections: list[Inspection], matrices: list[Floats], sojourns: tuple[Sojourn, ...]
    ) -> "Pomdp":
        """Return it with other techniques. That takes over any core, which is dear to build."""
        found = replace(
            self, inspections=inspections, observation_matrices=matrices, known_sojourns=sojourns
        )
        if (core := vars(self).pop("core", None)) is not None:
            core.set_views(found._outcomes, matrices)
            vars(found)["core"] = core
        return found

    def stage(self, life: int, step: int) -> Stage:
        return self.stages[int(self.stage_of[life, step])]

    def _rows(self, life: int, step: int, technique: int) -> Floats:
        first, outcomes = self._outcomes[:technique].sum(), self._outcomes[technique]
        matrix = self.observation_matrices[int(self.observation_of[life, step])]
        return matrix[first : first + outcomes]

    def chances(self, life: int, step: int, technique: int) -> Floats:
        """Return one technique's observation matrix, with the shape (outcomes, states)."""
        rows = self._rows(life, step, technique)
        return rows if rows.shape[1] == self.states else np.tile(rows, self.shape[0])

    def by_outcome(self, masses: Floats, life: int, step: int, technique: int) -> Floats:
        """Return the mass that has each outcome of a technique."""
        rows = self._rows(life, step, technique)
        return np.asarray(rows @ masses.reshape(-1, rows.shape[1]).sum(axis=0))

    def weighed(
        self, masses: Floats, life: int, step: int, technique: int, weights: ArrayLike
    ) -> Floats:
        """Multiply each state's mass by its expected weight, given `weights` of the outcomes."""
        expected = np.dot(weights, self._rows(life, step, technique))
        return np.asarray(masses.reshape(-1, len(expected)) * expected).ravel()

    def by_class(self, values: Floats) -> Floats:
        return np.bincount(self.classes, values).astype(float)

    @cached_property
    def fresh_risk(self) -> Floats:
        """By class: the probability of being failed right after a repair."""
        risk = 1 - self.by_class(self.fresh)
        return np.where(risk > 1e-14, risk, 0)

    def renewed(self, masses: Floats) -> Floats:
        return np.asarray(self.by_class(masses)[self.classes] * self.fresh)

    def advance(self, masses: Floats, life: int, first: int, end: int) -> Advanced:
        """Take masses from the step `first` to `end`, if nothing is done."""
        return Advanced(*self.core.advance(life, first, end - first, masses, self.threads))

    def sojourns(self, period: int = 0) -> Iterator[Sojourn]:
        """Yield that of the component as it is, and that of a new one which replaces it at once.

        It is replaced mostly in the states in which it would have failed.
        """
        yield (now := Sojourn(0, *self.core.sojourn(0, self.belief, period, self.threads)))
        life, start = int(self.life_after[0]), self.renewed(self.belief * (now.risk + 1e-3))
        yield Sojourn(life, *self.core.sojourn(life, start, period, self.threads))
