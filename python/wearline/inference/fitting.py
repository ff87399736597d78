"""Fits a deterioration model's constants by maximum marginal likelihood over all assets."""

import contextlib
import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from wearline.errors import ConvergenceError, ImpossibleFindingsError, InputError
from wearline.inference import fit_targets
from wearline.inference.grid.space import Space
from wearline.inference.implied import implied_rows, latest
from wearline.inference.maximiser import Maximum, approach, maximise
from wearline.modeling.definition import Definition
from wearline.modeling.findings import Findings, History
from wearline.probability.arrays import Floats
from wearline.probability.distributions import finite_number

Builder = Callable[[Mapping[str, float]], Definition]


@dataclass(frozen=True, eq=False)
class Estimate:
    """The best `values`, their `covariance`, and the `log_evidence` that they reach."""

    values: dict[str, float]
    covariance: Floats
    log_evidence: float
    warnings: tuple[str, ...]


def estimate(
    build: Builder,
    start: Mapping[str, float],
    findings: Findings,
    threads: int,
    progress: Callable[[float], None] | None = None,
) -> Estimate:
    """Maximise the log evidence of `findings` over the values that `build` takes.

    `progress` is told the log evidence of each trial.
    """
    objective = _Objective(build, start, findings, threads, progress)
    point: Floats = np.zeros(len(start))
    start_value = objective.require_possible(point)
    if cells := objective.counts.get(objective.state):
        # Most of the way is walked on a third of the cells, at a small part of the cost.
        rough = copy.copy(objective)
        rough.use_counts({**objective.counts, objective.state: max(cells // 3, 4)})
        with contextlib.suppress(ConvergenceError):
            nearer = approach(rough, point)
            if (logs := objective(nearer)) is not None and logs.sum() > start_value:
                point = nearer
    while True:
        # The grid stays as it is during a search, so that the objective is smooth.
        best = maximise(objective, point)
        point = best.point
        review = objective.run(point)[1]()
        if review.counts == objective.counts:
            break
        objective.use_counts(review.counts)

    warnings = [
        *findings.warnings,
        *(
            f"The fit depends on where the nodes of {name} lie; raise grid.{name}"
            for name in review.coarse
        ),
        *(
            f"Probability piles up at the edge of the grid of {name}"
            for name in review.boundary_mass
        ),
    ]
    return objective.estimate(best, warnings)


class _Objective:
    """The log probability of each finding, as a function of the scaled change from the start.

    A value that the model refuses to have negative is searched by its logarithm.
    """

    def __init__(
        self,
        build: Builder,
        start: Mapping[str, float],
        findings: Findings,
        threads: int,
        progress: Callable[[float], None] | None,
    ) -> None:
        if not start:
            raise InputError("nothing is free to fit")
        self.build, self.threads, self.progress = build, threads, progress
        self.start = {name: finite_number(value, name) for name, value in start.items()}
        definition = build(self.start)
        self.findings = latest(findings, implied_rows(definition, findings))
        self.history = History(self.findings, definition)
        if not self.history.informative.any():
            raise InputError(f"{findings.source} holds no findings to fit to")
        self.state = definition.state
        self.use_counts(fit_targets.starting_counts(definition, self.history, threads))
        self.positive = {name: self._must_be_positive(name) for name in start}

    def use_counts(self, counts: dict[str, int]) -> None:
        self.counts = counts
        self._latest: tuple[bytes, Floats | None] | None = None
        definition = self.build(self.start)
        if not definition.is_composite:
            self.grid = Space(definition, counts, self.history.augmented).grid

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

    def run(self, point: Floats) -> fit_targets.Evaluation:
        definition = self.build(self.values(point))
        # A free gauge changes the deviations that the history fills in.
        history = History(self.findings, definition)
        if definition.is_composite:
            return fit_targets.on_atoms(definition, history, self.counts, self.threads)
        return fit_targets.on_chain(definition, history, self.counts, self.grid, self.threads)

    def require_possible(self, point: Floats) -> float:
        """Return the log evidence."""
        logs = self.run(point)[0]
        bad = np.flatnonzero(~np.isfinite(logs))
        if len(bad):
            raise ImpossibleFindingsError(
                f"{self.history.describe(bad[0])}: with its starting values the model cannot "
                f"produce this finding; check it, or start from wider deviations"
            )
        return float(logs.sum())

    def __call__(self, point: Floats) -> Floats | None:
        # Each stage of the search starts where the last one ended.
        if self._latest is None or self._latest[0] != point.tobytes():
            self._latest = point.tobytes(), self._evaluate(point)
        return self._latest[1]

    def _evaluate(self, point: Floats) -> Floats | None:
        try:
            with np.errstate(over="ignore"):
                logs = self.run(point)[0]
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
