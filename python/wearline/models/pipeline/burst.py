"""The burst pressure of a pipe with one metal-loss anomaly, by three codes' formulas.

All three have the form P = P0 (1 - a x) / (1 - a x / M), in which x is the depth as a share of the
wall, P0 is the sound pipe's burst pressure, a is the anomaly's area as a share of its length times
its depth, and M is the bulging (Folias) factor. So the depth at which a given pressure bursts the
pipe has a closed form too. Lengths are in mm, and stresses in MPa. Every function can be traced.
"""

from typing import Any, Literal, NamedTuple

import numpy as np

Method = Literal["B31G", "modified B31G", "DNV-RP-F101"]
#: What modified B31G adds to the yield strength: 10 ksi.
_FLOW_ADDITION = 68.95


class Strength(NamedTuple):
    """P0, a and 1/M."""

    sound: Any
    area: Any
    restraint: Any

    @classmethod
    def of(cls, method: Method, diameter: Any, wall: Any, steel: Any, length: Any) -> "Strength":
        """`steel` is the tensile strength for DNV-RP-F101, and the yield strength otherwise."""
        z = length**2 / (diameter * wall)
        if method == "B31G":
            sound, restraint = 2 * wall / diameter * 1.1 * steel, 1 / np.sqrt(1 + 0.8 * z)
            return cls(sound, np.where(z > 20, 1.0, 2 / 3), np.where(z > 20, 0.0, restraint))
        if method == "modified B31G":
            short = np.minimum(z, 50)
            bulging = np.where(
                z > 50, 0.032 * z + 3.3, np.sqrt(1 + 0.6275 * short - 0.003375 * short**2)
            )
            return cls(2 * wall / diameter * (steel + _FLOW_ADDITION), 0.85, 1 / bulging)
        return cls(2 * wall * steel / (diameter - wall), 1.0, 1 / np.sqrt(1 + 0.31 * z))

    def pressure(self, depth: Any) -> Any:
        """Return the burst pressure at a depth in % of the wall."""
        lost = self.area * np.clip(depth / 100, 0, 1)
        return self.sound * (1 - lost) / np.maximum(1 - lost * self.restraint, 1e-12)

    def critical_depth(self, pressure: Any) -> Any:
        """Return the depth that bursts at a pressure, in %; it is negative if sound pipe does."""
        load = pressure / self.sound
        return (
            100
            * (1 - load)
            / self.area
            / np.maximum(1 - np.minimum(load, 1) * self.restraint, 1e-9)
        )
