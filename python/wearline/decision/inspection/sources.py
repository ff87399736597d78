"""Each component's decision model, at the resolution that its findings need and at others.

A plan is made on the engine's own resolution. It is then costed again on coarser ones, which tells
how far the discretisation moves it, and made again on a finer one where that is too far.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

from wearline.inference.pomdp import Pomdp
from wearline.inference.pomdp_assembly import Sketch, assemble
from wearline.inference.resolution import Resolution
from wearline.modeling.definition import Definition
from wearline.modeling.techniques import Inspection

_MOST_STATES = 200_000


@dataclass(frozen=True, eq=False)
class Source:
    """How to `sketch` a component's decision model from the tick `first`, at any resolution."""

    definition: Definition
    sketch: Callable[[int, Resolution], Sketch]
    first: int
    threads: int

    def pomdp(self, resolution: Resolution, inspections: Sequence[Inspection]) -> Pomdp:
        return assemble(self.sketch(self.first, resolution), inspections, self.threads)

    def finer(self, resolution: Resolution, coarse: Collection[str], states: int) -> Resolution:
        """Double the `coarse` counts, all or none, if the model's `states` are few enough."""
        discrete = {name for name, prior in self.definition.fixed.items() if prior.is_discrete}
        names = {*coarse} - discrete - self.definition.variant.keys() - resolution.given
        return resolution.finer(names, lambda _: states << len(names) <= _MOST_STATES)

    def coarser(
        self, resolution: Resolution, inspections: Sequence[Inspection]
    ) -> Iterator[tuple[list[str], Pomdp]]:
        """Yield what is coarser and the model there, wherever the findings can still occur."""
        for coarser in coarser_resolutions(resolution):
            if (sketch := self.sketch(self.first, coarser)).masses.sum() > 0:
                names = [name for name in coarser if coarser[name] != resolution[name]]
                yield names, assemble(sketch, inspections, self.threads)


def coarser_resolutions(resolution: Resolution) -> Iterator[Resolution]:
    """Yield it with half the cells, and with two thirds of all quadrature points.

    Errors fall at least with the width of cells and the square of that of points, so a result moves
    on these by no less than its error.
    """
    cells = {resolution.state} & {*resolution}
    for names in filter(None, (cells, {*resolution} - cells)):
        yield resolution.coarser(names, 2 / 3, least=2)
