"""The forms of evidence, and what is refused when a network is built or asked."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import wearline as wl
from compare import assert_allclose

UNIFORM = np.full(4, 0.25)
NETWORK = wl.Network(
    [
        wl.Node("rust", ["none", "light", "heavy", "<5"], UNIFORM),
        wl.Node("loss", ["a", "b", "c", "d"], UNIFORM, edges=[0, 1, 2, 4, 8]),
        wl.Node("rating", [9, 8, 7, 6], UNIFORM),
        wl.Node("found", ["true", "false"], [[1, 0]] * 3 + [[0, 1]], ["rust"]),
    ]
)
EDGES = np.array([0, 1, 2, 4, 8])


@pytest.mark.parametrize(
    ("name", "value", "likelihood"),
    [
        ("rust", "light", [0, 1, 0, 0]),
        ("rust", " light ", [0, 1, 0, 0]),
        ("rust", "<5", [0, 0, 0, 1]),
        ("rust", {"none", "heavy"}, [1, 0, 1, 0]),
        ("rust", ["none", "heavy"], [1, 0, 1, 0]),
        ("rust", "none | heavy", [1, 0, 1, 0]),
        ("rust", "light..<5", [0, 1, 1, 1]),
        ("rust", [4, 3, 2, 0], [4, 3, 2, 0]),
        ("rust", "[4, 3, 2, 0]", [4, 3, 2, 0]),
        ("rust", {"<5": 0, "heavy": 2, "light": 3, "none": 4}, [4, 3, 2, 0]),
        ("rust", pd.Series({"<5": 0, "heavy": 2, "light": 3, "none": 4}), [4, 3, 2, 0]),
        *[("rust", nothing, [1] * 4) for nothing in (None, math.nan, pd.NA, "")],
        ("rating", 7, [0, 0, 1, 0]),
        ("rating", 7.0, [0, 0, 1, 0]),
        ("rating", "7.0", [0, 0, 1, 0]),
        ("rating", "<8", [0, 0, 1, 1]),
        ("rating", "7..8", [0, 1, 1, 0]),
        ("rating", wl.Reading(7.2, 0.5), stats.norm.pdf(7.2, [9, 8, 7, 6], 0.5)),
        ("loss", 2, [0, 0, 1, 0]),
        ("loss", 8, [0, 0, 0, 1]),
        ("loss", "0.5..3", [0.5, 1, 0.5, 0]),
        ("loss", ">=5", [0, 0, 0, 0.75]),
        ("loss", "b..c", [0, 1, 1, 0]),
        ("loss", wl.Reading(-0.2, 1), np.diff(stats.norm.cdf(EDGES, -0.2)) / np.diff(EDGES)),
        ("loss", "3+-1", np.diff(stats.norm.cdf(EDGES, 3)) / np.diff(EDGES)),
    ],
)
def test_each_form_of_evidence(name, value, likelihood):
    weights = UNIFORM * likelihood
    column = pd.Series([None], dtype=object)
    column[0:1] = pd.Series({0: value}, dtype=object) if not isinstance(value, pd.Series) else None
    batches = [[{name: value}]] + [column.to_frame(name)] * (not isinstance(value, pd.Series))
    for beliefs in map(NETWORK.query, batches):
        assert_allclose(beliefs.marginals[name][0], weights / weights.sum(), rtol=1e-9)
        assert beliefs.log_evidence[0] == pytest.approx(math.log(weights.sum()), abs=1e-9)


def test_truth_values_name_their_states():
    assert NETWORK.query({"found": False})["rust"]["<5"] == 1


@pytest.mark.parametrize(
    ("evidence", "message"),
    [
        ({"Rust": "none"}, "unknown variable 'Rust'; did you mean 'rust'"),
        ({"rust": "hevy"}, "'rust' has an unknown state 'hevy'; did you mean 'heavy'"),
        ({"rust": 1}, "unknown state 1; choose from none, light"),
        ({"rust": [1, 2]}, "a number for each of its 4 states"),
        ({"rust": [1, 2, -1, 1]}, "finite and not negative"),
        ({"rust": [1, 2, math.nan, 1]}, "finite and not negative"),
        ({"rust": {"none": 1}}, "lacks the state 'light'"),
        ({"rust": "heavy..none"}, "must follow the order"),
        ({"rust": wl.Reading(1, 1)}, "takes no readings"),
        ({"rust": object()}, "no state or likelihood of 'rust'"),
        ({"loss": 9}, "9 fits no state of 'loss', whose states run from 0 to 8"),
        ({"loss": wl.Reading(900, 1)}, "900 fits no state"),
        ({"loss": wl.Reading(1, -1)}, "sd not negative"),
        ({"loss": "1+-x"}, "sd not negative"),
        ({"loss": wl.Reading(math.inf, 1)}, "must be finite"),
        ({"rating": 7.5}, "unknown state 7.5"),
        ("rust=none", "must map variables to values"),
        ([{}, {"rust": "x"}], "case 1: 'rust' has an unknown state"),
        (pd.DataFrame([["none"] * 2], columns=["rust"] * 2), "names a variable twice"),
    ],
)
def test_bad_evidence_is_named(evidence, message):
    with pytest.raises(wl.InputError, match=message):
        NETWORK.query(evidence)


def test_impossible_evidence_names_only_the_findings_that_conflict():
    evidence = {"rating": 7, "rust": "none", "loss": "<3", "found": "false"}
    message = "rust=none, found=false cannot occur together$"
    for ask in (
        NETWORK.query,
        NETWORK.explain,
        lambda given: NETWORK.joint("loss", given),
        lambda given: NETWORK.sample(1, given),
    ):
        with pytest.raises(wl.ImpossibleFindingsError, match=f"impossible: {message}"):
            ask(evidence)
    with pytest.raises(wl.ImpossibleFindingsError, match=f"in case 1: {message}"):
        NETWORK.query([{}, evidence])
    with pytest.raises(wl.ImpossibleFindingsError, match=r"the evidence on rust cannot occur$"):
        NETWORK.query({"rust": [0] * 4})
    assert NETWORK.log_evidence([evidence, {"rating": 7}]).tolist() == [-math.inf, math.log(0.25)]


def two(name, *parents, table=None):
    return wl.Node(
        name, [0, 1], np.full([2] * (len(parents) + 1), 0.5) if table is None else table, parents
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: [], "no variables"),
        (lambda: [two("a"), two("a")], "'a' is defined twice"),
        (lambda: [two("a", "b")], "'a' has an unknown parent 'b'"),
        (lambda: [two("a", "a")], "cycle: a -> a"),
        (lambda: [two("a", "c"), two("b", "a"), two("c", "b")], "cycle: a -> b -> c -> a"),
        (lambda: [two("a"), two("b", "a", "a")], "the parent 'a' twice"),
        (lambda: [two("a", table=[0.5, 0.49])], "'a' sum to 0.99, not 1"),
        (lambda: [two("a", table=[0.5, 0.5004])], "'a' sum to 1.0004, not 1"),
        (lambda: [two("a"), two("b", "a", table=[[1, 0], [0, 0]])], "'b' given a=1 sum to 0,"),
        (lambda: [two("a", table=[1.5, -0.5])], "-0.5 in the table of 'a'"),
        (lambda: [two("a", table=[math.nan, 1])], "nan in the table of 'a'"),
        (lambda: [two("a", table=[[1], [0, 1]])], "rows of equal length"),
        (lambda: [wl.Node("a", "xyz", [1, 0, 0])], "must be a list of names"),
        (lambda: [wl.Node("a", [1, "1"], [1, 0])], "the state '1' twice"),
        (lambda: [wl.Node("a", [0, 1], [1, 0], edges=[0, 2, 1])], "needs 3 edges"),
        (
            lambda: [wl.Node("a", range(3), [1, 0, 0]), two("b", "a", table=np.full((2, 3), 0.5))],
            r"the shape \(2, 3\), but needs \(3, 2\)",
        ),
    ],
)
def test_bad_networks_are_named(make, message):
    with pytest.raises(wl.InputError, match=message):
        wl.Network(make())


def test_rounding_is_divided_out():
    quiet = wl.Network([wl.Node("a", range(3), [0.333333] * 3)])
    with pytest.warns(wl.WearlineWarning, match="sum to 0.99; that is taken as rounding"):
        coarse = wl.Network([wl.Node("a", range(3), [0.33] * 3)])
    for network in (quiet, coarse):
        assert network.log_evidence({"a": 0}) == pytest.approx(-math.log(3), abs=1e-15)


def test_a_markov_network_that_is_zero_everywhere_is_named():
    network = wl.MarkovNetwork({"a": range(40)}, [wl.Potential(["a"], np.zeros(40))])
    for ask in (network.query, network.log_evidence, network.explain):
        with pytest.raises(wl.InputError, match="zero in every joint state"):
            ask({"a": 1})
