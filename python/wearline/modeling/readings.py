"""Findings that are all readings, for a model that has no `Definition`."""

from collections.abc import Mapping

import numpy as np

from wearline.modeling.findings import Checker, Findings, Listing
from wearline.modeling.observations import Gauge


class Readings(Listing):
    """`sds` has each quantity's error, or None if a reading must bring its own."""

    def __init__(self, findings: Findings, sds: Mapping[str, float | None], end: float) -> None:
        gauges = {name: Gauge(sd) for name, sd in sds.items()}
        table = Checker(findings, gauges, end).checked()
        unit = table.groupby(["asset", "component"], sort=False).ngroup().to_numpy()
        super().__init__(findings, table, unit, np.lexsort((table["time"], unit)))
