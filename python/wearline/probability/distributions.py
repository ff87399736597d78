"""One interface to SciPy's distributions, which keeps the digits of both tails.

Values are addressed by their standard normal score. The lower half of a distribution is computed
from its distribution function and the upper half from its survival function, so that no small
probability is found by subtracting from 1. A distribution may be truncated below.
"""

import math
import numbers
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import special

from wearline.errors import InputError
from wearline.probability.arrays import Floats
from wearline.probability.closed_forms import ClosedForm

#: How many standard normal deviations grids reach. 6e-16 lies beyond, in the outermost cell.
REACH = 8.0
_MOST_VALUES = 2000


def finite_number(value: object, name: str) -> float:
    """Return `value` as a float, or raise an error that names it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} is {value!r}, but must be a number")
    if not (value < 1e300 and not value <= -1e300):
        raise InputError(f"{name} is {value!r}, but must be finite")
    return float(value)


def values_at_scores(ppf: Any, isf: Any, scores: Floats, floor: float, cut: Any) -> Floats:
    """Return the quantiles of a distribution that loses `cut` below `floor`.

    If `cut` is a column, the functions are of as many distributions, and each has a row.
    """
    tail, low = special.ndtr(-np.abs(scores)) * (1 - cut), scores < 0
    values = np.empty(tail.shape)
    with np.errstate(all="ignore"):
        values[..., low] = ppf(cut + tail[..., low])
        values[..., ~low] = isf(tail[..., ~low])
    if np.any(cut > 0):
        # Just above the floor the quantile is lost in rounding.
        least = floor + 1e-9 * (isf(0.5 * (1 - cut)) - floor)
        values = np.where(cut > 0, np.maximum(values, least), values)
    if not np.isfinite(values).all():
        raise InputError("the distribution has no finite quantiles in its far tails")
    return values


class Distribution:
    """A distribution of one variable, from either of SciPy's two interfaces.

    Parameters
    ----------
    source
        A frozen distribution such as ``stats.norm(0, 1)``, or one such as ``stats.Normal()``.
    floor
        The distribution is conditional on lying above this.
    """

    def __init__(self, source: Any, floor: float = -math.inf) -> None:
        modern = hasattr(source, "iccdf")
        names = ("cdf", "ccdf", "icdf", "iccdf") if modern else ("cdf", "sf", "ppf", "isf")
        if not all(hasattr(source, name) for name in names):
            raise InputError(f"{source!r} is neither a number nor a scipy.stats distribution")
        self.source = source
        self.floor = floor
        self._cdf, self._sf, self._ppf, self._isf = (getattr(source, name) for name in names)
        try:
            with np.errstate(all="ignore"):
                median = self._ppf(0.5)
        except TypeError:
            raise InputError("a scipy.stats distribution needs its parameters") from None
        if np.ndim(median) != 0 or not np.isfinite(median):
            raise InputError("the distribution's parameters are not valid, or are not scalars")
        if isinstance(source, ClosedForm):
            self.is_discrete = False
        elif modern:
            self.is_discrete = any("Discrete" in kind.__name__ for kind in type(source).__mro__)
        else:
            self.is_discrete = isinstance(getattr(source, "dist", source), scipy.stats.rv_discrete)
        #: The probability that `floor` cuts off.
        self.cut = float(self._cdf(floor)) if floor > -math.inf else 0.0

    def at_score(self, scores: ArrayLike) -> Floats:
        """Return the values whose standard normal scores are `scores`."""
        scores = np.asarray(scores, dtype=float)
        flat = values_at_scores(self._ppf, self._isf, scores.ravel(), self.floor, self.cut)
        return flat.reshape(scores.shape)

    def split(self, cuts: Floats) -> Floats:
        """Return the probabilities below, between and above the ascending `cuts`."""
        if self.is_discrete:
            values, weights = self.atoms
            places = np.searchsorted(cuts, values, side="right")
            return np.bincount(places, weights, len(cuts) + 1).astype(float)
        cuts = np.maximum(cuts, self.floor)
        below = np.concatenate([[self.cut], self._cdf(cuts), [1]])
        above = np.concatenate([[1 - self.cut], self._sf(cuts), [0]])
        parts = np.where(below[1:] < 0.5, np.diff(below), -np.diff(above))
        return np.asarray(np.maximum(parts, 0) / (1 - self.cut))

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        """The values of a discrete distribution, and their probabilities."""
        family = getattr(self.source, "dist", self.source)
        low, high = self.at_score([-REACH, REACH])
        if hasattr(family, "xk"):
            values = family.xk + (self.source.support()[0] - family.xk[0])
        elif high - low < _MOST_VALUES:
            values = np.arange(low, high + 1)
        else:
            raise InputError(
                f"a discrete distribution may have at most {_MOST_VALUES} likely values, and this "
                f"has {high - low:.0f}; use a continuous one"
            )
        weights = self.source.pmf(values)
        kept = (weights > 0) & (values > self.floor)
        return values[kept].astype(float), weights[kept] / weights[kept].sum()


Parameter: TypeAlias = float | Distribution


def as_parameter(value: object, name: str) -> Parameter:
    """Return a number as a float and anything else as a `Distribution`; errors name `name`."""
    if isinstance(value, numbers.Real | str):
        return finite_number(value, name)
    try:
        return value if isinstance(value, Distribution) else Distribution(value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def moments(parameter: Parameter) -> tuple[float, float]:
    """Return the mean and the deviation."""
    if not isinstance(parameter, Distribution):
        return parameter, 0.0
    if parameter.is_discrete:
        values, weights = parameter.atoms
    else:
        scores = np.linspace(-REACH, REACH, 257)
        values, weights = parameter.at_score(scores), special.softmax(-(scores**2) / 2)
    mean = float(weights @ values)
    # Rounded, so that a mean of 5 falls on a step.
    return float(f"{mean:.10g}"), math.sqrt(weights @ (values - mean) ** 2)


def value_at(parameter: Parameter, score: float) -> float:
    """Return the parameter's value at a standard normal score."""
    if not isinstance(parameter, Distribution):
        return parameter
    if parameter.is_discrete and abs(score) >= REACH:
        return float(parameter.atoms[0][0 if score < 0 else -1])
    return float(parameter.at_score(score))
