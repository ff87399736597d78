"""Models that a user states in Python, and their fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

from wearline.api.fitting import fit_study
from wearline.api.fleets.calls import Assessable
from wearline.api.fleets.chunks import Fleet
from wearline.api.fleets.present import AsOf
from wearline.api.fleets.running import result_of
from wearline.api.outcomes import Fit, announced, describe, fit_of
from wearline.api.result import InspectionPlan
from wearline.api.studies import Study
from wearline.decision.inspection.options import Costs, Planning, Target
from wearline.errors import InputError, unknown
from wearline.inference.particles.options import Method, Particles
from wearline.io.tables.assets import Assets
from wearline.io.tables.inspections import Inspections
from wearline.modeling.call import Call, Progress, thread_count
from wearline.modeling.definition import Definition
from wearline.modeling.deterioration import Deterioration
from wearline.modeling.simulation import Simulation, SimulationDefinition
from wearline.modeling.techniques import Technique

Stated = TypeVar("Stated", bound=Assessable)
_STARTS = ("initial", "repaired", "limit")


class UserModel(Assessable):
    """What can be asked of a model that is stated in Python, or of a system of them."""

    def _plain_study(self) -> Study:
        raise NotImplementedError

    def _changed(self, changes: Mapping[str, Any]) -> Self:
        """Return it with an asset's own parameters."""
        raise NotImplementedError

    def _changed_study(self, changes: Mapping[str, Any]) -> Study:
        return self._changed(changes)._study()

    def _study(
        self, method: Method | None = None, particles: Particles | int | None = None
    ) -> Study:
        return self._plain_study().by(method, particles)

    def plan(
        self,
        inspections: Inspections | None = None,
        *,
        assets: Assets | None = None,
        as_of: AsOf | None = None,
        target: Target | Mapping[str, Any] | None = None,
        costs: Costs | Mapping[str, float] | None = None,
        techniques: Mapping[str, Technique | Mapping[str, Any]] | None = None,
        discount_rate: float = 0.0,
        start: float | None = None,
        effort: float = 1.0,
        check: bool = False,
        seed: int = 0,
        threads: int | None = None,
        scheduler: Any = None,
        progress: Progress | None = None,
    ) -> InspectionPlan:
        """Find when to inspect, from the findings so far. Give a `target`, `costs` or both.

        Parameters
        ----------
        techniques
            By name. By default each declared `Detection`, followed by a declared `Gauge` of the
            state if there is one with an sd; or else each such gauge.
        discount_rate
            Per unit of time.
        start
            The age at which each plan starts; by default the present. Later findings are left
            out, with a warning.
        effort
            Scales the search for the adaptive policy and its bound, which the `seed` steers.
        """
        asked = {"target": target, "costs": costs, "techniques": techniques or {}}
        planning = Planning.of(
            {**asked, "discount_rate": discount_rate, "start": start, "effort": effort}
        )
        call = Call.of(seed, threads, progress, check)
        study = self._study().with_options(planning=planning, target=planning.target)
        plan = result_of(Fleet.read(study, inspections, assets, True, as_of), call, scheduler)
        assert isinstance(plan, InspectionPlan)
        return announced(plan)


@dataclass(frozen=True, kw_only=True, eq=False)
class DeteriorationModel(Deterioration, UserModel):
    """A model of your own."""

    __doc__ = Deterioration.__doc__

    def __post_init__(self) -> None:
        Definition(self)

    def _plain_study(self) -> Study:
        settings = describe(self)
        return Study(
            process=Definition(self),
            settings=settings,
            rebuild=self._changed_study,
            named_keys=(*self.fixed, *(name for name in _STARTS if name in settings)),
            key_units=dict.fromkeys(_STARTS, self.state_unit),
        )

    def _changed(self, changes: Mapping[str, Any]) -> Self:
        """Take new values of fixed parameters, or of the initial state or the limit."""
        for name in changes.keys() - {*_STARTS, *self.fixed}:
            raise InputError(unknown("parameter", name, [*self.fixed, *_STARTS]))
        starts = {name: changes[name] for name in _STARTS if name in changes}
        fixed = {name: changes.get(name, value) for name, value in self.fixed.items()}
        return replace(self, fixed=fixed, **starts)


@dataclass(frozen=True, kw_only=True, eq=False)
class SimulationModel(Simulation, UserModel):
    """A model of your own that gives whole trajectories."""

    __doc__ = Simulation.__doc__

    def __post_init__(self) -> None:
        SimulationDefinition(self)

    def _plain_study(self) -> Study:
        return Study(
            process=SimulationDefinition(self),
            settings=describe(self),
            rebuild=self._changed_study,
            named_keys=tuple(self.parameters),
        )

    def _changed(self, changes: Mapping[str, Any]) -> Self:
        for name in changes.keys() - self.parameters.keys():
            raise InputError(unknown("parameter", name, self.parameters))
        return replace(self, parameters={**self.parameters, **changes})


def fit(
    build: Callable[..., Stated],
    inspections: Inspections,
    start: Mapping[str, float],
    *,
    assets: Assets | None = None,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Fit[Stated]:
    """Fit a model or a system of your own, by maximum marginal likelihood over all assets.

    Parameters
    ----------
    build
        Makes the model from the values in `start`, given by name.
    start
        The values to fit, and where their search starts.
    assets
        As for `assess`. An asset's own parameters hold, and the rest are fitted.
    """

    def study(values: Mapping[str, float]) -> Study:
        if not isinstance(model := build(**values), Assessable):
            raise InputError(f"build must return a model or a System, and gave {model!r}")
        return model._study()

    found = fit_study(study, start, inspections, assets, thread_count(threads), progress)
    return fit_of(build(**found.values), found)
