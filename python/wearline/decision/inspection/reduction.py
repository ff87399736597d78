"""Merges like states of an outlook, until it is small enough to search many policies on."""

import heapq
import math
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy import sparse, special

from wearline.inference.pomdp import Pomdp, Stage
from wearline.probability.arrays import Floats, Integers

_LEAST_GROUPS = 24
#: Blocks are compared at so many times.
_TIMES = 4


def reduced(outlook: Pomdp, most: int) -> Pomdp:
    """A merged state does what its members do, weighted by the time that is spent in them."""
    if outlook.states <= most:
        return outlook
    spent, failing = np.zeros((2, outlook.states))
    for *_, masses, risks in outlook.sojourns():
        spent += masses
        failing += risks
    # What will fail decides a plan, however unlikely it is.
    weight = sum(own / max(own.sum(), 1e-300) for own in (spent, 2 * failing))
    weight = np.reshape(weight, outlook.shape)
    room = most / min(_LEAST_GROUPS, outlook.shape[0])
    # The layers, on the last axis but one, are classes and so stay apart.
    merged = [own for own in range(1, weight.ndim) if own != weight.ndim - 2]
    scale = min(room / math.prod(outlook.shape[1:]), 1) ** (
        1 / max(sum(outlook.shape[own] > 1 for own in merged), 1)
    )
    labels: list[Integers] = [np.arange(size) for size in outlook.shape]
    for axis in merged:
        along = np.moveaxis(weight, axis, 0).reshape(outlook.shape[axis], -1).sum(axis=1)
        labels[axis] = _spans(along, max(int(len(along) * scale), 12))
    inner = [int(own.max()) + 1 for own in labels[1:]]
    importance = np.sqrt(weight.reshape(len(weight), -1).sum(axis=1))
    labels[0] = _groups(_traits(outlook), importance, max(most // math.prod(inner), 6))
    shape = int(labels[0].max()) + 1, *inner
    label = np.ravel_multi_index(np.meshgrid(*labels, indexing="ij", sparse=True), shape).ravel()
    return _merged(outlook, shape, label, spent + 1e-200)


def _spans(weights: Floats, count: int) -> Integers:
    """Label neighbours alike, in spans that are narrow where the weight is."""
    if count >= len(weights):
        return np.arange(len(weights))
    density = np.sqrt(weights) + 1e-300
    ends = (density / density.sum()).cumsum()
    return np.unique(np.minimum(ends * count, count - 0.5).astype(int), return_inverse=True)[1]


def _traits(outlook: Pomdp) -> Floats:
    """Return, for each block, the normal scores of having failed and of each look's findings."""
    blocks, stride, traits = outlook.shape[0], -(-outlook.steps // _TIMES), []

    def by_block(masses: Floats) -> Floats:
        return np.asarray(masses.reshape(blocks, -1).sum(axis=1))

    for life, start in ((0, outlook.belief), (int(outlook.life_after[0]), outlook.fresh)):
        whole = np.maximum(by_block(start), 1e-300)
        course = enumerate(outlook.course(start, life))
        for step, masses in islice(course, (outlook.steps - 1) % stride, None, stride):
            failed = 1 - by_block(masses * (1 - outlook.stage(life, step).risk)) / whole
            traits.append(failed)
            for look in range(len(outlook.looks)):
                chances = outlook.chances(life, step, look)
                worse = np.linspace(0, 1, len(chances)) @ chances
                traits.append(failed + by_block(masses * worse) / whole)
    return np.asarray(special.ndtri(np.clip(traits, 1e-4, 1 - 1e-4)).T)


def _groups(traits: Floats, weights: Floats, count: int) -> Integers:
    """Halve the group that is most spread, across its main axis, until there are `count`."""

    def entry(members: Integers) -> tuple[float, int, Integers, Floats]:
        own = weights[members] + 1e-150
        offsets = traits[members] - np.average(traits[members], axis=0, weights=own)
        spreads, axes = np.linalg.eigh((offsets.T * own) @ offsets)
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
    ranked = sorted([*whole, *(own[2] for own in waiting)], key=lambda own: traits[own].mean())
    for label, members in enumerate(ranked):
        labels[members] = label
    return labels


def _merged(outlook: Pomdp, shape: tuple[int, ...], label: Integers, weight: Floats) -> Pomdp:
    places, size = (np.arange(len(label)), label), (len(label), math.prod(shape))
    gather = sparse.csr_array((np.ones(len(label)), places), size)
    average = sparse.csr_array((weight / (weight @ gather)[label], places), size).T.tocsr()
    layers = np.arange(shape[0] * shape[-2]).reshape(-1, 1, shape[-2], 1)
    classes = np.broadcast_to(layers, (shape[0], math.prod(shape[1:-2]), *shape[-2:])).ravel()
    # Within a merged class, those are repaired that would fail.
    repaired = outlook.by_class(outlook.belief * (outlook.risks(np.ones(outlook.steps))[0] + 1e-3))
    repaired += 1e-200
    joined = np.zeros(len(repaired), dtype=int)
    joined[outlook.classes] = classes[label]
    shares = repaired / np.bincount(joined, repaired)[joined]
    return replace(
        outlook,
        shape=shape,
        belief=outlook.belief @ gather,
        stages=[Stage(average @ moves @ gather, average @ risk) for moves, risk in outlook.stages],
        views=[np.ascontiguousarray((average @ own.T).T) for own in outlook.views],
        classes=classes,
        fresh=(shares[outlook.classes] * outlook.fresh) @ gather,
    )
