"""A bridge's numbers as arrays, checked against each other."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from wearline.errors import InputError, unknown
from wearline.inference.grid import intensities
from wearline.modeling.stock import Kind
from wearline.models.bridges.keys import LOADS, Condition, Override, Repair, Traffic
from wearline.probability.arrays import Floats


def state_index(name: str, states: Sequence[str], key: str) -> int:
    if name not in states:
        raise InputError(f"{key}: {unknown('state', name, states)}")
    return states.index(name)


def sized(values: Any, count: int, key: str, each: str) -> Floats:
    if len(values) != count:
        raise InputError(f"{key} has {len(values)} entries, but needs {count}: one for {each}")
    return np.array(values, dtype=float)


class Kinds:
    """Makes the arrays of the model's own bridge, and of one with an override."""

    def __init__(
        self,
        condition: Condition,
        traffic: Traffic | None,
        repairs: Mapping[str, Repair],
        step: float,
    ) -> None:
        self._condition, self._traffic, self._repairs = condition, traffic, repairs
        self._step, self._count = step, len(condition.states)

    def of(self, own: Override, name: str) -> Kind:
        def pick(key: str, table: str) -> tuple[Any, str]:
            if (value := getattr(own, key)) is not None:
                return value, f"overrides.{name}.{key}"
            return getattr(getattr(self, f"_{table}"), key), f"{table}.{key}"

        for key in own.repairs.keys() - self._repairs.keys():
            raise InputError(f"overrides.{name}.repairs: {unknown('repair', key, self._repairs)}")
        repairs = [
            repair.model_copy(update=own.repairs[key].model_dump(exclude_none=True))
            if key in own.repairs
            else repair
            for key, repair in self._repairs.items()
        ]
        overridden = own.stay is not None or own.rates is not None
        ageing = self._ageing(
            *((own, f"overrides.{name}") if overridden else (self._condition, "condition"))
        )
        transitions = np.empty((len(ageing), len(repairs) + 1, self._count, self._count))
        transitions[:, 0] = ageing
        for index, repair in enumerate(repairs, start=1):
            transitions[:, index] = _repaired(self._count, repair.gain, repair.success)

        penalties, key = pick("penalty", "condition")
        penalties = sized(
            [0] * self._count if penalties is None else penalties, self._count, key, "each state"
        )
        initial, key = pick("initial", "condition")
        if not isinstance(initial, tuple):
            states = self._condition.states
            initial = np.eye(self._count)[state_index(initial or states[0], states, key)]
        initial = sized(initial, self._count, key, "each state")
        costs = np.array([0, *(repair.cost for repair in repairs)], dtype=float)
        if self._traffic is None:
            if own.given_reference is not None or own.heavy_load is not None:
                raise InputError(f"overrides.{name} concerns traffic, but there is no [traffic]")
            return Kind(transitions, penalties, costs, initial, np.ones((1, 1)), np.ones((1, 1)))

        count, each = len(self._traffic.states), "each state of traffic"
        rows, key = pick("given_reference", "traffic")
        if rows is None:
            rows = [self._traffic.distribution] * count
        linked = sized(
            [sized(row, count, f"a row of {key}", each) for row in rows], count, key, each
        )
        shares, key = pick("heavy_load", "traffic")
        heavy = sized(shares, count, key, each)
        return Kind(
            transitions, penalties, costs, initial, linked, np.column_stack([heavy, 1 - heavy])
        )

    def _ageing(self, own: Condition | Override, table: str) -> Floats:
        given, key = (own.stay, "stay") if own.rates is None else (own.rates, "rates")
        if given is None:
            raise InputError("condition needs stay or rates")
        if len(given) > 1 and self._traffic is None:
            raise InputError(f"{table}.{key} depends on the load, but there is no [traffic]")
        each = "each state but the last"
        rows = np.array([sized(row, self._count - 1, f"{table}.{key}", each) for row in given])
        if own.rates is None:
            tables: Floats = np.eye(self._count) + intensities.generator(1 - rows)
        else:
            tables = intensities.transition(rows, self._step)
        return np.broadcast_to(tables, (len(LOADS) if self._traffic else 1, *tables.shape[1:]))


@lru_cache(maxsize=256)
def _repaired(count: int, gain: int, success: float) -> Floats:
    states, identity = np.arange(count), np.eye(count)
    whole, partly = (identity[(states - min(own, count)).clip(0)] for own in (gain, gain - 1))
    return np.asarray(success * whole + (1 - success) * partly)
