"""Takes on as many of a fit's assets as the direct methods suit, and checks their accuracy.

A method gives the evidence at each point of the uncertain parameters, and here that is summed over
the points. Assets whose models differ only in certain numbers are run together, with those numbers
as arrays, so a trial builds one model for them all.

Every shortcut is checked where the search ends: the model's mathematics, the agreement with each
asset's own model, and each count of nodes by doubling it. Assets that fail are left out, and the
fit gives them to the general engines.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from wearline.errors import TooLargeError
from wearline.inference.direct.gamma import GammaJumps
from wearline.inference.direct.paths import ExactPaths
from wearline.inference.direct.readings import Readings, UnsuitedError, numbers_of
from wearline.inference.grid.space import tensor_indices
from wearline.inference.quadrature_check import QuadratureCheck
from wearline.inference.resolution import Resolution
from wearline.modeling.definition import Definition
from wearline.modeling.findings import Findings
from wearline.modeling.process import Process
from wearline.probability.arrays import Booleans, Floats, Integers

#: The models of one trial: makes that of the assets with some changes.
Models = Callable[[Mapping[str, float]], Process]

#: The error allowed in a unit's log evidence. The first maximum is held to less, so that units
#: which only just pass do not cost another search when it has moved a little.
TOLERANCE, FIRST_TOLERANCE = 2e-3, 5e-4
#: With more of a posterior on one node, doubling the nodes could leave it unchanged by chance.
_NODE_SHARE = 0.6
#: Fewer rows than this are not worth a part of their own.
_FEW_ROWS = 500
_BATCH_NUMBERS = 2_000_000
#: A model's functions are given arguments that the general engines would not give, such as a
#: constant as an array, and may fail on them. Those engines report any error that is real.
_FAILURES = (UnsuitedError, TooLargeError, ValueError, TypeError, IndexError, ArithmeticError)


class AssetSet(NamedTuple):
    """The `assets` that have the same `changes` to the model."""

    changes: Mapping[str, float]
    assets: "pd.Index[str]"


class Method(Protocol):
    """A way to the evidence at given points. It raises `UnsuitedError` where it does not hold.

    Attributes
    ----------
    parameters
        The uncertain ones that the readings rest on.
    counts, most_counts, most_points
        Nodes to start with, by variable in the order of their checks; and how far they, and
        their combinations, may be raised.
    """

    parameters: list[str]
    counts: dict[str, int]
    most_counts: dict[str, int]
    most_points: int

    def log_evidence(
        self,
        definition: Definition,
        readings: Readings,
        points: Mapping[str, Floats],
        counts: Mapping[str, int],
        verify: bool,
    ) -> Floats:
        """Return that of a unit's rows up to each, with the shape (rows, points).

        If `verify`, first make sure that the model has the mathematics that the method needs.
        """


class _Points:
    """Every combination of the nodes of some parameters."""

    def __init__(self, definition: Definition, names: list[str], counts: Resolution) -> None:
        self.nodes = {name: definition.nodes(name, counts[name]) for name in names}
        shape = tuple(len(nodes.values) for nodes in self.nodes.values())
        self.node_index, self.point_count = tensor_indices(names, shape), math.prod(shape)
        self.values = {name: self.nodes[name].values[self.node_index[name]] for name in names}
        self.point_weights: Floats = np.ones(self.point_count)
        for name, nodes in self.nodes.items():
            self.point_weights *= nodes.weights[self.node_index[name]]


@dataclass(frozen=True, eq=False)
class DirectPart:
    """The `readings` on the assets of some `sets`. The first set's model stands for them all."""

    sets: Sequence[AssetSet]
    readings: Readings
    method: Method
    resolution: Resolution
    threads: int

    def terms(self, models: Models) -> Floats | None:
        """Return each row's log probability given those before, or None if that cannot be had."""
        try:
            so_far = self._so_far(self._model(models), self.resolution)
        except _FAILURES:
            return None
        if not np.isfinite(so_far).all():
            return None
        return np.where(self.readings.is_first, so_far, np.diff(so_far, prepend=0))

    def reviewed(self, models: Models, tolerance: float | None) -> list["DirectPart"]:
        """Return this part if it is accurate with these models, and otherwise what replaces it.

        Where a search starts, the readings may fit badly, and there is no `tolerance` yet.
        """
        try:
            so_far = self._so_far(self._model(models), self.resolution, verify=True)
            self.readings.refuse(~np.isfinite(so_far))
            if len(self.sets) > 1:
                self._require_own_models(models, so_far, None if tolerance else 4)
            return self._refined(models, tolerance)
        except _FAILURES as error:
            parts = _without(self.sets, self.readings, error, models, self.threads)
            return [other for part in parts for other in part.reviewed(models, tolerance)]

    def _refined(self, models: Models, tolerance: float | None) -> list["DirectPart"]:
        """Give more nodes to the assets that need them, and leave out those that need too many."""
        needs = self._needs(self._model(models), tolerance)
        if not (names := [name for name, units in needs.items() if units.any()]):
            return [self]
        finer, method = _doubled(self.resolution, names), self.method
        is_too_large = math.prod(finer[name] for name in method.parameters) > method.most_points
        exhausted = [
            name for name in names if is_too_large or finer[name] > method.most_counts[name]
        ]
        is_needy = self._rows_of(np.any([needs[name] for name in exhausted or names], axis=0))
        if exhausted and tolerance and len(self.sets) == 1 and len(self.readings) < _FEW_ROWS:
            # The general engine's tables cost more than these few, and more may fail next time.
            return []
        if exhausted:
            return [
                other
                for part in self._only(~is_needy)
                for other in part._refined(models, tolerance)
            ]
        is_needy |= (~is_needy).sum() < _FEW_ROWS
        [needy] = replace(self, resolution=finer)._only(is_needy)
        return [*self._only(~is_needy), *needy._refined(models, tolerance)]

    def _rows_of(self, units: Booleans) -> Booleans:
        """Say which rows are of an asset that has any of these `units`."""
        assets = self.readings.asset
        return pd.Series(assets).isin(assets[self.readings.firsts[units]]).to_numpy(copy=True)

    def _only(self, rows: Booleans) -> list["DirectPart"]:
        sets, readings = _in_use(self.sets, self.readings.take(rows))
        return [replace(self, sets=sets, readings=readings)] if sets else []

    def _model(self, models: Models) -> Definition:
        if not isinstance(definition := models(self.sets[0].changes), Definition):
            raise UnsuitedError
        return definition

    def _joint_logs(
        self, definition: Definition, points: _Points, counts: Resolution, verify: bool = False
    ) -> Iterator[tuple[Readings, Floats]]:
        """Yield batches, with the log probability of each point and the rows so far."""
        if _kind(definition) is not type(self.method):
            raise UnsuitedError
        size = _BATCH_NUMBERS // (points.point_count + 4 * counts.get(definition.state, 0)) + 1
        for batch in self.readings.batches(size):
            with np.errstate(all="ignore"):
                logs = self.method.log_evidence(definition, batch, points.values, counts, verify)
                logs += np.log(points.point_weights)
            yield batch, logs

    def _so_far(self, definition: Definition, counts: Resolution, verify: bool = False) -> Floats:
        points = _Points(definition, self.method.parameters, counts)
        batches = self._joint_logs(definition, points, counts, verify)
        return np.concatenate([_log_sums(logs) for _, logs in batches])

    def _require_own_models(self, models: Models, so_far: Floats, most: int | None) -> None:
        """Require that each set's own model gives the evidence that the arrays of numbers do."""
        for own, rows in [*_rows_by_set(self.sets, self.readings)][:most]:
            readings = replace(self.readings.take(rows), own={})
            alone = replace(self, sets=[own], readings=readings)
            found = alone._so_far(alone._model(models), self.resolution)
            if not (np.abs(found - so_far[rows])[readings.lasts] <= TOLERANCE).all():
                raise UnsuitedError

    def _needs(self, definition: Definition, tolerance: float | None) -> dict[str, Booleans]:
        """Say by variable which units need more nodes. Refuse any that lie beyond the nodes."""
        counts = self.resolution
        points, lasts = _Points(definition, self.method.parameters, counts), self.readings.lasts
        check = QuadratureCheck(points)
        evidence, peaks, at_edge = [], [], list[bool]()
        for batch, logs in self._joint_logs(definition, points, counts):
            evidence.append(_log_sums(logs[batch.lasts]))
            posteriors = np.exp(logs[batch.lasts] - evidence[-1][:, None])[:, None]
            peaks.append(check.are_under_resolved(check.peaks(posteriors), _NODE_SHARE))
            at_edge += map(bool, check.each_boundary_mass(posteriors))
        is_inside = ~np.array(at_edge)
        needs = dict(zip(check.names, np.concatenate(peaks).T & is_inside, strict=True))
        if tolerance is None:
            return needs
        self.readings.refuse(self._rows_of(~is_inside))
        found = {counts: np.concatenate(evidence)}
        for name in counts:
            if (is_open := ~np.any([*needs.values(), ~is_inside], axis=0)).any():
                # Another window moves the state's nodes, whose own error must not be blamed on it.
                is_window = name not in (counts.state, *self.method.parameters)
                base = _doubled(counts, [counts.state] * is_window)
                finer = _doubled(base, [name])
                found[finer] = self._so_far(definition, finer)[lasts]
                has_moved = ~(np.abs(found[finer] - found[base]) <= tolerance)
                needs[name] = needs.get(name, False) | (is_open & has_moved)
        return needs


