"""Finds few inspections that keep a reliability target, assuming that they find nothing.

The search is greedy. It finds the first step in which β falls below the target, adds an inspection
in that step, and repeats. If everything is already inspected in that step, it adds one in the
latest earlier step that has room. At the end it removes any inspection that such earlier ones have
made unnecessary.
"""

from collections.abc import Callable, Sequence

from wearline.decision.inspection.strategies import Terms, Trajectory
from wearline.inference import resolution

#: The step and component of each inspection, in order.
Schedule = tuple[tuple[int, int], ...]


def keep_target(
    breach: Callable[[Schedule], int],
    reach: int,
    components: int = 1,
    pick: Callable[[Schedule, int, list[int]], Sequence[int]] = lambda *_: [0],
    is_dear: Callable[[Schedule], bool] = lambda _: False,
) -> Schedule | None:
    """Inspect as late as can be, and then earlier too if that is not enough.

    Parameters
    ----------
    breach
        Gives the first step in which β is below the target under a schedule.
    reach
        The step up to which to keep the target, at most that which inspecting everything gives.
    pick
        Given a schedule, a step and the components not yet inspected in it, those to add.
    is_dear
        Whether to give a schedule up.
    """
    schedule: Schedule = ()
    earlier = False
    while (lost := breach(schedule)) < reach:
        taken = set(schedule)
        for step in range(lost, -1, -1):
            if free := [
                component for component in range(components) if (step, component) not in taken
            ]:
                break
        else:
            return None
        earlier |= step < lost
        schedule = tuple(
            sorted([*schedule, *((step, component) for component in pick(schedule, step, free))])
        )
        if is_dear(schedule):
            return None
    # One that was added before others may have made some of them needless.
    for visit in reversed(schedule) if earlier else ():
        if breach(fewer := tuple(other for other in schedule if other != visit)) >= reach:
            schedule = fewer
    return schedule


def every_step(steps: int, components: int = 1) -> Schedule:
    return tuple((step, component) for step in range(steps) for component in range(components))


def moves_much(terms: Terms, trajectory: Trajectory, coarser: Sequence[Trajectory]) -> bool:
    """Say whether the index under a plan moves by more than 0.1 on coarser grids."""
    times, measure = terms.times[1:], terms.measure(trajectory)
    known = measure == measure
    if terms.planning.target is None or known.sum() < 2:
        return False
    # Far above the target, an error decides nothing.
    least = terms.planning.target.probability / 10
    moves = [
        resolution.movement(
            times[known], *(values[known].clip(least) for values in (measure, other))
        )
        for other in map(terms.measure, coarser)
    ]
    return any(move > 0.1 for move in moves)
