"""Divides each bridge's steps at its ratings, so that a rating counts at its own time.

A segment runs from a slice or a rating to the next one. In a segment that holds a repair, the
bridge moves by the repair's transition matrix. In any other it ages for the segment's duration. A
step's matrix is the product over its segments, with the columns that each rating rules out set to
0. The probability that this removes goes to one more state, which the next slice then excludes.

A rating is believed. If it rose with no repair on record, the segment before it holds a repair that
could have led anywhere. A recorded repair that could not have led to it is replaced by such a one.
"""

import numpy as np
import pandas as pd

from wearline.modeling.stock import Inventory, Kind
from wearline.probability import markov
from wearline.probability.arrays import Booleans, Floats, Integers

#: After the model's actions comes a repair of unknown kind, which leaves a bridge no worse. Then
#: comes one that is known only by a later rating.
_ANYWHERE = 1


def _aged(kind: Kind, durations: Floats) -> Floats:
    """Return matrices of the shape (durations, loads, states, states), for up to two steps."""
    step, spans = kind.transitions[:, 0], durations[:, None, None]
    if kind.rates is not None:
        part = markov.transition(kind.rates * spans, 1.0)
    else:
        stay = np.diagonal(step, axis1=1, axis2=2)[:, :-1] ** (spans - (spans > 1))
        part = markov.generator(1 - stay) + np.eye(step.shape[-1])
        part = np.where(spans[..., None] > 1, step @ part, part)
    return np.asarray(np.where(spans[..., None] == 1, step, part))


def _distinct(*columns: Integers | Floats) -> tuple[Integers, Integers]:
    """Return the first row with each combination of values, and each row's combination."""
    codes = np.zeros(len(columns[0]), dtype=int)
    for column in columns:
        numbers, values = pd.factorize(column)
        codes = pd.factorize(codes * len(values) + numbers)[0]
    return np.unique(codes, return_index=True)[1], codes


