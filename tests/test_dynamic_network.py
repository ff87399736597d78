"""Dynamic networks against their unrolled form, chains on arrays, and closed forms."""

import copy
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats

import wearline as wl
from compare import assert_allclose
from random_networks import (
    enumerated,
    marginal,
    random_dynamic_network,
    random_evidence,
    random_table,
    some,
)

seeds = st.integers(0, 2**32 - 1)
STAY = [[0.9, 0.1], [0.2, 0.8]]
WEATHER = wl.DynamicNetwork(
    [
        wl.Node("rain", ["yes", "no"], [0.5, 0.5]),
        wl.Node("wet", ["yes", "no"], [[1, 0], [0.3, 0.7]], ["rain"]),
    ],
    [wl.Node("rain", ["yes", "no"], STAY, ["rain@-1"])],
    static=[wl.Node("site", ["north", "south"], [0.4, 0.6])],
)


def slice_of(name):
    return int(name.partition("@")[2] or 0)


def key(network, name, index):
    return name if name in network.static else f"{name}@{index}"


@settings(max_examples=150)
@given(seeds)
def test_random_networks_equal_their_unrolled_form(seed):
    generator = np.random.default_rng(seed)
    network = random_dynamic_network(generator)
    slices = int(generator.integers(1, 11))
    unrolled = network.unroll(slices)
    evidence, _ = random_evidence(generator, unrolled, generator.choice([0.1, 0.4]))
    targets = some(generator, list(network.states), 2) or None

    whole = unrolled.query(evidence)
    smoothed = network.smooth(evidence, targets, slices=slices)
    filtered = network.filter(evidence, targets, slices=slices)
    online = network.online(targets)
    for found in (smoothed.log_evidence, filtered.log_evidence, network.log_evidence(evidence)):
        assert found == pytest.approx(whole.log_evidence, abs=1e-12)
    for index in range(slices):
        so_far = unrolled.query(
            {variable: evidence[variable] for variable in evidence if slice_of(variable) <= index}
        )
        now = online.step(
            {
                variable.partition("@")[0]: evidence[variable]
                for variable in evidence
                if slice_of(variable) == index
            }
        )
        assert now.log_evidence == pytest.approx(so_far.log_evidence, abs=1e-12)
        for name in smoothed:
            variable = key(network, name, index)
            assert_allclose(smoothed.marginals[name][index], whole.marginals[variable], rtol=1e-12)
            assert_allclose(filtered.marginals[name][index], so_far.marginals[variable], rtol=1e-12)
            assert_allclose(now.marginals[name], so_far.marginals[variable], rtol=1e-12)


def test_unrolling_puts_each_table_and_lag_in_its_place():
    generator = np.random.default_rng(0)
    first, one, two, late = (random_table(generator, [2] * axes, 0) for axes in (2, 2, 3, 2))
    network = wl.DynamicNetwork(
        [wl.Node("x", [0, 1], first, ["c"])],
        [wl.Node("x", [0, 1], two, ["x@-2", "x@-1"]), wl.Node("x", [0, 1], one, ["x@-1"])],
        static=[wl.Node("c", [0, 1], [0.3, 0.7])],
        changes={4: [wl.Node("x", [0, 1], late, ["x@-3"])]},
    )
    weights = np.einsum("s,sa,ab,abc,bcd,be->sabcde", [0.3, 0.7], first, one, two, two, late)
    unrolled = network.unroll(5)
    assert_allclose(enumerated(unrolled, {}), weights, rtol=1e-13)
    # Soft evidence that comes after the slices asked for.
    beliefs = network.smooth({"x@4": [0.2, 0.9]}, slices=2)
    assert beliefs.slices == range(2)
    expected = marginal(unrolled, weights * [0.2, 0.9], "x@1")
    assert_allclose(list(beliefs["x@1"].values()), expected, rtol=1e-13)


