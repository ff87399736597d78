"""Reads inspection tables into findings, and accounts for every row.

All sheets of all files are opened first, and names that differ only in letter case are unified. A
first pass collects what the sheets say of their assets, such as dates of commissioning. A second
pass reads the findings, which the model then checks. All bad rows are reported in one error. Last,
rows that were pasted twice are counted once.
"""

import datetime
import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from wearline.errors import BadRowsError, InputError, spans
from wearline.io.files import PathLike
from wearline.io.tables import sheets
from wearline.io.tables.assets import COMMISSIONED, AssetTable
from wearline.io.tables.headings import Headings
from wearline.io.tables.reader import SheetReader
from wearline.io.tables.rows import Rows
from wearline.modeling.calendar import Calendar, day_of
from wearline.modeling.findings import Findings
from wearline.modeling.options import record_of
from wearline.modeling.vocabulary import Vocabulary
from wearline.models.records import Conventions, as_list, commissioning


@dataclass(frozen=True, init=False)
class InspectionTable:
    """A file or a DataFrame of findings, with what a model file would say of it.

    Parameters
    ----------
    start
        The date of time 0, for assets that have none of their own.
    **conventions
        The keys of ``[records]``, such as `columns`, `words`, `sheet`, `decimal` and `dates`.
        They are added to those of a model file.
    """

    source: PathLike | pd.DataFrame
    start: datetime.date | None = None
    conventions: Mapping[str, Any] = field(default_factory=dict)

    def __init__(
        self,
        source: PathLike | pd.DataFrame,
        *,
        start: datetime.date | int | str | None = None,
        **conventions: Any,
    ) -> None:
        record_of(Conventions, conventions)
        day = None if start is None else commissioning(start)
        vars(self).update(source=source, start=day, conventions=conventions)


_One: TypeAlias = PathLike | pd.DataFrame | InspectionTable
Inspections: TypeAlias = _One | Sequence[_One]


def tables_in(given: Inspections | None) -> list[InspectionTable]:
    tables = [] if given is None else as_list(given)
    return [
        table if isinstance(table, InspectionTable) else InspectionTable(table) for table in tables
    ]


def paths_in(given: Inspections | None) -> list[Path]:
    sources = (table.source for table in tables_in(given))
    return [Path(source) for source in sources if isinstance(source, str | PurePath)]


class _Part(NamedTuple):
    """The reader of one sheet, what its errors call it, and the start that its table states."""

    reader: SheetReader
    place: str
    start: datetime.date | None


