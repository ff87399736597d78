"""A deterioration model, checked and sorted by the part that each variable plays.

All that can be known to be wrong with a model is found here, before any findings are read. Each of
the user's functions is matched to the variables that it names, which tells the engines what depends
on what, and so which of them suits the model.
"""

import copy
import inspect
import math
import numbers
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from wearline.errors import InputError, unknown
from wearline.modeling.derived import CLOCK, MARGIN, DerivedQuantities
from wearline.modeling.deterioration import Deterioration
from wearline.modeling.findings import Checker, Findings
from wearline.modeling.functions import NamedFunction
from wearline.modeling.observations import (
    Action,
    Detection,
    Gauge,
    Likelihood,
    Observation,
    Setting,
    Survival,
)
from wearline.modeling.process import FailureKind
from wearline.modeling.timeline import Operation, Timeline
from wearline.modeling.vocabulary import Vocabulary
from wearline.probability.arrays import Booleans, Floats
from wearline.probability.distributions import (
    REACH,
    Distribution,
    Parameter,
    as_parameter,
    finite_number,
)
from wearline.probability.nodes import Nodes

Engine = TypeVar("Engine")
_CLOCKS = ("time", "age", "past_ages")
_RESERVED = ("dt", *_CLOCKS, "value", "sd", "failed", "repair", "limit", MARGIN)
_MOST_CELLS = 1_000_000


