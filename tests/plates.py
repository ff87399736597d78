"""The paper's plate, and weighted sampling of its continuous model, for several test files."""

import numpy as np
from scipy import special, stats

import wearline as wl

STEEL = {
    "breadth": {"distribution": "normal", "mean": 850.0, "sd": 1.65},
    "thickness": {"distribution": "normal", "mean": 18.0, "sd": 0.22},
    "distortion": {"distribution": "lognormal", "mean": 0.1, "sd": 0.06},
    "yield_stress": {"distribution": "lognormal", "mean": 269.0, "sd": 21.52},
    "modulus": {"distribution": "lognormal", "mean": 206000.0, "sd": 20600.0},
}
PLATE = {
    "model": "plate",
    "time": {"end": 30},
    "parameters": STEEL,
    "corrosion": {
        "long_term_wastage": {"distribution": "weibull", "mean": 1.07, "cov": 0.8646},
        "coating_life": 5.0,
        "transition_time": 1.64,
    },
    "inspection": {"wastage_sd": 0.2, "thickness_sd": 0.2, "yield_stress_sd": 8.0},
}
#: With these certain, a run takes a fraction of the time.
QUICK = {"breadth": 850.0, "distortion": 0.1, "modulus": 206000.0}


def plate(**changes):
    return wl.Model(PLATE).with_settings(changes)


def quick_plate(**changes):
    return plate(**{**QUICK, **changes})


def frozen(settings):
    values = dict(settings)
    return wl.distribution(values.pop("distribution"), **values)


def sobol(power, **distributions):
    points = stats.qmc.Sobol(len(distributions), seed=1).random_base2(power)
    return {
        name: frozen(distribution).ppf(column)
        for (name, distribution), column in zip(distributions.items(), points.T, strict=True)
    }


def formula(thickness, breadth, distortion, yield_stress, modulus):
    """The paper's Eq. 12, for a slenderness from 1 to 5."""
    slenderness = breadth / thickness * np.sqrt(yield_stress / modulus)
    perfect = 1.08 * (2 / slenderness - 1 / slenderness**2)
    return yield_stress * perfect * (1 - (0.626 - 0.121 * slenderness) * distortion)


def curve(exposure):
    return 1 - np.exp(-np.maximum(exposure, 0) / 1.64)


def statistics(values, weights):
    """Return the mean, sd, p05, p50 and p95, and the skewness and kurtosis."""
    weights = weights / weights.sum()
    mean = weights @ values
    sd = np.sqrt(weights @ (values - mean) ** 2)
    quantiles = np.quantile(values, [0.05, 0.5, 0.95], weights=weights, method="inverted_cdf")
    return [mean, sd, *quantiles], [weights @ ((values - mean) / sd) ** power for power in (3, 4)]


def index(failed, weights):
    return -special.ndtri(weights @ failed / weights.sum())


def row(frame, time, basis, quantity=None):
    rows = frame[(frame["time"] == time) & (frame["basis"] == basis)]
    rows = rows if quantity is None else rows[rows["quantity"] == quantity]
    [values] = rows.iloc[:, list(rows).index("basis") + 1 :].to_numpy(dtype=float)
    return values
