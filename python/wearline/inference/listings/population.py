"""Estimates how a line's anomalies grow, and how its tools err, from runs that follow each other.

For each anomaly that a run lists, the run before gave a reading or did not list it. The estimates
make those earlier outcomes and the later readings likeliest, given that the later run listed the
anomaly. That condition is why an ordinary fit does not serve: listings leave out whatever reads
under a threshold, so their anomalies are no fair sample. Depths are lognormal in the earlier run,
and grow at a lognormal rate. The likelihood is a sum over depths in steps of 1% of the wall.

Weak priors settle what the readings cannot. The tools' deviations are drawn towards each other,
since pairs show little but their sum. A difference in bias looks like growth, so the first and the
last run are taken to have none; but if over a third of anomalies shrink, the last may read low.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from wearline.modeling.tools import Tool
from wearline.probability.arrays import Floats

_DEPTHS = np.arange(121.0)
_EDGES = np.append(_DEPTHS - 0.5, np.inf).clip(1e-9)
_STEPS = np.subtract.outer(np.arange(121), np.arange(121)).T
#: The share of pairs that are taken to be of two anomalies, whatever the matching says.
_MISMATCHED = 1e-3


class Interval(NamedTuple):
    """The anomalies that a run lists, `years` after the run before.

    They have a `wall` in mm, and `later` and `earlier` readings; NaN where they were not listed.
    """

    years: float
    wall: Floats
    earlier: Floats
    later: Floats


class Lognormal(NamedTuple):
    """The mean and deviation of the logarithm."""

    mu: float
    sigma: float

    def cdf(self, values: Floats) -> Floats:
        return np.asarray(special.ndtr((np.log(values) - self.mu) / self.sigma))


@dataclass(frozen=True)
class Population:
    """Each run's tool, the `depths` in % at each run but the last, and the `rate` in mm a year."""

    tools: list[Tool]
    depths: list[Lognormal]
    rate: Lognormal

    def as_normal(self, run: int, readings: Floats) -> Floats:
        """Return the values and deviations of normal readings that say the same of the depth.

        A tool's deviation rises with the depth, so a reading's likelihood is skewed. Its logarithm
        is fitted by a parabola, over the depths that are likely given that reading.
        """
        tool, depths = self.tools[run], _DEPTHS[1:]
        distinct, back = np.unique(readings, return_inverse=True)
        deviations, misfits = tool.deviation(depths), depths + tool.bias - distinct[:, None]
        logs = -0.5 * (misfits / deviations) ** 2 - np.log(deviations)
        weights = (
            np.exp(logs) * np.diff(self.depths[min(run, len(self.depths) - 1)].cdf(_EDGES))[1:]
        )
        powers = misfits[..., None] ** np.arange(3)
        weighted = (
            powers.transpose(0, 2, 1)
            * (weights / weights.sum(axis=1, keepdims=True) + 1e-12)[:, None]
        )
        _, slope, bend = np.linalg.solve(weighted @ powers, weighted @ logs[..., None])[..., 0].T
        variances = -0.5 / np.minimum(bend, -0.5 / deviations.max() ** 2)
        return np.array([distinct - tool.bias + slope * variances, np.sqrt(variances)])[:, back]


class _Unknown(NamedTuple):
    """A number to be found, with its prior's mean and deviation, and its bounds."""

    mean: float
    sd: float
    low: float
    high: float


def _unknowns(
    given: Sequence[Mapping[str, float]], knows_rate: bool, has_shrunk: bool
) -> dict[str, _Unknown]:
    log, last = math.log, len(given) - 1
    found = {
        "mu": _Unknown(log(0.05), 2.0, log(1e-3), log(5)),
        "sigma": _Unknown(1.0, 0.3, 0.3, 1.6),
        "sd": _Unknown(log(5), 0.4, log(1), log(25)),
        "relative_sd": _Unknown(0.1, 0.05, 0, 0.3),
    }
    for run in range(last + 1):
        found[f"sd {run}"] = _Unknown(0, 0.1 if last == 1 else 0.3, -1.5, 1.5)
        found[f"bias {run}"] = _Unknown(0, 4.0, -30, 30)
        if run < last:
            found[f"mu {run}"] = _Unknown(log(12), 1.0, log(2), log(60))
            found[f"sigma {run}"] = _Unknown(0.7, 0.2, 0.3, 1.2)
            found[f"pod_depth {run}"] = _Unknown(log(10), 1.0, log(1), log(100))
    if not knows_rate:
        found["bias 0"] = _Unknown(0, 4.0, 0, 30 * has_shrunk)
        found[f"bias {last}"] = _Unknown(0, 4.0, -30 * has_shrunk, 0)
    if "bias" not in given[last]:
        del found["bias 0"]
    return {name: unknown for name, unknown in found.items() if unknown.low < unknown.high}


