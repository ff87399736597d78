"""Deterioration models, systems and dynamic networks by particles, against the exact method."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import wearline as wl
from helpers import hot_spot, linear_model, table


def compare(model, findings, count=20_000, slack=0.01):
    """Every figure is within its stated error of the exact one, give or take that one's grid."""
    exact = model.assess(findings)
    sampled = model.assess(findings, method="particles", particles=count)
    for name, columns in [
        ("condition", ["mean"]),
        ("reliability", ["pf"]),
        ("parameters", ["mean", "sd"]),
        ("life", ["p05", "pf_at_end"]),
    ]:
        ours, errors, theirs = (getattr(found, name) for found in (sampled, sampled.errors, exact))
        labels = [label for label in ours if ours[label].dtype != float]
        pd.testing.assert_frame_equal(ours[labels], theirs[labels])
        room = slack * (theirs[["sd"]] if "sd" in theirs else theirs[columns]).to_numpy()
        gaps = (ours[columns] - theirs[columns]).abs() - 5 * errors[columns] - room
        # Only a life that lies past the horizon, by both methods, has no value.
        is_past = ours[columns].isna() & theirs[columns].isna() & (name == "life")
        assert ((gaps <= 3 / count) | is_past).all(axis=None), name
    assert abs(sampled.log_evidence - exact.log_evidence) < 4 * sampled.errors.log_evidence + 0.01
    return sampled


def test_fatigue_with_every_kind_of_finding():
    changes = {
        "time.end": 40,
        "stress_scale": 2.0,
        "parameters.growth_noise": {"cov": 0.3, "over": 1},
    }
    findings = table(
        (5, "detection", "no"),
        (12.5, "detection", "yes"),
        (12.5, "crack_size", "3..6"),
        (15, "crack_size", 5.5),
        (15, "repair", "yes"),
        (30, "failed", "no"),
    )
    compare(hot_spot(**changes, paris_exponent=3.5), findings, slack=0.02)


@pytest.mark.parametrize("wetness", [stats.gamma(4, scale=0.25), stats.binom(2, 0.5)])
def test_a_correlated_parameter_and_a_likelihood_of_ones_own(wetness):
    model = linear_model(
        growth=lambda depth, dt, wetness: depth + 0.25 * wetness * dt,
        fixed={},
        variant={"wetness": wetness},
        correlation={"wetness": 0.7},
        observations={
            "probe": wl.Likelihood(lambda value, wetness: stats.norm.pdf(value, wetness))
        },
        limit=stats.uniform(4.5, 1),
        end=12,
        grid={"depth": 200},
    )
    findings = table((3, "probe", 2.5), (6.5, "depth", 3.9, 0.3))
    sampled = model.assess(findings, method="particles", particles=20_000)
    exact = model.assess(findings)
    ours, theirs = (result.reliability["pf"] for result in (sampled, exact))
    assert ours.tolist() == pytest.approx(theirs.tolist(), abs=0.02)
    ours, theirs = (
        result.condition.query("quantity == 'wetness'")["mean"] for result in (sampled, exact)
    )
    assert ours.tolist() == pytest.approx(theirs.tolist(), abs=0.03)


def test_a_component_that_was_found_failed():
    compare(linear_model(limit=6.0), table((19, "depth", ">6", 0.1)), slack=0.03)


@pytest.mark.filterwarnings("ignore:Even at time 22.*asset 1, component 1")
@pytest.mark.parametrize("collapse", [wl.KOutOfN(2), {("1",): 0.3, ("2", "3"): 1.0}])
def test_a_system(collapse):
    component = linear_model(limit=6.0, end=22, initial=stats.norm(2, 0.3))
    system = wl.System([component] * 3, collapse, correlation={"rate": 0.7, "initial": 0.4})
    findings = table((10, "depth", 4.4, 0.1), (7.5, "depth", 3.9, 0.2), (12, "repair", "yes"))
    compare(system, findings.assign(component=[1, 2, 1]), slack=0.06)


def test_a_rare_failure_is_not_reported_as_none():
    with pytest.warns(wl.WearlineWarning, match="few particles have failed or none.*about 2.3"):
        result = linear_model(limit=20.0).assess(method="particles", particles=1000)
    assert set(result.errors.reliability["pf"]) == {1e-3}
    assert np.isinf(result.errors.reliability["beta"]).all()


