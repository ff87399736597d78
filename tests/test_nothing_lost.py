"""Results replace only an earlier run's, as one set, whatever the user's own settings are."""

import itertools
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from pyarrow import parquet

import wearline as wl
from helpers import linear_model, table
from wearline.api.fleets import chunks

pytestmark = pytest.mark.usefixtures("faults")
MODEL = linear_model(observations={"depth": wl.Gauge(0.1)})
FIRST, SECOND = MODEL.assess(), MODEL.assess(table((10, "depth", 4.0)), check=True)


def contents(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_an_input_is_never_replaced():
    Path("job").mkdir()
    shutil.copy("once.csv", "job/findings.csv")
    with pytest.raises(wl.InputError, match=r"would replace job/findings\.csv"):
        wl.load("weld.toml").run("job/findings.csv", "job", report=False)
    assert contents("job") == {"findings.csv": Path("once.csv").read_bytes()}


@pytest.mark.parametrize("name", ["findings.csv", "report.html", "summary.json", "check.csv"])
@pytest.mark.parametrize("after_a_run", [False, True])
def test_a_file_of_the_user_s_is_never_replaced(name, after_a_run):
    Path("out").mkdir()
    if after_a_run:
        FIRST.save("out", report=False)
    Path("out", name).write_text("mine")
    before = contents()
    with pytest.raises(wl.InputError, match=f"would replace .*{name}"):
        SECOND.save("out")
    assert contents() == before


def test_a_file_of_the_user_s_is_never_removed():
    SECOND.save("out", report=False)
    for name in ("report.html", "check.csv"):
        Path("out", name).write_text("mine")
    FIRST.save("out", report=False)
    assert (contents()["report.html"], contents()["check.csv"]) == (b"mine", b"mine")


def test_results_of_the_first_release_are_replaced():
    shutil.copytree(Path(__file__).parent / "formats/1/inspected", "out")
    FIRST.save("out", report=False)
    assert "work.csv" not in contents()


def test_a_fit_replaces_only_its_own_model_or_an_earlier_fit(command):
    Path("found.csv").write_text("asset,2000,2010\nA,good,fair\nB,good,good\n")
    arguments = "fit", "grades.toml", "--inspections", "found.csv", "--out"
    assert "is no fitted model" in command(*arguments, "weld.toml")[2]
    assert [command(*arguments, name)[0] for name in ("new.toml", "new.toml", "grades.toml")] == [
        0
    ] * 3


def test_a_model_is_saved_only_over_a_model():
    with pytest.raises(wl.InputError, match="is no model file"):
        wl.load("weld.toml").save("once.csv")
    wl.load("weld.toml").save("plate.toml")
    assert wl.load("plate.toml").settings["model"] == "fatigue"


def test_a_mixed_set_is_refused():
    FIRST.save("first", report=False)
    SECOND.save("out", report=False)
    shutil.copy("first/life.csv", "out")
    with pytest.raises(wl.InputError, match=r"life\.csv is not the file.*mixed set"):
        wl.Result.load("out")
    formats = Path(__file__).parent / "formats/1"
    shutil.copytree(formats / "result", "old")
    shutil.copy(formats / "plan/life.csv", "old")
    with pytest.raises(wl.InputError, match="mixed set"):
        wl.Result.load("old")


@pytest.mark.parametrize("form", ["csv", "parquet", "parts"])
def test_parts_replace_and_are_replaced_by_any_run(form):
    found = table((10, "depth", 4.0))
    for tables in (form, "parts", form):
        MODEL.run(found, "out", report=False, tables=tables, check=tables != form)
        assert len(wl.Result.load("out").findings) == 1
    MODEL.run(found, "fresh", report=False, tables=form)
    written = [
        [path.relative_to(out) for path in sorted(Path(out).rglob("*"))] for out in ("out", "fresh")
    ]
    assert written[0] == written[1]


@pytest.mark.parametrize("change", ["added", "removed", "other"])
def test_a_changed_folder_of_parts_is_neither_read_nor_replaced(change):
    FIRST.save("first", report=False, tables="parts")
    SECOND.save("out", report=False, tables="parts")
    [part] = Path("out/life.parquet").iterdir()
    if change == "added":
        part.with_name("notes.txt").write_text("mine")
    elif change == "removed":
        part.unlink()
    else:
        shutil.copy(Path("first/life.parquet", part.name), part)
    with pytest.raises(wl.InputError, match=r"life\.parquet is not the file.*mixed set"):
        wl.Result.load("out")
    with pytest.raises(wl.InputError, match=r"would replace 'life\.parquet'"):
        MODEL.run(None, "out", tables="parts")


def test_a_damaged_part_is_not_read(monkeypatch):
    monkeypatch.setattr("wearline.io.result_sets._TAIL", 8)
    SECOND.save("out", report=False, tables="parts")
    [part] = Path("out/condition.parquet").iterdir()
    column = parquet.read_metadata(part).row_group(0).column(5)
    content = bytearray(part.read_bytes())
    content[column.data_page_offset + column.total_compressed_size - 2] ^= 1
    part.write_bytes(content)
    with pytest.raises(wl.InputError, match=r"condition\.parquet.*checksum"):
        wl.Result.load("out")


def test_a_part_that_is_read_is_never_replaced():
    SECOND.save("out", report=False, tables="parts")
    with pytest.raises(wl.InputError, match=r"would replace out/findings\.parquet/part"):
        MODEL.run(next(Path("out/findings.parquet").iterdir()), "out")


class PowerCut(BaseException):
    """No cleaning up follows it, since every later change to the folder fails too."""


@pytest.mark.parametrize("form", ["csv", "parts"])
def test_a_swap_that_is_cut_at_any_point_leaves_one_run_whole(monkeypatch, form):
    outcomes = []
    for allowed in itertools.count():
        SECOND.save("out", report=False, tables=form)
        count = itertools.count()

        def failing(real, count=count, allowed=allowed):
            def change(*arguments, **options):
                if next(count) >= allowed:
                    raise PowerCut
                return real(*arguments, **options)

            return change

        with monkeypatch.context() as patch:
            for name in ("replace", "rename", "unlink", "rmdir", "fsync"):
                patch.setattr(os, name, failing(getattr(os, name)))
            try:
                FIRST.save("out", report=False)
                break
            except PowerCut:
                pass
        loaded = wl.Result.load("out")
        outcomes.append(len(loaded.findings))
        pd.testing.assert_frame_equal(loaded.life, (FIRST, SECOND)[outcomes[-1]].life)
    assert outcomes == sorted(outcomes, reverse=True)
    assert {*outcomes} == {0, 1}
    assert not [name for name in contents() if name.startswith((".", "check"))]


def test_writers_and_readers_take_turns():
    def save_and_load(result):
        result.save("out", report=False)
        return len(wl.Result.load("out").findings)

    with ThreadPoolExecutor(4) as pool:
        assert {*pool.map(save_and_load, [FIRST, SECOND] * 8)} <= {0, 1}


@pytest.mark.parametrize("least", [2, 64], ids=["streamed", "whole"])
def test_a_failed_report_leaves_the_tables(monkeypatch, least):
    FIRST.save("out")
    monkeypatch.setattr(chunks, "_LEAST", least)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: 1 / 0)
    found = pd.DataFrame({"asset": range(9), "time": 10, "depth": 4.0})
    with pytest.raises(wl.WearlineError, match="tables are in out, but the report"):
        MODEL.run(found, "out")
    assert (len(wl.Result.load("out").life), "report.html" in contents()) == (9, False)


