"""The transition matrices of a deterioration model, built on demand and kept.

A chain is a sequence of operations: a span of growth, a new draw of the time-variant parameters, or
a repair. Each has one sparse matrix for every quadrature point. That of growth comes from
integrating the growth function over each cell and over the time-variant parameters. The one of
those that moves the state most is integrated over intervals, which smooths the result. The others
need only points.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from wearline import _core
from wearline.inference.diagnostics import Diagnostics
from wearline.inference.grid.space import Space
from wearline.inference.resolution import MOST_POINTS, Resolution
from wearline.modeling.timeline import Event, Operation, Schedule
from wearline.probability.arrays import Floats
from wearline.probability.distributions import Distribution, Parameter, value_at
from wearline.probability.pieces import Pieces
from wearline.probability.tables import Growth

#: Up to here even dense tables need no estimate of their size.
_SMALL_BYTES = 500e6
_KEPT_BYTES = 200e6
_BOUNDARY_MASS = 1e-6
#: Refinement stops before any of these.
_MOST_STATES, _MOST_BYTES, _MOST_CELLS = 1e7, 1.5e9, 5000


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

    def room(self, schedule: Schedule | None = None) -> Callable[[Resolution], bool]:
        """Return the test of whether a finer resolution fits, from the tables of this one."""
        space, definition = self.space, self.space.definition
        operations = self._tables if schedule is None else set(schedule.operations)
        size = sum(self.table(operation).bytes for operation in operations)

        def fits(trial: Resolution) -> bool:
            doubled = [name for name in space.counts if trial[name] != space.counts[name]]
            # With noise, a row's band widens as the cells shrink.
            widens = definition.state in doubled and bool(
                definition.variant or definition.processes
            )
            return (
                space.point_count * space.states << len(doubled) <= _MOST_STATES
                and size << (len(doubled) + widens) <= _MOST_BYTES
                and all(
                    2 * space.counts[name] <= (_MOST_CELLS if name == trial.state else MOST_POINTS)
                    for name in doubled
                )
            )

        return fits

    def check_edges(
        self, diagnostics: Diagnostics, marginals: Sequence[Floats], place: str
    ) -> None:
        """Warn of probability in an outermost cell that growth would have taken further."""
        space = self.space
        first = np.arange(space.augmented_count) * space.width
        sides = (
            ("lower", self.below, first, space.grid.edges[0]),
            ("upper", self.above, first + space.grid.cells - 1, space.grid.edges[-1]),
        )
        for side, leak, states, edge in sides:
            if leak <= _BOUNDARY_MASS:
                continue
            share = max(basis[:, states].sum(axis=1).max() for basis in marginals)
            if share > _BOUNDARY_MASS:
                diagnostics.add(
                    f"Probability piles up at the {side} edge of the grid of "
                    f"{space.definition.state}, {edge:g}, so the results are cut off there; widen "
                    f"the bounds",
                    f"{place} ({share:.2g})",
                )

    def schedule(self, extra: tuple[int, ...], events: tuple[Event, ...]) -> Schedule:
        definition = self.space.definition
        return definition.timeline.schedule(
            extra, events, bool(self.space.augmented), definition.clocks
        )

    def initial(self) -> Floats:
        """Return the initial distribution, with the shape (points or 1, states)."""
        return self.space.augment(self.space.distribution(self.space.definition.initial))

    def chain(self, schedule: Schedule, flat: bool = False) -> _core.Chain:
        """If `flat`, all points and initial states are equally likely, for findings to weigh."""
        space, (tables, steps) = self.space, self._tables_of(schedule)
        if flat:
            weights, initial = (
                np.full(size, 1 / size) for size in (space.point_count, space.states)
            )
            return _core.Chain(space.states, weights, initial, tables, steps)
        return _core.Chain(space.states, space.point_weights, self.initial(), tables, steps)

    def chains(self, schedule: Schedule, initial: Floats) -> list[_core.Chain]:
        """Return a chain for each point alone. `initial` has the shape (points or 1, states)."""
        space, (tables, steps) = self.space, self._tables_of(schedule)
        starts = np.broadcast_to(initial, (space.point_count, space.states))
        return [
            _core.Chain(space.states, [1], start, [table.only(point) for table in tables], steps)
            for point, start in enumerate(starts)
        ]

    def _tables_of(self, schedule: Schedule) -> tuple[list[_core.Transition], list[int]]:
        order = {
            operation: index for index, operation in enumerate(dict.fromkeys(schedule.operations))
        }
        if self.bytes > _KEPT_BYTES:
            # Tables for one asset's dates or settings are seldom wanted twice.
            definition = self.space.definition
            self._tables = {
                operation: table
                for operation, table in self._tables.items()
                if operation in order
                or not (
                    operation.settings
                    or (definition.clocks and operation.duration != definition.timeline.step)
                )
            }
        self._require_memory([operation for operation in order if operation.kind == "grow"])
        return [self.table(operation) for operation in order], [
            order[operation] for operation in schedule.operations
        ]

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
        missing = [operation for operation in growths if operation not in self._tables]
        if 16.0 * len(missing) * space.point_count * space.states * space.grid.cells > _SMALL_BYTES:
            if self._table_bytes is None:
                self._table_bytes = self._growth(missing[-1]).estimate_bytes(self.threads)
            _core.require_memory(
                self.bytes + len(missing) * self._table_bytes,
                f"{len(missing)} transition tables over {space.point_count:,} blocks of "
                f"{space.states:,} states (set smaller counts in the grid)",
            )

    def _growth(self, operation: Operation) -> Growth:
        space, definition = self.space, self.space.definition
        drawn: dict[str, Parameter] = {**definition.variant, **definition.drawn(operation)}
        constants = {name: value for name, value in drawn.items() if isinstance(value, float)}

        def grow(state: Floats, values: Mapping[str, Floats]) -> Floats:
            return definition.grow(state, {**constants, **values}, operation)

        uncertain = {name: law for name, law in drawn.items() if isinstance(law, Distribution)}
        leading, variant = self._leading(grow, uncertain), {}
        for name, law in uncertain.items():
            count = space.counts.get(name, 0)
            if name in space.augmented:
                variant[name] = Pieces.of(law, count, fine=name == leading)
            else:
                variant[name] = Pieces.of(law) if name == leading else Pieces.at_points(law, count)
        return Growth(
            grow, space.grid, space.fixed, variant, space.limits, leading, space.overshoots
        )

    def _leading(self, grow: Callable[..., Floats], uncertain: Mapping[str, Distribution]) -> str:
        """Return the continuous time-variant parameter that moves some typical states most."""
        names = sorted(name for name, law in uncertain.items() if not law.is_discrete)
        if len(names) < 2:
            return next(iter(names or uncertain), "")
        space = self.space
        likeliest, states = space.point_weights.argmax(), space.grid.within(np.array([0.5]))
        states = states[:: max(len(states) // 8, 1), 0]
        # A discrete parameter is set high, since it may switch another on.
        usual = {
            name: value_at(law, 4 if law.is_discrete else 1) for name, law in uncertain.items()
        }
        usual |= {name: values[likeliest] for name, values in space.fixed.items()}

        def influence(name: str) -> float:
            ends = []
            for score in (-4, 4):
                point = usual | {name: value_at(uncertain[name], score)}
                after = grow(states, {key: np.full(len(states), point[key]) for key in point})
                ends.append(space.grid.scale(after.clip(*space.grid.edges[[0, -1]])))
            return float(np.nansum(np.abs(ends[1] - ends[0])))

        return max(names, key=influence)

    def _redraw(self) -> Any:
        space = self.space
        joint: Floats = np.ones((1, 1))
        for name in space.augmented:
            correlation = space.definition.correlation.get(name, 0.0)
            is_sticky = name in space.definition.sticky
            joint = np.kron(joint, space.pieces[name].redraw(correlation, is_sticky))
        return sparse.kron(joint, sparse.eye_array(space.width))

    def _clear(self) -> Any:
        """Every state goes to the first cell, and keeps its augmented state."""
        rows = np.arange(self.space.states)
        columns = rows - rows % self.space.width
        return sparse.coo_array((np.ones(len(rows)), (rows, columns)), shape=(len(rows),) * 2)

    def _renew(self) -> Any:
        """In each augmented state, the first cell goes to the distribution after a repair."""
        space = self.space
        by_point = []
        for cells in space.distribution(space.definition.repaired):
            renewal = sparse.vstack(
                [cells[None], sparse.eye_array(len(cells) - 1, len(cells), k=1)]
            )
            by_point.append(sparse.kron(sparse.eye_array(space.augmented_count), renewal))
        return sparse.vstack(by_point)
