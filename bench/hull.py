"""Subset simulation against OpenTURNS, the girder against NumPy, and the paper's Table 5."""

import argparse

import numpy as np
import pandas as pd
from scipy import stats

import wearline as wl
from common import machine, peak_megabytes, timed
from girder_numpy import Girders
from hull_example import section


def against_openturns(runs):
    import openturns as ot

    beta, names = stats.norm.isf(1e-6), [f"x{own}" for own in range(100)]
    functions = [
        ot.LinearFunction([0.0] * 100, [beta], ot.Matrix([[-0.1] * 100])),
        ot.PythonFunction(100, 1, func_sample=lambda x: beta - np.asarray(x).sum(1)[:, None] / 10),
    ]
    normal = ot.RandomVector(ot.Normal(len(names)))

    def theirs(function):
        event = ot.ThresholdEvent(ot.CompositeRandomVector(function, normal), ot.Less(), 0.0)
        method = ot.SubsetSampling(event)
        method.setBlockSize(1000)
        method.setMaximumOuterSampling(10)
        method.run()
        return method.getResult().getProbabilityEstimate()

    def ours(seed):
        variables = {"x": (stats.norm(), 100)}
        return wl.subset_simulation(
            lambda x: beta - x.sum(1) / 10, variables, seed=seed
        ).probability

    best = min(functions, key=lambda own: timed(theirs, own)[1])
    found = np.array([[timed(theirs, best), timed(ours, seed)] for seed in range(runs)])
    (values, times), costs = found.transpose(2, 1, 0), []
    for name, own, seconds in zip(("OpenTURNS", "Wearline"), values, times, strict=True):
        costs.append(np.median(seconds) * (own.std(ddof=1) / 1e-6) ** 2)
        print(
            f"{name:10} mean {own.mean():.3g}, cov {own.std(ddof=1) * 1e6:.3f}, "
            f"{np.median(seconds):.3f} s"
        )
    print(f"Time × cov² is {costs[0] / costs[1]:.1f}× better")


def against_numpy():
    girder, generator = wl.HullSection(section()), np.random.default_rng(0)
    thickness = girder.thickness * generator.uniform(0.7, 1, (2000, 3, 400))
    stress, modulus = generator.normal(353, 35, 2000), np.full(2000, 207e3)

    def theirs(size):
        parts = [slice(start, start + size) for start in range(0, 400, size)]
        peaks = [
            Girders(girder.elements, -1, stress[own], modulus[own], thickness[own]).peak()
            for own in parts
        ]
        return np.concatenate(peaks) / 1e12

    expected, spent = min(
        (timed(theirs, size) for size in (10, 25, 100, 400)), key=lambda own: own[1]
    )
    slow = girder.capacity("hogging", stress, modulus, thickness, method="incremental")
    print(f"NumPy {spent / 400 * 1e6:.0f} µs a section")
    for threads in (1, None):
        found, seconds = timed(
            girder.capacity, "hogging", stress, modulus, thickness, threads=threads
        )
        assert np.allclose(found[:400], expected, rtol=0.003)
        print(f"Threads {threads}: {seconds * 500:.0f} µs, {spent / 400 / (seconds / 2000):.1f}×")
    print(f"The fast search is within {np.abs(found / slow - 1).max():.2%} of the increments")


def table_5():
    rows, (model, gaugings) = {}, wl.example("hull")
    for name in ("independent", "weak", "strong", "groups"):
        result, seconds = timed(model.with_settings({"dependence.model": name}).assess, gaugings)
        last = result.condition.merge(result.reliability).query(
            "time == 25 and basis != 'filtered'"
        )
        last = last.assign(cov=last["sd"] / last["mean"]).set_index("basis")
        rows[name] = {**last[["mean", "sd", "cov", "beta"]].stack(), ("time", "s"): seconds}
    print(pd.DataFrame(rows).round(3), f"Peak memory {peak_megabytes():.0f} MB", sep="\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=60, help="of each subset simulation")
    options = parser.parse_args()
    print(machine())
    against_numpy()
    table_5()
    against_openturns(options.runs)


if __name__ == "__main__":
    main()
