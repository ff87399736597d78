"""Filtering, smoothing and prediction on a dynamic Bayesian network.

Filtering gives each time slice's marginals given the evidence up to it, and smoothing gives them
given all evidence. Prediction is filtering over slices that have no evidence. The sequences of a
batch are laid end to end in one table of evidence, with a row for each slice. The core answers
exactly, or with a particle filter, and the rows are then cut into sequences again.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from wearline import _core
from wearline.errors import ImpossibleFindingsError, InputError
from wearline.inference.networks.evidence import (
    Columns,
    Variables,
    is_frame,
    items_of,
    series_length,
)
from wearline.inference.networks.factors import Axes, factor_of
from wearline.inference.networks.learning import Table, Training
from wearline.inference.networks.nodes import Node
from wearline.inference.networks.records import Beliefs, beliefs_of, split_slice
from wearline.inference.networks.sampling import sample_sequence
from wearline.inference.networks.static import Case, Names
from wearline.inference.networks.structure import Sliced, slice_count, split_lag
from wearline.inference.particles.options import Method, Particles, chosen
from wearline.modeling.call import thread_count
from wearline.probability.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd

History: TypeAlias = "Case | pd.DataFrame"
Evidence: TypeAlias = "History | Sequence[History] | None"


class Histories:
    """The evidence of a batch of sequences, end to end.

    A sequence runs as far as its evidence, but for no fewer than `least` slices, and then for
    `extra` more.
    """

    def __init__(
        self, network: "DynamicInference", evidence: Any, least: int, extra: int = 0
    ) -> None:
        self._static = network._structure.static
        self._variables = network._variables
        self.is_batch = isinstance(evidence, list | tuple)
        batch = evidence if self.is_batch else [evidence]
        findings = [
            self._named(index, self._findings, history) for index, history in enumerate(batch)
        ]
        self.lengths = [max(least, extent) + extra for extent, _ in findings]
        self.starts = [0, *accumulate(self.lengths)]
        self.columns = Columns(self._variables, self.starts[-1])
        for index, (_, sequence_findings) in enumerate(findings):
            self._named(index, self._add, sequence_findings, self.starts[index])
        self.observations = self.columns.observations()

    def totals(self, logs: Floats) -> Floats:
        """Return each sequence's log evidence, from that up to each row."""
        ends = np.array(self.starts[1:], dtype=int)
        return np.where(self.lengths, np.append(0.0, logs)[ends], 0.0)

    def require_possible(self, logs: Floats) -> None:
        for row in np.flatnonzero(logs == -math.inf)[:1].tolist():
            index = int(np.searchsorted(self.starts, row, side="right")) - 1
            where = f" of sequence {index}" if self.is_batch else ""
            raise impossible(self.columns, row, f"{row - self.starts[index]}{where}")

    def unrolled(self) -> dict[str, Any]:
        """Return the evidence of a single sequence, for the unrolled network."""
        found: dict[str, Any] = {}
        for row in range(self.columns.rows):
            for name in self.columns.names(row):
                key = name if name in self._static else f"{name}@{row}"
                found[key] = found.get(key, 1) * self.columns.likelihood(name, row)
        return found

    def _named(self, index: int, job: Any, *arguments: Any) -> Any:
        try:
            return job(*arguments)
        except InputError as error:
            raise InputError(f"sequence {index}: {error}" if self.is_batch else error) from None

    def _findings(self, history: Any) -> tuple[int, list[tuple[str, int | None, Any]]]:
        """Return the slices spanned, and each name, slice and value; a series has no slice."""
        extent, findings = len(history) if is_frame(history) else 0, []
        for key, value in items_of(history):
            name, index = split_slice(key)
            self._variables.known_name(name)
            if is_frame(history) and index is not None:
                raise InputError(f"a table has a row for each slice, so no column like {key!r}")
            if index is None and name in self._static and not is_frame(history):
                index = 0
            extent = max(extent, series_length(name, value) if index is None else index + 1)
            findings.append((name, index, value))
        return extent, sorted(findings, key=lambda finding: finding[1] is not None)

    def _add(self, findings: list[tuple[str, int | None, Any]], start: int) -> None:
        for name, index, value in findings:
            if index is None:
                self.columns.add_series(name, start, value)
            else:
                self.columns.add(name, start + index, value)


class _Job(NamedTuple):
    smoothed: bool
    targets: Names | None
    particles: Particles | None
    seed: int
    threads: int


