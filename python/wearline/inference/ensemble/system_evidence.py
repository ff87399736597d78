"""The evidence of a system that otherwise needs particles, by quadrature, so that it can be fitted.

A value of the hyperparameters changes only the prior weights of a component's quadrature points. So
the component's evidence given that value is its evidence alone, times the posterior mean of the
ratio of the new weights to the usual ones. These factors are multiplied over the components of an
asset, and integrated over the hyperparameters.
"""

import math
from collections import defaultdict
from functools import cache, partial, reduce

import numpy as np
from scipy import special

from wearline import _core
from wearline.errors import InputError
from wearline.inference.diagnostics import fit_warnings
from wearline.inference.engine import Engine, Evidence, Review
from wearline.inference.ensemble.engine import QuadratureEngine
from wearline.inference.ensemble.weights import Weights
from wearline.inference.resolution import Resolution, starting_points
from wearline.modeling.call import Call
from wearline.modeling.findings import Findings
from wearline.modeling.history import History
from wearline.modeling.system import SystemDefinition
from wearline.probability.arrays import Floats
from wearline.probability.coupling import cell_coupling, node_coupling
from wearline.probability.nodes import Nodes, normal_rule

#: Points of each hyperparameter to start with, by how many there are.
_POINTS = (0, 257, 129, 33, 17, 9)
#: A hyperparameter's points are too few if one holds this share of a posterior.
_MOST_SHARE = 0.6


class SystemEvidence(Engine):
    """An engine that gives only the evidence."""

    def __init__(self, system: SystemDefinition, findings: Findings, call: Call) -> None:
        if system.first.state in system.shared:
            raise InputError(
                "a system that needs particles cannot be fitted with a correlated initial state"
            )
        self._system = system
        self._engines = [
            QuadratureEngine(model, History(part, model), call)
            for model, part in system.findings_by_model(findings).items()
            if len(part.table)
        ]
        histories = [engine.history for engine in self._engines]
        super().__init__(([], []), system.timeline.times, histories, call)

    def starting_resolution(self) -> Resolution:
        counts, given = dict[str, int](), set[str]()
        for resolution in (engine.starting_resolution() for engine in self._engines):
            counts |= {
                name: min(count, counts.get(name, count)) for name, count in resolution.items()
            }
            given |= resolution.given
        shared = [label for name, label in self._system.shared.items() if name in counts]
        counts |= dict.fromkeys(shared, starting_points(_POINTS, len(shared)))
        return Resolution(counts, self._system.first.state, given)

    def evidence(self, resolution: Resolution, start: Engine) -> Evidence:
        shared = {name: label for name, label in self._system.shared.items() if label in resolution}
        rules = {name: normal_rule(resolution[label], even=True) for name, label in shared.items()}
        counts = {name: resolution[name] for name in resolution if name not in shared.values()}
        inner = Resolution(counts, resolution.state, resolution.given)
        size = math.prod(len(scores) for scores, _ in rules.values())
        assets = sum(engine.history.units["asset"].nunique() for engine in self._engines)
        _core.require_memory(8.0 * size * (assets + 4), "the hyperparameters' points (share fewer)")
        with np.errstate(divide="ignore"):
            prior = np.log(
                reduce(np.multiply.outer, [rule[1] for rule in rules.values()], np.ones(()))
            )
        logs: dict[str, Floats] = defaultdict(prior.copy)
        alphas = {name: scores for name, (scores, _) in rules.items()}
        parts = [
            engine.evidence(inner, start, partial(self._multiply, logs, alphas, engine.history))
            for engine in self._engines
        ]
        terms = np.concatenate([part.terms for part in parts])
        rows = [(history, row) for history in self.listings for row in range(len(history.table))]
        owners = np.concatenate([history.table["asset"] for history in self.listings])
        lasts = {asset: index for index, asset in enumerate(owners)}
        for asset, log in logs.items():
            terms[lasts[asset]] += special.logsumexp(log)

        def review() -> Review:
            reviews = [part.review() for part in parts]
            coarse = self._coarse(logs, [*shared.values()])
            finer = resolution.finer(
                coarse, lambda trial: math.prod(map(trial.__getitem__, shared.values())) < 3e5
            )
            most = {name: max(review.resolution[name] for review in reviews) for name in inner}
            warnings = [text for review in reviews for text in review.warnings]
            return Review(finer.with_counts(most), [*warnings, *fit_warnings(coarse, [])])

        return Evidence(terms, lambda index: rows[index][0].describe(rows[index][1]), review)

    def _multiply(
        self, logs: dict[str, Floats], alphas: dict[str, Floats], history: History, found: Weights
    ) -> None:
        """Add the log factor of each unit that was `found` to its asset's `logs`."""
        points, names = found.trajectories.quadrature, history.names()
        is_repaired = len(found.trajectories.schedule.repairs) > 0
        axes = [[*points.nodes].index(name) for name in alphas if name in points.nodes]
        ratios = cache(lambda name, loading: _ratios(points.nodes[name], alphas[name], loading))
        for unit, weights in zip(found.units.tolist(), found.weights[:, found.last], strict=True):
            kind = self._system.kinds[names[1][unit]]
            for name in kind.loadings:
                is_read = found.marginalised[found.last].get(name) is not found.marginalised[0].get(
                    name
                )
                if is_read or (is_repaired and name in kind.definition.renewed):
                    raise InputError(
                        f"{history.place(unit)}: a system that needs particles cannot be fitted "
                        f"where the correlated {name} is measured by itself, or renewed"
                    )
            tensor = np.einsum(weights.reshape(points.shape), [*range(len(points.shape))], axes)
            for name in alphas:
                if name in points.nodes:
                    tensor = np.tensordot(tensor, ratios(name, kind.loadings.get(name, 0)), (0, 1))
                else:
                    tensor = tensor[..., None]
            with np.errstate(divide="ignore"):
                logs[names[0][unit]] += np.log(tensor)

    @staticmethod
    def _coarse(logs: dict[str, Floats], shared: list[str]) -> list[str]:
        posteriors = [special.softmax(log) for log in logs.values()]
        return [
            name
            for axis, name in enumerate(shared)
            if any(
                np.einsum(joint, [*range(joint.ndim)], [axis]).max() > _MOST_SHARE
                for joint in posteriors
            )
        ]


def _ratios(nodes: Nodes, alphas: Floats, loading: float) -> Floats:
    """Return each point's weight given each of `alphas`, over its usual weight."""
    if not loading:
        return np.ones((1, len(nodes.weights)))
    if nodes.scores is None:
        table = cell_coupling(nodes.weights, alphas, loading)
    else:
        table = node_coupling(nodes.scores, nodes.weights, alphas, loading)
    return np.asarray(table / np.where(nodes.weights > 0, nodes.weights, 1))
