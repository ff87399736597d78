"""Counts a network's tables from weighted simulations: Algorithm 1 of Guo and Dong.

Each variable's values are put in bins. A table's row is the weighted histogram of the variable,
among the samples whose parents lie in that row's bins. A row that no sample reached is copied from
the nearest one that some did.

To learn how far an answer rests on such rows, `Reliance` adds a witness for each variable that has
any: a node with the same parents, which is 1 where a filled row is used.
"""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from wearline import _core
from wearline.errors import InputError, unknown
from wearline.inference.networks.nodes import Node
from wearline.inference.networks.structure import Directed, Sliced, split_lag
from wearline.probability.arrays import Booleans, Floats, Integers


@dataclass(frozen=True, eq=False)
class Counted:
    """A node that holds from slice `start`, or is static; and its rows that no sample reached."""

    node: Node
    start: int | None
    empty: Booleans

    def witness(self) -> "Counted":
        """Return a node that is 1 where such a row is used."""
        table = np.eye(2)[self.empty.astype(int)]
        return replace(
            self, node=Node(witness_of(self.node.name), [0, 1], table, self.node.parents)
        )


def witness_of(name: str) -> str:
    return f"filled row of {name}"


def structure_of(tables: Sequence[Counted], slices: int) -> Directed | Sliced:
    stages: dict[int | None, list[Node]] = {None: []}
    for table in tables:
        stages.setdefault(table.start, []).append(table.node)
    static = stages.pop(None)
    if not stages:
        return Directed(static)
    return Sliced(static, stages[0], {at: nodes for at, nodes in stages.items() if at}, slices)


class Tabulation:
    """Puts each value in its bin; see `wearline.tabulate`.

    Attributes
    ----------
    states
        By name, the bins: of the shape (samples,), or (samples, slices).
    """

    def __init__(self, values: Mapping[str, Any], parents: Mapping[str, Sequence[str]], bins: Any):
        if not hasattr(values, "items") or not len(values := dict(values.items())):
            raise InputError("values must map each variable's name to its samples")
        arrays = {name: _samples(name, samples) for name, samples in values.items()}
        self.slices = max(
            (samples.shape[1] for samples in arrays.values() if samples.ndim == 2), default=0
        )
        self.count = len(next(iter(arrays.values())))
        for name, samples in arrays.items():
            if samples.shape not in ((self.count,), (self.count, self.slices)):
                raise InputError(
                    f"{name!r} has the shape {samples.shape}, but needs {self.count} samples"
                    + f", each of {self.slices} slices" * (samples.ndim == 2)
                )
        for key, given in (("parents", parents), ("bins", bins)):
            for name in given.keys() - arrays.keys() if isinstance(given, Mapping) else ():
                raise InputError(f"{key}: {unknown('variable', name, arrays)}")
        self._parents = {name: _parents(name, parents.get(name, ()), arrays) for name in arrays}
        bins_by_name = bins if isinstance(bins, Mapping) else dict.fromkeys(arrays, bins)
        self.edges = {
            name: _edges(name, samples, bins_by_name.get(name, 10))
            for name, samples in arrays.items()
        }
        self.states: dict[str, Integers] = {
            name: np.searchsorted(self.edges[name][1:-1], samples, side="right")
            for name, samples in arrays.items()
        }

    def tables(self, weights: Any, pooled: bool) -> list[Counted]:
        weights = np.ones(self.count) if weights is None else _samples("weights", weights)
        if weights.shape != (self.count,) or weights.min() < 0 or not weights.any():
            raise InputError(f"there must be {self.count} weights, none negative and not all 0")
        tables = []
        for name, states in self.states.items():
            if states.ndim == 1:
                tables.append(self._count(name, None, [0], weights))
                continue
            longest_lag = max([1, *(split_lag(parent)[1] for parent in self._parents[name])])
            for start in range(min(longest_lag + 1, self.slices) if pooled else self.slices):
                end = self.slices if pooled and start == longest_lag else start + 1
                tables.append(self._count(name, start, range(start, end), weights))
        return tables

    def _count(
        self, name: str, start: int | None, slices: Sequence[int], weights: Floats
    ) -> Counted:
        # A parent from before slice 0 is left out.
        parents = [parent for parent in self._parents[name] if split_lag(parent)[1] <= (start or 0)]
        family = [split_lag(member) for member in (*parents, name)]
        shape = [len(self.edges[variable]) - 1 for variable, _ in family]
        tables = self.slices if len(slices) == 1 and start is not None else 1
        _core.require_memory(48.0 * math.prod(shape) * tables, f"the tables of {name!r}")
        columns = [
            self.states[variable][:, None]
            if self.states[variable].ndim == 1
            else self.states[variable][:, np.subtract(slices, lag)]
            for variable, lag in family
        ]
        places = np.ravel_multi_index(np.broadcast_arrays(*columns), shape)
        counts = np.bincount(places.ravel(), weights.repeat(places.shape[1]), math.prod(shape))
        rows = counts.astype(float).reshape(-1, shape[-1])
        empty = np.asarray(~rows.any(axis=1))
        if empty.any():
            _fill(
                rows,
                empty,
                shape[:-1],
                parents.index(previous) if (previous := f"{name}@-1") in parents else None,
            )
        table = (rows / rows.sum(axis=1, keepdims=True)).reshape(shape)
        edges = self.edges[name].tolist()
        node = Node(name, [f"bin {k}" for k in range(shape[-1])], table, parents, edges=edges)
        return Counted(node, start, empty.reshape(shape[:-1]))


