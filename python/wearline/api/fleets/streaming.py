"""Writes a fleet's results to disk chunk by chunk, so that memory does not grow with its tables.

Each chunk's tables are encoded where they were computed, and appended to the files of a `Journal`;
or they are written there as Parquet parts, of which the journal is only told. The journal's key is
a hash of the model, the findings and the options, so an interrupted run resumes only if none of
them has changed. At the end the small tables (ranking, check, refused assets and a model's own)
are read back whole, and the large ones only for the few assets that the report shows.
"""

import hashlib
import io
import json
import platform
import secrets
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd
import pyarrow
from pyarrow import compute

import wearline
from wearline.api.fleets.chunks import Chunk, Fleet, Parts
from wearline.api.fleets.further import with_roll_ups
from wearline.api.fleets.totals import aligned, histories_of, joined_summary
from wearline.api.result import Result
from wearline.decision.ranking import ranked
from wearline.errors import InputError
from wearline.inference.check import worst_of
from wearline.inference.diagnostics import Diagnostic
from wearline.io import table_files
from wearline.io.files import Content, strict_json, write_content
from wearline.io.journal import Addition, Journal
from wearline.io.results import RANKING, WHOLE, table_writers, write_results
from wearline.io.storage import build_digest
from wearline.modeling.activities import activity
from wearline.modeling.call import Call
from wearline.report import answers
from wearline.report.headlines import Headlines

_SHOWN = "shown-"
Encoded = tuple[dict[str, Addition], dict[str, Any]]
Runner = Callable[[Iterator[Chunk], Callable[[Parts], Any]], Iterator[tuple[Chunk, Any]]]


@dataclass(frozen=True)
class _Encoder:
    """Turns a chunk's tables into what the journal adds, where the chunk was worked out."""

    form: str
    columns: Mapping[str, list[str]]
    drafts: Path
    #: The tables that are joined in memory.
    whole: Collection[str]
    #: Whether the chunks are of the most urgent assets, which only add their histories.
    adds_histories: bool = False

    def __call__(self, parts: Parts) -> Encoded:
        tables, summary = parts
        tables = {name: aligned(table, self.columns.get(name)) for name, table in tables.items()}
        # Those that lead the whole fleet each lead their chunk.
        shown = _shown_in(tables["ranking"], tables["findings"], summary)
        if self.adds_histories:
            tables, summary = histories_of((tables, summary))
        contents = {name: self._addition(name, table) for name, table in tables.items()}
        for name, table in tables.items():
            # The report's rows can be found again in parts, but for the findings that choose them.
            if name == "findings" or (name not in self.whole and self.form != "parts"):
                contents[_SHOWN + name] = _as_arrow(table[table["asset"].isin(shown(name))])
        entry = {
            name: summary[name]
            for name in ("log_evidence", "log_evidence_error")
            if name in summary
        }
        return contents, entry | {
            "warnings": [Diagnostic.parts_of(warning) for warning in summary["warnings"]],
            "shown": [asset for asset in dict.fromkeys(shown("findings")) if asset],
        }

    def _addition(self, name: str, table: pd.DataFrame) -> Addition:
        if name in self.whole or self.form == "parquet":
            return _as_arrow(table)
        if self.form == "csv":
            return _as_csv(table)
        draft = self.drafts / secrets.token_hex(16)
        try:
            write_content(draft, partial(table_files.write_table, table, self.form))
        except OSError as error:
            # A worker that joins late has not been tried.
            is_absent = isinstance(error, FileNotFoundError)
            raise InputError(
                f"{platform.node()} cannot write its parts to {self.drafts.parents[1]}: "
                f"{'it does not share that folder' if is_absent else error.strerror or error}"
            ) from None
        return draft


def _whole(summary: Mapping[str, Any]) -> tuple[str, ...]:
    return (*WHOLE, *summary.get("layouts", ()))


def _shown_in(
    ranking: pd.DataFrame, findings: pd.DataFrame, summary: Mapping[str, Any]
) -> Callable[[str], list[str]]:
    """For a table's name, give the prior's blank and the assets that a report needs of it."""
    leaders = ["", *(asset for asset, _ in Headlines(ranking, summary["labels"]).shown)]
    odd = answers.surprising(findings)["asset"]
    return lambda name: [*leaders, *odd] if name.startswith("findings") else leaders


def _as_csv(table: pd.DataFrame) -> tuple[bytes, Any]:
    table_files.write_header(table.columns, start := io.BytesIO())
    table_files.write_rows(table_files.arrow_table(table), rows := pyarrow.BufferOutputStream())
    return start.getvalue(), rows.getvalue()


def _as_arrow(table: pd.DataFrame) -> tuple[bytes, Any]:
    """Arrow's stream format, unlike Parquet, can be added to."""
    whole = table_files.arrow_table(table).combine_chunks()
    batches = [batch.serialize() for batch in whole.to_batches()]
    content = batches[0] if len(batches) == 1 else b"".join(batches)
    return whole.schema.serialize().to_pybytes(), content


def _read(path: Path, assets: Collection[str] | None = None) -> pd.DataFrame:
    with path.open("rb") as source, pyarrow.ipc.open_stream(source) as stream:
        batches = stream
        if assets is not None:
            wanted = pyarrow.array(assets, pyarrow.large_string())
            batches = (batch.filter(compute.is_in(batch["asset"], wanted)) for batch in stream)
        frame: pd.DataFrame = pyarrow.Table.from_batches(batches, stream.schema).to_pandas()
    return frame


