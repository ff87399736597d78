"""The form of a directed network that all readers and writers of files share.

Files declare variables and define their tables separately, and name them by identifiers. A reader
adds both to a `Draft`, which checks each table's shape, and at the end makes nodes with their true
names. `spelled` goes the other way for writers: it gives each node and state an identifier that the
format allows.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from wearline import _core
from wearline.errors import InputError, unknown
from wearline.inference.networks.nodes import AnyNode, Decision, Node, Utility, rows_of, state_names
from wearline.inference.networks.structure import Directed
from wearline.io.networks import names
from wearline.io.networks.numbers import read_numbers, write_numbers
from wearline.probability.arrays import Floats

Kind: TypeAlias = Literal["chance", "decision", "utility"]

#: NumPy allows 64 axes.
MOST_PARENTS = 60
_PROPERTY = re.compile(r'[\s"]*+(\w++)[\s="]*+(.*)', re.DOTALL)


@dataclass
class Variable:
    """Its states and parents are the file's identifiers; `properties` may hold true names."""

    identifier: str
    kind: Kind
    states: Sequence[str]
    properties: dict[str, str] = field(default_factory=dict)
    edges: Sequence[float] | None = None
    #: None until the file defines the variable.
    parents: Sequence[str] | None = None
    #: An axis for each parent, and for a chance variable a last one for itself.
    table: Floats | None = None

    @property
    def name(self) -> str:
        return names.true_name(self.identifier, self.properties)


class Draft:
    """Collects what a reader finds, and checks each table's size before it is made."""

    def __init__(self, diagnostics: list[str]) -> None:
        self.variables: dict[str, Variable] = {}
        self.diagnostics = diagnostics
        self._reserved = 0

    def declare(self, variable: Variable) -> None:
        identifier = variable.identifier
        if identifier in self.variables:
            raise InputError(f"the variable {identifier!r} is declared twice")
        if variable.kind != "utility":
            state_names(identifier, variable.states)
        if variable.properties.get("observed") in variable.states:
            raise InputError(
                f"the file holds evidence on {identifier!r}, which is not supported; "
                "remove the property 'observed', and give the evidence with the query"
            )
        self.variables[identifier] = variable

    def find(self, identifier: str) -> Variable:
        if identifier not in self.variables:
            raise InputError(f"a table is for an {unknown('variable', identifier, self.variables)}")
        return self.variables[identifier]

    def shape(self, identifier: str, parents: Sequence[str]) -> tuple[int, ...]:
        """Return the shape of the variable's table."""
        variable = self.find(identifier)
        if len(parents) > MOST_PARENTS:
            raise InputError(f"{identifier!r} has more than {MOST_PARENTS} parents")
        for parent in parents:
            if parent not in self.variables:
                problem = unknown("parent", parent, self.variables)
                raise InputError(f"{identifier!r} has an {problem}")
            if self.variables[parent].kind == "utility":
                raise InputError(f"the utility {parent!r} cannot be a parent of {identifier!r}")
        last_axis = () if variable.kind == "utility" else (len(variable.states),)
        return (*(len(self.variables[parent].states) for parent in parents), *last_axis)

    def reserve(self, identifier: str, shape: tuple[int, ...]) -> None:
        """Check the room for a table that the file does not spell out, with those before it."""
        self._reserved += min(math.prod(shape), 10**30)
        _core.require_memory(40.0 * self._reserved, f"the table of {identifier!r}")

    def define(self, identifier: str, parents: Sequence[str], values: Floats | None) -> None:
        """Give a variable its parents, and its table with the last axis changing fastest."""
        variable, shape = self.find(identifier), self.shape(identifier, parents)
        if variable.kind == "decision":
            if values is not None and (values != values[:1]).any():
                self.diagnostics.append(
                    f"the policy stored for the decision {identifier!r} is not kept"
                )
            values = None
        elif values is None:
            raise InputError(f"{identifier!r} has no table")
        else:
            values = fitted(values, shape, f"the table of {identifier!r}")
        if variable.parents is not None and not (
            variable.parents == parents and (values is None or (values == variable.table).all())
        ):
            raise InputError(f"{identifier!r} is defined twice, in different ways")
        variable.parents, variable.table = parents, values

    def nodes(self) -> dict[str, AnyNode]:
        """Return the nodes, with their true names, by identifier."""
        true = {identifier: variable.name for identifier, variable in self.variables.items()}
        return {
            identifier: _node(variable, [true[parent] for parent in variable.parents or ()])
            for identifier, variable in self.variables.items()
        }

    def directed(self, title: str) -> Directed:
        return Directed(self.nodes().values(), title)


def fitted(values: Floats, shape: tuple[int, ...], owner: str) -> Floats:
    if values.size != math.prod(shape):
        sizes = f" ({' × '.join(map(str, shape))})" if len(shape) > 1 else ""
        raise InputError(f"{owner} has {values.size} numbers, but needs {math.prod(shape)}{sizes}")
    return values.reshape(shape)


def free_property(text: str) -> dict[str, str]:
    """Read a property of BIF or XMLBIF, which is free text, as ``key = value`` if it can be."""
    match = _PROPERTY.match(text)
    return {match[1]: match[2].strip('" \t\n')} if match else {}


def _node(variable: Variable, parents: Sequence[str]) -> AnyNode:
    if variable.kind != "decision" and variable.table is None:
        raise InputError(f"{variable.identifier!r} has no table; is the file cut short?")
    if variable.kind == "utility":
        return Utility(variable.name, variable.table, parents)
    true = names.read_pairs(variable.properties, names.STATES)
    states = [true.get(state, state) for state in variable.states]
    if variable.kind == "decision":
        return Decision(variable.name, states, parents)
    edges = variable.edges
    if names.EDGES in variable.properties:
        owner = f"the property {names.EDGES} of {variable.identifier!r}"
        if list(true) != list(variable.states):
            raise InputError(f"{owner} was written for other states; remove it")
        edges = read_numbers(variable.properties[names.EDGES], owner).tolist()
    return Node(variable.name, states, variable.table, parents, edges=edges)


def spelled(
    network: Directed, for_names: names.Rule, for_states: names.Rule
) -> dict[str, Variable]:
    """Return the variables as a format with these rules must write them, by identifier."""
    legal = names.identifiers(network.nodes, for_names)
    variables = {}
    for name, node in network.nodes.items():
        variable = Variable(legal[name], "decision", (), names.name_property(legal[name], name))
        variable.parents = [legal[parent] for parent in node.parents]
        variables[variable.identifier] = variable
        if isinstance(node, Utility):
            variable.kind, variable.table = "utility", node.table
            continue
        states = names.identifiers(node.states, for_states)
        variable.states = list(states.values())
        edges = node.edges if isinstance(node, Node) else None
        if kept := {
            identifier: true for true, identifier in states.items() if identifier != true or edges
        }:
            variable.properties[names.STATES] = names.write_pairs(kept)
        if edges:
            variable.properties[names.EDGES] = write_numbers(np.array(edges))
        if isinstance(node, Node):
            shape = [len(network.states[member]) for member in (*node.parents, name)]
            variable.kind, variable.table = "chance", rows_of(node).reshape(shape)
    return variables
