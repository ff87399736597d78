"""From a model or a system, and its findings, to the result tables and their Monte Carlo errors."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from wearline import _core
from wearline.inference import summaries
from wearline.inference.diagnostics import Diagnostics, blamed_on
from wearline.inference.grid.engine import Assessment, Progress
from wearline.inference.particles.component import Dynamics
from wearline.inference.particles.options import Particles, collapses
from wearline.inference.particles.simulation import Part, Simulation
from wearline.inference.tables import Errors, TableBuilder
from wearline.modeling.definition import Definition
from wearline.modeling.findings import PRIOR, Findings, History
from wearline.modeling.system import SYSTEM, SystemDefinition
from wearline.modeling.system_findings import SystemFindings
from wearline.probability.arrays import Floats, Integers

#: A probability with a larger relative error rests on a handful of particles.
_ROUGH = 0.3


def assess_by_particles(
    definition: Definition | SystemDefinition,
    findings: Findings,
    particles: Particles,
    seed: int,
    threads: int,
    progress: Progress | None = None,
) -> Assessment:
    """Every asset takes the same seed, so its result does not depend on which others there are."""
    jobs: Iterable[tuple[Simulation, Sequence[int], str]]
    if isinstance(definition, SystemDefinition):
        fleet, names = SystemFindings(definition, findings), [*definition.kinds, SYSTEM]
        assets = ["", *fleet.assets]
        units = np.repeat(assets, len(names)).tolist(), names * len(assets)
        ledger = _Ledger(units, definition.first, fleet.histories.values(), particles.count)
        total, jobs = len(fleet.assets), _systems(definition, fleet)
    else:
        history, dynamics = History(findings, definition), Dynamics(definition)
        ledger, total = (
            _Ledger(history.names(), definition, [history], particles.count),
            len(history.units),
        )
        ledger.diagnostics.check_components(history)
        jobs = (
            (Simulation([Part(dynamics, history, unit)]), [unit], history.place(unit))
            for unit in (PRIOR, *range(total))
        )
    for done, (simulation, places, place) in enumerate(jobs):
        with blamed_on(ledger.assets[places[0]]):
            run = simulation.run(particles, seed, threads)
        if ledger.take_findings(simulation, run, place):
            ledger.take(simulation, places, place, not done, bool(done or not total))
        if progress and done:
            progress(done, total)
    return ledger.assessment(findings.warnings)


def _systems(
    system: SystemDefinition, fleet: SystemFindings
) -> Iterable[tuple[Simulation, Sequence[int], str]]:
    dynamics = {definition: Dynamics(definition) for definition in fleet.histories}
    count = len(system.kinds) + 1
    for index, asset in enumerate([None, *fleet.assets]):
        parts = {
            component: Part(dynamics[own.kind.definition], own.history, unit, own.kind.loadings)
            for own in fleet.groups(asset)
            for component, unit in zip(own.components, own.units, strict=True)
        }
        simulation = Simulation(
            [parts[own] for own in sorted(parts)], system.shared, system.collapse
        )
        place = f"asset {asset}" if index else "the prior"
        yield simulation, range(index * count, (index + 1) * count), place


class _Ledger:
    """Holds each figure beside its error."""

    def __init__(
        self,
        names: tuple[list[str], list[str]],
        definition: Definition,
        histories: Iterable[History],
        count: int,
    ) -> None:
        self._count, (self.assets, self._names) = count, names
        self._records = [TableBuilder(*names, definition.timeline.times) for _ in range(2)]
        self._shaped = definition.is_composite
        self._logs = {own: np.full((2, len(own.table)), np.nan) for own in histories}
        self._evidence: list[tuple[float, float]] = []
        self.diagnostics = Diagnostics()

    def take_findings(self, simulation: Simulation, run: _core.ParticleRun, place: str) -> bool:
        """Return whether the model can produce them."""
        self._evidence.append((run.log_evidence, run.log_evidence_error))
        for message in collapses(run, simulation.where):
            self.diagnostics.add(message, place)
        logs = np.array([run.log_probability, run.log_probability_error])
        surprises = logs[0] - np.maximum(run.log_peak, simulation.log_peaks())
        for number, (index, row) in enumerate(simulation.findings):
            history = simulation.parts[index].history
            self._logs[history][:, row] = logs[:, number]
            own = surprises[number, None]
            if not self.diagnostics.check_findings(history, np.array([row]), own, joint=number > 0):
                return False
        return True

    def take(
        self,
        simulation: Simulation,
        units: Sequence[int],
        place: str,
        prior: bool,
        with_life: bool,
    ) -> None:
        timeline, stops = simulation.timeline, simulation.stops
        on_grid = stops % timeline.resolution == 0
        for basis in ["prior"] if prior else ["filtered", "smoothed"]:
            seen = simulation.seen[basis == "smoothed" and bool(simulation.findings)]
            both = np.array([[own.values, own.errors] for own in seen])
            for column, (index, name) in enumerate(simulation.outputs):
                unit, pair = np.array([units[index]]), both[on_grid, :, column].transpose(1, 0, 2)
                own = place if len(units) == 1 else f"{place}, component {self._names[unit[0]]}"
                self._take_series(unit, basis, name, pair, own, timeline.times)

        # The rest is given all findings, as the last of those bases is.
        final = np.array([simulation.final.values, simulation.final.errors])[..., [0, 1, 4, 5, 6]]
        for column, (index, name) in enumerate(simulation.parameters):
            for records, own in zip(self._records, final[:, column], strict=True):
                records.add("parameters", np.array([units[index]]), basis, name, own[None])
        repairs = [own.repairs.max(initial=0) for own in simulation.schedules]
        for column, (index, name) in enumerate(simulation.outputs):
            if not name and with_life:
                since = [*repairs, max(repairs)][index]
                pf = np.array([[own.values[column, 0], *own.group_means[column]] for own in seen])
                times = timeline.times_at(stops[since:])
                self._take_life(units[index], basis, times, pf[since:].T, place)

    def _take_series(
        self, unit: Integers, basis: str, name: str, pair: Floats, place: str, times: Floats
    ) -> None:
        """`pair` holds an output's statistics at each time, and then their errors."""
        if not name:
            pair = self._resolved(pair[:, :, 0], place, times)
        for records, own in zip(self._records, pair, strict=True):
            if not name:
                records.add("reliability", unit, basis, "", own[None])
            elif self._shaped:
                records.add_moments(unit, basis, name, own[None])
            else:
                records.add("condition", unit, basis, name, own[None, :, [0, 1, 4, 5, 6]])

    def _resolved(self, pair: Floats, place: str, times: Floats) -> Floats:
        """`pair` is pf and its error. Where no particle has failed, the error is one's share."""
        count, pf = self._count, pair[0].clip(0, 1)
        error = np.maximum(pair[1], (pf % 1 == 0) / count)
        if error[-1] > _ROUGH * pf[-1]:
            self.diagnostics.add(
                f"Even at time {times[-1]:g}, few particles have failed or none, so the index is "
                f"only known to be about {summaries.reliability_index(np.array(10 / count)):.1f} "
                f"or more; use the exact method, or more particles",
                place,
            )
        return np.array([pf, error])

    def _take_life(self, unit: int, basis: str, times: Floats, pf: Floats, place: str) -> None:
        """`pf` is that of all particles, and then of each group."""
        pf = pf[~np.isnan(pf[:, 0])].clip(0, 1)
        self.diagnostics.check_recovery(pf[:1], [place])
        life = summaries.life(times, np.maximum.accumulate(pf, axis=1))
        # A group whose quantile lies past the horizon counts as being at it.
        gaps = np.nan_to_num(life[1:], nan=times[-1]) - life[0]
        with np.errstate(all="ignore"):
            error = np.sqrt((gaps**2).sum(axis=0) / (len(gaps) * (len(gaps) - 1)))
        for records, own in zip(self._records, (life[0], error), strict=True):
            records.add("life", np.array([unit]), basis, "", own[None])

    def assessment(self, notes: Iterable[str]) -> Assessment:
        self.diagnostics.conclude()
        values, errors = (
            records.tables(self._findings(index)) for index, records in enumerate(self._records)
        )
        logs, spreads = zip(*self._evidence, strict=True)
        return Assessment(
            values,
            math.fsum(logs),
            (*notes, *self.diagnostics.messages()),
            {"particles": self._count},
            # Assets share their draws, so their errors may all go one way.
            Errors.of(values, errors, math.fsum(spreads)),
        )

    def _findings(self, index: int) -> pd.DataFrame:
        parts = [history.listed(logs[index]) for history, logs in self._logs.items()]
        return pd.concat([own for own in parts if len(own)] or parts[:1], ignore_index=True)