@pytest.mark.parametrize(
    ("changes", "finding", "error", "message"),
    [
        (
            {"observations": {"probe": wl.Likelihood(lambda depth: np.sqrt(3 - depth))}},
            (9, "probe", 1),
            wl.InputError,
            r"row 0 \(probe = 1 at time 9.*gave nan",
        ),
        ({}, (2, "failed", "yes"), wl.ImpossibleFindingsError, "all weights are zero at time 2"),
        (
            {"growth": lambda depth, rate: depth + rate * np.sqrt(3 - depth) + 0.3},
            (2, "failed", "no"),
            wl.InputError,
            r"in the step to time \d: the growth function gave NaN at rate",
        ),
    ],
)
def test_faults_are_reported_with_their_time(changes, finding, error, message):
    with pytest.raises(error, match=message):
        linear_model(**changes).assess(table(finding), method="particles", particles=500)


def test_a_collapse_is_reported_with_its_time():
    with pytest.warns(wl.WearlineWarning) as caught:
        linear_model().assess(
            table((4, "depth", 2.8, 1e-4)), method="particles", particles=wl.Particles(900, moves=0)
        )
    assert any(
        "collapsed on a finding" in str(warning.message) and "at time 4" in str(warning.message)
        for warning in caught
    )


def test_particles_need_their_method():
    with pytest.raises(wl.InputError, match='add method="particles"'):
        linear_model().assess(particles=500)


def network():
    generator = np.random.default_rng(4)

    def node(name, parents):
        rows = generator.dirichlet([0.7] * 3, 3 ** len(parents))
        rows[rows < 0.1] = 0
        rows /= rows.sum(axis=1, keepdims=True)
        return wl.Node(name, list("xyz"), rows, parents)

    return wl.DynamicNetwork(
        [node("seen", ["wear", "load"]), node("wear", ["grade"]), node("load", [])],
        [node("wear", ["wear@-1", "load@-2", "grade"]), node("load", ["load@-1"])],
        static=[node("grade", [])],
        changes={5: [node("load", ["wear"])]},
    )


@pytest.mark.parametrize("query", ["filter", "smooth"])
def test_a_dynamic_network(query):
    dynamic = network()
    drawn = dynamic.sample(2, slices=9, seed=1)
    batch = [
        {"seen": sequence["seen"].tolist()[:7], "load@3": [0.2, 0.5, 0.9]} for sequence in drawn
    ]
    batch[1]["grade@4"] = drawn[1]["grade"][0]
    run = getattr(dynamic, query)
    sampled = run(batch, slices=9, method="particles", particles=30_000)
    for ours, theirs in zip(sampled, run(batch, slices=9), strict=True):
        for name, values in theirs.marginals.items():
            gaps = np.abs(ours.marginals[name] - values)
            assert (gaps <= 6 * ours.errors.marginals[name] + 3e-4).all()
            assert gaps.max() < 0.03
        assert abs(ours.log_evidence - theirs.log_evidence) < 5 * ours.errors.log_evidence < 0.15
    ahead = [dynamic.predict(batch[0], 2, **options) for options in ({}, {"method": "particles"})]
    assert ahead[1].marginals["wear"] == pytest.approx(ahead[0].marginals["wear"], abs=0.03)


def test_particles_take_a_network_that_is_too_large_to_eliminate():
    """Each part follows the one or the other of two, so its mean is known."""
    names = [f"part{index:02}" for index in range(80)]
    others = np.roll(order := np.random.default_rng(0).permutation(names), 1)[np.argsort(order)]
    follow = [[0.9, 0.1], [0.5, 0.5], [0.5, 0.5], [0.1, 0.9]]
    dynamic = wl.DynamicNetwork(
        [wl.Node(name, ["sound", "worn"], [1, 0]) for name in names],
        [
            wl.Node(name, ["sound", "worn"], follow, [f"{name}@-1", f"{others[at]}@-1"])
            for at, name in enumerate(names)
        ],
    )
    with pytest.raises(wl.TooLargeError):
        dynamic.filter(slices=30)
    found = dynamic.filter(slices=30, method="particles", particles=2000)
    mean = np.mean([found[name]["worn"] for name in names], axis=0)
    assert mean == pytest.approx(0.5 * (1 - 0.8 ** np.arange(30)), abs=0.01)


def test_a_network_by_particles_from_the_command_line(command):
    stuck = wl.Node("valve", ["open", "shut"], np.eye(2), ["valve@-1"])
    wl.DynamicNetwork([wl.Node("valve", ["open", "shut"], [0.3, 0.7])], [stuck], slices=3).save(
        "v.xdsl"
    )
    code, printed, _ = command("query", "v.xdsl", "--method", "particles", "--json")
    answer = json.loads(printed)
    error = answer["errors"]["marginals"]["valve@2"]["open"]
    assert (code, abs(answer["marginals"]["valve@2"]["open"] - 0.3) < 4 * error < 0.04) == (0, True)
    evidence = ["--evidence", "valve@0=open", "--evidence", "valve@2=shut"]
    code, _, message = command("query", "v.xdsl", "--method", "particles", *evidence)
    assert (code, "valve=shut: all weights are zero at slice 2" in message) == (2, True)
