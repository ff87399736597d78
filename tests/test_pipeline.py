"""The pipeline model: its formulas, listings, matching, estimates, forecasts and tables."""

import re
import textwrap
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import wearline as wl
from compare import assert_allclose
from conftest import shared
from lines import DATES, DIAMETER, PRESSURE, SMYS, WALL, GeneratedLine, imperial, metric
from wearline.api.fleets.chunks import Fleet
from wearline.api.pipelines.tables import next_readings
from wearline.inference.listings.alignment import align
from wearline.io.tables.listing_headings import ListingHeadings, event_of
from wearline.modeling.tools import Tool
from wearline.models.pipeline.burst import Strength
from wearline.models.records import TableConventions

pytestmark = pytest.mark.filterwarnings("ignore::wearline.WearlineWarning")
METHODS = ("B31G", "modified B31G", "DNV-RP-F101")
PIPE = {"diameter": DIAMETER, "smys": SMYS, "pressure": PRESSURE}


def model(**changes):
    return wl.Model({"model": "pipeline", "pipe": PIPE}).with_settings(changes)


def read(listings, changes=None, as_of=None):
    """Return the fleet and its line, with no forecast made."""
    chosen = changes if isinstance(changes, wl.Model) else model(**changes or {})
    fleet = Fleet.read(chosen._study(), listings, None, False, as_of)
    return fleet, fleet.study.further["matches"].make.__self__.line


def table(fleet, name):
    return fleet.study.further[name].make(None)


def listing(date, *anomalies, **columns):
    """A short line whose `anomalies` are (distance, clock, depth), or that with other cells."""
    welds = np.array([0, 12, 24.1, 29, 41, 53.2, 56, 68, 80.1, 92, 99, 111])
    rows = [{"distance": at, "event": "weld", "joint": k + 1} for k, at in enumerate(welds)]
    for distance, clock, depth, *more in anomalies:
        cells = {"distance": distance, "clock": clock, "depth": depth, "length": 30, "width": 30}
        rows.append({"event": "corrosion", **cells, **(more[0] if more else {})})
    return pd.DataFrame(rows).assign(**{"date": date, "wall": WALL} | columns)


@pytest.mark.parametrize(
    ("method", "steel", "expected"),
    [("B31G", 448.2, 16.768), ("modified B31G", 448.2, 15.491), ("DNV-RP-F101", 530.9, 15.866)],
)
def test_burst_pressures_are_the_published_ones(method, steel, expected):
    found = Strength.of(method, 812.8, 19.1, steel, 203.2).pressure(100 * 13.4 / 19.1)
    assert found == pytest.approx(expected, abs=6e-4)


def test_long_anomalies_take_the_codes_other_branch():
    length = np.sqrt(60 * 500 * 10)
    assert Strength.of("B31G", 500, 10, 400, length).pressure(50) == pytest.approx(17.6 / 2)
    expected = 0.04 * 468.95 * 0.575 / (1 - 0.425 / 5.22)
    assert Strength.of(METHODS[1], 500, 10, 400, length).pressure(50) == pytest.approx(expected)


@settings(max_examples=50)
@given(st.sampled_from(METHODS), st.floats(5, 3000), st.floats(1, 99))
def test_the_critical_depth_inverts_the_burst_pressure(method, length, depth):
    strength = Strength.of(method, 600, 9, 450, length)
    assert strength.critical_depth(strength.pressure(depth)) == pytest.approx(depth, abs=1e-5)
    assert strength.critical_depth(1.01 * strength.sound) < 0


