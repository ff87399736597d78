"""Reads inspection tables into findings, and accounts for every row.

All sheets of all files are opened first, and names that differ only in letter case are unified. A
first pass collects what the sheets say of their assets, such as dates of commissioning. A second
pass reads the findings, which the model then checks. All bad rows are reported in one error. Last,
rows that were pasted twice are counted once.
"""

import datetime
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow

from wearline.errors import BadRowsError, InputError, spans
from wearline.io.files import PathLike
from wearline.io.tables import sheets
from wearline.io.tables.assets import COMMISSIONED, AssetTable
from wearline.io.tables.cells import Cells, groups, may_differ_in_case, stacked
from wearline.io.tables.headings import Headings
from wearline.io.tables.reader import SheetReader, occasions
from wearline.io.tables.rows import Rows
from wearline.io.tables.wording import each_column
from wearline.modeling.calendar import Calendar, day_of
from wearline.modeling.findings import COLUMNS, Findings
from wearline.modeling.names import as_arrow
from wearline.modeling.options import record_of
from wearline.modeling.vocabulary import Vocabulary
from wearline.models.records import Conventions, as_list, commissioning
from wearline.probability.arrays import Integers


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
    for key, own in (("asset", assets.values.index), ("component", [])):
        known = Cells.joined(
            [Cells.of_arrow(as_arrow(own)), Cells.of(vocabulary.names.get(key, ()))]
        )
        warnings += [f"{name}: {text}" for text in _unify(parts, key, known)]

    listed = []
    for reader, place, _ in parts:
        with _blamed_on(place):
            listed.append(reader.assets())
    stated = pd.concat(listed)
    assets, problems = assets.joined(
        name, stated.drop(columns=[*vocabulary.groups], errors="ignore")
    )
    assets, strays = assets.with_groups(stated, vocabulary.groups)
    problems += strays
    calendar = replace(calendar, starts=_with_tables_starts(assets.starts, parts, usual))
    found = []
    for reader, place, _ in parts:
        with _blamed_on(place):
            found.append(reader.table(calendar, assets.values))
        problems += reader.rows.problems
        warnings += [f"{place}: {text}" for text in dict.fromkeys(reader.rows.warnings)]
    choices = Cells.joined(
        [
            Cells.same(part.reader.rows.conventions.duplicates or "", len(columns["row"]))
            for part, columns in zip(parts, found, strict=True)
        ]
    )
    columns, about = stacked(found), _about(sources, parts)
    columns["asset"] = columns["asset"].numbered()
    assets = replace(assets, inspected=pd.Index(columns["asset"].pool().series()))
    copies, notes = _duplicates(columns, choices)
    # The cells of a large table take as much memory as its findings.
    del sources, parts, reader, found
    table = _frame(columns)
    pyarrow.default_memory_pool().release_unused()
    _check(Findings(table, name, calendar=calendar), vocabulary, problems)
    if len(copies):
        table = table.drop(index=pd.Index(copies)).reset_index(drop=True)
    warnings += [f"{name}: {text}" for text in notes]
    if table.empty:
        warnings.append(f"{name} holds no findings, so the results are the prior's")
    findings = Findings(table, name, tuple(warnings), about, calendar=calendar)
    return findings, assets


def _frame(columns: dict[str, Any]) -> pd.DataFrame:
    """The `columns` are used up."""
    texts = [key for key in COLUMNS if isinstance(columns[key], Cells)]
    series = each_column(Cells.series, [columns.pop(key) for key in texts])
    columns |= dict(zip(texts, series, strict=True))
    return pd.DataFrame({key: columns.pop(key) for key in COLUMNS}, copy=False)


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
            names = pd.Index(reader.names["asset"].numbered().pool().series())
            stated = pd.Series(day_of(start), names, name=COMMISSIONED)
            starts = pd.concat([starts, stated[~names.isin(starts.index)]])
    return starts


def _unify(parts: Sequence[_Part], key: str, known: Cells) -> list[str]:
    """Give names that differ only in letter case the model's spelling, or else their first."""
    columns = [known, *(part.reader.names[key].numbered().pool() for part in parts)]
    if not may_differ_in_case(columns):
        return []
    spellings = Cells.joined(columns)
    folded, firsts = groups([spellings.casefold()])
    # Only names that are spelt in several ways are looked at one by one.
    is_other = ~spellings.match(spellings[firsts[folded]])
    is_varied, is_known = np.isin(folded, folded[is_other]), np.arange(len(folded)) < len(known)
    usual = {name.casefold(): name for name in reversed(spellings[is_varied].distinct())}
    exact = set(spellings[is_varied & is_known].distinct())
    changes = {
        name: usual[name.casefold()] for name in spellings[is_other].distinct() if name not in exact
    }
    for reader, *_ in parts if changes else ():
        names = reader.names[key]
        is_changed = names.isin(changes)
        reader.names[key] = names.put(
            is_changed, names[is_changed].map(changes.__getitem__)
        ).numbered()
    merged = [f"{name!r} as {first!r}" for name, first in changes.items() if first not in exact]
    if not merged:
        return []
    return [f"letter case does not tell {key}s apart, so this reads {spans(merged, 3)}"]


def _may_coincide(columns: Sequence[Any]) -> Integers:
    """Return all rows that have the same numbers as another, and by chance perhaps a few more."""
    hashes = np.zeros(len(columns[0]), np.uint64)
    for column in (column for column in columns if len(column) and column.min() != column.max()):
        hashes ^= (column + 0.0).view(np.uint64)
        hashes ^= hashes >> np.uint64(32)
        hashes *= np.uint64(0x9E3779B97F4A7C15)
    ordered = np.sort(hashes)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    return np.flatnonzero(pd.Series(hashes, copy=False).isin(repeated) if len(repeated) else [])


def _duplicates(table: dict[str, Any], choice: Cells) -> tuple[Integers, list[str]]:
    """Return the findings that were pasted twice. `choice` is ``records.duplicates`` for each.

    Repeated readings may agree by chance, so they are copies only if all of that time are.
    """
    occasion = occasions(table)
    at = _may_coincide(occasion)
    if not len(at := at[choice[at] != "each"]):
        return at, []
    is_word = np.isnan(table["low"][at])
    words = Cells.same("", len(at)).put(is_word, table["value"][at[is_word]].map(str.casefold))
    keys = [column[at] for column in occasion]
    findings = [table[key][at] for key in ("low", "high", "sd", "column")]
    whole = pd.DataFrame(dict(enumerate([*keys, *findings, words.numbered().codes])))
    all_have = whole.duplicated(keep=False).groupby(keys, dropna=False).transform("all")
    copies = at[(whole.duplicated() & (all_have | (choice[at] == "once"))).to_numpy()]
    notes = []
    if len(unasked := copies[choice[copies] == ""]):
        notes.append(
            f"these rows repeat earlier ones, and were counted once: "
            f"{spans(table['row'][unasked].tolist(), 5)}. Set records.duplicates to "
            f'"once" if they are copies, or to "each" if they are separate inspections'
        )
    return copies, notes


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
