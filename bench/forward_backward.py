"""Forward-backward on the 80 × 20 × 20 fatigue grid, against a loop over SciPy's CSR product.

Both sides filter and smooth 100 steps with 9 inspections, from tables that are already built, and
return the marginals of the crack size and the log evidence.

    python bench/forward_backward.py [--assets N] [--pyagrum]
"""

import argparse
import pickle
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy import sparse, special

import wearline as wl
from common import machine, timed
from wearline.inference.operators import Operators
from wearline.inference.space import Space
from wearline.inference.timeline import Operation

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
ONE_ASSET = f"""
import pickle, sys, common, wearline
initial, table, weights, findings = pickle.load(open(sys.argv[1], "rb"))
wearline.Chain(initial, table, steps={STEPS}, block_weights=weights).smooth(findings)
print(common.peak_megabytes())
"""


class Problem:
    """The tables, as plain arrays that any library can take."""

    def __init__(self):
        space = Space(wl.Model(SETTINGS)._definition, GRID, ())
        operators = Operators(space, threads=0)
        starts, columns, values = operators.table(Operation("grow", 1.0)).to_rows()
        self.blocks, self.states = space.blocks, space.states
        self.table = sparse.csr_array((values, columns, starts), (len(starts) - 1, self.states))
        self.weights, self.initial = space.block_weights, operators.initial()[0]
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
        table, self.shape = problem.table, (problem.blocks, problem.states * width)
        offsets = np.repeat(np.arange(table.shape[0]) // problem.states, np.diff(table.indptr))
        columns = (table.indices + offsets * problem.states).astype(np.int32)
        square = (table.shape[0],) * 2
        self.backward = sparse.csr_array(
            (table.data, columns, table.indptr.astype(np.int32)), square
        )
        self.forward = self.backward.T.tocsr()
        self.width, self.ones = width, np.ones(problem.blocks)
        start = np.outer(problem.weights, problem.initial).ravel()
        self.start = start if width == 1 else np.repeat(start[:, None], width, axis=1)
        self.history = [None] * (STEPS + 1)
        self.product = np.empty(self.start.shape)

    def run(self, batch):
        blocks, width = self.shape[0], self.width
        filtered = np.empty((STEPS + 1, self.shape[1]))
        log_evidence, weighed = np.zeros(width), {}
        joint = self.start
        for step in range(STEPS + 1):
            joint = self.forward @ joint if step else joint
            filtered[step] = self.ones @ joint.reshape(self.shape)
            if step in batch[0]:
                likelihood = np.stack([own[step] for own in batch], axis=1)
                total = (filtered[step].reshape(-1, width) * likelihood).sum(axis=0)
                weighed[step] = (likelihood / total).ravel()
                joint.reshape(blocks, -1)[:] *= weighed[step]
                filtered[step] *= weighed[step]
                log_evidence += np.log(total)
            self.history[step] = joint

        smoothed, message = filtered.copy(), np.ones(self.start.shape)
        for step in range(max(weighed), 0, -1):
            if step in weighed:
                message.reshape(blocks, -1)[:] *= weighed[step]
            message = self.backward @ message
            np.multiply(self.history[step - 1], message, out=self.product)
            smoothed[step - 1] = self.ones @ self.product.reshape(self.shape)
        by_asset = [
            own.reshape(STEPS + 1, -1, width).transpose(2, 0, 1) for own in (filtered, smoothed)
        ]
        return *by_asset, log_evidence

    def run_all(self, batch):
        parts = [self.run(batch[at : at + self.width]) for at in range(0, len(batch), self.width)]
        return [np.concatenate(own) for own in zip(*parts, strict=True)]


def disagreement(ours, theirs, share):
    """Return the largest relative difference; raise if it is more than rounding."""
    worst = 0.0
    for own, other in zip((ours.filtered, ours.smoothed, ours.log_evidence), theirs, strict=True):
        worst = max(worst, (np.abs(own[share] - other) / np.maximum(np.abs(other), 1e-200)).max())
    if not worst < 1e-10:
        raise SystemExit(f"the answers differ by {worst:.2g}")
    return worst


def peak_memory(problem):
    """Return the peak of a whole fresh process that loads the tables and smooths one asset."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "problem.pickle"
        arrays = (problem.initial, problem.table, problem.weights, problem.findings(1))
        path.write_bytes(pickle.dumps(arrays))
        command = [sys.executable, "-c", ONE_ASSET, path]
        printed = subprocess.run(
            command, cwd=Path(__file__).parent, capture_output=True, check=True
        )
    return float(printed.stdout)


def compare(problem, rounds, widths):
    """Time every side in each round, so that a slow spell of the machine hits all alike.

    A round is the batch that Wearline takes, and the share of it that SciPy takes this time.
    """
    chain, loops = problem.chain(), {width: SciPyLoop(problem, width) for width in widths}
    times, error = defaultdict(list), 0.0
    chain.smooth(rounds[0][0][:1])
    for batch, share in rounds:
        for name, threads in (("Wearline", None), ("Wearline, one thread", 1)):
            ours, seconds = timed(chain.smooth, batch, threads=threads)
            times[name].append(seconds / len(batch))
        for width, loop in loops.items():
            theirs, seconds = timed(loop.run_all, batch[share])
            times[f"SciPy, {width} at a time"].append(seconds / len(batch[share]))
            error = max(error, disagreement(ours, theirs, share))
    medians = {name: np.median(own) for name, own in times.items()}
    print(
        f"\nA batch of {len(batch)}, median of {len(rounds)} rounds; answers agree to {error:.0e}"
    )
    for name, value in medians.items():
        ratios = [f"{medians[f'SciPy, {width} at a time'] / value:6.1f}×" for width in widths]
        print(f"  {name:24} {1e3 * value:6.2f} ms an asset", *ratios)


def compare_pyagrum(problem):
    """Time LazyPropagation on the unrolled network; it needs some gigabytes."""
    import pyagrum

    network = pyagrum.BayesNet()
    network.add("block", problem.blocks)
    network.cpt("block")[:] = problem.weights
    table = problem.table.toarray().reshape(problem.blocks, problem.states, problem.states)
    for step in range(STEPS + 1):
        network.add(f"size{step}", problem.states)
        for parent in (f"size{step - 1}", "block") if step else ():
            network.addArc(parent, f"size{step}")
        network.cpt(f"size{step}")[:] = table if step else problem.initial
    [findings] = problem.findings(1)
    start = time.perf_counter()
    engine = pyagrum.LazyPropagation(network)
    engine.setEvidence({f"size{step}": list(own) for step, own in findings.items()})
    smoothed = [engine.posterior(f"size{step}").toarray() for step in range(STEPS + 1)]
    elapsed = time.perf_counter() - start
    error = np.abs(smoothed - problem.chain().smooth(findings).smoothed).max()
    print(f"\npyAgrum, smoothing alone: {elapsed:.1f} s; answers agree to {error:.0e}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--assets", type=int, default=1000, help="a multiple of 8")
    parser.add_argument("--pyagrum", action="store_true", help="time pyAgrum too")
    options = parser.parse_args()
    print(machine())
    problem = Problem()
    print(f"A process that smooths one asset peaks at {peak_memory(problem):.0f} MB")
    print(f"The table has {problem.table.nnz:,} entries in {problem.table.shape[0]:,} rows")
    compare(problem, [(problem.findings(1), slice(1))] * 50, widths=[1])
    batch = problem.findings(options.assets)
    compare(problem, [(batch, slice(at, at + 104)) for at in range(0, len(batch), 104)], [1, 8])
    if options.pyagrum:
        compare_pyagrum(problem)


if __name__ == "__main__":
    main()