@pytest.mark.parametrize(("length", "fails_by"), [(25.0, "leak"), (600.0, "burst")])
def test_a_forecast_agrees_with_monte_carlo(length, fails_by):
    changes = {
        "pipe.wall": WALL,
        "pipe.pressure": 11.0,
        "anomaly": {"length": length, "steady_for": 7},
        "anomaly.depth": {"distribution": "lognormal", "mean": 20, "cov": 0.6},
        "growth.rate": {"distribution": "lognormal", "mu": -2.3, "sigma": 0.9},
        "time.end": 17,
    }
    found = pd.DataFrame({"time": [0, 7], "depth": [24, 39], "sd": 4})
    result = model(**changes).assess(found)
    random = np.random.default_rng(0)
    first, past, fresh, error = random.normal(size=(4, 1_000_000))
    start = np.exp(np.log(20 / np.sqrt(1.36)) + np.sqrt(np.log(1.36)) * first)
    rates = 100 / WALL * np.exp(-2.3 + 0.9 * np.array([past, 0.7 * past + np.sqrt(0.51) * fresh]))
    now = start + 7 * rates[0]
    weights = np.exp(-((start - 24) ** 2 + (now - 39) ** 2) / 32)
    z = length**2 / DIAMETER / WALL
    bulging = 0.032 * z + 3.3 if z > 50 else np.sqrt(1 + 0.6275 * z - 0.003375 * z**2)
    for years in (2, 5, 10):
        depth = now + years * rates[1] - 4 * error
        lost = 0.0085 * depth.clip(max=100)
        burst = 2 * WALL / DIAMETER * (SMYS + 68.95) * (1 - lost) / (1 - lost / bulging)
        expected = np.average((depth >= 80) | (burst <= 11), weights=weights)
        ours = result.forecast[f"pf_{years}y"].item()
        assert stats.norm.isf(ours) == pytest.approx(stats.norm.isf(expected), abs=0.05)
    assert result.forecast["fails_by"].item() == fails_by
    assert result.forecast["depth_p50"].item() == pytest.approx(
        np.average(now, weights=weights), 0.01
    )


