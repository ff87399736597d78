"""Systems of users' own models, against closed forms and elimination on the unrolled system."""

import itertools
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, sparse, special, stats

import wearline as wl
from compare import assert_allclose
from helpers import linear_model, series
from wearline import _core
from wearline.inference.grid.space import Space
from wearline.inference.grid.transitions import Transitions
from wearline.modeling.collapse import collapse_of
from wearline.modeling.timeline import Operation
from wearline.probability.coupling import node_coupling

LINEAR = linear_model(step=2)


def findings(*rows):
    rows = [(*row, None)[:5] for row in rows]
    return pd.DataFrame(rows, columns=["component", "time", "quantity", "value", "sd"])


def pf(result, basis, component):
    return series(result.reliability, basis, "pf", component=component)


def cell_given_state(edges, loading, states):
    """P(cell of a score | equally likely state of the hyperparameter), by adaptive quadrature."""
    bounds, noise = special.ndtri(np.linspace(0, 1, states + 1)), np.sqrt(1 - loading**2)

    def density(alpha):
        return stats.norm.pdf(alpha) * np.diff(special.ndtr((edges - loading * alpha) / noise))

    cells = itertools.pairwise(bounds.clip(-9, 9))
    return (
        np.array([integrate.quad_vec(density, *cell, epsabs=1e-14)[0] for cell in cells]) * states
    )


def test_a_tiny_system_equals_elimination_on_its_unrolled_network():
    cuts, collapse, steps = [0.8, 1, 1.3], [0.01, 0.1, 0.5, 0.9], 4
    model = wl.DeteriorationModel(
        state="depth",
        initial=stats.uniform(0, 2),
        growth=lambda depth, rate, dt: depth + rate * dt,
        fixed={"rate": stats.lognorm(0.3)},
        limit=4.0,
        end=steps,
        observations={"alarm": wl.Detection(lambda depth: depth / 5)},
        grid={"depth": [1, 2, 3], "rate": cuts},
    )
    system = wl.System([model] * 3, collapse, correlation={"initial": 0.4, "rate": 0.7}, states=3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wl.WearlineWarning)  # the grid is coarse on purpose
        result = system.assess(
            findings(
                (1, 1, "alarm", "no"),
                (2, 2, "alarm", "yes"),
                (2, 2, "repair", "yes"),
                (1, 3, "alarm", "yes"),
                (2, 4, "alarm", "no"),
            )
        )

    space = Space(system._definition.first, system._definition.first.counts, ())
    starts, columns, values = Transitions(space, 1).table(Operation("grow", 1.0)).to_rows()
    grow = sparse.csr_array((values, columns, starts), (20, 5)).toarray().reshape(4, 5, 5)
    grow = grow[np.argsort(space.node_index["rate"])]
    new = cell_given_state(np.array([-np.inf, 0, *[np.inf] * 4]), np.sqrt(0.4), 3)
    rates = cell_given_state(np.array([-np.inf, *np.log(cuts) / 0.3, np.inf]), np.sqrt(0.7), 3)
    nodes = [wl.Node(name, range(3), [1 / 3] * 3) for name in ("shared_initial", "shared_rate")]
    for component in "123":
        nodes.append(wl.Node(f"rate {component}", range(4), rates, ["shared_rate"]))
        nodes.append(wl.Node(f"{component}@0", range(5), new, ["shared_initial"]))
        for time in range(1, steps + 1):
            name = "found" if (component, time) == ("2", 2) else f"{component}@{time}"
            nodes.append(
                wl.Node(name, range(5), grow, [f"rate {component}", f"{component}@{time - 1}"])
            )
    nodes.append(wl.Node("2@2", range(5), [0.5, 0.5, 0, 0, 0]))
    chance = np.take(collapse, (np.indices((5, 5, 5)) == 4).sum(axis=0))
    for time in range(steps + 1):
        table = np.stack([1 - chance, chance], axis=-1)
        nodes.append(
            wl.Node(f"system@{time}", [0, 4], table, [f"{member}@{time}" for member in "123"])
        )
    network, yes = wl.Network(nodes), np.array([0.1, 0.3, 0.5, 0.7, 1])
    seen = {"1@1": (1, 1 - yes), "found": (2, yes), "1@3": (3, yes), "2@4": (4, 1 - yes)}

    for time in range(steps + 1):
        for basis, until in (("prior", -1), ("filtered", time), ("smoothed", steps)):
            beliefs = network.query(
                {name: likelihood for name, (at, likelihood) in seen.items() if at <= until}
            )
            # The prior knows of no repair.
            for component in "13" if basis == "prior" else ("1", "2", "3", "system"):
                expected = beliefs[f"{component}@{time}"]["4"]
                assert pf(result, basis, component)[time] == pytest.approx(
                    expected, rel=1e-9, abs=1e-15
                )
                if component != "system":
                    mean = beliefs.marginals[f"{component}@{time}"] @ [0.5, 1.5, 2.5, 3.5, 4]
                    found = series(result.condition, basis, "mean", component=component)[time]
                    assert found == pytest.approx(mean, rel=1e-9)
            found = series(result.condition, basis, "mean", quantity="shared_rate")[time]
            mean = (
                beliefs.marginals["shared_rate"]
                @ [-1, 0, 1]
                * 3
                * stats.norm.pdf(special.ndtri(1 / 3))
            )
            assert found == pytest.approx(mean, abs=1e-7)
    assert result.log_evidence == pytest.approx(beliefs.log_evidence, rel=1e-9)
    assert result.findings["log_probability"].sum() == pytest.approx(result.log_evidence)


