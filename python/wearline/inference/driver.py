"""The one path from a model and its findings to the result tables.

The engine is chosen from the model's mathematics:

- A state that only drifts at a rate towards a limit is followed on a grid that the core lays out
  for each unit.
- Any other component whose functions the core can evaluate, and whose noise, if any, is a gamma
  process, is assessed there by line sampling. The next two serve the others, and plans and fits.
- Growth with no noise and a certain start has one trajectory for each value of the parameters, so
  an ensemble of quadrature points needs no cells.
- Other Markov growth runs on a grid, and so do systems and condition ratings. Where failure or a
  repair needs the state jointly with the parameters, each point of the ensemble has a chain.
- A model that gives only whole trajectories is sampled, by subset simulation or, if it describes
  one, through a network that is counted from its simulations. A system of such models is
  always sampled by subset simulation.
- Particles take any Markov model or system, when they are asked for.

Whichever it is, its posteriors are then put into the same tables.
"""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from wearline.inference.core_engine import OwnPriors
from wearline.inference.engine import Engine
from wearline.inference.ensemble.bus_engine import BusEngine
from wearline.inference.ensemble.compiled import compiled
from wearline.inference.ensemble.engine import QuadratureEngine
from wearline.inference.ensemble.line_engine import LineEngine
from wearline.inference.ensemble.network_engine import NetworkEngine
from wearline.inference.ensemble.system_engine import SimulatedSystemEngine
from wearline.inference.ensemble.system_evidence import SystemEvidence
from wearline.inference.grid.drift import DriftEngine, drift_model
from wearline.inference.grid.engine import GridEngine
from wearline.inference.grid.ratings.engine import RatingsEngine
from wearline.inference.grid.system.engine import SystemEngine
from wearline.inference.implied import assess_in_turn
from wearline.inference.particles.engine import ParticleEngine
from wearline.inference.particles.options import Particles
from wearline.inference.sensitivity import sensitivities
from wearline.inference.tables import Assessment, Errors, TableBuilder
from wearline.modeling.call import Call
from wearline.modeling.definition import Definition
from wearline.modeling.derived import CLOCK
from wearline.modeling.findings import Findings
from wearline.modeling.history import History
from wearline.modeling.observations import Action
from wearline.modeling.process import Process
from wearline.modeling.simulated_system import SimulatedSystem
from wearline.modeling.simulation import SimulationDefinition
from wearline.modeling.stock import RatedStock
from wearline.modeling.system import SystemDefinition
from wearline.probability.arrays import Floats


def needs_particles(process: Process) -> bool:
    """Say whether no other engine can run it."""
    return isinstance(process, SystemDefinition) and any(
        kind.definition.needs_joint for kind in process.kinds.values()
    )


def component_engine(
    definition: Definition,
    findings: Findings,
    call: Call,
    expected: Collection[str] = (),
    splits: bool = False,
) -> GridEngine | QuadratureEngine:
    """`expected` and `splits` are a plan's, as in `History`."""
    history = History(findings, definition, expected, splits)
    is_ensemble = definition.needs_joint or definition.is_deterministic
    return (QuadratureEngine if is_ensemble else GridEngine)(definition, history, call)


def engine_for(
    process: Process,
    findings: Findings,
    call: Call,
    particles: Particles | None = None,
    own: OwnPriors | None = None,
) -> Engine:
    if isinstance(process, RatedStock):
        return RatingsEngine(process, findings, call)
    if isinstance(process, SimulationDefinition):
        return (NetworkEngine if process.model.network else BusEngine)(process, findings, call)
    if isinstance(process, SimulatedSystem):
        return SimulatedSystemEngine(process, findings, call)
    assert isinstance(process, Definition | SystemDefinition)
    if particles is not None or needs_particles(process):
        return ParticleEngine(process, findings, call, particles or Particles())
    if isinstance(process, SystemDefinition):
        return SystemEngine(process, findings, call)
    if drift := drift_model(process):
        return DriftEngine(process, drift, findings, call, own, component_engine)
    if model := compiled(process):
        return LineEngine(process, model, findings, call, own, component_engine)
    return component_engine(process, findings, call)


def engine_for_fit(process: Process, findings: Findings, call: Call) -> Engine:
    """A fit needs an evidence that is smooth in the model's numbers. That of particles is not."""
    if isinstance(process, SystemDefinition) and needs_particles(process):
        return SystemEvidence(process, findings, call)
    if isinstance(process, Definition):
        if drift := drift_model(process):
            engine = DriftEngine(process, drift, findings, call, None, component_engine)
            if engine.suits_fit:
                return engine
        return component_engine(process, findings, call)
    return engine_for(process, findings, call)


def assess(
    process: Process,
    findings: Findings,
    call: Call,
    particles: Particles | None = None,
    own: OwnPriors | None = None,
) -> Assessment:
    def run(given: Findings, is_main: bool = True) -> Assessment:
        told = call if is_main else replace(call, progress=None)
        return tabulate(engine_for(process, given, told, particles, own), given)

    if not isinstance(process, Definition):
        return run(findings)
    is_implied = process.model.implied is not None
    found = assess_in_turn(process, findings, run) if is_implied else run(findings)
    if not (process.model.sensitivity and call.has_histories):
        return found
    listed = found.tables.findings
    repairs = [name for name, kind in process.observations.items() if kind == Action(repairs=True)]
    since = listed[listed["quantity"].isin(repairs) & (listed["low"] == 1)]
    indices = sensitivities(process, found.tables, since, own)
    return replace(found, tables=replace(found.tables, sensitivity=indices))


def tabulate(engine: Engine, findings: Findings) -> Assessment:
    """Run the engine, and gather its posteriors into tables."""
    values, errors = (TableBuilder(engine.assets, engine.components, engine.times) for _ in "ve")
    terms: list[Floats] = [np.zeros(0)]
    spreads, fields = [], []
    for posterior in engine.posteriors():
        values.add(posterior.units, posterior.figures)
        terms.append(posterior.log_evidence)
        if posterior.errors is not None:
            errors.add(posterior.units, posterior.errors)
            spreads.append(posterior.log_evidence_error)
        if posterior.field is not None:
            fields.append(posterior.field)
    engine.diagnostics.conclude()

    def listed(is_error: bool) -> pd.DataFrame:
        parts = [listing.listed(is_error) for listing in engine.listings]
        return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)

    tables = values.tables(listed(False), engine.stages)
    if fields:
        tables = replace(tables, field=pd.concat(fields, ignore_index=True))
    return Assessment(
        tables,
        math.fsum(np.concatenate(terms)),
        (*findings.warnings, *engine.diagnostics.messages()),
        {name: count for name, count in engine.counts.items() if name != CLOCK},
        # Assets share their draws, so their errors may all go one way.
        Errors.of(tables, errors.tables(listed(True)), math.fsum(spreads)) if spreads else None,
    )
