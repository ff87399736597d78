"""What each stored format holds opens whole. The files in tests/formats are never rewritten."""

import json
from pathlib import Path

import pandas as pd
import pytest

import wearline as wl
from wearline.io.results import TABLES

FOLDER = Path(__file__).parent / "formats" / "1"


@pytest.mark.parametrize(
    "summary", sorted(FOLDER.glob("*/summary.json")), ids=lambda path: path.parent.name
)
def test_every_stored_table_and_fact_is_kept(summary, tmp_path):
    before = json.loads(summary.read_text())
    form = before.get("table_format", "csv")
    wl.Result.load(summary.parent).save(tmp_path, report=False, tables=form)
    read = pd.read_csv if form == "csv" else pd.read_parquet
    for file in summary.parent.glob(f"*.{form}"):
        stored = read(file)
        pd.testing.assert_frame_equal(
            read(tmp_path / file.name)[stored.columns], stored, check_dtype=False
        )
    after = json.loads((tmp_path / "summary.json").read_text())
    assert {*before.pop("tables", ())} <= {*after.get("tables", ())}
    assert {key: after[key] for key in before} == before


@pytest.mark.parametrize("name", ["inspected", "chloride", "hull"])
def test_stored_models_have_the_settings_of_their_results(name):
    assert wl.load(FOLDER / f"{name}.toml").settings == wl.Result.load(FOLDER / name).model


def test_files_of_format_1_still_open():
    stored = wl.Result.load(FOLDER / "result")
    again = wl.load(FOLDER / "fitted.toml").assess(FOLDER / "inspections.csv")
    assert again.model == stored.model
    for name in TABLES:
        stored_table = getattr(stored, name)
        pd.testing.assert_frame_equal(
            getattr(again, name)[stored_table.columns], stored_table, rtol=0.02, atol=1e-6
        )


def test_networks_and_systems_of_format_1_open():
    for suffix in ("bif", "xml", "net", "xdsl"):
        network = wl.load_network(FOLDER / f"network.{suffix}")
        assert (network.name, network.nodes["loss, mm"].edges) == ("A plate", (0, 1, 3))
        assert network.query({"loss, mm": 2.0})["the coating"]["broken"] == pytest.approx(0.75)
    dynamic = wl.load_network(FOLDER / "dynamic.xdsl")
    assert (dynamic.slices, dynamic.nodes_at(0)["the state"].parents) == (None, ())
    assert dynamic.filter(slices=2)["the state@1"]["worn"] == pytest.approx(0.3)
    life = wl.load(FOLDER / "system.toml").assess().life.set_index("component")["pf_at_end"]
    assert life["system"] == pytest.approx(0.25 * life["south"])
    assert life["south"] > life["north"]


def test_a_plate_by_particles_of_format_1_opens():
    stored = wl.Result.load(FOLDER / "plate")
    again = wl.load(FOLDER / "plate.toml").assess()
    assert again.model == stored.model
    gaps = (again.condition["mean"] - stored.condition["mean"]).abs()
    assert (gaps <= 6 * stored.errors.condition["mean"] + 1e-9).all()
    assert (len(stored.shape), len(stored.sensitivity)) == (12, 6)


def test_a_plan_of_format_1_opens():
    stored, again = wl.Result.load(FOLDER / "plan"), wl.load(FOLDER / "bridges.toml").plan()
    assert isinstance(stored, wl.Plan)
    assert (again.model, again.lower_bound) == (
        stored.model,
        pytest.approx(stored.lower_bound, 1e-3),
    )
    pd.testing.assert_frame_equal(again.work, stored.work, rtol=0.05)
    assert (len(stored.policy), len(stored.spending), len(stored.probabilities)) == (12, 3, 9)
