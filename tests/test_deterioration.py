"""Models of one's own against closed forms."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import wearline as wl
from compare import assert_allclose
from helpers import linear_model, series, table


def condition(mean, covariance, rows, values, sds):
    """Update a normal vector with readings of linear combinations of it."""
    rows = np.array(rows)
    spread = rows @ covariance @ rows.T + np.diag(np.square(sds))
    gain = covariance @ rows.T @ np.linalg.inv(spread)
    log_evidence = stats.multivariate_normal(rows @ mean, spread).logpdf(values)
    return mean + gain @ (values - rows @ mean), covariance - gain @ rows @ covariance, log_evidence


def test_a_linear_model_equals_its_normal_posterior():
    findings = table((12.25, "depth", 4.8, 0.3), (4, "depth", 3.0, 0.2), (8, "rate", 0.21, 0.03))
    result = linear_model().assess(findings)
    prior = np.array([2, 0.2]), np.diag([0.2, 0.02]) ** 2
    mean, covariance, log_evidence = condition(
        *prior, [[1, 12.25], [1, 4], [0, 1]], [4.8, 3.0, 0.21], [0.3, 0.2, 0.03]
    )
    # The reading at 12.25 also says that it has not failed, which is all but certain anyway.
    assert result.log_evidence == pytest.approx(log_evidence, abs=0.003)
    early = condition(*prior, [[1, 4]], [3.0], [0.2])[:2]
    for basis, (centre, spread), times in (
        ("prior", prior, [0, 10]),
        ("filtered", early, [4, 7]),
        ("smoothed", (mean, covariance), [0, 10, 15]),
    ):
        for time in times:
            line = np.array([1, time])
            exact = stats.norm(line @ centre, np.sqrt(line @ spread @ line))
            found = series(result.condition, basis, ["mean", "sd", "p05", "p50", "p95"]).loc[time]
            assert_allclose(
                found, [exact.mean(), exact.std(), *exact.ppf([0.05, 0.5, 0.95])], atol=0.003
            )

    times = np.arange(17, 26)
    lines = np.column_stack([np.ones(len(times)), times])
    beta = (7 - lines @ mean) / np.sqrt(np.einsum("ti,ij,tj->t", lines, covariance, lines))
    assert_allclose(series(result.reliability, "smoothed", "beta")[times], beta, atol=0.03)
    rate = result.parameters.query("basis == 'smoothed'").iloc[0]
    assert_allclose(rate[["mean", "sd"]].tolist(), [mean[1], np.sqrt(covariance[1, 1])], rtol=0.005)


def test_life_equals_the_first_passage_time():
    model = linear_model(initial=0, fixed={"rate": stats.lognorm(0.2, scale=0.5)}, end=50, step=0.5)
    [life] = model.assess().life.to_dict("records")
    exact = stats.lognorm(0.2, scale=14)
    found = [life[name] for name in ("mean", "p05", "p50", "p95")]
    assert_allclose(found, [exact.mean(), *exact.ppf([0.05, 0.5, 0.95])], rtol=0.003)
    short = dataclasses.replace(model, end=15).assess().life.iloc[0]
    assert short[["mean", "p05", "p50", "p95"]].isna().tolist() == [True, False, False, True]
    assert short["pf_at_end"] == pytest.approx(exact.cdf(15), abs=0.005)


@pytest.mark.parametrize("step", [0.5, 2, 7])
def test_a_gamma_process_does_not_depend_on_the_step(step):
    model = linear_model(
        initial=0,
        fixed={},
        variant={"rate": lambda dt: stats.gamma(0.5 * dt, scale=0.4 / dt)},
        step=step,
    )
    beta = series(model.assess().reliability, "prior", "beta")
    exact = stats.norm.isf(stats.gamma.sf(7, 0.5 * beta.index[1:], scale=0.4))
    assert beta.index[-1] == 30
    assert_allclose(beta.iloc[1:][exact < 5.5], exact[exact < 5.5], atol=0.02)


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_a_time_variant_parameter_can_be_read_and_split(correlation):
    model = linear_model(
        fixed={},
        variant={"rate": stats.norm(0.3, 0.08)},
        correlation={"rate": correlation},
        limit=None,
        bounds=(0, 9),
        end=8,
    )
    result = model.assess(table((3, "rate", 0.42, 0.05), (5.5, "depth", 4.0, 0.1)))
    # The vector is the initial depth, then the rate in each step.
    covariance = np.zeros((9, 9))
    covariance[0, 0] = 0.2**2
    covariance[1:, 1:] = 0.08**2 * correlation ** np.abs(np.subtract.outer(range(8), range(8)))
    rows = [np.eye(9)[3], [1, 1, 1, 1, 1, 1, 0.5, 0, 0]]
    mean, covariance, log_evidence = condition(
        np.array([2, *[0.3] * 8]), covariance, rows, [0.42, 4.0], [0.05, 0.1]
    )
    assert result.log_evidence == pytest.approx(log_evidence, abs=0.02)
    for name, lines, first in (("depth", np.tri(9), 0), ("rate", np.eye(9)[1:], 1)):
        found = series(result.condition, "smoothed", ["mean", "sd"], quantity=name).iloc[first:]
        assert_allclose(found["mean"], lines @ mean, atol=0.005)
        assert_allclose(found["sd"], np.sqrt(np.diag(lines @ covariance @ lines.T)), rtol=0.03)


def test_growth_may_depend_on_time():
    def grow(depth, time, dt, rate):
        return depth + rate * (np.sqrt(time + dt) - np.sqrt(time))

    result = linear_model(growth=grow, end=9).assess(table((2.25, "depth", 2.5, 0.1)))
    mean = condition(np.array([2, 0.2]), np.diag([0.2, 0.02]) ** 2, [[1, 1.5]], [2.5], [0.1])[0]
    found = series(result.condition, "smoothed", "mean")
    assert_allclose(found, mean[0] + mean[1] * np.sqrt(found.index), atol=0.003)


def in_place(depth, rate):
    depth += 2 * rate
    return depth


@pytest.mark.parametrize("growth", [in_place, lambda depth, rate: depth + 2 * rate])
def test_growth_without_dt_is_shared_out_within_a_step(growth):
    findings = table((4.5, "depth", 3.0, 0.2))
    result, other = (
        linear_model(step=2, **more).assess(findings) for more in ({"growth": growth}, {})
    )
    assert_allclose(result.condition["mean"], other.condition["mean"], rtol=1e-9)


@pytest.mark.parametrize(
    "limit",
    [
        {"limit": stats.norm(7, 0.4)},
        {
            "limit": lambda wall: wall - 3,
            "fixed": {"rate": stats.norm(0.2, 0.02), "wall": stats.norm(10, 0.4)},
        },
    ],
)
def test_the_limit_may_be_uncertain(limit):
    beta = series(linear_model(**limit).assess().reliability, "prior", "beta")[12:]
    times = beta.index.to_numpy()
    assert_allclose(beta, (5 - 0.2 * times) / np.sqrt(0.2 + (0.02 * times) ** 2), atol=0.03)


def test_a_failure_probability_of_1e_12_keeps_its_digits():
    model = linear_model(initial=stats.expon(), fixed={"rate": 0}, limit=12 * np.log(10), end=1000)
    for method, tolerance in (("grid", 1e-9), ("exact", 1e-4)):
        pf = series(model.assess(method=method).reliability, "prior", "pf")
        assert_allclose(pf, 1e-12, rtol=tolerance)


def test_discrete_and_modern_scipy_distributions():
    rates = stats.rv_discrete(values=([0.1, 0.25], [0.7, 0.3]))
    initial = stats.Normal(mu=2, sigma=0.2) if hasattr(stats, "Normal") else stats.norm(2, 0.2)
    pf = series(
        linear_model(initial=initial, fixed={"rate": rates}).assess().reliability, "prior", "pf"
    )
    assert pf[19] == pytest.approx(0.3 * stats.norm.sf(0.25 / 0.2), rel=0.02)


def test_a_likelihood_of_ones_own_may_take_words_and_parameters():
    def stain(value, depth, rate):
        heavy = stats.norm.cdf((depth * rate - 0.8) / 0.1)
        return {"heavy": heavy, "light": 1 - heavy}[value]

    model = linear_model(observations={"stain": wl.Likelihood(stain)})
    result = model.assess(table((5, "stain", "heavy")))
    depth, rate = np.meshgrid(np.linspace(1, 3, 201), np.linspace(0.1, 0.3, 201))
    weights = stats.norm.pdf(depth, 2, 0.2) * stats.norm.pdf(rate, 0.2, 0.02)
    exact = np.average(stain("heavy", depth + 5 * rate, rate), weights=weights)
    assert np.exp(result.log_evidence) == pytest.approx(exact, rel=0.003)


def test_a_repair_renews_the_state_and_keeps_the_parameters():
    # The repair is listed first, but the reading of the same day was taken before it.
    findings = table((10.5, "repair", "yes"), (10.5, "depth", 4.5, 0.2))
    result = linear_model(repaired=1.0, end=60).assess(findings)
    mean, covariance, _ = condition(
        np.array([2, 0.2]), np.diag([0.2, 0.02]) ** 2, [[1, 10.5]], [4.5], [0.2]
    )
    depth = series(result.condition, "smoothed", "mean")
    assert_allclose(depth[[10, 20]], [mean @ [1, 10], 1 + 9.5 * mean[1]], atol=0.004)
    rate = stats.norm(mean[1], np.sqrt(covariance[1, 1]))
    life = result.life.iloc[0]
    assert life["p05"] == pytest.approx(10.5 + 6 / rate.ppf(0.95), abs=0.1)
    inverse = integrate.quad(lambda value: rate.pdf(value) / value, 0.1, 0.4)[0]
    assert life["mean"] == pytest.approx(10.5 + 6 * inverse, abs=0.05)


def test_a_result_does_not_depend_on_other_assets_or_on_row_order():
    findings = table((4, "depth", 3.0, 0.2), (9.3, "depth", "3.5..4", 0.1), (4, "depth", 2.9, 0.3))
    other = table((2.7, "depth", 2.5, 0.02), (20, "depth", 6.1, 0.02), (21, "repair", "yes"))
    together = pd.concat([other.assign(asset="b"), findings.assign(asset="a")]).iloc[::-1]
    joint, alone = (linear_model().assess(rows) for rows in (together, findings))
    assert_allclose(
        series(joint.condition, "smoothed", "p95", asset="a"),
        series(alone.condition, "smoothed", "p95"),
        rtol=1e-10,
    )


@pytest.mark.parametrize(
    ("changes", "findings", "message"),
    [
        (
            {"limit": None, "bounds": (0, 6)},
            None,
            "piles up at the upper edge of the grid of depth",
        ),
        ({"bounds": (0, 6)}, None, "piles up at the upper edge of the grid of depth"),
        ({"bounds": (1.8, 7)}, None, "piles up at the lower edge of the grid of depth"),
        ({"fixed": {"rate": stats.norm(0, 0.1)}}, None, "piles up at the lower edge"),
        ({}, table((1, "rate", 0.38, 0.005)), "piles up at the edge of the grid of rate"),
        ({}, table((1, "depth", 3.5, 0.1)), r"surprising.*row 0"),
        ({"grid": {"depth": 12}}, None, "cells of depth are too coarse"),
        ({"grid": {"rate": 5}}, table((1, "rate", 0.21, 0.002)), "nodes of rate"),
        ({}, None, None),
        (
            {},
            pd.concat(
                [table((1, "failed", "no")).assign(component=component) for component in "ab"]
            ),
            "independent",
        ),
    ],
)
def test_doubts_are_warned_of_and_listed(changes, findings, message, recwarn):
    is_of_grid = "edge of the grid of depth" in str(message) or "lower edge" in str(message)
    result = linear_model(**changes).assess(findings, method="grid" if is_of_grid else None)
    assert [str(warning.message) for warning in recwarn] == list(result.warnings)
    assert pd.Series(result.warnings, dtype=str).str.contains(message or "").any() == bool(message)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"growth": lambda depth, rat: depth}, "unknown argument 'rat'; did you mean 'rate'"),
        ({"growth": lambda depth: np.sqrt(depth - 3)}, "NaN at state = "),
        ({"growth": lambda depth: None}, "must return"),
        ({"growth": lambda depth: np.zeros(7)}, "element by element"),
        ({"fixed": {"rate": stats.norm(1, -1)}}, "rate: .*not valid"),
        ({"fixed": {"rate": "fast"}}, "rate is 'fast'"),
        ({"fixed": {"rate": 1, "time": 1}}, "'time' cannot name"),
        ({"variant": {"rate": 1}}, "more than one"),
        ({"correlation": {"rate": 0.5}}, "correlation: unknown"),
        ({"grid": {"dept": 50}}, "did you mean 'depth'"),
        ({"grid": {"depth": 2.5}}, "grid.depth"),
        ({"limit": None}, "needs bounds"),
        ({"initial": 8}, "not below its limit"),
        ({"step": 0}, "above 0"),
        ({"step": 1e-9}, "lengthen the step"),
        (
            {"observations": {"leak": wl.Detection(lambda depth: depth)}},
            "'leak' gave .* from 0 to 1",
        ),
        (
            {"observations": {"leak": wl.Likelihood(lambda depth: np.log(-depth))}},
            "'leak' gave nan",
        ),
        ({"observations": {"leak": wl.Gauge(of="dept")}}, "did you mean 'depth'"),
    ],
)
def test_bad_models_are_named(changes, message):
    findings = table((1, "leak", "yes")) if "observations" in changes else None
    with pytest.raises(wl.InputError, match=message):
        linear_model(**changes).assess(findings)


def test_a_grid_too_large_is_refused_with_its_size():
    with pytest.raises(wl.TooLargeError, match=r"\d TB"):
        linear_model(grid={"depth": 10**6, "rate": 10**6}).assess()


@pytest.mark.parametrize("method", ["grid", "particles"])
@pytest.mark.filterwarnings("ignore:Even at time")
def test_a_rate_that_lasts_a_random_time_has_the_variance_of_its_integral(method):
    model = wl.DeteriorationModel(
        state="depth",
        initial=0,
        growth=lambda depth, rate, dt: depth + rate * dt,
        limit=15,
        end=20,
        variant={"rate": wl.distribution("gamma", mean=0.2, sd=0.03)},
        lasts={"rate": 5},
    )
    condition = model.assess(method=method).condition.query("quantity == 'depth'")
    found = series(condition, "prior", ["mean", "sd"]).loc[20]
    assert_allclose(found, [4, 0.03 * np.sqrt(2 * 5 * (20 + 5 * np.expm1(-4)))], rtol=0.02)
