"""Keeps a run's unfinished tables in a hidden folder, from which an interrupted run resumes.

A chunk's bytes are appended to each table's file. Then a line is added to the journal, with the
run's key and the size of each file. A later run with the same key keeps the chunks whose lines are
whole, and cuts each file back to the last size that was noted. A lock on the journal keeps two runs
from writing to the same folder.

A table may instead be a folder with a part for each chunk. Parts are written, perhaps on other
machines, under names of their own in a folder of drafts, and only the journal moves them to their
table. A chunk that is run twice, or a worker that outlives its run, thus cannot spoil a table.
"""

import fcntl
import json
import os
import secrets
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from wearline.errors import InputError, ReportError
from wearline.io.table_files import part_name

FOLDER = ".unfinished"
#: What a chunk adds to a table: the draft of a part, or the bytes that start a file and its own.
Addition = Path | tuple[bytes, Any]


class Journal:
    """The work in `directory` is kept if it has the same `key`, and otherwise dropped.

    Attributes
    ----------
    entries
        What was noted with each chunk that is done.
    drafts
        Where parts are written before they are added.
    """

    def __init__(self, directory: Path, key: str) -> None:
        self._directory, self._key, self.folder = directory, key, directory / FOLDER
        self.entries: list[Any] = []
        self.drafts = self.folder.absolute() / f"drafts-{secrets.token_hex(8)}"
        self._sizes: dict[str, int] = {}
        #: For each table in parts, the chunks that have one.
        self._parts: dict[str, list[int]] = {}

    def __enter__(self) -> Self:
        self.folder.mkdir(parents=True, exist_ok=True)
        self._file = (self.folder / "journal").open("a+b")
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._file.close()
            raise InputError(f"another run is writing to {self._directory}") from None
        self._file.truncate(self._recover())
        for path in self.folder.glob("drafts-*"):
            shutil.rmtree(path, ignore_errors=True)
        self.drafts.mkdir()
        for path in self.folder.glob("table-*"):
            self._cut_back(path.name.removeprefix("table-"))
        return self

    def _cut_back(self, name: str) -> None:
        path = self.path(name)
        if name in self._sizes:
            os.truncate(path, self._sizes[name])
        elif name in self._parts:
            for part in {*path.iterdir()} - {self.part(name, at) for at in self._parts[name]}:
                part.unlink()
        elif path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()

    def _recover(self) -> int:
        """Return the length of the lines that hold."""
        self._file.seek(0)
        length = 0
        for line in self._file:
            try:
                key, sizes, parts, entry = json.loads(line)
                whole = all(self.path(name).stat().st_size >= size for name, size in sizes.items())
                whole &= all(
                    self.part(name, len(self.entries)).stat().st_size == size
                    for name, size in parts.items()
                )
            except (ValueError, TypeError, AttributeError, OSError):
                break
            if key != self._key or not whole or not line.endswith(b"\n"):
                break
            self._note(sizes, parts, entry)
            length += len(line)
        return length

    def _note(self, sizes: dict[str, int], parts: Iterable[str], entry: Any) -> None:
        self._sizes = sizes
        for name in parts:
            self._parts.setdefault(name, []).append(len(self.entries))
        self.entries.append(entry)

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
        return [*self._sizes, *self._parts]

    def path(self, name: str) -> Path:
        return self.folder / f"table-{Path(name).name}"

    def part(self, name: str, chunk: int) -> Path:
        return self.path(name) / part_name(chunk)

    def parts(self, name: str) -> dict[int, Path]:
        """Return those of a table, by chunk."""
        return {chunk: self.part(name, chunk) for chunk in self._parts[name]}

    def add(self, contents: Mapping[str, Addition], entry: Any) -> None:
        sizes, parts = dict(self._sizes), {}
        for name, addition in contents.items():
            if isinstance(addition, Path):
                self.path(name).mkdir(exist_ok=True)
                parts[name] = addition.replace(self.part(name, len(self.entries))).stat().st_size
                continue
            start, content = addition
            with self.path(name).open("ab") as file:
                if name not in sizes:
                    file.write(start)
                file.write(content)
                sizes[name] = file.tell()
        self._file.write(json.dumps([self._key, sizes, parts, entry]).encode() + b"\n")
        self._file.flush()
        self._note(sizes, parts, entry)
