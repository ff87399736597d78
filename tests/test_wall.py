"""The wall model, against closed forms, Monte Carlo, and the codes' formulas worked by hand."""

import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import wearline as wl
from compare import assert_allclose
from conftest import shared
from helpers import series
from wearline.decision.corrosion_rates import surveys

pytestmark = pytest.mark.filterwarnings("ignore::wearline.WearlineWarning")
RATE = {"distribution": "lognormal", "mean": 0.1, "cov": 1.0}
STEADY = {"corrosion.rate_lasts": math.inf}
YEARS = [18, 20, 25, 30, 40]


def wall(**changes):
    settings = {
        "model": "wall",
        "time": {"end": 40},
        "parameters": {
            "thickness": {"distribution": "normal", "mean": 10.0, "sd": 0.2},
            "required_thickness": 6.0,
            "rate": RATE,
        },
        "inspection": {"thickness_sd": 0.1},
        "plan": {"target": {"kind": "cumulative", "pf": 0.01}},
    }
    return wl.Model(settings).with_settings(changes)


def readings(**points):
    rows = [
        (name, time, "replacement" if value == "yes" else "thickness", value)
        for name, found in points.items()
        for time, value in found
    ]
    return pd.DataFrame(rows, columns=["asset", "time", "quantity", "value"])


def pf(result, basis="smoothed"):
    return series(result.reliability, basis, "pf")


def test_the_reference_case(cases):
    model, found = wl.load(cases / "wall.toml"), cases / "wall-readings.csv"
    result = model.assess(found)
    assert_allclose(pf(result, "prior")[YEARS], [0.059, 0.076, 0.131, 0.202, 0.383], atol=0.01)
    assert_allclose(pf(result)[YEARS], [0.012, 0.085, 0.527, 0.667, 0.848], atol=0.01)
    codes = result.rates[["long_term_rate", "short_term_rate", "remaining_life", "due"]]
    assert_allclose(codes.iloc[0], [0.14, 0.26, 1.9 / 0.26, 15 + 0.95 / 0.26])
    assert result.ranking[["act_by", "governs"]].iloc[0].tolist() == [17, "target"]
    assert 0.2 < result.rates["rate"].item() < 0.3
    [limit] = [line for line in result.plot().axes[0].lines if "Required" in line.get_label()]
    assert limit.get_ydata()[0] == 6

    steady = model.with_settings(STEADY).assess(found)
    assert_allclose(pf(steady)[YEARS], [0, 0, 0, 0.13, 1], atol=0.01)


@pytest.mark.parametrize(
    "changes",
    [
        {"rate": None, "corrosion.gamma": {"shape": 1.0, "scale": 0.1}},
        {"rate": 0.1, "corrosion.noise": {"cov": 0.5, "over": 4}},
    ],
)
def test_a_gamma_process(changes):
    found = pf(wall(thickness=10.0, **changes).assess(), "prior")[[20, 25, 30]]
    assert_allclose(
        stats.norm.isf(found), stats.norm.isf(stats.gamma.sf(40, [20, 25, 30])), atol=0.02
    )


def test_by_default_the_rate_lasts_ten_years_in_any_unit_of_time():
    found = readings(a=[(5, 9.6), (10, 8.4)])
    months = wall(**{"time": {"end": 480, "step": 12, "unit": "month"}, "units.rate": "mm/year"})
    result = months.assess(found.assign(time=found["time"] * 12))
    assert_allclose(pf(result), pf(wall(**{"corrosion.rate_lasts": 10}).assess(found)), atol=2e-3)
    assert result.rates["due_by_interval"].item() == pytest.approx(240)


def test_the_thickness_that_a_pressure_requires():
    design = {"pressure": 5.0, "diameter": 219.1, "allowable_stress": 138.0}
    design = {f"parameters.{name}": value for name, value in design.items()}
    model = wall(thickness=10.0, required_thickness=None, **design, **STEADY)
    assets = pd.DataFrame({"asset": ["a", "b"], "pressure (psi)": [None, 1000]})
    result = model.assess(assets=assets)
    required = result.rates.set_index("asset")["required_thickness"]
    assert required["a"] == pytest.approx(3.9125)
    assert required["b"] == pytest.approx(6.89476 * 219.1 / (2 * (138 + 0.4 * 6.89476)), rel=1e-5)
    for name, least in required.items():
        expected = wl.distribution("lognormal", mean=0.1, cov=1).sf((10 - least) / 40)
        assert result.life.set_index("asset")["pf_at_end"][name] == pytest.approx(
            expected, abs=2e-3
        )
    both = wall(thickness=10.0, required_thickness=4.5, **design, **STEADY).assess(assets=assets)
    assert sorted(both.rates["required_thickness"]) == pytest.approx([4.5, required["b"]])


