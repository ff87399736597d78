"""A state that drifts at a rate, against closed forms and simulations of the continuous process."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import wearline as wl
from compare import assert_allclose
from helpers import series, table
from wearline.inference import driver

BUILT, RATE = stats.norm(10, 0.2), stats.lognorm(np.log(2) ** 0.5, scale=0.1 / 2**0.5)
STATISTICS = ["mean", "sd", "p05", "p50", "p95"]


@pytest.fixture(autouse=True)
def no_other_engine(monkeypatch):
    monkeypatch.delattr(driver, "QuadratureEngine")


def wall(lasts=10.0, rate=RATE, built=BUILT, required=6.0, bias=None, shape=0, end=40, **gauge):
    fixed, variant = {"required": required}, {}
    (variant if lasts else fixed)["rate"] = rate
    if shape:
        variant["noise"] = lambda dt: stats.gamma(shape * dt, scale=1 / (shape * dt))

    def grow(thickness, rate, dt):
        return np.maximum(thickness - rate * dt, 0)

    return wl.DeteriorationModel(
        state="thickness",
        initial=built,
        growth=(lambda thickness, rate, noise, dt: grow(thickness, rate * noise, dt))
        if shape
        else grow,
        margin=lambda thickness, required: thickness - required,
        end=end,
        fixed=fixed | ({"bias": bias} if bias else {}),
        variant=variant,
        lasts={"rate": lasts} if lasts else {},
        derived={"gauged": lambda thickness, bias: thickness + bias} if bias else {},
        reported={},
        observations={"read": wl.Gauge(0.1, "gauged" if bias else "thickness", **gauge)},
        bounds=(0, 20),
    )


def losses(times, lasts=10.0, rate=RATE, shape=0, count=600_000, seed=0):
    """Return each path's loss by each time, and its rate then."""
    random, times = np.random.default_rng(seed), np.array(times, dtype=float)[:, None]
    speed = rate.rvs(count, random_state=random)
    if shape:
        spans = shape * np.diff(times, axis=0, prepend=0)
        return random.gamma(spans, 1 / shape, (len(times), count)).cumsum(axis=0) * speed, None
    lost, now, start = np.zeros((len(times), count)), np.zeros((len(times), count)), np.zeros(count)
    going = np.arange(count)
    while len(going):
        span = random.exponential(lasts or 1e9, len(going))
        lost[:, going] += speed * (times - start).clip(0, span)
        now[:, going] += speed * ((times >= start) & (times < start + span))
        is_on = start + span < times[-1]
        going, start = going[is_on], (start + span)[is_on]
        speed = rate.rvs(len(going), random_state=random)
    return lost, now


def summary(values, weights):
    mean = np.average(values, weights=weights)
    levels = np.quantile(values, [0.05, 0.5, 0.95], weights=weights, method="inverted_cdf")
    return np.array([mean, np.average((values - mean) ** 2, weights=weights) ** 0.5, *levels])


def check(result, basis, time, thickness, weights, required=6.0):
    """To within the simulation's own error, and 1.5% of pf or 0.02 of the deviation."""
    expected, count = summary(thickness.clip(0), weights), weights.sum() ** 2 / (weights @ weights)
    found = series(result.condition, basis, STATISTICS).loc[time]
    assert_allclose(found, expected, atol=expected[1] * (0.02 + 10 / count**0.5))
    pf = np.average(thickness <= required, weights=weights)
    error = np.linalg.norm(weights * ((thickness <= required) - pf)) / weights.sum()
    assert series(result.reliability, basis, "pf")[time] == pytest.approx(
        pf, abs=3.5 * error + 0.015 * min(pf, 1 - pf) + 3 / count
    )


@pytest.mark.parametrize(
    ("process", "readings"),
    [
        ({}, {5: 9.6, 10.4: 9.2, 15: 7.9}),
        ({"lasts": 2.0}, {5: 9.5, 10.4: 9.6, 15: 8.9}),
        ({"lasts": 0}, {5: 9.4, 10.4: 8.6, 15: 8.0}),
        ({"lasts": 0, "shape": 0.5}, {5: 9.5, 10.4: 9.1, 15: 8.2}),
    ],
)
def test_each_process_agrees_with_its_simulation(process, readings):
    times = [3, 5, 8, 10.4, 12, 15, 18, 25, 40]
    lost, rates = losses(times, **process)
    paths = dict(zip(times, BUILT.rvs(lost.shape[1], random_state=1) - lost, strict=True))
    factors = [stats.norm.pdf(value, paths[time], 0.1) for time, value in readings.items()]
    result = wall(**process).assess(table(*[(time, "read", at) for time, at in readings.items()]))
    weights = np.prod(factors, axis=0)
    for time in (3, 12, 18, 25, 40):
        check(result, "prior", time, paths[time], np.ones(len(weights)))
        check(result, "smoothed", time, paths[time], weights)
    check(result, "filtered", 8, paths[8], factors[0])
    check(result, "filtered", 12, paths[12], factors[0] * factors[1])
    assert result.log_evidence == pytest.approx(np.log(weights.mean()), abs=0.04)
    if rates is not None:
        found, expected = result.parameters.iloc[-1], summary(rates[5], weights)
        assert_allclose(found[STATISTICS].astype(float), expected, atol=0.12 * expected[1])


