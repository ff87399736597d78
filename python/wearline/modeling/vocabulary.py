"""What a reader of inspection tables must know of a model."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from wearline.modeling.findings import Findings
from wearline.modeling.observations import Action, Detection, Gauge, Observation, Survival
from wearline.probability.arrays import Floats

#: What surveyors call the steel that a plate has lost.
LOSS: tuple[str, ...] = (
    "wastage",
    "diminution",
    "loss",
    "thickness loss",
    "wall loss",
    "metal loss",
)
LOSS += ("reduction", "thickness reduction", "thinning", "corrosion loss")


@dataclass(frozen=True)
class Vocabulary:
    """A model's quantities.

    Attributes
    ----------
    units
        Of those that are measured; blank where the model does not say.
    others
        Those that take words or ratings.
    words
        Values that stand for themselves, even if they look like a gap or a range.
    usual
        The quantity of a table that names none.
    searches
        For a measured quantity, the detection that a word such as ``ND`` in its place is of.
    names
        The model's own, for ``asset`` and ``component``.
    synonyms
        By another word for it, a quantity.
    actions
        By the heading of a column that dates some work, the quantity and value of that work.
    of_wall, as_built
        The quantities that may be given in % of the wall; and that wall's thickness, from a table
        with each finding's ``component`` and its asset's own parameters.
    losses
        For a loss that the model does not take itself, the thickness that it is turned into.
    foreseen
        The quantities that may be given for the future, as assumptions or commitments.
    parameters, columns
        The unit of each key that an asset may have its own value of, and the names of the columns
        in the model's other tables.
    groups
        The columns of text that say what an asset belongs to, such as its circuit.
    check
        Raises `BadRowsError` for findings that the model cannot take.
    """

    units: Mapping[str, str]
    others: Collection[str] = ()
    time_unit: str = "year"
    end: float = float("inf")
    words: Collection[str] = ()
    usual: str = ""
    searches: Mapping[str, str] = field(default_factory=dict)
    names: Mapping[str, Collection[str]] = field(default_factory=dict)
    synonyms: Mapping[str, str] = field(default_factory=dict)
    actions: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    of_wall: Collection[str] = ()
    as_built: Callable[[pd.DataFrame], Floats] | None = None
    losses: Mapping[str, str] = field(default_factory=dict)
    foreseen: Collection[str] = ()
    parameters: Mapping[str, str] = field(default_factory=dict)
    columns: Collection[str] = ()
    groups: Collection[str] = ()
    check: Callable[[Findings], object] | None = None

    @classmethod
    def of(
        cls, observations: Mapping[str, Observation], known: Mapping[str, str], **terms: Any
    ) -> "Vocabulary":
        """Take a model's observations, and the units that are `known` of its variables."""
        units, others = {}, []
        for name, observation in observations.items():
            if isinstance(observation, Detection | Survival | Action):
                others.append(name)
            else:
                reads = observation.of if isinstance(observation, Gauge) else None
                units[name] = known.get(name) or known.get(reads or "", "")
        actions = [name for name in others if isinstance(observations[name], Action)]
        return cls(units, others, actions={name: (name, "yes") for name in actions}, **terms)
