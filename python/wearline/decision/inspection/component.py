"""Plans one component: searches on a reduced chain, and states what it finds on the whole one."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from wearline.decision.inspection import strategies as names
from wearline.decision.inspection.information import component_information
from wearline.decision.inspection.policies import Followed, best_course, branches_of, likely_course
from wearline.decision.inspection.strategies import Advice, Branch, Course, Strategy, Terms, Visit
from wearline.decision.inspection.target import every_step, grid_doubts, keep_target
from wearline.inference.outlooks.outlook import Outlook
from wearline.inference.outlooks.reduction import reduced
from wearline.probability.arrays import Floats, Integers

_SEARCH_STATES = 2400
#: Multiplications for the adaptive policy, and again for its bound.
_EFFORT = 3e9
#: So many of the best rules of each kind are compared on the whole chain.
_FINALISTS = 3


class Rule(NamedTuple):
    """By one look, at `steps` and above a `rate` of failure; it repairs from the outcome `first`."""

    look: int
    first: int
    steps: tuple[int, ...]
    rate: float | None
    when: str


_NEVER = Rule(0, 1, (), None, "")


class ComponentPlanner:
    """`tick` is called after each of `TICKS` parts of the work."""

    TICKS = 4

    def __init__(
        self, outlook: Outlook, terms: Terms, seed: int, threads: int, tick: Callable[[], None]
    ) -> None:
        self._outlook, self._terms = outlook, terms
        self._seed, self._threads, self._tick = seed, threads, tick
        self._idle = best_course(outlook, 0, ())

    def advise(self, coarser: Iterator[Outlook]) -> Advice:
        terms, outlook = self._terms, self._outlook
        found = {names.NOTHING: Strategy(names.NO_MORE, self._idle, [], [])}
        lost, kept = self._fewest() if terms.planning.target else (terms.steps, None)
        if isinstance(kept, Strategy):
            found[names.TARGET], kept = kept, None
        self._tick()
        followed: dict[str, tuple[str, Followed]] = {}
        bound = np.nan
        if terms.planning.costs is not None:
            followed, bound = self._cheapest(kept)
        elif kept is not None:
            followed[names.TARGET] = self._words(kept), self._follow(outlook, [kept])[0]

        others = list(coarser)
        errors = self._errors(others, [own for _, own in followed.values()])
        found |= {
            name: self._strategy(*own, error)
            for (name, own), error in zip(followed.items(), errors, strict=True)
        }
        advice = Advice(terms, found, lost, lower_bound=bound)
        if terms.planning.costs is not None:
            advice.information.extend(component_information(outlook, terms))
        if advice.chosen in followed:
            policy = followed[advice.chosen][1].policy
            courses = [likely_course(own, policy)[0] for own in others]
        else:
            courses = [best_course(own, 0, ()) for own in others]
        advice.doubts.extend(grid_doubts(terms, found[advice.chosen].course, courses))
        return advice

    def _fewest(self) -> tuple[int, Rule | Strategy]:
        """Return the step in which the target is lost; and the schedule, or the next gauging."""
        terms, outlook = self._terms, self._outlook
        alone, options = terms.breach(self._idle), []
        if alone == terms.steps:
            return alone, _NEVER
        prices = terms.prices[1] if terms.planning.costs else np.zeros(len(outlook.looks))
        for index, look in enumerate(outlook.looks):

            def breach(schedule: tuple[tuple[int, int], ...], index: int = index) -> int:
                return terms.breach(best_course(outlook, index, schedule))

            reach = max(breach(every_step(terms.steps)), alone)
            is_gauge = bool(look.technique.gauge and not look.technique.detection)
            schedule = ((alone, 0),) if is_gauge else keep_target(breach, reach) or ()
            options.append((-reach, is_gauge, len(schedule), prices[index], index, schedule))
        reach, is_gauge, *_, index, schedule = min(options)
        steps, name = tuple(step for step, _ in schedule), outlook.looks[index].name
        if not is_gauge:
            count = f"{len(steps)} time{'s' * (len(steps) != 1)}"
            return -reach, Rule(index, 1, steps, None, count)
        # What comes after the next gauging depends on what it reads.
        known = Course(
            *(np.where(np.arange(terms.steps) < alone, own, np.nan) for own in self._idle)
        )
        visit = Visit(alone, name)
        gauging = Branch(visit, 1, 1.0, "any reading", False, None, None)
        return -reach, Strategy(f"{name}, and then plan again", known, [visit], [gauging])

    def _cheapest(self, kept: Rule | None) -> tuple[dict[str, tuple[str, Followed]], float]:
        """Return the best policy of each kind, and the bound."""
        terms, outlook = self._terms, self._outlook
        small = reduced(outlook, _SEARCH_STATES)
        adapt = partial(
            small.core.adapt,
            (*terms.prices, terms.discounts),
            _EFFORT * terms.planning.effort,
            0.0 if small is outlook else 0.002,
            self._seed,
        )
        adaptive, floor = adapt()
        self._tick()
        rules = [*self._periodic(), *self._thresholds()]
        tried = self._follow(small, rules)
        ranked = sorted(zip(rules, tried, strict=True), key=lambda own: self._total(own[1]))
        self._tick()

        periodic = islice((own for own, _ in ranked if own.rate is None), _FINALISTS)
        watching = islice((own for own, _ in ranked if own.rate is not None), _FINALISTS)
        found = {names.NOTHING: self._best([_NEVER])}
        found[names.INTERVAL] = self._best(list(periodic), found[names.NOTHING])
        found[names.RULE] = self._best(list(watching), found[names.INTERVAL])
        [whole] = outlook.core.follow([adaptive[0]], self._threads)
        candidate = "decides anew on each finding", Followed(*whole)
        found[names.ADAPTIVE] = self._best([], found[names.RULE], candidate)
        if kept is not None:
            firsts = range(1, len(outlook.looks[kept.look].outcomes))
            found[names.TARGET] = self._best([kept._replace(first=own) for own in firsts])
        if not self._keeps(outlook, found[names.RULE][1]):
            for rule in islice((own for own, it in ranked if self._keeps(small, it)), 8):
                if self._keeps(outlook, (safe := self._best([rule]))[1]):
                    found[names.SAFE_RULE] = safe
                    break

        # The gap is proven on the reduced chain, whose costs may be a little higher.
        least, searched = self._total(found[names.ADAPTIVE][1]), self._total(Followed(*adaptive))
        return found, min(floor * min(least / searched, 1), least) if searched > 0 else 0.0

    def _options(self) -> Iterator[tuple[int, int]]:
        for index, look in enumerate(self._outlook.looks):
            yield from ((index, first) for first in range(1, len(look.outcomes)))

    def _periodic(self) -> Iterator[Rule]:
        terms = self._terms
        for interval in terms.intervals(60):
            for offset, start in ((interval, ""), (0, ", from now")):
                if steps := tuple(range(offset, terms.steps, interval)):
                    when = f"every {terms.span(interval)}{start}"
                    yield from (Rule(*own, steps, None, when) for own in self._options())

    def _thresholds(self) -> Iterator[Rule]:
        terms = self._terms
        for rate in terms.rates(self._idle.hazard, (1, 1.5, 2, 3, 5, 7)):
            when = f"before the failure rate passes {rate:g} per {terms.unit}"
            yield from (Rule(*own, (), rate, when) for own in self._options())

    def _follow(self, outlook: Outlook, rules: list[Rule]) -> list[Followed]:
        lengths = np.diff(self._terms.times)
        given = [
            (look, first, np.array(steps, int), lengths[:0] if rate is None else rate * lengths)
            for look, first, steps, rate, _ in rules
        ]
        return [Followed(*own) for own in outlook.core.follow_rules(given, self._threads)]

    def _words(self, rule: Rule) -> str:
        if not rule.steps and rule.rate is None:
            return names.NO_MORE
        look = self._outlook.looks[rule.look]
        return f"{look.name} {rule.when}; repair {look.criterion(rule.first)}"

    def _best(self, rules: list[Rule], *others: tuple[str, Followed]) -> tuple[str, Followed]:
        tried = zip(map(self._words, rules), self._follow(self._outlook, rules), strict=True)
        options = [*others, *tried]
        least = min(self._total(own) for _, own in options)
        return next(own for own in options if self._total(own[1]) <= least * (1 + 1e-9))

    def _total(self, followed: Followed) -> float:
        return float(self._terms.spending(*followed.expected).sum())

    def _keeps(self, outlook: Outlook, followed: Followed) -> bool:
        terms = self._terms
        if terms.planning.target is None:
            return True
        return terms.breach(likely_course(outlook, followed.policy)[0]) == terms.steps

    def _errors(self, others: list[Outlook], followed: list[Followed]) -> Floats:
        errors = np.zeros(len(followed))
        if self._terms.planning.costs is not None:
            policies: dict[int, Integers] = {id(own): own.policy for own in followed}
            for other in others:
                again = other.core.follow(list(policies.values()), self._threads)
                totals = dict(
                    zip(policies, (self._total(Followed(*own)) for own in again), strict=True)
                )
                errors += [abs(totals[id(own)] - self._total(own)) for own in followed]
        return errors

    def _strategy(self, description: str, followed: Followed, error: float) -> Strategy:
        course, visits = likely_course(self._outlook, followed.policy)
        strategy = Strategy(description, course, visits, branches_of(self._outlook, followed))
        return strategy.costed(self._terms, followed.expected).with_error(error)
