"""What the engines have in common whose models the core assesses by itself.

The core takes a whole batch of units in one call, each with its own priors and dates. A unit that
it cannot resolve, or whose findings it has no formula for, is handed to the engine that the model
would otherwise have. That one also words what is wrong with findings that are impossible.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
import pandas as pd

from wearline import _core
from wearline.errors import ImpossibleFindingsError, InputError, TooLargeError
from wearline.inference import summaries
from wearline.inference.engine import Engine, Figures, Posterior
from wearline.inference.ensemble.carrier import Reduction
from wearline.inference.ensemble.dependence import Dependence
from wearline.inference.resolution import Resolution
from wearline.inference.summaries import TWO_MOMENTS
from wearline.modeling.call import Call
from wearline.modeling.definition import Definition
from wearline.modeling.findings import COLUMNS, PRIOR, Findings
from wearline.modeling.history import History
from wearline.modeling.timeline import step_at
from wearline.probability.arrays import Booleans, Floats, Integers

#: An index with a larger estimated error is not accepted without a warning.
_MOST_ERROR = 0.02
#: With more parameters than this tied to the state, a grid would be rougher still.
FEW_PARAMETERS = 4
#: So many units go to the core at a time, between which progress is told.
_BATCH = 2048
_UNDEFINED = 1
_BY_RECORD = ("log_probability", "surprise")
#: By the core's number for it, why it gave no figures.
_OBSTACLES = {
    2: "the model cannot produce this finding; check its value, its sd, and for a repair that is "
    "not listed",
    3: "this reading is too precise to be resolved; give it a larger sd",
    4: "this component has too many repairs and findings for the exact method; use particles",
}


@dataclass(frozen=True, eq=False)
class OwnPriors:
    """The priors that some `assets` have in the place of the model's.

    Attributes
    ----------
    tables
        By the name of a prior, a row for each asset.
    definition
        Makes one asset's whole model, and so checks it.
    """

    assets: "pd.Index[str]"
    tables: Mapping[str, Floats] = field(default_factory=dict)
    definition: Callable[[str], Definition] | None = None


def tied(definition: Definition, quantities: Iterable[str]) -> float:
    """Return how many parameters a grid would follow with the state, given such findings."""
    try:
        return len(Dependence(definition, quantities).dependent)
    except InputError:
        return math.inf


class CoreModel(Protocol):
    """What the engine needs of a model in the core's terms, however the core assesses it."""

    @property
    def observables(self) -> Mapping[str, object]: ...
    @property
    def reduction(self) -> Reduction | None: ...
    @property
    def tables(self) -> dict[str, Floats]: ...


Model = TypeVar("Model", bound=CoreModel)


