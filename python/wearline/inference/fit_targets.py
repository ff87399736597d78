"""The log probability of findings on a grid that a fit holds still, and that grid's check."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from wearline import _core
from wearline.inference import resolution
from wearline.inference.ensemble.solver import Solver
from wearline.inference.ensemble.weights import Weights
from wearline.inference.grid.forward_backward import passes
from wearline.inference.grid.space import Space
from wearline.inference.grid.transitions import Transitions
from wearline.inference.quadrature_check import QuadratureCheck
from wearline.modeling.definition import Definition
from wearline.modeling.findings import History
from wearline.probability.arrays import Floats
from wearline.probability.grid import Grid


@dataclass(frozen=True)
class Review:
    """The `counts` to go on with, and the parameters that are `coarse` or have `boundary_mass`."""

    counts: dict[str, int]
    coarse: list[str]
    boundary_mass: list[str]


#: Each row's log probability, and a function that checks the grid.
Evaluation = tuple[Floats, Callable[[], Review]]


def starting_counts(definition: Definition, history: History, threads: int) -> dict[str, int]:
    if not definition.is_composite:
        return resolution.default_counts(definition)
    solver, counts = Solver(definition, history, threads), dict[str, int]()
    for dependence in dict.fromkeys(map(solver.dependence, range(len(history.units)))):
        for name, count in solver.default_counts(dependence).items():
            counts[name] = min(count, counts.get(name, count))
    return counts


def on_chain(
    definition: Definition, history: History, counts: Mapping[str, int], grid: Grid, threads: int
) -> Evaluation:
    transitions = Transitions(Space(definition, counts, history.augmented, grid), threads)
    logs, weights = np.zeros(len(history.table)), []
    for result in passes(transitions, history, range(len(history.units)), _core.Depth.evidence):
        logs[result.rows] = result.log_probability
        weights.append(result.block_posterior[result.counts.cumsum()[result.counts > 0] - 1])

    def review() -> Review:
        check, joined = QuadratureCheck(transitions.space), np.concatenate(weights)
        coarse = check.under_resolved(joined)
        finer = resolution.refined_counts(transitions.space, transitions.bytes, coarse)
        return Review(finer, coarse, list(check.boundary_mass(joined)))

    return logs, review


def on_atoms(
    definition: Definition, history: History, counts: dict[str, int], threads: int
) -> Evaluation:
    solver, logs = Solver(definition, history, threads), np.zeros(len(history.table))

    def posteriors() -> Iterator[Weights]:
        for units in solver.by_schedule():
            for batch in solver.batches(units, counts):
                yield solver.posterior(batch, counts, smooth=False)

    for posterior in posteriors():
        logs[posterior.rows] = posterior.log_probability

    def review() -> Review:
        coarse, boundary_mass = set[str](), set[str]()
        for own in posteriors():
            check = solver.check(own.units[0], counts)
            coarse.update(*map(check.named, check.are_under_resolved(check.peaks(own.weights))))
            boundary_mass.update(*check.each_boundary_mass(own.weights))
        return Review(solver.doubled(counts, sorted(coarse)), sorted(coarse), sorted(boundary_mass))

    return logs, review
