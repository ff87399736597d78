"""The files of a model beside its model file: tables that it names, and its cache."""

import difflib
import hashlib
import io
import math
import os
import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wearline import _core
from wearline.errors import BadRowsError, InputError, unknown
from wearline.io.files import write_files
from wearline.io.tables.layout import plain
from wearline.io.tables.numbers import Numbers
from wearline.io.tables.sheets import CERTAIN, from_file, read_cells
from wearline.io.tables.units import split_heading
from wearline.models.records import Conventions

Arrays = dict[str, Any]


@dataclass(frozen=True)
class Storage:
    """Names are relative to `folder`. What is read or computed is `kept`, and can go with it."""

    folder: Path
    warnings: list[str] = field(default_factory=list)
    kept: dict[str, Any] = field(default_factory=dict)

    def table(self, name: str, numbers: Sequence[str], words: Sequence[str] = ()) -> pd.DataFrame:
        """Read those columns that are there; rows are labelled by line, and blanks are NaN."""
        if name not in self.kept:
            self.kept[name] = self._table(name, numbers, words)
        table: pd.DataFrame = self.kept[name].copy()
        return table

    def _table(self, name: str, numbers: Sequence[str], words: Sequence[str]) -> pd.DataFrame:
        path, known = self.folder / name, [*numbers, *words]

        def score(row: Sequence[str], widest: int) -> int:
            return CERTAIN * (sum(plain(split_heading(own[:200])[0]) in known for own in row) >= 2)

        source = from_file(path, Conventions(), score)
        [sheet] = source.sheets
        if sheet.overflows:
            fault = "there are more cells than column names; is there a decimal comma?"
            raise BadRowsError(str(path), [(own, fault) for own in sheet.overflows])
        self.warnings.extend(source.warnings)
        cells, names = sheet.cells, [plain(own) for own in sheet.header]
        absent, others = [own for own in known if own not in names], []
        for own in filter(None, names):
            if own in known and names.count(own) > 1:
                raise InputError(f"{path}: there is more than one column {own!r}")
            if own not in known:
                # Ignoring a misspelt column that is optional would change the answer.
                if difflib.get_close_matches(own, absent) or own.rpartition("_")[0] in absent:
                    raise InputError(f"{path}: {unknown('column', own, absent)}")
                others.append(own)
        if others:
            self.warnings.append(f"{path}: these columns were not read: {', '.join(others)}")
        table = cells.set_axis(names, axis=1)[[own for own in names if own in known]].copy()
        numeric = table.columns.intersection(list(numbers))
        reader = Numbers(pd.unique(table[numeric].to_numpy().ravel()), sheet.typed, None)

        def number(name: str, text: str) -> float:
            return reader.bare(text) if text else math.nan

        columns, problems = read_cells(table[numeric], number)
        if problems:
            raise BadRowsError(str(path), problems)
        return table.assign(**{name: np.array(own, dtype=float) for name, own in columns.items()})

    def cached(
        self, place: str | bool, inputs: Mapping[str, Any], compute: Callable[[], Arrays]
    ) -> Arrays:
        """`place` is a folder, True for the user's own, or False for none."""
        if (key := _key(inputs)) not in self.kept:
            self.kept[key] = compute() if place is False else self._stored(place, key, compute)
        return dict(self.kept[key])

    def _stored(self, place: str | bool, key: str, compute: Callable[[], Arrays]) -> Arrays:
        folder = self.folder / place if isinstance(place, str) else _user_cache()
        name = f"{hashlib.sha256(build_digest() + key.encode()).hexdigest()[:40]}.npz"
        try:
            with (folder / name).open("rb") as file, np.load(file) as stored:
                return dict(stored)
        except (OSError, ValueError, EOFError, TypeError, NotImplementedError, zipfile.BadZipFile):
            # Absent or damaged: either way it is made again.
            arrays = compute()
        np.savez(content := io.BytesIO(), **arrays)
        try:
            write_files(folder, {name: content.getvalue()})
        except InputError as error:
            self.warnings.append(f"The simulations were not cached: {error}")
        return arrays


def _user_cache() -> Path:
    if given := os.environ.get("WEARLINE_CACHE"):
        return Path(given)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "wearline"


@cache
def build_digest() -> bytes:
    """Another build of the core may compute otherwise."""
    return hashlib.sha256(Path(str(_core.__file__)).read_bytes()).digest()


def _key(inputs: Mapping[str, Any]) -> str:
    digest = hashlib.sha256()
    for name, value in sorted(inputs.items()):
        array = np.asarray(value, dtype=float)
        digest.update(f"{name}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()[:40]
