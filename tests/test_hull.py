"""The hull girder: its strength, its spatial model, and its reliability given gaugings."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import wearline as wl
from compare import assert_allclose
from helpers import series
from wearline import _core
from wearline.io.storage import Storage
from wearline.modeling.call import Call
from wearline.models.hull.girder import Gaugings

GIRDERS = runpy.run_path(str(Path(__file__).parents[1] / "bench" / "girder_numpy.py"))["Girders"]
EXAMPLE = wl.example("hull")[0]
TANKER = pd.read_csv(EXAMPLE._folder / "section.csv")
NOTHING = pd.DataFrame(columns=["component", "time", "low", "high", "sd"])


def random_section(seed):
    generator, table = np.random.default_rng(seed), TANKER[seed % 7 :: 7].copy()
    for name in ("span", "plate_thickness", "web_height", "web_thickness"):
        table[name] = (
            table[name] * generator.uniform(0.6, 1.4) * generator.uniform(0.8, 1.2, len(table))
        )
    table.loc[generator.random(len(table)) < 0.3, ["flange_width", "flange_thickness"]] = 0
    return wl.HullSection(table)


@pytest.mark.parametrize("level", _core.simd_levels())
def test_moments_equal_the_rules_formulas_in_numpy(level, monkeypatch):
    monkeypatch.setenv("WEARLINE_SIMD", level)
    for seed in range(6):
        section, (bending, sign) = random_section(seed), [("sagging", 1), ("hogging", -1)][seed % 2]
        plain = GIRDERS(
            section.elements, sign, np.array([315.0]), np.array([2e5]), section.thickness[None]
        )
        curvatures = plain.first_yield * np.array([0.3, 0.7, 1, 1.3, 2])
        expected = [
            plain.moment(np.array([curvature]), 1e-12)[0] / 1e12 for curvature in curvatures
        ]
        assert_allclose(section.moments(bending, 315, 2e5, curvatures=1000 * curvatures), expected)


def test_a_stocky_box_starts_at_ei_and_reaches_its_plastic_moment():
    heights = np.concatenate([np.zeros(10), np.repeat(np.arange(0.5, 10), 2), np.full(10, 10)])
    sizes = {
        "spacing": 300,
        "span": 300,
        "plate_thickness": 100,
        "web_height": 100,
        "web_thickness": 100,
    }
    box = wl.HullSection(pd.DataFrame({"name": range(40), "y": 0, "z": heights, **sizes}))
    inertia, modulus = 0.04 * ((heights - 5) ** 2).sum(), 0.04 * np.abs(heights - 5).sum()
    assert box.moments("sagging", 300, 2e5, curvatures=1e-7) == pytest.approx(
        200 * inertia * 1e-7, 1e-4
    )
    # The curves soften at large strains unless buckling is as far off as with this modulus.
    for method in ("fast", "incremental"):
        assert box.capacity("hogging", 300, 2e7, method=method) == pytest.approx(
            0.3 * modulus, 2e-3
        )


@pytest.mark.parametrize("bending", ["hogging", "sagging"])
def test_the_fast_search_finds_the_peak_of_the_increments(bending):
    for seed in range(25):
        section, generator = random_section(seed), np.random.default_rng(seed)
        given = bending, generator.uniform(200, 450, 8), 2e5
        thickness = section.thickness - generator.exponential(2, (8, *section.thickness.shape))
        slow = section.capacity(*given, thickness, method="incremental")
        assert_allclose(section.capacity(*given, thickness), slow, rtol=0.005)


def girder(model=EXAMPLE, **changes):
    return model.with_settings(changes)._file.girder(Storage(model._folder))


@pytest.mark.parametrize(
    ("name", "levels"), [("weak", [0.04, 0.19, 0.53]), ("strong", [0.1, 0.32, 0.7])]
)
def test_sampled_correlations_are_the_papers(name, levels):
    parts = girder(**{"dependence.model": name}).parts
    names = ("bottom-1", "deck-40", "bottom-1/web", "bottom-8")
    places = np.array([parts.numbers()[part_name] for part_name in names])
    points = np.random.default_rng(0).normal(size=(6000, parts.field.dimensions))
    distance = TANKER["y"][7] - TANKER["y"][0]
    expected = [1, *levels[:2], levels[2] + (1 - levels[2]) * np.exp(-distance / 5)]
    assert_allclose(np.corrcoef(parts.field.values(points)[:, places].T)[0], expected, atol=0.03)
    exact = parts.field.values(np.eye(parts.field.dimensions))
    assert_allclose(exact.T @ exact[:, places], parts.field.correlation(places), atol=1e-9)
    assert_allclose(parts.field.correlation(places)[places, 0], expected)


def test_the_loads_by_the_rules_and_by_sampling():
    ship = EXAMPLE._file.ship
    assert [*ship.design_moments("hogging"), *ship.design_moments("sagging")] == pytest.approx(
        [4.255, 6.195, 3.881, 6.569], abs=6e-4
    )
    scale, points = 6.195 / np.log(1e8), stats.qmc.Sobol(4, seed=0).random_base2(19).T
    waves = stats.gumbel_r(scale * np.log(0.45 * 365.25 * 86400 / 8), scale).ppf(points[3])
    scores = stats.norm.ppf(points[:3])
    total = (1 + 0.05 * scores[0]) * 4.255 * (0.7 + 0.2 * scores[1]) + (
        0.9 + 0.135 * scores[2]
    ) * waves
    capacities = np.array([9.0, 13, 16])
    expected = stats.norm.cdf(total[:, None] / capacities, 1, 0.1).mean(axis=0)
    assert_allclose(girder().demand.exceeds(capacities), expected, rtol=0.02)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """An eighth of the elements, under an eighth of the loads."""
    folder = tmp_path_factory.mktemp("hull")
    TANKER[::8].to_csv(folder / "section.csv", index=False)
    changes = {"time": {"end": 25, "step": 12.5}, "loads.still_water": 0.53, "loads.wave": 0.77}
    return EXAMPLE.with_settings(changes | {"section": str(folder / "section.csv")})


GAUGINGS = pd.DataFrame(
    {
        "component": ["bottom-1", "bottom-33", "bottom-57", "bottom-33/web"],
        "time": [12.5, 25, 25, 25],
        "quantity": "thickness",
        "value": ["17", "11", "<13", "8.5"],
    }
)


def test_the_posterior_agrees_with_weighted_sampling_of_the_whole_section(small):
    result, hull = small.assess(GAUGINGS), girder(small)
    generator, count = np.random.default_rng(1), 25_000
    free = generator.normal(size=(count, 3 * hull.parts.field.dimensions))
    wear = Gaugings(hull, NOTHING, count, Call()).wear(np.empty((count, 0)), free)
    places = GAUGINGS["component"].map(hull.parts.numbers()).to_numpy()
    first, second, third, fourth = wear.thickness(GAUGINGS["time"].to_numpy(), places).T
    early = stats.norm.pdf(17 - first)
    late = stats.norm.pdf(11 - second) * stats.norm.cdf(13 - third) * stats.norm.pdf(8.5 - fourth)
    assert result.log_evidence == pytest.approx(np.log(np.mean(early * late)), abs=0.12)
    steel = generator.normal(size=(count, 2))
    for time, basis, weights in [
        (25, "prior", None),
        (12.5, "filtered", early),
        (25, "smoothed", early * late),
    ]:
        capacity = hull.capacity(wear, steel, time, 0)
        mean = np.average(capacity, weights=weights)
        sd = np.sqrt(np.average((capacity - mean) ** 2, weights=weights))
        found = [
            series(result.condition, basis, key, component="system")[time] for key in ("mean", "sd")
        ]
        assert found == pytest.approx([mean, sd], abs=0.1 * sd)
        beta = stats.norm.isf(np.average(hull.demand.exceeds(capacity), weights=weights))
        assert series(result.reliability, basis, "beta")[time] == pytest.approx(beta, abs=0.08)
    found = series(result.condition, "smoothed", "mean", component="bottom-33")[25]
    assert found == pytest.approx(np.average(second, weights=early * late), abs=0.08)


@pytest.mark.filterwarnings("ignore:The probability of failure errs")
def test_subset_simulation_agrees_with_integrating_the_loads(small):
    model = small.with_settings({"time.step": 25, "sampling.count": 1200})
    results = [
        model.with_settings({"sampling.reliability": method}).assess(GAUGINGS[1:])
        for method in ("integrated", "subset")
    ]
    gaps = results[0].reliability["beta"] - results[1].reliability["beta"]
    assert (
        gaps.abs() < 3.5 * np.hypot(*(result.errors.reliability["beta"] for result in results))
    ).all()


def test_dependence_widens_the_capacity_and_lets_gaugings_narrow_it(small):
    rows = []
    for name in ("independent", "weak", "strong", "groups"):
        model = small.with_settings(
            {"dependence.model": name, "time.step": 25, "yield_stress": 353}
        )
        found = model.assess(GAUGINGS[1:]).condition.query("component == 'system' and time == 25")
        rows.append(found.set_index("basis").loc[["prior", "smoothed"], ["mean", "sd"]].to_numpy())
    means, sds = np.transpose(rows, (2, 1, 0))
    assert_allclose(means[0], means[0, 0], rtol=0.01)
    assert (np.diff(sds[0]) > 0).all()
    independent, _, strong, groups = sds[0] - sds[1]
    assert independent < strong < groups


def test_the_example_from_its_files(command, tmp_path):
    assert command("init", "hull", "job")[0] == 0
    changes = ["--set=sampling.count=300", "--set=time={end=25,step=25}"]
    code, printed, _ = command(
        "run", "job/model.toml", "--inspections=job/inspections.csv", *changes
    )
    assert (code, "tanker" in printed) == (0, True)
    assert "Over the section" in (tmp_path / "out/report.html").read_text()
    field = wl.Result.load("out").field.set_index(["asset", "component"])["mean"]
    assert (len(field), field["", "bottom-9"]) == (2400, pytest.approx(0.34 * 20, rel=0.1))
    assert (len(TANKER), TANKER["cell"].nunique()) == (400, 22)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("name", "bottom-1", r"row 3 \(bottom-1\): the name is there twice"),
        ("web_height", -5, "row 3 .* web_height must be above 0"),
        ("spacing", 0.8, "thicker than it is wide"),
        ("flange_width", 0, "a flange needs a width and a thickness"),
        ("plate_group", "botom_plating", "row 3: .* did you mean 'bottom_plating'"),
        ("cell", "", "row 3: unknown cell"),
    ],
)
def test_a_bad_section_is_named(tmp_path, column, value, message):
    table = TANKER.astype(object)
    table.loc[1, column] = value
    table.to_csv(tmp_path / "own.csv", index=False)
    with pytest.raises(wl.InputError, match=message):
        EXAMPLE.with_settings({"section": str(tmp_path / "own.csv")}).assess()


def test_a_row_of_totals_is_no_element(tmp_path):
    table = pd.concat([TANKER, TANKER[:1].assign(name="Total")])
    table.to_csv(tmp_path / "own.csv", index=False)
    storage = (model := EXAMPLE.with_settings({"section": str(tmp_path / "own.csv")}))._storage()
    assert len(model._file.girder(storage).section.elements) == len(TANKER)
    assert "left out: 402 (Total)" in storage.warnings[0]
    with pytest.raises(wl.InputError, match="a row of totals"):
        wl.HullSection(table)


def test_with_no_gaugings_there_is_the_prior_alone(small, tmp_path):
    result = small.with_settings({"sampling.count": 400}).assess()
    assert (set(result.condition["basis"]), len(result.life)) == ({"prior"}, 1)
    assert result.reliability["beta"].is_monotonic_decreasing
    result.save(tmp_path)
    assert wl.Result.load(tmp_path).errors.reliability["beta"].max() < 0.2


@pytest.mark.filterwarnings("ignore::wearline.WearlineWarning")
def test_a_fleet_in_chunks_reports_every_gauged_part(small):
    model = small.with_settings({"time.step": 25, "sampling.count": 200})
    found = GAUGINGS.assign(asset=["first", *["second"] * (len(GAUGINGS) - 1)])
    chunked = model.assess(found, assets=found[["asset"]].drop_duplicates())
    pd.testing.assert_frame_equal(chunked.condition, model.assess(found).condition)


def test_bad_gaugings_are_named(small):
    with pytest.raises(wl.InputError, match="row 0: unknown element 'botom-1'; did you mean"):
        small.assess(GAUGINGS[:1].assign(component="botom-1"))
    with pytest.warns(wl.WearlineWarning, match="surprising|rough") as caught:
        small.with_settings({"sampling.count": 300}).assess(GAUGINGS[1:2].assign(value=28))
    assert any("row 1" in str(warning.message) for warning in caught)
