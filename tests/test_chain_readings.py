"""Chains with Gaussian readings and banded tables, against a pass in NumPy."""

import numpy as np
import pytest
from scipy import stats

import wearline as wl
from compare import assert_allclose
from wearline import _core


def by_numpy(initial, table, likelihoods):
    forward, backward = [initial * likelihoods[0]], [np.ones(len(initial))]
    for early, late in zip(likelihoods[1:], likelihoods[:0:-1], strict=True):
        forward.append(forward[-1] @ table * early)
        backward.append(table @ (late * backward[-1]))
    evidence = forward[-1].sum()
    return np.array(forward) * backward[::-1] / evidence, np.log(evidence)


@pytest.mark.parametrize("level", _core.simd_levels())
@pytest.mark.parametrize("seed", range(12))
def test_readings_on_a_banded_chain(level, seed, monkeypatch):
    monkeypatch.setenv("WEARLINE_SIMD", level)
    generator = np.random.default_rng(seed)
    states = [1, 7, 33, 64, 101, 301][seed % 6]
    offsets = np.subtract.outer(np.arange(states), np.arange(states))
    band = (offsets <= generator.choice([0, 9])) & (-offsets <= generator.integers(5, 40))
    table = generator.random((states, states)) * band
    table /= table.sum(axis=1, keepdims=True)
    values = np.linspace(0, 3, states) if seed < 6 else generator.uniform(0, 3, states)
    readings = generator.uniform(-0.5, 3.5, (generator.choice([1, 19]), 6))
    readings[generator.random(readings.shape) < 0.3] = np.nan
    sds = generator.uniform(0.3, 1, readings.shape)
    initial = np.full(states, 1 / states)

    chain = wl.Chain(initial, table, steps=5, values=values)
    found = chain.smooth(wl.Reading(readings, sds))
    functions = [values, values > 1]
    means = chain.smooth(wl.Reading(readings, sds), functions=functions)
    likelihoods = np.nan_to_num(stats.norm.pdf(readings[..., None], values, sds[..., None]), nan=1)
    for asset, asset_likelihoods in enumerate(likelihoods):
        smoothed, log = by_numpy(initial, table, asset_likelihoods)
        assert_allclose(found.smoothed[asset], smoothed, rtol=1e-10)
        assert found.log_evidence[asset] == pytest.approx(log, abs=1e-10)
    assert_allclose(means.smoothed, found.smoothed @ np.transpose(functions), rtol=1e-10)
    assert_allclose(means.filtered, found.filtered @ np.transpose(functions), rtol=1e-10)


@pytest.mark.parametrize("sd", [1e-3, 0.02, 0.3])
@pytest.mark.parametrize("value", [-4.0, 1.234, 40.0])
def test_a_reading_keeps_its_far_tails(value, sd):
    values = np.linspace(0, 3, 301)
    chain = wl.Chain(np.full(301, 1 / 301), np.eye(301), steps=0, values=values)
    found = chain.filter(wl.Reading([value], sd))
    logs = stats.norm.logpdf(value, values, sd) - np.log(301)
    assert found.log_evidence == pytest.approx(np.logaddexp.reduce(logs), rel=1e-11)
    assert_allclose(found.filtered[0], np.exp(logs - found.log_evidence), rtol=1e-5, atol=1e-280)


@pytest.mark.parametrize(
    ("values", "reading", "message"),
    [
        (None, ([1.0], 1), "values of its states"),
        ([0, 1], ([1.0], 0), "sd above 0"),
        ([0, 1], ([np.inf], 1), "must be finite"),
        ([0, 1], ([1.0] * 5, 1), "last slice is 2"),
    ],
)
def test_bad_readings_are_named(values, reading, message):
    with pytest.raises(wl.InputError, match=message):
        wl.Chain([1, 0], np.eye(2), steps=2, values=values).filter(wl.Reading(*reading))
