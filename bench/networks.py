"""All marginals of the standard networks, planning included, against pyAgrum's LazyPropagation.

    python bench/networks.py FOLDER [--rounds N] [NAME...]

FOLDER holds the networks as NAME.bif.gz. Needs the bench extra.
"""

import argparse
import gzip
import re
import statistics
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import wearline as wl
from common import compare, difference, figure, row, timed
from wearline import _core

NAMES = "alarm child insurance hepar2 win95pts andes pigs pathfinder water barley munin1"
#: pyAgrum reads BIF numbers in single precision, and does not scale rows that are rounded.
AGREEMENT = 2e-6


def peer_network(path):
    """Read the file with pyAgrum, after numbering the states: it cannot parse some names."""
    import pyagrum

    text = gzip.decompress(path.read_bytes()).decode()
    numbers = {
        name: {state.strip(): f"s{index}" for index, state in enumerate(states.split(","))}
        for name, states in re.findall(r"variable (\S+) {\s*type discrete \[ \d+ \] {(.*?)}", text)
    }

    def variable(match):
        return f"{match[1]} {', '.join(numbers[match[2]].values())} }}"

    def table(match):
        parents = [numbers[name.strip()] for name in match[2].split(",")]

        def numbered(states):
            pairs = zip(parents, states[1].split(","), strict=True)
            return f"({', '.join(state_numbers[state.strip()] for state_numbers, state in pairs)})"

        return match[1] + re.sub(r"\((.*?)\)", numbered, match[3])

    text = re.sub(r"(variable (\S+) {\s*type discrete \[ \d+ \] {).*?}", variable, text)
    text = re.sub(r"(probability \( \S+ \|(.*?)\) {)([^}]*)", table, text)
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "network.bif")
        plain.write_text(text)
        return pyagrum.loadBN(str(plain))


def lazy(network, evidence, threads):
    import pyagrum

    engine = pyagrum.LazyPropagation(network)
    engine.setNumberOfThreads(threads)
    engine.setEvidence(evidence)
    engine.makeInference()
    return engine, {name: engine.posterior(name) for name in network.names()}


def findings(network, generator):
    """Nothing, a tenth of the variables, and half of the leaves; each from a state that occurs."""
    drawn = network.sample(1, seed=int(generator.integers(2**32))).iloc[0]
    parents = {parent for node in network.nodes.values() for parent in node.parents}
    leaves = [name for name in network.states if name not in parents]
    chosen = {
        "no evidence": [],
        "a tenth of the nodes": generator.choice(
            list(network.states), len(drawn) // 10, replace=False
        ),
        "half the leaves": generator.choice(leaves, (len(leaves) + 1) // 2, replace=False),
    }
    return {kind: {str(name): drawn[name] for name in names} for kind, names in chosen.items()}


def disagreement(beliefs, found):
    return max(
        difference(beliefs.marginals[name], posterior.toarray())
        for name, posterior in found[1].items()
    )


def race(job, network, peer, evidence, rounds):
    """The peer has the better of one thread and all."""
    numbered = {name: network.states[name].index(state) for name, state in evidence.items()}
    sides = [partial(timed, lazy, peer, numbered, threads) for threads in (1, _core.usable_cores())]
    trials = [side()[1] for side in sides]
    if max(trials) < 1:
        trials = [statistics.median(side()[1] for _ in range(3)) for side in sides]

    def ours(threads):
        return timed(network.query, evidence, threads=threads)

    return compare(job, "pyAgrum", sides[np.argmin(trials)], ours, AGREEMENT, disagreement, rounds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=NAMES.split())
    parser.add_argument("--rounds", type=int, default=7)
    options = parser.parse_args()
    ratios = {}
    for name in options.names:
        path = options.folder / f"{name}.bif.gz"
        network, peer = wl.load_network(path), peer_network(path)
        for kind, evidence in findings(network, np.random.default_rng(0)).items():
            ratio = race(f"{name}, {kind}", network, peer, evidence, options.rounds)
            ratios.setdefault(kind, []).append(ratio)
    for kind, speedups in ratios.items():
        means = (
            f"{figure(speedup)}×"
            for speedup in (statistics.geometric_mean(speedups), min(speedups))
        )
        row(("Evidence", "Geometric mean", "Least"), kind.capitalize(), *means)


if __name__ == "__main__":
    main()
