"""The bridge model: its file, and what it does with findings."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from wearline.decision.maintenance import plan_maintenance
from wearline.decision.stock import Assets, Stock
from wearline.errors import InputError, spans, unknown
from wearline.inference.fitting import Estimate
from wearline.inference.grid.engine import Assessment
from wearline.inference.grid.linked_chains import Linked
from wearline.inference.networks.nodes import AnyNode
from wearline.modeling.calendar import year_of
from wearline.modeling.findings import Findings
from wearline.modeling.vocabulary import Vocabulary
from wearline.models.bridges import keys, results
from wearline.models.bridges.clock import Clock
from wearline.models.bridges.diagram import diagram_nodes
from wearline.models.bridges.fitting import RATES, fit_ratings
from wearline.models.bridges.ratings import Ratings
from wearline.models.bridges.stock import Bridges, Inventory
from wearline.models.bridges.tables import Kind, Kinds, sized, state_index
from wearline.models.schema import read_names
from wearline.models.standalone import Files, Job, Standalone
from wearline.probability.arrays import Floats

_Names = Annotated[tuple[str, ...], PlainValidator(partial(read_names, kind="bridge", most=10**6))]


class BridgeStock(Standalone):
    """Bridges that traffic links. Without `bridges`, they are the assets of the findings."""

    bridges: _Names | None = None
    condition: keys.Condition
    traffic: keys.Traffic | None = None
    repairs: dict[str, keys.Repair] = Field(default_factory=dict)
    overrides: dict[str, keys.Override] = Field(default_factory=dict)
    plan: keys.Planning = keys.Planning()
    links_assets: ClassVar[bool] = True
    key_units: ClassVar[Mapping[str, str]] = {"size": ""}
    assumptions: ClassVar[tuple[str, ...]] = (
        "A bridge's condition is a Markov chain: how long it has been in a state does not matter.",
        "Ratings are exact. One that rises with no repair on record is taken as a repair.",
        "Traffic is drawn afresh in each step, and is all that links the bridges.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if abs(self._steps * self.time.step / self.time.end - 1) > 1e-9 or self._steps > 10**5:
            raise InputError("time.end must be a whole number of steps, and at most 100,000")
        if len(self.condition.states) < 2:
            raise InputError("condition.states needs at least two")
        if len({own.casefold() for own in self._words["repair"]}) <= len(self.repairs):
            raise InputError(f"repairs: each needs a name of its own, and not {keys.NOTHING!r}")
        if self.traffic is not None:
            count = len(self.traffic.states)
            sized(self.traffic.distribution, count, "traffic.distribution", "each state of traffic")
        if isinstance(self.plan.budget, tuple):
            sized(self.plan.budget, self._steps, "plan.budget", "each step from time 0")
        if self.condition.compulsory is not None and not self.repairs:
            raise InputError("condition.compulsory needs a repair, and there is none")
        self._from("failed"), self._from("compulsory")
        self._inventory(self.bridges or [*self.overrides, *filter(None, [self._reference])])
        return self

    @property
    def _steps(self) -> int:
        return round(self.time.end / self.time.step)

    @property
    def _times(self) -> Floats:
        return np.linspace(0, self.time.end, self._steps + 1)

    @property
    def _reference(self) -> str | None:
        return self.traffic.reference if self.traffic else None

    @property
    def _prior(self) -> Floats:
        return np.array(self.traffic.distribution if self.traffic else [1.0])

    @property
    def _discount(self) -> float:
        return float((1 + self.plan.discount_rate) ** -self.time.step)

    @property
    def _words(self) -> dict[str, Sequence[str]]:
        words = {"condition": self.condition.states, "repair": (keys.NOTHING, *self.repairs)}
        linked = {"traffic": self.traffic.states, "load": keys.LOADS} if self.traffic else {}
        return {**words, **linked}

    def _from(self, key: str) -> int:
        """Return the first state that is failed, or in which repair is compulsory."""
        states, name = self.condition.states, getattr(self.condition, key)
        if name is None:
            return len(states) - (key == "failed")
        return state_index(name, states, f"condition.{key}")

    @cached_property
    def _kinds(self) -> tuple[list[Kind], dict[str, int]]:
        """The model's own comes first. Also return the number of each override's."""
        make = Kinds(self.condition, self.traffic, self.repairs, self.time.step).of
        plain = keys.Override()
        tables, known, numbers = [make(plain, "")], {plain.model_dump_json(exclude={"size"}): 0}, {}
        for name, own in self.overrides.items():
            key = own.model_dump_json(exclude={"size"}, warnings=False)
            numbers[name] = known.setdefault(key, len(tables))
            if numbers[name] == len(tables):
                tables.append(make(own, name))
        return tables, numbers

    def _inventory(self, names: Sequence[str]) -> Inventory:
        for name in self.overrides.keys() - {*names}:
            raise InputError(f"overrides: {unknown('bridge', name, names)}")
        if self._reference is not None and self._reference not in names:
            raise InputError(f"traffic.reference: {unknown('bridge', self._reference, names)}")
        tables, numbers = self._kinds
        return Inventory(
            names,
            tables,
            np.array([numbers.get(name, 0) for name in names], dtype=int),
            np.array([self.overrides[own].size if own in numbers else 1.0 for own in names]),
            -1 if self._reference is None else names.index(self._reference),
        )

    def vocabulary(self, files: Files) -> Vocabulary:
        words = [own for listed in self._words.values() for own in listed]
        others, time = [*self._words, "size"], self.time
        return Vocabulary(
            {},
            others,
            time.unit,
            time.end,
            words,
            "condition",
            names={"asset": self.bridges or [*self.overrides]},
            actions={
                "repair": ("repair", "yes"),
                **{name: ("repair", name) for name in self.repairs},
            },
            foreseen=[name for name in others if name != "condition"],
            check=self._checked,
        )

    def finer(self) -> dict[str, Any]:
        return {} if self.plan.budget is None else {"plan.runs": 4 * (self.plan.runs or 5000)}

    def _checked(self, findings: Findings) -> Ratings:
        ratings = Ratings(findings, self._words)
        table, end = ratings.table, self.time.end
        names = self.bridges or [*table["asset"].unique()]
        strays = table["asset"][~table["asset"].isin(names)].unique()
        for name in strays[:100]:
            ratings.refuse(table["asset"] == name, unknown("bridge", name, names))
        ratings.refuse(table["asset"].isin(strays[100:]), "")
        ratings.refuse(
            ~table["time"].between(0, end * (1 + 1e-12)),
            f"the time is outside the horizon, 0 to {end:g}; correct it or raise time.end",
        )
        ratings.check()
        return ratings

    def _placed(self, findings: Findings) -> Bridges:
        ratings = self._checked(findings)
        listed = findings.listed.index.tolist()
        names = self.bridges or [*dict.fromkeys([*ratings.table["asset"].unique(), *listed])]
        for name in {*listed} - {*names}:
            raise InputError(f"the asset table has an {unknown('bridge', name, names)}")
        named = [*self.overrides, *filter(None, [self._reference])]
        inventory = self._inventory(names or [*dict.fromkeys(named)] or ["1"])
        return Bridges(inventory, ratings, self._prior, self.time.step, self._steps)

    def _assessment(
        self, bridges: Bridges, found: Linked, bases: dict[str, Floats], failed: Floats
    ) -> Assessment:
        plain = Inventory([""], self._kinds[0], np.zeros(1, dtype=int), np.ones(1), -1)
        nothing = Ratings(Findings.none(), self._words)
        prior = Bridges(plain, nothing, self._prior, self.time.step, self._steps).infer().filtered
        states = self.condition.states
        bases = {name: bridges.clock.by_age(shares) for name, shares in bases.items()}
        tables = results.forecast_tables(
            bridges, self._times, states, self._from("failed"), {"prior": prior, **bases}, failed
        )
        grid = {"condition": len(states)}
        return Assessment(tables, found.log_evidence, tuple(bridges.warnings), grid)

    def labels(self) -> dict[str, str]:
        states, failed = self.condition.states, self._from("failed")
        worse = " or worse" if failed + 1 < len(states) else ""
        return {"state": "condition", "failure": f"the condition is {states[failed]}{worse}"}

    def assess(self, findings: Findings, job: Job) -> Assessment:
        bridges = self._placed(findings)
        found = bridges.infer()
        failed = found.smoothed[..., self._from("failed") :].sum(axis=-1).clip(0, 1)
        failed *= np.arange(bridges.steps + 1) >= bridges.renewed[:, None]
        bases = {"filtered": found.filtered, "smoothed": found.smoothed}
        return self._assessment(bridges, found, bases, np.maximum.accumulate(failed, axis=1))

    def _start(self, bridges: Bridges) -> int:
        clock, start = bridges.clock, bridges.clock.now
        if self.plan.start is not None and not clock.calendar.is_chosen:
            if clock.is_mixed:
                raise InputError(
                    "plan.start is an age, and the bridges differ in age; give an as-of date"
                )
            start = round(self.plan.start / self.time.step) + clock.origin
        if start < clock.now:
            raise InputError(
                f"plan.start is {self.plan.start:g}, before the latest rating, at "
                f"{clock.times[clock.now]:g}"
            )
        if start >= clock.steps:
            raise InputError("the plan would start at or after its end; raise time.end")
        for bridge in np.flatnonzero((bridges.done[:, start:] > len(self.repairs)).any(axis=1))[:1]:
            raise InputError(
                f"bridge {bridges.inventory.names[bridge]} has a repair of unknown kind in the "
                f"plan's time; name its kind, or give a later as-of date if it is done"
            )
        return start

    def _budgets(self, clock: Clock, start: int) -> Floats | None:
        """Return that of each step of the plan."""
        budget, steps = self.plan.budget, np.arange(start, clock.steps)
        if isinstance(budget, dict):
            years = year_of(clock.days()[steps] + 1e-6)
            if not years[0] >= min(budget):
                raise InputError(
                    f"plan.budget starts in {min(budget)}, and so needs a plan that starts then or "
                    f"later, with time.start or the bridges' own dates"
                )
            periods = np.searchsorted([*budget], years, "right") - 1
            return np.asarray(np.take([*budget.values()], periods))
        if isinstance(budget, tuple):
            if clock.is_mixed:
                raise InputError(
                    "a list of budgets counts from time 0, and the bridges differ in age; give "
                    "them by year, as in plan.budget = { 2026 = 100, 2030 = 120 }"
                )
            return np.asarray(np.take(budget, steps - clock.origin, mode="clip"))
        return None if budget is None else np.full(len(steps), budget)

    def _assets(self, bridges: Bridges, initial: Floats, start: int) -> Assets:
        own, actions = bridges.inventory, np.arange(len(self.repairs) + 1)
        rule = (np.arange(len(self.condition.states))[:, None] < self._from("compulsory")) | (
            actions > 0
        )
        is_unbuilt = np.arange(bridges.steps) < bridges.clock.births[:, None]
        done = np.where(is_unbuilt, 0, bridges.done)[:, start:, None, None]
        return Assets(
            transitions=own.stacked("transitions"),
            penalties=own.stacked("penalties"),
            costs=own.stacked("costs"),
            kinds=own.kinds,
            sizes=bridges.sizes,
            initial=initial,
            shared=bridges.shared[start:],
            given_cause=bridges.given_cause[:, start:],
            allowed=np.where(done < 0, rule, done == actions),
            discount=self._discount,
            first_failed=self._from("failed"),
        )

    def make_plan(self, findings: Findings, job: Job) -> tuple[Assessment, dict[str, Any]]:
        for key, given in (
            ("[repairs]", self.repairs),
            ("condition.penalty", self.condition.penalty),
        ):
            if not given:
                raise InputError(f"a plan needs {key}, which the model does not have")
        bridges = self._placed(findings)
        found, start = bridges.infer(), self._start(bridges)
        assets, clock = self._assets(bridges, found.smoothed[:, start], start), bridges.clock
        budgets, rounds = self._budgets(clock, start), itertools.count(1)
        try:
            best = plan_maintenance(
                assets,
                budgets,
                self.plan.runs,
                job.seed,
                job.threads,
                lambda step: clock.when(start + step),
                lambda: job.tell(done := next(rounds), done + 100),
            )
        except InputError as error:
            if not (committed := bridges.commitments(start)):
                raise
            raise InputError(
                f"{error}. That includes the repairs listed in {findings.source}, rows "
                f"{spans(committed, 5)}; if those are done, give a later as-of date"
            ) from None
        course = best.course
        if course.postponed.any():
            bridges.warnings.append(
                f"The budget cannot always pay for compulsory work: on average "
                f"{course.postponed.sum():.2g} repairs are put off for a step, the first in "
                f"{clock.when(start + int((course.postponed > 0).argmax()))}. The bound is for "
                f"plans that put none off"
            )
        bases = {"smoothed": np.concatenate([found.smoothed[:, :start], course.states], axis=1)}
        failed = course.failed.clip(0, 1)
        axes = {**self._words, "asset": bridges.inventory.names, "action": self._words["repair"]}
        only_free = np.broadcast_to(np.arange(len(self.repairs) + 1) == 0, assets.allowed.shape)
        idle = Stock(replace(assets, allowed=only_free), job.threads)
        return self._assessment(bridges, found, bases, failed), {
            "policy": results.policy_table(best.actions, clock, start, axes),
            "spending": results.spending_table(best, clock, start, axes["action"], budgets),
            "work": results.work_table(best.work, assets.initial, clock, start, axes),
            "labels": {"runs": str(best.runs)} if best.runs else {},
            "start": float(clock.times[start]),
            "expected_cost": course.cost,
            "expected_cost_error": course.error,
            "lower_bound": best.bound,
            "cost_of_nothing": float(idle.priced(np.zeros(idle.steps)).totals()[0].sum()),
        }

    def fit_to(
        self, findings: Findings, free: Sequence[str] | None, job: Job
    ) -> tuple[Estimate, dict[str, Any]]:
        own, kind = self.condition, self._kinds[0][0]
        with np.errstate(divide="ignore"):
            given = np.array(own.rates or -np.log(np.array(own.stay)) / self.time.step).clip(
                1e-9, 1e3
            )
        mean = (self._prior @ kind.traffic @ kind.loads) @ given if len(given) > 1 else given[0]
        apart = [name for name, each in self.overrides.items() if each.stay or each.rates]
        free = [RATES] if free is None else free
        found = fit_ratings(Ratings(findings, self._words), own.states, mean, free, apart)
        names = [f"{RATES}.{state}" for state in own.states[:-1]]
        fitted = np.array([found.values.get(*pair) for pair in zip(names, mean, strict=True)])
        rows = (given * fitted / mean).tolist()
        rates = dict(zip(keys.LOADS, rows, strict=True)) if len(rows) > 1 else rows[0]
        found = replace(found, warnings=(*findings.warnings, *found.warnings))
        return found, {"condition.stay": None, RATES: rates}

    def diagram(self) -> list[AnyNode]:
        inventory = self._placed(Findings.none()).inventory
        return [*diagram_nodes(inventory, self._prior, self._words, self._steps, self._discount)]
