"""Systems of hot spots, against quadrature and weighted sampling of the continuous model."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import special, stats

import wearline as wl
from compare import assert_allclose
from helpers import series

# By quadrature on the continuous model, in the years 9, 19, 49, 99 and 100.
YEARS = [9, 19, 49, 99, 100]
REFERENCE = {
    ("prior", "1"): [3.465, 2.622, 1.528, 0.728, 0.717],
    ("prior", "system"): [4.229, 3.422, 2.143, 1.195, 1.181],
    ("filtered", "1"): [3.465, 2.964, 2.891, 3.105, np.inf],
    ("filtered", "7"): [3.465, 2.709, 1.825, 1.214, 1.236],
    ("filtered", "system"): [4.229, 3.650, 2.765, 2.077, 2.113],
}
EXAMPLE, NO_FINDS = wl.example("fatigue-system")


def beta(result, basis, component):
    return series(result.reliability, basis, "beta", component=component)


def findings(*rows):
    return pd.DataFrame(rows, columns=["component", "time", "quantity", "value"])


def test_the_daniels_system_of_luque_and_straub(command):
    status, out, error = command("run", "--example", "fatigue-system")
    assert (status, error) == (0, "")
    assert "2.11" in out.partition("Daniels system")[2]
    result = wl.Result.load("out")
    for key, expected in REFERENCE.items():
        assert_allclose(beta(result, *key)[YEARS], expected, atol=0.005)
    assert json.loads(Path("out/summary.json").read_text())["grid"]["shared_stress_scale"] == 21
    page = Path("out/report.html").read_text()
    assert page.count("<img") == 3
    assert "shared_stress_scale" in page
    titles = [axes.get_title("left") for axes in result.plot().axes]
    assert titles == ["Component 1, inspected", "Component 2, not inspected", "Daniels system"]
    assert len(result.plot(component="2").axes[1].lines) == 3
    pyplot.close("all")


def test_the_daniels_system_from_its_files(cases):
    model = wl.load(cases / "fatigue-system.toml")
    prior, updated = model.assess(), model.assess(cases / "fatigue-no-find.csv")
    for (basis, component), expected in REFERENCE.items():
        result = prior if basis == "prior" else updated
        assert_allclose(beta(result, basis, component)[YEARS], expected, atol=0.005)
    assert len(prior.life) == len(updated.life) == 11


def test_the_papers_five_states_overstate_a_redundant_system():
    with pytest.warns(
        wl.WearlineWarning, match="cells of crack_size are too coarse|5 equally likely"
    ):
        result = EXAMPLE.with_settings({"grid.preset": "paper", "system.states": 5}).assess(
            NO_FINDS
        )
    assert len(result.warnings) == 2
    assert list(result.grid.values()) == [80, 20, 20, 5, 5, 5]
    assert_allclose(beta(result, "prior", "1")[YEARS], REFERENCE["prior", "1"], atol=0.04)
    assert beta(result, "prior", "system")[19] > 3.422 + 0.5
    assert round(beta(result, "filtered", "system")[100], 1) == 2.1


class Sampled:
    """Sobol points of the hyperparameters and of every component, with cracks in closed form."""

    def __init__(self, loadings, mean_stresses):
        count = len(mean_stresses)
        points = stats.qmc.Sobol(3 + 3 * count, seed=1).random_base2(18)
        normals = special.ndtri(points.clip(1e-15)).T.reshape(count + 1, 3, -1)
        loadings = np.broadcast_to(np.array(loadings).T, (count, 3))[:, :, None]
        self.shared = normals[0]
        scores = loadings * self.shared + np.sqrt(1 - loadings**2) * normals[1:]
        sigma = np.sqrt(np.log1p((0.22 / 1.6) ** 2))
        self.initial = -special.log_ndtr(-scores[:, 0])
        exponent = 3.5 + 0.3 * scores[:, 1]
        self.scale = np.array(mean_stresses)[:, None] * np.exp(sigma * scores[:, 2] - sigma**2 / 2)
        self.power = 1 - exponent / 2
        self.rate = np.exp(-15.84 - 3.34 * exponent) * 5e6 * special.gamma(1 + exponent / 0.8)
        self.rate *= (self.scale * np.sqrt(np.pi)) ** exponent

    def cracks(self, time):
        with np.errstate(all="ignore"):
            inner = np.maximum(self.initial**self.power + self.power * self.rate * time, 0)
            return np.minimum(inner ** (1 / self.power), 50)

    def weights(self, rows, until):
        weights = np.ones(self.shared.shape[1])
        for component, time, quantity, value in rows:
            if time <= until:
                crack = self.cracks(time)[component - 1]
                if quantity == "crack_size":
                    weights *= stats.norm.pdf(value, crack, 1.0) * (crack < 50)
                else:
                    no = (crack < 50) * (np.exp(-crack / 10) if quantity == "detection" else 1)
                    weights *= no if value == "no" else 1 - no
        return weights


ROWS = [
    (1, 20, "detection", "no"),
    (2, 20, "detection", "yes"),
    (2, 30.5, "crack_size", 6.0),
    (3, 40, "detection", "yes"),
    (1, 45, "failed", "no"),
]
STRONGER = {"distribution": "lognormal", "mean": 1.9, "cov": 0.22 / 1.6}


@pytest.mark.parametrize(
    ("system", "loadings", "stresses", "collapse"),
    [
        (
            {"type": "k-out-of-n", "k": 3, "components": 4},
            np.sqrt([0.5, 0.6, 0.8]),
            [1.6] * 4,
            lambda failed: failed.sum(axis=0) > 1,
        ),
        (
            {
                "type": "by-set",
                "components": 3,
                "sets": [
                    {"failed": [2], "probability": 0.2},
                    {"failed": [1, 3], "probability": 0.9},
                ],
                "correlation": {"initial_size": 0},
                "loadings": {"stress_scale": [0.9, 0.6, -0.7], "paris_exponent": [1, 1, 1]},
                "parameters": {"3": {"stress_scale": STRONGER}},
            },
            [[0] * 3, [1] * 3, [0.9, 0.6, -0.7]],
            [1.6, 1.6, 1.9],
            lambda failed: np.maximum(0.2 * failed[1], 0.9 * (failed[0] & failed[2])),
        ),
        (
            {
                "type": "parallel",
                "components": 3,
                "correlation": {"initial_size": 0.3, "stress_scale": 0.97},
            },
            np.sqrt([0.3, 0, 0.97]),
            [1.6] * 3,
            lambda failed: failed.all(axis=0),
        ),
    ],
    ids=["equal", "unlike", "nearly one"],
)
def test_detections_and_sizes_agree_with_weighted_sampling(system, loadings, stresses, collapse):
    changes = {f"system.{key}": value for key, value in system.items()}
    model = EXAMPLE.with_settings({**changes, "time.end": 60, "inspection.sizing_sd": 1.0})
    result, sampled = model.assess(findings(*ROWS)), Sampled(loadings, stresses)
    final = sampled.weights(ROWS, 60)
    assert result.log_evidence == pytest.approx(np.log(final.mean()), abs=0.03)
    compared = 0
    for time in (25, 35, 60):
        cracks = sampled.cracks(time)
        for basis, until in (("prior", -1), ("filtered", time), ("smoothed", 60)):
            weights = sampled.weights(ROWS, until)
            weights /= weights.sum()
            failed = {"1": cracks[0] == 50, "3": cracks[2] == 50, "system": collapse(cracks == 50)}
            for component, values in failed.items():
                pf = weights @ values
                error = np.sqrt(weights**2 @ (values - pf) ** 2)
                found = series(result.reliability, basis, "pf", component=component)[time]
                assert found == pytest.approx(pf, abs=4 * error + 0.02 * pf + 2e-4)
                compared += error < 0.05 * pf
            mean = series(result.condition, basis, "mean", component="3")[time]
            error = np.sqrt(weights**2 @ (cracks[2] - weights @ cracks[2]) ** 2)
            assert mean == pytest.approx(weights @ cracks[2], abs=4 * error)
            shared = series(result.condition, basis, "mean", quantity="shared_stress_scale")[time]
            assert shared == pytest.approx(weights @ sampled.shared[2], abs=0.03)
    assert compared >= 15
    scale = result.parameters.query("component == '1' and parameter == 'stress_scale'")["mean"]
    assert scale.iloc[-1] == pytest.approx(np.average(sampled.scale[0], weights=final), rel=0.005)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"correlation.stress_scale": 1.2},
            "correlation.stress_scale is 1.2, but must be from 0 to 1",
        ),
        ({"correlation.stress_scale": -0.1}, "correlation.stress_scale is -0.1"),
        ({"correlation.stres_scale": 0.1}, "did you mean 'stress_scale'"),
        ({"correlation.crack_size": 0.1}, "name the same variable"),
        ({"loadings.stress_scale": [0.5] * 10}, "both a correlation and loadings"),
        ({"loadings.stress_shape": [0.5]}, "a number for each of 10 components"),
        ({"loadings.stress_shape": [2] * 10}, "from -1 to 1"),
        ({"components": 0}, "system.components: 0 must be a count"),
        ({"components": ["a", "a"]}, "named twice"),
        ({"components": ["a", "system"]}, "no component may be called 'system'"),
        ({"type": "serial"}, "system.type is 'serial'"),
        ({"load": None}, "needs the key load"),
        ({"type": "k-out-of-n", "k": 11}, "k is 11, but must be a whole number from 1 to 10"),
        ({"type": "by-count", "collapse": [0, 1]}, "needs 11 probabilities"),
        ({"type": "by-count", "collapse": [2] * 11}, "must be from 0 to 1"),
        (
            {"type": "by-set", "sets": [{"failed": [11], "probability": 1}]},
            "unknown component '11'",
        ),
        ({"parameters.11.stress_scale": 2}, "unknown component '11'"),
        (
            {"parameters.2.stress_scale": -2},
            "component 2: parameters.stress_scale: the value is -2",
        ),
        ({"grid.stress_scale": 9}, "did you mean 'shared_stress_scale'"),
        ({"states": 1}, "states is 1"),
    ],
)
def test_bad_systems_are_named(changes, message):
    with pytest.raises(wl.InputError, match=message):
        EXAMPLE.with_settings({f"system.{key}": value for key, value in changes.items()})


def test_a_finding_on_no_component_is_named():
    with pytest.raises(wl.InputError, match=r"row 1: unknown component 'north'; choose from 1, 2"):
        EXAMPLE.assess(findings((1, 5, "detection", "no"), ("north", 5, "detection", "no")))


def test_a_system_is_saved_and_read_back(tmp_path):
    model = EXAMPLE.with_settings(
        {
            "system.type": "by-set",
            "system.sets": [{"failed": [1, 2], "probability": 0.5}],
            "system.parameters.2.stress_scale": stats.lognorm(0.1, scale=2),
        }
    )
    model.save(tmp_path / "a.toml")
    assert wl.load(tmp_path / "a.toml").settings == model.settings
