"""Exact inference on components that are independent given the hyperparameters.

Findings go up to the hyperparameters, one group of like components after another. What all the
others say then comes down to each, and its probability of failure goes up again to the system.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from wearline import _core
from wearline.inference.grid.system.member import LEAST, Marginals, Member, OwnEvidence
from wearline.modeling.collapse import Collapse
from wearline.probability.arrays import Floats, Integers

#: Findings with less than this share of their best likelihood would rest on `LEAST`.
_LEAST_TRUSTED = np.log(LEAST) + 70
_BATCH_BYTES = 128e6


@dataclass(frozen=True, eq=False)
class Outcome:
    """One group, given the findings on the whole system.

    Attributes
    ----------
    posterior
        From its pass.
    failure
        By basis, of the shape (steps, grid): the probability of having failed at each node.
    weights
        Shape (epochs, starts, blocks): the posterior in each epoch.
    """

    posterior: Marginals
    failure: dict[str, Floats]
    weights: Floats


class Hierarchy:
    """The hyperparameters' posterior. Call `learn` for every group, and then `inform`.

    Parameters
    ----------
    prior
        Shape (grid,).
    steps
        The first step that includes each of the system's findings.
    length
        The number of steps, with step 0.

    Attributes
    ----------
    epoch_of
        Each step's epoch. Epoch 0 has no findings, and each other one starts at a step with some.
    """

    def __init__(self, prior: Floats, steps: Integers, length: int) -> None:
        self._firsts = np.concatenate([[0], np.unique(steps)]).astype(int)
        self.epoch_of = np.searchsorted(self._firsts, np.arange(length), side="right") - 1
        self._logs = np.tile(np.log(prior), (len(self._firsts), 1))

    def learn(self, member: Member, own: OwnEvidence, steps: Integers, size: int) -> Floats:
        """Take the findings of `size` like components, at `steps`.

        Returns the log probability of each given all taken before, in the shape (size, findings).
        """
        found = np.zeros((size, len(steps)))
        if not len(steps):
            return found
        likelihoods = member.link.up(own.shares)
        logs = np.log(likelihoods)
        for index in range(size):
            sums = np.log(likelihoods @ _normalised(self._logs[-1] + index * logs[-1]))
            with np.errstate(invalid="ignore"):
                found[index] = np.diff(np.where(sums < _LEAST_TRUSTED, -np.inf, sums + own.logs))
        self._logs += size * logs[self._counts(steps)]
        return found

    def weights(self) -> Floats:
        """Return the posterior in each epoch, with the shape (epochs, grid)."""
        return _normalised(self._logs)

    def inform(self, member: Member, own: OwnEvidence, steps: Integers, smooth: bool) -> Outcome:
        link, counts = member.link, self._counts(steps)
        likelihoods = link.up(own.shares)
        messages = link.down(_normalised(self._logs - np.log(likelihoods)[counts]))
        messages = np.maximum(messages, LEAST)
        posterior = member.posterior(messages, self._firsts, smooth)

        def at_nodes(failure: Floats, rows: Integers) -> Floats:
            if not len(steps):
                return link.up(failure)
            joint = link.up(failure * own.shares[rows])
            joint /= likelihoods[rows]
            return joint

        failure = {"filtered": at_nodes(posterior.failure["filtered"], counts[self.epoch_of])}
        if smooth:
            # From its last finding on, a component has no more to learn of itself.
            last = steps.max(initial=0)
            failure["smoothed"] = failure["filtered"].copy()
            if last:
                early = at_nodes(posterior.failure["smoothed"][:last], np.array([-1]))
                failure["smoothed"][:last] = early
        for values in failure.values():
            np.minimum(values, 1, out=values)
        weights = messages * own.shares[counts]
        return Outcome(posterior, failure, weights / weights.sum(axis=(1, 2), keepdims=True))

    def _counts(self, steps: Integers) -> Integers:
        """Return how many of the findings at `steps` each epoch includes."""
        return np.append(0, np.searchsorted(steps, self._firsts[1:], side="right"))


class Tally:
    """Gathers groups' probabilities of failure, in bounded memory, into the system's.

    Parameters
    ----------
    weights
        Of the nodes, in any shape that the probabilities of failure will have too.
    """

    def __init__(self, collapse: Collapse, weights: Floats, threads: int) -> None:
        self._collapse, self._threads, self._shape = collapse, threads, weights.shape
        self._waiting: list[tuple[Sequence[int], Floats]] = []
        if not collapse.by_set:
            self._count = _core.FailureCount(collapse.probabilities, np.minimum(weights, 1))

    def add(self, components: Sequence[int], failure: Floats) -> None:
        if not self._collapse.by_set and len(self._waiting) * failure.nbytes > _BATCH_BYTES:
            self._flush()
        self._waiting.append((components, failure))

    def collapse(self) -> Floats:
        """Return the probability at each node, once every component has been added."""
        if self._collapse.by_set:
            each = dict(self._by_component())
            rows = np.array([each[index] for index in sorted(each)])
            found = _core.collapse_by_set(self._collapse.probabilities, rows, self._threads)
        else:
            self._flush()
            found = self._count.collapse()
        return found.reshape(self._shape)

    def _by_component(self) -> Iterator[tuple[int, Floats]]:
        for components, failure in self._waiting:
            yield from ((index, failure) for index in components)

    def _flush(self) -> None:
        groups, failures = zip(*self._waiting, strict=True)
        self._count.add(np.array(failures), list(map(len, groups)), self._threads)
        self._waiting.clear()


def _normalised(logs: Floats) -> Floats:
    weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))
