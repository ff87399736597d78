"""The fewest inspections that keep a target if nothing is found."""

from collections.abc import Callable, Sequence

from wearline.decision.inspection.strategies import Course, Terms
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
        Gives the first step in which the target is lost under a schedule.
    reach
        That under inspections of everything in every step.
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
            if free := [own for own in range(components) if (step, own) not in taken]:
                break
        else:
            return None
        earlier |= step < lost
        schedule = tuple(sorted([*schedule, *((step, own) for own in pick(schedule, step, free))]))
        if is_dear(schedule):
            return None
    # One that was added before others may have made some of them needless.
    for visit in reversed(schedule) if earlier else ():
        if breach(fewer := tuple(own for own in schedule if own != visit)) >= reach:
            schedule = fewer
    return schedule


def every_step(steps: int, components: int = 1) -> Schedule:
    return tuple((step, own) for step in range(steps) for own in range(components))


def moves_much(terms: Terms, course: Course, coarser: Sequence[Course]) -> bool:
    """Say whether the index under a plan moves by more than 0.1 on coarser grids."""
    times, measure = terms.times[1:], terms.measure(course)
    known = measure == measure
    if terms.planning.target is None or known.sum() < 2:
        return False
    # Far above the target, an error decides nothing.
    least = terms.planning.target.probability / 10
    moves = [
        resolution.movement(times[known], *(own[known].clip(least) for own in (measure, other)))
        for other in map(terms.measure, coarser)
    ]
    return any(own > 0.1 for own in moves)
