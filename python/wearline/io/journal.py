"""Keeps a run's unfinished tables in a hidden folder, from which an interrupted run resumes.

A chunk's bytes are appended to each table's file. Then a line is added to the journal, with the
run's key and the size of each file. A later run with the same key keeps the chunks whose lines are
whole, and cuts each file back to the last size that was noted. A lock on the journal keeps two runs
from writing to the same folder.
"""

import fcntl
import json
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from wearline.errors import InputError, ReportError

FOLDER = ".unfinished"


class Journal:
    """The work in `directory` is kept if it has the same `key`, and otherwise dropped.

    Attributes
    ----------
    entries
        What was noted with each chunk that is done.
    """

    def __init__(self, directory: Path, key: str) -> None:
        self._directory, self._key, self.folder = directory, key, directory / FOLDER
        self.entries: list[Any] = []
        self._sizes: dict[str, int] = {}

    def __enter__(self) -> Self:
        self.folder.mkdir(parents=True, exist_ok=True)
        self._file = (self.folder / "journal").open("a+b")
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._file.close()
            raise InputError(f"another run is writing to {self._directory}") from None
        self._file.truncate(self._recover())
        for path in self.folder.glob("table-*"):
            os.truncate(path, self._sizes.get(path.name.removeprefix("table-"), 0))
        return self

    def _recover(self) -> int:
        """Return the length of the lines that hold."""
        self._file.seek(0)
        length = 0
        for line in self._file:
            try:
                key, sizes, entry = json.loads(line)
                whole = all(self.path(name).stat().st_size >= size for name, size in sizes.items())
            except (ValueError, TypeError, AttributeError, OSError):
                break
            if key != self._key or not whole or not line.endswith(b"\n"):
                break
            self.entries.append(entry)
            self._sizes, length = sizes, length + len(line)
        return length

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        try:
            # The first chunk is only the prior.
            if error is None or isinstance(error, ReportError) or len(self.entries) < 2:
                shutil.rmtree(self.folder, ignore_errors=True)
        finally:
            self._file.close()

    @property
    def names(self) -> list[str]:
        return list(self._sizes)

    def path(self, name: str) -> Path:
        return self.folder / f"table-{Path(name).name}"

    def add(self, contents: Mapping[str, tuple[bytes, Any]], entry: Any) -> None:
        """Each table has the bytes that start its file, and those of this chunk."""
        sizes = dict(self._sizes)
        for name, (start, content) in contents.items():
            with self.path(name).open("ab") as file:
                if name not in sizes:
                    file.write(start)
                file.write(content)
                sizes[name] = file.tell()
        self._file.write(json.dumps([self._key, sizes, entry]).encode() + b"\n")
        self._file.flush()
        self._sizes = sizes
        self.entries.append(entry)
