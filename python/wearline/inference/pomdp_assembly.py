"""Builds a component's decision model (a POMDP) from an engine's description of its steps.

An engine supplies a `Sketch`: the present distribution of the state, and a `Life` that gives each
step's transition matrix and likelihoods. `assemble` splits each transition into survival and
failure, and stores steps that are alike only once. It divides a gauge's readings into a few
classes, placed among the readings of components that will fail, and then builds the observation
matrices.
"""

import hashlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import matmul
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from wearline import _core
from wearline.inference.grid.transitions import Transitions
from wearline.inference.pomdp import Pomdp, Sojourn, Stage
from wearline.modeling.likelihoods import Row
from wearline.modeling.techniques import Inspection
from wearline.modeling.timeline import Operation
from wearline.probability.arrays import Floats, Integers

#: The least likely quadrature points are left out, up to this posterior probability in all. It is
#: a hundredth of the smallest target.
_NEGLIGIBLE = 1e-11


class Life(Protocol):
    """A component from its start, or from one repair on.

    Steps count from the plan's start, and arrays have a value for each state. Those of `chance` and
    `values` have a row for each of the first axis's quadrature points, or one that serves for all.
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
    size = len(points) * states
    for operation in operations:
        table = transitions.table(operation)
        chosen = _core.Transition.concatenate([table.only(point) for point in points.tolist()])
        starts, columns, values = chosen.to_rows()
        index: Any = np.int32 if max(size, len(values)) < 2**31 else np.int64
        columns = columns.astype(index)
        columns += np.arange(0, size, states, dtype=index).repeat(np.diff(starts[::states]))
        factors.append(sparse.csr_array((values, columns, starts.astype(index)), (size, size)))
    return reduce(matmul, factors)


def _stage(moves: Any, before: Floats, after: Floats) -> Stage:
    """`before` and `after` have each state's probability of being failed."""
    starts, columns, values, risk = _core.split_stage(
        moves.indptr, moves.indices, moves.data, before, after
    )
    indices = columns.astype(moves.indices.dtype), starts.astype(moves.indptr.dtype)
    return Stage(sparse.csr_array((values, *indices), moves.shape), risk)


def _is_same(stage: Stage, other: Stage) -> bool:
    return np.array_equal(stage.risk, other.risk) and all(
        np.array_equal(getattr(stage.moves, name), getattr(other.moves, name))
        for name in ("indptr", "indices", "data")
    )


def assemble(sketch: Sketch, inspections: Sequence[Inspection], threads: int) -> Pomdp:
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
                same = (at for at, other in enumerate(stages) if _is_same(stage, other))
                if (place := next(same, len(stages))) == len(stages):
                    stages.append(stage)
                    _core.require_memory(
                        60.0 * sum(kept.moves.nnz for kept in stages),
                        f"a plan's {len(stages):,} tables (set smaller counts in the grid)",
                    )
                places[key] = place
            stage_of[index, step] = places[key]

    one_life = not sketch.ages and all(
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
        stage_of[: 1 if one_life else None],
        np.arange(steps) + 1 if sketch.ages else np.full(steps, int(not one_life)),
        sketch.classes,
        sketch.fresh * (1 - lives[1].failing(0)),
        [],
        [np.empty((0, size))] * len(marks),
        observation_of[: 1 if one_life else None],
        threads,
    )
    marked = [(life, step) for _, life, step in marks.values()]
    inspections, sojourns = list(inspections), tuple[Sojourn, ...]()
    for index, inspection in enumerate(inspections):
        if inspection.reads and not inspection.cuts:
            inspections[index], sojourns = _with_cuts(inspection, pomdp, marked)
    outcomes = sum(len(inspection.outcomes) for inspection in inspections)
    _core.require_memory(
        16.0 * size * outcomes * len(marks), "the outcomes of a plan's inspections"
    )
    matrices = [_observation_matrix(inspections, life, step) for life, step in marked]
    return pomdp.inspected(inspections, matrices, sojourns)


def _observation_matrix(inspections: Sequence[Inspection], life: Life, step: int) -> Floats:
    chance = partial(life.chance, step)
    rows = [row for inspection in inspections for row in inspection.chances(chance)]
    return np.array(np.broadcast_arrays(*rows)).reshape(len(rows), -1)


def _with_cuts(
    inspection: Inspection, pomdp: Pomdp, marked: Sequence[tuple[Life, int]]
) -> tuple[Inspection, tuple[Sojourn, ...]]:
    """Choose the classes of a gauge's readings. `marked` has a step of each observation matrix.

    A step counts in proportion to how well a reading then tells the components that will fail from
    the rest. Return also the sojourns that this took.
    """
    views = pomdp.observation_of[[0, pomdp.life_after[0]]]
    used = list(dict.fromkeys(views.ravel().tolist()))
    read = [life.values(step, inspection.reads) for life, step in map(marked.__getitem__, used)]
    values = np.array(np.broadcast_arrays(*read)).reshape(len(used), -1)
    weights, leaning, sojourns = np.zeros(values.shape), 0.0, []
    for sojourn, life_views in zip(pomdp.sojourns(values.shape[1]), views, strict=True):
        for (masses, doomed), at in zip(sojourn.by_step, map(used.index, life_views), strict=True):
            weights[at] += 1e-100 * masses
            if (risk := doomed.sum()) > 0:
                gap = values[at] @ doomed / risk - values[at] @ masses / masses.sum()
                leaning += gap * risk
                weights[at] += min(abs(gap) / max(3 * inspection.sd, 1e-300), 1) ** 2 * doomed
        sojourns.append(sojourn._replace(by_step=np.empty(0)))
    found = inspection.with_cuts(np.array([values.ravel(), weights.ravel()]), leaning)
    return found, tuple(sojourns)
