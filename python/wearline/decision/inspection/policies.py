"""Traces one component's policy along a single sequence of findings, and lists its visits.

The core holds a policy as a graph. Each step has nodes that name a technique, and each outcome of
that technique has a branch that says whether to repair and which node comes next.

A target is judged on one path through the graph, usually that on which nothing is found.
`TrajectoryTracer` updates the state's distribution along such a path by Bayes' rule, and records
the probability of failure. `branches_of` turns the graph into the rows of the policy table, leaving
out the steps in which nothing is done.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache

from wearline.decision.inspection.strategies import Branch, Trajectory, Visit
from wearline.decision.inspection.target import Schedule
from wearline.inference.pomdp import Pomdp
from wearline.probability.arrays import Booleans, Floats, Integers

#: A visit that is less likely is left out of the tables.
_NEVER = 1e-12
#: Enough for a few of the latest passages, since the next schedule mostly starts as the last did.
_KEPT_PASSAGES, _KEPT_VALUES = 8, 1e6
#: Masses go at most so many steps before they are scaled, or seen to have gone far enough.
_STRIDE = 8


class Followed(NamedTuple):
    """A policy, and the expected counts of campaigns, inspections, repairs and failures by step.

    A row of `policy` is a branch: its step, its node, the technique or -1, whether it repairs, and
    the next node. `reached` has the probability of coming to each row's node.
    """

    policy: Integers
    reached: Floats
    campaigns: Floats
    inspections: Floats
    repairs: Floats
    failures: Floats

    @property
    def expected(self) -> tuple[Floats, Floats, Floats, Floats]:
        return self.campaigns, self.inspections, self.repairs, self.failures


class _Node(NamedTuple):
    technique: int
    branches: list[tuple[int, int]]

    @property
    def is_idle(self) -> bool:
        return self.technique < 0 and not self.branches[0][0]


def _nodes(policy: Integers) -> dict[tuple[int, int], _Node]:
    nodes: dict[tuple[int, int], _Node] = {}
    for step, number, technique, repair, after in policy.tolist():
        nodes.setdefault((step, number), _Node(technique, [])).branches.append((repair, after))
    return nodes


class _Seen(NamedTuple):
    """A visit: its technique or -1, whether each outcome may have come, and whether it repairs."""

    technique: int
    outcomes: Booleans
    repair: bool


class _Passage(NamedTuple):
    """The start of a `step`: its masses, to any scale, and life; and the trajectory up to there."""

    step: int
    masses: Floats
    life: int
    trajectory: Trajectory


class TrajectoryTracer:
    """Computes trajectories on one decision model. Schedules that start alike share their work."""

    def __init__(self, pomdp: Pomdp) -> None:
        self._pomdp = pomdp
        self._start = _Passage(0, pomdp.belief, 0, Trajectory(*np.zeros((2, pomdp.steps))))
        #: By the step, and the step and technique of each inspection before it.
        self._kept: LRUCache[tuple[int, Schedule], _Passage] = LRUCache(
            max(_KEPT_PASSAGES, _KEPT_VALUES // pomdp.states)
        )
        self._finished: dict[Schedule, Trajectory] = {}

    def _pass(self, before: _Passage, seen: _Seen | None, end: int) -> _Passage:
        """Make a visit or none, and go on towards the step `end`."""
        pomdp, (step, masses, life, trajectory), lost = self._pomdp, before, 0.0
        end = min(end, step - step % _STRIDE + _STRIDE)
        failed = trajectory.failed[step - 1] if step else pomdp.failed
        if seen is not None:
            failed = 0.0
            if seen.technique >= 0:
                masses = pomdp.weighed(masses, life, step, seen.technique, seen.outcomes)
            if seen.repair:
                lost = float(pomdp.by_class(masses) @ pomdp.fresh_risk)
                masses, life = pomdp.renewed(masses), int(pomdp.life_after[step])
        masses, standing, failures = pomdp.advance(masses, life, step, end)
        standing[0] += lost
        failures[0] += lost
        if standing[-1] < 1e-30:
            masses /= max(standing[-1], 1e-300)
        # What cannot have survived, or cannot give such findings, keeps no target.
        hazards = np.divide(failures, standing, out=np.ones(end - step), where=standing > failures)
        trajectory = Trajectory(*np.array(trajectory))
        trajectory.hazard[step:end] = hazards
        trajectory.failed[step:end] = [
            *accumulate(hazards, lambda pf, hazard: pf + (1 - pf) * hazard, initial=failed)
        ][1:]
        return _Passage(end, masses, life, trajectory)

    def best(
        self,
        technique: int,
        schedule: Schedule,
        is_enough: Callable[[Trajectory], bool] | None = None,
    ) -> Trajectory:
        """Return the trajectory under a schedule if every inspection turns out well.

        That means that nothing is detected. For a gauge or a grading, it means the best outcomes
        that together have one chance in a hundred. Once `is_enough` accepts the steps so far, the
        rest may be left at zero.
        """
        pomdp, visits = self._pomdp, tuple((step, technique) for step, _ in schedule)
        steps = [*(step for step, _ in schedule), pomdp.steps]
        inspection = pomdp.inspections[technique]
        if visits in self._finished:
            return self._finished[visits]

        def key(step: int) -> tuple[int, Schedule]:
            return step, visits[: bisect_left(steps, step)]

        known = (found for found in map(key, range(pomdp.steps, 0, -1)) if found in self._kept)
        now = self._kept.get(next(known, key(0)), self._start)
        while now.step < pomdp.steps and not (is_enough and is_enough(now.trajectory)):
            seen, following = None, bisect_left(steps, now.step)
            if steps[following] == now.step:
                outcomes, following = np.arange(len(inspection.outcomes)) == 0, following + 1
                if not inspection.technique.detection:
                    shares = pomdp.by_outcome(now.masses, now.life, now.step, technique).cumsum()
                    outcomes[1:] = shares[:-1] < 0.01 * shares[-1]
                seen = _Seen(technique, outcomes, False)
            now = self._pass(now, seen, steps[following])
            self._kept[key(now.step)] = now
        if now.step == pomdp.steps:
            self._finished[visits] = now.trajectory
        return now.trajectory

    def likely(
        self, policy: Integers, is_enough: Callable[[Trajectory], bool] | None = None
    ) -> tuple[Trajectory, list[Visit]]:
        """Return the likely trajectory under a policy, and the visits on it.

        An inspection finds nothing if that is at least as likely as not. Otherwise the policy takes
        its likeliest branch. `is_enough` is as for `best`.
        """
        pomdp, nodes, number, visits, now = self._pomdp, _nodes(policy), 0, [], self._start
        while (step := now.step) < pomdp.steps and not (is_enough and is_enough(now.trajectory)):
            technique, branches = nodes[step, number]
            outcomes = np.arange(len(branches)) == 0
            if technique >= 0:
                visits.append(Visit(step, pomdp.inspections[technique].name))
                shares = pomdp.by_outcome(now.masses, now.life, step, technique)
                if (
                    not pomdp.inspections[technique].technique.detection
                    or shares[0] < shares.sum() / 2
                ):
                    alike = np.array(
                        [[branch == other for other in branches] for branch in branches]
                    )
                    outcomes = alike[(alike @ shares).argmax()]
            repair, number = branches[outcomes.argmax()]
            if repair:
                visits.append(Visit(step, ""))
            end = step + 1
            while end < pomdp.steps and end % _STRIDE and nodes[end, number].is_idle:
                end, number = end + 1, nodes[end, number].branches[0][1]
            seen = _Seen(technique, outcomes, bool(repair))
            now = self._pass(now, seen if repair or technique >= 0 else None, end)
        return now.trajectory, visits


def branches_of(pomdp: Pomdp, followed: Followed) -> list[Branch]:
    """List the visits, each leading straight to the next. Those with the same future are one."""
    nodes = _nodes(followed.policy)
    reached = dict(zip(map(tuple, followed.policy[:, :2].tolist()), followed.reached, strict=True))
    # From the end: the visit that each node comes to, as its step and all that follows.
    visits: dict[tuple[int, int, tuple[tuple[int, int | None], ...]], int] = {}
    leads: dict[tuple[int, int], int | None] = {}
    chances: dict[int, float] = defaultdict(float)
    for (step, number), (technique, branches) in reversed(nodes.items()):
        later = tuple((repair, leads.get((step + 1, after))) for repair, after in branches)
        if technique < 0 and not later[0][0]:
            leads[step, number] = later[0][1]
        else:
            leads[step, number] = index = visits.setdefault((step, technique, later), len(visits))
            chances[index] += reached[step, number]

    listed = list(visits)
    order = sorted(chances, key=lambda index: (listed[index][0], -chances[index]))
    # A likely visit may lead to one that is all but impossible, and must still say to which.
    wanted = {index for index in order if chances[index] > _NEVER}
    for index in order:
        wanted.update(
            successor
            for _, successor in listed[index][2]
            if index in wanted and successor is not None
        )
    numbers = {
        index: place + 1 for place, index in enumerate(index for index in order if index in wanted)
    }
    found = []
    for index, number in numbers.items():
        step, technique, later = listed[index]
        name, outcomes = ("", [""]) if technique < 0 else _words(pomdp, technique)
        for observed, (repair, after) in zip(outcomes, later, strict=True):
            then = (None, None) if after is None else (listed[after][0], numbers[after])
            found.append(
                Branch(Visit(step, name), number, chances[index], observed, bool(repair), *then)
            )
    return found


def _words(pomdp: Pomdp, technique: int) -> tuple[str, list[str]]:
    return pomdp.inspections[technique].name, pomdp.inspections[technique].outcomes
