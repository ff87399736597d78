"""The accuracy of the chloride model, and the paper's studies."""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import wearline as wl

CRACKS = {"narrow": (0, 0.1), "medium": (0.2, 0.3), "wide": (0.5, 0.6)}
YEARS = (3, 12, 21, 30, 39)


def example(**changes):
    return wl.example("chloride")[0].with_settings(changes)


def fresh(model, count, seed=1):
    """Return the outputs of independent random samples."""
    generator, inputs = np.random.default_rng(seed), {}
    for name, parameter in model.settings["parameters"].items():
        inputs[name] = wl.distribution(parameter.pop("distribution"), **parameter).rvs(
            count, random_state=generator
        )
    parts = np.array_split(np.arange(count), max(count // 2000, 1))
    runs = [
        model.simulate(pd.DataFrame(inputs).iloc[part], seed=seed + k).outputs
        for k, part in enumerate(parts)
    ]
    return {name: np.concatenate([outputs[name] for outputs in runs]) for name in runs[0]}


def means(model, *findings):
    """Return the posterior means, by quantity and time."""
    table = pd.DataFrame(findings, columns=["time", "quantity", "value"]).assign(sd=0)
    with warnings.catch_warnings(action="ignore", category=wl.WearlineWarning):
        rows = model.assess(table if findings else None).condition
    rows = rows[rows["basis"] == ("smoothed" if findings else "prior")]
    return rows.pivot_table("mean", "time", "quantity")


def network_errors(model, reference, years=YEARS):
    """The largest gap over all years from direct weighting, in % of each quantity's range."""
    rows = {}
    for (name, (low, high)), year in ((crack, year) for crack in CRACKS.items() for year in years):
        cracks = reference["crack_width"][:, year]
        if (like := (low <= cracks) & (cracks <= high)).sum() < 5:
            continue
        row = rows[name, year] = {"share": 100 * like.mean()}
        try:
            found = means(model, (year, "crack_width", f"{low}..{high}"))
        except wl.ImpossibleFindingsError:
            continue
        for quantity, values in reference.items():
            gaps = found[quantity] - values[like].mean(axis=0)[found.index.astype(int)]
            row[quantity] = 100 * gaps.abs().max() / np.ptp(values)
    return pd.DataFrame(rows).T


def directions():
    """The change in mean chloride at the bar, in %: the largest from year 6 on, and in year 21."""
    base = means(example())["bar_chloride"]
    cases = {
        "one dimension": means(example(**{"transport.dimensions": 1})),
        "constant climate": means(example(**{"climate.model": "constant"})),
        "crack 0.2 to 0.3, year 12": means(example(), (12, "crack_width", "0.2..0.3")),
        "crack 0.2 to 0.3, year 21": means(example(), (21, "crack_width", "0.2..0.3")),
        "crack 0.5 to 0.6, year 30": means(example(), (30, "crack_width", "0.5..0.6")),
    }
    changes = pd.DataFrame(
        {name: 100 * (outputs["bar_chloride"] / base - 1) for name, outputs in cases.items()}
    )[6:]
    # On the mean beam, since the effect is below the scatter of a part of the samples.
    low, middle, high = (
        example().simulate({"warming": [0.3, 1.75, 3.2]}).outputs["bar_chloride"][:, 6:]
    )
    changes = changes.assign(
        **{"warming 0.3": 100 * (low / middle - 1), "warming 3.2": 100 * (high / middle - 1)}
    )
    return pd.DataFrame({"least": changes.min(), "most": changes.max(), "year 21": changes.loc[21]})


def resolution():
    """The change in chloride at the bar of the mean beam, in %, in some years."""
    rows, base = {}, example().simulate({}).outputs["bar_chloride"][0]
    for name, changes in {
        "half the cell and step": {"transport.cell": 0.5, "transport.step": 2.5},
        "daily cycle stepped": {"climate.daily": "stepped"},
        "daily cycle ignored": {"climate.daily": "ignored"},
    }.items():
        found = example(**changes).simulate({}).outputs["bar_chloride"][0]
        rows[name] = {
            year: 100 * (found[year] / base[year] - 1) for year in (2, 3, 5, 10, 20, 30, 51)
        }
    return pd.DataFrame(rows).T


def squares(points, weights):
    """Return the mean total-variation error of the paper's four rows for x1² + x2²."""

    def rows(values, weights=None):
        named = {"a": values[:, 0], "b": values[:, 1], "c": (values**2).sum(axis=1).clip(0, 16)}
        bins = {"a": np.linspace(-4, 4, 5), "c": np.linspace(0, 16, 5)}
        network = wl.tabulate(
            named, {"c": ["a", "b"]}, weights=weights, bins={**bins, "b": bins["a"]}
        )
        return network.nodes["c"].table[[0, 0, 2, 1], [1, 2, 2, 3]]

    axis = stats.norm.ppf((np.arange(600) + 0.5) / 600)
    exact = rows(np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2))
    return np.mean(
        [
            np.abs(rows(sample.clip(-4, 4), sample_weights) - exact).sum(axis=1).mean() / 2
            for sample, sample_weights in zip(points, weights, strict=True)
        ]
    )


def samplers():
    normal, errors = dict.fromkeys("ab", stats.norm()), {}
    for name, weighted in (("weighted", True), ("unweighted", False)):
        lattice = wl.glp_pss(normal, 377, weighted=weighted)
        errors[name] = squares([lattice.values.to_numpy()], [lattice.weights])
    cubes = [
        stats.norm.ppf(stats.qmc.LatinHypercube(2, seed=seed).random(377)) for seed in range(200)
    ]
    return pd.Series({**errors, "Latin hypercube": squares(cubes, [None] * 200)})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fresh", type=int, default=10_000, help="simulations to weight directly")
    options = parser.parse_args()
    print(samplers().round(3).to_string())
    for study in (resolution, directions):
        print(f"\n{study.__doc__}\n{study().round(1)}", flush=True)
    reference = fresh(example(), options.fresh)
    paper = example(**{"network.preset": "paper", "time.step": 3})
    for name, model in (("The defaults", example()), ("Six pooled bins", paper)):
        print(f"\n{name}. {network_errors.__doc__}\n{network_errors(model, reference).round(1)}")


if __name__ == "__main__":
    main()
