"""The limits on the size of files and tables, and readers that stop at them."""

import gzip
import io
import zlib
from pathlib import Path

from wearline.errors import InputError, TooLargeError

MIB = 2**20
MOST_MODEL_BYTES = 64 * MIB
#: Of a table, as it lies on disk and unpacked.
MOST_FILE_BYTES = 1024 * MIB
MOST_UNPACKED_BYTES = 2048 * MIB
MOST_ROWS = 20_000_000
MOST_COLUMNS = 16_384
MOST_CELLS = 200_000_000

GZIP = b"\x1f\x8b"


def too_long(most: int, kind: str) -> str:
    return f"it is longer than {most / MIB:g} MiB, the limit for {kind}"


def require_shape(source: object, rows: int, columns: int) -> None:
    for count, most, name in (
        (rows, MOST_ROWS, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (rows * columns, MOST_CELLS, "cells"),
    ):
        if count > most:
            raise TooLargeError(f"{source}: it has over {most:,} {name}, the limit for a table")


def _bounded(
    file: io.BufferedIOBase, path: object, most: int, kind: str, expected: int = 0
) -> bytes:
    """A file of the `expected` size is read in one piece, which needs no copy."""
    pieces, size = [], 0
    while piece := file.read(max(expected - size, MIB)):
        pieces.append(piece)
        size += len(piece)
        if size > most:
            raise TooLargeError(f"{path}: {too_long(most, kind)}")
    return b"".join(pieces)


def read_bytes(path: Path, most: int, kind: str) -> bytes:
    try:
        # A pipe or a device has no size, and is cut off as it is read.
        if (size := path.stat().st_size) > most:
            raise TooLargeError(f"{path}: {too_long(most, kind)}")
        with path.open("rb") as file:
            return _bounded(file, path, most, kind, size)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def gunzip(content: bytes, path: object, most: int, kind: str) -> bytes:
    try:
        return _bounded(gzip.GzipFile(fileobj=io.BytesIO(content)), path, most, kind)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip data is broken or cut short ({error})") from None
