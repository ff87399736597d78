"""Plans one component: searches on a reduced chain, and states what it finds on the whole one."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from wearline.decision.inspection import strategies as names
from wearline.decision.inspection.information import component_information
from wearline.decision.inspection.policies import Courses, Followed, branches_of
from wearline.decision.inspection.reduction import reduced
from wearline.decision.inspection.strategies import Advice, Branch, Course, Strategy, Terms, Visit
from wearline.decision.inspection.target import Schedule, every_step, keep_target, moves_much
from wearline.inference.pomdp import Pomdp

_SEARCH_STATES = 2400
#: Multiplications for the adaptive policy, and again for its bound.
_EFFORT = 2e9
#: So many of the best rules of each kind are compared on the whole chain.
_FINALISTS = 2
#: Branches share a node if that costs them less than this share.
_SLACK = 0.01
_ADAPTS = "decides anew on each finding"
_Described = tuple[str, Followed]
_Coarser = Iterator[tuple[list[str], Pomdp]]


class Rule(NamedTuple):
    """One look, at `steps` and above a `rate` of failure, with repairs from outcome `first`."""

    look: int
    first: int
    steps: tuple[int, ...]
    rate: float | None
    when: str

    @property
    def schedule(self) -> Schedule:
        return tuple((step, 0) for step in self.steps)


_NEVER = Rule(0, 1, (), None, "")


class ComponentPlanner:
    """`tick` is called after each of `TICKS` parts of the work."""

    TICKS = 4

    def __init__(
        self, outlook: Pomdp, terms: Terms, seed: int, threads: int, tick: Callable[[], None]
    ) -> None:
        self._outlook, self._terms = outlook, terms
        self._seed, self._threads, self._tick = seed, threads, tick
        self._courses = Courses(outlook)
        self._idle = self._courses.best(0, ())

    def advise(self, coarser: _Coarser) -> Advice:
        terms, outlook = self._terms, self._outlook
        found = {names.NOTHING: Strategy(names.NO_MORE, self._idle, [], [])}
        lost, kept = self._fewest() if terms.planning.target else (terms.steps, None)
        if isinstance(kept, Strategy):
            found[names.TARGET], kept = kept, None
        self._tick()
        followed: dict[str, _Described] = {}
        bound = np.nan
        if terms.planning.costs is not None:
            followed, bound = self._cheapest(kept)
        elif kept is not None:
            [followed[names.TARGET]] = self._described([kept])
        found |= {name: self._strategy(*own) for name, own in followed.items()}
        advice = Advice(terms, found, lost)
        if kept is not None:
            visits = [Visit(step, outlook.looks[kept.look].name) for step in kept.steps]
            course = self._courses.best(kept.look, kept.schedule)
            found[names.TARGET] = replace(found[names.TARGET], course=course, schedule=visits)
            if advice.chosen == names.TARGET and self._is_doubtful(kept):
                advice.doubts.append(
                    "The next inspection will probably find something, but the dates after it are "
                    "for when it does not; plan again then"
                )
        if terms.planning.costs is not None:
            advice.information.extend(component_information(outlook, terms))
        return self._checked(replace(advice, lower_bound=bound), followed, kept or _NEVER, coarser)

    def _checked(
        self, advice: Advice, followed: dict[str, _Described], kept: Rule, coarser: _Coarser
    ) -> Advice:
        """Add what the figures do on coarser grids."""
        terms, found, chosen = self._terms, advice.strategies, advice.chosen
        for counts, other in coarser:
            errors, moves = self._errors(other, followed), False
            for name, error in errors.items():
                found[name] = found[name].with_error(found[name].error + error)
            if terms.planning.target is not None:
                if chosen == names.TARGET:
                    course = Courses(other).best(kept.look, kept.schedule)
                else:
                    course = Courses(other).likely(followed[chosen][1].policy)[0]
                moves = moves_much(terms, found[chosen].course, [course])
            # A cost's error counts if it is not small beside that of a visit.
            visit = terms.prices[0] + terms.prices[1].min() if errors else 0
            if moves or (errors and errors[chosen] > max(0.02 * found[chosen].total, visit / 10)):
                advice.coarse.extend(counts)
            advice = replace(advice, index_moves=advice.index_moves or moves)
        if names.ADAPTIVE not in found:
            return advice
        return replace(advice, lower_bound=max(advice.lower_bound - found[names.ADAPTIVE].error, 0))

    def _is_doubtful(self, rule: Rule) -> bool:
        outlook = self._outlook
        if len(rule.steps) < 2:
            return False
        masses = next(islice(outlook.course(outlook.belief), rule.steps[0], None))
        return bool(outlook.chances(0, rule.steps[0], rule.look)[0] @ masses < masses.sum() / 2)

    def _fewest(self) -> tuple[int, Rule | Strategy]:
        """Return the step in which the target is lost; and the schedule, or the next gauging."""
        terms, outlook = self._terms, self._outlook
        alone, options = terms.breach(self._idle), []
        if alone == terms.steps:
            return alone, _NEVER
        prices = terms.prices[1] if terms.planning.costs else np.zeros(len(outlook.looks))
        for index, look in enumerate(outlook.looks):

            def breach(schedule: Schedule, index: int = index) -> int:
                return terms.breach(self._courses.best(index, schedule, terms.is_lost))

            reach = max(breach(every_step(terms.steps)), alone)
            is_gauge = bool(look.technique.gauge and not look.technique.detection)
            schedule = ((alone, 0),) if is_gauge else keep_target(breach, reach) or ()
            options.append((-reach, is_gauge, len(schedule), prices[index], index, schedule))
        reach, is_gauge, *_, index, schedule = min(options)
        steps, name = tuple(step for step, _ in schedule), outlook.looks[index].name
        if not is_gauge:
            return -reach, Rule(index, 1, steps, None, names.counted(len(steps), "time"))
        # What comes after the next gauging depends on what it reads.
        known = np.where(np.arange(terms.steps) < alone, self._idle, np.nan)
        visit = Visit(alone, name)
        gauging = Branch(visit, 1, 1.0, "any reading", False, None, None)
        return -reach, Strategy(f"{name}, and then plan again", Course(*known), [visit], [gauging])

    def _cheapest(self, kept: Rule | None) -> tuple[dict[str, _Described], float]:
        """Return the best policy of each kind, and the bound."""
        terms, outlook = self._terms, self._outlook
        small = reduced(outlook, _SEARCH_STATES)
        costs, effort = (*terms.prices, terms.discounts), _EFFORT * terms.planning.effort
        adaptive, floor = small.core.adapt(
            costs, effort, _SLACK * (small is not outlook), self._seed
        )
        self._tick()
        ranked = self._ranked(small, [*self._periodic(), *self._thresholds()])
        self._tick()

        periodic = [*islice((own for own, _ in ranked if own.rate is None), _FINALISTS)]
        watching = [*islice((own for own, _ in ranked if own.rate is not None), _FINALISTS)]
        finalists = [*periodic, *watching, _NEVER]
        if kept is not None:
            firsts = range(1, len(outlook.looks[kept.look].outcomes))
            kept = self._ranked(small, [kept._replace(first=own) for own in firsts])[0][0]
            finalists.append(kept)
        stated = dict(zip(finalists, self._described(finalists), strict=True))
        found = {names.NOTHING: stated[_NEVER]}
        found[names.INTERVAL] = self._best(found[names.NOTHING], *map(stated.__getitem__, periodic))
        found[names.RULE] = self._best(found[names.INTERVAL], *map(stated.__getitem__, watching))
        whole = Followed(*outlook.core.follow([adaptive[0]], self._threads)[0])
        found[names.ADAPTIVE] = self._best(found[names.RULE], (_ADAPTS, whole))
        if kept is not None:
            found[names.TARGET] = stated[kept]
        if not self._keeps(self._courses, found[names.RULE][1]):
            courses = Courses(small)
            for rule in islice((own for own, it in ranked if self._keeps(courses, it)), 6):
                if self._keeps(self._courses, (safe := self._described([rule])[0])[1]):
                    found[names.SAFE_RULE] = safe
                    break

        # The gap is proven on the reduced chain, whose costs may be a little higher.
        least, searched = self._total(found[names.ADAPTIVE][1]), self._total(Followed(*adaptive))
        return found, min(floor * min(least / searched, 1), least) if searched > 0 else 0.0

    def _ranked(self, outlook: Pomdp, rules: list[Rule]) -> list[tuple[Rule, Followed]]:
        tried = zip(rules, self._follow(outlook, rules), strict=True)
        return sorted(tried, key=lambda own: self._total(own[1]))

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

    def _follow(self, outlook: Pomdp, rules: list[Rule]) -> list[Followed]:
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

    def _described(self, rules: list[Rule]) -> list[_Described]:
        return list(zip(map(self._words, rules), self._follow(self._outlook, rules), strict=True))

    def _best(self, *options: _Described) -> _Described:
        least = min(self._total(own) for _, own in options)
        return next(own for own in options if self._total(own[1]) <= least * (1 + 1e-9))

    def _total(self, followed: Followed) -> float:
        return float(self._terms.spending(*followed.expected).sum())

    def _keeps(self, courses: Courses, followed: Followed) -> bool:
        terms = self._terms
        return not terms.planning.target or not terms.is_lost(courses.likely(followed.policy)[0])

    def _errors(self, other: Pomdp, followed: dict[str, _Described]) -> dict[str, float]:
        """Return how far each policy's cost moves on another grid."""
        if self._terms.planning.costs is None:
            return {}
        # The largest first, so that the threads end together.
        distinct = {id(own): own.policy for _, own in followed.values()}
        policies = dict(sorted(distinct.items(), key=lambda own: -len(own[1])))
        again = dict(
            zip(policies, other.core.follow([*policies.values()], self._threads), strict=True)
        )
        return {
            name: abs(self._total(Followed(*again[id(own)])) - self._total(own))
            for name, (_, own) in followed.items()
        }

    def _strategy(self, description: str, followed: Followed) -> Strategy:
        course, visits = self._courses.likely(followed.policy)
        strategy = Strategy(description, course, visits, branches_of(self._outlook, followed))
        return strategy.costed(self._terms, followed.expected)
