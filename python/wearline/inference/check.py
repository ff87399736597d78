"""How far a result moves when it is found again, on a finer grid or with more samples.

The reliability index, each quantity's mean and the quantiles of life are compared row by row. For
each kind of figure, the row that moves most for its tolerance is reported.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from wearline.inference.tables import Tables

COLUMNS = ("figure", "asset", "component", "time", "value", "again", "move", "tolerance")


def _worst(
    figure: str, rows: pd.DataFrame, value: Any, again: Any, tolerance: Any
) -> Iterator[tuple[Any, ...]]:
    value, again, tolerance = np.broadcast_arrays(value, again, tolerance)
    moves = np.abs(again - value)
    if not np.isnan(moves).all():
        at = int(np.nanargmax(moves / np.maximum(tolerance, 1e-300)))
        row = rows.iloc[at]
        place = row["asset"], row["component"], row.get("time", np.nan)
        yield figure, *place, value[at], again[at], moves[at], tolerance[at]


def compared(first: Tables, second: Tables, reach: float) -> pd.DataFrame:
    """Return, for each kind of figure, the one that moves most for its tolerance.

    Reliability indices are compared from -2 to `reach`.
    """
    betas = (result.reliability["beta"].to_numpy().clip(-2, reach) for result in (first, second))
    found = [*_worst("reliability index", first.reliability, next(betas), next(betas), 0.1)]
    for name, places in first.condition.groupby("quantity", sort=False).indices.items():
        rows, others = first.condition.iloc[places], second.condition.iloc[places]
        if not str(name).startswith("shared_"):
            # While a quantity is still near 0, what counts is its size later on.
            scale = np.maximum(0.1 * rows["sd"], 0.005 * rows["mean"].abs().max())
            found += _worst(f"mean {name!s}", rows, rows["mean"], others["mean"], scale)
    end = first.reliability["time"].max()
    for name, words in (("p05", "life, 5%"), ("p50", "life, median")):
        value, again = (result.life[name] for result in (first, second))
        if value.notna().any() or again.notna().any():
            tolerance = np.maximum(0.03 * value.fillna(end), 0.005 * end)
            found += _worst(words, first.life, value.fillna(end), again.fillna(end), tolerance)
    return table_of(found)


def table_of(rows: list[tuple[Any, ...]]) -> pd.DataFrame:
    kinds = {name: str if index < 3 else float for index, name in enumerate(COLUMNS)}
    return pd.DataFrame(rows, columns=COLUMNS).astype(kinds)


def worst_of(table: pd.DataFrame) -> pd.DataFrame:
    """Reduce the comparisons of several parts of a fleet to one."""
    shares = table["move"] / table["tolerance"].clip(lower=1e-300)
    return table.loc[shares.groupby(table["figure"], sort=False).idxmax()].reset_index(drop=True)


def check_warnings(check: pd.DataFrame) -> list[str]:
    if not len(check) or not len(beyond := check[check["move"] > check["tolerance"]]):
        return []
    moves = (
        f"{row['figure']} from {row['value']:.3g} to {row['again']:.3g}"
        + (f" (asset {row['asset']})" if row["asset"] else "")
        for row in beyond.to_dict("records")
    )
    return [
        f"The check moved some figures by more than their tolerance; raise the counts of the grid "
        f"or of the samples: {'; '.join(moves)}"
    ]