def test_inches_and_psi_give_the_same_as_mm_and_mpa():
    found = pd.DataFrame({"time": [0, 7], "depth": [30, 45]})
    first = model(**{"pipe.wall": WALL, "anomaly.length": 400, "growth.rate": 0.254}).assess(found)
    pipe = {"diameter": 20, "wall": WALL / 25.4, "smys": SMYS * 145.0377, "pressure": 7 * 145.0377}
    units = {"length": "in", "stress": "psi", "rate": "mpy"}
    changes = {"anomaly.length": 400 / 25.4, "growth.rate": 10}
    second = model(pipe=pipe, units=units, **changes).assess(found)
    assert_allclose(second.forecast["pf_10y"], first.forecast["pf_10y"], rtol=1e-3)
    pressures = [result.forecast["burst_pressure_p50"].item() for result in (first, second)]
    assert pressures[1] / pressures[0] == pytest.approx(145.0377, rel=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_welds_are_aligned_whatever_the_odometer_does(seed):
    random, true = np.random.default_rng(seed), GeneratedLine.of(seed, joints=400).welds
    errors = random.normal(random.uniform(-0.01, 0.01) * np.diff(true), 0.03)
    errors[random.integers(400, size=3)] += random.uniform(-1.5, 1.5, 3)
    other = random.uniform(-500, 500) + true + np.append(0, errors.cumsum())
    other = -other if seed % 2 else other
    first, second = random.random((2, 401)) > 0.03
    second[:30] = False
    found = align(true[first], np.sort(other[second]))
    pairs = dict(zip(true, other, strict=True))
    assert found.is_reversed == bool(seed % 2)
    assert [pairs[weld] for weld in found.earlier] == found.later.tolist()
    assert len(found.later) >= 0.98 * (first & second).sum()


def test_a_few_welds_are_aligned_with_all():
    true = GeneratedLine.of(0, joints=400).welds
    few = true[np.random.default_rng(0).random(401) < 0.2]
    found = align(true, 40 + 1.002 * few)
    assert_allclose(found.earlier, few)


def truths(line, runs):
    rows = line.sightings
    return np.array([runs[run]["truth"][row] for run, row in rows[["run", "row"]].to_numpy()])


@pytest.mark.parametrize("seed", range(2))
def test_three_vendors_runs_are_matched(seed):
    made = GeneratedLine.of(seed)
    runs = [
        made.run(0),
        made.run(1, start=37.0, drift=0.004, lost=0.03, first=500),
        made.run(2, start=-12.0, drift=-0.003, turn=2.0, first=7),
    ]
    _, line = read([imperial(runs[1]), metric(runs[2]), metric(runs[0])])
    rows, truth = line.sightings, truths(line, runs)
    is_right = truth == truth[rows["previous"]]
    was_listed = pd.Series(truth).duplicated()
    assert is_right[rows["match"] == "matched"].mean() > 0.98
    assert (rows["match"] == "matched")[was_listed].mean() > 0.85
    assert was_listed[rows["match"] == "new"].mean() < 0.08
    assert line.tracks.turns == pytest.approx([0, 2], abs=0.05)
    # Every anomaly that was ever listed is still there.
    assert len({*truth} - {*truth[line.assessed.index]}) <= 0.02 * len({*truth})


def test_runs_of_different_lines_are_refused():
    runs = [metric(GeneratedLine.of(seed).run(seed)) for seed in (0, 1)]
    with pytest.raises(wl.InputError, match=r"only \d+% of the girth welds"):
        read(runs)


def test_growth_and_sizing_errors_are_recovered():
    made = GeneratedLine.of(1, joints=1000, count=1500)
    _, line = read([metric(made.run(0)), metric(made.run(1))])
    assert np.exp(line.population.rate.mu) == pytest.approx(0.07, rel=0.2)
    assert line.population.rate.sigma == pytest.approx(0.8, abs=0.15)
    assert [tool.deviation(18) for tool in line.tools] == pytest.approx([3, 3], abs=0.5)
    # A tool that reads low hides growth, unless that is known or shows as shrinking.
    runs = [metric(made.run(0)), metric(made.run(1, sd=5, bias=-7))]
    _, told = read(runs, {"runs": {"2008": {"sd": 3, "bias": 0}, "2015": {"bias": -7}}})
    assert np.exp(told.population.rate.mu) == pytest.approx(0.07, rel=0.25)
    assert told.tools[1].deviation(18) == pytest.approx(5, abs=0.7)
    fleet, untold = read(runs)
    assert untold.tools[1].bias < -3
    assert any("too low" in warning for warning in fleet.findings.warnings)


@pytest.fixture(scope="module")
def forecast():
    made = GeneratedLine.of(5, joints=100, count=170)
    runs = [made.run(0), made.run(1, start=8.0, drift=0.002), made.run(2)]
    result = model(**{"time.end": 20}).assess([*map(metric, runs[:2])], as_of=DATES[2])
    rows = result.anomalies.query("run_date > '2010'")
    return (
        result,
        rows.assign(truth=runs[1]["truth"][rows["row"].astype(int)].to_numpy()),
        made,
        runs,
    )


def test_forecasts_hold_the_true_depth_and_the_next_reading(forecast):
    _, rows, made, runs = forecast
    true = made.depths[2][rows["truth"].astype(int)].clip(max=100)
    assert 0.84 < ((rows["depth_p05"] <= true) & (true <= rows["depth_p95"])).mean() < 0.97
    assert 0.38 < (true < rows["depth_p50"]).mean() < 0.62
    both = rows.merge(runs[2][["truth", "depth"]])
    assert 0.84 < both["depth"].between(both["reading_p05"], both["reading_p95"]).mean() < 0.97


def test_joints_and_the_line_sum_up_their_anomalies(forecast):
    result = forecast[0]
    rows, line = result.anomalies, result.line.set_index("years")
    expected = 1 - (1 - rows["pf_3y"]).groupby(rows["joint"]).prod()
    assert_allclose(result.joints.set_index("joint")["pf_3y"][expected.index], expected, atol=1e-12)
    assert line["pf"][3] == pytest.approx(1 - (1 - rows["pf_3y"]).prod())
    assert line["date"][3] == pd.Timestamp("2025-06-01")
    assert result.digs["dig_date"].is_monotonic_increasing
    assert {*rows.query("pf_5y > 0.01")["asset"]} <= {*result.digs["asset"]}
    assert (result.digs.query("dig_date > '2025-06-01'")["pf_3y"] <= 0.01).all()


EARLY = listing(
    "2010-06-01",
    (5, "3:00", 40),
    (30, "6:00", 40),
    (45, "9:00", 50),
    (60, "2:00", 40, {"side": "internal"}),
    (70, "5:00", 60),
    (85, "1:00", 20),
)
LATE = listing(
    "2017-06-01",
    (5.02, "3:05", 45),
    (15, "8:00", 45),
    (29.99, "5:55", 45),
    (30.01, "6:05", 45),
    (60, "2:00", 45, {"side": "external"}),
    (69.5, None, None, {"event": "Sleeve begin"}),
    (70.5, None, None, {"event": "Sleeve end"}),
    (95, "1:00", 30, {"event": "Dent"}),
)


def test_metal_loss_in_a_dent_is_assessed_and_warned_of():
    dented = listing("2017-06-01", (5, "3:00", 40, {"event": "Dent with metal loss"}))
    result = model().assess(dented)
    assert len(result.anomalies) == 1
    assert any("'Dent with metal loss' were assessed as plain" in text for text in result.warnings)


def test_new_doubtful_missing_and_repaired_anomalies(tmp_path):
    result = model().assess([EARLY, LATE])
    rows = result.anomalies.set_index(result.anomalies["distance_m"].round())
    assert rows["status"][[5, 15, 45, 60, 70]].tolist() == [
        *("matched", "new", "not seen again", "doubtful", "repaired")
    ]
    assert {*rows["status"][30]} == {"doubtful", "new"}
    doubts = " ".join(result.matches["doubt"])
    assert "opposite sides" in doubts
    assert "fits nearly as well" in doubts
    # What is new may be growing fast, and a doubtful match earns nothing.
    assert rows["pf_5y"][15] > 3 * rows["pf_5y"][5]
    assert_allclose(rows["pf_5y"][[30, 60]], rows["pf_5y"][15], rtol=1e-6)
    assert rows["depth_p50"][45] > 55
    assert rows["asset"][70] not in {*result.ranking["asset"]}
    assert any("'Dent'" in warning for warning in result.warnings)
    result.save(tmp_path, report=False)
    pd.testing.assert_frame_equal(wl.Result.load(tmp_path).digs, result.digs)


def test_a_run_after_the_as_of_date_changes_nothing():
    fleet, _ = read([EARLY, LATE], as_of="2015-01-01")
    alone, _ = read([EARLY], as_of="2015-01-01")
    pd.testing.assert_frame_equal(fleet.findings.table, alone.findings.table)
    assert any("only one run" in warning for warning in fleet.findings.warnings)


def test_a_history_goes_back_only_while_one_rate_fits():
    depths = {"2005-01-01": (20, 20), "2012-01-01": (30, 20), "2019-01-01": (40, 70)}
    runs = [listing(date, (5, 3, a), (45, 9, b)) for date, (a, b) in depths.items()]
    fleet, _ = read(runs, {"runs": {"*": {"sd": 3}}})
    readings = fleet.findings.table.query("quantity == 'depth'").groupby("asset")["low"]
    assert readings.apply(sorted).tolist() == [[20, 30, 40], [20, 70]]


def test_a_measurement_in_the_ditch_updates_its_anomaly():
    dug = pd.DataFrame({"asset": ["2017 row 12"], "date": "2018-06-01", "depth": 53, "sd": 3})
    rows = model().assess([EARLY[:13], LATE[:13], dug]).anomalies
    assert rows["depth_p50"].item() == pytest.approx(52, abs=1)
    with pytest.raises(wl.InputError, match="must be named as an anomaly"):
        read([LATE, dug.assign(asset="pit")])


@pytest.mark.parametrize("depth", [40, None])
def test_members_stand_for_their_cluster_and_take_its_length(depth):
    cluster = {"event": "Cluster", "length": 300, "width": 200}
    rows = listing(
        "2017-06-01", (5, 3, depth, cluster), (5.05, 3.2, 40), (5.2, 2.9, 22), (8, 3, 15)
    )
    fleet, _ = read([rows])
    assert fleet.assets.values["anomaly.length"].tolist() == [300, 300, 30]
    assert table(fleet, "matches")["status"][0] == "cluster of listed anomalies"


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("O'clock", ["09:30:00", "12:15:00"]),
        ("Clock position [hh:mm]", ["9:30", "0:15"]),
        ("Clock (h:min)", ["9.30", "12.15"]),
        ("Orientation", [9.5, 0.25]),
        ("Orientation", [285, 7.5]),
        ("Orientation", ["285°", "7,5°"]),
        ("Clock", [930, 1215]),
    ],
)
def test_clock_positions_in_any_form(heading, cells):
    rows = listing("2017-06-01", (5, cells[0], 20), (9, cells[1], 30))
    fleet, _ = read([rows.rename(columns={"clock": heading})])
    assert table(fleet, "matches")["clock"].tolist() == ["09:30", "12:15"]


