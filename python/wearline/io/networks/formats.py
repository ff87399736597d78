"""Chooses a network file's format by its suffix, and calls that format's reader or writer.

A network is refused if the format cannot hold its kind. Errors and warnings get the file's path in
front.
"""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wearline.errors import InputError, TooLargeError, WearlineWarning
from wearline.inference.networks.nodes import Decision
from wearline.inference.networks.structure import Sliced, Structure, Undirected
from wearline.io.files import PathLike, write_files
from wearline.io.networks.packing import packed, require_room, unpacked

_DIAGRAM, _MARKOV, _DYNAMIC = "an influence diagram", "a Markov network", "a dynamic network"
UNROLL = "unroll it first, with network.unroll(slices) or wearline convert --slices N"


class _Format(NamedTuple):
    """A format, whose modules offer ``read(text, diagnostics)`` and ``write(network, ...)``."""

    title: str
    suffixes: tuple[str, ...]
    reader: str
    writer: str
    #: Beside Bayesian networks.
    holds: tuple[str, ...] = ()


_FORMATS = (
    _Format("BIF", (".bif",), "bif", "bif"),
    _Format("XMLBIF", (".xmlbif", ".bifxml", ".xml"), "xmlbif", "xmlbif", (_DIAGRAM,)),
    _Format("Hugin NET", (".net",), "hugin", "hugin", (_DIAGRAM,)),
    _Format("XDSL", (".xdsl",), "xdsl", "xdsl_writer", (_DIAGRAM, _DYNAMIC)),
    _Format("UAI", (".uai",), "uai", "uai", (_MARKOV,)),
)


def read_network(path: PathLike) -> Structure:
    """Read the format that the suffix names."""
    reader = _format(path).reader
    text = unpacked(path)
    with _about(path) as diagnostics:
        if not text.strip():
            raise InputError("the file is empty")
        if reader == "bif" and text.lstrip().startswith("<"):
            # Some tools give XMLBIF this suffix.
            reader = "xmlbif"
        structure: Structure = import_module(f"{__package__}.{reader}").read(text, diagnostics)
    return structure


def write_network(structure: Structure, path: PathLike) -> None:
    """Write the format that the suffix names, whole or not at all."""
    chosen = _format(path)
    with _about(path) as diagnostics:
        _require_fit(structure, chosen)
        require_room(_entries(structure))
        text = import_module(f"{__package__}.{chosen.writer}").write(structure, diagnostics)
        content = packed(text, path)
    write_files(Path(path).parent, {Path(path).name: content})


def _format(path: PathLike) -> _Format:
    name = Path(path).name.lower().removesuffix(".gz")
    for candidate in _FORMATS:
        if name.endswith(candidate.suffixes):
            return candidate
    known = ", ".join(suffix for candidate in _FORMATS for suffix in candidate.suffixes)
    raise InputError(f"{path}: unknown suffix for a network; use {known}, or one of them and .gz")


def _require_fit(structure: Structure, chosen: _Format) -> None:
    if isinstance(structure, Sliced):
        kind = _DYNAMIC
    elif isinstance(structure, Undirected):
        kind = _MARKOV
    elif structure.is_diagram:
        kind = _DIAGRAM
    else:
        return
    if kind not in chosen.holds:
        others = " or ".join(
            candidate.suffixes[0] for candidate in _FORMATS if kind in candidate.holds
        )
        mend = f", or {UNROLL}" if kind == _DYNAMIC else ""
        raise InputError(f"{chosen.title} cannot hold {kind}; save it as {others}{mend}")


def _entries(structure: Structure) -> int:
    """Count the numbers to be written, with the zeros of sparse tables."""
    if isinstance(structure, Undirected):
        tables = [potential.table for potential in structure.potentials]
    elif isinstance(structure, Sliced):
        tables = [node.table for node in structure.static.values()]
        tables += [node.table for stages in structure.stages.values() for _, node in stages]
    else:
        tables = [node.table for node in structure.nodes.values() if not isinstance(node, Decision)]
    return sum(math.prod(table.shape) for table in tables)


@contextmanager
def _about(path: PathLike) -> Iterator[list[str]]:
    """Collect diagnostics, which become warnings only if there was no error."""
    diagnostics: list[str] = []
    try:
        # A sum that overflows is refused by the table checks, with the variable's name.
        with np.errstate(over="ignore", invalid="ignore"):
            yield diagnostics
    except (InputError, TooLargeError) as error:
        joint = "," if str(error).startswith("line ") else ":"
        raise type(error)(f"{path}{joint} {error}") from None
    for message in diagnostics:
        warnings.warn(f"{path}: {message}", WearlineWarning, stacklevel=4)
