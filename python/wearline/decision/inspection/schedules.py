"""Evaluates fixed schedules of inspections on a system.

A schedule lists which component is inspected in which step. Given the hyperparameters that they
share, the components are independent. So each is forecast alone, once for all that have the same
kind and schedule, and the probability of collapse is averaged over the hyperparameters.

`Schedules.trajectory` gives the reliability if nothing is found, by which a target is judged.
`Schedules.expected` averages over all outcomes and the repairs that follow them, for the costs.
"""

from collections.abc import Callable, Hashable, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np

from wearline.decision.inspection.strategies import Trajectory
from wearline.decision.inspection.target import Schedule
from wearline.inference.grid.system.decision_model import Forecast, SystemPomdp
from wearline.probability.arrays import Floats

Found = TypeVar("Found")


class Schedules:
    """Evaluates schedules on one decision model, and caches what they have in common."""

    def __init__(self, pomdp: SystemPomdp) -> None:
        self.pomdp, self.count = pomdp, len(pomdp.part_of)
        self._collapses: dict[Hashable, Floats] = {}

    def _per_component(
        self, schedule: Schedule, make: Callable[[int, tuple[int, ...]], Found]
    ) -> list[Found]:
        """Call `make` with each component and its steps, but only once for those that are alike."""
        steps: list[list[int]] = [[] for _ in range(self.count)]
        for step, component in schedule:
            steps[component].append(step)
        keys = list(zip(self.pomdp.part_of, map(tuple, steps), strict=True))
        firsts = {key: index for index, key in reversed(list(enumerate(keys)))}
        made = {key: make(index, key[1]) for key, index in firsts.items()}
        return [made[key] for key in keys]

    def forecasts(
        self, technique: int, schedule: Schedule, span: range
    ) -> tuple[list[Floats], Floats]:
        """Return each component's probability of failure in `span`, if nothing is found.

        Also return the posterior weights of the hyperparameters' quadrature points.
        """

        def make(component: int, steps: tuple[int, ...]) -> tuple[Forecast, Floats]:
            forecast = self.pomdp.forecast(component, technique, steps)
            # The masses are large, and the cache alone may keep them.
            rows = forecast.failure[span.start - forecast.step : span.stop - forecast.step]
            return forecast._replace(masses=rows[:0]), rows

        found = self._per_component(schedule, make)
        return [rows for _, rows in found], self.pomdp.weights([forecast for forecast, _ in found])

    def _collapse(self, technique: int, schedule: Schedule, span: range) -> Floats:
        """Return the probability of collapse in `span`, which starts at the last campaign."""
        key = technique * bool(schedule), schedule
        if len(self._collapses.get(key, ())) < len(span):
            failures, weights = self.forecasts(technique, schedule, span)
            self._collapses[key] = self.pomdp.collapse(failures, weights) @ weights
        return self._collapses[key][: len(span)]

    def trajectory(
        self,
        technique: int,
        schedule: Schedule,
        is_enough: Callable[[Trajectory], bool] | None = None,
    ) -> Trajectory:
        """Return the system's trajectory if nothing is found.

        Once `is_enough` accepts the steps so far, the rest are left at zero.
        """
        steps = self.pomdp.steps
        trajectory = Trajectory(*np.zeros((2, steps)))
        for first, last in pairwise(sorted({0, steps, *(step for step, _ in schedule)})):
            so_far = tuple(visit for visit in schedule if visit[0] <= first)
            for end in (first + 8, last) if is_enough and first + 8 < last else (last,):
                found = self._collapse(technique, so_far, range(first, end + 1)).clip(0, 1)
                rises = np.maximum(np.diff(found), 0)
                trajectory.hazard[first:end] = rises / np.maximum(
                    1 - found[:-1], np.maximum(rises, 1e-300)
                )
                trajectory.failed[first:end] = found[1:]
                if is_enough and is_enough(trajectory):
                    return trajectory
        return trajectory

    def ranked(
        self, technique: int, schedule: Schedule, step: int, free: Sequence[int]
    ) -> list[int]:
        """Order components by their part in the probability of collapse at the end of `step`."""
        so_far = tuple(visit for visit in schedule if visit[0] <= step)
        failures, weights = self.forecasts(technique, so_far, range(step + 1, step + 2))
        pomdp = self.pomdp
        shares: dict[int, float] = {}
        for component in free:
            if not shares or not pomdp.is_symmetric:
                importance = pomdp.importance(failures, weights, component)[0]
            shares[component] = float(weights @ (importance * failures[component][0]))
        return sorted(free, key=lambda component: -shares[component])

    def expected(self, technique: int, first: int, schedule: Schedule) -> tuple[Floats, ...]:
        """Return each step's expected campaigns, inspections, repairs and collapses."""
        pomdp, steps = self.pomdp, self.pomdp.steps
        weights = self.forecasts(technique, (), range(1))[1]
        campaigns = sorted({step for step, _ in schedule})
        repairs, inspections = np.zeros(steps), np.zeros((steps, len(pomdp.inspections)))

        def make(component: int, visit_steps: tuple[int, ...]) -> tuple[Floats, Floats, list[int]]:
            before, after, repaired = pomdp.upkeep(component, technique, first, visit_steps)
            expected = repaired @ weights if visit_steps else np.zeros(0)
            return np.concatenate([before, after[[0, *campaigns]]]), expected, list(visit_steps)

        found = self._per_component(schedule, make)
        for _, expected, visit_steps in found:
            repairs[visit_steps] += expected
            inspections[visit_steps, technique] += 1
        collapse = pomdp.collapse([rows for rows, *_ in found], weights) @ weights
        starts = np.append(collapse[steps], collapse[: steps - 1])
        starts[campaigns] = collapse[steps + 1 :]
        failures = np.maximum(collapse[:steps] - starts, 0)
        return inspections.any(axis=1).astype(float), inspections, repairs, failures
