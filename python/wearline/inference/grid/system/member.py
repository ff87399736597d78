"""The passes of one component of a system: once for its findings, and once given everyone's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wearline import _core
from wearline.inference.grid.likelihoods import Likelihoods
from wearline.inference.grid.system.hyperparameters import Link
from wearline.inference.grid.transitions import Transitions
from wearline.modeling.timeline import Schedule
from wearline.probability.arrays import Floats, Integers

#: Weights stay above this share of the largest, so that their logs and ratios are finite. Findings
#: that would rest on it are refused.
LEAST = 1e-150


@dataclass(frozen=True, eq=False)
class OwnEvidence:
    """The likelihood of a component's first 0, 1, 2, ... findings.

    Attributes
    ----------
    shares
        Shape (findings + 1, starts, blocks); the largest in each row is 1.
    logs
        Shape (findings + 1,): the scale of each row, minus infinity once none is possible.
    """

    shares: Floats
    logs: Floats


@dataclass(frozen=True, eq=False)
class Marginals:
    """A component at each step, given the findings on the whole system.

    Attributes
    ----------
    marginals
        By basis, of the shape (steps, states).
    failure
        By basis, of the shape (steps, starts, blocks): given the start, the block and the
        component's own findings.
    """

    marginals: dict[str, Floats]
    failure: dict[str, Floats]


class Member:
    """A component's chain and findings. The core runs each start as an asset of its own."""

    def __init__(
        self,
        transitions: Transitions,
        link: Link,
        schedule: Schedule,
        ticks: Integers,
        likelihoods: Likelihoods,
    ) -> None:
        self.transitions, self.link, self.likelihoods = transitions, link, likelihoods
        self._schedule = schedule
        self._chain = transitions.chain(schedule, flat=True)
        self._slices = schedule.arrivals[np.searchsorted(schedule.stops, ticks)]
        self._on_grid = schedule.stops % transitions.space.definition.timeline.resolution == 0

    def evidence(self) -> OwnEvidence:
        space, starts = self.transitions.space, len(self.link.starts)
        if not len(self._slices):
            return OwnEvidence(np.ones((1, starts, space.blocks)), np.zeros(1))
        result, logs, _ = self._run(_core.Query(_core.Depth.evidence), [], np.arange(0))
        tops = logs.max(axis=0)
        weights = np.exp(logs - np.where(np.isfinite(tops), tops, 0))
        shares = np.nan_to_num(result["block_posterior"]).reshape(starts, -1, space.blocks)
        shares = (shares * weights[:, :, None]).transpose(1, 0, 2)
        peaks = np.maximum(shares.max(axis=(1, 2)), LEAST)
        scales = tops + np.log(peaks)
        return OwnEvidence(np.maximum(shares / peaks[:, None, None], LEAST), scales - scales[0])

    def posterior(self, messages: Floats, steps: Integers, smooth: bool) -> Marginals:
        """Run the chain under what the rest of the system says of its starts and blocks.

        Parameters
        ----------
        messages
            Shape (epochs, starts, blocks), all positive: weights that hold from `steps` on.
        """
        space, recorded = self.transitions.space, self._schedule.departures[self._on_grid]
        # Each acts as a finding on the blocks, which undoes the one before.
        ratios = np.concatenate([messages[:1], messages[1:] / messages[:-1]])
        depth = _core.Depth.smooth if smooth else _core.Depth.filter
        result, logs, slices = self._run(
            _core.Query(depth, recorded, space.failed, watch_smoothed=True),
            [ratios.reshape(-1, space.blocks, 1)],
            self._schedule.arrivals[self._on_grid][steps],
        )
        weights = np.exp(logs - logs.max(axis=0))
        weights /= weights.sum(axis=0)
        so_far = weights[:, np.searchsorted(slices, recorded, side="right") - 1]
        bases = {"filtered": (result["filtered"], result["watched"], so_far)}
        if smooth:
            final = np.broadcast_to(weights[:, -1:], so_far.shape)
            bases["smoothed"] = result["smoothed"], result["watched_smoothed"], final
        marginals: dict[str, Floats] = {}
        failure: dict[str, Floats] = {}
        for basis, (rows, watched, shares) in bases.items():
            rows[shares == 0] = 0  # a start that the findings rule out has NaN
            marginals[basis] = np.einsum("jt,jts->ts", shares, rows)
            failure[basis] = watched.transpose(1, 0, 2)
        return Marginals(marginals, failure)

    def _run(
        self, query: _core.Query, stacks: Sequence[Floats], slices: Integers
    ) -> tuple["_core.Posterior", Floats, Integers]:
        """Add a finding at each of `slices`, whose likelihoods in `stacks` differ by start.

        Returns the core's result, each start's log evidence after each finding, and their slices.
        """
        space, own, starts = self.transitions.space, self.likelihoods, len(self.link.starts)
        each = np.arange(starts)[:, None]
        known = starts + sum(map(len, own.stacks))
        indices = np.hstack(
            [
                each,
                np.tile(starts + own.indices, (starts, 1)),
                known + each + starts * np.arange(len(slices)),
            ]
        )
        every = np.concatenate([[0], self._slices, slices])
        order = np.argsort(every, kind="stable")
        evidence = _core.Evidence(
            space.blocks,
            space.states,
            [self.link.starts, *own.stacks, *stacks],
            np.full(starts, len(every)),
            np.tile(every[order], starts),
            indices[:, order].ravel(),
        )
        result = _core.forward_backward(self._chain, evidence, query, self.transitions.threads)
        logs = result["finding_log_probability"].reshape(starts, -1)
        return result, np.where(np.isnan(logs), -np.inf, logs).cumsum(axis=1), every[order]
