"""The bridge model with no budget, against the general diagram and the paper's recursion."""

import itertools
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import wearline as wl
from compare import assert_allclose
from stocks import STATES, bridges, rows, shares

TABLE_2 = ["nothing", "partial", "partial", "advanced"]


def test_the_reference_case(cases):
    model = wl.load(cases / "bridges.toml")
    plan = model.plan()
    assert plan.expected_cost == pytest.approx(30.980391, abs=5e-7)
    jammed = model.plan(cases / "bridges-standstill.csv")
    assert jammed.expected_cost == pytest.approx(37.696857, abs=5e-7)
    early = plan.policy[plan.policy["time"] <= 18]
    assert (
        early["action"] == early["condition"].map(dict(zip(STATES, TABLE_2, strict=True)))
    ).all()

    strategy = model.diagram().solve()
    assert strategy.expected_utility == pytest.approx(-30.980391, abs=5e-7)
    assert strategy.proof == "the diagram is soluble"
    for row in early.itertuples():
        policy = strategy.policies[f"action_{row.asset}_{row.time:.0f}"]
        assert policy[row.condition, row.load] == row.action


def test_a_plan_equals_the_general_diagrams():
    overrides = {
        "B": {"size": 2.5, "repairs": {"partial": {"cost": 3, "success": 0.5}}},
        "C": {"rates": [0.5, 0.4, 0.3], "penalty": [0, 2, 4, 9], "heavy_load": [0.6, 0.5]},
    }
    model = bridges(overrides=overrides, **{"plan.discount_rate": 0.06})
    seen = [("B", 0, "load", "heavy"), ("C", 2, "traffic", "jam"), ("A", 2, "load", "light")]
    plan = model.plan(rows(*seen, ("B", 3, "repair", "advanced")))
    evidence = {f"{name}_{asset}_{time}": value for asset, time, name, value in seen}
    strategy = model.diagram().solve({**evidence, "action_B_3": "advanced"})
    assert plan.expected_cost == pytest.approx(-strategy.expected_utility, rel=1e-12)
    beliefs = strategy.beliefs()
    assert plan.log_evidence == pytest.approx(beliefs.log_evidence)
    for asset in "ABC":
        expected = [beliefs.marginals[f"condition_{asset}_{time}"] for time in range(9)]
        assert_allclose(shares(plan, asset), expected, atol=1e-13)
    paid = plan.spending[["penalty", "spending"]].sum(axis=1) / 1.06 ** plan.spending["time"]
    assert paid.sum() == pytest.approx(plan.expected_cost)
    idle = {name: "nothing" for name in model.diagram().states if name.startswith("action")}
    assert plan.cost_of_nothing == pytest.approx(-model.diagram().expected_utility(idle, evidence))


def test_the_forecast_equals_the_papers_first_passages():
    stay = [0.8, 0.7, 0.6]
    result = bridges(traffic=None, **{"condition.stay": stay, "time.end": 20}).assess()
    passages = [np.eye(21)[0]]
    for chance in stay:
        sojourn = np.append(0, (1 - chance) * chance ** np.arange(20))
        passages.append(np.convolve(passages[-1], sojourn)[:21])
    expected = -np.diff([*passages, np.zeros(21)], axis=0).cumsum(axis=1).T
    assert_allclose(shares(result, "B"), expected, atol=1e-14)
    assert_allclose(result.condition.query("asset == ''")["mean"], expected @ [1, 2, 3, 4])
    assert result.life["pf_at_end"].tolist() == pytest.approx([expected[-1, -1]] * 3)


def test_rates_give_the_exponential_to_its_smallest_entry():
    changes = {"condition.stay": None, "condition.rates": [1e-6, 2e-6, 40], "time.step": 0.5}
    found = shares(bridges(**changes).assess(), "A")[1]
    table = np.diag([-1e-6, -2e-6, -40, 0]) + np.diag([1e-6, 2e-6, 40], 1)
    assert_allclose(found, linalg.expm(table / 2)[0], rtol=1e-6)


def test_ratings_inform_the_other_bridges_through_the_traffic():
    model = bridges()
    seen = [
        ("A", 2, "condition", "bad"),
        ("B", 3, "condition", "fair..bad"),
        ("A", 5, "condition", "poor"),
    ]
    result = model.assess(rows(*seen, ("C", 1, "load", "heavy"), ("B", 3, "repair", "partial")))
    diagram = model.diagram()
    evidence = {name: "nothing" for name in diagram.states if name.startswith("action")}
    evidence |= {f"{name}_{asset}_{time}": value for asset, time, name, value in seen}
    beliefs = diagram.solve(evidence | {"load_C_1": "heavy", "action_B_3": "partial"}).beliefs()
    for asset in "ABC":
        expected = [beliefs.marginals[f"condition_{asset}_{time}"] for time in range(9)]
        assert_allclose(shares(result, asset), expected, atol=2e-4)
    assert result.log_evidence == pytest.approx(beliefs.log_evidence, abs=2e-4)
    assert shares(result, "C", "filtered")[1, 1] == pytest.approx(0.5 * 0.396 + 0.15 * 0.604)
    assert shares(result, "C")[1, 1] > shares(result, "C", "filtered")[1, 1] + 0.02


