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
from wearline.io.tables.header import narrow
from wearline.io.tables.headings import Headings
from wearline.io.tables.numbers import Numbers, is_fraction
from wearline.io.tables.rows import Rows, is_gap
from wearline.modeling.findings import NOT_FOUND, plain_word
from wearline.probability.arrays import Booleans, Floats

_NO_VALUE = math.nan, math.nan, ""


class Values:
    """`found` has columns of text, with a row for each finding and its ``place`` among the `rows`.

    Attributes
    ----------
    searched
        Which findings are detections that stood in the place of a size.
    losses
        Each reading as a number, and for a thickness as what the wall has lost.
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

    def _convert(self, name: str, texts: Any, read: Any, failed: Any, at: Any = slice(None)) -> Any:
        return self._rows.convert(name, texts[at], self._places[at], read, failed)

    def _value(self, text: str) -> tuple[float, float, str]:
        try:
            return self._numbers.value(text)
        except InputError:
            if plain_word(text) not in self._protected:
                raise
        return _NO_VALUE

    def read(self, parameters: pd.DataFrame, is_long: bool) -> dict[str, Any]:
        """`parameters` has the values that assets have of their own, by name."""
        found, vocabulary = self._found, self._vocabulary
        quantity, named = self._convert("", found["quantity"], self._glossary.quantity, ("", ""))
        self._rows.refuse(self._places[quantity == ""], "quantity: the cell is blank; fill it in")
        values = self._banded(quantity, found["value"])
        low, high, unit = self._convert("value", values, self._value, _NO_VALUE)
        for size, search in vocabulary.searches.items():
            at = np.flatnonzero((quantity == size) & np.isnan(low))
            at = at[
                self._convert("", values, lambda text: plain_word(text) in NOT_FOUND, 0.0, at) > 0
            ]
            quantity[at], self.searched[at] = search, True

        is_measured = pd.Series(quantity).isin(vocabulary.units).to_numpy()
        # A rating or an answer with letters after it is a word.
        low[~is_measured & (unit != "")] = high[~is_measured & (unit != "")] = np.nan
        is_measured = is_measured & ~np.isnan(low)
        unit = self._units(quantity, unit, named, is_measured)
        self._check_fractions(values, unit, is_measured)
        walls = self._walls(quantity, parameters)
        factors = self._factors("value", quantity, unit, is_measured, walls)

        sd, sd_unit = self._convert("sd", found["sd"], self._deviation, (np.nan, ""))
        # A deviation in the same row is for a reading, not for an answer beside it.
        is_beside = self.searched | (not is_long)
        sd[is_beside & pd.Series(quantity).isin(vocabulary.others).to_numpy()] = np.nan
        for other in (found["sd_unit"], unit):
            sd_unit = np.where(sd_unit == "", other, sd_unit)
        sd *= self._factors("sd", quantity, sd_unit, is_measured & ~np.isnan(sd), walls)
        low, high = low * factors, high * factors
        is_left = (quantity == "thickness") & ~np.isnan(walls)
        self.losses = np.where(low == high, np.where(is_left, walls - low, low), np.nan)
        for loss, remainder in vocabulary.losses.items():
            at = np.flatnonzero(quantity == loss)
            low[at], high[at] = walls[at] - high[at], walls[at] - low[at]
            quantity[at], values[at] = remainder, f"{loss} " + values[at]
        return {"quantity": quantity, "value": values, "low": low, "high": high, "sd": sd}

    def _banded(self, quantity: Any, values: Any) -> Any:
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

        values = values.copy()
        if states:
            at = np.flatnonzero(quantity == self._vocabulary.usual)
            values[at] = self._convert("value", values, state, states[0], at)
        return values

    def _deviation(self, text: str) -> tuple[float, str]:
        return (np.nan, "") if is_gap(text) else self._numbers.number(narrow(text).lstrip("± "))

    def _units(self, quantity: Any, unit: Any, named: Any, is_measured: Booleans) -> Any:
        """A unit in the cell counts first, and then those of its row, column and file."""
        found, given = self._found, self._rows.conventions
        usual = {
            self._glossary.quantity(name)[0]: str(stated) for name, stated in given.units.items()
        }
        column = self._convert("", found["unit"], lambda text: text * (not is_gap(text)), "")
        fallback = self._convert("", quantity, lambda name: usual.get(name, ""), "")
        for other in (column, named, found["heading_unit"], fallback):
            unit = np.where(unit == "", other, unit)
        titled = [stated for title in self._rows.sheet.titles for stated in units.stated_in(title)]
        for name in pd.unique(quantity[is_measured & (unit == "")]) if titled else ():
            wanted = self._vocabulary.units[name]
            for stated in titled:
                is_share = units.is_percent(stated) and name in self._vocabulary.of_wall
                if is_share or units.factor(stated, wanted) not in (None, 1):
                    raise InputError(
                        f"a title speaks of {stated!r}, but the readings of {name} have no unit; "
                        f"set {given.prefix}.units.{name} to {stated!r} or {wanted!r}"
                    )
        pairs = Counter(zip(quantity[is_measured], unit[is_measured], strict=True))
        for (name, stated), count in pairs.items():
            wanted = self._vocabulary.units[name]
            is_other = units.factor(stated, wanted) not in (None, 1) and not re.search(
                r"\d ?\D", stated
            )
            self.units[wanted, stated if is_other else wanted] += count
        return unit

    def _check_fractions(self, values: Any, unit: Any, is_measured: Booleans) -> None:
        at = np.flatnonzero(is_measured & (self._convert("", values, is_fraction, 0.0) > 0))
        at = at[[text.lower() not in units.INCHES for text in unit[at]]] if len(at) else at
        self._rows.refuse(
            self._places[at],
            "value: a fraction is read only in inches; give that unit, or a number",
        )

    def _walls(self, quantity: Any, parameters: pd.DataFrame) -> Floats:
        """Return the thickness as built for each finding that is of a wall, and else NaN."""
        walls, vocabulary = np.full(len(quantity), np.nan), self._vocabulary
        at = np.flatnonzero(pd.Series(quantity).isin(vocabulary.of_wall))
        if vocabulary.as_built is not None and len(at):
            of_assets = parameters.reindex(self._found["asset"][at]).reset_index(drop=True)
            walls[at] = vocabulary.as_built(
                of_assets.assign(component=self._found["component"][at])
            )
        return walls

    def _factors(
        self, name: str, quantity: Any, unit: Any, is_measured: Booleans, walls: Floats
    ) -> Floats:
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

        factors, at = np.ones(len(quantity)), np.flatnonzero(is_measured & (unit != ""))
        pairs = quantity[at] + "\n" + unit[at]
        factors[at] = self._rows.convert(name, pairs, self._places[at], factor, 1.0)
        return np.where(factors < 0, -factors * walls, factors)
