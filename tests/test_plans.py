"""Plans on continuous models against simulation and assessment; their files; and bad input."""

import json
import runpy
import signal
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import special, stats

import wearline as wl
from helpers import hot_spot, linear_model, quick_hot_spot, series, table
from plates import QUICK, quick_plate
from wearline.decision.inspection import component

SIMULATION = runpy.run_path(str(Path(__file__).parents[1] / "bench" / "plan_simulation.py"))
COSTS = {"campaign": 1.0, "inspection": 0.5, "repair": 8.0, "failure": 200.0}
PLAN = {"costs": COSTS, "discount_rate": 0.02, "effort": 0.05}
ANNUAL = {"kind": "annual", "beta": 2.7}
NO_FIND = table((10, "detection", "no"))


def check_by_simulation(model, plan, findings, make, collapse=None):
    times = np.arange(int(plan.start), model.settings["time"]["end"] + 1)
    for row, policy in SIMULATION["policies"](plan):
        world = make()
        weights = SIMULATION["weigh"](world, findings, times[0])
        mean, error = SIMULATION["simulate"](
            world, weights, policy, model.settings["plan"], times, collapse
        )
        assert error < 0.03 * mean
        assert abs(mean - row["total"]) < row["error"] + 3 * error, row["strategy"]
    totals = plan.costs.set_index("strategy")["total"]
    assert totals.get("adaptive", 0) <= totals["rule"] <= totals["interval"] < totals["nothing"]
    assert (plan.information["value"] >= 0).all()
    assert (plan.information["value"] <= plan.information["perfect"] * (1 + 1e-9)).all()


@pytest.fixture(scope="module")
def crack():
    changes = {"time.end": 40, "paris_exponent": 3.5, "stress_scale.mean": 2.0}
    techniques = {
        "sized": {"detection": "detection", "gauge": "crack_size"},
        "visual": {"detection": "visual", "cost": 0.1},
    }
    changes["inspection.curves.visual"] = {"curve": "log-logistic", "scale": 15.0, "shape": 3.0}
    model = hot_spot(**changes, plan={**PLAN, "target": ANNUAL, "techniques": techniques})
    return model, model.plan(NO_FIND)


def test_a_hot_spot_costs_what_a_simulation_does(crack):
    model, plan = crack
    check_by_simulation(
        model, plan, NO_FIND, lambda: SIMULATION["Cracks"](model.settings, 1, 100_000, 1)
    )
    assert 0.3 * plan.expected_cost < plan.lower_bound < plan.expected_cost


def test_the_target_holds_when_the_planned_findings_are_assessed(crack):
    model, plan = crack
    visits = plan.schedule[plan.schedule["strategy"] == "target"]
    names = visits["technique"].replace("sized", "detection")
    rows = [(10, "detection", "no"), *zip(visits["time"], names, ["no"] * len(visits), strict=True)]
    stated = plan.outlook[plan.outlook["strategy"] == "target"].set_index("time")
    assert len(visits) > 2
    assert stated["annual_beta"].min() >= 2.7
    for count, time in enumerate([*visits["time"], 40], start=1):
        pf = series(model.assess(table(*rows[:count])).reliability, "filtered", "pf")
        annual = (
            -special.ndtri((pf[time:].iloc[:2].diff() / (1 - pf[time])).iloc[-1])
            if time < 40
            else 0
        )
        assert annual < 2.7, "a year later would have been too late"
        assert stated["pf"][time] == pytest.approx(pf[time], rel=0.01)


def test_a_plan_is_saved_loaded_and_drawn(crack, tmp_path):
    _, plan = crack
    plan.save(tmp_path)
    loaded = wl.Result.load(tmp_path)
    assert isinstance(loaded, wl.InspectionPlan)
    for name, attribute in vars(plan).items():
        if isinstance(attribute, pd.DataFrame) and len(attribute):
            pd.testing.assert_frame_equal(getattr(loaded, name), attribute, obj=name)
    assert loaded.expected_cost == plan.expected_cost
    assert "Best fixed interval" in (tmp_path / "report.html").read_text()
    assert [axes.get_xlabel() for axes in loaded.plot().axes] == [
        "Time, year",
        "Expected cost, discounted",
    ]
    pyplot.close("all")


def test_a_plan_does_not_depend_on_the_threads():
    model = quick_hot_spot(**{"time.end": 25, "stress_scale": 2.2}, plan=PLAN)
    one, two = (model.plan(NO_FIND, threads=count) for count in (1, 2))
    assert len(one.policy)
    pd.testing.assert_frame_equal(one.policy, two.policy, check_exact=True)
    for name in ("costs", "outlook", "information"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(two, name), check_exact=True)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_signal_ends_the_search_for_a_policy(threads, monkeypatch):
    """It comes once the planner has nothing left to do but a long search."""
    ends, searching = [], component.searching

    def interrupt(*_):
        raise KeyboardInterrupt

    @contextmanager
    def watched(*arguments):
        with searching(*arguments) as search:

            def wait():
                signal.setitimer(signal.ITIMER_REAL, 0.05)
                ends.append(search())

            yield wait

    monkeypatch.setattr(component, "searching", watched)
    model = quick_hot_spot(**{"stress_scale": 2.2}, plan=PLAN | {"effort": 1000})
    before, running = signal.signal(signal.SIGALRM, interrupt), threading.active_count()
    try:
        with pytest.raises(KeyboardInterrupt):
            model.plan(threads=threads)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
    assert not ends
    assert threading.active_count() == running