def test_slices_with_no_arcs_inside_never_form_their_joint_state():
    """Sixty chains share one static node; their joint state would have 2^61 entries."""
    names = [f"part {index}" for index in range(60)]
    tables = np.array([STAY, [[0.5, 0.5], [0, 1]]])
    network = wl.DynamicNetwork(
        [wl.Node(name, [0, 1], [1, 0]) for name in names],
        [wl.Node(name, [0, 1], tables, ["site", f"{name}@-1"]) for name in names],
        static=[wl.Node("site", ["mild", "harsh"], [0.5, 0.5])],
    )
    beliefs = network.smooth({f"{name}@3": 1 for name in names[1:4]}, slices=6)
    powers = [[np.linalg.matrix_power(table, steps)[0, 1] for table in tables] for steps in (3, 5)]
    site = np.power(powers[0], 3) / np.power(powers[0], 3).sum()
    assert_allclose(beliefs.marginals["site"], [site] * 6, rtol=1e-12)
    assert beliefs["part 0@5"]["1"] == pytest.approx(site @ powers[1], rel=1e-12)


def test_a_coupled_state_too_large_is_refused():
    names = [f"x{index}" for index in range(45)]
    table = random_table(np.random.default_rng(0), [2] * 3, 0)
    network = wl.DynamicNetwork(
        [wl.Node(name, [0, 1], [0.5, 0.5]) for name in names],
        [
            wl.Node(name, [0, 1], table, [f"{name}@-1", f"{names[index - 1]}@-1"])
            for index, name in enumerate(names)
        ],
    )
    with pytest.raises(wl.TooLargeError, match="would need"):
        network.smooth(slices=100)
    with pytest.raises(wl.TooLargeError, match="would need"):
        WEATHER.smooth({"rain@99999999999": "yes"})


def test_continuous_readings_on_sparse_tables_equal_the_chain():
    size, slices, rates = 120, 60, [0.2, 0.5, 0.8]
    steps = [
        sparse.diags_array([1 - rate, rate], offsets=[0, 1], shape=(size, size)).tolil()
        for rate in rates
    ]
    for step in steps:
        step[-1, -1] = 1
    table, edges, start = sparse.vstack(steps), np.arange(size + 1) / 10, np.eye(size)[0]
    network = wl.DynamicNetwork(
        [wl.Node("loss", range(size), start, edges=edges)],
        [wl.Node("loss", range(size), table, ["rate", "loss@-1"])],
        static=[wl.Node("rate", rates, [0.5, 0.3, 0.2])],
    )
    readings = np.full(slices, np.nan)
    readings[[10, 25, 40]] = 0.6, 1.1, 2.3
    likelihoods = {
        index: np.diff(stats.norm.cdf(edges, readings[index], 0.4)) * 10 for index in (10, 25, 40)
    }
    chain = wl.Chain(start, table, steps=slices - 1, block_weights=[0.5, 0.3, 0.2]).smooth(
        likelihoods
    )
    as_array = np.array([likelihoods.get(index, np.ones(size)) for index in range(slices)])
    one_by_one = {f"loss@{index}": wl.Reading(readings[index], 0.4) for index in likelihoods}
    for evidence in ({"loss": wl.Reading(readings, 0.4)}, {"loss": as_array}, one_by_one):
        beliefs = network.smooth(evidence, slices=slices)
        assert_allclose(beliefs.marginals["loss"], chain.smoothed, atol=1e-12)
        assert_allclose(beliefs.marginals["rate"][0], chain.blocks, atol=1e-12)
        assert beliefs.log_evidence == pytest.approx(chain.log_evidence, rel=1e-10)


def test_a_static_state_recovers_from_far_below_the_range_of_a_double():
    network = wl.DynamicNetwork(
        [wl.Node("sign", [0, 1], [[0.99, 0.01], [0.01, 0.99]], ["cause"])],
        static=[wl.Node("cause", ["a", "b"], [0.5, 0.5])],
    )
    evidence = {"sign": [0] * 5000 + [1] * 5001}
    assert_allclose(network.smooth(evidence).marginals["cause"][0], [0.01, 0.99], rtol=1e-10)
    filtered = network.filter(evidence)
    assert_allclose(filtered["cause"]["b"][[99, 4999, 9999]], [99.0**-100, 0, 0.5], rtol=1e-10)
    assert filtered.log_evidence == pytest.approx(5000 * math.log(0.0099) + math.log(0.5))


def test_prediction_follows_the_evidence():
    evidence = {"wet": ["yes", None, "no"]}
    expected = [np.linalg.matrix_power(STAY, steps)[1] for steps in (1, 2, 3)]
    online = WEATHER.online()
    for value in evidence["wet"]:
        online.step({"wet": value})
    for ahead in (WEATHER.predict(evidence, 3), online.predict(3)):
        assert ahead.slices == range(3, 6)
        assert_allclose(ahead.marginals["rain"], expected, rtol=1e-13)
        assert ahead["rain@4"]["yes"] == pytest.approx(expected[1][0])
        assert ahead.log_evidence == pytest.approx(WEATHER.log_evidence(evidence))
    assert online.slices == 3