def test_a_bias_an_outlier_and_a_replacement_against_monte_carlo():
    bias = {"distribution": "normal", "mean": 0.1, "sd": 0.1}
    gauge = {"inspection.thickness_bias": bias, "inspection.wrong_share": 0.05}
    found = readings(a=[(4, 9.3), (6, 4.0), (8, 8.5), (8, "yes"), (12, 9.2)])
    result = wall(**gauge, **STEADY).assess(found)
    random, count = np.random.default_rng(0), 1_000_000
    old, new, offset = random.normal([[10], [10], [0.1]], [[0.2], [0.2], [0.1]], (3, count))
    rate = wl.distribution("lognormal", mean=0.1, cov=1).rvs(count, random)
    weights = np.ones(count)
    for built, age, value in ((old, 4, 9.3), (old, 6, 4.0), (old, 8, 8.5), (new, 4, 9.2)):
        right = stats.norm.pdf(value, built - rate * age + offset, 0.1)
        weights *= 0.95 * right + 0.05 * stats.cauchy.pdf(value, 10, 10)
    expected = [np.average(new - rate * (year - 8) <= 6, weights=weights) for year in (25, 28, 32)]
    assert_allclose(pf(result)[[25, 28, 32]], expected, atol=0.015)


NAN, INF = math.nan, math.inf
#: The readings; and the two rates, the remaining life and the time due, worked by hand.
BY_HAND = {
    "once": ([(10, 9.0)], [0.1, 0.1, 30, 20]),
    "new": ([(0, 10.1)], [NAN, NAN, NAN, 10]),
    "slowing": ([(2, 9.6), (6, 8.4), (10, 8.0)], [0.2, 0.1, 10, 15]),
    "repeated": ([(5, 9.5), (10, 8.4), (10, 8.6)], [0.2, 0.2, 12.5, 16.25]),
    "read again": ([(5, 9.5), (9.995, 8.4), (10, 8.6)], [0.2, 0.2, 12.5, 16.25]),
    "rising": ([(5, 9.7), (10, 9.8)], [-0.02, -0.02, INF, 20]),
    "replaced": ([(4, 9.2), (6, 8.8), (6, "yes"), (10, 9.2)], [0.2, 0.2, 16, 18]),
    "just replaced": ([(4, 9.2), (6, "yes")], [NAN, NAN, NAN, 16]),
    "ranges": ([(5, "9.4..9.6"), (10, "<8.5")], [0.2, 0.2, 12.5, 16.25]),
    "thin": ([(5, 8.0), (10, 5.9)], [0.42, 0.42, 0, 10]),
}


def test_the_codes_figures_and_what_governs():
    found = readings(**{name: rows for name, (rows, _) in BY_HAND.items()})
    result = wall(**STEADY).assess(found)
    rates, ranking = result.rates.set_index("asset"), result.ranking.set_index("asset")
    columns = ["long_term_rate", "short_term_rate", "remaining_life", "due"]
    for name, (_, expected) in BY_HAND.items():
        assert rates.loc[name, columns].tolist() == pytest.approx(expected, nan_ok=True), name
    assert ranking.loc[
        ["thin", "slowing", "rising"], ["status", "act_by", "governs"]
    ].to_numpy().tolist() == [
        ["failed", 10, "target"],
        ["in service", 15, "half-life rule"],
        ["in service", 20, "longest interval"],
    ]
    assert (ranking["act_by"] <= rates["due"]).all()
    least = wall(**STEADY, **{"inspection.repeats": "least"}).assess(
        found.query("asset == 'repeated'")
    )
    assert least.rates["thickness"].item() == 8.4


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 5), st.floats(1, 9)), max_size=20))
def test_surveys_are_those_of_a_plain_loop(rows):
    table = pd.DataFrame(rows, columns=["unit", "time", "low"]).astype(
        {"unit": int, "time": float, "low": float}
    )
    found = surveys(table.assign(high=table["low"], sd=0.1), np.array([-INF, -INF, 0, 2]), "year")
    for unit, since in enumerate([-1, -1, 0, 2]):
        times = sorted({time for at, time, _ in rows if at == unit and time > since})
        for survey, wanted in zip(found, (times[:-1][:1], times[-2:-1], times[-1:]), strict=True):
            values = [value for at, time, value in rows if at == unit and time in wanted]
            expected = sum(values) / len(values) if values else NAN
            assert survey.thickness[unit] == pytest.approx(expected, nan_ok=True)


