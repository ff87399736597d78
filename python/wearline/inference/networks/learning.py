"""Learns a network's tables from incomplete data by expectation-maximisation (EM).

Each iteration computes how often each entry of each table is expected to have occurred, given the
data and the current tables. It adds any prior counts, and scales each row to sum to 1. The
iteration has converged when the gain still to come, extrapolated from the last two gains, is under
the tolerance. Warnings name rows that the data never visit, entries that have become impossible,
and hidden variables whose states the data cannot tell apart.
"""

import math
import operator
import re
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

from wearline import _core
from wearline.errors import InputError, WearlineWarning
from wearline.inference.networks.factors import Axes, entries_of
from wearline.inference.networks.nodes import Node, is_sparse
from wearline.inference.networks.tables import row_name
from wearline.probability.arrays import Floats

Fitted = TypeVar("Fitted")

#: From a factor for each table to its expected counts, and the data's log evidence.
Expectation: TypeAlias = Callable[[Sequence[_core.Factor]], tuple[Sequence[Floats], float]]


@dataclass(frozen=True, eq=False)
class Learned(Generic[Fitted]):
    """What `fit` returns.

    Attributes
    ----------
    network
        A new network, with the learned tables.
    log_evidence
        Of the data under it.
    history
        The log evidence at the start and after each iteration.
    converged
        False if the iterations ran out first.
    warnings
        Why the tables may be unreliable, such as rows that the data never visit.
    """

    network: Fitted
    log_evidence: float
    history: tuple[float, ...]
    converged: bool
    warnings: tuple[str, ...]


class Table:
    """A table that is being learned. Only the entries that start above zero can move."""

    def __init__(
        self, node: Node, axes: Axes, scope: Mapping[str, Sequence[str]], label: str
    ) -> None:
        self._node, self._axes, self._scope, self._label = node, axes, scope, label
        self.name = node.name
        self._indices, self._start = entries_of(node.table)
        self._rows = self._indices // len(node.states)
        self._values = self._start
        self._counts = np.zeros_like(self._start)
        self.factor = _core.Factor.sparse(axes, self._indices, self._values)

    def count(self, counts: Floats) -> None:
        """Take expected counts, laid out as the values of `factor`."""
        if self.factor.is_sparse:
            self._counts = np.zeros_like(self._start)
            self._counts[np.searchsorted(self._indices, self.factor.indices.astype(int))] = counts
        else:
            self._counts = counts[self._indices]

    def maximise(self, prior: float) -> None:
        weights = self._counts + prior * self._start
        totals = np.bincount(self._rows, weights)[self._rows]
        self._values = np.divide(weights, totals, out=self._start.copy(), where=totals > 0)
        self.factor = _core.Factor.sparse(self._axes, self._indices, self._values)

    def log_prior(self, prior: float) -> float:
        kept = self._values > 0
        return prior * float(self._start[kept] @ np.log(self._values[kept])) if prior else 0.0

    def learned(self) -> Node:
        if is_sparse(self._node.table):
            table = self._node.table.copy()
            table.data = self._values
        else:
            table = np.zeros(self._node.table.shape)
            table.flat[self._indices] = self._values
        return replace(self._node, table=table)

    def heeds(self) -> list[tuple[str, bool]]:
        """Say, for each parent but the node's own past, whether the table depends on it."""
        table = self.learned().table
        return [
            (name, is_sparse(table) or np.ptp(table, axis).max() > 1e-9 or table.shape[axis] == 1)
            for axis, parent in enumerate(self._scope)
            if (name := re.sub(r"@-\d+$", "", parent)) != self.name
        ]

    def diagnostics(self) -> list[str]:
        unvisited = np.flatnonzero(np.bincount(self._rows, self._counts) == 0)
        found = []
        if len(unvisited) == self._rows[-1] + 1:
            found.append(f"the data do not bear on {self._label}, which keeps its starting table")
        elif len(unvisited):
            found.append(
                f"the data never visit {len(unvisited)} of the rows of {self._label}, such as "
                f"that{row_name(self._scope, int(unvisited[0]))}; they keep their starting values"
            )
        for entry in np.flatnonzero(self._values == 0)[:1].tolist():
            row, state = divmod(int(self._indices[entry]), len(self._node.states))
            found.append(
                f"the data never show {self._label} in the state {self._node.states[state]!r}"
                f"{row_name(self._scope, row)}, so that is now impossible, as are "
                f"{np.count_nonzero(self._values == 0) - 1} other entries; give a prior to keep "
                f"them possible"
            )
        return found


@dataclass(frozen=True, eq=False)
class Training:
    """Tables, their expected counts on some data, and the nodes that are observed or to stay."""

    tables: Sequence[Table]
    expect: Expectation
    observed: Collection[str]
    fixed: Collection[str]


def learn(training: Training, prior: float, iterations: int, tolerance: float) -> Learned[Any]:
    """In the place of a network, the result has the new nodes, in the order of the tables."""
    tables = training.tables
    if not (0 <= prior < math.inf and tolerance > 0 and operator.index(iterations) >= 1):
        raise InputError(
            "prior must not be negative, and iterations and tolerance must be positive"
        )
    free = [table for table in tables if table.name not in training.fixed]
    history: list[float] = []
    objectives: list[float] = []
    while True:
        counts, log = training.expect([table.factor for table in tables])
        history.append(log)
        objectives.append(log + sum(table.log_prior(prior) for table in free))
        for table, table_counts in zip(tables, counts, strict=True):
            table.count(table_counts)
        converged = _still_to_gain(objectives) <= tolerance
        if converged or len(history) > iterations:
            break
        for table in free:
            table.maximise(prior)

    messages = [message for table in free for message in table.diagnostics()]
    links = [link for table in tables for link in table.heeds()]
    heeded = {name for name, depends in links if depends}
    messages += [
        f"the data cannot tell the states of {name!r} apart, since it is never observed and its "
        f"children treat them alike; start from tables that differ"
        for name in dict(links)
        if name not in heeded and name not in training.observed
    ]
    if len(messages) > 20:
        messages[20:] = [f"and {len(messages) - 20} more such doubts about other tables"]
    if not converged:
        messages.insert(
            0,
            f"the fit had not converged after {iterations} iterations: the last one gained "
            f"{objectives[-1] - objectives[-2]:.3g}; allow more",
        )
    for message in messages:
        warnings.warn(message, WearlineWarning, stacklevel=3)
    nodes = [table.learned() for table in tables]
    return Learned(nodes, history[-1], tuple(history), converged, tuple(messages))


def _still_to_gain(objectives: Sequence[float]) -> float:
    """Sum the gains to come as a geometric series: one small gain can be the first of thousands."""
    gains = np.diff(objectives[-3:])
    if len(gains) and gains[-1] <= 1e-13 * (1 + abs(objectives[-1])):
        return 0.0
    if len(objectives) < 4 or gains[1] >= gains[0]:
        return math.inf
    return float(gains[1] / (1 - gains[1] / gains[0]))
