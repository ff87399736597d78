"""Advice on one calendar: who comes first, by which date, and from when the target is judged."""

import datetime
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from scipy import stats

import wearline as wl
from compare import assert_allclose
from fleet_samples import cracks, hot_spots, plates
from helpers import linear_model, series, table
from wearline.api.fleets import chunks
from wearline.modeling.calendar import day_of, days_at, times_at

pytestmark = [
    pytest.mark.usefixtures("faults"),
    pytest.mark.filterwarnings("ignore::wearline.WearlineWarning"),
]
COSTS = {"plan.costs": {"campaign": 2, "inspection": 1, "repair": 25, "failure": 3000}}
QUICK = {"plan.effort": 0.02}
GAUGED = linear_model(observations={"depth": wl.Gauge(0.1)}, state_unit="mm")


def dates(column):
    return column.dt.strftime("%Y-%m-%d").tolist()


@given(
    st.dates(datetime.date(1850, 1, 1), datetime.date(2050, 1, 1)),
    st.integers(0, 150),
    st.floats(-20, 20),
    st.sampled_from(["year", "month", "day"]),
)
def test_dates_keep_their_order_and_come_back(start, years, offset, unit):
    first = np.array(day_of(start))
    days = first + 365.25 * years + offset + np.array([0, 1 / 1440, 1])
    times = times_at(first, days, unit)
    assert (np.diff(times) > 0).all()
    assert_allclose(days_at(first, times, unit), days, atol=1e-6, rtol=0)
    assert np.abs(times_at(first, days, "year") - (days - first) / 365.25).max() < 3 / 365
    if start.day < 29:
        anniversary = np.array(day_of(start.replace(year=start.year + years)))
        assert times_at(first, anniversary, "year") == years


def test_the_old_weld_comes_before_the_new_one(command):
    status, printed, _ = command("run", "weld.toml", "--inspections", "ages.csv")
    assert (status, "Inspect or repair old now" in printed) == (0, True)
    result = wl.Result.load("out")
    ranking = result.ranking
    assert ranking[["asset", "status", "age", "years_left"]].to_numpy().tolist() == [
        ["old", "due", 30, 0],
        ["new", "in service", 2, 6],
    ]
    assert dates(ranking["act_by_date"]) == ["2026-06-01", "2032-06-01"]
    forecast = result.reliability.query("asset == 'old' and basis == 'smoothed'")
    assert forecast.set_index("date")["pf"]["2028-06-01"] == pytest.approx(0.77, abs=0.01)
    assert "2032-06-01" in Path("out/report.html").read_text()
    again = wl.load("weld.toml").assess("ages.csv")
    for name in ("ranking", "life", "findings", "calendar"):
        assert_frame_equal(getattr(result, name), getattr(again, name))


@pytest.mark.parametrize("changes", [{}, COSTS | QUICK], ids=["target", "costs"])
def test_a_plan_puts_the_old_weld_first_too(changes):
    work = wl.load("weld.toml", changes).plan("ages.csv").work
    assert work["asset"].tolist() == ["old", "new"]
    assert (dates(work["date"])[0], work["years_left"][0]) == ("2026-06-01", 0)


@pytest.mark.parametrize("changes", [{}, {"plan": None}, {"time.start": None}])
def test_what_has_failed_comes_first(changes):
    ranking = wl.load("weld.toml", changes).assess("failed.csv").ranking
    assert ranking[["asset", "status"]].iloc[0].tolist() == ["broken", "failed"]


def test_a_failure_within_a_step_heads_the_work_until_it_is_repaired():
    found = table((24.1, "detection", "no"), (24.3, "failed", "yes")).assign(asset="broken")
    sound = table((24.3, "crack_size", 12)).assign(asset="cracked")
    model = wl.load("weld.toml", COSTS | QUICK)
    plan = model.plan(pd.concat([sound, found]))
    assert plan.work[["asset", "action"]].iloc[0].tolist() == ["broken", "repair"]
    assert plan.ranking["status"].tolist() == ["failed", "due"]
    plan.save("out")
    assert_frame_equal(wl.Result.load("out").work, plan.work)
    mended = pd.concat([found, table((24.5, "repair", "yes")).assign(asset="broken")])
    assert model.assess(mended).ranking["pf_now"][0] < 1e-6


