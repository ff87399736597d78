"""One asset's inference at one resolution: its figures, and the warnings about them.

Each group of like components first tells the hyperparameters what its findings say. Each is then
run again under what all the others said, which gives its own posterior and its probability of
failure at every point of the hyperparameters. Those probabilities combine into the system's.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from wearline.inference import summaries
from wearline.inference.diagnostics import Diagnostics, possible_among
from wearline.inference.engine import Figures
from wearline.inference.grid.summaries import conditions, derived_figures, shares_by_point
from wearline.inference.grid.system.hierarchy import Hierarchy, Outcome, Tally
from wearline.inference.grid.system.member import Member, OwnEvidence
from wearline.inference.grid.system.resources import Resources
from wearline.inference.quadrature_check import QuadratureCheck
from wearline.modeling.history import History
from wearline.modeling.system_findings import Group
from wearline.probability.arrays import Floats, Integers

#: The groups' own evidence is kept between the two passes up to this, and then found again.
_KEPT_BYTES = 400e6
#: So many groups are checked against the hyperparameters' nodes, besides the system.
_CHECKED_GROUPS = 8
#: A hyperparameter's posterior is smooth, so nodes follow it down to 2/3 of their spacing.
_NODE_SHARE = 0.6


class Iteration:
    """Runs on construction, to a `depth`: the ``evidence`` alone, also ``pf``, or the ``whole``.

    Attributes
    ----------
    figures
        Each with the components that it is of. The system comes after the last component.
    logs
        Rows of a history, and the log probability of each given all that were taken before.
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
        depth: Literal["evidence", "pf", "whole"],
        tick: Callable[[int], None] = lambda _: None,
    ) -> None:
        self.resources, self._groups, self._place = resources, groups, place
        self._whole = depth == "whole"
        self.figures: list[tuple[Sequence[int], Figures]] = []
        self.logs: list[tuple[History, Integers, Floats]] = []
        self.diagnostics = Diagnostics()
        self.pf: list[Floats] = []
        self.under_resolved: set[str] = set()
        self.coarse: set[str] = set()
        self.refinable = set(resources.counts)
        self._steps = [group.steps() for group in groups]
        self._prior = all(unit < 0 for group in groups for unit in group.units)
        self._hierarchy = Hierarchy(
            resources.grid.point_weights, np.concatenate(self._steps), resources.length
        )
        self._kept: dict[Group, OwnEvidence] = {}
        self._check = QuadratureCheck(resources.grid)
        if all(map(self._learn, groups, self._steps)) and depth != "evidence":
            self._inform(tick)
        self._kept.clear()

    @property
    def terms(self) -> Floats:
        """Of the log evidence."""
        return np.concatenate([np.zeros(0), *(logs for *_, logs in self.logs)])

    def _learn(self, group: Group, steps: Integers) -> bool:
        """Return whether the group's findings can occur."""
        if not len(steps):
            return True
        member = self.resources.member(group)
        evidence = member.evidence()
        if len(self._kept) * evidence.shares.nbytes < _KEPT_BYTES:
            self._kept[group] = evidence
        with np.errstate(divide="ignore", invalid="ignore"):
            found = self._hierarchy.learn(member, evidence, steps, len(group.units))
            surprises = found - np.log(member.likelihoods.peaks)
        for index, surprise in enumerate(surprises):
            self.logs.append((group.history, group.rows(index), found[index]))
            if not self.diagnostics.check_findings(
                group.history, group.rows(index), surprise, joint=len(self.logs) > 1
            ):
                # The finding may only have fallen between nodes.
                space = member.transitions.space
                weights = (
                    evidence.shares[: possible_among(surprise) + 1].sum(axis=1)
                    * space.point_weights
                )
                self.under_resolved.update(
                    QuadratureCheck(space).under_resolved(weights / weights.sum(axis=1)[:, None])
                )
                self._note_room(member, self.under_resolved)
                return False
        return True

    def _inform(self, tick: Callable[[int], None]) -> None:
        hierarchy, resources = self._hierarchy, self.resources
        smooth, posterior = self._whole and not self._prior, hierarchy.weights(resources.threads)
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
            evidence = self._kept.pop(group, None) or member.evidence()
            outcome = hierarchy.inform(member, evidence, steps, smooth)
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
        self._take_failure(system, bases, max(group.last_repair() for group in self._groups), True)
        if self._whole:
            self._take_hyperparameters(system, posterior)

    def _take_failure(
        self, components: Sequence[int], failure: dict[str, Floats], since: int, checked: bool
    ) -> None:
        figures = Figures()
        for basis, values in failure.items():
            pf = np.minimum(np.einsum("tn,tn->t", self._weights[basis], values), 1)
            figures.reliability[basis] = pf[None]
        self.pf.append(figures.reliability["filtered"][0])
        # Life is that of what stands now, given all findings, as the last of those bases is.
        life = summaries.life(self.resources.system.timeline.times[since:], pf[None, since:])
        self.figures.append((components, replace(figures, life=life)))
        if self._whole and checked:
            self.coarse.update(self._check.coarse(self._weights["filtered"], failure["filtered"]))

    def _take_derived(self, group: Group, member: Member, outcome: Outcome) -> None:
        transitions, epochs = member.transitions, self._hierarchy.epoch_of
        marginals = outcome.posterior.marginals

        def by_point() -> Iterator[tuple[int, dict[str, Floats]]]:
            bases = {"filtered": epochs, "smoothed": 0 * epochs - 1}
            return shares_by_point(
                transitions,
                transitions.schedule(*group.history.pattern(group.units[0])),
                group.history.ticks[group.rows()],
                member.likelihoods,
                member.link.starts,
                {basis: outcome.weights[bases[basis]] for basis in marginals},
            )

        figures = derived_figures(transitions.space, marginals, by_point, self.resources.threads)
        self.figures.append((group.components, figures))

    def _take_group(self, group: Group, member: Member, outcome: Outcome) -> None:
        space, components, figures = member.transitions.space, group.components, Figures()
        self.figures.append((components, figures))
        for basis, marginals in outcome.posterior.marginals.items():
            for name, values in conditions(space, marginals, self.resources.threads):
                figures.condition[basis, name] = values[None]
        if space.definition.has_derived:
            self._take_derived(group, member, outcome)
        check, point_weights = QuadratureCheck(space), outcome.weights.sum(axis=1)
        for name, nodes in space.nodes.items():
            values = nodes.summarise(check.marginal(point_weights[-1:], name), summaries.LEVELS)
            figures.parameters[name] = values

        place = f"{self._place}, component {list(self.resources.system.kinds)[components[0]]}"
        member.transitions.check_edges(
            self.diagnostics, list(outcome.posterior.marginals.values()), place
        )
        self.diagnostics.check_nodes(check.boundary_mass(point_weights), [], place)
        epochs = self._hierarchy.epoch_of
        failed = np.einsum(
            "tjb,tjb->tb", outcome.weights[epochs], outcome.posterior.failure["filtered"]
        )
        self.under_resolved.update(check.under_resolved(point_weights))
        self.coarse.update(
            check.coarse(point_weights[epochs], failed / np.maximum(point_weights[epochs], 1e-300))
        )
        self._note_room(member, {space.definition.state, *space.nodes})

    def _take_hyperparameters(self, system: Sequence[int], posterior: Floats) -> None:
        epochs, figures = self._hierarchy.epoch_of, Figures()
        self.figures.append((system, figures))
        for name, nodes in self.resources.grid.nodes.items():
            values = nodes.summarise(self._check.marginal(posterior, name), summaries.LEVELS)
            figures.condition["filtered", name] = values[None, epochs]
            if not self._prior:
                figures.condition["smoothed", name] = values[None, 0 * epochs - 1]
            figures.parameters[name] = values[-1:]
        self.under_resolved.update(self._check.under_resolved(posterior, _NODE_SHARE))
        self.diagnostics.check_nodes(self._check.boundary_mass(posterior), [], self._place)

    def _note_room(self, member: Member, names: set[str]) -> None:
        resolution, fits = self.resources.counts, member.transitions.room()
        self.refinable -= {name for name in names if resolution.finer([name], fits) == resolution}
