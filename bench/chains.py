"""Smooths many chains with Gaussian readings, against batched NumPy matrix products.

Each chain has 301 states, a banded transition and 30 generated readings. Both sides start from the
readings, find all smoothed marginals, and return their means and the log evidence.
"""

import argparse

import numpy as np
from scipy import stats

import wearline as wl
from common import machine, peak_megabytes, timed

STATES, STEPS, SD = 301, 30, 0.2
VALUES = np.linspace(0, 6, STATES)
INITIAL = stats.binom.pmf(np.arange(STATES), 20, 0.3)


def transition(band):
    gains = stats.gamma.pdf(np.arange(band) + 0.5, 2, scale=2.5)
    table = sum(np.eye(STATES, k=gain) * weight for gain, weight in enumerate(gains / gains.sum()))
    table[:, -1] += np.maximum(1 - table.sum(axis=1), 0) * (np.arange(STATES) > STATES - band)
    return table


def by_numpy(table, readings, size):
    forward, likelihoods = np.empty((2, STEPS + 1, size, STATES))
    backward = np.ascontiguousarray(table.T)

    def job(own):
        forward[0], logs = INITIAL, 0
        for step in range(1, STEPS + 1):
            bell = np.subtract(own[:, step, None], VALUES, out=likelihoods[step])
            bell *= bell
            bell *= -0.5 / SD**2
            np.exp(bell, out=bell)
            row = np.matmul(forward[step - 1], table, out=forward[step])
            row *= bell
            totals = row.sum(axis=1)
            row *= (1 / totals)[:, None]
            bell *= (1 / totals)[:, None]
            logs += np.log(totals / (SD * np.sqrt(2 * np.pi)))
        message = np.ones((size, STATES))
        for step in range(STEPS, 0, -1):
            message *= likelihoods[step]
            message = message @ backward
            forward[step - 1] *= message
        return (forward @ VALUES).T, logs

    parts = [job(readings[start : start + size]) for start in range(0, len(readings), size)]
    return [np.concatenate(own) for own in zip(*parts, strict=True)]


def by_wearline(table, readings, threads):
    chain = wl.Chain(INITIAL, table, steps=STEPS, values=VALUES)
    found = chain.smooth(wl.Reading(readings, SD), functions=VALUES, threads=threads)
    return found.smoothed[..., 0], found.log_evidence


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chains", type=int, default=10_000, help="a multiple of 2,000")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    generator = np.random.default_rng(0)
    depths = 0.12 + generator.gamma(2, 0.045, (options.chains, STEPS + 1)).cumsum(axis=1)
    readings = depths + generator.normal(0, SD, depths.shape)
    readings[:, 0] = np.nan
    print(machine())
    for band in (10, 30, 100):
        table = transition(band)
        sizes = (50, 100, 200, 500, 2000)
        size = min(sizes, key=lambda own: timed(by_numpy, table, readings[:2000], own)[1])
        jobs = {
            "NumPy": (by_numpy, size),
            "Wearline, one thread": (by_wearline, 1),
            "Wearline": (by_wearline, None),
        }
        times = {name: [] for name in jobs}
        for _ in range(options.rounds):
            answers = []
            for name, (job, *arguments) in jobs.items():
                answer, seconds = timed(job, table, readings, *arguments)
                answers.append(np.column_stack(answer))
                times[name].append(seconds)
        gap = max(np.abs(own - answers[0]).max() for own in answers)
        assert gap < 1e-9, gap
        print(f"Band of {band}; NumPy in batches of {size}; the answers agree to {gap:.0e}")
        for name, own in times.items():
            ratio = np.median(times["NumPy"]) / np.median(own)
            print(
                f"  {name:22} {1e3 * np.median(own) / options.chains:.3f} ms a chain {ratio:5.1f}×"
            )
    print(f"Peak memory {peak_megabytes():.0f} MB")


if __name__ == "__main__":
    main()
