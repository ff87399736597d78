"""Smoothing on dynamic networks from 100 to 10,000 slices, and an online filter's memory.

Needs the bench extra: pyAgrum smooths the unrolled network, at a length that it can manage.
"""

import statistics
from functools import partial

import numpy as np
from scipy import sparse

import wearline as wl
from common import (
    compare,
    difference,
    duration,
    measured,
    peak_megabytes,
    timed,
    timed_per_item,
)

LENGTHS = (100, 1_000, 10_000)


def table(generator, *shape):
    return generator.dirichlet(np.ones(shape[-1]), shape[:-1])


def ring(generator, parts):
    """Each part depends on its own past and its neighbour's, and has a sensor."""
    names, three = [f"part{index}" for index in range(parts)], range(3)
    return wl.DynamicNetwork(
        [wl.Node(name, three, table(generator, 3)) for name in names]
        + [wl.Node(f"sensor_{name}", three, table(generator, 3, 3), [name]) for name in names],
        [
            wl.Node(
                name, three, table(generator, 3, 3, 3), [f"{name}@-1", f"{names[index - 1]}@-1"]
            )
            for index, name in enumerate(names)
        ],
    )


def lagged(generator):
    """A static node, and a state that depends on three earlier slices."""
    four = range(4)
    return wl.DynamicNetwork(
        [
            wl.Node("x", four, table(generator, 4)),
            wl.Node("sensor", four, table(generator, 4, 4), ["x"]),
        ],
        [wl.Node("x", four, table(generator, *[4] * 5), ["site", "x@-3", "x@-2", "x@-1"])],
        static=[wl.Node("site", four, table(generator, 4))],
    )


def banded(generator, size=200, rates=20):
    """A state that creeps up at an unknown rate, and is renewed at the top."""
    stay = sparse.eye_array(size, format="csr")
    move = stay[np.roll(np.arange(size), -1)]
    steps = sparse.vstack(
        [(1 - rate) * stay + rate * move for rate in np.linspace(0.1, 0.9, rates)]
    )
    return wl.DynamicNetwork(
        [
            wl.Node("x", range(size), table(generator, size)),
            wl.Node("sensor", range(5), table(generator, size, 5), ["x"]),
        ],
        [wl.Node("x", range(size), steps, ["rate", "x@-1"])],
        static=[wl.Node("rate", range(rates), table(generator, rates))],
    )


def readings(network, slices):
    drawn = network.sample(1, slices=slices)[0]
    return {name: drawn[name].tolist() for name in network.states if name.startswith("sensor")}


def peer_smooth(network, evidence, slices):
    """Return the marginals and the seconds, without those of building the unrolled network."""
    import pyagrum

    nodes, peer = network.unroll(slices).nodes, pyagrum.BayesNet()
    for name, node in nodes.items():
        peer.add(pyagrum.LabelizedVariable(name, "", len(node.states)))
    for name, node in nodes.items():
        for parent in reversed(node.parents):
            peer.addArc(parent, name)
        dense = node.table.toarray() if sparse.issparse(node.table) else node.table
        peer.cpt(name).fillWith(dense.ravel().tolist())

    def smooth():
        engine = pyagrum.LazyPropagation(peer)
        engine.setEvidence(
            {
                f"{name}@{at}": int(observed[at])
                for name, observed in evidence.items()
                for at in range(slices)
            }
        )
        engine.makeInference()
        return {name: engine.posterior(name).toarray() for name in nodes}

    return timed_per_item(slices, smooth)


def online_growth(network):
    online, evidence = network.online(), readings(network, 1_000)
    peaks = []
    for _ in range(100):
        for values in zip(*evidence.values(), strict=True):
            online.step(dict(zip(evidence, values, strict=True)))
        peaks.append(peak_megabytes())
    return peaks[0], peaks[-1]


def disagreement(beliefs, expected):
    return max(
        difference(list(beliefs[variable if "@" in variable else f"{variable}@0"].values()), values)
        for variable, values in expected.items()
    )


def smooth(network, series, slices, threads=None):
    evidence = {sensor: (observed * 50)[:slices] for sensor, observed in series.items()}
    return timed_per_item(slices, network.smooth, evidence, threads=threads)


def main():
    generator = np.random.default_rng(0)
    networks = {
        "A ring of 4 parts of 3 states": ring(generator, 4),
        "A ring of 7": ring(generator, 7),
        "Lags to 3, and a static node": lagged(generator),
        "200 banded states under 20 static rates": banded(generator),
    }
    (early, late), seconds = timed(online_growth, next(iter(networks.values())))
    note = f"{early:.0f} MB after 1,000 steps, and {late:.0f} after 100,000"
    measured("A step of the online filter on the ring of 4", seconds / 100_000, note)
    series = {name: readings(network, 200) for name, network in networks.items()}
    for name, network in networks.items():
        short, middle, long = (
            statistics.median(smooth(network, series[name], length).seconds for _ in range(3))
            for length in LENGTHS
        )
        measured(
            f"{name}: each of 10,000 slices",
            long,
            f"Of 100: {duration(short)}; of 1,000: {duration(middle)}",
        )
    for name, network in networks.items():
        slices = 6 if name == "A ring of 7" else 50
        theirs, ours = (
            partial(smoother, network, series[name], slices) for smoother in (peer_smooth, smooth)
        )
        compare(f"{name}: each of {slices} slices", "pyAgrum", theirs, ours, 1e-10, disagreement, 3)


if __name__ == "__main__":
    main()
