"""Generated fleets that run in milliseconds."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import wearline as wl
from helpers import hot_spot

TABLES = ("condition", "reliability", "life", "parameters", "findings", "shape", "sensitivity")


def hot_spots():
    grid = {"crack_size": 40, "stress_scale": 9}
    return hot_spot(**{"paris_exponent": 3.5, "time.end": 40, "grid": grid})


def plates():
    certain = {"breadth": 850, "distortion": 0.1, "modulus": 206_000}
    return wl.example("plate")[0].with_settings({"time.end": 14, **certain})


def cracks(count):
    random, rows = np.random.default_rng(1), []
    for asset in map("{:03}".format, range(count)):
        first, second = np.sort(random.choice(30, 2, replace=False) + 1)
        rows.append((asset, first, "detection", "no"))
        rows.append((asset, second, "crack_size", f"{random.uniform(1, 6):.2f}"))
    return pd.DataFrame(rows, columns=["asset", "time", "quantity", "value"])


def wastage(count):
    random = np.random.default_rng(1)
    table = {"asset": np.arange(count).repeat(2), "time": random.integers(8, 14, 2 * count)}
    depths = random.uniform(0.3, 2, count).repeat(2) + random.normal(0, 0.1, 2 * count)
    return pd.DataFrame(table).assign(wastage=depths.round(2))


def assert_same(result, expected):
    for name in TABLES:
        table, other = (
            getattr(source, name).drop(columns="beta", errors="ignore")
            for source in (result, expected)
        )
        assert_frame_equal(table, other, rtol=1e-7, atol=1e-12, obj=name)
    assert result.log_evidence == pytest.approx(expected.log_evidence, rel=1e-12)
    assert sorted(result.warnings) == sorted(expected.warnings)
