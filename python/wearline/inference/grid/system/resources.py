"""The transition matrices of a system at one resolution.

Components with one model share their matrices, and those that also have the same loadings share
their link to the hyperparameters. Both are built when first needed, and kept while there is room.
"""

from wearline import _core
from wearline.inference.grid.likelihoods import likelihoods
from wearline.inference.grid.space import Space
from wearline.inference.grid.system.hyperparameters import Hyperparameters, Link
from wearline.inference.grid.system.member import Member
from wearline.inference.grid.transitions import Transitions
from wearline.inference.resolution import Resolution
from wearline.modeling.definition import Definition
from wearline.modeling.system import Kind, SystemDefinition
from wearline.modeling.system_findings import Group

_TABLE_BYTES = 300e6
_MOST_LINKS = 32


class Resources:
    """`counts` has the states of every model's variables, and the hyperparameters' nodes."""

    def __init__(self, system: SystemDefinition, counts: Resolution, threads: int) -> None:
        self.system, self.counts, self.threads = system, counts, threads
        self.grid = Hyperparameters(system, counts)
        self.length = system.first.timeline.steps + 1
        _core.require_memory(
            160.0 * self.length * self.grid.point_count,
            f"{self.grid.point_count:,} nodes of the hyperparameters over {self.length:,} steps "
            f"(share fewer parameters, or set smaller counts in the grid)",
        )
        self.grid.lay_out()
        self._transitions: dict[Definition, Transitions] = {}
        self._links: dict[Kind, Link] = {}

    def member(self, group: Group) -> Member:
        kind, history = group.kind, group.history
        if kind.definition not in self._transitions:
            if sum(transitions.bytes for transitions in self._transitions.values()) > _TABLE_BYTES:
                self._transitions.clear()
                self._links.clear()
            space = Space.of(kind.definition, self.counts, history)
            self._transitions[kind.definition] = Transitions(space, self.threads)
        transitions = self._transitions[kind.definition]
        if kind not in self._links:
            if len(self._links) == _MOST_LINKS:
                self._links.clear()
            self._links[kind] = Link(kind, transitions.space, self.grid)
        rows = group.rows()
        return Member(
            transitions,
            self._links[kind],
            transitions.schedule(*history.pattern(group.units[0])),
            history.ticks[rows],
            likelihoods(transitions.space, history.table.iloc[rows]),
        )
