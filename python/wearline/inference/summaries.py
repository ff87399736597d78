"""The reliability index, and the statistics of life, from the probability of failure over time."""

import numpy as np
from scipy import special

from wearline.modeling.process import FailureKind
from wearline.probability.arrays import Floats

LEVELS = (0.05, 0.5, 0.95)
STATISTICS = ("mean", "sd", "p05", "p50", "p95")
#: The places of those among the core's four moments and quantiles.
TWO_MOMENTS = [0, 1, 4, 5, 6]
#: A mean life is given only if no more than this outlives the horizon.
_SURVIVORS = 1e-4


def reliability_index(pf: Floats) -> Floats:
    return np.asarray(0.0 - special.ndtri(pf))


def life(times: Floats, pf: Floats, kind: FailureKind = "lasting") -> Floats:
    """Return the mean, the quantiles at `LEVELS` and pf at the end, with the shape (units, 5).

    `pf` has the shape (units, times), and `times` may have it too. If failure can pass, the first
    one is at least as likely as the highest pf so far. If pf is annual, the years are taken as
    independent, which shortens life. What lies past the horizon is NaN.
    """
    times = np.broadcast_to(times, pf.shape)
    if kind == "annual":
        hazards = np.diff(times, prepend=0) * -np.log1p(-pf.clip(0, 1 - 1e-16))
        pf = -np.expm1(-hazards.cumsum(axis=1))
    pf = np.maximum.accumulate(pf, axis=1)
    mean = times[:, 0] + np.trapezoid(1 - pf, times, axis=1)
    columns = [np.where(1 - pf[:, -1] <= _SURVIVORS, mean, np.nan)]
    units = np.arange(len(pf))
    for level in LEVELS:
        after = (pf >= level).argmax(axis=1)
        before = np.maximum(after - 1, 0)
        points = np.array([pf[units, before], np.full(len(pf), level), pf[units, after]])
        # Normal scores are nearly linear in time, unless most failures fall within one step.
        gradual = (points[0] > 1e-6) & (points[2] < 1 - 1e-6)
        low, wanted, high = np.where(gradual, special.ndtri(points.clip(1e-6, 1 - 1e-6)), points)
        share = np.divide(wanted - low, high - low, out=np.zeros(len(pf)), where=high > low)
        quantile = times[units, before] + share * (times[units, after] - times[units, before])
        columns.append(np.where(pf[units, after] >= level, quantile, np.nan))
    return np.column_stack([*columns, pf[:, -1]])


def life_error(times: Floats, pf: Floats, replicates: Floats, kind: FailureKind) -> Floats:
    """Return the error of one unit's `life`, from the pf of independent parts of its sample.

    A single replicate is instead a pf that is one error off. One whose quantile lies past the
    horizon counts as being at it.
    """
    gaps = np.nan_to_num(life(times, replicates, kind), nan=times[-1]) - life(times, pf, kind)
    return np.asarray(np.sqrt((gaps**2).sum(axis=0) / max(len(gaps) * (len(gaps) - 1), 1))[None])