def test_a_plan_starts_at_the_latest_rating():
    now = [("A", "bad"), ("B", "poor"), ("C", "perfect")]
    late = bridges().plan(rows(*[(name, 3.2, "condition", rating) for name, rating in now]))
    early = bridges(**{"time.end": 5}).plan(
        rows(*[(name, 0, "condition", rating) for name, rating in now])
    )
    assert (late.start, late.expected_cost) == (3, pytest.approx(early.expected_cost))
    assert late.work[["asset", "action"]].to_numpy().tolist() == [
        ["A", "partial"],
        ["B", "advanced"],
    ]
    # It was failed at the start, whatever is done.
    assert late.life.set_index("asset")["pf_at_end"]["B"] == 1


def test_a_rise_is_an_unrecorded_repair():
    with pytest.warns(wl.WearlineWarning, match="rose with no repair on record: 1"):
        result = bridges().assess(
            rows(("A", 3, "condition", "poor"), ("A", 5, "condition", "FAIR"))
        )
    assert shares(result, "A")[3:6].argmax(axis=1).tolist() == [3, 3, 1]
    assert result.life["pf_at_end"][0] == pytest.approx(shares(result, "A")[-1, -1])


def over(span):
    """Return the example's matrices for a part of a step, under a heavy and a light load."""
    stay = np.array([[0.5, 0.45, 0.4, 1], [0.85, 0.75, 0.7, 1]]) ** span
    return np.array([np.diag(row) + np.diag(1 - row[:-1], 1) for row in stay])


@pytest.mark.parametrize(("rated", "repaired"), [(2.4, 2.2), (2.6, 2.7), (2.6, 2.6), (2.6, 1)])
def test_a_rating_counts_at_its_time_and_on_its_side_of_a_repair(rated, repaired):
    findings = rows(("A", rated, "condition", "fair"), ("A", repaired, "repair", "partial"))
    with pytest.warns(wl.WearlineWarning, match="not read: remark"):
        result = bridges().assess(findings.assign(remark="dry"))
    loads = np.array([0.41, 0.59])
    step, gains = np.tensordot(loads, over(1), 1), np.eye(4)[[0, 0, 1, 2]]
    repair = np.array([0.85 * gains + 0.15 * np.eye(4)] * 2)
    start = (step @ (repair[0] if repaired == 1 else step))[0]
    first = repair if 2 < repaired < rated else over(rated - 2)
    second = repair if repaired >= rated else over(3 - rated)
    joint = np.einsum("l,s,ls,lt->st", loads, start, first[:, :, 1], second[:, 1])
    assert_allclose(shares(result, "A", "filtered")[2], start, atol=1e-12)
    assert_allclose(
        shares(result, "A")[2:4] * joint.sum(), [joint.sum(1), joint.sum(0)], atol=1e-12
    )
    assert result.log_evidence == pytest.approx(np.log(joint.sum()))


@pytest.mark.parametrize("seed", range(5))
def test_with_rates_and_no_traffic_the_step_changes_nothing(seed):
    random, changes = np.random.default_rng(seed), {"traffic": None, "condition.stay": None}
    model = bridges(**changes, **{"condition.rates": random.uniform(0.05, 0.6, 3).tolist()})
    found = [
        (name, time / 4, "condition", STATES[state])
        for name in "ABC"
        for time, state in zip(
            np.sort(random.choice(np.arange(1, 28), 4, replace=False)),
            np.sort(random.integers(0, 4, 4)),
            strict=True,
        )
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wl.WearlineWarning)
        coarse, fine = (
            model.with_settings({"time.step": step}).assess(rows(*found)) for step in (4, 0.25)
        )
    for name, basis in itertools.product("ABC", ("filtered", "smoothed")):
        assert_allclose(shares(coarse, name, basis), shares(fine, name, basis)[::16], atol=1e-12)
    assert coarse.log_evidence == pytest.approx(fine.log_evidence)
    columns = ["asset", "status", "p05_now", "p95_now", "pf_now"]
    present = (result.ranking[columns].sort_values("asset").to_numpy() for result in (coarse, fine))
    assert next(present).tolist() == next(present).tolist()


