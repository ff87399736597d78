"""Particle filtering and smoothing of a state-space model that the user gives as functions.

Particles are drawn from the initial distributions, moved by the transition functions, and weighted
by the likelihood of each reading. They are resampled when their weights grow uneven. They form
several groups, and the spread between those gives the Monte Carlo errors. The filter runs in the
core; this module checks the model, wraps its functions, and labels the results.
"""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wearline import _core
from wearline.errors import InputError, SamplingError, WearlineWarning, unknown
from wearline.inference.particles.options import (
    Particles,
    as_particles,
    collapses,
    core_options,
    reworded,
)
from wearline.modeling.call import thread_count, whole_number
from wearline.modeling.functions import Compiled, NamedFunction
from wearline.probability.arrays import Floats, frozen
from wearline.probability.distributions import as_parameter
from wearline.probability.draws import score_table

_RESERVED = ("step", "value", "failed")


@dataclass(frozen=True, eq=False)
class Track:
    """What `StateSpace.filter` and `StateSpace.smooth` return.

    Attributes
    ----------
    estimates
        A row for each step, and the columns (state, statistic): ``mean``, ``sd``, ``skewness``,
        ``kurtosis`` and each quantile's level. With a limit state, the mean of ``failed`` is the
        probability of having failed.
    errors
        Their Monte Carlo standard errors.
    log_evidence, log_evidence_error
        The log density of all readings, and its standard error.
    effective_size
        For each reading, in order of step: the least effective sample size while it was taken.
    warnings
        Every reason found why the figures may be unreliable.
    """

    estimates: pd.DataFrame
    errors: pd.DataFrame
    log_evidence: float
    log_evidence_error: float
    effective_size: Floats
    warnings: tuple[str, ...]