class CoreEngine(Engine, Generic[Model]):
    """Assets that have `own` priors are assessed even if they have no findings."""

    def __init__(
        self,
        definition: Definition,
        model: Model,
        findings: Findings,
        call: Call,
        own: OwnPriors | None,
        other_engine: Callable[[Definition, Findings, Call], Engine],
    ) -> None:
        self.history = history = History(findings, definition)
        assets, components = history.names()
        if own is not None:
            unseen = own.assets.difference(history.units["asset"].unique(), sort=False).tolist()
            assets[-1:-1], components[-1:-1] = unseen, ["1"] * len(unseen)
        super().__init__((assets, components), definition.timeline.times, [history], call)
        self.definition, self._model, self._own = definition, model, own
        self._other_engine = other_engine
        # Those that a grid would start from.
        self.counts = Resolution.of(definition)
        self._count = len(assets) - 1
        #: As the history's, and with no rows for the unseen units and the prior, which is the last.
        self._starts = np.append(history.starts, [len(history.table)] * len(assets))
        self._starts = self._starts[: len(assets) + 1]
        self._owners = np.arange(len(assets)).repeat(np.diff(self._starts))
        #: For each unit, the row to name if it has no figures.
        self._blamed = self._starts[1:] - 1
        table = history.table
        codes = pd.Index(list(model.observables)).get_indexer(pd.Index(table["quantity"]))
        self._records = np.column_stack([self._owners, codes, table[["time", "low", "high", "sd"]]])

    def posteriors(self) -> Iterator[Posterior]:
        self.diagnostics.check_components(self.history)
        is_left = self._are_foreign()
        obstacles = np.zeros(len(is_left), dtype=int)
        done, prior = 0, np.array([self._count])[~is_left[-1:]]
        ours = np.flatnonzero(~is_left[:-1])
        for units, carrier in chain(self._batches(prior), self._batches(ours)):
            found = self._assessed(units, carrier)
            obstacles[units] = found["obstacles"]
            self._note_blame(units, found["log_probability"])
            is_rough = found["error"] > _MOST_ERROR
            is_left[units] = obstacles[units] > 0
            is_left[units[is_rough]] = [*map(self._suits_grid, units[is_rough].tolist())]
            for index in np.flatnonzero(is_rough & ~is_left[units]).tolist():
                self.diagnostics.add(
                    "The reliability index did not converge, and may err by about as much as is "
                    'given here; check it with method = "particles"',
                    f"{self._place(units[index])} ({found['error'][index]:.2g})",
                )
            if not is_left[units].all():
                yield self._posterior(units, found, ~is_left[units])
            if units[0] < self._count:
                self.call.tell(done := done + int((~is_left[units]).sum()), self._count)
        for units in self._groups(np.flatnonzero(is_left)):
            yield from self._handed_over(units, obstacles[units])
            self.call.tell(done := done + int((units < self._count).sum()), self._count)

    def _suits_grid(self, unit: int) -> bool:
        rows = np.arange(*self._starts[unit : unit + 2])
        observed = self.history.table["quantity"].iloc[rows[self.history.informative[rows]]]
        return tied(self.definition, observed.unique()) <= FEW_PARAMETERS

    def _note_blame(self, units: Integers, log_probability: Floats) -> None:
        """The core leaves out the finding that it could not take, and all after it."""
        rows = self._rows(units)
        rows = rows[np.isnan(log_probability) & self.history.informative[rows]]
        np.minimum.at(self._blamed, self._owners[rows], rows)

    def _are_foreign(self) -> Booleans:
        """Return the units that are handed on untried: those with a row that the core lacks."""
        return self._have(self._records[:, 1] < 0)

    def _have(self, rows: Booleans) -> Booleans:
        """Return the units that have any of these rows."""
        return np.isin(np.arange(self._count + 1), self._owners[rows])

    def _in_core(
        self, units: Integers, records: Floats, steps: list[int], carrier: _core.Carrier | None
    ) -> dict[str, Any]:
        """`steps` has each unit's present one, if only a ranking is wanted."""
        raise NotImplementedError

    def _parameters(self, units: Integers, found: Floats) -> dict[str, Floats]:
        """Return each one's statistics, from the core's."""
        raise NotImplementedError

    def _place(self, unit: int) -> str:
        if unit < len(self.history.units):
            return self.history.place(unit)
        return self.history.place(PRIOR) if unit == self._count else f"asset {self.assets[unit]}"

    def _rows(self, units: Integers) -> Integers:
        return np.flatnonzero(np.isin(self._owners, units))

    def _names(self, units: Integers) -> list[str]:
        return [self.assets[unit] for unit in units.tolist()]

    def _last_times(self, units: Integers, among: Booleans | None = None) -> Floats:
        """Return the time of each unit's last row, or of its last `among` some; or else 0."""
        times, chosen = np.zeros(self._count + 1), slice(None) if among is None else among
        np.maximum.at(times, self._owners[chosen], self._records[chosen, 2])
        return times[units]

    def _own_tables(self, units: Integers) -> dict[str, Floats]:
        if self._own is None or not len(units) or units[0] == self._count:
            return {}
        places = self._own.assets.get_indexer(pd.Index(self._names(units)))
        return {name: rows[places] for name, rows in self._own.tables.items()}

    def _batches(self, units: Integers) -> Iterator[tuple[Integers, _core.Carrier | None]]:
        """Units go together if the same table of the margin's carrier serves them."""
        reduction = self._model.reduction
        ranges: Floats = np.zeros((len(units), 2))
        if reduction and len(units):
            ranges = reduction.ranges(self._model.tables | self._own_tables(units), len(units))
        for lowest, highest in np.unique(ranges, axis=0).tolist():
            carrier = reduction.for_core(lowest, highest, self.call.threads) if reduction else None
            alike = units[(ranges == (lowest, highest)).all(axis=1)]
            for first in range(0, len(alike), _BATCH):
                yield alike[first : first + _BATCH], carrier

    def _assessed(self, units: Integers, carrier: _core.Carrier | None) -> dict[str, Any]:
        records, steps, call = self._records[self._rows(units)], [], self.call
        records[:, 0] = np.searchsorted(units, records[:, 0])
        # The points depend on the order of findings, which that of a file's rows must not sway.
        is_evidence = self.history.informative[self._rows(units)]
        is_tied = (np.diff(records[:, [0, 2]], axis=0) == 0).all(axis=1) & is_evidence[1:]
        runs = np.append(0, (~(is_tied & is_evidence[:-1])).cumsum())[: len(records)]
        order = np.lexsort((*records.T, runs))
        if not (call.has_histories or units[0] == self._count):
            ages = self.history.findings.calendar.now(pd.Index(self._names(units)))
            ages = np.where(np.isnan(ages), self._last_times(units), ages)
            steps = step_at(self.times, ages).tolist()
        found = self._in_core(units, records[order], steps, carrier)
        return found | {name: found[name][order.argsort()] for name in _BY_RECORD}

    def _posterior(self, units: Integers, found: dict[str, Any], kept: Booleans) -> Posterior:
        definition, history, rows = self.definition, self.history, self._rows(units)
        is_evidence = kept.repeat(np.diff(self._starts)[units]) & history.informative[rows]
        history.log_probability[rows[is_evidence]] = found["log_probability"][is_evidence]
        self.diagnostics.check_findings(history, rows[is_evidence], found["surprise"][is_evidence])
        parameters = self._parameters(units, found["parameters"])
        units, pf, condition = units[kept], found["pf"][kept], found["condition"][kept]
        condition = condition if definition.has_derived else condition[..., TWO_MOMENTS]
        is_prior, figures = units[0] == self._count, Figures()
        for index, basis in enumerate(("filtered", "smoothed")):
            if basis == "filtered" and (is_prior or not self.call.has_histories):
                continue
            figures.reliability[basis] = pf[:, index]
            for place, name in enumerate((definition.state, *definition.reported)):
                figures.condition[basis, name] = condition[:, index, place]
        figures.parameters.update({name: values[kept] for name, values in parameters.items()})
        if self._own is not None and self._own.definition and not is_prior:
            # What has failed from the start may have parameters that do not go together.
            for asset in self._names(units[pf[:, 1, 0] > 0.5]):
                self._own.definition(asset)
        marks = np.column_stack([self._last_times(units, history.repairs), self._last_times(units)])
        times, since = _since_repair(self.times, pf[:, 1], marks, found["marked_pf"][kept])
        if definition.failure_kind != "lasting":
            self.diagnostics.check_recovery(since, lambda index: self._place(units[index]))
        figures = replace(
            figures,
            life=summaries.life(times, since),
            latest=np.column_stack([marks[:, 1], found["marked_pf"][kept, 1]]),
        )
        terms = found["log_probability"][is_evidence]
        return Posterior(np.array([PRIOR]) if is_prior else units, figures, terms)

    def _groups(self, units: Integers) -> list[Integers]:
        """Divide units into those that have the same model and can be run together."""
        if self._own is None:
            return [units] if len(units) else []
        return [units[[index]] for index in range(len(units))]

    def _handed_over(self, units: Integers, obstacles: Integers) -> Iterator[Posterior]:
        history, rows, definition = self.history, self._rows(units), self.definition
        if self._own is not None and self._own.definition and units[0] < self._count:
            definition = self._own.definition(self.assets[units[0]])
        findings = replace(history.findings, table=history.table.iloc[rows][list(COLUMNS)])
        has_rows = np.diff(self._starts)[units] > 0
        try:
            engine = self._other_engine(definition, findings, replace(self.call, progress=None))
            posteriors = list(engine.posteriors())
        except (InputError, TooLargeError):
            if not ((obstacles > _UNDEFINED) & has_rows).all():
                raise
            for unit, obstacle in zip(units.tolist(), obstacles.tolist(), strict=True):
                self.diagnostics.refuse(history, int(self._blamed[unit]), _OBSTACLES[obstacle])
            return
        with suppress(ImpossibleFindingsError):
            engine.diagnostics.conclude()
        self.diagnostics.merge(engine.diagnostics)
        history.log_probability[rows] = engine.listings[0].log_probability
        history.surprises[rows] = engine.listings[0].surprises
        for posterior in posteriors:
            if posterior.units[0] != PRIOR:
                yield replace(posterior, units=units[has_rows][posterior.units])
            elif units[-1] == self._count:
                self.counts = engine.counts
                yield posterior
            elif not has_rows.all():
                yield Posterior(units[~has_rows], _on_both_bases(posterior.figures))


def _since_repair(
    times: Floats, pf: Floats, marks: Floats, marked: Floats
) -> tuple[Floats, Floats]:
    """Return times and pf with the `marks` among them, and all before the first moved to it."""
    times = np.column_stack([np.broadcast_to(times, pf.shape), marks])
    pf = np.where(times < marks[:, :1], marked[:, :1], np.column_stack([pf, marked]))
    times = np.maximum(times, marks[:, :1])
    order = np.argsort(times, axis=1, kind="stable")
    return np.take_along_axis(times, order, axis=1), np.take_along_axis(pf, order, axis=1)


def _on_both_bases(prior: Figures) -> Figures:
    def doubled(figures: dict[tuple[str, str], Floats]) -> dict[tuple[str, str], Floats]:
        return {
            (basis, name): values
            for (_, name), values in figures.items()
            for basis in ("filtered", "smoothed")
        }

    return replace(
        prior,
        reliability={
            basis: pf for pf in prior.reliability.values() for basis in ("filtered", "smoothed")
        },
        condition=doubled(prior.condition),
        shape=doubled(prior.shape),
    )
