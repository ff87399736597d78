"""Draws a network's variables and arcs, with probabilities as bars.

Each node is a box that is sized to its text, and `arrange` places the boxes in layers. A dynamic
network is drawn for as many slices as show all its lags. A Markov network's edges are given
directions only for the layout, and are drawn without heads.
"""

import itertools
import math
import textwrap
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.patches import FancyBboxPatch, Patch, PathPatch, Polygon, Rectangle
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from wearline.errors import TooLargeError
from wearline.inference.networks.arrangement import Arrangement, Point, arrange
from wearline.inference.networks.nodes import Decision, Utility
from wearline.inference.networks.structure import Sliced, Structure, Undirected, split_lag

Marginals: TypeAlias = Mapping[str, Mapping[str, float]]

_MOST_NODES, _MOST_ARCS = 2000, 10_000
_MOST_BARS = 8
_LONGEST_SIDE = 60 * 72
# Lengths are in points, until the whole is shrunk to fit.
_GAP, _MARGIN, _PAD, _LINE, _ROW, _BAR, _VALUE, _TIP = 14, 12, 6, 11, 9, 34, 33, 9
_NAME_SIZE, _STATE_SIZE = 9, 7
_FILLS = {"chance": "#eef4fa", "decision": "#edf7ef", "utility": "#fdf6e3"}
_ARC, _OUTLINE, _POSTERIOR, _FINDING = "#6b6b6b", "#44546a", "#1764ab", "#c2410c"


@dataclass(frozen=True)
class _Box:
    kind: str
    lines: list[str]
    #: Labels and probabilities.
    bars: list[tuple[str, float]]
    is_observed: bool
    size: Point


def draw_network(
    figure: Figure,
    structure: Structure,
    marginals: Marginals | None = None,
    observed: Iterable[str] = (),
) -> Figure:
    """Size `figure` and draw on it. In a dynamic network names are ``name@slice``."""
    parents, kinds = _graph(structure)
    _require_drawable(len(parents), sum(map(len, parents.values())))
    marked = set(observed)
    boxes = {
        name: _box(name, kinds.get(name, "chance"), (marginals or {}).get(name, {}), name in marked)
        for name in parents
    }
    layout = arrange(parents, {name: box.size for name, box in boxes.items()}, _GAP)

    width, height = (side + 2 * _MARGIN for side in layout.size)
    scale = min(1.0, _LONGEST_SIDE / max(width, height))
    figure.set_layout_engine("none")
    figure.set_size_inches(max(scale * width, 2) / 72, max(scale * height, 2) / 72)
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    axes.set(xlim=(-_MARGIN, width - _MARGIN), ylim=(height - _MARGIN, -_MARGIN))
    _draw_arcs(axes, layout, boxes, not isinstance(structure, Undirected), scale)
    shapes = [_outline(box, layout.centres[name], scale) for name, box in boxes.items()]
    for name, box in boxes.items():
        shapes += _fill(axes, box, layout.centres[name], scale)
    axes.add_collection(PatchCollection(shapes, match_original=True, zorder=2), autolim=False)
    return figure


def _require_drawable(nodes: int, arcs: int) -> None:
    if nodes > _MOST_NODES or arcs > _MOST_ARCS:
        raise TooLargeError(
            f"the drawing would have {nodes:,} nodes and {arcs:,} arcs, "
            f"and the limits are {_MOST_NODES:,} and {_MOST_ARCS:,}"
        )


def _graph(structure: Structure) -> tuple[Mapping[str, Sequence[str]], dict[str, str]]:
    """Return the parents of each node, and the kinds of those that are not chance nodes."""
    if isinstance(structure, Undirected):
        return _oriented(structure), {}
    if isinstance(structure, Sliced):
        return _first_slices(structure), {}
    kinds = {
        name: "decision" if isinstance(node, Decision) else "utility"
        for name, node in structure.nodes.items()
        if isinstance(node, Decision | Utility)
    }
    return {name: node.parents for name, node in structure.nodes.items()}, kinds