@pytest.mark.parametrize("gauge", ["wastage", "thickness"])
def test_a_plate_costs_what_a_simulation_does(gauge):
    findings = table((8, "wastage", 2.6, 0.5), (8, "renewal", "yes"))
    plan = {**PLAN, "target": ANNUAL, "techniques": {"gauging": {"gauge": gauge}}}
    changes = {"time.end": 22, "failure": {"stress": 165.0, "renewal_thickness": 14.5}}
    model = quick_plate(**changes, plan=plan)
    plan = model.plan(findings)
    check_by_simulation(
        model, plan, findings, lambda: SIMULATION["Plates"](model.settings, 150_000, 1)
    )
    pf = series(plan.reliability, "smoothed", "pf").loc[8:]
    annual = pf.diff() / (1 - pf.shift())
    assert plan.work["latest"][0] == (annual > special.ndtr(-2.7)).idxmax() - 1
    assert ("or less" in plan.costs["description"].iloc[3]) == (gauge == "thickness")


def test_a_plate_that_corrodes_in_random_steps():
    changes = {**QUICK, "thickness": 18.0, "yield_stress": 269.0, "corrosion.process": "step"}
    changes |= {"time.end": 11, "failure.renewal_thickness": 14.0, "grid.wastage": 100}
    plan = {**PLAN, "techniques": {"gauging": {"gauge": "wastage"}}, "start": 8}
    model = quick_plate(**changes, plan=plan)
    with pytest.warns(wl.WearlineWarning):
        plan = model.plan(table((8, "wastage", 1.0)))
    pf, idle = (
        series(plan.reliability, "smoothed", "pf"),
        plan.outlook.query("strategy == 'nothing'"),
    )
    # Wastage can fall again, but a failure stays one.
    assert idle["pf"].iloc[0] == pytest.approx(pf[9], rel=1e-6)
    assert idle["pf"].iloc[-1] > pf[11]
    assert plan.expected_cost < plan.cost_of_nothing


def test_a_system_costs_what_a_simulation_does():
    collapse = [0.0, 0.02, 0.3, 1.0]
    system = {"type": "by-count", "components": 3, "collapse": collapse}
    system["correlation"] = {"initial_size": 0.5, "stress_scale": 0.8}
    changes = {
        "time.end": 34,
        "paris_exponent": 3.5,
        "stress_scale.mean": 2.1,
        "grid.crack_size": 150,
    }
    plan = {
        **PLAN,
        "costs": {**COSTS, "failure": 2000.0},
        "target": {"kind": "annual", "beta": 3.0},
    }
    plan["techniques"] = {"detection": {"detection": "detection"}}
    model = hot_spot(**changes, system=system, plan=plan)
    plan = model.plan(NO_FIND)
    check_by_simulation(
        model,
        plan,
        NO_FIND,
        lambda: SIMULATION["Cracks"](model.settings, 3, 60_000, 1),
        np.array(collapse),
    )
    visits = plan.schedule.query("strategy == 'target'").assign(quantity="detection", value="no")
    assert visits["component"].iloc[0] != "1"
    found = model.assess(
        pd.concat([NO_FIND.assign(component="1"), visits[["component", *NO_FIND][:4]]])
    )
    pf = series(found.reliability, "filtered", "pf", component="system")
    stated = plan.outlook.query("strategy == 'target'").set_index("time")
    between = stated.index.difference(visits["time"])
    assert stated["pf"][between].to_numpy() == pytest.approx(pf[between].to_numpy(), rel=0.01)
    assert stated["annual_beta"].min() >= 3


def test_a_system_s_information_is_worth_what_sampling_says():
    seen = {"seen": wl.Detection(lambda depth: special.expit(4 * (depth - 4.5)))}
    model = linear_model(observations=seen, end=24, fixed={"rate": stats.norm(0.18, 0.03)})
    collapse, costs = np.array([0, 0.1, 1]), {**COSTS, "repair": 4.0}
    system = wl.System([model] * 2, collapse, correlation={"rate": 0.6})
    stated = system.plan(costs=costs, discount_rate=0.03, start=8).information
    common, *independent = np.random.default_rng(1).standard_normal((6, 200_000))
    rates = 0.18 + 0.03 * (0.6**0.5 * common + 0.4**0.5 * np.array(independent[:2]))
    first, other, new = 2 + 0.2 * np.array(independent[2:])
    for row in stated.query("component == '1' and time < 15").itertuples():
        times = np.arange(row.time, 25)[:, None]
        discounts = 1.03 ** (8 - times[:, 0])
        kept, repaired = (
            200
            * discounts[1:]
            @ np.diff(collapse[1 * (depth >= 7) + (other + rates[1] * times >= 7)], axis=0)
            for depth in (first + rates[0] * times, new + rates[0] * (times - row.time))
        )
        savings = kept - repaired - 4 * discounts[0]
        found = special.expit(4 * (first + rates[0] * row.time - 4.5))
        parts = np.array([np.mean(savings * found), np.mean(savings * (1 - found))])
        assert row.value == pytest.approx(parts.clip(0).sum() - max(parts.sum(), 0), abs=0.08)
    assert stated["value"].max() > 0.5


