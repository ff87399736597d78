"""What inference on a network returns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from wearline.errors import InputError, unknown
from wearline.probability.arrays import Floats, frozen

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Beliefs:
    """Marginal distributions. ``beliefs[variable][state]`` is a probability.

    For a batch or a dynamic network that is an array, with an entry for each case or slice, and
    ``beliefs["variable@3"]`` picks one slice.

    Attributes
    ----------
    marginals
        For each target, an array of the shape (states,), (cases, states) or (slices, states).
    states
        For each target, the names of its states.
    log_evidence
        The log probability of the evidence; an array for a batch.
    slices
        For a dynamic network, the slices that the rows are for.
    errors
        With particles, the Monte Carlo standard errors of the marginals and the log evidence.
    """

    marginals: Mapping[str, Floats]
    states: Mapping[str, Sequence[str]]
    log_evidence: Any
    slices: range | None = None
    errors: "Beliefs | None" = None

    def __post_init__(self) -> None:
        for field in ("marginals", "states"):
            object.__setattr__(self, field, MappingProxyType(getattr(self, field)))

    def __reduce__(self) -> tuple[Any, ...]:
        tables = dict(self.marginals), dict(self.states)
        return Beliefs, (*tables, self.log_evidence, self.slices, self.errors)

    def __iter__(self) -> Iterator[str]:
        return iter(self.marginals)

    def __getitem__(self, variable: str) -> dict[str, Any]:
        name, index = (variable, None) if self.slices is None else split_slice(variable)
        if name not in self.marginals:
            raise InputError(unknown("target", name, self.marginals))
        values = self.marginals[name]
        if index is not None and self.slices is not None:
            if index not in self.slices:
                raise InputError(f"{variable!r} is not among the slices of {self.slices}")
            values = values[index - self.slices.start]
        probabilities = values.tolist() if values.ndim == 1 else values.T
        return dict(zip(self.states[name], probabilities, strict=True))

    def to_frame(self) -> "pd.DataFrame":
        """Return the columns variable, state and probability, after case or slice if any."""
        import pandas as pd

        labels = [(name, state) for name, states in self.states.items() for state in states]
        table = pd.DataFrame(labels, columns=["variable", "state"])
        values = np.hstack(list(self.marginals.values()) or [np.empty(0)])
        if values.ndim == 2:
            rows = {"case": range(len(values))} if self.slices is None else {"slice": self.slices}
            table = pd.DataFrame(rows).merge(table, how="cross")
        return table.assign(probability=values.ravel())


@dataclass(frozen=True, eq=False)
class Joint:
    """A joint distribution. ``joint[state, state]`` is a probability.

    Attributes
    ----------
    states
        For each variable, in the order of the axes, the names of its states.
    probabilities
        An axis for each variable, after one for the cases of a batch.
    log_evidence
        The log probability of the evidence; an array for a batch.
    """

    states: Mapping[str, Sequence[str]]
    probabilities: Floats
    log_evidence: Any

    def __getitem__(self, states: Any) -> Any:
        given = states if isinstance(states, tuple) else (states,)
        if len(given) != len(self.states):
            raise InputError(f"give a state for each of {', '.join(self.states)}")
        place: list[Any] = [...]
        for state, choices in zip(given, self.states.values(), strict=True):
            if str(state) not in choices:
                raise InputError(unknown("state", state, choices))
            place.append(choices.index(str(state)))
        values = self.probabilities[tuple(place)]
        return values if values.ndim else float(values)


@dataclass(frozen=True, eq=False)
class Explanation:
    """The most probable joint state.

    Attributes
    ----------
    states
        The state of every variable.
    log_probability
        Of those states and the evidence together.
    probability
        Of those states, given the evidence.
    """

    states: Mapping[str, str]
    log_probability: float
    probability: float


def beliefs_of(
    states: Mapping[str, Sequence[str]],
    targets: Sequence[str],
    values: Floats,
    log_evidence: Any,
    slices: range | None = None,
) -> Beliefs:
    """Cut the last axis of `values` into the targets' marginals."""
    frozen(values)
    marginals, start = {}, 0
    for name in targets:
        end = start + len(states[name])
        marginals[name] = values[..., start:end]
        start = end
    return Beliefs(marginals, {name: states[name] for name in targets}, log_evidence, slices)


def split_slice(variable: str) -> tuple[str, int | None]:
    """Turn ``"x@3"`` into ``("x", 3)``, and ``"x"`` into ``("x", None)``."""
    name, mark, index = variable.partition("@")
    if mark and not (index.isascii() and index.isdigit() and len(index) <= 12):
        raise InputError(f"{variable!r} must name its slice by a number from 0, as in '{name}@0'")
    return name, int(index) if mark else None
