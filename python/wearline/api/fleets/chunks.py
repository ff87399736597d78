"""Divides a fleet into chunks that depend on nothing but the input, and assesses one.

Assets with the same parameters are kept together, since they share their transition matrices. The
division ignores threads and workers, so the result is the same however the chunks are run.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wearline.api.fleets.further import with_unit_tables
from wearline.api.fleets.own_priors import (
    PriorColumn,
    changes_in,
    prior_columns,
    study_of,
    with_own_priors,
)
from wearline.api.fleets.present import AsOf, at_present
from wearline.api.result import Result
from wearline.api.studies import Study
from wearline.errors import BadRowsError, ImpossibleFindingsError, InputError, listing, spans
from wearline.inference.cache import Recent
from wearline.io.results import HISTORIES
from wearline.io.tables.assets import Assets, AssetTable
from wearline.io.tables.inspections import Inspections, paths_in
from wearline.modeling.call import Call, whole_number
from wearline.modeling.definition import Definition
from wearline.modeling.findings import Findings
from wearline.modeling.names import differences, distinct, places
from wearline.probability.arrays import Integers

#: A chunk has about so many rows of condition, if its assets are quick.
_ROWS = 200_000
#: A smaller fleet still has so many chunks, to share among threads; but none has fewer assets.
_CHUNKS, _LEAST = 4, 64
#: What a chunk gives: its tables, and its summary.
Parts = tuple[dict[str, pd.DataFrame], dict[str, Any]]


@dataclass(frozen=True, eq=False)
class Chunk:
    """Assets with the same `changes` to the model: some with `findings`, or else some `unseen`.

    If they differ in some `columns` that only set priors, `own` has those for all of them, whether
    they have findings or not, and `changes` has the first one's.
    """

    changes: dict[str, float]
    findings: Findings
    unseen: Sequence[str] = ()
    own: pd.DataFrame = field(default_factory=pd.DataFrame)
    columns: Mapping[str, PriorColumn] = field(default_factory=dict)
    has_histories: bool = True

    @property
    def size(self) -> int:
        return len(self.own) or len(self.unseen) or int(self.findings.table["asset"].nunique())


@dataclass(frozen=True, eq=False)
class Fleet:
    """A `study`, all its `findings`, and the table of its `assets`."""

    study: Study
    findings: Findings
    assets: AssetTable = field(default_factory=AssetTable)
    plans: bool = False
    #: The files that it was read from.
    inputs: Sequence[Path] = ()
    #: If not all assets are to have histories: how many of the most urgent do.
    detail: int | None = None

    @classmethod
    def read(
        cls,
        study: Study,
        inspections: Inspections | None,
        assets: Assets | None,
        plans: bool,
        as_of: AsOf | None = None,
    ) -> "Fleet":
        """Check all the input, before any work."""
        if study.reads_listings and isinstance(study.process, Definition):
            from wearline.api.pipelines.records import read_line, refuse_listings

            if plans:
                refuse_listings(study, inspections, "plan")
            study, findings, table = read_line(study, inspections, assets, as_of)
        else:
            findings, table = study.records(inspections, assets)
        listed, inspected = table.values.index, table.inspected
        count = len(findings.table)
        if plans and as_of is None:
            findings = study.so_far(findings)
        seen = inspected if len(findings.table) == count else distinct(findings.table["asset"])
        count, (strays, unseen) = len(findings.table), differences(seen, listed)
        findings = replace(findings, warnings=(*findings.warnings, *table.warnings))
        findings, calendar_warnings = at_present(
            findings, as_of, seen.append(unseen), study.vocabulary, study.conventions.dates
        )
        warnings = list(findings.warnings)
        if len(findings.table) < count:
            seen = distinct(findings.table["asset"])
            strays, unseen = differences(seen, listed)
        if (assets is not None or len(listed)) and len(strays):
            warnings.append(
                f"{table.source} does not list {spans(strays.tolist(), 3)}, so the model's own "
                f"parameters hold there"
            )
        if len(seen) and len(unseen):
            warnings.append(
                f"{table.source} lists assets that have no findings: {spans(unseen.tolist(), 3)}"
            )
        for key in study.uncertain.intersection(table.values.columns):
            warnings.append(
                f"{table.source}: the column {key} makes that parameter certain; name it "
                f"{key}.mean to keep its spread"
            )
        if as_of is not None and len(emptied := differences(inspected, seen.append(unseen))[0]):
            # An asset whose findings all came later was still there.
            values = table.values.reindex(listed.append(emptied))
            table = replace(table, values=values, rows=[*table.rows, *emptied])
        findings = replace(findings, warnings=(*warnings, *calendar_warnings))
        if not study.is_divisible:
            findings, table = (
                replace(findings, listed=table.values),
                AssetTable(groups=table.groups),
            )
        inputs = [*paths_in(inspections), *paths_in(assets), *study.paths]
        fleet = cls(study, findings, table, plans, inputs)
        fleet._check_changes()
        return fleet

    def _check_changes(self) -> None:
        """Limits are ranges, so a column's ends stand for it. Any other fault shows in its turn."""
        values, problems = self.assets.values.reset_index(drop=True), []
        given = [column for column in values.to_numpy().T if not np.isnan(column).all()]
        for at in sorted(
            {int(end(column)) for column in given for end in (np.nanargmin, np.nanargmax)}
        ):
            try:
                self.study.rebuild(changes_in(values, at))
            except InputError as error:
                problems.append((self.assets.rows[at], str(error)))
        if problems:
            raise BadRowsError(self.assets.source, problems)

    @cached_property
    def _seen(self) -> "pd.Index[str]":
        return distinct(self.findings.table["asset"])

    @cached_property
    def _names(self) -> "pd.Index[str]":
        """Those with findings come first."""
        return self._seen.append(differences(self._seen, self.assets.values.index)[1])

    @property
    def count(self) -> int:
        return len(self._names)

    def with_detail(self, detail: int | None) -> "Fleet":
        if detail is None:
            return self
        if self.plans:
            raise InputError("detail is only for a run, and not for a plan")
        is_less = whole_number(detail, "detail", 1, 10**9) < self.count
        return replace(self, detail=int(detail)) if is_less else self

    def most_urgent(self, ranking: pd.DataFrame) -> "Fleet":
        """Return the part of the fleet that is to have histories."""
        names, table = distinct(ranking["asset"])[: self.detail], self.findings.table
        values = self.assets.values
        findings = replace(
            self.findings, table=table[table["asset"].isin(names)], components=self._components
        )
        return Fleet(
            self.study, findings, replace(self.assets, values=values[values.index.isin(names)])
        )

    @property
    def _components(self) -> tuple[str, ...]:
        found = self.findings.components or self.findings.table["component"].unique()
        return () if self.study.is_quick else tuple(found)

    def refusal(self, refused: pd.DataFrame) -> ImpossibleFindingsError:
        return ImpossibleFindingsError(
            listing(refused["reason"].tolist()), dict(refused.to_numpy())
        )

    def _size(self) -> int:
        """Return how many assets a chunk has."""
        study, table = self.study, self.findings.table
        has_components = table["component"].nunique() > 1
        units = len(table.drop_duplicates(["asset", "component"])) if has_components else 0
        if not study.is_divisible:
            return max(self.count, 1)
        if self.plans or not study.is_quick:
            return 1 if self.plans else 4
        rows = _ROWS * (1 if self.detail is None else 2)
        most = rows * max(self.count, 1) // (study.rows * max(units, self.count, 1))
        # Equal chunks, in a count that threads can share evenly.
        chunks = _CHUNKS * -(-self.count // (_CHUNKS * max(most, 1)))
        return max(-(-self.count // max(chunks, 1)), min(most, _LEAST), 1)

    @property
    def is_one_chunk(self) -> bool:
        is_plain = self.assets.values.index.empty and self.detail is None
        return not self.study.is_divisible or (is_plain and self.count <= self._size())

    def chunks(self) -> Iterator[Chunk]:
        """The first is the prior alone. The rest follow the model's own assets, set by set."""
        table, size, values = self.findings.table, self._size(), self.assets.values
        bare = replace(self.findings, warnings=(), components=self._components)
        calendar, none = bare.calendar, replace(bare, table=table[:0])
        yield Chunk({}, replace(none, calendar=calendar.only([])))
        names, everyone = self._seen, self._names
        codes = places(table["asset"], names)
        order = np.argsort(codes, kind="stable")
        firsts = np.searchsorted(codes[order], np.arange(len(names) + 1))
        columns = {} if self.plans else prior_columns(self.study, values)
        counts = np.append(np.diff(firsts), np.zeros(len(everyone) - len(names), dtype=int))
        values = _rows_for(values, everyone)
        for changes, members in _sets(values, columns):
            own = [key for key in columns if key in changes]
            is_unseen = (members >= len(names)) & (not own)
            assessed = members[~is_unseen]
            for start in range(0, len(assessed), size):
                part = assessed[start : start + size]
                lengths, starts = counts[part], firsts[part.clip(max=len(names))]
                offsets = (starts - lengths.cumsum() + lengths).repeat(lengths)
                rows = table.iloc[order[offsets + np.arange(len(offsets))]]
                findings = replace(bare, table=rows, calendar=calendar.only(everyone[part]))
                given = values.iloc[part][own] if own else pd.DataFrame()
                first = changes_in(given, 0) if own else {}
                yield Chunk(changes | first, findings, (), given, columns, self.detail is None)
            for chunk in self._unseen(changes, none, everyone[members[is_unseen]]):
                yield replace(chunk, has_histories=self.detail is None)

    def _unseen(
        self, changes: dict[str, float], none: Findings, names: "pd.Index[str]"
    ) -> Iterator[Chunk]:
        """Assets with no findings share the prior's results, and those of one age its plan."""
        calendar = none.calendar
        starts = calendar.start_of(names) if self.plans else np.zeros(len(names))
        for _, group in names.to_series().groupby(starts, dropna=False, sort=False):
            for first in range(0, len(group), 16 * _LEAST):
                part = group.iloc[first : first + 16 * _LEAST].tolist()
                dated = calendar.only(part)
                dated = replace(dated, usual=dated.start_of(part)[0]) if self.plans else dated
                yield Chunk(changes, replace(none, calendar=dated), part)


def asset_sets(
    values: pd.DataFrame, assets: Any
) -> Iterator[tuple[dict[str, float], "pd.Index[str]"]]:
    """Yield the changes that the asset table's `values` make, and the `assets` that have them."""
    table = _rows_for(values, pd.Index(assets, dtype=str))
    for changes, members in _sets(table):
        yield changes, table.index[members]


def _rows_for(values: pd.DataFrame, assets: "pd.Index[str]") -> pd.DataFrame:
    """An asset that is not listed has blanks."""
    rows = np.vstack([values.to_numpy(dtype=float), np.full(values.shape[1], np.nan)])
    return pd.DataFrame(rows[places(assets, values.index)], assets, values.columns)


def _sets(
    table: pd.DataFrame, free: Collection[str] = ()
) -> Iterator[tuple[dict[str, float], Integers]]:
    """In the `free` columns, the rows of a set need only be alike in being blank or not."""
    if not table.shape[1]:
        yield from [({}, np.arange(len(table)))] * bool(len(table))
        return
    kinds = table.assign(**{key: table[key].isna() for key in free})
    sets = kinds.groupby([*table.columns], dropna=False, sort=False).ngroup().to_numpy()
    for members in map(np.asarray, pd.Series(sets).groupby(sets).indices.values()):
        yield changes_in(table, members[0]), members


class Assessor:
    """Takes chunks on one thread, and keeps the tables that they have in common."""

    def __init__(self, study: Study, plans: bool) -> None:
        self._study, self._plans, self._recent = study, plans, Recent(1)

    def __call__(self, chunk: Chunk, call: Call) -> Parts:
        def make() -> Study:
            names = [
                *chunk.own.index[:1],
                *chunk.unseen[:1],
                *chunk.findings.table["asset"][:1],
                "",
            ]
            return study_of(self._study, chunk.changes, names[0]).keeping()

        shared, findings = self._recent.get(tuple(chunk.changes.items()), make), chunk.findings
        refused: dict[str, str] = {}
        is_prior = not chunk.size
        while True:
            own = chunk.own.drop(index=list(refused), errors="ignore")
            study = with_own_priors(shared, own, chunk.columns) if len(own) else shared
            job = (
                study.plan
                if self._plans and (chunk.unseen or len(findings.table))
                else study.assess
            )
            try:
                result = job(
                    findings, replace(call, is_part=True, has_histories=chunk.has_histories)
                )
                break
            except ImpossibleFindingsError as error:
                if not (error.assets and study.is_divisible):
                    raise
                refused |= error.assets
                findings = replace(
                    findings, table=findings.table[~findings.table["asset"].isin(refused)]
                )
        if chunk.unseen:
            tables, summary = result._parts()
            tables = {name: _as_assets(table, chunk.unseen) for name, table in tables.items()}
            result = Result._of_parts(tables, summary)._dated(findings.calendar)
        result = with_unit_tables(result, shared, findings.calendar, own)
        tables, summary = result._parts()
        tables["ranking"] = result.ranking
        if not chunk.has_histories:
            tables = {name: table for name, table in tables.items() if name not in HISTORIES}
        # The prior is written once, and has a life only if there is no asset.
        for name, table in tables.items():
            is_ranked = name.startswith(("life", "ranking")) or name in result.further
            if name != "check" and (is_ranked or not is_prior):
                tables[name] = _without_prior(table)
        if refused:
            tables["refused"] = pd.DataFrame(
                refused.items(), columns=["asset", "reason"], dtype=str
            )
        return tables, summary


def _without_prior(table: pd.DataFrame) -> pd.DataFrame:
    is_prior = (table["asset"] == "").to_numpy()
    # Its rows mostly come first, and the rest then need no copy.
    count = int(is_prior.sum())
    return table[count:] if is_prior[:count].all() else table[~is_prior]


def _as_assets(prior: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """An asset with no findings has the prior's figures on every basis."""
    if "figure" in prior:
        return prior.assign(asset=names[0])
    if "basis" in prior:
        is_timed = "time" in prior and (
            "sd" in prior
            or "pf" in prior
            or "skewness" in prior
            or "stage" in {*prior.get("quantity", ())}
        )
        bases = [prior.assign(basis=basis) for basis in ("filtered", "smoothed")[not is_timed :]]
        # As any asset's, each series has its bases one after the other.
        keys = [key for key in ("component", "quantity", "parameter") if key in prior]
        series = prior.groupby(keys, sort=False).ngroup().to_numpy()
        prior = pd.concat(bases).iloc[np.argsort(np.tile(series, len(bases)), kind="stable")]
    table = prior.iloc[np.tile(np.arange(len(prior)), len(names))]
    return table.assign(asset=pd.array(np.repeat(names, len(prior)), dtype=str))
