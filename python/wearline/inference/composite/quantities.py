"""Reduces a posterior to the reported quantities and the probability of failure."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from wearline import _core
from wearline.inference.composite.courses import Course, Points
from wearline.inference.composite.passive import Passive
from wearline.inference.composite.posterior import Posterior
from wearline.inference.composite.recent import Recent
from wearline.inference.composite.roles import Roles
from wearline.inference.derivations import MARGIN
from wearline.inference.summaries import LEVELS
from wearline.probability.arrays import Booleans, Floats, Integers
from wearline.probability.conditionals import Shortfall, Spread
from wearline.probability.lines import Function
from wearline.probability.nodes import normal_rule

_GRID = 400
_STAGE_NODES = 1025
#: Results for distinct pairs of values and weights, their epochs, and which one each place has.
_Distinct = tuple[Floats, Integers, Integers]


class Quantities:
    """Summaries for the units of one `Roles`.

    A carrier's grid is laid on the prior's `course`, and widened for a unit that goes beyond it.
    So a unit's result does not depend on which others there are, and most share their tables.

    Attributes
    ----------
    unresolved
        The passive parameters whose quadrature did not settle.
    """

    def __init__(self, roles: Roles, course: Course, threads: int) -> None:
        self._roles, self._prior, self._threads = roles, course, threads
        self._definition = course.definition
        self._tables = Recent(24)
        self.unresolved: set[str] = set()

    def failure(self, posterior: Posterior, basis: str) -> Floats:
        """Return the probability of failure, with the shape (units, stops)."""
        course, epochs = posterior.course, posterior.epochs[basis]
        weights, rows = posterior.point_weights([basis], np.arange(epochs.shape[1]))
        result = np.empty(epochs.shape)
        for given, own in self._by_passives(MARGIN, posterior, epochs):
            failing = self.failing(course, given)
            every = failing.gather(weights, course.shape) @ failing.values.T
            result[own] = every[rows[:, 0], failing.rows][own]
        return np.minimum(result, 1)

    def conditions(self, posterior: Posterior, stops: Integers) -> Iterator[tuple[str, Floats]]:
        """Yield the state and what is reported, with the shape (units, bases, stops, statistics).

        The statistics are four moments and the quantiles.
        """
        definition, course = self._definition, posterior.course
        weights, rows = posterior.point_weights(list(posterior.epochs), stops)
        epochs = np.stack([own[:, stops] for own in posterior.epochs.values()], axis=1)

        def run(job: Callable[..., Floats], name: str, places: ArrayLike) -> _Distinct:
            points = course.points(name)
            pairs = rows * len(points.values) + points.rows[stops]
            distinct, firsts, back = np.unique(pairs, return_index=True, return_inverse=True)
            of_weights, of_values = np.divmod(distinct, len(points.values))
            own = points.values, points.widths, points.gather(weights, course.shape)
            found = job(*own, of_values, of_weights, places, self._threads)
            return found, epochs.ravel()[firsts], back.reshape(rows.shape)

        projected: dict[str, _Distinct] = {}
        for name in (definition.state, *definition.reported):
            if name in posterior.passives[0]:
                result, back = np.array([own[name].summary for own in posterior.passives]), epochs
            elif carrier := self._roles.carriers.get(name):
                key, grid = self._grid(course, carrier)
                if carrier not in projected:
                    projected[carrier] = run(_core.project_points, carrier, grid)
                masses, known, back = projected[carrier]
                result = np.empty((len(masses), 4 + len(LEVELS)))
                for given, own in self._by_passives(name, posterior, known):
                    spread = self._spread(name, given, key, grid)
                    result[own] = spread.summarise(masses if own.all() else masses[own], LEVELS)
            else:
                result, _, back = run(_core.summarise_points, name, LEVELS)
            yield name, result[back]

    def _by_passives(
        self, name: str, posterior: Posterior, epochs: Integers
    ) -> Iterator[tuple[dict[str, Passive], Booleans]]:
        """Group places in `epochs` by what is known there of a quantity's passive parameters."""
        names = self._roles.passive(name)
        keys = [tuple(own[parameter] for parameter in names) for own in posterior.passives]
        firsts = np.array([keys.index(key) for key in keys])[epochs]
        for first in np.flatnonzero(np.bincount(firsts.ravel())):
            yield dict(zip(names, keys[first], strict=True)), firsts == first

    def _grid(self, course: Course, carrier: str) -> tuple[Hashable, Floats]:
        """Return a key, and points: half evenly spread, and half where the prior is."""
        usual = self._tables.get(carrier, lambda: self._usual_grid(carrier))
        low, high = course.points(carrier).range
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

    def _spread(self, name: str, given: dict[str, Passive], key: Hashable, grid: Floats) -> Spread:
        def make() -> Spread:
            carrier = self._roles.carriers[name]
            parameters = {own: passive.at_score for own, passive in given.items()}
            probes = np.unique(self._prior.quantiles(carrier, np.array([0.1, 0.9])))
            function = self._function(name, carrier)
            return Spread(function, parameters, grid, probes, self._threads)

        spread = self._tables.get((name, key, *given.values()), make)
        self.unresolved.update(spread.unresolved)
        return spread

    def failing(self, course: Course, passives: Mapping[str, Passive]) -> Points:
        """Return points whose values are the probability of failure."""
        given = {name: passives[name] for name in self._roles.passive(MARGIN)}
        return course.notes.get(tuple(given.values()), partial(self._failing, course, given))

    def _failing(self, course: Course, given: dict[str, Passive]) -> Points:
        carrier = self._roles.carriers.get(MARGIN, MARGIN)
        if MARGIN not in self._definition.derived:
            points = course.points(self._definition.state)
            found: Floats = np.zeros(points.values.shape)
        elif carrier == MARGIN:
            points = course.points(MARGIN)
            with np.errstate(all="ignore"):
                share = (0.5 - points.values / points.widths).clip(0, 1)
            found = np.where(points.widths > 0, share, points.values <= 0)
        else:
            points, (key, grid) = course.points(carrier), self._grid(course, carrier)
            make = partial(self._shortfall, carrier, given, grid)
            shortfall = self._tables.get((MARGIN, key, *given.values()), make)
            self.unresolved.update(shortfall.unresolved)
            found = shortfall.around(points.values, points.widths)
        found = np.maximum(found.reshape(-1, *points.shape), course.at_limit())
        return replace(points, values=found.reshape(len(found), -1), shape=found.shape[1:])

    def _shortfall(self, carrier: str, given: dict[str, Passive], grid: Floats) -> Shortfall:
        parameters = {name: own.at_score for name, own in given.items()}
        stage = self._roles.stage(MARGIN)
        if stage is None:
            return Shortfall.of(self._function(MARGIN, carrier), parameters, grid, self._threads)
        # Eliminating one parameter on its own copes with a margin that is a step in it.
        [name] = self._roles.passive(stage, carrier)
        scores, weights = normal_rule(_STAGE_NODES)
        nodes, between = {name: parameters.pop(name)(scores)}, self._function(stage, carrier)
        reached = np.sort(between(grid[:, None], nodes), axis=None)
        inner_grid = np.unique(reached[np.linspace(0, reached.size - 1, 2 * _GRID).astype(int)])
        inner = Shortfall.of(self._function(MARGIN, stage), parameters, inner_grid, self._threads)

        def probability(arguments: Floats) -> Floats:
            values = between(arguments[:, None], nodes)
            found = inner.around(values, np.abs(np.gradient(values, axis=1))) @ weights
            return np.asarray(np.minimum(found, 1))

        return Shortfall.tabulated(probability, grid, inner.unresolved)
