"""One component of a deterioration model, simulated on the rows of a particle array.

Everything random is a function of standard normal draws, which the core supplies. So the core can
move a particle's draws, and simulate it again, without knowing anything of the model.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from wearline import _core
from wearline.errors import InputError
from wearline.modeling.definition import Definition, reaches
from wearline.modeling.derived import MARGIN
from wearline.modeling.likelihoods import Row, function_logs, gauge_logs, with_failure
from wearline.modeling.observations import Detection, Gauge, Survival
from wearline.modeling.timeline import Operation
from wearline.probability.arrays import Booleans, Floats
from wearline.probability.coupling import noise_of
from wearline.probability.distributions import Distribution, Parameter
from wearline.probability.draws import score_table

#: Stands for a state that has grown without bound.
_FAR = 1e100


class Dynamics:
    """A model's steps, as functions of standard normal draws.

    The rows of a component are its state, 1 if it has reached its limit, the uncertain fixed and
    time-variant parameters, and the scores of the time-variant ones.
    """

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        uncertain = {**definition.fixed, **definition.variant}
        self._tables = {name: score_table(law) for name, law in uncertain.items()}
        self.places = {
            name: row for row, name in enumerate([definition.state, "failed", *uncertain])
        }
        self._scores = {name: len(self.places) + row for row, name in enumerate(definition.variant)}
        self.size = len(self.places) + len(self._scores)
        self._processes: dict[Operation, dict[str, float | _core.ScoreTable]] = {}

    @cached_property
    def _starts(self) -> list[float | _core.ScoreTable]:
        return [_drawable(start) for start in (self.definition.initial, self.definition.repaired)]

    def draws(self, operation: Operation | None) -> int:
        """Return how many an operation takes; None stands for the start."""
        definition = self.definition
        if operation is None:
            return len(self._tables) + isinstance(definition.initial, Distribution)
        if operation.kind == "grow":
            return sum(not isinstance(source, float) for source in self._drawn(operation).values())
        if operation.kind == "redraw":
            return len(definition.variant) + len(definition.sticky)
        renewed = len(definition.renewed) + isinstance(definition.repaired, Distribution)
        return renewed if operation.kind == "renew" else 0

    def start(
        self, rows: Floats, draws: Iterator[Floats], shared: Mapping[str, tuple[float, Floats]]
    ) -> None:
        """`shared` gives, by variable, a loading and the scores that it is on."""

        def score(name: str) -> Floats:
            if name not in shared:
                return next(draws)
            loading, common = shared[name]
            return loading * common + noise_of(loading) * next(draws)

        start, rows[1] = self._starts[0], 0
        rows[0] = start if isinstance(start, float) else start.at(score(self.definition.state))
        for name, table in self._tables.items():
            scores = score(name)
            rows[self.places[name]] = table.at(scores)
            if name in self._scores:
                rows[self._scores[name]] = scores
        self._check_limit(rows)

    def apply(self, operation: Operation, rows: Floats, draws: Iterator[Floats]) -> None:
        definition = self.definition
        if operation.kind == "grow":
            values = {
                name: rows[row].copy()
                for name, row in self.places.items()
                if row and name in definition.growth.names
            }
            given: dict[str, Any] = {
                name: _value(source, draws) for name, source in self._drawn(operation).items()
            }
            after = definition.grow(rows[0], values | given, operation)
            np.copyto(rows[0], after, where=rows[1] == 0)
            if definition.grows_past_limit:
                # Out there, growth need not be defined.
                after = np.nan_to_num(after, nan=_FAR).clip(max=_FAR)
                np.copyto(rows[0], after, where=rows[1] > 0)
            if np.isnan(rows[0]).any():
                index = np.isnan(rows[0]).argmax()
                point = ", ".join(f"{name} = {column[index]:g}" for name, column in values.items())
                raise InputError(f"the growth function gave NaN{f' at {point}' if point else ''}")
            self._check_limit(rows)
        elif operation.kind == "redraw":
            self._redraw(rows, draws)
        elif operation.kind == "renew":
            rows[0], rows[1] = _value(self._starts[1], draws), 0
            for name in definition.renewed:
                rows[self.places[name]] = self._tables[name].at(next(draws))
            self._check_limit(rows)

    def variables(self, rows: Floats) -> dict[str, Any]:
        """A component that has failed counts as being at its limit."""
        definition = self.definition
        found = {**definition.constants, **{name: rows[row] for name, row in self.places.items()}}
        if definition.grows_past_limit:
            found[definition.state] = np.where(rows[1] > 0, definition.limits(found), rows[0])
        return found

    def failed(self, variables: dict[str, Any]) -> Booleans:
        derived, failed = self.definition.derived, variables["failed"] > 0
        return np.asarray(
            failed | (derived.evaluate(MARGIN, variables) <= 0) if MARGIN in derived else failed
        )

    def log_likelihood(self, row: Row, rows: Floats) -> Floats:
        definition, variables = self.definition, self.variables(rows)
        observation = definition.observations[row.quantity]
        if isinstance(observation, Survival):
            return np.where(self.failed(variables) == (row.low == 1), 0.0, -np.inf)
        if not isinstance(observation, Gauge):
            function, detects = (
                definition.functions[row.quantity],
                isinstance(observation, Detection),
            )
            return function_logs(function, detects, row, variables, rows[1] > 0)
        name = observation.of or row.quantity
        if definition.grows_past_limit:
            variables[definition.state] = rows[0]
        values = definition.derived.evaluate(name, variables)
        if name != definition.state or not definition.model.evident_failure:
            return gauge_logs(observation, row, values)
        surviving = partial(gauge_logs, observation, values=values)
        return with_failure(observation, row, definition.limit_range[1], rows[1], surviving)

    def _drawn(self, operation: Operation) -> dict[str, float | _core.ScoreTable]:
        key = self.definition.process_key(operation)
        if key not in self._processes:
            drawn = self.definition.drawn(key)
            self._processes[key] = {name: _drawable(law) for name, law in drawn.items()}
        return self._processes[key]

    def _redraw(self, rows: Floats, draws: Iterator[Floats]) -> None:
        for name, row in self._scores.items():
            correlation, score = self.definition.correlation.get(name, 0), next(draws)
            if name in self.definition.sticky:
                score = np.where(next(draws) < special.ndtri(correlation), rows[row], score)
            elif correlation:
                score = correlation * rows[row] + noise_of(correlation) * score
            rows[row], rows[self.places[name]] = score, self._tables[name].at(score)

    def _check_limit(self, rows: Floats) -> None:
        if self.definition.model.limit is not None:
            fixed = {name: rows[self.places[name]] for name in self.definition.fixed}
            limits = self.definition.limits(fixed)
            rows[1] = reaches(rows[0], limits) | (rows[1] > 0)
            np.minimum(rows[0], _FAR if self.definition.grows_past_limit else limits, out=rows[0])


def _drawable(parameter: Parameter) -> float | _core.ScoreTable:
    return score_table(parameter) if isinstance(parameter, Distribution) else float(parameter)


def _value(source: float | _core.ScoreTable, draws: Iterator[Floats]) -> float | Floats:
    return source if isinstance(source, float) else source.at(next(draws))
