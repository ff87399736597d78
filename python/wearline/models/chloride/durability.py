"""The durability network: its bins and arcs, and one member's posterior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from wearline.errors import ImpossibleFindingsError
from wearline.inference.networks.dynamic import DynamicInference
from wearline.inference.networks.structure import Sliced
from wearline.inference.networks.tabulation import Reliance, Tabulation, structure_of
from wearline.models.chloride import keys
from wearline.models.standalone import Simulations
from wearline.probability.arrays import Booleans, Floats
from wearline.probability.readings import log_likelihood_at, reading_likelihood

#: The chloride and the loss are the state. Per slice, their joint marginals are the samples' own.
PARENTS = {
    "radius_loss": ["radius_loss@-1", "bar_chloride@-1"],
    "bar_chloride": ["bar_chloride@-1", "radius_loss"],
    "corrosion_rate": ["radius_loss@-1", "radius_loss"],
    "crack_width": ["radius_loss"],
}
#: Of a bin that holds exactly 0.
_POINT = 1e-12
#: With fewer effective samples behind it, a posterior is warned of.
LEAST_SAMPLES = 10


class _Network(DynamicInference):
    def __init__(self, structure: Any) -> None:
        assert isinstance(structure, Sliced)
        self._structure = structure
        self._compile(structure)


def _edges(values: Floats, count: int) -> Floats:
    """Half as quantiles and half evenly, so that neither the bulk nor the tail is coarse."""
    positive = np.sort(values[values > _POINT])
    if not len(positive):
        return np.array([0, _POINT, 1e-6])
    scale = np.linspace(0, 1, len(positive)) + positive / positive[-1]
    inner = np.interp(np.linspace(scale[0], 2, count)[1:-1], scale, positive)
    return np.unique([0, _POINT, *inner, positive[-1] * (1 + 1e-9)])


def choose_edges(
    outputs: Mapping[str, Floats], network: keys.Network, limit: float
) -> dict[str, Any]:
    """Crack width follows the loss, so their edges match, and both have one at each limit."""
    if network.preset == "paper":
        return dict.fromkeys(outputs, network.bins or 6)
    count = network.bins or 48
    edges = {name: _edges(own, max(count // 2, 3)) for name, own in outputs.items()}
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
            [0, _POINT, *inner, min(limit, cracks[-1]), cracks[-1] * (1 + 1e-9)]
        )
    return edges


@dataclass(frozen=True, eq=False)
class Posterior:
    """A member's marginals by basis and quantity, each of the shape (slices, bins).

    Attributes
    ----------
    logs
        Each finding's log probability, given those on parameters and those before it.
    surprises
        Those, less the log of what a perfect match would have.
    weights
        Of the samples, such that they agree with the marginals where there are findings.
    reliance
        The probability of a row that no sample reached.
    """

    marginals: Mapping[str, Mapping[str, Floats]]
    logs: Floats
    surprises: Floats
    weights: Floats
    reliance: float


class Durability:
    """Findings on a parameter weigh the samples; the others are evidence in their network."""

    def __init__(
        self, found: Simulations, network: keys.Network, limit: float, threads: int
    ) -> None:
        self.found, self._threads = found, threads or None
        self.tabulation = Tabulation(
            found.outputs, PARENTS, choose_edges(found.outputs, network, limit)
        )
        self._pooled = network.preset == "paper" if network.pooled is None else network.pooled
        self._prior = self._build(found.weights)

    def _build(self, weights: Floats) -> tuple[_Network, Any]:
        tables, slices = self.tabulation.tables(weights, self._pooled), self.tabulation.slices
        # Tables for each slice lead only to rows that some sample reached.
        reliance = Reliance(tables, slices) if self._pooled else None
        return _Network(structure_of(tables, slices)), reliance and (
            reliance,
            _Network(reliance.structure),
        )

    def cells(self, name: str) -> tuple[Floats, Floats]:
        edges = self.tabulation.edges[name]
        edges = np.where(edges == _POINT, 0, edges)
        return edges[:-1], edges[1:]

    def given_bins(self, name: str, event: Booleans) -> Floats:
        """Return the probability of an `event` of the samples, in each bin of a quantity."""
        states, count = self.tabulation.states[name].ravel(), len(self.tabulation.edges[name]) - 1
        weights = self.found.weights.repeat(self.tabulation.slices)
        totals = np.bincount(states, weights, count)
        reached = np.flatnonzero(totals)
        shares = np.bincount(states, weights * event.ravel(), count)[reached] / totals[reached]
        return np.interp(np.arange(count), reached, shares)

    def posterior(self, rows: pd.DataFrame, descriptions: Sequence[str]) -> Posterior:
        """`rows` are a member's findings by time, each with its ``slice``."""
        weights, logs = self.found.weights, np.zeros(len(rows))
        spreads = rows["sd"].where((rows["low"] == rows["high"]) & (rows["sd"] > 0)).to_numpy()
        peaks = np.nan_to_num(-np.log(spreads * np.sqrt(2 * np.pi)))
        listed = list(enumerate(rows[["quantity", "slice", "low", "high", "sd"]].to_numpy()))
        for index, (name, _, *reading) in listed:
            if name not in PARENTS:
                own = log_likelihood_at(*reading, self.found.inputs[name].to_numpy())  # type: ignore[call-arg]
                logs[index] = special.logsumexp(own, b=weights)
                _require(logs[index] - peaks[index] > -70, descriptions[index])
                weights = weights * np.exp(np.minimum(own - logs[index], 700))
        network, witnessed = self._prior
        if weights is not self.found.weights:
            weights = _balanced(self.found, weights, {*rows["quantity"]})
            network, witnessed = self._build(weights)

        evidence: dict[str, Any] = {}
        before = 0.0
        for index, (name, step, *reading) in listed:
            if name in PARENTS:
                own = reading_likelihood(*np.array(reading)[:, None], *self.cells(name))[0]  # type: ignore[call-arg]
                key = f"{name}@{step}"
                evidence[key] = evidence.get(key, 1) * own
                after = network.log_evidence(evidence) if evidence[key].any() else -np.inf
                logs[index], before = after - before, after
                _require(logs[index] - peaks[index] > -70, descriptions[index])
        passes = {"filtered": network.filter, "smoothed": network.smooth}
        marginals = {
            basis: own(evidence, threads=self._threads).marginals for basis, own in passes.items()
        }
        share = (
            witnessed[0].share(witnessed[1], evidence, self.tabulation.slices) if witnessed else 0.0
        )
        return Posterior(
            marginals,
            logs,
            logs - peaks,
            self._raked(weights, evidence, marginals["smoothed"]),
            share,
        )

    def _raked(
        self, weights: Floats, evidence: Mapping[str, Any], marginals: Mapping[str, Floats]
    ) -> Floats:
        for key in [*evidence] * 10:
            name, step = key.split("@")
            states, wanted = self.tabulation.states[name][:, int(step)], marginals[name][int(step)]
            totals = np.bincount(states, weights, len(wanted))
            raked = weights / np.where(totals > 0, totals, 1)[states] * wanted[states]
            weights = raked / raked.sum() if raked.any() else weights
        return weights


def _balanced(found: Simulations, weights: Floats, observed: set[str]) -> Floats:
    """Tilt the weights so that the other parameters keep their means and spreads.

    They are independent of those observed, but a part of the samples shows that only roughly, and
    the difference could outweigh a weak effect such as that of warming.
    """
    inputs = found.inputs.loc[:, found.inputs.nunique() > 2]
    scores = ((inputs - inputs.mean()) / inputs.std()).to_numpy()
    terms, seen = np.hstack([scores, scores**2]), np.tile(inputs.columns.isin(observed), 2)
    terms -= np.where(seen, weights @ terms, found.weights @ terms)
    tilted = weights
    for _ in range(6 if 1 / (weights**2).sum() > 3 * terms.shape[1] else 0):
        step = np.linalg.lstsq(terms.T @ (terms * tilted[:, None]), tilted @ terms)[0]
        tilted = tilted * np.exp(-(terms @ step).clip(-1, 1))
        tilted /= tilted.sum()
    return tilted


def _require(possible: bool, finding: str) -> None:
    if not possible:
        raise ImpossibleFindingsError(
            f"{finding}: no simulation comes near this, given the findings before it. Check it and "
            f"the model, give it an sd, or raise sampling.count"
        )
