"""The transport kernel and the corrosion after it, against closed forms and other solvers."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special

import wearline as wl
from compare import assert_allclose
from wearline import _core
from wearline.io.storage import Storage

PLAIN = runpy.run_path(str(Path(__file__).parents[1] / "bench" / "transport_numpy.py"))
YEAR = 365.25 * 86400
#: Chloride then obeys Fick's law, at the given diffusivity over 1 + (0.24 / 0.25)^4.
LINEAR = {
    "climate.model": "constant",
    "warming": 0,
    "corrosion.feedback": False,
    "corrosion.error_sd": 0,
    "concrete": {"binding": 0, "ageing_exponent": 0, "chloride_activation": 0, "first_age": 1e9},
}
DIFFUSIVITY = 1.6e-11 / (1 + 0.96**4)


def beam(**changes):
    return wl.example("chloride")[0].with_settings({"time.end": 1, **changes})


def errors_of_erf(**changes):
    found = beam(**LINEAR, **changes).simulate({})
    depths = [(edges[:-1] + edges[1:]) / 2000 for edges in reversed(found.mesh)]
    clean = np.prod(
        np.meshgrid(
            *(special.erf(depth / np.sqrt(4 * DIFFUSIVITY * YEAR)) for depth in depths),
            indexing="ij",
        ),
        axis=0,
    )
    return np.abs(found.fields[1][0] / 0.65 - (1 - clean)).max()


@pytest.mark.parametrize("dimensions", [1, 2])
def test_ficks_law_gives_erf_and_its_product_at_second_order(dimensions):
    changes = {"transport.dimensions": dimensions, "section.width": 400}
    assert errors_of_erf(**changes) < 0.003
    coarse, fine = (
        errors_of_erf(**changes, **{"transport.cell": cell, "transport.step": 0.1})
        for cell in (4, 2)
    )
    assert 3.4 < coarse / fine < 4.8


def inputs(count, **changes):
    model = beam(**{"transport.cell": 3, **changes})
    values = wl.glp_pss(dict(model._file.parameters), 13, weighted=False).values[:count]
    simulator = model._file._simulator
    noise = np.random.default_rng(0).normal(size=(len(values), simulator.error_count))
    return simulator.inputs(values, noise, Storage(Path()), 0)


@pytest.mark.parametrize("level", _core.simd_levels())
@pytest.mark.parametrize("exponent", [11, 7.5])
def test_the_kernel_equals_plain_numpy(level, exponent, monkeypatch):
    monkeypatch.setenv("WEARLINE_SIMD", level)
    numbers, lists = inputs(11, **{"concrete.humidity_exponent": exponent, "transport.step": 20})
    fields = _core.simulate_durability(numbers, lists, len(lists["clock"]), [1], 2)[-1]
    assert_allclose(fields, PLAIN["total_chloride"](numbers, lists).ravel(), rtol=1e-9)


def test_convection_and_binding_agree_with_the_method_of_lines():
    numbers, lists = inputs(1, **{"transport": {"dimensions": 1, "step": 0.25, "cell": 1.5}})
    lists["wetting"] = np.full(len(lists["clock"]), 0.5)
    edges, steps = lists["across"], len(lists["clock"])
    gaps, widths = np.diff((edges[:-1] + edges[1:]) / 2, prepend=0), np.diff(edges)

    def slopes(time, values):
        step = min(int(time), steps - 1)
        humidity = np.append(lists["humidity"][step], values[: len(gaps)])
        total = np.append(lists["surface_chloride"] + lists["chloride"][step], values[len(gaps) :])
        water, capacity, moisture, chloride = PLAIN["properties"](numbers, lists, step, humidity)
        free = PLAIN["free_chloride"](numbers, total, water)

        def gain(*pairs):
            flow = sum(
                (diffusivity[1:] + diffusivity[:-1]) / 2 * np.diff(field) / gaps
                for diffusivity, field in pairs
            )
            return np.diff(flow, append=0) / widths * numbers["step"]

        salt = gain((water * chloride, free), (water * moisture * free, humidity))
        return np.append(gain((moisture, humidity)) / capacity[1:], salt)

    start = np.repeat([numbers["initial_humidity"], 0], len(gaps))
    expected = integrate.solve_ivp(slopes, (0, steps), start, "BDF", rtol=1e-3, atol=1e-4).y
    found = _core.simulate_durability(numbers, lists, steps, [1], 1)[-1]
    assert_allclose(found, expected[len(gaps) :, -1], atol=0.01 * found.max())


@pytest.mark.parametrize("seed", range(4))
def test_any_weather_conserves_chloride_and_keeps_it_positive(seed):
    numbers, lists = inputs(3, **{"time.end": 6, "transport.step": 30, "critical_chloride": 0.01})
    generator, steps = np.random.default_rng(seed), len(lists["clock"])
    lists["humidity"] = generator.uniform(0.05, 1, steps)
    lists["temperature"] = generator.uniform(250, 330, steps)
    lists["errors"] += 2
    numbers["conducts"] = seed % 2
    *_, cracks, uptake, fields = _core.simulate_durability(numbers, lists, steps, [1], 1)
    areas = np.outer(np.diff(lists["up"]), np.diff(lists["across"])).ravel()
    assert (cracks[1::2].max() > 1e-4, fields.min() > 0) == (True, True)
    assert_allclose(fields.reshape(3, -1) @ areas, uptake[1::2], rtol=1e-9)


def test_heat_reaches_the_bar_as_erf_says():
    numbers, lists = inputs(1, **LINEAR, **{"transport.dimensions": 1, "transport.cell": 0.5})
    lists |= {
        name: np.full(2000, lists[name][0]) for name in ("humidity", "wetting", "chloride", "clock")
    }
    lists |= {"temperature": np.append(280.0, np.full(1999, 300.0)), "errors": [0.0]}
    numbers |= {"step": 0.5, "period": 2000, "conducts": True, "initial_chloride": 2.6}
    loss = _core.simulate_durability(numbers, lists | {"surface_chloride": [2.6]}, 1, [], 1)[1]
    # The current's only change is then with the temperature at the bar.
    found = 1 / (1 / 280 - np.log((loss[-1] - loss[-2]) / loss[1]) / 3006)
    reach = np.sqrt(4 * 1.6 / 2240 / 900 * 999.5)
    assert found == pytest.approx(280 + 20 * special.erfc(lists["cover"][0] / reach), abs=0.03)


def test_corrosion_and_cracking_follow_their_formulas():
    changes = {
        "transport.dimensions": 1,
        "section.width": 1000,
        "time.end": 30,
        "transport.step": 1,
    }
    found = beam(**LINEAR, **changes).simulate({}).outputs

    def chloride(years):
        return 0.65 * special.erfc(0.025 / np.sqrt(4 * DIFFUSIVITY * YEAR * years))

    start = 0.025**2 / (4 * DIFFUSIVITY * YEAR * special.erfcinv(0.4 / 0.65) ** 2)

    def current(years):
        log = 7.89 + 0.7771 * np.log(1.69 * 4 * chloride(years)) - 3006 / 285.93 - 0.000116 * 2500
        return np.exp(log + 2.24 * max(years - start, 1 / 12) ** -0.215) / 1.08

    loss = 0.0116 * integrate.quad(current, start, 30, points=[start + 1 / 12])[0]
    area = np.pi / 4 * ((12 - 2 * (7.53 + 9.32 * 25 / 12) / 1000) ** 2 - (12 - 2 * loss) ** 2)
    last = {name: values[0, -1] for name, values in found.items()}
    expected = [chloride(30), current(29.5), loss, 0.0575 * area]
    assert list(last.values()) == pytest.approx(expected, rel=0.003)


def test_halving_the_mesh_and_step_hardly_moves_the_chloride():
    default, finer = (
        beam(**{"time.end": 8, "transport": transport}).simulate({}).outputs["bar_chloride"][0, 2:]
        for transport in ({}, {"cell": 0.5, "step": 2.5})
    )
    assert_allclose(default, finer, rtol=0.005)


def test_the_daily_cycle_averaged_stepped_or_measured(tmp_path):
    quick = {"transport.dimensions": 1, "time.end": 2, "warming": 0}

    def chloride(**changes):
        return beam(**quick, **changes).simulate({}).outputs["bar_chloride"][0, -1]

    assert 1 < chloride() / chloride(**{"climate.daily": "stepped"}) < 1.12
    days = np.arange(0.5, 365)
    angle = (days - 149) / 365
    celsius = 12.78 - 12.02 * np.sin(6.33 * angle + 2.27) + 1.35 * np.sin(12.66 * angle - 5.39)
    humidity = 0.76 + 0.13 * np.sin(6.84 * angle + 5.43) - 0.03 * np.sin(13.68 * angle - 0.29)
    weather = {"Time": days, "temperature": celsius, "humidity": humidity}
    weather["chloride"] = 0.052 * np.sin(2 * np.pi * angle - 0.056)
    pd.DataFrame(weather).to_csv(tmp_path / "weather.csv", index=False)
    beam(**quick, **{"climate.weather": "weather.csv"}).save(tmp_path / "model.toml")
    measured = wl.load(tmp_path / "model.toml")
    assert measured.simulate({}).outputs["bar_chloride"][0, -1] == pytest.approx(
        chloride(**{"climate.daily": "ignored"}), rel=0.01
    )
    pd.DataFrame(weather | {"remarks": "-"}).to_csv(tmp_path / "weather.csv", index=False)
    with pytest.warns(wl.WearlineWarning, match="not read: remarks"):
        measured.simulate({})
    for change, message in [
        ({"humidity": 1000 * humidity}, "row 2: humidity must be a share"),
        ({"Time": days / 3}, "cover whole years"),
        ({"time": 0}, "more than one column 'time'"),
        ({"temperature": "warm"}, "rows 2 to 366: temperature: 'warm' is not a number"),
    ]:
        pd.DataFrame(weather | change).to_csv(tmp_path / "weather.csv", index=False)
        with pytest.raises(wl.InputError, match=message):
            measured.simulate({})
    pd.DataFrame(weather).rename(columns={"chloride": "chlorid"}).to_csv(tmp_path / "weather.csv")
    with pytest.raises(wl.InputError, match="meant as 'chloride'"):
        measured.simulate({})
