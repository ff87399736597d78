"""Inputs on which engines can disagree with each other, or with the exact answer."""

import itertools

import numpy as np
import pytest
from scipy import integrate, stats

import wearline as wl
from compare import assert_allclose
from contract_cases import rows, steady
from helpers import series

pytestmark = pytest.mark.filterwarnings("ignore::wearline.WearlineWarning")
RATE = stats.lognorm(0.4, scale=0.1)


def beam(**time):
    changes = {"transport.dimensions": 1, "failure": {"initiation": True}}
    return wl.example("chloride")[0].with_settings({"time": time, **changes})


def given_reading(time, value, sd, least_rate):
    """Return the probability that `steady`'s rate is at least so much."""

    def mass(start):
        return integrate.quad(
            lambda rate: RATE.pdf(rate) * stats.norm.pdf(value, time * rate, sd),
            start,
            0.5,
            epsabs=0,
        )[0]

    return mass(least_rate) / mass(0)


def test_a_reading_of_a_parameter_leaves_earlier_filtered_rows_alone():
    result = beam(end=20, step=2).assess(rows(("a", 18, "critical_chloride", 0.34, 0.02)))
    prior, filtered, smoothed = (
        series(result.reliability, basis, "pf")[6] for basis in ("prior", "filtered", "smoothed")
    )
    assert filtered == pytest.approx(prior)
    assert filtered == pytest.approx(0.231, abs=0.002)
    assert smoothed > 0.5


@pytest.mark.parametrize("derived", [{}, {"left": lambda loss: 12 - loss}])
def test_the_index_is_exact_whatever_is_reported(derived):
    result = steady(limit=4.0, end=20, derived=derived).assess(rows(("a", 10, "loss", 1.2, 0.2)))
    expected = stats.norm.isf(given_reading(10, 1.2, 0.2, 0.2))
    assert result.reliability["beta"].iloc[-1] == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize("step", [5, 0.5])
@pytest.mark.parametrize(("year", "pf"), [(2.5, 0.617), (7, 0.0097)])
def test_a_chloride_reading_counts_between_steps(step, year, pf):
    """The values are from weighing 46,368 simulations. Of the model's 610, 16 fit year 7."""
    result = beam(end=20, step=step).assess(rows(("a", year, "bar_chloride", 0.2, 0.03)))
    assert series(result.reliability, "smoothed", "pf")[10] == pytest.approx(pf, abs=0.02)


def test_the_order_of_noises_changes_nothing():
    def pf(growth, **variant):
        first, second = (
            wl.DeteriorationModel(
                state="d", initial=0.0, growth=growth, variant=dict(items), limit=3.0, end=30
            )
            .assess()
            .reliability["pf"]
            for items in itertools.permutations(variant.items())
        )
        assert_allclose(first, second, rtol=1e-9)
        return first

    product = pf(lambda d, a, b: d + a * b, a=stats.lognorm(0.1), b=stats.lognorm(0.8, scale=0.05))
    assert product[1] == pytest.approx(
        stats.lognorm(np.hypot(0.1, 0.8), scale=0.05).sf(3), rel=0.01
    )
    shocks = pf(
        lambda d, hit, size: d + 0.03 + hit * size, hit=stats.bernoulli(0.02), size=stats.expon()
    )
    hits = np.arange(1, 31)
    exact = [stats.binom.pmf(hits, t, 0.02) @ stats.gamma.sf(3 - 0.03 * t, hits) for t in (1, 30)]
    assert_allclose(shocks[[1, 30]], exact, rtol=0.02)


@pytest.mark.parametrize(
    "rule", [{"limit": 1.0}, {"limit": None, "margin": lambda loss: 1 - loss, "bounds": (0, 10)}]
)
def test_a_noisy_reading_under_the_limit_does_not_rule_out_failure(rule):
    result = steady(**rule).assess(rows(("a", 8, "loss", 0.95, 0.2)))
    expected = given_reading(8, 0.95, 0.2, 1 / 8)
    assert series(result.reliability, "filtered", "pf")[8] == pytest.approx(expected, abs=1e-3)


def test_whole_shocks_that_land_on_the_limit_fail():
    model = wl.DeteriorationModel(
        state="d",
        initial=0.0,
        growth=lambda d, k: d + k,
        variant={"k": stats.poisson(0.3)},
        limit=10.0,
        end=10,
    )
    assert model.assess().reliability["pf"].iloc[-1] == pytest.approx(stats.poisson(3).sf(9))


def test_loss_that_starts_at_an_uncertain_time():
    start = stats.lognorm(0.5, scale=8)
    model = steady(
        growth=lambda loss, rate, start, time, dt: loss + rate * np.clip(time + dt - start, 0, dt),
        fixed={"rate": RATE, "start": start},
        limit=3.0,
        end=40,
    )
    result = model.assess(rows(("a", 12, "loss", 0.5, 0.1)))
    rates, starts = np.meshgrid(np.linspace(1e-3, 1.5, 3000), np.linspace(1e-3, 25, 2500))
    weights = RATE.pdf(rates) * start.pdf(starts)
    weights *= stats.norm.pdf(0.5, rates * (12 - starts).clip(0), 0.1)
    expected = weights[rates * (25 - starts) >= 3].sum() / weights.sum()
    assert series(result.reliability, "smoothed", "pf")[25] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("value", [0.35, 0.55])
def test_a_reading_between_steps_and_a_later_one_of_a_parameter(value):
    found = rows(("a", 11, "bar_chloride", value, 0.08), ("a", 14, "surface_chloride", 0.7, 0.03))
    result = beam(end=20, step=2).assess(found)
    prior, filtered = (series(result.reliability, basis, "pf") for basis in ("prior", "filtered"))
    assert_allclose(filtered.loc[:10], prior.loc[:10], atol=1e-12)
