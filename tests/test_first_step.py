"""``wearline init --from``, on made-up files and on public ones."""

from pathlib import Path

import pytest

import wearline as wl
from conftest import shared

pytestmark = pytest.mark.usefixtures("faults")


def test_a_contractor_s_sheet_runs_as_it_was_worked_out(command):
    Path("ut.csv").write_text(
        "UT survey\n\nTag;Remarks;Installed;Nominal (mm);Surveyed on;Wall (mm)\n"
        "P-1;dry;1990;18,5;13/04/2015;17,9\nP-2;;1995;17,5;13/04/2015;17,0\nAverage;;;18;;17,5\n"
    )
    status, printed, _ = command("init", "plate", "job", "--from", "ut.csv")
    assert status == 0
    assert wl.load("job/model.toml").settings["records"] == {
        "columns": {
            "commissioned": "Installed",
            "date": "Surveyed on",
            "asset": "Tag",
            "thickness": "Wall (mm)",
        },
        "parameters": {"thickness.mean": "Nominal (mm)"},
        "ignore": ["Remarks"],
    }
    for words in ("2015-04-13", "17.9", "'Remarks'", "sum up others"):
        assert words in printed
    assert "needs to be told" not in printed
    assert command("run", "job/model.toml", "--inspections", "ut.csv", "--no-report")[0] == 0
    assert wl.Result.load("out").ranking["asset"].tolist() == ["P-2", "P-1"]
    assert command("init", "plate", "job", "--from", "ut.csv")[0] == 2


@pytest.mark.parametrize(
    ("name", "file", "question"),
    [
        ("plate", "repeats.csv", "date of the survey"),
        ("plate", "total_row.csv", "When were the assets built?"),
        ("plate", "formula_without_value.xlsx", "the cell C2"),
        ("bridges", "year_built.csv", "List them in condition.states"),
        ("fatigue", "section_units.csv", "there is no column"),
        ("hull", "hull_diminution.csv", "When were the assets built?"),
    ],
)
def test_what_it_cannot_work_out_is_asked(command, name, file, question):
    status, printed, _ = command("init", name, "job", "--from", file)
    assert (status, question in printed.partition("It needs to be told")[2]) == (0, True), printed
    assert Path("job/model.toml").read_text().startswith("# TO DO")
    assert wl.load("job/model.toml").settings["model"] == name


def test_a_vessel_in_inches(command):
    file = str(shared("data") / "vessel.csv")
    assert "in inches?" in command("init", "plate", "job", "--from", file)[1]
    model = wl.load("job/model.toml", {"time": {"start": 1977, "end": 60}})
    findings, assets = model._study().records(file, None)
    assert findings.table["low"][0] == pytest.approx(0.518 * 25.4)
    assert assets.values.iloc[0].tolist() == pytest.approx([0.530 * 25.4, 0.421 * 25.4])


def test_ontario_s_bridges(command):
    printed = command(
        "init", "bridges", "job", "--from", str(shared("data") / "ontario_bridges.csv")
    )[1]
    columns = wl.load("job/model.toml").settings["records"]["columns"]
    assert (columns["asset"], columns["commissioned"], len(columns["repair"])) == (
        "ID",
        "YEAR BUILT",
        2,
    )
    assert all(key in printed for key in ("records.bands", "records.before_commissioning"))
