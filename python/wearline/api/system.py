"""A system of components, each of which is a user's model or a built-in one."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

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
        models: dict[str, Deterioration | Simulation] = {}
        aliases: dict[str, str] = {}
        for name, model in pairs:
            built = model._process if isinstance(model, Model) else None
            if isinstance(model, Model) and isinstance(built, Definition | SimulationDefinition):
                models[str(name)], aliases = built.model, aliases | model._file.aliases()
            elif isinstance(model, Deterioration | Simulation):
                models[str(name)] = model
            else:
                raise InputError(
                    f"component {name} must be a DeteriorationModel, a SimulationModel, or a "
                    f"Model of one component: not a stock, and with no [system] of its own"
                )
        self._assembly = Assembly(
            components=models,
            collapse=collapse,
            correlation=dict(correlation or {}),
            loadings=dict(loadings or {}),
            grid=dict(grid or {}),
            states=states,
            aliases=aliases,
        )
        self._definition = _checked(self._assembly)

    def __getstate__(self) -> Assembly[Any]:
        return self._assembly

    def __setstate__(self, assembly: Assembly[Any]) -> None:
        self._assembly, self._definition = assembly, _checked(assembly)

    def _plain_study(self) -> Study:
        def rebuild(changes: Mapping[str, Any]) -> Study:
            raise InputError("a System of your own takes no parameters by asset; make one for each")

        return Study(
            settings=self._settings(), rebuild=rebuild, process=self._definition, named_keys=()
        )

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
        models = {name: describe(assembly.components[name]) for name in firsts.values()}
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
