"""Reduces a margin of many parameters to a carrier.

A plate's strength rests on its thickness, and on its steel and stress, of which readings tell
nothing. So the probability of failure at each thickness is found once, for all assets and times.
The core then has only the thickness to follow.
"""

import threading
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from wearline import _core
from wearline._core import Expression
from wearline.modeling.definition import Definition
from wearline.modeling.derived import MARGIN
from wearline.modeling.formulas import Symbol, evaluated, traced
from wearline.modeling.observations import Gauge
from wearline.probability.arrays import Floats
from wearline.probability.conditionals import Shortfall
from wearline.probability.distributions import Distribution, Parameter, value_at

#: The core integrates over so many uncertain parameters by itself, beside one that is normal.
_FEW = 3
_TABLE_POINTS = 2**16 + 1
_TOLERANCE = 1.5e-3
_CARRIER = "_carrier"


@dataclass(frozen=True)
class Reduction:
    """The `margin` as a formula of the `carrier` and of some `priors`, which `marks` stand for.

    `states` are the ends of the state's range.
    """

    carrier: Expression
    margin: Expression
    marks: dict[str, list[float]]
    priors: dict[str, Parameter] = field(compare=False)
    states: dict[str, tuple[float, float]] = field(compare=False)

    def ranges(self, tables: Mapping[str, Floats], count: int) -> Floats:
        """For each unit, round ends between which its carrier should lie: (units, 2)."""
        ends = {name: rows[:, [0, -1], None] for name, rows in tables.items()}
        ends |= {name: np.array(values) for name, values in self.states.items()}
        values = evaluated(self.carrier, ends) + np.zeros((count, 2, 2))
        with np.errstate(all="ignore"):
            top = np.nan_to_num(2 ** np.ceil(np.log2(np.abs(values).max(axis=(1, 2)))), posinf=0)
        return np.column_stack([-top * (values.min(axis=(1, 2)) < 0), top])

    def for_core(self, lowest: float, highest: float, threads: int) -> _core.Carrier | None:
        """Return None if pf cannot be found over all that range."""
        with _lock:
            for reduction, ends, found in _recent:
                if ends == (lowest, highest) and reduction == self:
                    return found
            found = self._tabulated(lowest, highest, threads) if lowest < highest else None
            _recent.appendleft((self, (lowest, highest), found))
            return found

    def _tabulated(self, lowest: float, highest: float, threads: int) -> _core.Carrier | None:
        uncertain = {
            name: prior.at_score
            for name, prior in self.priors.items()
            if isinstance(prior, Distribution)
        }

        def margin(carrier: Floats, values: Mapping[str, Floats]) -> Floats:
            return evaluated(self.margin, {**self.priors, **values, _CARRIER: carrier})

        grid = np.linspace(lowest, highest, _TABLE_POINTS)
        with np.errstate(all="ignore"):
            if not np.isfinite(margin(grid, {name: at(0) for name, at in uncertain.items()})).all():
                return None
        shortfall = Shortfall.of(margin, uncertain, grid, threads, _TOLERANCE)
        if shortfall.unresolved:
            return None
        values = np.linspace(lowest, highest, _TABLE_POINTS)
        return _core.Carrier(self.carrier, shortfall.at(values).tolist(), lowest, highest)


_recent: deque[tuple[Reduction, tuple[float, float], _core.Carrier | None]] = deque(maxlen=64)
_lock = threading.Lock()


def reduction(definition: Definition, symbols: Mapping[str, Symbol]) -> Reduction | None:
    """`symbols` has the formula of each variable and derived quantity."""
    derived, fixed = definition.derived, definition.fixed.keys()
    if MARGIN not in derived or definition.model.bounds is None:
        return None
    driving = definition.growth.names & fixed

    def carries(name: str) -> bool:
        inner, outer = derived.sources(name) | driving, derived.sources(MARGIN, name)
        is_apart = not outer & (inner & fixed | {definition.state})
        return is_apart and len(inner & fixed) <= _FEW + 1 and bool(outer & fixed)

    names = [name for name in (definition.state, *derived.functions) if name != MARGIN]
    names = [name for name in names if definition.state in derived.sources(name) and carries(name)]
    if not names or len((derived.sources(MARGIN) | driving) & fixed) <= _FEW:
        return None
    # One that is gauged has the parameters that readings tell of.
    gauges = definition.model.observations.items()
    read = {kind.of or name for name, kind in gauges if isinstance(kind, Gauge)}
    carrier = max(reversed(names), key=lambda name: name in read)
    known = {**symbols, carrier: Symbol(_CARRIER)}
    for name, function in derived.functions.items():
        if name != carrier:
            known[name] = Symbol(
                traced(function.function, {key: known[key] for key in function.names})
            )
    margin = known[MARGIN].expression
    every: dict[str, Parameter] = {**definition.fixed, **definition.constants}
    priors = {name: every[name] for name in margin.arguments if name != _CARRIER}
    marks = {
        name: [value_at(prior, score) for score in (-6, -2, 0, 1, 3, 6)]
        for name, prior in priors.items()
    }
    states = {definition.state: definition.model.bounds}
    return Reduction(symbols[carrier].expression, margin, marks, priors, states)
