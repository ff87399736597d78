"""From a model and its findings to condition, reliability and life."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wearline.inference import summaries
from wearline.inference.diagnostics import Diagnostics
from wearline.inference.grid.refinement import Converged, Refinement
from wearline.inference.tables import Errors, TableBuilder, Tables
from wearline.modeling.definition import Definition
from wearline.modeling.findings import PRIOR, Findings, History
from wearline.probability.arrays import Integers

#: Told how many units are done, and how many there are.
Progress = Callable[[int, int], None]


@dataclass(frozen=True, eq=False)
class Assessment:
    """The `tables`, the prior's `grid` counts, and the `errors` of a method that samples."""

    tables: Tables
    log_evidence: float
    warnings: tuple[str, ...]
    grid: dict[str, int]
    errors: Errors | None = None


def assess(
    definition: Definition, findings: Findings, threads: int, progress: Progress | None = None
) -> Assessment:
    """Assess the prior, and then every unit, starting from the grid that the prior needed."""
    history = History(findings, definition)
    records, diagnostics = TableBuilder(*history.names(), definition.timeline.times), Diagnostics()
    logs = np.full(len(history.table), np.nan)
    refinement = Refinement(definition, history, threads)
    diagnostics.check_components(history)

    def take(settled: Converged) -> tuple[int, dict[str, int]]:
        if len(kept := _check(diagnostics, history, settled)):
            logs[settled.result.rows] = settled.result.log_probability
            _record(records, history, settled, kept)
        return len(settled.verdicts), settled.result.space.counts

    grid = take(refinement.converge_prior())[1]
    done = 0
    for count, _ in map(take, refinement.converge(refinement.start, range(len(history.units)))):
        done += count
        if progress:
            progress(done, len(history.units))
    diagnostics.conclude()
    log_evidence = math.fsum(logs[history.informative])
    return Assessment(
        records.tables(history.listed(logs)),
        log_evidence,
        (*findings.warnings, *diagnostics.messages()),
        grid,
    )


def _check(diagnostics: Diagnostics, history: History, settled: Converged) -> Integers:
    """Note the doubts about the units that are settled. Return those that have a posterior."""
    result, done = settled.result, np.array(list(settled.verdicts), dtype=int)
    own = np.isin(result.owners, done)
    kept = done[
        diagnostics.check_each(history, result.rows[own], result.counts[done], result.surprise[own])
    ]
    boundary_mass = settled.check.each_boundary_mass(result.block_weights()[kept])
    for index, shares in zip(kept.tolist(), boundary_mass, strict=True):
        place, verdict = history.place(result.units[index]), settled.verdicts[index]
        marginals = result.filtered[index], result.smoothed[index]
        diagnostics.check_edges(settled.transitions, marginals, place)
        diagnostics.check_nodes(shares, verdict.nodes, place)
        diagnostics.check_cells(result.space.definition.state, verdict.cells, place)
    return np.asarray(kept)


def _record(records: TableBuilder, history: History, settled: Converged, kept: Integers) -> None:
    result, space = settled.result, settled.result.space
    timeline, stops, units = space.definition.timeline, result.schedule.stops, result.units[kept]
    on_grid = stops % timeline.resolution == 0
    prior = units[0] == PRIOR
    bases = {"filtered": result.filtered, "smoothed": result.smoothed}
    for basis, marginals in ({"prior": result.filtered} if prior else bases).items():
        own = marginals if len(kept) == len(marginals) else marginals[kept]
        pf = summaries.failure_probability(space, own)
        records.add("reliability", units, basis, "", pf[:, on_grid])
        for name, values in summaries.conditions(space, own, settled.transitions.threads):
            records.add("condition", units, basis, name, values[:, on_grid])

    # The rest is given all findings, as the last of those bases is.
    weights = result.block_weights()[kept, -1]
    for name, nodes in space.nodes.items():
        values = nodes.summarise(settled.check.marginal(weights, name), summaries.LEVELS)
        records.add("parameters", units, basis, name, values)
    if not prior or history.units.empty:
        # Life is that of what stands now: it counts from the last repair.
        since = slice(result.schedule.repairs.max(initial=0), None)
        life = summaries.life(timeline.times_at(stops[since]), pf[:, since])
        records.add("life", units, basis, "", life)
