"""What an assessment and a plan return."""

import dataclasses
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wearline.decision.ranking import FAILED, ranking, with_rules
from wearline.errors import InputError
from wearline.inference.tables import Errors, Tables
from wearline.io.results import (
    INSPECTED,
    OPTIONAL,
    PLANNED,
    RANKING,
    TABLES,
    read_results,
    table_writers,
    write_results,
)
from wearline.io.table_files import TableFormat
from wearline.modeling.calendar import Calendar
from wearline.modeling.further import Layouts
from wearline.report.digest import Digest
from wearline.report.headlines import Headlines
from wearline.report.style import default_style
from wearline.report.units import in_file_units

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A plan's; without costs they are NaN, which JSON holds as null.
PLAN_FIGURES = ("expected_cost", "expected_cost_error", "lower_bound", "cost_of_nothing")


@dataclass(frozen=True, eq=False, repr=False)
class Result(Tables):
    """Condition, reliability and life, before and after the findings.

    Attributes
    ----------
    condition
        The mean, deviation and quantiles of each quantity, by asset, time and basis.
    reliability
        The probability of having failed, ``pf``, and the reliability index, ``beta``.
    life
        The time of failure, given all findings. NaN where it lies past the horizon.
    parameters
        The prior and posterior of each uncertain fixed parameter.
    findings
        The findings as they were read, with the log probability of each given those before it and
        its ``surprise``.
    latest
        For each component whose last finding lies between two steps: pf at that time.
    shape, sensitivity
        For a model with derived quantities: the skewness and kurtosis of each row of `condition`,
        and first-order sensitivity indices. Otherwise empty.
    probabilities, field
        For a model that has them: the probability of each named state or stage, and the mean of a
        quantity over a section. Otherwise empty.
    errors
        With particles, the Monte Carlo standard errors of ``condition``, ``reliability``, ``life``,
        ``parameters``, ``findings``, ``shape`` and ``log_evidence``. Otherwise None.
    log_evidence
        The log probability, or density, of all findings.
    warnings
        Every reason found to doubt the figures.
    inspections
        The ``source`` of the findings, and how many rows were ``read``, ``used`` and ``skipped``.
    check
        If one was asked for: the figures that moved most on a finer grid or with more samples.
    refused
        The assets of a fleet that could not be assessed, each with the ``reason``.
    calendar
        If the findings have dates: when each asset was ``commissioned``, and its ``age`` on the
        as-of date. The other tables then have dates beside their times.
    further, layouts
        By name, the tables that the model adds, such as a wall's ``rates``; and what their columns
        hold. Each of those tables is also an attribute.
    model, grid, labels, assumptions
        The model's settings, the counts of its prior's grid, its title, units and kind of system,
        and what it takes for granted.
    """

    log_evidence: float
    warnings: tuple[str, ...]
    model: Mapping[str, Any]
    grid: Mapping[str, int]
    labels: Mapping[str, str]
    seed: int
    version: str
    errors: Errors | None = None
    inspections: Mapping[str, Any] = dataclasses.field(default_factory=dict, kw_only=True)
    assumptions: tuple[str, ...] = dataclasses.field(default=(), kw_only=True)
    check: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame, kw_only=True)
    refused: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame, kw_only=True)
    calendar: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame, kw_only=True)
    further: Mapping[str, pd.DataFrame] = dataclasses.field(default_factory=dict, kw_only=True)
    layouts: Layouts = dataclasses.field(default_factory=dict, kw_only=True)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> pd.DataFrame:
            if name in (further := vars(self).get("further", {})):
                return further[name]
            raise AttributeError(f"this {type(self).__name__} has no attribute {name!r}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.further]

    def __repr__(self) -> str:
        return (
            f"<Result: {len(self.findings)} findings, log evidence {self.log_evidence:.4g}, "
            f"{len(self.warnings)} warnings>"
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release lacks later tables, and has its own kind of ranking."""
        is_stored = "detail" in state["labels"]
        kept = {name: value for name, value in state.items() if name != RANKING or is_stored}
        later = {"calendar": pd.DataFrame(), "latest": pd.DataFrame(), "further": {}, "layouts": {}}
        vars(self).update({**later, **kept})

    def _repr_html_(self) -> str:
        return Digest.of(self._fields, self._headlines).html()

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """A row for each component and system, the most urgent first: see ``ranking.csv``."""
        return self._ranking()

    def _ranking(self, policy: pd.DataFrame | None = None) -> pd.DataFrame:
        table, end = (
            ranking(self, self.labels, self.calendar, policy),
            self.reliability["time"].max(),
        )
        return with_rules(table, self.further, self.layouts, self.labels, end)

    @property
    def _headlines(self) -> Headlines:
        lines = Headlines.of(self, self.labels, self.ranking, self._limits)
        if "detail" not in self.labels:
            return lines
        return dataclasses.replace(lines, drawable=frozenset(self.reliability["asset"].unique()))

    @property
    def _limits(self) -> pd.DataFrame | None:
        for name, layout in self.layouts.items():
            if layout.get("limit"):
                return self.further[name][["asset", "component", layout["limit"]]]
        return None

    @property
    def _fields(self) -> dict[str, Any]:
        return {attribute.name: getattr(self, attribute.name) for attribute in fields(self)}

    def _dated(self, calendar: Calendar) -> "Result":
        """Return it with dates beside its times."""
        changes: dict[str, Any] = calendar.with_dates(self._fields)
        changes["calendar"] = calendar.table(self.reliability["asset"].unique())
        return dataclasses.replace(self, **changes)

    def _page(self, lines: Headlines) -> str:
        with default_style():
            from wearline.report.page import render

            return render(self, self._fields, lines)

    def _parts(self) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
        """Return the tables that are stored, and the summary."""
        summary = self._fields
        tables = {
            name: summary.pop(name)
            for name in (*TABLES, *OPTIONAL, *PLANNED, *INSPECTED)
            if name in summary
        }
        if (errors := summary.pop("errors")) is not None:
            of_errors = {f"{name}_error": value for name, value in vars(errors).items()}
            summary["log_evidence_error"] = of_errors.pop("log_evidence_error")
            tables |= of_errors
        tables = {
            name: table for name, table in tables.items() if name in TABLES or len(table.columns)
        }
        tables |= summary.pop("further")
        if not self.layouts:
            del summary["layouts"]
        return tables, {"version": self.version, **summary}

    @classmethod
    def _of_parts(cls, tables: dict[str, pd.DataFrame], summary: dict[str, Any]) -> "Result":
        """If only some assets have histories, the ranking must be among the `tables`."""
        tables, summary = dict(tables), dict(summary)
        stored = tables.pop(RANKING, None)
        summary["further"] = {name: tables.pop(name) for name in summary.get("layouts", ())}
        if "log_evidence_error" in summary:
            of_errors = {
                name: tables.pop(f"{name}_error", pd.DataFrame()) for name in (*TABLES, "shape")
            }
            summary["errors"] = Errors(**of_errors, log_evidence=summary.pop("log_evidence_error"))
        kind = InspectionPlan if "costs" in tables else Plan if "work" in tables else Result
        for name in PLAN_FIGURES if kind is not Result else ():
            summary[name] = math.nan if summary[name] is None else summary[name]
        lists = {name: tuple(summary.get(name, ())) for name in ("warnings", "assumptions")}
        result = kind(**{**summary, **tables, **lists})
        if "detail" in result.labels:
            vars(result)[RANKING] = stored
        return result

    def plot(self, asset: str | None = None, component: str | None = None) -> "Figure":
        """Plot a component's condition and reliability, or a ``system``'s.

        By default it is the most at risk, and the system if there is one.
        """
        from matplotlib import pyplot

        from wearline.report import plots

        lines = self._headlines
        unit = plots.choose_unit(lines, asset, component)
        if lines.drawable is not None and unit[0] not in lines.drawable:
            raise InputError(f"asset {unit[0]} has no history in this result; ask for more detail")
        return plots.draw_unit(pyplot.figure(), in_file_units(self, self.labels), lines, unit)

    def save(
        self, directory: str | os.PathLike[str], *, report: bool = True, tables: TableFormat = "csv"
    ) -> None:
        """Write the `tables`, ``summary.json`` and ``report.html``, over an earlier run's."""
        page = partial(self._page, self._headlines) if report else None
        frames, summary = self._parts()
        writers = table_writers({**frames, RANKING: self.ranking}, tables, self.further)
        write_results(Path(directory), writers, summary, page, tables)

    @classmethod
    def load(cls, directory: str | os.PathLike[str]) -> "Result":
        """Read what `save` wrote: a `Plan`, if it was one."""
        tables, summary = read_results(Path(directory))
        try:
            return cls._of_parts(tables, summary)
        except (KeyError, TypeError) as error:
            raise InputError(f"{directory}: summary.json is not whole ({error})") from None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan(Result):
    """What to do, and when. The tables of a `Result` are the forecast under it.

    Attributes
    ----------
    policy
        The action, by asset, time and what is observed.
    spending
        What is expected in each step.
    work
        The first step's work, ranked.
    start
        When the plan starts. Costs count from then, and are discounted to then.
    expected_cost, expected_cost_error
        With its standard error, which is 0 unless it comes from a simulation.
    lower_bound, cost_of_nothing
        What no plan can beat, and the expected cost with no work at all.
    """

    policy: pd.DataFrame
    spending: pd.DataFrame
    work: pd.DataFrame
    start: float
    expected_cost: float
    expected_cost_error: float
    lower_bound: float
    cost_of_nothing: float

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """As for a `Result`; but what is on a stock's work list has no time left."""
        if "funded" not in self.work:
            return self._ranking()
        table = self._ranking(self.policy)
        ranks = table["asset"].map(self.work.set_index("asset")["rank"])
        return table.iloc[np.lexsort((ranks, table["status"] != FAILED))].reset_index(drop=True)

    def __repr__(self) -> str:
        return f"<Plan: expected cost {self.expected_cost:.6g}, {len(self.warnings)} warnings>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InspectionPlan(Plan):
    """When to inspect. The tables of a `Result` are the forecast if nothing more is done.

    Without costs, a plan's figures are NaN. Each asset's are discounted to its own start.

    Attributes
    ----------
    work
        Each asset's next action, the soonest first, and when its target would be lost.
    policy, alternatives
        What to do on each outcome of each visit: under the chosen strategy, and under the others.
    costs, spending
        Each strategy's expected cost, in parts; and the chosen one's in each step.
    schedule, outlook
        Each strategy's visits and reliability, if nothing is found.
    information
        What each inspection that could be made next is worth, ranked.
    expected_cost_error
        How far the cost moves on coarser grids.
    """

    alternatives: pd.DataFrame
    costs: pd.DataFrame
    schedule: pd.DataFrame
    outlook: pd.DataFrame
    information: pd.DataFrame

    def plot(self, asset: str | None = None, component: str | None = None) -> "Figure":
        """Plot reliability under the plan, and the costs; by default of the first in `work`."""
        from matplotlib import pyplot

        from wearline.report import inspection_plots, plots

        unit = plots.first_match(self.work[self.work["strategy"] != ""], asset, component)
        return inspection_plots.draw_plan(pyplot.figure(), self._fields, self._headlines, unit)
