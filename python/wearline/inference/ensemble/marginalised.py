"""The posterior of a parameter on which only direct readings of that parameter bear.

Such a parameter is independent of the others, both before and after the findings. It therefore
needs no axis in the ensemble's tensor grid, where it would multiply the number of trajectories.
It is kept apart, on 4,001 quadrature points, and is integrated out of each quantity that depends on
it. Each reading multiplies the points' weights by its likelihood, by Bayes' rule in the core.
"""

from functools import cached_property

import numpy as np

from wearline import _core
from wearline.inference.summaries import LEVELS
from wearline.modeling.likelihoods import Row, gauge_logs
from wearline.modeling.observations import Gauge
from wearline.probability.arrays import Floats
from wearline.probability.coupling import score_bounds
from wearline.probability.distributions import Distribution
from wearline.probability.nodes import Nodes

_NODES = 4001


class Marginalised:
    """A distribution on fine nodes, and after each further reading.

    Attributes
    ----------
    log_probability, log_peak
        Of the last reading: given those before it, and at the value that suits it best.
    """

    def __init__(self, nodes: Nodes, weights: Floats | None = None) -> None:
        self._nodes, self._is_prior = nodes, weights is None
        self._weights = nodes.weights if weights is None else weights
        self.log_probability = self.log_peak = 0.0

    @classmethod
    def prior(cls, distribution: Distribution) -> "Marginalised":
        return cls(Nodes.of(distribution, _NODES))

    def given(self, gauge: Gauge, row: Row) -> "Marginalised":
        nodes = self._nodes
        logs = gauge_logs(gauge, row, nodes.values, nodes.upper - nodes.lower)
        weights, log_probability = _core.reweight(self._weights[None], logs[None, None], 1)
        after = Marginalised(nodes, weights[0, 0])
        after.log_probability, after.log_peak = float(log_probability[0, 0]), float(logs.max())
        return after

    @property
    def boundary_mass(self) -> float:
        """The probability in the last quarter of a deviation at either end of the nodes."""
        return float(self._weights[: _NODES // 64].sum() + self._weights[-_NODES // 64 :].sum())

    def at_score(self, scores: Floats) -> Floats:
        """Return the values whose normal scores, under this distribution, are `scores`."""
        if self._is_prior:
            return self._nodes.distribution.at_score(scores)
        return np.interp(scores, self._bounds, np.append(self._nodes.lower, self._nodes.upper[-1]))

    @cached_property
    def _bounds(self) -> Floats:
        return score_bounds(self._weights).clip(-40, 40)

    @cached_property
    def summary(self) -> Floats:
        """Four moments and the quantiles."""
        nodes = self._nodes
        widths = nodes.upper - nodes.lower
        return np.asarray(
            _core.summarise_points([nodes.values], widths, self._weights, [0], [0], LEVELS, 1)[0]
        )