def test_what_has_probably_failed_is_looked_at_although_it_is_no_longer_getting_worse():
    stopped = {"growth": lambda depth, dt, rate, time: depth + rate * dt * (time < 26)}
    model = linear_model(observations={"depth": wl.Gauge(0.1)}, **stopped)
    plan = model.plan(as_of=27.5, target=wl.Target("annual", beta=3))
    assert plan.ranking["pf_now"][0] == pytest.approx(
        stats.norm.cdf(0.2 / np.hypot(0.2, 0.52)), 0.01
    )
    assert plan.work[["status", "action", "time"]].iloc[0].tolist() == ["failed", "inspect", 27.5]


def test_ties_go_to_the_likeliest_to_fail_within_a_year():
    # The young one is worse by the end of its horizon, and the old one within a year.
    found = pd.DataFrame({"asset": ["young", "old"], "time": [9, 29], "crack_size": [5, 14]})
    ranking = wl.load("weld.toml", {"time": {"end": 30}}).assess(found).ranking
    assert ranking["years_left"].tolist() == [0, 0]
    assert ranking["pf_in_a_year"].is_monotonic_decreasing
    assert ranking["asset"].tolist() == ["old", "young"]
    assert ranking["pf_at_end"].is_monotonic_increasing


def test_the_rest_of_the_last_step_is_judged(command):
    _, printed, _ = command("run", "weld.toml", "--inspections", "last_step.csv", "--no-report")
    [row] = wl.Result.load("out").ranking.to_dict("records")
    assert ("is lost now" in printed, row["act_by"], row["pf_now"]) == (True, 39.1, 0)
    assert row["pf_at_end"] == pytest.approx(0.118, abs=0.003)
    assert row["p50_now"] == pytest.approx(15, abs=0.2)


@pytest.mark.parametrize("age", [17.0, 18.25, 20.6, 22.95])
def test_the_present_between_steps_agrees_with_the_closed_form(age):
    [row] = GAUGED.assess(as_of=age, target=wl.Target("cumulative", pf=0.02)).ranking.itertuples()
    times = np.array([age, age + 1, *range(31)])
    now, later, *steps = stats.norm.sf(7, 2 + 0.2 * times, np.hypot(0.2, 0.02 * times))
    assert row.p50_now == pytest.approx(2 + 0.2 * age, abs=0.01)
    assert [row.pf_now, row.pf_in_a_year] == pytest.approx([now, later], rel=0.1)
    assert row.act_by == max(age, (np.array(steps) > 0.02).argmax() - 1)


def test_a_plan_starts_at_the_finding_and_not_at_the_next_step():
    plan = wl.load("weld.toml", COSTS | QUICK).plan("plan_gap.csv")
    assert plan.work[["start", "time"]].iloc[0].tolist() == [20.1, 20.1]
    assert plan.start == plan.policy["time"][0] == plan.spending["time"][0] == 20.1
    assert re.search(r"Repair weld now|now, and (be ready to )?repair it", plan._repr_html_())
    idle = plan.outlook.query("strategy == 'nothing'").iloc[0]
    assert (idle["time"], idle["pf"]) == (21, pytest.approx(0.0071, rel=0.05))
    chosen = plan.outlook[plan.outlook["strategy"] == plan.work["strategy"][0]]
    assert chosen["annual_pf"].max() < stats.norm.sf(3.1)


def test_a_target_that_is_lost_before_a_later_start_is_not_called_kept():
    plan = wl.load("weld.toml", COSTS | QUICK | {"plan.start": 21}).plan("plan_gap.csv")
    assert {*plan.costs["keeps_target"]} == {"no"}
    assert plan.work["time"][0] == 20.1
    assert any(
        "before the plan starts: asset weld (by 2024-07-07)" in text for text in plan.warnings
    )


