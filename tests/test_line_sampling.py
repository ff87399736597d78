"""The engine that runs in the core: against references, with own priors, and with less detail."""

import importlib.util
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import wearline as wl
from compare import assert_allclose
from fleet_samples import TABLES, cracks, wastage
from helpers import hot_spot, series, table
from plates import plate, quick_plate
from stocks import bridges, rows
from wearline.api.fleets import chunks
from wearline.inference.ensemble import line_engine
from wearline.inference.ensemble.line_engine import LineEngine

pytestmark = pytest.mark.filterwarnings("ignore::wearline.WearlineWarning")
_SPEC = importlib.util.spec_from_file_location(
    "fleet_reference", Path(__file__).parents[1] / "bench" / "fleet_reference.py"
)
reference = importlib.util.module_from_spec(_SPEC)
_SPEC.loader.exec_module(reference)


@pytest.fixture
def in_the_core(monkeypatch):
    monkeypatch.setattr(LineEngine, "_handed_over", lambda *_: pytest.fail("left to the grid"))


def assert_index(result, times, pf):
    expected, found = stats.norm.isf(pf), series(result.reliability, "smoothed", "beta")[times]
    assert (expected < 5).sum() >= 3
    assert_allclose(found[expected < 5], expected[expected < 5], atol=0.01, rtol=0)


@pytest.mark.usefixtures("in_the_core")
@pytest.mark.parametrize("cov", [0, 0.5], ids=["steady", "noisy"])
@pytest.mark.parametrize(
    ("stress", "findings"),
    [
        (1.6, [(10, "no"), (20, "no")]),
        (2.1, [(7.4, "no"), (15.2, "yes"), (18.6, "no")]),
        (1.8, [(9.5, "no"), (17.3, (4.0, 0.5))]),
        (1.3, [(12, (2.0, 0.5)), (19, (2.6, 0.5))]),
    ],
)
def test_hot_spots_equal_the_reference(stress, findings, cov):
    changes = {"stress_scale": {"distribution": "lognormal", "mean": stress, "cov": 0.1375}}
    changes |= {"parameters.growth_noise": {"cov": cov, "over": 1}} if cov else {}
    found = [
        (time, "detection", seen) if isinstance(seen, str) else (time, "crack_size", *seen)
        for time, seen in findings
    ]
    result = hot_spot(**changes, **{"time.end": 50}).assess(
        table(*found, (findings[-1][0], "failed", "no"))
    )
    times = np.array([21, 22, 25, 30, 40, 50])
    assert_index(result, times, reference.hot_spot(stress, findings, times, cov and cov**-2, 12))


@pytest.mark.usefixtures("in_the_core")
@pytest.mark.parametrize(
    ("built", "readings"),
    [
        (18, []),
        (18, [(7.3, 17.2), (12.6, 16.4)]),
        (16, [(5.2, 16.1)]),
        (17, [(6, 16.0), (11, 14.1)]),
    ],
)
def test_plates_equal_the_reference(built, readings):
    model = plate(
        **{
            "thickness.mean": built,
            "corrosion.coating_life": {"distribution": "lognormal", "mean": 5, "cov": 0.3},
            "failure.stress": {"distribution": "lognormal", "mean": 130, "cov": 0.15},
        }
    )
    # A reading this vague says nothing.
    found = [(time, "thickness", value) for time, value in readings] or [(0, "wastage", 0, 1e3)]
    times = np.array([3, 6, 8, 13, 30])
    assert_index(
        model.assess(table(*found)), times, reference.plate(built, readings, times, (130, 0.15))
    )


def weld(**changes):
    return hot_spot(
        **{"paris_exponent": 3.5, "time": {"end": 40, "step": 2}, "stress_scale.mean": 2.0}
        | changes
    )


def cover():
    return wl.example("formula")[0].with_settings({"time.step": 5})