@pytest.mark.parametrize(("initial", "rate"), [(0.5, 0.6), (0, 1), (1, 0.2), (0.99, 0.99)])
def test_readings_of_normal_components_equal_the_kalman_update(initial, rate):
    rows = [(1, 6, 3.4), (2, 6, 3.3), (2, 13, 5.0)]
    system = wl.System([LINEAR] * 3, "series", correlation={"initial": initial, "rate": rate})
    result = system.assess(
        findings(*((component, at, "depth", value, 0.2) for component, at, value in rows))
    )

    def covariance(one, other):
        same = one[0] == other[0]
        return 0.04 * (1 if same else initial) + 4e-4 * one[1] * other[1] * (1 if same else rate)

    for basis, time, seen in (
        ("filtered", 10, rows[:2]),
        ("smoothed", 2, rows),
        ("smoothed", 20, rows),
    ):
        among = np.array(
            [[covariance(one, other) for one in seen] for other in seen]
        ) + 0.04 * np.eye(len(seen))
        wanted = [(component, time) for component in (1, 2, 3)]
        across = np.array([[covariance(one, other) for one in seen] for other in wanted])
        surprise = [value - 2 - 0.2 * at for _, at, value in seen]
        mean = 2 + 0.2 * time + across @ np.linalg.solve(among, surprise)
        spread = [[covariance(one, other) for one in wanted] for other in wanted]
        spread -= across @ np.linalg.solve(among, across.T)
        found = series(result.condition, basis, "mean", component="3")[time]
        assert found == pytest.approx(mean[2], abs=0.01)
    deviations = np.sqrt(np.diag(spread))
    found = series(result.reliability, "smoothed", "beta", component="3")[20]
    assert found == pytest.approx((7 - mean[2]) / deviations[2], abs=0.04)
    standing = stats.multivariate_normal(mean, spread, allow_singular=True, seed=0).cdf([7] * 3)
    found = series(result.reliability, "smoothed", "beta", component="system")[20]
    assert found == pytest.approx(special.ndtri(standing), abs=0.04)
    log = stats.multivariate_normal(cov=among).logpdf(surprise)
    assert result.log_evidence == pytest.approx(log, abs=0.01)