@pytest.mark.parametrize("kind", ["grid", "derived", "system", "varying"])
def test_a_plan_from_within_a_step_has_the_forecast_s_risk(kind):
    asked = {"target": wl.Target("cumulative", pf=0.4)}
    if kind == "derived":
        model, found = plates(), pd.DataFrame({"time": [6], "wastage": [1.6]})
        model, asked = model.with_settings({"plan.costs": None, "plan.target.beta": 0.5}), {}
    else:
        model, found = linear_model(observations={"depth": wl.Gauge(0.3)}, end=24), None
        if kind == "varying":
            varying = {
                "fixed": {},
                "variant": {"rate": stats.norm(0.2, 0.1)},
                "grid": {"depth": 90},
            }
            model = linear_model(observations={"depth": wl.Gauge(0.3)}, end=24, **varying)
        if kind == "system":
            model = wl.System([model] * 2, "parallel", correlation={"rate": 0.5})
    plan = model.plan(found, as_of=8.4, **asked)
    assert (plan.work["start"][0], plan.outlook["time"].min()) == (8.4, 9)
    forecast = plan.reliability[plan.reliability["component"] == plan.work["component"][0]]
    expected = forecast.drop_duplicates("time", keep="last").set_index("time")["pf"][9:]
    idle = plan.outlook.query("strategy == 'nothing'")["pf"]
    assert_allclose(idle, expected, rtol=0.05, atol=2e-4)


@pytest.mark.parametrize("later", ["2019-06-02", "2019-06-01 00:01"])
@pytest.mark.parametrize("method", ["exact", "particles"])
def test_a_check_just_after_a_repair_stays_after_it(later, method):
    found = pd.read_csv("day_after_repair.csv").replace("2019-06-02", later)
    result = wl.load("weld.toml").assess(found[::-1], method=method)
    assert result.findings["quantity"].tolist() == ["detection", "repair", "detection"]
    pf = series(result.reliability, "smoothed", "pf")[25]
    assert pf == pytest.approx(0.1766, abs=0.0014 if method == "exact" else 0.03)


def test_order_is_kept_at_the_very_end_of_the_horizon():
    found = table((29.99998, "depth", 6.9), (29.99999, "repair", "yes"), (30, "depth", 2.0))
    assert series(GAUGED.assess(found).condition, "smoothed", "p50")[30] == pytest.approx(2, 0.01)


def test_rows_pasted_twice_count_once_unless_they_are_meant(command):
    model = wl.example("fatigue")[0]
    once, twice = model.assess("once.csv"), model.assess("twice.csv")
    assert_frame_equal(twice.ranking, once.ranking)
    assert re.search(r"counted once: 5 to 7\. Set records\.duplicates", twice.warnings[0])
    for choice, count in (("once", 3), ("each", 6)):
        result = model.with_settings({"records.duplicates": choice}).assess("twice.csv")
        assert (len(result.findings), result.warnings) == (count, ())
    repeats = GAUGED.assess(table(*((10, "depth", value) for value in (4.0, 4.1, 4.1))))
    assert (len(repeats.findings), repeats.warnings) == (3, ())


def test_a_later_as_of_date_ages_every_asset_and_an_earlier_one_hides_findings(command):
    model = wl.load("weld.toml")
    later = model.assess("ages.csv", as_of=datetime.date(2029, 12, 1)).ranking
    assert later["status"].tolist() == ["failed", "in service"]
    assert_allclose(later[["age", "years_left"]], [[33.5, 0], [5.5, 2.5]], atol=0.005)
    arguments = "weld.toml", "--inspections", "ages.csv", "--no-report", "--as-of"
    _, printed, warned = command("run", *arguments, "2025-06-01")
    assert "As of: 2025-06-01." in printed
    assert "after the as-of date were left out, in rows 2, 3" in warned
    earlier = wl.Result.load("out")
    assert earlier.findings.empty
    assert earlier.ranking[["asset", "age"]].to_numpy().tolist() == [["old", 29], ["new", 1]]
    assert "must be a date" in command("run", *arguments, "soon")[2]
    assert "different ages" in command("run", *arguments, "12")[2]
    assert "time.start" in command("run", "--example", "fatigue", "--as-of", "2020-01-01")[2]


