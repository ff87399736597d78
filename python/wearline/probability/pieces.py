"""Pieces of a time-variant parameter's distribution, over which a growth function is integrated."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from wearline.probability.arrays import Floats, Integers
from wearline.probability.distributions import REACH, Distribution
from wearline.probability.nodes import Nodes

_FINE = np.union1d(np.linspace(-6, 6, 49), np.linspace(-REACH, REACH, 33))
_COARSE = np.union1d(np.linspace(-REACH, REACH, 9), [-1.0, 1.0, -3.0, 3.0])
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)


@dataclass(frozen=True, eq=False)
class Pieces:
    """Intervals, each uniform with the mean and variance of one slice of a distribution.

    A parameter that augments the state is divided into cells, and each cell is a run of pieces.

    Attributes
    ----------
    ends
        Shape (pieces, 2).
    weights, cells
        Shape (pieces,): the probability of each, and its cell.
    scores
        The normal scores between cells; None for a discrete distribution.
    """

    ends: Floats
    weights: Floats
    cells: Integers
    scores: Floats | None

    @classmethod
    def of(cls, distribution: Distribution, cell_count: int = 1, fine: bool = True) -> "Pieces":
        """Cut a distribution into cells of equal width in normal space, and those into pieces."""
        if distribution.is_discrete:
            values, weights = distribution.atoms
            cells = np.arange(len(values)) * (cell_count > 1)
            return cls(np.column_stack([values, values]), weights, cells, None)
        reach = min(REACH - 2, 0.85 * np.sqrt(cell_count))
        scores = np.linspace(-reach, reach, cell_count + 1)[1:-1].round(9)
        cuts = np.union1d(_FINE if fine else _COARSE, scores)
        points, density = _quadrature(cuts)
        values = distribution.at_score(points)
        mean = (values * density).sum(axis=1)
        half = np.sqrt(3 * ((values - mean[:, None]) ** 2 * density).sum(axis=1))
        # A skewed slice must not reach outside the distribution's range.
        least, most = distribution.at_score([-REACH, REACH])
        half = np.maximum(np.minimum(half, np.minimum(mean - least, most - mean)), 0)
        tails = special.ndtr(-np.abs(cuts))
        tails[[0, -1]] = 0
        return cls(
            np.column_stack([mean - half, mean + half]),
            np.abs(np.diff(tails)),
            np.searchsorted(scores, cuts[:-1], side="right"),
            scores,
        )

    @classmethod
    def at_points(cls, distribution: Distribution, count: int) -> "Pieces":
        """Return quadrature points in one cell: `count` of them, but no fewer than 33."""
        nodes = Nodes.of(distribution, max(count, 33))
        return cls(
            np.column_stack([nodes.values] * 2),
            nodes.weights,
            np.zeros(len(nodes.values), int),
            None,
        )

    @property
    def cell_weights(self) -> Floats:
        return np.bincount(self.cells, self.weights).astype(float)

    def cell_means(self, values: Floats) -> Floats:
        """Average `values`, of the shape (..., pieces), over each cell."""
        starts = np.searchsorted(self.cells, np.arange(self.cells[-1] + 1))
        sums = np.add.reduceat(values * self.weights, starts, axis=-1)
        return np.asarray(sums / self.cell_weights)

    def redraw(self, correlation: float, is_sticky: bool = False) -> Floats:
        """Return P(next cell | cell), for normal scores correlated from step to step.

        A discrete or sticky parameter instead keeps its value with that probability.
        """
        weights = self.cell_weights
        if self.scores is None or is_sticky or correlation == 0:
            return np.asarray(correlation * np.eye(len(weights)) + (1 - correlation) * weights)
        edges = np.array([-REACH, *self.scores, REACH])
        points, density = _quadrature(edges)
        # The cells hold only this share of the variance; the rest is drawn afresh each step.
        share = weights @ (points * density).sum(axis=1) ** 2
        latent = min(correlation / share, 1 - 1e-9)
        pair = np.abs(np.diff(_joint_above(edges, latent), axis=1))
        return np.asarray(pair / pair.sum(axis=1, keepdims=True))


def _quadrature(edges: Floats) -> tuple[Floats, Floats]:
    """Return points in each interval, and their standard normal weights within it."""
    points = (edges[:-1, None] + edges[1:, None] + np.diff(edges)[:, None] * _POINTS) / 2
    density = _WEIGHTS * np.exp(-(points**2) / 2)
    return points, density / density.sum(axis=1, keepdims=True)


def _joint_above(edges: Floats, latent: float) -> Floats:
    """Return P(next score > each edge | cell) up to a factor: (cells, cells + 1)."""
    # Many points, because a correlation near 1 makes the integrand nearly a step.
    fractions = (np.arange(256) + 0.5) / 256
    points = edges[:-1, None] + np.diff(edges)[:, None] * fractions
    density = np.exp(-(points**2) / 2)
    bounds = np.array([-np.inf, *edges[1:-1], np.inf])
    above = special.ndtr((latent * points[:, :, None] - bounds) / np.sqrt(1 - latent**2))
    return np.asarray(np.einsum("lp,lpe->le", density, above))


@dataclass(frozen=True, eq=False)
class JointPieces:
    """Every combination of several parameters' pieces, ordered by their joint cell.

    Attributes
    ----------
    values
        For each parameter, the shape (pieces, ends).
    weights, cells
        Shape (pieces,): the probability within the joint cell, and the index of that cell.
    """

    values: list[Floats]
    weights: Floats
    cells: Integers

    @classmethod
    def of(cls, parameters: Mapping[str, Pieces], leading: str) -> "JointPieces":
        """The `leading` parameter keeps its intervals; the others take two Gauss points in each."""
        values: list[Floats] = []
        weights, joint_cells = np.ones(1), np.zeros(1, dtype=int)
        for name, pieces in parameters.items():
            ends, cells = pieces.ends, pieces.cells
            shares = pieces.weights / pieces.cell_weights[cells]
            if name != leading and not np.diff(ends).any():
                ends = ends[:, :1]
            elif name != leading:
                offsets = np.diff(ends) * [-1, 1] / np.sqrt(12)
                ends = (ends.mean(axis=1, keepdims=True) + offsets).reshape(-1, 1)
                cells, shares = cells.repeat(2), shares.repeat(2) / 2
            values = [earlier.repeat(len(ends), axis=0) for earlier in values]
            values.append(np.tile(ends, (len(weights), 1)))
            joint_cells = np.add.outer(joint_cells * (cells[-1] + 1), cells).ravel()
            weights = np.outer(weights, shares).ravel()
        order = np.argsort(joint_cells, kind="stable")
        return cls([column[order] for column in values], weights[order], joint_cells[order])
