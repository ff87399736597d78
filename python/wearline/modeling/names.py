"""Looks up the names of a large fleet's assets.

pandas would first make a Python object of each name. Here they stay in Arrow's arrays, and the rows
of one asset, which mostly follow each other, are looked up once.
"""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wearline.probability.arrays import Integers

#: For fewer names, the table that an index keeps from one call to the next is quicker.
_MANY = 10_000


def as_arrow(names: Any) -> Any:
    texts = pa.array(pd.Index(names, dtype=str, copy=False).array, pa.large_string())
    return texts if isinstance(texts, pa.ChunkedArray) else pa.chunked_array([texts])


def _runs(names: Any) -> tuple[Any, Any]:
    """Return the name of each run of equal ones, and which rows start a run."""
    texts = as_arrow(names)
    is_first = np.ones(len(texts), dtype=bool)
    is_first[1:] = pc.not_equal(texts[1:], texts[:-1]).to_numpy()
    return texts if is_first.all() else texts.filter(is_first), is_first


def distinct(names: Any) -> "pd.Index[str]":
    """In order of appearance."""
    found: pd.Index[str] = pd.Index(_runs(names)[0].unique().to_pandas(), dtype=str)
    return found


def places(names: Any, among: "pd.Index[str]") -> Integers:
    """Return where each name is `among` some distinct ones, or -1."""
    if len(names) < _MANY:
        return np.asarray(among.get_indexer(pd.Index(names, dtype=str)))
    (texts, is_first), known = _runs(names), as_arrow(among)
    found = np.arange(len(texts))
    if not texts.equals(known):
        found = pc.index_in(texts, known).fill_null(-1).to_numpy()
    return np.asarray(found[np.cumsum(is_first, dtype=np.int32) - 1])


def unit_places(rows: pd.DataFrame, among: pd.DataFrame) -> Integers:
    """Return where each row's ``asset`` and ``component`` are `among` distinct units, or -1."""
    given, known = np.zeros(len(rows), dtype=np.int64), np.zeros(len(among), dtype=np.int64)
    for key in ("asset", "component") if len(rows) and len(among) else ():
        names = distinct(among[key])
        given, known = (
            codes * (len(names) + 1) + places(table[key], names) + 1
            for codes, table in ((given, rows), (known, among))
        )
    return np.asarray(pd.Index(known).get_indexer(pd.Index(given)) if len(rows) else given)


def differences(
    first: "pd.Index[str]", second: "pd.Index[str]"
) -> tuple["pd.Index[str]", "pd.Index[str]"]:
    """Return the names that only the first has, and those that only the second has."""
    if not (len(first) and len(second)):
        return first, second
    found, is_alone = places(first, second), np.ones(len(second), dtype=bool)
    is_alone[found[found >= 0]] = False
    return first[found < 0], second[is_alone]
