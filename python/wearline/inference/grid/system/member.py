"""One component of a system: its Markov chain, its findings, and the two passes over them.

The chain has its own states at each quadrature point of the fixed parameters. It has a start,
which is a distribution of the initial state, for each node of that state's hyperparameter. The
hyperparameters only choose the start and weigh the points. The core therefore runs the chain once
for each start, with all points equally likely, and not once for each node of the hyperparameters.

The first pass, `Member.evidence`, finds the likelihood of the component's findings for each start
and point. The second is run by `Hierarchy.inform`. It weighs the starts and points by what the rest
of the system tells of them, and gives the component's marginals and its probability of failure.
"""

from dataclasses import dataclass

import numpy as np

from wearline import _core
from wearline.inference.grid.likelihoods import Likelihoods
from wearline.inference.grid.system.hyperparameters import Link
from wearline.inference.grid.transitions import Transitions
from wearline.modeling.timeline import Schedule
from wearline.probability.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class OwnEvidence:
    """The likelihood of a component's first 0, 1, 2, ... findings.

    Attributes
    ----------
    shares
        Shape (findings + 1, starts, points); the largest in each row is 1, and none is 0.
    logs
        Shape (findings + 1,): the scale of each row, minus infinity once none is possible.
    """

    shares: Floats
    logs: Floats


@dataclass(frozen=True, eq=False)
class Marginals:
    """A component at each step, given the findings on the whole system.

    Attributes
    ----------
    marginals
        By basis, of the shape (steps, states).
    failure
        By basis, of the shape (steps, starts, points): given the start, the point and the
        component's own findings.
    """

    marginals: dict[str, Floats]
    failure: dict[str, Floats]


class Member:
    """A component's chain and findings, which `core` holds in the form that the core takes."""

    def __init__(
        self,
        transitions: Transitions,
        link: Link,
        schedule: Schedule,
        ticks: Integers,
        likelihoods: Likelihoods,
    ) -> None:
        self.transitions, self.link, self.likelihoods = transitions, link, likelihoods
        slices = schedule.arrivals[np.searchsorted(schedule.stops, ticks)]
        chain = transitions.chain(schedule, flat=True)
        self.core = _core.Component(
            chain, link.starts, likelihoods.stacks, slices, likelihoods.indices
        )
        on_grid = schedule.stops % transitions.space.definition.timeline.resolution == 0
        self._arrivals, self._departures = schedule.arrivals[on_grid], schedule.departures[on_grid]

    def evidence(self) -> OwnEvidence:
        return OwnEvidence(*self.core.evidence(self.transitions.threads))

    def query(self, smooth: bool) -> _core.ComponentQuery:
        """Say where the system's steps lie on this chain, and which of its states have failed."""
        failed = self.transitions.space.failed
        return _core.ComponentQuery(self._arrivals, self._departures, failed, smooth)
