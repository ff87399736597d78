"""A model that another package registers by an entry point."""

import pandas as pd
import pytest
from scipy import stats

import wearline as wl

PACKAGE = """
import wearline as wl

class Parameters(wl.FileTable):
    rate: wl.FileParameter
    allowance: float

class Wastage(wl.DeteriorationFile):
    parameters: Parameters

    def build(self, files):
        return wl.DeteriorationModel(
            state="loss",
            initial=0.0,
            growth=lambda loss, dt, rate: loss + rate * dt,
            fixed={"rate": self.parameters.rate},
            observations={"loss": wl.Gauge(sd=0.1)},
            limit=self.parameters.allowance,
            end=self.time.end,
            step=self.time.step,
            grid=self.grid,
        )
"""
MODEL = """
model = "wastage"
time = { end = 20 }
parameters = { rate = { distribution = "normal", mean = 0.1, sd = 0.012 }, allowance = 2 }
fit = { free = ["rate.mean"] }
plan = { target = { kind = "cumulative", pf = 0.01 }, effort = 0.05 }
"""


@pytest.fixture
def installed(tmp_path, monkeypatch):
    about = tmp_path / "site" / "walls-1.dist-info"
    about.mkdir(parents=True)
    (about / "METADATA").write_text("Name: walls\nVersion: 1\n")
    entries = ["wastage = walls:Wastage", "table = walls:Parameters", "gone = no_walls:Gone"]
    (about / "entry_points.txt").write_text("\n".join(["[wearline.models]", *entries]))
    (about.parent / "walls.py").write_text(PACKAGE)
    monkeypatch.syspath_prepend(about.parent)
    (tmp_path / "wall.toml").write_text(MODEL)
    (tmp_path / "found.csv").write_text("asset,time,loss\na,10,1.2\nb,10,1.0\n")


@pytest.mark.usefixtures("installed")
def test_a_registered_model_takes_every_command(command):
    found = "wall.toml", "--inspections", "found.csv"
    assert command("run", *found, "--check")[0] == 0
    prior = pd.read_csv("out/reliability.csv").query("basis == 'prior'")["pf"].to_numpy()
    assert prior[18] == pytest.approx(stats.norm.sf(2 / 18, 0.1, 0.012), rel=1e-3)
    assert command("fit", *found, "--out", "fitted.toml")[0] == 0
    fitted = wl.load("fitted.toml").settings["parameters"]["rate"]["mean"]
    assert fitted == pytest.approx(0.11, rel=1e-3)
    assert command("plan", *found, "--no-report")[0] == 0
    assert isinstance(wl.Result.load("out"), wl.InspectionPlan)
    assert command("run", *found, "--set", "system={components=2,type='series'}")[0] == 0


@pytest.mark.usefixtures("installed")
@pytest.mark.parametrize(
    ("name", "message"),
    [("wastige", "did you mean 'wastage'"), ("table", "no subclass"), ("gone", "cannot be loaded")],
)
def test_a_bad_entry_point_is_named(name, message):
    with pytest.raises(wl.InputError, match=message):
        wl.Model({"model": name})


@pytest.mark.usefixtures("installed")
def test_a_registered_model_has_the_file_s_title_and_unit_of_time(tmp_path):
    changes = {"title": "Walls", "time.unit": "month", "time.start": 2000}
    found = pd.DataFrame({"date": ["2000-07-01"], "loss": 0.6})
    result = wl.load(tmp_path / "wall.toml", changes).assess(found)
    assert result.findings["time"].item() == pytest.approx(6, abs=0.05)
    assert result.labels["title"] == "Walls"
