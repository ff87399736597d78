"""Gathers the figures of all engines into the result tables.

Figures arrive in batches, in whatever order the engine finished its units. They are kept as arrays,
and sorted by unit, quantity and basis only when the tables are made.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from wearline.inference.engine import Figures
from wearline.inference.summaries import STATISTICS, TWO_MOMENTS, reliability_index
from wearline.modeling.derived import CLOCK
from wearline.probability.arrays import Floats, Integers

LIFE = ("mean", "p05", "p50", "p95", "pf_at_end")
SHAPE = ("skewness", "kurtosis")
_BASES = ("prior", "filtered", "smoothed")


@dataclass(frozen=True, eq=False)
class Tables:
    """The tables of an assessment; docs/files.md gives their columns."""

    condition: pd.DataFrame
    reliability: pd.DataFrame
    life: pd.DataFrame
    parameters: pd.DataFrame
    findings: pd.DataFrame
    shape: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    sensitivity: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    probabilities: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    latest: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    field: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)


@dataclass(frozen=True, eq=False)
class Errors:
    """Monte Carlo standard errors. Each table has the rows and columns of the one it is for."""

    condition: pd.DataFrame
    reliability: pd.DataFrame
    life: pd.DataFrame
    parameters: pd.DataFrame
    findings: pd.DataFrame
    shape: pd.DataFrame
    log_evidence: float

    @classmethod
    def of(cls, values: Tables, errors: Tables, log_evidence: float) -> "Errors":
        """Take the error of each reliability index from that of its probability."""
        beta = values.reliability["beta"].to_numpy()
        with np.errstate(divide="ignore"):
            slope = np.sqrt(2 * np.pi) / np.exp(-(beta**2) / 2)
        reliability = errors.reliability.assign(beta=errors.reliability["pf"] * slope)
        names = ("condition", "life", "parameters", "findings", "shape")
        tables = {name: getattr(errors, name) for name in names}
        return cls(**tables, reliability=reliability, log_evidence=log_evidence)


@dataclass(frozen=True, eq=False)
class Assessment:
    """The `tables`, the prior's `grid` counts, and the `errors` of a method that samples."""

    tables: Tables
    log_evidence: float
    warnings: tuple[str, ...]
    grid: dict[str, int]
    errors: Errors | None = None


def series_of(table: pd.DataFrame, length: int) -> pd.DataFrame:
    """Return the first row of each series of so many times, with its place as ``first``."""
    return table[::length].assign(first=np.arange(0, len(table), length))


class TableBuilder:
    """Takes arrays with one leading row for each unit, in any order of units."""

    def __init__(self, assets: Sequence[str], components: Sequence[str], times: Floats) -> None:
        """Unit u is ``components[u]`` of ``assets[u]``."""
        self._assets, self._components, self._times = assets, components, times
        self._parts: dict[str, list[tuple[Integers, str, str, Floats]]] = defaultdict(list)
        self._has_findings = any(assets)

    def add(self, units: Integers, figures: Figures) -> None:
        """The prior has one basis, named for it, and a life only if there is no other unit."""
        is_prior = not self._assets[units[0]]

        def add(table: str, basis: str, name: str, values: Floats) -> None:
            whole = np.broadcast_to(values, (len(units), *values.shape[1:]))
            self._parts[table].append((units, "prior" if is_prior else basis, name, whole))

        for basis, pf in figures.reliability.items():
            add("reliability", basis, "", pf)
        for (basis, name), values in figures.condition.items():
            if values.shape[-1] > len(STATISTICS):
                add("shape", basis, name, values[..., 2:4])
                values = values[..., TWO_MOMENTS]
            add("condition", basis, name, values)
        for (basis, name), values in figures.shape.items():
            add("shape", basis, name, values)
        for (basis, name), values in figures.probabilities.items():
            add("probabilities", basis, name, values)
        for name, values in figures.parameters.items():
            add("parameters", "smoothed", name, values)
        if figures.life is not None and not (is_prior and self._has_findings):
            add("life", "smoothed", "", figures.life)
        if figures.latest is not None:
            add("latest", "smoothed", "", figures.latest)

    def tables(self, findings: pd.DataFrame, stages: Sequence[str] = ()) -> Tables:
        keys = ["asset", "component"]
        condition = self._frame("condition", STATISTICS, "quantity", timed=True)
        reliability = self._frame("reliability", ("pf",), "quantity", timed=True)
        reliability["beta"] = reliability_index(reliability["pf"].to_numpy())
        parameters = self._frame("parameters", STATISTICS, "parameter", timed=False)
        shape = self._frame("shape", SHAPE, "quantity", timed=True)
        shares = self._frame("probabilities", [f"p_{name}" for name in stages], "quantity", True)
        latest = self._frame("latest", ("time", "pf"), "quantity", timed=False)
        # On a step, the reliability table has it already.
        latest = latest[latest["pf"].notna() & ~latest["time"].round(9).isin(self._times.round(9))]
        return Tables(
            condition[[*keys, "time", "quantity", "basis", *STATISTICS]],
            reliability[[*keys, "time", "basis", "pf", "beta"]],
            self._frame("life", LIFE, "quantity", timed=False)[[*keys, *LIFE]],
            parameters[[*keys, "parameter", "basis", *STATISTICS]],
            findings,
            shape=shape[[*keys, "time", "quantity", "basis", *SHAPE]]
            if len(shape)
            else pd.DataFrame(),
            probabilities=shares if stages else pd.DataFrame(),
            latest=latest[[*keys, "time", "pf"]].reset_index(drop=True)
            if len(latest)
            else pd.DataFrame(),
        )

    def _frame(self, table: str, columns: Sequence[str], label: str, timed: bool) -> pd.DataFrame:
        parts = [part for part in self._parts[table] if part[2] != CLOCK]
        names = list(dict.fromkeys(name for _, _, name, _ in parts))
        length = len(self._times) if timed else 1
        series = np.zeros((0, 3), dtype=int)
        values: Any = np.zeros((0, length, len(columns)))
        if parts:
            series = np.concatenate(
                [
                    np.column_stack(
                        np.broadcast_arrays(units, names.index(name), _BASES.index(basis))
                    )
                    for units, basis, name, _ in parts
                ]
            )
            values = np.concatenate(
                [array.reshape(-1, length, len(columns)) for *_, array in parts]
            )
        order = np.lexsort(series.T[::-1])
        unit, name, basis = series[order].T

        def text(words: Any, index: Integers) -> Any:
            return pd.Series(words, dtype=str).array.take(index.repeat(length))

        frame = {
            "asset": text(self._assets, unit),
            "component": text(self._components, unit),
            "time": np.tile(self._times[:length], len(order)),
            label: text(names, name),
            "basis": text(_BASES, basis),
        }
        figures = {name: values[order, :, at].ravel() for at, name in enumerate(columns)}
        return pd.DataFrame(frame | figures, copy=False)
