"""Resampling for a user's own particle filter: draws particles in proportion to their weights.

The multinomial scheme draws independently. The stratified scheme draws once from each equal part of
the total weight, and the systematic one does so with the same offset in every part. The residual
scheme first gives each particle the whole part of its expected count.
"""

import numpy as np
from numpy.typing import ArrayLike

from wearline import _core
from wearline.errors import InputError
from wearline.inference.particles.options import Scheme, scheme_of
from wearline.modeling.call import checked_seed, thread_count, whole_number
from wearline.probability.arrays import Integers


def resample(
    weights: ArrayLike,
    scheme: Scheme = "systematic",
    *,
    count: int | None = None,
    log: bool = False,
    seed: int = 0,
    threads: int | None = None,
) -> Integers:
    """Draw ascending indices, each in proportion to its weight on average.

    Parameters
    ----------
    weights
        Shape (particles,). They need not sum to 1.
    scheme
        ``systematic``, ``stratified``, ``multinomial`` or ``residual``.
    count
        How many to draw; by default as many as there are weights.
    log
        Whether `weights` holds their logs, which may be of any size.
    """
    try:
        given = np.asarray(weights, dtype=float)
    except (TypeError, ValueError):
        raise InputError("weights must be numbers") from None
    if given.ndim != 1:
        raise InputError(f"weights has the shape {given.shape}, but must have one axis")
    count = len(given) if count is None else whole_number(count, "count", 0, 2**32 - 1)
    if count > 1e7:
        _core.require_memory(16.0 * count, "resampling")
    drawn = _core.resample(
        _core.normalise(given) if log else given,
        count,
        scheme_of(scheme),
        checked_seed(seed),
        thread_count(threads),
    )
    return drawn.view(np.int64)
