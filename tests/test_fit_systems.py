"""Fits of systems, and of fleets with an asset table, against closed forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import wearline as wl
from compare import assert_allclose
from plates import quick_plate

SD, SPREAD, TIME = 0.15, 0.03, 10


def part(mean, wetness=1.0, **changes):
    return wl.DeteriorationModel(
        state="loss",
        initial=0.0,
        growth=lambda loss, dt, rate, wetness: loss + rate * wetness * dt,
        fixed={"rate": wl.distribution("normal", mean=mean, sd=SPREAD), "wetness": wetness},
        end=TIME,
        step=TIME,
        **{"limit": 9.0} | changes,
    )


def readings(assets, components, correlation):
    """Generated, with a mean rate of 0.3."""
    random = np.random.default_rng(1)
    values = random.multivariate_normal(
        [0.3 * TIME] * components, covariance(components, correlation), assets
    )
    places = pd.MultiIndex.from_product([range(assets), range(1, components + 1)])
    table = places.to_frame(index=False, name=["asset", "component"])
    return table.assign(time=TIME, quantity="loss", value=values.ravel(), sd=SD), values


def covariance(components, correlation):
    rates = correlation + (1 - correlation) * np.eye(components)
    return (TIME * SPREAD) ** 2 * rates + SD**2 * np.eye(components)


MARGIN = {"limit": None, "bounds": (0, 9), "margin": lambda loss: 6 - loss}


@pytest.mark.parametrize("changes", [{}, MARGIN], ids=["on a grid", "needs particles"])
def test_a_system_is_fitted(changes):
    table, values = readings(3, 4, 0.6)

    def build(mean):
        return wl.System([part(mean, **changes)] * 4, "series", correlation={"rate": 0.6})

    fitted, matrix = wl.fit(build, table, {"mean": 0.33}), covariance(4, 0.6)
    expected = values.mean(), np.sqrt(matrix.mean() / 3)
    assert_allclose(TIME * fitted.estimates.loc["mean"], expected, rtol=0.01)
    log = stats.multivariate_normal([values.mean()] * 4, matrix).logpdf(values).sum()
    assert fitted.log_evidence == pytest.approx(log, abs=0.03)


def test_a_correlation_is_fitted():
    table, values = readings(12, 4, 0.6)
    model = part(0.3, **MARGIN)
    fitted = wl.fit(
        lambda share: wl.System([model] * 4, "series", correlation={"rate": share}),
        table,
        {"share": 0.3},
    )
    best = optimize.minimize_scalar(
        lambda share: (
            -stats.multivariate_normal([3] * 4, covariance(4, share)).logpdf(values).sum()
        ),
        bounds=(0, 1),
    )
    assert fitted.estimates["estimate"].item() == pytest.approx(best.x, abs=0.005)


@pytest.mark.filterwarnings("ignore::wearline.WearlineWarning")
def test_a_system_of_plates_has_the_evidence_that_particles_find():
    system = {"components": 3, "type": "series", "correlation": {"long_term_wastage": 0.7}}
    model = quick_plate(**{"time.end": 14, "system": system})
    table = pd.DataFrame(
        {"component": [1, 2, 3], "time": 12, "wastage": [1.5, 1.7, 1.2], "sd": 0.2}
    )
    fitted = model.fit(table, free=["corrosion.long_term_wastage.mean"])
    sampled = fitted.model.assess(table, particles=50_000)
    assert abs(fitted.log_evidence - sampled.log_evidence) < 4 * sampled.errors.log_evidence + 0.01


def test_a_correlated_parameter_that_is_renewed_is_refused():
    table = readings(1, 2, 0.6)[0]
    repair = table[:1].assign(time=4, quantity="repair", value=1, sd=np.nan)

    def build(mean):
        return wl.System(
            [replace(part(mean), renewed=["rate"])] * 2, "series", correlation={"rate": 0.6}
        )

    with pytest.raises(wl.InputError, match="correlated rate is measured by itself, or renewed"):
        wl.fit(build, pd.concat([table, repair]), {"mean": 0.3})


def test_each_asset_keeps_its_own_parameters_in_a_fit():
    wetness, values = np.array([1, 2, 0.5, 1.5]), np.array([3.1, 5.2, 1.7, 4.9])
    table = pd.DataFrame({"asset": range(4), "time": TIME, "loss": values, "sd": SD})
    assets = pd.DataFrame({"asset": range(4), "wetness": wetness})
    fitted = wl.fit(lambda mean: part(mean, limit=20.0), table, {"mean": 0.2}, assets=assets)
    scales = TIME * wetness
    precisions = scales**2 / ((scales * SPREAD) ** 2 + SD**2)
    expected = np.average(values / scales, weights=precisions), precisions.sum() ** -0.5
    assert_allclose(fitted.estimates.loc["mean"], expected, rtol=0.003)


def test_the_command_fits_with_an_asset_table(command, tmp_path):
    model = quick_plate(**{"time.end": 14})
    model.save("plate.toml")
    found = pd.DataFrame({"asset": ["a", "b"], "time": 12, "sd": 0.2})
    found.assign(thickness=[10.6, 23.3]).to_csv("found.csv", index=False)
    (tmp_path / "assets.csv").write_text("asset,thickness\na,12\nb,25\n")
    free = "corrosion.long_term_wastage.mean"
    options = "--assets", "assets.csv", "--set", f'fit.free=["{free}"]', "--out", "fitted.toml"
    assert command("fit", "plate.toml", "--inspections", "found.csv", *options)[0] == 0
    expected = model.fit(found.assign(wastage=[1.4, 1.7]), free=[free]).estimates["estimate"].item()
    fitted = wl.load("fitted.toml").settings["corrosion"]["long_term_wastage"]["mean"]
    assert fitted == pytest.approx(expected, rel=1e-3)
