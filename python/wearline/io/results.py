"""Writes and reads a folder of results."""

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from wearline.errors import InputError
from wearline.io.files import read_text, strict_json, write_files

FORMAT = 1
TABLES = ("condition", "reliability", "life", "parameters", "findings")
#: Written if the model has them, as are the errors of a method that samples.
OPTIONAL = ("shape", "sensitivity", "probabilities", "field")
PLANNED = ("policy", "spending", "work")
INSPECTED = ("alternatives", "costs", "schedule", "outlook", "information")
_EXTRA = (*OPTIONAL, *PLANNED, *INSPECTED, *(f"{name}_error" for name in (*TABLES, "shape")))
FILES = (*(f"{name}.csv" for name in (*TABLES, *_EXTRA)), "summary.json", "report.html")
#: Other columns are numbers. Those of some tables are named by the user.
_KEYS = ("asset", "component", "quantity", "basis")
_VISITS = ("strategy", "technique", "observed", "action")
_WORDS = {
    "parameters": ("parameter",),
    "findings": ("value",),
    "policy": ("condition", "load", *_VISITS),
    "work": ("condition", "funded", "components", *_VISITS),
    "costs": ("strategy", "description", "chosen", "keeps_target"),
    **dict.fromkeys(("alternatives", "schedule", "outlook", "information"), _VISITS),
}


def write_results(
    directory: Path,
    tables: Mapping[str, pd.DataFrame],
    summary: Mapping[str, Any],
    page: str | None,
) -> None:
    tables = {name: own for name, own in tables.items() if name in TABLES or len(own.columns)}
    whole = {"format": FORMAT, **summary}
    if extra := [name for name in tables if name not in TABLES]:
        whole["tables"] = extra
    text = json.dumps(strict_json(whole), indent=2, ensure_ascii=False)
    contents: dict[str, str | pd.DataFrame] = {f"{name}.csv": own for name, own in tables.items()}
    contents["summary.json"] = text + "\n"
    if page is not None:
        contents["report.html"] = page
    replaces_results = (directory / "summary.json").is_file()
    write_files(directory, contents)
    # What is left of an earlier run would contradict the new tables.
    for name in set(FILES) - contents.keys() if replaces_results else ():
        (directory / name).unlink(missing_ok=True)


def read_results(directory: Path) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    path = directory / "summary.json"
    try:
        summary = json.loads(read_text(path))
        version = summary.pop("format")
        if version != FORMAT:
            raise InputError(f"{path}: format is {version!r}, but this version reads {FORMAT}")
        tables = {}
        extra = summary.pop("tables", ())
        for name in (*TABLES, *(own for own in _EXTRA if own in extra)):
            path = directory / f"{name}.csv"
            table = pd.read_csv(io.StringIO(read_text(path)), dtype=str, keep_default_na=False)
            words = [*_KEYS, *_WORDS.get(name.removesuffix("_error"), ())]
            for column in table.columns.difference(words):
                kind = int if column == "rank" and name in ("work", "information") else float
                table[column] = table[column].replace("", "nan").astype(kind)
            tables[name] = table
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: this is not a result that Wearline wrote ({error})") from None
    return tables, summary
