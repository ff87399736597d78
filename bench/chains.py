"""Smooths many chains with Gaussian readings, against batched NumPy matrix products.

Each chain has 301 states, a banded transition and 30 generated readings. Both sides start from the
readings, find all smoothed marginals, and return their means and the log evidence.
"""

from functools import partial

import numpy as np
from scipy import stats

import wearline as wl
from common import compare, timed, timed_per_item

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

    def job(batch):
        forward[0], logs = INITIAL, 0
        for step in range(1, STEPS + 1):
            bell = np.subtract(batch[:, step, None], VALUES, out=likelihoods[step])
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
    return np.vstack([np.column_stack(part) for part in parts])


def by_wearline(table, readings, threads):
    chain = wl.Chain(INITIAL, table, steps=STEPS, values=VALUES)
    found = chain.smooth(wl.Reading(readings, SD), functions=VALUES, threads=threads)
    return np.column_stack([found.smoothed[..., 0], found.log_evidence])


def generated(count):
    generator = np.random.default_rng(0)
    depths = 0.12 + generator.gamma(2, 0.045, (count, STEPS + 1)).cumsum(axis=1)
    readings = depths + generator.normal(0, SD, depths.shape)
    readings[:, 0] = np.nan
    return readings


def main():
    readings = generated(count := 10_000)
    for band in (10, 30, 100):
        table = transition(band)
        sizes = (50, 100, 200, 500, 2000)
        size = min(
            sizes, key=lambda batch_size: timed(by_numpy, table, readings[:2000], batch_size)[1]
        )
        compare(
            f"A chain with a band of {band}",
            "NumPy",
            partial(timed_per_item, count, by_numpy, table, readings, size),
            partial(timed_per_item, count, by_wearline, table, readings),
            1e-9,
            rounds=3,
        )


if __name__ == "__main__":
    main()
