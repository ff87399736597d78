"""The decision model of a system, built from one POMDP for each group of like components.

The components depend on each other only through shared hyperparameters. At each quadrature point of
those, they are independent. So each component is forecast alone, and the results are combined into
the probability of collapse point by point. A component's failure shows only when it is inspected.

Arrays over a component have the axes (points, states, starts). Its points are the quadrature points
of its own time-invariant parameters. A start is its initial state's distribution under one value of
that state's hyperparameter.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wearline.inference.cache import Recent
from wearline.inference.grid.decision_model import filtered_masses, grid_sketch
from wearline.inference.grid.system.hierarchy import Tally
from wearline.inference.grid.system.hyperparameters import Link
from wearline.inference.grid.system.resources import Resources
from wearline.inference.pomdp import Pomdp
from wearline.inference.pomdp_assembly import assemble
from wearline.modeling.system_findings import Group
from wearline.modeling.techniques import Inspection
from wearline.probability.arrays import Floats

_KEPT_VALUES = 6e7
_LEAST = 1e-300
_NONE: Floats = np.zeros(0)


@dataclass(frozen=True, eq=False)
class Part:
    """A group of like components, at the start of the plan.

    `masses` has the probabilities of the surviving states, and `failed` that of failure, by point
    and start.
    """

    pomdp: Pomdp
    link: Link
    masses: Floats
    failed: Floats

    def up(self, values: Floats) -> Floats:
        """Map the shape (rows, points, starts) to (rows, hyperparameter points)."""
        return self.link.up(values.transpose(0, 2, 1))

    def down(self, weights: Floats) -> Floats:
        return self.link.down(weights).transpose(0, 2, 1)


class Forecast(NamedTuple):
    """A component at its last inspection, in `step`, given that nothing has been found.

    `likelihood` is that of all its findings, at each hyperparameter point. `failure` is its
    probability of having failed, with the shape (times from then on, hyperparameter points).
    """

    step: int
    masses: Floats
    likelihood: Floats
    failure: Floats


class Upkeep(NamedTuple):
    """A component under inspection and repair, over all outcomes, at each hyperparameter point.

    `before` is the probability of being failed at the end of each step, before the next one's work.
    `after` is that at the start of each step, after its work.
    `repairs` is the probability of a repair at each inspection.
    """

    before: Floats
    after: Floats
    repairs: Floats


class SystemPomdp:
    """A system from the tick `first` on. `part_of` gives each component's index in `parts`."""

    def __init__(
        self,
        resources: Resources,
        groups: Sequence[Group],
        first: int,
        inspections: Sequence[Inspection],
    ) -> None:
        self._resources, self.inspections = resources, inspections
        # The largest group comes last, and chooses the classes of readings.
        self.parts = [self._part(group, first) for group in reversed(groups)]
        places = {
            component: at
            for at, group in enumerate(reversed(groups))
            for component in group.components
        }
        self.part_of = [places[component] for component in sorted(places)]
        self.steps, self._kept = self.parts[0].pomdp.steps, Recent(_KEPT_VALUES)

    def _part(self, group: Group, first: int) -> Part:
        member, unit = self._resources.member(group), group.units[0]
        space, starts = member.transitions.space, member.link.starts
        points = np.arange(space.point_count)
        masses = np.broadcast_to(starts, (len(starts), space.point_count, space.states))
        masses = filtered_masses(member.transitions, group.history, unit, first, masses)
        masses = np.array(masses.transpose(1, 2, 0), order="C")
        shares = member.link.down(self._resources.grid.point_weights[None])[0]
        typical = np.einsum("bsj,jb->bs", masses, shares).ravel() + _LEAST
        sketch = grid_sketch(member.transitions, group.history, unit, first, points, typical)
        pomdp = assemble(sketch, self.inspections, self._resources.threads)
        self.inspections = pomdp.inspections
        failed = masses[:, space.failed].sum(axis=1)
        masses[:, space.failed] = 0
        return Part(pomdp, member.link, masses, failed)

    def is_possible(self) -> bool:
        """Whether the findings so far can occur on this grid."""
        now = [self.forecast(component, 0, ()) for component in range(len(self.part_of))]
        return bool((np.min([forecast.likelihood for forecast in now], axis=0) > _LEAST).any())

    def carry(
        self,
        part: Part,
        span: range,
        masses: Floats,
        life: int = 0,
        kept: Floats = _NONE,
        renewed: Floats = _NONE,
    ) -> tuple[Floats, Floats]:
        core, threads = part.pomdp.core, self._resources.threads
        return core.carry(life, span.start, len(span), masses, kept, renewed, threads)

    def forecast(self, component: int, technique: int, steps: tuple[int, ...]) -> Forecast:
        place = self.part_of[component]
        part, found = self.parts[place], None
        keys: list[Hashable] = [
            (place, technique * bool(at), steps[:at]) for at in range(len(steps) + 1)
        ]
        cost = part.masses.size + self.steps * self._resources.grid.point_count
        known = max((at for at, key in enumerate(keys) if key in self._kept), default=0)
        for at in range(known, len(keys)):

            def make(at: int = at, before: Forecast | None = found) -> Forecast:
                return self._forecast(part, technique, steps[at - 1] if at else 0, before)

            found = self._kept.get(keys[at], make, cost)
        assert found is not None
        return found

    def _forecast(self, part: Part, technique: int, step: int, before: Forecast | None) -> Forecast:
        masses, failed = part.masses, part.failed
        if before is not None:
            masses = self.carry(part, range(before.step, step), before.masses)[0]
            masses *= part.pomdp.chances(0, step, technique)[0].reshape(*masses.shape[:2], 1)
            failed = np.zeros(failed.shape)
        whole = np.ones(masses.shape[1]) @ masses + failed
        scale = max(whole.max(), _LEAST)
        if before is not None:
            masses /= scale
            whole /= scale
        failures = self.carry(part, range(step, self.steps), masses)[1]
        likelihood = np.maximum(part.up(whole[None])[0], _LEAST)
        failure = part.up(np.concatenate([failed[None], failures]).cumsum(axis=0)) / likelihood
        return Forecast(step, masses, likelihood, np.minimum(failure, 1, out=failure))

    def upkeep(self, component: int, technique: int, first: int, steps: tuple[int, ...]) -> Upkeep:
        """It is inspected in `steps`, and repaired if it has failed or on outcomes from `first`."""
        part, start = self.parts[self.part_of[component]], self.forecast(component, 0, ())
        if not steps:
            return Upkeep(start.failure[1:], start.failure[:-1], np.zeros((0, 1)))
        pomdp, (points, states, _) = part.pomdp, part.masses.shape
        chances = pomdp.chances(0, 0, technique)
        kept, taken = chances[:first].sum(axis=0), chances[first:].sum(axis=0)
        augmented_states = pomdp.shape[1]
        at_once = pomdp.fresh_risk.reshape(points, augmented_states).mean(axis=1)[:, None]
        masses, failures = self.carry(part, range(steps[0]), part.masses)
        lives, totals = {0: masses}, [np.concatenate([part.failed[None], failures]).cumsum(axis=0)]
        repairs = []
        for step, end in zip(steps, [*steps[1:], self.steps], strict=True):
            found = sum(
                taken.reshape(points, 1, states) @ life_masses for life_masses in lives.values()
            )
            repairs.append(repaired := totals[-1][-1] + np.reshape(found, part.failed.shape))
            if (born := int(pomdp.life_after[step])) not in lives:
                lives[born] = np.zeros(part.masses.shape)
            failures = np.zeros((end - step + 1, *part.failed.shape))
            failures[0] = repaired * at_once
            for life, life_masses in lives.items():
                renewed = repaired / augmented_states if life == born else _NONE
                lives[life], lost = self.carry(
                    part, range(step, end), life_masses, life, kept, renewed
                )
                failures[1:] += lost
            totals.append(failures.cumsum(axis=0))
        rows = [
            part.up(values) / start.likelihood
            for values in (np.concatenate(totals), np.array(repairs))
        ]
        ends = np.cumsum([len(total) for total in totals])
        return Upkeep(
            np.delete(rows[0], [0, *ends[:-1]], 0), np.delete(rows[0], ends - 1, 0), rows[1]
        )

    def weights(self, forecasts: Sequence[Forecast]) -> Floats:
        """Return the hyperparameters' posterior, given a forecast of each component."""
        logs = np.log(self._resources.grid.point_weights)
        for first, members in _alike(forecasts):
            logs = logs + len(members) * np.log(forecasts[first].likelihood)
        weights = np.exp(logs - logs.max())
        return np.asarray(weights / weights.sum())

    def collapse(self, failures: Sequence[Floats], weights: Floats) -> Floats:
        """Return the probability of collapse, from each component's probability of failure.

        All have the shape (rows, hyperparameter points). Pass the same array object for components
        that are alike, so that they are counted together.
        """
        resources = self._resources
        weights = np.broadcast_to(weights, failures[0].shape)
        tally = Tally(resources.system.collapse, weights, resources.threads)
        for first, members in _alike(failures):
            tally.add(members, np.minimum(failures[first], 1))
        return tally.collapse()

    def importance(self, failures: Sequence[Floats], weights: Floats, component: int) -> Floats:
        """Return how much likelier collapse is if a component has failed than if it has not."""
        failed, whole = (
            self.collapse(
                [
                    *failures[:component],
                    np.full(failures[0].shape, probability),
                    *failures[component + 1 :],
                ],
                weights,
            )
            for probability in (1.0, 0.0)
        )
        return np.maximum(failed - whole, 0)

    @property
    def is_symmetric(self) -> bool:
        """Whether only the count of failures matters."""
        return not self._resources.system.collapse.by_set


def _alike(items: Sequence[object]) -> Iterator[tuple[int, list[int]]]:
    places = defaultdict(list)
    for index, member in enumerate(items):
        places[id(member)].append(index)
    return ((indices[0], indices) for indices in places.values())
