"""The fatigue model against an ODE solver and against weighted sampling of the continuous model."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import wearline as wl
from compare import assert_allclose
from helpers import hot_spot, quick_hot_spot, series, table
from wearline.models import crack_growth


@pytest.mark.parametrize("exponent", [1.5, 2, 2 + 1e-9, 3.5])
@pytest.mark.parametrize("width", [np.inf, 152.4])
def test_growth_equals_an_ode_solver(exponent, width):
    sizes = np.array([0.01, 0.14, 1, 9, 30])
    drives = 0.15 * sizes ** (1 - exponent / 2)

    def slope(_, size):
        return drives * (size / np.cos(np.pi * size / width)) ** (exponent / 2)

    exact = integrate.solve_ivp(slope, (0, 1), sizes, rtol=1e-11, atol=0).y[:, -1]
    if np.isinf(width):
        assert_allclose(crack_growth.grow(sizes, exponent, drives), exact, rtol=1e-9)
    else:
        assert_allclose(
            crack_growth.grow_centre_crack(sizes, exponent, drives, width), exact, rtol=1e-5
        )


def test_a_crack_may_run_to_infinity_within_a_step():
    sizes = np.array([0.1, 40.0])
    for grown in (
        crack_growth.grow(sizes, 4, 0.1),
        crack_growth.grow_centre_crack(sizes, 4, 0.1, 150),
    ):
        assert np.isinf(grown).tolist() == [False, True]


class Sample:
    """The continuous model of `helpers.HOT_SPOT`, on weighted quasi-random points."""

    def __init__(self):
        self.scores = 1.5 * stats.norm.ppf(stats.qmc.Sobol(5, seed=1).random(2**19).clip(1e-12))
        self.weights = np.ones(len(self.scores))
        self.used = 0
        self.initial, self.start = self.draw(stats.expon()), 0
        self.exponent = self.draw(stats.norm(3.5, 0.3))
        self.stress = self.draw(wl.distribution("lognormal", mean=1.6, sd=0.22))
        self.scatter, self.critical = 0, 50

    def draw(self, frozen):
        scores = self.scores[:, self.used]
        self.used += 1
        self.weights = self.weights * stats.norm.pdf(scores) / stats.norm.pdf(scores, 0, 1.5)
        return frozen.isf(stats.norm.sf(scores).clip(max=1 - 1e-16))

    def size(self, time):
        m = self.exponent
        stress = self.stress * special.gamma(1 + m / 0.8) ** (1 / m)
        rate = np.exp(-15.84 - 3.34 * m + self.scatter) * (stress * np.sqrt(np.pi)) ** m * 5e6
        base = self.initial ** (1 - m / 2) + (1 - m / 2) * rate * (time - self.start)
        with np.errstate(all="ignore"):
            size = np.where(base > 0, base ** (1 / (1 - m / 2)), np.inf)
        return np.where(size < self.critical, size, np.inf)

    def check(self, result, times):
        assert result.log_evidence == pytest.approx(np.log(self.weights.mean()), abs=0.01)
        pf = [np.average(np.isinf(self.size(time)), weights=self.weights) for time in times]
        assert_allclose(
            series(result.reliability, "smoothed", "beta")[times], stats.norm.isf(pf), atol=0.02
        )


def test_detections_and_survival():
    findings = table((10, "detection", "no"), (20.4, "detection", "yes"), (33, "failed", "no"))
    sample = Sample()
    sample.weights *= np.exp(-sample.size(10) / 10) * -np.expm1(-sample.size(20.4) / 10)
    sample.weights *= np.isfinite(sample.size(33))
    result = hot_spot().assess(findings)
    sample.check(result, [34, 40, 100])
    assert series(result.reliability, "smoothed", "pf")[33] == 0


def test_sized_cracks_and_ranges():
    findings = table(
        (10, "crack_size", "<3"), (20, "crack_size", "2..4", 0), (30, "crack_size", 5, 1)
    )
    sample = Sample()
    sample.weights *= stats.norm.cdf(3, sample.size(10), 0.5) * (np.abs(sample.size(20) - 3) < 1)
    sample.weights *= stats.norm.pdf(5, sample.size(30), 1)
    result = hot_spot().assess(findings)
    sample.check(result, [40, 50, 70])
    mean = np.average(np.minimum(sample.size(45), 50), weights=sample.weights)
    assert series(result.condition, "smoothed", "mean")[45] == pytest.approx(mean, rel=0.01)


def test_a_failure_and_its_repair():
    findings = table((30, "failed", "yes"), (30, "repair", "yes"), (40, "detection", "no"))
    repaired = wl.distribution("lognormal", mean=0.5, cov=0.5)
    sample = Sample()
    sample.weights *= np.isinf(sample.size(30))
    sample.initial, sample.start = sample.draw(repaired), 30
    sample.weights *= np.exp(-sample.size(40) / 10)
    result = hot_spot(**{"parameters.repaired_size": repaired}).assess(findings)
    sample.check(result, [50, 70, 100])
    assert series(result.reliability, "smoothed", "pf")[29] > 0.8


def test_scatter_an_uncertain_critical_size_and_a_log_logistic_curve():
    critical = wl.distribution("lognormal", mean=20, cov=0.3)
    changes = {
        "paris_log_coefficient.sd": 0.3,
        "critical_size": critical,
        "inspection.detection": {"curve": "log-logistic", "scale": 3, "shape": 2},
        "time.end": 50,
    }
    sample = Sample()
    sample.scatter, sample.critical = sample.draw(stats.norm(0, 0.3)), sample.draw(critical)
    sample.weights /= 1 + (sample.size(15) / 3) ** 2
    sample.check(hot_spot(**changes).assess(table((15, "detection", "no"))), [22, 30, 50])


PANEL = {
    "model": "fatigue",
    "time": {"end": 400_000, "step": 5000},
    "parameters": {
        "initial_size": 9.0,
        "critical_size": 49.8,
        "geometry": {"type": "centre-crack", "width": 152.4},
        "stress_range": 48.28,
        "cycles_per_time": 1,
        "paris_exponent": 2.9,
        "paris_log_coefficient": -26.3,
        "growth_noise": {"cov": 0.25, "over": 20_000},
    },
}


@pytest.mark.parametrize("step", [500, 5000, 50_000])
def test_growth_noise_is_a_gamma_process_whatever_the_step(step):
    def slowness(size):
        return np.exp(26.3) * (48.28 * np.sqrt(np.pi * size / np.cos(np.pi * size / 152.4))) ** -2.9

    needed = integrate.quad(slowness, 9, 49.8)[0]
    times = np.array([150_000, 200_000, 250_000])
    scale = 20_000 * 0.25**2
    exact = stats.norm.isf(stats.gamma.sf(needed, times / scale, scale=scale))
    result = wl.Model(PANEL).with_settings({"time.step": step}).assess()
    beta = series(result.reliability, "prior", "beta")[times]
    assert_allclose(beta[exact < 6], exact[exact < 6], atol=0.03, rtol=0.015)


@pytest.mark.parametrize("exponent", [1.5, 2.0, 6.0])
def test_any_exponent_gives_the_closed_form(exponent):
    rate = 0.03
    coefficient = np.log(rate / np.pi ** (exponent / 2))
    parameters = {
        "initial_size": stats.lognorm(0.5),
        "critical_size": 20,
        "paris_exponent": exponent,
        "paris_log_coefficient": coefficient,
        "stress_range": 1,
        "cycles_per_time": 1,
    }
    result = quick_hot_spot(parameters=parameters).assess()
    times, power = np.arange(1, 101), 1 - exponent / 2
    fatal = (
        (20**power - power * rate * times) ** (1 / power) if power else 20 * np.exp(-rate * times)
    )
    exact = np.log(fatal) / 0.5
    assert_allclose(series(result.reliability, "prior", "beta")[1:], exact, atol=0.03, rtol=0.01)


@pytest.mark.parametrize(
    "rows",
    [
        [(10, "failed", "yes"), (20, "failed", "no")],
        [(10, "failed", "yes"), (10, "detection", "no")],
        [(10, "crack_size", 30, 0.1), (11, "crack_size", 10, 0.1)],
        [(10, "crack_size", 5, 0.1), (10, "crack_size", 8, 0.1)],
        [(10, "detection", "no"), (20, "crack_size", -40)],
        [(10, "crack_size", 70), (20, "crack_size", "<5")],
    ],
)
def test_findings_that_the_model_cannot_produce_name_their_row(rows):
    fine = table((5, "detection", "no")).assign(asset="fine")
    findings = pd.concat([fine, table(*rows).assign(asset="odd")], ignore_index=True)
    with pytest.raises(
        wl.ImpossibleFindingsError, match=r"^the inspections, row 2 .*asset odd[^\n]*$"
    ):
        quick_hot_spot().assess(findings)


def test_a_reading_past_the_critical_size_is_a_failure():
    result = quick_hot_spot().assess(table((40, "crack_size", 60)))
    assert series(result.reliability, "filtered", "pf")[40] == pytest.approx(1, abs=1e-12)


def test_a_detection_without_a_curve_names_the_key():
    with pytest.raises(wl.InputError, match=r"set inspection\.detection"):
        quick_hot_spot(inspection=None).assess(table((10, "detection", "no")))


def test_a_count_for_a_parameter_that_is_certain_is_harmless():
    assert quick_hot_spot(grid={"paris_exponent": 20}).assess().grid == {"crack_size": 600}
