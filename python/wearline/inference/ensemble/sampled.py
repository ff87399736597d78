"""What the engines for simulated models share.

Their samples are moved or weighed by all of a unit's findings at once, which gives the smoothed
posterior. A filtered row must know nothing of later findings, so it comes from a run on the
findings up to its time. For a fit, the same draws serve every trial, and the evidence is their mean
weighted likelihood, which is then smooth in the model's numbers.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from wearline.errors import ConvergenceError, InputError, unknown
from wearline.inference.diagnostics import Diagnostic
from wearline.inference.engine import Engine, Evidence, Review
from wearline.inference.resolution import Resolution
from wearline.modeling.call import Call
from wearline.modeling.findings import Listing
from wearline.modeling.simulation import SimulationDefinition, Simulations
from wearline.probability.arrays import Floats, Integers
from wearline.probability.distributions import moments
from wearline.probability.lattice import Samples, glp_pss

#: With fewer effective samples behind it, a posterior is warned of.
LEAST_SAMPLES = 10


def lattice_samples(definition: SimulationDefinition, call: Call) -> Samples:
    model = definition.model
    assert model.network is not None
    # A check takes the Fibonacci number after the next.
    count = round(model.samples * (3 + 5**0.5) / 2) if call.is_finer else model.samples
    return glp_pss(definition.parameters, count, weighted=model.network.weighted, seed=call.seed)


def prior_simulations(
    definition: SimulationDefinition,
    call: Call,
    inputs: Mapping[str, Any] | pd.DataFrame | None = None,
) -> Simulations:
    """Run the model's own samples, or those in `inputs`, where the rest stand at their means."""
    model, times = definition.model, definition.timeline.times
    if inputs is None and model.network:
        samples = lattice_samples(definition, call)
        return replace(definition.simulate(samples.values, times, call), weights=samples.weights)
    generator = np.random.default_rng(call.seed)
    columns: dict[str, Any] = {name: moments(law)[0] for name, law in definition.parameters.items()}
    if inputs is None:
        laws = sorted(definition.uncertain.items())
        inputs = {name: law.at_score(generator.normal(size=model.samples)) for name, law in laws}
    for name, values in inputs.items():
        if name not in columns:
            raise InputError(unknown("parameter", name, columns))
        columns[str(name)] = values
    try:
        arrays = np.broadcast_arrays(
            *(np.array(given, float, ndmin=1) for given in columns.values())
        )
        table = pd.DataFrame(dict(zip(columns, arrays, strict=True)))
        if not len(table):
            raise ValueError
    except (TypeError, ValueError):
        raise InputError("each input must be a number, or one for each sample") from None
    noise = None if model.network else generator.normal(size=(len(table), model.noise))
    return definition.simulate(table, times, replace(call, caches=False), noise)


def effective_size(weights: Floats) -> float:
    return float(1 / (weights**2).sum())


def effective_sizes(log_weights: Sequence[Floats]) -> list[float]:
    """A group that no sample can produce has none."""
    return [
        effective_size(special.softmax(logs)) if logs.max() > -np.inf else 0.0
        for logs in log_weights
    ]


class SampledEngine(Engine):
    """The base of both. `groups` has the rows of each unit, or asset, that is run as one."""

    def __init__(
        self,
        definition: SimulationDefinition,
        listing: Listing,
        names: tuple[Sequence[str], Sequence[str]],
        groups: Sequence[tuple[str, Integers]],
        call: Call,
    ) -> None:
        super().__init__(names, definition.timeline.times, [listing], call)
        self.definition, self.listing, self.groups = definition, listing, groups
        self.stages, self._count_key = [*definition.stages], definition.samples_key

    def _log_weights(self, rows: pd.DataFrame, resolution: Resolution) -> Floats:
        """Return the log of each sample's weight times its likelihood."""
        raise NotImplementedError

    def _finer(self, resolution: Resolution, sizes: Sequence[float]) -> Resolution:
        """Return the resolution that a fit needs, if its groups have these effective `sizes`."""
        return resolution

    def _field(self, found: Simulations, weights: Floats, unit: int) -> pd.DataFrame | None:
        make: Callable[..., pd.DataFrame] | None = self.definition.model.field
        if make is None:
            return None
        table = make(found, weights)
        keys = {"asset": self.assets[unit], "component": self.components[unit]}
        table = table.assign(**{name: keys[name] for name in keys.keys() - {*table.columns}})
        return table[[*keys, *(name for name in table.columns if name not in keys)]]

    def _all_log_weights(self, resolution: Resolution) -> list[Floats]:
        self.call, table = replace(self.call, progress=None), self.listing.table
        return [self._log_weights(table.iloc[rows], resolution) for _, rows in self.groups]

    def _warnings(self, sizes: Sequence[float]) -> list[str]:
        """Return those of a fit whose groups have these effective `sizes`, or refuse it."""
        few = [
            f"{place} ({size:.1f})"
            for (place, _), size in zip(self.groups, sizes, strict=True)
            if size < LEAST_SAMPLES
        ]
        if any(0 < size < 2 for size in sizes):
            raise ConvergenceError(
                Diagnostic(
                    "the fit rests on a single simulation, since no other is like all that was "
                    f"found; raise {self._count_key}, or give fewer findings on each asset",
                    few,
                )
            )
        message = f"The fit rests on under {LEAST_SAMPLES} simulations; raise {self._count_key}"
        return [Diagnostic(message, few)] if few else []

    def evidence(self, resolution: Resolution, start: Engine) -> Evidence:
        logs = self._all_log_weights(resolution)

        def review() -> Review:
            finer = self._finer(resolution, sizes := effective_sizes(logs))
            return Review(finer, self._warnings(sizes) if finer == resolution else [])

        terms = np.array([special.logsumexp(group) for group in logs])
        return Evidence(terms, lambda at: self.listing.describe(self.groups[at][1][-1]), review)
