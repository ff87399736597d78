"""The side of the package `particles`, which bench/particle_filter.py runs in its own Python.

It answers each line of JSON with one.
"""

import json
import sys
import time

import numpy as np
import particles
from particles import collectors, resampling


class Pit(particles.FeynmanKac):
    """Written on arrays, which is quicker than the package's classes of distributions."""

    def __init__(self, readings):
        super().__init__(len(readings))
        self.readings, self.generator = readings, np.random.default_rng(1)

    def M0(self, count):  # noqa: N802
        return self.generator.normal(1, 0.2, count)

    def M(self, _, depth):  # noqa: N802
        return depth + self.generator.normal(0.2, 0.1, len(depth))

    def logG(self, step, _, depth):  # noqa: N802
        return (self.readings[step] - depth) ** 2 * (-0.5 / 0.04) - 0.5 * np.log(2 * np.pi * 0.04)


def resample(scheme, count):
    weights = np.random.default_rng(0).lognormal(size=count)
    weights /= weights.sum()
    start = time.perf_counter()
    drawn = resampling.resampling(scheme, weights)
    return time.perf_counter() - start, float(weights[drawn].mean() * count)


def run(readings, count):
    start = time.perf_counter()
    smc = particles.SMC(Pit(np.array(readings)), N=count, collect=[collectors.Moments()])
    smc.run()
    means = [float(moments["mean"]) for moments in smc.summaries.moments]
    return time.perf_counter() - start, [float(smc.logLt), *means]


if __name__ == "__main__":
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        print(json.dumps({"resample": resample, "run": run}[name](*arguments)), flush=True)
