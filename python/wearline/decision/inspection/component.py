"""Plans the inspections and repairs of one component, on its decision model (a POMDP).

With a reliability target, the planner finds the fewest inspections that keep it if nothing is
found. With costs, it compares inspections at fixed intervals, inspections before the failure rate
passes a threshold, and an adaptive policy from point-based value iteration, which also gives a
lower bound on the cost.

The search for low costs runs on a reduced model with few states. The best candidates are then
evaluated on the full model, and again on coarser grids to estimate the error of their figures.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice, pairwise
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from wearline.decision.inspection import strategies as names
from wearline.decision.inspection.adaptive import searching
from wearline.decision.inspection.information import component_information
from wearline.decision.inspection.policies import Followed, TrajectoryTracer, branches_of
from wearline.decision.inspection.reduction import reduced
from wearline.decision.inspection.strategies import (
    Advice,
    Branch,
    Strategy,
    Terms,
    Trajectory,
    Visit,
)
from wearline.decision.inspection.target import Schedule, every_step, keep_target, moves_much
from wearline.inference.pomdp import Pomdp
from wearline.probability.arrays import Floats, Integers

_SEARCH_STATES = 2400
#: Up to so many states, both coarser models are held at once.
_HELD_STATES = 1_000_000
#: So many of the best rules of each kind are compared on the full model.
_FINALISTS = 2
#: Branches share a node of the policy if that costs them less than this share.
_SLACK = 0.01
_ADAPTS = "decides anew on each finding"
_Described = tuple[str, Followed]
_Coarser = Iterable[tuple[list[str], Pomdp]]


class Rule(NamedTuple):
    """A simple policy that inspects by one `technique`, given by its index.

    It inspects in `steps`, or whenever the failure rate would pass `rate`. It repairs on the
    outcome `first` or a worse one. `when` describes the timing in words.
    """

    technique: int
    first: int
    steps: tuple[int, ...]
    rate: float | None
    when: str

    @property
    def schedule(self) -> Schedule:
        return tuple((step, 0) for step in self.steps)


_NEVER = Rule(0, 1, (), None, "")


def _is_crowded(schedule: Schedule) -> bool:
    return any(later - step == 1 for (step, _), (later, _) in pairwise(schedule))


class ComponentPlanner:
    """Finds the strategies for one component. It calls `tick` after each of `TICKS` stages."""

    TICKS = 4

    def __init__(self, pomdp: Pomdp, terms: Terms, seed: int, tick: Callable[[], None]) -> None:
        self._pomdp, self._terms, self._seed, self._tick = pomdp, terms, seed, tick
        self._tracer = TrajectoryTracer(pomdp)
        #: By policy: its strategy; and on each coarser model, its cost.
        self._strategies: dict[tuple[bytes, Rule | None], Strategy] = {}
        self._totals: WeakKeyDictionary[Pomdp, dict[bytes, float]] = WeakKeyDictionary()

    @property
    def _idle(self) -> Trajectory:
        return self._tracer.best(0, ())

    def advise(self, coarser: _Coarser) -> Advice:
        terms, pomdp = self._terms, self._pomdp
        if terms.planning.costs is None:
            advice, kept = self._for_target()
            followed = {names.TARGET: self._described([kept])[0]} if kept else {}
            self._add_strategies(advice, followed, kept)
            return self._checked(advice, followed, kept, coarser)

        small = reduced(pomdp, _SEARCH_STATES)
        with searching(small, terms, _SLACK * (small is not pomdp), self._seed) as search:
            advice, kept = self._for_target()
            followed = self._simple(small, kept)
            # All that can be is done before the wait for the search.
            self._add_strategies(advice, followed, kept)
            advice.information.extend(component_information(pomdp, terms))
            if pomdp.states <= _HELD_STATES:
                for _, other in (coarser := list(coarser)):
                    self._errors(other, followed)
            self._tick()
            adaptive, floor = search()
        self._tick()
        whole = Followed(*pomdp.core.follow([adaptive.policy], pomdp.threads)[0])
        followed[names.ADAPTIVE] = best = self._best(followed[names.RULE], (_ADAPTS, whole))
        advice.strategies[names.ADAPTIVE] = self._strategy(*best)
        # These come after it, since the first is chosen of strategies that cost the same.
        for name in (names.TARGET, names.SAFE_RULE):
            if name in followed:
                advice.strategies[name] = advice.strategies.pop(name)
        # The gap is proven on the reduced model, whose costs may be a little higher.
        least, searched = self._total(best[1]), self._total(adaptive)
        bound = min(floor * min(least / searched, 1), least) if searched > 0 else 0.0
        return self._checked(replace(advice, lower_bound=bound), followed, kept, coarser)

    def _for_target(self) -> tuple[Advice, Rule | None]:
        """Return advice without costs, and any rule of the fewest inspections, which it lacks."""
        terms = self._terms
        found = {names.NOTHING: Strategy(names.NO_MORE, self._idle, [], [])}
        lost, kept = self._fewest() if terms.planning.target else (terms.steps, None)
        if isinstance(kept, Strategy):
            found[names.TARGET], kept = kept, None
        self._tick()
        return Advice(terms, found, lost), kept

    def _add_strategies(
        self, advice: Advice, followed: dict[str, _Described], kept: Rule | None
    ) -> None:
        # These are shown as they go if nothing is found.
        rules = {names.NOTHING: _NEVER, names.TARGET: kept}
        for name, described in followed.items():
            advice.strategies[name] = self._strategy(*described, rules.get(name))

    def _checked(
        self, advice: Advice, followed: dict[str, _Described], kept: Rule | None, coarser: _Coarser
    ) -> Advice:
        """Evaluate the strategies on coarser grids, and add the differences as their errors."""
        terms, found, chosen = self._terms, advice.strategies, advice.chosen
        kept = kept or _NEVER
        if chosen == names.TARGET and self._likely_finds_something(kept):
            advice.warnings.append(
                "The next inspection will probably find something, but the dates after it are "
                "for when it does not; plan again then"
            )
        for counts, other in coarser:
            errors, moves = self._errors(other, followed), False
            for name, error in errors.items():
                found[name] = found[name].with_error(found[name].error + error)
            if terms.planning.target is not None:
                if chosen == names.TARGET:
                    trajectory = TrajectoryTracer(other).best(kept.technique, kept.schedule)
                else:
                    trajectory = TrajectoryTracer(other).likely(followed[chosen][1].policy)[0]
                moves = moves_much(terms, found[chosen].trajectory, [trajectory])
            # A cost's error counts if it is not small beside that of a visit.
            visit = terms.prices[0] + terms.prices[1].min() if errors else 0
            if moves or (errors and errors[chosen] > max(0.02 * found[chosen].total, visit / 10)):
                advice.coarse.extend(counts)
            advice = replace(advice, index_moves=advice.index_moves or moves)
        if names.ADAPTIVE not in found:
            return advice
        return replace(advice, lower_bound=max(advice.lower_bound - found[names.ADAPTIVE].error, 0))

    def _likely_finds_something(self, rule: Rule) -> bool:
        """Say whether the first of several inspections is likelier than not to find something."""
        pomdp = self._pomdp
        if len(rule.steps) < 2:
            return False
        masses = pomdp.advance(pomdp.belief, 0, 0, rule.steps[0]).masses
        return bool(
            pomdp.by_outcome(masses, 0, rule.steps[0], rule.technique)[0] < masses.sum() / 2
        )

    def _fewest(self) -> tuple[int, Rule | Strategy]:
        """Find the fewest inspections that keep the target for as long as any can.

        Return the step in which β still falls below the target, or else the number of steps; and
        the rule. A gauge alone gives instead a strategy of only the next gauging.
        """
        terms, pomdp = self._terms, self._pomdp
        alone = terms.breach(self._idle)
        options: list[tuple[int, bool, int, float, int, Schedule]] = []
        if alone == terms.steps:
            return alone, _NEVER
        prices = terms.prices[1] if terms.planning.costs else np.zeros(len(pomdp.inspections))
        for index, inspection in enumerate(pomdp.inspections):
            furthest = max((-option[0] for option in options), default=0)

            def breach(schedule: Schedule, index: int = index) -> int:
                return terms.breach(self._tracer.best(index, schedule, terms.is_lost))

            is_gauge = bool(inspection.technique.gauge and not inspection.technique.detection)
            # Mostly a few inspections keep it to the end, and one in every step need not be traced.
            reach = terms.steps
            schedule = None if is_gauge else keep_target(breach, reach, is_dear=_is_crowded)
            if schedule is None:
                if (reach := max(breach(every_step(terms.steps)), alone)) < furthest:
                    continue
                schedule = ((alone, 0),) if is_gauge else keep_target(breach, reach) or ()
            options.append((-reach, is_gauge, len(schedule), prices[index], index, schedule))
        reach, is_gauge, *_, index, schedule = min(options)
        steps, name = tuple(step for step, _ in schedule), pomdp.inspections[index].name
        if not is_gauge:
            return -reach, Rule(index, 1, steps, None, names.counted(len(steps), "time"))
        # What comes after the next gauging depends on what it reads.
        known = np.where(np.arange(terms.steps) < alone, self._idle, np.nan)
        visit = Visit(alone, name)
        gauging = Branch(visit, 1, 1.0, "any reading", False, None, None)
        return -reach, Strategy(
            f"{name}, and then plan again", Trajectory(*known), [visit], [gauging]
        )

    def _simple(self, small: Pomdp, kept: Rule | None) -> dict[str, _Described]:
        """Return the cheapest rule of each kind, from a search on the `small` model."""
        kinds = [*self._periodic()], [*self._thresholds()]
        periodic, watching = (self._cheapest(small, rules, _FINALISTS) for rules in kinds)
        self._tick()
        # The slowest first, so that the threads end together.
        finalists = [*watching, *periodic, _NEVER]
        if kept is not None:
            firsts = range(1, len(self._pomdp.inspections[kept.technique].outcomes))
            [kept] = self._cheapest(small, [kept._replace(first=first) for first in firsts], 1)
            finalists.append(kept)
        stated = dict(zip(finalists, self._described(finalists), strict=True))
        found = {names.NOTHING: stated[_NEVER]}
        found[names.INTERVAL] = self._best(found[names.NOTHING], *map(stated.__getitem__, periodic))
        found[names.RULE] = self._best(found[names.INTERVAL], *map(stated.__getitem__, watching))
        if kept is not None:
            found[names.TARGET] = stated[kept]
        if not self._keeps(found[names.RULE]):
            for rule in islice(self._safe_rules(small, [*kinds[0], *kinds[1]]), 6):
                if self._keeps(safe := self._described([rule])[0]):
                    found[names.SAFE_RULE] = safe
                    break
        return found

    def _safe_rules(self, small: Pomdp, rules: list[Rule]) -> Iterator[Rule]:
        """Yield those that keep the target on the `small` model, from the cheapest on."""
        tracer, is_lost = TrajectoryTracer(small), self._terms.is_lost
        for rule in self._cheapest(small, rules, len(rules)):
            if not is_lost(tracer.likely(self._follow(small, [rule])[0].policy, is_lost)[0]):
                yield rule

    def _cheapest(self, pomdp: Pomdp, rules: list[Rule], count: int) -> list[Rule]:
        costs = *self._terms.prices, self._terms.discounts
        places = pomdp.core.cheapest_rules(costs, self._stated(rules), count, pomdp.threads)
        return [rules[place] for place in places]

    def _options(self) -> Iterator[tuple[int, int]]:
        for index, inspection in enumerate(self._pomdp.inspections):
            yield from ((index, first) for first in range(1, len(inspection.outcomes)))

    def _periodic(self) -> Iterator[Rule]:
        terms = self._terms
        for interval in terms.intervals(60):
            for offset, start in ((interval, ""), (0, ", from now")):
                if steps := tuple(range(offset, terms.steps, interval)):
                    when = f"every {terms.span(interval)}{start}"
                    yield from (Rule(*option, steps, None, when) for option in self._options())

    def _thresholds(self) -> Iterator[Rule]:
        terms = self._terms
        for rate in terms.rates(self._idle.hazard, (1, 1.5, 2, 3, 5, 7)):
            when = f"before the failure rate passes {rate:g} per {terms.unit}"
            yield from (Rule(*option, (), rate, when) for option in self._options())

    def _stated(self, rules: list[Rule]) -> list[tuple[int, int, Integers, Floats]]:
        lengths = np.diff(self._terms.times)
        return [
            (
                technique,
                first,
                np.array(steps, int),
                lengths[:0] if rate is None else rate * lengths,
            )
            for technique, first, steps, rate, _ in rules
        ]

    def _follow(self, pomdp: Pomdp, rules: list[Rule]) -> list[Followed]:
        followed = pomdp.core.follow_rules(self._stated(rules), pomdp.threads)
        return [Followed(*arrays) for arrays in followed]

    def _words(self, rule: Rule) -> str:
        if not rule.steps and rule.rate is None:
            return names.NO_MORE
        inspection = self._pomdp.inspections[rule.technique]
        return f"{inspection.name} {rule.when}; repair {inspection.criterion(rule.first)}"

    def _described(self, rules: list[Rule]) -> list[_Described]:
        return list(zip(map(self._words, rules), self._follow(self._pomdp, rules), strict=True))

    def _best(self, *options: _Described) -> _Described:
        least = min(self._total(followed) for _, followed in options)
        return next(option for option in options if self._total(option[1]) <= least * (1 + 1e-9))

    def _total(self, followed: Followed) -> float:
        return float(self._terms.spending(*followed.expected).sum())

    def _keeps(self, described: _Described) -> bool:
        return not self._terms.is_lost(self._strategy(*described).trajectory)

    def _errors(self, other: Pomdp, followed: dict[str, _Described]) -> dict[str, float]:
        """Return how far each policy's cost moves on another grid."""
        if self._terms.planning.costs is None:
            return {}
        errors, totals = {}, self._totals.setdefault(other, {})
        for name, (_, evaluated) in followed.items():
            if (key := evaluated.policy.tobytes()) not in totals:
                [again] = other.core.follow([evaluated.policy], other.threads)
                totals[key] = self._total(Followed(*again))
            errors[name] = abs(totals[key] - self._total(evaluated))
        return errors

    def _strategy(self, description: str, followed: Followed, rule: Rule | None = None) -> Strategy:
        """Its trajectory is the likely one; or that on which its `rule` finds nothing."""
        pomdp = self._pomdp
        if (key := (followed.policy.tobytes(), rule)) not in self._strategies:
            if rule is None:
                trajectory, visits = self._tracer.likely(followed.policy)
            else:
                trajectory = self._tracer.best(rule.technique, rule.schedule)
                visits = [
                    Visit(step, pomdp.inspections[rule.technique].name) for step in rule.steps
                ]
            strategy = Strategy("", trajectory, visits, branches_of(pomdp, followed))
            self._strategies[key] = strategy.costed(self._terms, followed.expected)
        return replace(self._strategies[key], description=description)
