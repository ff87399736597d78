"""The engine for systems whose components share hyperparameters, and the refinement of its grid.

The rules are those for a single component, applied to every component and to the system. All the
components of one asset are run together, at one resolution. The prior is run first, and each asset
starts from the resolution that the prior needed.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from wearline.inference.cache import Recent
from wearline.inference.diagnostics import fit_warnings
from wearline.inference.engine import Engine, Evidence, Posterior, Review
from wearline.inference.grid.system.hyperparameters import (
    Hyperparameters,
    dense_enough,
    starting_counts,
)
from wearline.inference.grid.system.iteration import Iteration
from wearline.inference.grid.system.resources import Resources
from wearline.inference.resolution import MOST_POINTS, Resolution, converge, movement
from wearline.modeling.activities import activity
from wearline.modeling.call import Call
from wearline.modeling.findings import Findings
from wearline.modeling.system import SystemDefinition
from wearline.modeling.system_findings import Group, SystemFindings

#: Half those of a single component, since each start needs a pass.
_CELLS = 300
#: Refinement stops before so many points of the hyperparameters times steps, or so many states
#: times steps over all passes.
_MOST_POINT_STEPS = 1e7
_MOST_WORK = 2e10
_PRIOR = "the prior"


class SystemEngine(Engine):
    """Exact inference on components that are independent given the hyperparameters."""

    def __init__(self, system: SystemDefinition, findings: Findings, call: Call) -> None:
        sorted_findings, names = SystemFindings(system, findings), [*system.kinds]
        units, self._size = sorted_findings.names(), len(names) + 1
        #: For each component that is run, and for the system: the places that it stands for.
        self._places = [[index] for index in range(self._size)]
        histories = sorted_findings.histories.values()
        if system.in_lockstep and all(history.informative.all() for history in histories):
            # On a grid, copies of one component would drift apart.
            system, self._places = system.as_one(), [list(range(len(names))), self._places[-1]]
            sorted_findings = SystemFindings(system, findings.on_one_component(names[0]))
        super().__init__(units, system.timeline.times, [*sorted_findings.histories.values()], call)
        self._system, self._findings = system, sorted_findings
        self._refinement = SystemRefinement(system, call)

    def posteriors(self) -> Iterator[Posterior]:
        system, assets = self._system, self._findings.assets
        if system.states and system.shared:
            self.diagnostics.add(
                f"Hyperparameters of {system.states} equally likely states understate how "
                f"components fail together, which can overstate the system's reliability; leave "
                f"states out"
            )

        def tell(earlier: int, count: int) -> None:
            self.call.tell(earlier * len(system.kinds) + count, len(assets) * len(system.kinds))

        for index, asset in enumerate([None, *assets]):
            groups = self._findings.groups(asset)
            if asset is None:
                with activity(_PRIOR):
                    iteration = self._refinement.converge(groups, _PRIOR)
                shared = iteration.resources.grid
                self.counts = self._refinement.start.with_counts(
                    dict(zip(shared.nodes, shared.shape, strict=True))
                )
            else:
                told = partial(tell, index - 1)
                iteration = self._refinement.converge(groups, f"asset {asset}", told)
            self.diagnostics.merge(iteration.diagnostics)
            for history, rows, logs in iteration.logs:
                history.log_probability[rows] = logs
            terms = iteration.terms
            for components, figures in iteration.figures:
                places = np.concatenate([self._places[component] for component in components])
                yield Posterior(index * self._size + places, figures, terms)
                terms = terms[:0]

    def starting_resolution(self) -> Resolution:
        return self._refinement.start

    def evidence(self, resolution: Resolution, start: Engine) -> Evidence:
        resources = Resources(self._system, resolution, self.call.threads)
        groups = [self._findings.groups(asset) for asset in self._findings.assets]
        logs = [row for asset in groups for row in Iteration(resources, asset, "", "evidence").logs]
        rows = [(history, row) for history, part, _ in logs for row in part.tolist()]

        def review() -> Review:
            finer, coarse = resolution, set[str]()
            for asset in groups:
                iteration = Iteration(resources, asset, "", "whole")
                coarse |= iteration.under_resolved
                needed = self._refinement.finer(iteration, iteration.under_resolved, len(asset))
                finer = finer.with_counts({key: max(finer[key], needed[key]) for key in needed})
            return Review(finer, fit_warnings(sorted(coarse), ()))

        terms = np.concatenate([np.zeros(0), *(values for *_, values in logs)])
        return Evidence(terms, lambda index: rows[index][0].describe(rows[index][1]), review)


def system_resolution(system: SystemDefinition) -> Resolution:
    """All models share the count of a variable: the largest that any of them asks for."""
    counts: dict[str, int] = {}
    given: dict[str, int] = {}
    for definition in system.models:
        for merged, asked in ((counts, Resolution.of(definition)), (given, definition.counts)):
            merged.update({name: max(count, merged.get(name, 0)) for name, count in asked.items()})
    counts[system.first.state] = _CELLS
    counts = counts | dense_enough(system, counts) | given
    counts |= starting_counts(system, counts)
    return Resolution(counts, system.first.state, {*given, *system.counts})


class SystemRefinement:
    """`start` is where each asset begins. The prior comes first, and leaves it where it ended."""

    def __init__(self, system: SystemDefinition, call: Call) -> None:
        self._system, self._call = system, call
        #: A grid, and the one with half its cells.
        self._recent = Recent(2)
        self.start = system_resolution(system)

    def converge(
        self, groups: list[Group], place: str, tell: Callable[[int], None] = lambda _: None
    ) -> Iteration:
        before: Iteration | None = None
        converged: set[str] = set()

        def run(
            resolution: Resolution, _: list[int], is_final: bool
        ) -> Iterator[tuple[Iteration, dict[int, Resolution]]]:
            nonlocal before
            iteration = Iteration(self._resources(resolution), groups, place, "whole", tell)
            if is_final:
                yield iteration, {}
                return
            # Agreement with the grid before is better evidence than any estimate from this one.
            if before is not None and self._agree(iteration, before):
                earlier = before.resources.counts
                converged.update(name for name in resolution if resolution[name] != earlier[name])
            before = iteration
            if place == _PRIOR:
                self.start = resolution
            points = sorted(iteration.under_resolved | (iteration.coarse - converged))
            yield iteration, {0: self._needs(iteration, points, groups, place)}

        return next(converge(self.start, [0], run, self._call.is_finer))

    def _needs(
        self, iteration: Iteration, points: Sequence[str], groups: list[Group], place: str
    ) -> Resolution:
        resolution, shared = iteration.resources.counts, self._system.shared
        state, cells = resolution.state, 0.0
        # Those that cost no pass come first, and often resolve the others too.
        free = {*shared.values()} - {shared.get(state)} - iteration.resources.grid.tied.keys()
        finer = self.finer(iteration, free.intersection(points), len(groups))
        if finer == resolution:
            finer = self.finer(iteration, points, len(groups))
        is_checked = state not in resolution.given or place == _PRIOR
        if finer == resolution and iteration.pf and is_checked:
            halved = self._resources(resolution.coarser([state]))
            cells = self._movement(iteration, Iteration(halved, groups, place, "pf"))
            finer = self.finer(iteration, [state] if cells else [], len(groups))
        if finer == resolution:
            iteration.diagnostics.check_nodes({}, points, place)
            iteration.diagnostics.check_cells(state, cells, place)
        return finer

    def _resources(self, resolution: Resolution) -> Resources:
        make = partial(Resources, self._system, resolution, self._call.threads)
        return self._recent.get(resolution, make)

    def _movement(self, iteration: Iteration, coarser: Iteration) -> float:
        times = self._system.timeline.times
        others = coarser.pf or [np.zeros(len(times))] * len(iteration.pf)
        moves = map(movement, [times] * len(others), iteration.pf, others)
        return max(map(float, moves), default=0.0)

    def _agree(self, iteration: Iteration, before: Iteration) -> bool:
        is_close = abs(float(iteration.terms.sum()) - float(before.terms.sum())) <= 0.1
        return is_close and not self._movement(iteration, before)

    def finer(self, iteration: Iteration, names: Iterable[str], groups: int) -> Resolution:
        system, resources = self._system, iteration.resources
        state, tied = system.first.state, resources.grid.tied

        def fits(trial: Resolution) -> bool:
            grid = Hyperparameters(system, trial)
            starts = grid.shape[0] if state in system.shared else 1
            point_count = max(
                math.prod(trial[name] for name in model.fixed) for model in system.models
            )
            # A point of the hyperparameters costs about as much as thirty states.
            work = (
                groups
                * resources.length
                * (starts * point_count * trial[state] + 30 * grid.point_count)
            )
            return (
                max(grid.shape, default=0) <= MOST_POINTS
                and max(grid.point_count, starts * point_count) * resources.length
                <= _MOST_POINT_STEPS
                and work <= _MOST_WORK
            )

        refinable = [name for name in names if tied.get(name, name) in iteration.refinable]
        return resources.counts.finer(refinable, fits, tied)
