"""The arcs and bins of the durability network, which findings on a member update."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wearline.modeling.simulation import POINT
from wearline.models.chloride import keys
from wearline.probability.arrays import Floats

#: The chloride and the loss are the state. Per slice, their joint marginals are the samples' own.
PARENTS = {
    "radius_loss": ["radius_loss@-1", "bar_chloride@-1"],
    "bar_chloride": ["bar_chloride@-1", "radius_loss"],
    "corrosion_rate": ["radius_loss@-1", "radius_loss"],
    "crack_width": ["radius_loss"],
}


def _edges(values: Floats, count: int) -> Floats:
    """Half as quantiles and half evenly, so that neither the bulk nor the tail is coarse."""
    positive = np.sort(values[values > POINT])
    if not len(positive):
        return np.array([0, POINT, 1e-6])
    scale = np.linspace(0, 1, len(positive)) + positive / positive[-1]
    inner = np.interp(np.linspace(scale[0], 2, count)[1:-1], scale, positive)
    return np.unique([0, POINT, *inner, positive[-1] * (1 + 1e-9)])


def choose_edges(
    network: keys.Network, limit: float, outputs: Mapping[str, Floats], factor: float
) -> dict[str, Any]:
    """Crack width follows the loss, so their edges match, and both have one at each limit."""
    if network.preset == "paper":
        return dict.fromkeys(outputs, int((network.bins or 6) * factor))
    count = int((network.bins or 48) * factor)
    edges = {name: _edges(values, max(count // 2, 3)) for name, values in outputs.items()}
    loss, crack = outputs["radius_loss"], outputs["crack_width"]
    edges["radius_loss"] = _edges(loss, max(count, 3))
    if (cracked := crack > 0).any():
        losses, cracks = np.sort(loss[cracked]), np.sort(crack[cracked])
        onset = np.quantile(loss, 1 - cracked.mean())
        losses, cracks = np.append(min(onset, losses[0]), losses), np.append(0, cracks)
        edges["radius_loss"] = np.union1d(
            edges["radius_loss"], [onset, np.interp(limit, cracks, losses)]
        )
        inner = np.interp(edges["radius_loss"], losses, cracks)
        inner = inner[
            (inner > 1e-3 * cracks[-1]) & (inner < cracks[-1]) & ~np.isclose(inner, limit)
        ]
        edges["crack_width"] = np.unique(
            [0, POINT, *inner, min(limit, cracks[-1]), cracks[-1] * (1 + 1e-9)]
        )
    return edges
