"""Plans the inspections and repairs of one component, on its decision model (a POMDP).

With a reliability target, the planner finds the fewest inspections that keep it if nothing is
found. With costs, it compares inspections at fixed intervals, inspections before the failure rate
passes a threshold, and an adaptive policy from point-based value iteration, which also gives a
lower bound on the cost.

The search for low costs runs on a reduced model with few states. The best candidates are then
evaluated on the full model, and again on coarser grids to estimate the error of their figures.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from wearline.decision.inspection import strategies as names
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

_SEARCH_STATES = 2400
#: Multiplications for the adaptive policy, and again for its bound.
_EFFORT = 2e9
#: So many of the best rules of each kind are compared on the full model.
_FINALISTS = 2
#: Branches share a node of the policy if that costs them less than this share.
_SLACK = 0.01
_ADAPTS = "decides anew on each finding"
_Described = tuple[str, Followed]
_Coarser = Iterator[tuple[list[str], Pomdp]]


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


class ComponentPlanner:
    """Finds the strategies for one component. It calls `tick` after each of `TICKS` stages."""

    TICKS = 4

    def __init__(
        self, pomdp: Pomdp, terms: Terms, seed: int, threads: int, tick: Callable[[], None]
    ) -> None:
        self._pomdp, self._terms = pomdp, terms
        self._seed, self._threads, self._tick = seed, threads, tick
        self._tracer = TrajectoryTracer(pomdp)
        self._idle = self._tracer.best(0, ())

    def advise(self, coarser: _Coarser) -> Advice:
        terms, pomdp = self._terms, self._pomdp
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
        found |= {name: self._strategy(*described) for name, described in followed.items()}
        advice = Advice(terms, found, lost)
        if kept is not None:
            visits = [Visit(step, pomdp.inspections[kept.technique].name) for step in kept.steps]
            trajectory = self._tracer.best(kept.technique, kept.schedule)
            found[names.TARGET] = replace(
                found[names.TARGET], trajectory=trajectory, schedule=visits
            )
            if advice.chosen == names.TARGET and self._likely_finds_something(kept):
                advice.warnings.append(
                    "The next inspection will probably find something, but the dates after it are "
                    "for when it does not; plan again then"
                )
        if terms.planning.costs is not None:
            advice.information.extend(component_information(pomdp, terms))
        return self._checked(replace(advice, lower_bound=bound), followed, kept or _NEVER, coarser)

    def _checked(
        self, advice: Advice, followed: dict[str, _Described], kept: Rule, coarser: _Coarser
    ) -> Advice:
        """Evaluate the strategies on coarser grids, and add the differences as their errors."""
        terms, found, chosen = self._terms, advice.strategies, advice.chosen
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
        masses = next(islice(pomdp.propagate(pomdp.belief), rule.steps[0], None))
        return bool(pomdp.chances(0, rule.steps[0], rule.technique)[0] @ masses < masses.sum() / 2)

    def _fewest(self) -> tuple[int, Rule | Strategy]:
        """Find the fewest inspections that keep the target for as long as any can.

        Return the step in which β still falls below the target, or else the number of steps; and
        the rule. A gauge alone gives instead a strategy of only the next gauging.
        """
        terms, pomdp = self._terms, self._pomdp
        alone, options = terms.breach(self._idle), []
        if alone == terms.steps:
            return alone, _NEVER
        prices = terms.prices[1] if terms.planning.costs else np.zeros(len(pomdp.inspections))
        for index, inspection in enumerate(pomdp.inspections):

            def breach(schedule: Schedule, index: int = index) -> int:
                return terms.breach(self._tracer.best(index, schedule, terms.is_lost))

            reach = max(breach(every_step(terms.steps)), alone)
            is_gauge = bool(inspection.technique.gauge and not inspection.technique.detection)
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

    def _cheapest(self, kept: Rule | None) -> tuple[dict[str, _Described], float]:
        """Return the cheapest policy of each kind, and a lower bound on the cost of any policy."""
        terms, pomdp = self._terms, self._pomdp
        small = reduced(pomdp, _SEARCH_STATES)
        costs, effort = (*terms.prices, terms.discounts), _EFFORT * terms.planning.effort
        adaptive, floor = small.core.adapt(costs, effort, _SLACK * (small is not pomdp), self._seed)
        self._tick()
        ranked = self._ranked(small, [*self._periodic(), *self._thresholds()])
        self._tick()

        periodic = [*islice((rule for rule, _ in ranked if rule.rate is None), _FINALISTS)]
        watching = [*islice((rule for rule, _ in ranked if rule.rate is not None), _FINALISTS)]
        finalists = [*periodic, *watching, _NEVER]
        if kept is not None:
            firsts = range(1, len(pomdp.inspections[kept.technique].outcomes))
            kept = self._ranked(small, [kept._replace(first=first) for first in firsts])[0][0]
            finalists.append(kept)
        stated = dict(zip(finalists, self._described(finalists), strict=True))
        found = {names.NOTHING: stated[_NEVER]}
        found[names.INTERVAL] = self._best(found[names.NOTHING], *map(stated.__getitem__, periodic))
        found[names.RULE] = self._best(found[names.INTERVAL], *map(stated.__getitem__, watching))
        whole = Followed(*pomdp.core.follow([adaptive[0]], self._threads)[0])
        found[names.ADAPTIVE] = self._best(found[names.RULE], (_ADAPTS, whole))
        if kept is not None:
            found[names.TARGET] = stated[kept]
        if not self._keeps(self._tracer, found[names.RULE][1]):
            tracer = TrajectoryTracer(small)
            for rule in islice(
                (rule for rule, followed in ranked if self._keeps(tracer, followed)), 6
            ):
                if self._keeps(self._tracer, (safe := self._described([rule])[0])[1]):
                    found[names.SAFE_RULE] = safe
                    break

        # The gap is proven on the reduced model, whose costs may be a little higher.
        least, searched = self._total(found[names.ADAPTIVE][1]), self._total(Followed(*adaptive))
        return found, min(floor * min(least / searched, 1), least) if searched > 0 else 0.0

    def _ranked(self, pomdp: Pomdp, rules: list[Rule]) -> list[tuple[Rule, Followed]]:
        tried = zip(rules, self._follow(pomdp, rules), strict=True)
        return sorted(tried, key=lambda pair: self._total(pair[1]))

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

    def _follow(self, pomdp: Pomdp, rules: list[Rule]) -> list[Followed]:
        lengths = np.diff(self._terms.times)
        given = [
            (
                technique,
                first,
                np.array(steps, int),
                lengths[:0] if rate is None else rate * lengths,
            )
            for technique, first, steps, rate, _ in rules
        ]
        return [Followed(*arrays) for arrays in pomdp.core.follow_rules(given, self._threads)]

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

    def _keeps(self, tracer: TrajectoryTracer, followed: Followed) -> bool:
        terms = self._terms
        return not terms.planning.target or not terms.is_lost(tracer.likely(followed.policy)[0])

    def _errors(self, other: Pomdp, followed: dict[str, _Described]) -> dict[str, float]:
        """Return how far each policy's cost moves on another grid."""
        if self._terms.planning.costs is None:
            return {}
        # The largest first, so that the threads end together.
        distinct = {id(evaluated): evaluated.policy for _, evaluated in followed.values()}
        policies = dict(sorted(distinct.items(), key=lambda pair: -len(pair[1])))
        again = dict(
            zip(policies, other.core.follow([*policies.values()], self._threads), strict=True)
        )
        return {
            name: abs(self._total(Followed(*again[id(evaluated)])) - self._total(evaluated))
            for name, (_, evaluated) in followed.items()
        }

    def _strategy(self, description: str, followed: Followed) -> Strategy:
        trajectory, visits = self._tracer.likely(followed.policy)
        strategy = Strategy(description, trajectory, visits, branches_of(self._pomdp, followed))
        return strategy.costed(self._terms, followed.expected)
