"""Fits the transition intensities of a continuous-time Markov chain of condition states.

The rates are fitted to pairs of successive condition ratings by maximum likelihood, with exact
gradients. Their covariance is the inverse of the observed information. A rate that the ratings do
not bound, because no asset left the state or too few stayed in it, gets a warning and an infinite
variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from wearline.errors import ConvergenceError
from wearline.inference.engine import Estimate
from wearline.probability.arrays import Booleans, Floats, Integers
from wearline.probability.markov import generator

#: A rate is searched up to so many transitions in the median interval.
_FASTEST = 1000.0
#: Half the 95% point of chi-squared with one degree of freedom.
_HALF_CHI_SQUARED = 1.92


@dataclass(frozen=True, eq=False)
class Pairs:
    """Successive ratings of one asset: the two states, and the time between them."""

    before: Integers
    after: Integers
    durations: Floats


class _Likelihood:
    def __init__(self, pairs: Pairs, states: int) -> None:
        self._durations, place = np.unique(pairs.durations, return_inverse=True)
        self._counts = np.zeros((len(self._durations), states, states))
        np.add.at(self._counts, (place, pairs.before, pairs.after), 1)

    def __call__(self, rates: Floats) -> tuple[float, Floats]:
        """Return the log likelihood, and its slope in the log of each rate."""
        scaled = generator(rates) * self._durations[:, None, None]
        tables = np.maximum(scipy.linalg.expm(scaled), 1e-300)
        # The derivative of an exponential is a corner of that of a matrix of twice the size.
        weights = (self._counts / tables).transpose(0, 2, 1)
        sizes = weights.max(axis=(1, 2), keepdims=True)
        whole = scipy.linalg.expm(np.block([[scaled, weights / sizes], [0 * scaled, scaled]]))
        states = len(rates) + 1
        slopes = np.einsum("d,dij->ji", self._durations, whole[:, :states, states:] * sizes)
        gradient = rates * (np.diag(slopes, 1) - np.diag(slopes)[:-1])
        return float((self._counts * np.log(tables)).sum()), gradient


def fit_rates(pairs: Pairs, start: Floats, free: Booleans, names: Sequence[str]) -> Estimate:
    """Maximise the likelihood over the `free` rates. `names` has one for each rate."""
    likelihood, states = _Likelihood(pairs, len(start) + 1), np.arange(len(start))[:, None]
    departures = ((pairs.before <= states) & (pairs.after > states)).sum(axis=1)
    stays = ((pairs.before == states) & (pairs.after == states)) @ pairs.durations
    rates, notes = start.copy(), []
    for index in np.flatnonzero(free & (departures == 0)).tolist():
        # A rate of 0 would promise that nothing ever gets worse.
        rates[index] = min(rates[index], 3 / stays[index] if stays[index] else np.inf)
        known = f"only that it is below {3 / stays[index]:.2g}" if stays[index] else "nothing of it"
        notes.append(
            f"The ratings do not bound {names[index]}: no asset left that state, so they say "
            f"{known}. It is set to {rates[index]:.4g}"
        )
    moving = free & (departures > 0)
    ceiling = _FASTEST / float(np.median(pairs.durations))
    passing = ((pairs.before <= states) & (pairs.after >= states)) @ pairs.durations
    rates[moving] = departures[moving] / passing[moving]
    rates = _maximise(likelihood, rates, moving, ceiling)

    bounded = moving.copy()
    for index in np.flatnonzero(moving).tolist():
        gain = likelihood(fast := np.where(states[:, 0] == index, ceiling, rates))[0]
        gain -= likelihood(rates)[0]
        if gain > -_HALF_CHI_SQUARED:
            bounded[index], rates = False, fast if gain > -1e-6 else rates
            notes.append(
                f"The ratings do not bound {names[index]} from above: too few assets were seen to "
                f"stay in that state. It is set to {rates[index]:.4g}"
            )
    rates = _maximise(likelihood, rates, bounded, ceiling)
    covariance = np.diag(np.where(bounded, 0.0, np.inf))
    covariance[np.ix_(bounded, bounded)] = _covariance(likelihood, rates, bounded)
    values = {names[index]: float(rates[index]) for index in np.flatnonzero(free).tolist()}
    return Estimate(values, covariance[np.ix_(free, free)], likelihood(rates)[0], tuple(notes))


def _maximise(likelihood: _Likelihood, start: Floats, free: Booleans, ceiling: float) -> Floats:
    rates = start.copy()

    def loss(logs: Floats) -> tuple[float, Floats]:
        rates[free] = np.exp(logs)
        value, gradient = likelihood(rates)
        return -value, -gradient[free]

    if free.any():
        found = scipy.optimize.minimize(
            loss,
            np.log(np.minimum(start[free], ceiling)),
            jac=True,
            method="L-BFGS-B",
            bounds=[(np.log(ceiling) - 30, np.log(ceiling))] * int(free.sum()),
            options={"ftol": 1e-14, "gtol": 1e-7},
        )
        slopes = loss(found.x)[1][found.x < np.log(ceiling) - 1e-9]
        if not np.abs(slopes).max(initial=0) < 1e-3 * np.sqrt(1 + abs(found.fun)):
            raise ConvergenceError(f"the rates reached no maximum: {found.message}")
    return rates


def _covariance(likelihood: _Likelihood, rates: Floats, free: Booleans) -> Floats:
    steps = 1e-4 * np.eye(len(rates))[free]
    slopes = [
        likelihood(rates * np.exp(-step))[1] - likelihood(rates * np.exp(step))[1] for step in steps
    ]
    information = np.reshape(slopes, steps.shape)[:, free] / 2e-4
    inverse = np.linalg.pinv((information + information.T) / 2)
    return np.asarray(inverse * np.outer(rates[free], rates[free]))
