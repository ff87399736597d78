"""Exact inference on a hidden Markov chain that is given as arrays.

Filtering and smoothing use the forward-backward algorithm, and the likeliest path uses Viterbi's.
Time-invariant parameters are not part of the state. Each of their quadrature points, which this
interface calls a block, has a chain of its own, and the chains are weighted by how well they
explain the evidence. This module checks the arrays, and the core does the work.
"""

import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wearline import _core
from wearline.errors import ImpossibleFindingsError, InputError
from wearline.inference.networks.domain import Reading
from wearline.modeling.call import thread_count
from wearline.probability.arrays import Floats, Integers, frozen

Evidence = Mapping[int, ArrayLike]


@dataclass(frozen=True, eq=False)
class Marginals:
    """What `Chain.filter` and `Chain.smooth` return. For a batch, each gains a first axis.

    Attributes
    ----------
    filtered
        Shape (slices, states): given the evidence up to each slice. Past the last, a prediction.
    smoothed
        Shape (slices, states): given all evidence. None from `Chain.filter`.
    blocks
        Shape (blocks,): given all evidence.
    log_evidence
        The log probability of all evidence.
    """

    filtered: Floats
    smoothed: Floats | None
    blocks: Floats
    log_evidence: Any


@dataclass(frozen=True, eq=False)
class Path:
    """The likeliest `block` and `states`, and their `log_probability` jointly with the evidence."""

    block: int
    states: Integers
    log_probability: float


