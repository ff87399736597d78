"""The three bridges of the paper with illustrative figures, for several test files."""

import pandas as pd

import wearline as wl

STATES = ["perfect", "fair", "bad", "poor"]
BRIDGES = {
    "model": "bridges",
    "bridges": ["A", "B", "C"],
    "time": {"end": 8},
    "condition": {
        "states": STATES,
        "penalty": [0, 1, 3, 15],
        "stay": {"heavy": [0.5, 0.45, 0.4], "light": [0.85, 0.75, 0.7]},
    },
    "traffic": {
        "states": ["jam", "free"],
        "reference": "A",
        "distribution": [0.3, 0.7],
        "given_reference": [[0.7, 0.3], [0.1, 0.9]],
        "heavy_load": [0.9, 0.2],
    },
    "repairs": {
        "partial": {"cost": 1, "gain": 1, "success": 0.85},
        "advanced": {"cost": 4, "gain": 2, "success": 0.75},
    },
}


def bridges(**changes):
    return wl.Model(BRIDGES).with_settings(changes)


def rows(*findings):
    return pd.DataFrame(findings, columns=["asset", "time", "quantity", "value"])


def shares(result, asset, basis="smoothed"):
    table = result.probabilities
    return table[(table["asset"] == asset) & (table["basis"] == basis)].filter(like="p_").to_numpy()
