"""The engine for a state that drifts at a rate, as a wall thins.

The rate is steady, is drawn anew at random times, or multiplies a gamma process. Gauges read the
state, perhaps with a bias, and the component fails when the state reaches a limit. The core lays
out a grid for each unit; see cpp/include/wearline/drift.hpp.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from wearline import _core
from wearline._core import Expression
from wearline.errors import InputError
from wearline.inference.core_engine import CoreEngine
from wearline.inference.engine import Engine, Evidence, Posterior, Review
from wearline.inference.ensemble.compiled import (
    INITIAL,
    REPAIRED,
    SCORES,
    CompiledModel,
    Compiler,
    agree,
    compiled,
    priors_of,
    table_of,
)
from wearline.inference.resolution import Resolution
from wearline.inference.summaries import TWO_MOMENTS
from wearline.modeling.definition import Definition
from wearline.modeling.derived import MARGIN
from wearline.modeling.findings import PRIOR
from wearline.modeling.formulas import UntraceableError, evaluated
from wearline.modeling.observations import Action, Gauge
from wearline.modeling.timeline import Operation
from wearline.probability.arrays import Floats, Integers
from wearline.probability.distributions import Distribution, Parameter

#: The core's numbers for the kinds of record.
_READING, _BIASED_READING, _REPAIR, _NOTHING = range(4)
#: The horizon may be so many times as long as a rate lasts.
_MOST_CHANGES = 500
#: A fit lays its grids out anew, so many times at most, if that moves the evidence by this much.
_MOST_LAYOUTS, _LAYOUT_TOLERANCE = 4, 0.05


@dataclass(frozen=True)
class DriftModel:
    """All of such a model that the core needs. Two that differ only in their `priors` are equal.

    Attributes
    ----------
    rate, bias
        The names of those parameters. `bias` is that of the gauges that have an uncertain one.
    margin
        A formula of the parameters and the `state`, in which it is linear.
    observables
        By quantity: the core's kind of record, and for a gauge its certain bias and what stands for
        its outliers. One that the core cannot take is absent.
    """

    state: str
    rate: str
    bias: str | None
    margin: Expression
    falls: bool
    end: float
    rate_lasts: float
    noise_shape: float
    observables: dict[str, tuple[Any, ...]]
    times: list[float]
    gauges: dict[str, Gauge] = field(compare=False)
    priors: dict[str, Parameter] = field(compare=False)
    reduction: None = None

    @cached_property
    def tables(self) -> dict[str, Floats]:
        """Each prior, as one row."""
        return {name: table_of(prior)[None] for name, prior in self.priors.items()}

    def limits(self, tables: Mapping[str, Floats]) -> Floats:
        """They follow the one uncertain parameter that they may have, up or down."""
        at_zero = np.atleast_2d(evaluated(self.margin, {**tables, self.state: 0.0}))
        return -at_zero if self.falls else at_zero

    def for_core(self, own: Mapping[str, Floats]) -> _core.DriftModel:
        """`own` has a row for each unit, in the place of some priors."""
        tables = {**self.tables, **own}
        return _core.DriftModel(
            initial=tables[INITIAL],
            repaired=tables[REPAIRED],
            rate=tables[self.rate],
            limit=np.sort(self.limits(tables), axis=1),
            bias=tables[self.bias] if self.bias else np.zeros((1, 1)),
            falls=self.falls,
            end=self.end,
            rate_lasts=self.rate_lasts,
            noise_shape=self.noise_shape,
            times=self.times,
        )

    def records(self, given: Floats) -> Floats:
        """Turn each row's observable into its kind, and add the two columns for outliers."""
        records = np.column_stack([given, np.zeros((len(given), 2))])
        for code, (quantity, (kind, *_)) in enumerate(self.observables.items()):
            rows = np.flatnonzero(given[:, 1] == code)
            low, high = given[rows, 3], given[rows, 4]
            records[rows, 1] = np.where((kind == _REPAIR) & (low != 1), _NOTHING, kind)
            if gauge := self.gauges.get(quantity):
                records[rows, 3:5] -= gauge.bias
                records[rows, 6] = gauge.wrong_share
                records[rows, 7] = gauge.wrong_likelihood(low, high)
        return records


