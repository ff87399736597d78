"""A system as a user states it, checked and sorted into kinds of component.

Components are correlated through hyperparameters, as in Luque and Straub: the normal score of a
shared variable is its loading times the hyperparameter, plus noise of the component's own. Given
the hyperparameters, the components are independent.
"""

import copy
import inspect
import numbers
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np

from wearline.errors import InputError, unknown
from wearline.modeling.collapse import Collapse, collapse_of
from wearline.modeling.definition import Definition
from wearline.modeling.deterioration import Deterioration
from wearline.modeling.findings import Findings, require_components
from wearline.modeling.process import FailureKind
from wearline.modeling.timeline import Timeline
from wearline.modeling.vocabulary import Vocabulary
from wearline.probability.closed_forms import normal
from wearline.probability.coupling import noise_of
from wearline.probability.distributions import REACH, finite_number

SYSTEM = "system"
MOST_COMPONENTS = 10_000
Component = TypeVar("Component")


@dataclass(frozen=True, kw_only=True, eq=False)
class Assembly(Generic[Component]):
    """What `System` takes, with the components' models by name.

    `aliases` gives the variable that each name in `correlation` and `loadings` stands for, where
    those differ.
    """

    components: Mapping[str, Component]
    collapse: Any
    correlation: Mapping[str, float] = field(default_factory=dict)
    loadings: Mapping[str, Sequence[float]] = field(default_factory=dict)
    grid: Mapping[str, int] = field(default_factory=dict)
    states: int | None = None
    aliases: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Kind:
    """Components with one model, and the same `loadings` by variable, none of them 0."""

    definition: Definition
    loadings: Mapping[str, float]


class SystemDefinition:
    """What inference needs of an `Assembly`.

    Attributes
    ----------
    kinds
        Each component's, by its name.
    shared
        The name of each variable's hyperparameter. That of the initial state comes first.
    counts
        The nodes that the user chose for hyperparameters, by their names.
    """

    def __init__(self, assembly: Assembly[Deterioration]) -> None:
        names = component_names(assembly)
        models = {id(model): model for model in assembly.components.values()}
        definitions = {key: Definition(model) for key, model in models.items()}
        self.first = next(iter(definitions.values()))
        for name, model in assembly.components.items():
            definition = definitions[id(model)]
            if (definition.state, definition.timeline) != (self.first.state, self.first.timeline):
                raise InputError(f"component {name} has another state, end or step than the first")
            if model.implied is not None:
                raise InputError("a model that shifts with its findings cannot be a component")
        self.collapse = collapse_of(assembly.collapse, names)

        loadings = read_loadings(assembly, len(names))
        variables = {label: self._variable(label, assembly, definitions) for label in loadings}
        if len(set(variables.values())) < len(variables):
            raise InputError(f"two of {', '.join(variables)} name the same variable")
        kinds: dict[tuple[Any, ...], Kind] = {}
        self.kinds: dict[str, Kind] = {}
        for index, (name, model) in enumerate(assembly.components.items()):
            given = {variables[label]: values[index] for label, values in loadings.items()}
            key = (id(model), *given.values())
            if key not in kinds:
                kinds[key] = _kind(definitions[id(model)], given)
            self.kinds[name] = kinds[key]

        used = {variable for kind in kinds.values() for variable in kind.loadings}
        self.shared = {
            variable: f"shared_{label}"
            for label in sorted(variables, key=lambda label: variables[label] != self.first.state)
            for variable in (variables[label], _shared_part(variables[label]))
            if variable in used
        }
        self.counts = _read_counts(assembly.grid, [f"shared_{label}" for label in variables])
        self.states = None if assembly.states is None else _count(assembly.states, "states")

    @property
    def timeline(self) -> Timeline:
        return self.first.timeline

    @property
    def failure_kind(self) -> FailureKind:
        return (
            "at that time"
            if any(model.failure_kind != "lasting" for model in self.models)
            else "lasting"
        )

    @property
    def models(self) -> list[Definition]:
        """The distinct ones among its components'."""
        return list(dict.fromkeys(kind.definition for kind in self.kinds.values()))

    def findings_by_model(self, findings: Findings) -> dict[Definition, Findings]:
        models = {name: kind.definition for name, kind in self.kinds.items()}
        return divided_by_model(findings, models)

    def _check(self, findings: Findings) -> None:
        for model, part in self.findings_by_model(findings).items():
            model.checked(part)

    def vocabulary(self) -> Vocabulary:
        observations = {
            name: kind for model in self.models for name, kind in model.observations.items()
        }
        terms = self.first.vocabulary(observations)
        return replace(terms, names={"component": [*self.kinds]}, check=self._check)

    def labels(self) -> dict[str, str]:
        return self.first.labels() | {"system": self.collapse.description}

    @property
    def in_lockstep(self) -> bool:
        """Whether the components share all that is uncertain, and so are one until repaired."""
        kind, *others = dict.fromkeys(self.kinds.values())
        model = kind.definition
        uncertain = [*model.fixed, *([] if isinstance(model.initial, float) else [model.state])]
        shared = all(abs(kind.loadings.get(name, 0)) == 1 for name in uncertain)
        return shared and not (others or model.variant or model.processes)

    def as_one(self) -> "SystemDefinition":
        """Return the system of the first component alone, which stands for all."""
        one, (name, kind) = copy.copy(self), next(iter(self.kinds.items()))
        one.kinds = {name: Kind(kind.definition, {})}
        one.shared = {}
        one.collapse = Collapse(self.collapse.description, self.collapse.probabilities[[0, -1]])
        return one

    def _variable(
        self, label: str, assembly: Assembly[Deterioration], definitions: Mapping[int, Definition]
    ) -> str:
        aliases = {"initial": self.first.state, **assembly.aliases}
        variable = aliases.get(label, label)
        known = [self.first.state]
        for definition in definitions.values():
            if variable in definition.processes:
                raise InputError(f"{label} is a process, which components cannot share")
            known += [*definition.constants, *definition.fixed, *definition.variant]
        if variable not in known:
            choices = dict.fromkeys([*aliases, *known[1:]])
            raise InputError(f"correlation: {unknown('parameter', label, choices)}")
        return variable


