"""The probability that a system collapses, given which of its components have failed.

Every kind of system becomes a table, by the number of failed components or by their set. Series,
parallel and k-out-of-n systems have only zeros and ones in it. A Daniels system collapses if the
load reaches the summed capacities of the surviving components. The distribution of that sum is
exact for normal capacities, and found by convolution otherwise; it is then integrated over the
load.
"""

import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from wearline.errors import InputError, unknown
from wearline.probability.arrays import Floats
from wearline.probability.coupling import score_bounds
from wearline.probability.distributions import (
    REACH,
    Distribution,
    Parameter,
    as_parameter,
    finite_number,
)
from wearline.probability.nodes import Nodes

MOST_BY_SET = 12
_LOAD_POINTS = 8001
#: Points in a deviation of the capacity, and in its whole range.
_LATTICE = 16
_MOST_LATTICE = 4000


@dataclass(frozen=True)
class Daniels:
    """Components that share a load: it collapses if the load reaches the sum of their capacities.

    Parameters
    ----------
    load
        A number or a distribution.
    capacity
        Of each component that has not failed, independently of the others.
    """

    load: Any
    capacity: Any


@dataclass(frozen=True)
class KOutOfN:
    """A system that survives while at least `k` of its components have not failed."""

    k: int


@dataclass(frozen=True, eq=False)
class Collapse:
    """`probabilities` by the count of failures or, if `by_set`, by the bits of those failed."""

    description: str
    probabilities: Floats
    by_set: bool = False


def collapse_of(rule: Any, names: Sequence[str]) -> Collapse:
    """Check any of the forms that `System` takes."""
    count = len(names)
    if isinstance(rule, str):
        if rule not in ("series", "parallel"):
            raise InputError(unknown("kind of system", rule, ("series", "parallel")))
        return Collapse(
            f"{rule.capitalize()} system", _needing(count if rule == "series" else 1, count)
        )
    if isinstance(rule, KOutOfN):
        if not isinstance(rule.k, numbers.Integral) or not 1 <= rule.k <= count:
            raise InputError(f"k is {rule.k!r}, but must be a whole number from 1 to {count}")
        return Collapse(f"{rule.k}-out-of-{count} system", _needing(rule.k, count))
    if isinstance(rule, Daniels):
        load, capacity = as_parameter(rule.load, "load"), as_parameter(rule.capacity, "capacity")
        return Collapse("Daniels system", _daniels(load, capacity, count))
    if isinstance(rule, Mapping):
        return Collapse("System", _by_set(rule, names), by_set=True)
    if not isinstance(rule, Sequence | np.ndarray) or len(rule) != count + 1:
        raise InputError(
            f"collapse needs {count + 1} probabilities, given 0 to {count} failed components"
        )
    return Collapse("System", np.array([_probability(probability) for probability in rule]))


def _probability(value: object) -> float:
    number = finite_number(value, "a probability of collapse")
    if not 0 <= number <= 1:
        raise InputError(f"a probability of collapse is {number:g}, but must be from 0 to 1")
    return number


def _needing(survivors: int, count: int) -> Floats:
    return (np.arange(count + 1) > count - survivors).astype(float)


def _by_set(rule: Mapping[Any, Any], names: Sequence[str]) -> Floats:
    """Each state takes the largest probability among the listed sets that have failed in it."""
    if len(names) > MOST_BY_SET or not rule:
        raise InputError(
            f"collapse by which components have failed needs a set, and at most {MOST_BY_SET} "
            f"components; for more, give it by their count"
        )
    states = np.arange(2 ** len(names))
    table = np.zeros(len(states))
    for failed, probability in rule.items():
        bits = 0
        for name in map(str, [failed] if isinstance(failed, str | int) else failed):
            if name not in names:
                raise InputError(f"collapse: {unknown('component', name, names)}")
            bits |= 1 << names.index(name)
        table = np.maximum(table, _probability(probability) * (states & bits == bits))
    return table


def _daniels(load: Parameter, capacity: Parameter, count: int) -> Floats:
    """Eq. 8 of Luque and Straub."""
    if not isinstance(capacity, Distribution):
        totals = capacity * np.arange(count, -1, -1.0)
        if not isinstance(load, Distribution):
            return (totals <= load).astype(float)
        return np.array([load.split(np.array([total]))[1] for total in totals])
    if isinstance(load, Distribution):
        nodes = Nodes.of(load, _LOAD_POINTS)
        loads, weights = nodes.values, nodes.weights
    else:
        loads, weights = np.array([load]), np.ones(1)
    by_survivors = [
        weights @ special.ndtr(scores) for scores in _sum_scores(capacity, count, loads)
    ]
    return np.minimum([*by_survivors[::-1], weights @ (loads >= 0)], 1)


def _sum_scores(capacity: Distribution, count: int, values: Floats) -> Iterator[Floats]:
    """Yield the normal scores of `values` under the sum of 1, 2, ... `count` capacities."""
    if capacity.is_discrete:
        raise InputError("capacity must be a number or a continuous distribution")
    scores = np.linspace(-REACH, REACH, 17)
    quantiles = capacity.at_score(scores)
    median, deviation = quantiles[8], (quantiles[9] - quantiles[7]) / 2
    if np.abs(quantiles - median - deviation * scores).max() < 1e-9 * deviation:
        for terms in range(1, count + 1):
            yield (values - terms * median) / (deviation * np.sqrt(terms))
        return

    # Direct convolution keeps the digits of the tails, which one by FFT would not.
    step = max(deviation / _LATTICE, (quantiles[-1] - quantiles[0]) / _MOST_LATTICE)
    if step > deviation / 4:
        raise InputError("the tails of capacity are too long for a Daniels system")
    edges = np.arange(quantiles[0], quantiles[-1] + step, step)
    one = capacity.split(edges[1:-1])
    masses, first = np.ones(1), 0.0
    for _ in range(count):
        masses, first = np.convolve(masses, one), first + edges[0] + step / 2
        kept = np.flatnonzero(masses > 1e-25)
        masses, first = masses[kept[0] : kept[-1] + 1], first + step * kept[0]
        bounds = first + step * (np.arange(len(masses) + 1) - 0.5)
        inner = np.clip(score_bounds(masses), -12, 12)
        yield np.interp(values, bounds, inner, left=-np.inf, right=np.inf)
