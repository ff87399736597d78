"""A model that its file gives as formulas.

Either the quantities are formulas of the parameters and time, and nothing else changes; or one
state grows at a rate, perhaps with noise, and the quantities follow from it. In both, ``time``
counts from when the component was new or last repaired.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from wearline import _core
from wearline.errors import InputError, unknown
from wearline.modeling.definition import Definition
from wearline.modeling.derived import CLOCK, MARGIN, checked_result
from wearline.modeling.deterioration import Deterioration
from wearline.modeling.formulas import Formula, Integral
from wearline.modeling.likelihoods import likelihood_of
from wearline.modeling.margins import is_graded
from wearline.modeling.observations import Detection, Gauge, Observation
from wearline.modeling.timeline import Operation
from wearline.models.schema import (
    AnyParameter,
    DeteriorationFile,
    Files,
    GrowthNoise,
    Number,
    Table,
    read_parameter,
)
from wearline.probability.arrays import Floats
from wearline.probability.distributions import (
    REACH,
    Distribution,
    Parameter,
    finite_number,
    value_at,
)

_MOST_NAMES = 60
_NOISE = "growth_noise"
_PROBES = 200
#: The times at which formulas are tried, as shares of the horizon.
_TRIED = np.array([0, 1e-3, 0.03, 0.2, 0.5, 1.0])
_UNDEFINED = (
    "look for a division by 0, or a root or logarithm of what is not positive, and remember that "
    "time starts at 0; a lognormal distribution or max(x, 1e-9) keeps a value positive"
)
_NOT_GRADED = (
    "failure.margin must say how far failure is, but it jumps or is flat where it reaches 0; write "
    '"a - b" for "a > b" or "max(a - b, 0)", and min(x, y) where either of two margins may fail'
)


def _text(given: object) -> str:
    """A number is a formula too."""
    if isinstance(given, int | float) and not isinstance(given, bool):
        given = repr(finite_number(given, "the value"))
    if not isinstance(given, str):
        raise InputError(f'{given!r} must be a formula in quotes, such as "k * sqrt(time)"')
    return Formula(given).text


Text = Annotated[str, PlainValidator(_text)]


class Quantity(Table):
    """An entry of ``[quantities]``, which may also be its formula alone."""

    formula: Text
    unit: str = ""


def _quantity(given: object) -> Quantity:
    return Quantity.model_validate(given if isinstance(given, Mapping) else {"formula": given})


def _limit(given: object) -> Parameter | str:
    return _text(given) if isinstance(given, str) else read_parameter(given)


class Growth(Table):
    """The table ``[growth]``. `bounds` is the range of a grid, where one is needed."""

    state: str
    unit: str = ""
    initial: AnyParameter = 0.0
    repaired: AnyParameter | None = None
    rate: Text
    noise: GrowthNoise | None = None
    bounds: tuple[Number, Number] | None = None


class Failure(Table):
    """The table ``[failure]``."""

    margin: Text | None = None
    limit: Annotated[Parameter | str, PlainValidator(_limit)] | None = None
    evident: bool = Field(default=False, strict=True)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.margin is None) == (self.limit is None):
            raise InputError(
                "give either margin, which fails at 0, or the limit of a growing state"
            )
        if self.evident and self.limit is None:
            raise InputError("evident is only for a limit")
        return self


@contextmanager
def _under(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


class FormulaModel(DeteriorationFile):
    """Its findings are readings of quantities and parameters, detections, failures and repairs."""

    parameters: dict[str, AnyParameter]
    quantities: dict[str, Annotated[Quantity, PlainValidator(_quantity)]] = Field(
        default_factory=dict
    )
    growth: Growth | None = None
    failure: Failure
    inspection: dict[str, Any] = Field(default_factory=dict)
    units: dict[str, str] = Field(default_factory=dict)
    renewed: tuple[str, ...] = ()
    assumptions: ClassVar[tuple[str, ...]] = (
        "The parameters are independent of each other before any findings, and do not change.",
        "Readings and detections err independently of each other.",
        "A repair starts the time again, and keeps all parameters that are not listed as renewed.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        names = [*self.parameters, *self.quantities, *([self.growth.state] if self.growth else [])]
        if len(names) > _MOST_NAMES:
            raise InputError(f"there are {len(names)} names, and the most is {_MOST_NAMES}")
        taken = ("pi", _NOISE, "detection", *_core.expression_functions())
        for name in names:
            if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) or name.startswith("past_age"):
                raise InputError(f"{name!r} must start with a letter, and have only a-z, 0-9 and _")
            if name in taken and name != "gamma":
                raise InputError(f"the name {name!r} is taken; choose another")
            if names.count(name) > 1:
                raise InputError(f"{name!r} names more than one variable")
        for name in self.units.keys() - self.parameters.keys():
            raise InputError(f"units: {unknown('parameter', name, self.parameters)}")
        if self.growth is None and not self.quantities:
            raise InputError("a formula model needs [quantities], or [growth] with a rate")
        if self.growth is None and self.failure.limit is not None:
            raise InputError("failure.limit is that of a state in [growth]; give a margin instead")
        return self

    def units_of_keys(self) -> Mapping[str, str]:
        return self.units

    def warnings(self) -> list[str]:
        return [*super().warnings(), *self._slips()]

    def _slips(self) -> Iterator[str]:
        """Find what is allowed but seldom meant, with each parameter at its median."""
        values: dict[str, Any] = {
            name: value_at(prior, 0) for name, prior in self.parameters.items()
        }
        values |= {self.growth.state: value_at(self.growth.initial, 0)} if self.growth else {}

        def value(text: str, time: float) -> float:
            known = {**values, "time": time}
            for name, quantity in self.quantities.items():
                known[name] = Formula(quantity.formula)(**known)
            return float(Formula(text)(**known))

        times = (self.time.end * _TRIED).tolist()
        if self.failure.margin and value(self.failure.margin, 0) < 0:
            yield (
                "failure.margin is below 0 at time 0, so the component has probably failed from "
                "the start; a margin is the capacity less the demand"
            )
        if self.growth and not any(value(self.growth.rate, time) for time in times):
            yield (
                f"growth.rate is 0 where {self.growth.state} starts, so it probably never grows; "
                f"check growth.initial, which is 0 unless it is given"
            )

    def _formula(self, key: str, text: str, known: Mapping[str, Formula | None]) -> Formula:
        """`known` has the names that it may use, with the formula that each stands for, if any."""
        with _under(key):
            for name in Formula(text).names:
                if name == "time" and name not in known:
                    raise InputError("with [growth], only the rate may use time")
                if name not in known:
                    if key == f"quantities.{name}":
                        raise InputError("a quantity cannot use itself; see [growth] for a state")
                    hint = "; list it before this one" if name in self.quantities else ""
                    raise InputError(unknown("name", name, known) + hint)
            return Formula(text, {name: other for name, other in known.items() if other})

    def build(self, files: Files) -> Deterioration:
        state = self.growth.state if self.growth else CLOCK
        named: dict[str, Formula | None] = dict.fromkeys(self.parameters)
        named |= {state: None} if self.growth else {"time": Formula(CLOCK)}
        # Growth and detection curves know no derived quantities, and so have them written out.
        written, derived = dict(named), {}
        for name, quantity in self.quantities.items():
            derived[name] = self._formula(f"quantities.{name}", quantity.formula, named)
            written[name] = self._formula(f"quantities.{name}", quantity.formula, written)
            named[name] = None
        margin, limit = self.failure.margin, self.failure.limit
        stated = partial(
            Deterioration,
            state=state,
            fixed=self.parameters,
            derived=derived,
            reported={name: quantity.unit for name, quantity in self._reported(written, state)},
            margin=self._formula("failure.margin", margin, named) if margin else None,
            limit=self._formula("failure.limit", limit, dict.fromkeys(self.parameters))
            if isinstance(limit, str)
            else limit,
            evident_failure=self.failure.evident,
            observations=self._observations(written),
            renewed=self.renewed,
            end=self.time.end,
            step=self.time.step,
            grid=self.grid,
            failure=f"{margin} is not above 0" if margin else "",
        )
        if self.growth is None:
            model = stated(initial=0.0, growth=Formula(f"{CLOCK} + dt"), bounds=(0, self.time.end))
            _tried(Definition(model))
            return model
        stated = partial(stated, **self._growth(self.growth, written))
        reached = _tried(Definition(stated(bounds=(0, 1))))
        return stated(bounds=self.growth.bounds or (None if margin is None else reached))

    def _reported(
        self, written: Mapping[str, Formula | None], state: str
    ) -> list[tuple[str, Quantity]]:
        """The first stands for the state if there is none, so what changes with time leads."""

        def is_still(name: str) -> bool:
            formula = written[name]
            return formula is None or state not in formula.names

        return sorted(self.quantities.items(), key=lambda item: is_still(item[0]))

    def _growth(self, given: Growth, written: Mapping[str, Formula | None]) -> dict[str, Any]:
        rate = self._formula("growth.rate", given.rate, {**written, "time": Formula("age")})
        noise = _NOISE if given.noise and given.noise.cov else None
        growth: Formula | Integral = Integral(rate, given.state, noise, self._most(given))
        if not {given.state, "age"} & {*rate.names}:
            span = f"(dt * {noise})" if noise else "dt"
            growth = Formula(f"{given.state} + _rate * {span}", {"_rate": rate})
        least = value_at(given.initial, -REACH)
        return {
            "initial": given.initial,
            "repaired": given.repaired,
            "growth": growth,
            "variant": {noise: given.noise.mean_rate} if noise and given.noise else {},
            "spacing": "log" if given.state in rate.names and least > 0 else "linear",
            "state_unit": given.unit,
        }

    def _most(self, given: Growth) -> float:
        """A state is not followed far past any limit, where it may grow without bound."""
        limit = self.failure.limit
        if limit is None or isinstance(limit, str):
            return np.inf
        return 1e3 * (abs(value_at(limit, REACH)) + abs(value_at(given.initial, -REACH)))

    def _observations(self, written: Mapping[str, Formula | None]) -> dict[str, Observation]:
        """Keys are NAME_sd and NAME_bias for a gauge, and ``detection`` or ``curves.NAME``."""
        uncertain = [
            name for name, prior in self.parameters.items() if isinstance(prior, Distribution)
        ]
        readable = [*([self.growth.state] if self.growth else []), *self.quantities, *uncertain]
        given = dict(self.inspection)
        curves = given.pop("curves", {})
        if not isinstance(curves, Mapping):
            raise InputError("inspection.curves must be a table of formulas, by name")
        keys = {name: f"inspection.curves.{name}" for name in curves}
        if "detection" in given:
            curves, keys["detection"] = (
                {**curves, "detection": given.pop("detection")},
                "inspection.detection",
            )
        # A gauge may stay in the file while its parameter is made certain, as for one asset.
        gauged = dict.fromkeys([*readable, *self.parameters])
        known = [f"{name}_{what}" for name in gauged for what in ("sd", "bias")]
        for key in given.keys() - {*known}:
            raise InputError(f"inspection: {unknown('key', key, [*known, 'detection', 'curves'])}")
        found: dict[str, Observation] = {}
        for name in readable:
            if f"{name}_sd" in given or f"{name}_bias" in given:
                with _under(f"inspection, the gauge of {name}"):
                    found[name] = Gauge(
                        given.get(f"{name}_sd"), bias=given.get(f"{name}_bias", 0.0)
                    )
        for name, text in curves.items():
            with _under(keys[name]):
                if name in written:
                    raise InputError("that name is taken; choose another")
                text = _text(text)
            found[name] = Detection(self._formula(keys[name], text, written))
        return found


def _tried(definition: Definition) -> tuple[float, float]:
    """Refuse a formula that is not defined all over the priors. Return the range of the state.

    The priors are tried at random, and at the ends of each one's range in turn.
    """
    priors = {**definition.fixed, definition.state: definition.initial}
    ends = REACH * np.eye(len(priors))
    scores = np.hstack(
        [ends, -ends, 1.5 * np.random.default_rng(0).normal(size=(len(priors), _PROBES))]
    )
    values: dict[str, Floats] = {
        name: prior.at_score(row) if isinstance(prior, Distribution) else np.full(len(row), prior)
        for (name, prior), row in zip(priors.items(), scores, strict=True)
    }
    states, limits = [values.pop(definition.state)], definition.limits(values)
    given = {name: values[name] for name in definition.growth.names & values.keys()}
    times = (definition.timeline.end * _TRIED).tolist()
    try:
        for start, end in pairwise(times):
            operation = Operation("grow", end - start, start, start)
            # Noise is tried where a grid must still hold it.
            noise = {
                name: value_at(drawn, 4) for name, drawn in definition.drawn(operation).items()
            }
            after = definition.grow(states[-1], given | noise, operation)
            is_past = (
                (states[-1] >= limits) | (after >= limits)
                if definition.model.limit is not None
                else False
            )
            arguments = {**given, definition.state: states[-1], "time": np.array(start)}
            after = np.where(is_past, limits, after)
            states.append(checked_result("growth.rate", after, after.shape, arguments))
        known = {**definition.constants, **values, definition.state: np.array(states)}
        for name in definition.derived.functions:
            definition.derived.evaluate(name, known)
    except InputError as error:
        raise InputError(f"{error}; {_UNDEFINED}") from None
    try:
        for function in definition.functions.values():
            likelihood_of(function, known, 1)
    except InputError as error:
        raise InputError(f"{error}; keep it from 0 to 1, as with min(max(x, 0), 1)") from None
    # Any state may meet any parameters, since noise and repairs part them.
    scattered = {**values, definition.state: np.roll(states[-1], 1)}
    if MARGIN in definition.derived and not is_graded(definition, scattered):
        raise InputError(_NOT_GRADED)
    low, high = float(np.min(states)), float(np.max(states))
    return low, max(high, low + 1e-6)
