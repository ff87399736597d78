"""The engine that weighs a trajectory, or a chain, for each quadrature point of the parameters.

Only the parameters that growth or a finding ties to the state get points. The others stay
independent of it, and are integrated out of each derived quantity. `Solver` finds the weights and
refines the points; this module turns what it has converged on into figures.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from wearline.errors import InputError
from wearline.inference import summaries
from wearline.inference.diagnostics import fit_warnings
from wearline.inference.engine import Engine, Evidence, Figures, Posterior, Review
from wearline.inference.ensemble.decision_model import point_sketch
from wearline.inference.ensemble.solver import Solved, Solver
from wearline.inference.ensemble.trajectories import Cells
from wearline.inference.ensemble.weights import Weights
from wearline.inference.grid.decision_model import repaired_at
from wearline.inference.grid.engine import DecisionSource
from wearline.inference.pomdp_assembly import Sketch
from wearline.inference.resolution import Resolution
from wearline.inference.summaries import TWO_MOMENTS
from wearline.modeling.call import Call
from wearline.modeling.definition import Definition
from wearline.modeling.findings import PRIOR
from wearline.modeling.history import History


class QuadratureEngine(Engine):
    """For growth with no noise, and for models that need the state jointly with the parameters."""

    def __init__(self, definition: Definition, history: History, call: Call) -> None:
        super().__init__(history.names(), definition.timeline.times, [history], call)
        self.definition, self.history = definition, history
        self._solver = Solver(definition, history, call.threads)

    def posteriors(self) -> Iterator[Posterior]:
        history, done = self.history, 0
        self.diagnostics.check_components(history)
        for solved in self._solver.solve_all(self.call.is_finer):
            weights = solved.weights
            rows, surprise = weights.rows.ravel(), weights.surprise.ravel()
            # One impossible unit voids the assessment, which only goes on to find the others.
            if self.diagnostics.check_each(history, rows, weights.counts, surprise).all():
                history.log_probability[weights.rows] = weights.log_probability
                figures = self._figures(solved)
                self._check(solved)
                yield Posterior(weights.units, figures, weights.log_probability.ravel())
            if weights.units[0] == PRIOR:
                self.counts = solved.resolution
            else:
                self.call.tell(done := done + len(weights.units), len(history.units))

    def _check(self, solved: Solved) -> None:
        weights, trajectories = solved.weights, solved.weights.trajectories
        diagnostics, places = self.diagnostics, [*map(self.history.place, weights.units.tolist())]
        if isinstance(trajectories, Cells):
            trajectories.transitions.check_edges(diagnostics, weights.states(), places[0])
        of_marginalised = {
            name: posterior.boundary_mass
            for epoch in weights.marginalised
            for name, posterior in epoch.items()
            if posterior.boundary_mass > 1e-3
        }
        for index, shares in enumerate(solved.check.each_boundary_mass(weights.weights)):
            diagnostics.check_nodes(shares | of_marginalised, solved.points[index], places[index])
            diagnostics.check_cells(self.definition.state, solved.cells[index], places[index])
        *_, pf = solved.pf.values()
        diagnostics.check_recovery(
            pf[:, trajectories.schedule.repairs.max(initial=0) :], places.__getitem__
        )
        if names := sorted(solved.quantities.unresolved):
            diagnostics.add(
                f"A derived quantity or the margin is too rough in {', '.join(names)} for "
                f'quadrature to settle; check the results with method = "particles"'
            )

    def _figures(self, solved: Solved) -> Figures:
        weights, trajectories = solved.weights, solved.weights.trajectories
        timeline, stops = self.definition.timeline, trajectories.schedule.stops
        on_grid = np.flatnonzero(stops % timeline.resolution == 0)
        figures = Figures({basis: pf[:, on_grid] for basis, pf in solved.pf.items()})
        for name, values in solved.quantities.conditions(weights, on_grid):
            values = values if self.definition.has_derived else values[..., TWO_MOMENTS]
            for index, basis in enumerate(solved.pf):
                figures.condition[basis, name] = values[:, index]

        # The rest is of the component as it is now, given all findings, as the last basis is.
        for name in self.definition.fixed:
            if nodes := trajectories.quadrature.nodes.get(name):
                marginal = solved.check.marginal(weights.weights[:, weights.last], name)
                figures.parameters[name] = nodes.summarise(marginal, summaries.LEVELS)
            else:
                summary = weights.marginalised[weights.last][name].summary
                figures.parameters[name] = summary[None, TWO_MOMENTS]
        *_, pf = solved.pf.values()
        since = slice(trajectories.schedule.repairs.max(initial=0), None)
        life = summaries.life(timeline.times_at(stops[since]), pf[:, since])
        latest = self.history.at_last_findings(weights.units, stops, pf)
        return replace(figures, life=life, latest=latest)

    def starting_resolution(self) -> Resolution:
        solver, counts = self._solver, dict[str, int]()
        for dependence in dict.fromkeys(map(solver.dependence, range(len(self.history.units)))):
            for name, count in solver.starting_resolution(dependence).items():
                counts[name] = min(count, counts.get(name, count))
        return Resolution(counts, self.definition.state, self.definition.counts)

    def evidence(
        self, resolution: Resolution, start: Engine, visit: Callable[[Weights], None] | None = None
    ) -> Evidence:
        """`visit` is given the weights of each batch of units."""
        solver, terms = self._solver, np.zeros(len(self.history.table))

        def batches() -> Iterator[Weights]:
            for units in solver.by_schedule():
                for batch in solver.batches(units, resolution):
                    yield solver.weights(batch, resolution, smooth=False)

        for weights in batches():
            terms[weights.rows] = weights.log_probability
            if visit:
                visit(weights)

        def review() -> Review:
            coarse, at_boundary = set[str](), set[str]()
            for weights in batches():
                check = solver.check(weights.units[0], resolution)
                coarse.update(
                    *map(check.named, check.are_under_resolved(check.peaks(weights.weights)))
                )
                at_boundary.update(*check.each_boundary_mass(weights.weights))
            warnings = fit_warnings(sorted(coarse), sorted(at_boundary))
            return Review(solver.finer(resolution, coarse), warnings)

        return Evidence(terms, self.history.describe, review)

    def decision_sources(self) -> Iterator[DecisionSource]:
        """Yield one for each unit, in any order, or for the prior if there is none."""
        definition, history, solver = self.definition, self.history, self._solver

        def sketch(unit: int, solved: Solved, first: int, resolution: Resolution) -> Sketch:
            return point_sketch(
                solver.weights(np.array([unit]), resolution, smooth=False, stop=first),
                solved.quantities,
                first,
                lambda step: solver.trajectories(
                    solver.dependence(unit),
                    resolution,
                    repaired_at(history, unit, definition.timeline, first, step),
                ),
            )

        for solved in solver.solve_all():
            for quantity in history.expected:
                read = definition.variables_read_by(quantity)
                if not read - solved.weights.marginalised[0].keys():
                    raise InputError(
                        f"a technique cannot read {quantity}, which says nothing of "
                        f"{definition.labels()['state']}"
                    )
            for unit in solved.weights.units.tolist():
                if unit != PRIOR or history.units.empty:
                    yield unit, solved.resolution, partial(sketch, unit, solved)
