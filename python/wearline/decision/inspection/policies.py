"""One component's policies, as the core holds them and as a reader needs them."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wearline.decision.inspection.strategies import Branch, Course, Visit
from wearline.decision.inspection.target import Schedule
from wearline.inference.outlooks.outlook import Outlook
from wearline.probability.arrays import Floats, Integers

#: A visit that is less likely is left out of the tables.
_NEVER = 1e-12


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


def _course(
    outlook: Outlook, visit: Callable[[int, int, Floats], tuple[Floats, bool] | None]
) -> Course:
    """`visit` takes a step, a life and its masses; it gives what is seen and whether to repair."""
    masses, life, failed = outlook.belief, 0, outlook.failed
    found = np.zeros((2, outlook.steps))
    for step in range(outlook.steps):
        whole = masses.sum()
        if (seen := visit(step, life, masses)) is not None:
            masses, failed = seen[0], 0.0
            whole = masses.sum()
            if seen[1]:
                masses, life = outlook.renewed(masses), int(outlook.life_after[step])
        moves, risk = outlook.stage(life, step)
        lost = masses @ risk
        if seen is not None and seen[1]:
            lost += outlook.by_class(seen[0]) @ outlook.fresh_risk
        # What cannot be standing, or cannot give such findings, keeps no target.
        hazard = min(lost / whole, 1) if whole > 0 else 1
        failed += (1 - failed) * hazard
        found[:, step] = hazard, failed
        masses = (masses / max(whole, 1e-300)) @ moves
    return Course(*found)


def best_course(outlook: Outlook, look: int, schedule: Schedule) -> Course:
    """Nothing is found; or a gauge gives the best readings that have one chance in a hundred."""
    steps, technique = {step for step, _ in schedule}, outlook.looks[look].technique

    def visit(step: int, life: int, masses: Floats) -> tuple[Floats, bool] | None:
        if step not in steps:
            return None
        chances = outlook.chances(life, step, look)
        last = (
            0 if technique.detection else ((chances @ masses).cumsum() < 0.01 * masses.sum()).sum()
        )
        return masses * chances[: last + 1].sum(axis=0), False

    return _course(outlook, visit)


def likely_course(outlook: Outlook, policy: Integers) -> tuple[Course, list[Visit]]:
    """Nothing is found, if that is likely. Otherwise the policy takes its likeliest branch."""
    nodes, number, visits = _nodes(policy), 0, []

    def visit(step: int, life: int, masses: Floats) -> tuple[Floats, bool] | None:
        nonlocal number
        look, branches = nodes[step, number]
        branch = branches[0]
        if look >= 0:
            visits.append(Visit(step, outlook.looks[look].name))
            chances = outlook.chances(life, step, look)
            shares = chances @ masses
            if outlook.looks[look].technique.detection and shares[0] >= shares.sum() / 2:
                masses = masses * chances[0]
            else:
                alike = np.array([[own == other for other in branches] for own in branches])
                branch = branches[likeliest := int((alike @ shares).argmax())]
                masses = masses * chances[alike[likeliest]].sum(axis=0)
        repair, number = branch
        if repair:
            visits.append(Visit(step, ""))
        return (masses, bool(repair)) if repair or look >= 0 else None

    return _course(outlook, visit), visits


def branches_of(outlook: Outlook, followed: Followed) -> list[Branch]:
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


def _words(outlook: Outlook, look: int) -> tuple[str, list[str]]:
    return outlook.looks[look].name, outlook.looks[look].outcomes
