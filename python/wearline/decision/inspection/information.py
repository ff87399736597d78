"""The value of information of a single inspection.

The decision is whether to repair at the time of the inspection, with nothing done afterwards. For
each state, the saving of a repair is the discounted risk that it removes, less its cost. Without
the inspection one repairs in all states or in none; with it, only after the outcomes for which a
repair pays. The value is the difference between the two expected savings. The value of perfect
information is the same with the state itself known.

In a system, a component's failure costs as much as it adds to the probability of collapse.
"""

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
    """Return the value of knowing which case holds.

    `savings` has what a repair saves in each case, times the case's probability. Someone who knows
    the case repairs where that pays; someone who does not repairs in all cases or in none.
    """
    return float(min(savings.clip(min=0).sum(), -savings.clip(max=0).sum()) + 0)


def component_information(pomdp: Pomdp, terms: Terms) -> Iterator[Information]:
    campaign, inspections, *_ = terms.prices
    discounts = terms.discounts
    ends = np.cumsum([len(inspection.outcomes) for inspection in pomdp.inspections])
    for step, row in enumerate(pomdp.core.savings((*terms.prices, discounts), pomdp.threads)):
        standing, perfect, by_outcome = row[0], _gain(row[1:3]), np.split(row[3:], ends)
        for index, inspection in enumerate(pomdp.inspections):
            price = float((campaign + inspections[index]) * discounts[step] * standing)
            yield Information(
                Visit(step, inspection.name), _gain(by_outcome[index]), perfect, price
            )


def system_information(on: Schedules, terms: Terms, names: Sequence[str]) -> Iterator[Information]:
    """Value the inspections of each component, counting a finding only for its own repair."""
    pomdp = on.pomdp
    failures, weights = on.forecasts(0, (), range(terms.steps + 1))
    alike = defaultdict(list)
    for component, place in enumerate(pomdp.part_of):
        alike[place if pomdp.is_symmetric else component].append(component)
    for first, *others in alike.values():
        part = pomdp.parts[pomdp.part_of[first]]
        shares = weights / pomdp.forecast(first, 0, ()).likelihood
        stakes = part.down(shares * pomdp.importance(failures, weights, first))
        found = list(_part_information(on, part, terms, part.down(shares[None])[0], stakes))
        for component in (first, *others):
            for information in found:
                yield information._replace(
                    visit=information.visit._replace(component=names[component])
                )


def _part_information(
    on: Schedules, part: Part, terms: Terms, shares: Floats, stakes: Floats
) -> Iterator[Information]:
    """Value the inspections of one kind of component, at a few times.

    `stakes` has the shape (times, quadrature points, starts). It is what the component's failure
    adds to the probability of collapse, weighted as `shares` is by the rest of the system's
    findings.
    """
    campaign, inspections, repair, failure = terms.prices
    pomdp, discounts, shape = part.pomdp, terms.discounts, part.masses.shape
    # Collapse is paid for as its probability rises, so a failure goes on costing while stakes do.
    later = -np.diff(np.append(discounts[1:], 0))[:, None, None] * stakes[1:]
    losses = failure * later[::-1].cumsum(axis=0)[::-1]
    steps = np.unique(np.linspace(0, terms.steps, _SYSTEM_TIMES, endpoint=False).astype(int))

    def ahead(life: int, wanted: Sequence[int]) -> dict[int, Floats]:
        values, found = np.zeros(shape), {}
        for step in reversed(range(min(wanted), terms.steps)):
            moves, risk = pomdp.stage(life, step)
            values = (moves @ values.reshape(-1, shape[2])).reshape(shape)
            points, states = np.divmod(risky := np.flatnonzero(risk), shape[1])
            values[points, states] += risk[risky, None] * losses[step, points]
            if step in wanted:
                found[step] = values
        return found

    alone, masses, failed = ahead(0, steps.tolist()), part.masses, part.failed
    fresh = pomdp.fresh.reshape(shape[0], 1, -1) / pomdp.shape[1]
    at_once = pomdp.fresh_risk.reshape(shape[0], -1).mean(axis=1)[:, None]
    for before, step in pairwise([0, *steps.tolist()]):
        masses, lost = on.pomdp.carry(part, range(before, step), masses)
        failed = failed + lost.sum(axis=0)
        life = int(pomdp.life_after[step])
        broken = losses[step] - failure * discounts[step + 1] * stakes[step]
        renewed = (fresh @ (ahead(life, [step]) if life else alone)[step])[:, 0]
        renewed += at_once * broken + repair * discounts[step] * shares
        savings = masses * (alone.pop(step) - renewed[:, None])
        evident = (failed * (broken - renewed)).ravel()
        perfect, by_state = _gain(np.append(savings, evident)), savings.sum(axis=2).ravel()
        for index, inspection in enumerate(pomdp.inspections):
            value = _gain(np.append(pomdp.chances(0, step, index) @ by_state, evident.sum()))
            price = float((campaign + inspections[index]) * discounts[step])
            yield Information(Visit(step, inspection.name), value, perfect, price)
