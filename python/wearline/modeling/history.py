"""The findings on a Markov model, placed on its timeline.

Each finding gets a tick, which is a small fraction of a step. Readings are evidence. Repairs and
settings are events, which change what happens next and come after the readings of their own time.
Units whose events and splits of steps are the same can share one chain.
"""

from collections.abc import Collection, Iterable

import numpy as np

from wearline.modeling.definition import Definition
from wearline.modeling.findings import IMPLIED, PRIOR, Findings, Listing
from wearline.modeling.observations import Action, Gauge, Setting
from wearline.modeling.timeline import Event, Pattern
from wearline.probability.arrays import Booleans, Floats, Integers

#: A reading says nothing of values that are more than so many deviations above it.
_READING_REACH = 8


class History(Listing):
    """The findings of all units on a deterioration model.

    Attributes
    ----------
    table
        The findings, by unit and time, with actions after the other findings of its time. A yes
        or no is 1 or 0 in ``low``, and a gauge's ``sd`` is filled in.
    repairs
        Which rows are repairs that took place.
    expected
        The quantities that a plan may observe later.
    augmented
        The time-variant parameters that the state of a chain must include.
    past_limit
        Whether some reading could be of a component that has failed unseen. A chain must then
        follow the state beyond the limit.
    """

    def __init__(
        self,
        findings: Findings,
        definition: Definition,
        expected: Collection[str] = (),
        splits: bool = False,
    ) -> None:
        """If a plan `splits` a step, it starts within one."""
        self.expected = frozenset(expected)
        table = definition.checked(findings)
        unit = table.groupby(["asset", "component"], sort=False).ngroup().to_numpy()
        ticks = definition.timeline.ticks(table["time"].to_numpy())
        kinds = definition.observations
        settings = [name for name, kind in kinds.items() if isinstance(kind, Setting)]
        actions = {name: kind.repairs for name, kind in kinds.items() if isinstance(kind, Action)}
        action = table["quantity"].isin([*settings, *actions]).to_numpy()
        order = np.lexsort((action, table["time"].to_numpy().round(11), unit))
        super().__init__(findings, table, unit, order)
        self.informative = ~action[order]
        quantities, self._values = self.table["quantity"], self.table["low"].to_numpy()
        done = quantities.isin(actions).to_numpy() & (self._values == 1)
        self.repairs: Booleans = done & quantities.isin(filter(actions.get, actions)).to_numpy()
        self._settings = quantities.where(quantities.isin(settings), "").to_numpy(dtype=object)
        self._events = done | (self._settings != "")
        self._resolution = definition.timeline.resolution
        last = definition.timeline.steps * self._resolution
        self.ticks = _in_order(
            ticks[order], self.table["time"].to_numpy(), self._events, self.starts, last
        )
        self._evidence = np.flatnonzero(self.informative)
        self._evidence_starts = np.searchsorted(self._evidence, self.starts)
        special = self._events | (self.ticks % self._resolution > 0)
        self._patterned = set(unit[order][special].tolist())

        # A parameter that lasts one step must be in the state if that step is seen or split.
        read = {
            name
            for quantity in (*table["quantity"].unique(), *expected)
            for name in definition.variables_read_by(quantity)
        }
        split = splits or bool((self.ticks % self._resolution).any())
        self.augmented = tuple(
            name for name in definition.variant if split or name in read | {*definition.correlation}
        )
        self.past_limit = definition.grows_past_limit and any(
            self._may_pass_limit(definition, quantity) for quantity in table["quantity"].unique()
        )

    @property
    def layout(self) -> tuple[object, ...]:
        """All that the states of a chain owe to the findings."""
        return self.augmented, self.past_limit

    def _may_pass_limit(self, definition: Definition, quantity: str) -> bool:
        gauge = definition.observations[quantity]
        if not isinstance(gauge, Gauge):
            return False
        if gauge.of != definition.state:
            return definition.state in definition.variables_read_by(quantity)
        rows = self.table[self.table["quantity"] == quantity]
        highest = (rows["high"] + _READING_REACH * rows["sd"]).max() - gauge.bias
        return bool(highest >= definition.limit_range[0])

    def rows(self, units: Iterable[int]) -> tuple[Integers, Integers]:
        """Return the rows that are evidence on `units`, and how many each unit has."""
        chosen = np.fromiter(units, int)
        firsts = self._evidence_starts[chosen]
        counts = np.where(chosen == PRIOR, 0, self._evidence_starts[chosen + 1] - firsts)
        places = np.repeat(firsts - counts.cumsum() + counts, counts) + np.arange(counts.sum())
        return self._evidence[places], counts

    def at_last_findings(self, units: Integers, stops: Integers, values: Floats) -> Floats:
        """Return the time of each unit's last row, and its `values` (units, stops) then."""
        found = np.full((len(units), 2), np.nan)
        real = np.flatnonzero(units != PRIOR)
        rows = self.starts[units[real] + 1] - 1
        places = np.searchsorted(stops, self.ticks[rows]).clip(max=len(stops) - 1)
        found[real, 0] = self.table["time"].to_numpy()[rows]
        found[real, 1] = np.where(stops[places] == self.ticks[rows], values[real, places], np.nan)
        return found

    def pattern(self, unit: int, implied: bool = True, stop: int = 0) -> Pattern:
        """Return a unit's, with or without the events that its findings `implied`.

        `stop` is a further tick at which its state is wanted.
        """
        if unit not in self._patterned:
            return (stop,) * bool(stop % self._resolution), ()
        rows = self.all_rows(unit)
        if not implied:
            rows = rows[self.table["row"].to_numpy(dtype=object)[rows] != IMPLIED]
        ticks = self.ticks[rows]
        within = {tick for tick in (*ticks.tolist(), stop) if tick % self._resolution}
        events = (
            Event(int(self.ticks[row]), False, self._settings[row], float(self._values[row]))
            if self._settings[row]
            else Event(int(self.ticks[row]), bool(self.repairs[row]))
            for row in rows[self._events[rows]]
        )
        return tuple(sorted(within)), tuple(events)


def _in_order(
    ticks: Integers, times: Floats, is_event: Booleans, starts: Integers, last: int
) -> Integers:
    """Part an action from what comes later in its tick, which would otherwise count before it."""
    is_later = np.append(False, np.diff(times.round(11)) > 0)
    after_event = np.append(False, is_event[:-1])
    is_tied = np.append(False, np.diff(ticks) == 0) & is_later
    units = np.searchsorted(starts, np.flatnonzero(is_tied), side="right") - 1
    for unit in np.unique(units).tolist() if after_event.any() else ():
        rows, gaps, is_pending = range(starts[unit] + 1, starts[unit + 1]), {}, False
        for row in rows:
            is_pending |= after_event[row]
            gaps[row], is_pending = (
                int(is_pending and is_later[row]),
                is_pending and not is_later[row],
            )
            ticks[row] = max(ticks[row], ticks[row - 1] + gaps[row])
        ticks[rows.stop - 1] = min(ticks[rows.stop - 1], last)
        for row in reversed(rows):
            ticks[row - 1] = min(ticks[row - 1], ticks[row] - gaps[row])
    return ticks
