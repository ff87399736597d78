"""Builds a component's decision model (a POMDP) from an engine's description of its steps.

An engine supplies a `Sketch`: the present distribution of the state, and a `Life` that gives each
step's transition matrix and likelihoods. `assemble` splits each transition into survival and
failure, and stores steps that are alike only once. It divides a gauge's readings into a few
classes, placed among the readings of components that will fail, and then builds the observation
matrices.
"""

import hashlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import matmul
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from wearline import _core
from wearline.inference.grid.transitions import Transitions
from wearline.inference.pomdp import Pomdp, Stage
from wearline.modeling.likelihoods import Row
from wearline.modeling.techniques import Inspection
from wearline.modeling.timeline import Operation
from wearline.probability.arrays import Floats, Integers

#: The least likely quadrature points are left out, up to this posterior probability in all. It is
#: a hundredth of the smallest target.
_NEGLIGIBLE = 1e-11


class Life(Protocol):
    """A component from its start, or from one repair on.

    Steps count from the plan's start, and arrays have a value for each state.
    """

    def mark(self, step: int) -> Hashable:
        """Return a key. Steps with equal keys have the same `failing`, `chance` and `values`."""

    def operations(self, step: int) -> tuple[Operation, ...]: ...
    def moves(self, operations: tuple[Operation, ...]) -> Any: ...
    def failing(self, step: int) -> Floats: ...
    def chance(self, step: int, row: Row) -> Floats: ...
    def values(self, step: int, name: str) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Sketch:
    """What `assemble` needs. `masses` and `fresh` include what has failed.

    `born` gives the life after a repair in a step. Unless it `ages`, the first serves for all.
    """

    times: Floats
    shape: tuple[int, ...]
    masses: Floats
    classes: Integers
    fresh: Floats
    life: Life
    born: Callable[[int], Life]
    ages: bool


def likely_points(weights: Floats) -> Integers:
    order = np.argsort(weights, kind="stable")
    return np.sort(order[weights[order].cumsum() > _NEGLIGIBLE * weights.sum()])


def digest(*arrays: Any) -> bytes:
    found = hashlib.blake2b()
    for array in arrays:
        found.update(np.ascontiguousarray(array).data)
    return found.digest()


def transition_matrix(
    transitions: Transitions, operations: Sequence[Operation], points: Integers
) -> Any:
    """Return the product of the operations' transition matrices, at these quadrature points.

    It is one sparse matrix, with a diagonal block for each point.
    """
    states, factors = transitions.space.states, []
    for operation in operations:
        table = transitions.table(operation)
        starts, columns, values = table.to_rows()
        rows = sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, states))
        rows = rows[((points % table.blocks)[:, None] * states + np.arange(states)).ravel()]
        offsets = (np.arange(len(points)) * states).repeat(np.diff(rows.indptr[::states]))
        size = len(points) * states
        index = np.int32 if max(size, rows.nnz) < 2**31 else np.int64
        places = (rows.indices + offsets).astype(index), rows.indptr.astype(index)
        factors.append(sparse.csr_array((rows.data, *places), (size, size)))
    return reduce(matmul, factors)


def _stage(moves: Any, before: Floats, after: Floats) -> Stage:
    """Any rise in the probability of being failed is failure, for good."""
    rows = np.arange(len(before)).repeat(np.diff(moves.indptr))
    rise, surviving = np.maximum(after[moves.indices] - before[rows], 0), 1 - before[rows]
    lost = np.divide(rise, surviving, out=np.ones(len(rows)), where=surviving > rise)
    kept = sparse.csr_array((moves.data * (1 - lost), moves.indices, moves.indptr), moves.shape)
    kept = kept.copy()
    kept.eliminate_zeros()
    return Stage(kept, np.bincount(rows, moves.data * lost, len(before)).astype(float))


