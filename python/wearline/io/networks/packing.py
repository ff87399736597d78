"""Turns a network file's bytes into text and back: gzip, encodings and the limit on size."""

import gzip
import io
import re
from pathlib import Path

from wearline import _core
from wearline.errors import InputError, TooLargeError
from wearline.io import limits
from wearline.io.files import PathLike, decode_text, unmarked_utf16
from wearline.models.records import is_character_set

#: Of the text, after unpacking.
MOST_BYTES = 256 * 2**20

_KIND = "a network file"
_DECLARATION = re.compile(rb"""\s*<\?xml[^>]{0,200}?encoding\s*=\s*["']([\w.:-]{1,40})["']""")


def unpacked(path: PathLike) -> str:
    content = limits.read_bytes(Path(path), MOST_BYTES, _KIND)
    if content.startswith(limits.GZIP) or _is_gzip(path):
        content = limits.gunzip(content, path, MOST_BYTES, _KIND)
    # Each short word of the text becomes a Python object.
    _core.require_memory(24.0 * len(content), f"{path}: reading it")
    return decode_text(content, path, _encoding(content, path))


def packed(text: str, path: PathLike) -> bytes:
    content = text.encode()
    if len(content) > MOST_BYTES:
        raise TooLargeError(_too_long())
    if not _is_gzip(path):
        return content
    # Unlike gzip.compress, this names no operating system in the header.
    buffer = io.BytesIO()
    with gzip.GzipFile(fileobj=buffer, mode="wb", compresslevel=6, mtime=0) as file:
        file.write(content)
    return buffer.getvalue()


def require_room(entries: int) -> None:
    """Refuse to write tables of so many numbers before any is turned into text."""
    if len("0.0 ") * entries > MOST_BYTES:
        raise TooLargeError(f"with {entries:,} numbers, {_too_long()}")
    _core.require_memory(100.0 * entries, "writing it")


def _is_gzip(path: PathLike) -> bool:
    return Path(path).name.lower().endswith(".gz")


def _too_long() -> str:
    return limits.too_long(MOST_BYTES, _KIND)


def _encoding(content: bytes, path: PathLike) -> str:
    """Return the encoding that holds if there is no byte-order mark."""
    if order := unmarked_utf16(content):
        return order
    if not (match := _DECLARATION.match(content)):
        return "UTF-8"
    declared = match[1].decode()
    if is_character_set(declared):
        # A file that an editor saved again can still declare UTF-16.
        return declared if "<?xml".encode(declared) == b"<?xml" else "UTF-8"
    raise InputError(f"{path}, line 1: unknown encoding {declared!r}; save the file as UTF-8")
