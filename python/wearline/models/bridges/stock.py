"""The bridges with their findings in place, and what follows from those."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from wearline import _core
from wearline.errors import ImpossibleFindingsError
from wearline.inference.doubts import SURPRISE, Doubts, is_surprising
from wearline.inference.linked_chains import Linked, LinkedChains
from wearline.models.bridges.keys import NOTHING
from wearline.models.bridges.sightings import Sightings
from wearline.models.bridges.tables import Kind
from wearline.probability.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Inventory:
    """Each bridge's name, kind and size; and the number of the reference bridge, or -1."""

    names: Sequence[str]
    tables: Sequence[Kind]
    kinds: Integers
    sizes: Floats
    reference: int

    def stacked(self, name: str) -> Floats:
        return np.array([getattr(own, name) for own in self.tables])


def _slices(table: pd.DataFrame, step: float) -> Integers:
    """Traffic and work are of the step that they fall in, and a rating is of the nearest slice.

    But a rating stays on its own side of a repair in the same step.
    """
    steps = np.floor(table["time"] / step + 1e-9)
    is_repair = (table["quantity"] == "repair") & (table["value"].str.casefold() != NOTHING)
    repaired = table["time"].where(is_repair).groupby([table["asset"], steps]).transform("max")
    later = np.where(repaired.isna(), table["time"] / step - steps >= 0.5, table["time"] > repaired)
    return np.asarray(steps + (later & (table["quantity"] == "condition")), dtype=int)


