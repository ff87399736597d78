"""From a model with derived quantities, and its findings, to the result tables."""

import math

import numpy as np

from wearline.inference import summaries
from wearline.inference.assessment import Assessment, Progress
from wearline.inference.composite.courses import Cells
from wearline.inference.composite.solver import Solved, Solver
from wearline.inference.definition import Definition
from wearline.inference.doubts import Doubts
from wearline.inference.findings import PRIOR, Findings, History
from wearline.inference.records import Records


def assess_composite(
    definition: Definition, findings: Findings, threads: int, progress: Progress | None = None
) -> Assessment:
    history = History(findings, definition)
    records, doubts = Records(*history.names(), definition.timeline.times), Doubts()
    doubts.check_components(history)
    logs = np.full(len(history.table), np.nan)
    solver = Solver(definition, history, threads)
    done = 0
    for solved in solver.solve_all():
        posterior = solved.posterior
        rows, surprise = posterior.rows.ravel(), posterior.surprise.ravel()
        # One impossible unit voids the assessment, which only goes on to find the others.
        if doubts.check_each(history, rows, posterior.counts, surprise).all():
            logs[posterior.rows] = posterior.log_probability
            _record(records, history, solved)
            _check(doubts, list(map(history.place, posterior.units.tolist())), solved)
        if posterior.units[0] == PRIOR:
            grid = solved.counts
        elif progress:
            progress(done := done + len(posterior.units), len(history.units))
    doubts.conclude()
    return Assessment(
        records.tables(history.listed(logs)),
        math.fsum(logs[history.informative]),
        (*findings.warnings, *doubts.messages()),
        grid,
    )


def _check(doubts: Doubts, places: list[str], solved: Solved) -> None:
    posterior, course = solved.posterior, solved.posterior.course
    if isinstance(course, Cells):
        doubts.check_edges(course.operators, posterior.states(), places[0])
    piled = {
        name: own.piled
        for passives in posterior.passives
        for name, own in passives.items()
        if own.piled > 1e-3
    }
    for index, linked in enumerate(solved.check.each_piled(posterior.weights)):
        doubts.check_nodes(linked | piled, solved.nodes[index], places[index])
        doubts.check_cells(course.definition.state, solved.cells[index], places[index])
    *_, pf = solved.pf.values()
    doubts.check_recovery(pf[:, course.schedule.repairs.max(initial=0) :], places)
    if names := sorted(solved.quantities.unresolved):
        doubts.add(
            f"A derived quantity or the margin is too rough in {', '.join(names)} for quadrature "
            f'to settle; check the results with method = "particles"'
        )


def _record(records: Records, history: History, solved: Solved) -> None:
    posterior, course = solved.posterior, solved.posterior.course
    timeline, stops, units = course.definition.timeline, course.schedule.stops, posterior.units
    on_grid = np.flatnonzero(stops % timeline.resolution == 0)
    bases = ["prior"] if units[0] == PRIOR else list(solved.pf)
    for basis, pf in zip(bases, solved.pf.values(), strict=True):
        records.add("reliability", units, basis, "", pf[:, on_grid])
    for name, values in solved.quantities.conditions(posterior, on_grid):
        for basis, own in zip(bases, values.swapaxes(0, 1), strict=True):
            records.add_moments(units, basis, name, own)

    # The rest is of the component as it stands, given all findings, as the last of those bases is.
    for name in course.definition.fixed:
        if name in course.atoms.nodes:
            weights = solved.check.marginal(posterior.weights[:, posterior.last], name)
            values = course.atoms.nodes[name].summarise(weights, summaries.LEVELS)
        else:
            values = np.tile(
                posterior.passives[posterior.last][name].summary[[0, 1, 4, 5, 6]], (len(units), 1)
            )
        records.add("parameters", units, basis, name, values)
    if units[0] != PRIOR or history.units.empty:
        since = slice(course.schedule.repairs.max(initial=0), None)
        reached = np.maximum.accumulate(pf[:, since], axis=1)
        records.add(
            "life", units, basis, "", summaries.life(timeline.times_at(stops[since]), reached)
        )
