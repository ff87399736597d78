"""A deterioration model of one's own, and its fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from wearline.decision.inspection.options import Costs, Planning, Target
from wearline.inference.assessment import Progress
from wearline.inference.chain import thread_count
from wearline.inference.definition import Definition
from wearline.inference.deterioration import Deterioration
from wearline.inference.marginal_likelihood import estimate
from wearline.inference.outlooks.techniques import Technique
from wearline.inference.particles.options import Method, Particles, chosen
from wearline.io.inspections import Inspections, read_inspections
from wearline.outcomes import Fit, Study, describe, fit_of
from wearline.result import InspectionPlan, Result


class OwnModel:
    """What can be asked of a model that is stated in Python, or of a system of them."""

    def _study(self) -> Study:
        raise NotImplementedError

    def assess(
        self,
        inspections: Inspections | None = None,
        *,
        method: Method = "exact",
        particles: Particles | int | None = None,
        seed: int = 0,
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> Result:
        """Update the model with findings; see `Model.assess`."""
        findings, sampler = read_inspections(inspections), chosen(method, particles)
        return replace(self._study(), particles=sampler).assess(findings, seed, threads, progress)

    def plan(
        self,
        inspections: Inspections | None = None,
        *,
        target: Target | Mapping[str, Any] | None = None,
        costs: Costs | Mapping[str, float] | None = None,
        techniques: Mapping[str, Technique | Mapping[str, Any]] | None = None,
        discount_rate: float = 0.0,
        start: float | None = None,
        effort: float = 1.0,
        seed: int = 0,
        threads: int | None = None,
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
            By default, each asset's last finding. Later findings are left out, with a warning.
        effort
            Scales the search for the adaptive policy and its bound, which the `seed` steers.
        """
        asked = {"target": target, "costs": costs, "techniques": techniques or {}}
        planning = Planning.of(
            {**asked, "discount_rate": discount_rate, "start": start, "effort": effort}
        )
        return self._study().plan(read_inspections(inspections), planning, seed, threads, progress)


@dataclass(frozen=True, kw_only=True, eq=False)
class DeteriorationModel(Deterioration, OwnModel):
    """A model of your own."""

    __doc__ = Deterioration.__doc__

    def __post_init__(self) -> None:
        Definition(self)

    def _study(self) -> Study:
        return Study(Definition(self), describe(self))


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
        read_inspections(inspections),
        thread_count(threads),
        progress,
    )
    return fit_of(build(**found.values), found)
