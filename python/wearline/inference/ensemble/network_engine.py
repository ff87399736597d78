"""The engine that updates a dear simulation through a network, after Guo and Dong.

A few hundred lattice points of the parameters are simulated once. Each quantity is put in bins, and
the tables of a dynamic network are counted from the weighted simulations. A reading of a quantity
is then evidence in that network. A reading of a parameter instead weighs the simulations, and the
tables are counted again. So does a reading between two steps if many simulations are like it; if
few are, the network gets a slice at its time.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wearline import _core
from wearline.errors import ImpossibleFindingsError, InputError
from wearline.inference import summaries
from wearline.inference.cache import Recent
from wearline.inference.diagnostics import blamed_on
from wearline.inference.engine import Figures, Posterior
from wearline.inference.ensemble.sampled import (
    LEAST_SAMPLES,
    SampledEngine,
    effective_size,
    lattice_samples,
)
from wearline.inference.networks.dynamic import DynamicInference
from wearline.inference.networks.structure import Sliced
from wearline.inference.networks.tabulation import Reliance, Tabulation, structure_of
from wearline.inference.resolution import Resolution
from wearline.modeling.call import Call
from wearline.modeling.findings import PRIOR, Findings
from wearline.modeling.functions import NamedFunction
from wearline.modeling.likelihoods import Row, rows_in, with_wrong
from wearline.modeling.observations import Gauge
from wearline.modeling.simulation import (
    POINT,
    SimulationDefinition,
    Simulations,
    Tabulated,
    variables_at,
)
from wearline.probability.arrays import Booleans, Floats, Integers
from wearline.probability.lattice import Samples
from wearline.probability.readings import reading_likelihood

#: A reading between two steps weighs the samples if that leaves so many effective ones.
_ENOUGH_SAMPLES = 100
#: In a fit, an exact reading has this share of the samples' deviation.
_BLUR = 0.2


class _Network(DynamicInference):
    def __init__(self, structure: Any) -> None:
        assert isinstance(structure, Sliced)
        self._structure = structure
        self._compile(structure)


class _Counted:
    """The network of some simulations, with a slice at each of their times."""

    def __init__(self, found: Simulations, plan: Tabulated, bins: Mapping[str, Any]) -> None:
        self.found, self._pooled = found, plan.pooled
        self.tabulation = Tabulation(found.outputs, plan.parents, bins)

    @cached_property
    def prior(self) -> tuple[_Network, Any]:
        return self.weighted(self.found.weights)

    def weighted(self, weights: Floats) -> tuple[_Network, Any]:
        """Also return, for pooled tables, what tells how far an answer rests on filled rows."""
        tables, slices = self.tabulation.tables(weights, self._pooled), self.tabulation.slices
        # Tables for each slice lead only to rows that some sample reached.
        reliance = Reliance(tables, slices) if self._pooled else None
        witnessed = reliance and (reliance, _Network(reliance.structure))
        return _Network(structure_of(tables, slices)), witnessed

    def cells(self, name: str) -> tuple[Floats, Floats]:
        edges = self.tabulation.edges[name]
        edges = np.where(edges == POINT, 0, edges)
        return edges[:-1], edges[1:]

    def given_bins(self, name: str, chances: Floats) -> Floats:
        """Return the mean of the samples' `chances`, in each bin of a quantity."""
        states, count = self.tabulation.states[name].ravel(), len(self.tabulation.edges[name]) - 1
        weights = self.found.weights.repeat(self.tabulation.slices)
        totals = np.bincount(states, weights, count)
        reached = np.flatnonzero(totals)
        shares = np.bincount(states, weights * chances.ravel(), count)[reached] / totals[reached]
        return np.interp(np.arange(count), reached, shares)

    def raked(
        self, weights: Floats, evidence: Mapping[str, Any], marginals: Mapping[str, Floats]
    ) -> Floats:
        """Make the samples' weights agree with the marginals, wherever there is evidence."""
        for key in [*evidence] * 10:
            name, step = key.split("@")
            states, wanted = self.tabulation.states[name][:, int(step)], marginals[name][int(step)]
            totals = np.bincount(states, weights, len(wanted))
            raked = weights / np.where(totals > 0, totals, 1)[states] * wanted[states]
            weights = raked / raked.sum() if raked.any() else weights
        return weights


