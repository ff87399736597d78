"""Finds legal identifiers for any names, and keeps the true ones in a file's properties.

A property holds ``identifier:name`` pairs, percent-encoded. Naming the identifier makes it
lapse when another tool renames a variable or state, and stay right when it reorders them.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import TypeAlias
from urllib.parse import quote, unquote

from wearline.errors import InputError

#: Says whether a format can hold a name as it is.
Rule: TypeAlias = Callable[[str], object]

NAME, STATES, EDGES = "wearline_name", "wearline_states", "wearline_edges"
_NAMELESS = "unnamed"
_SIGNS = {"<=": "le_", ">=": "ge_", "<": "lt_", ">": "gt_", "+": "_plus"}


def rule(pattern: str, keywords: str = "") -> Rule:
    legal, reserved = re.compile(pattern, re.ASCII), frozenset(keywords.split())
    return lambda name: legal.fullmatch(name) and name not in reserved


def identifiers(names: Iterable[str], is_legal: Rule) -> dict[str, str]:
    """Map each name to itself if it is legal, or else to a like one that nothing else has."""
    chosen = {name: name if is_legal(name) else "" for name in names}
    taken = set(chosen.values())
    uses: Counter[str] = Counter()
    for name in [name for name, identifier in chosen.items() if not identifier]:
        stem = candidate = _stem(name, is_legal)
        while candidate in taken:
            uses[stem] += 1
            candidate = f"{stem}_{uses[stem] + 1}"
        chosen[name] = candidate
        taken.add(candidate)
    return chosen


def _stem(name: str, is_legal: Rule) -> str:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    plain = re.sub(r"[<>]=?|\+", lambda sign: _SIGNS[sign[0]], plain)
    stem = "_".join(re.findall(r"[A-Za-z0-9]+", plain))
    return stem if stem[:1].isalpha() and is_legal(stem) else f"x_{stem}".rstrip("_")


def write_pairs(pairs: Mapping[str, str]) -> str:
    return " ".join(
        ":".join(quote(text, safe="", errors="surrogatepass") for text in pair)
        for pair in pairs.items()
    )


def read_pairs(properties: Mapping[str, str], key: str) -> dict[str, str]:
    try:
        return dict(
            [unquote(text, errors="surrogatepass") for text in pair.split(":")]
            for pair in properties.get(key, "").split()
        )
    except ValueError:
        raise InputError(f"a property {key} is damaged; remove it") from None


def true_name(identifier: str, properties: Mapping[str, str]) -> str:
    return read_pairs(properties, NAME).get(identifier, identifier)


def name_property(identifier: str, name: str) -> dict[str, str]:
    return {} if identifier == name else {NAME: write_pairs({identifier: name})}


def write_title(name: str, is_legal: Rule) -> tuple[str, dict[str, str]]:
    """Return an identifier for a network, which formats need, and the network's properties."""
    if not name:
        return _NAMELESS, {}
    identifier = identifiers(
        [name], lambda candidate: candidate != _NAMELESS and is_legal(candidate)
    )[name]
    return identifier, name_property(identifier, name)


def read_title(identifier: str, properties: Mapping[str, str]) -> str:
    return "" if identifier == _NAMELESS else true_name(identifier, properties)