def direct_parts(
    models: Models, findings: Findings, sets: Sequence[AssetSet], threads: int
) -> list[DirectPart]:
    """Return parts for the assets that a direct method seems to suit, with the starting models."""
    by_keys: dict[frozenset[str], list[AssetSet]] = defaultdict(list)
    for own in sets:
        by_keys[frozenset(own.changes)].append(own)
    parts = []
    for alike in by_keys.values():
        definition = models(alike[0].changes)
        if isinstance(definition, Definition) and _kind(definition):
            is_theirs = findings.table["asset"].isin(np.concatenate([own.assets for own in alike]))
            readings = Readings.of(definition, replace(findings, table=findings.table[is_theirs]))
            if len(alike) > 1 and len(readings):
                readings = replace(readings, own=_own_numbers(models, alike, readings))
            parts += _parts(alike, readings, models, threads)
    return [other for part in parts for other in part.reviewed(models, None)]


def _doubled(counts: Resolution, names: Sequence[str]) -> Resolution:
    return counts.finer(names, lambda _: True)


def _kind(definition: Definition) -> type | None:
    """Cells or nodes that the user has chosen are a request for the general engines."""
    if definition.counts or definition.correlation or definition.model.implied is not None:
        return None
    return ExactPaths if definition.is_deterministic else GammaJumps


