"""The plate model, against published values, closed forms and sampling of the continuous model."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import wearline as wl
from helpers import series, table
from plates import (
    PLATE,
    STEEL,
    curve,
    formula,
    frozen,
    index,
    plate,
    quick_plate,
    row,
    sobol,
    statistics,
)
from wearline.models.plate import strength

WASTAGE = PLATE["corrosion"]["long_term_wastage"]
LIFE = {"distribution": "lognormal", "mean": 5.0, "cov": 0.3}
READINGS = [(6, "wastage", 0.62), (9, "wastage", 1.31), (12, "wastage", 1.18)]


@pytest.mark.parametrize(("later", "of_quantile"), [(0, 0.07), (0.01, 0.03 * 15)])
def test_the_reference_case(cases, later, of_quantile):
    """Readings on steps share a grid's tables. Others have weighted points, which are rougher."""
    readings = pd.read_csv(cases / "plate-readings.csv")
    readings["time"] += later * (readings["time"] == 20)
    result = wl.load(cases / "plate.toml").assess(readings)
    for time, basis, wastage, expected in [
        (10, "prior", [1.019, 0.881], [222.12, 16.95, 194.5]),
        (10, "filtered", [1.318, 0.186], [219.98, 15.20, 195.6]),
        (10, "smoothed", [1.295, 0.095], [220.17, 15.16, 195.8]),
        (30, "smoothed", [1.360, 0.100], [219.66, 15.12, 195.4]),
    ]:
        assert row(result.condition, time, basis, "wastage")[:2] == pytest.approx(wastage, abs=1e-3)
        found = row(result.condition, time, basis, "strength")
        assert found[:2] == pytest.approx(expected[:2], abs=0.07)
        assert found[2] == pytest.approx(expected[2], abs=of_quantile)


def test_the_papers_sensitivity_indices():
    scale = 1 / curve(5)
    wastage = {"distribution": "lognormal", "mean": 1.02 * scale, "sd": 0.25 * scale}
    indices = plate(**{"corrosion.long_term_wastage": wastage}).assess().sensitivity
    names = ["breadth", "initial_thickness", "distortion", "yield_stress", "modulus", "wastage"]
    found = indices.query("time == 10").set_index("quantity")[names]
    assert found.loc["strength_ratio"].tolist() == pytest.approx(
        [-0.02, 0.16, -0.54, -0.50, 0.63, -0.19], abs=0.006
    )
    assert found.loc["strength", "yield_stress"] > 0.7


@given(
    st.floats(0, 60), st.floats(0, 0.5), st.floats(100, 700), st.floats(1e-6, 0.5), st.just(850.0)
)
def test_strength_is_continuous_and_rises_from_zero(thickness, distortion, stress, more, breadth):
    thin, thick = strength(
        np.array([thickness, thickness + more]), breadth, distortion, stress, 2e5
    )
    assert 0 <= thin <= 1.08 * stress
    assert -0.02 * stress * more <= thick - thin <= 0.12 * stress * more
    assert strength(np.zeros(1), breadth, distortion, stress, 2e5) == 0


def agrees(result, time, basis, values, weights, tolerance=0.012):
    """Each of `values` by name, within a share of its deviation."""
    for name, samples in values.items():
        expected, shape = statistics(samples, weights)
        found = row(result.condition, time, basis, name)
        assert found == pytest.approx(expected, abs=2.5 * tolerance * expected[1]), name
        assert found[:2] == pytest.approx(expected[:2], abs=tolerance * expected[1]), name
        assert row(result.shape, time, basis, name) == pytest.approx(
            shape, rel=2.5 * tolerance, abs=0.04
        ), name


def quantities(points, wastage):
    steel = {name: points[name] for name in STEEL} | {"thickness": points["thickness"] - wastage}
    return {
        "wastage": wastage,
        "thickness": steel["thickness"],
        "yield_stress": steel["yield_stress"],
        "strength": formula(**steel),
    }