def test_with_no_correlation_components_are_on_their_own():
    model = replace(LINEAR, grid={"depth": 400, "rate": 33})
    rows = findings((2, 7, "depth", 3.6, 0.2), (2, 14, "depth", 5.2, 0.2), (2, 14, "repair", "yes"))
    alone = model.assess(rows)
    two = pd.concat([rows.assign(asset="a"), rows.assign(asset="b", component=1)])
    result = wl.System([model] * 3, "parallel", correlation={"rate": 0}).assess(two)
    assert result.log_evidence == pytest.approx(2 * alone.log_evidence)
    prior = pf(alone, "prior", "1")
    for basis in ("filtered", "smoothed"):
        alone_pf = pf(alone, basis, "2")
        for asset, component in (("a", "2"), ("b", "1")):
            found = series(result.reliability, basis, "pf", asset=asset, component=component)
            assert_allclose(found, alone_pf, rtol=1e-9, atol=1e-100)
            found = series(result.reliability, basis, "pf", asset=asset, component="system")
            assert_allclose(found, alone_pf * prior**2, rtol=1e-9, atol=1e-100)
    assert result.life.query("asset == 'a' and component == '3'")["p50"].item() == pytest.approx(
        25, abs=0.05
    )


def test_with_full_correlation_components_are_one():
    rows = findings((1, 6, "depth", 3.4, 0.2), (3, 14, "depth", 5.1, 0.2))
    model = replace(LINEAR, grid={"depth": 400, "rate": 33})
    alone = model.assess(rows.assign(component=1))
    system = wl.System([model] * 3, [0.1, 0.2, 0.3, 0.8], correlation={"initial": 1, "rate": 1})
    result = system.assess(rows)
    for basis in ("prior", "filtered", "smoothed"):
        alone_pf = pf(alone, basis, "1")
        assert_allclose(pf(result, basis, "2"), alone_pf, rtol=1e-9, atol=1e-100)
        assert_allclose(pf(result, basis, "system"), 0.1 + 0.7 * alone_pf, rtol=1e-9)
    assert result.findings["component"].tolist() == ["1", "3"]

    # A repair sets one apart from the others.
    system = wl.System([LINEAR] * 2, "series", correlation={"initial": 1, "rate": 1})
    result = system.assess(findings((1, 20, "repair", "yes")))
    assert pf(result, "filtered", "1")[26] < 1e-12
    found = series(result.reliability, "filtered", "beta", component="system")[26]
    assert found == pytest.approx(-0.2 / np.sqrt(0.04 + 4e-4 * 26**2), abs=0.02)


def test_findings_that_contradict_each_other_across_components_are_named():
    model = replace(LINEAR, fixed={"rate": stats.randint(1, 3)}, end=4, step=1, limit=20)
    system = wl.System([model] * 2, "series", correlation={"rate": 1})
    with pytest.raises(wl.ImpossibleFindingsError, match=r"row 1 .* given the findings before it"):
        system.assess(findings((1, 0, "rate", 1, 0), (2, 0, "rate", 2, 0)))


def test_a_time_variant_parameter_can_be_shared():
    """Each step's growth has a level that all components and steps have in common."""
    model = linear_model(
        fixed={},
        variant={"rate": stats.norm(0.4, 0.1)},
        end=10,
        initial=2.0,
        bounds=(1, 7),
        grid={"depth": 300},
    )
    result = wl.System([model] * 2, "series", correlation={"rate": 0.3}).assess(
        findings((1, 5, "depth", 4.5, 0.1))
    )
    among, across = 0.01 * (25 * 0.3 + 5 * 0.7) + 0.01, 0.01 * 50 * 0.3
    mean, variance = 6 + across / among * 0.5, 0.01 * (100 * 0.3 + 10 * 0.7) - across**2 / among
    found = series(result.reliability, "filtered", "beta", component="2")[10]
    assert found == pytest.approx((7 - mean) / np.sqrt(variance), abs=0.02)


