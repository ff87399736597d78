"""A deterioration model of one's own, and its fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from wearline.api.fleets.calls import Assessable
from wearline.api.fleets.chunks import Fleet
from wearline.api.fleets.present import AsOf
from wearline.api.fleets.running import result_of
from wearline.api.outcomes import Fit, announced, describe, fit_of
from wearline.api.result import InspectionPlan
from wearline.api.studies import Call, DeteriorationStudy
from wearline.decision.inspection.options import Costs, Planning, Target
from wearline.errors import InputError, unknown
from wearline.inference.fitting import estimate
from wearline.inference.grid.chain import thread_count
from wearline.inference.grid.engine import Progress
from wearline.inference.particles.options import Method, Particles, chosen
from wearline.io.tables.assets import Assets
from wearline.io.tables.inspections import Inspections
from wearline.modeling.definition import Definition
from wearline.modeling.deterioration import Deterioration
from wearline.modeling.techniques import Technique


class OwnModel(Assessable):
    """What can be asked of a model that is stated in Python, or of a system of them."""

    def _plain_study(self) -> DeteriorationStudy:
        raise NotImplementedError

    def _study(
        self, method: Method | None = None, particles: Particles | int | None = None
    ) -> DeteriorationStudy:
        return self._plain_study().by(chosen(method or "exact", particles))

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
        call, study = Call.of(seed, threads, progress, check), self._study().asked(planning)
        plan = result_of(Fleet.read(study, inspections, assets, True, as_of), call, scheduler)
        assert isinstance(plan, InspectionPlan)
        return announced(plan)


@dataclass(frozen=True, kw_only=True, eq=False)
class DeteriorationModel(Deterioration, OwnModel):
    """A model of your own."""

    __doc__ = Deterioration.__doc__

    def __post_init__(self) -> None:
        Definition(self)

    def _plain_study(self) -> DeteriorationStudy:
        return DeteriorationStudy(
            settings=describe(self),
            rebuild=self._changed_study,
            definition=Definition(self),
            key_units=dict.fromkeys(("initial", "repaired", "limit"), self.state_unit),
        )

    def _changed_study(self, changes: Mapping[str, Any]) -> DeteriorationStudy:
        """Take new values of fixed parameters, or of the initial state or the limit."""
        own = {name: changes[name] for name in ("initial", "repaired", "limit") if name in changes}
        for name in changes.keys() - own.keys() - self.fixed.keys():
            raise InputError(
                unknown("parameter", name, [*self.fixed, "initial", "repaired", "limit"])
            )
        fixed = {name: changes.get(name, value) for name, value in self.fixed.items()}
        return replace(self, fixed=fixed, **own)._study()


def fit(
    build: Callable[..., DeteriorationModel],
    inspections: Inspections,
    start: Mapping[str, float],
    *,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Fit[DeteriorationModel]:
    """Fit a model of your own, by maximum marginal likelihood over all assets.

    Parameters
    ----------
    build
        Makes the model from the values in `start`, given by name.
    start
        The values to fit, and where their search starts.
    """
    found = estimate(
        lambda values: Definition(build(**values)),
        start,
        build(**start)._study().read(inspections),
        thread_count(threads),
        progress,
    )
    return fit_of(build(**found.values), found)
