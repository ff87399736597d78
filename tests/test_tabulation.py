"""GLP-PSS, and tables from simulations, against closed forms and counts by hand."""

import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import wearline as wl
from compare import assert_allclose
from wearline.probability import lattice


def test_the_lattice_is_the_papers():
    found = wl.glp_pss(dict.fromkeys("abcde", stats.uniform()), 8, weighted=False).values * 16
    assert_allclose(found[["a", "b"]].T, [[1, 3, 5, 7, 9, 11, 13, 15], [9, 3, 13, 7, 1, 11, 5, 15]])
    assert_allclose(found[["c", "d"]].sort_values("c"), found[["a", "b"]])
    assert not np.allclose(found["c"], found["a"])


def test_voronoi_weights_on_a_line_and_the_rearrangement():
    scores = np.array([[-1.0], [0.2], [0.4], [3.0]])
    weights = lattice.voronoi_weights(scores, np.random.default_rng(0))
    assert_allclose(weights, np.diff(special.ndtr([-np.inf, -0.4, 0.3, 1.7, np.inf])), atol=1e-4)
    found = wl.glp_pss({"x": stats.gamma(2), "fixed": 3, "y": stats.norm(), "z": stats.norm()}, 55)
    values, weights = found.values["x"].to_numpy(), found.weights
    assert_allclose(stats.gamma(2).cdf(values), (values[:, None] > values) @ weights + weights / 2)
    assert (found.values["fixed"] == 3).all()


def test_the_papers_test_beats_latin_hypercubes():
    studies = runpy.run_path(str(Path(__file__).parents[1] / "bench" / "chloride_studies.py"))
    weighted, unweighted, cubes = studies["samplers"]()
    assert weighted < 0.082
    assert [unweighted, cubes] == pytest.approx([0.104, 0.131], abs=0.005)


@pytest.mark.parametrize(
    ("count", "message"),
    [(376, "take 233 or 377"), (2, "take 8$"), (10**6, "take 121393"), (8.0, "whole")],
)
def test_a_count_that_is_no_lattice_size(count, message):
    with pytest.raises(wl.InputError, match=message):
        wl.glp_pss({"x": stats.norm()}, count)


PATHS = {"load": [0, 0, 1], "wear": [[0, 0, 1], [0, 1, 1], [0, 1, 3]]}
ARCS = {"wear": ["load", "wear@-1"]}


def test_tables_count_weights_by_slice_or_pooled():
    options = {"weights": [1, 3, 4], "bins": {"load": 2, "wear": np.arange(5) - 0.5}}
    sliced, pooled = (
        wl.tabulate(PATHS, ARCS, pooled=is_pooled, **options) for is_pooled in (False, True)
    )
    assert_allclose(sliced.nodes_at(1)["wear"].table[0, 0], [0.25, 0.75, 0, 0])
    assert_allclose(sliced.smooth({"wear@2": 1.0})["wear@1"]["bin 1"], 0.75)
    assert_allclose(pooled.nodes_at(9)["wear"].table[0, 0], [0.2, 0.8, 0, 0])
    # Two steps from the last value, as in the nearest row that was reached, but within the bins.
    assert_allclose(pooled.nodes_at(1)["wear"].table[:, 2], [[0, 0, 1, 0], [0, 0, 0, 1]])
    assert (sliced.empty_rows, pooled.empty_rows["wear"]) == ({"load": 0, "wear": 11}, 4)


def test_an_answer_that_rests_on_filled_rows_warns():
    values = {"a": [0, 0, 1], "b": [0, 1, 0], "c": [0, 1, 1]}
    network = pickle.loads(pickle.dumps(wl.tabulate(values, {"c": ["a", "b"]}, bins=2)))
    assert network.reliance() == pytest.approx(1 / 9)
    assert network.query({"a": "bin 0"})["c"]["bin 1"] == pytest.approx(1 / 3)
    with pytest.warns(wl.WearlineWarning, match="probability 0.33, this rests on rows"):
        network.query({"a": "bin 1"})
    dynamic = wl.tabulate(
        {name: np.c_[column, column] for name, column in values.items()}, {"c": ["a", "b"]}, bins=2
    )
    with pytest.warns(wl.WearlineWarning, match="probability 0.41"):
        dynamic.smooth({"a@0": "bin 1"})


def test_a_simulated_walk_is_smoothed_as_by_kalman():
    steps = np.random.default_rng(0).normal(size=(40_000, 4))
    network = wl.tabulate({"x": steps.cumsum(axis=1)}, {"x": ["x@-1"]}, bins=60)
    edges = np.array(network.nodes_at(0)["x"].edges)
    found = (
        network.smooth({"x@3": wl.Reading(2.5, 1.0)}).marginals["x"] @ (edges[:-1] + edges[1:]) / 2
    )
    assert_allclose(found, [0.5, 1, 1.5, 2], atol=0.03)


@pytest.mark.parametrize(
    ("values", "arcs", "options", "message"),
    [
        ({"x": [1, np.nan]}, {}, {}, "nan in sample 1"),
        ({"x": [1, 2], "y": [1]}, {}, {}, "needs 2 samples"),
        (PATHS, {"wear": ["lode"]}, {}, "did you mean 'load'"),
        (PATHS, {"load": ["wear"]}, {}, "static"),
        (PATHS, {"wear": ["wear"]}, {}, "cycle"),
        (PATHS, ARCS, {"bins": {"wear": [0, 1, 2]}}, "beyond its edges"),
        (PATHS, ARCS, {"weights": [1, -1, 1]}, "none negative"),
    ],
)
def test_bad_input_is_named(values, arcs, options, message):
    with pytest.raises(wl.InputError, match=message):
        wl.tabulate(values, arcs, **options)
