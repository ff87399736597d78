"""The engine for one component on a grid, and the refinement of that grid.

The prior is run first, and each unit starts from the resolution that the prior needed. After every
pass the quadrature points are judged: they must follow the posterior, and leave little error in the
reliability index and the evidence. The cells are judged by filtering again with half as many.
Whatever fails is doubled, as long as it fits, and what is then still unresolved becomes a warning.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wearline import _core
from wearline.inference import summaries
from wearline.inference.cache import Recent
from wearline.inference.diagnostics import each_possible, fit_warnings
from wearline.inference.engine import Engine, Evidence, Figures, Posterior, Review
from wearline.inference.grid.decision_model import filtered_masses, grid_sketch
from wearline.inference.grid.forward_backward import Pass, passes
from wearline.inference.grid.likelihoods import likelihoods
from wearline.inference.grid.space import Space
from wearline.inference.grid.summaries import (
    conditions,
    derived_figures,
    failure_probability,
    shares_by_point,
)
from wearline.inference.grid.transitions import Transitions
from wearline.inference.pomdp_assembly import Sketch, likely_points
from wearline.inference.quadrature_check import QuadratureCheck
from wearline.inference.resolution import Resolution, converge, movement
from wearline.modeling.call import Call
from wearline.modeling.definition import Definition
from wearline.modeling.findings import PRIOR
from wearline.modeling.history import History
from wearline.probability.arrays import Floats, Integers
from wearline.probability.grid import Grid

#: A unit, the resolution that it needed, and how to sketch its decision model from a tick.
DecisionSource = tuple[int, Resolution, Callable[[int, Resolution], Sketch]]


@dataclass(frozen=True)
class _Unresolved:
    """The parameters whose `points` are too sparse, and how far the `cells` move the index."""

    points: Sequence[str] = ()
    cells: float = 0.0


@dataclass(frozen=True, eq=False)
class _Converged:
    """A pass, and by index those of its units that will not be run again."""

    resolution: Resolution
    transitions: Transitions
    check: QuadratureCheck
    result: Pass
    units: dict[int, _Unresolved]


class GridEngine(Engine):
    """Forward-backward, with a chain for each quadrature point of the fixed parameters."""

    def __init__(self, definition: Definition, history: History, call: Call) -> None:
        super().__init__(history.names(), definition.timeline.times, [history], call)
        self.definition, self.history = definition, history
        #: A grid, and the one with half its cells.
        self._recent = definition.engine(("grids", *history.layout), lambda: Recent(2))
        self._held: dict[Resolution, Grid] = {}
        #: For units that were given more points: their filtered pf and log evidence before.
        self._before: dict[int, tuple[Floats, float]] = {}

    def posteriors(self) -> Iterator[Posterior]:
        self.diagnostics.check_components(self.history)
        done = 0
        for converged in self._converged():
            result = converged.result
            if len(kept := self._check(converged)):
                self.history.log_probability[result.rows] = result.log_probability
                yield from self._posteriors(converged, kept)
            if result.units[0] != PRIOR:
                self.call.tell(done := done + len(converged.units), len(self.history.units))
            del converged, result

    def _converged(self, smooth: bool = True) -> Iterator[_Converged]:
        self._start, run = Resolution.of(self.definition), partial(self._run, smooth)
        yield from converge(self._start, [PRIOR], run, self.call.is_finer)
        self.counts, units = self._start, range(len(self.history.units))
        yield from converge(self._start, units, run, self.call.is_finer)

    def _transitions(self, resolution: Resolution) -> Transitions:
        return self._recent.get(resolution, partial(self._new_transitions, resolution))

    def _new_transitions(self, resolution: Resolution) -> Transitions:
        return Transitions(Space.of(self.definition, resolution, self.history), self.call.threads)

    def _run(
        self, smooth: bool, resolution: Resolution, units: list[int], is_final: bool
    ) -> Iterator[tuple[_Converged, dict[int, Resolution]]]:
        transitions = self._transitions(resolution)
        check = QuadratureCheck(transitions.space)
        depth = _core.Depth.smooth if smooth and PRIOR not in units else _core.Depth.filter
        if PRIOR in units and not is_final:
            self._start = resolution
        for result in passes(transitions, self.history, units, depth):
            fits = transitions.room(result.schedule)
            verdicts = [_Unresolved()] * len(result.units)
            verdicts = verdicts if is_final else self._judge(resolution, check, result)
            needs, done = {}, {}
            for index, unit in enumerate(result.units.tolist()):
                # Points first: finer cells would only sharpen the steps between sparse points.
                needs[unit] = resolution.finer(verdicts[index].points, fits)
                if needs[unit] != resolution:
                    pf = np.nan_to_num(result.filtered_pf[index])
                    self._before[unit] = pf, result.log_evidence[index]
                elif verdicts[index].cells:
                    needs[unit] = resolution.finer([resolution.state], fits)
                if needs[unit] == resolution:
                    done[index] = verdicts[index]
            yield _Converged(resolution, transitions, check, result, done), needs
            del result

    def _judge(
        self, resolution: Resolution, check: QuadratureCheck, result: Pass
    ) -> list[_Unresolved]:
        # A finding that seems impossible may only have fallen between points.
        possible = each_possible(result.surprise, result.counts)
        weights, is_whole = result.point_weights(possible), possible == result.counts
        epochs = np.minimum(result.epochs(self.history.ticks[result.rows]), possible[:, None])
        times = self.definition.timeline.times_at(result.schedule.stops)
        unsure = is_whole.copy()
        for index, unit in enumerate(result.units.tolist()):
            # Agreement with the grid before is better evidence than any estimate from this one.
            if (before := self._before.pop(unit, None)) and is_whole[index]:
                moved = movement(times, result.filtered_pf[index], before[0])
                unsure[index] = moved > 0 or abs(result.log_evidence[index] - before[1]) > 0.1
        coarse = check.are_coarse(weights, epochs, result.failure_by_point) & unsure[:, None]
        points = check.are_under_resolved(check.peaks(weights)) | coarse
        cells = np.zeros(len(result.units))
        # Where the user chose the cells, only the prior's are checked.
        if resolution.state not in resolution.given or result.units[0] == PRIOR:
            halved = self._transitions(resolution.coarser([resolution.state]))
            coarser = passes(halved, self.history, result.units, _core.Depth.filter)
            pf = np.concatenate([batch.filtered_pf for batch in coarser])
            cells = movement(times, *np.nan_to_num([result.filtered_pf, pf])) * is_whole
        return [
            _Unresolved(check.named(flags), float(moved))
            for flags, moved in zip(points, cells, strict=True)
        ]

    def _check(self, converged: _Converged) -> Integers:
        """Note the warnings about the units. Return those that have a posterior."""
        result, done = converged.result, np.array(list(converged.units), dtype=int)
        diagnostics, is_theirs = self.diagnostics, np.isin(result.owners, done)
        rows, surprise = result.rows[is_theirs], result.surprise[is_theirs]
        kept = done[diagnostics.check_each(self.history, rows, result.counts[done], surprise)]
        boundaries = converged.check.each_boundary_mass(result.point_weights()[kept])
        for index, shares in zip(kept.tolist(), boundaries, strict=True):
            place, unresolved = self.history.place(result.units[index]), converged.units[index]
            marginals = result.filtered[index], result.smoothed[index]
            converged.transitions.check_edges(diagnostics, marginals, place)
            diagnostics.check_nodes(shares, unresolved.points, place)
            diagnostics.check_cells(self.definition.state, unresolved.cells, place)
        return np.asarray(kept)

    def _posteriors(self, converged: _Converged, kept: Integers) -> Iterator[Posterior]:
        result, space, timeline = converged.result, converged.result.space, self.definition.timeline
        stops, figures = result.schedule.stops, Figures()
        on_grid, bases = stops % timeline.resolution == 0, result.bases
        for basis, marginals in bases.items():
            chosen = marginals if len(kept) == len(marginals) else marginals[kept]
            pf = failure_probability(space, chosen)
            figures.reliability[basis] = pf[:, on_grid]
            for name, values in conditions(space, chosen, self.call.threads):
                figures.condition[basis, name] = values[:, on_grid]

        # The rest is given all findings, as the last of those bases is.
        weights = result.point_weights()[kept, -1]
        for name, nodes in space.nodes.items():
            marginal = converged.check.marginal(weights, name)
            figures.parameters[name] = nodes.summarise(marginal, summaries.LEVELS)
        # Life is that of what stands now: it counts from the last repair.
        since = slice(result.schedule.repairs.max(initial=0), None)
        life = summaries.life(timeline.times_at(stops[since]), pf[:, since])
        latest = self.history.at_last_findings(result.units[kept], stops, pf)
        figures = replace(figures, life=life, latest=latest)
        terms = result.log_probability[np.isin(result.owners, kept)]
        yield Posterior(result.units[kept], figures, terms)
        for index in kept.tolist() if self.definition.has_derived else ():
            states = {basis: rows[index, on_grid] for basis, rows in bases.items()}
            by_point = partial(self._by_point, converged, index, on_grid)
            derived = derived_figures(space, states, by_point, self.call.threads)
            yield Posterior(result.units[[index]], derived)

    def _by_point(
        self, converged: _Converged, index: int, on_grid: Integers
    ) -> Iterator[tuple[int, dict[str, Floats]]]:
        result, history = converged.result, self.history
        rows, epochs = (
            result.rows[result.owners == index],
            result.epochs(history.ticks[result.rows]),
        )
        epochs, weights = epochs[index, on_grid], result.point_weights()[index, :, None]
        bases = {"filtered": weights[epochs], "smoothed": weights[0 * epochs - 1]}
        return shares_by_point(
            converged.transitions,
            result.schedule,
            history.ticks[rows],
            likelihoods(result.space, history.table.iloc[rows]),
            converged.transitions.initial()[None],
            {basis: bases[basis] for basis in result.bases},
        )

    def starting_resolution(self) -> Resolution:
        return Resolution.of(self.definition)

    def held_grid(self, resolution: Resolution) -> Grid:
        if resolution not in self._held:
            self._held[resolution] = Space.of(self.definition, resolution, self.history).grid
        return self._held[resolution]

    def evidence(self, resolution: Resolution, start: Engine) -> Evidence:
        history = self.history
        grid = start.held_grid(resolution) if isinstance(start, GridEngine) else None
        space = Space.of(self.definition, resolution, history, grid)
        transitions = Transitions(space, self.call.threads)
        terms, weights = np.zeros(len(history.table)), []
        for result in passes(transitions, history, range(len(history.units)), _core.Depth.evidence):
            terms[result.rows] = result.log_probability
            weights.append(result.point_posterior[result.counts.cumsum()[result.counts > 0] - 1])

        def review() -> Review:
            check, joined = QuadratureCheck(space), np.vstack([space.point_weights, *weights])
            coarse = check.under_resolved(joined)
            warnings = fit_warnings(coarse, check.boundary_mass(joined))
            return Review(resolution.finer(coarse, transitions.room()), warnings)

        return Evidence(terms, history.describe, review)

    def decision_sources(self) -> Iterator[DecisionSource]:
        """Yield one for each unit, in any order, or for the prior if there is none."""
        history, others = self.history, Recent(2)

        def sketch(unit: int, settled: Transitions, first: int, resolution: Resolution) -> Sketch:
            transitions = settled
            if resolution in self._recent:
                transitions = self._transitions(resolution)
            elif dict(resolution) != settled.space.counts:
                transitions = others.get(resolution, partial(self._new_transitions, resolution))
            start = transitions.space.point_weights[:, None] * transitions.initial()
            masses = filtered_masses(transitions, history, unit, first, start[None])[0]
            kept = likely_points(masses.sum(axis=1))
            return grid_sketch(transitions, history, unit, first, kept, masses[kept].ravel())

        for converged in self._converged(smooth=False):
            for unit in converged.result.units[list(converged.units)].tolist():
                if unit != PRIOR or history.units.empty:
                    yield unit, converged.resolution, partial(sketch, unit, converged.transitions)
