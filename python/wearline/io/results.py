"""Writes and reads a folder of results.

The folder has a CSV or Parquet file for each table, or for a large one a folder of Parquet parts;
``summary.json``; and usually ``report.html``. The summary holds the version of the format, the
figures that are not tables, and a checksum of every other file. Reading checks those checksums, so
that tables which were edited, or which come from different runs, are refused.
"""

import json
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from wearline.errors import InputError, ReportError, unknown
from wearline.io import result_sets
from wearline.io.files import Content, read_text, require_writable, strict_json
from wearline.io.result_sets import SUMMARY, place_of
from wearline.io.table_files import FORMATS, part_name, read_table, write_table
from wearline.modeling.activities import activity

FORMAT = 1
TABLES = ("condition", "reliability", "life", "parameters", "findings")
#: Written if the result has them, as are the errors of a method that samples.
OPTIONAL: tuple[str, ...] = ("shape", "sensitivity", "probabilities", "field", "latest")
OPTIONAL += ("check", "refused", "calendar")
PLANNED = ("policy", "spending", "work")
INSPECTED = ("alternatives", "costs", "schedule", "outlook", "information")
#: Those with a row for each time, which a run with less detail has only for its most urgent assets.
HISTORIES: tuple[str, ...] = (
    "condition",
    "reliability",
    "shape",
    "sensitivity",
    "probabilities",
    "field",
)
HISTORIES += tuple(f"{name}_error" for name in HISTORIES[:3])
#: It follows from the others, and so is read back only if some assets have no histories.
RANKING = "ranking"
#: These are small, and are joined in memory, so they never come in parts.
WHOLE = (RANKING, "check", "refused")
_EXTRA = (*OPTIONAL, *PLANNED, *INSPECTED, *(f"{name}_error" for name in (*TABLES, "shape")))
REPORT = "report.html"
FILES = (
    *(f"{name}.{form}" for name in (*TABLES, *_EXTRA, RANKING) for form in ("csv", "parquet")),
    SUMMARY,
    REPORT,
)
#: Other columns are numbers. Those of some tables are named by the user.
_KEYS = ("asset", "component", "quantity", "basis")
_VISITS = ("strategy", "technique", "observed", "action")
_WORDS = {
    "parameters": ("parameter",),
    "findings": ("value",),
    "check": ("figure",),
    "refused": ("reason",),
    RANKING: ("status", "governs"),
    "policy": ("condition", "load", *_VISITS),
    "work": ("condition", "funded", "components", "status", "then", *_VISITS),
    "costs": ("strategy", "description", "chosen", "keeps_target"),
    **dict.fromkeys(("alternatives", "schedule", "outlook", "information"), _VISITS),
}


def checked_format(form: str) -> str:
    if form not in FORMATS:
        raise InputError(unknown("format", form, FORMATS))
    return form


def is_free_name(name: str) -> bool:
    """Whether a table that a model adds may have it."""
    return name.isidentifier() and f"{name}.csv" not in FILES


def table_writers(
    tables: Mapping[str, pd.DataFrame], form: str, further: Collection[str] = ()
) -> dict[str, Content]:
    """The `further` tables, which a model adds, never come in parts."""
    writers = {name: partial(write_table, table, form) for name, table in tables.items()}
    return {
        name: {part_name(0): write} if form == "parts" and name not in (*WHOLE, *further) else write
        for name, write in writers.items()
    }


@activity("looking over the folder of results")
def require_room(
    directory: Path,
    inputs: Iterable[Path],
    form: str,
    report: bool,
    plans: bool,
    further: Collection[str] = (),
) -> None:
    """Refuse, before any work, a folder in which results would replace what is not a run's.

    Which tables a run adds to the usual ones is known only at its end, and is checked then.
    """
    paths = [
        directory / name for name in (*FILES, *(f"{name}.{FORMATS[form]}" for name in further))
    ]
    require_writable(inputs, paths, [path for path in paths if path.suffix == ".parquet"])
    names = [
        f"{name}.{FORMATS[form]}"
        for name in (*TABLES, RANKING, *further, *(PLANNED if plans else ()))
    ]
    result_sets.require_free(directory, [*names, SUMMARY, *[REPORT] * report], _listed)


