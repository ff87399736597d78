"""The engine that runs any Markov model, or system of them, through a particle filter.

Every figure comes with its Monte Carlo error, from the spread among independent groups of
particles. Every asset takes the same seed, so its result does not depend on which others there are.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from wearline import _core
from wearline.inference import summaries
from wearline.inference.diagnostics import blamed_on
from wearline.inference.engine import Engine, Figures, Posterior
from wearline.inference.particles.component import Dynamics
from wearline.inference.particles.options import Particles, collapses
from wearline.inference.particles.simulation import Part, Simulation
from wearline.inference.summaries import TWO_MOMENTS
from wearline.modeling.call import Call
from wearline.modeling.definition import Definition
from wearline.modeling.findings import PRIOR, Findings
from wearline.modeling.history import History
from wearline.modeling.system import SystemDefinition
from wearline.modeling.system_findings import SystemFindings

#: A simulation, the units of its parts and then of any system, and its place in a message.
_Job = tuple[Simulation, Sequence[int], str]


class ParticleEngine(Engine):
    """For what no other engine can run, and for cross-checks."""

    def __init__(
        self,
        model: Definition | SystemDefinition,
        findings: Findings,
        call: Call,
        particles: Particles,
    ) -> None:
        if isinstance(model, SystemDefinition):
            by_asset = SystemFindings(model, findings)
            names, histories = by_asset.names(), [*by_asset.histories.values()]
            self._total, self._jobs = len(by_asset.assets), _systems(model, by_asset)
        else:
            history = History(findings, model)
            names, histories = history.names(), [history]
            self._total, self._jobs = len(history.units), _components(model, history)
        super().__init__(names, model.timeline.times, histories, call)
        if isinstance(model, Definition):
            self.diagnostics.check_components(history)
        if call.is_finer:
            particles = replace(particles, count=min(4 * particles.count, 2**32 - 1))
        self._particles, self.counts = particles, {"particles": particles.count}
        self._has_shape = (model if isinstance(model, Definition) else model.first).has_derived

    def posteriors(self) -> Iterator[Posterior]:
        for done, (simulation, units, place) in enumerate(self._jobs):
            with blamed_on(self.assets[units[0]]):
                run = simulation.run(self._particles, self.call.seed, self.call.threads)
            if self._take_findings(simulation, run, place):
                terms, error = np.array([run.log_evidence]), run.log_evidence_error
                last = max(simulation.parts, key=_last_seen)
                for part, unit in enumerate(units):
                    where = f"{place}, component {self.components[unit]}" if units[1:] else place
                    figures, errors = self._figures(simulation, part, bool(done), where)
                    if done or not self._total:
                        figures, errors = self._with_life(
                            simulation, part, last, figures, errors, place
                        )
                    yield Posterior(np.array([unit]), figures, terms, errors, error)
                    terms, error = terms[:0], 0.0
            if done:
                self.call.tell(done, self._total)

    def _take_findings(self, simulation: Simulation, run: _core.ParticleRun, place: str) -> bool:
        """Return whether the model can produce them."""
        for message in collapses(run, simulation.where):
            self.diagnostics.add(message, place)
        logs, errors = np.array([run.log_probability, run.log_probability_error])
        surprises = logs - np.maximum(run.log_peak, simulation.log_peaks())
        for number, (part, row) in enumerate(simulation.findings):
            history = simulation.parts[part].history
            history.log_probability[row] = logs[number]
            history.log_probability_error[row] = errors[number]
            rows, surprise = np.array([row]), surprises[number, None]
            if not self.diagnostics.check_findings(history, rows, surprise, joint=number > 0):
                return False
        return True

    def _figures(
        self, simulation: Simulation, part: int, is_asset: bool, place: str
    ) -> tuple[Figures, Figures]:
        on_grid = simulation.stops % simulation.timeline.resolution == 0
        pair = Figures(), Figures()
        columns = {name: at for at, (of, name) in enumerate(simulation.outputs) if of == part}
        for basis in ("filtered", "smoothed")[: 1 + is_asset]:
            seen = simulation.seen[basis == "smoothed" and bool(simulation.findings)]
            for name, column in columns.items():
                both = np.array([[stop.values[column], stop.errors[column]] for stop in seen])
                both = both[on_grid].swapaxes(0, 1)[:, None]
                if not name:
                    pf, count = both[..., 0], self._particles.count
                    both = self.diagnostics.resolved(pf, count, self.times[-1], "particles", place)
                for figures, values in zip(pair, both, strict=True):
                    if name:
                        kept = values if self._has_shape else values[..., TWO_MOMENTS]
                        figures.condition[basis, name] = kept
                    else:
                        figures.reliability[basis] = values
        final = simulation.final.values, simulation.final.errors
        for column, (of, name) in enumerate(simulation.parameters):
            for figures, values in zip(pair, final, strict=True) if of == part else ():
                figures.parameters[name] = values[None, column, TWO_MOMENTS]
        return pair

    def _with_life(
        self,
        simulation: Simulation,
        part: int,
        last: Part,
        figures: Figures,
        errors: Figures,
        place: str,
    ) -> tuple[Figures, Figures]:
        """All parts of a system have the present of the one that was seen `last`."""
        repairs = [schedule.repairs.max(initial=0) for schedule in simulation.schedules]
        since, column = [*repairs, max(repairs)][part], simulation.outputs.index((part, ""))
        seen = simulation.seen[bool(simulation.findings)][since:]
        # That of all particles, and then of each group that has any.
        pf = np.array([[stop.values[column, 0], *stop.group_means[column]] for stop in seen]).T
        pf = pf[~np.isnan(pf[:, 0])].clip(0, 1)
        times = simulation.timeline.times_at(simulation.stops[since:])
        self.diagnostics.check_recovery(pf[:1], lambda _: place)
        error = summaries.life_error(times, pf[:1], pf[1:], "lasting")
        latest = last.history.at_last_findings(np.array([last.unit]), simulation.stops[since:], pf)
        figures = replace(figures, life=summaries.life(times, pf[:1]), latest=latest)
        return figures, replace(errors, life=error)


def _last_seen(part: Part) -> float:
    times = part.history.table["time"].to_numpy()
    return float(times[part.history.all_rows(part.unit)].max(initial=0))


def _components(definition: Definition, history: History) -> Iterator[_Job]:
    dynamics = Dynamics(definition)
    for unit in (PRIOR, *range(len(history.units))):
        yield Simulation([Part(dynamics, history, unit)]), [unit], history.place(unit)


def _systems(system: SystemDefinition, findings: SystemFindings) -> Iterator[_Job]:
    dynamics = {definition: Dynamics(definition) for definition in findings.histories}
    count = len(system.kinds) + 1
    for index, asset in enumerate([None, *findings.assets]):
        parts = {
            component: Part(
                dynamics[group.kind.definition], group.history, unit, group.kind.loadings
            )
            for group in findings.groups(asset)
            for component, unit in zip(group.components, group.units, strict=True)
        }
        ordered = [parts[component] for component in sorted(parts)]
        place = f"asset {asset}" if index else "the prior"
        units = range(index * count, (index + 1) * count)
        yield Simulation(ordered, system.shared, system.collapse), units, place