def test_a_system_inspects_the_component_that_matters():
    seen = {"seen": wl.Detection(lambda depth: special.expit(4 * (depth - 5)))}
    model = linear_model(observations=seen, end=24, fixed={"rate": stats.norm(0.16, 0.03)})
    system = wl.System({"brace": model, "leg": model}, {("brace",): 1e-4, ("leg",): 0.5})
    plan = system.plan(target=wl.Target("cumulative", beta=3.0), costs=COSTS)
    assert set(plan.schedule["component"]) == {"leg"}
    assert plan.information["component"][0] == "leg"
    assert plan.information.query("component == 'brace'")["value"].max() < 0.01


def test_a_fleet_is_ranked_and_keeps_what_it_can():
    rows = [
        ("old", 20, "detection", "no"),
        ("cracked", 20, "crack_size", 14),
        ("gone", 20, "failed", "yes"),
    ]
    findings = pd.DataFrame(
        [*rows, ("ended", 30, "detection", "no")], columns=["asset", "time", "quantity", "value"]
    )
    model = quick_hot_spot(**{"time.end": 30, "stress_scale": 2.0}, plan={"target": ANNUAL})
    with pytest.warns(wl.WearlineWarning) as caught:
        plan = model.plan(findings)
    text = "\n".join(str(warning.message) for warning in caught)
    lost = plan.work.set_index("asset")["lost"]
    assert f"asset cracked (lost in year {lost['cracked']:g})" in text
    assert "It has failed; list its repair, and plan again: asset gone" in text
    assert "raise the model's end, or set plan.start: asset ended" in text
    assert np.isnan(lost["old"])


def test_the_command_without_costs(command, tmp_path):
    quick = ["--set", "paris_exponent=3.5", "--set", "time.end=45"]
    status, printed, _ = command(
        "plan",
        "--example",
        "fatigue",
        *quick,
        "--set",
        "plan={target={kind='annual',pf=1e-3}}",
    )
    assert status == 0
    assert "the target, annual pf 0.001, is lost in year" in printed
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["expected_cost"] is None
    assert np.isnan(wl.Result.load(tmp_path / "out").expected_cost)


@pytest.mark.parametrize("name", ["fatigue", "fatigue-system", "plate"])
def test_the_examples_have_targets_and_costs(name):
    assert {"target", "costs"} <= wl.example(name)[0].settings["plan"].keys()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "a plan needs a target"),
        (
            {"plan.costs": {"repair": 1}},
            "plan.costs.campaign, plan.costs.inspection, plan.costs.fail",
        ),
        ({"plan.costs": {**COSTS, "repair": -1}}, "plan: costs: repair is -1"),
        ({"plan.costs": {**COSTS, "falure": 1}}, "did you mean 'failure'"),
        ({"plan.target": {"beta": 3}}, "a target needs a kind"),
        ({"plan.target": {"kind": "annual"}}, "either beta or pf"),
        ({"plan.target": {"kind": "annual", "beta": 40}}, "beta from 0 to"),
        ({"plan.target": 3.7}, "must be a table of kind, beta, pf"),
        ({"plan.target": ANNUAL, "time.unit": "cycle"}, "an annual target needs a time.unit"),
        ({"plan.target": ANNUAL, "time.step": 5}, "a year or less"),
        ({"plan.target": ANNUAL, "plan.start": 100}, "leaves no step to plan"),
        ({"plan.target": ANNUAL, "inspection": {}}, "a plan needs a way to inspect"),
        ({"plan.target": ANNUAL, "plan.techniques.a": {"detection": "detecton"}}, "did you mean"),
        ({"plan.target": ANNUAL, "plan.techniques.a": {"cost": 1}}, "needs a detection, a gauge"),
        ({"plan.target": {"kind": "annual", "beta": 5.9}}, r"it is lost in year \d+, even with"),
        ({"plan.target": ANNUAL, "time.step": 0.1}, "at most 400 steps"),
        ({"inspection.curves.crack_size": {"curve": "exponential", "scale": 1}}, "is taken"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(wl.WearlineError, match=message):
        quick_hot_spot(**{"stress_scale": 2.5, **changes}).plan()
