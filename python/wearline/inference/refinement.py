"""Runs units on ever finer grids, until each is resolved or no finer grid fits."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from wearline import _core
from wearline.inference import resolution
from wearline.inference.composite.recent import Recent
from wearline.inference.definition import Definition
from wearline.inference.doubts import possible_among, surprises
from wearline.inference.findings import PRIOR, History
from wearline.inference.node_check import NodeCheck
from wearline.inference.operators import Operators
from wearline.inference.passes import Pass, passes
from wearline.inference.space import Space
from wearline.probability.arrays import Floats


@dataclass(frozen=True)
class Verdict:
    """What is still unresolved: `nodes` by name, and the cells' `resolution.movement`."""

    nodes: list[str]
    cells: float


@dataclass(frozen=True, eq=False)
class Settled:
    """A pass, and the verdict on each of its units, by index, that will not be run again."""

    operators: Operators
    check: NodeCheck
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
        self._recent = definition.engine(("grids", history.carried), lambda: Recent(2))
        #: For units that were given more nodes: their filtered pf and log evidence before.
        self._before: dict[int, tuple[Floats, float]] = {}

    def settle_prior(self) -> Settled:
        """Also set `start`, the counts that the units begin with."""
        passed = self.settle(resolution.default_counts(self._definition), [PRIOR])
        return next(own for own in passed if own.verdicts)

    def settle(self, counts: dict[str, int], units: Sequence[int]) -> Iterator[Settled]:
        last: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for own in self._refined(counts, units):
            space, done = own.operators.space, own.result.units[list(own.verdicts)].tolist()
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
            operators = self._operators(dict(zip(counts, key, strict=True)))
            for result in passes(operators, self._history, done, _depth(units)):
                verdicts = dict.fromkeys(range(len(result.units)), Verdict([], 0.0))
                yield Settled(operators, NodeCheck(operators.space), result, verdicts)

    def _refined(self, counts: dict[str, int], units: Sequence[int]) -> Iterator[Settled]:
        waiting = defaultdict(list, {tuple(counts.values()): list(units)} if units else {})
        while waiting:
            key = min(waiting, key=lambda own: (math.prod(own), own))
            operators = self._operators(dict(zip(counts, key, strict=True)))
            check = NodeCheck(operators.space)
            for result in passes(operators, self._history, waiting.pop(key), _depth(units)):
                coarser = self._coarser_pf(operators, result)
                size = sum(operators.table(own).bytes for own in set(result.schedule.operations))
                refine = partial(resolution.refined_counts, operators.space, size)
                verdicts = {}
                for index, unit in enumerate(result.units.tolist()):
                    verdict = self._judge(check, result, index, coarser.get(unit))
                    # Nodes first: finer cells would only sharpen the steps between sparse nodes.
                    finer = refine(verdict.nodes)
                    if finer != operators.space.counts:
                        self._before[unit] = _answers(result, index)
                    elif verdict.cells:
                        finer = refine([self._definition.state])
                    if finer == operators.space.counts:
                        verdicts[index] = verdict
                    else:
                        waiting[tuple(finer.values())].append(unit)
                yield Settled(operators, check, result, verdicts)
                # Over a long horizon a pass is large: let it go before the next is made.
                del result

    def _operators(self, counts: dict[str, int]) -> Operators:
        def make() -> Operators:
            return Operators(Space(self._definition, counts, self._history.carried), self._threads)

        return self._recent.get(tuple(counts.items()), make)

    def _coarser_pf(self, operators: Operators, result: Pass) -> dict[int, Floats]:
        """Filter with half the cells. Where the user chose the cells, only the prior is checked."""
        state, counts = self._definition.state, operators.space.counts
        if state in self._definition.counts and result.units[0] != PRIOR:
            return {}
        halved = self._operators({**counts, state: max(counts[state] // 2, 3)})
        return {
            int(unit): coarser.filtered_pf(index)
            for coarser in passes(halved, self._history, result.units, _core.Depth.filter)
            for index, unit in enumerate(coarser.units)
        }

    def _judge(
        self, check: NodeCheck, result: Pass, index: int, coarser_pf: Floats | None
    ) -> Verdict:
        weights, possible = result.block_weights(index), possible_among(surprises(result, index))
        before = self._before.pop(int(result.units[index]), None)
        if possible < result.counts[index]:
            # The finding may only have fallen between nodes.
            return Verdict(check.peaked(weights[: possible + 1]), 0.0)

        pf, log_evidence = _answers(result, index)
        times = self._definition.timeline.times_at(result.schedule.stops)
        nodes = check.peaked(weights)
        # Agreement with the grid before is better evidence than any estimate from this one.
        if (
            before is None
            or resolution.movement(times, pf, before[0])
            or abs(log_evidence - before[1]) > 0.1
        ):
            ticks = self._history.ticks[result.rows[result.findings_of(index)]]
            epochs = np.searchsorted(ticks, result.schedule.stops, side="right")
            nodes += check.coarse(weights[epochs], result.failure_by_block[index])
        cells = (
            0.0 if coarser_pf is None else resolution.movement(times, pf, np.nan_to_num(coarser_pf))
        )
        return Verdict([name for name in check.names if name in nodes], cells)


def _depth(units: Sequence[int]) -> _core.Depth:
    return _core.Depth.filter if PRIOR in units else _core.Depth.smooth


def _answers(result: Pass, index: int) -> tuple[Floats, float]:
    log_evidence = float(result.log_probability[result.findings_of(index)].sum())
    return np.nan_to_num(result.filtered_pf(index)), log_evidence
