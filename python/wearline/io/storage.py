"""The files that belong to a model: the tables that it names, and its cache of simulations.

Simulations are cached as NumPy archives. Each is named by a hash of its inputs and of the compiled
core, so a change to either computes it again. A damaged file is replaced, and a cache that cannot
be written gives only a warning.
"""

import hashlib
import io
import os
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wearline import _core
from wearline.errors import InputError
from wearline.io.files import write_files
from wearline.io.tables.columns import read_columns
from wearline.models.records import Column, Conventions

Arrays = dict[str, Any]


@dataclass(frozen=True)
class Storage:
    """Names are relative to `folder`. What is read or computed is `kept`, and can go with it."""

    folder: Path
    conventions: Conventions = field(default_factory=Conventions)
    warnings: list[str] = field(default_factory=list)
    kept: dict[str, Any] = field(default_factory=dict)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Those that have been read."""
        return {name: kept for name, kept in self.kept.items() if isinstance(kept, pd.DataFrame)}

    def table(self, name: str, kind: str, columns: Mapping[str, Column]) -> pd.DataFrame:
        """Read those `columns` that are there; rows are labelled by line, and blanks are NaN."""
        if name not in self.kept:
            found = read_columns(self.folder / name, kind, columns, self.conventions)
            self.warnings.extend(found.warnings)
            self.kept[name] = found.table
        table: pd.DataFrame = self.kept[name].copy()
        return table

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
