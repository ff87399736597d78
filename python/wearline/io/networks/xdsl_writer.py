"""Writes a Bayesian network, influence diagram or dynamic network as GeNIe's XDSL.

GeNIe needs parents before their children, legal identifiers and, for a dynamic network, a number of
slices. Where the network differs from that, properties record the original, so that reading the
file gives the same network back. The nodes also get positions for GeNIe's editor.
"""

import graphlib
from collections.abc import Mapping
from xml.etree.ElementTree import Element

from wearline.errors import InputError
from wearline.inference.networks.arrangement import positions
from wearline.inference.networks.nodes import Node
from wearline.inference.networks.structure import Directed, Sliced, split_lag
from wearline.io.networks import markup, names
from wearline.io.networks.draft import Variable, spelled
from wearline.io.networks.formats import UNROLL
from wearline.io.networks.markup import add
from wearline.io.networks.numbers import write_numbers
from wearline.io.networks.xdsl import PLACE
from wearline.io.networks.xdsl_dynamic import NO_LENGTH, plate_tables

_IS_LEGAL = names.rule(r"[A-Za-z]\w*")
_SIZE = (100, 40)
_DEFAULT_SLICES = 10
#: Of the panels for initial and terminal conditions, on either side of the plate.
_PANEL = 120


def write(network: Directed | Sliced, diagnostics: list[str]) -> str:
    title, properties = names.write_title(network.name, _IS_LEGAL)
    tables: dict[str, dict[int, Node]] = {}
    if isinstance(network, Sliced):
        variables, tables = _sliced(network)
        if network.slices is None:
            properties[NO_LENGTH] = str(_DEFAULT_SLICES)
    else:
        variables = spelled(network, _IS_LEGAL, _IS_LEGAL)

    root = Element("smile", version="1.0", id=title, numsamples="10000")
    if properties:
        _add_properties(add(root, "properties"), properties)
    nodes = add(root, "nodes")
    for identifier in _parents_first(variables):
        element = _add_node(nodes, variables[identifier])
        if identifier in tables:
            element.set("dynamic", "plate")
    if isinstance(network, Sliced):
        dynamic = add(root, "dynamic", numslices=str(network.slices or _DEFAULT_SLICES))
        _add_temporal_tables(dynamic, variables, tables)
    genie = add(add(root, "extensions"), "genie", version="1.0", app="Wearline", name=title)
    _add_drawing(genie, variables, tables)
    return markup.document(root)


def _sliced(network: Sliced) -> tuple[dict[str, Variable], dict[str, dict[int, Node]]]:
    """Return the variables, and for those on the plate their tables by order."""
    plate = {name: plate_tables(network, name) for name in network.stages}
    try:
        first = Directed([*network.static.values(), *(tables[0] for tables, _ in plate.values())])
    except InputError as error:
        raise InputError(
            f"XDSL gives all slices the same arcs, and then {error}; {UNROLL}"
        ) from None
    variables, by_identifier = spelled(first, _IS_LEGAL, _IS_LEGAL), {}
    for identifier, variable in variables.items():
        if variable.name in plate:
            by_identifier[identifier], axes = plate[variable.name]
            variable.properties.update(axes)
    return variables, by_identifier


def _parents_first(variables: Mapping[str, Variable]) -> list[str]:
    """Return an order that GeNIe accepts; if it is a new one, note the old in the variables."""
    parents = {identifier: variable.parents or () for identifier, variable in variables.items()}
    places = {identifier: place for place, identifier in enumerate(variables)}
    if all(
        places[parent] < places[identifier]
        for identifier in parents
        for parent in parents[identifier]
    ):
        return list(variables)
    for identifier, place in places.items():
        variables[identifier].properties[PLACE] = str(place)
    return list(graphlib.TopologicalSorter(parents).static_order())


def _add_properties(element: Element, properties: Mapping[str, str]) -> None:
    for key, value in properties.items():
        add(element, "property", value, id=key)


def _add_node(nodes: Element, variable: Variable) -> Element:
    element = add(nodes, variable.kind.replace("chance", "cpt"), id=variable.identifier)
    for state in variable.states:
        add(element, "state", id=state)
    if variable.parents:
        add(element, "parents", " ".join(variable.parents))
    if variable.table is not None:
        tag = "utilities" if variable.kind == "utility" else "probabilities"
        add(element, tag, write_numbers(variable.table))
    _add_properties(element, variable.properties)
    return element


def _add_temporal_tables(
    dynamic: Element, variables: Mapping[str, Variable], tables: Mapping[str, Mapping[int, Node]]
) -> None:
    legal = {variable.name: identifier for identifier, variable in variables.items()}
    for identifier, by_order in tables.items():
        for order, node in by_order.items():
            if order:
                element = add(dynamic, "cpt", id=identifier, order=str(order))
                added = [legal[name] for name, lag in map(split_lag, node.parents) if lag == order]
                add(element, "parents", " ".join(added))
                add(element, "probabilities", write_numbers(node.table))


def _add_drawing(
    genie: Element, variables: Mapping[str, Variable], plate: Mapping[str, object]
) -> None:
    """Place the static nodes at the top, and the plate below them."""
    (width, height), corners, top = _SIZE, {}, 0
    for group in ([identifier for identifier in variables if identifier not in plate], list(plate)):
        members = set(group)
        parents = {
            identifier: [one for one in variables[identifier].parents or () if one in members]
            for identifier in group
        }
        shift = _PANEL + 20 if plate else 0
        places = {
            identifier: (x + shift, y + top)
            for identifier, (x, y) in positions(parents, _SIZE).items()
        }
        bottom = max((y + 2 * height for _, y in places.values()), default=0)
        if group and group[0] in plate:
            right = max(x for x, _ in places.values()) + width + shift
            panels = {"leftwidth": str(_PANEL), "rightwidth": str(_PANEL)}
            add(genie, "plate", f"10 {top} {right} {bottom}", **panels)
        corners.update(places)
        top = bottom
    for identifier, (left, top) in corners.items():
        element, name = add(genie, "node", id=identifier), variables[identifier].name
        add(element, "name", name if name.isprintable() else identifier)
        add(element, "interior", color="e8f0f8")
        add(element, "outline", color="1764ab")
        add(element, "font", color="000000", name="Arial", size="8")
        add(element, "position", f"{left} {top} {left + width} {top + height}")
