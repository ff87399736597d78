"""Writes and reads a folder of results."""

import io
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from wearline.errors import InputError
from wearline.io.files import read_text, write_files

FORMAT = 1
TABLES = ("condition", "reliability", "life", "parameters", "findings")
FILES = (*(f"{name}.csv" for name in TABLES), "summary.json", "report.html")
_TEXT = ("asset", "component", "quantity", "parameter", "basis", "value")


def _strict_json(value: Any) -> Any:
    """JSON has no dates, infinities or objects: they are written as text."""
    if isinstance(value, Mapping):
        return {key: _strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict_json(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return value if value is None or isinstance(value, str | int) else str(value)


def write_results(
    directory: Path,
    tables: Mapping[str, pd.DataFrame],
    summary: Mapping[str, Any],
    page: str | None,
) -> None:
    text = json.dumps(_strict_json({"format": FORMAT, **summary}), indent=2, ensure_ascii=False)
    contents: dict[str, str | pd.DataFrame] = {f"{name}.csv": own for name, own in tables.items()}
    contents["summary.json"] = text + "\n"
    if page is not None:
        contents["report.html"] = page
    replaces_results = (directory / "summary.json").is_file()
    write_files(directory, contents)
    if page is None and replaces_results:
        # An earlier run's page would contradict the new tables.
        (directory / "report.html").unlink(missing_ok=True)


def read_results(directory: Path) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    path = directory / "summary.json"
    try:
        summary = json.loads(read_text(path))
        version = summary.pop("format")
        if version != FORMAT:
            raise InputError(f"{path}: format is {version!r}, but this version reads {FORMAT}")
        tables = {}
        for name in TABLES:
            path = directory / f"{name}.csv"
            table = pd.read_csv(io.StringIO(read_text(path)), dtype=str, keep_default_na=False)
            for column in table.columns.difference(list(_TEXT)):
                table[column] = table[column].replace("", "nan").astype(float)
            tables[name] = table
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: this is not a result that Wearline wrote ({error})") from None
    return tables, summary
