"""A system of hot spots: against the paper's algorithm in SciPy, and how its time and memory grow.

    python bench/system.py [--most N]

N is the largest number of inspected components. Each has its own findings, and so its own passes.
"""

import argparse
import itertools
import statistics
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

import wearline as wl
from common import compare, duration, measured, timed
from wearline.inference.grid.system.engine import system_resolution
from wearline.inference.grid.system.hierarchy import Hierarchy, Tally
from wearline.inference.grid.system.resources import Resources
from wearline.modeling.system_findings import SystemFindings
from wearline.modeling.timeline import Operation
from wearline.probability.coupling import cell_coupling

MODEL, NO_FINDS = wl.example("fatigue-system")
PAPER = MODEL.with_settings({"grid.preset": "paper", "system.states": 5})
#: The default grid of the example, held still so that refinement does not hide the growth.
FIXED = {
    "grid": {"crack_size": 300, "paris_exponent": 21, "stress_scale": 21},
    "system.grid": {
        "shared_initial_size": 13,
        "shared_paris_exponent": 21,
        "shared_stress_scale": 21,
    },
}


class Filter:
    """Filtering from built tables.

    Both sides give each step's pf of the inspected component, another and the system, and the
    components' marginals of the crack size.
    """

    def __init__(self, threads):
        system = PAPER._process
        self.collapse = system.collapse
        self.resources = Resources(system, system_resolution(system), threads)
        self.groups = SystemFindings(system, PAPER._study().read(NO_FINDS)).groups("frame")
        self.members = [self.resources.member(group) for group in self.groups]
        self.steps = [group.steps() for group in self.groups]

        inspected = self.members[0]
        space = inspected.transitions.space
        starts, columns, values = inspected.transitions.table(Operation("grow", 1.0)).to_rows()
        offsets = np.repeat(np.arange(len(starts) - 1) // space.states, np.diff(starts))
        columns = (columns + offsets * space.states).astype(np.int32)
        square = (len(starts) - 1,) * 2
        self.table = sparse.csr_array((values, columns, starts.astype(np.int32)), square).T.tocsr()
        self.missed = inspected.likelihoods.stacks[0][0, 0]
        self.shape = space.point_count, space.states
        given = []
        for name, nodes in space.nodes.items():
            points, shares = self.resources.grid.points[name]
            table = cell_coupling(nodes.weights, points.ravel(), self.groups[0].kind.loadings[name])
            table = np.einsum("np,npc->nc", shares, table.reshape(*points.shape, -1))
            given.append(table[:, space.node_index[name]])
        self.starts = [
            np.outer(first * second, initial[0]).ravel()
            for initial, first, second in itertools.product(inspected.link.starts, *given)
        ]

    def ours(self):
        hierarchy = Hierarchy(self.resources.grid.point_weights, self.steps[0], 101)
        parts = list(zip(self.groups, self.members, self.steps, strict=True))
        evidences = [member.evidence() for member in self.members]
        for (group, member, steps), evidence in zip(parts, evidences, strict=True):
            hierarchy.learn(member, evidence, steps, len(group.units))
        weights = hierarchy.weights()[hierarchy.epoch_of]
        tally, failures, marginals = Tally(self.collapse, weights, self.resources.threads), [], []
        for (group, member, steps), evidence in zip(parts, evidences, strict=True):
            outcome = hierarchy.inform(member, evidence, steps, smooth=False)
            failures.append(outcome.failure["filtered"])
            marginals.append(outcome.posterior.marginals["filtered"])
            tally.add(group.components, failures[-1])
        return (np.array([*failures, tally.collapse()]) * weights).sum(axis=2), np.array(marginals)

    def papers(self):
        """A pass for each state of the hyperparameters and each distinct component."""
        sums = np.empty((2, 101, len(self.starts), self.shape[1]))
        ones = np.ones(self.shape[0])
        for index, steps in enumerate(map(set, self.steps)):
            for state, joint in enumerate(self.starts):
                for step in range(101):
                    joint = self.table @ joint if step else joint
                    if step in steps:
                        joint.reshape(self.shape)[:] *= self.missed
                    sums[index, step, state] = ones @ joint.reshape(self.shape)
        evidence = sums.sum(axis=3)
        weights = evidence[0] / evidence[0].sum(axis=1, keepdims=True)
        sums /= evidence[..., None]
        failure = sums[..., -1]
        counts = np.zeros((11, *weights.shape))
        counts[0] = 1
        for component in [failure[0]] + [failure[1]] * 9:
            counts[1:] = counts[1:] * (1 - component) + counts[:-1] * component
            counts[0] *= 1 - component
        collapse = np.tensordot(self.collapse.probabilities, counts, 1)
        pf = (np.array([*failure, collapse]) * weights).sum(axis=2)
        return pf, np.einsum("ta,ctas->cts", weights, sums)


def against_the_paper():
    def gap(ours, theirs):
        pairs = zip(ours, theirs, strict=True)
        return max((np.abs(value - other) / (other + 1e-90)).max() for value, other in pairs)

    jobs = {1: Filter(1), None: Filter(0)}
    theirs = partial(timed, jobs[1].papers)
    compare(
        "Filtering on the paper's grid",
        "SciPy loop",
        theirs,
        lambda threads: timed(jobs[threads].ours),
        1e-10,
        gap,
    )


def generated(count):
    """Ten inspections of each component that find nothing, in years of its own."""
    generator = np.random.default_rng(0)
    years = [np.sort(generator.choice(np.arange(1, 41), 10, replace=False)) for _ in range(count)]
    table = {"component": np.repeat(np.arange(count) + 1, 10), "time": np.concatenate(years)}
    return pd.DataFrame({**table, "quantity": "detection", "value": "no"})


def seconds(model, findings=NO_FINDS, rounds=3):
    return statistics.median(timed(model.assess, findings)[1] for _ in range(rounds))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most", type=int, default=1000)
    most = parser.parse_args().most
    against_the_paper()
    measured("The example on default settings", seconds(MODEL))

    warnings.simplefilter("ignore", wl.WearlineWarning)  # of grids that are held still
    fixed = MODEL.with_settings(FIXED)
    for stress in (1.6, 1.1, 0.7):
        model = fixed.with_settings(
            {
                "stress_scale": {"distribution": "lognormal", "mean": stress, "cov": 0.1375},
                "system.type": "k-out-of-n",
                "system.k": 8,
            }
        )
        pf = model.assess(NO_FINDS).life["pf_at_end"].iloc[-1]
        measured(f"8 out of 10, with a `pf` of {pf:.0e}", seconds(model))
    for steps in (100, 200, 400, 800):
        took = seconds(fixed.with_settings({"time.step": 100 / steps}), rounds=1)
        measured(f"{steps} steps", took, f"{duration(took / steps)} each")
    for count in (10, 100, 1000)[: len(str(most)) - 1]:
        model = fixed.with_settings(
            {"system.components": count, "system.capacity.mean": 2.9 / count}
        )
        took = seconds(model, generated(count), rounds=1)
        measured(f"{count:,} inspected components", took, f"{duration(took / count)} each")


if __name__ == "__main__":
    main()
