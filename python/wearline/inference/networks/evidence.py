"""Gathers evidence into the columns that the core takes, with a row for each case or slice.

A variable may have a column of observed states, with -1 where there is none, and a table of
likelihoods for evidence that is less definite. Several findings on the same variable and row
multiply.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from wearline import _core
from wearline.errors import InputError, unknown
from wearline.inference.networks.domain import Domain, Interval, Reading
from wearline.probability.arrays import Floats, Integers


class Variables:
    """The names of a network's variables, and their numbers in the core."""

    def __init__(
        self, states: Mapping[str, Sequence[str]], edges: Mapping[str, Sequence[float] | None]
    ) -> None:
        self.states = states
        self.domains = {
            name: Domain(name, state_names, edges.get(name)) for name, state_names in states.items()
        }
        self.numbers = {name: number for number, name in enumerate(states)}
        self.counts = np.array(
            [len(state_names) for state_names in states.values()], dtype=np.uint64
        )

    def known_name(self, name: object) -> str:
        if str(name) not in self.numbers:
            raise InputError(unknown("variable", name, self.numbers))
        return str(name)

    def select(self, names: str | Iterable[str] | None) -> list[str]:
        """Check a name or several, and drop repeats. None stands for all."""
        if names is None:
            return list(self.numbers)
        return list(
            dict.fromkeys(map(self.known_name, [names] if isinstance(names, str) else names))
        )

    def numbered(self, names: Iterable[str]) -> list[int]:
        return [self.numbers[name] for name in names]


