"""Reads GeNIe's XDSL: Bayesian networks, influence diagrams and dynamic networks.

XDSL is XML with an element for each node, whose tag says how its table is defined. This module
reads the nodes, and multiplies the weights of multi-attribute utility (``mau``) nodes into the
utilities that they sum. `xdsl_tables` expands the tables, and `xdsl_dynamic` reads the temporal
part. Kinds of nodes and attributes that are not supported are refused, not skipped.
"""

from xml.etree.ElementTree import Element

import numpy as np

from wearline.errors import InputError, unknown
from wearline.inference.networks.structure import Directed, Sliced
from wearline.io.networks import markup, names
from wearline.io.networks.draft import Draft, Variable, fitted
from wearline.io.networks.markup import require_known, text_of
from wearline.io.networks.numbers import read_count, read_numbers
from wearline.io.networks.xdsl_dynamic import read_dynamic
from wearline.io.networks.xdsl_tables import TABLE_PARTS, parents_of, read_table

#: The property that keeps a node's place where parents had to be moved before their children.
PLACE = "wearline_place"

_PARTS = {**TABLE_PARTS, "decision": (), "mau": ("weights",)}
#: Beside the nodes and the dynamics, these hold nothing that bears on an answer.
_SECTIONS = (
    "nodes",
    "dynamic",
    "properties",
    "algparams",
    "observationcost",
    "cases",
    "extensions",
)
_ATTRIBUTES = ("id", "dynamic", "target", "ranked", "mandatory", "diagtype")


def read(text: str, diagnostics: list[str]) -> Directed | Sliced:
    return read_root(markup.parse(text), diagnostics)


def read_root(root: Element, diagnostics: list[str]) -> Directed | Sliced:
    nodes = markup.single(root, "nodes", "the file")
    if root.tag != "smile" or nodes is None:
        raise InputError("this is not XDSL, which has <nodes> in <smile>")
    require_known(root, _SECTIONS, "the file")
    elements = {}
    draft = Draft(diagnostics)
    for element in sorted(nodes, key=_place):
        identifier = _checked_identifier(element)
        if identifier in elements:
            raise InputError(f"the variable {identifier!r} is declared twice")
        elements[identifier] = element
        if element.tag != "mau":
            draft.declare(_variable(identifier, element))
    for identifier in draft.variables:
        parents = parents_of(elements[identifier], repr(identifier))
        draft.define(
            identifier, parents, read_table(elements[identifier], draft, identifier, parents)
        )
    _weigh_utilities(draft, elements)

    properties = _properties(root.find("properties"))
    title = names.read_title(root.get("id", ""), properties)
    dynamic = markup.single(root, "dynamic", "the file")
    plate = [identifier for identifier, element in elements.items() if "dynamic" in element.attrib]
    if plate or (dynamic is not None and len(dynamic)):
        return read_dynamic(dynamic, draft, plate, title, properties)
    by_pyagrum = any("aGrUM" in genie.get("app", "") for genie in root.iterfind("extensions/genie"))
    if by_pyagrum and any(len(variable.parents or ()) > 1 for variable in draft.variables.values()):
        raise InputError(
            "this was written by pyAgrum, whose tables can have their parents in the reverse of "
            "GeNIe's order; have pyAgrum write BIF, XMLBIF or NET instead"
        )
    return draft.directed(title)


def _properties(element: Element | None) -> dict[str, str]:
    found = [] if element is None else element.findall("property")
    return {child.get("id", ""): child.text or "" for child in found}


def _place(element: Element) -> int:
    return read_count(_properties(element).get(PLACE, "0"), f"the property {PLACE}")


def _checked_identifier(element: Element) -> str:
    identifier = element.get("id", "").strip()
    if not identifier:
        raise InputError(f"a <{element.tag}> has no id")
    if element.tag not in _PARTS:
        raise InputError(
            f"{identifier!r} is a node of the kind <{element.tag}>, which is not supported"
        )
    require_known(element, ("state", "parents", "property", *_PARTS[element.tag]), repr(identifier))
    for key in element.attrib:
        if key not in _ATTRIBUTES:
            raise InputError(f"{identifier!r} has the attribute {key!r}, which is not supported")
    if (kind := element.get("dynamic", "plate")) != "plate":
        raise InputError(
            f"{identifier!r} is of the temporal type {kind!r}, and initial and terminal "
            "conditions are not supported; unroll the network in GeNIe"
        )
    return identifier


def _variable(identifier: str, element: Element) -> Variable:
    states = [state.get("id", "").strip() for state in element.iterfind("state")]
    variable = Variable(identifier, "chance", states, _properties(element))
    if element.tag == "decision":
        variable.kind = "decision"
    elif element.tag == "utility":
        variable.kind = "utility"
    return variable


def _weigh_utilities(draft: Draft, elements: dict[str, Element]) -> None:
    """Multiply the weights of <mau> nodes into the utilities, whose sum is then the total."""
    sums = {
        identifier: parents_of(node, repr(identifier))
        for identifier, node in elements.items()
        if node.tag == "mau"
    }
    if not sums:
        return
    weights = {
        identifier: 0.0 for identifier, node in elements.items() if node.tag in ("utility", "mau")
    }
    summed = {parent for parents in sums.values() for parent in parents}
    totals = [identifier for identifier in weights if identifier not in summed]
    if len(totals) != 1:
        raise InputError(
            f"the <mau> node {next(reversed(sums))!r} is supported only where all utilities "
            f"lead to one total, and there are {len(totals)}"
        )
    weights[totals[0]] = 1.0
    for identifier in reversed(sums):
        weight, owner = weights.pop(identifier), f"<weights> of {identifier!r}"
        values = read_numbers(
            text_of(elements[identifier], "weights", repr(identifier)) or "", owner
        )
        for parent in sums[identifier]:
            if parent not in weights:
                problem = unknown("earlier utility", parent, weights)
                raise InputError(f"the <mau> node {identifier!r} has an {problem}")
        for parent, value in zip(
            sums[identifier], fitted(values, (len(sums[identifier]),), owner), strict=True
        ):
            weights[parent] += weight * value
    for identifier, weight in weights.items():
        draft.variables[identifier].table = weight * np.asarray(draft.variables[identifier].table)
