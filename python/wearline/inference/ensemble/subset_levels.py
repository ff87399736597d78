"""The sampler behind subset simulation and BUS, in standard normal space.

A rare event is reached through a series of nested, likelier ones, called levels. At each level the
best share of the samples is kept, and Markov chains from those refill the population, by adaptive
conditional sampling. The event's probability is the product of the shares that were kept. Its error
is estimated from the samples' ancestry, which accounts for the correlation within chains and
between neighbouring levels.

For failure, the levels are falling thresholds on the limit state. For Bayesian updating (BUS), they
are rising caps on the likelihood. Once the cap is the largest likelihood, the samples follow the
posterior.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from wearline import _core
from wearline.errors import ConvergenceError
from wearline.probability.arrays import Booleans, Floats, Integers

#: From the shape (samples, dimensions) to (samples,).
Function = Callable[[Floats], Floats]

_ACCEPTANCE = 0.44
#: Correlation between levels is followed so far back. Further, too few ancestors are left.
_LAG = 3
_MOST_LEVELS = 500


@dataclass
class Product:
    """A product of shares of samples, and its error from the samples' ancestry."""

    log: float = 0.0
    variance: float = 0.0
    #: For each recent level: each sample's chain, and what it adds to the relative error.
    _levels: list[tuple[Integers, Floats]] = field(default_factory=list)

    def multiply(self, inside: Booleans, parents: Integers) -> None:
        """`parents` has each sample's seed among those of the level before."""
        share = inside.mean()
        self.log += math.log(share)
        self._levels = [*self._levels[-_LAG:], (parents, (inside / share - 1) / len(inside))]
        ancestors, sums = np.arange(len(inside)), np.zeros(len(inside))
        for seeds, deviations in self._levels:
            ancestors, before = ancestors[seeds], sums
            sums = sums + np.bincount(ancestors, deviations, len(inside))
        self.variance += float(sums @ sums - before @ before)

    @property
    def error(self) -> float:
        return math.sqrt(max(self.variance, 0))


