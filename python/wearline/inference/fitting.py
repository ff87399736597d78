"""Fits a model's numbers by maximum marginal likelihood over all assets.

The log evidence is a sum over parts. Readings that a direct method suits need no time steps, and
are much the quickest. The other assets go to the general engines, with a part for each set of their
own parameters; any engine that gives the log evidence as a smooth function of the numbers will do.
Resolutions are held still during a search, and reviewed at the maximum. If one must be finer, or a
direct method proves unsuited, the search goes on from there.
"""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from wearline.errors import ConvergenceError, ImpossibleFindingsError, InputError
from wearline.inference.direct.parts import (
    FIRST_TOLERANCE,
    TOLERANCE,
    AssetSet,
    DirectPart,
    Models,
    direct_parts,
)
from wearline.inference.driver import engine_for_fit
from wearline.inference.engine import Engine, Estimate, Evidence
from wearline.inference.implied import implied_rows, latest
from wearline.inference.maximiser import Maximum, approach, maximise
from wearline.inference.resolution import Resolution
from wearline.modeling.call import Call
from wearline.modeling.definition import Definition
from wearline.modeling.findings import Findings
from wearline.probability.arrays import Floats
from wearline.probability.distributions import finite_number

#: Makes the models of a trial from the values that are fitted.
Build = Callable[[Mapping[str, float]], Models]
#: A deviation whose logarithm has fallen by so much from its start is taken to have no bound.
_VANISHED = 25


class _UnboundedError(ConvergenceError):
    """No other method would find a maximum either."""


def estimate(
    build: Build,
    findings: Findings,
    sets: Sequence[AssetSet],
    start: Mapping[str, float],
    threads: int,
    progress: Callable[[float], None] | None = None,
) -> Estimate:
    """`progress` is told the log evidence of each trial."""
    scaling = _Scaling(build, sets[0].changes if sets else {}, start)
    call = Call(threads=threads, caches=False)
    point: Floats = np.zeros(len(start))
    first, covered = scaling.models(point), None
    direct, tolerance = direct_parts(first, findings, sets, threads), FIRST_TOLERANCE
    while True:
        if (assets := {asset for part in direct for asset in part.readings.asset}) != covered:
            covered = assets
            general = _general_parts(first, findings, sets, covered, call)
            if not (direct or general):
                raise InputError(f"{findings.source} holds no findings to fit to")
            objective = _Objective(scaling, direct, general, progress)
            point = _good_start(objective, point)
        try:
            best = maximise(objective, point, is_smooth=not general)
        except ConvergenceError as error:
            if not direct or isinstance(error, _UnboundedError):
                raise
            direct, point = [], 0 * point
            continue
        point, models = best.point, scaling.models(best.point)
        reviews = [part.evidence(models).review() for part in general]
        direct = [other for part in direct for other in part.reviewed(models, tolerance)]
        general = [
            part.at(review.resolution) for part, review in zip(general, reviews, strict=True)
        ]
        if (direct, general) == (objective.direct, objective.general):
            break
        objective, tolerance = _Objective(scaling, direct, general, progress), TOLERANCE
    warnings = [*findings.warnings, *(text for review in reviews for text in review.warnings)]
    return scaling.estimate(best, [*dict.fromkeys(warnings)])


class _Scaling:
    """Turns a point of the search, which is a scaled change from the start, into values.

    A value that the model refuses to have negative is searched by its logarithm.
    """

    def __init__(
        self, build: Build, changes: Mapping[str, float], start: Mapping[str, float]
    ) -> None:
        if not start:
            raise InputError("nothing is free to fit")
        self.build = build
        self.start = {name: finite_number(value, name) for name, value in start.items()}
        build(self.start)(changes)
        self.positive = {name: self._must_be_positive(name, changes) for name in start}

    def _must_be_positive(self, name: str, changes: Mapping[str, float]) -> bool:
        value = self.start[name]
        try:
            self.build({**self.start, name: -value if value > 0 else value - 1e-6})(changes)
        except InputError:
            if value == 0:
                raise InputError(f"{name} cannot be fitted from 0; start it above 0") from None
            return value > 0
        return False

    def values(self, point: Floats) -> dict[str, float]:
        return {
            name: float(
                value * np.exp(move) if self.positive[name] else value + move * _unit(value)
            )
            for (name, value), move in zip(self.start.items(), point, strict=True)
        }

    def models(self, point: Floats) -> Models:
        return self.build(self.values(point))

    def estimate(self, best: Maximum, warnings: list[str]) -> Estimate:
        values = self.values(best.point)
        slopes = [
            values[name] if self.positive[name] else _unit(self.start[name]) for name in values
        ]
        covariance = best.covariance * np.outer(slopes, slopes)
        for index, name in enumerate(values):
            if best.unbounded[index]:
                covariance[index, :] = covariance[:, index] = np.nan
                covariance[index, index] = np.inf
                warnings.append(
                    f"The findings do not bound {name}: other values fit as well, or the best is "
                    f"at the end of its range. Fix it, or add findings"
                )
        return Estimate(values, covariance, best.value, tuple(warnings))


