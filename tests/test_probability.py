"""Distributions, nodes, readings and tables against closed forms, quadrature and sampling."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, sparse, stats

import wearline as wl
from compare import assert_allclose
from wearline.probability.closed_forms import FORMS, ClosedForm
from wearline.probability.distributions import Distribution
from wearline.probability.families import describe
from wearline.probability.grid import Grid
from wearline.probability.nodes import Nodes
from wearline.probability.pieces import Pieces
from wearline.probability.readings import reading_likelihood
from wearline.probability.tables import Growth


@given(
    st.sampled_from(["normal", "lognormal", "weibull", "gumbel", "gamma", "uniform", "beta"]),
    st.floats(0.01, 1e4),
    st.floats(0.01, 1.5),
)
def test_named_distributions_have_the_moments_asked_for(name, mean, cov):
    bounds = {"upper": 5 * mean} if name == "beta" else {}
    for spread in ({"cov": cov}, {"sd": cov * mean}):
        frozen = wl.distribution(name, mean=mean, **spread, **bounds)
        assert_allclose([frozen.mean(), frozen.std()], [mean, cov * mean], rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "parameters", "expected"),
    [
        ("normal", {"mu": 1, "sigma": 2}, stats.norm(1, 2)),
        ("lognormal", {"mu": 1, "sigma": 0.5}, stats.lognorm(0.5, scale=np.e)),
        ("weibull", {"shape": 0.8, "scale": 3}, stats.weibull_min(0.8, scale=3)),
        ("exponential", {"rate": 4}, stats.expon(scale=0.25)),
        ("exponential", {"mean": 4}, stats.expon(scale=4)),
        ("gumbel", {"location": 1, "scale": 2}, stats.gumbel_r(1, 2)),
        ("gamma", {"shape": 3, "scale": 2}, stats.gamma(3, scale=2)),
        ("beta", {"alpha": 2, "beta": 3, "lower": 1, "upper": 5}, stats.beta(2, 3, 1, 4)),
        ("uniform", {"lower": 1, "upper": 5}, stats.uniform(1, 4)),
        ("triang", {"c": 0.2, "loc": 1, "scale": 3}, stats.triang(0.2, 1, 3)),
        ("scipy.gamma", {"a": 2, "loc": 1}, stats.gamma(2, 1)),
        ("poisson", {"mu": 3}, stats.poisson(3)),
    ],
)
def test_native_parameters_and_their_description(name, parameters, expected):
    levels = [0.01, 0.5, 0.9]
    assert_allclose(wl.distribution(name, **parameters).ppf(levels), expected.ppf(levels))
    written = describe(expected)
    assert_allclose(
        wl.distribution(written.pop("distribution"), **written).ppf(levels), expected.ppf(levels)
    )


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("normal", {"mean": 1, "sd": -1}, "sd is -1"),
        ("normal", {"mean": 1, "sd": 0}, "plain number"),
        ("normal", {"mean": 1, "sd": 1, "cov": 1}, "either sd or cov"),
        ("normal", {"mean": 0, "cov": 1}, "mean of 0"),
        ("normal", {"maen": 1, "sd": 1}, "did you mean 'mean'"),
        ("normal", {"mean": np.nan, "sd": 1}, "mean is nan"),
        ("lognormal", {"mean": -1, "sd": 1}, "mean is -1"),
        ("lognormal", {"mu": 1e4, "sigma": 1}, "too extreme"),
        ("lognromal", {}, "did you mean 'lognormal'"),
        ("exponential", {"mean": 1, "sd": 2}, "equals its mean"),
        ("beta", {"mean": 0.5, "sd": 0.6}, "below 0.5"),
        ("uniform", {"lower": 2, "upper": 1}, "lower is 2"),
        ("triang", {}, "needs c"),
        ("triang", {"c": 2}, "not valid"),
    ],
)
def test_bad_distributions_are_named(name, parameters, message):
    with pytest.raises(wl.InputError, match=message):
        wl.distribution(name, **parameters)


def test_both_tails_keep_their_digits():
    parts = Distribution(stats.norm()).split(np.array([-21.0, -20, 20, 21]))
    tail = stats.norm.sf([21, 20])
    assert_allclose(parts[[0, 1, 3, 4]], [tail[0], *[tail[1] - tail[0]] * 2, tail[0]], rtol=1e-12)


def test_a_floor_truncates():
    floored, expected = Distribution(stats.norm(2, 1), floor=0), stats.truncnorm(-2, np.inf, 2, 1)
    assert_allclose(floored.at_score([-3, 0, 3]), expected.ppf(stats.norm.cdf([-3, 0, 3])))
    assert_allclose(
        floored.split(np.array([-1.0, 1])), [0, expected.cdf(1), expected.sf(1)], atol=1e-15
    )


@given(st.sampled_from(list(FORMS)), st.floats(0.2, 30), st.floats(-5, 5), st.floats(0.01, 100))
def test_closed_forms_equal_scipys_in_both_tails(name, shape, loc, scale):
    closed_form = ClosedForm(name, (shape,) * len(FORMS[name].shapes), loc, scale)
    probabilities, frozen = np.array([0, 1e-16, 1e-7, 0.2, 0.5, 0.9, 1]), closed_form.frozen()
    values = np.array([-np.inf, loc - 1, *frozen.ppf(probabilities), *frozen.isf(probabilities)])
    for method, at in (
        ("ppf", probabilities),
        ("isf", probabilities),
        ("cdf", values),
        ("sf", values),
    ):
        assert_allclose(
            getattr(closed_form, method)(at), getattr(frozen, method)(at), rtol=1e-11, atol=1e-300
        )


@pytest.mark.parametrize("count", [13, 21, 33, 100])
def test_nodes_recover_a_distribution(count):
    frozen = stats.lognorm(0.4)
    nodes = Nodes.of(Distribution(frozen), count)
    [summary] = nodes.summarise(nodes.weights[None], [0.05, 0.5, 0.95])
    assert_allclose(
        summary, [frozen.mean(), frozen.std(), *frozen.ppf([0.05, 0.5, 0.95])], rtol=3e-3
    )


@pytest.mark.parametrize(
    "frozen",
    [stats.gamma(0.004), stats.gamma(4), stats.uniform(), stats.gumbel_r(), stats.poisson(2)],
)
def test_pieces_keep_the_mean_and_variance(frozen):
    pieces = Pieces.of(Distribution(frozen))
    centres, widths = pieces.ends.mean(axis=1), np.diff(pieces.ends)[:, 0]
    assert pieces.weights.sum() == pytest.approx(1, abs=1e-14)
    assert pieces.weights @ centres == pytest.approx(frozen.mean(), rel=1e-6)
    variance = pieces.weights @ ((centres - frozen.mean()) ** 2 + widths**2 / 12)
    assert variance == pytest.approx(frozen.var(), rel=1e-3)


@pytest.mark.parametrize(
    ("low", "high"), [(1, 1), (9, 9), (0.5, 1.2), (-np.inf, -4), (7, np.inf), (-6, -5)]
)
def test_readings_equal_quadrature_even_in_the_tail(low, high):
    def at(value):
        error = stats.norm(value, 0.4)
        if low == high:
            return error.pdf(low)
        return error.cdf(high) - error.cdf(low) if high < value else error.sf(low) - error.sf(high)

    lower, upper = np.array([0, 0.9, 2]), np.array([0.9, 2, 2])
    [likelihood] = reading_likelihood(
        np.array([low]), np.array([high]), np.array([0.4]), lower, upper
    )
    means = [integrate.quad(at, *ends, epsabs=0)[0] / np.ptp(ends) for ends in ((0, 0.9), (0.9, 2))]
    assert_allclose(likelihood, [*means, at(2)], rtol=1e-8)


def test_an_exact_range_takes_its_share_of_each_cell():
    edges = np.array([0.0, 0, 1, 2, 3])
    likelihoods = reading_likelihood(
        np.array([0, 0.5]), np.array([1.25, np.inf]), np.zeros(2), edges[:-1], edges[1:]
    )
    assert_allclose(likelihoods, [[1, 1, 0.25, 0], [0, 0.5, 1, 1]])


def dense(table):
    starts, columns, values = table.transition.to_rows()
    shape = (len(starts) - 1, table.transition.states)
    return sparse.csr_array((values, columns, starts), shape).toarray()


def test_a_linear_map_is_integrated_exactly():
    grid = Grid(np.arange(5.0))
    table = Growth(lambda state, _: 2 * state - 0.5, grid, {}, {}, np.array([4.0])).integrate(1)
    expected = [
        [0.75, 0.25, 0, 0, 0],
        [0, 0.25, 0.5, 0.25, 0],
        [0, 0, 0, 0.25, 0.75],
        *[np.eye(5)[4]] * 2,
    ]
    assert_allclose(dense(table), expected, atol=1e-13)
    assert (table.below, table.above) == pytest.approx((0.25, 0))


@pytest.mark.parametrize("origin", [None, 0.0])
def test_a_table_with_two_noises_equals_sampling(origin):
    def grow(state, values):
        return state + values["rate"] * np.sqrt(state) * values["load"] + values["jump"]

    grid, rates, limits = (
        Grid.spanning(1, 9, 12, origin, False),
        np.array([0.3, 0.8]),
        np.array([9, 9.0]),
    )
    noises = {"load": stats.gamma(2), "jump": stats.norm(0.1, 0.2)}
    variant = {
        name: Pieces.of(Distribution(noise), fine=name == "load") for name, noise in noises.items()
    }
    table = dense(Growth(grow, grid, {"rate": rates}, variant, limits).integrate(2)).reshape(
        2, 13, 13
    )

    uniform = stats.qmc.Sobol(3, seed=0).random(2**16)
    drawn = {name: noise.ppf(uniform[:, axis]) for axis, (name, noise) in enumerate(noises.items())}
    for point, rate in enumerate(rates):
        images = grow(grid.within(uniform[:, 2]), {"rate": rate, **drawn})
        counts = [np.bincount(np.searchsorted(grid.edges[1:], row), minlength=13) for row in images]
        assert_allclose(table[point, :-1], np.array(counts) / 2**16, atol=2e-3)
