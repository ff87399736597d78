"""The kinds of observation that a deterioration model can declare."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from wearline.errors import InputError
from wearline.probability.distributions import finite_number


@dataclass(frozen=True)
class Gauge:
    """A reading of the state or of a parameter, with normal error. It may be a range.

    Parameters
    ----------
    sd
        The error's deviation, for findings that give none of their own.
    of
        The variable that is read; by default the one named as the quantity is.
    """

    sd: float | None = None
    of: str | None = None

    def __post_init__(self) -> None:
        if self.sd is not None and finite_number(self.sd, "a gauge's sd") < 0:
            raise InputError(f"a gauge's sd is {self.sd:g}, but must not be negative")


@dataclass(frozen=True)
class Detection:
    """A ``yes`` or ``no``. A component that has failed always gives ``yes``.

    Parameters
    ----------
    probability
        The probability of ``yes``: a function of the state and any parameters, by name.
    """

    probability: Callable[..., Any]


@dataclass(frozen=True)
class Likelihood:
    """Any other observation. A component that has failed counts as being at its limit.

    Parameters
    ----------
    function
        The probability or density of a finding: a function of ``value`` (a number or a word), the
        state, any parameters and, if it asks for it, the finding's ``sd``, all by name.
    """

    function: Callable[..., Any]


@dataclass(frozen=True)
class Survival:
    """``yes`` if the component is known to have failed, ``no`` if it is known not to have."""


@dataclass(frozen=True)
class Repair:
    """``yes`` if the state was renewed. It is an action, so it is evidence of nothing."""


Observation: TypeAlias = Gauge | Detection | Likelihood | Survival | Repair
