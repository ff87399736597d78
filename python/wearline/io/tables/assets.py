"""Reads the asset table, which gives assets their own parameters and dates of commissioning.

The table has a row for each asset, and a blank cell leaves the model's value. The sheets of
findings may state the same things; those are merged in, and a row that disagrees is an error.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wearline.errors import BadRowsError, quoted
from wearline.io.files import PathLike
from wearline.io.tables.cells import Cells, groups, may_differ_in_case
from wearline.io.tables.columns import read_columns
from wearline.modeling.names import as_arrow
from wearline.modeling.vocabulary import Vocabulary
from wearline.models.records import Column, Conventions

Assets: TypeAlias = PathLike | pd.DataFrame
COMMISSIONED = "commissioned"


@dataclass(frozen=True, eq=False)
class AssetTable:
    """`values` has a column for each key of the model, with NaN where the model's own holds.

    Its index is the assets, and `rows` has their places in `source`. `starts` has the day of
    commissioning of those that have one. Once the findings are read, `inspected` names all
    assets that have any. `groups` has the columns of text, for the assets that are in any.
    """

    source: str = ""
    values: pd.DataFrame = field(default_factory=pd.DataFrame)
    rows: Sequence[object] = ()
    starts: "pd.Series[float]" = field(default_factory=lambda: pd.Series(dtype=float))
    warnings: list[str] = field(default_factory=list)
    inspected: "pd.Index[str]" = field(default_factory=lambda: pd.Index([], dtype=str))
    groups: pd.DataFrame = field(default_factory=pd.DataFrame)

    @classmethod
    def of(cls, source: str, table: pd.DataFrame, warnings: Sequence[str] = ()) -> "AssetTable":
        """`table` is labelled by row, and has each ``asset`` once."""
        values = table.set_index(pd.Index(table["asset"].array, dtype=str))
        starts = values.get(COMMISSIONED, pd.Series(dtype=float)).dropna()
        values = values.drop(columns=["asset", COMMISSIONED], errors="ignore").astype(float)
        return cls(source, values, _labels(table.index), starts, list(warnings))

    def with_groups(
        self, listed: pd.DataFrame, names: Collection[str]
    ) -> tuple["AssetTable", list[tuple[Any, str]]]:
        """Take those of the columns `names` that are `listed`. Also return rows that disagree."""
        groups, problems, warnings = dict(self.groups.items()), [], list(self.warnings)
        for name in (name for name in names if name in listed):
            rows = listed[listed[name].fillna("") != ""]
            stated = pd.concat([self.groups.get(name), rows.set_index("asset")[name]]).dropna()
            spelt = stated.groupby(stated.str.lower().to_numpy()).transform("first")
            if others := stated[stated != spelt].unique().tolist():
                warnings.append(
                    f"letter case does not tell {name}s apart, so these were joined to another: "
                    f"{quoted(others, 3)}"
                )
            if len(firsts := spelt[~spelt.index.duplicated()]):
                groups[name] = firsts
            known = firsts[rows["asset"]].to_numpy()
            differs = known != spelt.to_numpy()[len(spelt) - len(rows) :]
            problems += [
                (row, f"{name}: asset {asset} is in {first!r} already{_PARTS}")
                for (row, asset), first in zip(
                    rows["asset"][differs].items(), known[differs], strict=True
                )
            ]
        return replace(self, groups=pd.DataFrame(groups), warnings=warnings), problems

    def joined(
        self, source: str, listed: pd.DataFrame
    ) -> tuple["AssetTable", list[tuple[Any, str]]]:
        """Add what the rows of findings say of their assets. Also return those that disagree."""
        if listed.shape[1] < 2:
            return self, []
        known = self.values.assign(asset=self.values.index, commissioned=self.starts)
        both = pd.concat([known.set_axis(list(self.rows)), listed]) if len(known) else listed
        groups = both.groupby("asset", sort=False)
        firsts, problems = groups.transform("first"), []
        for name in firsts.columns:
            differs = (
                ~np.isclose(both[name], firsts[name], rtol=1e-9, atol=0)
                & both[name].notna().to_numpy()
            )
            what = "date" if name == COMMISSIONED else "value"
            problems += [
                (
                    row,
                    f"{name}: asset {asset} has another {what} already{_PARTS * (what == 'value')}",
                )
                for row, asset in both["asset"][differs].items()
            ]
        is_first = ~both["asset"].duplicated().to_numpy()
        table = AssetTable.of(
            self.source or source, firsts.assign(asset=both["asset"].to_numpy())[is_first]
        )
        # An asset that only has a date needs no run of its own.
        kept = table.values.notna().any(axis=1).to_numpy() | table.values.index.isin(known.index)
        rows = np.array(table.rows, dtype=object)[kept].tolist()
        return AssetTable(
            table.source, table.values[kept], rows, table.starts, self.warnings, groups=self.groups
        ), problems


def _labels(index: "pd.Index[Any]") -> Sequence[object]:
    """The lines of a file mostly follow each other, and then need no memory."""
    if len(index) and index.dtype == np.int64 and (np.diff(index) == 1).all():
        return range(index[0], index[-1] + 1)
    return index.tolist()


_PARTS = (
    "; to make each of its parts an asset, list the columns that name it in records.columns.asset"
)


def read_assets(
    given: Assets | None, vocabulary: Vocabulary, conventions: Conventions
) -> AssetTable:
    if given is None:
        return AssetTable()
    wanted: Mapping[str, Column] = {
        "asset": Column("word"),
        COMMISSIONED: Column("date"),
        **dict.fromkeys(vocabulary.groups, Column("word")),
        **{key: Column("number", unit) for key, unit in vocabulary.parameters.items()},
    }
    # A parameter may have the name of a quantity, whose heading and unit are the findings'.
    found = read_columns(given, "assets", wanted, conventions.without(vocabulary.units))
    names, problems = Cells.of_arrow(as_arrow(found.table["asset"])), []
    folded, firsts = groups([names.casefold() if may_differ_in_case([names]) else names])
    is_repeat = firsts[folded] != np.arange(len(names))
    for bad, fault in (
        (names == "", "the cell is blank"),
        (is_repeat & (names != ""), "it is listed already"),
    ):
        problems += [(row, f"asset: {fault}") for row in found.table.index[bad].tolist()]
    if problems:
        raise BadRowsError(found.source, problems)
    numbers = found.table.drop(columns=[*vocabulary.groups], errors="ignore")
    table = AssetTable.of(found.source, numbers, found.warnings)
    return table.with_groups(found.table, vocabulary.groups)[0]