class Population:
    """The samples of the current level.

    Their density is the standard normal one, times the likelihood up to its current cap, and
    restricted to where the limit state is below its current threshold.

    Parameters
    ----------
    share
        Of the samples, kept at each level.
    moves
        The steps of a chain from one sample to the next.
    """

    def __init__(
        self, dimensions: int, count: int, share: float, moves: int, seed: int, threads: int
    ) -> None:
        _core.require_memory(48.0 * dimensions * count, "the samples")
        self._generator, self._threads = np.random.default_rng(seed), threads
        self._kept, self._moves, self._scale = max(round(share * count), 1), moves, 0.6
        self.points = self._propose(np.zeros((count, dimensions)), np.ones(dimensions))
        self.parents: Integers = np.arange(count)
        self.evaluations = 0
        self._likelihood: Function | None = None
        self._limit: Function | None = None
        self._cap, self._threshold = -math.inf, math.inf
        #: The log likelihood and the limit state of each sample.
        self._values = np.zeros((count, 2))

    def _propose(self, points: Floats, spreads: Floats) -> Floats:
        seed = int(self._generator.integers(2**63))
        return _core.propose_conditionally(points, spreads, seed, self._threads).reshape(
            points.shape
        )

    def _call(self, function: Function, points: Floats) -> Floats:
        self.evaluations += len(points)
        return function(points) if len(points) else np.empty(0)

    def _next(self, values: Floats) -> tuple[float, Booleans]:
        """Return a threshold, and the samples that are strictly below it."""
        threshold = float(np.partition(values, self._kept)[self._kept])
        if threshold == values.min():
            # They are alike there, so all of them are kept.
            threshold = float(values[values > threshold].min(initial=math.inf))
        return threshold, values < threshold

    def update(self, likelihood: Function) -> Product | None:
        """Become the posterior by BUS. Return the evidence, or None if all likelihoods are 0."""
        self._likelihood, evidence = likelihood, Product()
        self._values[:, 0] = self._call(likelihood, self.points)
        if (peak := self._values[:, 0].max()) == -math.inf:
            return None
        for _ in range(_MOST_LEVELS):
            logs = self._values[:, 0]
            peak = max(peak, logs.max())
            # A sample is accepted if its likelihood is above the cap times a uniform draw.
            heights = np.maximum(logs, self._cap) + self._generator.exponential(size=len(logs))
            heights = np.where(logs > -math.inf, heights, -math.inf)
            self._cap = min(-self._next(-heights)[0], peak)
            if self._cap == -math.inf:
                self._cap = min(logs[logs > -math.inf].min(), peak)
            inside = heights > self._cap
            evidence.multiply(inside, self.parents)
            self._regrow(inside)
            if self._cap == peak and inside.mean() > 0.95:
                evidence.log += peak
                return evidence
        raise ConvergenceError(
            f"the update did not reach the largest likelihood in {_MOST_LEVELS} levels; it may "
            f"have none, or the findings may be too many or too precise"
        )

    def fail(self, limit: Function, least: float) -> tuple[Product, Booleans | None]:
        """Return the probability that `limit` is not above 0, and the samples in which it is not.

        If none is found, return the probability of the last level instead, and None.
        """
        self._limit, product = limit, Product()
        self._values[:, 1] = self._call(limit, self.points)
        for _ in range(_MOST_LEVELS):
            failed = self._values[:, 1] <= 0
            self._threshold, inside = self._next(self._values[:, 1])
            if failed.sum() >= inside.sum() > 0 or inside.all() or product.log < math.log(least):
                break
            if not inside.any():
                break
            product.multiply(inside, self.parents)
            self._regrow(inside)
        else:
            failed = self._values[:, 1] <= 0
        if not failed.any():
            return product, None
        product.multiply(failed, self.parents)
        return product, failed

    def _regrow(self, inside: Booleans) -> None:
        """Run a chain from each of these, by adaptive conditional sampling."""
        count, dimensions = self.points.shape
        seeds = self._generator.permutation(np.flatnonzero(inside))
        points, values = self.points[seeds], self._values[seeds]
        axes, spreads = None, points.std(axis=0)
        if 1 < dimensions <= len(seeds) / 70:
            variances, axes = np.linalg.eigh(np.cov(points.T))
            spreads = np.sqrt(variances.clip(0))
        # Only a clear narrowing is followed: fitting the steps to the seeds' noise would bias them.
        spreads = np.where((spreads < 0.5) & (spreads > 0) & (len(seeds) >= 100), spreads, 1)
        self.points, self._values = np.empty((count, dimensions)), np.empty((count, 2))
        self.parents = np.resize(seeds, count)
        for index, start in enumerate(range(0, count, len(seeds))):
            size = min(len(seeds), count - start)
            points, values = points[:size], values[:size]
            # With many seeds there are few rounds, and the seeds themselves must move.
            for _ in range(self._moves if index or 3 * len(seeds) > count else 0):
                steps = np.minimum(self._scale * spreads, 1)
                if axes is None:
                    moved = self._propose(points, steps)
                else:
                    moved = self._propose(points @ axes, steps) @ axes.T
                accepted = self._accept(moved, points, values)
                self._scale *= math.exp((accepted - _ACCEPTANCE) * min(size / 100, 1))
                self._scale = min(self._scale, 1 / spreads.min())
            self.points[start : start + size], self._values[start : start + size] = points, values

    def _accept(self, moved: Floats, points: Floats, values: Floats) -> float:
        new, rows = values.copy(), np.arange(len(moved))
        if self._likelihood is not None:
            new[:, 0] = self._call(self._likelihood, moved)
            gains = np.minimum(new[:, 0], self._cap) - np.minimum(values[:, 0], self._cap)
            rows = rows[gains > -self._generator.exponential(size=len(rows))]
        if self._limit is not None:
            new[rows, 1] = self._call(
                self._limit, moved if len(rows) == len(moved) else moved[rows]
            )
            rows = rows[new[rows, 1] < self._threshold]
        points[rows], values[rows] = moved[rows], new[rows]
        return len(rows) / len(moved)