def core_model(definition: Definition) -> CompiledModel | DriftModel | None:
    """Return the model in a form that the core assesses by itself, if it has one."""
    return drift_model(definition) or compiled(definition)


def drift_model(definition: Definition) -> DriftModel | None:
    model, priors = definition.model, priors_of(definition)
    if (
        priors is None
        or model.margin is None
        or model.bounds is None
        or definition.reported
        or definition.renewed
        or definition.clocks
        or definition.variant.keys() - model.lasts.keys()
    ):
        return None

    def make() -> DriftModel | None:
        try:
            with np.errstate(all="ignore"):
                return _DriftCompiler(definition, priors).drift()
        except (UntraceableError, InputError):
            return None

    return definition.engine("drift", make)


def _require(condition: object, what: str) -> None:
    if not condition:
        raise UntraceableError(what)


class _DriftCompiler(Compiler):
    def drift(self) -> DriftModel:
        definition, priors = self._definition, self._priors
        rates = definition.growth.names & priors.keys()
        _require(len(rates) == 1 and definition.variant.keys() <= rates, "one rate")
        [rate], (mean, shape) = rates, self._noise()
        lasts = definition.model.lasts.get(rate, math.inf) if definition.variant else math.inf
        _require(table_of(priors[rate])[0] >= 0 and abs(mean - 1) < 1e-6, "a rate that is positive")
        _require(lasts * _MOST_CHANGES >= definition.timeline.end, "a rate that lasts")
        _require(not (shape and definition.variant), "one kind of noise")
        starts = [priors[INITIAL], priors[rate]]
        _require(shape or any(isinstance(prior, Distribution) for prior in starts), "uncertainty")
        falls, end = self._direction(rate)
        self._trace_derived()
        state, margin = self._probes[definition.state], self._symbols[MARGIN].expression
        at_zero = evaluated(margin, {**self._probes, definition.state: 0.0})
        _require(agree(self._probes[MARGIN], at_zero + (state if falls else -state)), "a limit")
        uncertain = {*margin.arguments} & {*definition.fixed, *definition.variant}
        _require(len(uncertain) <= 1 and rate not in margin.arguments, "a limit of one parameter")
        bias, observables, gauges = self._records(uncertain | {rate})
        found = DriftModel(
            *(definition.state, rate, bias, margin, falls, end, float(lasts), shape, observables),
            *(definition.timeline.times.tolist(), gauges, priors),
        )
        rises = np.diff(found.limits(found.tables))
        _require((rises >= 0).all() or (rises <= 0).all(), "a limit that follows its parameter")
        return found

    def _direction(self, rate: str) -> tuple[bool, float]:
        """Return whether the state falls, and the bound at which it stops."""
        definition, probes = self._definition, self._probes
        assert definition.model.bounds
        lowest, highest = definition.model.bounds
        state = probes[definition.state] = np.linspace(lowest, highest, len(probes[rate]))
        noise = np.random.default_rng(0).lognormal(size=len(state)) ** bool(definition.processes)
        values = {name: probes[name].copy() for name in (*definition.fixed, *definition.variant)}
        values |= dict.fromkeys(definition.processes, noise)
        spans = definition.timeline.step * np.array([0.3, 1, 1e6])
        grown = [definition.grow(state, values, Operation("grow", span)) for span in spans.tolist()]
        moves = spans[:, None] * probes[rate] * noise
        if agree(grown, np.maximum(state - moves, lowest)):
            return True, float(lowest)
        _require(agree(grown, np.minimum(state + moves, highest)), "a drift")
        return False, float(highest)

    def _records(
        self, taken: set[str]
    ) -> tuple[str | None, dict[str, tuple[Any, ...]], dict[str, Gauge]]:
        """The bias is the one parameter that some gauges add to the state, and is not `taken`."""
        definition, probes, bias = self._definition, self._probes, None
        observables, gauges = dict[str, tuple[Any, ...]](), {}
        for quantity, kind in definition.observations.items():
            if isinstance(kind, Action):
                observables[quantity] = (_REPAIR if kind.repairs else _NOTHING,)
            if not isinstance(kind, Gauge):
                continue
            read = kind.of or quantity
            added = {*self._symbols[read].expression.arguments} - {definition.state}
            if len(added) > 1 or added & taken or (bias and added - {bias}):
                continue
            if agree(probes[read], probes[definition.state] + sum(probes[name] for name in added)):
                bias, gauges[quantity] = next(iter(added), bias), kind
                outliers = kind.wrong_likelihood(*np.tile([0.0, 1, 10, 100], (2, 1))).tolist()
                observables[quantity] = _READING + len(added), kind.bias, kind.sd, outliers
        return bias, observables, gauges


