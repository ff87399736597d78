"""Plans the maintenance of a stock of assets, with or without a budget for each step.

Each asset is a Markov decision process. Without a budget, backward induction gives the best policy,
and its expected cost is exact.

With a budget, each step's money is given a price (see `wearline.decision.prices`), and the assets
are solved separately at those prices. That also gives a lower bound on the cost. The plan then
funds, in each step, the work that saves most for its cost, as far as the budget goes. Its cost is
estimated by simulation.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wearline import _core
from wearline.decision.prices import find_prices
from wearline.decision.stock import Assets, Forecast, Stock
from wearline.errors import InputError
from wearline.probability.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Maintenance:
    """A plan, and what comes of it.

    Attributes
    ----------
    actions
        The shape (assets, steps, states, contexts). With a budget, what is worth its price.
    bound
        No plan has a lower expected cost.
    prices
        What one more unit of each step's budget would save, beside paying for itself.
    work
        For the first step, best first: ``asset``, ``action``, ``cost``, ``saving``, ``ratio`` and
        ``funded``.
    """

    actions: Integers
    forecast: Forecast
    bound: float
    prices: Floats
    work: pd.DataFrame
    runs: int


def plan_maintenance(
    assets: Assets,
    budgets: Floats | None,
    runs: int | None,
    seed: int,
    threads: int,
    when: Callable[[int], str],
    told: Callable[[], None],
) -> Maintenance:
    """`when` names a step, and `told` is called as the work goes on."""
    if budgets is None:
        stock = Stock(assets, threads)
        prices: Floats = np.zeros(stock.steps)
        policies = stock.priced(prices)
        forecast, runs = stock.follow(policies), 0
        bound = forecast.cost
    else:
        stock = Stock(_affordable(assets, budgets), threads)
        _check_start(stock.assets, budgets[0], when(0))
        found = find_prices(stock, budgets, told)
        if found.overspending.any():
            step = int((found.overspending > 1e-3 * found.overspending.max()).argmax())
            raise InputError(
                f"the budget is below what is compulsory: from {when(step)} on, any plan would on "
                f"average need {found.overspending.sum():.4g} more in all"
            )
        prices, bound = found.values, found.bound
        policies = stock.priced(prices)
        runs = runs or int(np.clip(2e7 / assets.allowed[..., 0, 0].size, 200, 40_000))
        forecast = stock.simulate(policies, budgets, runs, seed)
    values, actions = stock.tables(policies)
    first = np.inf if budgets is None else budgets[0]
    work = _work(stock.assets, values[stock.classes, 1], first)
    return Maintenance(actions[stock.classes], forecast, bound, prices, work, runs)


def _affordable(assets: Assets, budgets: Floats) -> Assets:
    """Rule out what a step's whole budget would not pay for, unless nothing else is allowed."""
    fits = assets.action_costs[:, None, None, :] <= budgets[:, None, None] * (1 + 1e-12)
    allowed = assets.allowed & fits
    return replace(assets, allowed=allowed | (assets.allowed & ~allowed.any(-1, keepdims=True)))


def _check_start(assets: Assets, budget: float, when: str) -> None:
    least = np.where(assets.allowed[:, 0], assets.action_costs[:, None], np.inf).min(axis=-1)
    if (needed := (least * assets.initial).sum()) > budget * (1 + 1e-12):
        count = ((least > 0) * assets.initial).sum()
        raise InputError(
            f"the budget for {when} is {budget:g}, below the {needed:g} that compulsory work "
            f"costs then, on {count:.4g} assets"
        )


def _work(assets: Assets, values: Floats, budget: float) -> pd.DataFrame:
    """Rank what to commit to now, averaged over whatever is not known of states and contexts."""
    contexts = np.einsum("r,nrc->nc", assets.shared[0], assets.given_cause[:, 0])
    costs_to_go = np.empty(assets.action_costs.shape)
    for part in np.array_split(np.arange(len(values)), len(values) // 500 + 1):
        tables = assets.transitions[assets.kinds[part]]
        after = np.einsum("nc,ni,ncaij->naj", contexts[part], assets.initial[part], tables)
        costs_to_go[part] = np.einsum("naj,nj->na", after, values[part])
    costs_to_go *= assets.discount
    rows = np.arange(len(values))
    allowed = assets.allowed[rows, 0, assets.initial.argmax(axis=1)]
    actions, upgrades = _core.rank_work(
        assets.costs[assets.kinds], np.where(allowed, costs_to_go, np.inf), assets.sizes, budget
    )
    costs_to_go *= assets.sizes[:, None]
    ratio, (asset, before, after) = upgrades[:, 0], upgrades[:, 1:].T.astype(int)
    # An asset is listed with what it gets, or else with the first step that it missed.
    funded = after == actions[asset]
    listed = funded | ((before == 0) & (actions[asset] == 0))
    free = rows[(actions > 0) & ~np.isin(rows, asset[funded])]
    table = pd.DataFrame(
        {
            "asset": np.append(free, asset[listed]),
            "action": np.append(actions[free], after[listed]),
            "ratio": np.append(np.full(len(free), np.inf), ratio[listed]),
            "funded": np.append(np.full(len(free), True), funded[listed]),
        }
    )
    chosen = table["asset"].to_numpy(), table["action"].to_numpy()
    table = table.assign(
        cost=assets.action_costs[chosen], saving=costs_to_go[chosen[0], 0] - costs_to_go[chosen]
    )
    return table.sort_values("funded", ascending=False, kind="stable", ignore_index=True)
