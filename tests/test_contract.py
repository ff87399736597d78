"""What must hold for every model and every engine."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import wearline as wl
from compare import assert_allclose
from contract_cases import LOSSES, MAKERS, ROWS, capabilities, case, noisy, rows, simulated, steady
from helpers import series

pytestmark = pytest.mark.filterwarnings("ignore::wearline.WearlineWarning")
every_case = pytest.mark.parametrize("name", MAKERS)
FIGURES = {"condition": "mean", "reliability": "pf"}


def index(pf):
    return stats.norm.isf(np.clip(pf, 1e-6, 1 - 1e-3))


def assert_alike(first, second, slack, where="basis == basis", errors=0):
    """The rows of `first` are in `second`, to within `slack` and so many of its `errors`."""
    for table, column in FIGURES.items():
        ours, theirs = getattr(first, table).query(where), getattr(second, table)
        keys = [key for key in ("asset", "component", "time", "quantity", "basis") if key in ours]
        error = getattr(second.errors, table)[column] if errors else 0.0
        both = ours.merge(theirs.assign(error=error), on=keys, suffixes=("", "_other"))
        assert len(both) == len(ours) > 0
        value, other = both[column], both[f"{column}_other"]
        # Move the other figure towards ours, by as much as its errors allow.
        other = other + (value - other).clip(-errors * both["error"], errors * both["error"])
        if table == "reliability":
            assert_allclose(index(other), index(value), atol=slack)
        else:
            room = slack * both["sd"] + 1e-9 + slack / 20 * value.abs().max()
            assert ((value - other).abs() <= room).all()


@every_case
def test_filtered_rows_ignore_later_findings(name):
    example = case(name)
    late = example.findings.iloc[-1]
    earlier = f"basis == 'filtered' and time < {late['time']} and asset == {late['asset']!r}"
    without, whole = example.assess(example.findings[:-1]), example.result
    assert_alike(without, whole, example.slack, earlier)
    with pytest.raises(AssertionError):
        assert_alike(without, whole, example.slack, earlier.replace("filtered", "smoothed"))


def backwards(settings):
    if not isinstance(settings, Mapping):
        return settings
    return {key: backwards(settings[key]) for key in reversed(settings)}


@every_case
def test_the_order_of_rows_and_keys_changes_nothing(name):
    example = case(name)
    model = example.model
    if isinstance(model, wl.Model):
        model = wl.Model(backwards(model.settings))
    elif not isinstance(model, wl.System):
        key = "parameters" if isinstance(model, wl.SimulationModel) else "fixed"
        model = replace(model, **{key: backwards(getattr(model, key))})
    first, second = example.result, example.assess(example.findings[::-1], model)
    assert_alike(first, second, 1e-9)
    assert second.log_evidence == pytest.approx(first.log_evidence, abs=1e-9)


@every_case
def test_saving_and_loading_change_nothing(name, tmp_path):
    example, result = case(name), case(name).result
    result.save(tmp_path / "out", report=False)
    loaded = wl.Result.load(tmp_path / "out")
    assert_alike(result, loaded, 1e-9)
    assert loaded.labels["failure_kind"] in ("lasting", "at that time", "annual")
    if isinstance(example.model, wl.Model):
        example.model.save(tmp_path / "model.toml")
        assert_alike(result, example.assess(model=wl.load(tmp_path / "model.toml")), 1e-12)


IDLE = {"left": lambda loss: 12 - loss, "years": lambda loss, rate: loss / rate}


@pytest.mark.parametrize("in_system", [False, True])
@pytest.mark.parametrize("method", ["exact", "particles"])
@pytest.mark.parametrize("model", [steady(), noisy()], ids=["steady", "noisy"])
def test_an_idle_quantity_changes_nothing_and_is_right(model, method, in_system):
    def assess(part):
        whole = wl.System([part] * 2, "series", correlation={"rate": 0.5}) if in_system else part
        return whole.assess(rows(*LOSSES[:2], component="1"), method=method)

    plain, more = assess(model), assess(replace(model, derived=IDLE))
    assert_alike(plain, more, 1e-9)
    assert more.grid == plain.grid
    for basis in ("filtered", "smoothed"):
        loss, left, years = (
            series(more.condition, basis, "mean", quantity=quantity, component="1")
            for quantity in ("loss", "left", "years")
        )
        assert_allclose(left, 12 - loss, atol=1e-3)
        # Once nothing more is found, the wetness is 1 on average, and few have failed.
        assert years[7] - years[6] == pytest.approx(1, abs=0.03)


def with_step(model, step):
    if isinstance(model, wl.Model):
        return model.with_settings({"time.step": step})
    return replace(model, step=step)


@pytest.mark.parametrize(
    ("name", "coarse", "slack"),
    [
        *((name, 4, 0.05) for name in ("fatigue", "plate", "wall", "steady", "noisy")),
        ("noisy, with a margin", 4, 0.05),
        *((name, 4, 0.15) for name in ("noisy, by particles", "simulated")),
        ("chloride", 4, 0.2),
        ("hull", 24, 1e-3),
    ],
)
def test_a_finding_counts_at_its_exact_time(name, coarse, slack):
    example = case(name)
    found = example.findings[1:2]
    time, end = found["time"].item(), example.result.reliability["time"].max()
    on_a_step = example.assess(found, with_step(example.model, 0.5 if time % 1 else time))
    between = example.assess(found, with_step(example.model, coarse))
    assert_alike(between, on_a_step, slack, f"basis == 'smoothed' and time == {end}")
    # The same reading at the end of its coarse step says something else.
    moved = found.assign(time=(time // coarse + 1) * coarse)
    elsewhere = example.assess(moved, with_step(example.model, coarse))
    assert abs(elsewhere.log_evidence - between.log_evidence) > 0.005
    assert between.log_evidence == pytest.approx(on_a_step.log_evidence, abs=max(slack, 0.02))


@pytest.mark.parametrize(
    ("make", "options"),
    [(steady, {}), (noisy, {}), (noisy, {"method": "particles"}), (simulated, {})],
    ids=["ensemble", "grid", "particles", "BUS"],
)
def test_the_present_pf_does_not_rest_on_the_step(make, options):
    found = rows(("a", 7.5, "loss", 1.8, 0.3))
    coarse = make(step=4).assess(found, **options)
    expected = series(make(step=0.5).assess(found).reliability, "smoothed", "pf")[7.5]
    assert index(coarse.ranking["pf_now"].item()) == pytest.approx(index(expected), abs=0.1)


NEAR_LIMIT = [("a", 6, "loss", 1.2, 0.2), ("a", 10, "loss", 1.9, 0.2), ("b", 10, "loss", 2.3, 0.1)]
MARGIN = {"limit": None, "bounds": (0, 8), "margin": lambda loss: 2 - loss}


@pytest.mark.parametrize("found", [LOSSES, NEAR_LIMIT], ids=["far", "near the limit"])
@pytest.mark.parametrize(
    ("model", "other", "method"),
    [
        pytest.param(
            steady(), steady(grid={"loss": 1000, "rate": 2049}), "exact", id="ensemble, grid"
        ),
        pytest.param(steady(), steady(**MARGIN), "exact", id="limit, margin"),
        pytest.param(steady(), steady(), "particles", id="ensemble, particles"),
        pytest.param(steady(), simulated(), "exact", id="ensemble, BUS"),
        pytest.param(noisy(), noisy(**MARGIN), "exact", id="grid, chains"),
        pytest.param(noisy(), noisy(), "particles", id="grid, particles"),
        pytest.param(noisy(), wl.System([noisy()], "series"), "exact", id="grid, system"),
        pytest.param(*[noisy(limit=stats.norm(2, 0.2))] * 2, "particles", id="uncertain limit"),
        pytest.param(*[noisy(spacing="log")] * 2, "particles", id="log cells"),
        pytest.param(*[noisy(evident_failure=True)] * 2, "particles", id="evident, noisy"),
        pytest.param(*[steady(evident_failure=True)] * 2, "particles", id="evident, steady"),
    ],
)
def test_engines_that_can_both_run_a_model_agree(model, other, method, found):
    first = model.assess(rows(*found))
    second = other.assess(rows(*found), method=method)
    # A failed component is reported at its limit, which a margin does not have.
    first = replace(first, condition=first.condition.query("time <= 4"))
    assert_alike(first, second, 0.04, errors=4 * (second.errors is not None))
    error = second.errors.log_evidence if second.errors else 0
    assert abs(first.log_evidence - second.log_evidence) < 4 * error + 0.02


@pytest.mark.parametrize("wrong", [0, 0.01])
@pytest.mark.parametrize("value", [1.95, 2.3])
def test_an_evident_failure_is_weighed_within_a_quadrature_points_cell(value, wrong):
    gauge = wl.Gauge(wrong_share=wrong, wrong_values=stats.uniform(0, 4)) if wrong else wl.Gauge()
    model = steady(evident_failure=True, observations={"loss": gauge})
    result, loss = model.assess(rows(("a", 10, "loss", value, 0.1))), stats.lognorm(0.4)
    reads = stats.norm.sf if value > 2 else stats.norm.pdf
    sound = integrate.quad(lambda x: loss.pdf(x) * reads(value, x, 0.1), 0, 2, epsabs=0)[0]
    # A reading past the limit says only "at least this".
    outlier = wrong / 4 * (4 - value if value > 2 else 1)
    failed = loss.sf(2) * ((1 - wrong) * (value > 2) + outlier)
    expected = failed / (failed + (1 - wrong) * sound + outlier * loss.cdf(2))
    found = series(result.reliability, "filtered", "pf")[10]
    assert stats.norm.isf(found) == pytest.approx(stats.norm.isf(expected), abs=0.03)


def linear(random):
    """All is normal, so the posterior after a reading is too."""
    start, rate, noise = random.uniform([0.05, 0.01, 0], [0.3, 0.04, 0.05])
    noise *= random.random() < 0.5
    model = wl.DeteriorationModel(
        state="x",
        initial=stats.norm(2, start),
        growth=lambda x, dt, rate, wander: x + (rate + wander) * dt,
        fixed={"rate": stats.norm(0.4, rate)},
        variant={"wander": stats.norm(0, noise) if noise else 0.0},
        limit=7.0,
        end=12,
    )
    time, sd = random.integers(2, 7), random.uniform(0.05, 0.4)
    value, later = 2 + 0.4 * time + sd * random.normal(), np.arange(time, 13)

    def covariance(one, other):
        return start**2 + rate**2 * one * other + noise**2 * np.minimum(one, other)

    gain = covariance(time, later) / (covariance(time, time) + sd**2)
    mean = 2 + 0.4 * later + gain * (value - 2 - 0.4 * time)
    spread = np.sqrt(covariance(later, later) - gain * covariance(time, later))
    return model, rows(("a", time, "x", value, sd)), later, stats.norm.sf(7, mean, spread)


def product(random):
    """The state is a product of lognormal factors, some fixed and some drawn in each step."""
    spreads = random.uniform(0.02, 0.4, 4) * [1, 1, 0.4, 0.4]
    is_noisy, names = random.random() < 0.5, random.permutation(list("abcd"))
    # Both kinds together would take minutes.
    spreads *= [not is_noisy] * 2 + [is_noisy] * 2
    laws = {name: stats.lognorm(s) if s else 1.0 for name, s in zip(names, spreads, strict=True)}
    model = wl.DeteriorationModel(
        state="x",
        initial=1.0,
        growth=lambda x, a, b, c, d: x + 0.3 + np.log(a * b * c * d) / 4,
        fixed={name: laws[name] for name in names[:2]},
        variant={name: laws[name] for name in names[2:]},
        limit=None,
        bounds=(-8, 14),
        margin=lambda x: 4.5 - x,
        end=10,
    )
    steps = np.arange(1, 11)
    variance = (spreads[:2] ** 2).sum() * steps**2 + (spreads[2:] ** 2).sum() * steps
    return model, None, steps, stats.norm.sf(4.5, 1 + 0.3 * steps, np.sqrt(variance) / 4)


def shocks(random):
    """Whole shocks, of any size, against a limit that they may land on."""
    rate, size = random.uniform(0.1, 1), random.choice([1, 0.1, 0.7])
    count, steps = random.integers(4, 14), np.arange(1, 11)
    model = wl.DeteriorationModel(
        state="x",
        initial=0.0,
        growth=lambda x, k: x + size * k,
        variant={"k": stats.poisson(rate)},
        limit=size * (count - random.choice([0, 0.001, 0.999])),
        end=10,
    )
    return model, None, steps, stats.poisson.sf(count - 1, rate * steps)


def late_start(random):
    """Loss at a lognormal rate, from a lognormal time on."""
    rate = stats.lognorm(random.uniform(0.1, 0.5), scale=0.2)
    start, times = stats.lognorm(random.uniform(0.1, 0.7), scale=5), np.arange(8, 21, 4)
    model = wl.DeteriorationModel(
        state="x",
        initial=0.0,
        growth=lambda x, time, dt, rate, start: x + rate * np.clip(time + dt - start, 0, dt),
        fixed={"rate": rate, "start": start},
        limit=3.0,
        end=20,
    )

    def pf(time):
        return integrate.quad(lambda t: start.pdf(t) * rate.sf(3 / (time - t)), 0, time, epsabs=0)[
            0
        ]

    return model, None, times, np.array([*map(pf, times)])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("family", [linear, product, shocks, late_start])
def test_probabilities_that_the_check_passes_are_right(family, seed):
    model, findings, times, expected = family(np.random.default_rng(seed))
    result = model.assess(findings, check=True)
    assert (result.check["move"] <= result.check["tolerance"]).all()
    found = series(result.reliability, "prior" if findings is None else "filtered", "pf")[times]
    assert_allclose(index(found), index(expected), atol=0.05)


@pytest.mark.parametrize("name", ROWS)
def test_the_manual_says_what_each_model_can_do(name):
    manual = (Path(__file__).parents[1] / "docs" / "models.md").read_text()
    assert capabilities(name) in manual.splitlines()
