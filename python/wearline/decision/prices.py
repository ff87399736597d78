"""Finds the shadow price of each step's budget, and from it a lower bound on the cost.

If the budget has to hold only on average, the best plan is a linear programme. That is solved by
column generation: a master problem mixes the policies found so far, and its dual prices are used to
find better policies. A first phase minimises overspending, to learn whether the budget can be met
at all; a second minimises cost. Any prices give a lower bound, so the bound does not rest on
convergence.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
from scipy import sparse

from wearline.decision.stock import Stock
from wearline.errors import ConvergenceError
from wearline.probability.arrays import Floats

_MOST_GROUPS = 16
_MOST_ROUNDS = 600
#: Of the bound. Far less than any plan's distance from it.
_TOLERANCE = 2e-5


@dataclass(frozen=True, eq=False)
class Prices:
    """Each step's price, in that step's money; the `bound`; and the least mean `overspending`.

    If there is any overspending, the rest means nothing.
    """

    values: Floats
    bound: float
    overspending: Floats


class _Master:
    """Costs are in units of the cost with no budget, and spending in units of the mean budget."""

    def __init__(self, stock: Stock, budgets: Floats) -> None:
        self._stock = stock
        self._groups = np.arange(stock.count) % _MOST_GROUPS
        self._count = min(stock.count, _MOST_GROUPS)
        self._factors = stock.assets.discount ** np.arange(stock.steps)
        self._money = float(budgets.mean()) or 1.0
        self._budgets = budgets / self._money
        self._unit = float(stock.priced(np.zeros(stock.steps)).totals()[0].sum()) or 1.0
        #: A row for each policy: its group, the rounds for which it has been idle, cost, spending.
        self._columns = np.empty((0, 3 + stock.steps))

    def prices(self, duals: Floats) -> Floats:
        return np.asarray(duals * self._unit / self._money / self._factors)

    def respond(self, duals: Floats, feasibility: bool) -> float:
        """Add each group's best policy at these prices, and return the bound that they give."""
        costs, spending = self._stock.priced(self.prices(duals), feasibility).totals()
        by_class = np.column_stack(
            [costs / self._unit, spending.reshape(len(costs), -1) / self._money]
        )
        sums = np.zeros((self._count, by_class.shape[1]))
        np.add.at(sums, self._groups, by_class)
        marks = np.arange(self._count), np.zeros(self._count)
        self._columns = np.vstack([self._columns, np.column_stack([*marks, sums])])
        total = sums.sum(axis=0)
        return float(total[0] * (not feasibility) + duals @ (total[1:] - self._budgets))

    def mix(self, feasibility: bool) -> tuple[float, Floats, Floats]:
        """Return the least cost, or else overspending; the prices; and each step's overspending."""
        steps, columns = self._stock.steps, self._columns
        groups = sparse.csc_array(
            (np.ones(len(columns)), (columns[:, 0].astype(int), np.arange(len(columns)))),
            shape=(self._count, len(columns) + steps),
        )
        found = scipy.optimize.linprog(
            np.append(columns[:, 2] * (not feasibility), np.full(steps, 1 if feasibility else 1e4)),
            A_ub=np.hstack([columns[:, 3:].T, -np.eye(steps)]),
            b_ub=self._budgets,
            A_eq=groups,
            b_eq=np.ones(self._count),
            options={"presolve": False},
        )
        if not found.success:
            raise ConvergenceError(f"the budget's linear programme failed: {found.message}")
        columns[:, 1] = np.where(found.x[:-steps] > 0, 0, columns[:, 1] + 1)
        self._columns = columns[columns[:, 1] <= 2000 // (self._count + 16)]
        return found.fun, (-found.ineqlin.marginals).clip(0), found.x[-steps:] * self._money

    def solve(self, feasibility: bool, told: Callable[[], None]) -> Prices:
        best = np.zeros(self._stock.steps)
        bound = self.respond(best, feasibility)
        weight = 0.5
        for _ in range(_MOST_ROUNDS):
            least, duals, excess = self.mix(feasibility)
            if least - bound <= _TOLERANCE * least + 1e-9:
                break
            # The master's own prices swing wildly; those nearer to the best so far do better.
            trial = best + weight * (duals - best)
            if (reached := self.respond(trial, feasibility)) > bound:
                best, bound, weight = trial, reached, min(0.5, 1.5 * weight)
            else:
                weight = max(0.05, 0.7 * weight)
            told()
        return Prices(
            self.prices(best), bound * self._unit, excess * (feasibility and bound > 1e-9)
        )


def find_prices(stock: Stock, budgets: Floats, told: Callable[[], None]) -> Prices:
    """`told` is called after each round."""
    master = _Master(stock, budgets)
    # Doing the least that is allowed is a policy to start from.
    master.respond(np.ones(stock.steps), True)
    least = master.solve(True, told)
    return least if least.overspending.any() else master.solve(False, told)
