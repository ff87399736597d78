"""Runs units on ever finer grids, until each is resolved or no finer grid fits."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from wearline import _core
from wearline.inference import resolution
from wearline.inference.cache import Recent
from wearline.inference.diagnostics import each_possible
from wearline.inference.grid.forward_backward import Pass, passes
from wearline.inference.grid.space import Space
from wearline.inference.grid.transitions import Transitions
from wearline.inference.quadrature_check import QuadratureCheck
from wearline.modeling.definition import Definition
from wearline.modeling.findings import PRIOR, History
from wearline.probability.arrays import Floats


@dataclass(frozen=True)
class Verdict:
    """What is still unresolved: `nodes` by name, and the cells' `resolution.movement`."""

    nodes: list[str]
    cells: float


@dataclass(frozen=True, eq=False)
class Converged:
    """A pass, and the verdict on each of its units, by index, that will not be run again."""

    transitions: Transitions
    check: QuadratureCheck
    result: Pass
    verdicts: dict[int, Verdict]


class Refinement:
    """A unit's grid depends on its own findings alone, so its result does too."""

    def __init__(self, definition: Definition, history: History, threads: int) -> None:
        self._definition = definition
        self._history = history
        self._threads = threads
        self.start: dict[str, int] = {}
        #: A grid, and the one with half its cells.
        self._recent = definition.engine(("grids", history.augmented), lambda: Recent(2))
        #: For units that were given more nodes: their filtered pf and log evidence before.
        self._before: dict[int, tuple[Floats, float]] = {}

    def converge_prior(self) -> Converged:
        """Also set `start`, the counts that the units begin with."""
        passed = self.converge(resolution.default_counts(self._definition), [PRIOR])
        return next(own for own in passed if own.verdicts)

    def converge(self, counts: dict[str, int], units: Sequence[int]) -> Iterator[Converged]:
        last: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for own in self._refined(counts, units):
            space, done = own.transitions.space, own.result.units[list(own.verdicts)].tolist()
            if PRIOR in done:
                self.start = space.counts
            if not self._definition.is_checking:
                yield own
            elif done:
                last[
                    tuple(resolution.for_checking(space.counts, space.definition.state).values())
                ] += done
            del own
        for key, done in last.items():
            transitions = self._transitions(dict(zip(counts, key, strict=True)))
            for result in passes(transitions, self._history, done, _depth(units)):
                verdicts = dict.fromkeys(range(len(result.units)), Verdict([], 0.0))
                yield Converged(transitions, QuadratureCheck(transitions.space), result, verdicts)

    def _refined(self, counts: dict[str, int], units: Sequence[int]) -> Iterator[Converged]:
        waiting = defaultdict(list, {tuple(counts.values()): list(units)} if units else {})
        while waiting:
            key = min(waiting, key=lambda own: (math.prod(own), own))
            transitions = self._transitions(dict(zip(counts, key, strict=True)))
            check = QuadratureCheck(transitions.space)
            for result in passes(transitions, self._history, waiting.pop(key), _depth(units)):
                verdicts, counts = {}, transitions.space.counts
                size = sum(transitions.table(own).bytes for own in set(result.schedule.operations))
                refine = partial(resolution.refined_counts, transitions.space, size)
                for index, verdict in enumerate(self._judge(transitions, check, result)):
                    # Nodes first: finer cells would only sharpen the steps between sparse nodes.
                    finer, unit = refine(verdict.nodes), int(result.units[index])
                    if finer != counts:
                        pf = np.nan_to_num(result.filtered_pf[index])
                        self._before[unit] = pf, result.log_evidence[index]
                    elif verdict.cells:
                        finer = refine([self._definition.state])
                    if finer == counts:
                        verdicts[index] = verdict
                    else:
                        waiting[tuple(finer.values())].append(unit)
                yield Converged(transitions, check, result, verdicts)
                # Over a long horizon a pass is large: let it go before the next is made.
                del result

    def _transitions(self, counts: dict[str, int]) -> Transitions:
        def make() -> Transitions:
            return Transitions(
                Space(self._definition, counts, self._history.augmented), self._threads
            )

        return self._recent.get(tuple(counts.items()), make)

    def _cell_movement(self, transitions: Transitions, result: Pass, times: Floats) -> Floats:
        """Filter with half the cells. Where the user chose the cells, only the prior is checked."""
        state, counts = self._definition.state, transitions.space.counts
        if state in self._definition.counts and result.units[0] != PRIOR:
            return np.zeros(len(result.units))
        halved = self._transitions({**counts, state: max(counts[state] // 2, 3)})
        coarser = passes(halved, self._history, result.units, _core.Depth.filter)
        other = np.concatenate([own.filtered_pf for own in coarser])
        return resolution.movement(times, *np.nan_to_num([result.filtered_pf, other]))

    def _judge(
        self, transitions: Transitions, check: QuadratureCheck, result: Pass
    ) -> list[Verdict]:
        # A finding that seems impossible may only have fallen between nodes.
        possible = each_possible(result.surprise, result.counts)
        weights, is_whole = result.block_weights(possible), possible == result.counts
        epochs = np.minimum(result.epochs(self._history.ticks[result.rows]), possible[:, None])
        times = self._definition.timeline.times_at(result.schedule.stops)
        unsure = is_whole.copy()
        for index, unit in enumerate(result.units.tolist()):
            # Agreement with the grid before is better evidence than any estimate from this one.
            if (before := self._before.pop(unit, None)) and is_whole[index]:
                moved = resolution.movement(times, result.filtered_pf[index], before[0])
                unsure[index] = moved > 0 or abs(result.log_evidence[index] - before[1]) > 0.1
        coarse = check.are_coarse(weights, epochs, result.failure_by_block) & unsure[:, None]
        nodes = check.are_under_resolved(check.peaks(weights)) | coarse
        cells = self._cell_movement(transitions, result, times) * is_whole
        return [
            Verdict(check.named(own), float(moved)) for own, moved in zip(nodes, cells, strict=True)
        ]


def _depth(units: Sequence[int]) -> _core.Depth:
    return _core.Depth.filter if PRIOR in units else _core.Depth.smooth