def test_a_steady_normal_rate_with_an_uncertain_bias_and_limit_has_a_normal_posterior():
    times, values = np.array([0, 4.3, 4.3, 9, 13.7]), np.array([10.2, 9.3, 9.4, 8.5, 7.5])
    model = wall(0, stats.norm(0.2, 0.024), required=stats.norm(6, 0.1), bias=stats.norm(0.05, 0.1))
    result = model.assess(table(*[(t, "read", v) for t, v in zip(times, values, strict=True)]))
    mean, covariance = np.array([10, 0.2, 0.05]), np.diag([0.2, 0.024, 0.1]) ** 2
    rows = np.column_stack([np.ones(5), -times, np.ones(5)])
    spread = rows @ covariance @ rows.T + 0.01 * np.eye(5)
    evidence = stats.multivariate_normal(rows @ mean, spread).logpdf(values)
    gain = covariance @ rows.T @ np.linalg.inv(spread)
    mean, covariance = mean + gain @ (values - rows @ mean), covariance - gain @ rows @ covariance
    assert result.log_evidence == pytest.approx(evidence, abs=0.01)
    for time in (2, 17, 18, 19, 21, 23):
        line = np.array([1, -time, 0])
        exact = stats.norm(line @ mean, np.sqrt(line @ covariance @ line))
        assert_allclose(
            series(result.condition, "smoothed", STATISTICS).loc[time],
            [exact.mean(), exact.std(), *exact.ppf([0.05, 0.5, 0.95])],
            atol=0.02 * exact.std(),
        )
        if (beta := (exact.mean() - 6) / np.hypot(exact.std(), 0.1)) < 5:
            found = series(result.reliability, "smoothed", "beta")[time]
            assert found == pytest.approx(beta, abs=0.015)
    learnt = result.parameters.query("basis == 'smoothed'").set_index("parameter")
    deviations = np.sqrt(np.diag(covariance))
    expected = [[mean[1], deviations[1]], [mean[2], deviations[2]], [6, 0.1]]
    assert_allclose(learnt.loc[["rate", "bias", "required"], ["mean", "sd"]], expected, rtol=0.015)


def test_a_gamma_process_has_its_own_tail():
    found = series(wall(0, 0.1, 10.0, shape=1).assess().reliability, "prior", "beta")
    times = np.array([12, 20, 25, 30, 40])
    assert_allclose(found[times], -special.ndtri(stats.gamma.sf(4, times, scale=0.1)), atol=0.01)


def test_an_early_failure_needs_one_change_to_a_high_rate():
    """After many precise readings of no loss, with changes so rare that two hardly occur."""
    lasts, readings = 400, [(time, "read", 10.0, 0.02) for time in range(0, 21, 4)]
    result = wall(lasts, stats.lognorm(1.5, scale=0.02), 10.0, end=30).assess(table(*readings))
    # The rate may also have changed just before the last reading, which adds a little.
    tail = stats.lognorm(1.5, scale=0.02).sf
    for span in (2, 5, 10):
        after = integrate.quad(lambda left: tail(4 / left) / lasts, 0, span)[0]
        found = series(result.reliability, "smoothed", "pf")[20 + span]
        assert after < found < after * (1.04 + 0.15 / span)


def test_outliers_ranges_and_a_repair_that_keeps_the_rate():
    times = [4, 7, 9, 12, 14, 17, 30]
    lost, _ = losses(times)
    old, new = BUILT.rvs((2, lost.shape[1]), random_state=2)
    paths = dict(zip(times, np.vstack([old - lost[:4], new - (lost[4:] - lost[3])]), strict=True))
    wrong = stats.cauchy(5, 5)
    weights = np.ones(len(old))
    for time, value in ((4, 9.2), (7, 3.1), (17, 9.0)):
        weights *= 0.9 * stats.norm.pdf(value, paths[time] + 0.05, 0.1) + 0.1 * wrong.pdf(value)
    weights *= 0.9 * stats.norm.cdf(8.4, paths[9] + 0.05, 0.1) + 0.1 * wrong.cdf(8.4)
    readings = [(4, "read", 9.2), (7, "read", 3.1), (9, "read", "<8.4"), (17, "read", 9.0)]
    findings = table(*readings, (12, "repair", "yes"), (13, "repair", "no"))
    model = wall(wrong_share=0.1, wrong_values=wrong)
    biased = {"read": wl.Gauge(0.1, "thickness", bias=0.05, wrong_share=0.1, wrong_values=wrong)}
    result = dataclasses.replace(model, observations=biased).assess(findings)
    for time in (7, 9, 14, 30):
        check(result, "smoothed", time, paths[time], weights)
    assert result.log_evidence == pytest.approx(np.log(weights.mean()), abs=0.02)


