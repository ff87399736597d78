"""From a system and its findings to the result tables, on grids that are refined for each asset."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from wearline.inference import resolution
from wearline.inference.assessment import Assessment, Progress
from wearline.inference.doubts import Doubts
from wearline.inference.findings import Findings
from wearline.inference.records import Records
from wearline.inference.systems.attempt import Attempt
from wearline.inference.systems.definition import SYSTEM, SystemDefinition
from wearline.inference.systems.groups import Fleet, Group
from wearline.inference.systems.hyperparameters import (
    Hyperparameters,
    dense_enough,
    starting_counts,
)
from wearline.inference.systems.resources import Resources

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
    fleet, names = Fleet(system, findings), [*system.kinds, SYSTEM]
    places = [[index] for index in range(len(names))]
    if system.in_lockstep and all(own.informative.all() for own in fleet.histories.values()):
        # On a grid, copies of one component would drift apart.
        system, places = system.as_one(), [list(range(len(names) - 1)), places[-1]]
        fleet = Fleet(system, findings.on_one_component(names[0]))
    assets = ["", *fleet.assets]
    units = np.repeat(assets, len(names)).tolist(), names * len(assets)
    records, doubts = Records(*units, system.first.timeline.times), Doubts()
    logs = {history: np.full(len(history.table), np.nan) for history in fleet.histories.values()}
    if system.states and system.shared:
        doubts.add(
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
        attempt = refinement.settle(counts, fleet.groups(asset if index else None), place, tell)
        if not index:
            counts = refinement.start
            hyperparameters = attempt.resources.grid
            grid = counts | dict(zip(hyperparameters.nodes, hyperparameters.shape, strict=True))
        doubts.merge(attempt.doubts)
        for history, rows, values in attempt.logs:
            logs[history][rows] = values
        for entry in attempt.entries:
            if index or entry.table != "life" or not fleet.assets:
                own = index * len(names) + np.concatenate([places[at] for at in entry.components])
                values = np.broadcast_to(entry.values, (len(own), *entry.values.shape))
                records.add(entry.table, own, entry.basis, entry.name, values)
    doubts.conclude()
    log_evidence = math.fsum(math.fsum(own[history.informative]) for history, own in logs.items())
    tables = records.tables(fleet.table(logs))
    return Assessment(tables, log_evidence, (*findings.warnings, *doubts.messages()), grid)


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

    def settle(
        self,
        counts: dict[str, int],
        groups: list[Group],
        place: str,
        tell: Callable[[int], None] = lambda _: None,
    ) -> Attempt:
        state = self._system.first.state
        before: Attempt | None = None
        settled: set[str] = set()
        while True:
            attempt = Attempt(self._resources(counts), groups, place, True, tell)
            # Agreement with the grid before is better evidence than any estimate from this one.
            if before is not None and self._agree(attempt, before):
                settled |= {own for own in counts if counts[own] != before.resources.counts[own]}
            nodes = sorted(attempt.peaked | (attempt.coarse - settled))
            # Those that cost no pass come first, and often resolve the others too.
            free = set(self._system.shared.values()) - {self._system.shared.get(state)}
            free -= attempt.resources.grid.tied.keys()
            finer = self._finer(attempt, [own for own in nodes if own in free], len(groups))
            if finer == counts:
                finer = self._finer(attempt, nodes, len(groups))
            cells = 0.0
            if finer == counts and attempt.pf and (state not in self._given or place == _PRIOR):
                halved = self._resources({**counts, state: max(counts[state] // 2, 3)})
                cells = self._movement(attempt, Attempt(halved, groups, place, False))
                finer = self._finer(attempt, [state] if cells else [], len(groups))
            if finer == counts:
                attempt.doubts.check_nodes({}, nodes, place)
                attempt.doubts.check_cells(state, cells, place)
                self.start = self.start or counts
                if not self._system.is_checking:
                    return attempt
                finer = resolution.for_checking(counts, state)
                return Attempt(self._resources(finer), groups, place, True, tell)
            counts, before = finer, attempt

    def _resources(self, counts: Mapping[str, int]) -> Resources:
        """Keep the last two: a grid, and the one with half its cells."""
        for own in self._recent:
            if own.counts == counts:
                return own
        self._recent = [*self._recent[-1:], Resources(self._system, counts, self._threads)]
        return self._recent[-1]

    def _movement(self, attempt: Attempt, coarser: Attempt) -> float:
        times = self._system.first.timeline.times
        others = coarser.pf or [np.zeros(len(times))] * len(attempt.pf)
        moves = map(resolution.movement, [times] * len(others), attempt.pf, others)
        return max(map(float, moves), default=0.0)

    def _agree(self, attempt: Attempt, before: Attempt) -> bool:
        close = abs(attempt.log_evidence - before.log_evidence) <= 0.1
        return close and not self._movement(attempt, before)

    def _finer(self, attempt: Attempt, names: list[str], groups: int) -> dict[str, int]:
        """Double the counts of those `names` that the user left open and that still fit."""
        system, tied = self._system, attempt.resources.grid.tied
        counts = dict(attempt.resources.counts)
        wanted = dict.fromkeys(tied.get(name, name) for name in names)
        for name in sorted(wanted, key=lambda own: (counts[own], own)):
            if name in self._given or name not in attempt.refinable:
                continue
            trial = {**counts, name: resolution.doubled(counts[name], name == system.first.state)}
            trial |= {own: trial[name] for own in tied if tied[own] == name}
            if self._fits(trial, groups, attempt.resources.length):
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
