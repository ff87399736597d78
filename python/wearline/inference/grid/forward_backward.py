"""Runs forward-backward for units, in batches that share a chain and fit in memory.

Units whose steps are split alike, and which have the same repairs, share a chain and differ only in
their evidence. The core filters and smooths a whole batch in one call. Units with the very same
findings, such as those on which nothing was ever found, are run once.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wearline import _core
from wearline.inference.grid.likelihoods import likelihood_size, likelihoods
from wearline.inference.grid.space import Space
from wearline.inference.grid.summaries import failure_probability
from wearline.inference.grid.transitions import Transitions
from wearline.modeling.history import History
from wearline.modeling.timeline import Schedule
from wearline.probability.arrays import Floats, Integers

_BATCH_BYTES = 64e6
#: The core may run this many assets side by side.
_LANES = 8


@dataclass(frozen=True, eq=False)
class Pass:
    """The posterior of a batch of units, at each stop of their schedule.

    Attributes
    ----------
    rows, counts
        The history's rows that were evidence, and how many belong to each unit.
    filtered, smoothed
        Shape (units, stops, states). If the pass only filtered, they are one array.
    failure_by_point
        Shape (units, stops, points): the filtered failure probability, given the quadrature point.
    point_posterior
        Shape (rows, points): after each finding.
    log_probability, log_peak
        Shape (rows,): of each finding given those before it, and of its likeliest state.
    """

    space: Space
    units: Integers
    schedule: Schedule
    rows: Integers
    counts: Integers
    filtered: Floats
    smoothed: Floats
    failure_by_point: Floats
    point_posterior: Floats
    log_probability: Floats
    log_peak: Floats

    @property
    def bases(self) -> dict[str, Floats]:
        bases = {"filtered": self.filtered}
        return bases if self.smoothed is self.filtered else bases | {"smoothed": self.smoothed}

    @cached_property
    def surprise(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return self.log_probability - self.log_peak

    @cached_property
    def owners(self) -> Integers:
        """The index of each row's unit."""
        return np.arange(len(self.units)).repeat(self.counts)

    @cached_property
    def log_evidence(self) -> Floats:
        return np.bincount(self.owners, self.log_probability, len(self.units)).astype(float)

    @cached_property
    def filtered_pf(self) -> Floats:
        return failure_probability(self.space, self.filtered)

    def point_weights(self, counts: Integers | None = None) -> Floats:
        """Return the points' prior, and their posterior after each of a unit's first findings.

        The shape is (units, epochs, points). A unit with fewer findings repeats its last row.
        """
        counts = self.counts if counts is None else counts
        epochs = np.minimum(np.arange(counts.max() + 1), counts[:, None])
        rows = np.where(epochs > 0, (self.counts.cumsum() - self.counts)[:, None] + epochs, 0)
        return np.asarray(np.vstack([self.space.point_weights, self.point_posterior])[rows])

    def epochs(self, ticks: Integers) -> Integers:
        """From the rows' `ticks`, return how many findings each unit has had at each stop."""
        found = np.zeros((len(self.units), len(self.schedule.stops)), dtype=int)
        np.add.at(found, (self.owners, np.searchsorted(self.schedule.stops, ticks)), 1)
        return found.cumsum(axis=1)


def passes(
    transitions: Transitions, history: History, units: Iterable[int], depth: _core.Depth
) -> Iterator[Pass]:
    """Run `units`, which come back in an order of their own."""
    space = transitions.space
    groups = defaultdict(list)
    for unit in units:
        groups[history.pattern(unit)].append(unit)
    quantities = history.table["quantity"].unique()
    finding_size = 3 * space.point_count + 2 * max(
        (likelihood_size(space, quantity) for quantity in quantities), default=0
    )
    for pattern, group in groups.items():
        schedule = transitions.schedule(*pattern)
        chain = transitions.chain(schedule)
        stops = 0 if depth == _core.Depth.evidence else len(schedule.stops)
        findings = history.rows(group)[1].max()
        unit_bytes = 8.0 * (
            stops * (3 * space.states + space.point_count) + max(findings, 1) * finding_size
        )
        size = max(int(_BATCH_BYTES / unit_bytes), 1)
        if unit_bytes < _BATCH_BYTES:
            size += -size % _LANES
        for start in range(0, len(group), size):
            batch = np.array(group[start : start + size])
            yield _run(transitions, history, batch, schedule, chain, depth)


def _run(
    transitions: Transitions,
    history: History,
    units: Integers,
    schedule: Schedule,
    chain: _core.Chain,
    depth: _core.Depth,
) -> Pass:
    space = transitions.space
    rows, counts = history.rows(units)
    found = likelihoods(space, history.table.iloc[rows])
    slices = schedule.arrivals[np.searchsorted(schedule.stops, history.ticks[rows])]
    # Units with the same findings, such as those where nothing was ever found, are run once.
    contents = np.split(np.column_stack([slices, found.indices]), counts.cumsum()[:-1])
    places: dict[bytes, int] = {}
    twins = np.array(
        [places.setdefault(content.tobytes(), at) for at, content in enumerate(contents)]
    )
    is_first = twins == np.arange(len(units))
    is_run = is_first.repeat(counts)
    evidence = _core.Evidence(
        space.point_count,
        space.states,
        found.stacks,
        counts[is_first],
        slices[is_run],
        found.indices[is_run],
    )
    query = _core.Query(depth, schedule.departures, space.failed)
    result = _core.forward_backward(chain, evidence, query, transitions.threads)
    if not is_first.all():
        starts = counts.cumsum() - counts
        by_row = (is_run.cumsum() - 1)[
            np.arange(len(rows)) + (starts[twins] - starts).repeat(counts)
        ]
        by_unit = (is_first.cumsum() - 1)[twins]
        for name in ("filtered", "smoothed", "watched"):
            result[name] = result[name][by_unit]
        for other in ("block_posterior", "finding_log_probability"):
            result[other] = result[other][by_row]
    with np.errstate(divide="ignore"):
        log_peak = np.log(found.peaks)
    return Pass(
        space,
        units,
        schedule,
        rows,
        counts,
        result["filtered"],
        result["smoothed" if depth == _core.Depth.smooth else "filtered"],
        result["watched"],
        result["block_posterior"],
        result["finding_log_probability"],
        log_peak,
    )
