"""Makes an outlook from a model's steps, keeping one copy of those that are alike."""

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

#: Blocks are left out whose posterior is below this together: a hundredth of the least target.
_NEGLIGIBLE = 1e-11


class Life(Protocol):
    """A component from one birth on. Steps count from the plan's start; arrays are over states."""

    def mark(self, step: int) -> Hashable:
        """Equal marks, in any lives, have the same `failing`, `chance` and `values`."""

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


def likely_blocks(weights: Floats) -> Integers:
    order = np.argsort(weights, kind="stable")
    return np.sort(order[weights[order].cumsum() > _NEGLIGIBLE * weights.sum()])


def digest(*arrays: Any) -> bytes:
    found = hashlib.blake2b()
    for own in arrays:
        found.update(np.ascontiguousarray(own).data)
    return found.digest()


def block_moves(transitions: Transitions, operations: Sequence[Operation], blocks: Integers) -> Any:
    """Return the product of some tables over `blocks`, as one sparse matrix."""
    states, factors = transitions.space.states, []
    for operation in operations:
        table = transitions.table(operation)
        starts, columns, values = table.to_rows()
        rows = sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, states))
        rows = rows[((blocks % table.blocks)[:, None] * states + np.arange(states)).ravel()]
        offsets = (np.arange(len(blocks)) * states).repeat(np.diff(rows.indptr[::states]))
        size = len(blocks) * states
        index = np.int32 if max(size, rows.nnz) < 2**31 else np.int64
        places = (rows.indices + offsets).astype(index), rows.indptr.astype(index)
        factors.append(sparse.csr_array((rows.data, *places), (size, size)))
    return reduce(matmul, factors)


def _stage(moves: Any, before: Floats, after: Floats) -> Stage:
    """Any rise in the probability of being failed is failure, for good."""
    rows = np.arange(len(before)).repeat(np.diff(moves.indptr))
    rise, standing = np.maximum(after[moves.indices] - before[rows], 0), 1 - before[rows]
    lost = np.divide(rise, standing, out=np.ones(len(rows)), where=standing > rise)
    kept = sparse.csr_array((moves.data * (1 - lost), moves.indices, moves.indptr), moves.shape)
    kept = kept.copy()
    kept.eliminate_zeros()
    return Stage(kept, np.bincount(rows, moves.data * lost, len(before)).astype(float))


def assemble(sketch: Sketch, looks: Sequence[Inspection]) -> Pomdp:
    """Looks whose readings are not yet in classes get those that suit this component."""
    steps, size = len(sketch.times) - 1, len(sketch.masses)
    _core.require_memory(40.0 * size * steps, f"a plan over {size:,} states and {steps:,} steps")
    births = [0, *range(steps if sketch.ages else 1)]
    lives = [sketch.life, *map(sketch.born, births[1:])]
    stages: list[Stage] = []
    places: dict[Hashable, int] = {}
    marks: dict[Hashable, tuple[int, Life, int]] = {}
    stage_of, view_of = np.zeros((2, len(lives), steps), dtype=int)
    for index, (life, birth) in enumerate(zip(lives, births, strict=True)):
        for step in range(birth, steps):
            view_of[index, step] = marks.setdefault(life.mark(step), (len(marks), life, step))[0]
            key = life.operations(step), life.mark(step), life.mark(step + 1)
            if key not in places:
                stage = _stage(life.moves(key[0]), life.failing(step), life.failing(step + 1))
                # Growth may ask for the time, and yet not depend on it.
                content = digest(stage.moves.data, stage.moves.indices, stage.risk)
                if (place := places.setdefault(content, len(stages))) == len(stages):
                    stages.append(stage)
                    _core.require_memory(
                        40.0 * sum(own.moves.nnz for own in stages),
                        f"a plan's {len(stages):,} tables (set smaller counts in the grid)",
                    )
                places[key] = place
            stage_of[index, step] = places[key]

    same = not sketch.ages and all((own[0] == own[1]).all() for own in (stage_of, view_of))
    failing = sketch.life.failing(0)
    standing = sketch.masses * (1 - failing)
    outlook = Pomdp(
        sketch.times,
        sketch.shape,
        standing / max(standing.sum(), 1e-300),
        float(sketch.masses @ failing / sketch.masses.sum()),
        stages,
        stage_of[: 1 if same else None],
        np.arange(steps) + 1 if sketch.ages else np.full(steps, int(not same)),
        sketch.classes,
        sketch.fresh * (1 - lives[1].failing(0)),
        [],
        [],
        view_of[: 1 if same else None],
    )
    looks = _with_cuts(looks, outlook, lives)
    outcomes = sum(len(own.outcomes) for own in looks)
    _core.require_memory(
        16.0 * size * outcomes * len(marks), "the outcomes of a plan's inspections"
    )
    views = [
        np.vstack(
            [np.empty((0, size)), *(own.chances(partial(life.chance, step)) for own in looks)]
        )
        for _, life, step in marks.values()
    ]
    return replace(outlook, looks=looks, views=views)


def _with_cuts(
    looks: Sequence[Inspection], outlook: Pomdp, lives: Sequence[Life]
) -> list[Inspection]:
    """A step counts as far as what will fail reads differently there from the rest."""
    wanted = [own for own in looks if own.reads and not own.cuts]
    found: dict[str, dict[Hashable, Floats]] = {own.name: {} for own in wanted}
    leanings = dict.fromkeys(found, 0.0)
    for life, step, masses, risks in outlook.sojourns() if wanted else ():
        for look in wanted:
            if (mark := lives[life].mark(step)) not in (known := found[look.name]):
                known[mark] = np.array([lives[life].values(step, look.reads), 0 * masses])
            values, weights = known[mark]
            weights += 1e-100 * masses
            if (risk := risks.sum()) > 0:
                gap = values @ risks / risk - values @ masses / masses.sum()
                leanings[look.name] += gap * risk
                weights += min(abs(gap) / max(3 * look.sd, 1e-300), 1) ** 2 * risks
    return [
        own.with_cuts(np.hstack([*found[own.name].values()]), leanings[own.name])
        if own.name in found
        else own
        for own in looks
    ]
