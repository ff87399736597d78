"""Reduces posteriors over discrete states to the figures that engineers read."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from wearline import _core
from wearline.inference.grid.space import Space
from wearline.probability.arrays import Floats

LEVELS = (0.05, 0.5, 0.95)
STATISTICS = ("mean", "sd", "p05", "p50", "p95")
#: A mean life is given only if no more than this outlives the horizon.
_SURVIVORS = 1e-4


def failure_probability(space: Space, marginals: Floats) -> Floats:
    """From the shape (..., states) to (...)."""
    return np.asarray(np.minimum(marginals[..., space.failed].sum(axis=-1), 1))


def reliability_index(pf: Floats) -> Floats:
    return np.asarray(0.0 - special.ndtri(pf))


def conditions(space: Space, marginals: Floats, threads: int) -> Iterator[tuple[str, Floats]]:
    """Yield `STATISTICS` of the state and each carried parameter: (..., states) to (..., 5)."""
    shape = (*marginals.shape[:-1], len(STATISTICS))
    joint = marginals.reshape(-1, *space.layer_shape, space.grid.cells + 1)
    layer_axes = tuple(range(1, joint.ndim - 1))

    cells = joint.sum(axis=layer_axes) if layer_axes else joint
    lower, upper = space.grid.edges[:-1], space.grid.edges[1:]
    failed_value = min(space.failed_value(), upper[-1])
    place = int(np.searchsorted(lower, failed_value))
    if place < len(lower):
        cells = np.insert(cells[:, :-1], place, cells[:, -1], axis=1)
    lower, upper = np.insert(lower, place, failed_value), np.insert(upper, place, failed_value)
    # In parts, since the rows are copied to lie side by side.
    parts = np.array_split(cells, -(-cells.size // 2**20))
    summary = np.concatenate([_core.summarise(own, lower, upper, LEVELS, threads) for own in parts])
    yield space.definition.state, summary.reshape(shape)

    for axis, name in enumerate(space.augmented, start=1):
        pieces = space.pieces[name]
        layers = joint.sum(axis=(*(other for other in layer_axes if other != axis), -1))
        by_piece = layers[:, pieces.layers] * (pieces.weights / pieces.layer_weights[pieces.layers])
        summary = _core.summarise(by_piece, pieces.ends[:, 0], pieces.ends[:, 1], LEVELS, threads)
        yield name, summary.reshape(shape)


def life(times: Floats, pf: Floats) -> Floats:
    """Return the mean, the quantiles at `LEVELS` and pf at the end, with the shape (units, 5).

    `pf` (units, times) is the distribution function of the time of failure. What lies past the
    horizon is NaN.
    """
    mean = times[0] + np.trapezoid(1 - pf, times, axis=1)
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
        quantile = times[before] + share * (times[after] - times[before])
        columns.append(np.where(pf[units, after] >= level, quantile, np.nan))
    return np.column_stack([*columns, pf[:, -1]])
