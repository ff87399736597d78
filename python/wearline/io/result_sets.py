"""Swaps a run's files into a folder as one set, and replaces only those of an earlier run.

The files are written and synced in a hidden folder. Renaming that folder commits them, and they
are then moved to their places. If that is cut short, a reader finds the rest in the hidden folder,
and the next writer finishes the move. The summary lists each file's checksum, by which a file of
the user's own, or of another run, is told from those of the set. A folder of Parquet parts is
treated as one file.
"""

import fcntl
import json
import os
import shutil
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from wearline.errors import InputError, quoted
from wearline.io.files import Content, read_text, sync, write_content
from wearline.modeling.activities import activity

SUMMARY = "summary.json"
_DRAFT, _COMMITTED = ".draft", ".incoming"
#: The bytes at the end of a part that its folder's checksum covers.
_TAIL = 2**14
#: Given a summary without checksums, the names of the files that its run wrote.
Listed = Callable[[Mapping[str, Any]], Collection[str]]


def _parts_checksum(folder: Path) -> str:
    """Of each part's name, size and end, so that the rows that others wrote need not be read.

    A Parquet file ends with the size and range of each column, and its pages have checksums of
    their own, which are checked as they are read.
    """
    total = 0
    # macOS leaves that file in a folder that is only looked at.
    for part in sorted(part for part in folder.iterdir() if part.name != ".DS_Store"):
        size = part.lstat().st_size
        total = zlib.crc32(os.fsencode(f"{part.name} {size}"), total)
        if part.is_file():
            with part.open("rb") as file:
                file.seek(max(size - _TAIL, 0))
                total = zlib.crc32(file.read(), total)
    return f"{total:08x}"


def checksum(path: Path) -> str:
    """Line ends are left out of it, since copying a folder between systems may change them."""
    if path.is_dir():
        return _parts_checksum(path)
    total = 0
    with path.open("rb") as file:
        while piece := file.read(2**20):
            total = zlib.crc32(piece.replace(b"\r", b""), total)
    return f"{total:08x}"


@contextmanager
def locked(directory: Path, is_writing: bool) -> Iterator[None]:
    """Wait for whoever else is writing there, and if `is_writing`, for readers too."""
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        # Some network file systems cannot lock a folder. The checksums still tell a mixed set.
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX if is_writing else fcntl.LOCK_SH)
        yield
    finally:
        os.close(descriptor)


def place_of(directory: Path, name: str) -> Path:
    """Return where a file of the latest set is."""
    waiting = directory / _COMMITTED / name
    return waiting if waiting.exists() else directory / name


def _checksums(summary: Path, listed: Listed) -> dict[str, str | None]:
    """Return the files of the run that wrote `summary`; none if that is no run's."""
    try:
        content = json.loads(read_text(summary))
        if not {"format", "version", "log_evidence"} <= content.keys():
            return {}
        files = content.get("checksums") or dict.fromkeys(listed(content))
        return {name: files[name] for name in files if Path(name).name == name} | {SUMMARY: None}
    except (InputError, ValueError, TypeError, AttributeError):
        return {}


def _of_earlier_run(directory: Path, listed: Listed) -> set[str]:
    return {
        name
        for name, expected in _checksums(directory / SUMMARY, listed).items()
        if ((path := directory / name).is_file() or (expected and path.is_dir()))
        and not path.is_symlink()
        and expected in (None, checksum(path))
    }


def _require_free(directory: Path, names: Iterable[str], earlier: Collection[str]) -> None:
    others = [name for name in names if os.path.lexists(directory / name) and name not in earlier]
    if others:
        raise InputError(
            f"the results would replace {quoted(others)} in {directory}, which no earlier run left "
            f"there as they are; move them, or choose another folder for the results"
        )


def require_free(directory: Path, names: Iterable[str], listed: Listed) -> None:
    """Refuse, before any work, a folder in which one of `names` is not an earlier run's."""
    if directory.is_dir():
        with _writing(directory, listed):
            _require_free(directory, names, _of_earlier_run(directory, listed))


@contextmanager
def _writing(directory: Path, listed: Listed) -> Iterator[None]:
    try:
        directory.mkdir(parents=True, exist_ok=True)
        with locked(directory, is_writing=True):
            _finish(directory, listed)
            shutil.rmtree(directory / _DRAFT, ignore_errors=True)
            yield
    except OSError as error:
        raise InputError(f"cannot write to {directory}: {error.strerror or error}") from None


def write_set(
    directory: Path,
    contents: Mapping[str, Content],
    summary: Callable[[dict[str, str]], str],
    listed: Listed,
) -> None:
    """`summary` gives the text of that file, from the checksums of the others."""
    with activity("writing the results") as writing, _writing(directory, listed):
        earlier, draft = _of_earlier_run(directory, listed), directory / _DRAFT
        _require_free(directory, [*contents, SUMMARY], earlier)
        try:
            draft.mkdir()
            for name, content in contents.items():
                writing.note = name
                write_content(draft / name, content)
            writing.note = ""
            write_content(
                draft / SUMMARY, summary({name: checksum(draft / name) for name in contents})
            )
            sync(draft)
            draft.rename(directory / _COMMITTED)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        sync(directory)
        try:
            _finish(directory, listed, earlier)
        except KeyboardInterrupt:
            # Half of the files would contradict the rest.
            _finish(directory, listed)
            raise


def _remove(path: Path) -> None:
    """A folder is first moved aside, since what was left of it would pass for the user's own."""
    if not path.is_dir():
        path.unlink()
        return
    (aside := path.with_name(_DRAFT)).mkdir(exist_ok=True)
    path.rename(aside / path.name)
    shutil.rmtree(aside, ignore_errors=True)


def _finish(directory: Path, listed: Listed, earlier: Collection[str] | None = None) -> None:
    """Move a committed set to its place. The summary goes last, after all files of the old one."""
    committed = directory / _COMMITTED
    if (committed / SUMMARY).exists():
        waiting = [path.name for path in committed.iterdir() if path.name != SUMMARY]
        earlier = _of_earlier_run(directory, listed) if earlier is None else earlier
        _require_free(directory, waiting, earlier)
        new = _checksums(committed / SUMMARY, listed)
        for name in (name for name in earlier if name in waiting or name not in new):
            _remove(directory / name)
        for name in (*sorted(waiting), SUMMARY):
            (committed / name).replace(directory / name)
        sync(directory)
    with suppress(FileNotFoundError):
        committed.rmdir()
