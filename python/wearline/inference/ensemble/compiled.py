"""States a deterioration model as formulas, so that the core can assess it with no call to Python.

Each function is traced, and its formula is compared with the function itself at some hundreds of
points. The same points show what kind of growth it is. If two spans in turn give what one long span
does, any gap between findings is one jump. If its noise is a gamma process that only speeds or
slows the clock, a gap needs one random variable. A model that fails any of this stays on the grid.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from wearline import _core
from wearline._core import Expression, GrowthForm, ObservableKind
from wearline.errors import InputError
from wearline.inference.ensemble.carrier import Reduction, reduction
from wearline.modeling.definition import Definition
from wearline.modeling.derived import MARGIN
from wearline.modeling.formulas import (
    Integral,
    Symbol,
    UntraceableError,
    evaluated,
    formula,
    traced,
)
from wearline.modeling.functions import NamedFunction
from wearline.modeling.margins import is_graded
from wearline.modeling.observations import Action, Detection, Gauge, Setting, Survival
from wearline.modeling.timeline import Operation
from wearline.probability.arrays import Floats
from wearline.probability.closed_forms import ClosedForm
from wearline.probability.distributions import REACH, Distribution, Parameter, moments, value_at

SCORES = np.linspace(-REACH, REACH, _core.prior_scores)
#: The names under which the starting states are among the priors.
INITIAL, REPAIRED = "@initial", "@repaired"
#: Growth is traced for up to so many actions between repairs.
MOST_ACTIONS = 4
_MOST_STEPS = 5000
_PROBES = 256


@dataclass(frozen=True)
class CompiledModel:
    """All of a model that the core needs. Two that differ only in their `priors` are equal.

    Attributes
    ----------
    observables
        By quantity: its kind, formula, bias and usual sd. One that the core cannot take is absent.
    priors
        Of the parameters and the starting states, by name.
    """

    state: str
    growth: tuple[GrowthForm, list[Expression], float, Expression | None]
    limit: Expression | None
    margin: Expression | None
    reduction: Reduction | None
    is_failure_evident: bool
    reported: dict[str, Expression]
    observables: dict[str, tuple[ObservableKind, Expression | None, float, float | None]]
    renewed: list[str]
    times: list[float]
    priors: dict[str, Parameter] = field(compare=False)

    @cached_property
    def tables(self) -> dict[str, Floats]:
        """Each prior, as one row."""
        return {name: table_of(prior)[None] for name, prior in self.priors.items()}

    def for_core(
        self, own: Mapping[str, Floats], carrier: _core.Carrier | None
    ) -> _core.ComponentModel:
        """`own` has a row for each unit, in the place of some priors."""
        tables = {**self.tables, **own}
        initial, repaired = tables.pop(INITIAL), tables.pop(REPAIRED)
        return _core.ComponentModel(
            state=_core.Parameter(self.state, initial, False),
            repaired=_core.Parameter(self.state, repaired, False).priors,
            parameters=[
                _core.Parameter(name, rows, name in self.renewed) for name, rows in tables.items()
            ],
            growth=_core.Growth(*self.growth),
            limit=self.limit,
            margin=self.margin,
            carrier=carrier,
            is_failure_evident=self.is_failure_evident,
            reported=list(self.reported.values()),
            observables=[_core.Observable(*given[:3]) for given in self.observables.values()],
            times=self.times,
        )


def table_of(prior: Parameter) -> Floats:
    """Return a number, or a distribution's values at the `SCORES`."""
    if isinstance(prior, Distribution):
        return np.maximum.accumulate(prior.at_score(SCORES))
    return np.array([prior])


