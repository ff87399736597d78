"""Plans a system: searches schedules on a coarse grid, and states the best on the fine one."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np

from wearline.decision.inspection import strategies as names
from wearline.decision.inspection.information import system_information
from wearline.decision.inspection.schedules import Schedules
from wearline.decision.inspection.strategies import Advice, Branch, Course, Strategy, Terms, Visit
from wearline.decision.inspection.target import Schedule, every_step, keep_target, moves_much
from wearline.inference.grid.system.decision_model import SystemPomdp
from wearline.probability.arrays import Floats


class Rule(NamedTuple):
    """Inspections by one look, with repairs from the outcome `first`; `size` in a campaign."""

    look: int
    first: int
    schedule: Schedule
    when: str = ""
    size: int = 1


_NEVER = Rule(0, 1, ())


class SystemPlanner:
    """`tick` is called after each of `TICKS` parts of the work."""

    TICKS = 8

    def __init__(
        self,
        outlook: SystemPomdp,
        rough: SystemPomdp,
        terms: Terms,
        components: list[str],
        tick: Callable[[], None],
    ) -> None:
        self._fine = Schedules(outlook)
        self._rough = self._fine if rough is outlook else Schedules(rough)
        self._terms, self._components, self._tick = terms, components, tick
        self._sizes = np.unique(np.geomspace(1, len(components), 5).round()).astype(int).tolist()
        self._looks = range(len(terms.looks))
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

        errors, courses, chosen = dict.fromkeys(rules, 0.0), [], rules[advice.chosen]
        del self._fine, self._rough
        for other in map(Schedules, coarser):
            self._found.clear()
            for name, rule in rules.items() if priced else ():
                errors[name] += abs(self._total(other, rule) - found[name].total)
            if terms.planning.target is not None:
                courses.append(other.course(chosen.look, chosen.schedule))
            self._tick()
        found |= {name: own.with_error(errors[name]) for name, own in found.items()}
        moves = moves_much(terms, found[advice.chosen].course, courses)
        return replace(advice, index_moves=moves)

    def _keeping(
        self,
        on: Schedules,
        look: int,
        size: int,
        breach: Callable[[Course], int],
        reach: int,
        most: float = np.inf,
    ) -> Schedule | None:
        """A schedule is given up once its campaigns and inspections cost more than `most`."""

        def is_dear(schedule: Schedule) -> bool:
            if most == np.inf:
                return False
            campaign, each, *_ = self._terms.prices
            steps, discounts = [step for step, _ in schedule], self._terms.discounts
            return bool(
                each[look] * discounts[steps].sum() + campaign * discounts[list({*steps})].sum()
                > most
            )

        def pick(schedule: Schedule, step: int, free: list[int]) -> list[int]:
            return on.ranked(look, schedule, step, free)[: size if len(free) == on.count else 1]

        def lost(schedule: Schedule) -> int:
            return breach(on.course(look, schedule, lambda course: breach(course) < reach))

        return keep_target(lost, reach, on.count, pick, is_dear)

    def _reach(self, on: Schedules, look: int, breach: Callable[[Course], int]) -> int:
        steps = self._terms.steps
        schedule = every_step(steps, on.count)
        return breach(on.course(look, schedule, lambda course: breach(course) < steps))

    def _fewest(self) -> tuple[int, Rule, list[Rule]]:
        """Also return the step in which the target is lost, and rough schedules that keep it."""
        terms, fine, rough = self._terms, self._fine, self._rough
        alone = terms.breach(fine.course(0, ()))
        if alone == terms.steps:
            return alone, _NEVER, []
        reaches = [self._reach(rough, look, terms.breach) for look in self._looks]
        options = [
            Rule(look, 1, schedule, size=size)
            for look, reach in enumerate(reaches)
            for size in (self._sizes if reach == max(reaches) else ())
            if (schedule := self._keeping(rough, look, size, terms.breach, reach)) is not None
        ]
        self._tick()
        prices = terms.prices[1] if terms.planning.costs else np.zeros(len(terms.looks))
        best = min(
            options,
            key=lambda own: (len(own.schedule), len(dict(own.schedule)), prices[own.look]),
            default=Rule(int(np.argmax(reaches)), 1, ()),
        )
        rule = self._on_fine(best, terms.steps) if max(reaches) == terms.steps else None
        if rule is not None:
            return terms.steps, rule, options
        reach = max(self._reach(fine, best.look, terms.breach), alone)
        return reach, self._on_fine(best, reach) or _NEVER, options * (reach == terms.steps)

    def _on_fine(self, rule: Rule, reach: int) -> Rule | None:
        found = self._keeping(self._fine, rule.look, rule.size, self._terms.breach, reach)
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
        if keeping and terms.breach(self._fine.course(rule.look, rule.schedule)) < terms.steps:
            best = min(keeping, key=lambda own: self._total(self._rough, own))
            if (best.look, best.size) != (fewest.look, fewest.size) and (
                safe := self._on_fine(best, terms.steps)
            ):
                rules[names.SAFE_RULE] = self._with_criterion(safe)
        return rules

    def _periodic(self) -> Iterator[Rule]:
        terms, rough = self._terms, self._rough
        order = rough.ranked(0, (), terms.steps // 2, range(rough.count))
        alike = rough.outlook.is_symmetric and len(rough.outlook.parts) == 1
        idle = self._total(rough, _NEVER)
        for interval in terms.intervals(20):
            for offset, start in ((interval, ""), (0, ", from now")):
                steps = range(offset, terms.steps, interval)
                for look in self._looks if steps else ():
                    for size in self._sizes:
                        campaign, each, *_ = terms.prices
                        if (campaign + size * each[look]) * terms.discounts[steps].sum() > idle:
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
                                look,
                                1,
                                tuple(visits),
                                f"on {many} every {terms.span(interval)}{start}",
                            )
                            idle = min(idle, self._total(rough, rule))
                            yield rule

    def _thresholds(self, most: float) -> Iterator[Rule]:
        terms, rough = self._terms, self._rough
        lengths = np.diff(terms.times)
        rates = terms.rates(rough.course(0, ()).hazard, (1, 1.5, 2, 3, 5, 7))
        for look in self._looks:
            for size in self._sizes:
                least = np.inf
                for rate in reversed(rates):

                    def breach(course: Course, rate: float = rate) -> int:
                        return int(np.append(course.hazard > rate * lengths, True).argmax())

                    schedule = self._keeping(rough, look, size, breach, terms.steps, most)
                    if schedule is None:
                        break
                    many = "all" if size == rough.count else f"{size} or more"
                    when = f"on {many} before the rate of collapse nears {rate:g} per {terms.unit}"
                    yield (rule := Rule(look, 1, schedule, when))
                    # The cost falls with the threshold, and then rises for good.
                    if (total := self._total(rough, rule)) > 1.15 * least:
                        break
                    least = min(least, total)

    def _with_criterion(self, rule: Rule) -> Rule:
        firsts = range(1, len(self._terms.looks[rule.look].outcomes))
        options = [rule._replace(first=own) for own in firsts]
        return min(options, key=lambda own: self._total(self._rough, own))

    def _best(self, rules: Iterable[Rule], other: Rule) -> Rule:
        def rough(rule: Rule) -> float:
            return self._total(self._rough, rule)

        ranked = sorted(rules, key=rough)
        leaders = {own.look: own for own in reversed(ranked)}.values()
        tuned = sorted(map(self._with_criterion, dict.fromkeys([*ranked[:4], *leaders])), key=rough)
        return min([other, *tuned[:2]], key=lambda own: self._total(self._fine, own))

    def _expected(self, on: Schedules, rule: Rule) -> tuple[Floats, ...]:
        if (key := (on, *rule[:3])) not in self._found:
            self._found[key] = on.expected(*rule[:3])
        return self._found[key]

    def _total(self, on: Schedules, rule: Rule) -> float:
        return float(self._terms.spending(*self._expected(on, rule)).sum())

    def _strategy(self, rule: Rule) -> Strategy:
        look, priced = self._terms.looks[rule.look], self._terms.planning.costs is not None
        visits = [Visit(step, look.name, self._components[own]) for step, own in rule.schedule]
        following: dict[str, tuple[int | None, int | None]] = {}
        policy: list[Branch] = []
        for number, visit in reversed(list(enumerate(visits, start=1))):
            then = following.get(visit.component, (None, None))
            policy[:0] = (
                Branch(visit, number, 1.0, observed, outcome >= rule.first, *then)
                for outcome, observed in enumerate([*look.outcomes, "failed"])
            )
            following[visit.component] = visit.step, number
        description = f"{look.name} {rule.when}; repair {look.criterion(rule.first)}"
        strategy = Strategy(
            description if visits else names.NO_MORE,
            self._fine.course(rule.look, rule.schedule),
            visits,
            policy,
        )
        return (
            strategy.costed(self._terms, self._expected(self._fine, rule)) if priced else strategy
        )
