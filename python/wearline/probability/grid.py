"""Cells over the range of a continuous state."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from wearline.probability.arrays import Floats
from wearline.probability.distributions import Distribution, Parameter


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells between ascending `edges`; a value is uniform within its cell, on the grid's scale.

    The scale is the value itself, or log(value - origin) if there is an `origin`.
    """

    edges: Floats
    origin: float | None = None

    @classmethod
    def spanning(
        cls, lower: float, upper: float, cells: int, origin: float | None, resting: bool
    ) -> "Grid":
        """Make cells of equal size on the scale. If `resting`, the first is the point `lower`."""
        ends = cls(np.array([lower, upper]), origin)
        edges = ends.points(cells - resting)
        return cls(np.concatenate([[lower], edges]) if resting else edges, origin)

    @property
    def cells(self) -> int:
        return len(self.edges) - 1

    def scale(self, values: ArrayLike) -> Floats:
        if self.origin is None:
            return np.asarray(values, dtype=float)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(np.maximum(np.subtract(values, self.origin), 0)))

    def unscale(self, positions: ArrayLike) -> Floats:
        positions = np.asarray(positions, dtype=float)
        return positions if self.origin is None else np.asarray(self.origin + np.exp(positions))

    def within(self, fractions: Floats) -> Floats:
        """Return the values so far through each cell, with the shape (cells, fractions)."""
        lower, upper = self.edges[:-1, None], self.edges[1:, None]
        if self.origin is None:
            return np.asarray(lower + (upper - lower) * fractions)
        size = np.log1p((upper - lower) / (lower - self.origin))
        return np.asarray(lower + (lower - self.origin) * np.expm1(size * fractions))

    def points(self, parts: int) -> Floats:
        """Return the edges that cut each cell into `parts` equal parts."""
        return np.append(self.within(np.arange(parts) / parts), self.edges[-1])

    def probabilities(self, value: Parameter, limit: float) -> Floats:
        """Return the probability of each cell, and then that of reaching `limit`.

        What lies outside the grid without reaching the limit is put in the outermost cell.
        """
        if isinstance(value, Distribution):
            return value.split(np.append(np.minimum(self.edges[1:-1], limit), limit))
        result = np.zeros(self.cells + 1)
        if value >= limit:
            result[-1] = 1
            return result
        # Shared between the two nearest centres, which keeps its mean.
        usable = self.edges[:-1] < limit
        centres = (self.edges[:-1] + self.edges[1:])[usable] / 2
        position = np.interp(value, centres, np.arange(len(centres)))
        result[: len(centres)] = np.maximum(1 - np.abs(np.arange(len(centres)) - position), 0)
        return result
