"""From a girder and its gaugings to the result tables, each figure beside its error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wearline import _core
from wearline.inference import summaries
from wearline.inference.diagnostics import SURPRISE, Diagnostics, is_surprising
from wearline.inference.grid.engine import Assessment
from wearline.inference.tables import Errors, TableBuilder
from wearline.modeling.readings import Readings
from wearline.modeling.system import SYSTEM
from wearline.models.hull.girder import Gaugings, Girder
from wearline.models.standalone import Job
from wearline.probability.arrays import Floats, Integers

_BATCHES = 10


@dataclass(frozen=True, eq=False)
class _Figures:
    """At some times. The first axis of each holds the values, and then their errors."""

    capacity: Floats
    pf: Floats
    thickness: Floats


def _with_errors(values: Floats, weights: Floats) -> Floats:
    """From the shape (..., samples) to (2, ..., statistics), by the spread of batches."""
    rows, count = values.reshape(-1, len(weights)), len(weights)
    batches = np.arange(count) * _BATCHES // count == np.arange(_BATCHES)[:, None]
    pairs = np.indices((_BATCHES + 1, len(rows))).reshape(2, -1)
    each = np.vstack([weights, weights * batches])
    found = _core.summarise_points(rows, (), each, pairs[1], pairs[0], summaries.LEVELS, 0)
    found = found[:, [0, 1, 4, 5, 6]].reshape(_BATCHES + 1, *values.shape[:-1], 5)
    return np.array([found[0], found[1:].std(axis=0, ddof=1) / math.sqrt(_BATCHES)])


class HullAssessment:
    """`readings` has each gauging's ``part``. The `watched` parts have their thickness reported.

    `by_subsets` takes the paper's way to each pf.
    """

    def __init__(
        self,
        girder: Girder,
        readings: Readings,
        watched: Sequence[int],
        times: Floats,
        by_subsets: bool,
    ) -> None:
        self._girder, self._readings, self._times, self._by_subsets = (
            girder,
            readings,
            times,
            by_subsets,
        )
        table = readings.table
        self._watched: Integers = np.array(watched, dtype=int)
        self._assets = ["", *table["asset"].unique()]
        names = [SYSTEM, *girder.parts.table["name"].to_numpy()[self._watched]]
        units = np.repeat(self._assets, len(names)).tolist(), names * len(self._assets)
        self._records = [TableBuilder(*units, times) for _ in range(2)]
        self._diagnostics, self._fields = Diagnostics(), list[pd.DataFrame]()

    def _figures(
        self, gaugings: Gaugings, points: Floats, times: Floats
    ) -> tuple[_Figures, Floats]:
        """Also return each part's mean loss at the last of the `times`."""
        girder, capacities, thicknesses, losses = self._girder, [], [], 0.0
        for wear, steel in girder.samples(gaugings, points):
            capacities.append([girder.capacity(wear, steel, time) for time in times])
            thicknesses.append([wear.thickness(time, self._watched).T for time in times])
            losses += (wear.built - wear.thickness(times[-1])).sum(axis=0) / girder.count
        capacity, weights = np.concatenate(capacities, axis=-1), girder.steel_scores[1]
        if self._by_subsets:
            pf = np.transpose([girder.failure_by_subsets(gaugings, time) for time in times])
        else:
            pf = _with_errors(girder.demand.exceeds(capacity), weights)[..., 0]
        thickness = _with_errors(np.concatenate(thicknesses, axis=-1), np.ones(girder.count))
        return _Figures(_with_errors(capacity, weights), pf, thickness), np.asarray(losses)

    def _asset(self, index: int, rows: pd.DataFrame, job: Job) -> tuple[float, float]:
        """Return the log evidence and its error."""
        girder, times, place = (
            self._girder,
            self._times,
            f"asset {self._assets[index]}" if index else "the prior",
        )
        gaugings = Gaugings(girder.parts, rows)
        points, evidence = girder.update(gaugings)
        final, losses = self._figures(gaugings, points, times)
        if not index:
            self._prior = final
        self._record(
            index, "smoothed" if index else "prior", final, bool(index) or len(self._assets) == 1
        )
        field = girder.parts.table.assign(mean=losses).query("thickness > 0")
        keys = {"asset": self._assets[index], "time": times[-1], "quantity": "thickness_loss"}
        field = field.rename(columns={"name": "component", "y": "x", "z": "y"}).assign(**keys)
        self._fields.append(field[["asset", "component", "time", "quantity", "y", "x", "mean"]])
        if evidence.error > 0.7:
            self._diagnostics.add("The update is rough; raise sampling.count", place)
        if (final.pf[1] > 0.5 * final.pf[0]).any():
            self._diagnostics.add(
                "The probability of failure errs by over half; raise sampling.count", place
            )
        if index:
            self._check(rows, final)
            self._record(index, "filtered", self._filtered(rows, final, job), False)
        return evidence.log, evidence.error

    def _filtered(self, rows: pd.DataFrame, final: _Figures, job: Job) -> _Figures:
        known = np.searchsorted(np.sort(rows["time"]), self._times + 1e-9, side="right")
        whole = {name: own.copy() for name, own in vars(final).items()}
        for count in np.unique(known[known < len(rows)]):
            own = known == count
            if count:
                gaugings = Gaugings(self._girder.parts, rows.sort_values("time").iloc[:count])
                part = self._figures(gaugings, self._girder.update(gaugings)[0], self._times[own])[
                    0
                ]
            for name, values in whole.items():
                values[:, own] = (
                    getattr(part, name) if count else getattr(self._prior, name)[:, own]
                )
            job.tell(int(count), len(rows))
        return _Figures(**whole)

    def _check(self, rows: pd.DataFrame, final: _Figures) -> None:
        for index, part, time, low, high, sd in rows[
            ["part", "time", "low", "high", "sd"]
        ].itertuples():
            column = final.thickness[0, :, np.searchsorted(self._watched, part)]
            mean, spread = (np.interp(time, self._times, own) for own in column.T[:2])
            # What is left once the model has done its best to follow the gauging.
            miss = max(low - mean, mean - high, 0) / max(math.hypot(sd, spread), 1e-9)
            self._readings.surprises[index] = -(miss**2) / 2
            if is_surprising(self._readings.surprises[index]):
                self._diagnostics.add(SURPRISE, self._readings.describe(index))

    def _record(self, index: int, basis: str, figures: _Figures, life: bool) -> None:
        first = np.array([index * (len(self._watched) + 1)])
        gauged = first + 1 + np.arange(len(self._watched))
        # As if the years were independent, which overstates it.
        hazard = np.diff(self._times, prepend=0) * -np.log1p(-figures.pf[0].clip(0, 1 - 1e-16))
        share = float((figures.pf[1, 1:].sum() + 1e-300) / (figures.pf[0, 1:].sum() + 1e-300))
        lives = summaries.life(self._times, -np.expm1(-np.outer([1, 1 + share], hazard.cumsum())))
        for side, records in enumerate(self._records):
            records.add("condition", first, basis, "moment_capacity", figures.capacity[side, None])
            records.add(
                "condition", gauged, basis, "thickness", figures.thickness[side].swapaxes(0, 1)
            )
            records.add("reliability", first, basis, "", figures.pf[side, None])
            if life:
                records.add(
                    "life",
                    first,
                    basis,
                    "",
                    np.abs(lives[0] - lives[1])[None] if side else lives[:1],
                )

    def run(self, notes: Sequence[str], job: Job) -> Assessment:
        table = self._readings.table
        logs = np.array(
            [
                self._asset(index, table[table["asset"] == own], job)
                for index, own in enumerate(self._assets)
            ]
        )
        listed = self._readings.listed(np.full(len(table), np.nan))
        values, errors = (own.tables(listed) for own in self._records)
        return Assessment(
            replace(values, field=pd.concat(self._fields, ignore_index=True)),
            float(logs[:, 0].sum()),
            (*notes, *self._diagnostics.messages()),
            {"samples": self._girder.count},
            Errors.of(values, errors, float(logs[:, 1].sum())),
        )