class Columns:
    """Findings on the same variable and row multiply."""

    def __init__(self, variables: Variables, rows: int) -> None:
        _core.require_memory(32.0 * rows, f"evidence on {rows} cases or slices")
        self.variables = variables
        self.rows = rows
        self.states: dict[str, Integers] = {}
        self.likelihoods: dict[str, Floats] = {}
        self._readings: dict[str, list[tuple[int, float, float, float]]] = {}

    def add(self, name: object, row: int, value: Any) -> None:
        domain = self.variables.domains[self.variables.known_name(name)]
        finding = domain.finding(value)
        if isinstance(finding, int):
            states = self._states(domain.name)
            if states[row] not in (-1, finding):
                self._likelihoods(domain.name)[row] = 0
            states[row] = finding
        elif isinstance(finding, Interval):
            reading = (row, finding.low, finding.high, finding.sd)
            self._readings.setdefault(domain.name, []).append(reading)
        elif finding is not None:
            self._likelihoods(domain.name)[row] *= finding

    def add_series(self, name: object, start: int, series: Any) -> None:
        """Add a value for each row from `start` on. Call it before `add` on those rows."""
        domain = self.variables.domains[self.variables.known_name(name)]
        rows = slice(start, start + series_length(domain.name, series))
        if isinstance(series, Reading):
            self._add_readings(domain, start, series)
        elif getattr(series, "ndim", 1) == 2:
            self._likelihoods(domain.name)[rows] *= domain.checked(series, (len(series),))
        else:
            self._add_values(
                domain, start, series.tolist() if hasattr(series, "tolist") else series
            )

    def observations(self) -> _core.Observations:
        for name, readings in self._readings.items():
            rows, low, high, sd = np.array(readings).T
            values = self.variables.domains[name].likelihoods(low, high, sd)
            np.multiply.at(self._likelihoods(name), rows.astype(int), values)
        self._readings.clear()
        result = _core.Observations(self.variables.counts, self.rows)
        for name, states in self.states.items():
            result.set_states(self.variables.numbers[name], states)
        for name, likelihoods in self.likelihoods.items():
            result.set_likelihoods(self.variables.numbers[name], likelihoods)
        return result

    def observed(self) -> set[str]:
        """Return the variables with a finding in any row, once `observations` has been called."""
        hard = {name for name, states in self.states.items() if states.max(initial=-1) >= 0}
        return hard | self.likelihoods.keys()

    def names(self, row: int) -> list[str]:
        """Return the variables with a finding in `row`, once `observations` has been called."""
        hard = [name for name, states in self.states.items() if states[row] >= 0]
        soft = [name for name, values in self.likelihoods.items() if (values[row] != 1).any()]
        return list(dict.fromkeys(hard + soft))

    def likelihood(self, name: str, row: int) -> Floats:
        values = np.ones(len(self.variables.states[name]))
        if name in self.states and self.states[name][row] >= 0:
            values *= np.arange(len(values)) == self.states[name][row]
        return values * self.likelihoods[name][row] if name in self.likelihoods else values

    def single(self, row: int, names: Iterable[str]) -> "Columns":
        """Return the findings of one row on some of the variables."""
        result = Columns(self.variables, 1)
        for name in names:
            if name in self.states:
                result.states[name] = self.states[name][[row]]
            if name in self.likelihoods:
                result.likelihoods[name] = self.likelihoods[name][[row]]
        return result

    def describe(self, row: int, names: Sequence[str]) -> str:
        def one(name: str) -> str:
            state = self.states[name][row] if name in self.states else -1
            if state < 0 or (name in self.likelihoods and not self.likelihoods[name][row, state]):
                return f"the evidence on {name}"
            return f"{name}={self.variables.states[name][state]}"

        rest = f" and {len(names) - 12} more" if len(names) > 12 else ""
        return ", ".join(map(one, names[:12])) + rest

    def _states(self, name: str) -> Integers:
        if name not in self.states:
            self.states[name] = np.full(self.rows, -1)
        return self.states[name]

    def _likelihoods(self, name: str) -> Floats:
        if name not in self.likelihoods:
            count = len(self.variables.states[name])
            _core.require_memory(16.0 * self.rows * count, f"the likelihoods of {name!r}")
            self.likelihoods[name] = np.ones((self.rows, count))
        return self.likelihoods[name]

    def _add_values(self, domain: Domain, start: int, values: Sequence[Any]) -> None:
        # Most values are a state's name, a number or nothing, and repeat.
        seen: dict[Any, int | None] = {None: -1, **domain.indices}

        def state(value: Any) -> int | None:
            if type(value) not in (str, int, float, type(None)):
                return None
            if value not in seen:
                finding = domain.finding(value)
                if finding is None:
                    return -1
                seen[value] = finding if isinstance(finding, int) else None
            return seen[value]

        states = list(map(state, values))
        plain = [-1 if index is None else index for index in states]
        self._states(domain.name)[start : start + len(plain)] = plain
        for row, index in enumerate(states):
            if index is None:
                self.add(domain.name, start + row, values[row])

    def _add_readings(self, domain: Domain, start: int, series: Reading) -> None:
        try:
            values = np.asarray(series.value, dtype=float)
            sd = np.broadcast_to(np.asarray(series.sd, dtype=float), values.shape)
        except (TypeError, ValueError):
            raise InputError(
                f"the readings of {domain.name!r} need numbers, and one sd or one for each"
            ) from None
        for row in np.flatnonzero(~np.isnan(values) & (sd == 0)).tolist():
            self.add(domain.name, start + row, Reading(values[row], 0.0))
        read = np.flatnonzero(~np.isnan(values) & (sd != 0))
        likelihoods = self._likelihoods(domain.name)
        likelihoods[start + read] *= domain.likelihoods(values[read], values[read], sd[read])


def series_length(name: str, series: Any) -> int:
    values: Any = series.value if isinstance(series, Reading) else series
    axes = getattr(values, "ndim", int(isinstance(values, list | tuple)))
    if axes not in ((1,) if isinstance(series, Reading) else (1, 2)):
        raise InputError(
            f"{name!r} has a value in each slice: give a list of them, or name one as '{name}@0'"
        )
    return len(values)


def is_frame(evidence: Any) -> bool:
    return hasattr(evidence, "columns")


def items_of(evidence: Any) -> list[tuple[str, Any]]:
    """Return the names and values of one case or sequence."""
    if evidence is None:
        return []
    if not hasattr(evidence, "items"):
        raise InputError(f"evidence must map variables to values, and is {evidence!r}")
    items = [(str(name), value) for name, value in evidence.items()]
    if len(dict(items)) < len(items):
        raise InputError("the evidence names a variable twice")
    return items
