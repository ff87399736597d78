"""The durability network, against direct weighting of fresh simulations."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import wearline as wl
from helpers import series, table
from wearline import _core

STUDIES = runpy.run_path(str(Path(__file__).parents[1] / "bench" / "chloride_studies.py"))
QUICK = {"transport": {"cell": 6, "step": 30}, "time": {"end": 24, "step": 3}}


def beam(**changes):
    return STUDIES["example"](**{**QUICK, **changes})


@pytest.fixture(scope="module")
def reference():
    return STUDIES["fresh"](beam(), 4000)


@pytest.mark.parametrize(("year", "low", "high"), [(12, 0, 0.1), (21, 0.2, 0.3), (24, 0.4, 0.6)])
def test_posterior_means_equal_direct_weighting(reference, year, low, high):
    result = beam().assess(table((year, "crack_width", f"{low}..{high}", 0)))
    cracks = reference["crack_width"][:, year // 3]
    like = (low <= cracks) & (cracks <= high)
    for name, values in reference.items():
        found = series(result.condition, "smoothed", "mean", quantity=name)
        assert np.abs(found - values[like].mean(axis=0)).max() < 0.05 * np.ptp(values)
    assert np.exp(result.log_evidence) == pytest.approx(like.mean(), abs=0.04)
    for column, name in (("p_initiated", "radius_loss"), ("p_cracked", "crack_width")):
        found = series(result.probabilities, "prior", column)
        assert np.abs(found - (reference[name] > 0).mean(axis=0)).max() < 0.05
    pf = series(result.reliability, "prior", "pf")
    assert np.abs(pf - (reference["crack_width"] > 0.3).mean(axis=0)).max() < 0.05


def test_readings_of_chloride_and_rate_together(reference):
    result = beam().assess(table((9, "bar_chloride", 0.62, 0.05), (12, "corrosion_rate", 0.8, 0.2)))
    scores = (
        (reference["bar_chloride"][:, 3] - 0.62) / 0.05,
        (reference["corrosion_rate"][:, 4] - 0.8) / 0.2,
    )
    weights = np.exp(-np.square(scores).sum(axis=0) / 2)
    for name, values in reference.items():
        found = series(result.condition, "smoothed", "mean", quantity=name)
        assert np.abs(found - weights @ values / weights.sum()).max() < 0.05 * np.ptp(values)
    surface = result.parameters.set_index(["parameter", "basis"])["mean"]["surface_chloride"]
    assert surface["smoothed"] > surface["prior"] + 0.03


def test_the_papers_directions():
    def chloride(inputs=None, **changes):
        return beam(**changes).simulate(inputs or {}).outputs["bar_chloride"][0, 2]

    assert chloride(**{"transport.dimensions": 1}) < 0.8 * chloride()
    assert chloride(**{"climate.model": "constant"}) < 0.98 * chloride()
    assert 1 < chloride({"warming": 3.2}) / chloride({"warming": 0.3}) < 1.05
    wide = STUDIES["means"](beam(), (12, "crack_width", "0.2..0.3"))["bar_chloride"]
    assert (wide > STUDIES["means"](beam())["bar_chloride"])[3:].all()


def test_a_finding_on_the_warming_weighs_the_samples():
    result = beam().assess(table((0, "warming", "2.9..3.5")))
    assert result.log_evidence == pytest.approx(np.log(0.6 / 3.5), abs=0.03)
    assert result.parameters.query("parameter == 'warming'")["mean"].tolist() == pytest.approx(
        [1.75, 3.2], abs=0.02
    )


def test_the_papers_bins_and_a_thin_sample_warn_when_they_should():
    result = beam(**{"network.preset": "paper"}).assess()
    assert set(result.grid.values()) == {6}
    with pytest.warns(wl.WearlineWarning, match="Under 10 simulations"):
        beam(**{"sampling.count": 34}).assess(table((12, "crack_width", "0..0.1", 0)))
    sound = beam(**{"critical_chloride": 5, "sampling.count": 34})
    with pytest.warns(wl.WearlineWarning, match="surprising"):
        sound.assess(table((12, "crack_width", 0.3)))
    with pytest.raises(wl.ImpossibleFindingsError, match=r"row 0 .* no simulation comes near"):
        beam().assess(table((3, "crack_width", "0.5..0.6", 0)))


def test_simulations_are_cached_by_their_inputs(tmp_path, monkeypatch):
    runs, simulate = [], _core.simulate_durability
    monkeypatch.setattr(
        _core, "simulate_durability", lambda *arguments: runs.append(1) or simulate(*arguments)
    )
    model = beam(sampling={"count": 13, "cache": str(tmp_path / "cache"), "weighted": False})
    first = model.simulate().outputs["crack_width"]
    again = model.with_settings({"failure.crack_width": 0.1}).simulate().outputs["crack_width"]
    assert (len(runs), np.array_equal(first, again)) == (1, True)
    [file] = (tmp_path / "cache").iterdir()
    file.write_bytes(file.read_bytes()[:-200])
    assert np.array_equal(model.simulate().outputs["crack_width"], first)
    model.with_settings({"concrete.cement": 380}).simulate()
    assert (len(runs), len([*(tmp_path / "cache").iterdir()])) == (3, 2)
    with pytest.warns(wl.WearlineWarning, match="not cached"):
        model.with_settings({"sampling.cache": str(file)}).assess()


def test_the_example_draws_its_field(command, tmp_path):
    (tmp_path / "own.csv").write_text("time,quantity,value\n12,crack_width,0.15\n")
    changes = ["--set=transport={cell=6,step=30}", "--set=time={end=24,step=3}"]
    assert command("run", "--example=chloride", "--inspections=own.csv", *changes)[::2] == (0, "")
    assert "Over the section" in (tmp_path / "out/report.html").read_text()
    field = wl.Result.load("out").field.query("asset == '1' and time == 3")["mean"]
    assert 0.6 < field.iloc[0] == field.max() > 50 * field.iloc[-1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sampling.count": 600}, "sampling.count: 600 is no lattice size; take 377 or 610"),
        ({"cover": 120}, "deeper than the middle of the section"),
        ({"climate.humidity.mean": 1.2}, "climate.humidity.mean: .* humidity is a share"),
        ({"transport.step": 90}, "too coarse to be stable"),
        ({"climate.daily": "stepped"}, "must follow the daily cycle"),
        ({"transport.dimensions": 3}, "transport.dimensions"),
        ({"warming": 5}, "from 0 to 3.5"),
        ({"climate.weather": "none.csv"}, "none.csv"),
        ({"time.step": 5}, "whole number of steps"),
    ],
)
def test_bad_settings_are_named(changes, message):
    with pytest.raises(wl.InputError, match=message):
        beam(**changes).simulate({})
