"""The likelihood of a finding at given values of a model's variables.

Trajectories, particles and simulations all have such values, and share these functions. They work
with logarithms, so that a reading far from every value still ranks them.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wearline.errors import InputError
from wearline.modeling.functions import NamedFunction
from wearline.modeling.observations import Detection, Gauge, Observation, Survival
from wearline.probability.arrays import Floats
from wearline.probability.readings import log_likelihood_at, reading_likelihood


class Row(NamedTuple):
    """One checked finding. `value` is its number, or else its word."""

    quantity: str
    value: float | str
    low: float
    high: float
    sd: float


def rows_in(table: pd.DataFrame) -> list[Row]:
    columns = (table[name].tolist() for name in Row._fields)
    return [
        Row(quantity, text if low != low else low, low, high, sd)
        for quantity, text, low, high, sd in zip(*columns, strict=True)
    ]


def likelihood_of(function: NamedFunction, values: Mapping[str, Any], most: float) -> Floats:
    """Call an observation's function, and require a result from 0 to `most`."""
    with np.errstate(all="ignore"):
        result = np.asarray(function(values), dtype=float)
    bad = ~((result >= 0) & (result <= most) & np.isfinite(result))
    if bad.any():
        rule = "from 0 to 1" if most == 1 else "finite and not negative"
        value = "" if most == 1 else f" for the value {values['value']!r}"
        raise InputError(f"{function.role} gave {result[bad][0]:g}{value}, but must be {rule}")
    return result


def function_logs(
    function: NamedFunction, detects: bool, row: Row, values: Mapping[str, Any], failed: Any = False
) -> Floats:
    """Return the log likelihood under a `Detection` or, unless it `detects`, a `Likelihood`."""
    # Copies, in case the function works in place.
    given = {name: np.copy(values[name]) for name in function.names - {"value", "sd"}}
    found = likelihood_of(function, given | row._asdict(), 1 if detects else np.inf)
    if detects:
        yes = found + failed * (1 - found)
        found = yes if row.low == 1 else 1 - yes
    with np.errstate(divide="ignore"):
        return np.log(found)


def gauge_logs(gauge: Gauge, row: Row, values: Floats, widths: Floats | None = None) -> Floats:
    """Return the log likelihood of a reading. Each of `values` may stand for a cell of `widths`."""
    return np.asarray(each_gauge_logs(gauge, [row], values, widths)[0])


def each_gauge_logs(
    gauge: Gauge, rows: Sequence[Row], values: Floats, widths: Floats | None = None
) -> Floats:
    """Return that of each of `rows`, which have one sd and are all numbers or all ranges."""
    ends, sd = np.array([(row.low, row.high) for row in rows]).T, rows[0].sd
    low, high = ends - gauge.bias
    column = (-1, *[1] * np.ndim(values))
    logs = log_likelihood_at(low.reshape(column), high.reshape(column), sd, values)
    # The value at a node integrates best, unless the gauge could fall between two nodes.
    if widths is not None and (wide := widths > 2 * sd).any():
        cells = (values[wide] + side * widths[wide] for side in (-0.5, 0.5))
        with np.errstate(divide="ignore"):
            logs[:, wide] = np.log(reading_likelihood(low, high, np.full(len(rows), sd), *cells))
    return with_wrong(gauge, ends[0].reshape(column), ends[1].reshape(column), logs)


def with_failure(
    gauge: Gauge, row: Row, top: float, failed: Any, surviving: Callable[[Row], Floats]
) -> Floats:
    """Return the log likelihood of a reading of the state, where a share has `failed` evidently.

    That reads `top` or more, by any amount. So a reading up there says only "at least this", and
    one below it rules failure out. `surviving` gives the log likelihood of a row for the rest.
    """
    is_beyond = row.high - gauge.bias >= top
    row = row._replace(high=np.inf) if is_beyond else row
    logs = surviving(row)
    if_failed = with_wrong(gauge, row.low, row.high, np.array([0.0 if is_beyond else -np.inf]))
    with np.errstate(divide="ignore"):
        shares = np.asarray(failed, dtype=float)
        return np.asarray(np.logaddexp(logs + np.log1p(-shares), if_failed + np.log(shares)))


def log_peak(observation: Observation, row: Row) -> float:
    """Return the largest log likelihood that the finding could have; minus infinity if unknown."""
    if isinstance(observation, Detection | Survival):
        return 0.0
    if not isinstance(observation, Gauge) or (row.sd == 0 and row.low == row.high):
        return -np.inf
    if math.isinf(row.high - row.low):
        return 0.0
    if row.low == row.high:
        return -math.log(row.sd * math.sqrt(2 * math.pi))
    return float(log_likelihood_at(row.low, row.high, row.sd, np.array((row.low + row.high) / 2)))


def with_wrong(gauge: Gauge, low: float | Floats, high: float | Floats, logs: Floats) -> Floats:
    """Allow for the reading from `low` to `high` being wholly wrong."""
    if not gauge.wrong_share:
        return logs
    wrong = gauge.wrong_likelihood(np.ravel(low), np.ravel(high)).reshape(np.shape(low))
    with np.errstate(divide="ignore"):
        return np.asarray(np.logaddexp(logs + np.log1p(-gauge.wrong_share), np.log(wrong)))