@dataclass(frozen=True, eq=False)
class _GeneralPart:
    """The `findings` on assets with the same `changes`, and their engine at the `start`."""

    changes: Mapping[str, float]
    findings: Findings
    start: Engine
    resolution: Resolution

    def at(self, resolution: Resolution) -> "_GeneralPart":
        return self if resolution == self.resolution else replace(self, resolution=resolution)

    def rough(self) -> "_GeneralPart":
        """Return it with a third of its cells, if it has any."""
        counts, state = self.resolution, self.resolution.state
        if state not in counts:
            return self
        return self.at(counts.with_counts({state: max(counts[state] // 3, 4)}))

    def evidence(self, models: Models) -> Evidence:
        # The engine is made anew, since a free gauge changes the deviations that it fills in.
        engine = engine_for_fit(models(self.changes), self.findings, self.start.call)
        return engine.evidence(self.resolution, self.start)


def _general_parts(
    models: Models, findings: Findings, sets: Sequence[AssetSet], covered: set[str], call: Call
) -> list[_GeneralPart]:
    """Return parts for the assets that are not `covered` by direct ones."""
    rows_of, parts = findings.table.groupby("asset", sort=False).indices, []
    for changes, assets in sets:
        if not (rows := [rows_of[asset] for asset in assets if asset not in covered]):
            continue
        theirs = replace(findings, table=findings.table.iloc[np.sort(np.concatenate(rows))])
        if isinstance(model := models(changes), Definition):
            theirs = latest(theirs, implied_rows(model, theirs))
        engine = engine_for_fit(model, theirs, call)
        if any(listing.informative.any() for listing in engine.listings):
            parts.append(_GeneralPart(changes, theirs, engine, engine.starting_resolution()))
    return parts


@dataclass(eq=False)
class _Objective:
    """The terms of the log evidence, as a function of the point."""

    scaling: _Scaling
    direct: list[DirectPart]
    general: list[_GeneralPart]
    progress: Callable[[float], None] | None
    _latest: tuple[bytes, Floats | None] | None = field(default=None, init=False)
    _best: float = field(default=-np.inf, init=False)

    def __call__(self, point: Floats) -> Floats | None:
        # Each stage of the search starts where the last one ended.
        if self._latest is None or self._latest[0] != point.tobytes():
            self._latest = point.tobytes(), self._evaluate(point)
        return self._latest[1]

    def total(self, point: Floats) -> float:
        return -np.inf if (terms := self(point)) is None else float(terms.sum())

    def _check_bounded(self, point: Floats, total: float) -> None:
        """The density of a reading that is exactly as predicted has no bound as its sd falls."""
        if total > self._best + 1:
            self._best = total
            for (name, is_positive), move in zip(self.scaling.positive.items(), point, strict=True):
                if is_positive and move < -_VANISHED and name.endswith("_sd"):
                    raise _UnboundedError(
                        f"{name} falls towards 0 without end, because some readings are exactly "
                        f"what the model expects, such as a 0 at time 0; leave those out, or fix it"
                    )

    def _evaluate(self, point: Floats) -> Floats | None:
        terms = []
        try:
            with np.errstate(over="ignore"):
                models = self.scaling.models(point)
                for part in self.direct:
                    if (found := part.terms(models)) is None:
                        return None
                    terms.append(found)
                terms += [part.evidence(models).terms for part in self.general]
        except InputError:
            return None
        if not np.isfinite(logs := np.concatenate(terms)).all():
            return None
        self._check_bounded(point, float(logs.sum()))
        if self.progress:
            self.progress(float(logs.sum()))
        return logs


def _good_start(objective: _Objective, reached: Floats) -> Floats:
    """Return the best of the start, a point `reached` before, and the end of a rough search."""
    point = max(0 * reached, reached, key=objective.total)
    if (value := objective.total(point)) == -np.inf:
        models = objective.scaling.models(point)
        for evidence in (part.evidence(models) for part in objective.general):
            for index in np.flatnonzero(~np.isfinite(evidence.terms))[:1].tolist():
                raise ImpossibleFindingsError(
                    f"{evidence.describe(index)}: with its starting values the model cannot "
                    f"produce this finding; check it, or start from wider deviations"
                )
    if (rough := [part.rough() for part in objective.general]) != objective.general:
        # Most of the way is walked on a third of the cells, at a small part of the cost.
        with contextlib.suppress(ConvergenceError):
            nearer = approach(replace(objective, general=rough), point)
            point = nearer if objective.total(nearer) > value else point
    return point


def _unit(value: float) -> float:
    return max(abs(value), 1.0)
