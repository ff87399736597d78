"""Subset simulation against OpenTURNS, the girder against NumPy; or the paper's Table 5."""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import wearline as wl
from common import compare, measured, relative_difference, timed, timed_per_item
from girder_numpy import Girders
from hull_example import section


def against_openturns(runs):
    import openturns as ot

    beta, names = stats.norm.isf(1e-6), [f"x{index}" for index in range(100)]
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

    best = min(functions, key=lambda function: timed(theirs, function)[1])
    found = np.array([[timed(theirs, best), timed(ours, seed)] for seed in range(runs)])
    (values, times), costs = found.transpose(2, 1, 0), []
    for name, estimates, seconds in zip(("OpenTURNS", "Wearline"), values, times, strict=True):
        cov = estimates.std(ddof=1) / 1e-6
        assert abs(estimates.mean() / 1e-6 - 1) < 4 * cov / np.sqrt(runs), (name, estimates.mean())
        costs.append(np.median(seconds) * cov**2)
        better = f"; time × cov² is {costs[0] / costs[-1]:.1f}× better" * (len(costs) > 1)
        note = f"Mean {estimates.mean():.3g}, cov {cov:.2f}{better}"
        measured(f"Subset simulation by {name}", np.median(seconds), note)


def against_numpy():
    girder, generator = wl.HullSection(section()), np.random.default_rng(0)
    thickness = girder.thickness * generator.uniform(0.7, 1, (2000, 3, 400))
    stress, modulus = generator.normal(353, 35, 2000), np.full(2000, 207e3)

    def theirs(size):
        parts = [slice(start, start + size) for start in range(0, 400, size)]
        peaks = [
            Girders(girder.elements, -1, stress[part], modulus[part], thickness[part]).peak()
            for part in parts
        ]
        return np.concatenate(peaks) / 1e12

    def ours(threads):
        return timed_per_item(
            2000, girder.capacity, "hogging", stress, modulus, thickness, threads=threads
        )

    size = min((10, 25, 100, 400), key=lambda batch_size: timed(theirs, batch_size)[1])
    compare(
        "A section of 400 elements",
        "NumPy",
        partial(timed_per_item, 400, theirs, size),
        ours,
        0.003,
        lambda capacities, other: relative_difference(capacities[:400], other),
    )
    slow = timed_per_item(
        2000, girder.capacity, "hogging", stress, modulus, thickness, method="incremental"
    )
    gap = relative_difference(ours(None).answer, slow.answer)
    measured("The same by increments", slow.seconds, f"The fast search is within {gap:.2%}")


def table_5():
    rows, (model, gaugings) = {}, wl.example("hull")
    for name in ("independent", "weak", "strong", "groups"):
        result, seconds = timed(model.with_settings({"dependence.model": name}).assess, gaugings)
        last = result.condition.merge(result.reliability).query(
            "time == 25 and basis != 'filtered'"
        )
        last = last.assign(cov=last["sd"] / last["mean"]).set_index("basis")
        rows[name] = {**last[["mean", "sd", "cov", "beta"]].stack(), ("time", "s"): seconds}
    print(pd.DataFrame(rows).round(3))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=60, help="of each subset simulation")
    parser.add_argument("--study", action="store_true", help="the four models of dependence")
    options = parser.parse_args()
    if options.study:
        table_5()
        return
    against_numpy()
    model, gaugings = wl.example("hull")
    measured("The example", timed(model.assess, gaugings)[1])
    against_openturns(options.runs)


if __name__ == "__main__":
    main()
