"""A system of components, each of which is a user's model or a built-in one."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any, Self

from wearline.api.model import Model
from wearline.api.outcomes import describe
from wearline.api.studies import Study
from wearline.api.user_model import DeteriorationModel, SimulationModel, UserModel
from wearline.errors import InputError
from wearline.modeling.definition import Definition
from wearline.modeling.deterioration import Deterioration
from wearline.modeling.simulated_system import SimulatedSystem
from wearline.modeling.simulation import Simulation, SimulationDefinition
from wearline.modeling.system import Assembly, SystemDefinition

Component = DeteriorationModel | SimulationModel | Model


def _stated(components: Mapping[str, Component]) -> dict[str, Deterioration | Simulation]:
    """Return what each component stands for. Those that are one object stay so."""
    stated: dict[int, Deterioration | Simulation] = {}
    for name, model in components.items():
        if id(model) in stated:
            continue
        built = model._process if isinstance(model, Model) else None
        if isinstance(built, Definition | SimulationDefinition):
            stated[id(model)] = built.model
        elif isinstance(model, Deterioration | Simulation):
            stated[id(model)] = model
        else:
            raise InputError(
                f"component {name} must be a DeteriorationModel, a SimulationModel, or a Model of "
                f"one component: not a stock, and with no [system] of its own"
            )
    return {name: stated[id(model)] for name, model in components.items()}


def _checked(assembly: Assembly[Any]) -> SystemDefinition | SimulatedSystem:
    kinds = {isinstance(model, Simulation) for model in assembly.components.values()}
    if len(kinds) > 1:
        raise InputError("a system's components must all be simulated, or none of them")
    return SimulatedSystem(assembly) if True in kinds else SystemDefinition(assembly)


class System(UserModel):
    """Components that deteriorate alike, so that a finding on one informs them all.

    Parameters
    ----------
    components
        A `DeteriorationModel`, a `SimulationModel`, or a `Model` of one component, for each: by
        name, or as a list whose names are 1, 2, and so on. They share their state's name, end and
        step. Those that are the same object share their work.
    collapse
        ``"series"``, ``"parallel"``, a `KOutOfN` or a `Daniels`; a list of the probability of
        collapse given 0, 1, ... failed components; or a mapping from tuples of components to that
        given that they have all failed, of which the largest that applies counts.
    correlation
        By parameter, from 0 to 1: that of its normal scores in any two components. The initial
        state is ``initial``.
    loadings
        By parameter, a number from -1 to 1 for each component. Two components have the product of
        theirs as their correlation.
    grid
        The nodes of hyperparameters, by ``shared_`` and the parameter's name. Others are chosen and
        refined.
    states
        Gives each hyperparameter so many equally likely states instead, as Luque and Straub do.
    """

    def __init__(
        self,
        components: Mapping[str, Component] | Sequence[Component],
        collapse: Any,
        *,
        correlation: Mapping[str, float] | None = None,
        loadings: Mapping[str, Sequence[float]] | None = None,
        grid: Mapping[str, int] | None = None,
        states: int | None = None,
    ) -> None:
        if not isinstance(components, Mapping | Sequence):
            raise InputError("components must be a list of models, or a mapping from names to them")
        pairs = components.items() if isinstance(components, Mapping) else enumerate(components, 1)
        sources = {str(name): model for name, model in pairs}
        assembly = Assembly(
            components=sources,
            collapse=collapse,
            correlation=dict(correlation or {}),
            loadings=dict(loadings or {}),
            grid=dict(grid or {}),
            states=states,
            aliases={
                alias: name
                for model in sources.values()
                if isinstance(model, Model)
                for alias, name in model._file.aliases().items()
            },
        )
        self.__setstate__(assembly)

    def __getstate__(self) -> Assembly[Component]:
        return self._assembly

    def __setstate__(self, assembly: Assembly[Any]) -> None:
        self._assembly: Assembly[Component] = assembly
        self._definition = _checked(replace(assembly, components=_stated(assembly.components)))

    def _plain_study(self) -> Study:
        """The first component gives the target, the start and the conventions of the records."""
        parts = [model._study() for model in dict.fromkeys(self._assembly.components.values())]
        return replace(
            parts[0],
            process=self._definition,
            settings=self._settings(),
            rebuild=self._changed_study,
            particles=None,
            notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
            named_keys=tuple(dict.fromkeys(key for part in parts for key in part.keys)),
            key_units={key: unit for part in parts for key, unit in part.key_units.items()},
            paths=tuple(path for part in parts for path in part.paths),
        )

    def _changed(self, changes: Mapping[str, Any]) -> Self:
        """An asset's parameter is set in each component that has it."""
        changed = {
            model: model._changed({key: changes[key] for key in changes if key in keys})
            for model in dict.fromkeys(self._assembly.components.values())
            for keys in [model._study().keys]
        }
        system = object.__new__(type(self))
        components = {name: changed[model] for name, model in self._assembly.components.items()}
        system.__setstate__(replace(self._assembly, components=components))
        return system

    def _settings(self) -> dict[str, Any]:
        """Describe each model once, under the first component that has it."""
        assembly, rule = self._assembly, self._assembly.collapse
        firsts: dict[int, str] = {}
        for name, model in assembly.components.items():
            firsts.setdefault(id(model), name)
        if is_dataclass(rule):
            rule = {part.name: getattr(rule, part.name) for part in fields(rule)}
        elif isinstance(rule, Mapping):
            rule = {str(failed): probability for failed, probability in rule.items()}
        elif not isinstance(rule, str):
            rule = list(rule)
        models = {
            name: model.settings
            if isinstance(model := self._assembly.components[name], Model)
            else describe(model)
            for name in firsts.values()
        }
        system = {
            "type": self._definition.collapse.description,
            "components": list(assembly.components),
            "models": [firsts[id(model)] for model in assembly.components.values()],
            "collapse": rule,
            "correlation": assembly.correlation,
            "loadings": {name: list(values) for name, values in assembly.loadings.items()},
            "grid": assembly.grid,
            "states": assembly.states,
        }
        return {"system": describe(system), "models": models}