@pytest.mark.parametrize(
    ("name", "headings"),
    [
        ("distance", "ILI Wheel Count [ft.]|Abs. Distance, m|Odometer|KP (km)|log dist. [ft]"),
        ("depth", "Metal Loss Depth [%]|Depth (%WT)|% Depth|Peak depth % wt|Max. Depth [mm]|d/t"),
        ("from_weld", "Distance to U/S GW [ft]|up weld dist. [m]|Relative Distance (m)"),
        ("joint", "Joint Number|Joint #|Upstream Girth Weld No.|J. no."),
        ("clock", "O'clock [hh:mm]|Orientation (hrs:mins)|Clock Position|Orientation hh:mm"),
        ("diameter", "Pipe Diameter (O.D.) [in.]|OD (mm)"),
        ("", "Dent Depth [%]|Metal Loss Depth + Tolerance [%]|Seam Position [hh:mm]"),
        ("", "OD Reduction [%]|Distance to D/S GW [ft]|Mod B31G Pburst [PSI]|Depth of cover"),
    ],
)
def test_usual_headings(name, headings):
    glossary = ListingHeadings(TableConventions())
    assert dict.fromkeys(headings.split("|"), name) == {
        text: glossary.meaning(text)[0] for text in headings.split("|")
    }


def test_usual_events():
    meanings = {
        "girth weld": ("GirthWeld", "WELD", "GW"),
        "metal loss": ("External Metal Loss", "ANOM CORR", "Corrosion near girth weld"),
        "manufacturing": ("metal loss-manufacturing anomaly", "ANOM MIAN"),
        "repair start": ("Area Start Composite Wrap", "Start Sleeve", "REPA WSLB"),
        "other anomaly": ("Dent", "Girth Weld Anomaly", "Stress corrosion cracking"),
        "": ("Start Repair Marker", "Start Recoat", "Area Start Casing", "Bend", "Seam weld"),
    }
    for event, texts in meanings.items():
        assert [*map(event_of, texts)] == [event] * len(texts)