def _fill(rows: Floats, empty: Booleans, shape: Sequence[int], memory: int | None) -> None:
    """Copy the nearest row that was reached, moved by as much as the node's last value differs."""
    places = np.indices(shape).reshape(len(shape), -1).T
    reached = np.flatnonzero(~empty)
    nearest = reached[scipy.spatial.KDTree(places[reached] / shape).query(places[empty] / shape)[1]]
    shifts = 0 if memory is None else (places[empty, memory] - places[nearest, memory])[:, None]
    count = rows.shape[1]
    targets = (np.arange(count) + shifts).clip(0, count - 1) + count * np.arange(len(nearest))[
        :, None
    ]
    rows[empty] = np.bincount(targets.ravel(), rows[nearest].ravel(), targets.size).reshape(
        -1, count
    )


def _samples(name: str, given: Any) -> Floats:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name!r} must be numbers, in rows of equal length") from None
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(f"{name!r} needs the shape (samples,) or (samples, slices)")
    for place in np.argwhere(~np.isfinite(values))[:1]:
        raise InputError(f"{name!r} is {values[tuple(place)]} in sample {place[0]}")
    return values


def _parents(name: str, given: Sequence[str], arrays: Mapping[str, Floats]) -> list[str]:
    parents = [given] if isinstance(given, str) else list(given)
    for parent, lag in map(split_lag, parents):
        if parent not in arrays:
            raise InputError(f"{name!r} has an {unknown('parent', parent, arrays)}")
        if arrays[parent].ndim > arrays[name].ndim or (lag and arrays[parent].ndim == 1):
            raise InputError(
                f"{parent!r} cannot be a parent of {name!r} so: a static variable has no "
                f"slices, and no parent that has"
            )
    return parents


def _edges(name: str, values: Floats, given: Any) -> Floats:
    least, most = values.min(), values.max()
    if isinstance(given, numbers.Integral):
        if not 1 <= int(given) <= 10**6:
            raise InputError(f"{name!r} cannot have {given} bins")
        return np.linspace(least, max(most, least + 1e-9 * (abs(least) or 1)), int(given) + 1)
    edges = _samples(f"the edges of {name}", given)
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise InputError(f"{name!r} needs a count of bins, or edges that each lie above the last")
    if least < edges[0] or most > edges[-1]:
        raise InputError(
            f"{name!r} runs from {least:g} to {most:g}, beyond its edges, "
            f"{edges[0]:g} and {edges[-1]:g}"
        )
    return edges


class Reliance:
    """Finds how far an answer rests on rows that were filled in."""

    def __init__(self, tables: Sequence[Counted], slices: int) -> None:
        self.names = list(dict.fromkeys(table.node.name for table in tables if table.empty.any()))
        witnesses = [table.witness() for table in tables if table.node.name in self.names]
        self.structure = structure_of([*tables, *witnesses], slices)
        self._static = {table.node.name for table in tables if table.start is None}

    def share(self, network: Any, evidence: Mapping[str, Any], slices: int) -> float:
        """Return the probability of any such row, given `evidence`; `network` is of `structure`."""
        none = {
            witness_of(name): 0 if name in self._static else [0] * slices for name in self.names
        }
        logs = [network.log_evidence(case) for case in (evidence, {**evidence, **none})]
        return float(-np.expm1(min(logs[1] - logs[0], 0)))
