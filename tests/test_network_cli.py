"""The query and convert commands, and answers on the standard networks."""

import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import wearline as wl
from compare import assert_allclose
from random_networks import enumerated, marginal

COATING = wl.Network(
    [
        wl.Node("coating", ["intact", "broken"], [0.8, 0.2]),
        wl.Node("loss = mm", ["<1", ">=1"], [[0.95, 0.05], [0.4, 0.6]], ["coating"]),
    ]
)
WEAR = wl.DynamicNetwork(
    [wl.Node("state", ["sound", "worn"], [1, 0])],
    [
        wl.Node(
            "state",
            ["sound", "worn"],
            [[[0.9, 0.1], [0, 1]], [[0.5, 0.5], [0, 1]]],
            ["site", "state@-1"],
        )
    ],
    static=[wl.Node("site", ["mild", "harsh"], [0.5, 0.5])],
    slices=3,
)


def asked(command, *arguments):
    status, out, error = command("query", *map(str, arguments), "--json")
    assert status == 0, error
    return json.loads(out)


def test_query_prints_json_or_a_table(command):
    COATING.save("a.net")
    assert asked(command, "a.net", "--evidence", "loss = mm=>=1", "--target", "coating") == {
        "log_evidence": pytest.approx(math.log(0.16)),
        "marginals": {"coating": pytest.approx({"intact": 0.25, "broken": 0.75})},
    }
    assert command("query", "a.net", "--evidence", "coating=[1,4]")[1].splitlines() == [
        "coating    intact  0.5",
        "           broken  0.5",
        "loss = mm  <1      0.675",
        "           >=1     0.325",
        f"Log evidence {math.log(1.6):.6g}",
    ]


def test_a_dynamic_query_equals_that_of_the_unrolled_file(command):
    WEAR.save("a.xdsl")
    assert list(asked(command, "a.xdsl")["marginals"]) == ["site", "state@0", "state@1", "state@2"]
    assert command("convert", "a.xdsl", "b.bif.gz", "--slices", "7")[0] == 0
    question = ["--evidence", "state@4=sound", "--target", "site", "--target", "state@6"]
    for found in (asked(command, name, *question) for name in ("a.xdsl", "b.bif.gz")):
        mild = 0.9**4 / (0.9**4 + 0.5**4)
        assert found["marginals"]["site"]["mild"] == pytest.approx(mild)
        sound = found["marginals"]["state@6"]["sound"]
        assert sound == pytest.approx(mild * 0.81 + (1 - mild) * 0.25)
        assert found["log_evidence"] == pytest.approx(math.log((0.9**4 + 0.5**4) / 2))


def test_convert_says_what_is_lost_and_draws(command):
    COATING.save("a.bif")
    status, _, error = command("convert", "a.bif", "a.uai")
    assert status == 0
    assert "warning: a.uai: UAI does not keep the names" in error
    assert asked(command, "a.uai", "--evidence", "1=1")["marginals"]["0"]["1"] == pytest.approx(
        0.75
    )
    assert command("convert", "a.bif", "a.png")[0] == 0
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("query none.bif", "none.bif: No such file"),
        ("query a.bif --evidence coating", "takes VAR=STATE"),
        ("query a.bif --evidence coating=", "takes VAR=STATE"),
        ("query a.bif --evidence coating=brokn", "did you mean 'broken'"),
        ("query a.bif --evidence coating=intact --evidence coating=broken", "as both"),
        ("query a.bif --target coat", "did you mean 'coating'"),
        ("query a.bif --slices 2", "is for a dynamic network"),
        ("query a.xdsl --evidence state=worn", "needs a slice"),
        ("query a.xdsl --evidence state@0=worn", "impossible at slice 0"),
        ("query a.xdsl --target state@99999999999", "would need"),
        ("convert a.xdsl b.net", "unroll it first"),
        ("convert a.bif a.bif", "would replace"),
        ("convert a.bif a.doc", "unknown suffix"),
    ],
)
def test_bad_input_exits_with_2(command, arguments, message):
    COATING.save("a.bif")
    WEAR.save("a.xdsl")
    status, out, error = command(*arguments.split())
    assert (status, out) == (2, "")
    assert message in error


def test_a_query_loads_no_heavy_library(tmp_path):
    COATING.save(tmp_path / "a.xml")
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "wearline", "query", tmp_path / "a.xml"],
        capture_output=True,
        text=True,
        check=True,
    )
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numpy" in loaded
    assert not loaded & {"pandas", "scipy", "matplotlib"}


def test_asia(command, networks):
    path = networks / "asia.bif.gz"
    network = wl.load_network(path)
    weights = enumerated(network, {"asia": [1, 0], "dysp": [1, 0]})
    found = asked(command, path, "--evidence", "asia=yes", "--evidence", "dysp=yes")["marginals"]
    for name, probabilities in found.items():
        assert_allclose(list(probabilities.values()), marginal(network, weights, name), rtol=1e-12)
    findings = ["either=yes", "smoke=yes", "lung=no", "tub=no"]
    status, out, error = command(
        "query", str(path), *(f"--evidence={finding}" for finding in findings)
    )
    assert (status, out) == (2, "")
    assert "impossible: either=yes, lung=no, tub=no cannot occur together" in error


def test_the_markov_grid_equals_enumeration(command, networks):
    network = wl.load_network(networks / "grid4x4.uai")
    weights = enumerated(network, {"5": [0, 1]})
    found = asked(command, networks / "grid4x4.uai", "--evidence", "5=1")
    assert found["log_evidence"] == pytest.approx(
        np.log(weights.sum() / enumerated(network, {}).sum())
    )
    for name, probabilities in found["marginals"].items():
        assert_allclose(list(probabilities.values()), marginal(network, weights, name), rtol=1e-11)


def test_the_dynamic_sample_follows_its_tables(command, networks):
    path = networks / "smile_tutorial6_dynamic.xdsl"
    found = asked(command, path, "--evidence", "Location=Sahara")["marginals"]
    assert len(found) == 11
    assert found["Rain@1"]["true"] == pytest.approx(0.01 * 0.001 + 0.99 * 0.01)


@pytest.mark.parametrize("name", ["alarm", "andes", "pigs", "water", "pathfinder", "barley"])
def test_marginals_equal_ratios_of_evidence(networks, name):
    """The pass down the tree, against passes up other trees."""
    network, generator = wl.load_network(networks / f"{name}.bif.gz"), np.random.default_rng(0)
    drawn = network.sample(1).iloc[0]
    names = generator.permutation(list(network.states)).tolist()
    evidence = {observed: drawn[observed] for observed in names[:5]}
    beliefs = network.query(evidence)
    for queried in names[5:11]:
        ratio = network.log_evidence(evidence | {queried: drawn[queried]}) - beliefs.log_evidence
        assert beliefs[queried][drawn[queried]] == pytest.approx(math.exp(ratio), rel=1e-12)
