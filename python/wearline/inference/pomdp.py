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
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from wearline import _core
from wearline.modeling.techniques import Inspection
from wearline.probability.arrays import Floats, Integers


class Stage(NamedTuple):
    """One step: the survivors' sparse transition matrix `moves`, and each state's `risk`."""

    moves: Any
    risk: Floats


@dataclass(frozen=True, eq=False)
class Pomdp:
    """A component's decision model, whose states are a flattened array of this `shape`.

    The first axis is of the quadrature points of parameters that no step or repair changes.

    Attributes
    ----------
    belief, failed
        At the start: the state's distribution given survival, and the probability of failure.
    observation_matrices
        Each has the probabilities of all inspections' outcomes, in the shape (outcomes, states).
    stage_of, observation_of
        Shape (lives, steps): the index of each step's stage and observation matrix.
    life_after, classes, fresh
        What a repair does: the life that it starts in each step; each state's class, which it
        leaves unchanged; and the distribution that it gives within each class.
    inspections
        The inspection techniques, each with its outcomes.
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

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    @property
    def states(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def core(self) -> _core.Outlook:
        stages = [(moves.indptr, moves.indices, moves.data, risk) for moves, risk in self.stages]
        outcomes = np.array(
            [len(inspection.outcomes) for inspection in self.inspections], dtype=int
        )
        indices = outcomes, self.stage_of, self.observation_of, self.life_after, self.classes
        return _core.Outlook(self.belief, stages, self.observation_matrices, indices, self.fresh)

    def stage(self, life: int, step: int) -> Stage:
        return self.stages[int(self.stage_of[life, step])]

    def chances(self, life: int, step: int, technique: int) -> Floats:
        """Return one technique's observation matrix, with the shape (outcomes, states)."""
        first = sum(len(inspection.outcomes) for inspection in self.inspections[:technique])
        matrix = self.observation_matrices[int(self.observation_of[life, step])]
        return matrix[first : first + len(self.inspections[technique].outcomes)]

    def by_class(self, values: Floats) -> Floats:
        return np.bincount(self.classes, values).astype(float)

    @cached_property
    def fresh_risk(self) -> Floats:
        """By class: the probability of being failed right after a repair."""
        risk = 1 - self.by_class(self.fresh)
        return np.where(risk > 1e-14, risk, 0)

    def renewed(self, masses: Floats) -> Floats:
        return np.asarray(self.by_class(masses)[self.classes] * self.fresh)

    def propagate(self, masses: Floats, life: int = 0, first: int = 0) -> Iterator[Floats]:
        """Yield the masses at each step from `first`, if nothing is done."""
        for step in range(first, self.steps):
            yield masses
            masses = masses @ self.stage(life, step).moves

    def risks(self, weights: Floats, life: int = 0, first: int = 0) -> list[Floats]:
        """Return, for each step from `first`, each state's weighted risk if nothing is done.

        That is the sum, over this step and later ones, of the probability of failing in a step
        times that step's weight.
        """
        found: list[Floats] = [np.zeros(self.states)]
        for step in reversed(range(first, self.steps)):
            moves, risk = self.stage(life, step)
            found.append(weights[step] * risk + moves @ found[-1])
        return found[:0:-1]

    def sojourns(self) -> Iterator[tuple[int, int, Floats, Floats]]:
        """Yield each life and step, its masses, and the part of them that will fail if left alone.

        The lives are that of the component as it is, and that of a new one which replaces it at
        once, mostly in the states in which it would have failed.
        """
        ones = np.ones(self.steps)
        ahead = self.risks(ones)
        start = self.renewed(self.belief * (ahead[0] + 1e-3))
        for life, masses in ((0, self.belief), (int(self.life_after[0]), start)):
            ahead = self.risks(ones, life) if life else ahead
            for step, current in enumerate(self.propagate(masses, life)):
                yield life, step, current, current * ahead[step]
