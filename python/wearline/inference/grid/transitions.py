"""The transition tables of a deterioration model, built on demand and kept."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from wearline import _core
from wearline.inference.grid.space import Space
from wearline.modeling.timeline import Event, Operation, Schedule
from wearline.probability.arrays import Floats
from wearline.probability.distributions import Distribution
from wearline.probability.pieces import Pieces
from wearline.probability.tables import Growth

#: Up to here even dense tables need no estimate of their size.
_SMALL_BYTES = 500e6
_KEPT_BYTES = 200e6


class Transitions:
    """Builds the chains of one `Space`.

    Attributes
    ----------
    below, above
        The most probability that a start, or any step built so far, puts outside the grid.
    """

    def __init__(self, space: Space, threads: int) -> None:
        self.space = space
        self.threads = threads
        definition = space.definition
        overflows = [space.overflow(start) for start in (definition.initial, definition.repaired)]
        self.below, self.above = np.max(overflows, axis=0).tolist()
        self._tables: dict[Operation, _core.Transition] = {}
        self._table_bytes: float | None = None

    @property
    def bytes(self) -> int:
        return sum(table.bytes for table in self._tables.values())

    def schedule(self, extra: tuple[int, ...], events: tuple[Event, ...]) -> Schedule:
        definition = self.space.definition
        return definition.timeline.schedule(
            extra, events, bool(self.space.augmented), definition.clocks
        )

    def initial(self) -> Floats:
        """Shape (blocks or 1, states)."""
        return self.space.in_layers(self.space.distribution(self.space.definition.initial))

    def chain(self, schedule: Schedule, flat: bool = False) -> _core.Chain:
        """If `flat`, all blocks and initial states are equally likely, for findings to weigh."""
        space, (tables, steps) = self.space, self._tables_of(schedule)
        if flat:
            weights, initial = (np.full(size, 1 / size) for size in (space.blocks, space.states))
            return _core.Chain(space.states, weights, initial, tables, steps)
        return _core.Chain(space.states, space.block_weights, self.initial(), tables, steps)

    def chains(self, schedule: Schedule) -> list[_core.Chain]:
        """Return a chain for each block alone."""
        space, (tables, steps) = self.space, self._tables_of(schedule)
        starts = np.broadcast_to(self.initial(), (space.blocks, space.states))
        return [
            _core.Chain(space.states, [1], start, [own.only(block) for own in tables], steps)
            for block, start in enumerate(starts)
        ]

    def _tables_of(self, schedule: Schedule) -> tuple[list[_core.Transition], list[int]]:
        order = {own: index for index, own in enumerate(dict.fromkeys(schedule.operations))}
        if self.bytes > _KEPT_BYTES:
            # Tables for one asset's dates or settings are seldom wanted twice.
            definition = self.space.definition
            self._tables = {
                own: table
                for own, table in self._tables.items()
                if own in order
                or not (
                    own.settings or (definition.clocks and own.duration != definition.timeline.step)
                )
            }
        self._require_memory([own for own in order if own.kind == "grow"])
        return [self.table(own) for own in order], [order[own] for own in schedule.operations]

    def table(self, operation: Operation) -> _core.Transition:
        if operation not in self._tables:
            if operation.kind == "grow":
                built = self._growth(operation).integrate(self.threads)
                self.below, self.above = max(self.below, built.below), max(self.above, built.above)
                self._tables[operation] = built.transition
            else:
                build = {"redraw": self._redraw, "clear": self._clear, "renew": self._renew}
                rows = sparse.csr_array(build[operation.kind]())
                self._tables[operation] = _core.Transition.sparse(
                    self.space.states, rows.indptr, rows.indices, rows.data
                )
        return self._tables[operation]

    def _require_memory(self, growths: list[Operation]) -> None:
        space = self.space
        missing = [own for own in growths if own not in self._tables]
        if 16.0 * len(missing) * space.blocks * space.states * space.grid.cells > _SMALL_BYTES:
            if self._table_bytes is None:
                self._table_bytes = self._growth(missing[-1]).estimate_bytes(self.threads)
            _core.require_memory(
                self.bytes + len(missing) * self._table_bytes,
                f"{len(missing)} transition tables over {space.blocks:,} blocks of "
                f"{space.states:,} states (set smaller counts in the grid)",
            )

    def _growth(self, operation: Operation) -> Growth:
        space, definition = self.space, self.space.definition
        constants, variant = {}, dict(space.pieces)
        for name, drawn in definition.drawn(operation).items():
            if isinstance(drawn, Distribution):
                variant[name] = Pieces.of(drawn, fine=not variant)
            else:
                constants[name] = drawn

        def grow(state: Floats, values: Mapping[str, Floats]) -> Floats:
            return definition.grow(state, {**constants, **values}, operation)

        return Growth(grow, space.grid, space.fixed, variant, space.limits)

    def _redraw(self) -> Any:
        space = self.space
        layers: Floats = np.ones((1, 1))
        for name in space.augmented:
            correlation = space.definition.correlation.get(name, 0.0)
            layers = np.kron(layers, space.pieces[name].redraw(correlation))
        return sparse.kron(layers, sparse.eye_array(space.grid.cells + 1))

    def _clear(self) -> Any:
        """Every state goes to the first of its layer."""
        rows = np.arange(self.space.states)
        columns = rows - rows % (self.space.grid.cells + 1)
        return sparse.coo_array((np.ones(len(rows)), (rows, columns)), shape=(len(rows),) * 2)

    def _renew(self) -> Any:
        """The first state of each layer goes to the distribution after a repair."""
        space = self.space
        blocks = []
        for cells in space.distribution(space.definition.repaired):
            layer = sparse.vstack([cells[None], sparse.eye_array(len(cells) - 1, len(cells), k=1)])
            blocks.append(sparse.kron(sparse.eye_array(space.layers), layer))
        return sparse.vstack(blocks)
