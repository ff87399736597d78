"""The posterior of a batch of like units, as weights on an ensemble of trajectories.

Each quadrature point of the dependent parameters has one trajectory, which findings do not change.
They change only its weight: the core multiplies that by the likelihood of each finding in turn and
normalises, which also gives the finding's probability. It works with logs, so a point that one
finding makes very unlikely can return with the next. A parameter that only its direct readings bear
on is kept apart from the points, as a `Marginalised`.

A repair ends a life and begins another. It draws some parameters afresh, while the others last. The
new life therefore starts from the posterior of the lasting parameters and the prior of the renewed
ones. Smoothing goes the other way. Later findings tell of an earlier life only through the lasting
parameters, so that life's final weights are rescaled to match their latest marginal.
"""

import copy
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from wearline import _core
from wearline.inference.ensemble.marginalised import Marginalised
from wearline.inference.ensemble.trajectories import GivenPoints, Trajectories
from wearline.modeling.findings import PRIOR
from wearline.modeling.history import History
from wearline.modeling.likelihoods import Row, log_peak
from wearline.modeling.observations import Gauge
from wearline.probability.arrays import Floats, Integers


class Weights:
    """A life runs from one repair to the next. An epoch ends at each finding and each repair.

    The `units` have findings of the same quantities in the same order and lives, and the same
    readings of marginalised parameters. Every array has a first axis for them.

    Attributes
    ----------
    rows, log_probability, surprise
        The history's rows that are evidence; the log probability of each given those before it;
        and that less the log of its largest likelihood.
    weights
        Shape (units, epochs, quadrature points). The epochs are filtered, and then smoothed for
        each earlier life, going back.
    last
        The last filtered epoch, which is the smoothed one of the last life too.
    marginalised
        For each epoch, the marginalised parameters by name.
    epochs
        By basis, that of each stop.
    """

    def __init__(
        self,
        trajectories: Trajectories,
        history: History,
        found: Sequence[Row],
        units: Integers,
        priors: Mapping[str, Marginalised],
        smooth: bool = True,
        threads: int = 1,
    ) -> None:
        self.trajectories, self.units, self._priors = trajectories, units, priors
        definition, schedule = trajectories.definition, trajectories.schedule
        self.rows = history.rows(units)[0].reshape(len(units), -1)
        self._found, self._threads = found, threads
        self._observations = [definition.observations[found[row].quantity] for row in self.rows[0]]
        self._gauges = {
            index: observation
            for index, observation in enumerate(self._observations)
            if isinstance(observation, Gauge) and observation.of in priors
        }
        dependent = [index for index in range(self.rows.shape[1]) if index not in self._gauges]
        smooth &= units[0] != PRIOR
        given = trajectories.run(history, self.rows[:, dependent], found, smooth)
        self._cells = given.cells
        self._renewed = [
            name for name in trajectories.quadrature.nodes if name in definition.renewed
        ]

        ticks, repairs = history.ticks[self.rows], schedule.stops[schedule.repairs]
        self._lives = np.searchsorted(repairs, ticks[0], side="left")
        lives = np.searchsorted(repairs, schedule.stops, side="right")
        self.epochs = {"filtered": (ticks[..., None] <= schedule.stops).sum(axis=1) + lives}
        self.log_probability, self.surprise = np.zeros((2, *self.rows.shape))
        self.marginalised = [dict(priors)]
        weights = self._filter(given, dependent, len(repairs) + 1)
        self.last = len(weights) - 1
        if smooth:
            self.epochs["smoothed"] = np.tile(self.last + len(repairs) - lives, (len(units), 1))
            weights += self._smooth(weights, len(repairs) + 1)
        self.weights = np.stack(weights, axis=1)

    def of(self, indices: Integers) -> Self:
        """Return that of some of the units, which are in order."""
        if len(indices) == len(self.units):
            return self
        part = copy.copy(self)
        for name in ("units", "rows", "log_probability", "surprise", "weights"):
            setattr(part, name, getattr(self, name)[indices])
        part.epochs = {basis: epochs[indices] for basis, epochs in self.epochs.items()}
        return part

    @property
    def counts(self) -> Integers:
        return np.full(len(self.units), self.rows.shape[1])

    def _filter(self, given: GivenPoints, dependent: list[int], lives: int) -> list[Floats]:
        prior = self.trajectories.quadrature.point_weights[None]
        weights = [np.broadcast_to(prior, (len(self.units), prior.size))]
        # Findings are in order of time, so those of one life are neighbours.
        firsts = np.searchsorted(self._lives[dependent], np.arange(lives + 1))
        for life in range(lives):
            if life:
                weights.append(prior := self._renew(weights[-1]))
                self.marginalised.append(self._renew_marginalised(self.marginalised[-1]))
            first, end = firsts[life : life + 2]
            if end > first:
                after, totals = _core.reweight(prior, given.logs[:, first:end], self._threads)
            for index in np.flatnonzero(self._lives == life).tolist():
                if index in self._gauges:
                    total, peak = self._read_marginalised(index)
                    weights.append(weights[-1])
                else:
                    place = dependent.index(index)
                    total, peak = totals[:, place - first], given.log_peaks[:, place]
                    weights.append(after[:, place - first])
                    self.marginalised.append(self.marginalised[-1])
                observation, rows = self._observations[index], self.rows[:, index].tolist()
                peak = np.maximum(peak, [log_peak(observation, self._found[row]) for row in rows])
                self.log_probability[:, index] = total
                self.surprise[:, index] = total - np.where(total > -np.inf, peak, 0)
        return weights

    def _read_marginalised(self, index: int) -> Floats:
        gauge = self._gauges[index]
        after = self.marginalised[-1][str(gauge.of)].given(gauge, self._found[self.rows[0, index]])
        self.marginalised.append(self.marginalised[-1] | {str(gauge.of): after})
        return np.array([[after.log_probability], [after.log_peak]])

    def _smooth(self, filtered: list[Floats], lives: int) -> list[Floats]:
        """What later lives tell of an earlier one passes through the parameters that last."""
        ends = np.searchsorted(self._lives, np.arange(lives), side="right") + np.arange(lives)
        smoothed = [filtered[-1]]
        for end in ends[-2::-1]:
            smoothed.append(self._match_lasting(filtered[end], smoothed[-1]))
        renewed, latest = self.trajectories.definition.renewed, self.marginalised[-1]
        final = {name: posterior for name, posterior in latest.items() if name not in renewed}
        self.marginalised += [self.marginalised[end] | final for end in ends[-2::-1]]
        return smoothed[1:]

    def _match_lasting(self, weights: Floats, target: Floats) -> Floats:
        """Rescale `weights` so that the lasting parameters have the marginal of `target`."""
        quadrature = self.trajectories.quadrature
        is_lasting = [name not in self._renewed for name in quadrature.nodes]
        axes = list(zip(quadrature.shape, is_lasting, strict=True))
        return _core.match_marginal(weights, target, axes, self._threads)

    def _renew(self, weights: Floats) -> Floats:
        quadrature = self.trajectories.quadrature
        fresh = np.broadcast_to(quadrature.prior(self._renewed), quadrature.shape)
        return self._match_lasting(fresh.reshape(1, -1), weights)

    def _renew_marginalised(self, marginalised: dict[str, Marginalised]) -> dict[str, Marginalised]:
        renewed = self.trajectories.definition.renewed
        fresh = {name: prior for name, prior in self._priors.items() if name in renewed}
        return marginalised | fresh

    def marginalised_after_repair(self) -> dict[str, Marginalised]:
        return self._renew_marginalised(self.marginalised[self.last])

    def masses(self, stop: int) -> Floats:
        """Return the first unit's filtered probabilities, with the shape (points, states or 1)."""
        weights = self.weights[0, self.epochs["filtered"][0, stop], :, None]
        if self._cells is None:
            return np.asarray(weights)
        return np.asarray(np.where(weights > 0, weights * self._cells["filtered"][stop], 0))

    def states(self) -> list[Floats]:
        """For a chain, return its marginals on each basis, with the shape (stops, states)."""
        return [
            np.einsum("ta,tas->ts", self.weights[0, self.epochs[basis][0]], cells)
            for basis, cells in (self._cells or {}).items()
        ]

    def point_weights(self, bases: Sequence[str], stops: Integers) -> tuple[Floats, Integers]:
        """Return rows of weights over the trajectories' points, and each unit, basis and stop's."""
        epochs = np.stack([self.epochs[basis][:, stops] for basis in bases], axis=1)
        if self._cells is None:
            firsts = np.arange(len(self.units)) * self.weights.shape[1]
            return self.weights.reshape(-1, self.weights.shape[2]), firsts[:, None, None] + epochs
        states = np.concatenate([self._cells[basis][stops] for basis in bases])
        cells = states.reshape(*states.shape[:2], -1, self.trajectories.cells).sum(axis=2)
        joint = self.weights[0, epochs.ravel()][:, :, None] * cells
        return joint.reshape(epochs.size, -1), np.arange(epochs.size).reshape(epochs.shape)