@dataclass(frozen=True, eq=False)
class _Update:
    """What one unit's findings come to.

    Attributes
    ----------
    marginals
        By basis and quantity, the shape (times, bins).
    logs, surprises
        Each finding's log probability, given those that were taken before it; and that, less the
        log of what a perfect match would have.
    is_weighed
        Which findings weighed the samples, and so bear on every slice of the network.
    reliance
        The probability of a row that no sample reached.
    """

    marginals: dict[str, dict[str, Floats]]
    logs: Floats
    surprises: Floats
    is_weighed: Booleans
    weights: Floats
    reliance: float


class NetworkEngine(SampledEngine):
    """For a model that is too dear to simulate again for each asset."""

    def __init__(self, definition: SimulationDefinition, findings: Findings, call: Call) -> None:
        listing = definition.listing(findings)
        groups = [(listing.place(u), listing.all_rows(u)) for u in range(len(listing.units))]
        super().__init__(definition, listing, listing.names(), groups, call)
        assert definition.model.network is not None
        self._plan, self._networks = definition.model.network, Recent(4)
        self._reads: dict[str, str] = {
            name: str(gauge.of)
            for name, gauge in definition.observations.items()
            if isinstance(gauge, Gauge)
        }

    @cached_property
    def _samples(self) -> Samples:
        return lattice_samples(self.definition, self.call)

    def _simulated(self, times: Floats) -> Simulations:
        found = self.definition.simulate(self._samples.values, times, self.call)
        return replace(found, weights=self._samples.weights)

    @cached_property
    def _by_step(self) -> _Counted:
        found = self._simulated(self.times)
        bins = self._plan.edges(found.outputs, 1.5 if self.call.is_finer else 1)
        return _Counted(found, self._plan, bins)

    def _between_steps(self, times: Floats) -> Booleans:
        return np.asarray(np.abs(self.times - times[:, None]).min(axis=1) > 1e-6 * self.times[1])

    def _with_slices(self, times: Floats) -> _Counted:
        """Return the network with more slices at `times`. Pooled tables allow only whole steps."""
        between = np.unique(times[self._between_steps(times)])
        if self._plan.pooled or not len(between):
            return self._by_step

        def make() -> _Counted:
            found, edges = (
                self._simulated(np.union1d(self.times, between)),
                self._by_step.tabulation.edges,
            )
            outputs = {name: found.outputs[name].clip(*edges[name][[0, -1]]) for name in edges}
            return _Counted(replace(found, outputs=outputs), self._plan, edges)

        return self._networks.get(between.tobytes(), make)

    def _weighed(self, rows: Integers, peaks: Floats) -> tuple[Floats, Floats]:
        """Weigh the samples by the readings of parameters, and by what they can of the others.

        Return the weights, and the log probability of each reading that was taken, or NaN.
        """
        table, samples = self.listing.table.iloc[rows], self._by_step.found
        found, times = rows_in(table), table["time"].to_numpy()
        reads = [self._reads[row.quantity] for row in found]
        of_parameter = ~np.isin(reads, [*self._plan.parents])
        weights, logs = samples.weights, np.full(len(rows), np.nan)

        def weigh(likelihoods: Floats) -> tuple[float, Floats]:
            after, log = _core.reweight(weights[None], likelihoods[None, None], 1)
            return float(log[0, 0]), after[0, 0]

        for index in np.flatnonzero(of_parameter):
            logs[index], weights = weigh(self.definition.log_likelihood(found[index], samples, 0))
            self._require_near(logs[index] - peaks[index], rows[index])
        if of_parameter.any():
            weights = _balanced(samples, weights, {*reads})
        for index in np.flatnonzero(self._between_steps(times) & ~of_parameter):
            column = int(self._at_findings.times.searchsorted(times[index]))
            log, after = weigh(
                self.definition.log_likelihood(found[index], self._at_findings, column)
            )
            if log > -np.inf and effective_size(after) >= _ENOUGH_SAMPLES:
                logs[index], weights = log, after
        return weights, logs

    def _update(self, rows: Integers) -> _Update:
        table = self.listing.table.iloc[rows]
        found, times = rows_in(table), table["time"].to_numpy()
        spreads = table["sd"].where((table["low"] == table["high"]) & (table["sd"] > 0)).to_numpy()
        peaks = np.nan_to_num(-np.log(spreads * np.sqrt(2 * np.pi)))
        weights, logs = self._weighed(rows, peaks)
        is_weighed = ~np.isnan(logs)
        counted = self._with_slices(times[~is_weighed])
        network, witnessed = counted.weighted(weights) if is_weighed.any() else counted.prior

        evidence: dict[str, Any] = {}
        before, slices = 0.0, counted.found.times
        for index in np.flatnonzero(~is_weighed):
            # A tie goes to the later slice.
            nearest = len(slices) - 1 - np.abs(slices - times[index])[::-1].argmin()
            if abs(slices[nearest] - times[index]) > 1e-6 * self.times[1]:
                self.diagnostics.add(
                    "Pooled tables have slices only at whole steps, so these findings count for "
                    "the nearest; shorten the step, or keep a table for each slice",
                    self.listing.describe(rows[index]),
                )
            key = f"{self._reads[found[index].quantity]}@{nearest}"
            evidence[key] = evidence.get(key, 1) * self._in_bins(found[index], counted)
            after = network.log_evidence(evidence) if evidence[key].any() else -np.inf
            logs[index], before = after - before, after
            self._require_near(logs[index] - peaks[index], rows[index])
        threads, steps = self.call.threads or None, np.isin(slices, self.times)
        marginals = {
            basis: run(evidence, threads=threads).marginals
            for basis, run in {"filtered": network.filter, "smoothed": network.smooth}.items()
        }
        return _Update(
            {
                basis: {name: values[name][steps] for name in self._plan.parents}
                for basis, values in marginals.items()
            },
            logs,
            logs - peaks,
            is_weighed,
            counted.raked(weights, evidence, marginals["smoothed"]),
            witnessed[0].share(witnessed[1], evidence, len(slices)) if witnessed else 0.0,
        )

    def _filter_again(self, update: _Update, rows: Integers) -> None:
        """A finding that weighed the samples bears on earlier rows, so run those without it."""
        times, earlier = self.listing.table["time"].to_numpy(), update
        while earlier.is_weighed.any():
            until = times[rows[earlier.is_weighed]].max()
            if not (is_taken := self.times + 1e-9 < until).any():
                return
            rows = rows[times[rows] < until]
            earlier = self._update(rows)
            for name, values in earlier.marginals["filtered"].items():
                update.marginals["filtered"][name][is_taken] = values[is_taken]

    def _in_bins(self, row: Row, counted: _Counted) -> Floats:
        gauge = self.definition.observations[row.quantity]
        assert isinstance(gauge, Gauge)
        reading = np.array([[row.low - gauge.bias], [row.high - gauge.bias], [row.sd]])
        [found] = reading_likelihood(
            reading[0], reading[1], reading[2], *counted.cells(str(gauge.of))
        )
        if not gauge.wrong_share:
            return np.asarray(found)
        with np.errstate(divide="ignore"):
            return np.exp(with_wrong(gauge, row.low, row.high, np.log(found)))

    def _require_near(self, surprise: float, row: int) -> None:
        if not surprise > -70:
            raise ImpossibleFindingsError(
                f"{self.listing.describe(row)}: no simulation comes near this, given the findings "
                f"before it. Check it and the model, give it an sd, or raise {self._count_key}"
            )

    def posteriors(self) -> Iterator[Posterior]:
        listing, counted = self.listing, self._by_step
        self.counts = {name: len(edges) - 1 for name, edges in counted.tabulation.edges.items()}
        # The simulations have told of their progress; from here it is that of the units.
        call, self.call = self.call, replace(self.call, progress=None)
        self.diagnostics.check_components(listing)
        for unit, (place, rows) in [(PRIOR, ("the prior", np.arange(0))), *enumerate(self.groups)]:
            with blamed_on(self.assets[unit]):
                update = self._update(rows)
            self._filter_again(update, rows)
            listing.log_probability[rows] = update.logs
            self._check(update, place)
            self.diagnostics.check_findings(listing, rows, update.surprises)
            field = self._field(counted.found, update.weights, unit)
            yield Posterior(np.array([unit]), self._figures(update, unit), update.logs, field=field)
            call.tell(unit + 1, len(self.groups))

    @cached_property
    def _events(self) -> list[tuple[str, Floats]]:
        """For each stage and then for failure: its quantity, and its probability in each bin."""
        definition, counted = self.definition, self._by_step

        def event(function: NamedFunction, chances: Floats) -> tuple[str, Floats]:
            if len(names := function.names & self._plan.parents.keys()) != 1:
                raise InputError(f"in a network, {function.role} must rest on one quantity")
            return (name := names.pop()), counted.given_bins(name, chances)

        stages = definition.stages.values()
        return [
            *(event(stage, definition.evaluate(stage, counted.found)) for stage in stages),
            event(definition.failure, definition.failing(counted.found)),
        ]

    def _figures(self, update: _Update, unit: int) -> Figures:
        definition, counted, figures = self.definition, self._by_step, Figures()
        for basis in ("smoothed",) if unit == PRIOR else ("filtered", "smoothed"):
            marginals = update.marginals[basis]
            for name in counted.found.outputs:
                cells = counted.cells(name)
                values = _core.summarise(marginals[name], *cells, summaries.LEVELS, 1)
                figures.condition[basis, name] = values[None]
            *stages, pf = ((marginals[name] @ chances).clip(0, 1) for name, chances in self._events)
            figures.reliability[basis] = pf[None]
            if stages:
                figures.probabilities[basis, "stage"] = np.transpose(stages)[None]
        for name in definition.uncertain:
            samples = [counted.found.inputs[name].to_numpy()], (), [update.weights]
            values = _core.summarise_points(*samples, [0], [0], summaries.LEVELS, 1)
            figures.parameters[name] = values[:, summaries.TWO_MOMENTS]
        return replace(figures, life=summaries.life(self.times, pf[None], definition.failure_kind))

    def _check(self, update: _Update, place: str) -> None:
        if (size := effective_size(update.weights)) < LEAST_SAMPLES:
            self.diagnostics.add(
                f"Under {LEAST_SAMPLES} simulations are like what was found, so the results are "
                f"rough and their spread too narrow; raise {self._count_key}",
                f"{place} ({size:.1f})",
            )
        if update.reliance > 0.05:
            self.diagnostics.add(
                "The results rest, with this probability, on rows of the tables that no simulation "
                f"reached; raise {self._count_key}, or keep a table for each slice",
                f"{place} ({update.reliance:.2g})",
            )

    @cached_property
    def _at_findings(self) -> Simulations:
        return self._simulated(np.unique(self.listing.table["time"].to_numpy()))

    def _log_weights(self, rows: pd.DataFrame, resolution: Resolution) -> Floats:
        found = self._at_findings
        logs = np.log(found.weights)
        for row, column in zip(rows_in(rows), found.times.searchsorted(rows["time"]), strict=True):
            if row.sd == 0:
                row = _blurred(row, variables_at(found, int(column))[self._reads[row.quantity]])
            logs = logs + self.definition.log_likelihood(row, found, int(column))
        return logs


