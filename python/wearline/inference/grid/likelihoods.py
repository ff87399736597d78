"""Turns findings into likelihoods over a model's discrete states.

A reading's normal error is integrated over each cell exactly. A probability of detection, or a
user's own likelihood, is averaged over three points in the cell. Findings that are equal share one
likelihood, and a likelihood that is the same at every quadrature point is stored once.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wearline.inference.grid.space import Space
from wearline.modeling.likelihoods import Row, likelihood_of
from wearline.modeling.observations import Detection, Gauge, Survival
from wearline.probability.arrays import Floats, Integers
from wearline.probability.nodes import unit_rule
from wearline.probability.readings import reading_likelihood

_POINTS, _WEIGHTS = unit_rule(3)


@dataclass(frozen=True, eq=False)
class Likelihoods:
    """The distinct likelihoods of some findings.

    Attributes
    ----------
    stacks
        Arrays of the shape (likelihoods, points or 1, states or 1).
    indices, peaks
        For each finding, its likelihood's place in the joined stacks, and its largest value.
    """

    stacks: list[Floats]
    indices: Integers
    peaks: Floats


def likelihoods(space: Space, findings: pd.DataFrame) -> Likelihoods:
    """Evaluate checked findings, none of them an action; equal ones are evaluated once."""
    stacks: list[Floats] = []
    indices = np.zeros(len(findings), dtype=int)
    for quantity, rows in findings.groupby("quantity", sort=False).indices.items():
        of_quantity = findings.iloc[rows]
        groups = (
            of_quantity.groupby(["value", "low", "sd"], sort=False, dropna=False)
            .ngroup()
            .to_numpy()
        )
        indices[rows] = groups + sum(map(len, stacks))
        stack = _evaluate(
            space, str(quantity), of_quantity.iloc[np.unique(groups, return_index=True)[1]]
        )
        if stack.shape[2:] != (1, 1):
            stack = np.broadcast_to(stack, (*stack.shape[:2], space.augmented_count, space.width))
        stacks.append(stack.reshape(*stack.shape[:2], -1))
    peaks = np.concatenate([[], *(stack.max(axis=(1, 2)) for stack in stacks)])
    return Likelihoods(stacks, indices, peaks[indices])


def likelihood(space: Space, row: Row) -> Floats:
    """Return the likelihood of one finding, with the shape (points, states)."""
    found = _evaluate(space, row.quantity, pd.DataFrame([row._asdict()]))[0]
    found = np.broadcast_to(found, (len(found), space.augmented_count, space.width))
    return np.broadcast_to(found.reshape(len(found), -1), (space.point_count, space.states))


def likelihood_size(space: Space, quantity: str) -> int:
    """Return a bound on the number of values in one likelihood of `quantity`."""
    read = space.definition.variables_read_by(quantity)
    is_direct = quantity in {*space.fixed, *space.pieces} or space.definition.model.evident_failure
    if quantity not in space.definition.functions and is_direct and len(read) < 2:
        return max(space.point_count, space.states)
    by_point = read & {*space.fixed} or space.limits.min() < space.limits.max()
    return space.states * (space.point_count if by_point else 1)


def _evaluate(space: Space, quantity: str, findings: pd.DataFrame) -> Floats:
    """Return the shape (findings, points, augmented states, width); the last three may be 1."""
    observation = space.definition.observations[quantity]
    low, high, sd = (findings[name].to_numpy(dtype=float) for name in ("low", "high", "sd"))
    if isinstance(observation, Gauge):
        name = observation.of or quantity
        if name == space.definition.state:
            high = np.where(high - observation.bias >= _top(space), np.inf, high)
        right = _gauge(space, name, low - observation.bias, high - observation.bias, sd)
        if not observation.wrong_share:
            return right
        wrong = observation.wrong_likelihood(low, high)[:, None, None, None]
        return (1 - observation.wrong_share) * right + wrong
    if isinstance(observation, Survival | Detection):
        yes: Floats = np.zeros((1, 1, space.width))
        if isinstance(observation, Detection):
            yes = _cell_means(space, quantity, {}, most=1)
            yes = np.broadcast_to(yes, (*yes.shape[:2], space.width)).copy()
        yes[..., space.is_failed] = 1
        return np.where(low[:, None, None, None] == 1, yes, 1 - yes)
    means = [
        _cell_means(space, quantity, {"value": text if np.isnan(value) else value, "sd": deviation})
        for text, value, deviation in zip(findings["value"], low, sd, strict=True)
    ]
    return np.stack(np.broadcast_arrays(*means))


def _top(space: Space) -> float:
    """Return where the last state begins. It holds everything further, by any amount.

    A reading up there therefore says only "at least this", and one below it rules that state out.
    """
    if space.overshoots is None:
        return float(space.limits.max())
    return float(space.derived_ends(space.definition.state, at_limit=False)[1][:, -1].min())


def _gauge(space: Space, name: str, low: Floats, high: Floats, sd: Floats) -> Floats:
    if name in space.nodes:
        nodes = space.nodes[name]
        # The value at a node integrates best, unless the gauge could fall between two nodes.
        smooth = sd[:, None] >= (nodes.upper - nodes.lower) / 2
        lower, upper = (np.where(smooth, nodes.values, end) for end in (nodes.lower, nodes.upper))
        by_node = reading_likelihood(low, high, sd, lower, upper)
        return by_node[:, space.node_index[name], None, None]
    if name in space.pieces:
        pieces = space.pieces[name]
        by_piece = reading_likelihood(low, high, sd, pieces.ends[:, 0], pieces.ends[:, 1])
        return pieces.cell_means(by_piece)[:, None, space.augmented_index[name], None]

    if name != space.definition.state or space.overshoots is not None:
        lower, upper = space.derived_ends(name, at_limit=False)
        found = reading_likelihood(low, high, sd, lower.ravel(), upper.ravel())
        found = found.reshape(len(low), len(lower), 1, space.width)
        if name == space.definition.state:
            found[..., -1] = np.isinf(high)[:, None, None]
        return found

    edges = space.grid.edges
    cells = reading_likelihood(low, high, sd, edges[:-1], edges[1:])
    return np.column_stack([cells, np.isinf(high)])[:, None, None, :]


def _cell_means(
    space: Space, quantity: str, extras: dict[str, Any], most: float = np.inf
) -> Floats:
    """Average an observation's function over each cell; the failed state is at its limit."""
    definition, function = space.definition, space.definition.functions[quantity]
    limits = space.limits if space.limits.min() < space.limits.max() else space.limits[:1]
    state = np.empty((len(limits), 1, space.width, len(_POINTS)))
    state[:, :, ~space.is_failed] = space.grid.within(_POINTS)
    limits = np.where(np.isinf(limits), space.grid.edges[-1], limits)
    state[:, :, space.is_failed] = limits[:, None, None, None]
    values = {**definition.constants, **extras, definition.state: state}
    for name, by_point in space.fixed.items():
        values[name] = by_point[:, None, None, None].copy()
    for name in space.augmented:
        means = space.pieces[name].cell_means(space.pieces[name].ends.mean(axis=1))
        values[name] = means[None, space.augmented_index[name], None, None]

    result = np.array(likelihood_of(function, values, most), ndmin=4)
    # The weights sum to 1 only up to rounding.
    return np.asarray(np.minimum((result * _WEIGHTS).sum(axis=-1), result.max(axis=-1)))
