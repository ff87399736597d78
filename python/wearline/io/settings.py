"""The content of a model file: nested TOML tables, addressed by dotted keys such as ``time.end``.

Changes make a copy of the settings. Writing them updates the original text in place, so that its
comments and layout are kept.
"""

import datetime
import tomllib
from collections.abc import Mapping, MutableMapping
from contextlib import suppress
from typing import Any

import numpy as np
import tomlkit
from tomlkit.items import InlineTable

from wearline.errors import InputError, WearlineError
from wearline.io.files import PathLike, read_model_text
from wearline.probability.families import describe

Settings = dict[str, Any]


def parse(text: str, source: str) -> Settings:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: this is not valid TOML: {error}") from None


def stored(path: PathLike) -> Settings | None:
    """Return what a model file holds; None if the file is something else."""
    try:
        settings = parse(read_model_text(path)[0], str(path))
    except WearlineError:
        return None
    return settings if "model" in settings else None


def parse_assignment(text: str) -> tuple[str, Any]:
    """Read ``KEY=VALUE``, where the value is TOML or else a bare string."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"{text!r} must have the form KEY=VALUE, such as time.end=50")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError) as error:
        if value[0] in "{[\"'":
            raise InputError(f"{key}: {value} is not a valid TOML value: {error}") from None
        return key, value


def plain(value: Any) -> Any:
    """Copy settings, with NumPy scalars and SciPy distributions as a file would hold them."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return describe(value) or value


def _path(settings: Mapping[str, Any], key: str) -> list[str]:
    """A key that the ``parameters`` table has may leave that name out."""
    path = key.split(".")
    parameters = settings.get("parameters")
    short = path[0] not in settings and isinstance(parameters, Mapping) and path[0] in parameters
    return ["parameters", *path] if short else path


def lookup(settings: Mapping[str, Any], key: str) -> Any:
    """Return the value at a dotted key, or None."""
    value: Any = settings
    for name in _path(settings, key):
        value = value.get(name) if isinstance(value, Mapping) else None
    return value


def keys_of_numbers(settings: Mapping[str, Any], prefix: str = "") -> list[str]:
    keys = []
    for name, value in settings.items():
        if isinstance(value, Mapping):
            keys += keys_of_numbers(value, f"{prefix}{name}.")
        elif isinstance(value, int | float) and not isinstance(value, bool):
            keys.append(f"{prefix}{name}".removeprefix("parameters."))
    return keys


def changed(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> Settings:
    """Return a copy with new values at dotted keys. None removes a key."""
    result: Settings = plain(settings)
    for key, value in changes.items():
        *tables, last = _path(result, key)
        table = result
        for name in tables:
            table = table.setdefault(name, {})
            if not isinstance(table, dict):
                raise InputError(f"cannot set {key}: {name} is {table!r}, not a table")
        table[last] = value
        result = plain(result)
    return result


def to_toml(settings: Mapping[str, Any], original: str = "") -> str:
    """Write settings, keeping the comments and layout of the `original` file."""

    def written(text: str, all_inline: bool) -> str:
        document = tomlkit.parse(text)
        _update(document, settings, "", all_inline)
        return tomlkit.dumps(document)

    def content(text: str) -> Settings:
        return tomllib.loads(text, parse_float=lambda word: "nan" if "nan" in word else float(word))

    # A heading that is put among dotted keys would take in the keys after it.
    afresh = written("", False)
    for all_inline in (False, True):
        with suppress(tomllib.TOMLDecodeError):
            if content(kept := written(original, all_inline)) == content(afresh):
                return kept
    return afresh


def _update(
    table: MutableMapping[str, Any], values: Mapping[str, Any], prefix: str, all_inline: bool
) -> None:
    for key in set(table) - set(values):
        del table[key]
    for key, value in values.items():
        if isinstance(value, Mapping):
            if not isinstance(table.get(key), Mapping):
                inline = isinstance(table, InlineTable) or (
                    prefix and (all_inline or not prefix.startswith("fit."))
                )
                table[key] = tomlkit.inline_table() if inline else tomlkit.table()
            _update(table[key], value, f"{prefix}{key}.", all_inline)
        elif not isinstance(value, str | int | float | list | datetime.date):
            raise InputError(f"{prefix}{key} cannot be written to a file: {value!r} has no name")
        elif table.get(key) != value:
            table[key] = value