def test_a_rising_state_mirrors_a_falling_one():
    rising = wl.DeteriorationModel(
        state="loss",
        initial=stats.norm(10, 0.2),
        growth=lambda loss, rate, dt: np.minimum(loss + rate * dt, 20),
        margin=lambda loss: 14 - loss,
        end=40,
        variant={"rate": RATE},
        lasts={"rate": 10},
        bounds=(0, 20),
    )
    ours = rising.assess(table((7.5, "loss", 11.0, 0.1)))
    theirs = wall().assess(table((7.5, "read", 9.0)))
    assert_allclose(ours.reliability["pf"], theirs.reliability["pf"], rtol=1e-6, atol=1e-14)
    assert_allclose(20 - ours.condition["p05"], theirs.condition["p95"], atol=1e-6)


def fleet(count, seed, sd=0.1):
    random = np.random.default_rng(seed)
    dates = np.array([6, 12, 18]) + random.uniform(-2, 2, 3)
    lost, _ = losses(dates, count=count, seed=seed)
    values = random.normal(BUILT.rvs(count, random_state=random) - lost, sd).T
    findings = {"asset": np.arange(count).repeat(3), "time": np.tile(dates, count)}
    return pd.DataFrame({**findings, "quantity": "read", "value": values.ravel().clip(0.1)})


@pytest.mark.filterwarnings("ignore:These findings are surprising", "ignore:The check moved")
@pytest.mark.parametrize("process", [{}, {"lasts": 0, "shape": 1}])
def test_a_ranking_is_the_same_with_less_detail_and_the_check_moves_little(process):
    findings, model = fleet(30, 1), wall(**process, required=8.0)
    whole = model.assess(findings, check=True)
    # Between two readings, a smoothed index over 5 is rougher than the check allows.
    is_far = whole.check["figure"].eq("reliability index") & (whole.check["value"] > 5)
    assert (whole.check["move"] < whole.check["tolerance"].mask(is_far, 0.12)).all()
    assert whole.ranking["status"].eq("failed").any()
    pd.testing.assert_frame_equal(
        model.assess(findings, detail=2, threads=1).ranking, whole.ranking, atol=1e-12
    )


def test_a_fit_finds_the_rate_and_the_gauge():
    findings = fleet(150, 3)

    def build(mean, sd):
        model = wall(rate=wl.distribution("lognormal", mean=mean, cov=1))
        return dataclasses.replace(model, observations={"read": wl.Gauge(sd, "thickness")})

    fitted = wl.fit(build, findings, {"mean": 0.2, "sd": 0.2})
    estimates = fitted.estimates
    assert (abs(estimates["estimate"] - 0.1) < 3 * estimates["standard_error"]).all()
    assert (estimates["standard_error"] < 0.015).all()


@pytest.mark.filterwarnings("ignore:These findings are surprising")
@pytest.mark.parametrize("seed", range(12))
def test_any_history_gives_figures_that_are_in_order(seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    model = wall(
        **pick({}, {"lasts": 0.7}, {"lasts": 300}, {"lasts": 0}, {"lasts": 0, "shape": 0.2}),
        rate=pick(
            RATE, stats.expon(scale=0.05), stats.uniform(0, 0.3), stats.gamma(0.5, scale=0.2)
        ),
        built=pick(BUILT, 10.0, stats.uniform(9.5, 1), stats.norm(10, 0.005)),
        required=pick(6.0, 9.7, 0.05, stats.lognorm(0.1, scale=7), stats.norm(8, 0.001)),
        **pick({}, {}, {"wrong_share": 0.05, "wrong_values": stats.uniform(0, 20)}),
        end=pick(12, 12.5, 30),
    )
    rows = []
    for asset in range(4):
        born = 0
        for time in np.sort(random.choice([0, 0.001, 3, 3, 4.7, 11.99, 12], random.integers(1, 6))):
            value = round(random.normal(10 - 0.08 * (time - born), 0.05), 2)
            text = pick(value, value, f"<{value + 0.2}", f">{value - 0.2}", f"{value - 0.2}..11")
            rows.append((asset, time, "read", text, pick(0.1, 0.3, 0.04)))
            if random.random() < 0.2:
                rows.append((asset, born := time + 1e-4 * (time < 12), "repair", "yes", None))
    findings = pd.DataFrame(rows, columns=["asset", "time", "quantity", "value", "sd"])
    result = model.assess(findings.drop_duplicates(["asset", "time", "quantity"]))
    assert result.reliability["pf"].between(0, 1).all()
    assert (np.diff(result.condition[["p05", "p50", "p95"]]) >= 0).all()
    assert result.condition[["mean", "p05", "p95"]].stack().between(0, 12).all()
    assert (series(result.condition, "prior", "mean").diff().dropna() < 1e-3).all()
    assert np.isfinite(result.log_evidence)