def write_results(
    directory: Path,
    tables: Mapping[str, Content],
    summary: Mapping[str, Any],
    page: Callable[[], str] | None,
    form: str = "csv",
) -> None:
    """`tables` has what each one's file holds, in that `form`. They do not need the `page`."""
    whole = {"format": FORMAT, **summary}
    if extra := [name for name in tables if name not in TABLES]:
        whole["tables"] = extra
    if (suffix := FORMATS[checked_format(form)]) != "csv":
        whole["table_format"] = suffix
    contents = {f"{name}.{suffix}": content for name, content in tables.items()}
    failure = None
    try:
        with activity("drawing the report"):
            contents |= {REPORT: page()} if page else {}
    except Exception as error:  # whatever it is, it must not cost the tables
        failure = error

    def text(checksums: dict[str, str]) -> str:
        facts = strict_json(whole | {"checksums": dict(sorted(checksums.items()))})
        return json.dumps(facts, indent=2, ensure_ascii=False) + "\n"

    result_sets.write_set(directory, contents, text, _listed)
    if failure is not None:
        raise ReportError(
            f"the tables are in {directory}, but the report could not be made: "
            f"{type(failure).__name__}: {failure}"
        ) from failure


def _listed(summary: Mapping[str, Any]) -> set[str]:
    """Return the files of a run whose summary has no checksums."""
    form = summary.get("table_format", "csv")
    return {*(f"{name}.{form}" for name in (*TABLES, *summary.get("tables", ()))), REPORT} & {
        *FILES
    }


def words_of(name: str) -> list[str]:
    return [*_KEYS, *_WORDS.get(name.removesuffix("_error"), ())]


def read_results(directory: Path) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    path = directory / SUMMARY
    try:
        with result_sets.locked(directory, is_writing=False):
            summary = json.loads(read_text(place_of(directory, SUMMARY)))
            version = summary.pop("format")
            if version != FORMAT:
                raise InputError(f"{path}: format is {version!r}, but this version reads {FORMAT}")
            tables, checksums = {}, summary.pop("checksums", None)
            extra, form = summary.pop("tables", ()), summary.pop("table_format", "csv")
            for name in (*TABLES, *(optional for optional in _EXTRA if optional in extra)):
                path = place_of(directory, f"{name}.{checked_format(form)}")
                ranked = ["rank"] * (name in ("work", "information"))
                _require_of_set(path, checksums)
                tables[name] = read_table(path, words_of(name), ranked)
            for name, layout in summary.get("layouts", {}).items():
                path = place_of(directory, f"{Path(name).name}.{form}")
                _require_of_set(path, checksums)
                tables[name] = read_table(path, layout["words"])
            if (path := place_of(directory, f"{RANKING}.{form}")).exists():
                _require_of_set(path, checksums)
            if "detail" in summary["labels"]:
                tables[RANKING] = read_table(path, words_of(RANKING))
        if checksums is None:
            _require_same_assets(directory, tables)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: this is not a result that Wearline wrote ({error})") from None
    return tables, summary


def _require_of_set(path: Path, checksums: Mapping[str, str] | None) -> None:
    if checksums is not None and checksums.get(path.name) != result_sets.checksum(path):
        raise InputError(
            f"{path} is not the file that was written with {SUMMARY}: it has been changed, or is "
            f"of another run. These results are a mixed set; run again"
        )


def _require_same_assets(directory: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    """Nothing else tells a mixed set, where the summary has no checksums."""
    assets = [{*tables[name]["asset"].unique()} - {""} for name in TABLES[:3]]
    if not assets[0] == assets[1] == assets[2] >= {*tables["findings"]["asset"].unique()}:
        raise InputError(f"{directory}: the tables are of different assets, and so a mixed set")
