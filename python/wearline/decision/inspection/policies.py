"""One component's policies, as the core holds them and as a reader needs them."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from wearline.decision.inspection.strategies import Branch, Course, Visit
from wearline.decision.inspection.target import Schedule
from wearline.inference.cache import Recent
from wearline.inference.pomdp import Pomdp
from wearline.probability.arrays import Floats, Integers

#: A visit that is less likely is left out of the tables.
_NEVER = 1e-12
_KEPT_VALUES = 2.5e7


class Followed(NamedTuple):
    """A row of `policy` is a branch: step, node, look or -1, whether it repairs, and next node."""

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
    look: int
    branches: list[tuple[int, int]]


def _nodes(policy: Integers) -> dict[tuple[int, int], _Node]:
    nodes: dict[tuple[int, int], _Node] = {}
    for step, number, look, repair, after in policy.tolist():
        nodes.setdefault((step, number), _Node(look, [])).branches.append((repair, after))
    return nodes


class _Seen(NamedTuple):
    """A visit: its look or -1, the outcomes of which one came, and whether it repairs."""

    look: int
    outcomes: tuple[int, ...]
    repair: bool


class _Passage(NamedTuple):
    """The end of a step: its masses and life, its hazard, and the probability of having failed."""

    masses: Floats
    life: int
    hazard: float
    failed: float


class Courses:
    """Single courses of findings on one outlook. Those that start alike share their work."""

    def __init__(self, outlook: Pomdp) -> None:
        self._outlook, self._kept = outlook, Recent(_KEPT_VALUES)

    def _follow(
        self,
        visit: Callable[[int, _Passage], _Seen | None],
        is_enough: Callable[[Course], bool] | None = None,
    ) -> Course:
        outlook = self._outlook
        seen: tuple[_Seen | None, ...] = ()
        course = Course(*np.zeros((2, outlook.steps)))
        now = _Passage(outlook.belief, 0, 0.0, outlook.failed)
        for step in range(outlook.steps):
            seen = (*seen, own := visit(step, now))
            now = self._kept.get(seen, partial(self._pass, now, step, own), outlook.states + 1e4)
            course.hazard[step], course.failed[step] = now.hazard, now.failed
            if is_enough and is_enough(course):
                break
        return course

    def _pass(self, before: _Passage, step: int, seen: _Seen | None) -> _Passage:
        outlook, (masses, life, _, failed), lost = self._outlook, before, 0.0
        if seen is not None:
            failed = 0.0
            if seen.look >= 0:
                masses = masses * outlook.chances(life, step, seen.look)[[*seen.outcomes]].sum(0)
        whole = masses.sum()
        if seen is not None and seen.repair:
            lost = float(outlook.by_class(masses) @ outlook.fresh_risk)
            masses, life = outlook.renewed(masses), int(outlook.life_after[step])
        moves, risk = outlook.stage(life, step)
        # What cannot be standing, or cannot give such findings, keeps no target.
        hazard = min((lost + masses @ risk) / whole, 1) if whole > 0 else 1
        masses = (masses / max(whole, 1e-300)) @ moves
        return _Passage(masses, life, hazard, failed + (1 - failed) * hazard)

    def best(
        self, look: int, schedule: Schedule, is_enough: Callable[[Course], bool] | None = None
    ) -> Course:
        """Nothing is found; or a gauge gives the best readings that have one chance in a hundred.

        It may end, with zeros, once what it has so far `is_enough`.
        """
        steps, technique = dict(schedule), self._outlook.looks[look].technique

        def visit(step: int, now: _Passage) -> _Seen | None:
            if step not in steps:
                return None
            last = 0
            if not technique.detection:
                shares = (self._outlook.chances(now.life, step, look) @ now.masses).cumsum()
                last = int((shares < 0.01 * shares[-1]).sum())
            return _Seen(look, tuple(range(last + 1)), False)

        return self._follow(visit, is_enough)

    def likely(self, policy: Integers) -> tuple[Course, list[Visit]]:
        """Nothing is found, if that is likely. Otherwise the policy takes its likeliest branch."""
        outlook, nodes, number, visits = self._outlook, _nodes(policy), 0, []

        def visit(step: int, now: _Passage) -> _Seen | None:
            nonlocal number
            (look, branches), outcomes = nodes[step, number], [0]
            if look >= 0:
                visits.append(Visit(step, outlook.looks[look].name))
                shares = outlook.chances(now.life, step, look) @ now.masses
                if not outlook.looks[look].technique.detection or shares[0] < shares.sum() / 2:
                    alike = np.array([[own == other for other in branches] for own in branches])
                    outcomes = np.flatnonzero(alike[(alike @ shares).argmax()]).tolist()
            repair, number = branches[outcomes[0]]
            if repair:
                visits.append(Visit(step, ""))
            return _Seen(look, tuple(outcomes), bool(repair)) if repair or look >= 0 else None

        return self._follow(visit), visits


def branches_of(outlook: Pomdp, followed: Followed) -> list[Branch]:
    """List the visits, each leading straight to the next. Those with the same future are one."""
    nodes = _nodes(followed.policy)
    reached = dict(zip(map(tuple, followed.policy[:, :2].tolist()), followed.reached, strict=True))
    # From the end: the visit that each node comes to, as its step and all that follows.
    visits: dict[tuple[int, int, tuple[tuple[int, int | None], ...]], int] = {}
    leads: dict[tuple[int, int], int | None] = {}
    chances: dict[int, float] = defaultdict(float)
    for (step, number), (look, branches) in reversed(nodes.items()):
        later = tuple((repair, leads.get((step + 1, after))) for repair, after in branches)
        if look < 0 and not later[0][0]:
            leads[step, number] = later[0][1]
        else:
            leads[step, number] = index = visits.setdefault((step, look, later), len(visits))
            chances[index] += reached[step, number]

    listed = list(visits)
    order = sorted(chances, key=lambda own: (listed[own][0], -chances[own]))
    # A likely visit may lead to one that is all but impossible, and must still say to which.
    wanted = {own for own in order if chances[own] > _NEVER}
    for index in order:
        wanted.update(own for _, own in listed[index][2] if index in wanted and own is not None)
    numbers = {own: place + 1 for place, own in enumerate(own for own in order if own in wanted)}
    found = []
    for index, number in numbers.items():
        step, look, later = listed[index]
        name, outcomes = ("", [""]) if look < 0 else _words(outlook, look)
        for observed, (repair, after) in zip(outcomes, later, strict=True):
            then = (None, None) if after is None else (listed[after][0], numbers[after])
            found.append(
                Branch(Visit(step, name), number, chances[index], observed, bool(repair), *then)
            )
    return found


def _words(outlook: Pomdp, look: int) -> tuple[str, list[str]]:
    return outlook.looks[look].name, outlook.looks[look].outcomes
