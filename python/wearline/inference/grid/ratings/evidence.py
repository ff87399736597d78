"""The bridges with their findings in place, and what follows from those.

Each finding is put at its step of the stock's calendar. Ratings are exact, and so mask the
conditions. Findings of traffic and load change the odds of each step's load. A rating that nothing
on record could have led to is believed, and taken as a repair that was not recorded.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from wearline import _core
from wearline.errors import ImpossibleFindingsError, InputError
from wearline.inference.diagnostics import SURPRISE, Diagnostics, is_surprising
from wearline.inference.grid.linked_chains import Linked, LinkedChains
from wearline.modeling.clock import Clock
from wearline.modeling.ratings import Ratings
from wearline.modeling.stock import Inventory
from wearline.probability.arrays import Floats, Integers

#: After the model's actions come a repair of unknown kind, which leaves a bridge no worse; one
#: that is known only by a later rating; and the wait for a bridge to be built.
_ANYWHERE, _UNBUILT = 1, 2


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
    renewed
        The first slice after each bridge's last repair, recorded or not.
    """

    def __init__(
        self, inventory: Inventory, ratings: Ratings, prior: Floats, step: float, steps: int
    ) -> None:
        self.inventory, self.ratings = inventory, ratings
        count, table = len(inventory.names), ratings.table
        _, actions, states, _ = inventory.tables[0].transitions.shape
        numbers = {name: index for index, name in enumerate(inventory.names)}
        self._bridge = table["asset"].map(numbers).to_numpy(dtype=int)
        calendar = ratings.findings.calendar
        self.clock = Clock.of(table, self._bridge, list(inventory.names), calendar, step, steps)
        self._slice, self.steps = self.clock.slices, self.clock.steps
        _core.require_memory(40.0 * count * (self.steps + 1) * (states * 3 + 20), "the bridges")
        self.warnings: list[str] = []

        self.sizes = inventory.sizes.copy()
        sized = ratings.rows("size")
        self.sizes[self._bridge[sized.index]] = sized["low"]
        for name, size in ratings.findings.listed.get("size", pd.Series()).dropna().items():
            if not size > 0:
                raise InputError(f"the size of bridge {name} is {size:g}, but must be above 0")
            self.sizes[numbers[str(name)]] = size
        self._take_traffic(prior)
        self._take_repairs(actions)
        self._take_ratings(states, actions)
        self._reconcile(actions)

    def _take_repairs(self, actions: int) -> None:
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
        self.done: Integers = done[:, :-1]

    def commitments(self, start: int) -> list[Any]:
        """Return the rows of the repairs that are listed from that slice on."""
        rows = self.ratings.rows("repair")
        is_committed = (self._slice[rows.index] >= start) & ~self.ratings.masks["repair"][:, 0]
        return rows["row"][is_committed].tolist()

    @property
    def lags(self) -> Floats:
        """How long after its slice each bridge was last rated; 0 if it was repaired since."""
        lags, times = np.zeros(len(self.sizes)), self.ratings.table["time"].to_numpy()
        for (bridge, index), row in self._rated.items():
            lag = times[row] - (index - self.clock.births[bridge]) * self.clock.step
            lags[bridge] = lag * (index >= self.renewed[bridge])
        return lags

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

    def _take_ratings(self, states: int, actions: int) -> None:
        rows, masks = self.ratings.rows("condition"), self.ratings.masks["condition"]
        bridge, index = self._bridge[rows.index], self._slice[rows.index]
        same = np.diff(bridge) == 0
        twins = same & (np.diff(rows["time"]) == 0) & (masks[1:] != masks[:-1]).any(axis=1)
        for row in rows.index[1:][twins][:1]:
            raise ImpossibleFindingsError(
                f"{self.ratings.describe(row)} contradicts another rating of that time"
            )
        latest = np.append(~same | (np.diff(index) > 0), True)[: len(rows)]
        bridge, index, masks = bridge[latest], index[latest], masks[latest]
        self._rated = dict(zip(zip(bridge, index, strict=True), rows.index[latest], strict=True))
        self._ratings = np.ones((len(self.sizes), self.steps + 1, states))
        self._ratings[bridge, index] = masks
        # A rating at its time 0 says where a bridge starts.
        first = self._ratings[np.arange(len(self.sizes)), self.clock.births]
        initial = self.inventory.stacked("initial")[self.inventory.kinds] * first
        initial = np.where(initial.any(axis=1, keepdims=True), initial, first)
        self._initial = initial / initial.sum(axis=1, keepdims=True)

        repairs = np.pad((self.done > 0).cumsum(axis=1), ((0, 0), (1, 0)))[bridge, index]
        best, worst = masks.argmax(axis=1), states - 1 - masks[:, ::-1].argmax(axis=1)
        rises = (np.diff(bridge) == 0) & (worst[1:] < best[:-1]) & (np.diff(repairs) == 0)
        is_unbuilt = np.arange(self.steps) < self.clock.births[:, None]
        self._actions = np.where(is_unbuilt, actions + _UNBUILT, self.done.clip(0))
        self._actions[bridge[1:][rises], index[1:][rises] - 1] = actions + _ANYWHERE
        self._rises = int(rises.sum())
        is_repaired = (self._actions > 0) & ~is_unbuilt
        self.renewed: Integers = (is_repaired * np.arange(1, self.steps + 1)).max(axis=1)
        if self._rises:
            self.warnings.append(
                f"Ratings that rose with no repair on record: {self._rises}. Each is taken as an "
                f"unrecorded repair just before it. The first is "
                f"{self.ratings.describe(rows.index[latest][1:][rises][0])}"
            )

    @cached_property
    def _tables(self) -> Floats:
        """The shape (kinds, actions, loads, states, states), with three more actions at the end."""
        tables = self.inventory.stacked("transitions").transpose(0, 2, 1, 3, 4)
        states = tables.shape[-1]
        no_worse = np.tril(np.ones((states, states))) / np.arange(1, states + 1)[:, None]
        more = no_worse, np.full((states, states), 1 / states), np.eye(states)
        return np.concatenate([tables, *(table + 0 * tables[:, :1] for table in more)], axis=1)

    def _reconcile(self, actions: int) -> None:
        """Believe a rating that the recorded repair before it could not have led to."""
        leads, kinds = np.asarray(self._tables.any(axis=2)), self.inventory.kinds
        possible, repaired, rows = self._initial > 0, np.full(len(kinds), -1), []
        for step in range(
            max((index for _, index in self._rated), default=0) * (self.done > 0).any()
        ):
            possible = (possible[:, :, None] & leads[kinds, self._actions[:, step]]).any(axis=1)
            repaired[self.done[:, step] > 0] = step
            rating = self._ratings[:, step + 1] > 0
            possible &= rating
            for bridge in np.flatnonzero(~possible.any(axis=1) & (repaired >= 0)).tolist():
                self._actions[bridge, repaired[bridge]] = actions + _ANYWHERE
                possible[bridge], self._rises = rating[bridge], self._rises + 1
                if self.done[bridge, repaired[bridge]] < actions:
                    rows.append(self._rated.get((bridge, step + 1), -1))
            repaired[~rating.all(axis=1)] = -1
        if rows := [row for row in rows if row >= 0]:
            self.warnings.append(
                f"Ratings that the repair before them could not have led to: {len(rows)}. Each is "
                f"believed; check the repairs' gain and success. The first is "
                f"{self.ratings.describe(min(rows))}"
            )

    def infer(self, threads: int = 1) -> Linked:
        """Follow the bridges with no work but what is on record."""
        inventory, states, tables = self.inventory, self._ratings.shape[-1], self._tables
        ratings = self._ratings.copy()
        ratings[np.arange(len(ratings)), self.clock.births] = np.where(
            self.clock.births[:, None] > 0, 1, ratings[:, 0]
        )
        found = LinkedChains(
            tables.reshape(-1, *tables.shape[2:]),
            inventory.kinds[:, None] * tables.shape[1] + self._actions,
            self.shared,
            self.given_cause,
            self._initial,
            ratings,
        ).solve(threads)
        if found.impossible is not None:
            raise ImpossibleFindingsError(
                f"{self.ratings.describe(self._rated[found.impossible])} cannot follow from what "
                f"came before. Rate the bridge at time 0, or set condition.initial; to let it drop "
                f"several states in a step, give condition.rates"
            )
        if found.change > 1e-4:
            self.warnings.append(
                f"What the ratings tell of past traffic did not settle; probabilities up to the "
                f"last rating still moved by {found.change:.2g}"
            )
        log = (
            found.log_evidence + self._rises * np.log(states)
            if any(index for _, index in self._rated)
            else 0.0
        )
        logs = self.ratings.log_probability
        for (bridge, index), row in self._rated.items():
            is_rise = index and self._actions[bridge, index - 1] == tables.shape[1] - 2
            logs[row] = 0 if is_rise else math.log(found.chances[bridge, index])
        self.ratings.surprises, diagnostics = logs, Diagnostics()
        for row in np.flatnonzero(is_surprising(logs)).tolist():
            diagnostics.add(SURPRISE, self.ratings.describe(row))
        self.warnings += diagnostics.messages()
        return replace(found, log_evidence=float(log + self._traffic_log))
