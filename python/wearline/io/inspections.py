"""Reads inspection tables, from delimited text or a DataFrame."""

import csv
import datetime
import difflib
import io
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wearline.errors import InputError, listing
from wearline.inference.findings import COLUMNS, Findings
from wearline.inference.timeline import days_per_unit
from wearline.io import values
from wearline.io.files import PathLike, read_text

Inspections: TypeAlias = PathLike | pd.DataFrame

_MOST_TITLE_LINES = 100
_KNOWN = ("asset", "component", "time", "date", "quantity", "value", "sd")


def read_inspections(
    given: Inspections | None, start: datetime.date | None = None, unit: str = "year"
) -> Findings:
    """Read a table with a row for each finding. Dates count in `unit` from `start`."""
    if given is None:
        return Findings.none()
    if isinstance(given, pd.DataFrame):
        return _Reader(_from_frame(given), "the inspections").findings(start, unit)
    return _Reader(read_cells(given, _KNOWN), str(given)).findings(start, unit)


def _from_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the cells as text; rows keep the labels of the frame's index."""

    def text(cell: Any) -> str:
        if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
            return str(int(cell))
        return str(cell).strip()

    if any(str(name).strip().lower() in _KNOWN for name in frame.index.names):
        frame = frame.reset_index()
    cells = frame.astype(object).where(frame.notna(), "")
    return cells.map(text).astype(object)


def read_cells(path: PathLike, known: Sequence[str]) -> pd.DataFrame:
    """Return the cells under the header; rows are labelled by their line in the file."""
    text = read_text(path)
    top = text.split("\n", _MOST_TITLE_LINES)[:_MOST_TITLE_LINES]
    head = [line for line in top if line.strip(" \t,;")]
    if not head:
        example = "time,quantity,value" if known == _KNOWN else ",".join(known[:3])
        raise InputError(f"{path}: the file is empty; it needs a header such as {example}")
    # Lines above the header are a title.
    first = next((line for line in head if _is_header(re.split("[,;\t|]", line), known)), head[0])
    skipped = top.index(first)
    reader = csv.reader(
        io.StringIO(text.split("\n", skipped)[-1]),
        delimiter=max(",;\t|", key=first.count),
        skipinitialspace=True,
        strict=False,
    )
    rows, lines = [], []
    try:
        header = next(reader)
        for row in reader:
            cells = [cell.strip() for cell in row]
            line = reader.line_num + skipped
            if any("\n" in cell for cell in cells[: len(header)]) and _swallows_rows(cells):
                raise InputError(f"{path}, row {line}: a quotation mark above is never closed")
            if any(cells[len(header) :]):
                raise InputError(
                    f"{path}, row {line}: there are {len(cells)} cells under {len(header)} "
                    f"column names; is there a decimal comma, or a comma in a name?"
                )
            rows.append((cells + [""] * len(header))[: len(header)])
            lines.append(line)
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num + skipped}: {error}") from None
    return pd.DataFrame(rows, index=lines, columns=header, dtype=object)


def _is_header(cells: list[str], known: Sequence[str]) -> bool:
    return sum(cell.strip(" \"'").lower() in known for cell in cells) >= 2


def _swallows_rows(cells: list[str]) -> bool:
    """Tell a remark of several lines from rows that an open quotation mark has run together."""
    lines = [line for cell in cells for line in cell.split("\n")[1:]]
    return any(
        line.count(mark) >= 2 and re.search(r"\d", line) for line in lines for mark in ",;\t"
    )


