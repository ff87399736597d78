"""Plans within a budget, against the whole linear programme and the exact joint optimum."""

import itertools

import numpy as np
import pytest
from scipy import optimize

import wearline as wl
from stocks import STATES, bridges, rows

PENALTY, COSTS = np.array([0, 1, 3, 15]), np.array([0, 1, 4])
TABLES = np.array(
    [
        np.diag([0.6, 0.5, 0.5, 1]) + np.diag([0.4, 0.5, 0.5], 1),
        0.85 * np.eye(4)[[0, 0, 1, 2]] + 0.15 * np.eye(4),
        0.75 * np.eye(4)[[0, 0, 0, 1]] + 0.25 * np.eye(4)[[0, 0, 1, 2]],
    ]
)


def plan(starts, sizes, budget, **changes):
    changes = {"condition.stay": [0.6, 0.5, 0.5], "plan.budget": budget, **changes}
    model = bridges(traffic=None, bridges=None, **{"plan.discount_rate": 0.05, **changes})
    rated = [(name, 0, "condition", STATES[start]) for name, start in enumerate(starts)]
    return model.plan(rows(*rated, *[(name, 0, "size", size) for name, size in enumerate(sizes)]))


def test_the_bound_is_the_linear_programmes_and_a_large_stock_comes_near_it():
    generator = np.random.default_rng(0)
    starts, sizes = generator.integers(4, size=600), generator.uniform(0.5, 2, 600)
    budgets = np.linspace(450, 250, 8)
    found = plan(starts, sizes, budgets.tolist(), **{"plan.runs": 100})

    factors = 1.05 ** -np.arange(9.0)
    costs = factors[:8, None, None] * (PENALTY[:, None] + COSTS)
    costs[-1] += factors[8] * (TABLES @ PENALTY).T
    flows = np.kron(np.eye(8), np.kron(np.eye(4), np.ones(3)))
    flows -= np.kron(np.eye(8, k=-1), TABLES.transpose(2, 1, 0).reshape(4, 12))
    start = np.append(np.bincount(starts, sizes), np.zeros(28))
    best = optimize.linprog(
        costs.ravel(), np.kron(np.eye(8), np.tile(COSTS, 4)), budgets, flows, start
    )
    assert best.fun * (1 - 1e-4) < found.lower_bound <= best.fun * (1 + 1e-9)
    assert 1 < found.expected_cost / found.lower_bound < 1.02

    spending = found.spending
    assert (spending["most_spent"][:8] <= budgets + 1e-9).all()
    assert spending[["penalty", "spending"]].sum(axis=1) @ factors == pytest.approx(
        found.expected_cost, rel=0.005
    )
    funded = found.work[found.work["funded"] == "yes"]
    assert funded["cost"].sum() == pytest.approx(spending["spending"][0])
    assert funded["ratio"].is_monotonic_decreasing
    assert found.work["asset"].is_unique


@pytest.mark.parametrize("budget", [0, 1, 2, 5, 12])
def test_three_bridges_come_near_the_exact_optimum(budget):
    totals = sum(np.ix_(PENALTY, PENALTY, PENALTY))
    values = totals
    for _ in range(8):
        options = [
            COSTS[[*actions]].sum()
            + np.einsum("ia,jb,kc,abc->ijk", *TABLES[[*actions]], values) / 1.05
            for actions in itertools.product(range(3), repeat=3)
            if COSTS[[*actions]].sum() <= budget
        ]
        values = totals + np.min(options, axis=0)
    best, found = values[1, 2, 3], plan([1, 2, 3], [], budget, **{"plan.runs": 4000})
    assert (
        found.lower_bound
        <= best + 1e-9
        <= found.expected_cost + 4 * found.expected_cost_error + 2e-9
    )
    assert found.expected_cost < 1.05 * best
    assert found.spending["most_spent"].max() <= budget


def test_a_plan_depends_on_its_seed_alone():
    model = bridges(**{"plan.budget": 1, "plan.runs": 50})
    costs = [
        model.plan(**options).expected_cost
        for options in ({"threads": 1}, {"threads": 3}, {"seed": 1})
    ]
    assert costs[0] == costs[1] != costs[2]


def test_compulsory_work_comes_first_and_a_budget_below_it_is_named():
    rule = {"condition.compulsory": "bad", "condition.penalty": [0, 0, 0, 0], "plan.runs": 200}
    with pytest.raises(wl.InputError, match="budget for year 0 is 1, below the 2 that compulsory"):
        plan([2, 3, 0], [], 1, **rule)
    with pytest.raises(wl.InputError, match=r"below what is compulsory: from year \d on"):
        plan([0] * 10, [], 1, **rule)
    with pytest.warns(wl.WearlineWarning, match="cannot always pay for compulsory work"):
        found = plan([2, 3, 0], [], 2, **rule)
    assert found.work["ratio"][:2].tolist() == [np.inf] * 2
    free = plan([2], [], None, **rule).policy
    assert "nothing" not in {*free["action"][free["condition"].isin(STATES[2:])]}
