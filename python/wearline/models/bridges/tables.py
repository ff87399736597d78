"""A bridge's numbers as arrays, checked against each other."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from wearline.errors import InputError, unknown
from wearline.modeling.stock import Kind
from wearline.models.bridges.keys import LOADS, Condition, Override, Repair, Traffic
from wearline.probability import markov
from wearline.probability.arrays import Floats


def state_index(name: str, states: Sequence[str], key: str) -> int:
    if name not in states:
        raise InputError(f"{key}: {unknown('state', name, states)}")
    return states.index(name)


def sized(values: Any, count: int, key: str, per: str) -> Floats:
    if len(values) != count:
        raise InputError(f"{key} has {len(values)} entries, but needs {count}: one for {per}")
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

    def of(self, override: Override, name: str) -> Kind:
        def pick(key: str, table: str) -> tuple[Any, str]:
            if (value := getattr(override, key)) is not None:
                return value, f"overrides.{name}.{key}"
            return getattr(getattr(self, f"_{table}"), key), f"{table}.{key}"

        for key in override.repairs.keys() - self._repairs.keys():
            raise InputError(f"overrides.{name}.repairs: {unknown('repair', key, self._repairs)}")
        repairs = [
            repair.model_copy(update=override.repairs[key].model_dump(exclude_none=True))
            if key in override.repairs
            else repair
            for key, repair in self._repairs.items()
        ]
        overridden = override.stay is not None or override.rates is not None
        ageing, rates = self._ageing(
            *((override, f"overrides.{name}") if overridden else (self._condition, "condition"))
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
            if override.given_reference is not None or override.heavy_load is not None:
                raise InputError(f"overrides.{name} concerns traffic, but there is no [traffic]")
            one = np.ones((1, 1))
            return Kind(transitions, penalties, costs, initial, one, one, rates)

        count, per = len(self._traffic.states), "each state of traffic"
        rows, key = pick("given_reference", "traffic")
        if rows is None:
            rows = [self._traffic.distribution] * count
        linked = sized([sized(row, count, f"a row of {key}", per) for row in rows], count, key, per)
        shares, key = pick("heavy_load", "traffic")
        heavy = sized(shares, count, key, per)
        loads = np.column_stack([heavy, 1 - heavy])
        return Kind(transitions, penalties, costs, initial, linked, loads, rates)

    def _ageing(self, source: Condition | Override, table: str) -> tuple[Floats, Floats | None]:
        """Return the transition matrices for a step, and any intensities that give them."""
        given, key = (source.stay, "stay") if source.rates is None else (source.rates, "rates")
        if given is None:
            raise InputError("condition needs stay or rates")
        if len(given) > 1 and self._traffic is None:
            raise InputError(f"{table}.{key} depends on the load, but there is no [traffic]")
        per = "each state but the last"
        rows = np.array([sized(row, self._count - 1, f"{table}.{key}", per) for row in given])
        rows = np.broadcast_to(rows, (len(LOADS) if self._traffic else 1, self._count - 1))
        if source.rates is None:
            return np.eye(self._count) + markov.generator(1 - rows), None
        return markov.transition(rows, self._step), rows * self._step


@lru_cache(maxsize=256)
def _repaired(count: int, gain: int, success: float) -> Floats:
    states, identity = np.arange(count), np.eye(count)
    whole, partly = (
        identity[(states - min(states_gained, count)).clip(0)] for states_gained in (gain, gain - 1)
    )
    return np.asarray(success * whole + (1 - success) * partly)