def _first_slices(network: Sliced) -> dict[str, Sequence[str]]:
    # Unrolling would copy the tables, which may be far larger than the picture.
    lags = [
        split_lag(parent)[1]
        for stages in network.stages.values()
        for _, node in stages
        for parent in node.parents
    ]
    count = 1 + max([1, *lags])
    _require_drawable(count * len(network.stages), 0)
    parents = {name: node.parents for name, node in network.static.items()}
    for index, name in itertools.product(range(count), network.stages):
        parents[f"{name}@{index}"] = [
            parent if parent in network.static else f"{parent}@{index - lag}"
            for parent, lag in map(split_lag, network.node_at(name, index).parents)
        ]
    return parents


def _oriented(network: Undirected) -> dict[str, list[str]]:
    """Point each edge away from a variable at the rim, so that the graph falls into layers."""
    neighbours: dict[str, dict[str, None]] = {name: {} for name in network.states}
    for potential in network.potentials:
        for one, other in itertools.permutations(potential.variables, 2):
            neighbours[one][other] = None
    parents: dict[str, list[str]] = {}
    for start in sorted(neighbours, key=lambda name: len(neighbours[name])):
        waiting = deque([start])
        while waiting:
            if (name := waiting.popleft()) not in parents:
                parents[name] = [other for other in neighbours[name] if other in parents]
                waiting += neighbours[name]
    return parents


def _shown(text: str, most: int) -> str:
    """Shorten a name in the middle, and write characters that the font lacks as their codes."""
    font = get_font(findfont(FontProperties()))
    text = "".join(
        character
        if character.isprintable() and font.get_char_index(ord(character))
        else ascii(character)[1:-1]
        for character in " ".join(text.split())
    )
    return text if len(text) <= most else f"{text[: most - 7]}…{text[-6:]}"


def _width(text: str, size: float, weight: str = "normal") -> float:
    font = FontProperties(size=size, weight=weight)
    return text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]


def _box(name: str, kind: str, marginal: Mapping[str, float], is_observed: bool) -> _Box:
    lines = textwrap.wrap(_shown(name, 66), 24, break_on_hyphens=False)
    bars = [(_shown(state, 18), value) for state, value in _summary(marginal)]
    width = max(_width(line, _NAME_SIZE, "bold" if is_observed else "normal") for line in lines)
    if bars:
        labels = max(_width(label, _STATE_SIZE) for label, _ in bars)
        width = max(width, labels + 3 + _BAR + _VALUE)
    width += 2 * (_PAD + (_TIP if kind == "utility" else 2))
    return _Box(
        kind, lines, bars, is_observed, (width, _LINE * len(lines) + _ROW * len(bars) + 2 * _PAD)
    )


def _summary(marginal: Mapping[str, float]) -> list[tuple[str, float]]:
    """Of many states keep the likeliest, and the last, which is often failure; pool the rest."""
    rows = [(str(state), float(value)) for state, value in marginal.items()]
    if len(rows) <= _MOST_BARS:
        return rows
    ranked = sorted(range(len(rows) - 1), key=lambda place: -rows[place][1])
    kept, pooled = sorted(ranked[: _MOST_BARS - 2]), ranked[_MOST_BARS - 2 :]
    rest = (f"{len(pooled)} others", math.fsum(rows[place][1] for place in pooled))
    return [*(rows[place] for place in kept), rows[-1], rest]


def _probability(value: float) -> str:
    """Show 0 and 1 only for what is impossible and certain."""
    if value in (0, 1):
        return f"{value:.0f}"
    if value < 0.01:
        return f"{value:.1e}".replace("e-0", "e-")
    return ">0.999" if value > 0.999 else f"{value:.3f}"


def _outline(box: _Box, centre: Point, scale: float) -> Patch:
    (x, y), (width, height) = centre, box.size
    left, top, right, bottom = x - width / 2, y - height / 2, x + width / 2, y + height / 2
    style: dict[str, Any] = {
        "facecolor": "#fdeee4" if box.is_observed else _FILLS[box.kind],
        "edgecolor": _FINDING if box.is_observed else _OUTLINE,
        "linewidth": scale * (2 if box.is_observed else 0.8),
    }
    if box.kind == "decision":
        return Rectangle((left, top), width, height, **style)
    if box.kind == "utility":
        upper = [(left, y), (left + _TIP, top), (right - _TIP, top)]
        return Polygon([*upper, (right, y), (right - _TIP, bottom), (left + _TIP, bottom)], **style)
    return FancyBboxPatch((left, top), width, height, "round,pad=0,rounding_size=11", **style)


