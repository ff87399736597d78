"""The engine for a stock of rated assets.

Every asset's chain is filtered and smoothed on one calendar, with no work but what is on record.
There are no cells to refine, since the conditions are the states. A plan gives this engine its own
forecast, which then goes into the same tables.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wearline.errors import InputError, unknown
from wearline.inference import summaries
from wearline.inference.engine import Engine, Figures, Posterior
from wearline.inference.grid.ratings.evidence import Bridges
from wearline.modeling.call import Call
from wearline.modeling.findings import PRIOR, Findings
from wearline.modeling.ratings import Ratings, state_numbers
from wearline.modeling.stock import Inventory, RatedStock
from wearline.probability.arrays import Floats


class Forecast(NamedTuple):
    """The figures of all assets, on the stock's slices.

    Attributes
    ----------
    bases
        By basis, the shape (assets, slices, conditions).
    failed, times
        For life: the probability of having failed, in each slice up to the stock's last; and the
        time that each of an asset's own slices stands for.
    """

    bases: Mapping[str, Floats]
    failed: Floats
    times: Floats
    log_evidence: float


class RatingsEngine(Engine):
    """Places the findings on construction.

    Attributes
    ----------
    forecast
        What `posteriors` reports, if a plan has set it.
    """

    def __init__(self, stock: RatedStock, findings: Findings, call: Call) -> None:
        ratings, listed = stock.checked(findings), findings.listed.index.tolist()
        inventory = stock.inventory([*dict.fromkeys([*ratings.table["asset"].unique(), *listed])])
        for name in {*listed} - {*inventory.names}:
            raise InputError(f"the asset table has an {unknown('bridge', name, inventory.names)}")
        names = [*inventory.names, ""], ["1"] * (len(inventory.names) + 1)
        times = np.linspace(0, stock.timeline.end, stock.timeline.steps + 1)
        super().__init__(names, times, [ratings], call)
        self.stock, self.stages, self.counts = stock, stock.states, {"condition": len(stock.states)}
        self.bridges = self._placed(inventory, ratings)
        self.forecast: Forecast | None = None

    def _placed(self, inventory: Inventory, ratings: Ratings) -> Bridges:
        timeline = self.stock.timeline
        return Bridges(inventory, ratings, self.stock.traffic, timeline.step, timeline.steps)

    def _with_no_work(self) -> Forecast:
        bridges, first = self.bridges, self.stock.failed
        found, renewed = bridges.infer(self.call.threads)
        failed = found.smoothed[..., first:].sum(axis=-1).clip(0, 1)
        failed *= np.arange(bridges.steps + 1) >= renewed[:, None]
        bases = {"filtered": found.filtered, "smoothed": found.smoothed}
        return Forecast(bases, failed, bridges.known_times(first, renewed), found.log_evidence)

    def posteriors(self) -> Iterator[Posterior]:
        stock, bridges, forecast = self.stock, self.bridges, self.forecast or self._with_no_work()
        self.diagnostics.extend(bridges.warnings)
        plain = Inventory([""], stock.kinds, np.zeros(1, dtype=int), np.ones(1), -1)
        prior = self._placed(plain, Ratings(Findings.none(), stock.words)).infer()[0].filtered
        yield Posterior(np.array([PRIOR]), self._figures({"filtered": prior}))
        bases = {basis: bridges.clock.by_age(shares) for basis, shares in forecast.bases.items()}
        figures = replace(self._figures(bases), life=self._life(forecast))
        yield Posterior(np.arange(len(bridges.sizes)), figures, np.array([forecast.log_evidence]))

    def _figures(self, bases: Mapping[str, Floats]) -> Figures:
        values, figures = state_numbers(self.stock.states), Figures()
        order = values.argsort()
        for basis, shares in bases.items():
            mean = shares @ values
            sd = np.sqrt(np.einsum("nts,nts->nt", shares, (values - mean[..., None]) ** 2))
            below = shares[..., order].cumsum(axis=-1)
            points = [
                values[order][(below >= level - 1e-12).argmax(-1)] for level in summaries.LEVELS
            ]
            figures.condition[basis, "condition"] = np.stack([mean, sd, *points], axis=-1)
            figures.reliability[basis] = shares[..., self.stock.failed :].sum(-1).clip(0, 1)
            figures.probabilities[basis, "condition"] = shares
        return figures

    def _life(self, forecast: Forecast) -> Floats:
        clock, failed = self.bridges.clock, forecast.failed
        start, lives = clock.steps + 1 - failed.shape[1], np.empty((len(failed), 5))
        for birth in np.unique(clock.births).tolist():
            units = np.flatnonzero(clock.births == birth)
            first = min(max(start - birth, 0), clock.length)
            slices = (birth + np.arange(first, clock.length + 1) - start).clip(0)
            lives[units] = summaries.life(forecast.times[units, first:], failed[units][:, slices])
        return lives