def test_an_overdue_point_is_due_now_and_an_asset_has_its_own_cap():
    model = wall(**STEADY, **{"plan.longest_interval": 10, "time.start": 2000})
    assets = pd.DataFrame({"asset": ["a", "b"], "plan.longest_interval": [5, None]})
    result = model.assess(readings(a=[(10, 9.8)], b=[(10, 9.8)]), assets=assets, as_of="2017-01-01")
    assert result.rates["due_date"].dt.year.tolist() == [2015, 2020]
    assert result.ranking["act_by_date"].dt.year.tolist() == [2017, 2020]
    assert result.ranking["status"].tolist() == ["due", "in service"]


def test_no_date_is_given_past_the_horizon_of_the_target():
    found = readings(a=[(35, 9.8)])
    result = wall(**STEADY).assess(found)
    assert (result.rates["due"].item(), result.ranking["act_by"].isna().item()) == (45, True)
    assert any("raise time.end: asset a" in warning for warning in result.warnings)
    assert wall(**STEADY, plan=None).assess(found).ranking["act_by"].item() == 45


def test_a_loss_in_percent_is_of_the_point_s_own_wall():
    found = pd.DataFrame({"asset": ["a", "b"], "time": 10, "wall loss (%)": 10})
    assets = pd.DataFrame({"asset": ["a", "b"], "thickness.mean": [8.0, 12.0]})
    rates = wall(**STEADY).assess(found, assets=assets).rates
    assert_allclose(rates[["thickness", "long_term_rate"]], [[7.2, 0.08], [10.8, 0.12]])


POINTS = pd.DataFrame(
    {"vessel": list("AABB"), "point": list("1212"), "time": 10, "thickness": [9.5, 8.0, 9.0, 9.4]}
)


@pytest.mark.parametrize(
    ("columns", "governing"),
    [
        ({"asset": "vessel", "component": "point"}, [["A", "2"], ["B", "1"]]),
        ({"asset": ["vessel", "point"], "circuit": "vessel"}, [["A / 2", "1"], ["B / 1", "1"]]),
    ],
)
def test_a_vessel_rolls_up_to_its_governing_point(columns, governing):
    result = wall(**STEADY, records={"columns": columns}).assess(POINTS)
    assert result.warnings == ()
    assert result.circuits[["asset", "component"]].to_numpy().tolist() == governing
    assert result.circuits["circuit"].tolist() == ["A", "B"]
    assert_allclose(result.circuits[["points", "thickness", "act_by"]], [[2, 8, 15], [2, 9, 20]])


def test_a_plan_keeps_the_longest_interval():
    changes = {"plan.longest_interval": 3, "plan.effort": 0.05, "time.end": 20, "thickness": 10.0}
    plan = wall(**STEADY, **changes).plan(readings(a=[(5, 9.8)]))
    assert plan.work[["time", "action"]].iloc[0].tolist() == [8, "inspect"]
    assert any("longest interval calls for" in warning for warning in plan.warnings)


def test_inches_and_mils_give_what_millimetres_give():
    found = readings(a=[(5, 9.6), (10, 8.4)])
    inches = {"thickness.mean": 10, "thickness.sd": 0.2, "required_thickness": 6}
    inches |= {"inspection.thickness_sd": 0.1, "rate.mean": 100}
    changes = {key: size / 25.4 for key, size in inches.items()}
    model = wall(**changes, units={"length": "in", "rate": "mpy"})
    result, usual = model.assess(found.assign(value=found["value"] / 25.4)), wall().assess(found)
    assert_allclose(pf(result), pf(usual), atol=2e-3)
    assert result.rates["short_term_rate"].item() == pytest.approx(0.24 / 25.4)