def _fill(axes: Axes, box: _Box, centre: Point, scale: float) -> list[Patch]:
    """Write a node's texts, and return its bars."""

    def write(x: float, y: float, text: str, size: float, **style: Any) -> None:
        # Names come from users' files, and must not be read as formulas.
        axes.text(
            x,
            y,
            text,
            size=scale * size,
            va="center_baseline",
            parse_math=False,
            usetex=False,
            **style,
        )

    y = centre[1] - box.size[1] / 2 + _PAD
    for line in box.lines:
        weight = "bold" if box.is_observed else "normal"
        write(centre[0], y + _LINE / 2 - 1, line, _NAME_SIZE, ha="center", weight=weight)
        y += _LINE
    right = centre[0] + box.size[0] / 2 - _PAD - 2
    left, bars = right - _VALUE - _BAR, []
    for label, value in box.bars:
        write(left - 3, y + _ROW / 2, label, _STATE_SIZE, ha="right")
        write(right, y + _ROW / 2, _probability(value), _STATE_SIZE, ha="right")
        for share, colour in ((1, "#d5dbe2"), (value, _FINDING if box.is_observed else _POSTERIOR)):
            bars.append(Rectangle((left, y + 2), share * _BAR, _ROW - 3, facecolor=colour, lw=0))
        y += _ROW
    return list(bars)


def _ports(
    layout: Arrangement, boxes: Mapping[str, _Box], end: int
) -> dict[tuple[str, str], Point]:
    """Spread the starts (`end` 0) or ends (1) of arcs along their nodes, in the order they go."""
    by_node: dict[str, list[tuple[str, str]]] = {}
    for arc in sorted(layout.routes, key=lambda arc: layout.routes[arc][-2 if end else 1][0]):
        by_node.setdefault(arc[end], []).append(arc)
    ports = {}
    for name, arcs in by_node.items():
        (x, y), (width, height) = layout.centres[name], boxes[name].size
        step = min(8, max(width - 22, 0) / len(arcs))
        for place, arc in enumerate(arcs):
            ports[arc] = (x + step * (place - (len(arcs) - 1) / 2), y + height * (0.5 - end))
    return ports


def _draw_arcs(
    axes: Axes, layout: Arrangement, boxes: Mapping[str, _Box], has_heads: bool, scale: float
) -> None:
    """Arcs run straight down through layers and bend only between them, so no node hides one."""
    starts, ends = _ports(layout, boxes, 0), _ports(layout, boxes, 1)
    shapes: list[Patch] = []
    for arc, route in layout.routes.items():
        start, (x, y) = starts[arc], ends[arc]
        head = 6 if has_heads else 0
        points = [(start[0], route[0][1]), *route[1:-1], (x, route[-1][1] - head)]
        vertices, codes = [start], [Path.MOVETO]
        for upper, lower in zip(points[::2], points[1::2], strict=True):
            bend = 0.4 * (lower[1] - upper[1])
            vertices += [upper, (upper[0], upper[1] + bend), (lower[0], lower[1] - bend), lower]
            codes += [Path.LINETO, *[Path.CURVE4] * 3]
        path = Path(np.array([*vertices, (x, y - head)]), [*codes, Path.LINETO])
        # What is known at a decision is no cause of it.
        style = "--" if boxes[arc[1]].kind == "decision" else "-"
        shapes.append(PathPatch(path, fill=False, edgecolor=_ARC, lw=0.8 * scale, ls=style))
        if has_heads:
            corners = [(x, y), (x - 2.5, y - head), (x + 2.5, y - head)]
            shapes.append(Polygon(corners, facecolor=_ARC, lw=0))
    if shapes:
        axes.add_collection(PatchCollection(shapes, match_original=True, zorder=1), autolim=False)
