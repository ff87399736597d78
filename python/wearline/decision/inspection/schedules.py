"""What comes of inspecting a system by a schedule: if nothing is found, and over all outcomes."""

from collections.abc import Callable, Hashable, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np

from wearline.decision.inspection.strategies import Course
from wearline.decision.inspection.target import Schedule
from wearline.inference.grid.system.decision_model import Forecast, SystemPomdp
from wearline.probability.arrays import Floats

Found = TypeVar("Found")


class Schedules:
    """Judges schedules on one outlook, and keeps what they have in common."""

    def __init__(self, outlook: SystemPomdp) -> None:
        self.outlook, self.count = outlook, len(outlook.part_of)
        self._collapses: dict[Hashable, Floats] = {}

    def _each(
        self, schedule: Schedule, make: Callable[[int, tuple[int, ...]], Found]
    ) -> list[Found]:
        """Make something for each component from its steps: one for all that are alike."""
        steps: list[list[int]] = [[] for _ in range(self.count)]
        for step, component in schedule:
            steps[component].append(step)
        keys = list(zip(self.outlook.part_of, map(tuple, steps), strict=True))
        firsts = {key: index for index, key in reversed(list(enumerate(keys)))}
        made = {key: make(index, key[1]) for key, index in firsts.items()}
        return [made[key] for key in keys]

    def forecasts(self, look: int, schedule: Schedule, span: range) -> tuple[list[Floats], Floats]:
        """Return each component's failure at the times in `span`, and the nodes' weights."""

        def make(component: int, steps: tuple[int, ...]) -> tuple[Forecast, Floats]:
            own = self.outlook.forecast(component, look, steps)
            # The masses are large, and the cache alone may keep them.
            rows = own.failure[span.start - own.step : span.stop - own.step]
            return own._replace(masses=rows[:0]), rows

        found = self._each(schedule, make)
        return [rows for _, rows in found], self.outlook.weights([own for own, _ in found])

    def _collapse(self, look: int, schedule: Schedule, span: range) -> Floats:
        """Return its probability at the times in `span`, which starts at the last campaign."""
        key = look * bool(schedule), schedule
        if len(self._collapses.get(key, ())) < len(span):
            failures, weights = self.forecasts(look, schedule, span)
            self._collapses[key] = self.outlook.collapse(failures, weights) @ weights
        return self._collapses[key][: len(span)]

    def course(
        self, look: int, schedule: Schedule, is_enough: Callable[[Course], bool] | None = None
    ) -> Course:
        """If nothing is found. It may end, with zeros, once what it has so far `is_enough`."""
        steps = self.outlook.steps
        course = Course(*np.zeros((2, steps)))
        for first, last in pairwise(sorted({0, steps, *(step for step, _ in schedule)})):
            so_far = tuple(own for own in schedule if own[0] <= first)
            for end in (first + 8, last) if is_enough and first + 8 < last else (last,):
                found = self._collapse(look, so_far, range(first, end + 1)).clip(0, 1)
                rises = np.maximum(np.diff(found), 0)
                course.hazard[first:end] = rises / np.maximum(
                    1 - found[:-1], np.maximum(rises, 1e-300)
                )
                course.failed[first:end] = found[1:]
                if is_enough and is_enough(course):
                    return course
        return course

    def ranked(self, look: int, schedule: Schedule, step: int, free: Sequence[int]) -> list[int]:
        """Order components by their part in the probability of collapse at the end of `step`."""
        so_far = tuple(own for own in schedule if own[0] <= step)
        failures, weights = self.forecasts(look, so_far, range(step + 1, step + 2))
        outlook = self.outlook
        shares: dict[int, float] = {}
        for component in free:
            if not shares or not outlook.is_symmetric:
                importance = outlook.importance(failures, weights, component)[0]
            shares[component] = float(weights @ (importance * failures[component][0]))
        return sorted(free, key=lambda own: -shares[own])

    def expected(self, look: int, first: int, schedule: Schedule) -> tuple[Floats, ...]:
        """Return the campaigns, inspections by look, repairs and collapses in each step."""
        outlook, steps = self.outlook, self.outlook.steps
        weights = self.forecasts(look, (), range(1))[1]
        campaigns = sorted({step for step, _ in schedule})
        repairs, inspections = np.zeros(steps), np.zeros((steps, len(outlook.looks)))

        def make(component: int, own: tuple[int, ...]) -> tuple[Floats, Floats, list[int]]:
            before, after, repaired = outlook.upkeep(component, look, first, own)
            expected = repaired @ weights if own else np.zeros(0)
            return np.concatenate([before, after[[0, *campaigns]]]), expected, list(own)

        found = self._each(schedule, make)
        for _, expected, own in found:
            repairs[own] += expected
            inspections[own, look] += 1
        collapse = outlook.collapse([rows for rows, *_ in found], weights) @ weights
        starts = np.append(collapse[steps], collapse[: steps - 1])
        starts[campaigns] = collapse[steps + 1 :]
        failures = np.maximum(collapse[:steps] - starts, 0)
        return inspections.any(axis=1).astype(float), inspections, repairs, failures
