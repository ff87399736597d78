"""Forecasts of real fatigue lives: fit on half of Virkler's panels, and forecast the other half.

    python bench/virkler.py MODEL.toml VIRKLER.csv [--random N] [--release PYTHON]

VIRKLER.csv has a column crack_mm, and for each panel the cycles at which it reached that size. The
panels that are fitted are read every 20,000 cycles until they fail, the others up to 160,000.

With --release, the Python of an environment that has an earlier release, it instead times the
command `wearline fit` of both on the odd-numbered panels, and compares their answers with a
reference. The model must then be a centre crack with the four values in FREE to fit.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import tomllib
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

import wearline as wl
from common import duration, figure, machine, row, timed

INTERVAL, LAST_READING = 20_000, 160_000
FREE = [
    "paris_exponent",
    "paris_log_coefficient.intercept",
    "paris_log_coefficient.sd",
    "growth_noise.cov",
]
HEADINGS = (
    "`wearline fit` of",
    "Time",
    "Ratio",
    "Estimates err by, in standard errors",
    "Standard errors err by",
    "Log evidence errs by",
)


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
        f"{((life['p95'] - life['p05']) / true).mean():12.1%}{seconds:8.1f} s"
    )


def log_evidence(settings, findings, exponent, intercept, scatter, cov):
    """Sum over an even lattice of sizes about each reading, and over values of ln C."""
    given, gauge = settings["parameters"], settings["inspection"]["sizing_sd"]
    first, width = given["initial_size"], given["geometry"]["width"]
    scores = np.linspace(-8, 8, 49)
    shares = stats.norm.pdf(scores) * (scores[1] - scores[0])
    inner, weights = np.polynomial.legendre.leggauss(30)
    shape_rate = 1 / (cov**2 * given["growth_noise"]["over"])
    scales = np.exp(intercept + scatter * scores)[:, None, None] * given["cycles_per_time"]
    scales /= shape_rate

    def slowness(size):
        squared = given["stress_range"] ** 2 * np.pi * size / np.cos(np.pi * size / width)
        return squared ** (-exponent / 2)

    total = 0
    for _, panel in findings.groupby("asset"):
        masses, before = np.ones((len(scores), 1)), np.zeros(1)
        for gap, reading in zip(np.diff(panel["time"], prepend=0), panel["value"], strict=True):
            sizes, shape = reading + gauge * scores, shape_rate * gap
            halves = (sizes - first) / 2
            drives = slowness(first + halves[:, None] * (inner + 1)) @ weights * halves
            rises = np.maximum(drives - before[:, None], 1e-300)
            logs = (shape - 1) * np.log(rises) - rises / scales - shape * np.log(scales)
            masses = np.einsum("pi,pij->pj", masses, np.exp(logs - special.gammaln(shape)))
            masses *= slowness(sizes) * shares * (sizes < given["critical_size"])
            before = drives
        total += np.log(shares @ masses.sum(axis=1))
    return total


def reference(settings, findings, near):
    """Return the estimates, their errors and the log evidence, by a Newton step from a fit."""
    start, moves = near.estimates["estimate"].to_numpy(), np.linalg.cholesky(near.covariance).T / 50
    value = log_evidence(settings, findings, *start)

    def both_ways(move):
        ends = (log_evidence(settings, findings, *(start + side * move)) for side in (1, -1))
        return np.fromiter(ends, float) - value

    changes = np.array([both_ways(move) for move in moves])
    curvature, slope = np.diag(changes.sum(axis=1)), changes @ [0.5, -0.5]
    for one, other in combinations(range(len(start)), 2):
        mixed = both_ways(moves[one] + moves[other]).sum() - changes[[one, other]].sum()
        curvature[one, other] = curvature[other, one] = mixed / 2
    step = np.linalg.solve(-curvature, slope)
    covariance = moves.T @ np.linalg.solve(-curvature, moves)
    return start + step @ moves, np.sqrt(np.diag(covariance)), value + slope @ step / 2


def fit_by_command(python, environment, model, findings):
    """Return the estimates, their errors and the log evidence; and the seconds, with start-up."""
    with tempfile.TemporaryDirectory() as folder:
        table, out = Path(folder, "readings.csv"), Path(folder, "fitted.toml")
        findings.to_csv(table, index=False)
        command = [python, "-m", "wearline", "fit", model, "--inspections", table, "--out", out]
        options = {"env": environment, "check": True, "stdout": subprocess.DEVNULL}
        seconds = timed(subprocess.run, command, **options)[1]
        fitted = tomllib.loads(out.read_text())
    values = pd.json_normalize(fitted["parameters"])[FREE].to_numpy()[0]
    result = fitted["fit"]["result"]
    errors = np.array([result["standard_errors"][key] for key in FREE])
    return (values, errors, result["log_evidence"]), seconds


def compare_releases(path, findings, release):
    """Stop if this release is less accurate than the earlier one, or far from the reference."""
    model = wl.load(path)
    best, errors, evidence = reference(model.settings, findings, model.fit(findings, free=FREE))
    apart = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    sides = {"The earlier release": (release, apart), "This release": (sys.executable, None)}
    runs = {name: [] for name in sides}
    for _ in range(3):
        for name, side in sides.items():
            runs[name].append(fit_by_command(*side, path, findings))
    times, misses = [], []
    for name, found in runs.items():
        values, their_errors, their_evidence = found[-1][0]
        gaps = (values - best) / errors, their_errors / errors - 1, their_evidence - evidence
        misses.append([np.abs(gap).max() for gap in gaps])
        times.append(np.median([seconds for _, seconds in found]))
        cells = map(format, misses[-1], (".3f", ".2%", ".3f"))
        row(HEADINGS, name, duration(times[-1]), f"{figure(times[0] / times[-1])}×", *cells)
    if (misses[1] > np.clip(misses[0], 0.005, 0.05)).any():
        sys.exit("this release is further from the reference than is allowed")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model")
    parser.add_argument("data")
    parser.add_argument("--random", type=int, default=4, help="the number of random halves")
    parser.add_argument("--release", help="the Python of an earlier release, to compare with")
    options = parser.parse_args()
    model, cycles = wl.load(options.model), pd.read_csv(options.data, index_col="crack_mm")
    panels, half = cycles.columns, len(cycles.columns) // 2
    if options.release:
        compare_releases(options.model, readings(cycles, panels[::2], np.inf), options.release)
        return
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