@contextmanager
def _blamed_on(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def read_inspections(
    given: Inspections | None,
    vocabulary: Vocabulary,
    conventions: Conventions,
    start: datetime.date | None,
    assets: AssetTable,
) -> tuple[Findings, AssetTable]:
    """Also return the `assets`, with what the findings' own sheets add to them.

    There is one error for all bad rows, whether the reader or the model finds them so.
    """
    tables = tables_in(given)
    starts = {table.start or start for table in tables} or {start}
    usual = starts.pop() if len(starts) == 1 else start
    calendar = Calendar(vocabulary.time_unit, day_of(usual) if usual else math.nan, assets.starts)
    if not tables:
        return replace(Findings.none(), calendar=calendar), assets
    sources, parts = _open(tables, vocabulary, conventions)
    name = sources[0].name if len(sources) == 1 else "the inspections"
    warnings = [text for source in sources for text in source.warnings]
    known = {"asset": assets.values.index.tolist(), "component": []}
    for key, names in known.items():
        names += vocabulary.names.get(key, ())
        warnings += [f"{name}: {text}" for text in _unify(parts, key, names)]

    listed = []
    for reader, place, _ in parts:
        with _blamed_on(place):
            listed.append(reader.assets())
    assets, problems = assets.joined(name, pd.concat(listed))
    calendar = replace(calendar, starts=_with_tables_starts(assets.starts, parts, usual))
    found = []
    for reader, place, _ in parts:
        with _blamed_on(place):
            found.append(reader.table(calendar, assets.values))
        problems += reader.rows.problems
        warnings += [f"{place}: {text}" for text in dict.fromkeys(reader.rows.warnings)]
    table = pd.concat(found, ignore_index=True)
    _check(Findings(table, name, calendar=calendar), vocabulary, problems)
    choices = [part.reader.rows.conventions.duplicates or "" for part in parts]
    table, notes = _without_duplicates(table, np.repeat(choices, [*map(len, found)]))
    warnings += [f"{name}: {text}" for text in notes]
    if table.empty:
        warnings.append(f"{name} holds no findings, so the results are the prior's")
    findings = Findings(table, name, tuple(warnings), _about(sources, parts), calendar=calendar)
    return findings, assets


def _open(
    tables: Sequence[InspectionTable], vocabulary: Vocabulary, shared: Conventions
) -> tuple[list[sheets.Source], list[_Part]]:
    sources, parts, are_several = [], [], len(tables) > 1
    file_names = Counter(path.name for path in paths_in(tables))
    for number, table in enumerate(tables, start=1):
        path = "" if isinstance(table.source, pd.DataFrame) else table.source
        conventions = replace(shared, **table.conventions).for_table("", path, are_several)
        glossary = Headings(vocabulary, conventions)
        unnamed = f"table {number}" if are_several else "the inspections"
        source = sheets.read_source(table.source, unnamed, conventions, glossary, glossary.is_key)
        sources.append(source)
        short = PurePath(source.name).name
        file = f" of {short if file_names[short] < 2 else source.name}" * are_several
        for sheet in source.sheets:
            is_named = len(source.sheets) > 1
            place = source.name + f", sheet {sheet.name!r}" * is_named
            rows = Rows(sheet, conventions, f" of {sheet.name!r}" * is_named + file)
            with _blamed_on(place):
                parts.append(_Part(SheetReader(rows, glossary), place, table.start))
    return sources, parts


def _with_tables_starts(
    starts: "pd.Series[float]", parts: Sequence[_Part], usual: datetime.date | None
) -> "pd.Series[float]":
    """A table's own start holds for those of its assets that have no date."""
    for reader, _, start in parts:
        if start not in (None, usual):
            names = pd.Index(pd.unique(reader.names["asset"]), dtype=str)
            stated = pd.Series(day_of(start), names, name=COMMISSIONED)
            starts = pd.concat([starts, stated[~names.isin(starts.index)]])
    return starts


def _unify(parts: Sequence[_Part], key: str, known: Collection[str]) -> list[str]:
    """Give names that differ only in letter case the model's spelling, or else their first."""
    names = pd.unique(np.concatenate([part.reader.names[key] for part in parts])).tolist()
    firsts, exact = {name.casefold(): name for name in reversed([*known, *names])}, set(known)
    changes = {
        name: first
        for name in names
        if name not in exact and (first := firsts[name.casefold()]) != name
    }
    for reader, *_ in parts if changes else ():
        reader.names[key] = np.array(
            [changes.get(name, name) for name in reader.names[key]], object
        )
    merged = [f"{name!r} as {first!r}" for name, first in changes.items() if first not in exact]
    if not merged:
        return []
    return [f"letter case does not tell {key}s apart, so this reads {spans(merged, 3)}"]


def _without_duplicates(table: pd.DataFrame, choice: Any) -> tuple[pd.DataFrame, list[str]]:
    """Count rows that were pasted twice once. `choice` is ``records.duplicates`` for each.

    Repeated readings may agree by chance, so they are copies only if all of that time are.
    """
    occasion = ["asset", "component", "time", "quantity"]
    shared = table[table.duplicated(occasion, keep=False) & (choice != "each")]
    whole = shared.assign(value=shared["value"].str.casefold().where(shared["low"].isna(), ""))
    whole = whole.drop(columns=["row", "is_done"])
    has_twin = whole.duplicated(keep=False)
    all_have = has_twin.groupby([shared[key] for key in occasion]).transform("all")
    is_stated = choice[shared.index] == "once"
    copies = shared.index[whole.duplicated() & (all_have | is_stated)]
    notes = []
    if len(unasked := copies[choice[copies] == ""]):
        notes.append(
            f"these rows repeat earlier ones, and were counted once: "
            f"{spans(table['row'][unasked].tolist(), 5)}. Set records.duplicates to "
            f'"once" if they are copies, or to "each" if they are separate inspections'
        )
    return table.drop(index=copies, columns="column").reset_index(drop=True), notes


def _about(sources: Sequence[sheets.Source], parts: Sequence[_Part]) -> dict[str, Any]:
    files = [
        {"source": source.name, **({"sha256": source.digest} if source.digest else {})}
        for source in sources
    ]
    about: dict[str, Any] = files[0]
    if len(files) > 1:
        about = {
            "source": ", ".join(PurePath(source.name).name for source in sources),
            "files": files,
        }
    counts = {
        name: sum(part.reader.counts[name] for part in parts) for name in parts[0].reader.counts
    }
    # The unit that most readings have comes last, and so stays.
    used = sum((part.reader.units for part in parts), Counter[tuple[str, str]]()).most_common()
    units = {
        ours: theirs
        for ours, theirs in dict(pair for pair, _ in used[::-1]).items()
        if ours != theirs
    }
    return about | counts | ({"units": units} if units else {})


def _check(findings: Findings, vocabulary: Vocabulary, problems: list[tuple[Any, str]]) -> None:
    """A model may check in several rounds, each of which needs the one before to pass."""
    while vocabulary.check and len(findings.table):
        try:
            vocabulary.check(findings)
            break
        except BadRowsError as error:
            problems, table = [*problems, *error.rows], findings.table
            kept = table[~table["row"].isin([label for label, _ in error.rows])]
            findings = replace(findings, table=kept[: len(kept) * (len(kept) < len(table))])
    if problems:
        raise BadRowsError(findings.source, problems)
