"""Maximises a log likelihood that is a sum of terms, and finds the covariance of the estimate.

Parameters such as Paris' exponent and coefficient are correlated to 0.999 and more. The outer
product of the terms' slopes estimates the information, so the search takes Newton steps with that
(Berndt, Hall, Hall and Hausman), and near the maximum corrects it by BFGS. Differences are taken in
coordinates that are uncorrelated and about one standard error long.

A likelihood that comes from a grid is slightly rough, so wide central differences then give the
slope and curvature, and a Newton step confirms the maximum. Directions with almost no curvature are
reported as not bounded by the data.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from wearline.errors import ConvergenceError
from wearline.probability.arrays import Booleans, Floats

#: Gives the terms of the sum, or None outside the parameters' range.
Terms = Callable[[Floats], Floats | None]

_ROUNDS = 12
_ITERATIONS = 120
#: The gain that a search may leave: 0.001 is a twentieth of a standard error.
_GAIN, _SMOOTH_GAIN = 1e-3, 1e-5
#: The gain that a Newton step may promise and not make, since the sum is not quite quadratic.
_SLACK = 0.1
_FARTHEST = 1e6
#: In standard errors. The wide step keeps the grid's roughness out of the curvature.
_SLOPE_STEP = 1e-3
_CURVATURE_STEP, _SMOOTH_CURVATURE_STEP = 0.5, 0.1
#: If steps this wide find less than this share of the curvature, the rest was a ripple's.
_RIPPLE_STEP, _RIPPLE_SHARE = 1.5, 0.8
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
    """Search until there is little to gain."""
    return _climb(terms, point, _GAIN)[0]


def maximise(terms: Terms, start: Floats, is_smooth: bool = False) -> Maximum:
    """Find a maximum and confirm it; more closely if the sum `is_smooth`."""
    gain, width = (_SMOOTH_GAIN, _SMOOTH_CURVATURE_STEP) if is_smooth else (_GAIN, _CURVATURE_STEP)
    point, value, axes = _climb(terms, start, gain / 4)
    for _ in range(_ROUNDS):
        # The search stops at any ripple of the grid, so wide steps must confirm its maximum.
        slope, curvature = _differences(terms, point, value, axes, width)
        near_slope = slope
        if not is_smooth and _is_on_ripple(terms, point, value, axes, curvature):
            with contextlib.suppress(ConvergenceError):
                slope, curvature = _differences(terms, point, value, axes, _RIPPLE_STEP)
        inverse = np.linalg.inv(axes)
        information = inverse.T @ curvature @ inverse
        sizes, directions = np.linalg.eigh(information)
        newton = directions @ (directions.T @ inverse.T @ slope / np.maximum(np.abs(sizes), 1))
        step = newton
        # A step out of the parameters' range, as past a correlation of 1, is shortened.
        while (further := terms(point + step)) is None and np.abs(step).max() > 1e-3:
            step = step / 2
        if further is not None and further.sum() > value + 10 * gain:
            point, value, axes = point + step, float(further.sum()), _axes(information)
        # Wide steps take a lopsided peak for a slope, so the near slope has a say too.
        elif (
            min(slope @ inverse @ newton, abs(near_slope @ inverse @ newton)) / 2 < _SLACK
            and np.linalg.eigvalsh(curvature)[0] > -_SLACK
        ):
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


def _axes(information: Floats) -> Floats:
    """Return columns that are each about one standard error long, and never over one unit."""
    sizes, directions = np.linalg.eigh(information)
    return np.asarray(directions / np.sqrt(np.maximum(np.abs(sizes), 1)))


def _climb(terms: Terms, point: Floats, gain: float) -> tuple[Floats, float, Floats]:
    """Return where a step would add less than `gain`, and the sum and the axes there."""
    here = _inside(terms, point)
    axes: Floats = 1e-3 * np.eye(len(point))
    # The last step and the slope before it, unless the sum was far from quadratic along it.
    last: tuple[Floats, Floats] | None = None
    for _ in range(_ITERATIONS):
        slopes = _slopes(terms, point, here, _SLOPE_STEP * axes)
        slope, outer = slopes.sum(axis=1), slopes @ slopes.T
        if last is None:
            inverse = np.linalg.inv(_axes(outer))
            information = inverse.T @ inverse
        elif (fall := last[1] - slope) @ last[0] > 0:
            expected = information @ last[0]
            information = information + np.outer(fall, fall) / (fall @ last[0])
            information -= np.outer(expected, expected) / (expected @ last[0])
        axes = _axes((information + outer) / 2)
        step, value = np.linalg.solve(information, slope), float(here.sum())
        if slope @ step / 2 < gain:
            return point, value, axes
        length, further = _along(terms, point, step, value, float(slope @ step))
        if further is None or further.sum() < value + gain / 10:
            if last is None:
                return point, value, axes
            last = None
            continue
        last = (length * step, slope) if further.sum() < value + 2 * len(point) else None
        point, here = point + length * step, further
        if np.abs(point).max() > _FARTHEST:
            break
    raise ConvergenceError("the fit did not come to rest; free fewer parameters")


def _slopes(terms: Terms, point: Floats, here: Floats, moves: Floats) -> Floats:
    """Return those of each term, with the shape (parameters, terms), from columns of `moves`."""
    changes = [
        here - _inside(terms, point - move)
        if (ahead := terms(point + move)) is None
        else ahead - here
        for move in moves.T
    ]
    return np.linalg.solve(moves.T, np.array(changes))


def _along(
    terms: Terms, point: Floats, step: Floats, value: float, slope: float
) -> tuple[float, Floats | None]:
    """Return a multiple of `step` that gains, and the terms there; or None for those."""
    length, most = min(1, 1 / np.abs(step).max()), (2 + np.abs(point).max()) / np.abs(step).max()
    best: tuple[float, Floats | None] = 0.0, None
    best_gain = 0.0
    for _ in range(8):
        found = terms(point + length * step)
        gain = -np.inf if found is None else float(found.sum()) - value
        if gain > best_gain:
            best, best_gain = (length, found), gain
        elif best_gain > 0:
            break
        # The top of the parabola through what is known, as a multiple of this length.
        top = 0.5 / max(1 - gain / (slope * length), 1 / 16)
        if gain > 0 and (top < 2 or length >= most):
            break
        length = min(length * max(top, 0.2), most)
    return best


def _is_on_ripple(
    terms: Terms, point: Floats, value: float, axes: Floats, curvature: Floats
) -> bool:
    """A search ends on a crest, whose own curvature would make the errors seem too small."""
    for axis, narrow in zip(axes.T, np.diag(curvature), strict=True):
        ends = [terms(point + side * _RIPPLE_STEP * axis) for side in (1, -1) if narrow > _FLAT]
        falls = [value - end.sum() for end in ends if end is not None]
        if len(falls) == 2 and 0 < sum(falls) / _RIPPLE_STEP**2 < _RIPPLE_SHARE * narrow:
            return True
    return False


def _differences(
    terms: Terms, point: Floats, value: float, axes: Floats, width: float
) -> tuple[Floats, Floats]:
    """Return the sum's slope and negative curvature along `axes`, by central differences."""

    def both_ways(move: Floats) -> Floats:
        return np.array([_inside(terms, point + side * move).sum() - value for side in (1, -1)])

    moves = width * axes.T
    changes = np.array([both_ways(move) for move in moves])
    curvature = np.diag(changes.sum(axis=1))
    for one, other in combinations(range(len(point)), 2):
        joint = both_ways(moves[one] + moves[other]).sum()
        mixed = (joint - curvature[one, one] - curvature[other, other]) / 2
        curvature[one, other] = curvature[other, one] = mixed
    return (changes[:, 0] - changes[:, 1]) / (2 * width), -curvature / width**2
