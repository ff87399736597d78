"""Fatigue crack growth by Paris' law, da/dn = C (S Y(a) sqrt(pi a))^m, over a number of cycles.

Here a is the crack's size, S the stress range and Y the geometry function. With Y = 1 the law
integrates in closed form. For a centre crack in a panel of finite width, the integral is tabulated
against size and inverted by interpolation. Weibull stress ranges are replaced by the constant range
that does the same damage.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from wearline.probability.arrays import Floats
from wearline.probability.nodes import unit_rule

#: Points of the table that integrates a geometry function.
_POINTS = 4096
_GAUSS_POINTS, _GAUSS_WEIGHTS = unit_rule(3)
#: Below this share of the width Y is 1 to within 1e-5, and the closed form serves.
_SMALL = 1e-3


def log_equivalent_stress(scale: ArrayLike, shape: ArrayLike, exponent: ArrayLike) -> Floats:
    """Return ln of the constant range that does the same damage as Weibull ranges."""
    return np.asarray(np.log(scale) + special.gammaln(1 + np.divide(exponent, shape)) / exponent)


def grow(size: Floats, exponent: ArrayLike, drive: ArrayLike) -> Floats:
    """Grow a crack with Y = 1, where `drive` is C (S sqrt(pi))^m times the number of cycles.

    For m > 2 the size may become infinite. The form used is continuous through m = 2, and keeps
    the digits of a small increment.
    """
    power = _power(exponent)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        relative = np.maximum(np.multiply(drive, power * size**-power), -1)
        return np.asarray(size * np.exp(np.log1p(relative) * (1 / power)))


def drive_between(size: Floats, final: Floats, exponent: ArrayLike) -> Floats:
    """The inverse of `grow`."""
    power = _power(exponent)
    return np.asarray(np.expm1(power * np.log(final / size)) / (power * size**-power))


def _power(exponent: ArrayLike) -> Floats:
    """Return 1 - m / 2. In the place of 0, a tiny power gives the limit to all digits."""
    power = 1 - np.divide(exponent, 2)
    return np.where(power == 0, 1e-100, power)


def grow_centre_crack(
    size: Floats, exponent: ArrayLike, drive: ArrayLike, width: ArrayLike
) -> Floats:
    """As `grow`, with Y = cos(pi a / width)^(-1/2). A crack that parts the panel is infinite.

    The drive that a crack needs to reach each size is tabulated, and read both ways. The first
    axis of each argument may run over models.
    """
    exponents, widths = (np.ravel(values) for values in np.broadcast_arrays(exponent, width))
    if len(exponents) == 1:
        return _grow_in_panel(size, exponents[0], np.asarray(drive), widths[0])
    sizes, drives = (
        np.broadcast_to(values, (len(exponents), *np.shape(values)[1:])) for values in (size, drive)
    )
    return np.stack(list(map(_grow_in_panel, sizes, exponents, drives, widths)))


@lru_cache(maxsize=64)
def _drives_to_part(exponent: float, width: float) -> tuple[Floats, Floats]:
    """Return the logs of some sizes, and the drive that takes each to the panel's edge."""
    logs = np.linspace(np.log(_SMALL * width), np.log(width / 2), _POINTS)
    inner = np.exp(logs[:-1, None] + (logs[1] - logs[0]) * _GAUSS_POINTS)
    slowness = inner * (np.cos(np.pi * inner / width) / inner) ** (exponent / 2)
    # Summed from the far end, where the terms are small.
    left = np.append((slowness @ _GAUSS_WEIGHTS)[::-1].cumsum()[::-1], 0) * (logs[1] - logs[0])
    return logs, left


def _grow_in_panel(size: Floats, exponent: float, drive: Floats, width: float) -> Floats:
    small, (logs, left) = _SMALL * width, _drives_to_part(exponent, width)
    power, ratio = 1 - exponent / 2, np.maximum(np.log(small / size), 0)
    to_small = size**power * ratio * special.exprel(power * ratio)
    balance = drive - (to_small + np.interp(np.log(size), logs, left))
    result = np.exp(np.interp(balance, -left, logs, right=np.inf))
    if ratio.any():
        result = np.where(drive < to_small, grow(size, exponent, drive), result)
    return np.asarray(np.maximum(result, size))
