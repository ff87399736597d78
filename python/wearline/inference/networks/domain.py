"""Interprets one piece of evidence on one variable of a network.

A state's name becomes the state's index. So does a number, if the states stand for numbers or
intervals. A set or run of states, or a list of weights, becomes a likelihood for each state. A
reading with an error, or a numeric range, becomes an `Interval`, so that the likelihoods of many
can be computed together.
"""

import math
import re
from bisect import bisect_right
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from wearline.errors import InputError, unknown
from wearline.probability.arrays import Floats
from wearline.probability.ranges import parse_number, parse_range


@dataclass(frozen=True, eq=False)
class Reading:
    """A measurement, with normal error, of the quantity that a node's states stand for.

    Parameters
    ----------
    value
        A number, or a range such as ``"0.2..0.3"`` or ``"<0.1"``. For a node of a dynamic network
        it may be an array with a number for each slice, NaN where none was read.
    sd
        The error's deviation: one number, or one for each slice.
    """

    value: ArrayLike
    sd: ArrayLike


@dataclass(frozen=True)
class Interval:
    """A reading whose likelihood is still to be worked out. Equal ends make a number."""

    low: float
    high: float
    sd: float


#: A state's index, a likelihood, a reading, or nothing.
Finding: TypeAlias = int | Floats | Interval | None


class Domain:
    """One variable's states."""

    def __init__(self, name: str, states: Sequence[str], edges: Sequence[float] | None) -> None:
        self.name = name
        self.states = states
        self._edges = edges

    @cached_property
    def indices(self) -> dict[str, int]:
        return {state: index for index, state in enumerate(self.states)}

    @cached_property
    def _cells(self) -> tuple[Floats, Floats] | None:
        """Return the ends of each state's interval, if the states stand for numbers."""
        if self._edges is not None:
            return np.array(self._edges[:-1]), np.array(self._edges[1:])
        values = np.array([parse_number(state) for state in self.states])
        return None if np.isnan(values).any() else (values, values)

    def finding(self, value: Any) -> Finding:
        if isinstance(value, str):
            index = self.indices.get(value)
            return self._from_text(value) if index is None else index
        if is_missing(value):
            return None
        if isinstance(value, bool | np.bool_):
            return self._state(str(value) if str(value) in self.indices else str(value).lower())
        if isinstance(value, Real):
            return self._from_number(float(value), value)
        if isinstance(value, Reading):
            return self._from_reading(value)
        return self._from_collection(value)

    def checked(self, likelihoods: Any, rows: tuple[int, ...] = ()) -> Floats:
        try:
            values = np.asarray(likelihoods, dtype=float)
        except (TypeError, ValueError):
            raise InputError(
                f"{likelihoods!r} is no state or likelihood of {self.name!r}"
            ) from None
        if values.shape != (*rows, len(self.states)):
            raise InputError(
                f"a likelihood of {self.name!r} needs a number for each of its "
                f"{len(self.states)} states, and has the shape {values.shape}"
            )
        if values.size and not (values.min() >= 0 and values.max() < math.inf):
            raise InputError(f"a likelihood of {self.name!r} must be finite and not negative")
        return values

    def likelihoods(self, low: Floats, high: Floats, sd: Floats) -> Floats:
        """Return the likelihood of each reading in each state."""
        from wearline.probability.readings import reading_likelihood  # SciPy is slow to import

        if self._cells is None:
            raise InputError(
                f"{self.name!r} takes no readings: give it edges, or numbers as states"
            )
        if not ((sd >= 0) & (sd < math.inf)).all() or ((low == high) & np.isinf(low)).any():
            raise InputError(f"a reading of {self.name!r} must be finite, and its sd not negative")
        values = reading_likelihood(low, high, sd, *self._cells)
        for row in np.flatnonzero(~values.any(axis=1))[:1]:
            shown = f"{low[row]:g}" + (f"..{high[row]:g}" if high[row] > low[row] else "")
            raise InputError(self._outside(shown))
        return values

    def _outside(self, shown: str) -> str:
        assert self._cells is not None
        return (
            f"{shown} fits no state of {self.name!r}, whose states run from "
            f"{self._cells[0].min():g} to {self._cells[1].max():g}"
        )

    def _state(self, state: object) -> int:
        if str(state) not in self.indices:
            raise InputError(f"{self.name!r} has an {unknown('state', state, self.states)}")
        return self.indices[str(state)]

    def _one_of(self, indices: Sequence[int]) -> Floats:
        likelihood = np.zeros(len(self.states))
        likelihood[list(indices)] = 1
        return likelihood

    def _from_collection(self, value: Any) -> Finding:
        if isinstance(value, Mapping) or hasattr(value, "to_dict"):
            weights = {self._state(state): weight for state, weight in value.items()}
            for index, state in enumerate(self.states):
                if index not in weights:
                    raise InputError(f"the likelihood of {self.name!r} lacks the state {state!r}")
            return self.checked([weights[index] for index in range(len(self.states))])
        named = isinstance(value, list | tuple) and all(isinstance(state, str) for state in value)
        if isinstance(value, Set) or named:
            return self._one_of([self._state(state) for state in value])
        return self.checked(value)

    def _from_number(self, number: float, shown: object) -> int:
        if self._edges is not None:
            if not self._edges[0] <= number <= self._edges[-1]:
                raise InputError(self._outside(f"{number:g}"))
            return min(bisect_right(self._edges, number), len(self.states)) - 1
        equal = [] if self._cells is None else np.flatnonzero(self._cells[0] == number).tolist()
        if len(equal) == 1:
            return int(equal[0])
        return self._state(int(number) if number.is_integer() else shown)

    def _from_reading(self, reading: Reading) -> Finding:
        value, sd = reading.value, reading.sd
        if is_missing(value):
            return None
        ends = parse_range(value.strip()) if isinstance(value, str) else (value, value)
        if not (isinstance(ends[0], Real) and isinstance(sd, Real)) or math.isnan(ends[0]):
            raise InputError(f"a reading of {self.name!r} needs a number or a range, and an sd")
        if ends[0] == ends[1] and sd == 0 and self._cells is not None:
            return self._from_number(float(ends[0]), value)
        return Interval(float(ends[0]), float(ends[1]), float(sd))

    def _from_text(self, given: str) -> Finding:
        text = given.strip()
        if text in self.indices or not text:
            return self.indices.get(text)
        if text[0] + text[-1] == "[]":
            return self.checked([parse_number(part.strip()) for part in text[1:-1].split(",")])
        if "|" in text:
            return self._one_of([self._state(part.strip()) for part in text.split("|")])
        if self._cells is not None:
            value, *errors = re.split(r"±|\+-", text, maxsplit=1)
            if not math.isnan(parse_range(value.strip())[0]):
                sd = parse_number(errors[0].strip()) if errors else 0.0
                return self._from_reading(Reading(value, sd))
        if ".." in text:
            first, last = (self._state(part.strip()) for part in text.split("..", 1))
            if first > last:
                raise InputError(f"{text!r} must follow the order of the states of {self.name!r}")
            return self._one_of(range(first, last + 1))
        return self._state(text)


def is_missing(value: Any) -> bool:
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    return value is None or type(value).__name__ == "NAType"  # pandas is slow to import
