"""Chooses few, weighted samples that represent a distribution well: GLP-PSS, after Guo and Dong.

The name stands for good lattice points with partially stratified sampling. The variables are taken
in pairs. Each pair is covered by a Fibonacci lattice, and the pairs are joined in random order. A
sample's weight is the probability of its Voronoi cell in standard normal space, estimated with
Sobol points. Its coordinates are then moved, keeping their order, so that each variable's weighted
distribution is right.
"""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy
from scipy import special

from wearline import _core
from wearline.errors import InputError
from wearline.probability.arrays import Floats, frozen
from wearline.probability.distributions import Distribution, as_parameter

#: Fibonacci numbers. Each lattice's generator is the size before it.
_SIZES = [5, 8]
while _SIZES[-1] < 10**5:
    _SIZES.append(_SIZES[-2] + _SIZES[-1])


@dataclass(frozen=True, eq=False)
class Samples:
    """`values` has a column for each variable; the `weights` of its rows sum to 1."""

    values: pd.DataFrame
    weights: Floats


def lattice_size(count: Any) -> int:
    """Return `count`, or raise an error that names the nearest sizes."""
    if isinstance(count, bool) or not isinstance(count, numbers.Integral):
        raise InputError(f"the count of samples is {count!r}, but must be a whole number")
    if count not in _SIZES[1:]:
        place = int(np.searchsorted(_SIZES, int(count)))
        nearest = _SIZES[max(place - 1, 1) : max(place + 1, 2)]
        raise InputError(f"{count} is no lattice size; take {' or '.join(map(str, nearest))}")
    return int(count)


def lattice(count: int, dimensions: int, generator: np.random.Generator) -> Floats:
    """Each pair of columns is the same good lattice, all but the first in a random order."""
    steps = np.arange(1, count + 1)[:, None] * [1, _SIZES[_SIZES.index(count) - 1]]
    plane = (2 * steps - 1) % (2 * count) / (2 * count)
    planes = [plane, *(generator.permutation(plane) for _ in range((dimensions - 1) // 2))]
    return np.hstack(planes)[:, :dimensions]


def voronoi_weights(scores: Floats, generator: np.random.Generator) -> Floats:
    """Return the standard normal probability of being nearest to each row."""
    count, dimensions = scores.shape
    probes = scipy.stats.qmc.Sobol(dimensions, seed=generator)
    tree, hits = scipy.spatial.KDTree(scores), np.zeros(count)
    for _ in range(-(-max(128 * count, 2**17 if dimensions <= 4 else 0) // 2**15)):
        points = special.ndtri(probes.random(2**15).clip(1e-12, 1 - 1e-12))
        hits += np.bincount(tree.query(points, workers=_core.usable_cores())[1], minlength=count)
    # A sample is nearest to itself, whether or not a probe falls there.
    return np.asarray((hits + 0.5) / (hits + 0.5).sum())


def rearranged(points: Floats, weights: Floats) -> Floats:
    """Move each coordinate to the middle of its share of the weight, keeping their order."""
    order = points.argsort(axis=0)
    moved = np.empty(points.shape)
    np.put_along_axis(moved, order, weights[order].cumsum(axis=0) - weights[order] / 2, axis=0)
    return moved


def glp_pss(
    variables: Mapping[str, Any], count: int, *, weighted: bool = True, seed: int = 0
) -> Samples:
    """Choose the inputs of a few dear simulations, by partially stratified good lattice points.

    Parameters
    ----------
    variables
        Independent, each a number or a ``scipy.stats`` distribution. The uncertain ones are paired
        in this order, and a pair is covered best: put side by side those that interact.
    count
        A Fibonacci number, from 8 to 121,393.
    weighted
        Whether each sample weighs as its Voronoi cell in standard normal space, and is then moved
        so that each variable's weighted distribution is right. If not, they weigh alike.
    """
    if not isinstance(variables, Mapping):
        raise InputError("variables must map each name to a distribution")
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"seed is {seed!r}, but must be a whole number from 0")
    count, generator = lattice_size(count), np.random.default_rng(seed)
    columns: dict[str, Any] = {name: as_parameter(value, name) for name, value in variables.items()}
    uncertain = [name for name, parameter in columns.items() if isinstance(parameter, Distribution)]
    points, weights = lattice(count, len(uncertain), generator), np.full(count, 1 / count)
    if weighted and uncertain:
        weights = voronoi_weights(special.ndtri(points), generator)
        points = rearranged(points, weights)
    for name, scores in zip(uncertain, special.ndtri(points).T, strict=True):
        columns[name] = columns[name].at_score(scores)
    return Samples(pd.DataFrame(columns, index=range(count)), frozen(weights))
