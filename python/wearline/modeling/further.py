"""The tables that a model adds to its results, such as a code's figures or a list of work.

A model file returns them from `ModelFile.further_tables`. It only says how their columns follow
from arrays. The layers above make them for each chunk of a fleet, join them, add dates, store them
and show them. Each is written as ``NAME.csv``, and is the attribute ``NAME`` of a result.

A `UnitTable` has a row for each unit, and may bring the date to act forward. A `RollUp` is made
from the whole fleet's ranking and unit tables, and has any rows.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from wearline.modeling.findings import Findings
from wearline.probability.arrays import Booleans, Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Units:
    """Some units that have been assessed. Unit u is row u of the `ranking`, and of every array.

    An asset with no findings is a unit too, and so is the prior, whose ``asset`` is blank.

    Attributes
    ----------
    ranking
        As ``ranking.csv``, but its ``act_by`` is still that of the target alone.
    findings
        As ``findings.csv``, with the ``unit`` of each row, and sorted by unit and time.
    parameters
        As ``parameters.csv``, given all findings, with the ``unit`` of each row.
    times, pf
        The steps, and each unit's probability of failure at them, given all its findings.
    mean
        For a dotted key of the model file, each unit's number, or the mean of its distribution.
        The asset's own value counts first. It is NaN if the file lacks the key.
    warn
        Adds a warning, which names the units that are marked.
    """

    ranking: pd.DataFrame
    findings: pd.DataFrame
    parameters: pd.DataFrame
    times: Floats
    pf: Floats
    mean: Callable[[str], Floats]
    warn: Callable[[str, Booleans], None]

    def __len__(self) -> int:
        return len(self.ranking)

    def posterior(self, parameter: str, statistic: str = "mean") -> Floats:
        """Return a column of `parameters` for each unit; NaN where it has no such row."""
        rows = self.parameters[self.parameters["parameter"] == parameter]
        found = np.full(len(self), np.nan)
        found[rows["unit"].to_numpy()] = rows[statistic].to_numpy()
        return found

    def pf_after(self, span: float) -> Floats:
        """Return each unit's pf so long after its present; NaN past the horizon.

        Between two steps, or the present and a step, its normal score is interpolated.
        """
        age, now = (self.ranking[name].to_numpy() for name in ("age", "pf_now"))
        rows, then = np.arange(len(self)), age + span
        step = np.searchsorted(self.times, then).clip(1, len(self.times) - 1)
        start, end = np.maximum(self.times[step - 1], age), self.times[step]
        first = np.where(start == age, now, self.pf[rows, step - 1])
        scores = special.ndtri(np.clip([first, self.pf[rows, step]], 1e-300, 1 - 1e-16))
        share = (then - start) / np.maximum(end - start, 1e-300)
        found = special.ndtr(scores[0] + share * (scores[1] - scores[0]))
        return np.asarray(np.where(then <= self.times[-1] * (1 + 1e-9), found, np.nan))


@dataclass(frozen=True, eq=False, kw_only=True)
class WholeFleet:
    """All units, once their chunks are joined.

    Attributes
    ----------
    ranking
        As ``ranking.csv``, the most urgent first, with a column for each of the model's `groups`
        that the owner's tables have. It is blank for an asset that is in none.
    refused
        The assets that have no results, with their groups. A roll-up must not pass them over.
    tables
        The unit tables by name, row for row with the `ranking`; and the roll-ups before this one.
    assets
        The numbers of the asset table, by asset.
    findings
        As they were read.
    """

    ranking: pd.DataFrame
    refused: pd.DataFrame
    tables: Mapping[str, pd.DataFrame]
    assets: pd.DataFrame
    findings: Findings


@dataclass(frozen=True, kw_only=True)
class _Table:
    """Columns hold numbers, text, or dates; the name of one of dates ends in ``_date``.

    Attributes
    ----------
    times
        The columns that hold an age of the row's ``asset``. If assets have dates, each gains a
        column of dates.
    title, note, shown
        What the report says of it; and by column, the heading of each that the report shows.
    units
        By column, its unit in the model, such as ``mm`` or ``mm/year``. The report converts it to
        that of the owner's readings.
    on_terminal
        Whether its first rows are also shown on the terminal and in a notebook.
    """

    times: Sequence[str] = ()
    title: str = ""
    note: str = ""
    shown: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    on_terminal: bool = False


@dataclass(frozen=True, kw_only=True)
class UnitTable(_Table):
    """A row for each unit, in the order of the ranking, after its ``asset`` and ``component``.

    Attributes
    ----------
    make
        Returns an array for each column, and always the same columns. It is that of the model
        with the parameters of one of the units, so it must take any number that assets may have of
        their own from `Units.mean`. A check, which only warns, returns no columns.
    rules
        By the name of a rule, the column with the age by which it calls for action; NaN for
        never. The ranking's ``act_by`` is the earliest of these and the target's, and its column
        ``governs`` names that one.
    limit
        The column with the value of the state at which each unit fails, for plots to mark.
    """

    make: Callable[[Units], Mapping[str, Any]]
    rules: Mapping[str, str] = field(default_factory=dict)
    limit: str = ""


@dataclass(frozen=True, kw_only=True)
class RollUp(_Table):
    """Any table of the whole fleet. `make` returns it, or None if there is nothing to list.

    If it `joins_components`, an asset is meant to have several, and they need no warning.
    """

    make: Callable[[WholeFleet], pd.DataFrame | None]
    joins_components: bool = False


FurtherTables: TypeAlias = Mapping[str, UnitTable | RollUp]
#: What a result stores of each: the fields of its declaration, and which columns hold ``words``.
Layouts: TypeAlias = Mapping[str, Mapping[str, Any]]
