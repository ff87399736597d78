"""The bridges with their findings in place, and what follows from those.

Traffic and work are of the step of the stock's calendar that they fall in. Findings of traffic and
load change the odds of that step's load. A rating is exact, and counts at its own time: `Segments`
divides the step there.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from wearline import _core
from wearline.errors import ImpossibleFindingsError, InputError
from wearline.inference.diagnostics import SURPRISE, Diagnostics, is_surprising
from wearline.inference.grid.linked_chains import Linked, LinkedChains
from wearline.inference.grid.ratings.segments import Segments
from wearline.modeling.clock import Clock
from wearline.modeling.ratings import Ratings
from wearline.modeling.stock import Inventory
from wearline.probability.arrays import Booleans, Floats, Integers


class Bridges:
    """Puts each finding at its step. `prior` is the distribution of traffic at the reference.

    Attributes
    ----------
    shared, given_cause
        Given the findings on traffic and load: the traffic at the reference in each step, and each
        bridge's load given that.
    clock
        The stock's steps, of which the arrays here are.
    done
        The shape (bridges, steps): the recorded action, or -1. The one after the model's last is a
        repair of unknown kind.
    """

    def __init__(
        self, inventory: Inventory, ratings: Ratings, prior: Floats, step: float, steps: int
    ) -> None:
        self.inventory, self.ratings = inventory, ratings
        count, table = len(inventory.names), ratings.table
        states = len(inventory.tables[0].initial)
        numbers = {name: index for index, name in enumerate(inventory.names)}
        self._bridge = table["asset"].map(numbers).to_numpy(dtype=int)
        calendar = ratings.findings.calendar
        self.clock = Clock.of(table, self._bridge, list(inventory.names), calendar, step, steps)
        self._slice, self.steps = self.clock.slices, self.clock.steps
        _core.require_memory(40.0 * count * (self.steps + 1) * (states * 3 + 24), "the bridges")
        self.warnings: list[str] = []
        self._ages = (table["time"].to_numpy(dtype=float) / step).round(8)

        self.sizes = inventory.sizes.copy()
        sized = ratings.rows("size")
        self.sizes[self._bridge[sized.index]] = sized["low"]
        for name, size in ratings.findings.listed.get("size", pd.Series()).dropna().items():
            if not size > 0:
                raise InputError(f"the size of bridge {name} is {size:g}, but must be above 0")
            self.sizes[numbers[str(name)]] = size
        self._take_traffic(prior)
        self._take_repairs()
        self._take_ratings()

    def _take_repairs(self) -> None:
        """Of several in one step, that which gains most counts."""
        rows, kinds = (
            self.ratings.rows("repair").index,
            self.ratings.masks["repair"].argmax(axis=1),
        )
        from_worst = self.inventory.tables[0].transitions[0, :, -1]
        order = np.argsort(
            -np.append(from_worst @ np.arange(from_worst.shape[1]), np.inf)[kinds], kind="stable"
        )
        done = np.full((len(self.sizes), self.steps + 1), -1)
        place = self._bridge[rows], self._slice[rows]
        done[place[0][order], place[1][order]] = kinds[order]
        for row in rows[(kinds == 0) != (done[place] == 0)][:1]:
            raise ImpossibleFindingsError(
                f"{self.ratings.describe(row)} contradicts another finding of that step"
            )
        if len(lesser := rows[done[place] != kinds]):
            self.warnings.append(
                f"Repairs that do not count, beside a greater one in their step: {len(lesser)}. "
                f"The first is {self.ratings.describe(lesser[0])}"
            )
        done_at = np.zeros(done.shape)
        np.maximum.at(done_at, place, self._ages[rows])
        self.done: Integers = done[:, :-1]
        self._done_at = done_at[:, :-1]

    def commitments(self, start: int) -> list[Any]:
        """Return the rows of the repairs that are listed from that slice on."""
        rows = self.ratings.rows("repair")
        is_committed = (self._slice[rows.index] >= start) & ~self.ratings.masks["repair"][:, 0]
        return rows["row"][is_committed].tolist()

    def _likelihoods(self, quantity: str, states: int) -> Floats:
        """Findings of one step multiply. Those of the last slice concern no step."""
        found = np.ones((len(self.sizes), self.steps + 1, states))
        rows = self.ratings.rows(quantity).index
        if len(rows):
            place = self._bridge[rows], self._slice[rows]
            np.multiply.at(found, place, self.ratings.masks[quantity])
            for row in rows[np.flatnonzero(found[place].sum(axis=-1) == 0)[-1:]]:
                raise ImpossibleFindingsError(
                    f"{self.ratings.describe(row)} contradicts another finding of that step"
                )
        return found[:, :-1]

    def _take_traffic(self, prior: Floats) -> None:
        inventory = self.inventory
        links, loads = (
            inventory.stacked("traffic")[inventory.kinds],
            inventory.stacked("loads")[inventory.kinds],
        )
        if inventory.reference >= 0:
            links[inventory.reference] = np.eye(len(prior))
        joint = (links[:, None] * self._likelihoods("traffic", len(prior))[:, :, None]) @ loads[
            :, None
        ]
        joint *= self._likelihoods("load", loads.shape[-1])[:, :, None]
        sums = joint.sum(axis=-1, keepdims=True)
        self.given_cause = np.where(
            sums > 0, joint / np.where(sums > 0, sums, 1), 1 / joint.shape[-1]
        )
        with np.errstate(divide="ignore"):
            logs = np.log(prior) + np.log(sums[..., 0]).sum(axis=0)
        seen = self.ratings.table["quantity"].isin(["traffic", "load"]).to_numpy()
        for step in np.flatnonzero(logs.max(axis=1) == -np.inf)[:1]:
            rows = np.flatnonzero(seen & (self._slice == step))
            raise ImpossibleFindingsError(
                f"the model cannot produce the traffic and loads of one step together: "
                f"{'; '.join(map(self.ratings.describe, rows[:5]))}"
            )
        self.shared = special.softmax(logs, axis=1)
        self._traffic_log = float(special.logsumexp(logs, axis=1).sum()) if seen.any() else 0.0

    def _take_ratings(self) -> None:
        rows, masks = self.ratings.rows("condition").index, self.ratings.masks["condition"]
        is_twin = (np.diff(self._bridge[rows]) == 0) & (np.diff(self._ages[rows]) == 0)
        for row in rows[1:][is_twin & (masks[1:] != masks[:-1]).any(axis=1)][:1]:
            raise ImpossibleFindingsError(
                f"{self.ratings.describe(row)} contradicts another rating of that time"
            )
        is_last = np.append(~is_twin, True)[: len(rows)]
        self._rated: Integers = rows.to_numpy()[is_last]
        self._masks: Booleans = masks[is_last]

    def _initial(self, edges: Floats) -> tuple[Floats, Booleans]:
        """Return each bridge's distribution at its first slice, and the ratings that come later.

        A rating at that slice says where the bridge starts. So does one in the first half step
        that the model's own start could not have led to.
        """
        inventory, bridge, age = self.inventory, self._bridge[self._rated], self._ages[self._rated]
        initial, kinds = inventory.stacked("initial"), inventory.kinds
        leads = np.einsum("ks,klst->kt", initial, inventory.stacked("transitions")[:, :, 0]) > 0
        is_unforeseen = ~(leads[kinds[bridge]] & self._masks).any(axis=1)
        is_start = age <= edges[bridge, self.clock.births[bridge]]
        is_start |= is_unforeseen & (age < 0.5) & (np.diff(bridge, prepend=-1) > 0)
        first = np.ones(initial[kinds].shape)
        first[bridge[is_start]] = self._masks[is_start]
        initial = initial[kinds] * first
        initial = np.where(initial.any(axis=1, keepdims=True), initial, first)
        return initial / initial.sum(axis=1, keepdims=True), ~is_start

    def infer(self, threads: int = 1, at_present: bool = False) -> tuple[Linked, Integers]:
        """Follow the bridges with no work but what is on record.

        With `at_present`, the slice of the present has each bridge at that very time. Also return
        the first slice after each bridge's last repair, recorded or not.
        """
        edges = self.clock.ages(at_present)
        initial, is_later = self._initial(edges)
        rows, bridge = self._rated[is_later], self._bridge[self._rated[is_later]]
        rated = bridge, self._ages[rows], self._masks[is_later]
        segments = Segments(self.inventory, edges, self.done, self._done_at, *rated, initial)
        states, slices = initial.shape[1], segments.steps + 1
        likelihoods = np.ones((*edges.shape, states + 1))
        likelihoods[bridge, slices, -1] = 0
        causes, initial = (self.shared, self.given_cause), np.pad(initial, [(0, 0), (0, 1)])
        found = LinkedChains(*segments.step_matrices(), *causes, initial, likelihoods).solve(
            threads
        )
        # A step's ratings have one probability together, which goes to the last of them.
        is_last = np.append((np.diff(bridge) > 0) | (np.diff(slices) > 0), True)[: len(rows)]
        if found.impossible is not None:
            [row] = rows[
                is_last & (bridge == found.impossible[0]) & (slices == found.impossible[1])
            ]
            raise ImpossibleFindingsError(
                f"{self.ratings.describe(row)} cannot follow from what came before. Rate the "
                f"bridge at time 0, or set condition.initial; to let it drop several states in a "
                f"step, give condition.rates"
            )
        logs = np.zeros(edges.shape)
        np.add.at(logs, (bridge, slices), segments.are_after_a_rise() * np.log(states))
        logs = (logs + np.log(found.chances))[bridge, slices].clip(max=0)
        self.ratings.log_probability[rows[is_last]] = logs[is_last]
        self._warn(segments, rows, found.change)
        log = found.log_evidence + segments.unexplained * np.log(states) if len(rows) else 0.0
        renewed = (segments.is_repaired * np.arange(1, self.steps + 1)).max(axis=1)
        filtered, smoothed = found.filtered[..., :-1], found.smoothed[..., :-1]
        return Linked(filtered, smoothed, float(log + self._traffic_log), found.chances), renewed

    def _warn(self, segments: Segments, rows: Integers, change: float) -> None:
        """`rows` are those of the segments' ratings."""
        if len(rises := rows[segments.rises]):
            self.warnings.append(
                f"Ratings that rose with no repair on record: {len(rises)}. Each is taken as an "
                f"unrecorded repair just before it. The first is {self.ratings.describe(rises[0])}"
            )
        if len(unreachable := rows[segments.unreachable]):
            self.warnings.append(
                f"Ratings that the repair before them could not have led to: {len(unreachable)}. "
                f"Each is believed; check the repairs' gain and success. The first is "
                f"{self.ratings.describe(unreachable[0])}"
            )
        if change > 1e-4:
            self.warnings.append(
                f"What the ratings tell of past traffic did not settle; probabilities up to the "
                f"last rating still moved by {change:.2g}"
            )
        self.ratings.surprises, diagnostics = self.ratings.log_probability, Diagnostics()
        for row in np.flatnonzero(is_surprising(self.ratings.surprises)).tolist():
            diagnostics.add(SURPRISE, self.ratings.describe(row))
        self.warnings += diagnostics.messages()

    def known_times(self, failed: int, renewed: Integers) -> Floats:
        """Return the times of each bridge's own slices, with two of them moved to its ratings.

        The slice before the last rating that was not failed moves on to that rating, and the slice
        after the first failed one since any repair moves back. pf is the same at both places.
        """
        clock, bridge, age = self.clock, self._bridge[self._rated], self._ages[self._rated]
        ages = np.tile(np.arange(clock.length + 1.0), (len(self.sizes), 1))
        sound = np.zeros(len(ages))
        np.maximum.at(sound, bridge, age * ~self._masks[:, failed:].any(axis=1))
        repaired = self._done_at.max(axis=1, initial=-1, where=self.done > 0)
        is_failed = ~self._masks[:, :failed].any(axis=1) & (
            age > np.maximum(sound, repaired)[bridge]
        )
        is_failed &= np.ceil(age) >= (renewed - clock.births)[bridge]
        np.minimum.at(
            ages, (bridge[is_failed], np.ceil(age[is_failed]).astype(int)), age[is_failed]
        )
        ages[np.arange(len(ages)), sound.astype(int)] = sound
        return ages * clock.step
