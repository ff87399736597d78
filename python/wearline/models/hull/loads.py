"""A hull's bending moments in a year, in GN·m, and the probability that they exceed a capacity.

The still-water moment is normal. Single wave moments are Weibull, scaled so that one in 1e8 exceeds
the design moment, and the year's largest is then taken as Gumbel. The design moments come from the
ship's dimensions by the rules' formulas, unless they are given. The capacity and the two moments
each have an uncertain model factor. `Demand` samples these five variables, or integrates over them
by quadrature.
"""

import math
from typing import Annotated, Any, Literal

import numpy as np
import scipy
from pydantic import Field
from scipy import special

from wearline.errors import InputError
from wearline.models.schema import (
    NotNegative,
    Number,
    Positive,
    PositiveParameter,
    Table,
    read_parameter,
)
from wearline.probability.arrays import Floats
from wearline.probability.closed_forms import normal
from wearline.probability.distributions import Distribution, Parameter

_SECONDS = 365.25 * 86400


def _normal(mean: float, cov: float) -> Parameter:
    return read_parameter({"distribution": "normal", "mean": mean, "cov": cov})


class Ship(Table):
    """The table ``[ship]``, in m."""

    length: Positive
    breadth: Positive
    block_coefficient: Annotated[Number, Field(gt=0, le=1)]

    def design_moments(self, bending: str) -> tuple[float, float]:
        """Return the sizes of the rules' still-water and wave moments."""
        if not 90 <= self.length <= 300:
            raise InputError(
                "the rules' moments hold for a ship.length from 90 to 300 m; for another, give "
                "loads.still_water and loads.wave"
            )
        block = self.block_coefficient
        scale = (10.75 - (3 - self.length / 100) ** 1.5) * self.length**2 * self.breadth / 1e6
        if bending == "hogging":
            return scale * (0.1225 - 0.015 * block), 0.19 * scale * block
        return 0.065 * scale * (block + 0.7), 0.11 * scale * (block + 0.7)


class Loads(Table):
    """The table ``[loads]``. `still_water` and `wave` replace the rules' design moments."""

    bending: Literal["hogging", "sagging"]
    still_water: NotNegative | None = None
    wave: Positive | None = None
    still_water_mean: NotNegative = 0.7
    still_water_sd: NotNegative = 0.2
    wave_shape: Positive = 1.0
    wave_period: Annotated[Number, Field(gt=0, le=100)] = 8.0
    share: Annotated[Number, Field(ge=1e-3, le=1)] = 0.45
    capacity_factor: PositiveParameter = _normal(1.0, 0.1)
    still_water_factor: PositiveParameter = _normal(1.0, 0.05)
    wave_factor: PositiveParameter = _normal(0.9, 0.15)


def _nodes(parameter: Parameter, count: int, reach: float) -> tuple[Floats, Floats]:
    if not isinstance(parameter, Distribution):
        return np.array([parameter]), np.ones(1)
    if parameter.is_discrete:
        return parameter.atoms
    scores = np.linspace(-reach, reach, count)
    return parameter.at_score(scores), special.softmax(-(scores**2) / 2)


class Demand:
    """The still-water moment, the year's largest wave moment, and the three model factors."""

    def __init__(self, ship: Ship, loads: Loads) -> None:
        still, wave = loads.still_water, loads.wave
        if still is None or wave is None:
            rules = ship.design_moments(loads.bending)
            still, wave = rules[0] if still is None else still, wave or rules[1]
        self._loads, shape = loads, loads.wave_shape
        self._still = loads.still_water_mean * still, loads.still_water_sd * still
        # One wave in 1e8 exceeds the design moment.
        scale, log = (
            wave / math.log(1e8) ** (1 / shape),
            math.log(loads.share * _SECONDS / loads.wave_period),
        )
        self._wave = scale * log ** (1 / shape), scale / shape * log ** (1 / shape - 1)

    def sample(self, scores: Floats) -> Floats:
        """From the shape (samples, 5) of normal scores, to the capacity that each needs."""
        loads = self._loads
        capacity, still, wave = (
            factor.at_score(column) if isinstance(factor, Distribution) else factor
            for factor, column in zip(
                (loads.capacity_factor, loads.still_water_factor, loads.wave_factor),
                scores.T,
                strict=False,
            )
        )
        waves = self._wave[0] - self._wave[1] * np.log(-special.log_ndtr(scores[:, 4]))
        return np.asarray(
            (still * (self._still[0] + self._still[1] * scores[:, 3]) + wave * waves) / capacity
        )

    def exceeds(self, capacities: Floats) -> Floats:
        """Return the probability of failure in a year at each capacity, by quadrature."""
        loads = self._loads
        factors, factor_weights = _nodes(loads.capacity_factor, 81, 8)
        strengths = np.linspace(0, capacities.max() * factors.max() + 1e-9, 300)
        (moments, first), (still, second), (wave, third) = (
            _nodes(Distribution(normal()), 33, 8),
            _nodes(loads.still_water_factor, 9, 4.5),
            _nodes(loads.wave_factor, 25, 6),
        )
        left = strengths[:, None, None] - np.outer(self._still[0] + self._still[1] * moments, still)
        scores = (left[..., None] / np.maximum(wave, 1e-9) - self._wave[0]) / self._wave[1]
        tails = -np.expm1(-np.exp(np.minimum(-scores, 30))) @ third @ second @ first
        grid = np.linspace(capacities.min(), capacities.max() + 1e-9, 100)
        at_grid = _through(strengths, tails, np.outer(grid, factors)) @ factor_weights
        return _through(grid, at_grid, capacities)


def _through(places: Floats, probabilities: Floats, wanted: Any) -> Floats:
    logs = scipy.interpolate.PchipInterpolator(places, np.log(np.maximum(probabilities, 1e-300)))
    return np.asarray(np.exp(logs(np.clip(wanted, places[0], places[-1]))).clip(0, 1))
