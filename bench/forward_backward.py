"""Forward-backward on the 80 × 20 × 20 fatigue grid, against a loop over SciPy's CSR product.

Both sides filter and smooth 100 steps with 9 inspections, from tables that are already built, and
return the marginals of the crack size and the log evidence.
"""

from functools import partial

import numpy as np
from scipy import sparse, special

import wearline as wl
from common import compare, relative_difference, timed, timed_per_item
from wearline.inference.grid.space import Space
from wearline.inference.grid.transitions import Transitions
from wearline.modeling.timeline import Operation

STEPS = 100
INSPECTIONS = range(10, 100, 10)
GRID = {"crack_size": 80, "paris_exponent": 20, "stress_scale": 20}
#: Luque and Straub's hot spot.
SETTINGS = {
    "model": "fatigue",
    "time": {"end": STEPS},
    "parameters": {
        "initial_size": wl.distribution("exponential", mean=1),
        "critical_size": 50,
        "paris_exponent": wl.distribution("normal", mean=3.5, sd=0.3),
        "paris_log_coefficient": {"intercept": -15.84, "slope": -3.34},
        "stress_scale": wl.distribution("lognormal", mean=1.6, sd=0.22),
        "stress_shape": 0.8,
        "cycles_per_time": 5e6,
    },
}


class Problem:
    """The tables, as plain arrays that any library can take."""

    def __init__(self):
        space = Space(wl.Model(SETTINGS)._process, GRID, ())
        transitions = Transitions(space, threads=0)
        starts, columns, values = transitions.table(Operation("grow", 1.0)).to_rows()
        self.point_count, self.states = space.point_count, space.states
        self.table = sparse.csr_array((values, columns, starts), (len(starts) - 1, self.states))
        self.weights, self.initial = space.point_weights, transitions.initial()[0]
        self._grid = space.grid

    def missed(self, scale):
        """Return the probability of finding nothing in each state, by an exponential curve."""
        points, weights = special.roots_sh_legendre(3)
        return np.append(np.exp(-self._grid.within(points) / scale) @ weights, 0)

    def reading(self, size, sd):
        edges = self._grid.edges
        masses = np.abs(np.diff(special.ndtr(-np.abs(edges - size) / sd)))
        inside = np.searchsorted(edges, size) - 1
        masses[inside] = np.diff(special.ndtr((edges[inside : inside + 2] - size) / sd))[0]
        return np.append(masses / np.diff(edges), 0)

    def chain(self):
        return wl.Chain(self.initial, self.table, steps=STEPS, block_weights=self.weights)

    def findings(self, assets):
        """Generate inspections, each with a detection curve of its own, so that no two agree."""
        generator = np.random.default_rng(1)
        batch = []
        for _ in range(assets):
            first_find = generator.integers(10, 250)
            findings = {}
            for step in INSPECTIONS:
                missed = self.missed(generator.uniform(5, 15))
                findings[step] = missed if step < first_find else 1 - missed
            batch.append(findings)
        return batch


class SciPyLoop:
    """One block-diagonal CSR matrix for each direction, with 32-bit indices and reused memory.

    Probability is rescaled only at inspections, the backward pass starts at the last of them, and
    blocks are summed by BLAS. `width` assets go through together as the columns of one array.
    """

    def __init__(self, problem, width=1):
        table, self.shape = problem.table, (problem.point_count, problem.states * width)
        offsets = np.repeat(np.arange(table.shape[0]) // problem.states, np.diff(table.indptr))
        columns = (table.indices + offsets * problem.states).astype(np.int32)
        square = (table.shape[0],) * 2
        self.backward = sparse.csr_array(
            (table.data, columns, table.indptr.astype(np.int32)), square
        )
        self.forward = self.backward.T.tocsr()
        self.width, self.ones = width, np.ones(problem.point_count)
        start = np.outer(problem.weights, problem.initial).ravel()
        self.start = start if width == 1 else np.repeat(start[:, None], width, axis=1)
        self.history = [None] * (STEPS + 1)
        self.product = np.empty(self.start.shape)

    def run(self, batch):
        point_count, width = self.shape[0], self.width
        filtered = np.empty((STEPS + 1, self.shape[1]))
        log_evidence, weighed = np.zeros(width), {}
        joint = self.start
        for step in range(STEPS + 1):
            joint = self.forward @ joint if step else joint
            filtered[step] = self.ones @ joint.reshape(self.shape)
            if step in batch[0]:
                likelihood = np.stack([findings[step] for findings in batch], axis=1)
                total = (filtered[step].reshape(-1, width) * likelihood).sum(axis=0)
                weighed[step] = (likelihood / total).ravel()
                joint.reshape(point_count, -1)[:] *= weighed[step]
                filtered[step] *= weighed[step]
                log_evidence += np.log(total)
            self.history[step] = joint

        smoothed, message = filtered.copy(), np.ones(self.start.shape)
        for step in range(max(weighed), 0, -1):
            if step in weighed:
                message.reshape(point_count, -1)[:] *= weighed[step]
            message = self.backward @ message
            np.multiply(self.history[step - 1], message, out=self.product)
            smoothed[step - 1] = self.ones @ self.product.reshape(self.shape)
        by_asset = [
            marginals.reshape(STEPS + 1, -1, width).transpose(2, 0, 1)
            for marginals in (filtered, smoothed)
        ]
        return *by_asset, log_evidence

    def run_all(self, batch):
        parts = [self.run(batch[at : at + self.width]) for at in range(0, len(batch), self.width)]
        return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]


def disagreement(ours, theirs):
    """SciPy may have taken only the first assets."""
    found = ours.filtered, ours.smoothed, ours.log_evidence
    return max(
        relative_difference(marginals[: len(other)], other)
        for marginals, other in zip(found, theirs, strict=True)
    )


def by_pyagrum(problem, findings):
    """Time LazyPropagation on the unrolled network; it needs some gigabytes."""
    import pyagrum

    network = pyagrum.BayesNet()
    network.add("block", problem.point_count)
    network.cpt("block")[:] = problem.weights
    table = problem.table.toarray().reshape(problem.point_count, problem.states, problem.states)
    for step in range(STEPS + 1):
        network.add(f"size{step}", problem.states)
        for parent in (f"size{step - 1}", "block") if step else ():
            network.addArc(parent, f"size{step}")
        network.cpt(f"size{step}")[:] = table if step else problem.initial

    def smooth():
        engine = pyagrum.LazyPropagation(network)
        engine.setEvidence(
            {f"size{step}": list(likelihood) for step, likelihood in findings.items()}
        )
        return [engine.posterior(f"size{step}").toarray() for step in range(STEPS + 1)]

    return timed(smooth)


def main():
    problem = Problem()
    chain, batch = problem.chain(), problem.findings(1000)
    for job, count, width, rounds in (
        ("One asset", 1, 1, 101),
        ("Each of 1,000", 1000, 1, 7),
        ("Each of 1,000", 1000, 8, 7),
    ):
        share = batch[: min(count, 104)]
        compare(
            job,
            "SciPy loop" if width == 1 else "SciPy, eight columns",
            partial(timed_per_item, len(share), SciPyLoop(problem, width).run_all, share),
            lambda threads, count=count: timed_per_item(
                count, chain.smooth, batch[:count], threads=threads
            ),
            1e-10,
            disagreement,
            rounds,
        )
    compare(
        "One asset",
        "pyAgrum",
        partial(by_pyagrum, problem, batch[0]),
        lambda threads: timed(lambda: chain.smooth(batch[0], threads=threads).smoothed),
        1e-10,
        rounds=3,
    )


if __name__ == "__main__":
    main()
