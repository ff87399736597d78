"""Reduces the weights of quadrature points to the reported quantities and to pf.

A quantity that rests on marginalised parameters has them integrated out once, into a table of its
distribution given one variable, its carrier. The points' weights are projected on the carrier's
grid, and the table does the rest. Other quantities are summarised from the points themselves.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from wearline import _core
from wearline.inference.cache import Recent
from wearline.inference.ensemble.dependence import Dependence
from wearline.inference.ensemble.marginalised import Marginalised
from wearline.inference.ensemble.trajectories import Paths, Points, Trajectories
from wearline.inference.ensemble.weights import Weights
from wearline.inference.summaries import LEVELS
from wearline.modeling.derived import MARGIN
from wearline.modeling.history import History
from wearline.modeling.likelihoods import Row, with_failure
from wearline.modeling.observations import Detection, Gauge, Survival
from wearline.probability.arrays import Booleans, Floats, Integers
from wearline.probability.conditionals import Shortfall, Spread
from wearline.probability.lines import Function
from wearline.probability.nodes import normal_rule

_GRID = 400
_STAGE_NODES = 1025
#: Results for distinct pairs of values and weights, their epochs, and which one each place has.
_Distinct = tuple[Floats, Integers, Integers]


class Quantities:
    """Summaries for the units of one `Dependence`.

    A carrier's grid is laid on the prior's trajectories, and widened for a unit that leaves it.
    So a unit's result does not depend on which others there are, and most share their tables.

    Attributes
    ----------
    unresolved
        The marginalised parameters whose quadrature did not settle.
    """

    def __init__(self, dependence: Dependence, trajectories: Trajectories, threads: int) -> None:
        self._dependence, self._prior, self._threads = dependence, trajectories, threads
        self._definition = trajectories.definition
        self._tables = Recent(24)
        self.unresolved: set[str] = set()

    def failure(
        self, posterior: Weights, basis: str, history: History, found: Sequence[Row]
    ) -> Floats:
        """Return pf, with the shape (units, stops). `found` has the rows of the `history`."""
        trajectories, epochs = posterior.trajectories, posterior.epochs[basis]
        weights, rows = posterior.point_weights([basis], np.arange(epochs.shape[1]))
        result = np.empty(epochs.shape)
        for given, is_given in self._by_marginalised(MARGIN, posterior, epochs):
            failing = self.failing(trajectories, given)
            every = failing.gather(weights, trajectories.shape) @ failing.values.T
            result[is_given] = every[rows[:, 0], failing.rows][is_given]
        if isinstance(trajectories, Paths) and not self._dependence.marginalised(MARGIN):
            for index, listed in enumerate(posterior.rows.tolist()):
                known = [
                    (history.ticks[row], found[row], log)
                    for row in listed
                    if (log := self._log_likelihood_if_failed(found[row])) is not None
                ]
                if known:
                    shares = _failed_shares(trajectories, failing, known, basis == "smoothed")
                    result[index] = np.einsum("tp,tp->t", weights[rows[index, 0]], shares)
        return np.minimum(result, 1)

    def _log_likelihood_if_failed(self, row: Row) -> float | None:
        """Return that of a finding which would see a failure, and None for any other."""
        definition = self._definition
        observation = definition.observations[row.quantity]
        has_limit = MARGIN not in definition.derived and definition.model.limit is not None
        if isinstance(observation, Survival) or (has_limit and isinstance(observation, Detection)):
            return 0.0 if row.low == 1 else -np.inf
        is_evident = has_limit and definition.model.evident_failure
        if is_evident and isinstance(observation, Gauge) and observation.of == definition.state:
            top = definition.limit_range[1]
            return float(with_failure(observation, row, top, 1, lambda _: np.zeros(1))[0])
        return None

    def conditions(self, posterior: Weights, stops: Integers) -> Iterator[tuple[str, Floats]]:
        """Yield the state and what is reported, with the shape (units, bases, stops, statistics).

        The statistics are four moments and the quantiles.
        """
        definition, trajectories = self._definition, posterior.trajectories
        weights, rows = posterior.point_weights(list(posterior.epochs), stops)
        epochs = np.stack([by_stop[:, stops] for by_stop in posterior.epochs.values()], axis=1)

        def run(job: Callable[..., Floats], name: str, places: ArrayLike) -> _Distinct:
            points = trajectories.points(name)
            pairs = rows * len(points.values) + points.rows[stops]
            distinct, firsts, back = np.unique(pairs, return_index=True, return_inverse=True)
            of_weights, of_values = np.divmod(distinct, len(points.values))
            weighted = points.values, points.widths, points.gather(weights, trajectories.shape)
            found = job(*weighted, of_values, of_weights, places, self._threads)
            return found, epochs.ravel()[firsts], back.reshape(rows.shape)

        projected: dict[str, _Distinct] = {}
        for name in (definition.state, *definition.reported):
            if name in posterior.marginalised[0]:
                result, back = (
                    np.array([epoch[name].summary for epoch in posterior.marginalised]),
                    epochs,
                )
            elif carrier := self._dependence.carriers.get(name):
                key, grid = self._grid(trajectories, carrier)
                if carrier not in projected:
                    projected[carrier] = run(_core.project_points, carrier, grid)
                masses, known, back = projected[carrier]
                result = np.empty((len(masses), 4 + len(LEVELS)))
                for given, is_given in self._by_marginalised(name, posterior, known):
                    spread = self._spread(name, given, key, grid)
                    result[is_given] = spread.summarise(
                        masses if is_given.all() else masses[is_given], LEVELS
                    )
            else:
                result, _, back = run(_core.summarise_points, name, LEVELS)
            yield name, result[back]

    def _by_marginalised(
        self, name: str, posterior: Weights, epochs: Integers
    ) -> Iterator[tuple[dict[str, Marginalised], Booleans]]:
        """Group places in `epochs` by what is known of a quantity's marginalised parameters."""
        names = self._dependence.marginalised(name)
        keys = [tuple(epoch[parameter] for parameter in names) for epoch in posterior.marginalised]
        firsts = np.array([keys.index(key) for key in keys])[epochs]
        for first in np.flatnonzero(np.bincount(firsts.ravel())):
            yield dict(zip(names, keys[first], strict=True)), firsts == first

    def _grid(self, trajectories: Trajectories, carrier: str) -> tuple[Hashable, Floats]:
        """Return a key, and points: half evenly spread, and half where the prior is."""
        usual = self._tables.get(carrier, lambda: self._usual_grid(carrier))
        low, high = trajectories.points(carrier).range
        span = usual[-1] - usual[0]
        excess = max(usual[0] - low, high - usual[-1]) / span
        if excess <= 0:
            return (carrier, 0), usual
        reach = 2.0 ** np.ceil(np.log2(max(excess, 0.5)))
        beyond = span * reach * np.linspace(0, 1, _GRID // 2)[1:] ** 2
        # A function need not be defined past the values that it can be given.
        parts = [usual[0] - beyond[::-1], usual, usual[-1] + beyond]
        grid = np.unique(np.concatenate(parts).clip(min(low, usual[0]), max(high, usual[-1])))
        return (carrier, grid[0], grid[-1]), grid

    def _usual_grid(self, carrier: str) -> Floats:
        low, high = self._prior.points(carrier).range
        high = max(high, low + 1e-6 * max(abs(low), 1))
        likely = self._prior.quantiles(carrier, np.linspace(0, 1, _GRID + 2)[1:-1])
        points = np.concatenate([np.linspace(low, high, _GRID), likely.clip(low, high)])
        # Points that nearly coincide would add nothing.
        return np.unique(low + (high - low) * ((points - low) / (high - low)).round(9))

    def _function(self, name: str, carrier: str) -> Function:
        def function(argument: Floats, values: Mapping[str, Floats]) -> Floats:
            known = {**self._definition.constants, **values, carrier: argument}
            return self._definition.derived.evaluate(name, known)

        return function

    def _spread(
        self, name: str, given: dict[str, Marginalised], key: Hashable, grid: Floats
    ) -> Spread:
        def make() -> Spread:
            carrier = self._dependence.carriers[name]
            parameters = {
                parameter: marginalised.at_score for parameter, marginalised in given.items()
            }
            probes = np.unique(self._prior.quantiles(carrier, np.array([0.1, 0.9])))
            function = self._function(name, carrier)
            return Spread(function, parameters, grid, probes, self._threads)

        spread = self._tables.get((name, key, *given.values()), make)
        self.unresolved.update(spread.unresolved)
        return spread

    def failing(
        self, trajectories: Trajectories, marginalised: Mapping[str, Marginalised]
    ) -> Points:
        """Return points whose values are the probability of failure."""
        given = {name: marginalised[name] for name in self._dependence.marginalised(MARGIN)}
        return trajectories.notes.get(
            tuple(given.values()), partial(self._failing, trajectories, given)
        )

    def _failing(self, trajectories: Trajectories, given: dict[str, Marginalised]) -> Points:
        carrier = self._dependence.carriers.get(MARGIN, MARGIN)
        if MARGIN not in self._definition.derived:
            points = trajectories.points(self._definition.state)
            found: Floats = np.zeros(points.values.shape)
        elif carrier == MARGIN:
            points = trajectories.points(MARGIN)
            with np.errstate(all="ignore"):
                share = (0.5 - points.values / points.widths).clip(0, 1)
            found = np.where(points.widths > 0, share, points.values <= 0)
        else:
            points, (key, grid) = trajectories.points(carrier), self._grid(trajectories, carrier)
            make = partial(self._shortfall, carrier, given, grid)
            shortfall = self._tables.get((MARGIN, key, *given.values()), make)
            self.unresolved.update(shortfall.unresolved)
            found = shortfall.around(points.values, points.widths)
        found, at_limit = found.reshape(-1, *points.shape), trajectories.at_limit()
        if at_limit.ndim > 1 and len(at_limit) > 1:
            found, points = found[points.rows], replace(points, rows=np.arange(len(at_limit)))
        found = np.maximum(found, at_limit)
        return replace(points, values=found.reshape(len(found), -1), shape=found.shape[1:])

    def _shortfall(self, carrier: str, given: dict[str, Marginalised], grid: Floats) -> Shortfall:
        parameters = {name: posterior.at_score for name, posterior in given.items()}
        stage = self._dependence.stage(MARGIN)
        if stage is None:
            return Shortfall.of(self._function(MARGIN, carrier), parameters, grid, self._threads)
        # Eliminating one parameter on its own copes with a margin that is a step in it.
        [name] = self._dependence.marginalised(stage, carrier)
        scores, weights = normal_rule(_STAGE_NODES)
        nodes, between = {name: parameters.pop(name)(scores)}, self._function(stage, carrier)
        reached = np.sort(between(grid[:, None], nodes), axis=None)
        inner_grid = np.unique(reached[np.linspace(0, reached.size - 1, 2 * _GRID).astype(int)])
        inner = Shortfall.of(self._function(MARGIN, stage), parameters, inner_grid, self._threads)

        def probability(arguments: Floats) -> Floats:
            # The stage need not depend on the carrier.
            values = between(arguments[:, None], nodes) + np.zeros((len(arguments), 1))
            found = inner.around(values, np.abs(np.gradient(values, axis=1))) @ weights
            return np.asarray(np.minimum(found, 1))

        return Shortfall.tabulated(probability, grid, inner.unresolved)


def _failed_shares(
    paths: Paths, failing: Points, known: Sequence[tuple[int, Row, float]], is_smoothed: bool
) -> Floats:
    """Return each point's failed share at each stop, given findings that would see a failure.

    `known` has the tick of each, the finding, and its log likelihood if the component has failed.
    A point stands for a cell, which fails from one end. Such a finding weighs the part that had
    failed by then against the rest, so Bayes' rule is applied within the cell too.
    """
    schedule = paths.schedule
    shares = failing.values[failing.rows].reshape(-1, *failing.shape)
    shares = np.broadcast_to(shares, (len(shares), *paths.shape)).reshape(len(shares), -1).copy()
    stops = np.searchsorted(schedule.stops, [tick for tick, _, _ in known])
    failure = Row("failed", "yes", 1, 1, np.nan)
    then = np.exp([paths.logs_at(failure, stop)[:, 0] for stop in stops])
    split = np.flatnonzero(((then > 0) & (then < 1)).any(axis=0))
    before, then = shares[:, split], then[:, split]
    edges = np.sort(np.concatenate([0 * then[:1], then, 1 + 0 * then[:1]]), axis=0)
    lives, widths = np.searchsorted(schedule.repairs, stops), np.diff(edges, axis=0)
    for index, (stop, life, (_, row, if_failed)) in enumerate(
        zip(stops, lives, known, strict=True)
    ):
        if index == 0 or life != lives[index - 1]:
            density = np.ones(widths.shape)
        share = then[index]
        with np.errstate(all="ignore"):
            after = 0 * share
            if if_failed > -np.inf:
                after = share * np.exp(if_failed - paths.logs_at(row, stop)[split, 0])
            factors = np.where(edges[1:] <= share, after / share, (1 - after) / (1 - share))
        density *= np.nan_to_num(factors, posinf=0).clip(min=0)
        born, ends = np.concatenate([[0], schedule.repairs, [len(shares)]])[life : life + 2]
        span = slice(born if is_smoothed else stop, ends)
        failed = (before[span, None] - edges[:-1]).clip(0, widths) * density
        shares[span, split] = failed.sum(axis=1) / (widths * density).sum(axis=0).clip(min=1e-300)
    return shares
