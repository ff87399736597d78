"""The joint posterior of like units: of the atoms in each life, and of passive parameters."""

import copy
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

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
    readings of passive parameters. Every array has a first axis for them.

    Attributes
    ----------
    rows, log_probability, surprise
        The history's rows that are evidence; the log probability of each given those before it;
        and that less the log of its largest likelihood.
    weights
        Shape (units, epochs, atoms): filtered, and then smoothed for each earlier life, going back.
    last
        The last filtered epoch, which is the smoothed one of the last life too.
    marginalised
        For each epoch, the passive parameters by name.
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
    ) -> None:
        self.trajectories, self.units, self._priors = trajectories, units, priors
        definition, schedule = trajectories.definition, trajectories.schedule
        self.rows = history.rows(units)[0].reshape(len(units), -1)
        self._found = found
        self._observations = [definition.observations[found[own].quantity] for own in self.rows[0]]
        self._gauges = {
            index: own
            for index, own in enumerate(self._observations)
            if isinstance(own, Gauge) and own.of in priors
        }
        dependent = [index for index in range(self.rows.shape[1]) if index not in self._gauges]
        smooth &= units[0] != PRIOR
        given = trajectories.run(history, self.rows[:, dependent], found, smooth)
        self._cells = given.cells
        self._renewed = [name for name in trajectories.atoms.nodes if name in definition.renewed]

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
        part.epochs = {basis: own[indices] for basis, own in self.epochs.items()}
        return part

    @property
    def counts(self) -> Integers:
        return np.full(len(self.units), self.rows.shape[1])

    def _filter(self, given: GivenPoints, dependent: list[int], lives: int) -> list[Floats]:
        prior = self.trajectories.atoms.block_weights[None]
        weights = [np.broadcast_to(prior, (len(self.units), prior.size))]
        for life in range(lives):
            if life:
                weights.append(self._renew(weights[-1]))
                self.marginalised.append(self._renew_marginalised(self.marginalised[-1]))
            with np.errstate(divide="ignore"):
                logs = np.log(weights[-1] if life else prior)
            for index in np.flatnonzero(self._lives == life).tolist():
                if index in self._gauges:
                    total, peak = self._read_marginalised(index)
                    weights.append(weights[-1])
                else:
                    place = dependent.index(index)
                    after, logs, total = _updated(weights[-1], logs, given.logs[:, place])
                    peak = given.log_peaks[:, place]
                    weights.append(after)
                    self.marginalised.append(self.marginalised[-1])
                observation, rows = self._observations[index], self.rows[:, index].tolist()
                peak = np.maximum(peak, [log_peak(observation, self._found[own]) for own in rows])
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
        smoothed, count = [filtered[-1]], len(self.units)
        for end in ends[-2::-1]:
            before, later = self._lasting(filtered[end]), self._lasting(smoothed[-1])
            ratio = np.divide(later, before, out=np.zeros(before.shape), where=before > 0)
            joint = filtered[end].reshape(count, *self.trajectories.atoms.shape) * ratio
            smoothed.append(joint.reshape(count, -1))
        renewed = self.trajectories.definition.renewed
        final = {name: own for name, own in self.marginalised[-1].items() if name not in renewed}
        self.marginalised += [self.marginalised[end] | final for end in ends[-2::-1]]
        return smoothed[1:]

    def _lasting(self, weights: Floats) -> Floats:
        atoms = self.trajectories.atoms
        axes = tuple(list(atoms.nodes).index(name) + 1 for name in self._renewed)
        return np.asarray(weights.reshape(-1, *atoms.shape).sum(axis=axes, keepdims=True))

    def _renew(self, weights: Floats) -> Floats:
        joint = self._lasting(weights) * self.trajectories.atoms.prior(self._renewed)
        return np.asarray(joint).reshape(weights.shape)

    def _renew_marginalised(self, marginalised: dict[str, Marginalised]) -> dict[str, Marginalised]:
        renewed = self.trajectories.definition.renewed
        return marginalised | {name: own for name, own in self._priors.items() if name in renewed}

    def marginalised_after_repair(self) -> dict[str, Marginalised]:
        return self._renew_marginalised(self.marginalised[self.last])

    def masses(self, stop: int) -> Floats:
        """Return the first unit's filtered probabilities, with the shape (atoms, states or 1)."""
        weights = self.weights[0, self.epochs["filtered"][0, stop], :, None]
        if self._cells is None:
            return np.asarray(weights)
        return np.asarray(np.where(weights > 0, weights * self._cells["filtered"][stop], 0))

    def states(self) -> list[Floats]:
        """For a chain, return its marginals on each basis, with the shape (stops, states)."""
        return [
            np.einsum("ta,tas->ts", self.weights[0, self.epochs[basis][0]], own)
            for basis, own in (self._cells or {}).items()
        ]

    def point_weights(self, bases: Sequence[str], stops: Integers) -> tuple[Floats, Integers]:
        """Return rows of weights over the course's points, and each unit, basis and stop's."""
        epochs = np.stack([self.epochs[basis][:, stops] for basis in bases], axis=1)
        if self._cells is None:
            firsts = np.arange(len(self.units)) * self.weights.shape[1]
            return self.weights.reshape(-1, self.weights.shape[2]), firsts[:, None, None] + epochs
        states = np.concatenate([self._cells[basis][stops] for basis in bases])
        cells = states.reshape(*states.shape[:2], -1, self.trajectories.cells).sum(axis=2)
        joint = self.weights[0, epochs.ravel()][:, :, None] * cells
        return joint.reshape(epochs.size, -1), np.arange(epochs.size).reshape(epochs.shape)


def _updated(weights: Floats, logs: Floats, likelihoods: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the weights after a finding, their logs, and its log probability.

    One that cannot be leaves them as they were.
    """
    joint = logs + likelihoods
    top = joint.max(axis=1)
    lost = top == -np.inf
    joint -= np.where(lost, 0, top)[:, None]
    # The exponential is slow to underflow.
    after = np.exp(joint, out=np.zeros(joint.shape), where=joint > -746)
    sums = np.where(lost, 1, after.sum(axis=1))
    after *= 1 / sums[:, None]
    joint -= np.log(sums)[:, None]
    after[lost], joint[lost] = weights[lost], np.broadcast_to(logs, joint.shape)[lost]
    return after, joint, top + np.log(sums)
