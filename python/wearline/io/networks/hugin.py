"""Reads and writes Hugin's NET language, for discrete chance, decision and utility nodes.

A file has a block of attributes for each node, and a ``potential`` block that gives its parents and
its table. The table is in nested parentheses, and a chance node's own state changes fastest. A
table that holds weights rather than probabilities is scaled, with a warning. Classes, continuous
nodes and tables given by expressions are refused.
"""

import itertools
import re
from collections.abc import Iterator, Mapping

import numpy as np

from wearline.errors import InputError
from wearline.inference.networks.arrangement import positions
from wearline.inference.networks.structure import Directed
from wearline.io.networks import names
from wearline.io.networks.draft import Draft, Kind, Variable, fitted, spelled
from wearline.io.networks.numbers import read_numbers, write_rows
from wearline.io.networks.scanner import Scanner
from wearline.probability.arrays import Floats

_COMMENT = r"%[^\n]*+"
_STRING = r'"(?:[^"\\]++|\\(?s:.))*+"'
_ITEM = re.compile(rf'({_STRING})|([^\s()"]++)')
_INNERMOST = re.compile(r"\(([^()]*+)\)")
_KINDS: dict[str, Kind] = {"node": "chance", "decision": "decision", "utility": "utility"}
_UNSUPPORTED = ("class", "instance", "continuous", "function", "temporal")
_BLOCKS = ("net", "discrete", "potential", *_KINDS, *_UNSUPPORTED)
_FOR_NAMES = names.rule(r"[A-Za-z_]\w*", " ".join([*_BLOCKS, "data experience true false"]))
#: Hugin takes any string, but other readers split a label at these.
_FOR_STATES = names.rule(r'(?!.*/[/*])(?:(?!["\\(),;])[!-~])+')
_FOR_LABELS = names.rule(r'(?:(?!["\\;/])[ -~])+')
_SIZE = (100, 40)
#: Rows that miss 1 by less are probabilities, whatever their entries.
_ROUNDING = 1e-6


def read(text: str, diagnostics: list[str]) -> Directed:
    scanner, draft = Scanner(text, _COMMENT, _STRING, '"%'), Draft(diagnostics)
    title, potentials = "", []
    while not scanner.is_done():
        start = scanner.position
        with scanner.at(start):
            kind = _keyword(scanner)
            if kind == "net":
                properties = _properties(_attributes(scanner))
                title = names.read_title(properties.get("name", ""), properties)
            elif kind == "potential":
                scanner.expect("(")
                potentials.append((start, scanner.until(")"), _attributes(scanner)))
            else:
                draft.declare(_variable(scanner.word("a name"), _KINDS[kind], _attributes(scanner)))

    scaled = []
    for start, scope, attributes in potentials:
        with scanner.at(start):
            scaled += _define(draft, scope, attributes)
    for identifier, variable in draft.variables.items():
        # Even a decision needs one: without it a cut file would lose what is known at the time.
        if variable.parents is None:
            raise InputError(f"{identifier!r} has no potential; is the file cut short?")
    if scaled:
        others = f" and {len(scaled) - 1} more" if scaled[1:] else ""
        diagnostics.append(
            f"the numbers of {scaled[0]!r}{others} are taken as weights, and rows scaled to 1"
        )
    return draft.directed(title)


def _keyword(scanner: Scanner) -> str:
    kind = scanner.word("'net', 'node', 'decision', 'utility' or 'potential'", _BLOCKS)
    if kind == "discrete":
        kind = scanner.word("'node'", ("node", "decision", "function"))
    if kind in _UNSUPPORTED:
        words = [kind, scanner.word("a name")]
        if kind == "continuous":
            words.append(scanner.word("a name"))
        raise InputError(
            f"'{' '.join(words)}' is not supported, only a plain net of discrete nodes, "
            "decisions and utilities"
        )
    return kind


def _attributes(scanner: Scanner) -> dict[str, str]:
    """Return the text of each value in a block."""
    scanner.expect("{")
    found = {}
    while not scanner.take("}"):
        key = scanner.word("an attribute or '}'")
        if key in found and key in ("data", "states", "subtype", "state_values"):
            raise scanner.error(f"{key!r} is given twice")
        scanner.expect("=")
        found[key] = scanner.until(";")
        if "=" in re.sub(_STRING, "", found[key]) and key != "model_data":
            raise scanner.error(f"a ';' is missing after the value of {key!r}")
    return found


def _items(value: str) -> list[str]:
    return [
        bare or re.sub(r'\\(["\\])', r"\1", quoted[1:-1]) for quoted, bare in _ITEM.findall(value)
    ]


def _properties(attributes: Mapping[str, str]) -> dict[str, str]:
    return {
        key: " ".join(_items(value))
        for key, value in attributes.items()
        if key in ("name", names.NAME, names.STATES, names.EDGES)
    }