def test_each_point_may_have_its_own_rate_in_mils():
    model = wall(**{"units.rate": "mpy", "rate.mean": 4.0, "thickness": 10.0}, **STEADY)
    mils = np.linspace(1, 8, 20)
    result = model.assess(assets=pd.DataFrame({"asset": range(20), "rate.mean": mils}))
    expected = [wl.distribution("lognormal", mean=mean, cov=1).sf(0.1 / 0.0254) for mean in mils]
    assert_allclose(np.sort(result.life["pf_at_end"]), expected, atol=5e-3)
    assert_allclose(np.sort(result.rates["rate"]), mils * 0.0254, rtol=0.01)


def test_a_system_is_due_when_its_first_point_is():
    system = {"type": "series", "components": 2, "parameters": {"2": {"thickness": 12.0}}}
    found = pd.DataFrame({"component": [1, 2], "time": 10, "thickness": [9.5, 9.5]})
    result = wall(**STEADY, system=system, particles=500).assess(found)
    rates = result.rates.sort_values("component")["long_term_rate"].tolist()
    assert rates == pytest.approx([0.05, 0.25, NAN], nan_ok=True)
    whole = result.ranking.set_index("component").loc["system"]
    assert whole[["act_by", "governs"]].tolist() == [17, "half-life rule"]


VESSEL = """
model = "wall"
time = { start = 1977, end = 80 }
units = { length = "in", rate = "mpy" }
inspection = { thickness_sd = 0.006 }
plan = { target = { kind = "cumulative", pf = 0.01 }, longest_interval = 10 }

[parameters]
thickness = { distribution = "normal", mean = 0.5, sd = 0.015 }
required_thickness = 0.4
rate = { distribution = "lognormal", mean = 2, cov = 2 }

[records]
columns = { asset = "CML" }
parameters = { "thickness.mean" = "Nominal", required_thickness = "t min" }
"""


@pytest.mark.parametrize("is_guessed", [False, True])
def test_a_real_vessel_gives_a_dated_list_in_inches(command, is_guessed):
    file, model = str(shared("data") / "vessel.csv"), Path("model.toml")
    if is_guessed:
        assert "in inches?" in command("init", "wall", ".", "--from", file)[1]
    else:
        model.write_text(VESSEL)
        assert len(VESSEL.splitlines()) <= 20
    options = "--inspections", file, "--set", "time.start=1977"
    status, printed, _ = command("run", str(model), *options, "--no-report")
    assert status == 0
    assert "0.421" in printed
    result = wl.Result.load("out")
    rates, years = result.rates.set_index("asset"), 3059 / 365.25
    assert (rates["required_thickness"] == 0.421).all()
    assert rates["long_term_rate"]["SH-1"] == pytest.approx(0.03 / years)
    assert rates["remaining_life"]["SH-1"] == pytest.approx(0.067 / 0.03 * years)
    assert rates["due_date"]["SH-1"] == pd.Timestamp("2025-11-04") + pd.Timedelta(
        days=int(0.067 / 0.03 * 3059 / 2)
    )
    assert rates["due_date"]["NH-3"] == pd.Timestamp("2035-11-04")
    assert result.circuits["asset"].item() in ("SH-1", "SH-2")
    assert result.ranking["act_by_date"].between("2026", "2035-11-04").all()


def test_init_finds_circuits_whose_points_share_names(command):
    POINTS.rename(columns={"vessel": "Line", "point": "CML"}).to_csv("ut.csv", index=False)
    assert command("init", "wall", ".", "--from", "ut.csv")[0] == 0
    columns = wl.load("model.toml").settings["records"]["columns"]
    assert columns == {"circuit": "Line", "asset": ["Line", "CML"]}


