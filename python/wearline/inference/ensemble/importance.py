"""The evidence of a simulated model, by adaptive importance sampling.

A fit needs the evidence as a smooth function of the model's numbers, which subset simulation does
not give. So a normal proposal starts as the prior, and in each of a fixed number of rounds takes
the mean and covariance of its own weighted sample. The weights are tempered to leave a quarter of
the sample effective, as in the improved cross-entropy method. Every trial of the fit has the same
draws, so the estimate changes smoothly from one to the next.
"""

from collections.abc import Callable

import numpy as np
import scipy

from wearline import _core
from wearline.probability.arrays import Floats

_EFFECTIVE_SHARE = 0.25
#: A covariance is estimated only from so many samples for each dimension.
_SAMPLES_PER_DIMENSION = 80


def log_weights(
    log_likelihood: Callable[[Floats], Floats], dimensions: int, count: int, rounds: int, seed: int
) -> Floats:
    """Return those of `count` samples of standard normal variables. They sum to the evidence."""
    _core.require_memory(48.0 * dimensions * count, "the samples")
    mean, factor, log_volume = np.zeros(dimensions), np.eye(dimensions), 0.0
    rounds *= count >= _SAMPLES_PER_DIMENSION * dimensions
    for left in range(rounds, -1, -1):
        half = np.random.default_rng([seed, left]).normal(size=(count // 2, dimensions))
        draws = np.vstack([half, -half])
        points = mean + draws @ factor.T if rounds else draws
        logs = log_likelihood(points) + log_volume + (draws**2 - points**2).sum(axis=1) / 2
        if left and np.isfinite(logs).sum() > 2 * dimensions:
            weights = _tempered(logs)
            move = weights @ draws
            root = np.linalg.cholesky((draws - move).T * weights @ (draws - move))
            mean, factor = mean + factor @ move, factor @ root
            log_volume += np.log(root.diagonal()).sum()
    return np.asarray(logs - np.log(len(logs)))


def _tempered(logs: Floats) -> Floats:
    """Return weights, from `logs` times the largest power up to 1 that leaves enough effective."""
    even = np.full((1, len(logs)), 1 / len(logs))
    wanted = _EFFECTIVE_SHARE * np.isfinite(logs).sum()

    def weights(log_power: float) -> Floats:
        return np.asarray(_core.reweight(even, np.exp(log_power) * logs[None, None], 1)[0][0, 0])

    def excess(log_power: float) -> float:
        return float(np.log(1 / (weights(log_power) ** 2).sum() / wanted))

    return weights(0 if excess(0) >= 0 else scipy.optimize.brentq(excess, -700, 0))
