"""Each component's outlook, on the grid that its findings need and on coarser ones."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wearline.errors import InputError
from wearline.inference import resolution
from wearline.inference.ensemble.decision_model import atom_sketch
from wearline.inference.ensemble.solver import Solved, Solver
from wearline.inference.grid.decision_model import filtered_masses, grid_sketch, repaired_at
from wearline.inference.grid.refinement import Refinement
from wearline.inference.grid.space import Space
from wearline.inference.grid.transitions import Transitions
from wearline.inference.pomdp import Pomdp
from wearline.inference.pomdp_assembly import Sketch, assemble, likely_blocks
from wearline.modeling.definition import Definition
from wearline.modeling.findings import PRIOR, History
from wearline.modeling.techniques import Inspection

_MOST_STATES = 200_000


@dataclass(frozen=True, eq=False)
class Source:
    """A unit, its `counts`, and how to `sketch` its outlook from a tick, on such counts."""

    unit: int
    definition: Definition
    counts: dict[str, int]
    sketch: Callable[[int, dict[str, int]], Sketch]

    def outlook(self, first: int, looks: Sequence[Inspection]) -> Pomdp:
        return assemble(self.sketch(first, self.counts), looks)

    def finer(self, coarse: Collection[str], states: int) -> "Source | None":
        """Double those `coarse` counts that the user left open, if `states` are few enough."""
        own = self.definition
        fixed = {*own.counts, *(name for name, it in own.fixed.items() if it.is_discrete)}
        names = set(coarse) - fixed - own.variant.keys()
        if not names or states << len(names) > _MOST_STATES:
            return None
        doubled = {name: resolution.doubled(self.counts[name], name == own.state) for name in names}
        return replace(self, counts=self.counts | doubled)

    def coarser(self, first: int, looks: Sequence[Inspection]) -> Iterator[tuple[list[str], Pomdp]]:
        """Yield those on `coarser_counts` where the findings can occur, and what is coarser."""
        for counts in coarser_counts(self.counts, self.definition.state):
            if (sketch := self.sketch(first, counts)).masses.sum() > 0:
                names = [name for name in counts if counts[name] != self.counts[name]]
                yield names, assemble(sketch, looks)


def coarser_counts(counts: Mapping[str, int], state: str) -> Iterator[dict[str, int]]:
    """Yield the counts with half the cells, and with two thirds of all nodes.

    Errors fall at least with the width of cells and the square of that of nodes, so a result moves
    on these by no less than its error.
    """
    cells = {name: max(count // 2, 3) for name, count in counts.items() if name == state}
    nodes = {name: max(count * 2 // 3, 2) for name, count in counts.items() if name != state}
    yield from ({**counts, **own} for own in (cells, nodes) if own)


def sources(definition: Definition, history: History, threads: int) -> Iterator[Source]:
    """Yield one for each unit, in any order, or for the prior if there is none."""
    return (_of_atoms if definition.is_composite else _of_grids)(definition, history, threads)


def _of_grids(definition: Definition, history: History, threads: int) -> Iterator[Source]:
    refinement = Refinement(definition, history, threads)

    def sketch(unit: int, settled: Transitions, first: int, counts: dict[str, int]) -> Sketch:
        transitions = settled
        if counts != settled.space.counts:
            transitions = Transitions(Space(definition, counts, history.augmented), threads)
        space = transitions.space
        blocks, start = (
            np.arange(space.blocks),
            space.block_weights[:, None] * transitions.initial(),
        )
        masses = filtered_masses(transitions, history, unit, first, blocks, start.reshape(-1, 1))
        masses = masses.reshape(space.blocks, -1)
        kept = likely_blocks(masses.sum(axis=1))
        return grid_sketch(transitions, history, unit, first, kept, masses[kept].ravel())

    prior, units = refinement.converge_prior(), range(len(history.units))
    for own in refinement.converge(refinement.start, units) if units else [prior]:
        for unit in own.result.units[list(own.verdicts)].tolist():
            counts = own.transitions.space.counts
            yield Source(unit, definition, counts, partial(sketch, unit, own.transitions))


def _of_atoms(definition: Definition, history: History, threads: int) -> Iterator[Source]:
    solver = Solver(definition, history, threads)

    def sketch(unit: int, solved: Solved, first: int, counts: dict[str, int]) -> Sketch:
        return atom_sketch(
            solver.posterior(np.array([unit]), counts, smooth=False, stop=first),
            solved.quantities,
            first,
            lambda step: solver.trajectories(
                solver.dependence(unit),
                counts,
                repaired_at(history, unit, definition.timeline, first, step),
            ),
        )

    for solved in solver.solve_all():
        for quantity in history.expected:
            if not definition.variables_read_by(quantity) - solved.posterior.marginalised[0].keys():
                raise InputError(
                    f"a technique cannot read {quantity}, which says nothing of {definition.state}"
                )
        for unit in solved.posterior.units.tolist():
            if unit != PRIOR or history.units.empty:
                yield Source(unit, definition, solved.counts, partial(sketch, unit, solved))
