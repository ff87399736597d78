"""Result tables, their files, the plot and the page."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import wearline as wl
from compare import assert_allclose
from helpers import linear_model, quick_hot_spot, series, table
from wearline.io import table_files
from wearline.io.results import TABLES

NAME = "<b>$x^$ 007 橋"


@pytest.fixture(scope="module")
def result():
    cracked = table((10, "crack_size", 3), (15.5, "crack_size", ">2"), (20, "detection", "yes"))
    sound = table((10, "detection", "no"), (12, "repair", "yes"))
    return quick_hot_spot().assess(
        pd.concat([sound.assign(asset="NA"), cracked.assign(asset=NAME)])
    )


def test_the_tables_have_the_documented_form(result):
    keys, statistics = ["asset", "component"], ["mean", "sd", "p05", "p50", "p95"]
    assert list(result.condition) == [*keys, "time", "quantity", "basis", *statistics]
    assert list(result.reliability) == [*keys, "time", "basis", "pf", "beta"]
    assert list(result.life) == [*keys, "mean", "p05", "p50", "p95", "pf_at_end"]
    counts = result.reliability.groupby(["asset", "basis"], sort=False).size()
    bases = [(asset, basis) for asset in ("NA", NAME) for basis in ("filtered", "smoothed")]
    assert counts.to_dict() == dict.fromkeys([("", "prior"), *bases], 101)
    assert_allclose(stats.norm.sf(result.reliability["beta"]), result.reliability["pf"], rtol=1e-9)
    assert result.log_evidence == pytest.approx(result.findings["log_probability"].sum())
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.log_evidence = 0


def test_the_bases_meet_where_they_should(result):
    prior = series(result.condition, "prior", "mean")
    filtered, smoothed = (
        series(result.condition, basis, "mean", asset=NAME) for basis in ("filtered", "smoothed")
    )
    assert_allclose(filtered[:9], prior[:9], rtol=1e-3)  # on the asset's own grid
    assert np.array_equal(filtered[20:], smoothed[20:])
    assert filtered[10] > 2 * prior[10]


def test_saved_results_open_whole(result, tmp_path):
    result.save(tmp_path, report=False)
    loaded = wl.Result.load(tmp_path)
    for name in TABLES:
        pd.testing.assert_frame_equal(
            getattr(loaded, name), getattr(result, name), check_exact=True
        )
    for name in ("log_evidence", "warnings", "model", "grid", "labels", "seed", "version"):
        assert getattr(loaded, name) == getattr(result, name)
    assert json.loads((tmp_path / "summary.json").read_text())["format"] == 1


def test_a_model_of_ones_own_saves_too(tmp_path):
    linear_model(observations={"depth": wl.Gauge(0.1)}).assess().save(tmp_path)
    assert wl.Result.load(tmp_path).model["fixed"]["rate"]["distribution"] == "scipy.norm"


def test_the_page_stands_alone_and_names_stay_text(result, tmp_path):
    result.save(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "<b>" not in page
    assert page.index("&lt;b&gt;$x^$ 007") < page.index("<td>NA</td>")
    assert page.count('src="') == page.count('src="data:') == 2
    result.save(tmp_path, report=False)
    assert not (tmp_path / "report.html").exists()


def test_a_failed_save_leaves_earlier_results_whole(result, tmp_path, monkeypatch):
    quick_hot_spot().assess().save(tmp_path, report=False)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    write = table_files.write_rows

    def fill_the_disk(rows, file):
        if "pf_at_end" in rows.column_names:
            raise OSError(28, "No space left on device")
        write(rows, file)

    monkeypatch.setattr(table_files, "write_rows", fill_the_disk)
    with pytest.raises(wl.InputError, match="No space"):
        result.save(tmp_path, report=False)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_plot_shows_the_asset_asked_for(result):
    figure = result.plot("NA")
    median = figure.axes[0].lines[1].get_ydata()
    assert_allclose(median, series(result.condition, "smoothed", "p50", asset="NA"))
    assert result.plot().get_suptitle() == NAME
    pyplot.close("all")
    with pytest.raises(wl.InputError, match="unknown asset 'other'"):
        result.plot("other")
