"""Fleets in chunks: against assets assessed alone, with refusals, interruptions and Parquet."""

import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from threadpoolctl import threadpool_info, threadpool_limits

import wearline as wl
from compare import assert_allclose
from fleet_samples import TABLES, assert_same, cracks, hot_spots, plates, wastage
from helpers import linear_model
from wearline.api.fleets import chunks
from wearline.api.fleets.blas import single_blas
from wearline.io.journal import Journal
from wearline.io.table_files import write_table

pytestmark = pytest.mark.filterwarnings("ignore::wearline.WearlineWarning")


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "_LEAST", 2)


def of(table, asset):
    return table[table["asset"] == asset].reset_index(drop=True)


def assert_as_alone(result, asset, alone):
    for name in TABLES:
        if len(expected := getattr(alone, name)):
            in_fleet = of(getattr(result, name), asset)[expected.columns]
            # An index near minus infinity rests on the last digit of its probability.
            in_fleet, expected = (
                table.drop(columns="beta", errors="ignore") for table in (in_fleet, expected)
            )
            assert_frame_equal(in_fleet, of(expected, asset), rtol=1e-6, atol=1e-12, obj=name)


@pytest.mark.parametrize(("make", "find"), [(hot_spots, cracks), (plates, wastage)])
def test_chunks_and_threads_change_nothing(make, find, tmp_path, monkeypatch):
    model, found, told = make(), find(12), []
    whole = model.assess(found)
    monkeypatch.setattr(chunks, "_LEAST", 2)
    run = model.run(found, tmp_path / "one", report=False, threads=1)
    model.run(
        found,
        tmp_path / "three",
        report=False,
        threads=3,
        progress=lambda *arguments: told.append(arguments),
    )
    assert told == [(3, 12), (6, 12), (9, 12), (12, 12)]
    for file in (tmp_path / "one").iterdir():
        assert file.read_bytes() == (tmp_path / "three" / file.name).read_bytes(), file.name
    assert_same(wl.Result.load(tmp_path / "one"), whole)
    assert_same(model.assess(found), whole)
    assert_frame_equal(run.ranking, whole.ranking, rtol=1e-6)


def test_blas_gets_its_threads_back_when_the_last_run_ends():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before, runs = threads(), [single_blas(), single_blas()]
        for run in runs:
            run.__enter__()
        runs[0].__exit__(None, None, None)
        assert threads() <= {1}
        runs[1].__exit__(None, None, None)
        assert threads() == before


def test_a_plate_in_a_batch_is_as_it_is_alone():
    found = pd.read_csv(Path(__file__).with_name("mixed_plates.csv"), dtype=str)
    model = plates()
    result = model.assess(found)
    for asset, findings in found.groupby("asset"):
        assert_as_alone(result, asset, model.assess(findings))


def test_hot_spots_with_the_same_findings_share_a_pass():
    model, found = hot_spots(), cracks(3)
    twins = [of(found, asset).assign(asset=f"twin-{asset}") for asset in ("002", "000")]
    result = model.assess(pd.concat([twins[0], found[1:], twins[1]]))
    for twin in twins:
        assert_as_alone(result, twin["asset"][0], model.assess(twin))
    assert_as_alone(result, "002", model.assess(of(found, "002")))


def test_assets_take_their_own_parameters_and_dates(tmp_path):
    model = hot_spots()
    (tmp_path / "assets.csv").write_text(
        "Asset;Stress scale.mean;critical_size;commissioned;deck\n"
        "a;1,8;;2000-01-01;A\nb;;30;2005-01-01;B\nunseen;1,8;;;B\n"
    )
    found = pd.DataFrame({"asset": ["A", "b"], "date": "2020-01-01", "detection": "no"})
    result = model.assess(found, assets=tmp_path / "assets.csv")
    stressed = model.with_settings({"stress_scale.mean": 1.8})
    for asset, asset_model, time in (
        ("a", stressed, 20),
        ("b", model.with_settings({"critical_size": 30}), 15),
    ):
        alone = asset_model.assess(
            pd.DataFrame({"asset": [asset], "time": time, "detection": "no"})
        )
        assert_as_alone(result, asset, alone)
    unseen = of(result.reliability, "unseen").query("basis == 'smoothed'")
    assert_allclose(unseen["pf"], stressed.assess().reliability["pf"])
    assert sorted(result.ranking["asset"]) == ["a", "b", "unseen"]
    assert result.warnings[0].endswith("not read: deck")
    assert result.warnings[1].endswith("have no findings: unseen")


