"""Models that give whole trajectories, alone and in systems."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import wearline as wl
from compare import assert_allclose
from contract_cases import LOSSES, case, rows, simulated, steady
from helpers import series

pytestmark = pytest.mark.filterwarnings("ignore::wearline.WearlineWarning")


def walk(**changes):
    """A random walk with a drift of 1 in each step."""
    return simulated(
        simulate=lambda times, noise: {"loss": times + noise.cumsum(1)[:, times.astype(int)]},
        parameters={},
        noise=13,
        margin=lambda loss: 14 - loss,
        failure_kind="at that time",
        **changes,
    )


def within_errors(result, basis, expected, **keys):
    found, error = (
        series(part.reliability, basis, "pf", **keys) for part in (result, result.errors)
    )
    assert (np.abs(found - expected) < 5 * error + 2e-3).all()
    assert error.max() < 0.03


def test_noise_is_updated_with_the_parameters():
    result, times = walk().assess(rows(("a", 5, "loss", 8.0, 1.0))), np.arange(13)
    gain = (np.minimum(times, 5) + 1) / 7
    spread = np.sqrt(times + 1 - gain**2 * 7)
    within_errors(result, "smoothed", stats.norm.sf(14, times + 3 * gain, spread))
    assert result.log_evidence == pytest.approx(stats.norm.logpdf(8, 5, 7**0.5), abs=0.05)


def test_subset_simulation_reaches_below_one_sample():
    model = simulated(margin=lambda loss: 8 - loss, step=6, reliability="subset", samples=3000)
    result = model.assess()
    # Over seeds, the index has a deviation of 0.06.
    assert result.reliability["beta"].iloc[-1] == pytest.approx(np.log(8 / 1.2) / 0.4, abs=0.2)


def test_stages_have_their_probabilities():
    result = simulated(stages={"worn": lambda loss: loss > 1}).assess()
    expected = stats.lognorm.sf(1 / np.arange(1, 13), 0.4, scale=0.1)
    assert_allclose(result.probabilities["p_worn"][1:], expected, atol=0.02)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"margin": None}, "either margin or failure_probability"),
        ({"margin": lambda depth: depth}, "depth"),
        ({"quantities": {"times": ""}}, "cannot name a variable"),
        ({"failure_kind": "sudden"}, "failure_kind"),
        ({"samples": 3}, "samples"),
        ({"simulate": lambda times: {"depth": times}}, "must return, by name, loss"),
        ({"simulate": lambda times, rate: {"loss": rate * times * np.nan}}, "(?i)nan"),
        ({"simulate": lambda times: {"loss": np.ones((3, 3))}}, "shape"),
        ({"margin": None, "failure_probability": lambda loss: loss}, "from 0 to 1"),
    ],
)
def test_a_bad_simulation_is_named(changes, message):
    with pytest.raises(wl.InputError, match=message):
        simulated(**changes).assess()


@pytest.mark.parametrize(
    ("collapse", "correlation"),
    [("series", 0), ("series", 0.6), ("parallel", 0.6), ({("1", "3"): 0.5}, 0.9), ("parallel", 1)],
)
def test_a_simulated_system_agrees_with_quadrature(collapse, correlation):
    found = rows(("a", 4, "loss", 0.7, 0.1), ("a", 6, "loss", 0.9, 0.2)).assign(
        component=["1", "2"]
    )
    system = wl.System([simulated()] * 3, collapse, correlation={"rate": correlation})
    result, scores = system.assess(found), np.linspace(-6, 6, 601)
    weights = stats.norm.pdf(scores) * 0.02
    rate = 0.1 * np.exp(
        0.4 * (correlation**0.5 * scores[:, None] + (1 - correlation) ** 0.5 * scores)
    )
    reads = [stats.norm.pdf(0.7, 4 * rate, 0.1), stats.norm.pdf(0.9, 6 * rate, 0.2), 1 + 0 * rate]
    evidence = np.array([read @ weights for read in reads])
    has_failed = rate * np.arange(13)[:, None, None] >= 2
    pf = np.array([(read * has_failed) @ weights for read in reads]) / (evidence[:, None] + 1e-300)
    posterior = weights * evidence.prod(axis=0)
    rules = {"series": 1 - (1 - pf).prod(axis=0), "parallel": pf.prod(axis=0)}
    collapsed = rules.get(str(collapse), 0.5 * pf[0] * pf[2])
    for name, given in zip(("1", "2", "3", "system"), (*pf, collapsed), strict=True):
        within_errors(result, "smoothed", given @ posterior / posterior.sum(), component=name)
    assert result.log_evidence == pytest.approx(np.log(posterior.sum()), abs=0.1)


def test_a_system_of_chloride_members_is_reported(tmp_path):
    beam = case("chloride").model
    found = rows(("deck", 8, "bar_chloride", 0.45, 0.1), component="west")
    system = wl.System({"west": beam, "east": beam}, "series", correlation={"surface_chloride": 1})
    result = system.assess(found)
    result.save(tmp_path / "out")
    assert "Series system" in (tmp_path / "out" / "report.html").read_text()
    west, east = result.parameters.query("asset == 'deck' and parameter == 'surface_chloride'")[
        "mean"
    ]
    assert west == east
    alone = series(beam.assess(found).reliability, "smoothed", "pf")
    assert_allclose(
        series(result.reliability, "smoothed", "pf", component="west"), alone, atol=0.15
    )


def test_what_cannot_be_a_simulated_system_is_refused():
    for components, options, message in [
        ([simulated(), steady()], {}, "all be simulated"),
        ([simulated(), simulated(end=6)], {}, "component 2 has other"),
        ([case("hull").model], {}, "whole structure"),
        ([case("bridges").model], {}, "not a stock"),
        ([simulated()], {"correlation": {"rat": 0.5}}, "did you mean 'rate'"),
        ([simulated()], {"states": 5}, "no grid or states"),
    ]:
        with pytest.raises(wl.InputError, match=message):
            wl.System(components, "series", **options)
    with pytest.raises(wl.InputError, match="nothing to plan"):
        wl.System([simulated()], "series").plan(rows(*LOSSES), target=wl.Target("annual", pf=0.1))


def test_a_fit_of_simulations_is_that_of_quadrature():
    found = pd.DataFrame({"asset": range(6), "time": 5, "quantity": "loss", "sd": 0.1})
    found["value"] = [0.5, 0.9, 0.7, 0.6, 1.1, 0.8]
    rate = stats.lognorm(0.4, scale=0.1)
    exact, sampled = (
        wl.fit(build, found, {"wetness": 1.0}).estimates.to_numpy()
        for build in (
            lambda wetness: steady(fixed={"rate": rate, "wetness": wetness}),
            lambda wetness: simulated(parameters={"rate": rate, "wetness": wetness}),
        )
    )
    assert_allclose(sampled, exact, rtol=0.03)


def test_a_fit_follows_many_sharp_findings():
    """No draw from the prior is like twelve readings of a random walk."""
    times, steps = np.arange(1, 13), np.random.default_rng(0).normal(1.3, 1, 13)
    found = pd.DataFrame({"time": times, "loss": steps.cumsum()[1:], "sd": 0.2})

    def build(drift):
        def simulate(times, noise):
            return {"loss": drift * times + noise.cumsum(1)[:, times.astype(int)]}

        return replace(walk(samples=2000), simulate=simulate)

    fitted = wl.fit(build, found, {"drift": 0.8})
    matrix = np.minimum.outer(times, times) + 1 + 0.04 * np.eye(12)
    gains = np.linalg.solve(matrix, times)
    drift, error = gains @ found["loss"] / (gains @ times), (gains @ times) ** -0.5
    assert_allclose(fitted.estimates.loc["drift"], [drift, error], atol=0.015)
    log = stats.multivariate_normal(drift * times, matrix).logpdf(found["loss"])
    assert fitted.log_evidence == pytest.approx(log, abs=0.05)


def test_the_hull_example_is_fitted():
    model, gaugings = wl.example("hull")
    model = model.with_settings({"time.step": 30, "sampling.count": 1500})
    fitted = model.fit(gaugings, free=["corrosion.rates.bottom_plating.mean"])
    [[estimate, error]] = fitted.estimates.to_numpy()
    assert abs(estimate - 0.34) < 3 * error < 0.5
    by_bus = fitted.model.assess(gaugings)
    assert abs(fitted.log_evidence - by_bus.log_evidence) < 4 * by_bus.errors.log_evidence


@pytest.mark.parametrize(
    ("quantity", "value"), [("failed", "no"), ("failed", "yes"), ("seen", "no")]
)
def test_a_failure_is_seen_as_in_any_model(quantity, value):
    found = rows(("a", 9.5, quantity, value, None))
    seen = {"seen": wl.Detection(lambda loss: 0.1 * np.minimum(loss, 2))}
    expected = series(steady(observations=seen).assess(found).reliability, "smoothed", "pf")
    within_errors(simulated(observations=seen).assess(found), "smoothed", expected)


@pytest.mark.parametrize("make", [steady, simulated])
def test_a_system_takes_an_asset_table(make):
    key, assets = (
        "fixed" if make is steady else "parameters",
        pd.DataFrame({"asset": ["a"], "wetness": 1.5}),
    )
    wet = make(**{key: {"rate": stats.lognorm(0.4, scale=0.1), "wetness": 1.5}})
    found = rows(*LOSSES[:1], component="1")
    result = copy.deepcopy(wl.System([make()] * 2, "series")).assess(found, assets=assets)
    pf = (
        series(run.reliability, "smoothed", "pf", component="system")
        for run in (result, wl.System([wet] * 2, "series").assess(found))
    )
    assert_allclose(*pf)


def test_a_system_of_built_in_models_is_that_of_a_model_file():
    target = {"kind": "cumulative", "pf": 0.01}
    model = case("fatigue").model.with_settings({"plan.target": target, "time.start": 2000})
    found = pd.DataFrame({"asset": ["a"], "component": 1, "date": "2006-01-01", "detection": "no"})
    assets = pd.DataFrame({"asset": ["a"], "stress_scale.mean": 2.6})
    from_file = model.with_settings({"system": {"components": 2, "type": "series"}})
    ours, theirs = (
        system.assess(found, assets=assets)
        for system in (wl.System([model] * 2, "series"), from_file)
    )
    pd.testing.assert_frame_equal(ours.ranking, theirs.ranking)
    assert ours.ranking["act_by_date"].notna().any()
    assert ours.assumptions == theirs.assumptions