class Bridges:
    """Puts each finding at its step. `prior` is the distribution of traffic at the reference.

    Attributes
    ----------
    shared, given_cause
        Given the findings on traffic and load: the traffic at the reference in each step, and each
        bridge's load given that.
    done
        The shape (bridges, steps): the recorded action, or -1.
    renewed
        The first slice after each bridge's last repair, recorded or not.
    now
        The slice of the latest rating.
    logs
        After `infer`: the log probability of each finding that is a rating, given earlier ones.
    """

    def __init__(
        self, inventory: Inventory, sightings: Sightings, prior: Floats, step: float, steps: int
    ) -> None:
        self.inventory, self.sightings, self.steps = inventory, sightings, steps
        count, table = len(inventory.names), sightings.table
        _, actions, states, _ = inventory.tables[0].transitions.shape
        _core.require_memory(40.0 * count * (steps + 1) * (states * 3 + 20), "the bridges")
        numbers = {name: index for index, name in enumerate(inventory.names)}
        self._bridge = table["asset"].map(numbers).to_numpy(dtype=int)
        self._slice = _slices(table, step)
        self.warnings = list(sightings.warnings)

        self.sizes = inventory.sizes.copy()
        sized = sightings.rows("size")
        self.sizes[self._bridge[sized.index]] = sized["low"]
        self._take_traffic(prior)
        allowed = self._likelihoods("repair", actions)
        self.done: Integers = np.where(allowed.all(axis=-1), -1, allowed.argmax(axis=-1))
        self._take_ratings(states, actions)

    def _likelihoods(self, quantity: str, states: int) -> Floats:
        """Findings of one step multiply. Those of the last slice concern no step."""
        found = np.ones((len(self.sizes), self.steps + 1, states))
        rows = self.sightings.rows(quantity).index
        if len(rows):
            place = self._bridge[rows], self._slice[rows]
            np.multiply.at(found, place, self.sightings.masks[quantity])
            for row in rows[np.flatnonzero(found[place].sum(axis=-1) == 0)[-1:]]:
                raise ImpossibleFindingsError(
                    f"{self.sightings.describe(row)} contradicts another finding of that step"
                )
        return found[:, :-1]

    def _take_traffic(self, prior: Floats) -> None:
        own = self.inventory
        links, loads = own.stacked("traffic")[own.kinds], own.stacked("loads")[own.kinds]
        if own.reference >= 0:
            links[own.reference] = np.eye(len(prior))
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
        seen = self.sightings.table["quantity"].isin(["traffic", "load"]).to_numpy()
        for step in np.flatnonzero(logs.max(axis=1) == -np.inf)[:1]:
            rows = np.flatnonzero(seen & (self._slice == step))
            raise ImpossibleFindingsError(
                f"the model cannot produce the traffic and loads of one step together: "
                f"{'; '.join(map(self.sightings.describe, rows[:5]))}"
            )
        self.shared = special.softmax(logs, axis=1)
        self._traffic_log = float(special.logsumexp(logs, axis=1).sum()) if seen.any() else 0.0

    def _take_ratings(self, states: int, actions: int) -> None:
        rows, masks = self.sightings.rows("condition"), self.sightings.masks["condition"]
        bridge, index = self._bridge[rows.index], self._slice[rows.index]
        same = np.diff(bridge) == 0
        twins = same & (np.diff(rows["time"]) == 0) & (masks[1:] != masks[:-1]).any(axis=1)
        for row in rows.index[1:][twins][:1]:
            raise ImpossibleFindingsError(
                f"{self.sightings.describe(row)} contradicts another rating of that time"
            )
        latest = np.append(~same | (np.diff(index) > 0), True)[: len(rows)]
        bridge, index, masks = bridge[latest], index[latest], masks[latest]
        self._rated = dict(zip(zip(bridge, index, strict=True), rows.index[latest], strict=True))
        self._ratings = np.ones((len(self.sizes), self.steps + 1, states))
        self._ratings[bridge, index] = masks
        self.now = int(index.max(initial=0))

        repairs = np.pad((self.done > 0).cumsum(axis=1), ((0, 0), (1, 0)))[bridge, index]
        best, worst = masks.argmax(axis=1), states - 1 - masks[:, ::-1].argmax(axis=1)
        rises = (np.diff(bridge) == 0) & (worst[1:] < best[:-1]) & (np.diff(repairs) == 0)
        # The action after the last leads anywhere.
        self._actions = self.done.clip(0)
        self._actions[bridge[1:][rises], index[1:][rises] - 1] = actions
        self._rises = int(rises.sum())
        self.renewed: Integers = ((self._actions > 0) * np.arange(1, self.steps + 1)).max(axis=1)
        if self._rises:
            self.warnings.append(
                f"Ratings that rose with no repair on record: {self._rises}. Each is taken as an "
                f"unrecorded repair just before it. The first is "
                f"{self.sightings.describe(rows.index[latest][1:][rises][0])}"
            )

    def infer(self) -> Linked:
        """Follow the bridges with no work but what is on record."""
        own, states = self.inventory, self._ratings.shape[-1]
        tables = own.stacked("transitions").transpose(0, 2, 1, 3, 4)
        tables = np.concatenate([tables, np.full_like(tables[:, :1], 1 / states)], axis=1)
        # A rating at time 0 says where a bridge starts.
        initial = own.stacked("initial")[own.kinds] * self._ratings[:, 0]
        initial = np.where(initial.any(axis=1, keepdims=True), initial, self._ratings[:, 0])
        found = LinkedChains(
            tables.reshape(-1, *tables.shape[2:]),
            own.kinds[:, None] * tables.shape[1] + self._actions,
            self.shared,
            self.given_cause,
            initial / initial.sum(axis=1, keepdims=True),
            self._ratings,
        ).solve()
        if found.impossible is not None:
            raise ImpossibleFindingsError(
                f"{self.sightings.describe(self._rated[found.impossible])} cannot follow from what "
                f"came before. Rate the bridge at time 0, or set condition.initial; to let it drop "
                f"several states in a step, give condition.rates"
            )
        if found.change > 1e-4:
            self.warnings.append(
                f"What the ratings tell of past traffic did not settle; probabilities up to the "
                f"last rating still moved by {found.change:.2g}"
            )
        log = found.log_evidence + self._rises * np.log(states) if self.now else 0.0
        self.logs = np.full(len(self.sightings.table), np.nan)
        for (bridge, index), row in self._rated.items():
            is_rise = index and self._actions[bridge, index - 1] == tables.shape[1] - 1
            self.logs[row] = 0 if is_rise else math.log(found.chances[bridge, index])
        doubts = Doubts()
        for row in np.flatnonzero(is_surprising(self.logs)).tolist():
            doubts.add(SURPRISE, self.sightings.describe(row))
        self.warnings += doubts.messages()
        return replace(found, log_evidence=float(log + self._traffic_log))
