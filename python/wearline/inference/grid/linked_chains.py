"""Many small chains, linked by a cause that they share and that is drawn afresh in each step.

Where only the causes and contexts are observed, or there is one chain, this is exact. Observed
states tell of past causes, and so of the other chains. That is passed on by expectation
propagation, which keeps the causes of different steps independent.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from wearline.probability.arrays import Floats, Integers

_MOST_SWEEPS = 60


@dataclass(frozen=True, eq=False)
class Linked:
    """Marginals of the shape (chains, steps + 1, states).

    `impossible` is the chain and slice of an observation that cannot occur, if there is one; the
    rest then means nothing. `change` is what the last sweep still moved a probability by. `chances`
    (chains, steps + 1) are those of each observation, given the earlier ones.
    """

    filtered: Floats
    smoothed: Floats
    log_evidence: float
    chances: Floats
    change: float = 0.0
    impossible: tuple[int, int] | None = None


@dataclass(frozen=True, eq=False)
class LinkedChains:
    """Each chain moves by a table that depends on its context.

    Attributes
    ----------
    tables, schedule
        The shapes (tables, contexts, states, states), and (chains, steps).
    shared, given_cause
        The shapes (steps, causes) and (chains, steps, causes, contexts).
    initial, likelihoods
        The shapes (chains, states) and (chains, steps + 1, states).
    """

    tables: Floats
    schedule: Integers
    shared: Floats
    given_cause: Floats
    initial: Floats
    likelihoods: Floats

    def solve(self) -> Linked:
        backward = np.ones(self.likelihoods.shape)
        filtered, causes, log, chances = self._forward(backward)
        if len(lost := np.argwhere(filtered.sum(axis=-1) == 0)):
            chain, index = lost[lost[:, 1].argmin()]
            return Linked(filtered, filtered, -np.inf, chances, impossible=(chain, index))
        seen = np.flatnonzero((self.likelihoods != 1).any(axis=(0, 2))).max(initial=0)
        forward, change = filtered, 0.0
        for _ in range(_MOST_SWEEPS if seen else 0):
            for step in reversed(range(seen)):
                later = self.likelihoods[:, step + 1] * backward[:, step + 1]
                contexts = np.einsum("nr,nrc->nc", causes[:, step], self.given_cause[:, step])
                moved = np.einsum("ncij,nj->nci", self.tables[self.schedule[:, step]], later)
                backward[:, step] = _shares(np.einsum("nc,nci->ni", contexts, moved))
            before, (forward, causes, log, _) = forward, self._forward(backward)
            if (change := np.abs(forward - before).max()) < 1e-8:
                break
        return Linked(filtered, _shares(forward * backward), log, chances, change)

    def _forward(self, backward: Floats) -> tuple[Floats, Floats, float, Floats]:
        """Also return the causes given all but a chain's own, the log evidence, and chances."""
        forward = np.empty(self.likelihoods.shape)
        causes = np.empty(self.given_cause.shape[:-1])
        chances = np.ones(forward.shape[:2])
        forward[:, 0], log = self.initial, 0.0
        for step, shared in enumerate(self.shared):
            moved = np.einsum("ni,ncij->ncj", forward[:, step], self.tables[self.schedule[:, step]])
            joint = self.given_cause[:, step] @ moved * self.likelihoods[:, step + 1, None]
            messages = np.einsum("nrj,nj->nr", joint, backward[:, step + 1])
            with np.errstate(divide="ignore", invalid="ignore"):
                # A cause that one chain rules out must stay open to that chain itself.
                logs = np.log(np.maximum(messages, 1e-300))
                total = np.log(shared) + logs.sum(axis=0)
                causes[:, step] = special.softmax(total - logs, axis=1)
                after = np.einsum("nr,nrj->nj", causes[:, step], joint)
                own = after.sum(axis=1) / (causes[:, step] * messages).sum(axis=1)
                log += special.logsumexp(total) + np.log(own).sum()
            forward[:, step + 1], chances[:, step + 1] = _shares(after), after.sum(axis=1)
        return forward, causes, log, chances


def _shares(values: Floats) -> Floats:
    sums = values.sum(axis=-1, keepdims=True)
    return np.asarray(values / np.where(sums > 0, sums, 1))
