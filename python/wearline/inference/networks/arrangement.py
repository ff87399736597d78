"""Lays a directed graph out in layers with few crossings, for drawings and for editors' files.

The method is Sugiyama's. Each node gets a layer below its parents, and an arc that passes a layer
gets a lane in it. Sweeps down and up then sort each layer by the mean position of its neighbours,
and the order with the fewest crossings is kept. Last, nodes move sideways towards their neighbours,
as far as they can without overlapping.
"""

import graphlib
import itertools
import math
from bisect import bisect_right, insort
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

Point: TypeAlias = tuple[float, float]
Parents: TypeAlias = Mapping[str, Sequence[str]]

#: Long arcs get a lane in each layer that they pass, the shortest first, up to so many in all.
_MOST_LANES = 20_000
#: A layer has room for so many nodes at least.
_NARROW = 14
_HUB = 32


class Arrangement(NamedTuple):
    """Coordinates start at 0 at the top left, and y grows downwards."""

    centres: dict[str, Point]
    #: By (parent, child): where the arc leaves and enters each layer on its way, from the top.
    routes: dict[tuple[str, str], list[Point]]
    size: Point


@dataclass(eq=False)
class _Slot:
    """The room of a node, or the lane of an arc, in a layer."""

    layer: int
    width: float = 0.0
    x: float = 0.0
    above: list["_Slot"] = field(default_factory=list)
    below: list["_Slot"] = field(default_factory=list)


def positions(parents: Parents, size: tuple[int, int]) -> dict[str, tuple[int, int]]:
    """Return places for nodes of one `size`, in an editor that draws straight arcs."""
    found = arrange(parents, dict.fromkeys(parents, size), size[1], lanes=0)
    return {name: (round(x), round(y) + size[1]) for name, (x, y) in found.centres.items()}


def arrange(
    parents: Parents, sizes: Mapping[str, Point], gap: float, lanes: int = _MOST_LANES
) -> Arrangement:
    """Place nodes of these (width, height) `sizes`, each in a later layer than its parents."""
    layers = _layers(parents)
    slots = {name: _Slot(layers[name], sizes[name][0]) for name in parents}
    chains = _chains(parents, slots, lanes)
    rows = _rows(list(slots.values()))
    _untangle(rows)
    width = _spread(rows, gap)

    heights, drops = [0.0] * len(rows), [0.0] * len(rows)
    for name, slot in slots.items():
        heights[slot.layer] = max(heights[slot.layer], sizes[name][1])
    for index, row in enumerate(rows):
        # Arcs that run far sideways need more height to be told apart.
        reach = max((abs(slot.x - lower.x) for slot in row for lower in slot.below), default=0)
        drops[index] = min(max(2 * gap, reach / 8), 8 * gap if lanes else 2 * gap)
    tops = [0.0, *itertools.accumulate(map(sum, zip(heights, drops, strict=True)))]
    centres = {
        name: (slot.x, tops[slot.layer] + heights[slot.layer] / 2) for name, slot in slots.items()
    }
    routes = {
        arc: [(stop.x, tops[stop.layer] + y) for stop in chain for y in (0, heights[stop.layer])][
            1:-1
        ]
        for arc, chain in chains.items()
    }
    return Arrangement(centres, routes, (width, tops[-1] - sum(drops[-1:])))


def _layers(parents: Parents) -> dict[str, int]:
    """Give each node a layer, so that arcs go down and are short, and no layer is too wide."""
    order = list(graphlib.TopologicalSorter(parents).static_order())
    children: dict[str, list[str]] = {name: [] for name in order}
    layers: dict[str, int] = {}
    for name in order:
        layers[name] = max((layers[parent] + 1 for parent in parents[name]), default=0)
        for parent in parents[name]:
            children[parent].append(name)
    for name in reversed(order):
        if children[name] and len(children[name]) >= len(parents[name]):
            layers[name] = min(layers[child] for child in children[name]) - 1
    room = max(_NARROW, 2 * math.isqrt(len(order)))
    counts: Counter[int] = Counter()
    # Leaves come last, because moving one down moves nothing else.
    for name in sorted(order, key=lambda name: (not children[name], layers[name])):
        layer = max([layers[name], *(layers[parent] + 1 for parent in parents[name])])
        while counts[layer] >= room:
            layer += 1
        layers[name] = layer
        counts[layer] += 1
    return layers


def _chains(
    parents: Parents, slots: Mapping[str, _Slot], lanes: int
) -> dict[tuple[str, str], list[_Slot]]:
    """Link the slots, and return those that each arc goes through."""
    arcs = [(parent, child) for child in parents for parent in parents[child]]
    chains = {}
    for arc in sorted(arcs, key=lambda arc: slots[arc[1]].layer - slots[arc[0]].layer):
        start, end = slots[arc[0]], slots[arc[1]]
        passed = range(start.layer + 1, end.layer)
        lanes -= len(passed)
        chains[arc] = [start, *map(_Slot, passed if lanes >= 0 else ()), end]
        for upper, lower in itertools.pairwise(chains[arc]):
            upper.below.append(lower)
            lower.above.append(upper)
    return chains