class Segments:
    """The segments of all bridges, in order of bridge and time. Times are counted in steps.

    Parameters
    ----------
    edges
        The shape (bridges, steps + 1): each bridge's age at each slice, and 0 until it is built.
    done, done_at
        The shape (bridges, steps): the recorded action or -1, and the age at which it was done.
    bridge, age, masks
        Of each rating after a bridge's first slice, in order: and the conditions that it leaves.
    initial
        The distribution of each bridge's condition at its first slice.

    Attributes
    ----------
    steps
        That of each rating.
    rises, unreachable
        The ratings that rose with no repair on record; and those that the repair of a known kind
        before them could not have led to.
    unexplained
        How many segments hold a repair that could have led anywhere.
    is_repaired
        The shape (bridges, steps): whether there is any repair, recorded or not.
    """

    def __init__(
        self,
        inventory: Inventory,
        edges: Floats,
        done: Integers,
        done_at: Floats,
        bridge: Integers,
        age: Floats,
        masks: Booleans,
        initial: Floats,
    ) -> None:
        self._inventory, self._shape, count = inventory, done.shape, done.size
        self._anywhere = len(inventory.tables[0].costs) + _ANYWHERE
        # No bridge's ages overlap another's, so one search finds the steps of all.
        apart = np.arange(len(edges)) * (edges.max() + 1)
        found = np.searchsorted((edges[:, 1:] + apart[:, None]).ravel(), age + apart[bridge])
        self.steps = found - bridge * done.shape[1]
        # A step has a segment up to each of its ratings, and one more up to its end.
        places = np.concatenate([found, np.arange(count)])
        order = np.argsort(places, kind="stable")
        self._place, self._rating = places[order], np.where(order < len(found), order, -1)
        self._rated = np.flatnonzero(self._rating >= 0)
        self._masks = np.vstack([masks, np.ones(masks.shape[1], dtype=bool)])
        self._rank = np.arange(len(order)) - np.searchsorted(self._place, self._place)
        ends = np.concatenate([age, edges[:, 1:].ravel()])[order]
        starts = np.where(self._rank > 0, np.roll(ends, 1), edges[:, :-1].ravel()[self._place])
        self._durations = (ends - starts).round(9)

        # At one time, a rating comes before a repair.
        when = done_at.ravel()[self._place]
        holds = ((starts <= when) | (self._rank == 0)) & ((when < ends) | (self._rating < 0))
        self._actions = done.ravel()[self._place].clip(0) * holds
        self.rises = self._take_rises(bridge, initial)
        self.unreachable = self._reconcile(initial)
        self.unexplained = int((self._actions == self._anywhere).sum())
        self.is_repaired = np.bincount(self._place, self._actions, count).reshape(done.shape) > 0

    def _take_rises(self, bridge: Integers, initial: Floats) -> Integers:
        masks, repairs = self._masks[:-1], np.append(0, (self._actions > 0).cumsum())
        is_first = np.diff(bridge, prepend=-1) > 0
        earlier = np.where(is_first[:, None], initial[bridge] > 0, np.roll(masks, 1, axis=0))
        born = np.searchsorted(self._place, bridge * self._shape[1])
        since = np.where(is_first, born, np.roll(self._rated, 1) + 1)
        worst = masks.shape[1] - 1 - masks[:, ::-1].argmax(axis=1)
        has_risen = (worst < earlier.argmax(axis=1)) & (repairs[self._rated + 1] == repairs[since])
        self._actions[self._rated[has_risen]] = self._anywhere
        return np.flatnonzero(has_risen)

    def _matrices(self) -> tuple[Floats, Integers]:
        """Return distinct matrices (number, loads, states, states), and each segment's number."""
        kinds = self._inventory.kinds[self._place // self._shape[1]]
        durations = self._durations * (self._actions == 0)
        firsts, numbers = _distinct(kinds, self._actions, durations)
        loads, _, states, _ = self._inventory.tables[0].transitions.shape
        no_worse = np.tril(np.ones((states, states))) / np.arange(1, states + 1)[:, None]
        more = np.stack([no_worse, np.full((states, states), 1 / states)])[:, None]
        matrices = np.empty((len(firsts), loads, states, states))
        for number, kind in enumerate(self._inventory.tables):
            places = np.flatnonzero(kinds[firsts] == number)
            actions = self._actions[firsts[places]]
            by_action = np.concatenate([kind.transitions.swapaxes(0, 1), more.repeat(loads, 1)])
            matrices[places] = by_action[actions]
            ageing = places[actions == 0]
            matrices[ageing] = _aged(kind, durations[firsts[ageing]])
        return matrices, numbers

    def _reconcile(self, initial: Floats) -> Integers:
        bridges, steps = self._shape
        if not (len(self._rated) and self._actions.any()):
            return np.zeros(0, dtype=int)
        matrices, numbers = self._matrices()
        leads, possible, found = np.asarray(matrices.any(axis=1)), initial > 0, []
        firsts = np.searchsorted(self._place, np.arange(bridges) * steps)
        counts, repair = np.zeros(bridges, dtype=int), np.full(bridges, -1)
        of_bridge = self._place[self._rated] // steps
        np.maximum.at(counts, of_bridge, self._rated - firsts[of_bridge] + 1)
        for turn in range(counts.max()):
            bridge = np.flatnonzero(counts > turn)
            segment = firsts[bridge] + turn
            mask = self._masks[self._rating[segment]]
            after = (possible[bridge, :, None] & leads[numbers[segment]]).any(axis=1) & mask
            last = np.where(self._actions[segment] > 0, segment, repair[bridge])
            is_stuck = ~after.any(axis=1) & (last >= 0)
            is_known = self._actions[last] < self._anywhere - _ANYWHERE
            found += self._rating[segment[is_stuck & is_known]].tolist()
            self._actions[last[is_stuck]] = self._anywhere
            possible[bridge] = np.where(is_stuck[:, None], mask, after)
            repair[bridge] = np.where(mask.all(axis=1), last, -1)
        return np.sort(np.array(found, dtype=int))

    def are_after_a_rise(self) -> Booleans:
        """Say of each rating whether the segment before it could have led anywhere."""
        return np.asarray(self._actions[self._rated] == self._anywhere)

    def step_matrices(self) -> tuple[Floats, Integers]:
        """Return distinct matrices, with one more state, and the number of each bridge's steps'."""
        matrices, numbers = self._matrices()
        patterns = _distinct(*self._masks.T)[1][self._rating]
        tables = np.broadcast_to(np.eye(matrices.shape[-1]), matrices[:1].shape)
        schedule, finished = np.zeros(np.prod(self._shape), dtype=int), list[Floats]()
        for rank in range(self._rank.max() + 1):
            segment = np.flatnonzero(self._rank == rank)
            place = self._place[segment]
            firsts, which = _distinct(schedule[place], numbers[segment], patterns[segment])
            masks = self._masks[self._rating[segment[firsts]], None, None]
            tables = tables[schedule[place[firsts]]] @ matrices[numbers[segment[firsts]]] * masks
            # A step that goes on counts among this turn's matrices, and one that ends among all.
            is_last = self._rating[segment] < 0
            schedule[place] = which + is_last * sum(map(len, finished))
            finished.append(tables)
        whole = np.pad(np.concatenate(finished), [(0, 0), (0, 0), (0, 1), (0, 1)])
        whole[..., -1] = (1 - whole.sum(axis=-1)).clip(0)
        return whole, schedule.reshape(self._shape)
