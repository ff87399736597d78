"""A section given some gaugings: their likelihood, and samples of its wear and its capacity.

The wear of all parts is three correlated fields of normal scores: the margin as built, the
coating's life and the rate. Gaugings rest only on the scores of the gauged parts, so only those are
updated. The rest of each field is then drawn given them, from draws that every run shares.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from wearline import _core
from wearline.modeling.call import Call
from wearline.modeling.simulation import Simulations
from wearline.models.hull.corrosion import Parts, Wear
from wearline.models.hull.loads import Demand
from wearline.models.hull.section import Bending, HullSection
from wearline.models.schema import PositiveParameter, Table
from wearline.probability.arrays import Floats
from wearline.probability.draws import score_table
from wearline.probability.readings import log_likelihood_at
from wearline.probability.spatial import Conditioned

_TOGETHER = 500


class Steel(Table):
    """The table ``[parameters]``, in MPa. Each is one value for the whole section."""

    yield_stress: PositiveParameter
    modulus: PositiveParameter


@dataclass(frozen=True, eq=False)
class Girder:
    """A section, its corrosion and its loads."""

    section: HullSection
    parts: Parts
    steel: Steel
    demand: Demand
    bending: Bending

    def capacity(self, wear: Wear, scores: Floats, time: float, threads: int) -> Floats:
        """`scores` has a column for the yield stress, and one for the modulus."""
        stress, modulus = (
            score_table(law).at(column)
            for (_, law), column in zip(self.steel, scores.T, strict=False)
        )
        thickness = wear.thickness(time).reshape(len(scores), 3, -1)
        return np.asarray(
            self.section.capacity(self.bending, stress, modulus, thickness, threads=threads or None)
        )

    def failure_probability(self, moment_capacity: Floats) -> Floats:
        return self.demand.exceeds(moment_capacity)

    def field(self, found: Simulations, weights: Floats) -> pd.DataFrame:
        """Return each part's mean loss at the horizon, on which the steel has no bearing."""
        [(time, losses)] = found.fields.items()
        table = self.parts.table.assign(mean=losses.mean(axis=0)).query("thickness > 0")
        table = table.rename(columns={"name": "component", "y": "x", "z": "y"})
        table = table.assign(time=time, quantity="thickness_loss")
        return table[["component", "time", "quantity", "y", "x", "mean"]]


class Gaugings:
    """The girder's `Conditional`, for some `rows` of findings and so many samples."""

    def __init__(self, girder: Girder, rows: pd.DataFrame, count: int, call: Call) -> None:
        self._girder, self._parts, self._count, self._call = girder, girder.parts, count, call
        self._rows, self._numbers = (
            rows[["time", "low", "high", "sd"]].to_numpy(),
            girder.parts.numbers(),
        )
        gauged = rows["component"].map(self._numbers).to_numpy(dtype=int)
        self._places, self._columns = np.unique(gauged, return_inverse=True)
        self._field = Conditioned(girder.parts.field, self._places)
        self.dimensions = 3 * self._field.dimensions

    def log_likelihood(self, points: Floats) -> Floats:
        scores = [
            self._field.at_places(part) for part in np.hsplit(points[:, : self.dimensions], 3)
        ]
        time, low, high, sd = self._rows.T
        found = self._parts.wear(scores, self._places).thickness(time, self._columns)
        plain = (low == high) & (sd > 0)
        logs = -(((found[:, plain] - low[plain]) / sd[plain]) ** 2).sum(axis=1) / 2
        for index in np.flatnonzero(~plain):
            logs += log_likelihood_at(low[index], high[index], sd[index], found[:, index])
        return np.asarray(logs - np.log(sd[plain] * math.sqrt(2 * math.pi)).sum())

    def wear(self, points: Floats, free: Floats) -> Wear:
        """`free` has independent scores for three whole fields."""
        fields = [self._parts.field.values(part) for part in np.hsplit(free, 3)]
        if self.dimensions:
            given = np.hsplit(points[:, : self.dimensions], 3)
            fields = [self._field.everywhere(*pair) for pair in zip(given, fields, strict=True)]
        return self._parts.wear(fields)

    @cached_property
    def _steel(self) -> tuple[Floats, Floats]:
        """The normal scores of the yield stress and the modulus, and their weights.

        Half of the yield stresses are drawn two deviations low, where failure is likeliest.
        """
        generator, grid = np.random.default_rng([self._call.seed, 0]), np.linspace(-9, 9, 9001)
        strata = (np.arange(self._count) + 0.5) / self._count
        low = np.interp(strata, (special.ndtr(grid) + special.ndtr(grid + 2)) / 2, grid)
        scores = generator.permuted(np.column_stack([low, special.ndtri(strata)]), axis=0)
        return scores, special.expit(2 * scores[:, 0] + 2)

    def simulate(self, points: Floats, times: Floats, components: Sequence[str]) -> Simulations:
        girder, threads, size = self._girder, self._call.threads, 3 * self._parts.field.dimensions
        watched = np.array([self._numbers[name] for name in components], dtype=int)
        steel, weights = (values[: len(points)] for values in self._steel)
        capacities, thicknesses, losses = [], [], []
        for start in range(0, len(points), _TOGETHER):
            rows = slice(start, start + _TOGETHER)
            seed = int(np.random.default_rng([self._call.seed, 1, start]).integers(2**63))
            zeros = np.zeros((len(points[rows]), size))
            free = _core.propose_conditionally(zeros, np.ones(size), seed, threads)
            wear = self.wear(points[rows], free.reshape(zeros.shape))
            by_time = [girder.capacity(wear, steel[rows], time, threads) for time in times]
            capacities.append(np.stack(by_time, axis=1))
            thicknesses.append(np.stack([wear.thickness(time, watched) for time in times], axis=1))
            losses.append(wear.built - wear.thickness(times[-1]))
        return Simulations(
            pd.DataFrame(index=range(len(points))),
            weights / weights.sum(),
            times,
            {"moment_capacity": np.concatenate(capacities)},
            {float(times[-1]): np.concatenate(losses)},
            by_component={"thickness": np.concatenate(thicknesses)},
        )

    def limit_state(self, time: float) -> tuple[int, Callable[[Floats], Floats]]:
        """The further columns are two for the steel, five for the loads, and the free fields."""
        girder, first = self._girder, self.dimensions

        def margin(points: Floats) -> Floats:
            wear, steel = self.wear(points, points[:, first + 7 :]), points[:, first : first + 2]
            capacity = girder.capacity(wear, steel, time, self._call.threads)
            return capacity - girder.demand.sample(points[:, first + 2 : first + 7])

        return 7 + 3 * self._parts.field.dimensions, margin
