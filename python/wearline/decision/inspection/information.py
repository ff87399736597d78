"""What one inspection is worth to the choice between repairing then and doing nothing more."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from wearline.decision.inspection.schedules import Schedules
from wearline.decision.inspection.strategies import Information, Terms, Visit
from wearline.inference.grid.system.decision_model import Part
from wearline.inference.pomdp import Pomdp
from wearline.probability.arrays import Floats

#: A system's inspections are valued at so many times.
_SYSTEM_TIMES = 8


def _gain(savings: Floats) -> float:
    """Take what a repair saves in each case, times its probability.

    Those who know the case repair where it pays; those who do not, in all or in none.
    """
    return float(min(savings.clip(min=0).sum(), -savings.clip(max=0).sum()) + 0)


def component_information(outlook: Pomdp, terms: Terms) -> Iterator[Information]:
    campaign, inspections, repair, failure = terms.prices
    discounts = terms.discounts
    losses = failure * discounts[1:]
    ahead = {0: (0, outlook.risks(losses))}
    for step, masses in enumerate(outlook.course(outlook.belief)):
        if (life := int(outlook.life_after[step])) not in ahead:
            ahead = {0: ahead[0], life: (step, outlook.risks(losses, life, step))}
        first, anew = ahead[life]
        renewed = outlook.by_class(outlook.fresh * anew[step - first])
        renewed += losses[step] * outlook.fresh_risk + repair * discounts[step]
        savings = masses * (ahead[0][1][step] - renewed[outlook.classes])
        perfect = _gain(savings)
        for index, look in enumerate(outlook.looks):
            yield Information(
                Visit(step, look.name),
                _gain(outlook.chances(0, step, index) @ savings),
                perfect,
                float((campaign + inspections[index]) * discounts[step] * np.sum(masses)),
            )


def system_information(on: Schedules, terms: Terms, names: Sequence[str]) -> Iterator[Information]:
    """What is found on one component counts for its own repair alone."""
    outlook = on.outlook
    failures, weights = on.forecasts(0, (), range(terms.steps + 1))
    alike = defaultdict(list)
    for component, place in enumerate(outlook.part_of):
        alike[place if outlook.is_symmetric else component].append(component)
    for first, *others in alike.values():
        part = outlook.parts[outlook.part_of[first]]
        shares = weights / outlook.forecast(first, 0, ()).likelihood
        stakes = part.down(shares * outlook.importance(failures, weights, first))
        found = list(_part_information(on, part, terms, part.down(shares[None])[0], stakes))
        for component in (first, *others):
            for own in found:
                yield own._replace(visit=own.visit._replace(component=names[component]))


def _part_information(
    on: Schedules, part: Part, terms: Terms, shares: Floats, stakes: Floats
) -> Iterator[Information]:
    """`stakes` (times, blocks, starts) is what the part's failure adds to collapse, by `shares`."""
    campaign, inspections, repair, failure = terms.prices
    outlook, discounts, shape = part.outlook, terms.discounts, part.masses.shape
    # Collapse is paid for as its probability rises, so a failure goes on costing while stakes do.
    later = -np.diff(np.append(discounts[1:], 0))[:, None, None] * stakes[1:]
    losses = failure * later[::-1].cumsum(axis=0)[::-1]
    steps = np.unique(np.linspace(0, terms.steps, _SYSTEM_TIMES, endpoint=False).astype(int))

    def ahead(life: int, wanted: Sequence[int]) -> dict[int, Floats]:
        values, found = np.zeros(shape), {}
        for step in reversed(range(min(wanted), terms.steps)):
            moves, risk = outlook.stage(life, step)
            values = (moves @ values.reshape(-1, shape[2])).reshape(shape)
            blocks, states = np.divmod(risky := np.flatnonzero(risk), shape[1])
            values[blocks, states] += risk[risky, None] * losses[step, blocks]
            if step in wanted:
                found[step] = values
        return found

    alone, masses, failed = ahead(0, steps.tolist()), part.masses, part.failed
    fresh = outlook.fresh.reshape(shape[0], 1, -1) / outlook.shape[1]
    at_once = outlook.fresh_risk.reshape(shape[0], -1).mean(axis=1)[:, None]
    for before, step in pairwise([0, *steps.tolist()]):
        masses, lost = on.outlook.carry(part, range(before, step), masses)
        failed = failed + lost.sum(axis=0)
        life = int(outlook.life_after[step])
        broken = losses[step] - failure * discounts[step + 1] * stakes[step]
        renewed = (fresh @ (ahead(life, [step]) if life else alone)[step])[:, 0]
        renewed += at_once * broken + repair * discounts[step] * shares
        savings = masses * (alone.pop(step) - renewed[:, None])
        evident = (failed * (broken - renewed)).ravel()
        perfect, by_state = _gain(np.append(savings, evident)), savings.sum(axis=2).ravel()
        for index, look in enumerate(outlook.looks):
            value = _gain(np.append(outlook.chances(0, step, index) @ by_state, evident.sum()))
            price = float((campaign + inspections[index]) * discounts[step])
            yield Information(Visit(step, look.name), value, perfect, price)
