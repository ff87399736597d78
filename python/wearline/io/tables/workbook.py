"""Reads xlsx, xls and ods, in a process of its own.

A few bytes can declare billions of cells, and a native reader that cannot have them ends its
process. This file is that process's program too, and so imports little.
"""

import contextlib
import importlib.util
import io
import os
import pickle
import resource
import subprocess
import sys
from pathlib import Path
from typing import Any

from wearline.errors import InputError, TooLargeError
from wearline.io import limits
from wearline.io.tables import cell_marks

_MOST_MEMORY = 8 * 2**30
Sheets = dict[str, list[list[Any]]]


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_workbook(content: bytes, source: str) -> Sheets:
    """Return each sheet's rows, from its first. Merged cells all have their value."""
    if content.startswith(b"PK"):
        _require_unpacked_size(content, source)
    # It finds its modules where this process did, but after the standard library. The user's own
    # folders, which may hold a file such as random.py, stay off its path.
    program = f"import sys; sys.path[3:3] = sys.argv[1:]; from {__name__} import serve; serve()"
    settings = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    command = [sys.executable, "-P", "-c", program, *_homes()]
    done = subprocess.run(command, input=content, capture_output=True, env=settings)
    found: Sheets | BaseException = InputError("it is damaged, or has too many cells")
    if done.returncode == 0:
        found = pickle.loads(done.stdout)
    if isinstance(found, TooLargeError):
        raise TooLargeError(f"{source}, {found}")
    if isinstance(found, BaseException):
        raise InputError(f"{source}: this cannot be read as a workbook: {found}")
    return found


def _homes() -> list[str]:
    """Return the folders in which this process finds the reader's modules."""
    specs = [importlib.util.find_spec(name) for name in ("wearline", "python_calamine")]
    return [str(Path(spec.origin).parents[1]) for spec in specs if spec and spec.origin]


def _require_unpacked_size(content: bytes, source: str) -> None:
    import zipfile

    try:
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError) as error:
        raise InputError(f"{source}: this cannot be read as a workbook: {error}") from None
    if size > limits.MOST_UNPACKED_BYTES:
        raise TooLargeError(
            f"{source}: {limits.too_long(limits.MOST_UNPACKED_BYTES, 'an unpacked table')}"
        )


def _sheets(content: bytes) -> Sheets:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book, found = CalamineWorkbook.from_filelike(io.BytesIO(content)), {}
    marked = cell_marks.marked_cells(content)
    for about in book.sheets_metadata:
        if about.typ != SheetTypeEnum.WorkSheet:
            continue
        sheet = book.get_sheet_by_name(about.name)
        last_row, last_column = sheet.end or (0, 0)
        limits.require_shape(f"sheet {about.name!r}", last_row + 1, last_column + 1)
        rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
        found[about.name] = rows
        cell_marks.apply(rows, marked.get(about.name, []), about.name)
        for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
            # Across a row, a value would count as several findings.
            for row in rows[top + 1 : bottom + 1] if left <= last_column and right >= left else ():
                row[left] = Merged(rows[top][left])
    return found


class Merged(tuple[Any]):
    """The value of a merged cell that starts further up."""

    def __new__(cls, value: Any) -> "Merged":
        return super().__new__(cls, (value,))

    def __getnewargs__(self) -> tuple[Any]:
        return (self[0],)


def serve() -> None:
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_AS, (_MOST_MEMORY, _MOST_MEMORY))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    found: Sheets | Exception
    try:
        found = _sheets(sys.stdin.buffer.read())
    except TooLargeError as error:
        found = error
    except Exception as error:  # the reader's own kinds cannot be pickled
        found = InputError(str(error) or type(error).__name__)
    pickle.dump(found, sys.stdout.buffer)
