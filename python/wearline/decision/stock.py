"""A stock of assets, each a Markov decision process, in the form that the core solves.

Assets that differ only in size and in their initial state have the same best policy. They are
sorted into classes, and the core runs backward induction once for each class. It then either
follows the policies exactly, or simulates them under a budget.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wearline import _core
from wearline.probability.arrays import Booleans, Floats, Integers


@dataclass(frozen=True, eq=False)
class Assets:
    """In each step an asset's state and context are seen, and an action is paid for.

    Attributes
    ----------
    transitions, penalties, costs
        The shapes (kinds, contexts, actions, states, states), (kinds, states) and (kinds, actions).
        Action 0 is free.
    kinds, sizes, initial
        For each asset: its tables, the factor on its penalties and costs, and its first state's
        distribution.
    shared, given_cause
        The shapes (steps, causes) and (assets, steps, causes, contexts): the distribution of what
        links the assets' contexts, and of each context given that.
    allowed
        The shape (assets, steps, states, actions).
    discount
        What a cost counts, against one a step sooner.
    first_failed
        The states from this on count as failed.
    """

    transitions: Floats
    penalties: Floats
    costs: Floats
    kinds: Integers
    sizes: Floats
    initial: Floats
    shared: Floats
    given_cause: Floats
    allowed: Booleans
    discount: float
    first_failed: int

    @property
    def action_costs(self) -> Floats:
        """The shape (assets, actions)."""
        return np.asarray(self.costs[self.kinds] * self.sizes[:, None])


@dataclass(frozen=True, eq=False)
class Forecast:
    """The expected states, spending and cost of a stock under a plan.

    Attributes
    ----------
    states, failed
        The shapes (assets, steps + 1, states) and (assets, steps + 1): the probability of each
        state, and of having reached a failed one.
    spending, counts
        The shape (steps, actions).
    penalties, postponed, most_spent
        By step. Postponed are the assets whose compulsory work the budget could not pay.
    cost, error
        Discounted, and its standard error if it was simulated.
    """

    states: Floats
    failed: Floats
    spending: Floats
    counts: Floats
    penalties: Floats
    postponed: Floats
    most_spent: Floats
    cost: float
    error: float


class Stock:
    """Assets that differ only in size and in their start share a class, and so a policy."""

    def __init__(self, assets: Assets, threads: int) -> None:
        self.assets, self._threads = assets, threads
        self.steps = len(assets.shared)
        numbers: dict[tuple[Any, ...], int] = {}
        keys = zip(assets.kinds.tolist(), assets.given_cause, assets.allowed, strict=True)
        self.classes = np.array(
            [
                numbers.setdefault((kind, given.tobytes(), allowed.tobytes()), len(numbers))
                for kind, given, allowed in keys
            ]
        )
        first = np.unique(self.classes, return_index=True)[1]
        arrays = (
            (assets.transitions, float),
            (assets.penalties, float),
            (assets.costs, float),
            (assets.shared, float),
            (assets.kinds[first], np.uintp),
            (assets.given_cause[first], float),
            (assets.allowed[first], np.uint8),
            (self.classes, np.uintp),
            (assets.sizes, float),
            (assets.initial, float),
        )
        self.count = len(first)
        self._core = _core.Stock(
            tuple(np.ascontiguousarray(array, dtype=kind) for array, kind in arrays),
            assets.discount,
        )

    def priced(self, prices: Floats, only_prices: bool = False) -> _core.PricedPolicies:
        """Find the best policies if spending costs its step's price besides."""
        return self._core.priced(prices, only_prices, self._threads)

    def tables(self, policies: _core.PricedPolicies) -> tuple[Floats, Integers]:
        """By class, the cost to go (steps + 1, states) and the action (steps, states, contexts)."""
        values, actions = policies.tables()
        _, contexts, _, states, _ = self.assets.transitions.shape
        return (
            values.reshape(self.count, -1, states),
            actions.reshape(self.count, -1, states, contexts),
        )

    def follow(self, policies: _core.PricedPolicies) -> Forecast:
        return self._forecast(*self._core.follow(policies, self.assets.first_failed))

    def simulate(
        self, policies: _core.PricedPolicies, budgets: Floats, runs: int, seed: int
    ) -> Forecast:
        failed = self.assets.first_failed
        return self._forecast(
            *self._core.simulate(policies, budgets, failed, runs, seed, self._threads)
        )

    def _forecast(self, parts: Sequence[Floats], cost: float, error: float) -> Forecast:
        states, failed, spending, counts, penalties, postponed, most = parts
        shape = (len(self.classes), self.steps + 1)
        spending, counts = (values.reshape(self.steps, -1) for values in (spending, counts))
        states, failed = states.reshape(*shape, -1), failed.reshape(shape)
        return Forecast(states, failed, spending, counts, penalties, postponed, most, cost, error)
