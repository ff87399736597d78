"""Writes the illustrative section of the example `hull`, and its simulated gaugings."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import wearline as wl
from wearline.io.storage import Storage
from wearline.modeling.call import Call
from wearline.models.hull.girder import Gaugings

FOLDER = Path(__file__).parents[1] / "python/wearline/models/examples/hull"
SIZES = ["plate_thickness", "web_height", "web_thickness", "flange_width", "flange_thickness"]
#: The ends in m, the count of stiffeners, the group, and the sizes in mm.
PANELS = {
    "bottom": ((-28.5, 0), (28.5, 0), 72, "bottom", (19, 450, 11, 150, 16)),
    "inner-bottom": ((-25.5, 3), (25.5, 3), 66, "inner", (14, 400, 10, 150, 14)),
    "deck": ((-28.5, 31.1), (28.5, 31.1), 72, "deck", (18, 350, 11, 125, 15)),
    "port": ((-28.5, 0), (-28.5, 31.1), 40, "side", (15, 350, 10, 125, 13)),
    "starboard": ((28.5, 0), (28.5, 31.1), 40, "side", (15, 350, 10, 125, 13)),
    "inner-port": ((-25.5, 3), (-25.5, 31.1), 36, "inner", (13, 300, 10, 125, 12)),
    "inner-starboard": ((25.5, 3), (25.5, 31.1), 36, "inner", (13, 300, 10, 125, 12)),
    "bulkhead": ((0, 3), (0, 31.1), 38, "inner", (13, 300, 10, 125, 12)),
}
GAUGED = [f"bottom-{number}" for number in (5, 17, 31, 42, 56, 68)]
GAUGED += [
    "deck-12",
    "deck-36",
    "deck-60",
    "port-20",
    "starboard-20",
    "inner-bottom-20",
    "bulkhead-19",
]


def cell(panel, y, z):
    if panel.endswith("bottom"):
        return f"double-bottom-{int((y + 28.5) / 57 * 8) + 1}"
    if panel == "deck":
        return f"deck-{'port' if y < 0 else 'starboard'}"
    if panel == "bulkhead":
        return f"bulkhead-{'lower' if z < 17 else 'upper'}"
    return f"wing-{panel.removeprefix('inner-')}-{int(z / 31.1 * 5) + 1}"


def section():
    rows = []
    for panel, (start, end, count, group, sizes) in PANELS.items():
        spacing = round(1000 * np.hypot(*np.subtract(end, start)) / count)
        for index, (y, z) in enumerate(np.linspace(start, end, 2 * count + 1)[1::2].round(2)):
            row = {"name": f"{panel}-{index + 1}", "y": y, "z": z, "spacing": spacing, "span": 4500}
            row |= dict(zip(SIZES, sizes, strict=True))
            row |= {"corner": "yes" if index in (0, count - 1) else "no", "cell": cell(panel, y, z)}
            rows.append(
                row | {"plate_group": f"{group}_plating", "stiffener_group": f"{group}_stiffeners"}
            )
    return pd.DataFrame(rows)


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    section().to_csv(FOLDER / "section.csv", index=False)
    girder = wl.load(FOLDER / "model.toml")._file.girder(Storage(FOLDER))
    parts, columns = girder.parts, ["component", "time", "low", "high", "sd"]
    generator = np.random.default_rng(0)
    nothing = Gaugings(girder, pd.DataFrame(columns=columns), 1, Call())
    wear = nothing.wear(np.empty((1, 0)), generator.normal(size=(1, 3 * parts.field.dimensions)))
    rows = [
        ("tanker", name, time, "thickness", wear.thickness(time)[0, parts.numbers()[name]])
        for time in (5, 15, 25)
        for name in GAUGED
    ]
    table = pd.DataFrame(rows, columns=["asset", "component", "time", "quantity", "value"])
    table["value"] = (table["value"] + generator.normal(size=len(table))).round(1)
    table.to_csv(FOLDER / "inspections.csv", index=False)


if __name__ == "__main__":
    main()
