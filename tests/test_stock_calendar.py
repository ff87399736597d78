"""Bridges of different ages on one calendar, with their recorded repairs and one budget."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wearline as wl
from compare import assert_allclose
from conftest import shared
from stocks import shares

pytestmark = [
    pytest.mark.usefixtures("faults"),
    pytest.mark.filterwarnings("ignore::wearline.WearlineWarning"),
]
ONTARIO = Path(__file__).parents[1] / "examples" / "ontario_bridges.toml"


def test_each_bridge_is_planned_at_its_own_age():
    plan = wl.load("stock.toml").plan("year_built.csv")
    [row] = plan.work.to_dict("records")
    assert (row["asset"], row["condition"], row["probability"]) == ("old", "fair", 1)
    assert (row["time"], row["date"]) == (52, pd.Timestamp("2012-06-01"))
    assert (shares(plan, "new")[7, 0], shares(plan, "old")[52, 1]) == (1, 1)
    assert plan.ranking["asset"].tolist() == ["old", "new"]


def test_age_changes_nothing_that_the_ratings_settle():
    # The chain has no memory, so this is the plan of two bridges that start as they were rated.
    model = wl.load("stock.toml", {"plan.budget": None})
    alike = pd.DataFrame({"asset": ["old", "new"], "time": 0, "condition": ["fair", "good"]})
    expected = model.with_settings({"time.end": 93}).plan(alike)
    plan = model.plan("year_built.csv")
    assert plan.expected_cost == pytest.approx(expected.expected_cost, rel=1e-12)
    assert_allclose(shares(plan, "old")[52:], shares(expected, "old")[:49], atol=1e-12)
    assert_allclose(shares(plan, "new")[7:], shares(expected, "new"), atol=1e-12)


def test_a_bridge_in_a_mixed_stock_is_as_it_is_alone():
    model, found = wl.load("stock.toml"), pd.read_csv("year_built.csv")
    together = model.assess(found)
    for name, alone in found.groupby("asset"):
        assert_allclose(shares(together, name), shares(model.assess(alone), name), atol=1e-12)
    assert together.log_evidence == pytest.approx(np.log(2.6) - 2.6 - 0.35)


def test_a_later_date_ages_the_ratings():
    plan = wl.load("stock.toml").plan("year_built.csv", as_of="2032-06-01")
    [row] = plan.work.query("funded == 'yes'").to_dict("records")
    assert (row["asset"], row["condition"], row["date"].year) == ("old", "poor", 2032)
    assert row["probability"] == pytest.approx(1 - np.exp(-1))


@pytest.mark.parametrize("rated", ["2023-06-20", "2023-07-10", "2023-12-30", "2024-01-02"])
def test_dates_count_from_the_day_of_the_rating(rated):
    found = pd.DataFrame({"commissioned": [1980], "date": rated, "condition": "fair"})
    result = wl.load("stock.toml").assess(found, target=wl.Target("cumulative", pf=0.1))
    [row] = result.ranking.to_dict("records")
    # A fair bridge is poor with probability 0.1 after 2.1 years, and 0.5 after 13.9.
    lost = np.ceil(row["age"] - np.log(0.9) / 0.05)
    assert (row["act_by"], row["target_lost"], row["pf_now"]) == (lost - 1, lost, 0)
    assert row["years_to_p50"] == pytest.approx(np.log(2) / 0.05, abs=0.02)


@pytest.mark.parametrize("as_of", ["2023-06-20", "2024-02-01", "2031-11-11"])
def test_a_plan_starts_from_the_state_on_its_very_date(as_of):
    found = pd.DataFrame({"commissioned": [1980], "date": "2023-06-20", "condition": "fair"})
    plan = wl.load("stock.toml").plan(found, as_of=as_of)
    poor = 1 - np.exp(-0.05 * (pd.Timestamp(as_of) - pd.Timestamp("2023-06-20")).days / 365.25)
    assert plan.work["probability"].item() == pytest.approx(1 - poor, abs=1e-4)
    assert plan.ranking["pf_now"].item() == pytest.approx(poor, abs=1e-4)


def test_repairs_after_the_as_of_date():
    rows = [("2018-06-01", "condition", "poor"), ("2022-05-01", "repair", "fix")]
    rows.append(("2024-06-01", "condition", "good"))
    found = pd.DataFrame(rows, columns=["date", "quantity", "value"]).assign(commissioned=1990)
    model = wl.load("stock.toml", {"plan.budget": 1})
    assert len(model.assess(found, as_of="2020-06-01").findings) == 1
    assert "taken as commitments, in rows 1" in model.assess(found[:2]).warnings[0]
    with pytest.raises(wl.InputError, match="rows 1; if those are done, give a later as-of"):
        model.plan(found[:2])


def test_budgets_by_calendar_year():
    model = wl.load("stock.toml", {"plan.budget": {"2010": 0, "2014": 10}})
    plan = model.plan("year_built.csv")
    assert plan.spending[["budget", "most_spent"]][:3].to_numpy().tolist() == [
        [0, 0],
        [0, 0],
        [10, 10],
    ]
    assert plan.spending["date"][2] == pd.Timestamp("2014-06-01")
    for changes, message in [
        ({"plan.budget": {"2013": 5}}, "starts in 2013"),
        ({"plan.budget": [5] * 100}, "give them by year"),
        ({"plan.start": 60}, "as-of date"),
    ]:
        with pytest.raises(wl.InputError, match=message):
            model.with_settings(changes).plan("year_built.csv")


def test_an_asset_table_gives_dates_sizes_and_bridges_never_rated():
    assets = pd.DataFrame(
        {
            "asset": ["old", "unseen"],
            "commissioned": ["1960-06-01", "1992-06-01"],
            "size": [3, None],
        }
    )
    plan = wl.load("stock.toml", {"plan.budget": None}).plan("year_built.csv", assets=assets)
    work = plan.work.set_index("asset")
    assert (work["cost"]["old"], work["time"]["unseen"]) == (15, 20)
    assert shares(plan, "unseen")[20, 0] == pytest.approx(np.exp(-1))


def test_work_that_is_done_takes_no_budget_and_a_rating_is_believed():
    sheet = pd.DataFrame(
        {"asset": ["A", "B"], "commissioned": 1990, "fix": [2012, 2010], 2010: "poor", 2011: "poor"}
    )
    plan = wl.load("stock.toml").plan(sheet)
    assert plan.work[["asset", "funded"]].to_numpy().tolist() == [["B", "yes"]]
    assert shares(plan, "A")[23, 0] == 1
    assert any("could not have led to: 1" in text for text in plan.warnings)


def test_a_year_of_repair_of_unknown_kind():
    result = wl.load("grades.toml").assess("repair_year.csv")
    assert result.warnings == ()
    assert shares(result, "A")[10:13].argmax(axis=1).tolist() == [2, 2, 0]


def test_ontario_s_bridges_go_from_their_file_to_a_dated_work_list(command):
    file = str(shared("data") / "ontario_bridges.csv")
    assert len(ONTARIO.read_text().splitlines()) <= 30
    assert command("fit", str(ONTARIO), "--inspections", file, "--out", "fitted.toml")[0] == 0
    options = "--as-of", "2015-01-01", "--set", "plan.runs=20", "--no-report"
    assert command("plan", "fitted.toml", "--inspections", file, *options)[0] == 0
    work = pd.read_csv("out/work.csv").query("funded == 'yes'")
    assert {*work["date"]} == {"2015-01-01"}
    assert 19_000 < work["cost"].sum() <= 20_000

    # The same from the file, by pandas alone.
    sheet = pd.read_csv(file, skiprows=1).replace(0, np.nan)
    sheet = sheet.set_index(sheet["ID"].str.split().str.join(" "))
    sheet = sheet[~sheet.index.duplicated()]
    years = sheet[[str(year) for year in range(2000, 2014)]]
    assert_allclose(
        work["cost"] / sheet["DECK LENGTH"][work["asset"]].to_numpy(),
        work["action"].map({"minor": 4, "major": 10}),
    )
    repaired = sheet.filter(like="REHAB").max(axis=1)
    is_poor = (years["2013"] < 60) & ~(repaired >= 2013) & (sheet["YEAR BUILT"] < 2013)
    assert {*sheet.index[is_poor]} <= {
        *pd.read_csv("out/work.csv").query("condition == 'poor'")["asset"]
    }
    assert not {*work["asset"]} & {*sheet.index[sheet["LAST MAJOR REHAB "] == 2014]}
    before, after = years.to_numpy()[:, :-2], years.to_numpy()[:, 2:]
    left = (after[(before >= 70) & ~np.isnan(after)] < 70).mean()
    rate = wl.load("fitted.toml").settings["condition"]["rates"][0]
    assert rate == pytest.approx(-np.log(1 - left) / 2, rel=0.15)


def poor_then_fixed(built, fixed):
    rows = [("2020-02-01", "condition", "poor"), (fixed, "repair", "fix")]
    return pd.DataFrame(rows, columns=["date", "quantity", "value"]).assign(commissioned=built)


@pytest.mark.parametrize("month", range(1, 13, 2))
def test_a_repair_is_done_or_to_be_paid_for_whatever_the_bridge_s_birthday(month):
    model, found = wl.load("stock.toml"), poor_then_fixed(f"2005-{month:02}-01", "2020-05-01")
    for run in (model.assess, model.plan):
        [after] = run(found, as_of="2020-05-02").ranking.to_dict("records")
        assert (after["status"], after["pf_now"]) == ("in service", 0)
        [before] = run(found).ranking.to_dict("records")
        assert (before["status"], before["p50_now"]) == ("failed", 3)
    assert model.plan(found, as_of="2020-05-02").work.empty
    assert model.plan(found).work["action"].tolist() == ["fix"]


def test_a_plan_without_dates_ranks_all_bridges_at_its_start():
    found = pd.DataFrame({"asset": ["A", "B"], "time": [3.1, 3.9], "condition": ["fair", "good"]})
    ranking = wl.load("stock.toml").plan(found).ranking.set_index("asset")
    assert_allclose(ranking.loc["A", ["age", "pf_now"]].astype(float), [3.9, 1 - np.exp(-0.04)])
