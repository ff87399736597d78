"""The tables of a bridge model's file."""

import math
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from wearline.errors import InputError
from wearline.models.schema import NotNegative, Number, Positive, Table, Targets, read_names
from wearline.probability.distributions import finite_number

LOADS = ("heavy", "light")
#: For every step; for each step from time 0; or for every step from each of some years on.
Budget = float | tuple[float, ...] | dict[int, float]


def _probability(value: float) -> float:
    if not 0 <= value <= 1:
        raise InputError(f"the value is {value:g}, but must be from 0 to 1")
    return value


def _sums_to_one(values: tuple[float, ...]) -> tuple[float, ...]:
    if abs((total := math.fsum(values)) - 1) > 1e-6:
        raise InputError(f"the probabilities sum to {total:.9g}, not 1")
    return tuple(value / total for value in values)


def _numbers(given: Any) -> tuple[float, ...]:
    if not isinstance(given, list):
        raise InputError(f"{given!r} must be a list of numbers")
    values = tuple(finite_number(entry, "an entry") for entry in given)
    if min(values, default=0) < 0:
        raise InputError(f"there is {min(values):g}, but none may be negative")
    return values


def _by_load(given: Any) -> tuple[tuple[float, ...], ...]:
    if not isinstance(given, dict):
        return (_numbers(given),)
    if set(given) != set(LOADS):
        raise InputError(f"give one list, or one for each of {' and '.join(LOADS)}")
    return tuple(_numbers(given[load]) for load in LOADS)


def _name(given: Any) -> str:
    if type(given) not in (str, int):
        raise InputError(f"{given!r} must be a name")
    return str(given)


def _names(given: Any) -> tuple[str, ...]:
    if not isinstance(given, list) or not given:
        raise InputError(f"{given!r} must be a list of names")
    names = read_names(given, "state", 1000)
    if len({name.casefold().strip() for name in names} - {""}) < len(names):
        raise InputError("a state's name is blank, or differs from another only in its case")
    return names


def _initial(given: Any) -> str | tuple[float, ...]:
    return _sums_to_one(_numbers(given)) if isinstance(given, list) else _name(given)


def _budget(given: Any) -> Budget:
    if isinstance(given, dict):
        if not given or not all(str(year).isdigit() and len(str(year)) == 4 for year in given):
            raise InputError("a table of budgets needs calendar years as its keys")
        return dict(sorted(zip(map(int, given), _numbers([*given.values()]), strict=True)))
    return _numbers(given) if isinstance(given, list) else _numbers([given])[0]


Probability = Annotated[Number, AfterValidator(_probability)]
Shares = Annotated[tuple[Probability, ...], AfterValidator(_sums_to_one)]
Name = Annotated[str, PlainValidator(_name)]
Names = Annotated[tuple[str, ...], PlainValidator(_names)]
ByLoad = Annotated[tuple[tuple[float, ...], ...], PlainValidator(_by_load)]
Initial = Annotated[str | tuple[float, ...], PlainValidator(_initial)]
Gain = Annotated[int, Field(strict=True, ge=1)]


class Ageing(Table):
    """Either the probability of staying in each state for a step, or the rate of leaving it."""

    stay: ByLoad | None = None
    rates: ByLoad | None = None
    initial: Initial | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.stay is not None and self.rates is not None:
            raise InputError("give stay or rates, not both")
        if (most := max((chance for row in self.stay or () for chance in row), default=0)) > 1:
            raise InputError(f"stay holds {most:g}, but a probability must be from 0 to 1")
        return self


class Condition(Ageing):
    """The table ``[condition]``. States run from best to worst."""

    states: Names
    penalty: tuple[NotNegative, ...] | None = None
    failed: Name | None = None
    compulsory: Name | None = None


class Traffic(Table):
    """The table ``[traffic]``: that at the reference, at another bridge given it, and the load."""

    states: Names
    reference: Name | None = None
    distribution: Shares
    given_reference: tuple[Shares, ...] | None = None
    heavy_load: tuple[Probability, ...]


class Repair(Table):
    """It gains so many states with probability `success`, and otherwise one fewer."""

    cost: NotNegative
    gain: Gain
    success: Probability = 1.0


class RepairChange(Table):
    """What differs of a repair, for one bridge."""

    cost: NotNegative | None = None
    gain: Gain | None = None
    success: Probability | None = None


class Override(Ageing):
    """What differs for one bridge. Its `size` multiplies its penalties and costs."""

    size: Positive = 1.0
    penalty: tuple[NotNegative, ...] | None = None
    given_reference: tuple[Shares, ...] | None = None
    heavy_load: tuple[Probability, ...] | None = None
    repairs: dict[str, RepairChange] = Field(default_factory=dict)


class Planning(Targets):
    """The table ``[plan]``. A budget is for each step, over all bridges."""

    budget: Annotated[Budget, PlainValidator(_budget)] | None = None
    discount_rate: NotNegative = 0.0
    start: NotNegative | None = None
    runs: Annotated[int, Field(strict=True, ge=2, le=10**8)] | None = None
