"""Writes and reads a folder of results."""

import json
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from wearline.errors import InputError, unknown
from wearline.io.files import Content, read_text, strict_json, write_files
from wearline.io.table_files import FORMATS, read_table, write_table

FORMAT = 1
TABLES = ("condition", "reliability", "life", "parameters", "findings")
#: Written if the result has them, as are the errors of a method that samples.
OPTIONAL = ("shape", "sensitivity", "probabilities", "field", "check", "refused")
PLANNED = ("policy", "spending", "work")
INSPECTED = ("alternatives", "costs", "schedule", "outlook", "information")
#: It follows from the others, and so is not read back.
RANKING = "ranking"
_EXTRA = (*OPTIONAL, *PLANNED, *INSPECTED, *(f"{name}_error" for name in (*TABLES, "shape")))
FILES = (
    *(f"{name}.{form}" for name in (*TABLES, *_EXTRA, RANKING) for form in FORMATS),
    "summary.json",
    "report.html",
)
#: Other columns are numbers. Those of some tables are named by the user.
_KEYS = ("asset", "component", "quantity", "basis")
_VISITS = ("strategy", "technique", "observed", "action")
_WORDS = {
    "parameters": ("parameter",),
    "findings": ("value",),
    "check": ("figure",),
    "refused": ("reason",),
    "policy": ("condition", "load", *_VISITS),
    "work": ("condition", "funded", "components", *_VISITS),
    "costs": ("strategy", "description", "chosen", "keeps_target"),
    **dict.fromkeys(("alternatives", "schedule", "outlook", "information"), _VISITS),
}


def checked_format(form: str) -> str:
    if form not in FORMATS:
        raise InputError(unknown("format", form, FORMATS))
    return form


def table_writers(tables: Mapping[str, pd.DataFrame], form: str) -> dict[str, Content]:
    return {name: partial(write_table, own, form) for name, own in tables.items()}


def write_results(
    directory: Path,
    tables: Mapping[str, Content],
    summary: Mapping[str, Any],
    page: str | None,
    form: str = "csv",
) -> None:
    """`tables` has what each one's file holds, in that `form`."""
    whole = {"format": FORMAT, **summary}
    if extra := [name for name in tables if name not in TABLES]:
        whole["tables"] = extra
    if checked_format(form) != "csv":
        whole["table_format"] = form
    contents = {f"{name}.{form}": own for name, own in tables.items()}
    if page is not None:
        contents["report.html"] = page
    contents["summary.json"] = json.dumps(strict_json(whole), indent=2, ensure_ascii=False) + "\n"
    # What is left of an earlier run would contradict the new tables.
    write_files(directory, contents, _written_before(directory) - contents.keys())


def _written_before(directory: Path) -> set[str]:
    try:
        summary = json.loads(read_text(directory / "summary.json"))
        form = summary.get("table_format", "csv")
        names = {f"{own}.{form}" for own in (*TABLES, *summary.get("tables", ()))}
    except (InputError, ValueError, TypeError, AttributeError):
        return set()
    return {*names, "report.html"} & {*FILES}


def words_of(name: str) -> list[str]:
    return [*_KEYS, *_WORDS.get(name.removesuffix("_error"), ())]


def read_results(directory: Path) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    path = directory / "summary.json"
    try:
        summary = json.loads(read_text(path))
        version = summary.pop("format")
        if version != FORMAT:
            raise InputError(f"{path}: format is {version!r}, but this version reads {FORMAT}")
        tables = {}
        extra, form = summary.pop("tables", ()), checked_format(summary.pop("table_format", "csv"))
        for name in (*TABLES, *(own for own in _EXTRA if own in extra)):
            path = directory / f"{name}.{form}"
            ranked = ["rank"] * (name in ("work", "information"))
            tables[name] = read_table(path, words_of(name), ranked)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: this is not a result that Wearline wrote ({error})") from None
    return tables, summary