def test_a_model_of_ones_own_takes_an_asset_table():
    model = linear_model(fixed={"rate": 0.2}, observations={"depth": wl.Gauge(0.1)})
    result = model.assess(assets=pd.DataFrame({"asset": ["slow", "fast"], "rate": [0.2, 0.4]}))
    lives = result.life.set_index("asset")["p50"]
    assert_allclose(lives[["slow", "fast"]], [25, 12.5], atol=0.1)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"asset": ["a", "A"]}, "listed already"),
        ({"asset": ["a"], "critical_sise": 30}, "meant as 'critical_size'"),
        ({"asset": ["a", "b"], "critical_size": [30, -1]}, "row 1: .*above 0"),
        ({"asset": ["a"], "critical_size": "deep"}, "'deep' is not a number"),
        ({"name": ["a"], "critical_size": 30}, "needs a column asset"),
    ],
)
def test_a_bad_asset_table_is_refused_before_any_work(columns, message):
    with pytest.raises(wl.InputError, match=message):
        hot_spots().assess(assets=pd.DataFrame(columns))


@pytest.mark.parametrize("count", [3, 70])
def test_impossible_findings_lose_only_their_asset(command, count):
    model, found = hot_spots(), cracks(count)
    bad = pd.DataFrame(
        {"asset": "001", "time": [31, 32], "quantity": "failed", "value": ["yes", "no"]}
    )
    model.save("model.toml")
    pd.concat([found, bad]).to_csv("found.csv", index=False)
    status, _, error = command("run", "model.toml", "--inspections", "found.csv", "--no-report")
    assert status == 3
    assert "asset 001" in error
    result = wl.Result.load("out")
    assert result.refused["asset"].tolist() == ["001"]
    expected = model.assess(found[found["asset"] != "001"])
    assert_frame_equal(result.life, expected.life, rtol=1e-9)
    assert result.log_evidence == pytest.approx(expected.log_evidence)
    with pytest.raises(wl.ImpossibleFindingsError, match="asset 001"):
        model.assess("found.csv")

    bad.to_csv("found.csv", index=False)
    assert command("run", "model.toml", "--inspections", "found.csv")[0] == 2
    assert len(wl.Result.load("out").life) == count - 1


def interrupt(model, found, folder, **options):
    def stop(done, total):
        if done >= total / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        model.run(found, folder, report=False, progress=stop, **options)


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize("form", ["csv", "parquet", "parts"])
def test_an_interrupted_run_goes_on(tmp_path, form):
    model, found = hot_spots(), cracks(12)
    model.run(found[:1], tmp_path, report=False)
    interrupt(model, found, tmp_path, tables=form)
    assert len(wl.Result.load(tmp_path).life) == 1
    # As a kill in the middle of a write leaves them.
    for path in (tmp_path / ".unfinished").iterdir():
        with (path / "part-00000009.parquet" if path.is_dir() else path).open("ab") as file:
            file.write(b'["cut sh')
    assert model.run(found, tmp_path, report=False, tables=form).resumed == 6
    assert_same(wl.Result.load(tmp_path), model.assess(found))
    assert {written.suffix for written in tmp_path.iterdir()} == {
        ".csv" if form == "csv" else ".parquet",
        ".json",
    }


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize("changed", ["model", "findings", "tables"])
def test_work_on_other_input_is_not_resumed(tmp_path, changed):
    model, found = hot_spots(), cracks(12)
    interrupt(model, found, tmp_path)
    if changed == "model":
        model = model.with_settings({"inspection.sizing_sd": 1.1})
    elif changed == "findings":
        found = found[1:]
    else:
        (tmp_path / ".unfinished" / "table-life").unlink()
    assert model.run(found, tmp_path, report=False).resumed == 0
    assert_same(wl.Result.load(tmp_path), model.assess(found))


@pytest.mark.usefixtures("small_chunks")
def test_two_runs_cannot_share_a_folder(tmp_path):
    with Journal(tmp_path, "another"), pytest.raises(wl.InputError, match="another run"):
        hot_spots().run(cracks(12), tmp_path)