def test_results_do_not_depend_on_threads_and_can_be_stored(tmp_path):
    rule = wl.Daniels(stats.gumbel_r(1, 0.1), 0.7)
    system = wl.System(
        {"a": LINEAR, "b": replace(LINEAR, limit=8)}, rule, loadings={"rate": np.array([0.9, 0.5])}
    )
    told = []
    rows = findings(("a", 8, "depth", 3.7, 0.2))
    one = system.assess(rows, threads=1, progress=lambda *counts: told.append(counts))
    assert told[-1] == (2, 2)
    assert one.reliability.equals(system.assess(rows, threads=3).reliability)
    one.save(tmp_path, report=False)
    assert wl.Result.load(tmp_path).model["system"]["loadings"] == {"rate": [0.9, 0.5]}
    with pytest.raises(wl.InputError, match="component 2 has another state, end or step"):
        wl.System([LINEAR, replace(LINEAR, end=9)], "series")


def test_daniels_probabilities():
    names = list(map(str, range(10)))
    load = wl.distribution("lognormal", mean=1, cov=0.25)
    found = collapse_of(wl.Daniels(load, stats.norm(0.29, 0.0435)), names).probabilities
    assert_allclose(found[[0, 1, 2, 3, 10]], [6.534e-6, 4.239e-5, 2.776e-4, 1.792e-3, 1], rtol=3e-4)
    # Sums of gamma variables are gamma, and the ratio of two is beta prime.
    capacity, standing = stats.gamma(40, scale=0.29 / 40), np.arange(10, 0, -1)
    found = collapse_of(wl.Daniels(stats.gamma(16, scale=1 / 16), capacity), names).probabilities
    assert_allclose(found[:-1], stats.betaprime.cdf(40 / 16 / 0.29, 40 * standing, 16), rtol=0.003)
    found = collapse_of(wl.Daniels(2.2, capacity), names).probabilities
    assert_allclose(found[:-1], stats.gamma.cdf(2.2, 40 * standing, scale=0.29 / 40), rtol=0.01)
    found = collapse_of(wl.Daniels(load, 0.29), names).probabilities
    assert_allclose(found[:-1], load.sf(0.29 * standing), rtol=1e-12)


@settings(max_examples=40)
@given(st.integers(0, 2**32 - 1))
def test_the_count_of_many_failures_keeps_its_tails(seed):
    generator = np.random.default_rng(seed)
    sizes = generator.choice([1, 1, 1, 7, 150], 12)
    failure = 10 ** generator.uniform(generator.choice([-6, -1]), 0, (12, 3))
    counts = np.arange(sizes.sum() + 1)
    collapse = [
        counts > generator.integers(min(len(counts) - 1, 60)),
        counts > len(counts) // 2,
        special.ndtr(12 * counts / len(counts) - 6),
        generator.random(len(counts)) ** 20,
    ][seed % 4]
    weights = np.array([1, 1e-4, 1e-9])
    count = _core.FailureCount(collapse, weights)
    for part in (slice(5), slice(5, None)):
        count.add(failure[part], sizes[part], 1)
    expected = []
    for case in failure.T:
        masses = np.ones(1)
        for size, probability in zip(sizes, case, strict=True):
            masses = np.convolve(masses, stats.binom.pmf(range(size + 1), size, probability))
        expected.append(masses @ collapse)
    assert weights @ count.collapse() == pytest.approx(weights @ expected, rel=1e-10, abs=1e-280)


@pytest.mark.parametrize("loading", [0.3, 0.9, 0.97, 0.9999, 1, -0.99])
def test_nodes_keep_their_weights_and_the_correlation(loading):
    scores, weights = special.roots_hermitenorm(21)
    weights /= weights.sum()
    table = node_coupling(scores, weights, scores, loading)
    assert_allclose((weights @ table)[4:-4], weights[4:-4], rtol=2e-3)
    assert weights * scores @ table @ scores == pytest.approx(loading, abs=1e-3)