def test_thickness_readings_tests_and_an_uncertain_coating():
    points = sobol(19, wastage=WASTAGE, life=LIFE, **STEEL)
    at = {time: points["wastage"] * curve(time - points["life"]) for time in (6, 7.5, 8, 15, 30)}
    result = plate(
        time={"end": 30, "step": 2},
        **{"corrosion.coating_life": LIFE, "failure.stress": 190, "failure.renewal_thickness": 16},
    ).assess(
        table(
            (6, "wastage", -0.1, 0.4),
            (7.5, "thickness", 17.2, 0.4),
            (8, "yield_stress", 255, 15),
            (15, "thickness", "16..17"),
        )
    )
    early = stats.norm.pdf(-0.1, at[6], 0.4) * stats.norm.pdf(255, points["yield_stress"], 15)
    early *= stats.norm.pdf(17.2, points["thickness"] - at[7.5], 0.4)
    late = np.diff(stats.norm.cdf([[16], [17]], points["thickness"] - at[15], 0.2), axis=0)[0]
    for time, basis, weights in [(8, "filtered", early), (30, "smoothed", early * late)]:
        values = quantities(points, at[time])
        agrees(result, time, basis, values, weights)
        failed = (values["strength"] <= 190) | (values["thickness"] <= 16)
        assert row(result.reliability, time, basis)[1] == pytest.approx(
            index(failed, weights), abs=0.02
        )
    assert result.log_evidence == pytest.approx(np.log(np.mean(early * late)), abs=0.005)


@pytest.mark.parametrize("bias", [0.3, {"distribution": "normal", "mean": 0.3, "sd": 0.2}])
def test_a_biased_gauge_that_is_sometimes_wrong(bias):
    points = sobol(18, wastage=WASTAGE, bias={"distribution": "normal", "mean": 0.3, "sd": 0.2})
    offset = bias if isinstance(bias, float) else points["bias"]
    readings = [(3, 0.2), (9, 1.5), (12, 13.1), (15, 1.7), (18, 2.4)]
    weights = np.ones(len(points["wastage"]))
    for time, value in readings:
        right = stats.norm.pdf(value, points["wastage"] * curve(time - 5) + offset, 0.2)
        weights *= 0.95 * right + 0.05 * stats.cauchy.pdf(value, 9, 9)
    model = quick_plate(**{"inspection.wastage_bias": bias, "inspection.wrong_share": 0.05})
    result = model.assess(table(*[(time, "wastage", value) for time, value in readings]))
    agrees(result, 30, "smoothed", {"wastage": points["wastage"] * curve(25)}, weights, 0.02)
    assert result.log_evidence == pytest.approx(np.log(weights.mean()), abs=0.005)


@pytest.mark.parametrize(("method", "tolerance"), [("grid", 0.012), ("exact", 0.02)])
def test_a_renewal_brings_new_steel_to_the_same_place(method, tolerance):
    """The old plate's tests say nothing of the new one; its rate of wastage does."""
    points = sobol(19, wastage=WASTAGE, old=STEEL["thickness"], **STEEL)
    findings = table(
        (0, "yield_stress", 300),
        (12, "thickness", 16.0),
        (12, "renewal", "yes"),
        (20, "thickness", 16.1),
    )
    result = plate().assess(findings, method=method)
    weights = stats.norm.pdf(16.0, points["old"] - points["wastage"] * curve(7), 0.2)
    values = quantities(points, points["wastage"] * curve(2))
    agrees(result, 19, "filtered", values, weights, tolerance)
    weights *= stats.norm.pdf(16.1, points["thickness"] - points["wastage"] * curve(3), 0.2)
    values = quantities(points, points["wastage"] * curve(13))
    agrees(result, 30, "smoothed", values, weights, tolerance)
    old = {"thickness": points["old"] - points["wastage"] * curve(5)}
    agrees(result, 10, "smoothed", old, weights, tolerance)
    assert row(result.condition, 10, "smoothed", "yield_stress")[0] > 295
    assert row(result.condition, 12, "filtered", "wastage").tolist() == [0] * 5
    assert result.sensitivity.query("basis == 'smoothed'")["time"].min() == 12


@pytest.mark.parametrize(
    ("changes", "findings", "share"),
    [
        ({}, [(6.5, "recoating", "yes")], curve(1.5 + 1.5)),
        ({}, [(4, "recoating", "yes"), (4, "recoating", "no")], curve(4)),
        ({"after_recoating": "restarts"}, [(7, "recoating", "yes")], curve(2) + curve(1)),
        ({"environment": [{"start": 6.25, "end": 8, "factor": 3}]}, [], None),
        ({}, [(6.25, "environment", 3), (8, "environment", 1)], None),
        ({}, [(0, "coating_life", 11)], curve(2)),
        ({"shape": "linear"}, [], curve(25) * 8 / 25),
    ],
)
def test_what_changes_the_curve(changes, findings, share):
    share = curve(8) + 2 * (curve(3) - curve(1.25)) if share is None else share
    model = quick_plate(**{f"corrosion.{key}": value for key, value in changes.items()})
    for method, tolerance in (("grid", 1e-6), ("exact", 1e-4)):
        result = model.assess(table((0, "repair", "no"), *findings), method=method)
        found = row(result.condition, 13, "smoothed", "wastage")[0]
        assert found == pytest.approx(1.07 * share, rel=tolerance)


