"""Forecasts of real fatigue lives: fit on half of Virkler's panels, and forecast the other half.

    python bench/virkler.py MODEL.toml VIRKLER.csv [--random N]

VIRKLER.csv has a column crack_mm, and for each panel the cycles at which it reached that size. The
panels that are fitted are read every 20,000 cycles until they fail, the others up to 160,000.
"""

import argparse

import numpy as np
import pandas as pd

import wearline as wl
from common import machine, timed

INTERVAL, LAST_READING = 20_000, 160_000


def readings(cycles, panels, until):
    tables = []
    for panel in panels:
        times = np.arange(INTERVAL, min(until + 1, cycles[panel].max()), INTERVAL)
        sizes = np.interp(times, cycles[panel], cycles.index).round(2)
        tables.append(pd.DataFrame({"asset": panel, "time": times, "value": sizes}))
    return pd.concat(tables, ignore_index=True).assign(quantity="crack_size")


def score(model, cycles, training):
    others = cycles.columns.difference(training)
    fitted, seconds = timed(model.fit, readings(cycles, training, np.inf))
    life = fitted.model.assess(readings(cycles, others, LAST_READING)).life.set_index("asset")
    true = cycles[others].iloc[-1]
    return (
        f"{(life['p50'] / true - 1).abs().mean():12.2%}"
        f"{true.between(life['p05'], life['p95']).sum():7} of {len(true)}"
        f"{((life['p95'] - life['p05']) / true).mean():12.1%}{seconds:8.0f} s"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model")
    parser.add_argument("data")
    parser.add_argument("--random", type=int, default=4, help="the number of random halves")
    options = parser.parse_args()
    model, cycles = wl.load(options.model), pd.read_csv(options.data, index_col="crack_mm")
    panels, half = cycles.columns, len(cycles.columns) // 2
    splits = {
        "odd": panels[::2],
        "even": panels[1::2],
        "first": panels[:half],
        "last": panels[half:],
    }
    for seed in range(options.random):
        splits[f"random {seed}"] = np.random.default_rng(seed).permutation(panels)[:half]
    print(machine())
    print("fitted on  median error   90% held   90% width       fit")
    for name, training in splits.items():
        print(f"{name:10}{score(model, cycles, training)}", flush=True)


if __name__ == "__main__":
    main()
