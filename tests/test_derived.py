"""Derived quantities, margins, actions and settings in a model of one's own, by closed forms."""

import numpy as np
import pytest
from scipy import stats

import wearline as wl
from helpers import linear_model, table
from plates import quick_plate, row

pytestmark = pytest.mark.filterwarnings("ignore:Even at time")
METHODS = pytest.mark.parametrize(("method", "margin"), [("exact", 0.004), ("particles", 0.03)])


def wall_model(**changes):
    arguments = {
        "fixed": {"rate": stats.norm(0.2, 0.02), "wall": stats.norm(8, 0.3)},
        "derived": {"left": lambda wall, depth: wall - depth},
        "margin": lambda left: left - 1.5,
        "limit": None,
        "bounds": (0, 12),
        "end": 20,
    }
    return linear_model(**{**arguments, **changes})


@METHODS
def test_a_reading_of_a_derived_quantity(method, margin):
    result = wall_model().assess(table((10, "left", 3.6, 0.2)), method=method)
    # What is left at 10 and at 20 has the variances 0.17 and 0.29, and the covariance 0.21.
    mean, sd = 2 - 0.4 * 0.21 / 0.21, np.sqrt(0.29 - 0.21**2 / 0.21)
    assert row(result.condition, 20, "smoothed", "left")[:2] == pytest.approx(
        [mean, sd], abs=margin
    )
    assert row(result.reliability, 20, "smoothed")[1] == pytest.approx(0.1 / sd, abs=3 * margin)
    assert result.log_evidence == pytest.approx(stats.norm.logpdf(3.6, 4, 0.21**0.5), abs=margin)


@pytest.mark.filterwarnings("ignore:The margin can recover")
@METHODS
@pytest.mark.parametrize(("renewed", "wall"), [((), 8.45), (("wall",), 8.0)])
def test_a_repair_draws_anew_what_is_renewed(method, margin, renewed, wall):
    findings = table((5, "wall", 8.9, 0.3), (10, "repair", "yes"))
    condition = wall_model(renewed=renewed).assess(findings, method=method).condition
    assert row(condition, 5, "smoothed", "left")[0] == pytest.approx(8.45 - 3, abs=margin)
    assert row(condition, 15, "smoothed", "left")[0] == pytest.approx(wall - 3, abs=margin)


@METHODS
def test_an_action_restarts_the_age_and_a_setting_holds_from_its_time(method, margin):
    model = linear_model(
        growth=lambda depth, dt, rate, age, wetness: depth + rate * wetness * dt * (age >= 3),
        fixed={"rate": stats.norm(0.2, 0.02), "wetness": 1.0},
        observations={"painted": wl.Action(), "wetness": wl.Setting(least=0)},
        end=15,
    )
    result = model.assess(table((6, "painted", "yes"), (11, "wetness", 2)), method=method)
    exposure = 3 + 2 + 2 * 4
    assert row(result.condition, 15, "smoothed")[:2] == pytest.approx(
        [2 + 0.2 * exposure, np.hypot(0.2, 0.02 * exposure)], abs=margin
    )
    assert result.log_evidence == pytest.approx(0, abs=1e-9)
    with pytest.raises(wl.InputError, match="wetness"):
        model.assess(table((11, "wetness", -1)), method=method)


@METHODS
def test_a_biased_gauge_of_the_state_that_is_sometimes_wrong(method, margin):
    gauge = wl.Gauge(0.2, bias=0.3, wrong_share=0.2, wrong_values=stats.uniform(0, 10))
    model = linear_model(observations={"depth": gauge}, end=12)
    result = model.assess(table((10, "depth", 5.0)), method=method)
    right = 0.8 * stats.norm.pdf(4.7, 4, 0.12**0.5)
    mean = 4 + right / (right + 0.02) * 0.7 * 0.08 / 0.12
    assert row(result.condition, 10, "filtered")[0] == pytest.approx(mean, abs=margin)
    assert result.log_evidence == pytest.approx(np.log(right + 0.02), abs=2 * margin)


def test_a_system_of_plates_takes_particles():
    system = {"components": 2, "type": "series"}
    single = quick_plate(**{"failure.stress": 205, "time.end": 10})
    with pytest.raises(wl.InputError, match="particles"):
        single.with_settings({"system": system}).assess(method="exact")
    life = single.with_settings({"system": system}).assess().life
    single_pf = single.assess().life["pf_at_end"].item()
    assert life.set_index("component")["pf_at_end"]["system"] == pytest.approx(
        1 - (1 - single_pf) ** 2, abs=0.015
    )