def test_a_small_probability_of_falling_to_a_stress():
    """Given the rest, the distortion at which the plate fails has a closed form."""
    result = plate(**{"corrosion.long_term_wastage": 1.0, "failure.stress": 120}).assess()
    others = {name: distribution for name, distribution in STEEL.items() if name != "distortion"}
    points = sobol(16, **others)
    points["thickness"] -= curve(25)
    perfect, unit = (formula(distortion=distortion, **points) for distortion in (0, 1))
    pf = frozen(STEEL["distortion"]).sf((perfect - 120) / (perfect - unit)).mean()
    assert pf < 3e-6
    assert row(result.reliability, 30, "prior")[1] == pytest.approx(-special.ndtri(pf), abs=0.01)


@pytest.mark.parametrize("quantity", ["wastage", "thickness"])
def test_a_small_probability_of_reaching_the_renewal_thickness(quantity):
    """With a normal wastage, everything is normal."""
    normal = {"distribution": "normal", "mean": 1.5, "sd": 0.25}
    model = quick_plate(**{"corrosion.long_term_wastage": normal, "failure.renewal_thickness": 15})
    result = model.assess(table((30, quantity, {"wastage": 1.7, "thickness": 16.0}[quantity])))
    prior = 0.25**2 + 0.22**2
    if quantity == "wastage":
        gain = 0.25**2 / (0.25**2 + 0.04)
        mean, variance = 16.5 - gain * 0.2, prior - gain * 0.25**2
    else:
        gain = prior / (prior + 0.04)
        mean, variance = 16.5 - gain * 0.5, prior * (1 - gain)
    assert row(result.reliability, 30, "prior")[1] == pytest.approx(1.5 / np.sqrt(prior), abs=0.01)
    expected = (mean - 15) / np.sqrt(variance)
    assert row(result.reliability, 30, "smoothed")[1] == pytest.approx(expected, rel=0.006)


def test_life_and_survival_against_a_renewal_thickness():
    changes = {"thickness": 18.0, "failure.renewal_thickness": 17, "corrosion.transition_time": 10}
    wastage, model = frozen(WASTAGE), quick_plate(**changes)

    def failed(time):
        return wastage.sf(1 / -np.expm1(-(time - 5) / 10))

    life = model.assess().life.iloc[0]
    assert life["p05"] == pytest.approx(
        optimize.brentq(lambda time: failed(time) - 0.05, 6, 30), abs=0.05
    )
    assert life["pf_at_end"] == pytest.approx(failed(30), rel=2e-3)
    later = model.assess(table((15, "failed", "no"))).life["pf_at_end"][0]
    assert later == pytest.approx((failed(30) - failed(15)) / (1 - failed(15)), rel=0.02)


def steps(count, first_year, end=12, slope=-0.0237):
    """Simulate the paper's process by year, for corrosion that is first found in `first_year`."""
    generator = np.random.default_rng(5)

    def factor(year):
        cov = max(1.1016 + slope * year, 0.1)
        return wl.distribution("weibull", mean=1, cov=cov).rvs(count, generator)

    paths = np.zeros((end + 1, count))
    paths[first_year - 1] = (
        (generator.random(count) < 0.1) * 1.07 * curve(1) * factor(first_year - 1)
    )
    for year in range(first_year, end + 1):
        gain = 1.07 * (curve(year - first_year + 1) - curve(year - first_year))
        paths[year] = np.minimum((paths[year - 1] + gain) * factor(year), 18 + 6 * 0.22)
    return paths


