"""Independent reference values, and Virkler's real cracks."""

import pandas as pd
import pytest

import wearline as wl
from compare import assert_allclose
from helpers import hot_spot, series, table

# By quadrature on the continuous model.
PRIOR = {9: 3.465, 19: 2.622, 49: 1.528, 99: 0.728, 100: 0.717}
NO_FIND = {9: 3.465, 19: 2.964, 49: 2.891, 99: 3.105}


def check(result, basis, expected):
    beta = series(result.reliability, basis, "beta")[list(expected)]
    assert_allclose(beta, list(expected.values()), atol=0.003)


def test_the_hot_spot_of_luque_and_straub():
    result = hot_spot().assess(table(*((time, "detection", "no") for time in range(10, 101, 10))))
    check(result, "prior", PRIOR)
    check(result, "filtered", NO_FIND)


def test_the_hot_spot_from_its_files(cases):
    model = wl.load(cases / "fatigue-component.toml")
    check(model.assess(), "prior", PRIOR)
    check(model.assess(cases / "fatigue-no-find.csv"), "filtered", NO_FIND)


def test_real_lives_are_forecast_from_other_specimens(cases):
    fitted = wl.load(cases / "virkler.toml").fit(cases / "virkler-train.csv")
    # From `reference` in bench/virkler.py, which shares no code with the package.
    best, errors = [2.98311, -26.84033, 0.056439, 0.160258], [0.03181, 0.18807, 0.011195, 0.0066]
    assert_allclose((fitted.estimates["estimate"] - best) / errors, 0, atol=0.01)
    assert_allclose(fitted.estimates["standard_error"], errors, rtol=0.003)
    assert fitted.log_evidence == pytest.approx(-201.183, abs=0.005)
    life = fitted.model.assess(cases / "virkler-test.csv").life
    life = life.merge(pd.read_csv(cases / "virkler-lives.csv"))
    assert len(life) == 34
    assert (life["p50"] / life["life"] - 1).abs().mean() <= 0.03
    assert life["life"].between(life["p05"], life["p95"]).sum() >= 28
    assert ((life["p95"] - life["p05"]) / life["life"]).mean() < 0.15
