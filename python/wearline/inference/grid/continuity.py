"""The continuity correction, for a state that takes only separate values.

Damage that comes in whole shocks can land exactly on the limit. Cells blur each value a little, so
half of what lands there would be taken to survive. The limit is therefore moved to halfway between
the last value that survives and the first that fails, which changes nothing at the end of a step.
"""

import itertools
from collections.abc import Mapping

import numpy as np

from wearline.modeling.definition import Definition, reaches
from wearline.probability.arrays import Floats
from wearline.probability.distributions import Distribution, Parameter

#: With more values than this they are closer than any cells, and need no correction.
_MOST_VALUES = 2000
_MOST_POINTS = 2000


def corrected_limits(definition: Definition, fixed: Mapping[str, Floats], limits: Floats) -> Floats:
    """Return the limit at each quadrature point, where the parameters have the values `fixed`."""
    first = definition.timeline.schedule((), (), False, definition.clocks).operations[0]
    draws = [definition.initial, *definition.variant.values(), *definition.drawn(first).values()]
    names = definition.growth.names & fixed.keys()
    laws = [*draws, definition.repaired, *(definition.fixed[name] for name in names)]
    is_discrete = all(law.is_discrete for law in laws if isinstance(law, Distribution))
    is_random = Distribution in map(type, draws)
    if not (
        is_discrete and is_random and np.isfinite(limits).all() and len(limits) <= _MOST_POINTS
    ):
        return limits
    return np.array(
        [
            _corrected(definition, {name: fixed[name][point] for name in names}, limit)
            for point, limit in enumerate(limits)
        ]
    )


def _values(law: Parameter) -> Floats:
    return law.atoms[0] if isinstance(law, Distribution) else np.array([law])


def _corrected(definition: Definition, fixed: Mapping[str, float], limit: float) -> float:
    reached = np.union1d(_values(definition.initial), _values(definition.repaired))
    last, first = -np.inf, np.inf
    for operation in definition.timeline.schedule((), (), False, definition.clocks).operations:
        laws = {**definition.variant, **definition.drawn(operation)}
        if not all(law.is_discrete for law in laws.values() if isinstance(law, Distribution)):
            return limit
        draws = np.array([*itertools.product(*map(_values, laws.values()))]).T
        values = {name: np.array(value) for name, value in fixed.items()}
        values |= {name: row[:, None] for name, row in zip(laws, draws, strict=True)}
        after = np.append(reached, definition.grow(reached[None], values, operation))
        is_failed = reaches(after, np.array(limit))
        first, last = after[is_failed].min(initial=first), after[~is_failed].max(initial=last)
        # Values that differ only by rounding are one.
        survivors = after[~is_failed]
        survivors = survivors[np.unique(survivors.astype(np.float32), return_index=True)[1]]
        if len(survivors) > _MOST_VALUES:
            return limit
        if len(survivors) == len(reached) and not definition.clocks:
            break
        reached = survivors
    return float((first + last) / 2) if np.isfinite(first + last) else limit
