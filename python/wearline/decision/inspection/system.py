"""Plans the inspections of a system: which components to inspect in which steps.

The candidates are fixed schedules, each with a rule for repairs. With a reliability target,
inspections are added as late as possible, on the components that contribute most to collapse. With
costs, the planner also tries campaigns at fixed intervals, and campaigns before the rate of
collapse passes a threshold, each with several numbers of components.

The search runs on a coarse grid. The best schedules are then evaluated on the fine one, and again
on coarser ones to estimate the error of their figures.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np

from wearline.decision.inspection import strategies as names
from wearline.decision.inspection.information import system_information
from wearline.decision.inspection.schedules import Schedules
from wearline.decision.inspection.strategies import (
    Advice,
    Branch,
    Strategy,
    Terms,
    Trajectory,
    Visit,
)
from wearline.decision.inspection.target import Schedule, every_step, keep_target, moves_much
from wearline.inference.grid.system.decision_model import SystemPomdp
from wearline.probability.arrays import Floats


class Rule(NamedTuple):
    """A schedule of inspections by one `technique`, with repairs from the outcome `first` on.

    `size` is the number of components with which a campaign starts, and `when` describes the timing
    in words.
    """

    technique: int
    first: int
    schedule: Schedule
    when: str = ""
    size: int = 1


_NEVER = Rule(0, 1, ())


class SystemPlanner:
    """Finds the strategies for one system. It calls `tick` after each of up to `TICKS` stages."""

    TICKS = 8

    def __init__(
        self,
        pomdp: SystemPomdp,
        rough: SystemPomdp,
        terms: Terms,
        components: list[str],
        tick: Callable[[], None],
    ) -> None:
        self._fine = Schedules(pomdp)
        self._rough = self._fine if rough is pomdp else Schedules(rough)
        self._terms, self._components, self._tick = terms, components, tick
        self._sizes = np.unique(np.geomspace(1, len(components), 5).round()).astype(int).tolist()
        self._techniques = range(len(terms.inspections))
        self._found: dict[tuple[Schedules, int, int, Schedule], tuple[Floats, ...]] = {}

    def advise(self, coarser: Iterator[SystemPomdp]) -> Advice:
        terms, rules, lost = self._terms, {names.NOTHING: _NEVER}, self._terms.steps
        priced = terms.planning.costs is not None
        keeping: list[Rule] = []
        if terms.planning.target is not None:
            lost, rules[names.TARGET], keeping = self._fewest()
        self._tick()
        if priced:
            rules |= self._cheapest(rules.get(names.TARGET), keeping)
        found = {name: self._strategy(rule) for name, rule in rules.items()}
        advice = Advice(terms, found, lost)
        self._tick()
        if priced:
            advice.information.extend(system_information(self._fine, terms, self._components))
        self._tick()

        errors, trajectories, chosen = dict.fromkeys(rules, 0.0), [], rules[advice.chosen]
        del self._fine, self._rough
        for other in map(Schedules, coarser):
            self._found.clear()
            for name, rule in rules.items() if priced else ():
                errors[name] += abs(self._total(other, rule) - found[name].total)
            if terms.planning.target is not None:
                trajectories.append(other.trajectory(chosen.technique, chosen.schedule))
            self._tick()
        found |= {name: strategy.with_error(errors[name]) for name, strategy in found.items()}
        moves = moves_much(terms, found[advice.chosen].trajectory, trajectories)
        return replace(advice, index_moves=moves)

    def _keeping(
        self,
        on: Schedules,
        technique: int,
        size: int,
        breach: Callable[[Trajectory], int],
        reach: int,
        most: float = np.inf,
    ) -> Schedule | None:
        """Return a schedule under which no `breach` comes before the step `reach`, or None.

        A schedule is given up once its campaigns and inspections cost more than `most`.
        """

        def is_dear(schedule: Schedule) -> bool:
            if most == np.inf:
                return False
            campaign, inspection_prices, *_ = self._terms.prices
            steps, discounts = [step for step, _ in schedule], self._terms.discounts
            return bool(
                inspection_prices[technique] * discounts[steps].sum()
                + campaign * discounts[list({*steps})].sum()
                > most
            )

        def pick(schedule: Schedule, step: int, free: list[int]) -> list[int]:
            return on.ranked(technique, schedule, step, free)[
                : size if len(free) == on.count else 1
            ]

        def lost(schedule: Schedule) -> int:
            return breach(
                on.trajectory(technique, schedule, lambda trajectory: breach(trajectory) < reach)
            )

        return keep_target(lost, reach, on.count, pick, is_dear)

    def _reach(self, on: Schedules, technique: int, breach: Callable[[Trajectory], int]) -> int:
        steps = self._terms.steps
        schedule = every_step(steps, on.count)
        return breach(
            on.trajectory(technique, schedule, lambda trajectory: breach(trajectory) < steps)
        )

    def _fewest(self) -> tuple[int, Rule, list[Rule]]:
        """Find the fewest inspections that keep the target for as long as any can.

        Return the step in which β still falls below the target, or else the number of steps; the
        rule; and the rules that keep the target on the coarse grid.
        """
        terms, fine, rough = self._terms, self._fine, self._rough
        alone = terms.breach(fine.trajectory(0, ()))
        if alone == terms.steps:
            return alone, _NEVER, []
        reaches = [self._reach(rough, technique, terms.breach) for technique in self._techniques]
        options = [
            Rule(technique, 1, schedule, size=size)
            for technique, reach in enumerate(reaches)
            for size in (self._sizes if reach == max(reaches) else ())
            if (schedule := self._keeping(rough, technique, size, terms.breach, reach)) is not None
        ]
        self._tick()
        prices = terms.prices[1] if terms.planning.costs else np.zeros(len(terms.inspections))
        best = min(
            options,
            key=lambda option: (
                len(option.schedule),
                len(dict(option.schedule)),
                prices[option.technique],
            ),
            default=Rule(int(np.argmax(reaches)), 1, ()),
        )
        rule = self._on_fine(best, terms.steps) if max(reaches) == terms.steps else None
        if rule is not None:
            return terms.steps, rule, options
        reach = max(self._reach(fine, best.technique, terms.breach), alone)
        return reach, self._on_fine(best, reach) or _NEVER, options * (reach == terms.steps)

    def _on_fine(self, rule: Rule, reach: int) -> Rule | None:
        found = self._keeping(self._fine, rule.technique, rule.size, self._terms.breach, reach)
        if found is None:
            return None
        times, campaigns = names.counted(len(found), "time"), len(dict(found))
        when = f"{times} in {names.counted(campaigns, 'campaign')}"
        return rule._replace(schedule=found, when=when)

    def _cheapest(self, fewest: Rule | None, keeping: list[Rule]) -> dict[str, Rule]:
        terms = self._terms
        rules = {names.INTERVAL: self._best(self._periodic(), _NEVER)}
        self._tick()
        most = self._total(self._rough, rules[names.INTERVAL])
        rules[names.RULE] = self._best(self._thresholds(most), rules[names.INTERVAL])
        self._tick()
        if fewest is None:
            return rules
        rules[names.TARGET] = self._with_criterion(fewest)
        rule = rules[names.RULE]
        if (
            keeping
            and terms.breach(self._fine.trajectory(rule.technique, rule.schedule)) < terms.steps
        ):
            best = min(keeping, key=lambda candidate: self._total(self._rough, candidate))
            if (best.technique, best.size) != (fewest.technique, fewest.size) and (
                safe := self._on_fine(best, terms.steps)
            ):
                rules[names.SAFE_RULE] = self._with_criterion(safe)
        return rules

    def _periodic(self) -> Iterator[Rule]:
        terms, rough = self._terms, self._rough
        order = rough.ranked(0, (), terms.steps // 2, range(rough.count))
        alike = rough.pomdp.is_symmetric and len(rough.pomdp.parts) == 1
        idle = self._total(rough, _NEVER)
        for interval in terms.intervals(20):
            for offset, start in ((interval, ""), (0, ", from now")):
                steps = range(offset, terms.steps, interval)
                for technique in self._techniques if steps else ():
                    for size in self._sizes:
                        campaign, inspection_prices, *_ = terms.prices
                        if (campaign + size * inspection_prices[technique]) * terms.discounts[
                            steps
                        ].sum() > idle:
                            break
                        which = {"in turn": cycle(order)}
                        if size < rough.count and not alike:
                            which["the same each time"] = cycle(order[:size])
                        for how, turns in which.items():
                            visits = sorted(
                                (step, next(turns)) for step in steps for _ in range(size)
                            )
                            many = "all" if size == rough.count else f"{size}, {how},"
                            rule = Rule(
                                technique,
                                1,
                                tuple(visits),
                                f"on {many} every {terms.span(interval)}{start}",
                            )
                            idle = min(idle, self._total(rough, rule))
                            yield rule

    def _thresholds(self, most: float) -> Iterator[Rule]:
        terms, rough = self._terms, self._rough
        lengths = np.diff(terms.times)
        rates = terms.rates(rough.trajectory(0, ()).hazard, (1, 1.5, 2, 3, 5, 7))
        for technique in self._techniques:
            for size in self._sizes:
                least = np.inf
                for rate in reversed(rates):

                    def breach(trajectory: Trajectory, rate: float = rate) -> int:
                        return int(np.append(trajectory.hazard > rate * lengths, True).argmax())

                    schedule = self._keeping(rough, technique, size, breach, terms.steps, most)
                    if schedule is None:
                        break
                    many = "all" if size == rough.count else f"{size} or more"
                    when = f"on {many} before the rate of collapse nears {rate:g} per {terms.unit}"
                    yield (rule := Rule(technique, 1, schedule, when))
                    # The cost falls with the threshold, and then rises for good.
                    if (total := self._total(rough, rule)) > 1.15 * least:
                        break
                    least = min(least, total)

    def _with_criterion(self, rule: Rule) -> Rule:
        firsts = range(1, len(self._terms.inspections[rule.technique].outcomes))
        options = [rule._replace(first=first) for first in firsts]
        return min(options, key=lambda option: self._total(self._rough, option))

    def _best(self, rules: Iterable[Rule], other: Rule) -> Rule:
        def rough(rule: Rule) -> float:
            return self._total(self._rough, rule)

        ranked = sorted(rules, key=rough)
        leaders = {rule.technique: rule for rule in reversed(ranked)}.values()
        tuned = sorted(map(self._with_criterion, dict.fromkeys([*ranked[:4], *leaders])), key=rough)
        return min([other, *tuned[:2]], key=lambda rule: self._total(self._fine, rule))

    def _expected(self, on: Schedules, rule: Rule) -> tuple[Floats, ...]:
        if (key := (on, *rule[:3])) not in self._found:
            self._found[key] = on.expected(*rule[:3])
        return self._found[key]

    def _total(self, on: Schedules, rule: Rule) -> float:
        return float(self._terms.spending(*self._expected(on, rule)).sum())

    def _strategy(self, rule: Rule) -> Strategy:
        inspection, priced = (
            self._terms.inspections[rule.technique],
            self._terms.planning.costs is not None,
        )
        visits = [
            Visit(step, inspection.name, self._components[component])
            for step, component in rule.schedule
        ]
        following: dict[str, tuple[int | None, int | None]] = {}
        policy: list[Branch] = []
        for number, visit in reversed(list(enumerate(visits, start=1))):
            then = following.get(visit.component, (None, None))
            policy[:0] = (
                Branch(visit, number, 1.0, observed, outcome >= rule.first, *then)
                for outcome, observed in enumerate([*inspection.outcomes, "failed"])
            )
            following[visit.component] = visit.step, number
        description = f"{inspection.name} {rule.when}; repair {inspection.criterion(rule.first)}"
        strategy = Strategy(
            description if visits else names.NO_MORE,
            self._fine.trajectory(rule.technique, rule.schedule),
            visits,
            policy,
        )
        return (
            strategy.costed(self._terms, self._expected(self._fine, rule)) if priced else strategy
        )
