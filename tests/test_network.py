"""Queries on static networks, against enumeration and closed forms."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse, special, stats

import wearline as wl
from compare import assert_allclose
from random_networks import (
    enumerated,
    marginal,
    random_evidence,
    random_markov_network,
    random_network,
    random_table,
    some,
)
from wearline import _core

seeds = st.integers(0, 2**32 - 1)
makers = st.sampled_from([random_network, random_network, random_markov_network])


def grid(side, states=2, seed=0):
    generator = np.random.default_rng(seed)
    nodes = []
    for row, column in np.ndindex(side, side):
        parents = [f"{row - 1},{column}"] * (row > 0) + [f"{row},{column - 1}"] * (column > 0)
        table = random_table(generator, [states] * (len(parents) + 1), 0)
        nodes.append(wl.Node(f"{row},{column}", range(states), table, parents))
    return wl.Network(nodes)


@settings(max_examples=250)
@given(seeds, makers)
def test_every_query_equals_enumeration(seed, make):
    generator = np.random.default_rng(seed)
    network = make(generator)
    evidence, likelihoods = random_evidence(generator, network)
    weights = enumerated(network, likelihoods)
    total = enumerated(network, {}).sum()
    log = pytest.approx(math.log(weights.sum() / total), abs=1e-12)
    assert network.log_evidence(evidence) == log

    for targets in (None, some(generator, list(network.states), 2)):
        beliefs = network.query(evidence, targets)
        assert beliefs.log_evidence == log
        assert list(beliefs) == (list(network.states) if targets is None else targets)
        for name, found in beliefs.marginals.items():
            assert_allclose(found, marginal(network, weights, name), rtol=1e-12)

    names = some(generator, list(network.states), 3) or ["v0"]
    joint = network.joint(names, evidence)
    assert joint.log_evidence == log
    assert_allclose(joint.probabilities, marginal(network, weights, *names), rtol=1e-12)

    best = network.explain(evidence)
    place = tuple(states.index(best.states[name]) for name, states in network.states.items())
    assert weights[place] == pytest.approx(weights.max(), rel=1e-12)
    assert best.log_probability == pytest.approx(math.log(weights.max() / total), abs=1e-12)
    assert best.probability == pytest.approx(weights.max() / weights.sum(), rel=1e-12)


@settings(max_examples=25)
@given(seeds, makers)
def test_samples_follow_the_posterior(seed, make):
    generator = np.random.default_rng(seed)
    network = make(generator)
    evidence, likelihoods = random_evidence(generator, network, 0.3)
    weights = enumerated(network, likelihoods)
    count = 20_000
    drawn = network.sample(count, evidence, seed=seed)
    seen = np.zeros(weights.shape)
    np.add.at(seen, tuple(drawn[name].cat.codes for name in network.states), 1)
    assert not seen[weights == 0].any()
    expected = count * weights / weights.sum()
    common = expected >= 10
    cells = [np.append(counts[common], counts[~common].sum() + 10) for counts in (seen, expected)]
    assert stats.chisquare(*cells).pvalue > 1e-5
    assert drawn.equals(network.sample(count, evidence, seed=seed, threads=1))


@settings(max_examples=40)
@given(seeds)
def test_a_batch_equals_its_cases(seed):
    generator = np.random.default_rng(seed)
    network = random_network(generator)
    cases = [random_evidence(generator, network)[0] for _ in range(5)]
    plan = network.plan(observable=network.states)
    for batch in (network.query(cases), plan.run(cases), network.query(pd.DataFrame(cases))):
        for row, case in enumerate(cases):
            single = network.query(case)
            assert batch.log_evidence[row] == pytest.approx(single.log_evidence, abs=1e-12)
            for name in single:
                assert_allclose(batch.marginals[name][row], single.marginals[name], rtol=1e-12)
    assert [explanation.probability for explanation in network.explain(cases)] == pytest.approx(
        [network.explain(case).probability for case in cases]
    )


@settings(max_examples=60)
@given(seeds)
def test_larger_tables_equal_einsum(seed):
    """Large enough for vector runs, sparse products, and tables that share memory."""
    generator = np.random.default_rng(seed)
    network = random_network(generator, size=7, most_states=20)
    evidence, likelihoods = random_evidence(generator, network, 0.2)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WEARLINE_SIMD", generator.choice(_core.simd_levels()))
        beliefs = network.query(evidence)
    best = network.explain(evidence)
    for name in some(generator, list(network.states), 3):
        weights = enumerated(network, likelihoods, [name])
        assert_allclose(beliefs.marginals[name], weights / weights.sum(), rtol=1e-12)
    chosen = {
        name: likelihoods.get(name, 1) * (np.array(states) == best.states[name])
        for name, states in network.states.items()
    }
    assert math.exp(best.log_probability) == pytest.approx(enumerated(network, chosen, []))
    assert network.log_evidence(network.sample(20, evidence)).min() > -math.inf


def test_large_products_agree_with_a_transfer_matrix_and_on_any_threads():
    network = grid(7, states=6)
    names = list(network.states)
    front = np.ones([1] * 7)
    for name, node in network.nodes.items():
        row, column = map(int, name.split(","))
        scope = [7] * (row > 0) + [column - 1] * (column > 0) + [column]
        before = [7 if axis == column else axis for axis in range(7)]
        front = np.einsum(front, before, node.table, scope, list(range(7)), optimize=True)
    posterior = front[..., 2] / front[..., 2].sum()

    one, three = (network.query({"6,6": "2"}, threads=threads) for threads in (1, 3))
    assert one.log_evidence == three.log_evidence == pytest.approx(np.log(front[..., 2].sum()))
    for column in range(6):
        assert_allclose(one.marginals[f"6,{column}"], np.einsum(posterior, range(6), [column]))
    for name in names:
        assert_array_equal(one.marginals[name], three.marginals[name])
    # The corner is as far as can be from where the sum ends.
    assert_allclose(one.marginals["0,0"], network.joint("0,0", {"6,6": "2"}).probabilities)


def test_targets_need_only_their_own_ancestors():
    """Children of every pair link 40 roots, though no single marginal needs more than two."""
    generator = np.random.default_rng(1)
    roots = [wl.Node(f"r{index}", ["a", "b"], [0.3, 0.7]) for index in range(40)]
    pairs = [
        wl.Node(
            f"{one}+{other}", [0, 1], random_table(generator, [2] * 3, 0), [f"r{one}", f"r{other}"]
        )
        for one in range(40)
        for other in range(one)
    ]
    beliefs = wl.Network(roots + pairs).query({"r0": [1, 7 / 3]})
    for node in pairs:
        second = [9 / 58, 49 / 58] if node.parents[1] == "r0" else [0.3, 0.7]
        expected = np.einsum("i,j,ijk->k", [0.3, 0.7], second, node.table)
        assert_allclose(beliefs.marginals[node.name], expected, rtol=1e-12)


def test_sparse_tables_are_never_made_dense():
    size = 100_000
    states, everywhere = range(size), np.arange(size)
    step = sparse.diags_array([0.75, 0.25], offsets=[0, 1], shape=(size, size), format="lil")
    step[-1, -1] = 1
    network = wl.Network(
        [wl.Node("x0", states, np.full(size, 1 / size))]
        + [wl.Node(f"x{index + 1}", states, step, [f"x{index}"]) for index in range(3)]
    )
    assert network.plan(observed="x3").bytes < 1e8
    found = network.query({"x3": 500}, "x0").marginals["x0"]
    assert_allclose(found, stats.binom.pmf(500 - everywhere, 3, 0.25), rtol=1e-12)
    assert network.explain({"x3": 500, "x1": 498}).states["x2"] == "499"


@pytest.mark.parametrize("for_each", [300, 3000])
def test_evidence_far_beyond_the_range_of_a_double(for_each):
    """Thousands of findings favour one state, and as many the other."""
    table = [[0.999, 0.001], [0.001, 0.999], [0.5, 0.5]]
    names = [f"sign {index}" for index in range(2 * for_each + 1)]
    network = wl.Network(
        [wl.Node("cause", ["a", "b", "c"], [0.5, 0.5, 0])]
        + [wl.Node(name, [0, 1], table, ["cause"]) for name in names]
    )
    evidence = {name: int(index > for_each) for index, name in enumerate(names)}
    beliefs = network.query(evidence, "cause")
    assert_allclose(beliefs.marginals["cause"], [0.999, 0.001, 0], rtol=1e-11)
    assert beliefs.log_evidence == pytest.approx(for_each * math.log(0.000999) + math.log(0.5))
    assert network.explain(evidence).states["cause"] == "a"

    against = dict.fromkeys(names, 0) | {"cause": [0, 1, 1]}
    beliefs = network.query(against, "cause")
    assert beliefs["cause"] == {"a": 0, "b": 1, "c": 0}
    assert beliefs.log_evidence == pytest.approx(len(names) * math.log(0.001) + math.log(0.5))
    assert set(network.sample(5, against)["cause"]) == {"b"}


@settings(max_examples=60)
@given(seeds)
def test_extreme_potentials_equal_enumeration_in_logs(seed):
    generator = np.random.default_rng(seed)
    logs, potentials = np.zeros([3] * 5), []
    for _ in range(12):
        scope = sorted(generator.permutation(5)[:2])
        log_table = generator.uniform(-300, 300, (3, 3))
        logs = logs + log_table.reshape([3 if axis in scope else 1 for axis in range(5)])
        potentials.append(wl.Potential(scope, np.exp(log_table)))
    network = wl.MarkovNetwork({str(axis): range(3) for axis in range(5)}, potentials)
    total = special.logsumexp(logs)
    assert network.log_partition == pytest.approx(total, abs=1e-10)
    worst = np.unravel_index(logs.argmin(), logs.shape)
    beliefs = network.query({"0": worst[0], "1": worst[1]})
    rest = logs[worst[:2]]
    assert beliefs.log_evidence == pytest.approx(special.logsumexp(rest) - total, abs=1e-9)
    expected = np.exp(special.logsumexp(rest, axis=(1, 2)) - special.logsumexp(rest))
    assert_allclose(beliefs.marginals["2"], expected, rtol=1e-9, atol=1e-300)


def test_tiny_and_huge_likelihoods_keep_their_ratio():
    network = wl.Network([wl.Node("x", [0, 1], [0.25, 0.75])])
    for scale in (2.0**-1070, 2.0**1020):
        beliefs = network.query({"x": [3 * scale, scale]})
        assert beliefs["x"] == {"0": 0.5, "1": 0.5}
        assert beliefs.log_evidence == pytest.approx(math.log(1.5) + math.log(scale))


def test_parents_of_two_and_three_states_and_an_unconnected_part():
    table = np.array([[0.1, 0.2, 0.3], [0.4, 0.5, 0.9]])
    network = wl.Network(
        [
            wl.Node("hull leak", ["a leak", "no leak"], np.dstack([table, 1 - table]), ["a", "b"]),
            wl.Node("b", range(3), [0.2, 0.3, 0.5]),
            wl.Node("a", range(2), [0.6, 0.4]),
            wl.Node("apart", ["on", "off"], [0.125, 0.875]),
        ]
    )
    assert network.query({"a": 0, "b": 2})["hull leak"]["a leak"] == pytest.approx(0.3)
    beliefs = network.query({"hull leak": "a leak", "apart": "on"}, "a")
    assert beliefs["a"]["0"] == pytest.approx(0.138 / 0.41)
    assert beliefs.log_evidence == pytest.approx(math.log(0.41 * 0.125))
    assert network.joint(["b", "a"])["2", "1"] == pytest.approx(0.2)


def test_a_query_too_large_is_refused_with_its_size():
    with pytest.raises(wl.TooLargeError, match=r"would need [\d.]+ [TP]B of memory"):
        grid(20, states=4).query({"19,19": 0})
    network = grid(32, states=4)
    with pytest.raises(wl.TooLargeError, match=r"would need over [\d.e+]+ EB"):
        network.query()
    assert network.query(targets="1,1").marginals["1,1"].sum() == pytest.approx(1)
    assert network.sample(3).shape == (3, 1024)
    with pytest.raises(wl.TooLargeError, match="would need"):
        network.joint([f"0,{column}" for column in range(25)])
    with pytest.raises(wl.TooLargeError, match="would need"):
        network.sample(10**12)


def test_observed_variables_cut_a_plan():
    network = grid(16)
    cut = [name for name in network.states if int(name.split(",")[0]) % 4 == 3]
    whole, plan = network.plan(observable=cut), network.plan(observed=cut)
    assert plan.operations < whole.operations / 20
    assert plan.bytes < whole.bytes / 5
    cases = network.sample(2)[cut]
    assert_allclose(plan.run(cases)["5,5"]["0"], whole.run(cases)["5,5"]["0"], rtol=1e-12)
    with pytest.raises(wl.InputError, match="needs the state of '3,0' in every case"):
        plan.run(cases.assign(**{"3,0": ["0", None]}))
    with pytest.raises(wl.InputError, match="does not take evidence on '0,0'"):
        plan.run(cases.assign(**{"0,0": "1"}))


def test_networks_and_results_are_records_that_pickle():
    table = np.array([0.25, 0.75])
    network = wl.Network([wl.Node("x", ["a", "b"], table)], name="one")
    table[:] = 0.5
    beliefs = pickle.loads(
        pickle.dumps(pickle.loads(pickle.dumps(network)).query([{}, {"x": "a"}]))
    )
    assert beliefs.to_frame().to_numpy().tolist() == [
        [0, "x", "a", 0.25],
        [0, "x", "b", 0.75],
        [1, "x", "a", 1],
        [1, "x", "b", 0],
    ]
    for array in (network.query().marginals["x"], network.nodes["x"].table):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    assert network.query([]).marginals["x"].shape == (0, 2)
