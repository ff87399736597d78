"""Transition matrices from a growth function, by integration over each cell.

The function is sampled at the corners of every cell and piece of the time-variant parameters, and
the core spreads the image of each over the grid. All that reaches the limit goes to one failed
state. Where readings may be of a component that has failed, that state is divided into cells by
how far the limit has been passed.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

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
        Each uncertain fixed parameter's value at each quadrature point.
    limits
        The failure limit at each quadrature point.
    leading
        The time-variant parameter that is integrated over intervals; by default the first.
    overshoots
        The edges of any cells beyond the limit, as distances from it on the grid's scale.
    """

    function: Callable[[Floats, Mapping[str, Floats]], Floats]
    grid: Grid
    fixed: Mapping[str, Floats]
    variant: Mapping[str, Pieces]
    limits: Floats
    leading: str = ""
    overshoots: Floats | None = None

    def estimate_bytes(self, threads: int) -> float:
        """Estimate the table's size from a few of its quadrature points."""
        point_count = len(self.limits)
        # Multiples of the golden ratio fall evenly on every axis of a tensor grid.
        sample = (np.arange(min(point_count, _SAMPLE)) * 0.6180339887 % 1 * point_count).astype(int)
        return self.integrate(threads, sample).transition.bytes * point_count / len(sample)

    def integrate(self, threads: int, chosen: Integers | None = None) -> Table:
        """Build the table, for all quadrature points or for the `chosen` ones."""
        chosen = np.arange(len(self.limits)) if chosen is None else chosen
        joint = JointPieces.of(self.variant, self.leading or next(iter(self.variant), ""))
        ends = 2 if self.variant else 1
        # A coarse cell is cut up, since the function is taken as linear over each part.
        parts = -(-(150 if self.variant else 400) // self.grid.cells)
        points, edges = self.grid.points(parts), self.grid.scale(self.grid.edges)
        shape = (len(joint.weights), ends, len(points))
        _core.require_memory(40.0 * np.prod(shape, dtype=float), "sampling the growth function")
        size = max(_CHUNK // int(np.prod(shape)), 1)
        size += -size % min(threads or _core.usable_cores(), 8)

        results = []
        for chunk in np.split(chosen, np.arange(size, len(chosen), size)):
            limits = self.limits[chunk]
            state = points[None, None, None, :]
            if limits.min() < points[-1]:
                state = np.minimum(state, limits[:, None, None, None])
            values = {name: column[chunk, None, None, None] for name, column in self.fixed.items()}
            for name, column in zip(self.variant, joint.values, strict=True):
                values[name] = column[None, :, :, None]
            images = self.grid.scale(self._sample(state, values, (len(chunk), *shape)))
            limits = self.grid.scale(limits)
            table, below, above = _core.integrate_cells(
                edges, parts, joint.cells, joint.weights, limits, images, threads
            )
            if self.overshoots is not None:
                past = self._past_limit(values, images, limits, parts)
                table = _with_overshoots(table, past, joint, self.overshoots, parts, threads)
            results.append((table, below, above))
        transitions, belows, aboves = zip(*results, strict=True)
        return Table(_core.Transition.concatenate(transitions), max(belows), max(aboves))

    def _past_limit(
        self, values: dict[str, Floats], images: Floats, limits: Floats, parts: int
    ) -> Floats:
        """Return how far past the limit growth takes the grid's points, and then the overshoots'.

        One cell between the two stands for nothing. What has failed never returns below the limit,
        and goes out of range where the function is not defined.
        """
        assert self.overshoots is not None
        limits = limits[:, None, None, None]
        state = self.grid.unscale(limits + Grid(self.overshoots).points(parts))
        after = self.function(state, {name: value.copy() for name, value in values.items()})
        after = np.nan_to_num(self.grid.scale(after) - limits, nan=np.inf, posinf=np.inf).clip(0)
        after = np.broadcast_to(after, (*images.shape[:-1], state.shape[-1]))
        return np.concatenate([images - limits, after[..., [0] * (parts - 1)], after], axis=-1)

    def _sample(self, state: Floats, values: dict[str, Floats], shape: tuple[int, ...]) -> Floats:
        # Copies, in case the function works in place.
        images = self.function(state, {name: array.copy() for name, array in values.items()})
        images = np.broadcast_to(images, shape)
        if np.isnan(images).any():
            where = np.unravel_index(np.isnan(images).argmax(), shape)
            point = ", ".join(
                f"{name} = {np.broadcast_to(array, shape)[where]:g}"
                for name, array in {"state": state, **values}.items()
            )
            raise InputError(f"the growth function gave NaN at {point}")
        return images


def _with_overshoots(
    table: _core.Transition,
    past: Floats,
    joint: JointPieces,
    overshoots: Floats,
    parts: int,
    threads: int,
) -> _core.Transition:
    """Share the failure in each row of `table` among cells beyond the limit, and add their rows."""
    augmented_count, beyond = int(joint.cells[-1]) + 1, len(overshoots)
    cells = table.states // augmented_count - 1
    # The core wants as many cells as rows, so those below the limit are padding.
    edges = np.concatenate([np.arange(-cells - 1, 0) * overshoots[-1], overshoots])
    tops = np.full(len(past), overshoots[-1])
    second = _core.integrate_cells(edges, parts, joint.cells, joint.weights, tops, past, threads)[0]

    def rows_of(transition: _core.Transition, width: int) -> sparse.csr_array:
        starts, columns, values = transition.to_rows()
        return sparse.csr_array((values, columns % width, starts), (len(starts) - 1, width))

    width, runs = cells + beyond, np.arange(len(past) * augmented_count)[:, None]
    first = rows_of(table, cells + 1)
    first = first[(runs * (cells + 1) + np.minimum(np.arange(width), cells)).ravel()]
    rows = runs * (width + 1) + np.delete(np.arange(width + 1), cells)
    shares = rows_of(second, width + 1)[rows.ravel()][:, cells + 1 :].toarray()
    shares[:, 0] += ~shares.any(axis=1)
    shares *= first[:, [cells]].toarray() / shares.sum(axis=1, keepdims=True)
    whole = sparse.hstack([first[:, :cells], sparse.csr_array(shares)], format="csr")
    offsets = (np.arange(whole.shape[0]) // width % augmented_count * width).repeat(
        np.diff(whole.indptr)
    )
    return _core.Transition.sparse(
        augmented_count * width, whole.indptr, whole.indices + offsets, whole.data
    )