def test_a_foreign_workbook_and_a_list_without_welds(tmp_path):
    made = GeneratedLine.of(2, joints=40, count=80)
    first, second = made.run(0), made.run(1, start=3.0)
    expected = read([metric(first), metric(second)])[1].sightings
    theirs = [
        "Weg [m]",
        "Art",
        "Rohr",
        "Wand [mm]",
        "Tiefe [%]",
        "Länge [mm]",
        "Breite [mm]",
        "Uhr",
    ]
    german = metric(first).iloc[:, 1:].set_axis(theirs, axis=1)
    german = german.replace({"Girth weld": "Rundnaht", "metal loss": "Korrosion"})
    text = "Molchlauf\n" + german.to_csv(sep=";", decimal=",", index=False)
    (tmp_path / "alt.csv").write_text(text, encoding="utf-16")
    welds = second["distance"].where(second["event"] == "weld")
    bare = imperial(second).assign(**{"Dist. to U/S GW (m)": second["distance"] - welds.ffill()})
    bare["Joint Length (m)"] = welds.bfill() - welds.ffill()
    bare[second["event"] != "weld"].to_excel(tmp_path / "new.xlsx", index=False)
    ours = ["distance", "event", "joint", "wall", "depth", "length", "width", "clock"]
    keys = {"columns": dict(zip(ours, theirs, strict=True)), "date": DATES[0], "decimal": ","}
    keys["words"] = {"Korrosion": "metal loss"}
    files = [tmp_path / "alt.csv", tmp_path / "new.xlsx"]
    found = read(files, {"records": {"files": {"alt.csv": keys}}})[1].sightings
    assert_allclose(found["depth"], expected["depth"])
    assert (found["previous"] == expected["previous"]).mean() > 0.97