def priors_of(definition: Definition) -> dict[str, Parameter] | None:
    """Return None if the model needs transition tables, or the user has chosen them."""
    model = definition.model
    priors: dict[str, Parameter] = {**definition.fixed, **definition.variant}
    priors |= {**definition.constants, INITIAL: definition.initial, REPAIRED: definition.repaired}
    needs_tables = (
        definition.is_on_grid
        or definition.counts
        or model.implied
        or (model.limit is not None and model.margin is not None)
        or definition.timeline.steps > _MOST_STEPS
        or any(isinstance(prior, Distribution) and prior.is_discrete for prior in priors.values())
    )
    return None if needs_tables else priors


def compiled(definition: Definition) -> CompiledModel | None:
    """Return None if line sampling cannot take the model."""
    if definition.variant or (priors := priors_of(definition)) is None:
        return None

    def make() -> CompiledModel | None:
        try:
            with np.errstate(all="ignore"):
                return Compiler(definition, priors).model()
        except (UntraceableError, InputError):
            return None

    return definition.engine("compiled", make)


def agree(found: Any, expected: Any, where: Any = True) -> bool:
    found, expected, where = np.broadcast_arrays(found, np.asarray(expected, dtype=float), where)
    found, expected = found[where], expected[where]
    finite = np.abs(expected[np.isfinite(expected)])
    rounding = 1e-11 * np.median(finite) if len(finite) else 0
    return bool(np.allclose(found, expected, rtol=1e-8, atol=rounding, equal_nan=True))


