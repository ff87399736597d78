"""Reduces a posterior on a grid to the figures that engineers read.

The core returns each state's probability summed over the quadrature points, which is enough for the
state itself. A derived quantity that also rests on a fixed parameter needs the two jointly, so each
point's chain is then run by itself and weighed by that point's posterior. Either way a component
that has failed counts as being at its limit.
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from wearline import _core
from wearline.inference.engine import Figures
from wearline.inference.grid.likelihoods import Likelihoods
from wearline.inference.grid.space import Space
from wearline.inference.grid.transitions import Transitions
from wearline.inference.summaries import LEVELS, STATISTICS
from wearline.modeling.timeline import Schedule
from wearline.probability.arrays import Floats, Integers

#: Yields each point with its share of the posterior, by basis, in the shape (times, states).
ByPoint = Callable[[], Iterator[tuple[int, dict[str, Floats]]]]


def failure_probability(space: Space, marginals: Floats) -> Floats:
    """From the shape (..., states) to (...)."""
    return np.asarray(np.minimum(marginals[..., space.failed].sum(axis=-1), 1))


def conditions(space: Space, marginals: Floats, threads: int) -> Iterator[tuple[str, Floats]]:
    """Yield `STATISTICS` of the state and augmented parameters: (..., states) to (..., 5)."""
    shape = (*marginals.shape[:-1], len(STATISTICS))
    joint = marginals.reshape(-1, *space.augmented_shape, space.width)
    augmented_axes = tuple(range(1, joint.ndim - 1))

    cells = joint.sum(axis=augmented_axes) if augmented_axes else joint
    if space.width > space.grid.cells + 1:
        cells = np.add.reduceat(cells, np.arange(space.grid.cells + 1), axis=1)
    lower, upper = space.grid.edges[:-1], space.grid.edges[1:]
    failed_value = space.failed_value() if space.reaches_limit else upper[-1]
    place = int(np.searchsorted(lower, failed_value))
    if place < len(lower):
        cells = np.insert(cells[:, :-1], place, cells[:, -1], axis=1)
    lower, upper = np.insert(lower, place, failed_value), np.insert(upper, place, failed_value)
    # In parts, since the rows are copied to lie side by side.
    parts = np.array_split(cells, -(-cells.size // 2**20))
    summary = np.concatenate(
        [_core.summarise(part, lower, upper, LEVELS, threads) for part in parts]
    )
    yield space.definition.state, summary.reshape(shape)

    for axis, name in enumerate(space.augmented, start=1):
        pieces = space.pieces[name]
        by_cell = joint.sum(axis=(*(other for other in augmented_axes if other != axis), -1))
        by_piece = by_cell[:, pieces.cells] * (pieces.weights / pieces.cell_weights[pieces.cells])
        summary = _core.summarise(by_piece, pieces.ends[:, 0], pieces.ends[:, 1], LEVELS, threads)
        yield name, summary.reshape(shape)


def shares_by_point(
    transitions: Transitions,
    schedule: Schedule,
    ticks: Integers,
    likelihoods: Likelihoods,
    starts: Floats,
    weights: Mapping[str, Floats],
) -> Iterator[tuple[int, dict[str, Floats]]]:
    """Run one unit's findings, which are at `ticks`, for each quadrature point and start alone.

    Parameters
    ----------
    starts
        Initial distributions, of the shape (starts, points or 1, states).
    weights
        By basis, the posterior at the end of each step: (times, starts, points).
    """
    space = transitions.space
    slices = schedule.arrivals[np.searchsorted(schedule.stops, ticks)]
    ends = schedule.departures[schedule.stops % space.definition.timeline.resolution == 0]
    query = _core.Query(_core.Depth.smooth if "smoothed" in weights else _core.Depth.filter, ends)
    for index, start in enumerate(starts):
        for point, chain in enumerate(transitions.chains(schedule, start)):
            stacks = [stack[:, [point % stack.shape[1]]] for stack in likelihoods.stacks]
            evidence = _core.Evidence(
                1, space.states, stacks, [len(slices)], slices, likelihoods.indices
            )
            result = _core.forward_backward(chain, evidence, query, 1)
            marginals = {"filtered": result["filtered"], "smoothed": result["smoothed"]}
            yield (
                point,
                {
                    # A point that the findings rule out has NaN, and no weight.
                    basis: np.nan_to_num(marginals[basis][0]) * shares[:, index, point, None]
                    for basis, shares in weights.items()
                },
            )


def derived_figures(
    space: Space, marginals: Mapping[str, Floats], by_point: ByPoint, threads: int
) -> Figures:
    """Return one unit's reported quantities, and the shape of its state's distribution.

    `marginals` has the shape (times, states) on each basis.
    """
    definition, figures = space.definition, Figures()
    names = [definition.state, *definition.reported]
    ends = {name: space.derived_ends(name, at_limit=True) for name in names}
    joint: dict[str, Floats] = {}
    if any(len(lower) > 1 for lower, _ in ends.values()):
        shape = len(definition.timeline.times), space.point_count, space.width
        _core.require_memory(24.0 * np.prod(shape, dtype=float), "the derived quantities")
        joint = {basis: np.zeros(shape) for basis in marginals}
        for point, shares in by_point():
            for basis, share in shares.items():
                joint[basis][:, point] += share.reshape(shape[0], -1, space.width).sum(axis=1)
    for name, (lower, upper) in ends.items():
        for basis, states in marginals.items():
            cells = states.reshape(len(states), -1, space.width).sum(axis=1)
            weights = joint[basis].reshape(len(states), -1) if len(lower) > 1 else cells
            intervals = (lower + upper).reshape(1, -1) / 2, (upper - lower).reshape(1, -1)
            rows = np.arange(len(weights))
            found = _core.summarise_points(*intervals, weights, 0 * rows, rows, LEVELS, threads)[
                None
            ]
            if name == definition.state:
                figures.shape[basis, name] = found[..., 2:4]
            else:
                figures.condition[basis, name] = found
    return figures
