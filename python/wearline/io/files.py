"""Reads text files in the encodings that people save them in, and writes files safely.

A byte-order mark decides the encoding, and otherwise it is UTF-8. A model file may also be UTF-16
without a mark or, with a warning, the Western Windows code page. Files are written under temporary
names, synced to disk and only then renamed, so a failure never leaves half a file.
"""

import codecs
import contextlib
import errno
import filecmp
import math
import os
import re
import secrets
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

from wearline.errors import InputError
from wearline.io import limits

PathLike: TypeAlias = str | os.PathLike[str]
#: What a file holds, a function that writes it, a folder's files, or what to move there.
Content: TypeAlias = str | bytes | Path | Callable[[BinaryIO], None] | Mapping[str, "Content"]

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


def read_model_text(path: PathLike) -> tuple[str, list[str]]:
    """Also read the code page that Windows editors save in, with a warning."""
    content = limits.read_bytes(Path(path), limits.MOST_MODEL_BYTES, "such a file")
    try:
        return decode_text(content, path, unmarked_utf16(content) or "UTF-8"), []
    except InputError:
        if not may_be_code_page(content):
            raise
    note = f"{path} is not UTF-8, and was read as cp1252; if names look wrong, save it as UTF-8"
    return decode_text(content, path, "cp1252"), [note]


def may_be_code_page(content: bytes) -> bool:
    """Say whether bytes may be text in a code page, rather than UTF-8 with a stray byte."""
    readable = content.decode(errors="ignore")
    signs, lost = len(re.findall(r"[^\0-\x7f]", readable)), len(content) - len(readable.encode())
    return not (has_mark(content) or b"\0" in content or signs > 2 * lost)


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
            next((codec for mark, codec in _MARKS if content.startswith(mark)), encoding)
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


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Some file systems cannot sync a folder.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


def write_content(path: Path, content: Content) -> None:
    """Make a new file or folder, and sync it."""
    if isinstance(content, Path):
        content.replace(path)
    elif isinstance(content, Mapping):
        path.mkdir()
        for name, inner in content.items():
            write_content(path / name, inner)
    else:
        with path.open("xb") as file:
            if callable(content):
                content(file)
            else:
                file.write(
                    content.encode(errors="replace") if isinstance(content, str) else content
                )
    sync(path)


def write_files(directory: Path, contents: Mapping[str, Content]) -> None:
    """Write every file under a temporary name first, so that a failure replaces none of them."""
    drafts = {name: directory / f".{name}.{secrets.token_hex(4)}.part" for name in contents}
    try:
        directory.mkdir(parents=True, exist_ok=True)
        for name, content in contents.items():
            write_content(drafts[name], content)
        for name, draft in drafts.items():
            draft.replace(directory / name)
        sync(directory)
    except OSError as error:
        raise InputError(f"cannot write to {directory}: {error.strerror or error}") from None
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()


def write_text(path: PathLike, text: str) -> None:
    write_files(Path(path).parent, {Path(path).name: text})


def renamed(name: str, old: Path, new: Path) -> str:
    """Return how the folder `new` names what is `name` in the folder `old`.

    The name stays if nothing has it in the old folder, or if it leads to the same in the new.
    """
    source, twin = (old / name).resolve(), (new / name).resolve()
    is_copy = source.is_file() and twin.is_file() and filecmp.cmp(source, twin, shallow=False)
    if source == twin or is_copy or not source.exists():
        return name
    is_near = os.path.commonpath([source, new.resolve()]) != source.anchor
    return os.path.relpath(source, new.resolve()) if is_near else str(source)


def require_writable(
    inputs: Iterable[Path], outputs: Iterable[Path], folders: Collection[Path] = ()
) -> None:
    """Refuse, before any work, outputs that cannot be written or that would replace an input.

    Those of the outputs that are among `folders` may be folders.
    """
    read = {path.resolve(): path for path in inputs}
    read |= {resolved.parent: path for resolved, path in read.items()}
    for output in outputs:
        if output.is_dir() and output not in folders:
            raise InputError(f"{output} is a folder, so the file cannot be written there")
        if blocking := [parent for parent in output.parents if parent.is_file()]:
            raise InputError(f"{blocking[0]} is a file, but the results need a folder there")
        if given := read.get(output.resolve()):
            raise InputError(f"the results would replace {given}; choose another place for them")
