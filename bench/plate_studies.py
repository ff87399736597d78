"""The studies of the plate paper, on generated readings. Prints the tables of docs/plate.md."""

import argparse
import warnings

import numpy as np
import pandas as pd

import wearline as wl

#: The years in which corrosion may start, and the range of each reading's relative deviation.
KINDS = {"lower": (6, 9, -0.2, 0.0), "similar": (5, 8, -0.1, 0.1), "higher": (4, 7, 0.0, 0.2)}
YEARS = np.arange(1, 31)


def generated(kind, seed=0):
    """Return yearly readings that follow the mean curve from a random year on."""
    first, last, least, most = KINDS[kind]
    generator = np.random.default_rng(seed)
    curve = -1.07 * np.expm1(-np.maximum(YEARS - generator.integers(first, last + 1) + 1, 0) / 1.64)
    values = curve * (1 + generator.uniform(least, most, len(YEARS)))
    return pd.DataFrame({"asset": kind, "time": YEARS, "quantity": "wastage", "value": values})


def papers_plate(process):
    model = wl.example("plate")[0]
    return model.with_settings({"corrosion.process": process, "failure": None})


def assess(model, findings=None, **options):
    with warnings.catch_warnings():
        # These concern the probability of failure, which the studies do not use.
        warnings.filterwarnings("ignore", "The margin can recover|Even at time")
        return model.assess(findings, **options)


def trajectory(result, quantity, basis):
    """Return the statistics, by asset and time."""
    rows = result.condition.merge(result.shape)
    rows = rows[(rows["quantity"] == quantity) & (rows["basis"] == basis)]
    return rows.set_index(["asset", "time"]).select_dtypes("number")


def levels(model):
    """Strength in year 30 with no readings, and with each kind."""
    result = assess(model, pd.concat(map(generated, KINDS)))
    both = pd.concat([trajectory(result, "strength", basis) for basis in ("prior", "smoothed")])
    return both.xs(30, level="time").rename(index={"": "no readings"})


def intervals(model):
    """Filtered strength in years 9 and 30, with the higher readings every 1, 3 and 5 years."""
    yearly = generated("higher")
    findings = [
        yearly[yearly["time"] % interval == 0].assign(asset=interval) for interval in (1, 3, 5)
    ]
    found = trajectory(assess(model, pd.concat(findings)), "strength", "filtered")
    return found[["mean", "p05"]].query("time in (9, 30)").unstack("time")


def wrong_curve(model):
    """Mean wastage under the right curve and a linear one, with and without similar readings."""
    rows = {}
    for shape in ("exponential", "linear"):
        result = assess(model.with_settings({"corrosion.shape": shape}), generated("similar"))
        for basis in ("prior", "filtered"):
            rows[shape, basis] = trajectory(result, "wastage", basis)["mean"].droplevel("asset")
    return pd.DataFrame(rows).loc[[8, 10, 15, 20, 30]].T


def sensitivity(model):
    """The indices in year 10, with wastage of 1.02 ± 0.25 mm as in the paper's Table 3."""
    wastage = {"distribution": "lognormal", "mean": 1.0708, "sd": 0.2624}
    indices = assess(model.with_settings({"corrosion.long_term_wastage": wastage})).sensitivity
    return indices.query("time == 10").set_index("quantity").select_dtypes("number")


def particles(model):
    """The largest relative gap from the exact method over all years, with 6,020 particles."""
    findings = generated("higher")
    exact, sampled = (
        trajectory(assess(model, findings, **options), "strength", "filtered")
        for options in ({}, {"method": "particles", "particles": 6020})
    )
    return 100 * (sampled / exact - 1).abs().max()[["mean", "sd", "p05"]].rename("percent")


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    for process in ("curve", "step"):
        for study in (levels, intervals, wrong_curve, particles):
            print(f"\n{process}: {study.__doc__}\n{study(papers_plate(process)).round(2)}")
    print(f"\n{sensitivity.__doc__}\n{sensitivity(papers_plate('curve')).round(2).to_string()}")


if __name__ == "__main__":
    main()
