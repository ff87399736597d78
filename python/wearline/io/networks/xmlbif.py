"""Reads and writes XMLBIF 0.3, with decision and utility variables.

A ``VARIABLE`` element lists a variable's outcomes. A ``DEFINITION`` gives its parents and a flat
table, in which a chance variable's own state changes fastest. XDSL files may have the same suffix,
so one whose root is ``smile`` is passed to that reader.
"""

from collections.abc import Mapping
from xml.etree.ElementTree import Element

from wearline.errors import InputError
from wearline.inference.networks.structure import Directed, Sliced
from wearline.io.networks import markup, names
from wearline.io.networks.draft import Draft, Kind, Variable, free_property, spelled
from wearline.io.networks.markup import add, require_known, text_of, texts
from wearline.io.networks.numbers import read_numbers, write_rows

_KINDS: dict[str, Kind] = {
    "nature": "chance",
    "chance": "chance",
    "decision": "decision",
    "utility": "utility",
}


def read(text: str, diagnostics: list[str]) -> Directed | Sliced:
    root = markup.parse(text)
    if root.tag == "smile":
        from wearline.io.networks.xdsl import read_root

        return read_root(root, diagnostics)
    network = markup.single(root, "network", "the file")
    if root.tag != "bif" or network is None:
        raise InputError("this is neither XMLBIF, with <NETWORK> in <BIF>, nor XDSL")
    require_known(root, ("network",), "the file")
    # This also refuses the versions before 0.3, whose tables are <PROBABILITY>.
    require_known(network, ("name", "property", "variable", "definition"), "the network")

    draft = Draft(diagnostics)
    for element in network.iterfind("variable"):
        draft.declare(_variable(element))
    for element in network.iterfind("definition"):
        identifier = text_of(element, "for", "a definition")
        if not identifier:
            raise InputError("a definition has no <FOR>")
        owner = f"the definition of {identifier!r}"
        require_known(element, ("for", "given", "table", "property"), owner)
        table = text_of(element, "table", owner)
        values = None if table is None else read_numbers(table, f"the table of {identifier!r}")
        draft.define(identifier, texts(element, "given", owner), values)
    title = text_of(network, "name", "the network") or ""
    return draft.directed(names.read_title(title, _properties(network)))


def _properties(element: Element) -> dict[str, str]:
    found: dict[str, str] = {}
    for child in element.iterfind("property"):
        found.update(free_property(child.text or ""))
    return found


def _variable(element: Element) -> Variable:
    identifier = text_of(element, "name", "a variable")
    if not identifier:
        raise InputError("a variable has no <NAME>")
    require_known(element, ("name", "outcome", "property"), repr(identifier))
    kind = element.get("type", "nature").strip().lower()
    if kind not in _KINDS:
        raise InputError(f"{identifier!r} has the type {kind!r}, which is not supported")
    return Variable(
        identifier, _KINDS[kind], texts(element, "outcome", repr(identifier)), _properties(element)
    )


def _is_legal(name: str) -> bool:
    # Readers trim and join white space.
    return name.isprintable() and name == " ".join(name.split())


def _add_properties(element: Element, properties: Mapping[str, str]) -> None:
    for key, value in properties.items():
        add(element, "PROPERTY", f"{key} = {value}")


def write(network: Directed, diagnostics: list[str]) -> str:
    root = Element("BIF", VERSION="0.3")
    body = add(root, "NETWORK")
    title, properties = names.write_title(network.name, _is_legal)
    add(body, "NAME", title)
    _add_properties(body, properties)
    variables = spelled(network, _is_legal, _is_legal)
    for identifier, variable in variables.items():
        element = add(body, "VARIABLE", TYPE=variable.kind.replace("chance", "nature"))
        add(element, "NAME", identifier)
        # Other tools take a utility for a variable of one state.
        for state in variable.states or ["0"]:
            add(element, "OUTCOME", state)
        _add_properties(element, variable.properties)
    for identifier, variable in variables.items():
        element = add(body, "DEFINITION")
        add(element, "FOR", identifier)
        for parent in variable.parents or ():
            add(element, "GIVEN", parent)
        if variable.table is not None:
            add(element, "TABLE", "\n        ".join(write_rows(variable.table)))
    return markup.document(root)
