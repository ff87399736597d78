"""A Gaussian random field over places that are grouped in nested levels.

The value at a place is a sum of independent normal terms: one for its group at each level, and a
remainder. Two places are therefore correlated by the shares of the levels at which they are in the
same group. Within the narrowest group, the remainder's correlation may decay exponentially with
distance. `Conditioned` samples the field at a few places first, and extends it to all the others by
kriging.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from wearline.probability.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class NestedField:
    """A sum of one term for each level, and a rest.

    Attributes
    ----------
    levels
        From the widest down: each place's group, and the share of the variance that it has.
    positions
        The shape (places, axes), in correlation lengths. Within a group of the last level the rest
        is then an exponential field. With none it is independent.
    """

    count: int
    levels: Sequence[tuple[Integers, float]] = ()
    positions: Floats | None = None

    @property
    def _rest(self) -> float:
        return max(1 - sum(share for _, share in self.levels), 0)

    @cached_property
    def _roots(self) -> Sequence[tuple[Integers, Floats]]:
        if self.positions is None:
            return []
        roots, groups = [], self.levels[-1][0]
        for group in np.unique(groups):
            positions = self.positions[members := np.flatnonzero(groups == group)]
            variances, axes = np.linalg.eigh(
                np.exp(-scipy.spatial.distance.cdist(positions, positions))
            )
            roots.append((members, axes * np.sqrt(variances.clip(0)) @ axes.T))
        return roots

    @property
    def dimensions(self) -> int:
        return self.count + sum(int(groups.max()) + 1 for groups, _ in self.levels)

    def values(self, points: Floats) -> Floats:
        """From independent ones, of the shape (samples, dimensions), to (samples, places)."""
        values, start = np.sqrt(self._rest) * points[:, : self.count], self.count
        for members, root in self._roots:
            values[:, members] = values[:, members] @ root
        for groups, share in self.levels:
            values += np.sqrt(share) * points[:, start + groups]
            start += int(groups.max()) + 1
        return np.asarray(values)

    def correlation(self, places: Integers) -> Floats:
        """Return that of every place with these."""
        rest = (np.arange(self.count)[:, None] == places).astype(float)
        if self.positions is not None:
            groups = self.levels[-1][0]
            rest = np.exp(-scipy.spatial.distance.cdist(self.positions, self.positions[places]))
            rest *= groups[:, None] == groups[places]
        shared = sum(share * (groups[:, None] == groups[places]) for groups, share in self.levels)
        return np.asarray(shared + self._rest * rest)


class Conditioned:
    """A field's values at some places, as a function of as few independent ones as they need."""

    def __init__(self, field: NestedField, places: Integers) -> None:
        columns = field.correlation(places)
        variances, axes = np.linalg.eigh(columns[places])
        kept = variances > 1e-9
        self._places, self.dimensions = places, int(kept.sum())
        self._whitening = axes[:, kept] / np.sqrt(variances[kept])
        self._loadings = (columns @ self._whitening).T

    def at_places(self, points: Floats) -> Floats:
        return np.asarray(points @ self._loadings[:, self._places])

    def everywhere(self, points: Floats, free: Floats) -> Floats:
        """Move `free` samples of the whole field to those that agree with `points`."""
        return np.asarray(
            free + (points - free[:, self._places] @ self._whitening) @ self._loadings
        )
