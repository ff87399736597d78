"""Traces one component's policy along a single sequence of findings, and lists its visits.

The core holds a policy as a graph. Each step has nodes that name a technique, and each outcome of
that technique has a branch that says whether to repair and which node comes next.

A target is judged on one path through the graph, usually that on which nothing is found.
`TrajectoryTracer` updates the state's distribution along such a path by Bayes' rule, and records
the probability of failure. `branches_of` turns the graph into the rows of the policy table, leaving
out the steps in which nothing is done.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from wearline.decision.inspection.strategies import Branch, Trajectory, Visit
from wearline.decision.inspection.target import Schedule
from wearline.inference.cache import Recent
from wearline.inference.pomdp import Pomdp
from wearline.probability.arrays import Floats, Integers

#: A visit that is less likely is left out of the tables.
_NEVER = 1e-12
_KEPT_VALUES = 2.5e7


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


def _nodes(policy: Integers) -> dict[tuple[int, int], _Node]:
    nodes: dict[tuple[int, int], _Node] = {}
    for step, number, technique, repair, after in policy.tolist():
        nodes.setdefault((step, number), _Node(technique, [])).branches.append((repair, after))
    return nodes


class _Seen(NamedTuple):
    """A visit: its technique or -1, the outcomes of which one came, and whether it repairs."""

    technique: int
    outcomes: tuple[int, ...]
    repair: bool


class _Passage(NamedTuple):
    """The end of a step: its masses and life, its hazard, and the probability of having failed."""

    masses: Floats
    life: int
    hazard: float
    failed: float


class TrajectoryTracer:
    """Computes trajectories on one decision model. Those that start alike share their work."""

    def __init__(self, pomdp: Pomdp) -> None:
        self._pomdp, self._kept = pomdp, Recent(_KEPT_VALUES)

    def _follow(
        self,
        visit: Callable[[int, _Passage], _Seen | None],
        is_enough: Callable[[Trajectory], bool] | None = None,
    ) -> Trajectory:
        pomdp = self._pomdp
        seen: tuple[_Seen | None, ...] = ()
        trajectory = Trajectory(*np.zeros((2, pomdp.steps)))
        now = _Passage(pomdp.belief, 0, 0.0, pomdp.failed)
        for step in range(pomdp.steps):
            seen = (*seen, latest := visit(step, now))
            now = self._kept.get(seen, partial(self._pass, now, step, latest), pomdp.states + 1e4)
            trajectory.hazard[step], trajectory.failed[step] = now.hazard, now.failed
            if is_enough and is_enough(trajectory):
                break
        return trajectory

    def _pass(self, before: _Passage, step: int, seen: _Seen | None) -> _Passage:
        pomdp, (masses, life, _, failed), lost = self._pomdp, before, 0.0
        if seen is not None:
            failed = 0.0
            if seen.technique >= 0:
                masses = masses * pomdp.chances(life, step, seen.technique)[[*seen.outcomes]].sum(0)
        whole = masses.sum()
        if seen is not None and seen.repair:
            lost = float(pomdp.by_class(masses) @ pomdp.fresh_risk)
            masses, life = pomdp.renewed(masses), int(pomdp.life_after[step])
        moves, risk = pomdp.stage(life, step)
        # What cannot have survived, or cannot give such findings, keeps no target.
        hazard = min((lost + masses @ risk) / whole, 1) if whole > 0 else 1
        masses = (masses / max(whole, 1e-300)) @ moves
        return _Passage(masses, life, hazard, failed + (1 - failed) * hazard)

    def best(
        self,
        technique: int,
        schedule: Schedule,
        is_enough: Callable[[Trajectory], bool] | None = None,
    ) -> Trajectory:
        """Return the trajectory under a schedule if every inspection turns out well.

        That means that nothing is detected. For a gauge or a grading, it means the best outcomes
        that together have one chance in a hundred. Once `is_enough` accepts the steps so far, the
        rest are left at zero.
        """
        steps, method = dict(schedule), self._pomdp.inspections[technique].technique

        def visit(step: int, now: _Passage) -> _Seen | None:
            if step not in steps:
                return None
            last = 0
            if not method.detection:
                shares = (self._pomdp.chances(now.life, step, technique) @ now.masses).cumsum()
                last = int((shares < 0.01 * shares[-1]).sum())
            return _Seen(technique, tuple(range(last + 1)), False)

        return self._follow(visit, is_enough)

    def likely(self, policy: Integers) -> tuple[Trajectory, list[Visit]]:
        """Return the likely trajectory under a policy, and the visits on it.

        An inspection finds nothing if that is at least as likely as not. Otherwise the policy takes
        its likeliest branch.
        """
        pomdp, nodes, number, visits = self._pomdp, _nodes(policy), 0, []

        def visit(step: int, now: _Passage) -> _Seen | None:
            nonlocal number
            (technique, branches), outcomes = nodes[step, number], [0]
            if technique >= 0:
                visits.append(Visit(step, pomdp.inspections[technique].name))
                shares = pomdp.chances(now.life, step, technique) @ now.masses
                if (
                    not pomdp.inspections[technique].technique.detection
                    or shares[0] < shares.sum() / 2
                ):
                    alike = np.array(
                        [[branch == other for other in branches] for branch in branches]
                    )
                    outcomes = np.flatnonzero(alike[(alike @ shares).argmax()]).tolist()
            repair, number = branches[outcomes[0]]
            if repair:
                visits.append(Visit(step, ""))
            return (
                _Seen(technique, tuple(outcomes), bool(repair))
                if repair or technique >= 0
                else None
            )

        return self._follow(visit), visits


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
