"""From a model with derived quantities, and its findings, to the result tables."""

import math

import numpy as np

from wearline.inference import summaries
from wearline.inference.diagnostics import Diagnostics
from wearline.inference.ensemble.solver import Solved, Solver
from wearline.inference.ensemble.trajectories import Cells
from wearline.inference.grid.engine import Assessment, Progress
from wearline.inference.tables import TableBuilder
from wearline.modeling.definition import Definition
from wearline.modeling.findings import PRIOR, Findings, History


def assess_composite(
    definition: Definition, findings: Findings, threads: int, progress: Progress | None = None
) -> Assessment:
    history = History(findings, definition)
    records, diagnostics = TableBuilder(*history.names(), definition.timeline.times), Diagnostics()
    diagnostics.check_components(history)
    logs = np.full(len(history.table), np.nan)
    solver = Solver(definition, history, threads)
    done = 0
    for solved in solver.solve_all():
        posterior = solved.posterior
        rows, surprise = posterior.rows.ravel(), posterior.surprise.ravel()
        # One impossible unit voids the assessment, which only goes on to find the others.
        if diagnostics.check_each(history, rows, posterior.counts, surprise).all():
            logs[posterior.rows] = posterior.log_probability
            _record(records, history, solved)
            _check(diagnostics, list(map(history.place, posterior.units.tolist())), solved)
        if posterior.units[0] == PRIOR:
            grid = solved.counts
        elif progress:
            progress(done := done + len(posterior.units), len(history.units))
    diagnostics.conclude()
    return Assessment(
        records.tables(history.listed(logs)),
        math.fsum(logs[history.informative]),
        (*findings.warnings, *diagnostics.messages()),
        grid,
    )


def _check(diagnostics: Diagnostics, places: list[str], solved: Solved) -> None:
    posterior, trajectories = solved.posterior, solved.posterior.trajectories
    if isinstance(trajectories, Cells):
        diagnostics.check_edges(trajectories.transitions, posterior.states(), places[0])
    boundary_mass = {
        name: own.boundary_mass
        for marginalised in posterior.marginalised
        for name, own in marginalised.items()
        if own.boundary_mass > 1e-3
    }
    for index, dependent in enumerate(solved.check.each_boundary_mass(posterior.weights)):
        diagnostics.check_nodes(dependent | boundary_mass, solved.nodes[index], places[index])
        diagnostics.check_cells(trajectories.definition.state, solved.cells[index], places[index])
    *_, pf = solved.pf.values()
    diagnostics.check_recovery(pf[:, trajectories.schedule.repairs.max(initial=0) :], places)
    if names := sorted(solved.quantities.unresolved):
        diagnostics.add(
            f"A derived quantity or the margin is too rough in {', '.join(names)} for quadrature "
            f'to settle; check the results with method = "particles"'
        )


def _record(records: TableBuilder, history: History, solved: Solved) -> None:
    posterior, trajectories = solved.posterior, solved.posterior.trajectories
    timeline, stops, units = (
        trajectories.definition.timeline,
        trajectories.schedule.stops,
        posterior.units,
    )
    on_grid = np.flatnonzero(stops % timeline.resolution == 0)
    bases = ["prior"] if units[0] == PRIOR else list(solved.pf)
    for basis, pf in zip(bases, solved.pf.values(), strict=True):
        records.add("reliability", units, basis, "", pf[:, on_grid])
    for name, values in solved.quantities.conditions(posterior, on_grid):
        for basis, own in zip(bases, values.swapaxes(0, 1), strict=True):
            records.add_moments(units, basis, name, own)

    # The rest is of the component as it stands, given all findings, as the last of those bases is.
    for name in trajectories.definition.fixed:
        if name in trajectories.atoms.nodes:
            weights = solved.check.marginal(posterior.weights[:, posterior.last], name)
            values = trajectories.atoms.nodes[name].summarise(weights, summaries.LEVELS)
        else:
            values = np.tile(
                posterior.marginalised[posterior.last][name].summary[[0, 1, 4, 5, 6]],
                (len(units), 1),
            )
        records.add("parameters", units, basis, name, values)
    if units[0] != PRIOR or history.units.empty:
        since = slice(trajectories.schedule.repairs.max(initial=0), None)
        reached = np.maximum.accumulate(pf[:, since], axis=1)
        records.add(
            "life", units, basis, "", summaries.life(timeline.times_at(stops[since]), reached)
        )
