"""Turns the cells of findings into numbers and ranges in the model's units, or into its words.

A reading's unit comes from its cell, or else from its row, its column's heading or the settings, in
that order. A percentage of a wall is converted with the thickness as built. A condition index
becomes the state whose band it lies in. A word such as "not found" in place of a size becomes a
detection that found nothing.
"""

import bisect
import math
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wearline.errors import InputError
from wearline.io.tables import units
from wearline.io.tables.cells import Cells, combined, groups
from wearline.io.tables.header import narrow
from wearline.io.tables.headings import Headings
from wearline.io.tables.numbers import Numbers, is_fraction
from wearline.io.tables.rows import Rows, is_gap
from wearline.modeling.findings import NOT_FOUND, plain_word
from wearline.modeling.names import places
from wearline.probability.arrays import Booleans, Floats

_NO_VALUE = math.nan, math.nan, ""


class Values:
    """`found` has columns of text, with a row for each finding and its ``place`` among the `rows`.

    Attributes
    ----------
    searched
        Which findings are detections that stood in the place of a size.
    losses
        Each reading as a number, and for a thickness as what the wall has lost. They are only
        worked out for a table with several columns of readings.
    units
        How many readings there are in each pair of the model's unit and the file's.
    """

    def __init__(
        self, rows: Rows, glossary: Headings, numbers: Numbers, found: Mapping[str, Any]
    ) -> None:
        self._rows, self._glossary, self._numbers, self._found = rows, glossary, numbers, found
        self._vocabulary, self._places = glossary.vocabulary, found["place"]
        self._protected = {plain_word(word) for word in self._vocabulary.words}
        self.searched = np.zeros(len(self._places), dtype=bool)
        self.losses = np.zeros(0)
        self.units: Counter[tuple[str, str]] = Counter()

    def _convert(self, name: str, cells: Cells, read: Any, failed: Any, at: Any = None) -> Any:
        """`at` is a mask."""
        if at is None or at.all():
            return self._rows.convert(name, cells, self._places, read, failed)
        return self._rows.convert(name, cells[at], self._places[at], read, failed)

    def _with_units(self, name: str, cells: Cells, read: Any, failed: Any) -> list[Any]:
        """As `_convert`, to numbers and last a unit. A bare number stands for all the numbers."""
        bare = self._numbers.bare(cells)
        rest = np.isnan(bare)
        if rest.all():
            return list(self._convert(name, cells, read, failed))
        *others, unit = self._convert(name, cells, read, failed, rest)
        columns = [bare, *(bare.copy() for _ in others[1:])]
        for column, numbers in zip(columns, others, strict=True):
            column[rest] = numbers
        return [*columns, Cells.same("", len(cells)).put(rest, unit)]

    def _value(self, text: str) -> tuple[float, float, str]:
        try:
            return self._numbers.value(text)
        except InputError:
            if plain_word(text) not in self._protected:
                raise
        return _NO_VALUE

    def read(self, parameters: pd.DataFrame, is_long: bool, are_several: bool) -> dict[str, Any]:
        """`parameters` has the values that assets have of their own, by name."""
        found, vocabulary = self._found, self._vocabulary
        quantity, named = self._convert("", found["quantity"], self._glossary.quantity, ("", ""))
        self._rows.refuse(self._places[quantity == ""], "quantity: the cell is blank; fill it in")
        values = self._banded(quantity, found["value"])
        low, high, unit = self._with_units("value", values, self._value, _NO_VALUE)
        for size, search in vocabulary.searches.items():
            at = (quantity == size) & np.isnan(low)
            at[at] = self._convert(
                "", values, lambda text: plain_word(text) in NOT_FOUND, False, at
            )
            quantity = quantity.put(at, search)
            self.searched |= at

        is_measured = quantity.isin(vocabulary.units)
        # A rating or an answer with letters after it is a word.
        is_word = ~is_measured & (unit != "")
        low[is_word] = high[is_word] = np.nan
        is_measured = is_measured & ~np.isnan(low)
        unit = self._units(quantity, unit, named, is_measured)
        self._check_fractions(values, unit, is_measured)
        walls = self._walls(quantity, parameters)
        factors = self._factors("value", quantity, unit, is_measured, walls)

        sd, sd_unit = self._with_units("sd", found["sd"], self._deviation, (np.nan, ""))
        # A deviation in the same row is for a reading, not for an answer beside it.
        is_beside = self.searched | (not is_long)
        sd[is_beside & quantity.isin(vocabulary.others)] = np.nan
        sd_unit = sd_unit.filled(found["sd_unit"]).filled(unit)
        sd *= self._factors("sd", quantity, sd_unit, is_measured & ~np.isnan(sd), walls)
        low *= factors
        high *= factors
        if are_several:
            is_left = (quantity == "thickness") & ~np.isnan(walls)
            self.losses = np.where(low == high, np.where(is_left, walls - low, low), np.nan)
        for loss, remainder in vocabulary.losses.items():
            at = quantity == loss
            low[at], high[at] = walls[at] - high[at], walls[at] - low[at]
            quantity = quantity.put(at, remainder)
            values = values.put(at, values[at].between(f"{loss} ", ""))
        return {"quantity": quantity, "value": values, "low": low, "high": high, "sd": sd}

    def _banded(self, quantity: Cells, values: Cells) -> Cells:
        """Put the state in the place of an index."""
        given = self._rows.conventions
        states = sorted(given.bands, key=given.bands.__getitem__)
        edges = [given.bands[state] for state in states]

        def state(text: str) -> str:
            low, high, unit = self._numbers.value(text)
            if math.isnan(low) or (unit and not units.is_percent(unit)):
                return text
            first, last = (bisect.bisect_right(edges, end) - 1 for end in (low, high))
            if re.fullmatch("9{3,}", text) and low > 5 * edges[-1]:
                raise InputError(
                    f"{text!r} looks like a code; if it stands for not rated, set "
                    f'{given.prefix}.words.{text} = "", and else give its state there'
                )
            if last < 0:
                raise InputError(f"{text!r} is below the lowest of {given.prefix}.bands")
            return "..".join(dict.fromkeys([states[max(first, 0)], states[last]]))

        if not states:
            return values
        at = quantity == self._vocabulary.usual
        return values.put(at, self._convert("value", values, state, states[0], at))

    def _deviation(self, text: str) -> tuple[float, str]:
        return (np.nan, "") if is_gap(text) else self._numbers.number(narrow(text).lstrip("± "))

    def _units(self, quantity: Cells, unit: Cells, named: Cells, is_measured: Booleans) -> Cells:
        """A unit in the cell counts first, and then those of its row, column and file."""
        found, given = self._found, self._rows.conventions
        usual = {
            self._glossary.quantity(name)[0]: str(stated) for name, stated in given.units.items()
        }
        column = self._convert("", found["unit"], lambda text: text * (not is_gap(text)), "")
        fallback = self._convert("", quantity, lambda name: usual.get(name, ""), "")
        for other in (column, named, found["heading_unit"], fallback):
            unit = unit.filled(other)
        titled = [stated for title in self._rows.sheet.titles for stated in units.stated_in(title)]
        for name in quantity[is_measured & (unit == "")].distinct() if titled else ():
            wanted = self._vocabulary.units[name]
            for stated in titled:
                is_share = units.is_percent(stated) and name in self._vocabulary.of_wall
                if is_share or units.factor(stated, wanted) not in (None, 1):
                    raise InputError(
                        f"a title speaks of {stated!r}, but the readings of {name} have no unit; "
                        f"set {given.prefix}.units.{name} to {stated!r} or {wanted!r}"
                    )
        names, stated_units = quantity[is_measured], unit[is_measured]
        pairs, firsts = groups([names, stated_units])
        for first, count in zip(firsts, np.bincount(pairs).tolist(), strict=True):
            name, stated = names.text(first), stated_units.text(first)
            wanted = self._vocabulary.units[name]
            is_other = units.factor(stated, wanted) not in (None, 1) and not re.search(
                r"\d ?\D", stated
            )
            self.units[wanted, stated if is_other else wanted] += count
        return unit

    def _check_fractions(self, values: Cells, unit: Cells, is_measured: Booleans) -> None:
        at = is_measured & values.contain("/")
        at[at] = values[at].satisfy(is_fraction)
        at[at] = unit[at].satisfy(lambda text: text.lower() not in units.INCHES)
        self._rows.refuse(
            self._places[at],
            "value: a fraction is read only in inches; give that unit, or a number",
        )

    def _walls(self, quantity: Cells, parameters: pd.DataFrame) -> Floats:
        """Return the thickness as built for each finding that is of a wall, and else NaN."""
        vocabulary, at = self._vocabulary, quantity.isin(self._vocabulary.of_wall)
        if vocabulary.as_built is None or not at.any():
            return np.broadcast_to(np.nan, len(quantity))
        assets, components = self._found["asset"][at], self._found["component"][at]
        codes, firsts = groups([assets, components] if parameters.shape[1] else [components])
        listed = places(assets[firsts].series(), parameters.index)
        of_assets = parameters.reset_index(drop=True).reindex(listed).reset_index(drop=True)
        built = vocabulary.as_built(of_assets.assign(component=components[firsts].series()))
        walls = np.full(len(quantity), np.nan)
        walls[at] = built[codes] if len(built) > 1 else built[0]
        return walls

    def _factors(
        self, name: str, quantity: Cells, unit: Cells, is_measured: Booleans, walls: Floats
    ) -> Floats | float:
        def factor(pair: str) -> float:
            """A share of the wall is negative."""
            measured, given = pair.split("\n", 1)
            wanted = self._vocabulary.units[measured]
            if (found := units.factor(given, wanted)) is not None:
                return found
            if units.is_percent(given) and measured in self._vocabulary.of_wall:
                return -0.01
            if units.is_percent(given) and not wanted:
                self._rows.warnings.append(f"the model has no unit for {measured}, which is in %")
                return 1.0
            if not wanted:
                raise InputError(
                    f"the model has no unit for {measured}, so {given!r} cannot be converted"
                )
            raise InputError(
                f"{measured} is in {wanted}, and {given!r} is no unit that converts to it"
            )

        if not (at := is_measured & (unit != "")).any():
            return 1.0
        factors, pairs = np.ones(len(quantity)), combined([quantity[at], unit[at]], "\n".join)
        factors[at] = self._rows.convert(name, pairs, self._places[at], factor, 1.0)
        return np.multiply(factors, -walls, out=factors, where=factors < 0)
