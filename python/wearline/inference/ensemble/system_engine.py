"""The engine that updates a system of simulated components, by BUS on all of them together.

The population's variables are the hyperparameters and the own variables of each component that has
findings. Every other component is drawn afresh, given a sample's hyperparameters. Given a sample,
the components fail independently, which gives the probability of collapse.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wearline import _core
from wearline.inference.engine import Figures, Posterior
from wearline.inference.ensemble.bus_engine import PF, BusEngine, Run, Whole, with_errors
from wearline.inference.ensemble.subset_levels import Product
from wearline.inference.grid.system.hierarchy import Tally
from wearline.modeling.call import Call
from wearline.modeling.findings import Findings
from wearline.modeling.simulated_system import SimulatedSystem
from wearline.modeling.system import SYSTEM
from wearline.probability.arrays import Floats, Integers
from wearline.probability.coupling import noise_of


class _Joint:
    """The variables that some findings rest on: the hyperparameters', and then components'."""

    def __init__(self, system: SimulatedSystem, rows: pd.DataFrame, call: Call) -> None:
        self._system, self._seed = system, call.seed
        self.components = [
            Whole(definition, rows[rows["component"] == name], call)
            for name, definition in system.components.items()
        ]
        self.is_inspected = np.isin([*system.components], rows["component"])
        sizes = self.is_inspected * [component.dimensions for component in self.components]
        self._starts = len(system.loadings) + np.append(0, sizes.cumsum())
        self.dimensions = int(self._starts[-1])

    def scores(self, points: Floats, index: int) -> Floats:
        """Return the points of one component's own model."""
        component, (first, end) = self.components[index], self._starts[index : index + 2]
        scores = points[:, first:end].copy()
        if not self.is_inspected[index]:
            generator = np.random.default_rng([self._seed, index])
            scores = generator.normal(size=(len(points), component.dimensions))
        for place, (name, loadings) in enumerate(sorted(self._system.loadings.items())):
            if name in component.names:
                column, loading = component.names.index(name), loadings[index]
                scores[:, column] = (
                    loading * points[:, place] + noise_of(loading) * scores[:, column]
                )
        return scores

    def log_likelihood(self, points: Floats) -> Floats:
        logs = np.zeros(len(points))
        for index in np.flatnonzero(self.is_inspected).tolist():
            logs += self.components[index].log_likelihood(self.scores(points, index))
        return logs


@dataclass(frozen=True, eq=False)
class _SystemRun(Run):
    """Its summaries are the system's pf, and each component's under its number and a space."""

    components: list[Run]


class SimulatedSystemEngine(BusEngine):
    """Each asset is one system."""

    def __init__(self, system: SimulatedSystem, findings: Findings, call: Call) -> None:
        self._system = system
        listing, units = system.listing(findings), [*system.components, SYSTEM]
        super().__init__(system.first, findings, call, listing, units)
        size = len(units) * self._count * len(self.times) * len(system.first.model.quantities)
        _core.require_memory(30.0 * size, f"the simulations of {len(units) - 1:,} components")

    def _variables(self, rows: pd.DataFrame) -> _Joint:
        return _Joint(self._system, rows, replace(self.call, progress=None, caches=False))

    def _run(self, rows: pd.DataFrame, times: Floats) -> _SystemRun:
        joint, runs = self._variables(rows), list[Run]()
        points, evidence = self._sample(joint, len(rows) > 0)
        for index, definition in enumerate(self._system.components.values()):
            scores, component = joint.scores(points, index), joint.components[index]
            runs.append(self._summarised(definition, component, scores, Product(), rows, times))
        summaries = {
            f"{index} {key}": values
            for index, run in enumerate(runs)
            for key, values in run.summaries.items()
        }
        first, collapse = (
            runs[0],
            self._collapse([run.definition.failing(run.found) for run in runs]),
        )
        summaries[PF] = with_errors(collapse, first.found.weights)[..., 0]
        failing = [run.latest[1] for run in runs if run.latest]
        latest = first.latest and (first.latest[0], self._collapse(failing))
        fields = first.definition, first.conditional, points, first.found
        return _SystemRun(*fields, summaries, evidence, latest, runs)

    def _collapse(self, failing: list[Floats]) -> Floats:
        tally = Tally(self._system.collapse, np.ones(failing[0].shape), 1)
        for index, chances in enumerate(failing):
            tally.add([index], chances)
        return tally.collapse()

    def _posteriors(
        self, first: int, run: Run, bases: dict[str, dict[str, Floats]], place: str
    ) -> Iterator[Posterior]:
        assert isinstance(run, _SystemRun)
        for index, (name, part) in enumerate(
            zip(self._system.components, run.components, strict=True)
        ):
            of_part = {
                basis: {key: summaries[f"{index} {key}"] for key in part.summaries}
                for basis, summaries in bases.items()
            }
            yield from super()._posteriors(
                first + index, part, of_part, f"{place}, component {name}"
            )
        unit = first + len(run.components)
        yield self._with_reliability(unit, run, bases, (Figures(), Figures()), place)

    def _check(self, rows: Integers, run: Run) -> None:
        assert isinstance(run, _SystemRun)
        components = self.listing.table["component"].to_numpy()[rows]
        for name, part in zip(self._system.components, run.components, strict=True):
            if name in components:
                super()._check(rows[components == name], part)