def _rows(nodes: list[_Slot]) -> list[list[_Slot]]:
    """Fill the layers depth first, which starts a tree without crossings and parts apart."""
    rows: list[list[_Slot]] = [
        [] for _ in range(1 + max((slot.layer for slot in nodes), default=-1))
    ]
    seen, waiting = set(), nodes[::-1]
    while waiting:
        slot = waiting.pop()
        if slot not in seen:
            seen.add(slot)
            slot.x = len(rows[slot.layer])
            rows[slot.layer].append(slot)
            waiting += [*slot.above[::-1], *slot.below[::-1]]
    return rows


def _sweeps(rows: list[list[_Slot]]) -> range:
    return range(24 if sum(map(len, rows)) < 3000 else 4)


def _untangle(rows: list[list[_Slot]]) -> None:
    """Sort each layer by the mean place of its neighbours, down and up, and keep the best."""
    best, fewest = [list(row) for row in rows], _crossings(rows)
    for sweep in _sweeps(rows):
        if not fewest:
            break
        for row in rows[:: -1 if sweep % 2 else 1]:
            means = {slot: _mean(slot.below if sweep % 2 else slot.above) for slot in row}
            moving = iter(
                sorted(
                    (slot for slot in row if means[slot] is not None),
                    key=lambda slot: means[slot] or 0,
                )
            )
            row[:] = [slot if means[slot] is None else next(moving) for slot in row]
            _swap_neighbours(row)
        if (count := _crossings(rows)) < fewest:
            best, fewest = [list(row) for row in rows], count
    rows[:] = best


def _mean(slots: list[_Slot]) -> float | None:
    return sum(slot.x for slot in slots) / len(slots) if slots else None


def _swap_neighbours(row: list[_Slot]) -> None:
    """Exchange slots that are side by side where that saves crossings, and number the row."""
    ends = {
        slot: [sorted(neighbour.x for neighbour in side) for side in (slot.above, slot.below)]
        for slot in row
    }

    def crossed(left: _Slot, right: _Slot) -> int:
        return sum(
            len(firsts) - bisect_right(firsts, x)
            for firsts, seconds in zip(ends[left], ends[right], strict=True)
            for x in seconds
        )

    for place in range(len(row) - 1):
        left, right = row[place : place + 2]
        # A hub that moved along the row would be counted against every slot in it.
        is_small = sum(map(len, ends[left])) <= _HUB
        if is_small and crossed(right, left) < crossed(left, right):
            row[place : place + 2] = right, left
    for place, slot in enumerate(row):
        slot.x = place


def _crossings(rows: list[list[_Slot]]) -> int:
    count = 0
    for row in rows:
        earlier: list[float] = []
        for slot in row:
            count += sum(len(earlier) - bisect_right(earlier, lower.x) for lower in slot.below)
            for lower in slot.below:
                insort(earlier, lower.x)
    return count


def _spread(rows: list[list[_Slot]], gap: float) -> float:
    """Move each slot towards its neighbours, keeping order and room. Return the whole width."""
    offsets = []
    for row in rows:
        steps = [
            (left.width + right.width) / 2 + (gap if left.width and right.width else gap / 2)
            for left, right in itertools.pairwise(row)
        ]
        offsets.append([0.0, *itertools.accumulate(steps)][: len(row)])
        for slot, offset in zip(row, offsets[-1], strict=True):
            slot.x = offset - offsets[-1][-1] / 2
    pairs = list(zip(rows, offsets, strict=True))
    for sweep in _sweeps(rows):
        for row, row_offsets in pairs[:: -1 if sweep % 2 else 1]:
            _place_row(row, row_offsets)
    slots = [slot for row in rows for slot in row]
    left = min((slot.x - slot.width / 2 for slot in slots), default=0)
    for slot in slots:
        slot.x -= left
    return max((slot.x + slot.width / 2 for slot in slots), default=0)


def _place_row(row: list[_Slot], offsets: list[float]) -> None:
    """Minimise the squared sideways reach of a row's arcs, by pooling slots that would collide."""
    pools: list[tuple[float, float, int]] = []
    for slot, offset in zip(row, offsets, strict=True):
        # Lanes pull harder on each other, so that long arcs run straight.
        pulls = [
            (1.0 if slot.width or neighbour.width else 4.0, neighbour.x)
            for neighbour in slot.above + slot.below
        ]
        pulls.append((1e-3, slot.x))
        weight, count = sum(pull for pull, _ in pulls), 1
        moment = sum(pull * (x - offset) for pull, x in pulls)
        while pools and pools[-1][0] / pools[-1][1] > moment / weight:
            last = pools.pop()
            moment, weight, count = moment + last[0], weight + last[1], count + last[2]
        pools.append((moment, weight, count))
    shifts = [moment / weight for moment, weight, count in pools for _ in range(count)]
    for slot, offset, shift in zip(row, offsets, shifts, strict=True):
        slot.x = offset + shift
