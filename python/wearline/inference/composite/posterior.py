"""The joint posterior of one unit: of its atoms in each life, and of its passive parameters."""

from collections.abc import Mapping, Sequence

import numpy as np

from wearline.inference.composite.courses import Course
from wearline.inference.composite.passive import Passive
from wearline.inference.findings import PRIOR, History
from wearline.inference.observations import Gauge
from wearline.inference.point_likelihoods import Row, log_peak
from wearline.probability.arrays import Floats, Integers


class Posterior:
    """A life runs from one repair to the next. An epoch ends at each finding and each repair.

    Attributes
    ----------
    rows, log_probability, surprise
        The history's rows that are evidence; the log probability of each given those before it;
        and that less the log of its largest likelihood.
    weights
        Shape (epochs, atoms): filtered, and then smoothed for each earlier life, going back.
    last
        The last filtered epoch, which is the smoothed one of the last life too.
    passives
        For each epoch, the passive parameters by name.
    epochs
        By basis, that of each stop.
    """

    def __init__(
        self,
        course: Course,
        history: History,
        found: Sequence[Row],
        unit: int,
        priors: Mapping[str, Passive],
        smooth: bool = True,
    ) -> None:
        self.course, self._priors = course, priors
        definition, atoms, schedule = course.definition, course.atoms, course.schedule
        self.rows = history.rows([unit])[0]
        self._found = [found[row] for row in self.rows]
        gauges = [definition.observations[own.quantity] for own in self._found]
        self._gauges = {
            index: own
            for index, own in enumerate(gauges)
            if isinstance(own, Gauge) and own.of in priors
        }
        linked = [index for index in range(len(gauges)) if index not in self._gauges]
        smooth &= unit != PRIOR
        self._given = course.run(
            history, self.rows[linked], [self._found[index] for index in linked], smooth
        )
        self._places = {index: place for place, index in enumerate(linked)}
        self._renewed = [name for name in atoms.nodes if name in definition.renewed]

        ticks, repairs = history.ticks[self.rows], schedule.stops[schedule.repairs]
        self._lives = np.searchsorted(repairs, ticks, side="left")
        lives = np.searchsorted(repairs, schedule.stops, side="right")
        self.epochs = {"filtered": np.searchsorted(ticks, schedule.stops, side="right") + lives}
        self.log_probability, self.surprise = np.zeros((2, len(self.rows)))
        self.passives = [dict(priors)]
        weights = self._filter(len(repairs) + 1)
        self.last = len(weights) - 1
        if smooth:
            self.epochs["smoothed"] = self.last + len(repairs) - lives
            weights += self._smooth(weights, len(repairs) + 1)
        self.weights = np.array(weights)

    def _filter(self, lives: int) -> list[Floats]:
        weights = [self.course.atoms.block_weights]
        for life in range(lives):
            if life:
                weights.append(self._renew(weights[-1]))
                self.passives.append(self._renew_passives(self.passives[-1]))
            with np.errstate(divide="ignore"):
                logs = np.log(weights[-1])
            for index in np.flatnonzero(self._lives == life).tolist():
                if index in self._gauges:
                    total, peak = self._read_passive(index)
                    weights.append(weights[-1])
                else:
                    place = self._places[index]
                    after, total = _normalised(logs + self._given.logs[place])
                    peak = self._given.log_peaks[place]
                    if total > -np.inf:
                        logs = logs + self._given.logs[place] - total
                    weights.append(after if total > -np.inf else weights[-1])
                    self.passives.append(self.passives[-1])
                row = self._found[index]
                peak = max(peak, log_peak(self.course.definition.observations[row.quantity], row))
                self.log_probability[index] = total
                self.surprise[index] = total - peak if total > -np.inf else total
        return weights

    def _read_passive(self, index: int) -> tuple[float, float]:
        gauge = self._gauges[index]
        after = self.passives[-1][str(gauge.of)].given(gauge, self._found[index])
        self.passives.append(self.passives[-1] | {str(gauge.of): after})
        return after.log_probability, after.log_peak

    def _smooth(self, filtered: list[Floats], lives: int) -> list[Floats]:
        """What later lives tell of an earlier one passes through the parameters that last."""
        ends = np.searchsorted(self._lives, np.arange(lives), side="right") + np.arange(lives)
        smoothed = [filtered[-1]]
        for end in ends[-2::-1]:
            before, later = self._lasting(filtered[end]), self._lasting(smoothed[-1])
            ratio = np.divide(later, before, out=np.zeros(before.shape), where=before > 0)
            smoothed.append((filtered[end].reshape(self.course.atoms.shape) * ratio).ravel())
        renewed = self.course.definition.renewed
        final = {name: own for name, own in self.passives[-1].items() if name not in renewed}
        self.passives += [self.passives[end] | final for end in ends[-2::-1]]
        return smoothed[1:]

    def _lasting(self, weights: Floats) -> Floats:
        atoms = self.course.atoms
        axes = tuple(list(atoms.nodes).index(name) for name in self._renewed)
        return np.asarray(weights.reshape(atoms.shape).sum(axis=axes, keepdims=True))

    def _renew(self, weights: Floats) -> Floats:
        return np.asarray(self._lasting(weights) * self.course.atoms.prior(self._renewed)).ravel()

    def _renew_passives(self, passives: dict[str, Passive]) -> dict[str, Passive]:
        renewed = self.course.definition.renewed
        return passives | {name: own for name, own in self._priors.items() if name in renewed}

    def passives_after_repair(self) -> dict[str, Passive]:
        return self._renew_passives(self.passives[self.last])

    def masses(self, stop: int) -> Floats:
        """Return the filtered probabilities at a stop, with the shape (atoms, states or 1)."""
        weights = self.weights[self.epochs["filtered"][stop], :, None]
        if self._given.cells is None:
            return np.asarray(weights)
        return np.asarray(np.where(weights > 0, weights * self._given.cells["filtered"][stop], 0))

    def states(self, basis: str) -> Floats | None:
        """For a chain, return its marginals, with the shape (stops, states)."""
        if self._given.cells is None:
            return None
        weights = self.weights[self.epochs[basis]]
        return np.asarray(np.einsum("ta,tas->ts", weights, self._given.cells[basis]))

    def point_weights(self, bases: Sequence[str], stops: Integers) -> tuple[Floats, Integers]:
        """Return rows of weights over the course's points, and the row of each basis and stop."""
        epochs = np.concatenate([self.epochs[basis][stops] for basis in bases])
        if self._given.cells is None:
            return self.weights, epochs
        states = np.concatenate([self._given.cells[basis][stops] for basis in bases])
        cells = states.reshape(*states.shape[:2], -1, self.course.cells).sum(axis=2)
        joint = self.weights[epochs][:, :, None] * cells
        return joint.reshape(len(epochs), -1), np.arange(len(epochs))


def _normalised(logs: Floats) -> tuple[Floats, float]:
    top = logs.max()
    if top == -np.inf:
        return logs, top
    weights = np.exp(logs - top)
    total = weights.sum()
    return weights / total, float(top + np.log(total))
