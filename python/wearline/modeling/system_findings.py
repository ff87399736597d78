"""Sorts a system's findings by asset, and each asset's components into groups that are alike."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from wearline.modeling.definition import Definition
from wearline.modeling.findings import PRIOR, Findings
from wearline.modeling.history import History
from wearline.modeling.system import SYSTEM, Kind, SystemDefinition
from wearline.probability.arrays import Integers


@dataclass(frozen=True, eq=False)
class Group:
    """Components of one kind with the same findings, which so share their passes.

    `components` are places in the system, and `units` the same in `history`.
    """

    kind: Kind
    history: History
    components: list[int] = field(default_factory=list)
    units: list[int] = field(default_factory=list)

    def rows(self, index: int = 0) -> Integers:
        """Return the history's rows that are evidence on one of the components."""
        return self.history.rows([self.units[index]])[0]

    def steps(self) -> Integers:
        """Return the first step that includes each finding."""
        return self._steps(self.history.ticks[self.rows()])

    def last_repair(self) -> int:
        """Return the first step after it, or 0."""
        ticks = [event.tick for event in self.history.pattern(self.units[0])[1] if event.repairs]
        return int(self._steps(np.array(ticks, dtype=int)).max(initial=0))

    def _steps(self, ticks: Integers) -> Integers:
        return -(-ticks // self.kind.definition.timeline.resolution)


class SystemFindings:
    """The findings on every asset, each of which is one such system.

    Attributes
    ----------
    histories
        The findings on the components of each model.
    """

    def __init__(
        self,
        system: SystemDefinition,
        findings: Findings,
        expected: Collection[str] = (),
        splits: bool = False,
    ) -> None:
        self._system, table = system, findings.table
        self.assets: list[str] = table["asset"].unique().tolist()
        self.histories: dict[Definition, History] = {
            definition: History(part, definition, expected, splits)
            for definition, part in system.findings_by_model(findings).items()
        }
        self._units = {
            key: unit
            for history in self.histories.values()
            for unit, key in enumerate(history.units.itertuples(index=False, name=None))
        }
        columns = ["quantity", "value", "low", "high", "sd"]
        self._contents = {
            history: np.column_stack(
                [history.ticks, history.table.groupby(columns, dropna=False).ngroup()]
            )
            for history in self.histories.values()
        }

    def names(self) -> tuple[list[str], list[str]]:
        """Return each unit's asset and component. The prior is first, and a system is last."""
        names, assets = [*self._system.kinds, SYSTEM], ["", *self.assets]
        return np.repeat(assets, len(names)).tolist(), names * len(assets)

    def groups(self, asset: str | None) -> list[Group]:
        """None stands for the prior. Those of one model are together, and the largest last."""
        groups: dict[tuple[Kind, bytes], Group] = {}
        for index, (name, kind) in enumerate(self._system.kinds.items()):
            history, unit = self.histories[kind.definition], self._units.get((asset, name), PRIOR)
            content = self._contents[history][history.all_rows(unit)].tobytes()
            group = groups.setdefault((kind, content), Group(kind, history))
            group.components.append(index)
            group.units.append(unit)
        ranks = {definition: rank for rank, definition in enumerate(self.histories)}
        return sorted(
            groups.values(), key=lambda group: (ranks[group.kind.definition], len(group.units))
        )