def test_an_asset_past_the_horizon_is_not_called_safe():
    found = pd.DataFrame(
        {"asset": ["a", "b"], "commissioned": [1950, 2020], "year": [1960, 2021], "depth": [3, 2.2]}
    )
    result = linear_model(observations={"depth": wl.Gauge(0.1)}, limit=20.0).assess(
        found, target=wl.Target("annual", beta=3)
    )
    assert result.ranking[["asset", "status"]].iloc[0].tolist() == ["a", "past horizon"]
    assert any("raise time.end well above 71" in text for text in result.warnings)
    assert "cannot be judged on a" in result._repr_html_()


def test_assets_with_no_findings_are_planned_at_their_own_ages():
    assets = pd.DataFrame({"asset": ["new", "old", "twin"], "commissioned": [2018, 2005, 2018]})
    asked = {"assets": assets, "as_of": "2020-01-01", "target": wl.Target("annual", beta=2.5)}
    plan = GAUGED.plan(**asked)
    assert plan.work[["asset", "age"]].to_numpy().tolist() == [["old", 15], ["new", 2], ["twin", 2]]
    [age] = plan.work["time"].unique()
    assert plan.work["date"].dt.year.tolist() == [2005 + age, 2018 + age, 2018 + age]
    assert_frame_equal(GAUGED.assess(**asked).ranking, plan.ranking)


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_a_dated_fleet_is_the_same_in_chunks(monkeypatch, form):
    model, found = (
        hot_spots().with_settings({"plan.target": {"kind": "annual", "beta": 3}}),
        cracks(12),
    )
    found["commissioned"] = [
        f"{2000 + int(name) % 4}-0{1 + int(name) % 7}-15" for name in found["asset"]
    ]
    whole = model.assess(found)
    monkeypatch.setattr(chunks, "_LEAST", 2)
    run = model.run(found, "out", tables=form)
    assert run.ranking["as_of"].nunique() == 1
    for ranking in (run.ranking, wl.Result.load("out").ranking):
        assert_frame_equal(ranking, whole.ranking, rtol=1e-6)


@pytest.mark.parametrize("name", ["plate", "fatigue-system", "chloride", "hull", "bridges"])
def test_every_model_speaks_in_dates(name, command):
    quick = {
        "plate": ["time.end=22"],
        "fatigue-system": ["system.components=3", "paris_exponent=3.5"],
        "chloride": ["sampling.count=144", "transport.dimensions=1"],
        "hull": ["sampling.count=200", "time.step=10"],
    }
    found = wl.example(name)[1]
    found[found["time"] <= 20].head(2).to_csv("found.csv", index=False)
    changes = [
        word for key in ("time.start=2000-03-01", *quick.get(name, ())) for word in ("--set", key)
    ]
    status, printed, error = command(
        "run", "--example", name, "--inspections", "found.csv", "--as-of", "2021-09-01", *changes
    )
    assert (status, "As of: 2021-09-01." in printed) == (0, True), error
    result = wl.Result.load("out")
    assert {*dates(result.ranking["as_of"])} == {"2021-09-01"}
    assert dates(result.reliability["date"])[0] == "2000-03-01"
    assert not re.search(r"(in|by|at) year \d", printed + Path("out/report.html").read_text())


def test_the_terminal_and_the_plot_are_in_the_file_s_unit(command):
    _, printed, _ = command("run", "plate.toml", "--inspections", "two_row_header_inches.xlsx")
    result = wl.Result.load("out")
    shown = float(re.search(r"median wastage of ([\d.]+) in;", printed)[1])
    assert shown == pytest.approx(result.ranking["p50_now"][0] / 25.4, rel=0.01)
    axes = result.plot().axes[0]
    [readings] = [line for line in axes.lines if line.get_label() == "Reading"]
    assert (axes.get_ylabel(), axes.get_xlabel()) == ("Wastage, in", "Date")
    assert_allclose(readings.get_ydata(), [0.02, 0.04])