@pytest.mark.filterwarnings("ignore:The margin can recover")
@pytest.mark.parametrize(("first_year", "slope"), [(6, -0.0237), (9, -0.11)])
def test_the_step_process_shifts_to_the_first_find(first_year, slope):
    model = quick_plate(
        **{"corrosion.process": "step", "time.end": 12, "corrosion.cov_slope": slope}
    )
    result = model.assess(table((first_year, "wastage", 0.7), (11, "wastage", 1.0)))
    paths = steps(400_000, first_year, slope=slope)
    first = stats.norm.pdf(0.7, paths[first_year], 0.2)
    both = first * stats.norm.pdf(1.0, paths[11], 0.2)
    for time, basis, weights in [
        (10, "filtered", first),
        (first_year - 1, "smoothed", both),
        (10, "smoothed", both),
        (12, "smoothed", both),
    ]:
        expected = statistics(paths[time], weights)[0]
        found = row(result.condition, time, basis, "wastage")
        assert found == pytest.approx(expected, abs=0.04 * expected[1], rel=0.015)
    assert result.log_evidence == pytest.approx(np.log(both.mean()), abs=0.015)
    # The filter does not know of the shift before the reading that causes it.
    prior, filtered = (
        series(result.condition, basis, "mean", quantity="wastage")
        for basis in ("prior", "filtered")
    )
    assert filtered[: first_year - 1].tolist() == pytest.approx(prior[: first_year - 1].tolist())
    assert result.findings["quantity"].tolist().count("coating_life") == (first_year != 6)


@pytest.mark.filterwarnings("ignore:The margin can recover")
def test_clean_readings_put_off_the_step_process():
    model = quick_plate(**{"corrosion.process": "step", "time.end": 12})
    findings = table((8, "wastage", -0.05), (10, "thickness", 18.1))
    mean = series(model.assess(findings).condition, "smoothed", "mean", quantity="wastage")
    assert mean[9] == 0
    assert mean[11] == pytest.approx(1.07 * curve(1), rel=0.06)
    unshifted = model.with_settings({"corrosion.shift": False}).assess(findings)
    assert series(unshifted.condition, "smoothed", "mean", quantity="wastage")[11] < 0.2


def test_a_margin_that_can_recover_is_reported():
    with pytest.warns(wl.WearlineWarning, match="The margin can recover"):
        quick_plate(**{"corrosion.process": "step", "failure.renewal_thickness": 15}).assess()


@pytest.mark.filterwarnings("ignore:The margin can recover", "ignore:Even at time")
@pytest.mark.parametrize("process", ["curve", "step"])
def test_the_papers_count_of_particles_agrees_with_the_exact_method(process):
    model, findings = plate(**{"corrosion.process": process}), table(*READINGS)
    exact, sampled = (
        model.assess(findings),
        model.assess(findings, method="particles", particles=6020),
    )
    is_strength = exact.condition["quantity"] == "strength"
    assert (
        np.abs(sampled.condition["mean"] / exact.condition["mean"] - 1)[is_strength].max() < 0.005
    )
    errors = sampled.errors.condition["mean"]
    scores = ((sampled.condition["mean"] - exact.condition["mean"]) / errors)[errors > 1e-9]
    assert 0.4 < np.sqrt(np.mean(scores**2)) < 1.8
    assert abs(sampled.log_evidence - exact.log_evidence) < 4 * sampled.errors.log_evidence


@pytest.mark.filterwarnings("ignore:The margin can recover", "ignore:Even at time")
@pytest.mark.parametrize("process", ["curve", "step"])
def test_particles_converge_with_the_square_root_of_their_count(process):
    model = quick_plate(**{"corrosion.process": process, "time.end": 9})
    findings = table(*READINGS[:2])
    exact = model.assess(findings).condition
    uncertain = exact["sd"] > 0.01

    def error(count):
        runs = [
            model.assess(findings, method="particles", particles=count, seed=seed)
            for seed in range(8)
        ]
        gaps = [((run.condition["mean"] - exact["mean"]) / exact["sd"])[uncertain] for run in runs]
        return np.sqrt(np.mean(np.square(gaps)))

    assert 3.2 < error(400) / error(10_000) < 7.5


def test_particles_take_what_ties_every_parameter_together():
    model, findings = plate(**{"failure.stress": 205, "time.end": 12}), table((10, "failed", "no"))
    with pytest.raises(wl.InputError, match=r'findings of failed.*use method = "particles"'):
        model.assess(findings, method="grid")
    points = sobol(17, wastage=WASTAGE, **STEEL)
    values = quantities(points, points["wastage"] * curve(5))
    result = model.assess(findings, method="particles", particles=20_000)
    expected = statistics(values["strength"], 1.0 * (values["strength"] > 205))[0]
    exact = row(model.assess(findings).condition, 10, "smoothed", "strength")
    assert exact == pytest.approx(expected, abs=0.03 * expected[1])
    gaps = row(result.condition, 10, "smoothed", "strength") - expected
    assert (np.abs(gaps) < 4 * row(result.errors.condition, 10, "smoothed", "strength")).all()


