"""Quadrature points for time-invariant parameters, placed in standard normal space.

Up to 21 points follow the Gauss-Hermite rule. More are spaced evenly, out to eight standard
deviations, and weighted by the normal density. Each score is then mapped to the parameter's value
at the same quantile. A discrete distribution keeps its own values, and cells that the user gives
have a point at their mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wearline import _core
from wearline.probability.arrays import Floats, frozen
from wearline.probability.coupling import score_bounds
from wearline.probability.distributions import REACH, Distribution

#: With more points, Gauss-Hermite would spend them beyond `REACH`.
_MOST_HERMITE = 21


@dataclass(frozen=True, eq=False)
class Nodes:
    """Quadrature points: ascending `values` with `weights`, for cells from `lower` to `upper`.

    `scores` are the points' normal scores, or None if the points are taken as exact: those of a
    discrete distribution, or of cells that the user gave.
    """

    distribution: Distribution
    values: Floats
    weights: Floats
    lower: Floats
    upper: Floats
    scores: Floats | None

    @classmethod
    def of(cls, distribution: Distribution, count: int) -> "Nodes":
        """Place `count` points by `normal_rule`."""
        if distribution.is_discrete:
            values, weights = distribution.atoms
            return cls(distribution, values, weights, values, values, None)
        scores, weights = normal_rule(count)
        inner = (scores[:-1] + scores[1:]) / 2
        outer = scores[-1] + (scores[-1] - inner[-1])
        edges = distribution.at_score(np.clip([-outer, *inner, outer], -REACH, REACH))
        values = distribution.at_score(scores)
        return cls(distribution, values, weights, edges[:-1], edges[1:], scores)

    @classmethod
    def between(cls, distribution: Distribution, cuts: Floats) -> "Nodes":
        """Place a point at the mean of each possible cell that the ascending `cuts` make."""
        weights = distribution.split(cuts)
        weights = weights[weights > 0]
        bounds = score_bounds(weights)
        points, shares = normal_cells(bounds, 16)
        values = (distribution.at_score(points) * shares).sum(axis=1)
        edges = distribution.at_score(np.clip(bounds, -REACH, REACH))
        return cls(distribution, values, weights, edges[:-1], edges[1:], None)

    def summarise(self, probabilities: Floats, levels: Sequence[float]) -> Floats:
        """Return the mean, deviation and quantiles for each row of the points' `probabilities`."""
        mean = probabilities @ self.values
        variance = (probabilities * (self.values - mean[:, None]) ** 2).sum(axis=1)
        if self.scores is None:
            before = (probabilities.cumsum(axis=1)[:, :, None] < levels).sum(axis=1)
            quantiles = self.values[before]
        else:
            scores = _core.node_quantiles(self.scores, self.weights, probabilities, levels)
            quantiles = self.distribution.at_score(scores.reshape(-1, len(levels)))
        return np.column_stack([mean, np.sqrt(variance), quantiles])


@lru_cache(maxsize=64)
def normal_rule(count: int, even: bool = False) -> tuple[Floats, Floats]:
    """Return scores and weights: Gauss-Hermite if few and not `even`, else even out to `REACH`."""
    if count <= _MOST_HERMITE and not even:
        scores, weights = np.polynomial.hermite_e.hermegauss(count)
    else:
        scores = np.linspace(-REACH, REACH, count)
        weights = np.exp(-(scores**2) / 2)
    return frozen(scores), frozen(weights / weights.sum())


def unit_rule(count: int) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre points from 0 to 1, and their weights."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def normal_cells(bounds: Floats, count: int) -> tuple[Floats, Floats]:
    """Return `count` scores within each cell of a standard normal, and their shares of the cell."""
    bounds = np.clip(bounds, -REACH, REACH)
    fractions, weights = unit_rule(count)
    points = bounds[:-1, None] + np.diff(bounds)[:, None] * fractions
    shares = weights * np.exp(-(points**2) / 2)
    return points, shares / shares.sum(axis=1, keepdims=True)
