"""The readings and repairs of some units, as arrays that last through all trials of a fit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wearline.modeling.definition import Definition
from wearline.modeling.findings import Findings
from wearline.modeling.functions import NamedFunction
from wearline.modeling.observations import Action, Gauge
from wearline.probability.arrays import Booleans, Floats, Integers
from wearline.probability.distributions import REACH
from wearline.probability.readings import log_likelihood_at

#: The keys of a model's certain starts and limit among its numbers. No parameter can be so named.
INITIAL, REPAIRED, LIMIT = "initial state", "repaired state", "the limit"


class UnsuitedError(Exception):
    """The method does not hold for the findings on `assets`; or for the model, if none is named."""

    def __init__(self, assets: Any = ()) -> None:
        super().__init__()
        self.assets = set(assets)


def numbers_of(definition: Definition) -> dict[str, float]:
    """Return a model's certain values."""
    ends = {INITIAL: definition.initial, REPAIRED: definition.repaired, LIMIT: definition.limit}
    certain = {name: value for name, value in ends.items() if isinstance(value, float)}
    return definition.constants | certain


@dataclass(frozen=True, eq=False)
class Readings:
    """Rows by unit and time, with a repair after the readings of its time.

    Attributes
    ----------
    gauge
        The index of the row's quantity among `quantities`, or -1 for a repair.
    sd
        NaN where the gauge's own holds.
    own
        Those of the model's numbers that differ between the assets, with a value for each row.
    """

    asset: NDArray[Any]
    unit: Integers
    time: Floats
    gauge: Integers
    low: Floats
    high: Floats
    sd: Floats
    quantities: tuple[str, ...]
    own: Mapping[str, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, definition: Definition, findings: Findings) -> "Readings":
        """Leave out the assets that have any other kind of finding."""
        table, kinds = definition.checked(findings), definition.observations
        gauges = [
            name for name, kind in kinds.items() if isinstance(kind, Gauge) and not kind.wrong_share
        ]
        actions = {name: kind.repairs for name, kind in kinds.items() if isinstance(kind, Action)}
        quantity = table["quantity"]
        is_reading = quantity.isin(gauges)
        is_undone = quantity.isin(actions) & (table["low"] == 0)
        is_repair = quantity.isin(filter(actions.get, actions)) & ~is_undone
        others = table["asset"][~(is_reading | is_undone | is_repair)]
        kept = np.flatnonzero(~is_undone & ~table["asset"].isin(others))

        unit = table.groupby(["asset", "component"], sort=False).ngroup().to_numpy()
        time = table["time"].to_numpy(dtype=float).round(11)
        rows = kept[np.lexsort((is_repair.to_numpy()[kept], time[kept], unit[kept]))]
        gauge = quantity.map({name: index for index, name in enumerate(gauges)}).astype(float)
        return cls(
            table["asset"].to_numpy(dtype=object)[rows],
            unit[rows],
            time[rows],
            np.asarray(gauge.fillna(-1), dtype=int)[rows],
            table["low"].to_numpy(dtype=float)[rows],
            table["high"].to_numpy(dtype=float)[rows],
            findings.table["sd"].to_numpy(dtype=float)[rows],
            tuple(gauges),
        )

    def __len__(self) -> int:
        return len(self.unit)

    def take(self, rows: Any) -> "Readings":
        names = ("asset", "unit", "time", "gauge", "low", "high", "sd")
        columns = {name: getattr(self, name)[rows] for name in names}
        own = {name: values[rows] for name, values in self.own.items()}
        return replace(self, **columns, own=own)

    @cached_property
    def is_first(self) -> Booleans:
        """Which rows begin a unit."""
        return np.asarray(np.diff(self.unit, prepend=-1) != 0)

    @cached_property
    def firsts(self) -> Integers:
        return np.flatnonzero(self.is_first)

    @cached_property
    def lasts(self) -> Integers:
        return np.flatnonzero(np.append(self.is_first[1:], True))

    @cached_property
    def rows_by_quantity(self) -> dict[str, Integers]:
        used = np.unique(self.gauge[self.gauge >= 0]).tolist()
        return {self.quantities[gauge]: np.flatnonzero(self.gauge == gauge) for gauge in used}

    def batches(self, size: int) -> Iterator["Readings"]:
        """Yield whole units, about `size` rows at a time."""
        cuts = self.firsts[np.diff(self.firsts // size, prepend=-1) > 0].tolist()
        if len(cuts) == 1:
            yield self
        else:
            yield from map(self.take, map(slice, cuts, [*cuts[1:], None]))

    def refuse(self, rows: Booleans) -> None:
        if rows.any():
            raise UnsuitedError(self.asset[rows])

    def numbers(self, definition: Definition, rows: Any = slice(None)) -> dict[str, Any]:
        """Return the model's certain values, each a number or an array over `rows`."""
        return numbers_of(definition) | {name: values[rows] for name, values in self.own.items()}

    def read(self, definition: Definition, quantity: str) -> str:
        """Return the name of the variable that a gauge reads."""
        gauge = definition.observations[quantity]
        assert isinstance(gauge, Gauge)
        return gauge.of or quantity

    def corrected(self, definition: Definition) -> tuple[Floats, Floats, Floats]:
        """Return each row's ends less its gauge's bias, and its sd. A repair allows any value."""
        low, high = np.full(len(self), -np.inf), np.full(len(self), np.inf)
        sd = np.zeros(len(self))
        for quantity, rows in self.rows_by_quantity.items():
            gauge = definition.observations[quantity]
            if not isinstance(gauge, Gauge) or gauge.wrong_share:
                raise UnsuitedError
            low[rows], high[rows] = self.low[rows] - gauge.bias, self.high[rows] - gauge.bias
            sd[rows] = np.where(np.isnan(self.sd[rows]), gauge.sd or 0.0, self.sd[rows])
        return low, high, sd

    def evident_limits(self, definition: Definition) -> Floats:
        """Return for each row the least state at which a failure could be seen, or infinity."""
        numbers = self.numbers(definition)
        if not definition.model.evident_failure:
            return np.full(len(self), np.inf)
        if not isinstance(definition.limit, NamedFunction):
            return np.full(len(self), numbers[LIMIT])
        names = sorted(definition.limit_names)
        ends = np.meshgrid(*(definition.fixed[name].at_score([-REACH, 0, REACH]) for name in names))
        corners = {name: end.reshape(-1, 1) for name, end in zip(names, ends, strict=True)}
        limits = np.array(definition.limit(numbers | corners), dtype=float, ndmin=2)
        return np.full(len(self), limits.min(axis=0))


def reading_logs(low: Floats, high: Floats, sd: Floats, values: Floats) -> Floats:
    """Return the log likelihood of each row's reading at its `values`, which are (rows, any)."""
    logs, is_number = np.empty(values.shape), low == high
    for kind in (is_number & (sd > 0), ~is_number & (sd > 0), sd == 0):
        if not kind.any():
            continue
        unit = np.where(sd > 0, sd, 1)[kind, None]
        ends = low[kind, None] / unit, high[kind, None] / unit
        logs[kind] = log_likelihood_at(*ends, float(sd[kind][0] > 0), values[kind] / unit)
        logs[kind] -= np.log(unit) * is_number[kind, None]
    return logs


def accumulate(operation: np.ufunc, values: Floats, groups: Integers) -> Floats:
    """Accumulate along the first axis, within each run of equal `groups`."""
    values, shift = values.copy(), 1
    while len(rows := np.flatnonzero(groups[shift:] == groups[:-shift])):
        values[rows + shift] = operation(values[rows + shift], values[rows])
        shift *= 2
    return values
