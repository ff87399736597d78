"""Maps XDSL's temporal plate to a dynamic network and back.

A node on the plate has its ordinary table, and one more for each order of its temporal arcs, which
holds from that slice on. The axes are the ordinary parents, and then those of each order so far.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np

from wearline.errors import InputError
from wearline.inference.networks.nodes import Node, rows_of
from wearline.inference.networks.structure import Sliced, split_lag
from wearline.io.networks import names
from wearline.io.networks.draft import Draft
from wearline.io.networks.formats import UNROLL
from wearline.io.networks.markup import require_known
from wearline.io.networks.numbers import read_count
from wearline.io.networks.packing import require_room
from wearline.io.networks.xdsl_tables import TABLE_PARTS, parents_of, read_table

#: The property that gives, by order, the axes that the table had before it was written.
AXES = "wearline_axes"
#: The property that gives the number of slices which was written only because XDSL needs one.
NO_LENGTH = "wearline_no_length"


def read_dynamic(
    dynamic: Element | None,
    draft: Draft,
    plate: Sequence[str],
    title: str,
    properties: Mapping[str, str],
) -> Sliced:
    nodes = {}
    for identifier, node in draft.nodes().items():
        if not isinstance(node, Node):
            raise InputError(
                f"{identifier!r}: decisions and utilities in a dynamic network are not supported"
            )
        nodes[identifier] = node
    definitions = _definitions([] if dynamic is None else list(dynamic), plate)
    stages: dict[int, list[Node]] = defaultdict(list)
    for identifier in plate:
        for order, node in _stages(
            draft, identifier, nodes[identifier], definitions[identifier]
        ).items():
            stages[order].append(node)
    length = None if dynamic is None else dynamic.get("numslices")
    slices = (
        None
        if length in (None, properties.get(NO_LENGTH))
        else read_count(str(length), "numslices")
    )
    static = [node for identifier, node in nodes.items() if identifier not in definitions]
    return Sliced(static, stages.pop(0), stages, slices, title)


def _definitions(elements: list[Element], plate: Sequence[str]) -> dict[str, dict[int, Element]]:
    found: dict[str, dict[int, Element]] = {identifier: {} for identifier in plate}
    for element in elements:
        identifier = element.get("id", "")
        owner = f"a temporal table of {identifier!r}"
        if element.tag not in TABLE_PARTS or element.tag == "utility":
            raise InputError(f"{owner} is of the kind <{element.tag}>, which is not supported")
        if identifier not in found:
            raise InputError(f"there is {owner}, which is no node on the plate")
        require_known(element, ("parents", *TABLE_PARTS[element.tag]), owner)
        order = read_count(element.get("order", ""), f"the order of {owner}")
        if order == 0 or order in found[identifier]:
            raise InputError(f"{identifier!r} has two tables of order {order}")
        found[identifier][order] = element
    return found


def _stages(
    draft: Draft, identifier: str, first: Node, definitions: Mapping[int, Element]
) -> dict[int, Node]:
    variable = draft.variables[identifier]
    axes = names.read_pairs(variable.properties, AXES)
    if len(definitions) > 1 and not all(str(order) in axes for order in definitions):
        draft.diagnostics.append(
            f"{identifier!r} has temporal arcs of several orders; its axes are taken in rising "
            "order, which has not been checked against GeNIe, so compare a result with GeNIe's"
        )
    identifiers, parents = list(variable.parents or ()), list(first.parents)
    stages = {0: _narrowed(first, axes.get("0"))}
    for order in sorted(definitions):
        added = parents_of(definitions[order], repr(identifier))
        identifiers += added
        try:
            table = read_table(definitions[order], draft, identifier, identifiers)
        except InputError as error:
            raise InputError(f"at order {order}: {error}") from None
        parents += [f"{draft.variables[parent].name}@-{order}" for parent in added]
        stages[order] = _narrowed(
            replace(first, table=table, parents=parents), axes.get(str(order))
        )
    return stages


def _narrowed(node: Node, axes: str | None) -> Node:
    """Undo `_widened`, unless the table was edited since. The probabilities stay the same."""
    if axes is None:
        return node
    kept = [read_count(axis, f"the property {AXES}") for axis in axes.split("-") if axis]
    every = range(len(node.parents))
    if len(set(kept).intersection(every)) < len(kept):
        return node
    added = [axis for axis in every if axis not in kept]
    table = node.table.transpose([*added, *kept, len(every)])
    narrow = table[(0,) * len(added)]
    if (table != narrow).any():
        return node
    return replace(node, table=narrow, parents=[node.parents[axis] for axis in kept])


def plate_tables(network: Sliced, name: str) -> tuple[dict[int, Node], dict[str, str]]:
    """Return a node's tables by order, over the parents that XDSL implies, and its property."""
    stages = _distinct(network.stages[name])
    lagged: dict[int, dict[str, None]] = {0: {}}
    for _, node in stages:
        for parent in node.parents:
            lagged.setdefault(split_lag(parent)[1], {})[parent] = None
    for start, _ in stages:
        if start == 1:
            # Only a temporal arc gives the first slice a table of its own, so add an idle one.
            lagged.setdefault(1, {f"{name}@-1": None})
        if start not in lagged:
            raise InputError(
                f"the table of {name!r} changes at slice {start}, and XDSL cannot hold tables "
                f"that vary with time; {UNROLL}"
            )
    tables, axes = {}, {}
    parents: list[str] = []
    for order in sorted(lagged):
        parents += lagged[order]
        node = network.node_at(name, order)
        tables[order] = _widened(node, parents, network.states)
        axes[str(order)] = "-".join(str(parents.index(parent)) for parent in node.parents)
    return tables, {AXES: names.write_pairs(axes)}


def _distinct(stages: Sequence[tuple[int, Node]]) -> list[tuple[int, Node]]:
    kept = [stages[0]]
    for start, node in stages[1:]:
        last = kept[-1][1]
        if node.parents != last.parents or (rows_of(node) != rows_of(last)).any():
            kept.append((start, node))
    return kept


def _widened(node: Node, parents: Sequence[str], states: Mapping[str, Sequence[str]]) -> Node:
    """Give the table these `parents`, repeating it along those that it does not depend on."""
    sizes = {parent: len(states[split_lag(parent)[0]]) for parent in parents}
    shape = (*sizes.values(), len(node.states))
    require_room(math.prod(shape))
    order = [*(parent for parent in parents if parent not in node.parents), *node.parents]
    table = rows_of(node).reshape([*(sizes[parent] for parent in node.parents), -1])
    table = np.broadcast_to(table, [*(sizes[parent] for parent in order), shape[-1]])
    table = table.transpose([*map(order.index, parents), len(parents)])
    return replace(node, table=table, parents=parents)
