"""Reads text as people save it, and writes files whole or not at all."""

import codecs
import math
import os
import secrets
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

from wearline.errors import InputError
from wearline.io import limits

PathLike: TypeAlias = str | os.PathLike[str]
#: What a file holds, a whole file to move there, or a function that writes it.
Content: TypeAlias = str | bytes | Path | Callable[[BinaryIO], None]

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: PathLike, most: int = limits.MOST_MODEL_BYTES) -> str:
    """Read UTF-8, or what a byte-order mark declares, with any line ends."""
    return decode_text(limits.read_bytes(Path(path), most, "such a file"), path)


def has_mark(content: bytes) -> bool:
    return content.startswith(tuple(mark for mark, _ in _MARKS))


def unmarked_utf16(content: bytes) -> str:
    """Return the byte order that zero bytes show, in text that starts with ASCII; or blank."""
    if len(content) >= 4 and (content[0:4:2] == b"\0\0") != (content[1:4:2] == b"\0\0"):
        return "UTF-16LE" if content[0] else "UTF-16BE"
    return ""


def decode_text(content: bytes, path: PathLike, encoding: str = "UTF-8") -> str:
    """Decode as a byte-order mark declares, or else as `encoding`, and unify the line ends."""
    problem = f"this is not {encoding} text; save it as that"
    try:
        text = content.decode(
            next((own for mark, own in _MARKS if content.startswith(mark)), encoding)
        )
    except UnicodeError as error:
        line = getattr(error, "object", b"").count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{path}, line {line}: {problem}") from None
    if "\0" in text:
        raise InputError(f"{path}: {problem}")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def strict_json(value: Any) -> Any:
    """JSON has no dates, infinities or objects: they are written as text, and NaN as null."""
    if isinstance(value, Mapping):
        return {key: strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, str | int) else str(value)


def write_files(
    directory: Path, contents: Mapping[str, Content], stale: Iterable[str] = ()
) -> None:
    """Write every file under a temporary name first, so that a failure replaces none of them.

    Files named in `stale` go once the new ones are in place.
    """
    drafts: dict[str, Path] = {}
    try:
        directory.mkdir(parents=True, exist_ok=True)
        for name, content in contents.items():
            if isinstance(content, Path):
                continue
            with (draft := directory / f".{name}.{secrets.token_hex(4)}.part").open("xb") as file:
                drafts[name] = draft
                if callable(content):
                    content(file)
                else:
                    file.write(
                        content.encode(errors="replace") if isinstance(content, str) else content
                    )
        whole = {
            name: own if isinstance(own, Path) else drafts[name] for name, own in contents.items()
        }
        try:
            _put_in_place(directory, whole, stale)
        except KeyboardInterrupt:
            # Half of the files would contradict the rest.
            _put_in_place(directory, whole, stale)
            raise
    except OSError as error:
        raise InputError(f"cannot write to {directory}: {error.strerror or error}") from None
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def _put_in_place(directory: Path, drafts: Mapping[str, Path], stale: Iterable[str]) -> None:
    for name, draft in drafts.items():
        if draft.exists():
            draft.replace(directory / name)
    for name in stale:
        (directory / name).unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    write_files(Path(path).parent, {Path(path).name: text})
