"""Inference on many small Markov chains that depend on one shared cause.

In each step a cause is drawn afresh, such as the traffic on a network of bridges. Given the cause,
each chain draws a context, such as the load on one bridge, and then moves by the transition matrix
of that context.

An observed state tells something of past causes, and through them of the other chains. The exact
posterior would need the joint state of all chains, so the core uses expectation propagation, which
treats the chains, and the causes of different steps, as independent. In a forward pass, each chain
reports how well each cause explains its observations, and then moves under the cause as all the
other chains see it. A backward pass brings later observations to bear on those reports. The passes
alternate until no probability moves by 1e-8, or 60 times at most.

The result is exact if there is only one chain, or if only causes and contexts are observed.
"""

from dataclasses import dataclass

from wearline import _core
from wearline.probability.arrays import Floats, Integers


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

    def solve(self, threads: int = 1) -> Linked:
        arrays = self.tables, self.schedule, self.shared, self.given_cause, self.initial
        return Linked(*_core.solve_linked_chains(*arrays, self.likelihoods, threads))