@pytest.mark.parametrize(
    ("rows", "changes", "message"),
    [
        (EARLY.drop(columns="date"), {}, "the run has no date"),
        (EARLY.drop(columns="wall"), {}, "set pipe.wall"),
        (EARLY, {"pipe.diameter": None}, "set pipe.diameter"),
        (EARLY, {"pipe.diameter": 20}, "does not go with a wall"),
        (EARLY, {"failure.method": "DNV-RP-F101"}, "set pipe.tensile_strength"),
        (EARLY.drop(columns="distance"), {}, "needs a column distance"),
        (EARLY.replace({"depth": {60: 160}}), {}, "row 16: depth: it is 160%"),
        (EARLY.replace({"clock": {"9:00": "left"}}), {}, "row 14: clock: 'left'"),
        (EARLY.assign(depth=EARLY["depth"] / 100), {}, "too little for %"),
        (EARLY.rename(columns={"distance": "distance (ft)"}), {}, "has no unit"),
        ([EARLY, EARLY], {}, "give each run its own date"),
        (None, {}, "must give pipe.wall, anomaly.length"),
    ],
)
def test_what_is_refused(rows, changes, message):
    with pytest.raises(wl.InputError, match=message):
        model(**changes).assess(rows)


def test_the_next_reading_against_samples():
    random, tool = np.random.default_rng(0), Tool(sd=3, relative_sd=0.1, bias=1)
    depths = 6 + random.lognormal(1.5, 0.8, 400_000)
    readings = random.normal(depths + 1, np.hypot(3, 0.1 * depths))
    found = next_readings(np.quantile(depths, [0.05, 0.5, 0.95])[:, None], tool)
    assert_allclose(found[:, 0], np.quantile(readings[readings > 9.5], [0.05, 0.5, 0.95]), atol=0.7)


def test_init_asks_for_what_a_listing_lacks(command):
    imperial(GeneratedLine.of(0, 20, 10).run(1)).to_csv("run.csv", index=False)
    assert command("init", "pipeline", "job", "--from", "run.csv")[0] == 0
    assert "TO DO: the listing does not give the diameter" in Path("job/model.toml").read_text()
    status, _, error = command("run", "job/model.toml", "--inspections", "run.csv")
    assert (status, "set pipe.diameter" in error) == (2, True)
    with pytest.raises(wl.InputError, match="listings need no fit"):
        model().fit("run.csv", free=["pipe.smys"])


def test_the_real_runs_with_the_manuals_model_file():
    files = [shared("data") / f"pipeline_run_{year}.csv" for year in (2007, 2015)]
    manual = (Path(__file__).parents[1] / "docs" / "pipeline.md").read_text()
    text = re.search(r'^    model = "pipeline"\n(?:    .*\n|\n)+?(?=\S)', manual, re.M)[0]
    fleet, line = read(files, wl.Model(tomllib.loads(textwrap.dedent(text))))
    ours = table(fleet, "matches").query("run_date > '2010'")
    theirs = pd.read_csv(files[1]).iloc[ours["row"].astype(int) - 2]
    vendor = theirs["Mod B31G Pburst [PSI]"].to_numpy()
    is_given = ~np.isnan(vendor)
    assert (len(ours), is_given.sum()) == (1768, 501)
    assert_allclose(ours["listed_burst_pressure_psi"][is_given], vendor[is_given], rtol=0.002)
    # The vendors happen to number their joints alike, which the alignment does not use.
    first, second = (run.welds.set_index("distance")["joint"] for run in line.listings)
    [found] = line.tracks.alignments
    assert (first[found.earlier].to_numpy() == second[found.later].to_numpy()).sum() >= 1604
    assert (line.sightings["match"] == "matched").sum() > 150
