"""What every engine gives to the driver, to a fit and to a plan.

An engine applies Bayes' rule to one model and its findings, by one numerical method. It hands its
posteriors over as arrays of figures, a batch of units at a time, and knows nothing of tables or
files. A unit is one component of one asset, or the prior, which is a unit with no findings.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from wearline.inference.diagnostics import Diagnostics
from wearline.inference.resolution import Resolution
from wearline.modeling.call import Call
from wearline.modeling.findings import Listing
from wearline.probability.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Figures:
    """Summaries for some units, which are the first axis of every array.

    A basis is ``filtered``, given the findings up to each time, or ``smoothed``, given them all.

    Attributes
    ----------
    reliability
        By basis, pf in the shape (units, times).
    condition
        By basis and quantity, the shape (units, times, statistics). Those are the mean, the
        deviation and the quantiles; or four moments and the quantiles.
    probabilities
        By basis and quantity, that of each of the engine's `stages`: (units, times, stages).
    parameters, life
        Given all findings, in the shape (units, statistics).
    latest
        The time of each unit's last finding, and pf then given all findings: (units, 2). NaN where
        the engine does not know it.
    shape
        As `condition`, with the skewness and kurtosis of those that have only two moments there.
    """

    reliability: dict[str, Floats] = field(default_factory=dict)
    condition: dict[tuple[str, str], Floats] = field(default_factory=dict)
    probabilities: dict[tuple[str, str], Floats] = field(default_factory=dict)
    parameters: dict[str, Floats] = field(default_factory=dict)
    life: Floats | None = None
    latest: Floats | None = None
    shape: dict[tuple[str, str], Floats] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Posterior:
    """The `figures` of some `units`, and their Monte Carlo `errors` if they come from samples.

    Attributes
    ----------
    log_evidence, log_evidence_error
        The terms that these units add to the log probability of all findings, and their error.
    field
        The mean of a quantity over a section, for a model that has one.
    """

    units: Integers
    figures: Figures
    log_evidence: Floats = field(default_factory=lambda: np.zeros(0))
    errors: Figures | None = None
    log_evidence_error: float = 0.0
    field: pd.DataFrame | None = None


@dataclass(frozen=True)
class Review:
    """The `resolution` that a fit should go on with, and the `warnings` about the present one."""

    resolution: Resolution
    warnings: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Evidence:
    """For a fit: terms that sum to the log evidence, at a resolution that is held still.

    Attributes
    ----------
    describe
        Words the finding behind a term, by its index.
    """

    terms: Floats
    describe: Callable[[int], str]
    review: Callable[[], Review]


@dataclass(frozen=True, eq=False)
class Estimate:
    """The best `values`, their `covariance`, and the `log_evidence` that they reach."""

    values: dict[str, float]
    covariance: Floats
    log_evidence: float
    warnings: tuple[str, ...]


class Engine:
    """The base of all engines.

    Attributes
    ----------
    assets, components
        Those of each unit. The prior's asset is blank.
    times
        Of the figures.
    listings
        The checked findings. The engine leaves each row's log probability there.
    counts
        After `posteriors`: the resolution that the prior needed.
    stages
        The names of the states that have `Figures.probabilities`.
    """

    stages: Sequence[str] = ()

    def __init__(
        self,
        names: tuple[Sequence[str], Sequence[str]],
        times: Floats,
        listings: Sequence[Listing],
        call: Call,
    ) -> None:
        self.assets, self.components = names
        self.times, self.listings, self.call = times, listings, call
        self.diagnostics = Diagnostics()
        self.counts: Mapping[str, int] = {}

    def posteriors(self) -> Iterator[Posterior]:
        """Yield the prior's, and then those of all units whose findings the model can produce."""
        raise NotImplementedError

    def starting_resolution(self) -> Resolution:
        """Return the resolution at which a fit begins."""
        return Resolution({}, "")

    def evidence(self, resolution: Resolution, start: "Engine") -> Evidence:
        """Return the log evidence, as a smooth function of the model's numbers.

        `start` is the engine at the fit's starting values, whose grid this one should keep.
        """
        raise NotImplementedError
