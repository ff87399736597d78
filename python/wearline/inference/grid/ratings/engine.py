"""The engine for a stock of rated assets.

Every asset's chain is filtered and smoothed on one calendar, with no work but what is on record.
There are no cells to refine, since the conditions are the states. A plan gives this engine its own
forecast, which then goes into the same tables.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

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


class RatingsEngine(Engine):
    """Runs on construction.

    Attributes
    ----------
    bases, failed
        What `posteriors` reports. By basis, the shape (assets, slices, conditions); and for life,
        the probability of having failed, in each slice up to the stock's last.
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
        self.bridges = bridges = self._placed(inventory, ratings)
        self.found = bridges.infer(call.threads)
        self.bases = {"filtered": self.found.filtered, "smoothed": self.found.smoothed}
        self.failed = self.found.smoothed[..., stock.failed :].sum(axis=-1).clip(0, 1)
        self.failed *= np.arange(bridges.steps + 1) >= bridges.renewed[:, None]

    def _placed(self, inventory: Inventory, ratings: Ratings) -> Bridges:
        timeline = self.stock.timeline
        return Bridges(inventory, ratings, self.stock.traffic, timeline.step, timeline.steps)

    def posteriors(self) -> Iterator[Posterior]:
        stock, bridges = self.stock, self.bridges
        self.diagnostics.extend(bridges.warnings)
        plain = Inventory([""], stock.kinds, np.zeros(1, dtype=int), np.ones(1), -1)
        prior = self._placed(plain, Ratings(Findings.none(), stock.words)).infer().filtered
        yield Posterior(np.array([PRIOR]), self._figures({"filtered": prior}))
        bases = {basis: bridges.clock.by_age(shares) for basis, shares in self.bases.items()}
        figures = replace(self._figures(bases), life=self._life())
        yield Posterior(np.arange(len(self.failed)), figures, np.array([self.found.log_evidence]))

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

    def _life(self) -> Floats:
        bridges, clock, failed = self.bridges, self.bridges.clock, self.failed
        start, lives = clock.steps + 1 - failed.shape[1], np.empty((len(failed), 5))
        rated = bridges.ratings.rows("condition").groupby("asset")["time"].max()
        times = rated.reindex(list(bridges.inventory.names)).fillna(0).to_numpy()
        for birth in np.unique(clock.births).tolist():
            units, first = (
                np.flatnonzero(clock.births == birth),
                min(max(start - birth, 0), clock.length),
            )
            slices = (birth + np.arange(first, clock.length + 1) - start).clip(0)
            lives[units] = summaries.life(self.times[first:], failed[units][:, slices])
        # The forecast runs from the day of the last rating, and not from the step nearest to it.
        lags = bridges.lags[:, None] * (start == 0)
        lives[:, :-1] += lags * (lives[:, :-1] > times[:, None] - clock.step)
        return lives.clip(0)