class DynamicInference:
    """The queries of a dynamic network.

    Evidence maps ``"name@slice"``, or the name of a static node, to what `Network.query` takes.
    The bare name of any other node takes a list with such a value for each slice from 0, an array
    of likelihoods of the shape (slices, states), or a `Reading` of an array. A DataFrame with a row
    for each slice serves too. A list of these is a batch of sequences, and gives a list.
    """

    _structure: Sliced

    def _compile(self, structure: Sliced) -> None:
        self._stages = [(0, node) for node in structure.static.values()]
        self._stages += [stage for stages in structure.stages.values() for stage in stages]
        edges = {node.name: node.edges for _, node in self._stages}
        self._variables = Variables(structure.states, edges)
        self._core = self._build(
            [factor_of(self._axes(node), node.table) for _, node in self._stages]
        )

    def filter(
        self,
        evidence: Evidence = None,
        targets: Names | None = None,
        *,
        slices: int | None = None,
        method: Method = "exact",
        particles: Particles | int | None = None,
        seed: int = 0,
        threads: int | None = None,
    ) -> Any:
        """Find the marginals at each slice, given the evidence up to it, as `Beliefs`.

        `slices` is the number to report: by default the network's own, or as many as the evidence
        spans if that is more. Those past the evidence are a prediction.

        With ``method="particles"``, which takes their count or `Particles` and a `seed`, the cost
        does not depend on how densely the network is linked, and the result has ``errors``.
        """
        job = _Job(False, targets, chosen(method, particles), seed, thread_count(threads))
        return self._beliefs(job, evidence, slices)

    def smooth(
        self,
        evidence: Evidence = None,
        targets: Names | None = None,
        *,
        slices: int | None = None,
        method: Method = "exact",
        particles: Particles | int | None = None,
        seed: int = 0,
        threads: int | None = None,
    ) -> Any:
        """Find the marginals at each slice, given all evidence, even that past `slices`."""
        job = _Job(True, targets, chosen(method, particles), seed, thread_count(threads))
        return self._beliefs(job, evidence, slices)

    def predict(
        self,
        evidence: Evidence,
        steps: int,
        targets: Names | None = None,
        *,
        method: Method = "exact",
        particles: Particles | int | None = None,
        seed: int = 0,
        threads: int | None = None,
    ) -> Any:
        """Find the marginals at each of the `steps` slices after those that the evidence spans."""
        histories = Histories(self, evidence, 0, slice_count(steps))
        shown = [range(length - steps, length) for length in histories.lengths]
        job = _Job(False, targets, chosen(method, particles), seed, thread_count(threads))
        return self._answer(job, histories, shown)

    def log_evidence(self, evidence: Evidence = None, *, threads: int | None = None) -> Any:
        """Return the log probability of the evidence: minus infinity if it cannot occur."""
        histories = Histories(self, evidence, 1)
        _, logs = self._core.beliefs(
            False, [], histories.observations, histories.lengths, thread_count(threads)
        )
        totals = histories.totals(logs)
        return totals if histories.is_batch else float(totals[0])

    def online(
        self, targets: Names | None = None, *, observable: Names | None = None
    ) -> "OnlineFilter":
        """Start a filter that takes one slice at a time. By default any node can be observed."""
        select = self._variables.select
        return OnlineFilter(self, select(targets), select(observable))

    @property
    def states(self) -> Mapping[str, Sequence[str]]:
        """The names of each node's states."""
        return MappingProxyType(self._variables.states)

    def _axes(self, node: Node) -> Axes:
        variables = self._variables
        return [
            (variables.numbers[name] + lag * len(variables.states), len(variables.states[name]))
            for name, lag in map(split_lag, [*node.parents, node.name])
        ]

    def _build(self, factors: Sequence[_core.Factor]) -> _core.DynamicNetwork:
        stages = [(start, factor) for (start, _), factor in zip(self._stages, factors, strict=True)]
        counts = self._variables.counts.tolist()
        return _core.DynamicNetwork(counts, len(self._structure.static), stages)

    def _training(self, sequences: Evidence, fixed: Names, threads: int | None) -> Training:
        histories = Histories(self, sequences, 0)

        def expect(factors: Sequence[_core.Factor]) -> tuple[Sequence[Floats], float]:
            counts, logs = self._build(factors).expected_counts(
                histories.observations, histories.lengths, thread_count(threads)
            )
            histories.require_possible(logs)
            return counts, float(histories.totals(logs).sum())

        tables = [
            Table(
                node,
                self._axes(node),
                {parent: self.states[split_lag(parent)[0]] for parent in node.parents},
                repr(node.name) + (f" from slice {start}" if start else ""),
            )
            for start, node in self._stages
        ]
        return Training(tables, expect, histories.columns.observed(), self._variables.select(fixed))

    def _with_tables(self, nodes: Sequence[Node]) -> Sliced:
        """Return the structure with a new node in the place of each of `_stages`."""
        structure, changes = self._structure, defaultdict(list)
        for (start, _), node in list(zip(self._stages, nodes, strict=True))[
            len(structure.static) :
        ]:
            changes[start].append(node)
        return Sliced(
            nodes[: len(structure.static)],
            changes.pop(0),
            changes,
            structure.slices,
            structure.name,
        )

    def _beliefs(self, job: _Job, evidence: Evidence, slices: int | None) -> Any:
        least = self._structure.slices or 0 if slices is None else slice_count(slices)
        histories = Histories(self, evidence, least)
        shown = [
            range(self._structure.length(slices or length or None)) for length in histories.lengths
        ]
        return self._answer(job, histories, shown)

    def _answer(self, job: _Job, histories: Histories, shown: Sequence[range]) -> Any:
        names = self._variables.select(job.targets)
        if job.particles is None:
            found = self._exact(job, names, histories, shown)
        else:
            found = [
                self._sampled(job, job.particles, names, histories, index, slices)
                for index, slices in enumerate(shown)
            ]
        return found if histories.is_batch else found[0]

    def _sampled(
        self,
        job: _Job,
        particles: Particles,
        names: Sequence[str],
        histories: Histories,
        index: int,
        shown: range,
    ) -> Beliefs:
        run, *both = sample_sequence(
            self._core,
            self._variables.numbered(names),
            histories.columns,
            histories.observations,
            range(*histories.starts[index : index + 2]),
            f" of sequence {index}" if histories.is_batch else "",
            (particles, job.smoothed, job.seed),
            job.threads,
        )
        values, errors = (
            beliefs_of(self._variables.states, names, rows[shown.start : shown.stop], log, shown)
            for rows, log in zip(both, (run.log_evidence, run.log_evidence_error), strict=True)
        )
        return replace(values, errors=errors)

    def _exact(
        self, job: _Job, names: Sequence[str], histories: Histories, shown: Sequence[range]
    ) -> list[Beliefs]:
        values, logs = self._core.beliefs(
            job.smoothed,
            self._variables.numbered(names),
            histories.observations,
            histories.lengths,
            job.threads,
        )
        histories.require_possible(logs)
        observed = bool(histories.columns.states or histories.columns.likelihoods)
        return [
            beliefs_of(
                self._variables.states,
                names,
                values[start + slices.start : start + slices.stop],
                log if observed else 0.0,
                slices,
            )
            for start, slices, log in zip(
                histories.starts, shown, histories.totals(logs).tolist(), strict=False
            )
        ]


