"""The log probability of findings on a grid that a fit holds still, and that grid's check."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from wearline import _core
from wearline.inference import resolution
from wearline.inference.composite.posterior import Posterior
from wearline.inference.composite.solver import Solver
from wearline.inference.definition import Definition
from wearline.inference.findings import History
from wearline.inference.node_check import NodeCheck
from wearline.inference.operators import Operators
from wearline.inference.passes import passes
from wearline.inference.space import Space
from wearline.probability.arrays import Floats
from wearline.probability.grid import Grid


@dataclass(frozen=True)
class Review:
    """The `counts` to go on with, and the parameters whose nodes are `coarse` or `piled`."""

    counts: dict[str, int]
    coarse: list[str]
    piled: list[str]


#: Each row's log probability, and a function that checks the grid.
Evaluation = tuple[Floats, Callable[[], Review]]


def starting_counts(definition: Definition, history: History, threads: int) -> dict[str, int]:
    if not definition.is_composite:
        return resolution.default_counts(definition)
    solver, counts = Solver(definition, history, threads), dict[str, int]()
    for roles in dict.fromkeys(map(solver.roles, range(len(history.units)))):
        for name, count in solver.default_counts(roles).items():
            counts[name] = min(count, counts.get(name, count))
    return counts


def on_chain(
    definition: Definition, history: History, counts: Mapping[str, int], grid: Grid, threads: int
) -> Evaluation:
    operators = Operators(Space(definition, counts, history.carried, grid), threads)
    logs, weights = np.zeros(len(history.table)), []
    for result in passes(operators, history, range(len(history.units)), _core.Depth.evidence):
        logs[result.rows] = result.log_probability
        weights.append(result.block_posterior[result.counts.cumsum()[result.counts > 0] - 1])

    def review() -> Review:
        check, joined = NodeCheck(operators.space), np.concatenate(weights)
        coarse = check.peaked(joined)
        finer = resolution.refined_counts(operators.space, operators.bytes, coarse)
        return Review(finer, coarse, list(check.piled(joined)))

    return logs, review


def on_atoms(
    definition: Definition, history: History, counts: dict[str, int], threads: int
) -> Evaluation:
    solver, logs = Solver(definition, history, threads), np.zeros(len(history.table))

    def posteriors() -> Iterator[Posterior]:
        for units in solver.by_course():
            for batch in solver.batches(units, counts):
                yield solver.posterior(batch, counts, smooth=False)

    for posterior in posteriors():
        logs[posterior.rows] = posterior.log_probability

    def review() -> Review:
        coarse, piled = set[str](), set[str]()
        for own in posteriors():
            check = solver.check(own.units[0], counts)
            coarse.update(*map(check.named, check.are_peaked(check.peaks(own.weights))))
            piled.update(*check.each_piled(own.weights))
        return Review(solver.doubled(counts, sorted(coarse)), sorted(coarse), sorted(piled))

    return logs, review
