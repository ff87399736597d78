"""The bridge model: its file, and the `RatedStock` that it stands for."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from wearline.errors import InputError
from wearline.modeling.ratings import NOTHING
from wearline.modeling.stock import RATES, Kind, RatedStock
from wearline.modeling.timeline import Timeline
from wearline.models.bridges import keys
from wearline.models.bridges.tables import Kinds, sized, state_index
from wearline.models.schema import Files, ModelFile, read_names
from wearline.probability.arrays import Floats

_Names = Annotated[tuple[str, ...], PlainValidator(partial(read_names, kind="bridge", most=10**6))]


class BridgeStock(ModelFile):
    """Bridges that traffic links. Without `bridges`, they are the assets of the findings."""

    bridges: _Names | None = None
    condition: keys.Condition
    traffic: keys.Traffic | None = None
    repairs: dict[str, keys.Repair] = Field(default_factory=dict)
    overrides: dict[str, keys.Override] = Field(default_factory=dict)
    plan: keys.Planning = keys.Planning()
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
        if len({repair.casefold() for repair in self._words["repair"]}) <= len(self.repairs):
            raise InputError(f"repairs: each needs a name of its own, and not {NOTHING!r}")
        if self.traffic is not None:
            count = len(self.traffic.states)
            sized(self.traffic.distribution, count, "traffic.distribution", "each state of traffic")
        if isinstance(self.plan.budget, tuple):
            sized(self.plan.budget, self._steps, "plan.budget", "each step from time 0")
        if self.condition.compulsory is not None and not self.repairs:
            raise InputError("condition.compulsory needs a repair, and there is none")
        self._stock.inventory()
        return self

    @property
    def _steps(self) -> int:
        return round(self.time.end / self.time.step)

    @property
    def _words(self) -> dict[str, Sequence[str]]:
        words = {"condition": self.condition.states, "repair": (NOTHING, *self.repairs)}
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
        for name, override in self.overrides.items():
            key = override.model_dump_json(exclude={"size"}, warnings=False)
            numbers[name] = known.setdefault(key, len(tables))
            if numbers[name] == len(tables):
                tables.append(make(override, name))
        return tables, numbers

    @property
    def _given_rates(self) -> Floats:
        """Out of each condition but the last, with a row for each load."""
        condition = self.condition
        with np.errstate(divide="ignore"):
            rates = np.array(condition.rates or -np.log(np.array(condition.stay)) / self.time.step)
        return np.asarray(rates.clip(1e-9, 1e3))

    @cached_property
    def _stock(self) -> RatedStock:
        (kinds, numbers), plan, rates = self._kinds, self.plan, self._given_rates
        traffic = np.array(self.traffic.distribution if self.traffic else [1.0])
        overrides = self.overrides.items()
        return RatedStock(
            timeline=Timeline(self.time.end, self.time.step),
            words=self._words,
            names=self.bridges,
            kinds=kinds,
            special={name: (numbers[name], override.size) for name, override in overrides},
            traffic=traffic,
            reference=self.traffic.reference if self.traffic else None,
            failed=self._from("failed"),
            compulsory=self._from("compulsory"),
            rates=traffic @ kinds[0].traffic @ kinds[0].loads @ rates
            if len(rates) > 1
            else rates[0],
            apart=[name for name, override in overrides if override.stay or override.rates],
            budget=plan.budget,
            discount=float((1 + plan.discount_rate) ** -self.time.step),
            start=plan.start,
            runs=plan.runs,
            has_penalty=bool(self.condition.penalty),
            title=self.title,
            time_unit=self.time.unit,
        )

    def build(self, files: Files) -> RatedStock:
        return self._stock

    def with_estimates(self, values: Mapping[str, float]) -> Mapping[str, Any]:
        """A fit finds the mean rates. Those under each load keep their ratios to them."""
        names, means = (
            [f"{RATES}.{state}" for state in self.condition.states[:-1]],
            self._stock.rates,
        )
        fitted = np.array([values.get(*pair) for pair in zip(names, means, strict=True)])
        rows = (self._given_rates * fitted / means).tolist()
        rates = dict(zip(keys.LOADS, rows, strict=True)) if len(rows) > 1 else rows[0]
        return {"condition.stay": None, RATES: rates}
