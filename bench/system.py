"""A system of hot spots: how its time and memory grow.

    python bench/system.py [--most N]

N is the largest number of inspected components. Each has its own findings, and so its own passes.
"""

import argparse
import statistics
import warnings

import numpy as np
import pandas as pd

import wearline as wl
from common import duration, measured, timed

MODEL, NO_FINDS = wl.example("fatigue-system")
#: The default grid of the example, held still so that refinement does not hide the growth.
FIXED = {
    "grid": {"crack_size": 300, "paris_exponent": 21, "stress_scale": 21},
    "system.grid": {
        "shared_initial_size": 13,
        "shared_paris_exponent": 21,
        "shared_stress_scale": 21,
    },
}


def generated(count):
    """Ten inspections of each component that find nothing, in years of its own."""
    generator = np.random.default_rng(0)
    years = [np.sort(generator.choice(np.arange(1, 41), 10, replace=False)) for _ in range(count)]
    table = {"component": np.repeat(np.arange(count) + 1, 10), "time": np.concatenate(years)}
    return pd.DataFrame({**table, "quantity": "detection", "value": "no"})


def seconds(model, findings=NO_FINDS, rounds=3):
    return statistics.median(timed(model.assess, findings)[1] for _ in range(rounds))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most", type=int, default=1000)
    most = parser.parse_args().most
    measured("The example on default settings", seconds(MODEL))

    warnings.simplefilter("ignore", wl.WearlineWarning)  # of grids that are held still
    fixed = MODEL.with_settings(FIXED)
    for stress in (1.6, 1.1, 0.7):
        model = fixed.with_settings(
            {
                "stress_scale": {"distribution": "lognormal", "mean": stress, "cov": 0.1375},
                "system.type": "k-out-of-n",
                "system.k": 8,
            }
        )
        pf = model.assess(NO_FINDS).life["pf_at_end"].iloc[-1]
        measured(f"8 out of 10, with a `pf` of {pf:.0e}", seconds(model))
    for steps in (100, 200, 400, 800):
        took = seconds(fixed.with_settings({"time.step": 100 / steps}), rounds=1)
        measured(f"{steps} steps", took, f"{duration(took / steps)} each")
    for count in (10, 100, 1000)[: len(str(most)) - 1]:
        model = fixed.with_settings(
            {"system.components": count, "system.capacity.mean": 2.9 / count}
        )
        took = seconds(model, generated(count), rounds=1)
        measured(f"{count:,} inspected components", took, f"{duration(took / count)} each")


if __name__ == "__main__":
    main()