class OnlineFilter:
    """A filter whose memory does not grow. `DynamicNetwork.online` makes one.

    `copy.copy` gives a filter that goes on independently.
    """

    def __init__(
        self, network: DynamicInference, targets: Sequence[str], observable: Sequence[str]
    ) -> None:
        self._variables, self._targets = network._variables, targets
        self._observable = frozenset(observable)
        numbered = self._variables.numbered
        self._core = _core.OnlineFilter(network._core, numbered(targets), numbered(observable))

    @property
    def slices(self) -> int:
        """The number taken so far."""
        return self._core.slices

    def step(self, evidence: Case | None = None, *, threads: int | None = None) -> Beliefs:
        """Take the next slice, whose evidence is by bare names, and return its marginals.

        Their log evidence is that of all slices so far. After an error the filter is as it was.
        """
        columns = Columns(self._variables, 1)
        for name, value in items_of(evidence):
            if self._variables.known_name(name) not in self._observable:
                raise InputError(f"the filter takes no evidence on {name!r}; make it observable")
            columns.add(name, 0, value)
        stepped, (values, logs) = self._core.stepped(columns.observations(), thread_count(threads))
        if logs[0] == -math.inf:
            raise impossible(columns, 0, str(self.slices))
        self._core = stepped
        return beliefs_of(self._variables.states, self._targets, values[0], float(logs[0]))

    def predict(self, steps: int, *, threads: int | None = None) -> Beliefs:
        """Return the marginals of the next `steps` slices, without taking them."""
        nothing = Columns(self._variables, slice_count(steps)).observations()
        _, (values, logs) = self._core.stepped(nothing, thread_count(threads))
        shown = range(self.slices, self.slices + steps)
        return beliefs_of(self._variables.states, self._targets, values, float(logs[0]), shown)


def impossible(columns: Columns, row: int, where: str) -> ImpossibleFindingsError:
    return ImpossibleFindingsError(
        f"the evidence is impossible at slice {where}: "
        f"{columns.describe(row, columns.names(row))} cannot occur, given what came before"
    )