def _variable(identifier: str, kind: Kind, attributes: Mapping[str, str]) -> Variable:
    labels = _items(attributes.get("states", ""))
    variable = Variable(identifier, kind, labels, _properties(attributes))
    subtype = attributes.get("subtype", "label").strip()
    values = _items(attributes.get("state_values", ""))
    if subtype == "label":
        implied = list(map(str, range(len(labels))))
    elif subtype == "boolean":
        implied = ["false", "true"]
    elif subtype == "number":
        implied = values
    elif subtype == "interval":
        implied = [f"{low}..{high}" for low, high in itertools.pairwise(values)]
        if not any("inf" in value.lower() for value in values):
            edges = read_numbers(" ".join(values), f"state_values of {identifier!r}")
            # Edges must be finite and rise, but Hugin's intervals may be endless or points.
            variable.edges = edges.tolist() if (np.diff(edges) > 0).all() else None
    else:
        raise InputError(f"{identifier!r} has the subtype {subtype!r}, which is not supported")
    if labels and len(labels) != len(implied):
        raise InputError(
            f"{identifier!r} has {len(labels)} states, but its subtype gives {len(implied)}"
        )
    # Hugin leaves the labels empty where the subtype names the states.
    if not any(labels):
        variable.states = implied
    return variable


def _define(draft: Draft, scope: str, attributes: Mapping[str, str]) -> list[str]:
    """Add a potential, and return its variable if its numbers had to be scaled."""
    children, _, given = scope.partition("|")
    if len(children.split()) != 1:
        raise InputError(f"a potential of other than one node is not supported: ({scope.strip()})")
    identifier, parents = children.strip(), given.split()
    if _items(attributes.get("model_data", "")):
        raise InputError(f"{identifier!r} has expressions (model_data), which are not supported")
    shape, values, scaled = draft.shape(identifier, parents), None, False
    if "data" in attributes:
        values = _data(attributes["data"], shape, f"the table of {identifier!r}")
        scaled = draft.find(identifier).kind == "chance" and _are_weights(values)
        if scaled:
            sums = values.sum(axis=-1, keepdims=True)
            values = values / np.where(sums > 0, sums, 1)
    draft.define(identifier, parents, values)
    return [identifier] if scaled else []


def _data(text: str, shape: tuple[int, ...], owner: str) -> Floats:
    if text.count("(") != text.count(")"):
        raise InputError(f"the parentheses in {owner} do not match")
    values = fitted(read_numbers(text.replace("(", " ").replace(")", " "), owner), shape, owner)
    for row in _INNERMOST.findall(text):
        if shape and (count := len(row.split())) % shape[-1]:
            raise InputError(f"{owner} has a row of {count} numbers, but needs {shape[-1]}")
    return values


def _are_weights(table: Floats) -> bool:
    if table.min() < 0 or np.abs(table.sum(axis=-1) - 1).max() <= _ROUNDING:
        return False
    return bool(table.max() > 1 + _ROUNDING or (table == table.round()).all())


def write(network: Directed, diagnostics: list[str]) -> str:
    def strings(attributes: Mapping[str, str]) -> list[str]:
        return [f'    {key} = "{value}";' for key, value in attributes.items()]

    variables = spelled(network, _FOR_NAMES, _FOR_STATES)
    places = positions(
        {identifier: variable.parents or () for identifier, variable in variables.items()}, _SIZE
    )
    title, properties = names.write_title(network.name, _FOR_NAMES)
    lines = ["net", "{", f"    node_size = ({_SIZE[0]} {_SIZE[1]});"]
    lines += [*strings({"name": title, **properties}), "}"]
    keywords = {kind: keyword for keyword, kind in _KINDS.items()}
    for identifier, variable in variables.items():
        lines += ["", f"{keywords[variable.kind]} {identifier}", "{"]
        lines += strings({"label": variable.name if _FOR_LABELS(variable.name) else identifier})
        lines.append(f"    position = ({places[identifier][0]} {places[identifier][1]});")
        if variable.states:
            labels = " ".join(f'"{state}"' for state in variable.states)
            lines.append(f"    states = ({labels});")
        lines += [*strings(variable.properties), "}"]
    for identifier, variable in variables.items():
        given = f" | {' '.join(variable.parents)}" if variable.parents else ""
        lines += ["", f"potential ({identifier}{given})", "{"]
        if variable.table is not None:
            lines.append("    data = " + "\n        ".join(_nested(variable.table)) + ";")
        lines.append("}")
    return "\n".join([*lines, ""])


def _nested(table: Floats) -> Iterator[str]:
    """Give the rows, with a pair of parentheses for each axis."""
    spans = np.cumprod([1, *table.shape[-2::-1]]).tolist()
    for index, row in enumerate(write_rows(table)):
        opening = sum(index % span == 0 for span in spans)
        closing = sum((index + 1) % span == 0 for span in spans)
        yield "(" * opening + row + ")" * closing
