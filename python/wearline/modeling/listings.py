"""What one in-line inspection of a pipeline found, in the same terms whoever wrote it."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from wearline.probability.arrays import Floats

#: What a listing may say of the pipe, in mm and MPa.
OF_JOINT = ("wall", "diameter", "smys", "tensile_strength", "pressure")


@dataclass(frozen=True, eq=False, kw_only=True)
class Listing:
    """One run. Its tables are in order of ``distance``, which is in m by the tool's own odometer.

    Attributes
    ----------
    source, names, digest
        What messages call it; the names of its file and of any sheet; and the file's SHA-256.
    day, stated_date
        Its date as its rows give it, in days since 1970 or NaN; and as ``[records]`` gives it.
    welds
        Each girth weld's ``distance``, and the name and `OF_JOINT` of the ``joint`` that it starts.
    anomalies
        For each that is metal loss: its ``row``, ``kind``, ``distance``, ``joint``, distance
        ``from_weld``, ``clock`` in hours, ``depth`` in % of the wall or else its ``loss`` in mm,
        ``length`` and ``width`` in mm, ``side``, ``comment`` and `OF_JOINT`. Blanks are NaN.
    repairs
        The distances of the two ends of each sleeve or wrap.
    units
        The listing's own, for ``m``, ``mm`` and ``MPa``.
    rows
        How many it has.
    """

    source: str
    names: tuple[str, ...] = ()
    digest: str = ""
    day: float
    stated_date: datetime.date | int | str | None = None
    welds: pd.DataFrame
    anomalies: pd.DataFrame
    repairs: Floats
    units: Mapping[str, str]
    rows: int
    warnings: tuple[str, ...] = ()
