"""Closed forms of the common distributions, with the names and parameters of ``scipy.stats``.

Importing ``scipy.stats`` takes half a second, and most models need only these distribution
functions and quantiles. Each tail has a formula of its own, so small probabilities keep their
digits.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import special

from wearline.probability.arrays import Floats

_Curve = Callable[..., Any]


class _Form(NamedTuple):
    """Functions of a standard value or of a probability, and then of the `shapes`."""

    shapes: tuple[str, ...]
    least: float
    cdf: _Curve
    sf: _Curve
    ppf: _Curve
    isf: _Curve


FORMS = {
    "norm": _Form(
        (),
        -np.inf,
        special.ndtr,
        lambda x: special.ndtr(-x),
        special.ndtri,
        lambda p: -special.ndtri(p),
    ),
    "lognorm": _Form(
        ("s",),
        0,
        lambda x, s: special.ndtr(np.log(x) / s),
        lambda x, s: special.ndtr(-np.log(x) / s),
        lambda p, s: np.exp(s * special.ndtri(p)),
        lambda p, s: np.exp(-s * special.ndtri(p)),
    ),
    "weibull_min": _Form(
        ("c",),
        0,
        lambda x, c: -np.expm1(-(x**c)),
        lambda x, c: np.exp(-(x**c)),
        lambda p, c: (-np.log1p(-p)) ** (1 / c),
        lambda p, c: (-np.log(p)) ** (1 / c),
    ),
    "expon": _Form(
        (),
        0,
        lambda x: -np.expm1(-x),
        lambda x: np.exp(-x),
        lambda p: -np.log1p(-p),
        lambda p: -np.log(p),
    ),
    "gumbel_r": _Form(
        (),
        -np.inf,
        lambda x: np.exp(-np.exp(-x)),
        lambda x: -np.expm1(-np.exp(-x)),
        lambda p: -np.log(-np.log(p)),
        lambda p: -np.log(-np.log1p(-p)),
    ),
    "gamma": _Form(
        ("a",),
        0,
        lambda x, a: special.gammainc(a, x),
        lambda x, a: special.gammaincc(a, x),
        lambda p, a: special.gammaincinv(a, p),
        lambda p, a: special.gammainccinv(a, p),
    ),
    "uniform": _Form(
        (),
        0,
        lambda x: np.minimum(x, 1),
        lambda x: np.maximum(1 - x, 0),
        lambda p: p,
        lambda p: 1 - p,
    ),
}


@dataclass(frozen=True)
class ClosedForm:
    """One of `FORMS`, with SciPy's name, parameters and methods. Bad parameters give NaN."""

    name: str
    shapes: tuple[float, ...] = ()
    loc: float = 0.0
    scale: float = 1.0

    def frozen(self) -> Any:
        return getattr(scipy.stats, self.name)(*self.shapes, loc=self.loc, scale=self.scale)

    def pdf(self, values: ArrayLike) -> Floats:
        return np.asarray(self.frozen().pdf(values))

    def cdf(self, values: ArrayLike) -> Floats:
        return self._probability(FORMS[self.name].cdf, values)

    def sf(self, values: ArrayLike) -> Floats:
        return self._probability(FORMS[self.name].sf, values)

    def ppf(self, probabilities: ArrayLike) -> Floats:
        return self._value(FORMS[self.name].ppf, probabilities)

    def isf(self, probabilities: ArrayLike) -> Floats:
        return self._value(FORMS[self.name].isf, probabilities)

    def _probability(self, curve: _Curve, values: ArrayLike) -> Floats:
        with np.errstate(all="ignore"):
            standard = (np.asarray(values, dtype=float) - self.loc) / self.scale
            return np.asarray(curve(np.maximum(standard, FORMS[self.name].least), *self.shapes))

    def _value(self, curve: _Curve, probabilities: ArrayLike) -> Floats:
        if not all(np.all(parameter > 0) for parameter in (self.scale, *self.shapes)):
            return np.full(np.shape(probabilities), np.nan)
        with np.errstate(all="ignore"):
            standard = curve(np.asarray(probabilities, dtype=float), *self.shapes)
            return np.asarray(standard * self.scale + self.loc)


def normal(mean: float = 0.0, sd: float = 1.0) -> ClosedForm:
    return ClosedForm("norm", (), mean, sd)
