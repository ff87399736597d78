"""One asset's inference on one grid: its figures, and the reasons to doubt them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from wearline.inference import resolution, summaries
from wearline.inference.diagnostics import Diagnostics, possible_among
from wearline.inference.grid.system.hierarchy import Hierarchy, Outcome, Tally
from wearline.inference.grid.system.member import Member, OwnEvidence
from wearline.inference.grid.system.resources import Resources
from wearline.inference.quadrature_check import QuadratureCheck
from wearline.modeling.findings import History
from wearline.modeling.system_findings import Group
from wearline.probability.arrays import Floats, Integers

#: The groups' own evidence is kept between the two passes up to this, and then found again.
_KEPT_BYTES = 400e6
#: So many groups are checked against the hyperparameters' nodes, besides the system.
_CHECKED_GROUPS = 8
#: A hyperparameter's posterior is smooth, so nodes follow it down to 2/3 of their spacing.
_NODE_SHARE = 0.6


@dataclass(frozen=True, eq=False)
class Entry:
    """Rows for a result table, the same for each of `components`; the system comes after those."""

    table: str
    components: Sequence[int]
    basis: str
    name: str
    values: Floats


class Iteration:
    """Runs on construction. Unless `whole`, it finds only `pf`, for comparison.

    Attributes
    ----------
    pf
        The filtered probability of failure of each group and then of the system. It is empty if
        the findings cannot occur.
    under_resolved, coarse
        The variables whose posterior falls between nodes, and those whose nodes may be too sparse.
    refinable
        Of the components' variables, those whose counts could be doubled.
    """

    def __init__(
        self,
        resources: Resources,
        groups: Sequence[Group],
        place: str,
        whole: bool,
        tick: Callable[[int], None] = lambda _: None,
    ) -> None:
        self.resources, self._groups, self._place, self._whole = resources, groups, place, whole
        self.entries: list[Entry] = []
        self.logs: list[tuple[History, Integers, Floats]] = []
        self.diagnostics = Diagnostics()
        self.pf: list[Floats] = []
        self.under_resolved: set[str] = set()
        self.coarse: set[str] = set()
        self.refinable = set(resources.counts)
        self._steps = [group.steps() for group in groups]
        self._prior = all(unit < 0 for group in groups for unit in group.units)
        self._hierarchy = Hierarchy(
            resources.grid.block_weights, np.concatenate(self._steps), resources.length
        )
        self._kept: dict[Group, OwnEvidence] = {}
        self._check = QuadratureCheck(resources.grid)
        if all(map(self._learn, groups, self._steps)):
            self._inform(tick)
        self._kept.clear()

    @property
    def log_evidence(self) -> float:
        return float(sum(logs.sum() for *_, logs in self.logs))

    def _learn(self, group: Group, steps: Integers) -> bool:
        """Return whether the group's findings can occur."""
        if not len(steps):
            return True
        member = self.resources.member(group)
        own = member.evidence()
        if len(self._kept) * own.shares.nbytes < _KEPT_BYTES:
            self._kept[group] = own
        with np.errstate(divide="ignore", invalid="ignore"):
            found = self._hierarchy.learn(member, own, steps, len(group.units))
            surprises = found - np.log(member.likelihoods.peaks)
        for index, surprise in enumerate(surprises):
            self.logs.append((group.history, group.rows(index), found[index]))
            if not self.diagnostics.check_findings(
                group.history, group.rows(index), surprise, joint=len(self.logs) > 1
            ):
                # The finding may only have fallen between nodes.
                space = member.transitions.space
                weights = (
                    own.shares[: possible_among(surprise) + 1].sum(axis=1) * space.block_weights
                )
                self.under_resolved.update(
                    QuadratureCheck(space).under_resolved(weights / weights.sum(axis=1)[:, None])
                )
                self._note_room(member, self.under_resolved)
                return False
        return True

    def _inform(self, tick: Callable[[int], None]) -> None:
        hierarchy, resources = self._hierarchy, self.resources
        smooth, posterior = self._whole and not self._prior, hierarchy.weights()
        self._weights = {"filtered": posterior[hierarchy.epoch_of]}
        if smooth:
            self._weights["smoothed"] = np.broadcast_to(
                posterior[-1], (resources.length, len(posterior[0]))
            )
        # From the last finding on, the smoothed is the filtered.
        last = np.concatenate(self._steps).max(initial=0)

        def joined(bases: dict[str, Floats]) -> Floats:
            return (
                np.concatenate([bases["filtered"], bases["smoothed"][:last]])
                if smooth
                else bases["filtered"]
            )

        tally = Tally(resources.system.collapse, joined(self._weights), resources.threads)
        done = 0
        for index, (group, steps) in enumerate(zip(self._groups, self._steps, strict=True)):
            member = resources.member(group)
            own = self._kept.pop(group, None) or member.evidence()
            outcome = hierarchy.inform(member, own, steps, smooth)
            tally.add(group.components, joined(outcome.failure))
            checked = len(self._groups) - index <= _CHECKED_GROUPS
            self._take_failure(group.components, outcome.failure, group.last_repair(), checked)
            if self._whole:
                self._take_group(group, member, outcome)
            tick(done := done + len(group.components))

        collapse = tally.collapse()
        bases = {"filtered": collapse[: resources.length]}
        if smooth:
            bases["smoothed"] = np.concatenate(
                [collapse[resources.length :], bases["filtered"][last:]]
            )
        system = [len(resources.system.kinds)]
        self._take_failure(system, bases, max(own.last_repair() for own in self._groups), True)
        if self._whole:
            self._take_hyperparameters(system, posterior)

    def _add(
        self, table: str, components: Sequence[int], basis: str, name: str, values: Floats
    ) -> None:
        self.entries.append(
            Entry(table, components, "prior" if self._prior else basis, name, values)
        )

    def _take_failure(
        self, components: Sequence[int], failure: dict[str, Floats], since: int, checked: bool
    ) -> None:
        for basis, values in failure.items():
            pf = np.minimum(np.einsum("tn,tn->t", self._weights[basis], values), 1)
            self._add("reliability", components, basis, "", pf)
            if basis == "filtered":
                self.pf.append(pf)
        # Life is that of what stands now, given all findings, as the last of those bases is.
        times = self.resources.system.first.timeline.times
        self._add("life", components, basis, "", summaries.life(times[since:], pf[None, since:])[0])
        if self._whole and checked:
            self.coarse.update(self._check.coarse(self._weights["filtered"], failure["filtered"]))

    def _take_group(self, group: Group, member: Member, outcome: Outcome) -> None:
        space, components = member.transitions.space, group.components
        for basis, marginals in outcome.posterior.marginals.items():
            for name, values in summaries.conditions(space, marginals, self.resources.threads):
                self._add("condition", components, basis, name, values)
        check, blocks = QuadratureCheck(space), outcome.weights.sum(axis=1)
        for name, nodes in space.nodes.items():
            values = nodes.summarise(check.marginal(blocks[-1:], name), summaries.LEVELS)
            self._add("parameters", components, "smoothed", name, values[0])

        place = f"{self._place}, component {list(self.resources.system.kinds)[components[0]]}"
        self.diagnostics.check_edges(
            member.transitions, list(outcome.posterior.marginals.values()), place
        )
        self.diagnostics.check_nodes(check.boundary_mass(blocks), [], place)
        epochs = self._hierarchy.epoch_of
        failed = np.einsum(
            "tjb,tjb->tb", outcome.weights[epochs], outcome.posterior.failure["filtered"]
        )
        self.under_resolved.update(check.under_resolved(blocks))
        self.coarse.update(
            check.coarse(blocks[epochs], failed / np.maximum(blocks[epochs], 1e-300))
        )
        self._note_room(member, {space.definition.state, *space.nodes})

    def _take_hyperparameters(self, system: Sequence[int], posterior: Floats) -> None:
        epochs = self._hierarchy.epoch_of
        for name, nodes in self.resources.grid.nodes.items():
            values = nodes.summarise(self._check.marginal(posterior, name), summaries.LEVELS)
            self._add("condition", system, "filtered", name, values[epochs])
            if not self._prior:
                self._add("condition", system, "smoothed", name, values[np.full(len(epochs), -1)])
            self._add("parameters", system, "smoothed", name, values[-1])
        self.under_resolved.update(self._check.under_resolved(posterior, _NODE_SHARE))
        self.diagnostics.check_nodes(self._check.boundary_mass(posterior), [], self._place)

    def _note_room(self, member: Member, names: set[str]) -> None:
        space, size = member.transitions.space, member.transitions.bytes
        self.refinable -= {
            name for name in names if resolution.refined_counts(space, size, [name]) == space.counts
        }
