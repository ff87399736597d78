"""Reads and writes BIF, the Interchange Format for Bayesian Networks.

A file has a ``network`` block, a ``variable`` block that lists each variable's states, and a
``probability`` block for each table. A table is either rows labelled by the parents' states, with
an optional ``default`` row, or one flat ``table`` in which the variable's own state changes
slowest. The writer gives labelled rows for every variable that has parents.
"""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wearline.errors import InputError, unknown
from wearline.inference.networks.structure import Directed
from wearline.inference.networks.tables import row_name
from wearline.io.networks import names
from wearline.io.networks.draft import Draft, Variable, fitted, free_property, spelled
from wearline.io.networks.numbers import read_count, read_numbers, write_rows
from wearline.io.networks.scanner import Scanner
from wearline.probability.arrays import Floats

_COMMENT = r"//[^\n]*+|/\*(?s:.*?)\*/"
_STRING = r'"[^"\n]*+"'
#: Free text, where // is more often part of an address than a comment.
_PROPERTY = re.compile(rf'(?:[^;"]++|{_STRING}|")*+')
#: Nearly all of a large file is rows without quotes or comments, so they are taken in one step.
_PLAIN_ROW = re.compile(r'\s*+\([^;{}"/]*+;')
_NAME = re.compile(r'"([^"]*+)"|([^\s,|"]++)')
_DEFAULT = -1
_KEYWORDS = "network variable probability property type discrete default table"
_FOR_NAMES = names.rule(r"[A-Za-z_][\w-]*", _KEYWORDS)
_FOR_STATES = names.rule(r"[A-Za-z_][\w-]*|\d+", _KEYWORDS)


class _Entry(NamedTuple):
    position: int
    #: "table", "default", or "(" for a row.
    kind: str
    text: str


class _Block(NamedTuple):
    position: int
    #: The variable, and then its parents.
    scope: list[str]
    entries: list[_Entry]


def read(text: str, diagnostics: list[str]) -> Directed:
    scanner, draft = Scanner(text, _COMMENT, _STRING, '"/'), Draft(diagnostics)
    title, blocks = None, []
    while not scanner.is_done():
        start = scanner.position
        kinds = ("variable", "probability", *(["network"] if title is None else []))
        kind = scanner.word(" or ".join(map(repr, kinds)), kinds)
        with scanner.at(start):
            if kind == "network":
                title = _network(scanner)
            elif kind == "variable":
                draft.declare(_variable(scanner))
            else:
                blocks.append(_probability(scanner))
        scanner.take(";")
    # A table may come before the variables that it names.
    for block in blocks:
        with scanner.at(block.position):
            draft.define(block.scope[0], block.scope[1:], _table(block, draft, scanner))
    return draft.directed(title or "")


def _heading(scanner: Scanner) -> str:
    return scanner.until("{").strip().strip('"')


def _property(scanner: Scanner) -> dict[str, str]:
    text = scanner.match(_PROPERTY) or ""
    scanner.expect(";")
    return free_property(text)


def _network(scanner: Scanner) -> str:
    identifier, properties = _heading(scanner), {}
    while not scanner.take("}"):
        scanner.word("'property' or '}'", ("property",))
        properties.update(_property(scanner))
    return names.read_title(identifier, properties)


def _variable(scanner: Scanner) -> Variable:
    variable = Variable(_heading(scanner), "chance", ())
    while not scanner.take("}"):
        kinds = ("property",) if variable.states else ("type", "property")
        if scanner.word(f"{', '.join(map(repr, kinds))} or '}}'", kinds) == "property":
            variable.properties.update(_property(scanner))
            continue
        identifier = variable.identifier
        if (kind := scanner.word("'discrete'")) != "discrete":
            raise InputError(f"{identifier!r} is {kind}, and only discrete variables are supported")
        scanner.expect("[")
        count = read_count(scanner.until("]"), f"the number of states of {identifier!r}")
        scanner.expect("{")
        variable.states = _names(scanner.until("}"), count)
        if len(variable.states) != count:
            raise InputError(
                f"{identifier!r} declares {count} states, but lists {len(variable.states)}"
            )
        scanner.take(";")
    return variable


def _spaced(text: str) -> str:
    return text.replace(",", " ").replace("|", " ")


def _names(text: str, count: int | None = None) -> list[str]:
    """Split at commas and spaces, or at commas alone if only that gives `count` names."""
    if '"' in text:
        return [quoted or bare for quoted, bare in _NAME.findall(text)]
    found = _spaced(text).split()
    if len(found) != count and text.count(",") + 1 == count:
        return [name.strip() for name in text.split(",")]
    return found


