"""Maximises a log likelihood that is a sum of terms, and finds the covariance of the estimate.

The likelihood comes from a grid, so it is slightly rough, and its parameters may be strongly
correlated. The search therefore runs BFGS in short rounds, each in coordinates that are scaled to
about one standard error and uncorrelated. Wide central differences then give the slope and
curvature, and a Newton step confirms the maximum. Directions with almost no curvature are reported
as not bounded by the data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import scipy

from wearline.errors import ConvergenceError
from wearline.probability.arrays import Booleans, Floats

#: Gives the terms of the sum, or None outside the parameters' range.
Terms = Callable[[Floats], Floats | None]

_ROUNDS = 12
_ITERATIONS = 10
#: The gain that a search may leave: 0.001 is a twentieth of a standard error.
_GAIN = 1e-3
#: The gain that a Newton step may promise and not make, since the sum is not quite quadratic.
_SLACK = 0.1
_FARTHEST = 1e6
#: In standard errors. The wide step keeps the grid's roughness out of the curvature.
_SLOPE_STEP = 1e-3
_CURVATURE_STEP = 0.5
#: A direction with less curvature than this, where a unit is a parameter's own size, is flat.
_FLAT = 0.25


@dataclass(frozen=True, eq=False)
class Maximum:
    """The `covariance` is the inverse of the observed information, in its bounded directions."""

    point: Floats
    value: float
    covariance: Floats
    unbounded: Booleans


def approach(terms: Terms, point: Floats) -> Floats:
    """Search by BFGS until it comes to rest, in coordinates in which the parameters are unrelated.

    Parameters such as Paris' exponent and coefficient are correlated to 0.999 and more. The outer
    product of the terms' slopes estimates the information, and so gives those coordinates.
    """
    for _ in range(_ROUNDS):
        point, converged = _climb(terms, point, _axes(terms, point))
        if np.abs(point).max() > _FARTHEST:
            break
        if converged:
            return point
    raise ConvergenceError("the fit did not come to rest; free fewer parameters")


def maximise(terms: Terms, start: Floats) -> Maximum:
    """Find a maximum and confirm it."""
    point = approach(terms, start)
    for _ in range(_ROUNDS):
        # The search stops at any ripple of the grid, so wide steps must confirm its maximum.
        axes = _axes(terms, point)
        value, slope, curvature = _differences(terms, point, axes)
        inverse = np.linalg.inv(axes)
        sizes, directions = np.linalg.eigh(inverse.T @ curvature @ inverse)
        newton = directions @ (directions.T @ inverse.T @ slope / np.maximum(np.abs(sizes), 1))
        step = newton
        # A step out of the parameters' range, as past a correlation of 1, is shortened.
        while (further := terms(point + step)) is None and np.abs(step).max() > 1e-3:
            step = step / 2
        if further is not None and further.sum() > value + 10 * _GAIN:
            point = point + step
        elif slope @ inverse @ newton / 2 < _SLACK and np.linalg.eigvalsh(curvature)[0] > -_SLACK:
            flat = sizes < _FLAT
            bounded = directions[:, ~flat]
            unbounded = (directions[:, flat] ** 2).sum(axis=1) > 1e-2
            return Maximum(point, value, bounded / sizes[~flat] @ bounded.T, unbounded)
        else:
            break
    raise ConvergenceError(
        "the fit did not reach a clear maximum; start nearer to the findings, free fewer "
        "parameters, or raise the counts in the grid"
    )


def _inside(terms: Terms, point: Floats) -> Floats:
    values = terms(point)
    if values is None:
        raise ConvergenceError(
            "the fit ran into values that the model refuses or that cannot produce the findings; "
            "start nearer to the findings, or free fewer parameters"
        )
    return values


def _axes(terms: Terms, point: Floats) -> Floats:
    """Return columns that are each about one standard error long, and never over one unit."""
    step, here = 1e-6, _inside(terms, point)
    slopes = np.array([_inside(terms, point + step * axis) - here for axis in np.eye(len(point))])
    sizes, directions = np.linalg.eigh(slopes @ slopes.T / step**2)
    return np.asarray(directions / np.sqrt(np.maximum(sizes, 1)))


class _StalledError(Exception):
    """On a rippled sum, a line search can go on long after it has stopped gaining."""


def _climb(terms: Terms, point: Floats, axes: Floats) -> tuple[Floats, bool]:
    """Take some steps, and say whether the search came to rest."""
    best, best_value = point, float(_inside(terms, point).sum())
    worst, idle = best_value - 1e6, 0

    def loss(move: Floats) -> float:
        nonlocal best, best_value, idle
        values = terms(point + axes @ move)
        value = worst if values is None else float(values.sum())
        # A trial far below the best is a step that overshot, and no sign of a stall.
        idle = 0 if value > best_value + _GAIN / 10 else idle + (value > best_value - _SLACK)
        if value > best_value:
            best, best_value = point + axes @ move, value
        if idle > 3 * (len(point) + 1):
            raise _StalledError
        return -value

    options = {"eps": _SLOPE_STEP, "gtol": np.sqrt(_GAIN), "maxiter": _ITERATIONS}
    try:
        found = scipy.optimize.minimize(loss, np.zeros(len(point)), method="BFGS", options=options)
    except _StalledError:
        return best, True
    return best, found.nit < _ITERATIONS


def _differences(terms: Terms, point: Floats, axes: Floats) -> tuple[float, Floats, Floats]:
    """Return the sum, and its slope and negative curvature along `axes`, by central differences."""

    def both_ways(move: Floats) -> Floats:
        return np.array([_inside(terms, point + side * move).sum() - value for side in (1, -1)])

    value = float(_inside(terms, point).sum())
    moves = _CURVATURE_STEP * axes.T
    changes = np.array([both_ways(move) for move in moves])
    curvature = np.diag(changes.sum(axis=1))
    for one, other in combinations(range(len(point)), 2):
        joint = both_ways(moves[one] + moves[other]).sum()
        mixed = (joint - curvature[one, one] - curvature[other, other]) / 2
        curvature[one, other] = curvature[other, one] = mixed
    slope = (changes[:, 0] - changes[:, 1]) / (2 * _CURVATURE_STEP)
    return value, slope, -curvature / _CURVATURE_STEP**2
