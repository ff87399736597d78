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
    for done, (unit, solved) in enumerate(solver.solve_all()):
        posterior = solved.posterior
        if unit == PRIOR:
            grid = solved.counts
        if doubts.check_findings(history, posterior.rows, posterior.surprise):
            logs[posterior.rows] = posterior.log_probability
            _record(records, history, unit, solved)
            _check(doubts, history.place(unit), solved)
        if progress and done:
            progress(done, len(history.units))
    doubts.conclude()
    return Assessment(
        records.tables(history.listed(logs)),
        math.fsum(logs[history.informative]),
        (*findings.warnings, *doubts.messages()),
        grid,
    )


def _check(doubts: Doubts, place: str, solved: Solved) -> None:
    posterior, course = solved.posterior, solved.posterior.course
    if isinstance(course, Cells):
        marginals = [posterior.states(basis) for basis in posterior.epochs]
        doubts.check_edges(course.operators, [own for own in marginals if own is not None], place)
    piled = {
        name: own.piled
        for passives in posterior.passives
        for name, own in passives.items()
        if own.piled > 1e-3
    }
    doubts.check_nodes({**solved.check.piled(posterior.weights), **piled}, solved.nodes, place)
    doubts.check_cells(course.definition.state, solved.cells, place)
    *_, pf = solved.pf.values()
    doubts.check_recovery(pf[course.schedule.repairs.max(initial=0) :], place)
    if names := sorted(solved.quantities.unresolved):
        doubts.add(
            f"A derived quantity or the margin is too rough in {', '.join(names)} for quadrature "
            f'to settle; check the results with method = "particles"'
        )


def _record(records: Records, history: History, unit: int, solved: Solved) -> None:
    posterior, course = solved.posterior, solved.posterior.course
    timeline, stops, units = course.definition.timeline, course.schedule.stops, np.array([unit])
    on_grid = np.flatnonzero(stops % timeline.resolution == 0)
    bases = ["prior"] if unit == PRIOR else list(solved.pf)
    for basis, pf in zip(bases, solved.pf.values(), strict=True):
        records.add("reliability", units, basis, "", pf[None, on_grid])
    for name, values in solved.quantities.conditions(posterior, on_grid):
        for basis, own in zip(bases, values, strict=True):
            records.add_moments(units, basis, name, own[None])

    # The rest is of the component as it stands, given all findings, as the last of those bases is.
    for name in course.definition.fixed:
        if name in course.atoms.nodes:
            weights = solved.check.marginal(posterior.weights[None, posterior.last], name)
            values = course.atoms.nodes[name].summarise(weights, summaries.LEVELS)
        else:
            values = posterior.passives[posterior.last][name].summary[None, [0, 1, 4, 5, 6]]
        records.add("parameters", units, basis, name, values)
    if unit != PRIOR or history.units.empty:
        since = slice(course.schedule.repairs.max(initial=0), None)
        reached = np.maximum.accumulate(pf[since])[None]
        records.add(
            "life", units, basis, "", summaries.life(timeline.times_at(stops[since]), reached)
        )
