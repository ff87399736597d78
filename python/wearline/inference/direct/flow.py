"""Finds, from a model's growth function alone, the scale on which its noise simply adds up.

Call the noise times a step's length the dose. In many models the state after a step rests only on
the state before and the dose, and two doses in turn do what their sum does. Each state then has the
dose that it takes to reach it, and growth is an addition on that scale. Paris' law is such a model,
and so is any constant rate. Most parameters only multiply the dose, by a speed.

Nothing here takes that on trust: `Flow.verify` holds the scale against the growth function.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wearline.inference.direct.readings import UnsuitedError
from wearline.modeling.definition import Definition
from wearline.modeling.timeline import Operation
from wearline.probability.arrays import Floats
from wearline.probability.closed_forms import ClosedForm
from wearline.probability.distributions import Distribution

_INTERVALS = 256
_ITERATIONS = 40
_TRIALS = 2048
#: Growth may differ from the scale's by this share of the dose.
_TOLERANCE = 1e-4
#: Steps are tried at these shares of their length.
_SHARES = (1.0, 0.37, 1 / 256)


def dose_law(definition: Definition, length: float) -> tuple[float, float]:
    """Return the shape per unit of time, and the scale, of the gamma dose over `length`."""
    [noise] = definition.drawn(Operation("grow", length)).values()
    if not isinstance(noise, Distribution) or noise.cut > 0:
        raise UnsuitedError
    law = noise.source
    if isinstance(law, ClosedForm) and law.name == "gamma" and law.loc == 0:
        return law.shapes[0] / length, law.scale * length
    if getattr(getattr(law, "dist", None), "name", "") == "gamma" and law.support()[0] == 0:
        mean, variance = map(float, law.stats())
        return mean**2 / variance / length, variance / mean * length
    raise UnsuitedError


class Flow:
    """The dose that takes the state from `lower` to any value up to `upper`, at some `values`.

    It is tabulated at knots, which are even in the log of the state if that is positive.
    """

    def __init__(
        self, definition: Definition, values: Mapping[str, Any], lower: float, upper: float
    ) -> None:
        self._definition, self._values = definition, values
        [self._noise] = definition.processes
        self._step = definition.timeline.step
        self._shape_rate, self._scale = dose_law(definition, self._step)
        self._is_log = lower > 0
        self._knots = (np.geomspace if self._is_log else np.linspace)(lower, upper, _INTERVALS + 1)
        mean = np.full(_INTERVALS, self._shape_rate * self._scale * self._step)
        self.intervals = self._doses_between(self._knots[:-1], self._knots[1:], {}, mean)
        self._differences = [np.append(0, self.intervals.cumsum())]
        self._differences += [np.diff(self.intervals, order) for order in range(3)]

    def doses(self, states: Floats) -> tuple[Floats, Floats]:
        """Return the dose at `states`, and its slope, from the cubic through four knots."""
        scale = np.log if self._is_log else np.asarray
        first, last = scale(self._knots[[0, -1]])
        spacing = (last - first) / _INTERVALS
        place = (scale(states) - first) / spacing
        knot = np.clip(place.astype(int) - 1, 0, _INTERVALS - 3)
        past = place - knot
        value, one, two, three = (differences[knot] for differences in self._differences)
        dose = value + past * (one + (past - 1) / 2 * (two + (past - 2) / 3 * three))
        slope = (one + (past - 0.5) * two + (past * (past - 2) / 2 + 1 / 3) * three) / spacing
        return dose, slope / states if self._is_log else slope

    def speeds(self, changes: Mapping[str, Floats]) -> Floats:
        """Return the factor on the dose that other values of some parameters come to."""
        if not changes:
            return np.ones(())
        middle = _INTERVALS // 2
        usual = np.full(np.broadcast_shapes(*map(np.shape, changes.values())), 1.0)
        lower, upper = usual * self._knots[middle], usual * self._knots[middle + 1]
        usual *= self.intervals[middle]
        return np.asarray(usual / self._doses_between(lower, upper, changes, usual))

    def verify(self, changes: Mapping[str, Floats]) -> None:
        """Require that steps of any length add gamma doses, at the speeds of these `changes`."""
        draws = np.random.default_rng(0)
        shape = np.broadcast_shapes(*map(np.shape, changes.values()))
        chosen = draws.integers(np.prod(shape, dtype=int), size=_TRIALS)
        changes = {
            name: np.broadcast_to(values, shape).flat[chosen] for name, values in changes.items()
        }
        speeds, top = self.speeds(changes), self._differences[0][-1]
        for length in (share * self._step for share in _SHARES):
            law = dose_law(self._definition, length)
            if not np.allclose(law, (self._shape_rate, self._scale), rtol=1e-9, atol=0):
                raise UnsuitedError
            knot = draws.permutation(_TRIALS) % _INTERVALS
            states = self._knots[knot] + draws.random(_TRIALS) * np.diff(self._knots)[knot]
            # Half are doses of the noise. The rest cross some knots, to show how doses combine.
            steps = self._shape_rate * length
            doses = np.where(
                draws.random(_TRIALS) < 0.5,
                self._scale * (steps + 5 * np.sqrt(steps) + 5) * draws.random(_TRIALS),
                4 * self.intervals[knot] / speeds,
            )
            after = self._grown(states, doses, changes, length)
            within = np.nan_to_num(after, nan=np.inf).clip(*self._knots[[0, -1]])
            expected = np.minimum(self.doses(states)[0] + speeds * doses, top)
            allowed = _TOLERANCE * (speeds * doses + 10 * self.intervals[knot])
            if not (np.abs(self.doses(within)[0] - expected) <= allowed).all():
                raise UnsuitedError

    def _grown(
        self, states: Floats, doses: Floats, changes: Mapping[str, Floats], length: float
    ) -> Floats:
        # Copies, in case the function works in place.
        values = {**self._values, **{name: array.copy() for name, array in changes.items()}}
        values[self._noise] = doses / length
        return self._definition.grow(states, values, Operation("grow", length))

    def _doses_between(
        self, lower: Floats, upper: Floats, changes: Mapping[str, Floats], doses: Floats
    ) -> Floats:
        """Solve for them by the secant method on logs, from a guess."""
        last_miss = step = np.full(doses.shape, np.nan)
        for _ in range(_ITERATIONS):
            moves = self._grown(lower, doses, changes, self._step) - lower
            if (moves < 0).any():
                break
            miss = np.log(moves / (upper - lower))
            power = (miss - last_miss) / step
            step = -miss / np.where(np.isfinite(power), power, 1).clip(0.25, 4)
            # A dose may be so large that the state leaves all bounds, or too small to move it.
            step = np.where(np.isfinite(step), step, np.where(moves == 0, 8, -3))
            doses, last_miss = doses * np.exp(step), miss
            if (np.abs(miss) < 1e-8).all():
                return np.asarray(doses)
        raise UnsuitedError
