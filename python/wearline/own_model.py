"""A deterioration model of one's own, and its fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from wearline.inference.assessment import Progress
from wearline.inference.chain import thread_count
from wearline.inference.definition import Definition
from wearline.inference.deterioration import Deterioration
from wearline.inference.marginal_likelihood import estimate
from wearline.inference.particles.options import Method, Particles, chosen
from wearline.io.inspections import Inspections, read_inspections
from wearline.outcomes import Fit, assess_definition, describe, fit_of
from wearline.result import Result


@dataclass(frozen=True, kw_only=True, eq=False)
class DeteriorationModel(Deterioration):
    """A model of your own."""

    __doc__ = Deterioration.__doc__

    def __post_init__(self) -> None:
        Definition(self)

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
        return assess_definition(
            Definition(self), findings, describe(self), (), sampler, seed, threads, progress
        )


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