def _rows_by_set(
    sets: Sequence[AssetSet], readings: Readings
) -> Iterator[tuple[AssetSet, Integers]]:
    """Yield the sets that have any rows."""
    owners = {asset: index for index, own in enumerate(sets) for asset in own.assets}
    owner = pd.Series(readings.asset).map(owners)
    for rows in map(np.asarray, owner.groupby(owner).indices.values()):
        yield sets[owner[rows[0]]], rows


def _in_use(sets: Sequence[AssetSet], readings: Readings) -> tuple[list[AssetSet], Readings]:
    """Keep the sets that have rows, if any of those is a reading. One set has no need of arrays."""
    used = [own for own, _ in _rows_by_set(sets, readings)] if readings.rows_by_quantity else []
    return used, readings if len(used) > 1 else replace(readings, own={})


def _own_numbers(models: Models, sets: Sequence[AssetSet], readings: Readings) -> dict[str, Floats]:
    """Return the numbers that differ between the sets' models, by row."""
    columns: dict[str, Floats] = defaultdict(lambda: np.full(len(readings), np.nan))
    for own, rows in _rows_by_set(sets, readings):
        if isinstance(definition := models(own.changes), Definition):
            for name, value in numbers_of(definition).items():
                columns[name][rows] = value
    return {name: values for name, values in columns.items() if values.min() < values.max()}


def _parts(
    sets: Sequence[AssetSet], readings: Readings, models: Models, threads: int
) -> list[DirectPart]:
    sets, readings = _in_use(sets, readings)
    if not sets or not isinstance(definition := models(sets[0].changes), Definition):
        return []
    try:
        with np.errstate(all="ignore"):
            method: Method = (
                ExactPaths(definition, readings)
                if definition.is_deterministic
                else GammaJumps(definition, readings, threads)
            )
    except _FAILURES as error:
        return _without(sets, readings, error, models, threads)
    return [
        DirectPart(sets, readings, method, Resolution(method.counts, definition.state), threads)
    ]


def _without(
    sets: Sequence[AssetSet], readings: Readings, error: Exception, models: Models, threads: int
) -> list[DirectPart]:
    """Leave out the assets that are to blame. If the model is, try each set's own."""
    if isinstance(error, UnsuitedError) and error.assets:
        kept = ~pd.Series(readings.asset).isin(error.assets).to_numpy()
        return _parts(sets, readings.take(kept), models, threads)
    return [
        part
        for own, rows in _rows_by_set(sets, readings)
        for part in (_parts([own], readings.take(rows), models, threads) if len(sets) > 1 else ())
    ]


def _log_sums(logs: Floats) -> Floats:
    peaks = logs.max(axis=1)
    with np.errstate(invalid="ignore"):
        return np.asarray(peaks + np.log(np.exp(logs - peaks[:, None]).sum(axis=1)))
