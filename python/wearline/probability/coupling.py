"""Correlates a discretised variable with a common factor, through their normal scores.

The variable's score is u = loading * alpha + noise, where u and the factor alpha are standard
normal. The functions here give the variable's distribution for each value of alpha. For cells, that
is the normal probability between their edges. Quadrature points are reweighted by the conditional
density, if they are dense enough to follow it. If they are not, each is spread over its neighbours
by a random walk, or is treated as a cell.
"""

import numpy as np
import scipy
from scipy import special

from wearline.probability.arrays import Floats

#: Points follow a normal density to 0.5% if its deviation is this share of their spacing.
_RESOLVED = 0.55


def noise_of(loading: float) -> float:
    return float(np.sqrt(1 - loading**2))


def resolves(scores: Floats, loading: float) -> bool:
    """Say whether quadrature points at `scores` are dense enough to follow the noise."""
    return bool(noise_of(loading) >= _RESOLVED * np.diff(scores).min())


def score_bounds(probabilities: Floats) -> Floats:
    """Return the scores of consecutive cells' edges, from (..., cells) to (..., cells + 1)."""
    pad = [(0, 0)] * (probabilities.ndim - 1)
    below = np.pad(probabilities.cumsum(axis=-1), [*pad, (1, 0)])
    above = np.pad(probabilities[..., ::-1].cumsum(axis=-1)[..., ::-1], [*pad, (0, 1)])
    scores = special.ndtri(np.minimum(np.minimum(below, above), 0.5))
    return np.asarray(np.where(below < above, scores, -scores))


def cell_coupling(probabilities: Floats, alphas: Floats, loading: float) -> Floats:
    """Return P(cell | alpha), from (..., cells) to (alphas, ..., cells)."""
    gaps = score_bounds(probabilities) - loading * alphas.reshape(-1, *[1] * probabilities.ndim)
    noise = noise_of(loading)
    scores = gaps / noise if noise else np.where(gaps > 0, np.inf, -np.inf)
    from_below, from_above = np.diff(special.ndtr(scores)), -np.diff(special.ndtr(-scores))
    return np.asarray(np.maximum(np.where(scores[..., :-1] > 0, from_above, from_below), 0))


def node_coupling(scores: Floats, weights: Floats, alphas: Floats, loading: float) -> Floats:
    """Return P(point | alpha) for quadrature points, with the shape (alphas, points)."""
    if resolves(scores, loading):
        gaps = (scores - loading * alphas[:, None]) / noise_of(loading)
        return np.asarray(special.softmax(np.log(weights) + (scores**2 - gaps**2) / 2, axis=1))
    if np.array_equal(alphas, scores):
        return _walk(scores, weights, abs(loading))[:: 1 if loading > 0 else -1]
    return cell_coupling(weights, alphas, loading)


def _walk(scores: Floats, weights: Floats, loading: float) -> Floats:
    """Spread each point over its neighbours, as an Ornstein-Uhlenbeck process would.

    The rates keep the weights exactly, and make the mean exactly `loading` times the start.
    """
    moments = weights * scores
    # Summed from the nearer tail, where the terms are small.
    beyond = np.where(scores[:-1] < 0, -moments.cumsum()[:-1], moments[::-1].cumsum()[::-1][1:])
    flows = beyond / np.diff(scores)
    rates = np.diag(flows / weights[:-1], 1) + np.diag(flows / weights[1:], -1)
    rates -= np.diag(rates.sum(axis=1))
    table = np.maximum(scipy.linalg.expm(-np.log(loading) * rates), 0)
    return np.asarray(table / table.sum(axis=1, keepdims=True))
