"""The core's summaries of points, mixtures and nodes, against plain NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import interpolate, stats

from compare import assert_allclose
from wearline import _core
from wearline.probability.nodes import normal_rule

LEVELS = (0.05, 0.5, 0.95)
seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.integers(1, 300), st.sampled_from([0, 0.3, 5]), st.booleans())
def test_quantiles_of_points_reach_their_levels(seed, count, width, shuffled):
    random = np.random.default_rng(seed)
    values = random.integers(0, 3, count).cumsum().astype(float)
    values = random.permutation(values) if shuffled else values
    weights = random.random(count) * (random.random(count) < 0.7)
    weights[random.integers(count)] = 1
    [found] = _core.summarise_points([values], np.full(count, width), weights, [0], [0], LEVELS, 1)
    assert found[0] == pytest.approx(np.average(values, weights=weights))
    if width:
        below = ((found[4:, None] - values) / width + 0.5).clip(0, 1) @ weights
        assert_allclose(below / weights.sum(), LEVELS, atol=1e-6)
    else:
        expected = np.quantile(values, LEVELS, weights=weights, method="inverted_cdf")
        assert_allclose(found[4:], expected)


@given(seeds, st.integers(1, 60))
def test_a_mixture_crosses_each_level_where_the_whole_product_does(seed, count):
    random = np.random.default_rng(seed)
    thresholds, means = np.sort(random.normal(0, 3, count)), random.normal(0, 3, 37)
    below = stats.norm.cdf(thresholds[:, None], means)
    # Any powers will do, however poor a first guess they give.
    powers, weights = random.normal(0, 5, (4, 37)), random.dirichlet(np.full(37, 0.1), 5)
    weights[:, : seed % 30] = 0
    weights[:, 33] += 0.01
    found = _core.summarise_mixtures(powers, thresholds, below, weights, LEVELS, 1)
    weights /= weights.sum(axis=1, keepdims=True)
    assert_allclose(found[:, :4], weights @ powers.T, atol=1e-12)
    reached = weights @ below.T
    after = (reached[..., None] < LEVELS).sum(axis=1).clip(max=count - 1)
    assert (found[:, 4::3] == after).all()
    for column, places in ((5, (after - 1).clip(0)), (6, after)):
        assert_allclose(found[:, column::3], np.take_along_axis(reached, places, 1), atol=1e-12)


@given(seeds, st.sampled_from([2, 3, 7, 21, 33, 513]), st.floats(0.02, 3))
def test_quantiles_between_nodes_follow_scipys_monotone_cubic(seed, count, sd):
    random, (scores, prior) = np.random.default_rng(seed), normal_rule(count)
    logs = -(((scores - random.normal()) / sd) ** 2) / 2 + random.normal(0, 0.3, count)
    posterior = prior * np.exp(logs - logs.max())
    posterior /= posterior.sum()
    fine = np.linspace(scores[0], scores[-1], max(801, 4 * count))
    curve = interpolate.PchipInterpolator(scores, np.log(np.maximum(posterior / prior, 1e-30)))
    density = np.exp(curve(fine) - fine**2 / 2)
    reached = density.cumsum() - density / 2
    expected = np.interp(LEVELS, reached / reached[-1], fine)
    assert_allclose(_core.node_quantiles(scores, prior, posterior, LEVELS), expected, atol=1e-7)
