"""Reads text as people save it, and writes files whole or not at all."""

from __future__ import annotations

import codecs
import math
import os
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from wearline.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

PathLike: TypeAlias = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: PathLike) -> str:
    """Read UTF-8, or what a byte-order mark declares, with any line ends."""
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return decode_text(content, path)


def decode_text(content: bytes, path: PathLike, encoding: str = "UTF-8") -> str:
    """Decode as a byte-order mark declares, or else as `encoding`, and unify the line ends."""
    problem = f"this is not {encoding} text; save it as that"
    try:
        text = content.decode(
            next((own for mark, own in _MARKS if content.startswith(mark)), encoding)
        )
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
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


def write_files(directory: Path, contents: Mapping[str, str | bytes | pd.DataFrame]) -> None:
    """Write every file under a temporary name first, so that a failure replaces none of them."""
    drafts = {name: directory / f".{name}.{secrets.token_hex(4)}.part" for name in contents}
    started = []
    try:
        directory.mkdir(parents=True, exist_ok=True)
        for name, content in contents.items():
            with drafts[name].open("w", encoding="utf-8", newline="") as file:
                started.append(drafts[name])
                if isinstance(content, str):
                    file.write(content)
                elif isinstance(content, bytes):
                    file.buffer.write(content)
                else:
                    content.to_csv(file, index=False, lineterminator="\n")
        for name, draft in drafts.items():
            draft.replace(directory / name)
    except OSError as error:
        raise InputError(f"cannot write to {directory}: {error.strerror}") from None
    finally:
        for draft in started:
            draft.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    write_files(Path(path).parent, {Path(path).name: text})
