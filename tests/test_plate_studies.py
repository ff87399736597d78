"""The plate paper's studies come out the way that it reports."""

import runpy
from pathlib import Path

import pytest

from plates import QUICK

STUDIES = runpy.run_path(str(Path(__file__).parents[1] / "bench" / "plate_studies.py"))


@pytest.fixture(scope="module")
def model():
    return STUDIES["papers_plate"]("step").with_settings({**QUICK, "thickness": 18.0})


def test_strength_follows_the_level_of_the_readings(model):
    found = STUDIES["levels"](model)
    assert found.loc["lower", "mean"] > found.loc["similar", "mean"] > found.loc["higher", "mean"]
    assert found.loc["higher", "sd"] < 0.8 * found.loc["no readings", "sd"]


def test_inspection_intervals_matter_early_and_not_late(model):
    found = STUDIES["intervals"](model)["p05"]
    assert found[9].iloc[0] - found[9].iloc[-1] > 2
    assert found[30].max() - found[30].min() < 0.5


def test_readings_correct_a_wrong_curve(model):
    found = STUDIES["wrong_curve"](model)[15]
    assert abs(found["linear", "prior"] - 1.06) > 0.5
    assert found["linear", "filtered"] == pytest.approx(found["exponential", "filtered"], abs=0.03)
