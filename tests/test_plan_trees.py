"""Plans for a component with a few states, against exhaustive decision trees."""

import itertools
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import wearline as wl
from helpers import table

# The cells are the model, so merging them says nothing.
pytestmark = pytest.mark.filterwarnings(
    "ignore:The cells of depth", "ignore:.* on a coarser grid", "ignore:The next inspection will"
)
STEPS, CELLS, SPEEDS = 5, 4, {1: 0.7, 2: 0.3}
#: By cell: the probability of each outcome.
TECHNIQUES = {
    "close": np.array([[0.95, 0.4, 0.15, 0.05], [0.05, 0.6, 0.85, 0.95]]),
    "graded": np.array([[0.8, 0.6, 0.3, 0.2], [0.15, 0.3, 0.4, 0.3], [0.05, 0.1, 0.3, 0.5]]),
}


def cell(depth):
    return np.minimum(depth.astype(int), CELLS - 1)


def pit(ages):
    """It deepens by `speed` whole cells, or not at all; if it `ages`, not in its first step."""

    def growth(depth, speed, active, age):
        return depth + speed * active * (age > 0.5)

    return wl.DeteriorationModel(
        state="depth",
        initial=stats.uniform(0, 2),
        repaired=stats.uniform(0, 1),
        growth=growth if ages else lambda depth, speed, active: depth + speed * active,
        fixed={"speed": stats.rv_discrete(values=(list(SPEEDS), list(SPEEDS.values())))()},
        variant={"active": stats.bernoulli(0.4)},
        limit=CELLS,
        end=STEPS + 1,
        grid={"depth": list(range(1, CELLS))},
        observations={
            "seen": wl.Detection(lambda depth: TECHNIQUES["close"][1][cell(depth)]),
            "grade": wl.Likelihood(
                lambda value, depth: TECHNIQUES["graded"]["ABC".index(value)][cell(depth)]
            ),
        },
    )


class Tree:
    """Masses are (speeds, cells), from time 1, when nothing was seen."""

    def __init__(self, ages, campaign=0, repair=0, failure=0, rate=0, **prices):
        self.ages, self.prices, self.rate = ages, prices, rate
        self.campaign, self.repair, self.failure = campaign, repair, failure
        prior = np.outer(list(SPEEDS.values()), [0.5, 0.5, 0, 0])
        seen = self.move(prior, True)[0] * TECHNIQUES["close"][0]
        self.start = seen / seen.sum()

    def move(self, masses, is_new):
        if self.ages and is_new:
            return masses, 0.0
        moved = 0.6 * masses
        for row, speed in enumerate(SPEEDS):
            moved[row, speed:] += 0.4 * masses[row, :-speed]
        return moved, masses.sum() - moved.sum()

    def then(self, step, masses, repairs, later):
        """The cost after the decision; `later` gives it from the next step on."""
        discount = (1 + self.rate) ** -step
        cost = repairs * self.repair * discount * masses.sum()
        if repairs:
            masses = np.outer(masses.sum(axis=1), [1, 0, 0, 0])
        masses, failed = self.move(masses, repairs)
        cost += self.failure * discount / (1 + self.rate) * failed
        return cost + (later(step + 1, masses) if step + 1 < STEPS else 0)

    def visit(self, step, masses, name=None):
        return (self.campaign + self.prices.get(name, 0)) * (1 + self.rate) ** -step * masses.sum()

    def best(self, step, masses):
        def decided(part, extra=0):
            kept = self.then(step, part, False, self.best)
            if kept <= extra + self.repair * (1 + self.rate) ** -step * part.sum():
                return kept
            return min(kept, extra + self.then(step, part, True, self.best))

        least = decided(masses, self.visit(step, masses))
        for name, chances in TECHNIQUES.items():
            if (cost := self.visit(step, masses, name)) < least:
                least = min(least, cost + sum(decided(masses * chance) for chance in chances))
        return least

    def scheduled(self, steps=(), name=None, first=1):
        def cost(step, masses):
            if step not in steps:
                return self.then(step, masses, False, cost)
            outcomes = enumerate(TECHNIQUES[name])
            parts = (self.then(step, masses * chance, at >= first, cost) for at, chance in outcomes)
            return self.visit(step, masses, name) + sum(parts)

        return cost

    def worst(self, steps, kind):
        """The highest probability if nothing is found in `steps`, in each step."""
        masses, failed, found = self.start, 0.0, []
        for step in range(STEPS):
            if step in steps:
                masses, failed = masses * TECHNIQUES["close"][0], 0.0
            masses, hazard = self.move(masses / masses.sum(), False)
            failed += (1 - failed) * hazard
            found.append(hazard if kind == "annual" else failed)
        return np.array(found)


SEEN = table((1, "seen", "no"))


