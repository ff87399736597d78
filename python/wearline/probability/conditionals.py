"""The distribution of a function of one argument and uncertain parameters, given that argument.

The parameters are integrated out once, at values of the argument that are added until straight
lines between them are accurate. Any distribution of the argument then gives the function's own by a
matrix product, so no joint table of the argument and the parameters is ever formed. `Spread` gives
the function's moments and quantiles, and `Shortfall` the probability that it is not above 0.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy import special

from wearline import _core
from wearline.probability.arrays import Floats
from wearline.probability.lines import Function, Lines, Quantiles, Sampled

#: The distribution function is kept at so many deviations from the mean.
_DEVIATIONS = np.sinh(np.linspace(-2.7, 2.7, 31))
#: Normal scores are cut off here, which is 1e-19.
_FAR = 9.0
_LEVELS = 384
_MOST_POINTS = 2000
_TOLERANCE = 5e-3


def tabulate(
    function: Callable[[Floats], Floats],
    grid: Floats,
    misfit: Callable[[Floats, Floats], Floats],
) -> tuple[Floats, Floats]:
    """Sample `function` over the range of `grid`, until straight lines between samples serve.

    `misfit` takes rows of samples and the same interpolated, and is above 1 where they do not.
    """
    points = np.unique(grid[np.linspace(0, len(grid) - 1, 13).astype(int)])
    values = function(points)
    rough = np.arange(len(points) - 1)
    least = 1e-2 * np.median(np.diff(grid))
    while len(rough) and len(points) < _MOST_POINTS:
        middles = (points[rough] + points[rough + 1]) / 2
        found = function(middles)
        again = misfit(found, (values[rough] + values[rough + 1]) / 2) > 1
        again &= middles - points[rough] > least
        points = np.insert(points, rough + 1, middles)
        values = np.insert(values, rough + 1, found, axis=0)
        left = (rough + np.arange(len(rough)))[again]
        rough = np.column_stack([left, left + 1]).ravel()
    return points, values


def _scores(probabilities: Floats) -> Floats:
    return np.asarray(np.clip(special.ndtri(probabilities), -_FAR, _FAR))


class Spread:
    """The function's moments and distribution at each point of `grid`.

    Parameters
    ----------
    probes
        Likely values of the argument, at which the quadrature is chosen.
    """

    def __init__(
        self,
        function: Function,
        parameters: Mapping[str, Quantiles],
        grid: Floats,
        probes: Floats,
        threads: int,
    ) -> None:
        def describe(sampled: Sampled) -> Floats:
            moments = np.nan_to_num(sampled.moments(threads))
            thresholds = moments[:, :1] + moments[:, 1:2] * _DEVIATIONS
            scores = _scores(sampled.below(thresholds, threads))
            return np.hstack([moments, np.where(moments[:, 1:2] > 0, scores, _DEVIATIONS)])

        def answer(lines: Lines) -> Floats:
            found = lines.in_parts(probes, describe)
            sd = np.maximum(found[:, 1:2], 1e-300)
            # The mean shows in the deviation and the quantiles, which need no scale.
            return np.hstack(
                [np.log(sd) / 1e-3, found[:, 2:4] / 0.01, found[:, 4:].clip(-2, 2) / 5e-3]
            )

        def misfit(found: Floats, straight: Floats) -> Floats:
            scale = np.maximum(found[:, 1], typical)
            return np.asarray(np.abs(found - straight)[:, :2].max(axis=1) / (2e-3 * scale))

        lines = Lines.converged(function, parameters, probes, answer, threads)
        self.unresolved = lines.unresolved
        typical = max(lines.sample(probes).moments(threads)[:, 1].max(), 1e-300)
        points, rows = tabulate(lambda arguments: lines.in_parts(arguments, describe), grid, misfit)
        table = np.column_stack([np.interp(grid, points, column) for column in rows.T])
        mean, sd, skewness, kurtosis = table[:, :4].T
        self._centre = float(np.interp(np.median(probes), grid, mean))
        gap, second, third = mean - self._centre, sd**2, skewness * sd**3
        fourth = kurtosis * sd**4 + 4 * third * gap + gap**2 * (6 * second + gap**2)
        self._powers = np.array([gap, second + gap**2, third + gap * (3 * second + gap**2), fourth])

        # Levels crowd where the grid does, so each conditional distribution has several.
        candidates = np.unique(mean[:, None] + sd[:, None] * np.linspace(-4.5, 4.5, 19))
        self._levels = np.unique(
            candidates[np.linspace(0, len(candidates) - 1, _LEVELS).astype(int)]
        )
        with np.errstate(all="ignore"):
            distances = np.nan_to_num((self._levels - mean[:, None]) / sd[:, None], nan=np.inf)
        scores = [
            np.interp(distance, _DEVIATIONS, row_scores, left=-_FAR, right=_FAR)
            for distance, row_scores in zip(distances, table[:, 4:], strict=True)
        ]
        self._below = np.ascontiguousarray(special.ndtr(scores).T)
        self._threads = threads

    def summarise(self, weights: Floats, levels: Sequence[float]) -> Floats:
        """From `weights` (rows, grid) to four moments and the quantiles at `levels`."""
        thresholds = self._levels - self._centre
        found = _core.summarise_mixtures(
            self._powers, thresholds, self._below, weights, levels, self._threads
        )
        gap, second, third, fourth = found[:, :4].T
        sd = np.sqrt(np.maximum(second - gap**2, 0))
        with np.errstate(all="ignore"):
            skewness = (third - gap * (3 * second - 2 * gap**2)) / (sd * sd**2)
            kurtosis = (fourth - gap * (4 * third - gap * (6 * second - 3 * gap**2))) / (sd**2) ** 2
        # Far from the centre, the higher moments of a narrow distribution are lost in rounding.
        shape = np.where(sd > 1e-3 * np.abs(gap), [skewness, kurtosis], np.nan)

        # Between two levels a distribution function is nearly straight in normal scores.
        after = found[:, 4::3].astype(int)
        before = (after - 1).clip(0)
        low, high = (_scores(found[:, first::3].clip(0, 1)) for first in (5, 6))
        share = ((special.ndtri(levels) - low) / np.maximum(high - low, 1e-300)).clip(0, 1)
        quantiles = self._levels[before] + share * (self._levels[after] - self._levels[before])
        return np.column_stack([self._centre + gap, sd, *shape, quantiles])


class Shortfall:
    """The probability that the function is not above 0, over the range of `grid`."""

    def __init__(self, points: Floats, indices: Floats, unresolved: tuple[str, ...] = ()) -> None:
        """`indices` are the normal scores of that probability at the ascending `points`."""
        self.unresolved = unresolved
        self._points, self._indices = points, indices
        places = np.arange(32 * (len(points) - 1) + 1) / 32
        self._fine = np.interp(places, np.arange(len(points)), points)
        parts = self.at((self._fine[1:] + self._fine[:-1]) / 2) * np.diff(self._fine)
        # Summed from the safer end, so that small probabilities keep their digits.
        rising = indices[0] <= indices[-1]
        sums = np.append(0, (parts if rising else -parts[::-1]).cumsum())
        self._integral = sums if rising else sums[::-1]

    @classmethod
    def of(
        cls,
        function: Function,
        parameters: Mapping[str, Quantiles],
        grid: Floats,
        threads: int,
        tolerance: float = _TOLERANCE,
    ) -> "Shortfall":
        """`tolerance` is that of the probability's normal score."""
        if not parameters:
            return cls.tabulated(
                lambda arguments: (function(arguments, {}) <= 0) * np.ones(len(arguments)), grid
            )

        def probability(lines: Lines, arguments: Floats) -> Floats:
            return lines.in_parts(
                arguments,
                lambda sampled: sampled.below(np.zeros((len(sampled.values), 1)), threads)[:, 0],
            )

        def answer(lines: Lines) -> Floats:
            return np.asarray(_scores(probability(lines, probes)).clip(-6.5, 3) / tolerance)

        probes = np.union1d(np.linspace(grid[0], grid[-1], 7), np.quantile(grid, [0.3, 0.5, 0.7]))
        lines = Lines.converged(function, parameters, probes, answer, threads)
        return cls.tabulated(
            lambda arguments: probability(lines, arguments), grid, lines.unresolved, tolerance
        )

    @classmethod
    def tabulated(
        cls,
        probability: Callable[[Floats], Floats],
        grid: Floats,
        unresolved: tuple[str, ...] = (),
        tolerance: float = _TOLERANCE,
    ) -> "Shortfall":
        def misfit(found: Floats, straight: Floats) -> Floats:
            return np.asarray(
                np.abs(found.clip(-7.5, 4) - straight.clip(-7.5, 4)) / (2 * tolerance)
            )

        return cls(
            *tabulate(lambda arguments: _scores(probability(arguments)), grid, misfit), unresolved
        )

    def at(self, arguments: Floats) -> Floats:
        indices = np.interp(arguments, self._points, self._indices)
        return np.where(indices > -_FAR, special.ndtr(indices), 0)

    def around(self, arguments: Floats, widths: Floats) -> Floats:
        """Return its mean over an interval about each argument."""
        low, high = (
            np.clip(arguments + side * widths, self._fine[0], self._fine[-1])
            for side in (-0.5, 0.5)
        )
        wide = high - low > 1e-7 * (self._fine[-1] - self._fine[0])
        gain = np.interp(high, self._fine, self._integral)
        gain -= np.interp(low, self._fine, self._integral)
        np.divide(gain, high - low, out=gain, where=wide)
        gain[~wide] = self.at(arguments[~wide])
        return np.asarray(gain.clip(0, 1))
