"""Subset simulation and BUS, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import wearline as wl

NORMAL = stats.norm()
pytestmark = pytest.mark.filterwarnings("ignore:The probability and its error")


@pytest.mark.parametrize(
    ("dimensions", "probability", "runs"),
    [(2, 1e-3, 60), (2, 1e-9, 60), (100, 1e-6, 40), (3600, 1e-3, 8)],
)
def test_a_linear_limit_state_is_unbiased_and_knows_its_error(dimensions, probability, runs):
    def margin(x):
        return stats.norm.isf(probability) - x.sum(axis=1) / np.sqrt(dimensions)

    found = [
        wl.subset_simulation(margin, {"x": (NORMAL, dimensions)}, samples=2000, seed=seed)
        for seed in range(runs)
    ]
    values, errors = np.transpose([(run.probability, run.error) for run in found]) / probability
    stated = np.sqrt(np.mean(errors**2))
    assert abs(values.mean() - 1) < 3 * stated / np.sqrt(runs)
    assert stated / values.std(ddof=1) == pytest.approx(1, abs=2.5 / np.sqrt(runs))
    assert (margin(found[0].samples["x"]) <= 0).all()


def test_correlated_lognormal_variables():
    variables = {"strength": stats.lognorm(0.1, scale=3), "load": stats.lognorm(0.3), "factor": 1.0}
    beta = np.log(3) / np.sqrt(0.01 + 0.09 - 2 * 0.6 * 0.03)
    for correlation in ({("load", "strength"): 0.6}, [[1, 0.6], [0.6, 1]]):
        found = wl.subset_simulation(
            lambda strength, load, factor: strength - factor * load,
            variables,
            correlation=correlation,
        )
        assert abs(found.probability - stats.norm.sf(beta)) < 3 * found.error < found.probability


def test_a_limit_state_with_steps():
    found = wl.subset_simulation(lambda n: 12 - n, {"n": stats.poisson(2)})
    assert found.probability == pytest.approx(stats.poisson(2).sf(11), abs=3 * found.error)


@pytest.mark.parametrize("sd", [0.5, 0.02])
def test_bus_gives_the_conjugate_posterior(sd):
    weights, readings = (
        np.array([[1, 1, 0, 0], [0, 1, -1, 0], [1, 0, 0, 0]]),
        np.array([2.5, -1, 2]),
    )
    spread = np.linalg.inv(np.eye(4) + weights.T @ weights / sd**2)
    mean = spread @ weights.T @ readings / sd**2
    limit = mean.sum() + 3.5 * np.sqrt(spread.sum())
    runs = [
        wl.bus(
            lambda x: -(((x @ weights.T - readings) / sd) ** 2).sum(axis=1) / 2,
            {"x": (NORMAL, 4)},
            limit_state=lambda x: limit - x.sum(axis=1),
            samples=3000,
            seed=seed,
        )
        for seed in range(12)
    ]
    samples = np.concatenate([run.samples["x"] for run in runs])
    assert np.abs((samples.mean(axis=0) - mean) / np.sqrt(np.diag(spread))).max() < 0.05
    assert samples.var(axis=0) == pytest.approx(np.diag(spread), rel=0.06)
    evidence = stats.multivariate_normal.logpdf(
        readings, cov=weights @ weights.T + sd**2 * np.eye(3)
    )
    evidence += 3 * np.log(sd * np.sqrt(2 * np.pi))
    for scores in (
        [(run.log_evidence - evidence) / run.log_evidence_error for run in runs],
        [(run.failure.probability - stats.norm.sf(3.5)) / run.failure.error for run in runs],
    ):
        assert abs(np.mean(scores)) < 1
        assert 0.4 < np.std(scores) < 1.8


def test_a_likelihood_that_is_mostly_zero():
    found = wl.bus(lambda x: np.where(x > 2.5, 0.0, -np.inf), {"x": NORMAL})
    assert found.log_evidence == pytest.approx(
        stats.norm.logsf(2.5), abs=3 * found.log_evidence_error
    )
    assert found.samples["x"].mean() == pytest.approx(stats.truncnorm(2.5, 99).mean(), abs=0.03)


def test_a_run_depends_on_its_seed_alone():
    def run(**options):
        variables = {"x": (NORMAL, 300)}
        return wl.subset_simulation(
            lambda x: 2 - x[:, 0], variables, samples=1000, **options
        ).probability

    assert run(threads=1) == run(threads=3) != run(seed=1)


@pytest.mark.parametrize(
    ("margin", "probability", "message"),
    [
        (lambda x: 1.0, 0, "No failure was found"),
        (lambda x: np.exp(x), 0, r"under about .e-2\d"),
        (lambda x: 1 + np.maximum(x, 0), 0, "flat"),
        (lambda x: -1 - x**2, 1, "Every sample fails"),
    ],
)
def test_a_limit_state_that_never_or_always_fails(margin, probability, message):
    with pytest.warns(wl.WearlineWarning, match=message):
        assert wl.subset_simulation(margin, {"x": NORMAL}, samples=500).probability == probability


@pytest.mark.parametrize(
    ("method", "function", "options", "message"),
    [
        (wl.subset_simulation, lambda x: np.sqrt(x), {}, "the limit state is nan at x = -"),
        (wl.subset_simulation, lambda z: z, {}, "unknown argument 'z'"),
        (wl.subset_simulation, lambda x: x[:3], {}, "a value for each"),
        (wl.subset_simulation, lambda x: x, {"correlation": {("x", "y"): 2}}, "cannot occur"),
        (wl.subset_simulation, lambda x: x, {"level": 0.9}, "level is 0.9"),
        (wl.bus, lambda x: x * np.inf, {}, "the log likelihood is inf"),
        (wl.bus, lambda x: -np.inf, {}, "0 in all"),
    ],
)
def test_bad_input_is_named(method, function, options, message):
    with pytest.raises(wl.InputError, match=message):
        method(function, {"x": NORMAL, "y": NORMAL}, **options)