@cache
def planned(seed):
    random = np.random.default_rng(seed)
    costs = dict(
        zip(
            ("campaign", "repair", "failure"),
            random.uniform([0, 8, 40], [0.6, 20, 150]),
            strict=True,
        )
    )
    prices, rate = (
        dict(zip(TECHNIQUES, random.uniform(0.05, [1, 0.4]), strict=True)),
        0.05 * (seed % 3),
    )
    techniques = {
        "close": wl.Technique(detection="seen", cost=prices["close"]),
        "graded": wl.Technique(grading="grade", grades=list("ABC"), cost=prices["graded"]),
    }
    plan = pit(seed % 2).plan(
        SEEN, costs=wl.Costs(**costs), techniques=techniques, discount_rate=rate
    )
    return plan, Tree(seed % 2, **costs, rate=rate, **prices)


@pytest.mark.parametrize("seed", range(4))
def test_costs_equal_the_whole_tree(seed):
    plan, tree = planned(seed)
    totals = plan.costs.set_index("strategy")["total"]
    periodic = [
        tree.scheduled(range(offset, STEPS, interval), name, first)(0, tree.start)
        for interval in range(1, STEPS + 1)
        for offset in (0, interval)
        for name, chances in TECHNIQUES.items()
        for first in range(1, len(chances))
    ]
    best = tree.best(0, tree.start)
    assert totals["nothing"] == pytest.approx(tree.scheduled()(0, tree.start), rel=1e-9)
    assert totals["interval"] == pytest.approx(min(periodic), rel=1e-9)
    assert totals["adaptive"] == pytest.approx(best, rel=1e-9)
    bound = best - plan.expected_cost_error
    assert bound - 1e-4 * best <= plan.lower_bound <= max(bound + 1e-9, 0)
    assert totals["adaptive"] <= totals["rule"] <= totals["interval"] <= totals["nothing"]
    assert plan.expected_cost == totals["adaptive"]


def test_adapting_pays_in_those_cases():
    totals = (
        pd.concat([planned(seed)[0].costs for seed in range(4)]).groupby("strategy")["total"].sum()
    )
    assert totals["adaptive"] < 0.99 * totals["interval"] < 0.98 * totals["nothing"]


@pytest.mark.parametrize("seed", range(4))
def test_the_policy_table_has_the_cost_that_is_stated(seed):
    plan, tree = planned(seed)
    for row in plan.costs.to_dict("records"):
        others = plan.alternatives[plan.alternatives["strategy"] == row["strategy"]]
        policy = plan.policy if row["chosen"] == "yes" else others

        def towards(number, policy=policy):
            rows = policy[policy["visit"] == number].to_dict("records")

            def cost(step, masses):
                if not rows or rows[0]["time"] != step + 1:
                    return tree.then(step, masses, False, cost)
                name = rows[0]["technique"]
                return tree.visit(step, masses, name) + sum(
                    tree.then(
                        step,
                        masses * chance,
                        outcome["action"] == "repair",
                        towards(outcome["next_visit"]),
                    )
                    for chance, outcome in zip(TECHNIQUES.get(name, [1]), rows, strict=True)
                )

            return cost

        assert towards(1)(0, tree.start) == pytest.approx(row["total"], rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_the_value_of_information(seed):
    plan, tree = planned(seed)
    idle, masses, rows = (
        tree.scheduled(),
        tree.start,
        plan.information.set_index(["time", "technique"]),
    )

    def decided(step, parts):
        return sum(
            min(tree.then(step, part, repairs, idle) for repairs in (False, True)) for part in parts
        )

    for step in range(STEPS):
        blind = decided(step, [masses])
        states = np.eye(masses.size).reshape(-1, *masses.shape) * masses
        for name, chances in TECHNIQUES.items():
            row = rows.loc[(step + 1, name)]
            assert row["value"] == pytest.approx(
                blind - decided(step, masses * chances[:, None]), abs=1e-9
            )
            assert row["perfect"] == pytest.approx(blind - decided(step, states), abs=1e-9)
            assert row["cost"] == pytest.approx(tree.visit(step, masses, name))
        masses = tree.move(masses, False)[0]
    assert rows["value"].max() > 0
    assert plan.information["net"].is_monotonic_decreasing


@pytest.mark.parametrize("kind", ["annual", "cumulative"])
@pytest.mark.parametrize("pf", [0.004, 0.012, 0.02, 0.035, 0.06, 0.09, 0.4])
def test_no_schedule_keeps_the_target_with_fewer(kind, pf):
    tree, target = Tree(False), wl.Target(kind, pf=pf)
    subsets = [
        subset for size in range(STEPS + 1) for subset in itertools.combinations(range(STEPS), size)
    ]
    keeping = [subset for subset in subsets if tree.worst(subset, kind).max() <= pf]
    if not keeping:
        year = 2 + max((tree.worst(subset, kind) > pf).argmax() for subset in subsets)
        with pytest.raises(wl.InputError, match=f"no plan of inspections .* lost in year {year},"):
            pit(False).plan(SEEN, target=target)
        return
    plan = pit(False).plan(SEEN, target=target)
    steps = tuple(plan.schedule["time"] - 1)
    assert steps in keeping
    assert len(steps) == len(keeping[0]) == plan.work["fewest"][0]
    outlook = plan.outlook[plan.outlook["strategy"] == "target"]
    column = "annual_pf" if kind == "annual" else "pf"
    assert outlook[column].to_numpy() == pytest.approx(tree.worst(steps, kind), rel=1e-9)
    assert np.isnan(plan.expected_cost)
