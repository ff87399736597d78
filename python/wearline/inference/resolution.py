"""Chooses how many states each variable gets, and tells when that is too few."""

from collections.abc import Collection, Mapping

import numpy as np
from scipy import sparse, special

from wearline.inference.definition import Definition
from wearline.inference.operators import Operators
from wearline.inference.space import Space
from wearline.probability.arrays import Booleans, Floats

_CELLS = 600
_LAYERS = 24
#: Nodes of each fixed parameter, by how many there are.
_NODES = (0, 33, 21, 13, 9, 7, 5)
#: Refinement stops before any of these.
_MOST_STATES = 8e6
_MOST_BYTES = 1e9
_MOST_CELLS = 5000
_MOST_NODES = 1100

#: Beyond this reliability index the checks do not look.
_HIGHEST_BETA = 6.0
#: A normal posterior puts this much on one node when its deviation is near the nodes' spacing.
_NODE_SHARE = 0.4
#: How far the weight or the index may move when half the nodes are left out. The whole rule errs
#: by about half of that where the integrand is a step, and by far less where it is smooth.
_HALF_WEIGHT = 0.15
_HALF_BETA = 0.04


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


def refined_counts(operators: Operators, coarse: Collection[str]) -> dict[str, int]:
    """Double the counts of those `coarse` variables that the user left open and that still fit."""
    space, definition = operators.space, operators.space.definition
    counts = dict(space.counts)
    states, size = float(space.blocks * space.states), float(operators.bytes)
    for name in sorted(set(coarse) - set(definition.counts), key=lambda own: (counts[own], own)):
        is_state = name == definition.state
        # With noise, a row's band widens as the cells shrink.
        growth = 4 if is_state and (definition.variant or definition.processes) else 2
        if (
            2 * states <= _MOST_STATES
            and growth * size <= _MOST_BYTES
            and 2 * counts[name] <= (_MOST_CELLS if is_state else _MOST_NODES)
        ):
            # Even spacing needs 33 nodes to improve on the last Gauss-Hermite rule.
            doubled = 2 * counts[name] - (not is_state)
            counts[name] = 33 if not is_state and 21 < doubled < 33 else doubled
            states, size = 2 * states, growth * size
    return counts


def reliability_index(pf: Floats) -> Floats:
    return np.asarray(-special.ndtri(pf) + 0.0)


def cell_error(pf: Floats, coarser_pf: Floats) -> float:
    """Return how far halving the cells moved the index, or 0 if that is within tolerance.

    The error is of first order in the cell's size, so the move estimates it.
    """
    beta, coarser = reliability_index(pf), reliability_index(coarser_pf)
    seen = (beta > -2) & (beta < _HIGHEST_BETA)
    moves = np.abs(beta[seen] - np.clip(coarser[seen], -10, 10))
    return float(moves.max()) if (moves > np.maximum(0.03, 0.01 * beta[seen])).any() else 0.0


class NodeCheck:
    """Finds fixed parameters whose nodes are too sparse, or reach too short, for a posterior."""

    def __init__(self, space: Space) -> None:
        self._members = {
            name: sparse.eye_array(len(own.values), format="csr")[space.node_index[name]]
            for name, own in space.nodes.items()
        }
        self.names = [name for name, own in space.nodes.items() if own.scores is not None]
        indices = [space.node_index[name] for name in self.names]
        # Blocks to leave out: every other node of each parameter, then of all, as a checkerboard,
        # then the outermost nodes of each.
        outer = [(index == 0) | (index == index.max()) for index in indices]
        halves = [index % 2 == 1 for index in [*indices, sum(indices, np.zeros(space.blocks))]]
        self._outer = np.array(outer, dtype=float).reshape(-1, space.blocks)
        self._kept = 1.0 - np.array([*halves, *outer], dtype=float)

    def marginal(self, weights: Floats, name: str) -> Floats:
        """Sum `weights` (rows, blocks) to the shape (rows, nodes)."""
        return np.asarray(weights @ self._members[name])

    def coarse(self, weights: Floats, failure: Floats | None = None) -> list[str]:
        """Name the parameters that need more nodes.

        Parameters
        ----------
        weights
            Shape (rows, blocks): posteriors of the blocks.
        failure
            Shape (rows, blocks): the failure probability in each block, under each posterior.
        """
        count = len(self.names)
        if not count:
            return []
        shares = self._kept @ weights.T
        flags: Booleans = np.zeros(len(shares), dtype=bool)
        flags[: count + 1] = (np.abs(2 * shares[: count + 1] - 1) > _HALF_WEIGHT).any(axis=1)
        if failure is not None:
            joint = weights * failure
            beta = reliability_index(np.minimum(joint.sum(axis=1), 1))
            seen = (beta > -2) & (beta < _HIGHEST_BETA)
            with np.errstate(all="ignore"):
                part = reliability_index(np.minimum(self._kept @ joint[seen].T / shares[:, seen], 1))
            flags |= (np.abs(part - beta[seen]) > _HALF_BETA).any(axis=1)
        own = flags[:count] | flags[count + 1 :]
        own |= [self.marginal(weights, name).max(initial=0) > _NODE_SHARE for name in self.names]
        if flags[count] and not own.any():
            return self.names
        return [name for name, flag in zip(self.names, own, strict=True) if flag]

    def piled(self, weights: Floats) -> Mapping[str, float]:
        """Return the share of `weights` (rows, blocks) on the outermost nodes, where it is large."""
        shares = (self._outer @ weights.T).max(axis=1, initial=0)
        return {name: own for name, own in zip(self.names, shares, strict=True) if own > 1e-3}
