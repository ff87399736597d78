"""The corrosion of every plate, web and flange of a hull section.

A part starts at its design thickness plus a margin. Once its coating's life has ended, it loses
thickness at a constant rate, whose distribution is that of the part's group. Margins, coating lives
and rates are three independent random fields with the same dependence. In the usual one, parts are
more alike if they share a frame, a cell or a structural element, and within an element if they are
near each other.
"""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from wearline.errors import InputError, listing, unknown
from wearline.models.hull.section import PARTS, HullSection
from wearline.models.schema import NotNegativeParameter, Positive, Share, Table
from wearline.probability.arrays import Floats, Integers
from wearline.probability.draws import score_table
from wearline.probability.spatial import NestedField

#: The correlation within a frame, a cell and a structural element.
_LEVELS = {"weak": (0.04, 0.19, 0.53), "strong": (0.10, 0.32, 0.70)}


class Corrosion(Table):
    """The table ``[corrosion]``, in mm and years. `rates` has one for each group."""

    margin: NotNegativeParameter = 0.0
    coating_life: NotNegativeParameter
    rates: dict[str, NotNegativeParameter]


class Dependence(Table):
    """The table ``[dependence]``. `levels` replaces those of ``weak`` or ``strong``."""

    model: Literal["independent", "weak", "strong", "groups"] = "strong"
    levels: tuple[Share, Share, Share] | None = None
    lengths: tuple[Positive, Positive] = (5.0, 3.0)


class Parts:
    """All plates, then all webs, then all flanges. A flat bar's flange has no area.

    Attributes
    ----------
    table
        The ``name``, ``y``, ``z``, ``group`` and design ``thickness`` of each.
    field
        The dependence of their normal scores; that of each of the three variables is its own.
    """

    def __init__(
        self, section: HullSection, corrosion: Corrosion, dependence: Dependence, source: str
    ) -> None:
        elements = section.elements
        for column in ("cell", "plate_group", "stiffener_group"):
            if column not in elements:
                raise InputError(f"{source}: there is no column {column!r}")
            known = corrosion.rates if column != "cell" else {*elements["cell"]} - {""}
            if problems := [
                f"{source}, row {row}: {unknown(column, value, known)}"
                for row, value in elements[column].items()
                if value not in known
            ]:
                raise InputError(listing(problems))
        self.table = table = pd.concat(
            [
                elements[["y", "z", "cell"]].assign(
                    name=elements["name"] + ("" if part == "plate" else f"/{part}"),
                    group=elements["plate_group" if part == "plate" else "stiffener_group"],
                    thickness=elements[f"{part}_thickness"],
                )
                for part in PARTS
            ],
            ignore_index=True,
        )
        self._groups = pd.Index(list(corrosion.rates)).get_indexer(pd.Index(table["group"]))
        self._rates = [score_table(rate) for rate in corrosion.rates.values()]
        self._margin, self._life = map(score_table, (corrosion.margin, corrosion.coating_life))
        self.field = self._field(dependence)

    def _field(self, dependence: Dependence) -> NestedField:
        table, count = self.table, len(self.table)
        if dependence.model == "independent":
            return NestedField(count)
        if dependence.model == "groups":
            return NestedField(count, [(self._groups, 1.0)])
        shares = np.diff(dependence.levels or _LEVELS[dependence.model], prepend=0)
        if shares.min() < 0:
            raise InputError("dependence.levels must not fall from frame to cell to element")
        groups = [
            table.groupby(columns).ngroup().to_numpy() for columns in (["cell"], ["cell", "group"])
        ]
        levels = zip([np.zeros(count, dtype=int), *groups], shares.tolist(), strict=True)
        return NestedField(count, list(levels), table[["y", "z"]].to_numpy() / dependence.lengths)

    def numbers(self) -> Mapping[str, int]:
        """Return each part's, by the names that a gauging may give."""
        real = self.table[self.table["thickness"] > 0]
        named = dict(zip(real["name"], real.index, strict=True))
        return named | {
            f"{name}/plate": number for name, number in named.items() if "/" not in name
        }

    def wear(self, scores: list[Floats], places: Integers | slice = slice(None)) -> "Wear":
        """`scores` has those of the margin, life and rate, each of the shape (samples, places)."""

        def at(table: Any, values: Floats) -> Floats:
            return np.asarray(table.at(values).reshape(values.shape))

        rates, groups = np.empty(scores[2].shape), self._groups[places]
        for group in np.unique(groups):
            rates[:, groups == group] = at(self._rates[group], scores[2][:, groups == group])
        built = self.table["thickness"].to_numpy()[places] + at(self._margin, scores[0])
        return Wear(built, at(self._life, scores[1]), rates)


class Wear:
    """Samples of parts: their thickness as built, coating life and rate."""

    def __init__(self, built: Floats, life: Floats, rates: Floats) -> None:
        self.built, self._life, self._rates = built, life, rates

    def thickness(self, time: Any, columns: Any = slice(None)) -> Floats:
        values = np.minimum(self._life[:, columns] - time, 0)
        values *= self._rates[:, columns]
        values += self.built[:, columns]
        return np.asarray(np.maximum(values, 0, out=values))
