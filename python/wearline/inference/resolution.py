"""Chooses how many states each variable gets, and how to refine them."""

from collections.abc import Collection, Mapping

import numpy as np

from wearline.inference.grid.space import Space
from wearline.inference.summaries import reliability_index
from wearline.modeling.definition import Definition
from wearline.probability.arrays import Booleans, Floats

_CELLS = 600
_LAYERS = 32
#: Nodes of each fixed parameter, by how many there are.
_NODES = (0, 33, 21, 13, 9, 7, 5)
#: Refinement stops before any of these.
_MOST_STATES = 1e7
_MOST_BYTES = 1.5e9
_MOST_CELLS = 5000
MOST_NODES = 1100


def default_counts(definition: Definition) -> dict[str, int]:
    """Return the model's own counts, and a starting count for each variable that has none."""
    continuous = sum(not own.is_discrete for own in definition.fixed.values())
    nodes = _NODES[continuous] if continuous < len(_NODES) else 3
    return {
        definition.state: _CELLS,
        **dict.fromkeys(definition.fixed, nodes),
        **dict.fromkeys(definition.variant, _LAYERS),
        **definition.counts,
    }


def refined_counts(space: Space, table_bytes: int, coarse: Collection[str]) -> dict[str, int]:
    """Double the counts of those `coarse` variables that the user left open and that still fit."""
    definition = space.definition
    counts = dict(space.counts)
    states, size = float(space.blocks * space.states), float(table_bytes)
    for name in sorted(set(coarse) - set(definition.counts), key=lambda own: (counts[own], own)):
        is_state = name == definition.state
        # With noise, a row's band widens as the cells shrink.
        growth = 4 if is_state and (definition.variant or definition.processes) else 2
        if (
            2 * states <= _MOST_STATES
            and growth * size <= _MOST_BYTES
            and 2 * counts[name] <= (_MOST_CELLS if is_state else MOST_NODES)
        ):
            counts[name] = doubled(counts[name], is_state)
            states, size = 2 * states, growth * size
    return counts


def doubled(count: int, is_state: bool) -> int:
    if is_state:
        return 2 * count
    # Even spacing needs 33 nodes to improve on the last Gauss-Hermite rule.
    return 33 if 21 < 2 * count - 1 < 33 else 2 * count - 1


def for_checking(counts: Mapping[str, int], state: str) -> dict[str, int]:
    """Return twice the cells, and half as many nodes again."""
    return {
        name: 2 * count if name == state else max(count * 3 // 2 | 1, 33 * (count > 14))
        for name, count in counts.items()
    }


def checked_range(beta: Floats) -> Booleans:
    """Return where the reliability index is held to a tolerance."""
    return (beta > -2) & (beta < 6)


def movement(times: Floats, pf: Floats, coarser_pf: Floats) -> Floats:
    """Return how far each row's index moved from a grid half as fine, or 0 if within tolerance.

    Errors fall at least in proportion to the spacing, so the move bounds what is left. The
    tolerance is 0.03, or 1.5% of the index, or what a shift of 0.25% in time would make.
    """
    beta, coarser = (np.clip(reliability_index(own), -10, 10) for own in (pf, coarser_pf))
    # The gentler side, so that the jump at a finding does not count as a slope.
    slopes = np.abs(np.diff(beta) / np.diff(times))
    slopes = np.concatenate([slopes[..., :1], slopes, slopes[..., -1:]], axis=-1)
    shift = 0.0025 * times * np.minimum(slopes[..., :-1], slopes[..., 1:])
    moves = np.abs(beta - coarser) * checked_range(beta)
    beyond = moves > np.maximum(np.maximum(0.03, 0.015 * beta), shift)
    return np.asarray(moves.max(axis=-1, initial=0, where=beyond))
