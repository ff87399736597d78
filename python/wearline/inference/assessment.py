"""From a model and its findings to condition, reliability and life, refining the grid as needed."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wearline import _core
from wearline.inference import resolution, summaries
from wearline.inference.definition import Definition
from wearline.inference.doubts import Doubts, possible_count
from wearline.inference.findings import Findings, History
from wearline.inference.operators import Operators
from wearline.inference.passes import Pass, passes, prior_pass
from wearline.inference.records import PRIOR, Records, Tables
from wearline.inference.resolution import NodeCheck
from wearline.inference.space import Space
from wearline.probability.arrays import Floats, Integers

#: Told how many units are done, and how many there are.
Progress = Callable[[int, int], None]


@dataclass(frozen=True, eq=False)
class Assessment:
    """The `tables`, and the `grid` counts that the prior was computed on."""

    tables: Tables
    log_evidence: float
    warnings: tuple[str, ...]
    grid: dict[str, int]


def assess(
    definition: Definition, findings: Findings, threads: int, progress: Progress | None = None
) -> Assessment:
    """Assess every unit.

    The prior settles a grid. A unit whose own posterior needs more nodes is run again on a finer
    one, so no unit's result depends on another's findings.
    """
    run = _Run(definition, History(findings, definition), threads, progress)
    operators = run.prior()
    grid = operators.space.counts
    waiting = run.units(operators, list(range(len(run.history.units))))
    del operators
    while waiting:
        counts = min(waiting, key=lambda own: (math.prod(own), own))
        finer = run.operators(dict(zip(grid, counts, strict=True)))
        for key, units in run.units(finer, waiting.pop(counts)).items():
            waiting.setdefault(key, []).extend(units)
    run.doubts.raise_impossible()
    log_evidence = math.fsum(run.records.log_probability[run.history.informative])
    warnings = (*findings.warnings, *run.doubts.messages())
    return Assessment(run.records.tables(), log_evidence, warnings, grid)


class _Run:
    def __init__(
        self, definition: Definition, history: History, threads: int, progress: Progress | None
    ) -> None:
        self.definition = definition
        self.history = history
        self.threads = threads
        self.progress = progress
        self.done = 0
        self.records = Records(history, definition.timeline.times)
        self.doubts = Doubts()
        self.places = [
            f"asset {asset}" + ("" if component == "1" else f", component {component}")
            for asset, component in history.units.itertuples(index=False)
        ]
        assets = history.units["asset"]
        for asset in assets[assets.duplicated()].unique():
            self.doubts.add(
                "The model has no system, so the components of one asset were taken as independent",
                f"asset {asset}",
            )

    def operators(self, counts: dict[str, int]) -> Operators:
        return Operators(Space(self.definition, counts, self.history.carried), self.threads)

    def prior(self) -> Operators:
        """Refine the cells and then the nodes until the prior is resolved, and record it."""
        state = self.definition.state
        counts = resolution.default_counts(self.definition)
        coarser_pf: Floats | None = None
        error: float | None = None
        while True:
            operators = self.operators(counts)
            result, check = prior_pass(operators), NodeCheck(operators.space)
            pf = summaries.failure_probability(operators.space, result.filtered[0])
            coarse = self.coarse(operators.space, check, result, 0)
            finer = resolution.refined_counts(operators, coarse)
            if finer == counts:
                if coarser_pf is None:
                    halved = self.operators({**counts, state: max(counts[state] // 2, 3)})
                    marginals = prior_pass(halved).filtered[0]
                    coarser_pf = summaries.failure_probability(halved.space, marginals)
                error = resolution.cell_error(pf, coarser_pf)
                finer = resolution.refined_counts(operators, [state] if error else [])
            if finer == counts:
                break
            counts, coarser_pf = finer, pf if finer[state] > counts[state] else None
        if error:
            self.doubts.add(
                f"The {counts[state]} states of {state} leave an error of up to about {error:.2g} "
                f"in the prior reliability index; raise grid.{state}"
            )
        self.warn(operators, check, result, 0, coarse, "the prior")
        self.record(operators.space, check, result, np.zeros(1, dtype=int), prior=True)
        return operators

    def units(self, operators: Operators, units: list[int]) -> dict[tuple[int, ...], list[int]]:
        """Record the units that this grid resolves; return the others by the counts they need."""
        space, check = operators.space, NodeCheck(operators.space)
        waiting = defaultdict(list)
        for result in passes(operators, self.history, units, _core.Depth.smooth):
            kept = []
            for index, unit in enumerate(result.units):
                coarse = self.coarse(space, check, result, index)
                finer = resolution.refined_counts(operators, coarse) if coarse else space.counts
                if finer != space.counts:
                    waiting[tuple(finer.values())].append(int(unit))
                    continue
                self.done += 1
                if self.doubts.check_findings(self.history, result, index):
                    self.warn(operators, check, result, index, coarse, self.places[unit])
                    kept.append(index)
            if kept:
                self.record(space, check, result, np.array(kept), prior=False)
            self.records.log_probability[result.rows] = result.log_probability
            if self.progress:
                self.progress(self.done, len(self.places))
        return dict(waiting)

    def weights(self, space: Space, result: Pass, index: int) -> Floats:
        """Return the blocks' prior, and their posterior after each of a unit's findings."""
        return np.vstack([space.block_weights, result.block_posterior[result.findings_of(index)]])

    def coarse(self, space: Space, check: NodeCheck, result: Pass, index: int) -> list[str]:
        weights, possible = self.weights(space, result, index), possible_count(result, index)
        if possible < result.counts[index]:
            # The finding may only have fallen between nodes.
            return check.coarse(weights[: possible + 1])
        ticks = self.history.ticks[result.rows[result.findings_of(index)]]
        epochs = np.searchsorted(ticks, result.schedule.stops, side="right")
        return check.coarse(weights[epochs], result.failure_by_block[index])

    def warn(
        self,
        operators: Operators,
        check: NodeCheck,
        result: Pass,
        index: int,
        coarse: list[str],
        place: str,
    ) -> None:
        space = operators.space
        if operators.below or operators.above:
            marginals = np.vstack([result.filtered[index], result.smoothed[index]])
            self.doubts.check_edges(operators, marginals, place)
        for name, share in check.piled(self.weights(space, result, index)).items():
            self.doubts.add(
                f"Probability piles up at the edge of the grid of {name}, so the results are cut "
                f"off there; check the findings, widen its distribution or raise grid.{name}",
                f"{place} ({share:.2g})",
            )
        for name in coarse:
            self.doubts.add(
                f"The results depend on where the {space.counts[name]} nodes of {name} lie; raise "
                f"grid.{name} to check them",
                place,
            )

    def record(
        self, space: Space, check: NodeCheck, result: Pass, kept: Integers, prior: bool
    ) -> None:
        timeline, stops = self.definition.timeline, result.schedule.stops
        units = np.array([PRIOR]) if prior else result.units[kept]
        on_grid = stops % timeline.resolution == 0
        bases = {"prior": result.filtered}
        if not prior:
            bases = {"filtered": result.filtered, "smoothed": result.smoothed}
        for basis, marginals in bases.items():
            own = marginals if len(kept) == len(marginals) else marginals[kept]
            pf = summaries.failure_probability(space, own)
            self.records.add("reliability", units, basis, "", pf[:, on_grid])
            for name, values in summaries.conditions(space, own, self.threads):
                self.records.add("condition", units, basis, name, values[:, on_grid])

        weights = np.array([self.weights(space, result, index)[-1] for index in kept])
        for name, nodes in space.nodes.items():
            values = nodes.summarise(check.marginal(weights, name), summaries.LEVELS)
            self.records.add("parameters", units, basis, name, values)
        if not prior or not self.places:
            # Life is that of what stands now: it counts from the last repair.
            repaired = np.flatnonzero(result.schedule.departures > result.schedule.arrivals)
            since = slice(repaired.max(initial=0), None)
            life = summaries.life(timeline.times_at(stops[since]), pf[:, since])
            self.records.add("life", units, basis, "", life)