class Chain:
    """A hidden Markov chain with a block of states for each value of its fixed parameters.

    Evidence on one asset maps slices, 0 to `steps`, to likelihoods of the shape (states,),
    (blocks, 1) or (blocks, states). A list of such mappings is a batch. Given `values`, evidence
    may instead be a `Reading` of the shape (slices,) or (assets, slices), with NaN for none.

    Parameters
    ----------
    initial
        Shape (states,) or (blocks, states).
    transitions
        One table for all steps, or a list with one for each step. A table's rows sum to 1. It is
        an array of the shape (states, states) or (blocks, states, states), or a SciPy sparse
        matrix of the shape (states, states) or (blocks * states, states).
    steps
        The number of steps, if there is one table for all.
    block_weights
        Shape (blocks,). By default there is one block.
    values
        Shape (states,): what each state stands for, if there are to be readings of that.
    """

    def __init__(
        self,
        initial: ArrayLike,
        transitions: Any,
        *,
        steps: int | None = None,
        block_weights: ArrayLike = (1.0,),
        values: ArrayLike | None = None,
    ) -> None:
        initial = np.asarray(initial, dtype=float)
        self._weights = np.array(block_weights, dtype=float)
        if initial.ndim not in (1, 2) or self._weights.ndim != 1:
            raise InputError("initial needs one or two axes, and block_weights one")
        states = initial.shape[-1]
        self._values = None if values is None else np.array(values, dtype=float)
        if self._values is not None and self._values.shape != (states,):
            raise InputError(f"values needs one number for each of the {states} states")
        if steps is not None:
            if operator.index(steps) < 0:
                raise InputError(f"steps is {steps}, but must not be negative")
            _core.require_memory(16.0 * steps, "the schedule")
            tables, schedule = [transitions], np.zeros(steps, dtype=int)
        elif isinstance(transitions, list | tuple):
            distinct = {id(table): table for table in transitions}
            order = {key: index for index, key in enumerate(distinct)}
            tables = list(distinct.values())
            schedule = np.array([order[id(table)] for table in transitions], dtype=int)
        else:
            raise InputError("give steps, or a list with one transition for each step")
        built = [_transition(table, states) for table in tables]
        self._chain = _core.Chain(states, self._weights, initial, built, schedule)
        self._parts = states, initial.copy(), built, schedule

    def __getstate__(self) -> tuple[Any, ...]:
        states, initial, built, schedule = self._parts
        rows = [transition.to_rows() for transition in built]
        return states, initial, rows, schedule, self._weights, self._values

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        states, initial, rows, schedule, self._weights, self._values = state
        built = [_core.Transition.sparse(states, *arrays) for arrays in rows]
        self._chain = _core.Chain(states, self._weights, initial, built, schedule)
        self._parts = states, initial, built, schedule

    def filter(
        self,
        evidence: Evidence | Sequence[Evidence] | Reading | None = None,
        *,
        slices: Iterable[int] | None = None,
        functions: ArrayLike | None = None,
        threads: int | None = None,
    ) -> Marginals:
        """Filter and predict.

        Parameters
        ----------
        slices
            Ascending: those whose marginals are kept. By default all.
        functions
            Shape (count, states). If given, their expectations take the place of the marginals,
            which saves most of the memory and much of the time.
        """
        return self._run(_core.Depth.filter, evidence, slices, functions, threads)

    def smooth(
        self,
        evidence: Evidence | Sequence[Evidence] | Reading | None = None,
        *,
        slices: Iterable[int] | None = None,
        functions: ArrayLike | None = None,
        threads: int | None = None,
    ) -> Marginals:
        """Filter, smooth and predict; see `filter`."""
        return self._run(_core.Depth.smooth, evidence, slices, functions, threads)

    def likeliest_path(
        self, evidence: Evidence | Reading | None = None, *, threads: int | None = None
    ) -> Path:
        """Find one asset's likeliest block and sequence of states."""
        built, _, _, is_batch = self._read(evidence)
        if is_batch:
            raise InputError("the likeliest path is for one asset, not a batch")
        [(block, states, log)] = _core.likeliest_paths(self._chain, built, thread_count(threads))
        if log == -np.inf:
            self.filter(evidence, slices=[0], threads=threads)  # raises, and names the slice
            raise ImpossibleFindingsError("every single path is too unlikely to represent")
        return Path(block, frozen(states.astype(int)), log)

    def _indices(self, slices: Iterable[int]) -> Integers:
        indices = np.fromiter(map(operator.index, slices), dtype=int)
        outside = indices[(indices < 0) | (indices > self._chain.steps)]
        if len(outside):
            raise InputError(f"slice {outside[0]} is outside 0 to {self._chain.steps}")
        return indices

    def _read(
        self, evidence: Evidence | Sequence[Evidence] | Reading | None
    ) -> tuple[_core.Evidence, Integers, Integers, bool]:
        """Also return each asset's count of findings, their slices, and whether it is a batch."""
        if isinstance(evidence, Reading):
            return self._readings(evidence)
        batch = evidence if isinstance(evidence, Sequence) else [evidence or {}]
        slices = self._indices(index for findings in batch for index in sorted(findings))
        given = [findings[index] for findings in batch for index in sorted(findings)]
        distinct = {id(likelihood): likelihood for likelihood in given}
        order = {key: index for index, key in enumerate(distinct)}
        counts = np.array([len(findings) for findings in batch], dtype=int)
        built = _core.Evidence(
            self._chain.blocks,
            self._chain.states,
            [np.atleast_2d(likelihood)[None] for likelihood in distinct.values()],
            counts,
            slices,
            [order[id(likelihood)] for likelihood in given],
        )
        return built, counts, slices, isinstance(evidence, Sequence)

    def _readings(self, reading: Reading) -> tuple[_core.Evidence, Integers, Integers, bool]:
        if self._values is None:
            raise InputError("a Reading needs a chain that was given the values of its states")
        try:
            given = np.asarray(reading.value, dtype=float)
            sds = np.broadcast_to(np.asarray(reading.sd, dtype=float), given.shape)
        except (TypeError, ValueError):
            raise InputError("a Reading needs numbers, and one sd or one for each") from None
        if given.ndim not in (1, 2):
            raise InputError("a Reading needs the shape (slices,) or (assets, slices)")
        table = np.atleast_2d(given)
        built = _core.Evidence.of_readings(self._chain.blocks, self._values, table, sds)
        known = ~np.isnan(table)
        return built, known.sum(axis=1), known.nonzero()[1], given.ndim == 2

    def _run(
        self,
        depth: _core.Depth,
        evidence: Evidence | Sequence[Evidence] | Reading | None,
        slices: Iterable[int] | None,
        functions: ArrayLike | None,
        threads: int | None,
    ) -> Marginals:
        built, counts, observed, is_batch = self._read(evidence)
        recorded = self._indices(() if slices is None else slices)
        if slices is not None and not len(recorded):
            raise InputError("slices is empty; name at least one")
        table = np.array(() if functions is None else functions, dtype=float, ndmin=2)
        if functions is not None and (table.shape[1:] != (self._chain.states,) or not table.size):
            raise InputError(f"functions needs rows of {self._chain.states}, one for each state")
        query = _core.Query(depth, recorded, functions=table)
        result = _core.forward_backward(self._chain, built, query, thread_count(threads))

        ends = counts.cumsum()
        for asset in np.flatnonzero(~np.isfinite(result["log_evidence"]))[:1]:
            of_asset = slice(ends[asset] - counts[asset], ends[asset])
            first = np.isfinite(result["finding_log_probability"][of_asset]).argmin()
            raise ImpossibleFindingsError(
                f"the chain cannot produce the evidence at slice "
                f"{observed[of_asset][first]} of asset {asset}, given the "
                f"evidence before it"
            )
        blocks = np.tile(self._weights / self._weights.sum(), (len(counts), 1))
        blocks[counts > 0] = result["block_posterior"][ends[counts > 0] - 1]
        pick = slice(None) if is_batch else 0
        return Marginals(
            frozen(result["filtered"])[pick],
            frozen(result["smoothed"])[pick] if depth == _core.Depth.smooth else None,
            frozen(blocks)[pick],
            frozen(result["log_evidence"])[pick],
        )


def _transition(table: Any, states: int) -> _core.Transition:
    if hasattr(table, "tocsr"):
        rows = table.tocsr()
        if rows.shape[-1] == states:
            return _core.Transition.sparse(states, rows.indptr, rows.indices, rows.data)
    elif np.ndim(table) in (2, 3) and np.shape(table)[-2:] == (states, states):
        return _core.Transition.dense(states, table)
    raise InputError(f"a transition has the shape {np.shape(table)}, but there are {states} states")
