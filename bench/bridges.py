"""The bridge model: as a general diagram against pyAgrum, by its size, and on real decks."""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import wearline as wl
from common import compare, duration, measured, relative_difference, timed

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

    def with_marginals(threads):
        strategy = built.solve(threads=threads)
        strategy.beliefs()
        return strategy.expected_utility

    jobs = {
        "Three bridges: policies and utility": lambda threads: (
            built.solve(threads=threads).expected_utility
        ),
        "With every marginal": with_marginals,
    }
    for name, job in jobs.items():
        compare(
            name, "pyAgrum", partial(timed, theirs), partial(timed, job), 1e-9, relative_difference
        )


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
    measured(
        f"{count:,} bridges within a budget",
        bound,
        f"{plan.expected_cost / plan.lower_bound - 1:.2%} over its bound. With no budget "
        f"{duration(free)}; reading the model {duration(built)}",
    )


def decks(path):
    table = pd.read_csv(path).iloc[:, 1:].set_axis([0, 2], axis=1).rename_axis("asset")
    table = table.melt(var_name="time", ignore_index=False).assign(quantity="condition").dropna()
    with warnings.catch_warnings(action="ignore", category=wl.WearlineWarning):
        fitted, seconds = timed(wl.Model(DECKS).fit, table)
    rates = ", ".join(f"{rate:.4f}" for rate in fitted.estimates["estimate"][1:5])
    measured("The 3,933 decks, fitted", seconds, f"Rates out of 8 to 5: {rates}")
    for budget in (None, 2000, 1000, 500, 200):
        plan, seconds = timed(fitted.model.with_settings({"plan.budget": budget}).plan, table)
        measured(
            f"With a budget of {budget:,}" if budget else "With no budget",
            seconds,
            f"Cost {plan.expected_cost:,.0f}, "
            f"{plan.expected_cost / plan.lower_bound - 1:.2%} over its bound",
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path, help="the paper's three bridges")
    parser.add_argument("--decks", type=Path, help="age, and deck ratings two years apart")
    options = parser.parse_args()
    against_pyagrum(wl.load(options.model))
    if options.decks:
        decks(options.decks)
    for count in (100, 1000, 10_000):
        by_size(wl.load(options.model), count)


if __name__ == "__main__":
    main()
