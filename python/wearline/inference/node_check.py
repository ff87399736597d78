"""Tells whether the nodes of the fixed parameters resolve a posterior."""

from collections.abc import Mapping
from functools import cached_property
from itertools import combinations, compress
from typing import Protocol

import numpy as np
from scipy import sparse

from wearline.inference.resolution import checked_range
from wearline.inference.summaries import reliability_index
from wearline.probability.arrays import Floats, Integers
from wearline.probability.nodes import Nodes

#: A normal posterior puts this much on one node when its deviation is near the nodes' spacing.
_NODE_SHARE = 0.4
#: The error that the nodes may leave in the log evidence, and in the reliability index.
_EVIDENCE_ERROR = 0.05
_BETA_ERROR = 0.015


class Blocks(Protocol):
    """Every combination of some variables' nodes, in any order."""

    nodes: dict[str, Nodes]
    node_index: dict[str, Integers]
    blocks: int
    block_weights: Floats


class NodeCheck:
    """Finds fixed parameters whose nodes are too sparse, or reach too short, for a posterior.

    An answer is computed again from every second node, and from every fourth. Where the integrand
    is a step, the error halves with the spacing; where it is smooth, it falls much faster. How the
    two errors compare tells which it is, and so how much is left with all the nodes.
    """

    def __init__(self, space: Blocks) -> None:
        self._space = space
        self._sums = {
            name: sparse.csr_array((np.ones(len(own)), (own, np.arange(len(own)))))
            for name, own in space.node_index.items()
        }
        self.names = [name for name, own in space.nodes.items() if own.scores is not None]
        indices = [space.node_index[name] for name in self.names]
        outer = [(index == 0) | (index == index.max()) for index in indices]
        self._outer = np.array(outer, dtype=float).reshape(-1, space.blocks)

    @cached_property
    def _lines(self) -> tuple[list[tuple[str, ...]], Floats]:
        """Each parameter's axis and the two diagonals of each pair; and every fourth along each."""
        indices = {name: self._space.node_index[name] for name in self.names}
        directions: list[tuple[str, ...]] = [(name,) for name in self.names]
        lines = list(indices.values())
        for (one, first), (other, second) in combinations(indices.items(), 2):
            directions += [(one, other)] * 2
            lines += [first + second, first - second]
        return directions, np.array(
            [own % 4 == np.arange(4)[:, None] for own in lines], dtype=float
        )

    def marginal(self, weights: Floats, name: str) -> Floats:
        """Sum `weights` (rows, blocks) to the shape (rows, nodes)."""
        return np.asarray(self._sums[name] @ weights.T).T

    def peaked(self, weights: Floats, share: float = _NODE_SHARE) -> list[str]:
        """Name the parameters whose posterior, in any row of `weights`, falls between nodes."""
        return [
            name
            for name in self.names
            if self.marginal(weights, name).max()
            > max(share, 1.2 * self._space.nodes[name].weights.max())
        ]

    def coarse(self, weights: Floats, failure: Floats | None = None) -> list[str]:
        """Name the parameters whose nodes may leave too large an error.

        Parameters
        ----------
        weights
            Shape (rows, blocks): posteriors of the blocks.
        failure
            Shape (rows, blocks): the failure probability in each block, under each posterior.
        """
        if not self.names:
            return []
        directions, quarters = self._lines
        shares = _sum(quarters, weights)
        errors = _left_over(4 * shares - 1, 2 * _halves(shares) - 1) / _EVIDENCE_ERROR
        found: set[str] = set()
        if failure is not None:
            beta = _index(np.einsum("rb,rb->r", weights, failure), 1.0)
            seen = checked_range(beta)
            beta, joint, shares = beta[seen], weights[seen] * failure[seen], shares[..., seen]
            failed = _sum(quarters, joint)
            moves = _index(failed, shares) - beta, _index(_halves(failed), _halves(shares)) - beta
            errors = np.maximum(errors, _left_over(*moves) / _BETA_ERROR)
            # Failure that comes from the outermost nodes may go on beyond them.
            inner = _index(joint.sum(axis=1) - _sum(self._outer, joint), 1.0) - beta
            found.update(compress(self.names, inner.max(axis=1, initial=0) > 4 * _BETA_ERROR))
        found.update(name for names in compress(directions, errors > 1) for name in names)
        return [name for name in self.names if name in found]

    def piled(self, weights: Floats) -> Mapping[str, float]:
        """Return the share of `weights` (rows, blocks) on the outermost nodes, if it is large."""
        shares = _sum(self._outer, weights).max(axis=1, initial=0)
        large = shares > np.maximum(1e-3, 5 * self._outer @ self._space.block_weights)
        return dict(compress(zip(self.names, shares, strict=True), large))


def _sum(masks: Floats, weights: Floats) -> Floats:
    """From (..., blocks) and (rows, blocks) to (..., rows)."""
    flat = masks.reshape(-1, masks.shape[-1])
    return np.asarray(flat @ weights.T).reshape(*masks.shape[:-1], len(weights))


def _halves(quarters: Floats) -> Floats:
    return quarters[:, :2] + quarters[:, 2:]


def _index(failed: Floats, total: Floats | float) -> Floats:
    return reliability_index(np.clip(failed / np.maximum(total, 1e-300), 1e-20, 1 - 1e-10))


def _left_over(quarter_errors: Floats, half_errors: Floats) -> Floats:
    """From errors of the shape (directions, subsets, rows), estimate that of all the nodes."""
    quarter, half = (
        np.abs(own).max(axis=(1, 2), initial=0) for own in (quarter_errors, half_errors)
    )
    # For a step, the worst quarter errs three times as much as a half.
    return np.asarray(half / 2 * np.minimum(1, 3 * half / np.maximum(quarter, 1e-300)) ** 2)
