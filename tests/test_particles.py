"""Resampling, and the particle filter on arrays."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import wearline as wl

SCHEMES = ["systematic", "stratified", "multinomial", "residual"]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("size", "count", "runs"), [(7, 5, 6000), (5000, 7001, 300)])
def test_each_resampler_is_unbiased(scheme, size, count, runs):
    weights = np.random.default_rng(0).gamma(2, size=size) * (np.arange(size) % 3 > 0)
    expected = count * weights / weights.sum()
    drawn = np.array(
        [
            np.bincount(wl.resample(weights, scheme, count=count, seed=seed), minlength=size)
            for seed in range(runs)
        ]
    )
    assert not drawn[:, weights == 0].any()
    # No scheme spreads more than independent draws do, and only the multinomial as much.
    spread = (expected * (1 - expected / count))[weights > 0]
    scores = (drawn.mean(axis=0) - expected)[weights > 0] / np.sqrt(spread / runs)
    assert np.abs(scores).max() < 4.5
    assert np.mean(scores**2) < 1 + 4 * np.sqrt(2 / len(scores))
    ratio = drawn.var(axis=0).sum() / spread.sum()
    assert ratio == pytest.approx(1, abs=0.05) if scheme == "multinomial" else ratio < 0.7


@given(
    st.lists(st.sampled_from([0, 1e-200, 1e-9, 0.3, 1, 7e50]), min_size=1, max_size=12).filter(any),
    st.sampled_from([1, 700]),
    st.integers(0, 50),
    st.sampled_from(SCHEMES),
    st.integers(0, 2**64 - 1),
)
def test_offspring_keep_to_their_schemes_bounds(values, repeats, count, scheme, seed):
    weights = np.repeat(values, repeats).astype(float)
    drawn = wl.resample(weights, scheme, count=count, seed=seed)
    gaps = np.bincount(drawn, minlength=len(weights)) - count * weights / weights.sum()
    assert len(drawn) == count
    assert (np.diff(drawn) >= 0).all()
    assert weights[drawn].all()
    bound = {"systematic": 1, "stratified": 2, "residual": 1, "multinomial": count}[scheme] + 1e-9
    assert gaps.min() >= -bound
    assert gaps.max() <= bound or scheme == "residual"


@pytest.mark.parametrize("scheme", SCHEMES)
def test_resampling_takes_logs_and_ignores_the_threads(scheme):
    logs = np.random.default_rng(1).normal(0, 3, 300_000)
    drawn = wl.resample(np.exp(logs), scheme, threads=1)
    assert np.array_equal(drawn, wl.resample(np.exp(logs), scheme, threads=3))
    assert np.mean(drawn == wl.resample(logs - 1e4, scheme, log=True)) > 0.999


@pytest.mark.parametrize(
    ("weights", "options", "message"),
    [
        ([0, 0], {}, "all weights are zero"),
        ([-np.inf], {"log": True}, "all weights are zero"),
        ([1, np.nan], {}, "holds nan"),
        ([1, np.nan], {"log": True}, "NaN"),
        ([2, -1], {}, "holds -1"),
        ([1e308, 1e308], {}, "give their logs"),
        ([], {}, "no weights"),
        ([[1]], {}, "one axis"),
        ([1], {"scheme": "systemic"}, "did you mean 'systematic'"),
        ([1], {"seed": -1}, "seed"),
    ],
)
def test_bad_weights_are_named(weights, options, message):
    with pytest.raises(wl.InputError, match=message):
        wl.resample(weights, **options)


def drifting(drift, sd=0.5):
    return wl.StateSpace(
        {"level": stats.norm(), "drift": drift},
        {"level": lambda level, drift, shock: 0.9 * level + drift + shock},
        lambda level, value: -(((value - level) / sd) ** 2) / 2 - np.log(sd * np.sqrt(2 * np.pi)),
        noise={"shock": stats.norm(0, 0.3)},
    )


def kalman(readings, drift_sd, sd=0.5):
    """Return filtered and smoothed (means, sds), each (steps, 2), and the log evidence."""
    move, noise = np.array([[0.9, 1], [0, 1]]), np.diag([0.09, 0])
    mean, spread, log = np.array([0, 0.1]), np.diag([1, drift_sd**2]), 0.0
    ahead, filtered = [], []
    for step, value in enumerate(readings):
        if step:
            mean, spread = move @ mean, move @ spread @ move.T + noise
        ahead.append((mean, spread))
        if not np.isnan(value):
            total = spread[0, 0] + sd**2
            log += stats.norm.logpdf(value, mean[0], np.sqrt(total))
            gain = spread[0] / total
            mean, spread = mean + gain * (value - mean[0]), spread - np.outer(gain, spread[0])
        filtered.append((mean, spread))
    smoothed = [filtered[-1]]
    for (mean, spread), (next_mean, next_spread) in zip(
        filtered[-2::-1], ahead[:0:-1], strict=True
    ):
        gain = spread @ move.T @ np.linalg.pinv(next_spread)
        later_mean, later_spread = smoothed[0]
        smoothed_spread = spread + gain @ (later_spread - next_spread) @ gain.T
        smoothed.insert(0, (mean + gain @ (later_mean - next_mean), smoothed_spread))
    both = [
        (
            np.array([centre for centre, _ in rows]),
            np.sqrt([np.diag(covariance) for _, covariance in rows]),
        )
        for rows in (filtered, smoothed)
    ]
    return *both, log


READINGS = np.random.default_rng(3).normal(np.linspace(0, 2, 24), 0.5)
READINGS[[0, 5, 6, 7, 22, 23]] = np.nan


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("drift_sd", [0, 0.3])
def test_a_linear_gaussian_model_matches_the_kalman_filter(scheme, drift_sd):
    model = drifting(stats.norm(0.1, drift_sd) if drift_sd else 0.1)
    *bases, log = kalman(READINGS, drift_sd)
    particles = wl.Particles(20_000, resampling=scheme)
    for run, (means, sds) in zip((model.filter, model.smooth), bases, strict=True):
        found = run(READINGS, particles=particles)
        for place, name in enumerate(["level", "drift"][: 1 + bool(drift_sd)]):
            mean, sd = means[:, place], sds[:, place]
            expected = np.transpose([mean, sd, mean - 1.6449 * sd, mean, mean + 1.6449 * sd])
            gaps = found.estimates[name].drop(columns=["skewness", "kurtosis"]) - expected
            errors = found.errors[name][gaps.columns]
            assert np.abs(gaps / errors).to_numpy().max() < 7
            assert (errors / sd[:, None]).to_numpy().max() < 0.13
            assert np.abs(gaps["mean"] / sd).mean() < 0.04
        assert abs(found.log_evidence - log) < min(0.1, 4 * found.log_evidence_error)


@pytest.mark.parametrize("drift_sd", [0, 0.3])
def test_stated_errors_match_the_spread_over_seeds(drift_sd):
    model = drifting(stats.norm(0.1, drift_sd) if drift_sd else 0.1)
    _, (means, _), log = kalman(READINGS[:12], drift_sd)
    runs = [model.smooth(READINGS[:12], particles=2000, seed=seed) for seed in range(40)]
    values, errors = (
        np.array([getattr(run, name)["level"] for run in runs]) for name in ("estimates", "errors")
    )
    ratios = np.sqrt((errors**2).mean(axis=(0, 1)) / values.var(axis=0, ddof=1).mean(axis=0))
    assert ratios == pytest.approx(1, abs=0.22)
    assert np.abs(values[..., 0].mean(axis=0) - means[:, 0]).max() < 0.012
    seeds = range(40, 40 if drift_sd else 200)
    runs += [model.filter(READINGS[:12], levels=(), particles=2000, seed=seed) for seed in seeds]
    gaps, errors = np.transpose([(run.log_evidence - log, run.log_evidence_error) for run in runs])
    assert np.sqrt(np.mean(errors**2) / np.mean(gaps**2)) == pytest.approx(1, abs=0.3)


def test_normal_draws_are_normal_into_the_tails():
    levels = [1e-5, 1e-4, 1e-3, 0.1, 0.5, 0.77, 0.999, 0.9999]
    model = wl.StateSpace({"x": stats.norm()}, {}, lambda: 0)
    found = model.filter(steps=1, levels=levels, particles=4_000_000).estimates["x"].iloc[0]
    assert found[:4].tolist() == pytest.approx([0, 1, 0, 3], abs=0.008)
    counts = stats.norm.cdf(found[4:].to_numpy(dtype=float)) * 4e6
    expected = np.multiply(levels, 4e6)
    assert np.abs((counts - expected) / np.sqrt(expected * (1 - expected / 4e6))).max() < 3.5


def test_moves_keep_a_fixed_parameter_from_collapsing():
    """Precise readings of a parameter, five deviations out in its prior."""
    model = wl.StateSpace(
        {"size": stats.norm()}, {}, lambda size, value: stats.norm.logpdf(value, size, 0.001)
    )
    found = model.filter([np.nan, 5.0, 5.002], particles=4000)
    assert found.estimates["size"].iloc[-1][["mean", "sd"]].tolist() == pytest.approx(
        [5.001, 0.001 / np.sqrt(2)], abs=5e-5
    )
    expected = stats.multivariate_normal([0, 0], 1 + 1e-6 * np.eye(2)).logpdf([5.0, 5.002])
    assert abs(found.log_evidence - expected) < 4 * found.log_evidence_error < 0.6
    with pytest.warns(wl.WearlineWarning) as caught:
        model.filter([np.nan, 5.0, 5.002], particles=wl.Particles(4000, moves=0))
    texts = [str(warning.message) for warning in caught]
    assert "collapsed on a finding, to an effective 10 particles, at step 1" in texts[0]
    assert "fixed parameters collapsed" in texts[1]


def test_collapsed_paths_are_reported():
    readings = np.random.default_rng(0).normal(1, 0.2, 400)
    with pytest.warns(wl.WearlineWarning, match=r"smoothed paths collapsed.* at step \d+"):
        drifting(0.1).smooth(readings, particles=1000)


def test_a_run_depends_on_its_seed_alone():
    model = drifting(stats.norm(0.1, 0.3))
    runs = [
        model.smooth(READINGS[:5], particles=30_000, seed=seed, threads=threads).estimates
        for seed, threads in [(1, 1), (1, 3), (2, 1)]
    ]
    assert runs[0].equals(runs[1])
    assert not runs[0].equals(runs[2])


def test_sensors_a_limit_state_and_discrete_noise():
    """A count rises by 0 or 1 and fails at 3; it was seen to be 1 at step 2."""
    model = wl.StateSpace(
        {"count": 0},
        {"count": lambda count, rise, step: (count + rise) * (step < 6)},
        {"exact": lambda count, value: np.where(count == value, 0, -np.inf), "idle": lambda: 0},
        noise={"rise": stats.bernoulli(0.4)},
        limit_state=lambda count: 3 - count,
    )
    found = model.filter({"exact": [np.nan, np.nan, 1]}, steps=8, particles=40_000)
    expected = [0, 0, 0, 0, 0.16, *[stats.binom.sf(1, 3, 0.4)] * 3]
    assert found.estimates["failed", "mean"].tolist() == pytest.approx(expected, abs=0.012)
    assert found.log_evidence == pytest.approx(np.log(0.48), abs=0.02)


@pytest.mark.parametrize(
    ("transition", "likelihood", "error", "message"),
    [
        (None, lambda x, step: np.log(x - step * 9), wl.InputError, "NaN or infinite at step 2"),
        (None, lambda x: x * np.inf, wl.InputError, "reading 1: the likelihood is NaN or infinite"),
        (None, lambda x, value: np.log(x < value), wl.ImpossibleFindingsError, "zero at step 2"),
        (lambda x: np.sqrt(x - 10.5), None, wl.InputError, "at step 1 the model gave .* NaN"),
        (lambda x: x[:3], None, wl.InputError, "transition of x must return a value for each"),
        (lambda y: y, None, wl.InputError, "unknown argument 'y'"),
        (lambda x: 1 // 0, None, ZeroDivisionError, "division"),
    ],
)
def test_faults_are_reported_with_their_step(transition, likelihood, error, message):
    def run():
        start = {"x": stats.uniform(10, 1)}
        model = wl.StateSpace(start, {"x": transition or (lambda x: x)}, likelihood or (lambda: 0))
        model.filter([np.nan, np.nan, 1])

    with pytest.raises(error, match=message):
        run()


def test_a_sample_that_will_not_fit_is_refused():
    with pytest.raises(wl.TooLargeError, match="the particles would need"):
        drifting(0.1).smooth(steps=100_000, particles=10**8)
