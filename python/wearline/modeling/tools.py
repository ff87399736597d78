"""How an in-line inspection tool reports metal loss. Depths are in % of the wall."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

#: A tool misses this share of even the deepest anomalies.
_ALWAYS_MISSED = 0.02
#: The part of its deviation that rises with depth stops at about the vendors' usual figure.
_MOST_RELATIVE = 8.0


@dataclass(frozen=True)
class Tool:
    """Its errors. The functions of a depth can be traced.

    Attributes
    ----------
    sd, relative_sd
        The deviation of a reading is that of these two parts together; the second is a share of
        the depth.
    bias
        The mean of a reading less the depth.
    threshold
        The least reading that is listed.
    pod_depth
        The depth at which the probability of detection reaches 90% of its highest value.
    """

    sd: float
    relative_sd: float = 0.0
    bias: float = 0.0
    threshold: float = 10.0
    pod_depth: float = 0.0

    def deviation(self, depth: Any) -> Any:
        return np.hypot(self.sd, np.minimum(self.relative_sd * depth, _MOST_RELATIVE))

    def detects(self, depth: Any) -> Any:
        missed = np.exp(-np.log(10) * np.maximum(depth, 1e-6) / max(self.pod_depth, 1e-9))
        return (1 - _ALWAYS_MISSED) * (1 - missed)

    def reads_over(self, reading: Any, depth: Any) -> Any:
        return special.ndtr((depth + self.bias - reading) / self.deviation(depth))

    def lists(self, depth: Any) -> Any:
        """Return the probability that it is detected, and read as deep enough once rounded."""
        return self.detects(depth) * self.reads_over(self.threshold - 0.5, depth)
