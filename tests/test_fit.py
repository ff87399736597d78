"""Maximum marginal likelihood against the closed form of a random-effects model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import wearline as wl
from compare import assert_allclose
from helpers import linear_model, quick_hot_spot, table
from wearline.inference.maximiser import maximise


def build(mean, sd, gauge=0.3, unused=0.0):
    return linear_model(
        initial=0,
        fixed={"rate": wl.distribution("normal", mean=mean, sd=sd)},
        observations={"depth": wl.Gauge(sd=gauge)},
        limit=12,
        bounds=(-1, 12),
        end=10,
        step=10,
    )


def readings(values):
    """Rows of `values` are assets, each read so many times at time 10."""
    assets = np.indices(values.shape)[0].ravel()
    return pd.DataFrame({"asset": assets, "time": 10, "quantity": "depth", "value": values.ravel()})


@pytest.fixture(scope="module")
def values():
    generator = np.random.default_rng(3)
    return generator.normal(5, 0.5, (40, 1)) + generator.normal(0, 0.3, (40, 2))


def test_estimates_and_errors_equal_the_analysis_of_variance(values):
    fitted = wl.fit(build, readings(values), {"mean": 0.4, "sd": 0.1, "gauge": 0.5})
    count, within, between = (
        len(values),
        values.var(axis=1, ddof=1).mean(),
        values.mean(axis=1).var(),
    )
    spread = np.sqrt(between - within / 2)
    errors = [
        np.sqrt(between / count) / 10,
        np.sqrt((2 * between**2 + within**2 / 2) / count) / (2 * spread) / 10,
        np.sqrt(within / (2 * count)),
    ]
    assert_allclose(fitted.estimates["standard_error"], errors, rtol=0.02)
    exact = [values.mean() / 10, spread / 10, np.sqrt(within)]
    assert_allclose((fitted.estimates["estimate"] - exact) / errors, 0, atol=0.05)
    again = fitted.model.assess(readings(values))
    assert again.log_evidence == pytest.approx(fitted.log_evidence, abs=0.01)


def test_a_value_that_the_findings_do_not_bound_is_warned_of(values):
    with pytest.warns(wl.WearlineWarning, match="do not bound unused"):
        fitted = wl.fit(build, readings(values), {"mean": 0.5, "sd": 0.05, "unused": 1})
    assert np.isfinite(fitted.estimates["standard_error"]).tolist() == [True, True, False]


def test_a_deviation_whose_best_value_is_zero_is_warned_of():
    alike = np.tile([4.8, 5.2], (10, 1))
    with pytest.warns(wl.WearlineWarning, match="do not bound sd"):
        fitted = wl.fit(build, readings(alike), {"mean": 0.45, "sd": 0.05})
    assert fitted.estimates["estimate"].tolist() == pytest.approx([0.5, 0], abs=0.002)


def test_no_maximum_is_an_error():
    with pytest.raises(wl.ConvergenceError):
        maximise(lambda point: np.array([point[0], point[0]]), np.zeros(1))


def test_a_sum_of_one_term_is_maximised():
    information = np.array([[400.0, 390.0], [390.0, 400.0]])
    found = maximise(lambda at: -((at - 1) @ information @ (at - 1))[None] / 2, np.zeros(2))
    assert_allclose(found.point, 1, atol=0.01)
    assert_allclose(found.covariance, np.linalg.inv(information), rtol=1e-6)


def test_the_crest_of_a_ripple_does_not_shrink_the_error():
    centres = stats.norm.ppf((np.arange(100) + 0.5) / 100)
    found = maximise(lambda at: -((at - centres) ** 2) / 2 + 4e-4 * np.cos(60 * at), np.ones(1))
    assert np.sqrt(found.covariance.item()) == pytest.approx(0.1, rel=0.05)


def test_a_unit_with_only_a_repair_adds_nothing(values):
    def on_cells(mean):
        return replace(build(mean, 0.02), grid={"depth": 60, "rate": 15})

    repair = table((5, "repair", "yes")).assign(asset=99)
    alone = wl.fit(on_cells, readings(values[:3, :1]), {"mean": 0.5})
    both = wl.fit(on_cells, pd.concat([readings(values[:3, :1]), repair]), {"mean": 0.5})
    assert both.log_evidence == pytest.approx(alone.log_evidence, abs=1e-6)


def test_a_fitted_file_keeps_its_comments_and_runs(tmp_path):
    sizes = stats.expon(scale=2).ppf((np.arange(30) + 0.5) / 30)
    findings = table(*((0, "crack_size", size, 0) for size in sizes)).assign(asset=range(30))
    quick_hot_spot(fit={"free": ["initial_size.mean"]}).save(tmp_path / "model.toml")
    text = (tmp_path / "model.toml").read_text()
    (tmp_path / "model.toml").write_text(f"# Frame 12\n{text}")
    wl.load(tmp_path / "model.toml").fit(findings).model.save(tmp_path / "fitted.toml")

    assert (tmp_path / "fitted.toml").read_text().startswith("# Frame 12\n")
    settings = wl.load(tmp_path / "fitted.toml").settings
    assert settings["parameters"]["initial_size"]["mean"] == pytest.approx(sizes.mean(), rel=0.01)
    error = settings["fit"]["result"]["standard_errors"]["initial_size.mean"]
    assert error == pytest.approx(sizes.mean() / np.sqrt(30), rel=0.02)


@pytest.mark.parametrize(
    ("free", "rows", "message"),
    [
        (None, [(5, "detection", "no")], "nothing is free"),
        (["paris_exponnet"], [(5, "detection", "no")], "did you mean 'paris_exponent'"),
        (["time.end"], [(5, "detection", "no")], "fit.free: unknown"),
        (["stress_shape", "parameters.stress_shape"], [(5, "detection", "no")], "twice"),
        (["stress_shape"], [(5, "repair", "yes")], "no findings"),
        (["stress_shape"], [(5, "failed", "yes"), (6, "failed", "no")], "row 1.*starting values"),
    ],
)
def test_bad_requests_are_named(free, rows, message):
    with pytest.raises(wl.InputError, match=message):
        quick_hot_spot().fit(table(*rows), free=free)
