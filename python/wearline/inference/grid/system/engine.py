"""From a system and its findings to the result tables, on grids that are refined for each asset."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from wearline.inference import resolution
from wearline.inference.diagnostics import Diagnostics
from wearline.inference.grid.engine import Assessment, Progress
from wearline.inference.grid.system.hyperparameters import (
    Hyperparameters,
    dense_enough,
    starting_counts,
)
from wearline.inference.grid.system.iteration import Iteration
from wearline.inference.grid.system.resources import Resources
from wearline.inference.tables import TableBuilder
from wearline.modeling.findings import Findings
from wearline.modeling.system import SYSTEM, SystemDefinition
from wearline.modeling.system_findings import Group, SystemFindings

#: Half those of a single component, since each start needs a pass.
_CELLS = 300
#: Refinement stops before so many nodes of the hyperparameters times steps, or so many states
#: times steps over all passes.
_MOST_NODE_STEPS = 1e7
_MOST_WORK = 2e10
_PRIOR = "the prior"


def assess_system(
    system: SystemDefinition, findings: Findings, threads: int, progress: Progress | None = None
) -> Assessment:
    """Assess the prior, and then every asset, starting from the grid that the prior needed."""
    fleet, names = SystemFindings(system, findings), [*system.kinds, SYSTEM]
    places = [[index] for index in range(len(names))]
    if system.in_lockstep and all(own.informative.all() for own in fleet.histories.values()):
        # On a grid, copies of one component would drift apart.
        system, places = system.as_one(), [list(range(len(names) - 1)), places[-1]]
        fleet = SystemFindings(system, findings.on_one_component(names[0]))
    assets = ["", *fleet.assets]
    units = np.repeat(assets, len(names)).tolist(), names * len(assets)
    records, diagnostics = TableBuilder(*units, system.first.timeline.times), Diagnostics()
    logs = {history: np.full(len(history.table), np.nan) for history in fleet.histories.values()}
    if system.states and system.shared:
        diagnostics.add(
            f"Hyperparameters of {system.states} equally likely states understate how components "
            f"fail together, which can overstate the system's reliability; leave states out"
        )
    refinement = SystemRefinement(system, threads)
    grid = counts = default_counts(system)
    for index, asset in enumerate(assets):
        done = (index - 1) * len(system.kinds)

        def tell(count: int, done: int = done) -> None:
            if progress and done >= 0:
                progress(done + count, len(fleet.assets) * len(system.kinds))

        place = f"asset {asset}" if index else _PRIOR
        iteration = refinement.converge(counts, fleet.groups(asset if index else None), place, tell)
        if not index:
            counts = refinement.start
            hyperparameters = iteration.resources.grid
            grid = counts | dict(zip(hyperparameters.nodes, hyperparameters.shape, strict=True))
        diagnostics.merge(iteration.diagnostics)
        for history, rows, values in iteration.logs:
            logs[history][rows] = values
        for entry in iteration.entries:
            if index or entry.table != "life" or not fleet.assets:
                own = index * len(names) + np.concatenate([places[at] for at in entry.components])
                values = np.broadcast_to(entry.values, (len(own), *entry.values.shape))
                records.add(entry.table, own, entry.basis, entry.name, values)
    diagnostics.conclude()
    log_evidence = math.fsum(math.fsum(own[history.informative]) for history, own in logs.items())
    tables = records.tables(fleet.table(logs))
    return Assessment(tables, log_evidence, (*findings.warnings, *diagnostics.messages()), grid)


def default_counts(system: SystemDefinition) -> dict[str, int]:
    """All models share the count of a variable: the largest that any of them asks for."""
    counts: dict[str, int] = {}
    given: dict[str, int] = {}
    for definition in dict.fromkeys(kind.definition for kind in system.kinds.values()):
        for merged, own in (
            (counts, resolution.default_counts(definition)),
            (given, definition.counts),
        ):
            merged.update({name: max(count, merged.get(name, 0)) for name, count in own.items()})
    counts[system.first.state] = _CELLS
    counts = counts | dense_enough(system, counts) | given
    return counts | starting_counts(system, counts)


class SystemRefinement:
    """The rules are those for a single component, applied to every component and the system."""

    def __init__(self, system: SystemDefinition, threads: int) -> None:
        self._system, self._threads = system, threads
        self._given = {name for kind in system.kinds.values() for name in kind.definition.counts}
        self._given |= system.counts.keys()
        self._recent: list[Resources] = []
        #: The counts that the first call settled on: the prior's, with which the assets begin.
        self.start: dict[str, int] = {}

    def converge(
        self,
        counts: dict[str, int],
        groups: list[Group],
        place: str,
        tell: Callable[[int], None] = lambda _: None,
    ) -> Iteration:
        state = self._system.first.state
        before: Iteration | None = None
        settled: set[str] = set()
        while True:
            iteration = Iteration(self._resources(counts), groups, place, True, tell)
            # Agreement with the grid before is better evidence than any estimate from this one.
            if before is not None and self._agree(iteration, before):
                settled |= {own for own in counts if counts[own] != before.resources.counts[own]}
            nodes = sorted(iteration.under_resolved | (iteration.coarse - settled))
            # Those that cost no pass come first, and often resolve the others too.
            free = set(self._system.shared.values()) - {self._system.shared.get(state)}
            free -= iteration.resources.grid.tied.keys()
            finer = self._finer(iteration, [own for own in nodes if own in free], len(groups))
            if finer == counts:
                finer = self._finer(iteration, nodes, len(groups))
            cells = 0.0
            if finer == counts and iteration.pf and (state not in self._given or place == _PRIOR):
                halved = self._resources({**counts, state: max(counts[state] // 2, 3)})
                cells = self._movement(iteration, Iteration(halved, groups, place, False))
                finer = self._finer(iteration, [state] if cells else [], len(groups))
            if finer == counts:
                iteration.diagnostics.check_nodes({}, nodes, place)
                iteration.diagnostics.check_cells(state, cells, place)
                self.start = self.start or counts
                if not self._system.is_checking:
                    return iteration
                finer = resolution.for_checking(counts, state)
                return Iteration(self._resources(finer), groups, place, True, tell)
            counts, before = finer, iteration

    def _resources(self, counts: Mapping[str, int]) -> Resources:
        """Keep the last two: a grid, and the one with half its cells."""
        for own in self._recent:
            if own.counts == counts:
                return own
        self._recent = [*self._recent[-1:], Resources(self._system, counts, self._threads)]
        return self._recent[-1]

    def _movement(self, iteration: Iteration, coarser: Iteration) -> float:
        times = self._system.first.timeline.times
        others = coarser.pf or [np.zeros(len(times))] * len(iteration.pf)
        moves = map(resolution.movement, [times] * len(others), iteration.pf, others)
        return max(map(float, moves), default=0.0)

    def _agree(self, iteration: Iteration, before: Iteration) -> bool:
        close = abs(iteration.log_evidence - before.log_evidence) <= 0.1
        return close and not self._movement(iteration, before)

    def _finer(self, iteration: Iteration, names: list[str], groups: int) -> dict[str, int]:
        """Double the counts of those `names` that the user left open and that still fit."""
        system, tied = self._system, iteration.resources.grid.tied
        counts = dict(iteration.resources.counts)
        wanted = dict.fromkeys(tied.get(name, name) for name in names)
        for name in sorted(wanted, key=lambda own: (counts[own], own)):
            if name in self._given or name not in iteration.refinable:
                continue
            trial = {**counts, name: resolution.doubled(counts[name], name == system.first.state)}
            trial |= {own: trial[name] for own in tied if tied[own] == name}
            if self._fits(trial, groups, iteration.resources.length):
                counts = trial
        return counts

    def _fits(self, counts: dict[str, int], groups: int, length: int) -> bool:
        system = self._system
        grid, state = Hyperparameters(system, counts), system.first.state
        starts = grid.shape[0] if state in system.shared else 1
        blocks = max(
            math.prod(counts[name] for name in kind.definition.fixed)
            for kind in dict.fromkeys(system.kinds.values())
        )
        # A node costs about as much as thirty states.
        work = groups * length * (starts * blocks * counts[state] + 30 * grid.blocks)
        return (
            max(grid.shape, default=0) <= resolution.MOST_NODES
            and max(grid.blocks, starts * blocks) * length <= _MOST_NODE_STEPS
            and work <= _MOST_WORK
        )
