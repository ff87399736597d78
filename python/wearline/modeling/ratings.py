"""A bridge model's findings, checked and with their words read as states."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from wearline.errors import BadRowsError, unknown
from wearline.modeling.findings import Findings, Listing
from wearline.probability.arrays import Booleans, Floats

#: The action of a step in which no work is done.
NOTHING = "nothing"


def state_values(states: Sequence[str]) -> Floats | None:
    """Return the states as numbers, if they all are."""
    try:
        values = np.array([float(state) for state in states])
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def state_numbers(states: Sequence[str]) -> Floats:
    """Return the states' own numbers, or else count them from 1."""
    values = state_values(states)
    return np.arange(1.0, len(states) + 1) if values is None else values


class Ratings(Listing):
    """`choices` has the words that each quantity may take; ``size`` takes a number.

    Attributes
    ----------
    table
        The findings, by asset and time, with the quantity in lower case.
    masks
        For each quantity of `choices`, a row for each of its findings: the words that it leaves.
    """

    def __init__(self, findings: Findings, choices: Mapping[str, Sequence[str]]) -> None:
        self.source = findings.source
        table = findings.table.assign(quantity=findings.table["quantity"].str.lower())
        # A repair with no name is the model's only one, or else of unknown kind.
        repairs = [name.casefold() for name in choices["repair"]]
        answers = {"no": NOTHING, "yes": choices["repair"][1] if len(repairs) == 2 else "yes"}
        answers = {word: name for word, name in answers.items() if word not in repairs}
        named = table["value"].str.casefold().map(answers).where(table["quantity"] == "repair")
        table["value"] = named.fillna(table["value"]).astype(str)
        choices = {**choices, "repair": [*choices["repair"], "yes"]}
        unit = pd.factorize(table["asset"])[0]
        super().__init__(findings, table, unit, np.lexsort((table["time"], unit)))
        table, self._states = self.table, choices["condition"]
        self._problems: list[tuple[int, str]] = []
        known = [*choices, "size"]
        for name in set(table["quantity"].unique()) - {*known}:
            self.refuse(table["quantity"] == name, unknown("quantity", name, known))
        several = table.groupby("asset")["component"].transform("nunique") > 1
        self.refuse(several, "a bridge has no components; name each part as an asset of its own")
        self.refuse(table["sd"] > 0, "a bridge's findings are exact, and take no sd")
        is_size = (table["low"] == table["high"]) & (table["low"] > 0)
        self.refuse((table["quantity"] == "size") & ~is_size, "size must be a number above 0")
        self.masks = {name: self._masks(name, words) for name, words in choices.items()}
        self.check()

    def rows(self, quantity: str) -> pd.DataFrame:
        return self.table[self.table["quantity"] == quantity]

    def refuse(self, bad: "pd.Series[bool]", text: str) -> None:
        self._problems += [(int(index), text) for index in bad.index[bad]]

    def check(self) -> None:
        if self._problems:
            rows = self.table["row"].tolist()
            raise BadRowsError(self.source, [(rows[at], text) for at, text in self._problems])

    def describe(self, row: int) -> str:
        return self.findings.describe(self.table.iloc[row], "bridge")

    def listed(self, is_error: bool = False) -> pd.DataFrame:
        """A rating is listed as the numbers of its states, and a repair as 1."""
        listed, values = super().listed().assign(component="1"), state_numbers(self._states)
        masks, rows = self.masks["condition"], self.rows("condition").index
        listed.loc[rows, "low"] = np.where(masks, values, np.inf).min(axis=1)
        listed.loc[rows, "high"] = np.where(masks, values, -np.inf).max(axis=1)
        listed.loc[self.rows("repair").index, ["low", "high"]] = (
            1.0 - self.masks["repair"][:, [0, 0]]
        )
        return listed

    def _masks(self, quantity: str, words: Sequence[str]) -> Booleans:
        rows, numbers = self.rows(quantity), state_values(words)
        codes, texts = pd.factorize(rows["value"])
        ends = rows[["low", "high"]].to_numpy()[np.unique(codes, return_index=True)[1]]
        folded = [word.casefold() for word in words]
        masks = np.zeros((len(texts), len(words)), dtype=bool)
        for mask, text, (low, high) in zip(masks, texts, ends, strict=True):
            names = [end.strip() for end in text.casefold().split("..")]
            if text.casefold() in folded:
                mask[folded.index(text.casefold())] = True
            elif numbers is not None:
                strict = text.startswith(("<", ">")) and "=" not in text
                mask[:] = (low <= numbers) & (numbers <= high)
                mask &= ~(strict & np.isin(numbers, [low, high]))
            elif len(names) == 2 and {*names} <= {*folded}:
                first, last = sorted(map(folded.index, names))
                mask[first : last + 1] = True
            if not mask.any() or (quantity == "repair" and mask.sum() > 1):
                self.refuse(rows["value"] == text, unknown(quantity, text, words))
        return masks[codes]
