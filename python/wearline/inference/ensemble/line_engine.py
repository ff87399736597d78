"""The engine for models that the core can evaluate as formulas, which is the usual one.

cpp/include/wearline/assessment.hpp describes its method, line sampling.
"""

from typing import Any

import numpy as np

from wearline import _core
from wearline.inference.core_engine import FEW_PARAMETERS, CoreEngine, tied
from wearline.inference.ensemble.compiled import MOST_ACTIONS, CompiledModel
from wearline.inference.summaries import TWO_MOMENTS
from wearline.modeling.definition import Definition
from wearline.modeling.observations import Action, Gauge
from wearline.probability.arrays import Booleans, Floats, Integers

#: With noise, each reading pins one more variable. A small grid is quicker for more than this.
_FEW_READINGS = 3


def has_shared_tables(definition: Definition) -> bool:
    """Say whether a grid's tables, made once for all assets, can be quicker and closer.

    They are if most parameters are integrated out, and findings tie just one to the state. Plates
    with a certain coating life and readings of wastage are the usual case.
    """
    has_many = len(definition.fixed) > FEW_PARAMETERS
    return has_many and definition.is_deterministic and tied(definition, ()) <= 1


class LineEngine(CoreEngine[CompiledModel]):
    """Line sampling."""

    def _are_foreign(self) -> Booleans:
        """Return the units that the core has no formulas for, or that a grid is quicker for."""
        table, is_foreign = self.history.table, self._records[:, 1] < 0
        kinds = self.definition.observations
        if "past_ages" in self.definition.clocks:
            actions = [name for name, kind in kinds.items() if kind == Action()]
            is_action = table["quantity"].isin(actions) & (table["low"] == 1)
            is_foreign |= is_action.groupby(self._owners).cumsum().to_numpy() > MOST_ACTIONS
        if self.definition.processes and len(self.definition.fixed) <= 2:
            gauges = [name for name, kind in kinds.items() if isinstance(kind, Gauge)]
            is_reading = table["quantity"].isin(gauges)
            is_foreign |= is_reading.groupby(self._owners).cumsum().to_numpy() > _FEW_READINGS
        return self._have(is_foreign) | self._share_tables()

    def _share_tables(self) -> Booleans:
        """Return the units that have the model's own priors, and such findings on steps alone."""
        definition, history = self.definition, self.history
        if self._own is not None or not has_shared_tables(definition):
            return np.zeros(self._count + 1, dtype=bool)
        simple = [
            name
            for name, kind in definition.observations.items()
            if isinstance(kind, Gauge)
            and kind.of not in definition.fixed
            and tied(definition, [name]) <= 1
        ]
        is_simple = history.table["quantity"].isin(simple).to_numpy()
        is_simple = is_simple & (history.ticks % definition.timeline.resolution == 0)
        return ~self._have(~is_simple)

    def _in_core(
        self, units: Integers, records: Floats, steps: list[int], carrier: _core.Carrier | None
    ) -> dict[str, Any]:
        model, definition = self._model.for_core(self._own_tables(units), carrier), self.definition
        ranked = [definition.state, *definition.reported].index(definition.labels()["state"])
        is_finer, threads = self.call.is_finer, self.call.threads
        return _core.assess(model, records, len(units), steps, ranked, is_finer, threads)

    def _parameters(self, units: Integers, found: Floats) -> dict[str, Floats]:
        """Return each one's statistics, from the core's."""
        names = self.definition.fixed
        by_name = found.reshape(len(units), len(names), 7)[..., TWO_MOMENTS].swapaxes(0, 1)
        return dict(zip(names, by_name, strict=True))
