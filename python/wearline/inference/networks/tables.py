"""Checks a conditional probability table against the states of its variables.

Files often hold rounded probabilities. A row that misses 1 by no more than rounding to its decimals
could explain is scaled to 1, with a warning if the difference is large enough to matter. A row that
misses by more is refused.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from wearline.errors import InputError, WearlineWarning
from wearline.inference.networks.nodes import Node, is_sparse
from wearline.probability.arrays import Floats

#: The states of each of a table's parents, in order.
Scope: TypeAlias = Mapping[str, Sequence[str]]

#: A row that is off by no more is left as it is, so that checking twice changes nothing.
_EXACT = 1e-14
_SINGLE_PRECISION = 1e-6
_WORTH_A_WARNING = 2e-4
_MOST_ROUNDING = 0.0101


def shaped(table: Any, shape: tuple[int, ...], name: str) -> Any:
    """Give `table` the `shape`. Its axes may be merged, but a transposed table is refused."""
    rows = (math.prod(shape[:-1]), *shape[-1:])
    if table.shape not in (shape, rows, (math.prod(shape),)):
        raise InputError(f"{name} has the shape {table.shape}, but needs {shape}")
    return table if is_sparse(table) else table.reshape(shape)


def row_name(scope: Scope, row: int) -> str:
    """Name a row by its parents' states."""
    parts = []
    for parent, states in reversed(list(scope.items())):
        row, state = divmod(row, len(states))
        parts.append(f"{parent}={states[state]}")
    return " given " + ", ".join(reversed(parts)) if parts else ""


def conditional(node: Node, scope: Scope) -> Node:
    """Return `node` with its table in full shape and its rows summing to 1."""
    shape = (*map(len, scope.values()), len(node.states))
    table = shaped(node.table, shape, f"the table of {node.name!r}")
    sums = np.asarray(table.sum(axis=-1)).reshape(-1)
    errors = np.abs(sums - 1)
    worst = int(errors.argmax())
    if errors[worst] <= _EXACT:
        return node if table.shape == node.table.shape else replace(node, table=table)

    rows = table if is_sparse(table) else table.reshape(-1, shape[-1])
    for row in np.flatnonzero(errors > _SINGLE_PRECISION).tolist():
        values = rows[[row]].data if is_sparse(rows) else rows[row]
        if not errors[row] < _rounding(values):
            raise InputError(
                f"the probabilities of {node.name!r}{row_name(scope, row)} sum to "
                f"{sums[row]:.9g}, not 1"
            )
    if errors[worst] > _WORTH_A_WARNING:
        warnings.warn(
            f"the probabilities of {node.name!r}{row_name(scope, worst)} sum to "
            f"{sums[worst]:.9g}; that is taken as rounding, and the row is scaled to 1",
            WearlineWarning,
            stacklevel=2,
        )
    divisors = np.where(errors > _EXACT, sums, 1)[:, None]
    return replace(
        node,
        table=rows.multiply(1 / divisors) if is_sparse(rows) else (rows / divisors).reshape(shape),
    )


def _rounding(values: Floats) -> float:
    """Return how far from 1 these can sum through rounding to the decimals that they show."""
    decimals = next((digits for digits in range(2, 8) if (values.round(digits) == values).all()), 8)
    return min(_MOST_ROUNDING, 0.999 * len(values) * 10.0**-decimals / 2)
