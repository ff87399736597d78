"""A model's time steps, and the sequence of operations that takes its state through them.

Findings and repairs seldom fall at the end of a step, so each step is divided into a power of two
of ticks, and their times are rounded to those. A `Schedule` stops at the end of every step and at
each such tick. Between stops it lists operations: grow the damage, redraw time-variant parameters,
or repair. If growth does not depend on time or age, part of a step is made up of halves, quarters
and so on, so that a few transition matrices serve any dates.
"""

import math
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from wearline.errors import InputError
from wearline.probability.arrays import Floats, Integers

_MOST_STEPS = 1_000_000
_DAYS = {"year": 365.25, "month": 365.25 / 12, "week": 7.0, "day": 1.0, "hour": 1 / 24}


def days_in(unit: str) -> float | None:
    """Return None for a unit that is not of the calendar, such as cycles."""
    return _DAYS.get(unit.lower().removesuffix("s"))


def days_per_unit(unit: str, needs: str) -> float:
    if (days := days_in(unit)) is None:
        raise InputError(f"{needs} a time.unit of {', '.join(_DAYS)}, and it is {unit!r}")
    return days


def step_at(times: Floats, ages: Floats) -> Integers:
    """Return the first of the `times` that is at each age or later, or else the last."""
    return np.searchsorted(times, ages * (1 - 1e-9)).clip(max=len(times) - 1)


class Operation(NamedTuple):
    """One step of the chain. A repair is two, so that neither needs a dense table."""

    kind: Literal["grow", "redraw", "clear", "renew"]
    duration: float = 0.0
    start: float = 0.0
    age: float = 0.0
    settings: tuple[tuple[str, float], ...] = ()
    past_ages: tuple[float, ...] = ()


class Event(NamedTuple):
    """An action, which starts the age again, or a `setting` of a parameter to a `value`."""

    tick: int
    repairs: bool = False
    setting: str = ""
    value: float = 0.0


#: What a chain depends on: the ticks of its findings within steps, and its events.
Pattern = tuple[tuple[int, ...], tuple[Event, ...]]


@dataclass(frozen=True, eq=False)
class Schedule:
    """The operations of a chain, and where its stops lie among its slices.

    Attributes
    ----------
    stops
        Ascending ticks: the end of every step, and any others that findings need.
    arrivals, departures
        For each stop, the slice before and the slice after any repair there.
    """

    operations: list[Operation]
    stops: Integers
    arrivals: Integers
    departures: Integers

    @property
    def repairs(self) -> Integers:
        """The stops, by index, at which there is one."""
        return np.flatnonzero(self.departures > self.arrivals)


@dataclass(frozen=True)
class Timeline:
    """Steps from 0 to `end`; the last may be shorter. A step is divided into `resolution` ticks."""

    end: float
    step: float

    def __post_init__(self) -> None:
        if self.end <= 0 or self.step <= 0:
            raise InputError(f"end is {self.end:g} and step {self.step:g}; both must be above 0")
        if self.end / self.step > _MOST_STEPS:
            raise InputError(
                f"end / step is {self.end / self.step:.3g} steps, and the most is {_MOST_STEPS}; "
                f"lengthen the step"
            )

    @cached_property
    def steps(self) -> int:
        return max(math.ceil(self.end / self.step - 1e-9), 1)

    @cached_property
    def times(self) -> Floats:
        # Rounded, so that three steps of 0.1 end at 0.3.
        digits = 12 - math.ceil(math.log10(self.end))
        return np.append((np.arange(self.steps) * self.step).round(digits), self.end)

    @cached_property
    def resolution(self) -> int:
        """A power of two that makes a tick at most 1/256 of a step and 1/20,000 of the horizon."""
        return 1 << max(8, math.ceil(math.log2(20_000 / self.steps)))

    def ticks(self, times: Floats) -> Integers:
        steps = np.interp(times, self.times, np.arange(self.steps + 1))
        return np.asarray(np.rint(steps * self.resolution), dtype=int)

    def times_at(self, ticks: Integers) -> Floats:
        return np.interp(ticks / self.resolution, np.arange(self.steps + 1), self.times)

    def ticks_from(self, first: int) -> Integers:
        """Return the tick `first`, and the end of each step after it."""
        ends = np.arange(first // self.resolution + 1, self.steps + 1) * self.resolution
        return np.append(first, ends)

    def times_from(self, first: int) -> Floats:
        return self.times_at(self.ticks_from(first))

    def length(self, step: int) -> float:
        last = self.end - float(self.times[-2])
        short = step == self.steps - 1 and not math.isclose(last, self.step, rel_tol=1e-6)
        return last if short else self.step

    def schedule(
        self,
        extra: Collection[int],
        events: Collection[Event],
        redraws: bool,
        clocks: Collection[str],
    ) -> Schedule:
        """Lay out the chain.

        Parameters
        ----------
        extra
            The ticks of findings and events that lie within steps.
        redraws
            Whether the state carries time-variant parameters, which each step draws first.
        clocks
            Which of ``time``, ``age`` and ``past_ages`` growth depends on. If none, part of a step
            is made up of halves, quarters and so on, so that a few tables serve any dates.
        """
        stops = sorted({*range(0, (self.steps + 1) * self.resolution, self.resolution), *extra})
        by_tick = defaultdict(list)
        for event in events:
            by_tick[event.tick].append(event)
        operations: list[Operation] = []
        arrivals, departures = [], []
        settings: tuple[tuple[str, float], ...] = ()
        born = 0.0
        past: tuple[float, ...] = ()
        for previous, stop in pairwise([0, *stops]):
            step, within = divmod(previous, self.resolution)
            ticks, tick = stop - previous, self.length(step) / self.resolution
            if ticks and redraws and not within:
                operations.append(Operation("redraw"))
            if not clocks:
                bits = (1 << bit for bit in range(ticks.bit_length()) if ticks >> bit & 1)
                operations.extend(Operation("grow", part * tick, 0, 0, settings) for part in bits)
            elif ticks:
                start = float(self.times[step]) + within * tick
                times = start * ("time" in clocks), round(start - born, 9) * ("age" in clocks)
                operations.append(Operation("grow", ticks * tick, *times, settings, past))
            arrivals.append(len(operations))
            if here := by_tick.get(stop):
                changes = {event.setting: event.value for event in here if event.setting}
                settings = tuple(sorted((dict(settings) | changes).items()))
                if not all(event.setting for event in here):
                    now = float(self.times_at(np.array(stop)))
                    born, past = now, (*past, now - born) * ("past_ages" in clocks)
                if any(event.repairs for event in here):
                    operations += [Operation("clear"), Operation("renew")]
                    past = ()
            departures.append(len(operations))
        return Schedule(operations, np.array(stops), np.array(arrivals), np.array(departures))