def test_init_reads_previous_and_current_readings_and_a_replacement(command):
    Path("ut.csv").write_text(
        "CML,Built,Replaced,Previous Date,Previous Thickness,Current Date,Current Thickness,Tmin\n"
        "P1,2000,,2015-01-01,10.5,2020-01-01,10.1,6\nP2,2000,2016,2015-01-01,8,2020-01-01,10.2,7\n"
    )
    assert "needs to be told" not in command("init", "wall", ".", "--from", "ut.csv")[1]
    rates = wl.load("model.toml").assess("ut.csv").rates.sort_values("asset")
    assert_allclose(rates[["required_thickness", "short_term_rate"]], [[6, 0.08], [7, 0.2]])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"required_thickness": None}, "give required_thickness, or pressure"),
        ({"parameters.pressure": 5.0}, "needs diameter and allowable_stress"),
        ({"rate": None}, r"parameters\.rate is missing"),
        ({"corrosion": {"rate_lasts": 0}}, "must be above 0, or inf"),
        ({"corrosion": {"rate_lasts": 5, "noise": {"cov": 1, "over": 1}}}, "only one of"),
        ({"corrosion.gamma": {"shape": 1, "scale": 0.1}}, r"leave out parameters\.rate"),
        ({"plan.longest_interval": -1}, "longest_interval is -1"),
        ({"time.unit": "cycle"}, r"longest_interval needs a time\.unit"),
    ],
)
def test_a_bad_model_is_refused(changes, message):
    with pytest.raises(wl.InputError, match=message):
        wall(**changes)


def plate(**changes):
    settings = {
        "model": "plate",
        "time": {"end": 30},
        "parameters": {
            "thickness": {"distribution": "normal", "mean": 10.0, "sd": 0.2},
            **{"breadth": 500.0, "distortion": 0.1, "yield_stress": 269.0, "modulus": 2e5},
        },
        "corrosion": {
            "long_term_wastage": {"distribution": "lognormal", "mean": 3.0, "cov": 0.8},
            "coating_life": {"distribution": "uniform", "lower": 0, "upper": 5},
            "transition_time": 15.0,
        },
        "inspection": {"thickness_sd": 0.1, "wastage_sd": 0.1},
        "failure": {"renewal_thickness": 6.0},
    }
    return wl.Model(settings).with_settings(changes)


def too_fast(result):
    found = [warning for warning in result.warnings if "faster rate" in warning]
    return found[0].parts[1] if found else []


@pytest.mark.parametrize("detail", [None, 1])
def test_a_plate_warns_of_a_rate_that_its_curve_cannot_follow(detail):
    fast = [(0, 10.0), (5, 9.6), (10, 9.2), (15, 7.9)]
    found = readings(fast=fast, even=[*fast[:3], (15, 8.85)], wetter=fast, lost=fast[:3])
    found.loc[len(found)] = "wetter", 10, "environment", 4
    found.loc[len(found)] = "lost", 15, "wastage", 2.1
    assert sorted(too_fast(plate().assess(found, detail=detail))) == ["asset fast", "asset lost"]
    # A late start lets a straight line come near the latest rate, but not follow its rise.
    late = plate(**{"corrosion.coating_life": 5.0, "corrosion.shape": "linear"})
    assert too_fast(late.assess(readings(fast=fast))) == ["asset fast"]


def test_a_plate_seldom_warns_of_its_own_curve():
    random, count, times = np.random.default_rng(1), 200, np.array([4, 8, 12, 16])
    most = wl.distribution("lognormal", mean=3, cov=0.8).rvs((count, 1), random)
    loss = most * -np.expm1(-(times - random.uniform(0, 5, (count, 1))).clip(0) / 15)
    values = (random.normal(10, 0.2, (count, 1)) - loss).clip(0) + random.normal(0, 0.1, loss.shape)
    found = pd.DataFrame(values, columns=times).rename_axis("asset").reset_index()
    assert len(too_fast(plate(records={"quantity": "thickness"}).assess(found))) <= 2


def test_a_refused_point_is_not_passed_over_in_its_circuit(tmp_path):
    found = pd.DataFrame(
        {"asset": list("abc"), "circuit": list("PPQ"), "time": 5, "thickness": [9.8, 98, 9.7]}
    )
    model = wl.example("wall")[0].with_settings({"thickness.mean": 10.0, "time.end": 12})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wl.WearlineWarning)
        model.run(found, out=tmp_path, report=False)
    lines = wl.Result.load(tmp_path).circuits
    columns = ["circuit", "points", "points_refused", "asset", "status"]
    assert lines[columns].to_numpy().tolist() == [
        ["P", 2, 1, "b", "refused"],
        ["Q", 1, 0, "c", "in service"],
    ]
    assert lines.loc[0, ["act_by", "pf_in_a_year"]].isna().all()
