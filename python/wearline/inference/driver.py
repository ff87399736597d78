"""Chooses the way to assess a model."""

from dataclasses import replace

from wearline.errors import InputError
from wearline.inference.ensemble.engine import assess_composite
from wearline.inference.grid.engine import Assessment, Progress, assess
from wearline.inference.grid.system.engine import assess_system
from wearline.inference.implied import assess_in_turn
from wearline.inference.particles.engine import assess_by_particles
from wearline.inference.particles.options import Particles
from wearline.inference.sensitivity import sensitivities
from wearline.modeling.definition import Definition
from wearline.modeling.findings import Findings
from wearline.modeling.observations import Action
from wearline.modeling.system import SystemDefinition


def assess_by_method(
    definition: Definition | SystemDefinition,
    findings: Findings,
    particles: Particles | None,
    seed: int,
    threads: int,
    progress: Progress | None,
) -> Assessment:
    """Sample if there are `particles`, and otherwise be exact."""

    def run(given: Findings, is_main: bool = True) -> Assessment:
        told = progress if is_main else None
        if particles is not None:
            return assess_by_particles(definition, given, particles, seed, threads, told)
        if isinstance(definition, SystemDefinition):
            if any(kind.definition.is_composite for kind in definition.kinds.values()):
                raise InputError(
                    'a system whose components have derived quantities needs method = "particles"'
                )
            return assess_system(definition, given, threads, told)
        return (assess_composite if definition.is_composite else assess)(
            definition, given, threads, told
        )

    if isinstance(definition, SystemDefinition):
        return run(findings)
    if definition.model.implied is None:
        found = run(findings)
    else:
        found = assess_in_turn(definition, findings, run)
    if not definition.model.sensitivity:
        return found
    listed = found.tables.findings
    repairs = [name for name, own in definition.observations.items() if own == Action(repairs=True)]
    since = listed[listed["quantity"].isin(repairs) & (listed["low"] == 1)]
    indices = sensitivities(definition, found.tables, since)
    return replace(found, tables=replace(found.tables, sensitivity=indices))