def _population(values: Mapping[str, float], given: Sequence[Mapping[str, float]]) -> Population:
    tools = []
    for run, stated in enumerate(given):
        estimated = {
            "sd": math.exp(values["sd"] + values[f"sd {run}"]),
            "relative_sd": 0.0 if "sd" in stated else values["relative_sd"],
            "bias": values.get(f"bias {run}", 0.0),
            "pod_depth": math.exp(values.get(f"pod_depth {run}", -math.inf)),
        }
        tools.append(Tool(**{**estimated, **stated}))
    depths = [
        Lognormal(values[f"mu {run}"], values[f"sigma {run}"]) for run in range(len(given) - 1)
    ]
    return Population(tools, depths, Lognormal(values["mu"], values["sigma"]))


@lru_cache(maxsize=16)
def _outcomes(tool: Tool) -> Floats:
    """Return by depth the probability of each reading from 0 to 100, and then of none."""
    over = tool.reads_over(np.append(_DEPTHS[:101] - 0.5, np.inf), _DEPTHS[:, None])
    readings = -np.diff(over, axis=1) * tool.detects(_DEPTHS + 0.25)[:, None]
    readings[:, : max(math.ceil(tool.threshold - 0.5), 0)] = 0
    return np.column_stack([readings, 1 - readings.sum(axis=1)])


def _counts(interval: Interval, thresholds: Sequence[float]) -> dict[float, Floats]:
    """Return, for each class of wall, how often each pair of outcomes came."""
    earlier, later = (
        np.nan_to_num(readings.clip(math.ceil(least - 0.5), 100).round(), nan=101).astype(int)
        for readings, least in zip(interval[2:], thresholds, strict=True)
    )
    classes, found = (np.log(interval.wall) / 0.25).round(), {}
    for is_alike in classes == np.unique(classes)[:, None]:
        cells = np.bincount(earlier[is_alike] * 101 + later[is_alike], minlength=102 * 101)
        found[float(interval.wall[is_alike].mean())] = cells.reshape(102, 101).astype(float)
    return found


def estimate(
    intervals: Sequence[Interval],
    given: Sequence[Mapping[str, float]],
    rate_cdf: Callable[[Floats], Floats] | None = None,
) -> Population:
    """`given` has what is known of each run's `Tool`, with its threshold; and the rate may be."""
    biases = np.diff([stated.get("bias", 0.0) for stated in given])
    changes = np.concatenate(
        [part.later - part.earlier - bias for part, bias in zip(intervals, biases, strict=True)]
    )
    has_shrunk = (changes < 0).sum() > np.isfinite(changes).sum() / 3
    unknowns = _unknowns(given, rate_cdf is not None, bool(has_shrunk))
    means, deviations, lows, highs = np.array(list(unknowns.values())).T
    thresholds = [stated["threshold"] for stated in given]
    counts = [_counts(part, thresholds[run : run + 2]) for run, part in enumerate(intervals)]

    def population_at(scores: Floats) -> Population:
        values = (means + deviations * scores).tolist()
        return _population(dict(zip(unknowns, values, strict=True)), given)

    def cost(scores: Floats) -> float:
        found, total = population_at(scores), 0.5 * float(scores @ scores)
        outcomes = [_outcomes(tool) for tool in found.tools]
        for run, interval in enumerate(intervals):
            before = np.diff(found.depths[run].cdf(_EDGES))[:, None] * outcomes[run]
            for wall, seen in counts[run].items():
                below = (rate_cdf or found.rate.cdf)(_EDGES[1:] * wall / 100 / interval.years)
                growth = np.where(_STEPS >= 0, np.diff(below, prepend=0)[_STEPS], 0)
                joint = before.T @ (growth @ outcomes[run + 1][:, :101])
                joint /= joint.sum() + 1e-300
                joint += _MISMATCHED * np.outer(joint.sum(axis=1), joint.sum(axis=0)) + 1e-12
                total -= float((seen * np.log(joint)).sum())
        return total

    bounds = np.column_stack([lows - means, highs - means]) / deviations[:, None]
    best = optimize.minimize(
        cost, np.zeros(len(means)), method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-7}
    )
    return population_at(best.x)