class Compiler:
    """Holds the points at which a model is tried, and a symbol for each of its variables."""

    def __init__(self, definition: Definition, priors: dict[str, Parameter]) -> None:
        self._definition, self._priors = definition, priors
        generator = np.random.default_rng(0)
        self._probes: dict[str, Any] = {
            name: prior.at_score(2.5 * generator.standard_normal(_PROBES).clip(-3, 3))
            if isinstance(prior, Distribution)
            else np.full(_PROBES, prior)
            for name, prior in priors.items()
        }
        start = self._probes.pop(INITIAL)
        del self._probes[REPAIRED]
        self._symbols = {name: Symbol(name) for name in (*self._probes, definition.state)}
        self._limits = definition.limits(self._probes) + np.zeros(_PROBES)
        if value_at(definition.initial, 0) >= self._limits.max():
            raise UntraceableError("the grid words this fault")
        # Half of the states are new, and the rest anywhere on their way.
        bounds = definition.model.bounds
        top = self._limits if definition.model.limit is not None or not bounds else bounds[1]
        way = generator.random(_PROBES) ** 2 * (np.arange(_PROBES) % 2)
        self._probes[definition.state] = start + way * np.maximum(top - start, 0)

    def _trace_derived(self) -> None:
        for name, function in self._definition.derived.functions.items():
            self._symbols[name] = Symbol(self._traced(function))
            self._probes[name] = evaluated(self._symbols[name].expression, self._probes)

    def model(self) -> CompiledModel:
        definition, model = self._definition, self._definition.model
        self._trace_derived()
        limit = definition.limit
        margin = self._symbols.get(MARGIN, formula("1")).expression
        if model.limit is not None:
            limit_formula = (
                self._traced(limit) if isinstance(limit, NamedFunction) else Expression("_limit")
            )
            self._priors |= {} if isinstance(limit, NamedFunction) else {"_limit": limit}
        reduced = reduction(definition, self._symbols)
        if model.margin is not None and not (reduced or is_graded(definition, self._probes)):
            raise UntraceableError("the margin jumps")
        return CompiledModel(
            definition.state,
            self._growth(),
            None if model.limit is None else limit_formula,
            margin if model.limit is None else None,
            reduced,
            model.evident_failure,
            {name: self._symbols[name].expression for name in definition.reported},
            dict(self._observables()),
            definition.renewed,
            definition.timeline.times.tolist(),
            self._priors,
        )

    def _traced(self, function: NamedFunction) -> Expression:
        found = traced(function.function, {name: self._symbols[name] for name in function.names})
        expected = function({name: self._probes[name].copy() for name in function.names})
        if not agree(evaluated(found, self._probes), expected):
            raise UntraceableError(function.role)
        return found

    def _observables(self) -> Iterator[tuple[str, Any]]:
        for quantity, kind in self._definition.observations.items():
            if isinstance(kind, Gauge) and not kind.wrong_share:
                read = self._symbols[kind.of or quantity].expression
                yield quantity, (ObservableKind.gauge, read, kind.bias, kind.sd)
            elif isinstance(kind, Setting):
                yield quantity, (ObservableKind.setting, Expression(quantity), 0.0, None)
            elif isinstance(kind, Survival):
                yield quantity, (ObservableKind.survival, None, 0.0, None)
            elif isinstance(kind, Action):
                action = ObservableKind.repair if kind.repairs else ObservableKind.action
                yield quantity, (action, None, 0.0, None)
            elif isinstance(kind, Detection):
                try:
                    curve = self._traced(self._definition.functions[quantity])
                except UntraceableError:
                    continue
                yield quantity, (ObservableKind.detection, curve, 0.0, None)

    def _growth(self) -> tuple[GrowthForm, list[Expression], float, Expression | None]:
        definition, function = self._definition, self._definition.growth.function
        mean, shape = self._noise()
        if isinstance(function, Integral):
            if shape and definition.clocks:
                raise UntraceableError("noise with a clock")
            return GrowthForm.rate, [function.rate.expression], shape, None
        counts = range(MOST_ACTIONS + 1 if "past_ages" in definition.clocks else 1)
        formulas = [self._growth_after(count, mean) for count in counts]
        jumps = self._jumps(formulas[0], 0) and (
            not definition.clocks or self._jumps(formulas[: len(counts) // 4 + 1][-1], 1)
        )
        if shape and (definition.clocks or not jumps or not self._runs_on_clock(formulas[0], mean)):
            raise UntraceableError("noise that is no clock")
        life = self._life(formulas[0]) if jumps and not definition.clocks else None
        return GrowthForm.jump if jumps else GrowthForm.step, formulas, shape, life

    def _noise(self) -> tuple[float, float]:
        """Return a gamma process's mean rate, and its shape in a unit of time; or no shape."""
        definition = self._definition
        if not definition.processes:
            return 1.0, 0.0
        settings = [
            name for name, kind in definition.observations.items() if isinstance(kind, Setting)
        ]
        if len(definition.processes) > 1 or definition.process_names & {*settings}:
            raise UntraceableError("several noises")
        step, found = definition.timeline.step, (math.nan, math.nan)
        # The moments are taken where the distribution is mildest.
        for span in (step * 256, step, step / 256):
            [drawn] = definition.drawn(Operation("grow", span)).values()
            if math.isnan(found[0]):
                mean, deviation = moments(drawn)
                if not (mean > 0 and deviation > 0):
                    raise UntraceableError("no gamma process")
                found = mean, float(f"{(mean / deviation) ** 2 / span:.8g}")
            shape, scores = found[1] * span, np.array([-1.0, 0.0, 2.0, 5.0])
            gamma = Distribution(ClosedForm("gamma", (shape,), scale=found[0] / shape))
            if not isinstance(drawn, Distribution) or not np.allclose(
                drawn.at_score(scores), gamma.at_score(scores), rtol=1e-4, atol=1e-9 * found[0]
            ):
                raise UntraceableError("no gamma process")
        return found

    def _growth_after(self, actions: int, noise: float) -> Expression:
        """Trace `Definition.grow` for so many past ages, with any noise at its mean."""
        definition, whole = self._definition, self._definition.timeline.step
        clocks: dict[str, Any] = {name: Symbol(name) for name in ("dt", "time", "age")}
        past_ages = tuple(Symbol(f"past_age_{count + 1}") for count in range(actions))
        values = {**self._symbols, **clocks, **dict.fromkeys(definition.processes, noise)}
        values["past_ages"] = past_ages
        takes_span = "dt" in definition.growth.names
        if not takes_span:
            for name in ("time", "age"):
                values[name] = formula("step * floor(t / step + 1e-9)", step=whole, t=clocks[name])
        given = {name: values[name] for name in definition.growth.names}
        found = traced(definition.growth.function, given)
        if not takes_span:
            found = formula(
                "where(dt < step * (1 - 1e-9), state + dt / step * (after - state), after)",
                step=whole,
                state=self._symbols[definition.state],
                after=Symbol(found),
            ).expression
        end, state = definition.timeline.end, self._probes[definition.state]
        ages = tuple(end / (5 + count) for count in range(actions))
        for share, start in ((1, 0), (1, 0.83), (0.4, 0.37))[: 1 if actions > 1 else 3]:
            time = whole * math.floor(start * end / whole)
            operation = Operation("grow", share * whole, time, time // 2, (), ages)
            if not agree(self._grown(found, state, operation), self._called(operation, noise)):
                raise UntraceableError("growth")
        return found

    def _called(self, operation: Operation, noise: float) -> Floats:
        definition = self._definition
        values = {name: self._probes[name].copy() for name in definition.fixed}
        values |= dict.fromkeys(definition.processes, np.full(_PROBES, noise))
        return definition.grow(self._probes[definition.state], values, operation)

    def _grown(self, growth: Expression, state: Floats, operation: Operation) -> Floats:
        _, length, start, age, _, past = operation
        values = {**self._probes, self._definition.state: state}
        values |= {"dt": length, "time": start, "age": age}
        values |= {f"past_age_{count + 1}": value for count, value in enumerate(past)}
        return evaluated(growth, values) + np.zeros(_PROBES)

    def _jumps(self, growth: Expression, actions: int) -> bool:
        """Whether one span gives what the steps in it do; and with a limit, no step falls."""
        times = self._definition.timeline.times
        born = 0.31 * times[-1] * actions
        times = np.unique([born, born + 0.4 * times[1], *times[times > born]])
        first = state = self._probes[self._definition.state]
        path, ages = [], (born,)
        for start, end in pairwise(times.tolist()):
            state = self._grown(
                growth, state, Operation("grow", end - start, start, start - born, (), ages)
            )
            path.append(state)
        spans: Any = times[1:, None] - born
        jumped = self._grown(growth, first, Operation("grow", spans, born, 0, (), ages))
        stepped = np.array(path)
        # Past the limit, a jump need only stay past it.
        is_past = np.logical_or.accumulate(np.vstack([first, stepped]) >= self._limits)[1:]
        falls = np.diff(stepped, axis=0, prepend=first[None]) < -1e-12 * np.abs(stepped)
        return (
            agree(jumped, stepped, ~is_past)
            and bool((jumped >= self._limits * (1 - 1e-9))[is_past & (first < self._limits)].all())
            and not (self._definition.model.limit is not None and (falls & ~is_past).any())
        )

    def _runs_on_clock(self, growth: Expression, mean: float) -> bool:
        """Whether the noise acts as a longer or shorter span would."""
        step, state = self._definition.timeline.step, self._probes[self._definition.state]
        called: Callable[[float], Floats] = partial(self._called, Operation("grow", step))
        return all(
            agree(
                self._grown(growth, state, Operation("grow", factor * step)), called(factor * mean)
            )
            for factor in (0.01, 0.6, 7.0)
        )

    def _life(self, growth: Expression) -> Expression | None:
        function, definition = self._definition.life, self._definition
        if function is None or definition.model.limit is None:
            return None
        try:
            found, state = self._traced(function), self._probes[definition.state]
        except UntraceableError:
            return None
        lives: Any = evaluated(found, self._probes) + np.zeros(_PROBES)
        before, after = (
            self._grown(growth, state, Operation("grow", lives * factor))
            for factor in (0.999, 1.001)
        )
        is_wrong = ((before >= self._limits) | (after < self._limits)) & (state < self._limits)
        # A life that growth does not bear out is not used.
        return None if is_wrong.any() else found
