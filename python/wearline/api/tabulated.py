"""Bayesian networks whose tables are counted from simulations.

Some combinations of a node's parents occur in no sample, and their rows are filled in from similar
ones. These networks remember which rows those are. After each query they compute the probability,
given the evidence, that any filled row is used, and warn if it is above 5%.
"""

import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, wraps
from typing import Any, Self

from wearline.api.network import DynamicNetwork, Network
from wearline.errors import WearlineWarning
from wearline.inference.networks.evidence import is_frame, items_of
from wearline.inference.networks.structure import Sliced
from wearline.inference.networks.tabulation import Counted, Reliance, Tabulation, structure_of

#: A warning is given if filled rows are likelier than this.
_MOST_RELIANCE = 0.05


class _Tabulated:
    """Knows which of its rows no sample reached."""

    _tables: Sequence[Counted] = ()
    _slices = 0

    @classmethod
    def _counted(cls, tables: Sequence[Counted], slices: int) -> Self:
        network: Self = cls._of(structure_of(tables, slices))  # type: ignore[attr-defined]
        network._tables, network._slices = tables, slices
        return network

    def __reduce__(self) -> Any:
        if not self._tables:
            return super().__reduce__()
        return self._counted, (self._tables, self._slices)

    @property
    def empty_rows(self) -> dict[str, int]:
        """For each variable, the rows of its tables that no sample reached."""
        counts = Counter[str]()
        for table in self._tables:
            counts[table.node.name] += int(table.empty.sum())
        return dict(counts)

    @cached_property
    def _witnessed(self) -> tuple[Reliance, Any]:
        reliance = Reliance(self._tables, self._slices)
        kind: Any = DynamicNetwork if isinstance(reliance.structure, Sliced) else Network
        return reliance, kind._of(reliance.structure)

    def reliance(self, evidence: Mapping[str, Any] | None = None) -> float:
        """Return the probability, given one case of evidence, that any of those rows is used."""
        if not any(self.empty_rows.values()):
            return 0.0
        reliance, network = self._witnessed
        return reliance.share(network, dict(items_of(evidence)), self._slices)

    def _check(self, evidence: Any) -> None:
        if is_frame(evidence) and not self._slices:
            evidence = evidence.drop_duplicates().to_dict("records")
        cases = evidence if isinstance(evidence, list | tuple) else [evidence]
        if (share := max(map(self.reliance, cases), default=0)) > _MOST_RELIANCE:
            warnings.warn(
                f"With probability {share:.2g}, this rests on rows that no sample reached and that "
                f"were filled in; use more samples, or fewer bins or parents",
                WearlineWarning,
                stacklevel=3,
            )


def _checked(method: Callable[..., Any], place: int = 0) -> Any:
    """Wrap a query so that it warns. `place` is the position of its evidence argument."""

    @wraps(method)
    def checked(self: _Tabulated, *arguments: Any, **options: Any) -> Any:
        answer = method(self, *arguments, **options)
        self._check(arguments[place] if len(arguments) > place else options.get("evidence"))
        return answer

    return checked


class TabulatedNetwork(_Tabulated, Network):
    """A `Network` that warns of answers that rest on filled rows."""

    query, explain = _checked(Network.query), _checked(Network.explain)
    joint = _checked(Network.joint, 1)


class TabulatedDynamicNetwork(_Tabulated, DynamicNetwork):
    """A `DynamicNetwork` that warns of answers that rest on filled rows."""

    filter, smooth = _checked(DynamicNetwork.filter), _checked(DynamicNetwork.smooth)
    predict = _checked(DynamicNetwork.predict)


def tabulate(
    values: Mapping[str, Any],
    parents: Mapping[str, Sequence[str]],
    *,
    weights: Any = None,
    bins: Any = 10,
    pooled: bool = False,
) -> Any:
    """Turn simulations into a `Network` or, if any variable has slices, a `DynamicNetwork`.

    A row that no sample reached is a copy of the nearest one that some did, moved by as many bins
    as the variable's own last value differs. The network counts those in ``empty_rows``, gives
    their probability by ``reliance(evidence)``, and warns if an answer rests on them.

    Parameters
    ----------
    values
        By name, the shape (samples,) for a static variable, or (samples, slices).
    parents
        By name. ``"x@-1"`` is ``x`` a slice earlier.
    weights
        Shape (samples,); by default all alike.
    bins
        A count of even bins over each variable's range; or by name, such a count or the edges.
    pooled
        Whether one table serves all slices after the first. It then has more samples, and goes on
        past the last slice, but forgets age.
    """
    tabulation = Tabulation(values, parents, bins)
    kind = TabulatedDynamicNetwork if tabulation.slices else TabulatedNetwork
    return kind._counted(tabulation.tables(weights, pooled), tabulation.slices)
