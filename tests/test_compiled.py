"""The Cython example, compiled against the installed package."""

import importlib.util
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import wearline as wl
from compare import assert_allclose
from helpers import table

RATE = stats.norm(0.2, 0.05)


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cython")
    shutil.copy(Path(__file__).parents[1] / "examples" / "compiled_models.pyx", folder)
    command = [sys.executable, "-m", "Cython.Build.Cythonize", "-i", "compiled_models.pyx"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    spec = importlib.util.spec_from_file_location("compiled_models", next(folder.glob("*.so")))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_compiled_models_equal_their_numpy_twins(compiled):
    assert_allclose(compiled.growth([[1], [2]], 0.5, weather=[0, 2]), [[1, 2], [2, 3]])

    twin = wl.StateSpace(
        {"depth": stats.norm(1, 0.2), "rate": RATE},
        {"depth": lambda depth, rate, weather: depth + rate * weather},
        lambda depth, value: stats.norm.logpdf(value, depth, 0.2),
        noise={"weather": stats.norm(1, 0.5)},
        limit_state=lambda depth: 4 - depth,
    )
    readings = [np.nan, 1.1, np.nan, 1.9, 2.2]
    found, expected = (
        state_space.smooth(readings, steps=14, particles=2000)
        for state_space in (compiled.state_space(RATE), twin)
    )
    assert_allclose(found.estimates.xs("mean", 1, 1), expected.estimates.xs("mean", 1, 1))
    assert 0.3 < found.estimates["failed", "mean"].iloc[-1] < 0.95

    def calls(steps):
        seen = []
        model = compiled.state_space(RATE)
        sys.setprofile(lambda frame, *_: seen.append(frame.f_code.co_name))
        try:
            model.smooth(readings, steps=steps, particles=2000)
        finally:
            sys.setprofile(None)
        return seen

    assert "batch" not in calls(5)
    assert abs(len(calls(500)) - len(calls(5))) < 100

    model, findings = compiled.deterioration(0.2), table((4, "probe", 2.0))
    mean = 1.8 + 0.2 * 0.08 / 0.12
    for method, margin in (("exact", 1e-3), ("particles", 0.01)):
        condition = model.assess(findings, method=method).condition
        row = condition.query("time == 4 and basis == 'filtered' and quantity == 'depth'")
        assert row["mean"].item() == pytest.approx(mean, abs=margin)

    found = wl.bus(
        compiled.log_likelihood,
        {"depth": stats.norm(3, 0.2), "value": 3.6},
        limit_state=compiled.limit_state,
    )
    assert found.failure.beta == pytest.approx(0.7 / np.sqrt(0.02), abs=0.1)


def test_only_a_capsule_is_taken():
    with pytest.raises(wl.InputError, match="needs a capsule"):
        wl.Compiled(np.exp, ["depth"])
