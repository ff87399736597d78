"""Tells whether a margin says how far failure is, or only whether it has come.

The exact methods find the edge of failure by interpolating the margin. One that jumps or is flat
there, as a comparison is, would put that edge in the wrong place.
"""

from collections.abc import Mapping

import numpy as np

from wearline.modeling.definition import Definition
from wearline.modeling.derived import CLOCK, MARGIN
from wearline.probability.arrays import Floats

_HALVINGS = 24
#: A physical law may have a jump, at which some of the ways to failure end.
_MOST_JUMPS = 0.25


def is_graded(definition: Definition, probes: Mapping[str, Floats]) -> bool:
    """`probes` are scattered values of the state and of each uncertain fixed parameter."""
    names = definition.derived.sources(MARGIN) & {*definition.fixed, definition.state} - {CLOCK}
    if not names:
        return True
    points = np.array([probes[name] for name in names])

    def margin(values: Floats) -> Floats:
        known = {**definition.constants, CLOCK: np.array(definition.timeline.end)}
        found = definition.derived.evaluate(MARGIN, known | dict(zip(names, values, strict=True)))
        return np.asarray(found + np.zeros(values.shape[1]))

    margins = margin(points)
    count = min((margins > 0).sum(), (margins <= 0).sum())
    if not count:
        return len(np.unique(points, axis=1).T) == 1 or len(np.unique(margins)) > 1
    safe, failed = (points[:, side][:, :count] for side in (margins > 0, margins <= 0))
    width, is_flat = margin(safe) - margin(failed), margin(failed) == 0
    for _ in range(_HALVINGS):
        middle = (safe + failed) / 2
        is_safe = margin(middle) > 0
        safe, failed = np.where(is_safe, middle, safe), np.where(is_safe, failed, middle)
    jumps = margin(safe) - margin(failed) > 1e-4 * width
    return bool((jumps | is_flat).mean() <= _MOST_JUMPS)
