"""A system whose components give whole trajectories.

Its components are correlated as in any system: the normal score of a shared parameter is its
loading times a hyperparameter, plus noise of the component's own.
"""

from dataclasses import replace

import pandas as pd

from wearline.errors import InputError, unknown
from wearline.modeling.collapse import collapse_of
from wearline.modeling.findings import Findings, Listing
from wearline.modeling.simulation import Simulation, SimulationDefinition
from wearline.modeling.system import Assembly, component_names, divided_by_model, read_loadings
from wearline.modeling.vocabulary import Vocabulary


class SimulatedSystem:
    """What inference needs of an `Assembly` of simulations.

    Attributes
    ----------
    components
        Each one's model, by its name. Subset simulation updates them all, whatever updates a
        component by itself.
    loadings
        By parameter, that of each component.
    """

    def __init__(self, assembly: Assembly[Simulation]) -> None:
        names = component_names(assembly)
        if assembly.grid or assembly.states is not None:
            raise InputError(
                "a system of simulated components is sampled, and has no grid or states"
            )
        for name, model in assembly.components.items():
            if model.conditioned is not None:
                raise InputError(f"component {name} is a whole structure, with parts of its own")
            if model.reliability == "subset":
                raise InputError(f'component {name}: in a system, reliability cannot be "subset"')
        models = {id(model): model for model in assembly.components.values()}
        checked = {key: SimulationDefinition(model) for key, model in models.items()}
        self.components = {name: checked[id(model)] for name, model in assembly.components.items()}
        self.first = self.components[names[0]]
        self.timeline, self.failure_kind = self.first.timeline, self.first.failure_kind
        for name, definition in self.components.items():
            if _outline(definition) != _outline(self.first):
                raise InputError(
                    f"component {name} has other quantities, stages, end, step or kind of failure "
                    f"than the first"
                )
        self.collapse = collapse_of(assembly.collapse, names)
        self.loadings = read_loadings(assembly, len(names))
        known = dict.fromkeys(name for model in models.values() for name in model.parameters)
        for name in self.loadings.keys() - known.keys():
            raise InputError(f"correlation: {unknown('parameter', name, known)}")

    def listing(self, findings: Findings) -> Listing:
        by_model = divided_by_model(findings, self.components)
        parts = [model.checked(given, needs_sd=True) for model, given in by_model.items()]
        joined = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
        return Listing.by_time(findings, joined)

    def vocabulary(self) -> Vocabulary:
        models = self.components.values()
        observations = {name: kind for model in models for name, kind in model.observations.items()}
        terms = self.first.vocabulary(observations)
        return replace(terms, names={"component": [*self.components]}, check=self.listing)

    def labels(self) -> dict[str, str]:
        return self.first.labels() | {"system": self.collapse.description}


def _outline(definition: SimulationDefinition) -> tuple[object, ...]:
    model = definition.model
    return dict(model.quantities), [*model.stages], definition.timeline, model.failure_kind
