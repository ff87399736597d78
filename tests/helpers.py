"""Small models and tables that several test files use."""

import pandas as pd
from scipy import stats

import wearline as wl

HOT_SPOT = {
    "model": "fatigue",
    "time": {"end": 100},
    "parameters": {
        "initial_size": {"distribution": "exponential", "mean": 1.0},
        "critical_size": 50.0,
        "paris_exponent": {"distribution": "normal", "mean": 3.5, "sd": 0.3},
        "paris_log_coefficient": {"intercept": -15.84, "slope": -3.34},
        "stress_scale": {"distribution": "lognormal", "mean": 1.6, "sd": 0.22},
        "stress_shape": 0.8,
        "cycles_per_time": 5e6,
    },
    "inspection": {"detection": {"curve": "exponential", "scale": 10.0}, "sizing_sd": 0.5},
}


def hot_spot(**changes):
    return wl.Model(HOT_SPOT).with_settings(changes)


def quick_hot_spot(**changes):
    """Only the initial size is uncertain, so it runs in milliseconds."""
    return hot_spot(**{"paris_exponent": 3.5, "stress_scale": 1.6, **changes})


def linear_model(**changes):
    """Depth = initial + rate * time, all normal: every posterior has a closed form."""
    arguments = {
        "state": "depth",
        "initial": stats.norm(2, 0.2),
        "growth": lambda depth, dt, rate: depth + rate * dt,
        "fixed": {"rate": stats.norm(0.2, 0.02)},
        "limit": 7.0,
        "end": 30,
    }
    return wl.DeteriorationModel(**{**arguments, **changes})


def table(*rows):
    """Findings from rows of (time, quantity, value) with an optional sd."""
    return pd.DataFrame(
        [(*row, None)[:4] for row in rows], columns=["time", "quantity", "value", "sd"]
    )


def series(frame, basis, column, **filters):
    rows = frame[frame["basis"] == basis]
    for key, value in filters.items():
        rows = rows[rows[key] == value]
    return rows.set_index("time")[column]
