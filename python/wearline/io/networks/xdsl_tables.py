"""Expands each of XDSL's ways to define a node into a full table.

A ``cpt`` or ``utility`` node lists its table. A ``deterministic`` node lists the resulting state
for each combination of parents. In a ``noisymax`` node each parent, and a leak, causes a state
independently, and the node takes the one that comes first in its list of states.
"""

from collections.abc import Sequence
from xml.etree.ElementTree import Element

import numpy as np

from wearline.errors import InputError, unknown
from wearline.inference.networks.nodes import Node
from wearline.inference.networks.tables import conditional
from wearline.io.networks.draft import Draft, fitted
from wearline.io.networks.markup import text_of
from wearline.io.networks.numbers import read_count, read_numbers
from wearline.probability.arrays import Floats

#: The elements that define each kind of node; the first is required.
TABLE_PARTS: dict[str, tuple[str, ...]] = {
    "cpt": ("probabilities",),
    "utility": ("utilities",),
    "deterministic": ("resultingstates",),
    "noisymax": ("parameters", "strengths"),
}


def parents_of(element: Element, owner: str) -> list[str]:
    return (text_of(element, "parents", owner) or "").split()


def read_table(
    element: Element, draft: Draft, identifier: str, parents: Sequence[str]
) -> Floats | None:
    """Return the table of `own` over all these `parents`, or None for a decision."""
    if element.tag not in TABLE_PARTS:
        return None
    part = TABLE_PARTS[element.tag][0]
    text, owner = text_of(element, part, repr(identifier)) or "", f"<{part}> of {identifier!r}"
    shape, states = draft.shape(identifier, parents), draft.find(identifier).states
    if element.tag == "deterministic":
        outcomes = fitted(_places(text.split(), states, owner), shape[:-1], owner)
        draft.reserve(identifier, shape)
        return np.asarray(outcomes[..., None] == np.arange(len(states)), dtype=float)
    if element.tag == "noisymax":
        rows = fitted(read_numbers(text, owner), (sum(shape[:-1]) + 1, shape[-1]), owner)
        scope = {"parameter row": list(map(str, range(len(rows))))}
        rows = conditional(Node(identifier, states, rows), scope).table
        draft.reserve(identifier, shape)
        return _noisy_max(rows, _strengths(element, identifier, shape[:-1]), identifier)
    return fitted(read_numbers(text, owner), shape, owner)


def _places(outcomes: list[str], states: Sequence[str], owner: str) -> Floats:
    places = {state: place for place, state in enumerate(states)}
    for outcome in outcomes:
        if outcome not in places:
            raise InputError(f"{owner} has an {unknown('state', outcome, states)}")
    return np.array([places[outcome] for outcome in outcomes], dtype=float)


def _strengths(element: Element, identifier: str, sizes: Sequence[int]) -> list[list[int]]:
    """Return, for each parent, which of its states each row of its parameters is for."""
    text, owner = text_of(element, "strengths", repr(identifier)), f"<strengths> of {identifier!r}"
    if text is None:
        return [list(range(size)) for size in sizes]
    listed = [read_count(word, f"each of {owner}") for word in text.split()]
    ends = np.cumsum(sizes, dtype=int).tolist()
    orders = [listed[end - size : end] for size, end in zip(sizes, ends, strict=True)]
    if len(listed) != sum(sizes) or any(sorted(one) != list(range(len(one))) for one in orders):
        raise InputError(f"{owner} must list each state of each parent once, counting from 0")
    return orders


def _noisy_max(rows: Floats, strengths: list[list[int]], identifier: str) -> Floats:
    """Each parent, and the leak in the last row, draws a state; the earliest state wins."""
    table: Floats = rows[-1]
    start = 0
    for order in strengths:
        block, start = rows[start : start + len(order)], start + len(order)
        if block[-1, :-1].any():
            raise InputError(f"in {identifier!r} the last state of a parent must have no effect")
        cause, so_far = block[np.argsort(order)], table[..., None, :]
        # Differences of cumulative products would be shorter, but lose small probabilities.
        table = so_far * (cause + _later(cause)) + cause * _later(so_far)
    return table


def _later(table: Floats) -> Floats:
    """Return for each state the probability of those after it."""
    sums = np.zeros_like(table)
    sums[..., :-1] = table[..., :0:-1].cumsum(axis=-1)[..., ::-1]
    return sums
