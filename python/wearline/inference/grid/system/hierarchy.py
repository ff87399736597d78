"""Exact inference on a system whose components are independent given some hyperparameters.

The hyperparameters are what the components have in common, such as the quality of the welding. They
lie on a grid, whose points are called nodes. At any one node the components are independent, so
inference takes three stages, all of which run in the core.

First, each group of like components multiplies the nodes' weights by the likelihood of its
findings (`Hierarchy.learn`). Second, each group divides its likelihood out of that posterior again,
which leaves what the rest of the system tells of it, and runs its chain under those weights
(`Hierarchy.inform`). That gives its marginals, and its probability of failure at each node. Third,
`Tally` combines those probabilities, node by node, into the probability that the system collapses.

A filtered result may use only the findings up to its step. The posterior is therefore kept for each
epoch, which is a run of steps in which no component has a new finding.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from wearline import _core
from wearline.inference.grid.system.member import Marginals, Member, OwnEvidence
from wearline.modeling.collapse import Collapse
from wearline.probability.arrays import Floats, Integers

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
        Shape (epochs, starts, points): the posterior in each epoch.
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
        self._core = _core.Hierarchy(prior, steps, length)
        self.epoch_of: Integers = np.array(self._core.epoch_of)

    def learn(self, member: Member, evidence: OwnEvidence, steps: Integers, size: int) -> Floats:
        """Take the findings of `size` like components, at `steps`.

        Returns the log probability of each given all taken before, in the shape (size, findings).
        It is minus infinity for the first finding that cannot occur, and NaN after that.
        """
        link, threads = member.link.core, member.transitions.threads
        return self._core.learn(link, evidence.shares, evidence.logs, steps, size, threads)

    def weights(self, threads: int = 1) -> Floats:
        """Return the posterior in each epoch, with the shape (epochs, grid)."""
        return self._core.weights(threads)

    def inform(
        self, member: Member, evidence: OwnEvidence, steps: Integers, smooth: bool
    ) -> Outcome:
        """Return a group's posterior, once the findings of every group have been taken."""
        bases, weights = self._core.inform(
            member.core,
            member.link.core,
            evidence.shares,
            evidence.logs,
            steps,
            member.query(smooth),
            member.transitions.threads,
        )
        marginals: dict[str, Floats] = {}
        by_point: dict[str, Floats] = {}
        by_node: dict[str, Floats] = {}
        for basis, arrays in bases.items():
            marginals[basis], by_start, by_node[basis] = arrays
            by_point[basis] = by_start.transpose(1, 0, 2)
        return Outcome(Marginals(marginals, by_point), by_node, weights)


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
            failures = dict(self._by_component())
            rows = np.array([failures[index] for index in sorted(failures)])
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