class Definition:
    """What inference needs of a `Deterioration`.

    Attributes
    ----------
    constants, fixed, variant, processes
        The parameters by name: certain, uncertain but fixed, drawn each step, and those whose
        distribution is a function of the step's length. An uncertain limit is in `fixed`.
    correlation, sticky
        That of time-variant parameters from step to step; and those for which it is the probability
        of keeping their value.
    limit
        A number, or a function of `constants` and `fixed`.
    functions
        The function of each observation that has one.
    derived, reported
        The derived quantities, with any margin; and the unit of all that is reported but the state.
    clocks
        Which of ``time``, ``age`` and ``past_ages`` growth depends on.
    counts, edges
        What the user gave of the grid. A variable with edges has a count too.
    """

    def __init__(self, model: Deterioration) -> None:
        self.model = model
        self.state = model.state
        self.is_on_grid = False
        self.kept: dict[Hashable, Any] | None = None
        self.timeline = Timeline(finite_number(model.end, "end"), finite_number(model.step, "step"))
        self.initial = as_parameter(model.initial, "initial")
        self.repaired: Parameter = (
            self.initial if model.repaired is None else as_parameter(model.repaired, "repaired")
        )
        self.constants: dict[str, float] = {}
        self.fixed: dict[str, Distribution] = {}
        self.variant: dict[str, Distribution] = {}
        self.processes: dict[str, Callable[..., Any]] = {}
        self._read_parameters()
        self.limit = self._read_limit()
        self.correlation = self._read_correlation() | self._read_lasts()
        self.sticky = {
            name
            for name in self.correlation
            if name in model.lasts or self.variant[name].is_discrete
        }
        variables = [self.state, *self.constants, *self.fixed, *self.variant]
        self.growth = NamedFunction(
            model.growth, "growth", [*variables, *self.processes], ("dt", *_CLOCKS)
        )
        self._process_names = {
            name: {*list(inspect.signature(process).parameters)[1:]} & {*_CLOCKS, *self.constants}
            for name, process in self.processes.items()
        }
        self.process_names = set[str]().union(*self._process_names.values())
        self.clocks = (self.growth.names | self.process_names) & {*_CLOCKS}
        self.life = model.life and NamedFunction(
            model.life, "life", [self.state, *self.constants, *self.fixed]
        )
        self._read_derived()
        self.observations: dict[str, Observation] = {"failed": Survival(), "repair": Action(True)}
        self.functions: dict[str, NamedFunction] = {}
        self._read_observations(variables)
        self.counts: dict[str, int] = {}
        self.edges: dict[str, Floats] = {}
        self._read_grid()
        self._check_range()

    def _read_parameters(self) -> None:
        names = [self.state, *self.model.fixed, *self.model.variant, *self.model.derived]
        for name in names:
            if not isinstance(name, str) or not name.isidentifier() or name in _RESERVED:
                raise InputError(
                    f"{name!r} cannot name a variable: it must be a Python name, and none of "
                    f"{', '.join(_RESERVED)}"
                )
            if names.count(name) > 1:
                raise InputError(f"{name!r} names more than one variable")
        for name, value in {**self.model.fixed, **self.model.variant}.items():
            if name in self.model.variant and _is_function(value):
                self.processes[name] = value
                continue
            parameter = as_parameter(value, name)
            if not isinstance(parameter, Distribution):
                self.constants[name] = parameter
            else:
                (self.fixed if name in self.model.fixed else self.variant)[name] = parameter

    def _read_limit(self) -> float | NamedFunction:
        limit = self.model.limit
        if limit is None:
            return math.inf
        if _is_function(limit):
            return NamedFunction(limit, "limit", [*self.constants, *self.fixed])
        parameter = as_parameter(limit, "limit")
        if not isinstance(parameter, Distribution):
            return parameter
        self.fixed["limit"] = parameter
        return NamedFunction(lambda limit: limit, "limit", ["limit"])

    def _read_correlation(self) -> dict[str, float]:
        for name, value in self.model.correlation.items():
            if name not in self.variant:
                kind = "time-variant parameter"
                raise InputError(f"correlation: {unknown(kind, name, self.variant)}")
            if not 0 <= finite_number(value, f"correlation.{name}") < 1:
                raise InputError(f"correlation.{name} is {value}, but must be from 0 to below 1")
        return {name: value for name, value in self.model.correlation.items() if value > 0}

    def _read_lasts(self) -> dict[str, float]:
        """A value that is certain is the same however often it is drawn."""
        for name, value in self.model.lasts.items():
            if name not in self.model.variant or name in self.processes:
                raise InputError(f"lasts: {unknown('time-variant parameter', name, self.variant)}")
            if name in self.model.correlation:
                raise InputError(f"{name} has both lasts and a correlation; give one")
            if finite_number(value, f"lasts.{name}") <= 0:
                raise InputError(f"lasts.{name} is {value}, but must be above 0")
        return {
            name: max(math.exp(-self.timeline.step / value), 1e-12)
            for name, value in self.model.lasts.items()
            if name in self.variant
        }

    def _read_derived(self) -> None:
        model, parameters = self.model, [*self.constants, *self.fixed]
        margin = {} if model.margin is None else {MARGIN: model.margin}
        self.derived = DerivedQuantities({**model.derived, **margin}, [self.state, *parameters])
        self.reported = (
            dict.fromkeys(model.derived, "") if model.reported is None else model.reported
        )
        if not isinstance(self.reported, Mapping):
            raise InputError("reported must map each name to its unit")
        for key, given, known in (
            ("reported", self.reported, [*self.derived.functions, *parameters]),
            ("sensitivity", model.sensitivity, list(self.derived.functions)),
            ("renewed", model.renewed, parameters),
        ):
            if isinstance(given, str):
                raise InputError(f"{key} must be a list of names, and is {given!r}")
            for name in given:
                if name not in known:
                    raise InputError(f"{key}: {unknown('name', name, known)}")
        self.renewed = [name for name in self.fixed if name in model.renewed]

    @property
    def has_derived(self) -> bool:
        """Whether its results include the shape of each distribution."""
        return bool(self.derived.functions or self.reported or self.renewed)

    @property
    def needs_joint(self) -> bool:
        """Whether a chain over the state alone, for each point of all parameters, would not do.

        A margin and a renewal act on the state and the parameters together. And a parameter that
        only derived quantities need is best integrated out by itself.
        """
        functions = (self.growth, *self.functions.values())
        needed = self.limit_names.union(*(function.names for function in functions))
        derived = set[str]().union(*map(self.derived.sources, self.derived.functions))
        return bool(MARGIN in self.derived or self.renewed or derived & self.fixed.keys() - needed)

    @property
    def is_deterministic(self) -> bool:
        """Whether the fixed parameters alone decide the state, and the user has given no cells."""
        is_noisy = bool(self.variant or self.processes)
        is_noisy = is_noisy or Distribution in map(type, (self.initial, self.repaired))
        has_cells = self.state in self.counts
        return not is_noisy and (not has_cells or (self.needs_joint and self.model.limit is None))

    @property
    def grows_past_limit(self) -> bool:
        return self.model.limit is not None and not self.model.evident_failure

    @property
    def failure_kind(self) -> FailureKind:
        return "at that time" if MARGIN in self.derived else "lasting"

    def checked(self, findings: Findings) -> pd.DataFrame:
        needs_sd = [name for name, function in self.functions.items() if "sd" in function.names]
        return Checker(findings, self.observations, self.timeline.end, needs_sd).checked()

    def vocabulary(self, observations: Mapping[str, Observation] | None = None) -> Vocabulary:
        """A system gives the `observations` of all its components."""
        searches = [name for name, kind in self.observations.items() if isinstance(kind, Detection)]
        return Vocabulary.of(
            observations or self.observations,
            {
                **({} if self.state == CLOCK else {self.state: self.model.state_unit}),
                **self.reported,
            },
            time_unit=self.model.time_unit,
            end=self.timeline.end,
            searches={self.labels()["state"]: searches[0]} if searches else {},
            check=self.checked,
        )

    def labels(self) -> dict[str, str]:
        labels = {f"{name}_unit": unit for name, unit in self.reported.items()}
        for key in ("title", "state", "state_unit", "time_unit"):
            labels[key] = getattr(self.model, key)
        if self.state == CLOCK:
            labels["state"], labels["state_unit"] = next(iter(self.reported.items()))
        if self.model.failure:
            labels["failure"] = self.model.failure
        repairs = [name for name, kind in self.observations.items() if kind == Action(True)]
        if not {*repairs} <= {"repair", "renewal"}:
            labels["repairs"] = ", ".join(repairs)
        return labels

    def _read_observations(self, variables: list[str]) -> None:
        readable = [self.state, *self.fixed, *self.variant, *self.model.derived]
        self.observations.update({name: Gauge(of=name) for name in readable if name != CLOCK})
        for quantity, observation in self.model.observations.items():
            role = f"the observation {quantity!r}"
            if quantity in ("failed", "repair"):
                raise InputError(f"{role} is built in; choose another name")
            if isinstance(observation, Gauge):
                observation = replace(observation, of=observation.of or quantity)
                if observation.of not in readable:
                    raise InputError(f"{role}: {unknown('variable', observation.of, readable)}")
            elif isinstance(observation, Detection):
                self.functions[quantity] = NamedFunction(observation.probability, role, variables)
            elif isinstance(observation, Likelihood):
                self.functions[quantity] = NamedFunction(
                    observation.function, role, variables, ("value", "sd")
                )
            elif not isinstance(observation, Action | Setting):
                raise InputError(
                    f"{role} must be a Gauge, a Detection, a Likelihood, an Action or a Setting"
                )
            self.observations[quantity] = observation
        for quantity, observation in self.observations.items():
            if isinstance(observation, Setting):
                self._check_setting(quantity)

    def _check_setting(self, name: str) -> None:
        if name not in self.constants:
            raise InputError(f"a Setting: {unknown('certain parameter', name, self.constants)}")
        for function in (self.limit, *self.functions.values(), *self.derived.functions.values()):
            if isinstance(function, NamedFunction) and name in function.names:
                raise InputError(
                    f"a Setting acts on growth alone, but {function.role} takes {name!r}"
                )

    def _read_grid(self) -> None:
        names = [name for name in (self.state, *self.fixed, *self.variant) if name != CLOCK]
        for name, count in self.model.grid.items():
            if name not in names and name not in self.constants:
                raise InputError(f"grid: {unknown('uncertain variable', name, names)}")
            if isinstance(count, list | tuple | np.ndarray):
                count = len(self._read_edges(name, count)) + 1
            least = 4 if name == self.state else 2
            if not isinstance(count, numbers.Integral) or not least <= int(count) <= _MOST_CELLS:
                raise InputError(
                    f"grid.{name} is {count!r}, but must be a whole number from {least} to "
                    f"{_MOST_CELLS}"
                )
            if name in names:
                self.counts[name] = int(count)

    def _read_edges(self, name: str, given: Any) -> Floats:
        edges = np.array([finite_number(edge, f"an edge in grid.{name}") for edge in given])
        if len(edges) < 3 or not (np.diff(edges) > 0).all():
            raise InputError(f"grid.{name} needs at least three edges, each above the last")
        if name in self.variant or (name in self.fixed and self.fixed[name].is_discrete):
            raise InputError(f"grid.{name} takes no edges: it is discrete, or varies with time")
        self.edges[name] = edges
        return edges

    def _check_range(self) -> None:
        if self.model.spacing not in ("linear", "log"):
            raise InputError(unknown("spacing", self.model.spacing, ("linear", "log")))
        if self.model.bounds is not None:
            lower, upper = (finite_number(bound, "a bound") for bound in self.model.bounds)
            if lower >= upper:
                raise InputError(f"bounds is {self.model.bounds}, but the lower must come first")
        elif self.model.limit is None:
            raise InputError("a model with no limit needs bounds, the range of its state")

    def keeping(self) -> "Definition":
        """Return a copy whose engines keep their tables between calls, for one thread."""
        other = copy.copy(self)
        other.kept = {}
        return other

    def on_grid(self) -> "Definition":
        """Return a copy that is run on a grid, even if the core could evaluate its functions."""
        other = copy.copy(self)
        other.is_on_grid = True
        return other

    def engine(self, key: Hashable, make: Callable[[], Engine]) -> Engine:
        if self.kept is None:
            return make()
        if key not in self.kept:
            self.kept[key] = make()
        found: Engine = self.kept[key]
        return found

    def with_only(self, fixed: Collection[str]) -> "Definition":
        """Leave out the other uncertain fixed parameters, which growth must not need."""
        reduced = copy.copy(self)
        reduced.fixed = {name: prior for name, prior in self.fixed.items() if name in fixed}
        return reduced

    def nodes(self, name: str, count: int) -> Nodes:
        prior = self.fixed[name]
        is_given = name in self.edges and count <= self.counts[name]
        return Nodes.between(prior, self.edges[name]) if is_given else Nodes.of(prior, count)

    def limits(self, fixed: Mapping[str, Floats]) -> Floats:
        """Return the limit at these values of the uncertain fixed parameters."""
        if not isinstance(self.limit, NamedFunction):
            return np.asarray(self.limit)
        limits = np.asarray(self.limit({**self.constants, **fixed}), dtype=float)
        if not np.isfinite(limits).all():
            raise InputError("the limit is not finite for every value of the parameters")
        return limits

    @cached_property
    def limit_range(self) -> tuple[float, float]:
        """The least and the greatest limit, over the range of the parameters that it rests on."""
        names = sorted(self.limit_names)
        ends = (self.fixed[name].at_score([-REACH, 0, REACH]) for name in names)
        limits = self.limits(dict(zip(names, np.meshgrid(*ends, sparse=True), strict=True)))
        return float(limits.min()), float(limits.max())

    @property
    def limit_names(self) -> set[str]:
        """The uncertain parameters that the limit rests on."""
        return getattr(self.limit, "names", set[str]()) & self.fixed.keys()

    def process_key(self, operation: Operation) -> Operation:
        """Blank out what of a span of growth no process depends on."""
        names = self.process_names
        _, length, start, age, settings, past = operation
        kept = tuple(setting for setting in settings if setting[0] in names)
        times = start * ("time" in names), age * ("age" in names)
        return Operation("grow", length, *times, kept, past * ("past_ages" in names))

    def drawn(self, operation: Operation) -> dict[str, Parameter]:
        """Return each process's distribution over a span of growth."""
        known: dict[str, Any] = {**self.constants, **dict(operation.settings)}
        known |= {"time": operation.start, "age": operation.age, "past_ages": operation.past_ages}
        return {
            name: as_parameter(
                process(
                    operation.duration, **{key: known[key] for key in self._process_names[name]}
                ),
                name,
            )
            for name, process in self.processes.items()
        }

    def grow(self, state: Floats, values: Mapping[str, Any], operation: Operation) -> Floats:
        """Return the state after a span within one step, given the uncertain `values`."""
        whole, share = self.timeline.step, 1.0
        _, length, start, age, settings, past = operation
        if "dt" not in self.growth.names:
            share = length / whole
            start, age = (whole * math.floor(time / whole + 1e-9) for time in (start, age))
        shape = np.broadcast_shapes(state.shape, *map(np.shape, values.values()))
        arguments = {**self.constants, **dict(settings), **values}
        arguments |= {"time": start, "age": age, "past_ages": past, "dt": length}
        with np.errstate(all="ignore"):
            try:
                after = self.growth({**arguments, self.state: state.copy()})
            except ValueError:
                # A function that adds to the state in place needs it at its full size.
                after = self.growth({**arguments, self.state: np.broadcast_to(state, shape).copy()})
            if after is None:
                raise InputError("the growth function must return the new state")
            try:
                after = np.broadcast_to(np.asarray(after, dtype=float), shape)
            except ValueError:
                raise InputError(
                    f"the growth function gave the shape {np.shape(after)} for arguments of the "
                    f"shape {shape}; it must work element by element"
                ) from None
            return np.asarray(after if share == 1 else state + share * (after - state))

    def variables_read_by(self, quantity: str) -> set[str]:
        observation = self.observations[quantity]
        if isinstance(observation, Gauge):
            return self.derived.sources(observation.of or quantity)
        if isinstance(observation, Survival) and MARGIN in self.derived:
            return self.derived.sources(MARGIN)
        return self.functions[quantity].names if quantity in self.functions else set()


def reaches(state: Floats, limit: Floats) -> Booleans:
    """Say where a state has reached its limit, even if rounding has left it a hair short."""
    return np.asarray(state >= limit - 1e-12 * np.abs(np.where(np.isinf(limit), 0, limit)))


def _is_function(value: object) -> bool:
    return callable(value) and not hasattr(value, "cdf")
