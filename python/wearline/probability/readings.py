"""The likelihood of a reading with normal error, of a value that is uniform within a cell.

A reading that is a number has a density, and one that is a range has a probability. Both are
averaged over the cell in closed form, so a precise reading is not missed by a coarse grid. The
formulas are arranged so that likelihoods far in either tail keep their digits.
"""

import numpy as np
from scipy import special

from wearline.probability.arrays import Floats

#: A cell narrower than this share of the deviation is taken as a point.
_POINT = 1e-4


def reading_likelihood(
    low: Floats, high: Floats, sd: Floats, lower: Floats, upper: Floats
) -> Floats:
    """Return the likelihood of each reading in each cell, with the shape (readings, cells).

    Parameters
    ----------
    low, high, sd
        Shape (readings,). Equal ends make a number, which has a density; others a range, which has
        a probability. `sd` may be 0.
    lower, upper
        Shape (cells,), or (readings, cells).
    """
    low, high, sd, lower, upper = np.broadcast_arrays(
        low[:, None], high[:, None], sd[:, None], lower, upper
    )
    result = np.empty(low.shape)
    number = (low == high)[:, 0]
    with np.errstate(all="ignore"):
        result[number] = _density(low[number], sd[number], lower[number], upper[number])
        result[~number] = _probability(
            *(values[~number] for values in (low, high, sd, lower, upper))
        )
    return result


def log_likelihood_at(
    low: float | Floats, high: float | Floats, sd: float, values: Floats
) -> Floats:
    """Return the log likelihood of a reading at exact `values`, however far off they are.

    Several readings broadcast against those, and must be all numbers or all ranges.
    """
    if sd == 0:
        return np.where((low <= values) & (values <= high), 0.0, -np.inf)
    if np.all(low == high):
        return np.asarray(-0.5 * ((low - values) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi)))
    # Mirrored into the lower tail, where the normal integral keeps its digits.
    first, second = (low - values) / sd, (high - values) / sd
    upper = special.log_ndtr(np.minimum(second, -first))
    if np.all(np.isinf(low) | np.isinf(high)):
        return np.asarray(upper)
    lower = special.log_ndtr(np.minimum(first, -second))
    with np.errstate(divide="ignore"):
        return np.asarray(upper + np.log(-np.expm1(lower - upper)))


def _normal_density(score: Floats) -> Floats:
    return np.asarray(np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi))


def _density(value: Floats, sd: Floats, lower: Floats, upper: Floats) -> Floats:
    width = upper - lower
    # Mirrored into the lower tail, where the normal integral keeps its digits.
    distance = np.abs(value - (lower + upper) / 2)
    mass = special.ndtr((width / 2 - distance) / sd) - special.ndtr((-width / 2 - distance) / sd)
    noisy = np.where(width > _POINT * sd, mass / width, _normal_density(distance / sd) / sd)
    exact = np.where(width > 0, ((lower <= value) & (value < upper)) / width, value == lower)
    return np.where(sd > 0, noisy, exact)


def _below(bound: Floats, sd: Floats, lower: Floats, upper: Floats, closed: bool) -> Floats:
    """Return P(reading < bound), or P(reading <= bound) if `closed`."""

    def integral(score: Floats) -> Floats:
        return np.asarray(score * special.ndtr(score) + _normal_density(score))

    width = upper - lower
    spread = sd * (integral((bound - lower) / sd) - integral((bound - upper) / sd)) / width
    noisy = np.where(width > _POINT * sd, spread, special.ndtr((bound - lower - width / 2) / sd))
    point = lower <= bound if closed else lower < bound
    exact = np.where(width > 0, (bound - lower) / width, point)
    return np.clip(np.where(np.isinf(bound), bound > 0, np.where(sd > 0, noisy, exact)), 0, 1)


def _probability(low: Floats, high: Floats, sd: Floats, lower: Floats, upper: Floats) -> Floats:
    """Each cell takes the form that subtracts small numbers. A range includes its ends."""
    from_below = _below(high, sd, lower, upper, True) - _below(low, sd, lower, upper, False)
    from_above = _below(-low, sd, -upper, -lower, True) - _below(-high, sd, -upper, -lower, False)
    return np.maximum(np.where(lower + upper > low + high, from_below, from_above), 0)