def _blurred(row: Row, values: Floats) -> Row:
    """Give an exact reading a small deviation, so that its likelihood among `values` is smooth.

    Many samples may lie at the least value, as at no crack. No edge is left to share those.
    """
    sd, least = _BLUR * float(values.std()), float(values.min())
    low, high = (max(edge, least + 3 * sd) for edge in (row.low, row.high))
    is_open = row.low < row.high and row.high >= values.max()
    return row._replace(
        low=-np.inf if row.low <= least else low, high=np.inf if is_open else high, sd=sd
    )


def _balanced(found: Simulations, weights: Floats, observed: set[str]) -> Floats:
    """Tilt the weights so that the other parameters keep their means and spreads.

    They are independent of those observed, but a part of the samples shows that only roughly, and
    the difference could outweigh a weak effect such as that of warming.
    """
    inputs = found.inputs.loc[:, found.inputs.nunique() > 2]
    scores = ((inputs - inputs.mean()) / inputs.std()).to_numpy()
    terms, seen = np.hstack([scores, scores**2]), np.tile(inputs.columns.isin(observed), 2)
    terms -= np.where(seen, weights @ terms, found.weights @ terms)
    tilted = weights
    for _ in range(6 if 1 / (weights**2).sum() > 3 * terms.shape[1] else 0):
        step = np.linalg.lstsq(terms.T @ (terms * tilted[:, None]), tilted @ terms)[0]
        tilted = tilted * np.exp(-(terms @ step).clip(-1, 1))
        tilted /= tilted.sum()
    return tilted
