"""What the engines for simulated models share.

Their samples are moved or weighed by all of a unit's findings at once, which gives the smoothed
posterior. A filtered row must know nothing of later findings, so it comes from a run on the
findings up to its time. For a fit, the same draws serve every trial, and the evidence is their mean
likelihood, which is then smooth in the model's numbers.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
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
from wearline.probability.arrays import Booleans, Floats, Integers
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


def earlier_runs(
    times: Floats, found: Floats, changes: Floats
) -> Iterator[tuple[Booleans, Booleans]]:
    """Yield which findings each further run takes, and the `times` whose filtered rows it gives.

    The findings are at the times `found`. Those at `changes` act on earlier rows too.
    """
    since = -np.inf
    for until in np.unique(changes):
        is_taken = (since <= times + 1e-9) & (times + 1e-9 < until)
        if is_taken.any():
            yield found < until, is_taken
        since = until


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

    def _log_weights(self, rows: pd.DataFrame) -> Floats:
        """Return the log of each prior sample's weight times its likelihood."""
        raise NotImplementedError

    def _field(self, found: Simulations, weights: Floats, unit: int) -> pd.DataFrame | None:
        make: Callable[..., pd.DataFrame] | None = self.definition.model.field
        if make is None:
            return None
        table = make(found, weights)
        keys = {"asset": self.assets[unit], "component": self.components[unit]}
        table = table.assign(**{name: keys[name] for name in keys.keys() - {*table.columns}})
        return table[[*keys, *(name for name in table.columns if name not in keys)]]

    def evidence(self, resolution: Resolution, start: Engine) -> Evidence:
        self.call = replace(self.call, progress=None)
        logs = [self._log_weights(self.listing.table.iloc[rows]) for _, rows in self.groups]

        def review() -> Review:
            sizes = [effective_size(special.softmax(group)) for group in logs]
            few = [
                f"{place} ({size:.1f})"
                for (place, _), size in zip(self.groups, sizes, strict=True)
                if size < LEAST_SAMPLES
            ]
            if min(sizes) < 2:
                raise ConvergenceError(
                    Diagnostic(
                        "the fit rests on a single simulation, since no other is like all that was "
                        "found; use more samples, or fewer findings on each asset",
                        few,
                    )
                )
            message = f"The fit rests on under {LEAST_SAMPLES} simulations; use more samples"
            return Review(resolution, [Diagnostic(message, few)] if few else [])

        terms = np.array([special.logsumexp(group) for group in logs])
        return Evidence(terms, lambda at: self.listing.describe(self.groups[at][1][-1]), review)