def test_a_plates_result_does_not_depend_on_the_others():
    one = table((9, "wastage", 1.3)).assign(asset="a")
    other = table((7.5, "thickness", 16), (9, "environment", 40)).assign(asset="b")
    model = quick_plate(**{"failure.stress": 190})
    alone, together = model.assess(one, threads=1), model.assess(pd.concat([other, one]))
    for name in ("condition", "reliability"):
        tables = [getattr(result, name).query("asset == 'a'") for result in (alone, together)]
        pd.testing.assert_frame_equal(*(frame.reset_index(drop=True) for frame in tables))


def test_a_fleets_readings_fit_the_long_term_wastage():
    """Normal throughout, so the best mean is that of the readings."""
    values = np.random.default_rng(2).normal(1.6, 0.3, 12)
    findings = pd.DataFrame(
        {"asset": range(12), "time": 30, "quantity": "wastage", "value": values}
    )
    normal = {"distribution": "normal", "mean": 1.3, "sd": 0.2}
    model = plate(**{"corrosion.long_term_wastage": normal})
    found = model.fit(findings, free=["corrosion.long_term_wastage.mean"]).estimates.iloc[0]
    assert found.tolist() == pytest.approx([values.mean(), np.sqrt(0.08 / 12)], rel=2e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"corrosion.process": "steps"}, "corrosion.process is 'steps'"),
        ({"corrosion.coating_life": -1}, "coating_life.*must not be negative"),
        ({"failure.renewal_thickness": 19}, "must be below the thickness, 18"),
        ({"inspection.wrong_share": 1}, "wrong_share.*from 0 to below 1"),
        ({"inspection.wrong_values": 3}, "continuous distribution"),
        ({"corrosion.environment": [{"start": 5, "end": 2, "factor": 1}]}, "before end"),
        ({"corrosion.shape": "linear", "corrosion.linear_until": 4}, "after the coating life"),
        ({"corrosion.process": "step", "time.unit": "month"}, "yearly"),
        ({"method": "particle"}, "method is 'particle'"),
        ({"particles.cout": 5}, "did you mean 'count'"),
        ({"particles": 5}, "must be from 40"),
        ({"particles.resampling": "residuals"}, "did you mean 'residual'"),
    ],
)
def test_bad_settings_are_named(changes, message):
    with pytest.raises(wl.InputError, match=message):
        plate(**changes)


@pytest.mark.parametrize(
    ("finding", "error", "message"),
    [
        ((9, "environment", -1), wl.InputError, "environment must be a number, 0 or more"),
        ((9, "recoating", "maybe"), wl.InputError, "must be yes or no"),
        ((3, "wastage", 4.0), wl.ImpossibleFindingsError, "wastage = 4 at time 3"),
        ((9, "yield_stress", 2690), wl.ImpossibleFindingsError, "yield_stress = 2690"),
    ],
)
def test_bad_findings_are_named(finding, error, message):
    with pytest.raises(error, match=message):
        quick_plate().assess(table(finding))


def test_the_example_by_both_methods(command, tmp_path):
    quick = ["--set", "breadth=850", "--set", "distortion=0.1", "--set", "modulus=206000"]
    code, printed, _ = command("run", "--example", "plate", *quick, "--set", "method=particles")
    assert (code, "inner-bottom" in printed) == (0, True)
    assert "Monte Carlo standard error" in (tmp_path / "out/report.html").read_text()
    sampled = wl.Result.load("out")
    assert json.loads((tmp_path / "out/summary.json").read_text())["log_evidence_error"] > 0

    assert command("run", "--example", "plate", *quick, "--no-report")[::2] == (0, "")
    exact = wl.Result.load("out")
    assert (exact.errors, list(tmp_path.glob("out/*_error.csv"))) == (None, [])
    gaps = (sampled.condition["mean"] - exact.condition["mean"]).abs()
    assert (gaps <= 5 * sampled.errors.condition["mean"] + 1e-3).all()
    assert len(exact.shape) == len(sampled.errors.shape) == len(exact.condition)
