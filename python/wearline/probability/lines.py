"""Integrates a function over its uncertain parameters, along lines in standard normal space.

The parameter with the most influence runs along each line, at evenly spaced scores, between which
the core finds where the function crosses a threshold. Each combination of the other parameters'
quadrature points gives one line. The number of points is raised for one parameter at a time until
the answer converges, and parameters for which it does not are reported.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import TypeAlias

import numpy as np

from wearline import _core
from wearline.errors import TooLargeError
from wearline.probability.arrays import Floats
from wearline.probability.nodes import normal_rule

#: From an argument and the parameters by name, as arrays that broadcast, to values.
Function: TypeAlias = Callable[[Floats, Mapping[str, Floats]], Floats]
#: From standard normal scores to a parameter's values.
Quantiles: TypeAlias = Callable[[Floats], Floats]

_ALONG = (17, 33, 65, 129, 257)
_ACROSS = (3, 5, 9, 17, 33, 65, 129)
_MOST_POINTS = 2e6
#: Values of the function per call: enough to hide the call, few enough to stay in cache.
_CHUNK = 100_000


@dataclass(frozen=True, eq=False)
class Lines:
    """The last of `parameters` runs along the lines, and the others' points give one line each.

    `counts` has each parameter's number of points. `unresolved` names those for which the answer
    did not converge.
    """

    function: Function
    parameters: Mapping[str, Quantiles]
    counts: Mapping[str, int]
    threads: int
    unresolved: tuple[str, ...] = ()

    @classmethod
    def converged(
        cls,
        function: Function,
        parameters: Mapping[str, Quantiles],
        probes: Floats,
        answer: Callable[["Lines"], Floats],
        threads: int,
    ) -> "Lines":
        """Give each parameter the fewest points that leave `answer` within 1 of its limit."""

        def reach(name: str) -> float:
            scores = {other: np.array([-4.0, 0.0, 4.0]) * (other == name) for other in parameters}
            values = {other: parameters[other](scores[other]) for other in parameters}
            ends = np.broadcast_to(function(probes[:, None], values), (len(probes), 3))
            return float(np.abs(np.diff(ends)).sum())

        def along(last: str) -> "Lines":
            counts = {**{name: 3 for name in names if name != last}, last: 33}
            ordered = {name: parameters[name] for name in counts}
            return cls(function, ordered, counts, threads)._with_enough(answer)

        names = sorted(parameters, key=reach)
        if 3 ** (len(names) - 1) * _ALONG[-1] > _MOST_POINTS:
            raise TooLargeError(
                f"a derived quantity has {len(names)} uncertain parameters, which is too many for "
                f'quadrature; use method = "particles"'
            )
        lines = along(names[-1])
        # Lines cope with a step across them, which quadrature points do not.
        others = [along(name) for name in lines.unresolved[:1] if name != names[-1]]
        return min([lines, *others], key=lambda candidate: len(candidate.unresolved))

    def _with_enough(self, answer: Callable[["Lines"], Floats]) -> "Lines":
        counts, unresolved = dict(self.counts), []
        for place, name in enumerate(reversed(counts)):
            room = _MOST_POINTS * counts[name] / math.prod(counts.values())
            choices = [count for count in (_ACROSS if place else _ALONG) if count <= room]
            counts[name], agreed = self._fewest(name, choices, answer)
            unresolved += [] if agreed else [name]
        return replace(self, counts=counts, unresolved=tuple(unresolved))

    def _fewest(
        self, name: str, choices: list[int], answer: Callable[["Lines"], Floats]
    ) -> tuple[int, bool]:
        # The first reference reaches far into the tails, where a few points would all agree.
        found: list[Floats] = []
        for count in choices:
            found.append(answer(replace(self, counts={**self.counts, name: count})))
            for fewer, earlier in zip(choices, found[:-1] if count >= 17 else [], strict=False):
                if np.abs(earlier - found[-1]).max() <= 1:
                    return fewer, True
        return (choices or [self.counts[name]])[-1], False

    def sample(self, arguments: Floats) -> "Sampled":
        """Evaluate the function on all lines, for each of `arguments`."""
        names, last = list(self.parameters), len(self.parameters) - 1
        rules = [normal_rule(self.counts[name], even=name == names[-1]) for name in names]
        values = {
            name: self.parameters[name](scores).reshape(-1, *[1] * (last - axis))
            for axis, (name, (scores, _)) in enumerate(zip(names, rules, strict=True))
        }
        shape = [len(scores) for scores, _ in rules]
        result = np.empty((len(arguments), *shape))
        size = max(_CHUNK // math.prod(shape), 1)
        for start in range(0, len(arguments), size):
            chunk = arguments[start : start + size].reshape(-1, *[1] * len(names))
            result[start : start + size] = self.function(chunk, values)
        weights = reduce(
            np.multiply.outer, [rule_weights for _, rule_weights in rules[:-1]], np.ones(1)
        ).ravel()
        return Sampled(result.reshape(len(arguments), -1, shape[-1]), weights, *rules[-1])

    def in_parts(self, arguments: Floats, job: Callable[["Sampled"], Floats]) -> Floats:
        """Join what `job` makes of the samples of a few `arguments` at a time."""
        parts = -(-len(arguments) * math.prod(self.counts.values()) // int(_MOST_POINTS))
        return np.concatenate([job(self.sample(part)) for part in np.array_split(arguments, parts)])


@dataclass(frozen=True, eq=False)
class Sampled:
    """`values` (arguments, lines, points), with the weights of `lines` and of `points`."""

    values: Floats
    lines: Floats
    scores: Floats
    points: Floats

    def moments(self, threads: int) -> Floats:
        """Return the mean, deviation, skewness and kurtosis, with the shape (arguments, 4)."""
        rows, weights = np.arange(len(self.values)), np.outer(self.lines, self.points)
        values = self.values.reshape(len(rows), -1)
        return _core.summarise_points(values, (), weights, rows, 0 * rows, (), threads)

    def below(self, thresholds: Floats, threads: int) -> Floats:
        """Return the probability of being at or below `thresholds` (arguments, count)."""
        return _core.probability_below(self.scores, self.lines, self.values, thresholds, threads)