def plates():
    changes = {"time": {"end": 14, "step": 2}, "failure.renewal_thickness": 16.0}
    return quick_plate(**changes, yield_stress=269.0)


def fronts(count):
    depths = np.random.default_rng(1).uniform(5, 25, count).round(1)
    return pd.DataFrame({"asset": np.arange(count), "time": 20 + np.arange(count), "front": depths})


def of(frame, *assets):
    return frame[frame["asset"].isin(assets)].reset_index(drop=True)


OWN = {
    "hot spots": (weld, cracks, {"stress_scale.mean": (1.5, 2.3), "critical_size": (30, 60)}),
    "starts": (weld, cracks, {"initial_size.mean": (0.5, 1.5), "cycles_per_time": (3e6, 6e6)}),
    "plates": (plates, wastage, {"thickness.mean": (17.5, 19), "corrosion.coating_life": (3, 6)}),
    "formulas": (cover, fronts, {"cover.mean": (25, 45), "k.cov": (0.2, 0.5)}),
}


@pytest.mark.parametrize("name", OWN)
def test_own_parameters_equal_a_model_for_each_asset(name, monkeypatch):
    monkeypatch.setattr(line_engine, "FEW_PARAMETERS", 99)  # so that no tables are shared
    make, find, ranges = OWN[name]
    model, found = make(), find(5).astype({"asset": str})
    names = [*found["asset"].unique()[:4], "unseen", "bare"]
    assets = pd.DataFrame({key: np.linspace(*ends, 6) for key, ends in ranges.items()}, names)
    assets.iloc[1, 0] = assets.iloc[2] = assets.iloc[5, 1] = np.nan
    fleet = model.assess(found, assets=assets.reset_index(names="asset"))
    for asset in [*names, found["asset"].iloc[-1]]:
        changes = assets.reindex([asset]).iloc[0].dropna().to_dict()
        own = of(found, asset)
        alone = model.with_settings(changes).assess(own if len(own) else None)
        basis = "smoothed" if len(own) else "prior"
        for frame, column in (("reliability", "pf"), ("condition", "mean"), ("condition", "p95")):
            assert_allclose(
                series(getattr(fleet, frame), "smoothed", column, asset=asset),
                series(getattr(alone, frame), basis, column),
                rtol=1e-6,
                atol=1e-12,
                err_msg=f"{asset} {column}",
            )
        life = of(fleet.life, asset).select_dtypes(float)
        assert_frame_equal(life, alone.life[life.columns], rtol=1e-6)


def dated(count):
    """Return findings by date, and assets of different ages of which the last has no findings."""
    found = cracks(count)
    names = [*found["asset"].unique(), "unseen"]
    starts = pd.date_range("1985-03-01", periods=count + 1, freq="200D")
    days = pd.to_timedelta((found.pop("time") * 365.25).round() + 40, unit="D")
    assets = {"asset": names, "commissioned": starts}
    assets["stress_scale.mean"] = np.random.default_rng(2).uniform(1.2, 2.2, count + 1)
    return found.assign(date=starts[:-1].repeat(2) + days.to_numpy()), pd.DataFrame(assets)


def test_own_parameters_go_with_dates():
    found, assets = dated(2)
    fleet = weld().assess(found, assets=assets, as_of="2021-01-01")
    for asset, stress in assets[["asset", "stress_scale.mean"]].to_numpy():
        alone = weld(**{"stress_scale.mean": stress}).assess(
            found, assets=assets[["asset", "commissioned"]], as_of="2021-01-01"
        )
        for name in ("ranking", "reliability", "life"):
            assert_frame_equal(
                of(getattr(fleet, name), asset), of(getattr(alone, name), asset), rtol=1e-6
            )


@pytest.mark.parametrize(
    ("make", "find"),
    [
        (lambda: weld(**{"parameters.growth_noise": {"cov": 0.5, "over": 1}}), cracks),
        (plates, wastage),
        (cover, fronts),
    ],
)
def test_threads_change_nothing(make, find):
    one, three = (make().assess(find(4), threads=threads) for threads in (1, 3))
    for name in TABLES:
        assert_frame_equal(getattr(one, name), getattr(three, name), check_exact=True)


