"""Built-in models that are more than one deteriorating state, and so run their own inference."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import pandas as pd

from wearline.decision.inspection.options import Target
from wearline.errors import InputError
from wearline.inference.fitting import Estimate
from wearline.inference.grid.engine import Assessment, Progress
from wearline.inference.networks.nodes import AnyNode
from wearline.modeling.findings import Findings
from wearline.modeling.vocabulary import Vocabulary
from wearline.models.records import Column
from wearline.models.schema import ModelFile, Targets
from wearline.probability.arrays import Floats

#: Calls a function with each of some arguments, elsewhere, and yields the results in order.
Spread = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], Iterable[Any]]


class Files(Protocol):
    """A model's way to the disk, which `wearline.io.storage` gives."""

    def table(self, name: str, kind: str, columns: Mapping[str, Column]) -> pd.DataFrame: ...
    def cached(
        self, place: str | bool, inputs: Mapping[str, Any], compute: Callable[[], dict[str, Any]]
    ) -> dict[str, Any]: ...


@dataclass(frozen=True, eq=False)
class Simulations:
    """What `Model.simulate` returns.

    Attributes
    ----------
    inputs, weights
        A row and a weight for each sample.
    times, outputs
        By quantity, the shape (samples, times).
    fields, mesh
        For a few times, each sample's field over the cells; and their edges along x, and then y.
        The field's last axis is x.
    """

    inputs: pd.DataFrame
    weights: Floats
    times: Floats
    outputs: Mapping[str, Floats]
    fields: Mapping[float, Floats]
    mesh: Sequence[Floats]


@dataclass(frozen=True)
class Job:
    """How a call is to run. `threads` is 0 for the usable cores; `spread` is a cluster's."""

    files: Files
    seed: int = 0
    threads: int = 0
    progress: Progress | None = None
    spread: Spread | None = None

    def tell(self, done: int, total: int) -> None:
        if self.progress:
            self.progress(done, total)


class Standalone(ModelFile):
    """It gives `vocabulary`, `assess` and `labels`, and any of the rest."""

    plan: Targets = Targets()
    #: Whether one asset's findings bear on another.
    links_assets: ClassVar[bool] = False

    @property
    def target(self) -> Target | None:
        return self.plan.target

    def vocabulary(self, files: Files) -> Vocabulary:
        raise NotImplementedError

    def prepare(self, job: Job) -> None:
        """Leave in the job's files what every asset needs."""

    def finer(self) -> dict[str, Any]:
        """Return the changes, by dotted key, for a run that checks this one; none if exact."""
        return {}

    def assess(self, findings: Findings, job: Job) -> Assessment:
        raise NotImplementedError

    def labels(self) -> dict[str, str]:
        """Return the name of the ``state``, each quantity's ``NAME_unit``, and the ``failure``."""
        raise NotImplementedError

    def make_plan(self, findings: Findings, job: Job) -> tuple[Assessment, dict[str, Any]]:
        """Return the forecast under the plan, and the fields that a `Plan` adds or extends."""
        raise InputError(
            f"the model {self.model} has nothing to plan; fatigue, plate and bridges have"
        )

    def fit_to(
        self, findings: Findings, free: Sequence[str] | None, job: Job
    ) -> tuple[Estimate, dict[str, Any]]:
        """Also return the changes, by dotted key, that make the fitted model."""
        raise InputError(f"the model {self.model} cannot be fitted")

    def simulate(self, inputs: Mapping[str, Any] | pd.DataFrame | None, job: Job) -> Simulations:
        raise InputError(f"the model {self.model} has no simulations to give")

    def diagram(self) -> list[AnyNode]:
        raise InputError(f"the model {self.model} has no influence diagram")