def test_matplotlib_s_settings_change_nothing():
    SECOND.save("plain")
    with matplotlib.rc_context({"text.usetex": True, "font.size": 60, "axes.facecolor": "black"}):
        SECOND.save("out")
        assert matplotlib.rcParams["font.size"] == 60
    assert contents() == contents("plain")


def test_a_run_among_odd_settings_and_files():
    Path("matplotlibrc").write_bytes(b"text.usetex: True  # \xfc\n")
    for name in ("random", "csv", "pickle"):
        Path(f"{name}.py").write_text("raise SystemExit('mine')")
    done = subprocess.run(
        [
            sys.executable,
            "-m",
            "wearline",
            "run",
            "plate.toml",
            "--inspections",
            "serial_dates.xlsx",
        ],
        env={**os.environ, "MPLBACKEND": "absent"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "report.html" in contents()) == (0, True), done.stderr


def test_a_workbook_is_read_whatever_is_on_the_path(monkeypatch):
    Path("pickle.py").write_text("raise SystemExit('mine')")
    monkeypatch.setattr(sys, "path", [Path.cwd(), str(Path.cwd()), *sys.path])
    assert len(wl.load("plate.toml").assess("serial_dates.xlsx").findings) == 2


def test_a_model_saved_elsewhere_keeps_its_files(command):
    for name, key, file in (
        ("hull", "section", "section.csv"),
        ("chloride", "climate.weather", "w.csv"),
    ):
        command("init", name, name)
        Path(name, file).touch()
        wl.load(f"{name}/model.toml", {key: file}).save("other/deeper/model.toml")
        saved = wl.load("other/deeper/model.toml").settings
        named = saved["section"] if name == "hull" else saved["climate"]["weather"]
        assert Path("other/deeper", named).samefile(Path(name, file))