@pytest.mark.usefixtures("small_chunks")
def test_parquet_in_and_out_with_a_report(command):
    model, found = hot_spots(), cracks(30)
    model.save("model.toml")
    found.to_parquet("found.parquet")
    options = "--inspections", "found.parquet", "--tables", "parquet", "--check"
    assert command("run", "model.toml", *options)[0] == 0
    expected = model.assess(found, check=True)
    assert_frame_equal(pd.read_parquet("out/life.parquet"), expected.life, rtol=1e-9)
    assert_frame_equal(wl.Result.load("out").check, expected.check, rtol=1e-6)
    page = Path("out/report.html").read_text()
    assert all(asset in page for asset in found["asset"])
    assert json.loads(Path("out/summary.json").read_text())["inspections"]["used"] == len(found)


@pytest.mark.usefixtures("small_chunks")
def test_parts_give_the_same_tables_and_report_as_whole_files(tmp_path):
    model, found = hot_spots(), cracks(40)
    found["date"] = pd.Timestamp("1990-01-01") + pd.to_timedelta(365 * found.pop("time"), "D")
    found.loc[found.index[-1], "value"] = "45"
    assets = pd.DataFrame(
        {"asset": [*found["asset"].unique(), "unseen"], "commissioned": "1990-01-01"}
    )
    for form in ("parquet", "parts"):
        model.run(found, tmp_path / form, assets=assets, tables=form)
    for file in (tmp_path / "parquet").glob("*.parquet"):
        assert_frame_equal(pd.read_parquet(tmp_path / "parts" / file.name), pd.read_parquet(file))
    assert len([*(tmp_path / "parts" / "condition.parquet").iterdir()]) > 4
    pages = [(tmp_path / form / "report.html").read_text() for form in ("parquet", "parts")]
    assert pages[0] == pages[1]


@pytest.mark.usefixtures("small_chunks")
def test_a_run_goes_on_from_before_a_part_that_was_cut_short(tmp_path):
    model, found = hot_spots(), cracks(12)
    interrupt(model, found, tmp_path, tables="parts")
    (tmp_path / ".unfinished/table-life/part-00000002.parquet").write_bytes(b"PAR1")
    assert model.run(found, tmp_path, report=False, tables="parts").resumed == 3
    assert_same(wl.Result.load(tmp_path), model.assess(found))


def test_each_asset_is_planned_with_its_own_parameters():
    model = plates().with_settings({"plan.costs": None, "plan.discount_rate": None})
    found = pd.DataFrame({"asset": ["thin", "usual"], "time": 6, "wastage": 1.6})
    assets = pd.DataFrame({"asset": ["thin", "usual"], "thickness.mean": [17.8, None]})
    work = model.plan(found, assets=assets).work.set_index("asset")["latest"]
    thin = model.with_settings({"thickness.mean": 17.8}).plan(found[:1])
    np.testing.assert_equal(work["thin"], thin.work["latest"][0])
    np.testing.assert_equal(work["usual"], model.plan(found[1:]).work["latest"][0])
    assert not work["usual"] <= work["thin"]


@pytest.mark.parametrize("parts", [[[]], [[], ["a"]], [["a"], [], ["b"]]])
def test_a_table_joined_from_empty_parts_has_only_its_rows(parts):
    frame = pd.concat([pd.DataFrame({"asset": pd.Series(part, dtype=str)}) for part in parts])
    write_table(frame, "csv", file := io.BytesIO())
    assert file.getvalue().decode().split("\n") == ["asset", *frame["asset"], ""]


def test_models_and_results_pickle():
    model, found = hot_spots(), cracks(2)
    result = model.assess(found)
    assert_same(pickle.loads(pickle.dumps(result)), result)
    assert_same(pickle.loads(pickle.dumps(model)).assess(found), result)
    chain = wl.Chain([1, 0], [[0.9, 0.1], [0, 1]], steps=2)
    assert pickle.loads(pickle.dumps(chain)).filter().filtered[2, 1] == pytest.approx(0.19)


@pytest.mark.parametrize(
    "name", ["fatigue-system", "plate", "bridges", "chloride", "hull", "formula"]
)
def test_every_example_pickles(name):
    model = wl.example(name)[0]
    assert pickle.loads(pickle.dumps(model)).settings == model.settings