class _Reader:
    def __init__(self, cells: pd.DataFrame, source: str) -> None:
        self.source = source
        self.warnings: list[str] = []
        self.problems: list[tuple[int, str]] = []
        cells = cells[(cells != "").any(axis=1)]
        self.cells = self._named(cells)

    def _named(self, cells: pd.DataFrame) -> pd.DataFrame:
        names = [" ".join(str(name).lower().split()) for name in cells.columns]
        for name in _KNOWN:
            if names.count(name) > 1:
                raise InputError(f"{self.source}: there is more than one column {name!r}")
        absent = [name for name in _KNOWN if name not in names]
        if "time" in names or "date" in names:
            absent = [name for name in absent if name not in ("time", "date")]
        others = [name for name in names if name and name not in _KNOWN]
        for name in others:
            # Ignoring a misspelt asset or sd column would change the answer.
            near = difflib.get_close_matches(name, absent, n=1, cutoff=0.75)
            near += [known for known in absent if known in re.split(r"[\W_]+", name)]
            if near:
                raise InputError(
                    f"{self.source}: unknown column {name!r}; if it is meant as {near[0]!r}, "
                    f"name it so, and if not, remove it"
                )
        missing = [name for name in ("time", "quantity", "value") if name in absent]
        if missing:
            raise InputError(
                f"{self.source}: there is no column {' or '.join(map(repr, missing))}; the "
                f"columns are {', '.join(map(repr, names))}"
            )
        if "time" in names and "date" in names:
            others.append("date")
        if others:
            self.warnings.append(f"{self.source}: these columns were not read: {', '.join(others)}")
        return cells.set_axis(names, axis=1)[[name for name in _KNOWN if name in names]]

    def _convert(self, column: str, read: Callable[[str], Any], failed: Any = math.nan) -> Any:
        """Read each distinct text of a column once, and note the rows where that fails."""
        codes, texts = pd.factorize(self.cells[column])
        results, errors = [], {}
        for code, text in enumerate(texts):
            try:
                results.append(read(text))
            except InputError as error:
                results.append(failed)
                errors[code] = f"{column}: {error}"
        for index in np.flatnonzero(np.isin(codes, list(errors))):
            self.problems.append((int(index), errors[codes[index]]))
        return np.array(results, dtype=object if isinstance(failed, str) else float)[codes]

    def _names(self, column: str) -> Any:
        if column != "quantity" and (column not in self.cells or (self.cells[column] == "").all()):
            return np.full(len(self.cells), "1", dtype=object)

        def name(text: str) -> str:
            if not text:
                raise InputError("the cell is blank; fill in every row")
            return text

        return self._convert(column, name, "")

    def _times(self, reader: values.Cells, start: datetime.date | None, unit: str) -> Any:
        if "time" in self.cells:
            return self._convert("time", reader.number)
        if start is None:
            raise InputError(
                f"{self.source}: dates need the date of time 0; set time.start in the model, or "
                f"give a time column"
            )
        days = days_per_unit(unit, "dates need")
        return self._convert("date", lambda text: values.days_since(start, text) / days)

    def findings(self, start: datetime.date | None, unit: str) -> Findings:
        blank = self.cells["value"] == ""
        if blank.any():
            rows = ", ".join(map(str, self.cells.index[blank][:5]))
            self.warnings.append(
                f"{self.source}: rows with no value were skipped as not inspected: {rows}"
                + (f" and {blank.sum() - 5} more" if blank.sum() > 5 else "")
            )
        cells = self.cells = self.cells[~blank]
        if cells.empty:
            note = f"{self.source} holds no findings, so the results are the prior's"
            return Findings(Findings.none().table, self.source, (*self.warnings, note))

        numeric = [name for name in ("time", "value", "sd") if name in cells]
        reader = values.Cells(text for name in numeric for text in cells[name].unique())
        ends = self._convert("value", reader.value, (math.nan, math.nan))
        table = {name: self._names(name) for name in ("asset", "component", "quantity")}
        table |= {"value": cells["value"].to_numpy(), "low": ends[:, 0], "high": ends[:, 1]}
        table |= {"time": self._times(reader, start, unit), "row": cells.index.to_numpy()}
        table["sd"] = math.nan
        if "sd" in cells:
            table["sd"] = self._convert(
                "sd", lambda text: reader.number(text) if text else math.nan
            )
        if self.problems:
            labels = cells.index
            lines = [f"{self.source}, row {labels[i]}: {text}" for i, text in sorted(self.problems)]
            raise InputError(listing(lines))
        text = dict.fromkeys(("asset", "component", "quantity", "value"), str)
        frame = pd.DataFrame(table)[list(COLUMNS)].astype(text)
        return Findings(frame, self.source, tuple(self.warnings))
