"""Reads inspection tables into findings, and accounts for every row."""

import datetime
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import pandas as pd

from wearline.errors import BadRowsError, InputError
from wearline.inference.findings import Findings
from wearline.inference.options import record_of
from wearline.inference.vocabulary import Vocabulary
from wearline.io.files import PathLike
from wearline.io.tables import sheets
from wearline.io.tables.layout import Headings
from wearline.io.tables.reader import SheetReader, Starts
from wearline.models.records import Conventions, commissioning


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


Inspections: TypeAlias = PathLike | pd.DataFrame | InspectionTable


def read_inspections(
    given: Inspections | None,
    vocabulary: Vocabulary,
    conventions: Conventions | None = None,
    starts: Starts | None = None,
) -> Findings:
    """Raise one error for all bad rows, whether the reader or the model finds them so."""
    if given is None:
        return Findings.none()
    conventions, starts = conventions or Conventions(), starts or Starts()
    if isinstance(given, InspectionTable):
        conventions = replace(conventions, **given.conventions)
        starts, given = replace(starts, usual=given.start or starts.usual), given.source
    headings = Headings(vocabulary, conventions)
    if isinstance(given, pd.DataFrame):
        source = sheets.from_frame(
            given, "the inspections", lambda own: bool(headings.read(own).key)
        )
    elif isinstance(given, str) or hasattr(given, "__fspath__"):
        source = sheets.from_file(given, conventions, headings.score)
    else:
        raise InputError(f"inspections must be a path or a DataFrame, not {type(given).__name__}")

    tables, problems, warnings = [], [], list(source.warnings)
    counts = dict.fromkeys(("read", "used", "skipped", "above_header"), 0)
    for sheet in source.sheets:
        label = f" of {sheet.name!r}" if len(source.sheets) > 1 else ""
        reader = SheetReader(sheet, label, headings, vocabulary, conventions, starts)
        try:
            tables.append(reader.table())
        except InputError as error:
            raise InputError(
                f"{source.name}{label.replace(' of', ', sheet', 1)}: {error}"
            ) from None
        problems += reader.problems
        warnings += [f"{source.name}: {own}" for own in reader.warnings]
        counts = {name: own + reader.counts[name] for name, own in counts.items()}
    table = pd.concat(tables, ignore_index=True)
    for key in ("asset", "component"):
        warnings += [
            f"{source.name}: {own}" for own in _unify(table, key, vocabulary.names.get(key, ()))
        ]
    if table.empty and not problems:
        warnings.append(f"{source.name} holds no findings, so the results are the prior's")
    about = {"source": source.name, **({"sha256": source.digest} if source.digest else {})}
    findings = Findings(table, source.name, tuple(warnings), {**about, **counts})
    _check(findings, vocabulary, problems)
    return findings


def _unify(table: pd.DataFrame, key: str, known: Collection[str]) -> list[str]:
    """Give names that differ only in letter case the model's spelling, or else their first."""
    names, exact = table[key].unique().tolist(), set(known)
    firsts = {own.casefold(): own for own in reversed([*known, *names])}
    changes = {
        own: first for own in names if own not in exact and (first := firsts[own.casefold()]) != own
    }
    if changes:
        table[key] = table[key].map(lambda own: changes.get(own, own)).astype(str)
    merged = [f"{own!r} as {first!r}" for own, first in changes.items() if first not in exact]
    more = f" and {len(merged) - 3} more" * (len(merged) > 3)
    return [
        f"letter case does not tell {key}s apart, so this reads {', '.join(merged[:3])}{more}"
    ] * bool(merged)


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
