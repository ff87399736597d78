"""Shrinks a decision model by merging similar states, so that many policies can be tried on it.

Each state is weighted by the time that the component spends in it, and by its part in the failures
to come. Along the state's axes, neighbouring cells are merged into spans that are narrow where the
weight is high. Quadrature points of the parameters are clustered by how likely they make failure
and each inspection's findings, at a few times. A merged state has the average transition and
observation probabilities of its members.

The reduced model only guides the search. The costs of strategies are computed on the full one.
"""

import heapq
import math
from dataclasses import replace
from itertools import pairwise, starmap
from typing import Any

import numpy as np
from scipy import sparse, special

from wearline.inference.pomdp import Pomdp, Stage
from wearline.probability.arrays import Floats, Integers

_LEAST_GROUPS = 24
#: Quadrature points are compared at so many times.
_TIMES = 4


def reduced(pomdp: Pomdp, most: int) -> Pomdp:
    """Return a model of about `most` states, or the same model if it has no more."""
    if pomdp.states <= most:
        return pomdp
    now, new = pomdp.known_sojourns or pomdp.sojourns()
    spent, failing = now.by_state + new.by_state
    # What will fail decides a plan, however unlikely it is.
    weight = sum(share / max(share.sum(), 1e-300) for share in (spent, 2 * failing))
    weight = np.reshape(weight, pomdp.shape)
    room = most / min(_LEAST_GROUPS, pomdp.shape[0])
    # Augmented states, on the last axis but one, outlast a repair and so are not merged.
    merged = [axis for axis in range(1, weight.ndim) if axis != weight.ndim - 2]
    scale = min(room / math.prod(pomdp.shape[1:]), 1) ** (
        1 / max(sum(pomdp.shape[axis] > 1 for axis in merged), 1)
    )
    labels: list[Integers] = [np.arange(size) for size in pomdp.shape]
    for axis in merged:
        along = np.moveaxis(weight, axis, 0).reshape(pomdp.shape[axis], -1).sum(axis=1)
        labels[axis] = _spans(along, max(int(len(along) * scale), 12))
    inner = [int(axis_labels.max()) + 1 for axis_labels in labels[1:]]
    importance = np.sqrt(weight.reshape(len(weight), -1).sum(axis=1))
    labels[0] = _groups(_traits(pomdp), importance, max(most // math.prod(inner), 6))
    shape = int(labels[0].max()) + 1, *inner
    label = np.ravel_multi_index(np.meshgrid(*labels, indexing="ij", sparse=True), shape).ravel()
    return _merged(pomdp, shape, label, spent + 1e-200, now.risk)


def _spans(weights: Floats, count: int) -> Integers:
    """Label neighbours alike, in spans that are narrow where the weight is."""
    if count >= len(weights):
        return np.arange(len(weights))
    density = np.sqrt(weights) + 1e-300
    ends = (density / density.sum()).cumsum()
    return np.unique(np.minimum(ends * count, count - 0.5).astype(int), return_inverse=True)[1]


def _traits(pomdp: Pomdp) -> Floats:
    """Return, for each quadrature point, the normal scores of failure and of the findings."""
    points, stride, traits = pomdp.shape[0], -(-pomdp.steps // _TIMES), []

    def by_point(masses: Floats) -> Floats:
        return np.asarray(masses.reshape(points, -1).sum(axis=1))

    for life, masses in ((0, pomdp.belief), (int(pomdp.life_after[0]), pomdp.fresh)):
        whole = np.maximum(by_point(masses), 1e-300)
        for before, step in pairwise([0, *range((pomdp.steps - 1) % stride, pomdp.steps, stride)]):
            masses = pomdp.advance(masses, life, before, step).masses
            surviving = by_point(masses) - by_point(masses * pomdp.stage(life, step).risk)
            traits.append(failed := 1 - surviving / whole)
            for technique, inspection in enumerate(pomdp.inspections):
                badness = np.linspace(0, 1, len(inspection.outcomes))
                worse = pomdp.weighed(masses, life, step, technique, badness)
                traits.append(failed + by_point(worse) / whole)
    return np.asarray(special.ndtri(np.clip(traits, 1e-4, 1 - 1e-4)).T)


def _groups(traits: Floats, weights: Floats, count: int) -> Integers:
    """Halve the group that is most spread, across its main axis, until there are `count`."""

    def entry(members: Integers) -> tuple[float, int, Integers, Floats]:
        member_weights = weights[members] + 1e-150
        offsets = traits[members] - np.average(traits[members], axis=0, weights=member_weights)
        spreads, axes = np.linalg.eigh((offsets.T * member_weights) @ offsets)
        return -float(spreads.sum()), int(members[0]), members, offsets @ axes[:, -1]

    waiting = [entry(np.arange(len(traits)))]
    whole: list[Integers] = []
    while waiting and len(waiting) + len(whole) < count:
        *_, members, places = heapq.heappop(waiting)
        if not 0 < (upper := places > 0).sum() < len(members):
            whole.append(members)
            continue
        for half in (members[upper], members[~upper]):
            heapq.heappush(waiting, entry(half))
    labels = np.empty(len(traits), dtype=int)
    ranked = sorted(
        [*whole, *(queued[2] for queued in waiting)], key=lambda group: traits[group].mean()
    )
    for label, members in enumerate(ranked):
        labels[members] = label
    return labels


def _merged(
    pomdp: Pomdp, shape: tuple[int, ...], label: Integers, weight: Floats, risk: Floats
) -> Pomdp:
    count = math.prod(shape)

    def gathered(masses: Floats) -> Floats:
        return np.bincount(label, masses, count).astype(float)

    targets, starts = label.astype(np.int32), np.arange(len(label) + 1, dtype=np.int32)
    shares = weight / gathered(weight)[label]
    average = sparse.csc_array((shares, targets, starts), (count, len(label))).tocsr()

    def stage(moves: Any, risk: Floats) -> Stage:
        relabelled = moves.data, targets[moves.indices], moves.indptr
        return Stage(average @ sparse.csr_array(relabelled, (len(label), count)), average @ risk)

    def observed(matrix: Floats) -> Floats:
        repeated = average.data, average.indices % matrix.shape[1], average.indptr
        merged = sparse.csr_array(repeated, (count, matrix.shape[1])) @ matrix.T
        return np.ascontiguousarray(merged.T)

    augmented_states = np.arange(shape[0] * shape[-2]).reshape(-1, 1, shape[-2], 1)
    classes = np.broadcast_to(
        augmented_states, (shape[0], math.prod(shape[1:-2]), *shape[-2:])
    ).ravel()
    # Within a merged class, those are repaired that would fail.
    repaired = pomdp.by_class(pomdp.belief * (risk + 1e-3))
    repaired += 1e-200
    joined = np.zeros(len(repaired), dtype=int)
    joined[pomdp.classes] = classes[label]
    repaired /= np.bincount(joined, repaired)[joined]
    return replace(
        pomdp,
        shape=shape,
        belief=gathered(pomdp.belief),
        stages=list(starmap(stage, pomdp.stages)),
        observation_matrices=list(map(observed, pomdp.observation_matrices)),
        classes=classes,
        known_sojourns=(),
        fresh=gathered(repaired[pomdp.classes] * pomdp.fresh),
    )
