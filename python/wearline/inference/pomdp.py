"""The chain from a plan's start to the horizon; ``inspection.hpp`` explains its parts."""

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
    """One step: the sparse `moves` of what stands, and each state's `risk` of failing."""

    moves: Any
    risk: Floats


@dataclass(frozen=True, eq=False)
class Pomdp:
    """The states have the axes `shape`. The first is of blocks, which no step or repair leaves.

    Attributes
    ----------
    belief, failed
        At the start: the states given that it stands, and the probability that it does not.
    views
        Each has the probabilities of all outcomes of all `looks`, in the shape (outcomes, states).
    stage_of, view_of
        Shape (lives, steps).
    life_after, classes, fresh
        What a repair does: the life that it starts in each step, the class of each state, and how
        it spreads each class.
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
    looks: list[Inspection]
    views: list[Floats]
    view_of: Integers

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    @property
    def states(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def core(self) -> _core.Outlook:
        stages = [(own.indptr, own.indices, own.data, risk) for own, risk in self.stages]
        outcomes = np.array([len(own.outcomes) for own in self.looks], dtype=int)
        indices = outcomes, self.stage_of, self.view_of, self.life_after, self.classes
        return _core.Outlook(self.belief, stages, self.views, indices, self.fresh)

    def stage(self, life: int, step: int) -> Stage:
        return self.stages[int(self.stage_of[life, step])]

    def chances(self, life: int, step: int, look: int) -> Floats:
        """Shape (outcomes, states)."""
        first = sum(len(own.outcomes) for own in self.looks[:look])
        view = self.views[int(self.view_of[life, step])]
        return view[first : first + len(self.looks[look].outcomes)]

    def by_class(self, values: Floats) -> Floats:
        return np.bincount(self.classes, values).astype(float)

    @cached_property
    def fresh_risk(self) -> Floats:
        """By class: the probability of being failed right after a repair."""
        risk = 1 - self.by_class(self.fresh)
        return np.where(risk > 1e-14, risk, 0)

    def renewed(self, masses: Floats) -> Floats:
        return np.asarray(self.by_class(masses)[self.classes] * self.fresh)

    def course(self, masses: Floats, life: int = 0, first: int = 0) -> Iterator[Floats]:
        """Yield the masses at each step from `first`, if nothing is done."""
        for step in range(first, self.steps):
            yield masses
            masses = masses @ self.stage(life, step).moves

    def risks(self, weights: Floats, life: int = 0, first: int = 0) -> list[Floats]:
        """Return, for each step from `first`, the expected weight of the step of failure."""
        found: list[Floats] = [np.zeros(self.states)]
        for step in reversed(range(first, self.steps)):
            moves, risk = self.stage(life, step)
            found.append(weights[step] * risk + moves @ found[-1])
        return found[:0:-1]

    def sojourns(self) -> Iterator[tuple[int, int, Floats, Floats]]:
        """Yield lives and steps, with their masses and those that will fail, if left alone.

        They are of the component as it is, and of a new one where it would have failed.
        """
        ones = np.ones(self.steps)
        ahead = self.risks(ones)
        start = self.renewed(self.belief * (ahead[0] + 1e-3))
        for life, masses in ((0, self.belief), (int(self.life_after[0]), start)):
            ahead = self.risks(ones, life) if life else ahead
            for step, own in enumerate(self.course(masses, life)):
                yield life, step, own, own * ahead[step]