def test_life_lies_between_the_ratings_that_bound_it():
    model = bridges(traffic=None, **{"condition.stay": [0.5] * 3, "time": {"end": 20, "step": 5}})
    found = rows(("A", 12, "condition", "bad"), ("A", 13, "condition", "poor"))
    life = model.assess(found).life.set_index("asset").loc["A"]
    assert 12 < life["p05"] < life["mean"] < life["p95"] < 13


def test_a_first_rating_soon_after_time_0_is_believed():
    result = bridges().assess(
        rows(("A", 0.3, "condition", "poor"), ("B", 0.3, "condition", "fair"))
    )
    assert (shares(result, "A")[0, 3], shares(result, "B")[0, 0]) == (1, 1)


def test_the_example_is_planned_and_forecast(command, tmp_path):
    code, printed, error = command("plan", "--example", "bridges", "--set", "plan.runs=200")
    assert (code, error, "No plan costs less than" in printed) == (0, "", True)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["lower_bound"] < summary["expected_cost"] < summary["cost_of_nothing"]
    assert (tmp_path / "out/report.html").read_text().count("The action by time and condition") == 3
    model, findings = wl.example("bridges")
    stored, again = wl.Result.load("out"), model.with_settings({"plan.runs": 200}).plan(findings)
    for name in ("policy", "spending", "work", "probabilities", "life"):
        pd.testing.assert_frame_equal(getattr(stored, name), getattr(again, name))
    assert list(stored.policy) == ["asset", "time", "condition", "load", "action"]

    code, printed, _ = command("run", "--example", "bridges", "--no-report")
    assert (code, "poor" in printed, (tmp_path / "out/policy.csv").exists()) == (0, True, False)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"traffic.distribution": [0.3, 0.6]}, "traffic.distribution: .* sum to 0.9, not 1"),
        ({"traffic.given_reference": [[1, 0], [1, 1]]}, "given_reference.1: .* sum to 2"),
        ({"traffic.reference": "D"}, "traffic.reference: unknown bridge 'D'"),
        ({"traffic": None}, "depends on the load, but there is no"),
        ({"condition.stay": [0.5, 0.5]}, "condition.stay has 2 entries, but needs 3"),
        ({"condition.stay": [0.5, 0.5, 1.5]}, "stay holds 1.5"),
        ({"condition.stay": None}, "needs stay or rates"),
        ({"condition.compulsory": "pour"}, "did you mean 'poor'"),
        ({"condition.penalty": None}, "a plan needs condition.penalty"),
        ({"repairs.partial.success": 2}, "from 0 to 1"),
        ({"repairs.nothing": {"cost": 1, "gain": 1}}, "not 'nothing'"),
        ({"overrides.B.penalty": [1]}, "overrides.B.penalty has 1 entries"),
        ({"overrides.B.repairs.partal.cost": 1}, "did you mean 'partial'"),
        ({"overrides.D.size": 2}, "overrides: unknown bridge 'D'"),
        ({"plan.budget": [1, 2]}, "plan.budget has 2 entries, but needs 8"),
        ({"plan.budget": -1}, "none may be negative"),
        ({"plan.start": 8}, "raise time.end"),
        ({"time.step": 3}, "a whole number of steps"),
    ],
)
def test_bad_settings_are_named(changes, message):
    with pytest.raises(wl.InputError, match=message):
        bridges(**changes).plan()


@pytest.mark.parametrize(
    ("findings", "message"),
    [
        ([("A", 1, "condition", "fare")], "row 0: unknown condition 'fare'; did you mean 'fair'"),
        ([("D", 1, "condition", "fair")], "unknown bridge 'D'"),
        ([("A", 1, "trafic", "jam")], "did you mean 'traffic'"),
        ([("A", 9, "load", "heavy")], "outside the horizon"),
        ([("A", 0, "size", "big")], "size must be a number"),
        ([("A", 1, "condition", "poor")], "row 0 .* cannot follow"),
        ([("A", 1, "load", "heavy"), ("A", 1.5, "load", "light")], "row 1 .* contradicts"),
        ([("A", 2, "condition", "fair"), ("A", 2, "condition", "bad")], "contradicts"),
        ([("A", 2, "traffic", "jam"), ("A", 2, "load", "light")], "cannot produce the traffic"),
    ],
)
def test_bad_findings_are_named(findings, message):
    with pytest.raises(wl.InputError, match=message):
        bridges(**{"traffic.heavy_load": [1, 0.2]}).assess(rows(*findings))
