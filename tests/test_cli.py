"""The commands, as a user types them."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import wearline as wl

QUICK = ["--set", "paris_exponent=3.5", "--set", "parameters.stress_scale=2", "--no-report"]


def test_the_example_runs_in_a_process_of_its_own(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "wearline", "run", "--example", "fatigue"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONIOENCODING": "ascii"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert "warning" not in done.stderr
    assert done.stdout.index("hatch-corner") < done.stdout.index("bracket-toe")
    assert "hatch-corner" in (tmp_path / "out" / "report.html").read_text()


def test_init_run_fit_run(command):
    assert command("init", "fatigue", "job")[0] == 0
    files = ["job/model.toml", "--inspections", "job/inspections.csv"]
    assert (
        command("run", *files, *QUICK, "--seed", "5", "--threads", "1", "--set", "title=Aft")[0]
        == 0
    )
    before = json.loads(Path("out/summary.json").read_text())
    assert (before["seed"], before["model"]["title"]) == (5, "Aft")

    free = ["--set", 'fit.free=["stress_scale"]', "--out", "fitted.toml"]
    status, printed, _ = command("fit", *files, *QUICK[:-1], *free)
    assert (status, "Standard error" in printed) == (0, True)
    assert command("run", "fitted.toml", *files[1:], "--no-report")[0] == 0
    assert wl.Result.load("out").log_evidence > before["log_evidence"]
    assert pd.read_csv("out/life.csv")["asset"].tolist() == [
        "bracket-toe",
        "hatch-corner",
        "scallop",
    ]


@pytest.mark.parametrize(
    ("arguments", "row", "message"),
    [
        (["--set", "time.ned=5"], "", "model.toml: time: unknown key 'ned'; did you mean 'end'"),
        (["--set", "inspection.sizing_sd=-1"], "", "inspection.sizing_sd"),
        (["--set", "time.end"], "", "KEY=VALUE"),
        (["--set", "grid={crack_size="], "", "not a valid TOML value"),
        (["--set", "grid.crack_size=900000", "--set", "time.step=1e-3"], "", "would need"),
        (["--threads", "0"], "", "threads is 0"),
        (["--example", "fatigue"], "", "either a model file or --example"),
        (["--out", "model.toml"], "", "is a file"),
        (["--out", "."], "", "would replace findings.csv"),
        ([], "5,depth,1", "findings.csv, row 3: unknown quantity 'depth'"),
        ([], "61,failed,no", "row 3: time 61 is outside the horizon"),
        ([], "50,failed,no", "row 3 (failed = no at time 50, asset 1): the model cannot produce"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(command, arguments, row, message):
    command("init", "fatigue", ".")
    Path("findings.csv").write_text(f"time,quantity,value\n40,failed,yes\n{row}\n")
    status, _, error = command(
        "run", "model.toml", "--inspections", "findings.csv", *QUICK, *arguments
    )
    assert status == 2
    assert message in error
    assert not Path("out").exists()


def test_init_overwrites_nothing(command):
    Path("inspections.csv").write_text("mine")
    assert command("init", "fatigue", ".")[0] == 2
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]
    assert "did you mean 'fatigue'" in command("init", "fatige", "other")[2]


def test_warnings_reach_the_terminal_and_the_summary(command):
    status, _, error = command("run", "--example", "fatigue", *QUICK, "--set", "grid.crack_size=20")
    assert status == 0
    assert (
        "".join(f"warning: {warning}\n" for warning in wl.Result.load("out").warnings)
        == error
        != ""
    )
