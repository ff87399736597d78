"""Reads a record of options from a table of a model file."""

from collections.abc import Mapping
from dataclasses import fields
from typing import TypeVar

from wearline.errors import InputError, unknown

Record = TypeVar("Record")


def record_of(kind: type[Record], given: object) -> Record:
    """Take one of `kind`, or a mapping of its arguments."""
    if isinstance(given, kind):
        return given
    known = [attribute.name for attribute in fields(kind)]  # type: ignore[arg-type]
    if not isinstance(given, Mapping):
        raise InputError(f"{given!r} must be a table of {', '.join(known)}")
    for key in given:
        if key not in known:
            raise InputError(unknown("key", key, known))
    return kind(**given)
