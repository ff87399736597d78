"""Samples of a whole section given some gaugings, and the probability that it fails."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy
from scipy import special

from wearline import _core
from wearline.errors import ImpossibleFindingsError
from wearline.inference.ensemble.subset_levels import Population, Product
from wearline.inference.ensemble.subset_simulation import LEAST
from wearline.models.hull.corrosion import Parts, Wear
from wearline.models.hull.loads import Demand
from wearline.models.hull.section import Bending, HullSection
from wearline.models.schema import PositiveParameter, Table
from wearline.probability.arrays import Floats
from wearline.probability.draws import score_table
from wearline.probability.readings import log_likelihood_at
from wearline.probability.spatial import Conditioned

#: Of the update, for each sample of the section; and the steps between them.
_OVERSAMPLING, _MOVES = 4, 4
_TOGETHER = 500


class Steel(Table):
    """The table ``[parameters]``, in MPa. Each is one value for the whole section."""

    yield_stress: PositiveParameter
    modulus: PositiveParameter


class Gaugings:
    """The likelihood of some readings, which rests on the gauged parts alone."""

    def __init__(self, parts: Parts, rows: pd.DataFrame) -> None:
        self._parts, self._rows = parts, rows[["time", "low", "high", "sd"]].to_numpy()
        self._places, self._columns = np.unique(
            rows["part"].to_numpy(dtype=int), return_inverse=True
        )
        self._field = Conditioned(parts.field, self._places)
        self.dimensions = 3 * self._field.dimensions

    def __call__(self, points: Floats) -> Floats:
        scores = [self._field.at_places(own) for own in np.hsplit(points[:, : self.dimensions], 3)]
        time, low, high, sd = self._rows.T
        found = self._parts.wear(scores, self._places).thickness(time, self._columns)
        plain = (low == high) & (sd > 0)
        logs = -(((found[:, plain] - low[plain]) / sd[plain]) ** 2).sum(axis=1) / 2
        for index in np.flatnonzero(~plain):
            logs += log_likelihood_at(low[index], high[index], sd[index], found[:, index])
        return np.asarray(logs - np.log(sd[plain] * math.sqrt(2 * math.pi)).sum())

    def wear(self, points: Floats, free: Floats) -> Wear:
        """`free` has independent scores for three whole fields."""
        fields = [self._parts.field.values(own) for own in np.hsplit(free, 3)]
        if self.dimensions:
            given = np.hsplit(points[:, : self.dimensions], 3)
            fields = [self._field.everywhere(*pair) for pair in zip(given, fields, strict=True)]
        return self._parts.wear(fields)


@dataclass(frozen=True, eq=False)
class Girder:
    """A section, its corrosion and its loads. Every state of knowledge shares the same draws."""

    section: HullSection
    parts: Parts
    steel: Steel
    demand: Demand
    bending: Bending
    count: int
    seed: int
    threads: int

    @cached_property
    def steel_scores(self) -> tuple[Floats, Floats]:
        """Return the normal scores of the yield stress and the modulus, and their weights.

        Half of the yield stresses are drawn two deviations low, where failure is likeliest.
        """
        generator, grid = np.random.default_rng([self.seed, 0]), np.linspace(-9, 9, 9001)
        strata = (np.arange(self.count) + 0.5) / self.count
        low = np.interp(strata, (special.ndtr(grid) + special.ndtr(grid + 2)) / 2, grid)
        scores = generator.permuted(np.column_stack([low, special.ndtri(strata)]), axis=0)
        weights = 1 / (
            1
            + np.exp(
                scipy.stats.norm.logpdf(scores[:, 0] + 2) - scipy.stats.norm.logpdf(scores[:, 0])
            )
        )
        return scores, weights / weights.sum()

    def capacity(self, wear: Wear, scores: Floats, time: float) -> Floats:
        stress, modulus = (
            score_table(own).at(column)
            for (_, own), column in zip(self.steel, scores.T, strict=False)
        )
        thickness = wear.thickness(time).reshape(len(scores), 3, -1)
        found = self.section.capacity(
            self.bending, stress, modulus, thickness, threads=self.threads or None
        )
        return np.asarray(found)

    def _updated(
        self, gaugings: Gaugings, extra: int, count: int, moves: int
    ) -> tuple[Population, Product]:
        population = Population(
            gaugings.dimensions + extra, count, 0.1, moves, self.seed, self.threads
        )
        evidence = population.update(gaugings) if gaugings.dimensions else Product()
        if evidence is None:
            raise ImpossibleFindingsError("no sample can produce the gaugings; give them an sd")
        return population, evidence

    def update(self, gaugings: Gaugings) -> tuple[Floats, Product]:
        """Return the gauged parts' scores, those of a chain side by side; and the evidence."""
        if not gaugings.dimensions:
            return np.empty((self.count, 0)), Product()
        population, evidence = self._updated(gaugings, 0, _OVERSAMPLING * self.count, _MOVES)
        return population.points[np.argsort(population.parents)[::_OVERSAMPLING]], evidence

    def samples(self, gaugings: Gaugings, points: Floats) -> Iterator[tuple[Wear, Floats]]:
        """Yield the wear and the steel's scores, some samples at a time."""
        size = 3 * self.parts.field.dimensions
        for start in range(0, self.count, _TOGETHER):
            own = slice(start, start + _TOGETHER)
            seed = int(np.random.default_rng([self.seed, 1, start]).integers(2**63))
            zeros = np.zeros((len(points[own]), size))
            free = _core.propose_conditionally(zeros, np.ones(size), seed, self.threads)
            yield gaugings.wear(points[own], free.reshape(zeros.shape)), self.steel_scores[0][own]

    def failure_by_subsets(self, gaugings: Gaugings, time: float) -> tuple[float, float]:
        """Return a year's probability and its error, with nothing integrated out."""
        first = gaugings.dimensions
        population, _ = self._updated(gaugings, 7 + 3 * self.parts.field.dimensions, self.count, 1)

        def margin(points: Floats) -> Floats:
            wear = gaugings.wear(points, points[:, first + 7 :])
            capacity = self.capacity(wear, points[:, first : first + 2], time)
            return capacity - self.demand.sample(points[:, first + 2 : first + 7])

        product, failed = population.fail(margin, LEAST)
        probability = math.exp(product.log)
        # If no sample fails, it is only known to be below that of the last level.
        return (0.0, probability) if failed is None else (probability, probability * product.error)