class StateSpace:
    """Any number of continuous states, with steps numbered from 0.

    Each function is given the states that it names, and ``step`` if it asks for it. It is a NumPy
    function of arrays, or a `Compiled` one; if all are compiled, a run makes no Python call.

    Parameters
    ----------
    initial
        Each state at step 0, by name: a number or a ``scipy.stats`` distribution.
    transition
        By state, its value at a step from the values before it and from `noise`. A state with none
        is a fixed parameter or, if it is a number, a constant, which is not reported.
    log_likelihood
        Of a reading, which it takes as ``value``; or one such function for each of some sensors.
    noise
        Distributions by name, drawn anew for each step.
    limit_state
        A particle has failed, for good, once this is not above 0.
    """

    def __init__(
        self,
        initial: Mapping[str, Any],
        transition: Mapping[str, Callable[..., Any]],
        log_likelihood: Callable[..., Any] | Mapping[str, Callable[..., Any]],
        *,
        noise: Mapping[str, Any] | None = None,
        limit_state: Callable[..., Any] | None = None,
    ) -> None:
        noise = {} if noise is None else noise
        if not all(isinstance(argument, Mapping) for argument in (initial, transition, noise)):
            raise InputError("initial, transition and noise must be mappings by name")
        names = [*initial, *noise]
        for name in names:
            if not str(name).isidentifier() or name in _RESERVED or names.count(name) > 1:
                raise InputError(
                    f"{name!r} cannot name a variable: it must be a Python name that is used once, "
                    f"and none of {', '.join(_RESERVED)}"
                )
        for name in transition.keys() - initial.keys():
            raise InputError(f"transition: {unknown('state', name, initial)}")
        given = {name: as_parameter(value, name) for name, value in {**initial, **noise}.items()}
        self._constants = {
            name: parameter
            for name, parameter in given.items()
            if isinstance(parameter, float) and name in initial and name not in transition
        }
        states = [name for name in initial if name not in self._constants]
        if not states:
            raise InputError("no state is uncertain or has a transition")
        self._names = [*states, *noise, "step", "value", *self._constants]
        self._states = [*states, *([] if limit_state is None else ["failed"])]
        self._initial, self._noise = (
            [score_table(given[name]) for name in group] for group in (states, noise)
        )
        self._transitions = [
            self._formula(transition[name], f"the transition of {name}", names)
            if name in transition
            else None
            for name in states
        ]
        sensors = log_likelihood if isinstance(log_likelihood, Mapping) else {"": log_likelihood}
        self._sensors = {
            name: self._formula(function, f"the log likelihood {name}".strip(), initial, ["value"])
            for name, function in sensors.items()
        }
        self._limit = (
            None if limit_state is None else self._formula(limit_state, "limit_state", initial)
        )

    def filter(
        self,
        readings: Any = None,
        *,
        steps: int | None = None,
        levels: Sequence[float] = (0.05, 0.5, 0.95),
        particles: Particles | int | None = None,
        seed: int = 0,
        threads: int | None = None,
    ) -> Track:
        """Estimate the states at each step, given the readings up to it.

        Parameters
        ----------
        readings
            A value for each step from 0, with NaN where there is none. With several sensors, a
            DataFrame or mapping with such a column for any of them.
        steps
            How many to report, if more than the readings span; the rest is a forecast.
        levels
            Of the quantiles, ascending. With none a run is several times as quick.
        """
        return self._run(False, readings, steps, levels, particles, seed, threads)

    def smooth(
        self,
        readings: Any = None,
        *,
        steps: int | None = None,
        levels: Sequence[float] = (0.05, 0.5, 0.95),
        particles: Particles | int | None = None,
        seed: int = 0,
        threads: int | None = None,
    ) -> Track:
        """Estimate the states at each step, given all readings; see `filter`."""
        return self._run(True, readings, steps, levels, particles, seed, threads)

    def _formula(
        self, function: Any, role: str, variables: Iterable[str], extras: Sequence[str] = ()
    ) -> _core.Formula:
        named = NamedFunction(function, role, list(variables), ["step", *extras])
        if isinstance(function, Compiled):
            return _core.Formula(function.capsule, [*map(self._names.index, function.arguments)])
        names = sorted(named.names)

        def batch(arrays: list[Floats], count: int) -> Floats:
            values: dict[str, Any] = dict(zip(names, arrays, strict=True))
            for name, kind in (("step", int), ("value", float)):
                if name in values:
                    values[name] = kind(values[name][0])
            with np.errstate(all="ignore"):
                result = named(values)
            if result is None or np.shape(result) not in ((), (count,)):
                raise InputError(f"{role} must return a value for each particle")
            return np.broadcast_to(np.asarray(result, dtype=float), (count,))

        return _core.Formula(batch, [*map(self._names.index, names)])

    def _table(self, readings: Any) -> Floats:
        """Return the shape (steps, sensors)."""
        if readings is None:
            return np.empty((0, len(self._sensors)))
        if "" in self._sensors:
            readings = {"": readings}
        elif not isinstance(readings, Mapping | pd.DataFrame):
            raise InputError(f"readings needs a column for any of {', '.join(self._sensors)}")
        columns = {}
        for name in readings:
            if name not in self._sensors:
                raise InputError(f"readings: {unknown('sensor', name, self._sensors)}")
            try:
                columns[name] = np.asarray(readings[name], dtype=float)
            except (TypeError, ValueError):
                raise InputError("readings must be numbers, with NaN for none") from None
            if columns[name].ndim != 1 or np.isinf(columns[name]).any():
                raise InputError("readings must be one finite value, or NaN, for each step")
        table = np.full((max(map(len, columns.values()), default=0), len(self._sensors)), math.nan)
        for name, column in columns.items():
            table[: len(column), list(self._sensors).index(name)] = column
        return table

    def _run(
        self,
        smooth: bool,
        readings: Any,
        steps: int | None,
        levels: Sequence[float],
        particles: Particles | int | None,
        seed: int,
        threads: int | None,
    ) -> Track:
        table = self._table(readings)
        if steps is None and not len(table):
            raise InputError("there are no readings; give some, or steps")
        slices = (
            len(table) if steps is None else whole_number(steps, "steps", len(table) or 1, 10**9)
        )
        places = np.argwhere(~np.isnan(table)).tolist()
        sensors = list(self._sensors)
        try:
            run, *bases = _core.filter_formulas(
                self._initial,
                self._noise,
                list(self._constants.values()),
                self._transitions,
                list(self._sensors.values()),
                self._limit,
                slices,
                [(step, sensor, table[step, sensor]) for step, sensor in places],
                core_options(as_particles(particles), smooth, seed),
                levels,
                thread_count(threads),
            )
        except SamplingError as error:

            def finding(index: int) -> str:
                step, sensor = places[index]
                return f"the reading {sensors[sensor]} {table[step, sensor]:g}".replace("  ", " ")

            raise reworded(error, f"step {error.slice}", finding) from None
        messages = tuple(collapses(run, "step {}".format))
        for message in messages:
            warnings.warn(message, WearlineWarning, stacklevel=3)
        statistics = ["mean", "sd", "skewness", "kurtosis", *levels]
        columns = pd.MultiIndex(
            [self._states, statistics],
            np.indices((len(self._states), len(statistics))).reshape(2, -1).tolist(),
        )
        estimates, errors = (
            pd.DataFrame(values.reshape(slices, -1), pd.RangeIndex(slices, name="step"), columns)
            for values in bases[smooth]
        )
        sizes = frozen(np.array(run.effective_size))
        return Track(estimates, errors, run.log_evidence, run.log_evidence_error, sizes, messages)