def _read_shown(journal: Journal, name: str, assets: Collection[str]) -> pd.DataFrame:
    """Return a large table's rows of these `assets`, which are among those that chunks showed."""
    if _SHOWN + name in journal.names:
        return _read(journal.path(_SHOWN + name), assets)
    from pyarrow import parquet

    parts, wanted = journal.parts(name), {*assets}
    # The first has the prior, or at least the columns.
    paths = [
        str(path)
        for chunk, path in parts.items()
        if chunk == min(parts) or wanted.intersection(journal.entries[chunk]["shown"])
    ]
    rows = parquet.read_table(paths, filters=[("asset", "in", wanted)], partitioning=None)
    frame: pd.DataFrame = rows.to_pandas()
    return frame


def _to_parquet(path: Path, file: BinaryIO) -> None:
    from pyarrow import parquet

    with path.open("rb") as source, pyarrow.ipc.open_stream(source) as stream:
        words = table_files.text_columns(stream.schema)
        with parquet.ParquetWriter(file, stream.schema, use_dictionary=words) as writer:
            for batch in stream:
                writer.write_batch(batch)


def _key(fleet: Fleet, call: Call, form: str) -> str:
    """Work is resumed only if nothing that it rests on has changed."""
    study, digest = fleet.study, hashlib.sha256(build_digest())
    calendar = fleet.findings.calendar
    facts = [
        wearline.__version__,
        study.settings,
        study.fingerprint,
        study.labels,
        str(study.target),
        call.seed,
        call.check,
        form,
        fleet.detail,
        *(str(getattr(calendar, name)) for name in ("usual", "as_of", "age")),
    ]
    digest.update(json.dumps(strict_json([*facts, [*fleet.assets.values.columns]])).encode())
    for table in (
        fleet.findings.table,
        fleet.assets.values.reset_index(),
        calendar.starts.reset_index(),
    ):
        digest.update(pd.util.hash_pandas_object(table, index=False).to_numpy().tobytes())
    return digest.hexdigest()


def stream(
    fleet: Fleet, directory: Path, call: Call, runner: Runner, report: bool, form: str
) -> tuple[Result, Headlines, int]:
    """Return a result with only the assets that are shown, the ranking, and the assets resumed."""
    chunks = fleet.chunks()
    with activity("assessing the prior"):
        [(_, prior)] = runner(islice(chunks, 1), lambda parts: parts)
    columns = {name: list(table.columns) for name, table in prior[0].items()}
    # Functions of the user's own cannot be compared, but what they make of the prior can.
    mark = pd.util.hash_pandas_object(prior[0]["condition"].select_dtypes(float).round(9)).sum()
    try:
        with Journal(directory, f"{_key(fleet, call, form)}-{mark}") as journal:
            encode = _Encoder(form, columns, journal.drafts, _whole(prior[1]))
            if not journal.entries:
                journal.add(*encode(prior))
            sizes = [chunk.size for chunk in islice(chunks, len(journal.entries) - 1)]
            done = resumed = sum(sizes)
            # Any further entries are of histories.
            first = len(journal.entries) - len(sizes)
            total = fleet.count
            with activity("assessing") as assessing:
                assessing.tell(done, total)
                for chunk, encoded in runner(chunks, encode):
                    journal.add(*encoded)
                    call.tell(done := done + chunk.size, total)
            ranking = ranked(_read(journal.path(RANKING)), prior[1]["labels"])
            if fleet.detail is not None:
                with activity("assessing the most urgent in detail"):
                    urgent = islice(fleet.most_urgent(ranking).chunks(), first, None)
                    for _, encoded in runner(urgent, replace(encode, adds_histories=True)):
                        journal.add(*encoded)
            return *_finish(fleet, journal, ranking, prior[1], directory, report, form), resumed
    except OSError as error:
        raise InputError(f"cannot write to {directory}: {error.strerror or error}") from None


@activity("finishing")
def _finish(
    fleet: Fleet,
    journal: Journal,
    ranking: pd.DataFrame,
    prior: dict[str, Any],
    directory: Path,
    report: bool,
    form: str,
) -> tuple[Result, Headlines]:
    held = {
        name: ranking if name == RANKING else _read(journal.path(name))
        for name in _whole(prior)
        if name in journal.names
    }
    if ranking.empty:
        journal.entries.clear()
        raise fleet.refusal(held["refused"])
    if "check" in held:
        held["check"] = worst_of(held["check"])
    entries = [
        entry | {"warnings": [Diagnostic(*parts) for parts in entry["warnings"]]}
        for entry in journal.entries
    ]
    summary = joined_summary(fleet, [prior, *entries[1:]], held)
    large = [name for name in journal.names if name not in held and not name.startswith(_SHOWN)]
    wanted = _shown_in(held["ranking"], _read(journal.path(_SHOWN + "findings")), summary)
    tables = {name: _read_shown(journal, name, wanted(name)) for name in large}
    result = Result._of_parts(tables | held, summary)
    vars(result)[RANKING] = ranking
    result = with_roll_ups(result, fleet.study, fleet.findings, fleet.assets)
    held |= result.further
    summary |= {"layouts": result.layouts} if result.layouts else {}
    lines = Headlines.of(result, result.labels, ranking, result._limits)
    files: dict[str, Content] = {
        name: partial(_to_parquet, journal.path(name)) if form == "parquet" else journal.path(name)
        for name in large
    }
    drawn = replace(
        lines, drawable=frozenset(result.life["asset"]) & {*result.reliability["asset"]}
    )
    page = partial(result._page, drawn) if report else None
    write_results(directory, files | table_writers(held, form, result.further), summary, page, form)
    return result, lines
