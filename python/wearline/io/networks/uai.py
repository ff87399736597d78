"""Reads and writes the format of the UAI inference competitions.

A file is a list of words: BAYES or MARKOV, the number of states of each variable, the variables of
each table, and then the tables, in which the last variable changes fastest. In a Bayesian network
that last variable is the child. Variables and states have only numbers, so writing a network that
has names gives a warning.
"""

import math
import re
from collections.abc import Sequence
from decimal import Decimal

from wearline.errors import InputError, TooLargeError
from wearline.inference.networks.nodes import Node, Potential, rows_of
from wearline.inference.networks.structure import Directed, Undirected
from wearline.io.networks.draft import MOST_PARENTS, Draft, Variable
from wearline.io.networks.numbers import excerpt, read_count, read_numbers, write_rows
from wearline.probability.arrays import Floats

_COMMENT = re.compile(r"#.*|^c(?!\S).*", re.MULTILINE)
#: How pyAgrum annotates the scopes of a Bayesian network, and the counts of a Markov network.
_PYAGRUM = re.compile(r"^1 \d++   # |^\d++ # nbr Nodes", re.MULTILINE)
_EXPONENTIAL = re.compile(r"(?<!\S)[\d.]++e\S++")
#: States of variables that are in no table take no room in the file.
_MOST_UNLISTED_STATES = 10**6


class _Words:
    def __init__(self, text: str) -> None:
        self._words = text.split()
        self._next = 0

    @property
    def left(self) -> int:
        return len(self._words) - self._next

    def take(self, count: int, owner: str) -> list[str]:
        if count > self.left:
            raise InputError(f"the file ends before the end of {owner}; is it cut short?")
        self._next += count
        return self._words[self._next - count : self._next]

    def count(self, owner: str) -> int:
        return read_count(self.take(1, owner)[0], owner)

    def counts(self, owner: str) -> list[int]:
        """Take a length, and so many whole numbers."""
        words = self.take(self.count(f"the length of {owner}"), owner)
        return [read_count(word, f"each of {owner}") for word in words]


def read(text: str, diagnostics: list[str]) -> Directed | Undirected:
    plain = _COMMENT.sub(" ", text)
    words = _Words(plain)
    (kind,) = words.take(1, "the preamble")
    if kind.upper() not in ("BAYES", "MARKOV"):
        raise InputError(f"the first word must be BAYES or MARKOV, and is {excerpt(kind)}")
    sizes = words.counts("the numbers of states")
    if sum(sizes) > words.left + _MOST_UNLISTED_STATES:
        raise TooLargeError(f"it declares {sum(sizes):,} states, far more than its tables cover")
    scopes = [_scope(words, index, sizes) for index in range(words.count("the number of tables"))]
    tables = [_table(words, index, scope, sizes) for index, scope in enumerate(scopes)]
    if words.left:
        raise InputError(
            f"{excerpt(words.take(1, '')[0])} follows the last table; "
            "evidence and other additions are not supported"
        )

    is_directed = kind.upper() == "BAYES"
    if tables and not plain[-1].isspace() and not (is_directed and _ends_whole(tables[-1])):
        diagnostics.append("no line end follows the last number, so it may be cut short")
    if any(len(scope) > 1 + is_directed for scope in scopes) and _PYAGRUM.search(text):
        raise InputError(
            "this looks written by pyAgrum, whose tables can have their axes in another order than "
            "the UAI format's; have pyAgrum write BIF, or check the order and take its comments out"
        )
    states = {str(index): _numbered(size) for index, size in enumerate(sizes)}
    named = [list(map(str, scope)) for scope in scopes]
    if is_directed:
        return _directed(states, named, tables, diagnostics)
    return Undirected(states, map(Potential, named, tables))


def _numbered(count: int) -> tuple[str, ...]:
    return tuple(map(str, range(count)))


def _ends_whole(table: Floats) -> bool:
    return bool(table.size and abs(table.sum(axis=-1).flat[-1] - 1) < 1e-14)


def _scope(words: _Words, index: int, sizes: Sequence[int]) -> list[int]:
    scope = words.counts(f"the variables of table {index}")
    if len(scope) > MOST_PARENTS + 1:
        raise InputError(f"table {index} has more than {MOST_PARENTS + 1} variables")
    for variable in scope:
        if variable >= len(sizes):
            raise InputError(
                f"table {index} names variable {variable}, but the last is {len(sizes) - 1}"
            )
        if not sizes[variable]:
            raise InputError(f"variable {variable} has no states")
    return scope


def _table(words: _Words, index: int, scope: Sequence[int], sizes: Sequence[int]) -> Floats:
    owner = f"table {index} (variables {', '.join(map(str, scope)) or 'none'})"
    shape = [sizes[variable] for variable in scope]
    if (count := words.count(f"the size of {owner}")) != math.prod(shape):
        raise InputError(f"{owner} declares {count} numbers, but needs {math.prod(shape)}")
    return read_numbers(" ".join(words.take(count, owner)), owner).reshape(shape)


def _directed(
    states: dict[str, tuple[str, ...]],
    scopes: list[list[str]],
    tables: list[Floats],
    diagnostics: list[str],
) -> Directed:
    draft = Draft(diagnostics)
    for identifier, names in states.items():
        draft.declare(Variable(identifier, "chance", names))
    for index, (scope, table) in enumerate(zip(scopes, tables, strict=True)):
        if not scope:
            raise InputError(f"table {index} has no variable")
        draft.define(scope[-1], scope[:-1], table)
    return draft.directed("")


def write(network: Directed | Undirected, diagnostics: list[str]) -> str:
    lost = []
    if tuple(network.states) != _numbered(len(network.states)):
        lost.append("names of variables")
    if any(states != _numbered(len(states)) for states in network.states.values()):
        lost.append("names of states")
    if isinstance(network, Undirected):
        kind, factors = (
            "MARKOV",
            [(potential.variables, potential.table) for potential in network.potentials],
        )
    else:
        nodes = [node for node in network.nodes.values() if isinstance(node, Node)]
        kind, factors = "BAYES", [((*node.parents, node.name), rows_of(node)) for node in nodes]
        if any(node.edges for node in nodes):
            lost.append("edges of intervals")
    if lost:
        diagnostics.append(
            f"UAI does not keep the {' or the '.join(lost)}; "
            "variables and states are numbered from 0, in their order"
        )

    places = {name: place for place, name in enumerate(network.states)}
    sizes = " ".join(str(len(states)) for states in network.states.values())
    lines = [kind, str(len(places)), sizes, str(len(factors))]
    lines += [" ".join(map(str, [len(scope), *map(places.get, scope)])) for scope, _ in factors]
    for _, table in factors:
        lines += ["", str(table.size), *write_rows(table)]
    # Some readers take no exponents.
    return _EXPONENTIAL.sub(lambda match: f"{Decimal(match[0]):f}", "\n".join([*lines, ""]))
