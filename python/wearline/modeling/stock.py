"""A stock of assets that are rated in named conditions, as the bridge model states it.

Each asset is a Markov chain over the conditions, with a transition matrix for each action and load.
Assets are linked by traffic, which is drawn afresh in each step, and by a budget. Assets that are
alike share one `Kind`.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from wearline.errors import InputError, unknown
from wearline.modeling.findings import Findings
from wearline.modeling.process import FailureKind
from wearline.modeling.ratings import NOTHING, Ratings, state_numbers
from wearline.modeling.timeline import Timeline
from wearline.modeling.vocabulary import Vocabulary
from wearline.probability.arrays import Floats, Integers

#: What a fit calls the rates, each of which then has its condition's name after a dot.
RATES = "condition.rates"


@dataclass(frozen=True, eq=False)
class Kind:
    """What bridges with the same overrides share.

    Attributes
    ----------
    transitions
        The shape (loads, actions, states, states). Without traffic there is one load.
    traffic, loads
        The bridge's traffic given that at the reference, and its load given its traffic.
    rates
        The transition intensities for a step, by load. Without them, a bridge drops by one
        condition at most in a step.
    """

    transitions: Floats
    penalties: Floats
    costs: Floats
    initial: Floats
    traffic: Floats
    loads: Floats
    rates: Floats | None = None


@dataclass(frozen=True, eq=False)
class Inventory:
    """Each bridge's name, kind and size; and the number of the reference bridge, or -1."""

    names: Sequence[str]
    tables: Sequence[Kind]
    kinds: Integers
    sizes: Floats
    reference: int

    def stacked(self, name: str) -> Floats:
        return np.array([getattr(kind, name) for kind in self.tables])


@dataclass(frozen=True, kw_only=True, eq=False)
class RatedStock:
    """Assets, their chains and what may be done to them.

    Attributes
    ----------
    words
        The values of each quantity: ``condition``, ``repair`` and, if there is traffic, ``traffic``
        and ``load``. The first repair is to do nothing.
    names
        The assets; None if they are those of the findings.
    kinds, special
        The first kind is the usual one. By name, `special` has another asset's kind and its size.
    traffic, reference
        The distribution of traffic, and the asset at which it has that.
    failed, compulsory
        The first condition that is failure, and the first in which repair is compulsory.
    rates, apart
        For a fit: the usual rate out of each condition, and the assets that have their own.
    budget, discount, start, runs
        For a plan: what each step may cost, the discount over one step, the age at which the plan
        starts, and how many times it is simulated. Without `has_penalty` there is nothing to plan.
    """

    timeline: Timeline
    words: Mapping[str, Sequence[str]]
    names: Sequence[str] | None = None
    kinds: Sequence[Kind]
    special: Mapping[str, tuple[int, float]] = field(default_factory=dict)
    traffic: Floats
    reference: str | None = None
    failed: int
    compulsory: int
    rates: Floats
    apart: Collection[str] = ()
    budget: float | tuple[float, ...] | dict[int, float] | None = None
    discount: float = 1.0
    start: float | None = None
    runs: int | None = None
    has_penalty: bool = True
    title: str = ""
    time_unit: str = "year"
    failure_kind: FailureKind = "at that time"

    @property
    def states(self) -> Sequence[str]:
        return self.words["condition"]

    @property
    def repairs(self) -> list[str]:
        return [name for name in self.words["repair"] if name != NOTHING]

    def inventory(self, found: Sequence[str] = ()) -> Inventory:
        """`found` are the assets of the findings and of the asset table."""
        named = [*dict.fromkeys([*self.special, *filter(None, [self.reference])])]
        names = self.names or found or named or ["1"]
        for name in self.special.keys() - {*names}:
            raise InputError(f"overrides: {unknown('bridge', name, names)}")
        if self.reference is not None and self.reference not in names:
            raise InputError(f"traffic.reference: {unknown('bridge', self.reference, names)}")
        kinds, sizes = zip(*(self.special.get(name, (0, 1.0)) for name in names), strict=True)
        reference = -1 if self.reference is None else names.index(self.reference)
        return Inventory(names, self.kinds, np.array(kinds), np.array(sizes, float), reference)

    def vocabulary(self) -> Vocabulary:
        others = [*self.words, "size"]
        return Vocabulary(
            {},
            others,
            self.time_unit,
            self.timeline.end,
            [word for values in self.words.values() for word in values],
            "condition",
            names={"asset": self.names or [*self.special]},
            actions={
                "repair": ("repair", "yes"),
                **{name: ("repair", name) for name in self.repairs},
            },
            foreseen=[name for name in others if name != "condition"],
            check=self.checked,
        )

    def labels(self) -> dict[str, str]:
        worse = " or worse" if self.failed + 1 < len(self.states) else ""
        return {
            "title": self.title,
            "state": "condition",
            "state_unit": "",
            "time_unit": self.time_unit,
            "failure": f"the condition is {self.states[self.failed]}{worse}",
            "failed_states": ", ".join(
                map(str, state_numbers(self.states)[self.failed :].tolist())
            ),
        }

    def checked(self, findings: Findings) -> Ratings:
        ratings = Ratings(findings, self.words)
        table, end = ratings.table, self.timeline.end
        names = self.names or [*table["asset"].unique()]
        strays = table["asset"][~table["asset"].isin(names)].unique()
        for name in strays[:100]:
            ratings.refuse(table["asset"] == name, unknown("bridge", name, names))
        ratings.refuse(table["asset"].isin(strays[100:]), "")
        ratings.refuse(
            ~table["time"].between(0, end * (1 + 1e-12)),
            f"the time is outside the horizon, 0 to {end:g}; correct it or raise time.end",
        )
        ratings.check()
        return ratings
