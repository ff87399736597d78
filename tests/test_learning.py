"""EM against counting, enumeration, and the tables that generated the data."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wearline as wl
from compare import assert_allclose
from random_networks import (
    enumerated,
    full_table,
    marginal,
    random_dynamic_network,
    random_evidence,
    random_network,
)

seeds = st.integers(0, 2**32 - 1)
STATES = ["sound", "worn", "failed"]


def wear(step, test):
    return wl.DynamicNetwork(
        [wl.Node("state", STATES, [1, 0, 0]), wl.Node("test", ["pass", "fail"], test, ["state"])],
        [wl.Node("state", STATES, step, ["state@-1"])],
    )


START = wear([[0.6, 0.4, 0], [0, 0.5, 0.5], [0, 0, 1]], [[0.7, 0.3], [0.5, 0.5], [0.2, 0.8]])


def one_iteration(network, data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wl.WearlineWarning)
        return network.fit(data, iterations=1).network


def maximised(counts, start):
    totals = counts.sum(axis=-1, keepdims=True)
    return np.divide(counts, totals, out=start.copy(), where=totals > 0)


@settings(max_examples=40)
@given(seeds)
def test_a_static_iteration_equals_enumeration(seed):
    generator = np.random.default_rng(seed)
    network = random_network(generator, size=6)
    cases = [random_evidence(generator, network, 0.6) for _ in range(4)]
    learned = one_iteration(network, [evidence for evidence, _ in cases])
    for name, node in network.nodes.items():
        weights = [enumerated(network, likelihoods) for _, likelihoods in cases]
        counts = sum(marginal(network, joint, *node.parents, name) for joint in weights)
        expected = maximised(counts, full_table(network, node))
        assert_allclose(full_table(network, learned.nodes[name]), expected, atol=1e-12)


@settings(max_examples=30)
@given(seeds)
def test_a_dynamic_iteration_pools_the_slices_of_each_table(seed):
    generator = np.random.default_rng(seed)
    network = random_dynamic_network(generator)
    unrolled = network.unroll(9)
    data = [random_evidence(generator, unrolled)[0] | {"x0@8": None} for _ in range(2)]
    learned = one_iteration(network, data).unroll(9)
    sources = {
        f"{variable}@{at}": node
        for at in range(9)
        for variable, node in network.nodes_at(at).items()
    }
    sources |= network.static
    counts = dict.fromkeys(sources.values(), 0)
    for name, source in sources.items():
        family = [*unrolled.nodes[name].parents, name]
        counts[source] = counts[source] + unrolled.joint(family, data).probabilities.sum(axis=0)
    for name, source in sources.items():
        expected = maximised(counts[source], full_table(unrolled, unrolled.nodes[name]))
        assert_allclose(full_table(learned, learned.nodes[name]), expected, atol=1e-12)


def test_hidden_wear_is_recovered_from_sequences_with_gaps():
    step, test = [[0.9, 0.1, 0], [0, 0.8, 0.2], [0, 0, 1]], [[0.95, 0.05], [0.5, 0.5], [0.02, 0.98]]
    truth, generator = wear(step, test), np.random.default_rng(0)
    data = [
        {"test": np.where(generator.random(25) < 0.3, None, sequence["test"].to_numpy())}
        for sequence in truth.sample(300, slices=25)
    ]
    fitted = START.fit(data)
    assert fitted.converged
    assert (np.diff(fitted.history) > 0).all()
    assert fitted.log_evidence == pytest.approx(fitted.network.log_evidence(data).sum())
    assert 0 < fitted.log_evidence - truth.log_evidence(data).sum() < 10
    assert_allclose(fitted.network.nodes_at(1)["state"].table, step, atol=0.04)
    assert_allclose(fitted.network.nodes_at(0)["test"].table, test, atol=0.1)

    with pytest.warns(wl.WearlineWarning, match="had not converged after 3 iterations"):
        early = [START.fit(data, iterations=3, fixed="test", threads=threads) for threads in (1, 3)]
    assert not early[0].converged
    assert early[0].history == early[1].history
    assert_allclose(early[0].network.nodes_at(0)["test"].table, START.nodes_at(0)["test"].table)


def test_a_state_that_the_data_never_visit():
    data = [pd.DataFrame({"state": ["sound"] * 4 + ["worn"] * 3})]
    with pytest.warns(wl.WearlineWarning) as caught:
        fitted = START.fit(data)
    assert fitted.warnings == tuple(str(warning.message) for warning in caught)
    text = "\n".join(fitted.warnings)
    assert (
        "never visit 1 of the rows of 'state' from slice 1, such as that given state@-1=failed"
        in text
    )
    assert "in the state 'failed' given state@-1=worn, so that is now impossible" in text
    assert "do not bear on 'test'" in text
    table = fitted.network.nodes_at(1)["state"].table
    assert_allclose(table, [[0.75, 0.25, 0], [0, 1, 0], [0, 0, 1]])

    with pytest.warns(wl.WearlineWarning, match="never visit"):
        table = START.fit(data, prior=2, fixed="test").network.nodes_at(1)["state"].table
    assert_allclose(table, [[4.2 / 6, 1.8 / 6, 0], [0, 0.75, 0.25], [0, 0, 1]])


def test_a_hidden_node_whose_states_start_alike_is_named():
    network = wl.Network(
        [
            wl.Node("cause", [0, 1], [0.5, 0.5]),
            wl.Node("sign", [0, 1], [[0.5, 0.5]] * 2, ["cause"]),
        ]
    )
    with pytest.warns(wl.WearlineWarning, match="cannot tell the states of 'cause' apart"):
        network.fit([{"sign": 0}, {"sign": 0}, {"sign": 1}])


def test_data_that_the_start_rules_out_are_named():
    with pytest.raises(wl.ImpossibleFindingsError, match="slice 1 of sequence 0: state=failed"):
        START.fit([{"state": ["sound", "failed"]}])
    with pytest.raises(wl.InputError, match="prior must not be negative"):
        START.fit([{"state": ["sound"]}], prior=-1)
