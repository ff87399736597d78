"""Makes distributions by name, from a mean and deviation or from their native parameters.

For the eight common families, the native parameters are found by matching moments: in closed form,
except for the Weibull shape, which is a root. Any other name is looked up in ``scipy.stats``, and
takes SciPy's parameters.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy
from scipy import special

from wearline.errors import InputError, unknown
from wearline.probability.arrays import Floats
from wearline.probability.closed_forms import FORMS, ClosedForm, normal
from wearline.probability.distributions import (
    Distribution,
    Parameter,
    finite_number,
    values_at_scores,
)


@dataclass(frozen=True)
class _Family:
    """`freeze` takes the `native` parameters, which `match` finds from a mean and deviation."""

    native: tuple[str, ...]
    freeze: Callable[..., Any]
    match: Callable[..., tuple[float, ...]]
    positive: tuple[str, ...]
    bounds: tuple[tuple[str, float], ...] = ()


def _match_lognormal(mean: float, sd: float) -> tuple[float, float]:
    variance = math.log1p((sd / mean) ** 2)
    return math.log(mean) - variance / 2, math.sqrt(variance)


def _match_weibull(mean: float, sd: float) -> tuple[float, float]:
    def excess(shape: float) -> float:
        spread = special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape)
        return float(spread) - math.log1p((sd / mean) ** 2)

    if not 1e-5 <= sd / mean <= 1e3:
        raise InputError(f"a Weibull distribution needs a cov from 1e-5 to 1000, not {sd / mean:g}")
    shape = scipy.optimize.brentq(excess, 0.02, 1e6, xtol=1e-14)
    return shape, mean / math.gamma(1 + 1 / shape)


def _match_exponential(mean: float, sd: float) -> tuple[float]:
    if not math.isclose(mean, sd):
        raise InputError("an exponential distribution's sd equals its mean; give the mean alone")
    return (1 / mean,)


def _match_gumbel(mean: float, sd: float) -> tuple[float, float]:
    scale = sd * math.sqrt(6) / math.pi
    return mean - np.euler_gamma * scale, scale


def _match_beta(mean: float, sd: float, lower: float, upper: float) -> tuple[float, float]:
    if not lower < mean < upper:
        raise InputError(f"mean is {mean:g}, but must lie between {lower:g} and {upper:g}")
    widest = math.sqrt((mean - lower) * (upper - mean))
    if sd >= widest:
        raise InputError(f"sd is {sd:g}, but with this mean and range it must be below {widest:g}")
    share, total = (mean - lower) / (upper - lower), (widest / sd) ** 2 - 1
    return share * total, (1 - share) * total


def _width(lower: float, upper: float) -> float:
    if lower >= upper:
        raise InputError(f"lower is {lower:g}, but must be below upper, {upper:g}")
    return upper - lower


_FAMILIES = {
    "normal": _Family(("mu", "sigma"), normal, lambda mean, sd: (mean, sd), ("sigma",)),
    "lognormal": _Family(
        ("mu", "sigma"),
        lambda mu, sigma: ClosedForm("lognorm", (sigma,), scale=math.exp(mu)),
        _match_lognormal,
        ("sigma", "mean"),
    ),
    "weibull": _Family(
        ("shape", "scale"),
        lambda shape, scale: ClosedForm("weibull_min", (shape,), scale=scale),
        _match_weibull,
        ("shape", "scale", "mean"),
    ),
    "exponential": _Family(
        ("rate",),
        lambda rate: ClosedForm("expon", scale=1 / rate),
        _match_exponential,
        ("rate", "mean"),
    ),
    "gumbel": _Family(
        ("location", "scale"), partial(ClosedForm, "gumbel_r", ()), _match_gumbel, ("scale",)
    ),
    "gamma": _Family(
        ("shape", "scale"),
        lambda shape, scale: ClosedForm("gamma", (shape,), scale=scale),
        lambda mean, sd: ((mean / sd) ** 2, sd**2 / mean),
        ("shape", "scale", "mean"),
    ),
    "beta": _Family(
        ("alpha", "beta"),
        lambda alpha, beta, lower, upper: scipy.stats.beta(
            alpha, beta, lower, _width(lower, upper)
        ),
        _match_beta,
        ("alpha", "beta"),
        bounds=(("lower", 0.0), ("upper", 1.0)),
    ),
    "uniform": _Family(
        ("lower", "upper"),
        lambda lower, upper: ClosedForm("uniform", (), lower, _width(lower, upper)),
        lambda mean, sd: (mean - math.sqrt(3) * sd, mean + math.sqrt(3) * sd),
        (),
    ),
}


def distribution(name: str, /, **parameters: float) -> Any:
    """Make a frozen ``scipy.stats`` distribution, as a model file would.

    Parameters
    ----------
    name
        ``normal``, ``lognormal``, ``weibull``, ``exponential``, ``gumbel``, ``gamma``, ``beta``,
        ``uniform``, or the name of any distribution in ``scipy.stats``.
    **parameters
        For the eight named ones, ``mean`` with ``sd`` or ``cov``, or their native parameters.
        For the others, and after the prefix ``scipy.``, SciPy's own parameters.
    """
    source = named(name, parameters).source
    return source.frozen() if isinstance(source, ClosedForm) else source


def named(name: str, parameters: Mapping[str, object]) -> Distribution:
    values = {key: finite_number(value, key) for key, value in parameters.items()}
    return Distribution(_frozen(name, values))


def value_rows(
    name: str, common: Mapping[str, float], own: Mapping[str, Floats], scores: Floats, floor: float
) -> tuple[Floats, Floats]:
    """Return the values at some scores of many distributions of one family, a row for each.

    Each has the `common` parameters but for its `own`, and is cut off below at `floor`. Also return
    the probability that each loses so.
    """
    distinct, back = np.unique(np.column_stack(list(own.values())), axis=0, return_inverse=True)
    sources = [
        _frozen(name, {**common, **dict(zip(own, row, strict=True))}) for row in distinct.tolist()
    ]
    if isinstance(sources[0], ClosedForm):
        columns = np.array([(form.loc, form.scale, *form.shapes) for form in sources]).T[..., None]
        source = ClosedForm(sources[0].name, tuple(columns[2:]), *columns[:2])
        cuts = source.cdf(floor)
        rows = values_at_scores(source.ppf, source.isf, scores, floor, cuts)
    else:
        priors = [Distribution(source, floor) for source in sources]
        cuts = np.array([prior.cut for prior in priors])
        rows = np.array([prior.at_score(scores) for prior in priors])
    return np.maximum.accumulate(rows, axis=1)[back], cuts.ravel()[back]


def _frozen(name: str, values: dict[str, float]) -> Any:
    try:
        if name.lower() in _FAMILIES:
            return _from_family(name.lower(), values)
        return _from_scipy(name, values)
    except (OverflowError, ZeroDivisionError):
        raise InputError(f"the parameters {values} are too extreme to compute with") from None


def _require_known(values: Mapping[str, float], known: list[str]) -> None:
    for key in values:
        if key not in known:
            raise InputError(unknown("key", key, known))


def _from_family(name: str, values: dict[str, float]) -> Any:
    family = _FAMILIES[name]
    _require_known(values, ["mean", "sd", "cov", *family.native, *dict(family.bounds)])
    for key in (*family.positive, "sd", "cov"):
        if values.get(key, 1) <= 0:
            mend = "; for a certain value give a plain number" if values[key] == 0 else ""
            raise InputError(f"{key} is {values[key]:g}, but must be above 0{mend}")
    bounds = [values.pop(key, default) for key, default in family.bounds]
    if name == "exponential" and set(values) == {"mean"}:
        values["cov"] = 1

    if set(values) == set(family.native):
        return family.freeze(*(values[key] for key in family.native), *bounds)
    if set(values) not in ({"mean", "sd"}, {"mean", "cov"}):
        moments = "mean" if name == "exponential" else "mean with either sd or cov"
        raise InputError(
            f"the {name} distribution takes {moments}, or else {' and '.join(family.native)}; "
            f"it was given {', '.join(values) or 'nothing'}"
        )
    sd = values["sd"] if "sd" in values else values["cov"] * abs(values["mean"])
    if sd == 0:
        raise InputError("cov gives no deviation with a mean of 0; give sd")
    return family.freeze(*family.match(values["mean"], sd, *bounds), *bounds)


def _scipy_keys(family: Any) -> list[str]:
    shapes = (family.shapes or "").replace(",", " ").split()
    return [*shapes, "loc", *(["scale"] if isinstance(family, scipy.stats.rv_continuous) else [])]


def _from_scipy(name: str, values: dict[str, float]) -> Any:
    form = FORMS.get(bare := name.removeprefix("scipy."))
    if form and values.keys() - {"loc", "scale"} == set(form.shapes):
        shapes = tuple(values[shape] for shape in form.shapes)
        return ClosedForm(bare, shapes, values.get("loc", 0.0), values.get("scale", 1.0))
    family = vars(scipy.stats).get(bare)
    if not isinstance(family, scipy.stats.rv_continuous | scipy.stats.rv_discrete):
        message = unknown("distribution", name, _FAMILIES)
        raise InputError(f"{message} (any name in scipy.stats is known too)")
    keys = _scipy_keys(family)
    _require_known(values, keys)
    missing = [key for key in keys if key not in values and key not in ("loc", "scale")]
    if missing:
        raise InputError(f"the {name} distribution needs {' and '.join(missing)}")
    return family(**values)


def scaled(parameter: Parameter, factor: float) -> Parameter:
    """Return the parameter times a positive `factor`, as for another unit."""
    if not isinstance(parameter, Distribution):
        return parameter * factor
    source = parameter.source
    if isinstance(source, ClosedForm):
        source = replace(source, loc=source.loc * factor, scale=source.scale * factor)
    elif (values := describe(source)) and not parameter.is_discrete:
        values |= {
            key: values.get(key, usual) * factor for key, usual in (("loc", 0), ("scale", 1))
        }
        source = _frozen(values.pop("distribution"), values)
    else:
        raise InputError("this distribution cannot be put in another unit; use a continuous one")
    return Distribution(source, parameter.floor * factor)


def describe(frozen: Any) -> dict[str, Any] | None:
    """Write a frozen SciPy distribution as a model file's table; None if no name rebuilds it."""
    family = getattr(frozen, "dist", None)
    name = getattr(family, "name", "")
    if family is None or type(family) is not type(getattr(scipy.stats, name, None)):
        return None
    values = {**dict(zip(_scipy_keys(family), frozen.args, strict=False)), **frozen.kwds}
    return {"distribution": f"scipy.{name}", **{key: float(item) for key, item in values.items()}}