def test_an_online_filter_survives_an_error_and_copies_go_their_own_way():
    online = WEATHER.online("rain", observable=["wet", "rain"])
    online.step({"rain": "no"})
    other = copy.copy(online)
    with pytest.raises(wl.ImpossibleFindingsError, match="at slice 1: rain=yes, wet=no"):
        online.step({"rain": "yes", "wet": "no"})
    with pytest.raises(wl.InputError, match="no evidence on 'site'"):
        online.step({"site": "north"})
    other.step({"rain": "yes"})
    assert online.step()["rain"]["yes"] == pytest.approx(0.2)
    assert other.step()["rain"]["yes"] == pytest.approx(0.9)


def test_a_batch_of_sequences_in_any_form():
    table = pd.DataFrame({"wet": ["yes", np.nan, "no"], "site": "north"})
    batch = [table, {"wet@0": "yes", "wet@2": "no", "site": "north"}, {"wet": ["no"]}]
    first, second, third = pickle.loads(pickle.dumps(WEATHER)).smooth(batch)
    assert_allclose(first.marginals["rain"], second.marginals["rain"], rtol=1e-14)
    assert first.log_evidence == pytest.approx(second.log_evidence)
    assert third.to_frame().iloc[3].tolist() == [0, "rain", "no", 1]
    assert WEATHER.log_evidence(batch)[2] == pytest.approx(math.log(0.35))
    batch.append({"wet@2": "no", "rain@2": "yes"})
    with pytest.raises(wl.ImpossibleFindingsError, match="at slice 2 of sequence 3"):
        WEATHER.filter(batch)
    assert WEATHER.log_evidence(batch)[3] == -math.inf


def test_samples_follow_the_smoothed_marginals():
    evidence = {"wet@3": "no", "rain@5": [0.9, 0.1], "site": "south"}
    drawn = WEATHER.sample(1500, evidence, slices=5, seed=4)
    share = np.mean([sequence["rain"].to_numpy() == "yes" for sequence in drawn], axis=0)
    assert_allclose(share, WEATHER.smooth(evidence, slices=5)["rain"]["yes"], atol=0.045)
    assert share[3] == 0
    assert set(pd.concat(drawn[:50])["site"]) == {"south"}


def two(name, *parents):
    return wl.Node(name, [0, 1], np.full([2] * (len(parents) + 1), 0.5), parents)


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: wl.DynamicNetwork([two("x", "x@-1")]), "cannot have the parent 'x@-1' at slice 0"),
        (lambda: wl.DynamicNetwork([two("x")], [two("x", "x@1")]), "must count back"),
        (lambda: wl.DynamicNetwork([two("x")], [two("y")]), "unknown temporal node 'y'"),
        (lambda: wl.DynamicNetwork([two("x")], [two("x", "x@-2000")]), "over 1000 slices back"),
        (lambda: wl.DynamicNetwork([two("x")], static=[two("c", "x")]), "'c' is static"),
        (lambda: wl.DynamicNetwork([two("x")], changes={0: [two("x")]}), "start at slice 1"),
        (lambda: wl.DynamicNetwork([two("x@0")]), "@ marks the slice"),
        (lambda: wl.DynamicNetwork([two("x"), two("y", "x")], [two("x", "y")]), "cycle"),
        (lambda: wl.DynamicNetwork([two("x")], [wl.Node("x", [1, 0], [1, 0])]), "other states"),
        (lambda: WEATHER.filter(), "give slices"),
        (lambda: WEATHER.filter(slices=0), "slices is 0"),
        (lambda: WEATHER.filter({"rain": "yes"}), "name one as 'rain@0'"),
        (lambda: WEATHER.filter({"rain@-1": "yes"}), "by a number from 0"),
        (lambda: WEATHER.filter([{}, {"rian@0": "yes"}]), "sequence 1: unknown variable 'rian'"),
        (lambda: WEATHER.filter({"rain": np.ones((2, 3))}), "each of its 2 states"),
        (lambda: WEATHER.filter(slices=2)["rain@2"], "not among the slices"),
    ],
)
def test_bad_input_is_named(job, message):
    with pytest.raises(wl.InputError, match=message):
        job()
