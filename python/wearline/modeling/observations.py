"""The kinds of row that a deterioration model can declare for its inspection tables."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from wearline.errors import InputError
from wearline.probability.arrays import Floats
from wearline.probability.distributions import Distribution, as_parameter, finite_number


@dataclass(frozen=True)
class Gauge:
    """A reading of any variable or derived quantity, with normal error. It may be a range.

    Parameters
    ----------
    sd
        The error's deviation, for findings that give none of their own.
    of
        What is read; by default the variable that is named as the quantity is.
    bias
        The error's mean. For one that is uncertain, read a derived quantity that includes it.
    wrong_share, wrong_values
        This share of the readings has nothing to do with what is read, and has this continuous
        distribution instead.
    """

    sd: float | None = None
    of: str | None = None
    _: KW_ONLY
    bias: float = 0.0
    wrong_share: float = 0.0
    wrong_values: Any = None

    def __post_init__(self) -> None:
        if self.sd is not None and finite_number(self.sd, "a gauge's sd") < 0:
            raise InputError(f"a gauge's sd is {self.sd:g}, but must not be negative")
        finite_number(self.bias, "a gauge's bias")
        if not 0 <= finite_number(self.wrong_share, "wrong_share") < 1:
            raise InputError(f"wrong_share is {self.wrong_share:g}, but must be from 0 to below 1")
        if self.wrong_share and (self.wrong_values is None or self._wrong.is_discrete):
            raise InputError("wrong_share needs wrong_values, a continuous distribution")

    @cached_property
    def _wrong(self) -> Distribution:
        wrong = as_parameter(self.wrong_values, "wrong_values")
        if not isinstance(wrong, Distribution):
            raise InputError("wrong_values must be a continuous distribution, not a number")
        return wrong

    def wrong_likelihood(self, low: Floats, high: Floats) -> Floats:
        """Return the density or probability of being wrong, and giving each reading."""
        if not self.wrong_share:
            return np.zeros(len(low))
        found = np.asarray(self._wrong.source.pdf(low), dtype=float)
        for index in np.flatnonzero(low < high):
            found[index] = self._wrong.split(np.array([low[index], high[index]]))[1]
        return np.asarray(self.wrong_share * found)


@dataclass(frozen=True)
class Detection:
    """A ``yes`` or ``no``. A component that has reached its limit always gives ``yes``.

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
class Action:
    """``yes`` for work that starts the component's ``age`` again. It is evidence of nothing.

    Parameters
    ----------
    repairs
        Whether it also renews the state, as the built-in ``repair`` does.
    """

    repairs: bool = False


@dataclass(frozen=True)
class Setting:
    """A new value, from then on, of the certain parameter that is named as the quantity is.

    It acts on that component's growth, and is evidence of nothing.

    Parameters
    ----------
    least
        A lower value is refused.
    """

    least: float = -math.inf


Observation: TypeAlias = Gauge | Detection | Likelihood | Survival | Action | Setting