def divided_by_model(
    findings: Findings, models: Mapping[str, Component]
) -> dict[Component, Findings]:
    """`models` has each component's. A finding on any other component is refused."""
    require_components(findings, "component", list(models))
    table, names = findings.table, defaultdict(list)
    for name, model in models.items():
        names[model].append(name)
    return {
        model: replace(findings, table=table[table["component"].isin(components)])
        for model, components in names.items()
    }


def component_names(assembly: Assembly[Any]) -> list[str]:
    names = list(assembly.components)
    if not 1 <= len(names) <= MOST_COMPONENTS:
        raise InputError(f"a system has from 1 to {MOST_COMPONENTS} components, not {len(names)}")
    if SYSTEM in names or not all(name and name == name.strip() for name in names):
        raise InputError(f"no component may be called {SYSTEM!r}, be blank, or end in a space")
    return names


def read_loadings(assembly: Assembly[Any], count: int) -> dict[str, list[float]]:
    loadings = {}
    for label, value in assembly.correlation.items():
        if not 0 <= finite_number(value, f"correlation.{label}") <= 1:
            raise InputError(f"correlation.{label} is {value}, but must be from 0 to 1")
        loadings[label] = [float(np.sqrt(value))] * count
    for label, values in assembly.loadings.items():
        if label in loadings:
            raise InputError(f"{label} has both a correlation and loadings; give one")
        if not isinstance(values, Sequence | np.ndarray) or len(values) != count:
            raise InputError(f"loadings.{label} needs a number for each of {count} components")
        loadings[label] = [finite_number(value, f"loadings.{label}") for value in values]
        if max(map(abs, loadings[label])) > 1:
            raise InputError(f"loadings.{label} must each be from -1 to 1")
    return loadings


def _count(count: Any, name: str) -> int:
    if not isinstance(count, numbers.Integral) or not 2 <= int(count) <= 10_000:
        raise InputError(f"{name} is {count!r}, but must be a whole number from 2 to 10000")
    return int(count)


def _read_counts(grid: Mapping[str, int], names: Sequence[str]) -> dict[str, int]:
    for name in grid:
        if name not in names:
            raise InputError(f"grid: {unknown('hyperparameter', name, names)}")
    return {name: _count(count, f"grid.{name}") for name, count in grid.items()}


def _kind(definition: Definition, given: Mapping[str, float]) -> Kind:
    loadings = {}
    for variable, loading in given.items():
        if loading and variable in definition.variant:
            definition = Definition(_split(definition, variable, loading))
            loadings[_shared_part(variable)] = 1.0
        elif loading and (
            variable in definition.fixed
            or (variable == definition.state and not isinstance(definition.initial, float))
        ):
            loadings[variable] = loading
    return Kind(definition, loadings)


def _shared_part(variable: str) -> str:
    return f"{variable}_level"


def _split(definition: Definition, name: str, loading: float) -> Deterioration:
    """Write a time-variant parameter's score as a fixed, shared level plus a part of its own."""
    model, growth, distribution = definition.model, definition.growth, definition.variant[name]
    if distribution.is_discrete or any(
        name in definition.variables_read_by(quantity) for quantity in model.observations
    ):
        raise InputError(
            f"{name} varies with time and is discrete or observed, so it cannot be shared"
        )
    level, private, noise = _shared_part(name), f"{name}_noise", noise_of(loading)

    def grow(**values: Any) -> Any:
        score = np.clip(loading * values[level] + noise * values[private], -REACH, REACH)
        return growth({**values, name: distribution.at_score(score)})

    arguments = sorted(growth.names - {name} | {level, private})
    grow.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [inspect.Parameter(argument, inspect.Parameter.KEYWORD_ONLY) for argument in arguments]
    )

    def renamed(table: Mapping[str, Any]) -> dict[str, Any]:
        return {private if key == name else key: value for key, value in table.items()}

    return replace(
        model,
        growth=grow,
        fixed={**model.fixed, level: normal()},
        variant={**renamed(model.variant), private: normal()},
        correlation=renamed(model.correlation),
        grid=renamed(model.grid),
    )
