"""Fits a model's numbers by maximum marginal likelihood over all assets.

Any engine that gives the log evidence as a smooth function of those numbers can be fitted. Its
resolution is held still during a search, and reviewed at the maximum; if it must be finer, the
search goes on from there. Assets with parameters of their own are parts with a model each, and the
log evidence of all parts is summed.
"""

import contextlib
import copy
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from wearline.errors import ConvergenceError, ImpossibleFindingsError, InputError
from wearline.inference.driver import engine_for_fit
from wearline.inference.engine import Engine, Estimate, Evidence
from wearline.inference.implied import implied_rows, latest
from wearline.inference.maximiser import Maximum, approach, maximise
from wearline.inference.resolution import Resolution
from wearline.modeling.call import Call
from wearline.modeling.definition import Definition
from wearline.modeling.findings import Findings
from wearline.modeling.process import Process
from wearline.probability.arrays import Floats
from wearline.probability.distributions import finite_number

#: How to make a model from the values that are fitted, and the findings on that model.
Part = tuple[Callable[[Mapping[str, float]], Process], Findings]


def estimate(
    parts: Sequence[Part],
    start: Mapping[str, float],
    threads: int,
    progress: Callable[[float], None] | None = None,
) -> Estimate:
    """`progress` is told the log evidence of each trial."""
    objective = _Objective(parts, start, Call(threads=threads, caches=False), progress)
    point: Floats = np.zeros(len(start))
    start_value = objective.require_possible(point)
    if any(resolution.state in resolution for resolution in objective.resolutions):
        # Most of the way is walked on a third of the cells, at a small part of the cost.
        rough = objective.at(
            [
                counts.with_counts({counts.state: max(counts[counts.state] // 3, 4)})
                if counts.state in counts
                else counts
                for counts in objective.resolutions
            ]
        )
        with contextlib.suppress(ConvergenceError):
            nearer = approach(rough, point)
            if (terms := objective(nearer)) is not None and terms.sum() > start_value:
                point = nearer
    while True:
        best = maximise(objective, point)
        point = best.point
        reviews = [evidence.review() for evidence in objective.evidence(point)]
        if (finer := [review.resolution for review in reviews]) == objective.resolutions:
            break
        objective = objective.at(finer)
    warnings = [*parts[0][1].warnings, *(text for review in reviews for text in review.warnings)]
    return objective.estimate(best, [*dict.fromkeys(warnings)])


class _Objective:
    """The terms of the log evidence, as a function of the scaled change from the start.

    A value that the model refuses to have negative is searched by its logarithm.
    """

    def __init__(
        self,
        parts: Sequence[Part],
        start: Mapping[str, float],
        call: Call,
        progress: Callable[[float], None] | None,
    ) -> None:
        if not start:
            raise InputError("nothing is free to fit")
        self.call, self.progress, self.build = call, progress, parts[0][0]
        self.start = {name: finite_number(value, name) for name, value in start.items()}
        self.parts: list[tuple[Part, Engine]] = []
        for build, findings in parts:
            if isinstance(model := build(self.start), Definition):
                findings = latest(findings, implied_rows(model, findings))
            engine = engine_for_fit(model, findings, call)
            if any(listing.informative.any() for listing in engine.listings):
                self.parts.append(((build, findings), engine))
        if not self.parts:
            raise InputError(f"{parts[0][1].source} holds no findings to fit to")
        self.resolutions = [engine.starting_resolution() for _, engine in self.parts]
        self._latest: tuple[bytes, Floats | None] | None = None
        self.positive = {name: self._must_be_positive(name) for name in start}

    def at(self, resolutions: list[Resolution]) -> "_Objective":
        other = copy.copy(self)
        other.resolutions, other._latest = resolutions, None
        return other

    def _must_be_positive(self, name: str) -> bool:
        value = self.start[name]
        try:
            self.build({**self.start, name: -value if value > 0 else value - 1e-6})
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

    def evidence(self, point: Floats) -> list[Evidence]:
        values = self.values(point)
        return [
            # The engine is made anew, since a free gauge changes the deviations that it fills in.
            engine_for_fit(build(values), findings, self.call).evidence(resolution, start)
            for ((build, findings), start), resolution in zip(
                self.parts, self.resolutions, strict=True
            )
        ]

    def require_possible(self, point: Floats) -> float:
        """Return the log evidence."""
        parts = self.evidence(point)
        for evidence in parts:
            for index in np.flatnonzero(~np.isfinite(evidence.terms))[:1].tolist():
                raise ImpossibleFindingsError(
                    f"{evidence.describe(index)}: with its starting values the model cannot "
                    f"produce this finding; check it, or start from wider deviations"
                )
        return float(sum(evidence.terms.sum() for evidence in parts))

    def __call__(self, point: Floats) -> Floats | None:
        # Each stage of the search starts where the last one ended.
        if self._latest is None or self._latest[0] != point.tobytes():
            self._latest = point.tobytes(), self._evaluate(point)
        return self._latest[1]

    def _evaluate(self, point: Floats) -> Floats | None:
        try:
            with np.errstate(over="ignore"):
                logs = np.concatenate([evidence.terms for evidence in self.evidence(point)])
        except InputError:
            return None
        if not np.isfinite(logs).all():
            return None
        if self.progress:
            self.progress(float(logs.sum()))
        return logs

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


def _unit(value: float) -> float:
    return max(abs(value), 1.0)