def assemble(sketch: Sketch, inspections: Sequence[Inspection]) -> Pomdp:
    """Build the model. Gauges whose readings have no classes yet get some to suit it."""
    steps, size = len(sketch.times) - 1, len(sketch.masses)
    _core.require_memory(40.0 * size * steps, f"a plan over {size:,} states and {steps:,} steps")
    births = [0, *range(steps if sketch.ages else 1)]
    lives = [sketch.life, *map(sketch.born, births[1:])]
    stages: list[Stage] = []
    places: dict[Hashable, int] = {}
    marks: dict[Hashable, tuple[int, Life, int]] = {}
    stage_of, observation_of = np.zeros((2, len(lives), steps), dtype=int)
    for index, (life, birth) in enumerate(zip(lives, births, strict=True)):
        for step in range(birth, steps):
            observation_of[index, step] = marks.setdefault(
                life.mark(step), (len(marks), life, step)
            )[0]
            key = life.operations(step), life.mark(step), life.mark(step + 1)
            if key not in places:
                stage = _stage(life.moves(key[0]), life.failing(step), life.failing(step + 1))
                # Growth may ask for the time, and yet not depend on it.
                content = digest(stage.moves.data, stage.moves.indices, stage.risk)
                if (place := places.setdefault(content, len(stages))) == len(stages):
                    stages.append(stage)
                    _core.require_memory(
                        40.0 * sum(kept.moves.nnz for kept in stages),
                        f"a plan's {len(stages):,} tables (set smaller counts in the grid)",
                    )
                places[key] = place
            stage_of[index, step] = places[key]

    same = not sketch.ages and all(
        (indices[0] == indices[1]).all() for indices in (stage_of, observation_of)
    )
    failing = sketch.life.failing(0)
    surviving = sketch.masses * (1 - failing)
    pomdp = Pomdp(
        sketch.times,
        sketch.shape,
        surviving / max(surviving.sum(), 1e-300),
        float(sketch.masses @ failing / sketch.masses.sum()),
        stages,
        stage_of[: 1 if same else None],
        np.arange(steps) + 1 if sketch.ages else np.full(steps, int(not same)),
        sketch.classes,
        sketch.fresh * (1 - lives[1].failing(0)),
        [],
        [],
        observation_of[: 1 if same else None],
    )
    inspections = _with_cuts(inspections, pomdp, lives)
    outcomes = sum(len(inspection.outcomes) for inspection in inspections)
    _core.require_memory(
        16.0 * size * outcomes * len(marks), "the outcomes of a plan's inspections"
    )
    observation_matrices = [
        np.vstack(
            [
                np.empty((0, size)),
                *(inspection.chances(partial(life.chance, step)) for inspection in inspections),
            ]
        )
        for _, life, step in marks.values()
    ]
    return replace(pomdp, inspections=inspections, observation_matrices=observation_matrices)


def _with_cuts(
    inspections: Sequence[Inspection], pomdp: Pomdp, lives: Sequence[Life]
) -> list[Inspection]:
    """Choose the classes of readings for each gauge that has none.

    A step counts in proportion to how well a reading then tells the components that will fail from
    the rest.
    """
    wanted = [inspection for inspection in inspections if inspection.reads and not inspection.cuts]
    found: dict[str, dict[Hashable, Floats]] = {inspection.name: {} for inspection in wanted}
    leanings = dict.fromkeys(found, 0.0)
    for life, step, masses, risks in pomdp.sojourns() if wanted else ():
        for inspection in wanted:
            if (mark := lives[life].mark(step)) not in (known := found[inspection.name]):
                known[mark] = np.array([lives[life].values(step, inspection.reads), 0 * masses])
            values, weights = known[mark]
            weights += 1e-100 * masses
            if (risk := risks.sum()) > 0:
                gap = values @ risks / risk - values @ masses / masses.sum()
                leanings[inspection.name] += gap * risk
                weights += min(abs(gap) / max(3 * inspection.sd, 1e-300), 1) ** 2 * risks
    return [
        inspection.with_cuts(
            np.hstack([*found[inspection.name].values()]), leanings[inspection.name]
        )
        if inspection.name in found
        else inspection
        for inspection in inspections
    ]
