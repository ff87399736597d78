"""Tells whether the quadrature points of the fixed parameters resolve a posterior.

They do not if one point holds much of it, or if the answer changes when most points are left out.
They reach too short if much of the posterior, or of the failure, lies on the outermost ones.
"""

from functools import cached_property
from itertools import combinations, compress
from typing import Protocol

import numpy as np
from scipy import sparse

from wearline.inference.resolution import checked_range
from wearline.inference.summaries import reliability_index
from wearline.probability.arrays import Booleans, Floats, Integers
from wearline.probability.nodes import Nodes

#: A normal posterior puts this much on one node when its deviation is near the nodes' spacing.
_NODE_SHARE = 0.4
#: The error that the nodes may leave in the log evidence, and in the reliability index.
_EVIDENCE_ERROR = 0.05
_BETA_ERROR = 0.015


class Quadrature(Protocol):
    """Every combination of some variables' nodes, in any order."""

    nodes: dict[str, Nodes]
    node_index: dict[str, Integers]
    point_count: int
    point_weights: Floats


class QuadratureCheck:
    """Finds fixed parameters whose nodes are too sparse, or reach too short, for a posterior.

    An answer is computed again from every second node, and from every fourth. Where the integrand
    is a step, the error halves with the spacing; where it is smooth, it falls much faster. How the
    two errors compare tells which it is, and so how much is left with all the nodes.
    """

    def __init__(self, space: Quadrature) -> None:
        self._space = space
        self._sums = {
            name: sparse.csr_array((np.ones(len(index)), (index, np.arange(len(index)))))
            for name, index in space.node_index.items()
        }
        is_plain = len(space.nodes) == 1 and all(
            (np.diff(index) == 1).all() for index in space.node_index.values()
        )
        self._only = next(iter(space.nodes)) if is_plain else ""
        self.names = [name for name, nodes in space.nodes.items() if nodes.scores is not None]
        indices = [space.node_index[name] for name in self.names]
        outer = [(index == 0) | (index == index.max()) for index in indices]
        self._outer = np.array(outer, dtype=float).reshape(-1, space.point_count)

    @cached_property
    def _lines(self) -> tuple[Booleans, Floats]:
        """The directions are each parameter's axis, and the two diagonals of each pair.

        Return which parameters each involves; and masks of the shape (points, masks), for every
        fourth node along each and then for each parameter's outermost nodes.
        """
        axes = np.eye(len(self.names), dtype=int)
        diagonals = [one + side * other for one, other in combinations(axes, 2) for side in (1, -1)]
        directions = np.array([*axes, *diagonals])
        places = directions @ np.array([self._space.node_index[name] for name in self.names])
        quarters = [places % 4 == quarter for quarter in range(4)]
        return directions != 0, np.vstack([*quarters, self._outer]).T.copy()

    def marginal(self, weights: Floats, name: str) -> Floats:
        """Sum `weights` (..., points) to the shape (..., nodes)."""
        if name == self._only:
            return weights
        sums = self._sums[name] @ weights.reshape(-1, weights.shape[-1]).T
        return np.asarray(sums).T.reshape(*weights.shape[:-1], -1)

    def named(self, flags: Booleans) -> list[str]:
        return list(compress(self.names, flags.tolist()))

    def peaks(self, weights: Floats) -> Floats:
        """Reduce posteriors (units, rows, points) to the most on one node: (units, names)."""
        peaks = [self.marginal(weights, name).max(axis=(1, 2)) for name in self.names]
        return np.reshape(peaks, (-1, len(weights))).T

    def are_under_resolved(self, peaks: Floats, share: float = _NODE_SHARE) -> Booleans:
        """Say where a posterior falls between nodes."""
        priors = np.array([self._space.nodes[name].weights.max() for name in self.names])
        return np.asarray(peaks > np.maximum(share, 1.2 * priors))

    def under_resolved(self, weights: Floats, share: float = _NODE_SHARE) -> list[str]:
        """Name the parameters for which it does, in any row of one unit's `weights`."""
        return self.named(self.are_under_resolved(self.peaks(weights[None]), share)[0])

    def are_coarse(self, weights: Floats, epochs: Integers, failure: Floats) -> Booleans:
        """Say whose nodes may leave too large an error, with the shape (units, names).

        Parameters
        ----------
        weights
            Shape (units, rows, points): posteriors of the quadrature points.
        epochs
            Shape (units, stops): the row that holds at each stop.
        failure
            Shape (units, stops, points): the failure probability at each point.
        """
        if not self.names:
            return np.zeros((len(weights), 0), dtype=bool)
        involved, masks = self._lines
        shares = (weights @ masks)[np.arange(len(weights))[:, None], epochs]
        failed = np.array(
            [(rows[at] * pf) @ masks for rows, at, pf in zip(weights, epochs, failure, strict=True)]
        )
        # The axes become (quarters, directions, units, stops).
        shares, parts = (
            np.moveaxis(masked[..., : 4 * len(involved)], -1, 0).reshape(4, -1, *epochs.shape)
            for masked in (shares, failed)
        )
        total = parts[:, 0].sum(axis=0)
        beta = _index(total)
        seen = checked_range(beta)

        def moves(failed: Floats, shares: Floats) -> Floats:
            pf = failed / np.maximum(shares, 1e-300)
            worst = np.maximum(_index(pf.min(axis=0)) - beta, beta - _index(pf.max(axis=0)))
            return np.asarray((worst * seen).max(axis=-1))

        halves = _halves(shares)
        gaps = (np.abs(len(sums) * sums - 1).max(axis=(0, -1)) for sums in (shares, halves))
        errors = np.maximum(
            _left_over(*gaps) / _EVIDENCE_ERROR,
            _left_over(moves(parts, shares), moves(_halves(parts), halves)) / _BETA_ERROR,
        )
        # Failure that comes from the outermost nodes may go on beyond them.
        inner = _index(total[..., None] - failed[..., 4 * len(involved) :]) - beta[..., None]
        beyond = (inner * seen[..., None]).max(axis=1) > 4 * _BETA_ERROR
        return np.asarray(beyond | ((errors > 1).T @ involved))

    def coarse(self, weights: Floats, failure: Floats) -> list[str]:
        """Name those for one unit, whose `weights` have a row for each stop."""
        epochs = np.arange(len(weights))
        return self.named(self.are_coarse(weights[None], epochs[None], failure[None])[0])

    def each_boundary_mass(self, weights: Floats) -> list[dict[str, float]]:
        """Return each unit's share on the outermost nodes, by name, where it is large."""
        shares = (weights @ self._outer.T).max(axis=1, initial=0)
        large = shares > np.maximum(1e-3, 5 * self._outer @ self._space.point_weights)
        return [
            dict(compress(zip(self.names, row, strict=True), flags))
            for row, flags in zip(shares.tolist(), large.tolist(), strict=True)
        ]

    def boundary_mass(self, weights: Floats) -> dict[str, float]:
        return self.each_boundary_mass(weights[None])[0]


def _halves(quarters: Floats) -> Floats:
    return quarters[:2] + quarters[2:]


def _index(pf: Floats) -> Floats:
    return reliability_index(np.clip(pf, 1e-20, 1 - 1e-10))


def _left_over(quarter: Floats, half: Floats) -> Floats:
    """From the largest errors of quarters and of halves, estimate that of all the nodes."""
    # For a step, the worst quarter errs three times as much as a half.
    return np.asarray(half / 2 * (3 * half / np.maximum(quarter, 3 * half + 1e-300)) ** 2)
