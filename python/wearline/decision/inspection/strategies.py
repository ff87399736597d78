"""The strategies that planning finds for a component or system, and how they are judged.

`Terms` holds the steps, prices and target of a plan. It discounts costs to the plan's start, and
finds the first step in which β falls below the target. `Advice` collects the strategies, and
chooses the cheapest of those that keep the target longest.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from wearline.decision.inspection.options import Planning
from wearline.modeling.techniques import Inspection
from wearline.modeling.timeline import days_in
from wearline.probability.arrays import Floats

#: What money is spent on.
PARTS = ("campaigns", "inspections", "repairs", "failures")
NOTHING, INTERVAL, RULE, ADAPTIVE = "nothing", "interval", "rule", "adaptive"
TARGET, SAFE_RULE = "target", "safe rule"
NO_MORE = "no more inspections"


def counted(count: float, noun: str) -> str:
    return f"{count:,.10g} {noun}{'s' * (count != 1)}"


class Trajectory(NamedTuple):
    """The reliability along one sequence of findings, by step.

    `hazard` is the probability of failing in the step, given survival to its start. `failed` is the
    probability of having failed by its end, given the findings so far.
    """

    hazard: Floats
    failed: Floats


class Visit(NamedTuple):
    """An inspection by `technique` or, if that is blank, a repair. A lone component is blank."""

    step: int
    technique: str
    component: str = ""


class Branch(NamedTuple):
    """One outcome of the visit `number`, which has this `probability` of being made."""

    visit: Visit
    number: int
    probability: float
    observed: str
    repair: bool
    next_step: int | None
    next_number: int | None


class Information(NamedTuple):
    """What a visit is worth, what knowing the state itself would be, and what it costs."""

    visit: Visit
    value: float
    perfect: float
    cost: float


@dataclass(frozen=True, eq=False)
class Strategy:
    """A policy, with the `schedule` and `trajectory` that it has if nothing is found.

    Attributes
    ----------
    counts, spending
        Expected over all outcomes, with the shape (`PARTS`, steps); the second is discounted.
    error
        How far the total moves on coarser grids.
    """

    description: str
    trajectory: Trajectory
    schedule: list[Visit]
    policy: list[Branch]
    counts: Floats | None = None
    spending: Floats | None = None
    error: float = 0.0

    @property
    def total(self) -> float:
        return np.nan if self.spending is None else float(self.spending.sum())

    def costed(self, terms: "Terms", expected: Sequence[Floats]) -> "Strategy":
        """`expected` is what `Terms.spending` takes."""
        campaigns, inspections, repairs, failures = expected
        counts = np.array([campaigns, inspections.sum(axis=1), repairs, failures])
        spending = terms.spending(*expected) if terms.planning.costs else None
        return replace(self, counts=counts, spending=spending)

    def with_error(self, error: float) -> "Strategy":
        return replace(self, error=error)


@dataclass(frozen=True, eq=False)
class Terms:
    """A plan's options, for the steps between `times`. The first and last may be under a `step`.

    The first time is the plan's `start`, rounded to a tick.
    """

    planning: Planning
    times: Floats
    unit: str
    inspections: Sequence[Inspection]
    step: float
    start: float

    @property
    def stated_times(self) -> Floats:
        return np.append(self.start, self.times[1:])

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    @property
    def discounts(self) -> Floats:
        return np.asarray((1 + self.planning.discount_rate) ** -(self.times - self.times[0]))

    @property
    def prices(self) -> tuple[float, Floats, float, float]:
        """The price of each of `PARTS`. That of inspections is an array, by technique."""
        costs = self.planning.costs
        assert costs is not None
        technique_costs = [inspection.technique.cost for inspection in self.inspections]
        inspections = np.array(
            [costs.inspection if cost is None else cost for cost in technique_costs], float
        )
        return costs.campaign or 0, inspections, costs.repair or 0, costs.failure or 0

    def spending(
        self, campaigns: Floats, inspections: Floats, repairs: Floats, failures: Floats
    ) -> Floats:
        """Turn expected counts into discounted costs, with the shape (`PARTS`, steps).

        `inspections` has the shape (steps, techniques). A failure is paid for at the end of its
        step, and all else at the start.
        """
        campaign, inspection_prices, repair, failure = self.prices
        now, later = self.discounts[:-1], self.discounts[1:]
        work = [campaign * campaigns, inspections @ inspection_prices, repair * repairs]
        return np.array([*(now * amount for amount in work), later * failure * failures])

    def annual(self, hazard: Floats) -> Floats:
        """Scale each step's hazard to a year. It is NaN if time is not in calendar units."""
        years = np.diff(self.times) * (days_in(self.unit) or np.nan) / 365.25
        with np.errstate(divide="ignore"):
            return np.asarray(-np.expm1(np.log1p(-np.minimum(hazard, 1)) / years))

    def measure(self, trajectory: Trajectory) -> Floats:
        """Return the probability that the target limits; with no target, the hazard."""
        if (target := self.planning.target) is None:
            return trajectory.hazard
        return self.annual(trajectory.hazard) if target.kind == "annual" else trajectory.failed

    def breach(self, trajectory: Trajectory) -> int:
        """Return the first step in which β is below the target, or else the number of steps."""
        limit = np.inf if self.planning.target is None else self.planning.target.probability
        return int(np.append(self.measure(trajectory) > limit, True).argmax())

    def is_lost(self, trajectory: Trajectory) -> bool:
        return self.breach(trajectory) < self.steps

    def intervals(self, most: int) -> list[int]:
        """Return up to `most` intervals to try, in steps, spaced evenly on a log scale."""
        return sorted({round(interval) for interval in np.geomspace(1, self.steps, most).tolist()})

    def rates(self, hazard: Floats, digits: Iterable[float]) -> list[float]:
        """Return round thresholds, per unit of time, about that at which a visit might pay."""
        campaign, inspection_prices, _, failure = self.prices
        top = float((hazard / np.diff(self.times)).max())
        even = (campaign + inspection_prices.min()) / max(failure, 1e-300) / self.step
        rates = sorted(float(f"{digit}e{power}") for digit in digits for power in range(-14, 1))
        lowest = min(max(even / 100, top * 1e-6), top / 10)
        return [rate for rate in rates if lowest <= rate < min(top, max(100 * even, 100 * lowest))]

    def span(self, steps: int) -> str:
        return counted(steps * self.step, self.unit.removesuffix("s"))


@dataclass(frozen=True, eq=False)
class Advice:
    """The `strategies` for one component or system, by name.

    Attributes
    ----------
    lost
        The step in which no inspections keep the target; or else the number of steps.
    lower_bound
        What no policy can beat, or NaN.
    index_moves, coarse
        Whether the chosen one's reliability index moves much on coarser grids; and the variables
        whose counts move that or its cost.
    """

    terms: Terms
    strategies: dict[str, Strategy]
    lost: int
    information: list[Information] = field(default_factory=list)
    lower_bound: float = np.nan
    warnings: list[str] = field(default_factory=list)
    index_moves: bool = False
    coarse: list[str] = field(default_factory=list)

    @property
    def chosen(self) -> str:
        """The cheapest of those that keep the target longest; of equals, the simplest."""
        priced = {
            name: strategy
            for name, strategy in self.strategies.items()
            if strategy.spending is not None
        }
        if not priced:
            return TARGET
        reach = {name: self.terms.breach(strategy.trajectory) for name, strategy in priced.items()}
        names = [name for name in priced if reach[name] == max(reach.values())]
        least = min(priced[name].total for name in names)
        return next(name for name in names if priced[name].total <= least * (1 + 1e-9))
