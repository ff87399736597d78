"""The bridge model: as a general diagram against pyAgrum, by its size, and on real decks."""

import argparse
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import wearline as wl
from common import machine, peak_megabytes, timed

#: Illustrative costs, for a deck of size 1.
DECKS = {
    "model": "bridges",
    "time": {"end": 32},
    "condition": {
        "states": [9, 8, 7, 6, 5, 4, 3],
        "rates": [0.1] * 6,
        "penalty": [0, 0, 0, 1, 4, 12, 40],
    },
    "repairs": {
        "overlay": {"cost": 6, "gain": 1, "success": 0.9},
        "rehabilitation": {"cost": 20, "gain": 3, "success": 0.8},
        "replacement": {"cost": 45, "gain": 6},
    },
    "plan": {"discount_rate": 0.03},
}


def as_peer(diagram):
    import pyagrum

    peer = pyagrum.InfluenceDiagram()
    for name, node in diagram.nodes.items():
        kind = {wl.Node: "Chance", wl.Decision: "Decision", wl.Utility: "Utility"}[type(node)]
        count = 1 if kind == "Utility" else len(node.states)
        getattr(peer, f"add{kind}Node")(pyagrum.LabelizedVariable(name, "", count))
    for name, node in diagram.nodes.items():
        # Its tables run fastest over the variable itself, and then over the parents as added.
        for parent in reversed(node.parents):
            peer.addArc(parent, name)
        if not isinstance(node, wl.Decision):
            table = peer.cpt(name) if isinstance(node, wl.Node) else peer.utility(name)
            table.fillWith(node.table.ravel().tolist())
    return peer


def against_pyagrum(model):
    import pyagrum

    nodes = list(model.diagram().nodes.values())
    peer, built = as_peer(wl.InfluenceDiagram(nodes)), wl.InfluenceDiagram(nodes)

    def theirs():
        engine = pyagrum.ShaferShenoyLIMIDInference(peer)
        engine.makeInference()
        return engine.MEU()["mean"]

    def with_marginals():
        strategy = built.solve()
        strategy.beliefs()
        return strategy.expected_utility

    jobs = {
        "pyAgrum": theirs,
        "Wearline": lambda: built.solve().expected_utility,
        "  and every marginal": with_marginals,
        "  and building the diagram": lambda: wl.InfluenceDiagram(nodes).solve().expected_utility,
    }
    values, times = np.transpose([[timed(own) for own in jobs.values()] for _ in range(7)])
    assert np.allclose(values, values[0, 0], rtol=1e-9), values
    print(f"Expected utility {values[0, 0]:.6f}")
    for name, own in zip(jobs, np.median(times, axis=1), strict=True):
        print(f"{name:28}{own * 1e3:8.1f} ms {np.median(times[0]) / own:6.0f}×")


def by_size(model, count):
    """Every bridge has generated figures of its own, so that none share any work."""
    generator = np.random.default_rng(0)
    names = ["A", *map(str, range(1, count))]
    overrides = {
        name: {"stay": generator.uniform(0.5, 0.9, 3).tolist(), "size": generator.uniform(0.5, 2)}
        for name in names
    }
    states = generator.choice(model.settings["condition"]["states"], count, p=[0.4, 0.3, 0.2, 0.1])
    ratings = pd.DataFrame({"asset": names, "time": 0, "quantity": "condition", "value": states})
    model, built = timed(model.with_settings, {"bridges": names, "overrides": overrides})
    free = timed(model.plan, ratings)[1]
    plan, bound = timed(model.with_settings({"plan.budget": 0.5 * count}).plan, ratings)
    print(
        f"{count:6} bridges: model {built:.2f} s, plan {free:.2f} s; with a budget {bound:.1f} s, "
        f"{plan.expected_cost / plan.lower_bound - 1:.2%} over its bound; {peak_megabytes():.0f} MB"
    )


def decks(path):
    table = pd.read_csv(path).iloc[:, 1:].set_axis([0, 2], axis=1).rename_axis("asset")
    table = table.melt(var_name="time", ignore_index=False).assign(quantity="condition").dropna()
    with warnings.catch_warnings(action="ignore", category=wl.WearlineWarning):
        fitted, seconds = timed(wl.Model(DECKS).fit, table)
    print(fitted.estimates.round(4), *fitted.warnings, f"Fitted in {seconds:.1f} s", sep="\n")
    for budget in (None, 2000, 1000, 500, 200):
        plan, seconds = timed(fitted.model.with_settings({"plan.budget": budget}).plan, table)
        print(
            f"Budget {budget}: cost {plan.expected_cost:.0f} ± {plan.expected_cost_error:.0f}, "
            f"{plan.expected_cost / plan.lower_bound - 1:.2%} over its bound; doing nothing "
            f"{plan.cost_of_nothing:.0f}; {seconds:.1f} s"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path, help="the paper's three bridges")
    parser.add_argument("--decks", type=Path, help="age, and deck ratings two years apart")
    parser.add_argument("--count", type=int, help="run this many bridges, and nothing else")
    options = parser.parse_args()
    if options.count:
        return by_size(wl.load(options.model), options.count)
    print(machine())
    against_pyagrum(wl.load(options.model))
    for count in (100, 1000, 10_000):
        sys.stdout.flush()
        subprocess.run([sys.executable, __file__, options.model, f"--count={count}"], check=True)
    return options.decks and decks(options.decks)


if __name__ == "__main__":
    main()