def assert_only_histories_are_left_out(brief, whole, detail):
    urgent = whole.ranking["asset"].unique()[:detail]
    assert {*brief.reliability["asset"]} - {""} == {*urgent}
    for name in ("ranking", "life", "parameters", "findings"):
        assert_frame_equal(getattr(brief, name), getattr(whole, name), rtol=1e-7, obj=name)
    for name in ("reliability", "condition", "probabilities"):
        for asset in ["", *urgent] if len(getattr(whole, name)) else []:
            ours, theirs = (of(getattr(result, name), asset) for result in (brief, whole))
            assert_frame_equal(ours, theirs, rtol=1e-7, obj=name)
    assert brief.log_evidence == pytest.approx(whole.log_evidence)
    assert sorted(brief.warnings) == sorted(whole.warnings)


def frames():
    model = weld(**{"stress_scale": 2.0, "system": {"components": 2, "type": "series"}})
    return model, cracks(3).assign(component="1"), None


def stock():
    found = rows(
        ("A", 2, "condition", "fair"), ("B", 3, "condition", "poor"), ("C", 3, "condition", "bad")
    )
    return bridges(), found, None


FLEETS = {
    "own priors": lambda: (weld(plan={"target": {"kind": "annual", "beta": 3}}), *dated(7)),
    "on a grid": lambda: (weld(grid={"crack_size": 40, "stress_scale": 9}), cracks(4), None),
    "plates": lambda: (plates(), wastage(4), None),
    "formulas": lambda: (cover(), fronts(9), None),
    "systems": frames,
    "bridges": stock,
}


@cache
def in_full(name):
    model, found, assets = FLEETS[name]()
    return model.assess(found, assets=assets)


@pytest.mark.parametrize("name", FLEETS)
def test_detail_leaves_out_only_histories(name, tmp_path):
    model, found, assets = FLEETS[name]()
    whole, brief = in_full(name), model.assess(found, assets=assets, detail=2)
    assert_only_histories_are_left_out(brief, whole, 2)
    brief.save(tmp_path / "saved", report=name == "bridges")
    model.run(found, tmp_path / "run", assets=assets, detail=2, report=False)
    for folder in ("saved", "run"):
        assert_only_histories_are_left_out(wl.Result.load(tmp_path / folder), whole, 2)


@pytest.mark.parametrize("form", ["csv", "parquet", "parts"])
def test_a_run_with_detail_is_resumed(form, tmp_path, monkeypatch):
    def stop(done, total):
        if done >= total / 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(chunks, "_LEAST", 2)
    model, found, assets = FLEETS["own priors"]()
    options = {"assets": assets, "detail": 3, "tables": form, "report": False}
    with pytest.raises(KeyboardInterrupt):
        model.run(found, tmp_path, progress=stop, **options)
    assert model.run(found, tmp_path, **options).resumed == 4
    assert_only_histories_are_left_out(wl.Result.load(tmp_path), in_full("own priors"), 3)


def test_the_command_reports_on_all_assets_and_draws_the_most_urgent(command):
    weld().save("model.toml")
    cracks(6).to_csv("found.csv", index=False)
    arguments = "run", "model.toml", "--inspections", "found.csv", "--detail"
    assert command(*arguments, "1")[0] == 0
    result, page = wl.Result.load("out"), Path("out/report.html").read_text()
    assert_only_histories_are_left_out(result, weld().assess(cracks(6)), 1)
    assert all(f">{asset}<" in page for asset in result.ranking["asset"])
    with pytest.raises(wl.InputError, match="ask for more detail"):
        result.plot(result.ranking["asset"].iloc[-1])
    status, _, error = command(*arguments, "0")
    assert (status, "detail" in error) == (2, True)
