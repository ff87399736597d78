"""Fits that need no time steps, against closed forms and a convolution on a fine lattice."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, signal, special, stats

import wearline as wl
from compare import assert_allclose
from wearline.inference import fitting
from wearline.inference.direct import parts
from wearline.probability.closed_forms import ClosedForm

SCATTER, START = 0.2, {"median": 0.45}


@pytest.fixture
def general(monkeypatch):
    """The assets that were given to the general engines."""
    assets, engine_for_fit = set(), fitting.engine_for_fit

    def recording(process, findings, call):
        assets.update(findings.table["asset"])
        return engine_for_fit(process, findings, call)

    monkeypatch.setattr(fitting, "engine_for_fit", recording)
    return assets


def model(median, cov=0.4, sd=0.1, **changes):
    """The shape of the gamma process is 1 / `cov`^2 in a unit of time."""
    arguments = {
        "state": "wear",
        "initial": 0.0,
        "growth": lambda wear, rate, noise, dt: wear + rate * noise * dt,
        "fixed": {"rate": ClosedForm("lognorm", (SCATTER,), scale=median)},
        "variant": {"noise": lambda dt: ClosedForm("gamma", (dt / cov**2,), scale=cov**2 / dt)},
        "observations": {"wear": wl.Gauge(sd)},
        "limit": 20.0,
        "end": 6,
        "step": 2,
    }
    return wl.DeteriorationModel(**arguments | changes)


def findings(*units):
    """A unit has pairs of a time and a number, a range, or None for a repair."""

    def cells(value):
        if value is None:
            return "repair", "yes"
        return "wear", "..".join(map(str, value)) if isinstance(value, tuple) else str(value)

    rows = [
        (f"a{index}", time, *cells(value))
        for index, unit in enumerate(units)
        for time, value in unit
    ]
    return pd.DataFrame(rows, columns=["asset", "time", "quantity", "value"])


def by_lattice(units, median, cov=0.4, sd=0.1, initial=None, state=lambda wear: wear, top=np.inf):
    """Return the log evidence. What is read is the `state` that the linear wear comes to."""
    edges = (np.arange(2001) - 0.5) * 0.004
    read = state((edges[1:] + edges[:-1]) / 2)
    scores = np.linspace(-5, 5, 21)
    scales = median * np.exp(SCATTER * scores[:, None]) * cov**2
    new = np.diff(edges > 0 if initial is None else initial.cdf(edges)).astype(float)
    total = 0
    for unit in units:
        masses, now = special.softmax(-(scores**2) / 2)[:, None] * new, 0
        for time, value in unit:
            if time > now and value is not None:
                rises = np.diff(special.gammainc((time - now) / cov**2, edges.clip(0) / scales))
                masses = signal.fftconvolve(masses, rises, axes=1)[:, : len(read)].clip(0)
            if value is None:
                masses = masses.sum(axis=1, keepdims=True) * new
            elif isinstance(value, tuple):
                masses *= special.ndtr((value[1] - read) / sd) - special.ndtr(
                    (value[0] - read) / sd
                )
            else:
                masses *= stats.norm.pdf(value, read, sd) * (read < top)
            now = time
        total += np.log(masses.sum())
    return total


def assert_is_maximum(fitted, log_evidence, atol=0.004):
    [[best, error]] = fitted.estimates.to_numpy()
    below, at, above = (log_evidence(best + side * error / 5) for side in (-1, 0, 1))
    assert fitted.log_evidence == pytest.approx(at, abs=atol)
    assert (above - below) * 2.5 == pytest.approx(0, abs=3 * atol)
    assert (2 * at - above - below) * 25 == pytest.approx(1, abs=5 * atol)


PLAIN = [(2, 0.9), (4, 2.1), (5.3, 2.6)], [(1.7, 1.1), (6, 3.4)]
BEGUN = stats.lognorm(0.3, scale=0.3)


@pytest.mark.parametrize(
    ("units", "changes", "reference"),
    [
        (PLAIN, {}, {}),
        (PLAIN, {"sd": 0.6}, {"sd": 0.6}),
        (PLAIN, {"cov": 0.8}, {"cov": 0.8}),
        (([(0, 0.05), (2, 1.2), (4, 1.0), (4, 1.1), (6, 2.2)],), {}, {}),
        (([(2, (0.8, 1.2)), (4, (1.5, 2.5)), (6, 3.1)],), {}, {}),
        (([(2, 0.9), (2, None), (5, 1.7)], [(1, None), (4, 1.2)], [(3, None)]), {}, {}),
        (([(0, 0.4), (2, 1.3), (3, None), (6, 1.9)],), {"initial": BEGUN}, {"initial": BEGUN}),
        (PLAIN, {"limit": 3.45, "evident_failure": True}, {"top": 3.45}),
        (PLAIN, {"limit": 2.0}, {}),
        (PLAIN, {"limit": None, "bounds": (0, 9), "margin": lambda wear: 3 - wear}, {}),
        (
            PLAIN,
            {
                "growth": lambda wear, rate, noise, dt: (
                    (wear + 3) * np.exp(rate * noise * dt / 4) - 3
                )
            },
            {"state": lambda wear: 3 * np.expm1(wear / 4)},
        ),
    ],
    ids=[
        "sharp readings",
        "a wide gauge",
        "a small shape",
        "readings that fall, repeat or are at the start",
        "ranges",
        "repairs",
        "an uncertain start",
        "near an evident limit",
        "past a limit",
        "a margin",
        "growth that speeds up",
    ],
)
def test_gamma_jumps_equal_a_fine_lattice(units, changes, reference, general):
    fitted = wl.fit(lambda median: model(median, **changes), findings(*units), START)
    assert not general
    assert_is_maximum(fitted, lambda median: by_lattice(units, median, **reference))


def test_only_the_assets_that_need_more_nodes_are_parted_from_the_rest(general, monkeypatch):
    monkeypatch.setattr(parts, "_FEW_ROWS", 2)
    units = *PLAIN, [(2, 1.0), (2.5, 1.0)]
    fitted = wl.fit(model, findings(*units), START)
    assert not general
    assert_is_maximum(fitted, lambda median: by_lattice(units, median))


def test_exact_readings_give_the_gamma_distribution_of_their_rises(general):
    rises = np.random.default_rng(1).gamma(0.5, 1, (8, 6))
    units = [list(enumerate(row.cumsum(), start=1)) for row in rises]
    fitted = wl.fit(
        lambda rate, cov: model(1, abs(cov), 0, fixed={"rate": rate}),
        findings(*units),
        {"rate": 0.7, "cov": 1},
    )
    shape, _, scale = stats.gamma.fit(rises.ravel(), floc=0)
    assert not general
    assert_allclose(fitted.estimates["estimate"], [shape * scale, shape**-0.5], rtol=1e-3)
    assert fitted.log_evidence == pytest.approx(stats.gamma.logpdf(rises, shape, 0, scale).sum())


def test_a_parameter_may_change_the_shape_of_growth(general):
    def grow(wear, power, rate, noise, dt):
        return ((wear + 1) ** power + rate * noise * dt) ** (1 / power) - 1

    def build(median):
        powers = stats.rv_discrete(values=([1, 1.2], [0.3, 0.7]))
        return model(median, growth=grow, fixed={**model(median).fixed, "power": powers})

    def log_evidence(median):
        bent = by_lattice(PLAIN[:1], median, state=lambda wear: (1 + wear) ** (1 / 1.2) - 1)
        return special.logsumexp([by_lattice(PLAIN[:1], median), bent], b=[0.3, 0.7])

    assert_is_maximum(wl.fit(build, findings(PLAIN[0]), START), log_evidence)
    assert not general


class GaveWayError(Exception):
    """Ends a fit before the general engines spend any time on it."""


CLOSE = [(2, 1.0), (2.05, 1.02), (2.1, 0.98), (2.15, 1.05)]
DETECTED = pd.DataFrame({"asset": ["a1"], "time": 3, "quantity": "seen", "value": "no"})
SEEN = {"wear": wl.Gauge(0.1), "seen": wl.Detection(lambda wear: wear / 100)}


@pytest.mark.parametrize(
    ("table", "changes", "assets"),
    [
        (findings(PLAIN[0], [(2, 2.5), (4, 1.0)]), {}, {"a1"}),
        (findings(PLAIN[0], CLOSE), {}, {"a0", "a1"}),
        (findings(*PLAIN), {"cov": 0.002, "sd": 1}, {"a0", "a1"}),
        (findings(*PLAIN), {"limit": 3.0, "evident_failure": True}, {"a1"}),
        (pd.concat([findings(*PLAIN), DETECTED]), {"observations": SEEN}, {"a1"}),
        (findings(PLAIN[0]), {"grid": {"wear": 100}}, {"a0"}),
        *(
            (findings(PLAIN[0]), {"growth": growth}, {"a0"})
            for growth in (
                lambda wear, rate, noise, dt: wear + rate * noise * dt * (1 + wear / 10),
                lambda wear, rate, noise, dt: wear + rate * noise**2 * dt,
                lambda wear, rate, noise, dt: wear + (rate * noise + 0.1) * dt,
                lambda wear, rate, noise, dt, time: wear + rate * noise * dt * (1 + time),
            )
        ),
        (findings(PLAIN[0]), {"variant": {"noise": lambda dt: stats.gamma(9, 0, 1 / 9)}}, {"a0"}),
        (findings(PLAIN[0]), {"variant": {"noise": lambda dt: stats.lognorm(0.3)}}, {"a0"}),
        (
            findings(PLAIN[0]),
            {"variant": {}, "growth": lambda wear, rate, dt: wear + rate * dt * (1 + wear / 10)},
            {"a0"},
        ),
    ],
)
def test_what_does_not_suit_goes_to_the_general_engines(table, changes, assets, monkeypatch):
    def refuse(process, findings, call):
        raise GaveWayError(set(findings.table["asset"]))

    monkeypatch.setattr(fitting, "engine_for_fit", refuse)
    with pytest.raises(GaveWayError) as raised:
        wl.fit(lambda median: model(median, **changes), table, START)
    assert raised.value.args == (assets,)


def test_both_ways_serve_one_fit(general):
    def build(median):
        return model(median, fixed={"rate": median}, limit=8.0, end=4)

    def log_evidence(median):
        increments = stats.gamma([12.5, 12.5, 25], scale=0.16 * median)
        return increments.logpdf([0.9, 1.2, 1])[:2].sum() + increments.logsf(2)[2]

    table = findings([(2, 0.9), (4, 2.1)], [(4, ">2")]).assign(sd=0)
    assert_is_maximum(wl.fit(build, table, START), log_evidence, atol=0.02)
    assert general == {"a1"}


def front_model(mean, power, front):
    return wl.DeteriorationModel(
        state="exposure",
        initial=0.0,
        growth=lambda exposure, dt: exposure + dt,
        fixed={"k": ClosedForm("norm", (), mean, 0.4), "gas": 1.0, "power": power},
        derived={"front": front},
        margin=lambda front: 30 - front,
        observations={"front": wl.Gauge(0.5)},
        bounds=(0, 20),
        end=20,
    )


@pytest.mark.parametrize(
    ("front", "shares_a_model"),
    [
        (lambda k, exposure, gas, power: k * np.sqrt(exposure) * gas**power, True),
        (lambda k, exposure, gas, power: k * np.sqrt(exposure) * gas.item() ** power, False),
        (lambda k, exposure, gas, power: k * np.sqrt(exposure) * gas.max() ** power, False),
    ],
    ids=["by element", "refusing arrays", "wrong on arrays"],
)
def test_assets_with_their_own_constants_and_no_noise(front, shares_a_model, general):
    draws, names = np.random.default_rng(2), np.arange(6).astype(str)
    gas, times = draws.uniform(0.5, 3, 6), draws.uniform(1, 20, 6)
    read = draws.normal(3, 0.4, 6) * np.sqrt(times * gas) + draws.normal(0, 0.5, 6)
    table = pd.DataFrame({"asset": names, "time": times, "quantity": "front", "value": read})
    calls, trials = [], []

    def counted(k, exposure, gas, power):
        calls.append(1)
        return front(k, exposure, gas, power)

    fitted = wl.fit(
        lambda mean, power: front_model(mean, power, counted),
        table,
        {"mean": 2.5, "power": 0.4},
        assets=pd.DataFrame({"asset": names, "gas": gas}),
        progress=trials.append,
    )

    def loss(values):
        factors = np.sqrt(times) * gas ** values[1]
        return -stats.norm.logpdf(read, values[0] * factors, np.hypot(0.4 * factors, 0.5)).sum()

    best = optimize.minimize(loss, [3, 0.5])
    assert not general
    assert (len(calls) < 3 * len(trials)) == shares_a_model
    assert_allclose(fitted.estimates["estimate"], best.x, atol=2e-3)
    assert fitted.log_evidence == pytest.approx(-best.fun, abs=1e-4)


@pytest.mark.parametrize("noise_is_own", [False, True])
def test_assets_with_their_own_constants_and_noise(noise_is_own, general):
    loads = [0.8, 1.3]

    def noise(dt, load):
        variance = 0.16 * load**noise_is_own
        return stats.gamma(dt / variance, scale=variance / dt)

    def build(median):
        return model(
            median,
            growth=lambda wear, rate, load, noise, dt: wear + rate * load * noise * dt,
            fixed={**model(median).fixed, "load": 1.0},
            variant={"noise": noise},
        )

    def log_evidence(median):
        return sum(
            by_lattice([unit], median * load, 0.4 * load ** (noise_is_own / 2))
            for unit, load in zip(PLAIN, loads, strict=True)
        )

    assets = pd.DataFrame({"asset": ["a0", "a1"], "load": loads})
    assert_is_maximum(wl.fit(build, findings(*PLAIN), START, assets=assets), log_evidence)
    assert not general
