"""The engine that updates a simulated model by BUS: Bayesian updating with subset simulation.

The model's variables are standard normal. A population of them is driven, level by level, into the
region that the findings favour, until it is a sample of the posterior. Each sample then gives a
trajectory. Every figure comes with a Monte Carlo error, from its spread among ten batches.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Protocol

import numpy as np
import pandas as pd

from wearline import _core
from wearline.errors import ImpossibleFindingsError
from wearline.inference import summaries
from wearline.inference.diagnostics import SURPRISE, blamed_on, is_surprising
from wearline.inference.engine import Figures, Posterior
from wearline.inference.ensemble.importance import log_weights
from wearline.inference.ensemble.sampled import SampledEngine, effective_sizes
from wearline.inference.ensemble.subset_levels import Population, Product
from wearline.inference.ensemble.subset_simulation import LEAST
from wearline.inference.resolution import Resolution
from wearline.modeling.activities import activity
from wearline.modeling.call import Call
from wearline.modeling.findings import PRIOR, Findings, Listing
from wearline.modeling.likelihoods import rows_in
from wearline.modeling.observations import Gauge
from wearline.modeling.simulation import (
    Conditional,
    SimulationDefinition,
    Simulations,
    variables_at,
)
from wearline.modeling.system import SYSTEM
from wearline.probability.arrays import Floats, Integers
from wearline.probability.draws import score_table

_BATCHES = 10
#: Samples of the update for each one that is kept, and the steps of a chain between them.
_OVERSAMPLING, _MOVES = 4, 4
#: For a fit: the key that counts the rounds in which a proposal adapts, and their most.
_ROUNDS, _MOST_ROUNDS = "rounds", 24
#: The keys of pf and of the stages among a run's summaries, which no quantity can have.
PF, _STAGES = "<pf>", "<stages>"


class _Variables(Protocol):
    """What an update needs of a `Conditional`."""

    @property
    def dimensions(self) -> int: ...

    def log_likelihood(self, points: Floats) -> Floats: ...


class Whole:
    """The `Conditional` of a model that gives none: all its variables, and its own `simulate`."""

    def __init__(self, definition: SimulationDefinition, rows: pd.DataFrame, call: Call) -> None:
        self._definition, self._rows, self._call = definition, rows_in(rows), call
        times, steps = rows["time"].to_numpy(float), definition.timeline.times
        # Whether a sample has failed by a finding rests on the steps before it too.
        seeing = times[[definition.sees_failure(row.quantity) for row in self._rows]]
        self._times = np.union1d(times, steps[steps < seeing.max(initial=0)])
        self._columns = self._times.searchsorted(times)
        #: The parameters that the first columns of a point are the scores of.
        self.names = sorted(definition.uncertain)
        self._tables = {name: score_table(definition.uncertain[name]) for name in self.names}
        self.dimensions = max(len(self._tables) + definition.model.noise, 1)

    def simulate(
        self, points: Floats, times: Floats, components: Sequence[str] = ()
    ) -> Simulations:
        drawn = {
            name: table.at(points[:, at]) for at, (name, table) in enumerate(self._tables.items())
        }
        inputs = pd.DataFrame({**self._definition.parameters, **drawn}, range(len(points)))
        noise = points[:, len(drawn) : len(drawn) + self._definition.model.noise].copy()
        return self._definition.simulate(inputs, times, self._call, noise)

    def log_likelihood(self, points: Floats) -> Floats:
        found, logs = self.simulate(points, self._times), np.zeros(len(points))
        for row, column in zip(self._rows, self._columns.tolist(), strict=True):
            logs += self._definition.log_likelihood(row, found, column)
        return logs

    def limit_state(self, time: float) -> tuple[int, Callable[[Floats], Floats]]:
        definition, times = self._definition, self._definition.timeline.times
        times = times[times <= time if definition.failure_kind == "lasting" else times == time]
        return 0, lambda points: definition.evaluate(
            definition.failure, self.simulate(points, times)
        ).min(axis=1)


@dataclass(frozen=True, eq=False)
class Run:
    """Simulations given some findings.

    Attributes
    ----------
    summaries
        By quantity, the shape (2, times, ...): the values, and then their errors.
    latest
        The time of the last finding, and each sample's probability of failure then, if that lies
        between two steps.
    """

    definition: SimulationDefinition
    conditional: Conditional
    points: Floats
    found: Simulations
    summaries: dict[str, Floats]
    evidence: Product
    latest: tuple[float, Floats] | None


def with_errors(values: Floats, weights: Floats) -> Floats:
    """From the shape (samples, ...) to (2, ..., statistics), by the spread of batches."""
    rows, count = np.moveaxis(values, 0, -1).reshape(-1, len(weights)), len(weights)
    batches = np.arange(count) * _BATCHES // count == np.arange(_BATCHES)[:, None]
    pairs = np.indices((_BATCHES + 1, len(rows))).reshape(2, -1)
    weighings = np.vstack([weights, weights * batches])
    found = _core.summarise_points(rows, (), weighings, pairs[1], pairs[0], summaries.LEVELS, 0)
    found = found[:, summaries.TWO_MOMENTS].reshape(_BATCHES + 1, *values.shape[1:], 5)
    return np.array([found[0], found[1:].std(axis=0, ddof=1) / math.sqrt(_BATCHES)])


class BusEngine(SampledEngine):
    """A structure of parts is run asset by asset, and reports the parts that have findings.

    A system gives its own `listing` of the findings, and the `units` of each asset.
    """

    def __init__(
        self,
        definition: SimulationDefinition,
        findings: Findings,
        call: Call,
        listing: Listing | None = None,
        units: Sequence[str] = (),
    ) -> None:
        listing, model = listing or definition.listing(findings), definition.model
        table, numbers = listing.table, range(len(listing.units))
        names, groups = listing.names(), [(listing.place(u), listing.all_rows(u)) for u in numbers]
        #: The first unit of the prior, and then of each group.
        self._firsts: Sequence[int] = [PRIOR, *numbers]
        seen = {model.components.get(name) for name in (*findings.components, *table["component"])}
        self._parts = [name for name in dict.fromkeys(model.components.values()) if name in seen]
        if units := [SYSTEM, *self._parts] if model.components else units:
            assets = table["asset"].unique().tolist()
            names = np.repeat(["", *assets], len(units)).tolist(), [*units] * (len(assets) + 1)
            groups = [(f"asset {name}", np.flatnonzero(table["asset"] == name)) for name in assets]
            self._firsts = range(0, len(names[0]), len(units))
        super().__init__(definition, listing, names, groups, call)
        self._count = min(3 * model.samples, 10**6) if call.is_finer else model.samples
        self.counts = {"samples": self._count}
        if not units:
            self.diagnostics.check_components(listing)

    def _conditional(self, rows: pd.DataFrame) -> Conditional:
        make = self.definition.model.conditioned
        call = replace(self.call, progress=None)
        return make(rows, self._count, call) if make else Whole(self.definition, rows, call)

    def _variables(self, rows: pd.DataFrame) -> _Variables:
        return self._conditional(rows)

    def _updated(
        self, conditional: _Variables, has_findings: bool, extra: int, count: int, moves: int
    ) -> tuple[Population, Product]:
        seed, threads = self.call.seed, self.call.threads
        population = Population(conditional.dimensions + extra, count, 0.1, moves, seed, threads)
        evidence = population.update(conditional.log_likelihood) if has_findings else Product()
        if evidence is None:
            raise ImpossibleFindingsError("no sample can produce the findings; give them an sd")
        return population, evidence

    def _sample(self, variables: _Variables, has_findings: bool) -> tuple[Floats, Product]:
        """Return points of the posterior, and the evidence."""
        if not variables.dimensions:
            return np.empty((self._count, 0)), Product()
        count = _OVERSAMPLING * self._count
        population, evidence = self._updated(variables, has_findings, 0, count, _MOVES)
        # Those of one chain lie side by side, so that the batches are nearly independent.
        return population.points[np.argsort(population.parents)[::_OVERSAMPLING]], evidence

    def _run(self, rows: pd.DataFrame, times: Floats) -> Run:
        conditional = self._conditional(rows)
        points, evidence = self._sample(conditional, len(rows) > 0)
        return self._summarised(self.definition, conditional, points, evidence, rows, times)

    def _summarised(
        self,
        definition: SimulationDefinition,
        conditional: Conditional,
        points: Floats,
        evidence: Product,
        rows: pd.DataFrame,
        times: Floats,
    ) -> Run:
        has_findings, last, latest = len(rows) > 0, rows["time"].to_numpy().max(initial=0), None
        is_counted = (
            definition.model.reliability != "subset" and definition.failure_kind != "annual"
        )
        # A run that stops short only gives filtered rows.
        if is_counted and times[-1] == self.times[-1] and np.abs(self.times - last).min() > 1e-9:
            until = conditional.simulate(points, np.append(self.times[self.times < last], last), ())
            latest = float(last), definition.failing(until)[:, -1]
        found = conditional.simulate(points, times, self._parts)
        summary = {name: with_errors(rows, found.weights) for name, rows in found.outputs.items()}
        for name, values in found.by_component.items():
            summary[name] = with_errors(values, np.ones(self._count))
        if definition.model.reliability == "subset":
            by_time = [self._by_subsets(conditional, has_findings, time) for time in times]
            summary[PF] = np.transpose(by_time)
        else:
            summary[PF] = with_errors(definition.failing(found), found.weights)[..., 0]
        if stages := [definition.evaluate(stage, found) for stage in definition.stages.values()]:
            summary[_STAGES] = with_errors(np.stack(stages, axis=-1), found.weights)[..., 0]
        return Run(definition, conditional, points, found, summary, evidence, latest)

    def _by_subsets(self, conditional: Conditional, has_findings: bool, time: float) -> Floats:
        """Return pf and its error, with nothing integrated out."""
        extra, margin = conditional.limit_state(time)
        population = self._updated(conditional, has_findings, extra, self._count, 1)[0]
        product, failed = population.fail(margin, LEAST)
        # If no sample fails, it is only known to be below that of the last level.
        return np.multiply(
            math.exp(product.log), [0, 1] if failed is None else [1, product.error], dtype=float
        )

    def posteriors(self) -> Iterator[Posterior]:
        table = self.listing.table
        with activity("the prior"):
            prior = self._run(table[:0], self.times)
        yield from self._posteriors(
            self._firsts[0], prior, {"filtered": prior.summaries}, "the prior"
        )
        for done, (place, rows) in enumerate(self.groups, start=1):
            found, first = table.iloc[rows], self._firsts[done]
            with blamed_on(self.assets[first]), activity(place):
                whole = self._run(found, self.times)
            filtered = {name: values.copy() for name, values in whole.summaries.items()}
            for taken, known, summary in self._earlier(found, prior):
                for name, values in filtered.items():
                    values[:, taken] = summary[name]
                self.call.tell((done - 1) * len(rows) + known, len(self.groups) * len(rows))
            self._check(rows, whole)
            bases = {"filtered": filtered, "smoothed": whole.summaries}
            yield from self._posteriors(first, whole, bases, place)
            self.call.tell(done * len(rows), len(self.groups) * len(rows))

    def _earlier(
        self, found: pd.DataFrame, prior: Run
    ) -> Iterator[tuple[slice, int, dict[str, Floats]]]:
        """Yield each span of steps between findings, how many are known, and their summaries."""
        times = found["time"].to_numpy()
        for since, until in pairwise([-np.inf, *np.unique(times)]):
            first, end = np.searchsorted(self.times + 1e-9, [since, until]).tolist()
            if first == end:
                continue
            known, run, start = found[times < until].sort_values("time"), prior, 0
            if len(known):
                # A lasting failure may have come at any earlier step.
                start = 0 if self.definition.failure_kind == "lasting" else first
                run = self._run(known, self.times[start:end])
            span = slice(first - start, end - start)
            summary = {name: values[:, span] for name, values in run.summaries.items()}
            yield slice(first, end), len(known), summary

    def _posteriors(
        self, first: int, run: Run, bases: dict[str, dict[str, Floats]], place: str
    ) -> Iterator[Posterior]:
        definition, found = run.definition, run.found
        whole, parts = (Figures(), Figures()), (Figures(), Figures())
        for basis, summary in bases.items():
            for side in (0, 1):
                for name in found.outputs:
                    whole[side].condition[basis, name] = summary[name][side, None]
                for name in found.by_component:
                    parts[side].condition[basis, name] = summary[name][side].swapaxes(0, 1)
        if definition.stages:
            whole[0].probabilities.update(
                {(basis, "stage"): bases[basis][_STAGES][:1] for basis in bases}
            )
        for name in definition.uncertain:
            both = with_errors(found.inputs[name].to_numpy(), found.weights)
            whole[0].parameters[name], whole[1].parameters[name] = both[:, None]
        field = self._field(found, found.weights, first)
        yield replace(self._with_reliability(first, run, bases, whole, place), field=field)
        if self._parts:
            yield Posterior(first + 1 + np.arange(len(self._parts)), parts[0], errors=parts[1])

    def _with_reliability(
        self,
        unit: int,
        run: Run,
        bases: dict[str, dict[str, Floats]],
        figures: tuple[Figures, Figures],
        place: str,
    ) -> Posterior:
        """Add pf and life to a unit's `figures`, which are the values and their errors."""
        (values, errors), kind = figures, run.definition.failure_kind
        for basis, summary in bases.items():
            pf = summary[PF]
            if run.definition.counts_failures:
                pf = self.diagnostics.resolved(pf, self._count, self.times[-1], "samples", place)
            values.reliability[basis], errors.reliability[basis] = pf[:, None]
        self._check_errors(run, pf, place)
        share = (pf[1, 1:].sum() + 1e-300) / (pf[0, 1:].sum() + 1e-300)
        error = summaries.life_error(self.times, pf[:1], (pf[:1] * (1 + share)).clip(0, 1), kind)
        latest = run.latest and np.array([[run.latest[0], run.found.weights @ run.latest[1]]])
        return Posterior(
            np.array([unit]),
            replace(values, life=summaries.life(self.times, pf[:1], kind), latest=latest),
            np.array([run.evidence.log]),
            replace(errors, life=error),
            run.evidence.error,
        )

    def _check_errors(self, run: Run, pf: Floats, place: str) -> None:
        if run.evidence.error > 0.7:
            self.diagnostics.add(f"The update is rough; raise {self._count_key}", place)
        if not self.definition.counts_failures and (pf[1] > 0.5 * pf[0]).any():
            message = f"The probability of failure errs by over half; raise {self._count_key}"
            self.diagnostics.add(message, place)
        if self.definition.failure_kind == "at that time":
            self.diagnostics.check_recovery(pf[:1], lambda _: place)

    def _check(self, rows: Integers, run: Run) -> None:
        """A reading surprises by what is left of it once the model has done its best to follow."""
        table, definition = self.listing.table.iloc[rows], run.definition
        times, columns = np.unique(table["time"].to_numpy(), return_inverse=True)
        found = run.conditional.simulate(run.points[::10], times, self._parts)
        for index, row, column, component in zip(
            rows, rows_in(table), columns, table["component"], strict=True
        ):
            if not isinstance(gauge := definition.observations[row.quantity], Gauge):
                continue
            if (name := str(gauge.of)) in found.by_component:
                part = self._parts.index(definition.model.components[component])
                values = found.by_component[name][:, column, part]
            else:
                values = variables_at(found, int(column))[name]
            mean = values.mean() + gauge.bias
            miss = max(row.low - mean, mean - row.high, 0) / max(
                math.hypot(row.sd, values.std()), 1e-9
            )
            self.listing.surprises[index] = -(miss**2) / 2
            if is_surprising(self.listing.surprises[index]) and not gauge.wrong_share:
                self.diagnostics.add(SURPRISE, self.listing.describe(index))

    def _log_weights(self, rows: pd.DataFrame, resolution: Resolution) -> Floats:
        variables, count = self._variables(rows), _OVERSAMPLING * self._count
        rounds, seed = resolution[_ROUNDS], self.call.seed
        return log_weights(variables.log_likelihood, variables.dimensions, count, rounds, seed)

    def starting_resolution(self) -> Resolution:
        """Return as many rounds of adaptation as the findings need at the start of a fit."""
        resolution = Resolution({_ROUNDS: 0}, "")
        while True:
            sizes = effective_sizes(self._all_log_weights(resolution))
            if (finer := self._finer(resolution, sizes)) == resolution:
                self._warnings(sizes)
                return resolution
            resolution = finer

    def _finer(self, resolution: Resolution, sizes: Sequence[float]) -> Resolution:
        rounds = resolution[_ROUNDS]
        if min(sizes, default=np.inf) > self._count / 10 or rounds >= _MOST_ROUNDS:
            return resolution
        return resolution.with_counts({_ROUNDS: 2 * rounds or 3})
