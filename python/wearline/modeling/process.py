"""What every model gives, once it is checked, whichever engine then runs it.

A model is stated in one of three ways: as a `Deterioration`, which is Markov and so gives the state
after one step; as a `Simulation`, which gives whole trajectories; or as a `RatedStock`, which gives
transition matrices between named conditions. A system joins components of the first kind, or of
the second. Readers, fleets and reports need only the few things below, whichever kind they have.
"""

from typing import Literal, Protocol, TypeAlias

from wearline.modeling.timeline import Timeline
from wearline.modeling.vocabulary import Vocabulary

#: What pf is the probability of: having failed by a time, being failed at it, or failing in the
#: year from it.
FailureKind: TypeAlias = Literal["lasting", "at that time", "annual"]


class Process(Protocol):
    """A checked model."""

    @property
    def timeline(self) -> Timeline: ...

    @property
    def failure_kind(self) -> FailureKind: ...

    def vocabulary(self) -> Vocabulary:
        """Return its quantities, and how to check findings of them."""

    def labels(self) -> dict[str, str]:
        """Return its ``title``, ``state`` and ``time_unit``, and each quantity's ``NAME_unit``."""
