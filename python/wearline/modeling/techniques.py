"""Inspection techniques, and the few outcomes into which a plan divides their findings.

A plan needs a finite list of outcomes, ordered from the best to the worst. A detection has two, and
a grading has its grades. A gauge's readings are divided into classes at some cuts, which the user
gives or which are placed among the readings of components that will fail. The probability of each
outcome in each state comes from the same likelihoods that the model uses for findings.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from wearline.errors import InputError, unknown
from wearline.modeling.definition import Definition
from wearline.modeling.likelihoods import Row
from wearline.modeling.observations import Detection, Gauge, Likelihood
from wearline.probability.arrays import Floats
from wearline.probability.distributions import finite_number

_MOST_OUTCOMES = 30
#: A reading's default classes end at these quantiles, among the components that will fail.
_LEVELS = np.array([0.15, 0.4, 0.65, 0.85]), np.linspace(0.1, 0.9, 9)


@dataclass(frozen=True, kw_only=True)
class Technique:
    """A way to inspect. It names observations of the model, whose errors it has.

    Parameters
    ----------
    detection
        A `Detection`.
    gauge, sd
        A `Gauge`, and its error if that is not the model's. With a `detection`, only what is
        detected is read.
    repair_at
        The readings from which a plan may choose to repair. By default some are chosen.
    grading, grades
        Instead of those, a `Likelihood` and all its values, from the best to the worst.
    cost
        Of one inspection of one component; by default that in the costs.
    """

    detection: str | None = None
    gauge: str | None = None
    sd: float | None = None
    repair_at: Sequence[float] = ()
    grading: str | None = None
    grades: Sequence[str | float] = ()
    cost: float | None = None

    def __post_init__(self) -> None:
        if bool(self.detection or self.gauge) == bool(self.grading):
            raise InputError("a technique needs a detection, a gauge or both; or else a grading")
        for name in ("repair_at", "grades"):
            given = getattr(self, name)
            if not isinstance(given, list | tuple | np.ndarray) or len(given) >= _MOST_OUTCOMES:
                raise InputError(f"{name} must be a list of fewer than {_MOST_OUTCOMES} values")
        if (len(self.grades) > 1) != bool(self.grading):
            raise InputError("a grading needs at least two grades, and grades need a grading")
        if not self.gauge and (len(self.repair_at) or self.sd is not None):
            raise InputError("repair_at and sd are for a technique with a gauge")
        for value in self.repair_at:
            finite_number(value, "a value in repair_at")
        for name in ("sd", "cost"):
            if (given := getattr(self, name)) is not None and finite_number(given, name) < 0:
                raise InputError(f"{name} is {given:g}, but must not be negative")

    @property
    def quantities(self) -> list[str]:
        return [quantity for quantity in (self.detection, self.gauge, self.grading) if quantity]


@dataclass(frozen=True)
class Inspection:
    """A checked technique, whose `cuts` part its readings from the best to the worst.

    `reads` is the variable that its gauge reads, and `sign` is 1 if more of that is worse.
    """

    name: str
    technique: Technique
    reads: str = ""
    sd: float = 0.0
    unit: str = ""
    cuts: tuple[float, ...] = ()
    sign: int = 1

    @classmethod
    def of(cls, name: str, technique: Technique, definition: Definition) -> "Inspection":
        place = f"the technique {name!r}"
        for key, kind in (("detection", Detection), ("gauge", Gauge), ("grading", Likelihood)):
            known = [
                quantity
                for quantity, observation in definition.observations.items()
                if isinstance(observation, kind)
            ]
            if (given := getattr(technique, key)) and given not in known:
                raise InputError(f"{place}: {unknown(key, given, known)}")
        if not technique.gauge:
            return cls(name, technique)
        gauge = definition.observations[technique.gauge]
        assert isinstance(gauge, Gauge)
        if (sd := gauge.sd if technique.sd is None else technique.sd) is None:
            raise InputError(f"{place} needs an sd, since the model has none for {technique.gauge}")
        is_state = technique.gauge == definition.state
        unit = definition.reported.get(technique.gauge, definition.model.state_unit * is_state)
        return cls(name, technique, gauge.of or technique.gauge, sd, unit)

    def with_cuts(self, readings: Floats, leaning: float) -> "Inspection":
        """Return a copy whose readings are divided into classes.

        `readings` has the values and weights of the components that will fail. `leaning` is
        negative if they read lower than the rest.
        """
        values, weights = readings
        sign = -1 if leaning < 0 else 1
        cuts = np.array(self.technique.repair_at, dtype=float)
        if not len(cuts):
            levels = _LEVELS[not self.technique.detection]
            cuts = np.quantile(values, levels, weights=weights + 1e-300, method="inverted_cdf")
            # No finer than the gauge, or than the differences between them, can tell.
            scale = max(self.sd, np.ptp(cuts) / 10, 1e-6 * np.abs(cuts).max(), 1e-300)
            cuts = cuts.round(-math.floor(math.log10(scale))) + 0
        return replace(self, cuts=tuple(np.unique(cuts)[::sign].tolist()), sign=sign)

    @property
    def outcomes(self) -> list[str]:
        technique, cuts = self.technique, [f"{cut:g}" for cut in self.cuts]
        if technique.grading:
            return [f"{technique.grading} {grade}" for grade in technique.grades]
        found = ["found"]
        if cuts:
            better, worse = ("under", "or more") if self.sign > 0 else ("over", "or less")
            spans = [f"{better} {cuts[0]}", *map(" to ".join, pairwise(cuts))]
            found = [self._reading(span) for span in spans]
            found.append(f"{self._reading(cuts[-1])} {worse}")
        return ["nothing found"] * bool(technique.detection) + found

    def criterion(self, first: int) -> str:
        """Word a repair on the outcome `first` or a worse one."""
        technique = self.technique
        if technique.grading:
            return f"at {technique.grading} {technique.grades[first]} or worse"
        if technique.detection and first == 1:
            return "whatever is found"
        cut = self.cuts[first - 1 - bool(technique.detection)]
        return f"at {self._reading(f'{cut:g}')} {'or more' if self.sign > 0 else 'or less'}"

    def _reading(self, span: str) -> str:
        return f"{str(self.technique.gauge).replace('_', ' ')} {span} {self.unit}".strip()

    def chances(self, chance: Callable[[Row], Floats]) -> Floats:
        """Return each outcome's probability in each state, given the likelihood of a finding."""
        technique = self.technique
        if technique.grading:
            numbers = [math.nan if isinstance(grade, str) else grade for grade in technique.grades]
            rows = zip(technique.grades, numbers, numbers, strict=True)
            grades = [chance(Row(technique.grading, *row, math.nan)) for row in rows]
            found = np.array(np.broadcast_arrays(*grades))
            if not np.allclose(total := found.sum(axis=0), 1, rtol=0, atol=1e-6):
                raise InputError(
                    f"the technique {self.name!r}: its grades' probabilities sum to "
                    f"{total.flat[np.abs(total - 1).argmax()]:.4g} in some state; list every grade"
                )
            return found
        # The probability of each outcome but the first, or a worse one.
        worst = self.sign * math.inf
        worse = [
            chance(Row(str(technique.gauge), cut, min(cut, worst), max(cut, worst), self.sd))
            for cut in self.cuts
        ]
        if technique.detection:
            detected = chance(Row(technique.detection, "yes", 1, 1, math.nan))
            worse = [detected, *(detected * row for row in worse)]
        ordered = np.minimum.accumulate(np.clip(np.broadcast_arrays(*worse), 0, 1))
        return np.asarray(-np.diff(ordered, axis=0, prepend=1, append=0) + 0)


def usual_techniques(definition: Definition) -> Mapping[str, Technique]:
    """Each declared detection, which a gauge of the state follows; or else each declared gauge."""
    declared = definition.model.observations
    gauges = [
        name
        for name, observation in declared.items()
        if isinstance(observation, Gauge) and observation.sd is not None
    ]
    gauges = [name for name in gauges if definition.state in definition.variables_read_by(name)]
    sizing = next(iter(gauges), None)
    detections = {
        name: Technique(detection=name, gauge=sizing)
        for name, observation in declared.items()
        if isinstance(observation, Detection) and definition.variables_read_by(name)
    }
    return detections or {name: Technique(gauge=name) for name in gauges}
