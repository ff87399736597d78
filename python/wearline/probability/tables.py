"""Transition tables from a growth function, by integration over each cell."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from wearline import _core
from wearline.errors import InputError
from wearline.probability.arrays import Floats, Integers
from wearline.probability.grid import Grid
from wearline.probability.pieces import JointPieces, Pieces

#: Values of the growth function per call: enough to hide the call, few enough to stay in cache.
_CHUNK = 250_000
_SAMPLE = 16


@dataclass(frozen=True)
class Table:
    """A transition, and the most probability that one step takes `below` or `above` the grid."""

    transition: _core.Transition
    below: float = 0.0
    above: float = 0.0


@dataclass(frozen=True, eq=False)
class Growth:
    """One step of a growth function, ready to be integrated.

    Attributes
    ----------
    function
        From the state and the parameters by name, as arrays that broadcast, to the next state.
    fixed
        Each uncertain fixed parameter's value in each block.
    limits
        Each block's failure limit.
    """

    function: Callable[[Floats, Mapping[str, Floats]], Floats]
    grid: Grid
    fixed: Mapping[str, Floats]
    variant: Mapping[str, Pieces]
    limits: Floats

    def estimate_bytes(self, threads: int) -> float:
        """Estimate the table's size from a few of its blocks."""
        blocks = len(self.limits)
        # Multiples of the golden ratio fall evenly on every axis of a tensor grid.
        sample = (np.arange(min(blocks, _SAMPLE)) * 0.6180339887 % 1 * blocks).astype(int)
        return self.integrate(threads, sample).transition.bytes * blocks / len(sample)

    def integrate(self, threads: int, blocks: Integers | None = None) -> Table:
        """Build the table, for all blocks or the given ones."""
        blocks = np.arange(len(self.limits)) if blocks is None else blocks
        joint = JointPieces.of(list(self.variant.values()))
        ends = 2 if self.variant else 1
        # A coarse cell is cut up, since the function is taken as linear over each part.
        parts = -(-(150 if self.variant else 400) // self.grid.cells)
        points, edges = self.grid.points(parts), self.grid.scale(self.grid.edges)
        shape = (len(joint.weights), ends, len(points))
        _core.require_memory(40.0 * np.prod(shape, dtype=float), "sampling the growth function")
        size = max(_CHUNK // int(np.prod(shape)), 1)
        size += -size % min(threads or _core.usable_cores(), 8)

        results = []
        for chunk in np.split(blocks, np.arange(size, len(blocks), size)):
            limits = self.limits[chunk]
            state = points[None, None, None, :]
            if limits.min() < points[-1]:
                state = np.minimum(state, limits[:, None, None, None])
            values = {name: own[chunk, None, None, None] for name, own in self.fixed.items()}
            for name, own in zip(self.variant, joint.values, strict=True):
                values[name] = own[None, :, :, None]
            images = self.grid.scale(self._sample(state, values, (len(chunk), *shape)))
            limits = self.grid.scale(limits)
            results.append(
                _core.integrate_cells(
                    edges, parts, joint.layers, joint.weights, limits, images, threads
                )
            )
        transitions, below, above = zip(*results, strict=True)
        return Table(_core.Transition.concatenate(transitions), max(below), max(above))

    def _sample(self, state: Floats, values: dict[str, Floats], shape: tuple[int, ...]) -> Floats:
        # Copies, in case the function works in place.
        images = self.function(state, {name: own.copy() for name, own in values.items()})
        images = np.broadcast_to(images, shape)
        if np.isnan(images).any():
            where = np.unravel_index(np.isnan(images).argmax(), shape)
            point = ", ".join(
                f"{name} = {np.broadcast_to(own, shape)[where]:g}"
                for name, own in {"state": state, **values}.items()
            )
            raise InputError(f"the growth function gave NaN at {point}")
        return images