def _probability(scanner: Scanner) -> _Block:
    scanner.expect("(")
    block = _Block(scanner.position, _names(scanner.until(")")), [])
    if not block.scope:
        raise InputError("a probability block names no variable")
    scanner.expect("{")
    while True:
        while row := scanner.match(_PLAIN_ROW):
            block.entries.append(_Entry(scanner.position, "(", row.lstrip()[1:-1]))
        if scanner.take("}"):
            return block
        kinds = ("table", "default", "property")
        kind = "(" if scanner.take("(") else scanner.word("'(', 'table', 'default' or '}'", kinds)
        if kind == "property":
            _property(scanner)
        else:
            block.entries.append(_Entry(scanner.position, kind, scanner.until(";")))


def _table(block: _Block, draft: Draft, scanner: Scanner) -> Floats:
    identifier, *parents = block.scope
    shape, owner = draft.shape(identifier, parents), f"the table of {identifier!r}"
    if any(entry.kind == "table" for entry in block.entries):
        if len(block.entries) > 1:
            raise InputError(f"{identifier!r} has a whole table, and other entries beside it")
        values = read_numbers(_spaced(block.entries[0].text), owner)
        # Here alone the variable's own state changes slowest.
        return np.moveaxis(fitted(values, (shape[-1], *shape[:-1]), owner), 0, -1)

    scope = {parent: draft.variables[parent].states for parent in parents}
    if len(scope) < len(parents):
        raise InputError(f"{identifier!r} has a parent twice")
    rows = _rows(block, scope, shape[-1], scanner)
    count = math.prod(shape[:-1])
    if _DEFAULT not in rows and len(rows) < count:
        missing = next(row for row in range(count) if row not in rows)
        raise InputError(f"{identifier!r} has no probabilities{row_name(scope, missing)}")
    draft.reserve(identifier, shape)
    table = np.empty((count, shape[-1]))
    if _DEFAULT in rows:
        table[:] = read_numbers(rows.pop(_DEFAULT), owner)
    table[list(rows)] = read_numbers(" ".join(rows.values()), owner).reshape(-1, shape[-1])
    return table


def _rows(
    block: _Block, scope: Mapping[str, Sequence[str]], states: int, scanner: Scanner
) -> dict[int, str]:
    """Return the text of the probabilities, by the number of the row."""
    places = {
        parent: {state: place for place, state in enumerate(parent_states)}
        for parent, parent_states in scope.items()
    }
    owner = f"a row of {block.scope[0]!r}"
    rows: dict[int, str] = {}
    for position, kind, text in block.entries:
        try:
            row = _DEFAULT
            if kind == "(":
                labels, _, text = text.rpartition(")")
                row = _row(_names(labels, len(places)), places, owner)
            if row in rows:
                which = " by default" if row == _DEFAULT else row_name(scope, row)
                raise InputError(f"{block.scope[0]!r} has probabilities{which} twice")
            rows[row] = _spaced(text)
            if (count := len(rows[row].split())) != states:
                raise InputError(f"{owner} has {count} numbers, but needs {states}")
        except InputError as error:
            raise scanner.error(str(error), position) from None
    return rows


def _row(labels: list[str], places: Mapping[str, Mapping[str, int]], owner: str) -> int:
    if len(labels) != len(places):
        raise InputError(f"{owner} names {len(labels)} states for {len(places)} parents")
    row = 0
    for label, (parent, state_places) in zip(labels, places.items(), strict=True):
        if label not in state_places:
            raise InputError(f"{owner} gives {parent!r} an {unknown('state', label, state_places)}")
        row = row * len(state_places) + state_places[label]
    return row


def write(network: Directed, diagnostics: list[str]) -> str:
    def listed(properties: Mapping[str, str]) -> list[str]:
        return [f'  property {key} = "{value}";' for key, value in properties.items()]

    variables = spelled(network, _FOR_NAMES, _FOR_STATES)
    title, properties = names.write_title(network.name, _FOR_NAMES)
    lines = [f"network {title} {{", *listed(properties), "}"]
    for identifier, variable in variables.items():
        states = f"[ {len(variable.states)} ] {{ {', '.join(variable.states)} }}"
        lines += [f"variable {identifier} {{", f"  type discrete {states};"]
        lines += [*listed(variable.properties), "}"]
    for identifier, variable in variables.items():
        assert variable.table is not None
        rows = write_rows(variable.table, ", ")
        if variable.parents:
            lines.append(f"probability ( {identifier} | {', '.join(variable.parents)} ) {{")
            cases = itertools.product(*(variables[parent].states for parent in variable.parents))
            lines += [
                f"  ({', '.join(case)}) {row};" for case, row in zip(cases, rows, strict=True)
            ]
        else:
            lines += [f"probability ( {identifier} ) {{", f"  table {next(rows)};"]
        lines.append("}")
    return "\n".join([*lines, ""])