class DriftEngine(CoreEngine[DriftModel]):
    """It also gives a fit its evidence."""

    def _in_core(
        self, units: Integers, records: Floats, steps: list[int], carrier: _core.Carrier | None
    ) -> dict[str, Any]:
        model, call = self._model.for_core(self._own_tables(units)), self.call
        given = self._model.records(records)
        return _core.assess_drift(model, given, len(units), steps, call.is_finer, call.threads)

    def _parameters(self, units: Integers, found: Floats) -> dict[str, Floats]:
        """No reading tells of a parameter that is neither the rate nor the bias."""
        model, learnt = self._model, found.reshape(len(units), 2, -1)[..., TWO_MOMENTS]
        tables = model.tables | self._own_tables(units)
        known = {model.bias: learnt[:, 1], model.rate: learnt[:, 0]}
        return {
            name: known[name] if name in known else _statistics(tables[name], len(units))
            for name in (*self.definition.fixed, *self.definition.variant)
        }

    def _handed_over(self, units: Integers, obstacles: Integers) -> Iterator[Posterior]:
        for posterior in super()._handed_over(units, obstacles):
            is_rough = (posterior.units != PRIOR) & bool(self.definition.sticky)
            for unit in posterior.units[is_rough].tolist():
                self.diagnostics.add(
                    "These findings needed the general grid, where the rate changes only at the "
                    "ends of steps, so a small probability of failing soon may be far too low; "
                    "shorten time.step, or leave out findings that are not readings or repairs",
                    self._place(unit),
                )
            yield posterior

    @property
    def suits_fit(self) -> bool:
        return not self._are_foreign().any()

    def starting_resolution(self) -> Resolution:
        """It counts how often the grids have been laid out anew."""
        self._layouts = [self]
        return Resolution({"layouts": 0}, "")

    def evidence(self, resolution: Resolution, start: Engine) -> Evidence:
        assert isinstance(start, DriftEngine)
        count, history = resolution["layouts"], self.history
        terms = self._terms(start._layouts[count])

        def review() -> Review:
            if abs(self._terms(self).sum() - terms.sum()) < _LAYOUT_TOLERANCE:
                return Review(resolution)
            if count == _MOST_LAYOUTS:
                return Review(resolution, ["The fit's log evidence depends somewhat on its grids"])
            start._layouts[count + 1 :] = [self]
            return Review(Resolution({"layouts": count + 1}, ""))

        return Evidence(terms, history.describe, review)

    def _whole(self) -> tuple[_core.DriftModel, Floats]:
        return self._model.for_core({}), self._model.records(self._records)

    def _terms(self, layout: "DriftEngine") -> Floats:
        logs = _core.weigh_drift(*self._whole(), *layout._whole(), self._count, self.call.threads)
        return np.where(self.history.informative, np.nan_to_num(logs, nan=-np.inf), 0)


def _statistics(table: Floats, count: int) -> Floats:
    """Return the mean, deviation and quantiles of a prior's rows, for each of so many units."""
    weights = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
    mean = table @ weights
    places = np.interp([-1.6448536, 0, 1.6448536], SCORES, np.arange(len(SCORES)))
    below, share = places.astype(int), places % 1
    quantiles = table[:, below] * (1 - share) + table[:, below + 1] * share
    found = np.column_stack([mean, np.sqrt((table - mean[:, None]) ** 2 @ weights), quantiles])
    return np.broadcast_to(found, (count, found.shape[1]))
