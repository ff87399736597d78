"""Whole processes on generated fleets: hot spots against the SciPy loop, plates, and start-up.

python bench/fleets.py [--plates N] [--folder DIR]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import wearline as wl
from common import machine, timed
from forward_backward import GRID, INSPECTIONS, SETTINGS, Problem, SciPyLoop

WEARLINE = str(Path(sys.executable).with_name("wearline"))


def process(*command):
    """Return the seconds and the peak megabytes of a whole process."""
    start = time.perf_counter()
    with subprocess.Popen(
        [*map(str, command)], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    ) as child:
        errors = child.stderr.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(errors.decode())
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6


def run(folder, *options):
    files = folder / "model.toml", "--inspections", folder / "found.csv", "--out", folder / "out"
    return process(WEARLINE, "run", *files, "--no-report", *options)


def hot_spots(folder, count=1000):
    """Each has its own pattern of finds, and ends with a size of its own."""
    random, problem = np.random.default_rng(1), Problem()
    inspection = {"detection": {"curve": "exponential", "scale": 10.0}, "sizing_sd": 2.0}
    wl.Model({**SETTINGS, "grid": GRID, "inspection": inspection}).save(folder / "model.toml")
    found = random.random((count, len(INSPECTIONS))) < np.linspace(0.1, 0.4, len(INSPECTIONS))
    table = pd.DataFrame(np.where(found, "yes", "no"), columns=INSPECTIONS).rename_axis("asset")
    table = table.melt(var_name="time", ignore_index=False).assign(quantity="detection")
    sized = table["time"] == INSPECTIONS[-1]
    table.loc[sized, "quantity"] = "crack_size"
    table.loc[sized, "value"] = (sizes := random.lognormal(1, 0.5, count).round(3)).astype(str)
    table.sort_values(["asset", "time"]).to_csv(folder / "found.csv")

    loop, missed, batch = SciPyLoop(problem), problem.missed(10.0), []
    for own, size in zip(found[:100], sizes, strict=False):
        batch.append(
            {step: 1 - missed if it else missed for step, it in zip(INSPECTIONS, own, strict=True)}
        )
        batch[-1][INSPECTIONS[-1]] = problem.reading(size, 2.0)
    ours, theirs = [], []
    for _ in range(5):
        ours.append(run(folder))
        (_, smoothed, _), seconds = timed(loop.run_all, batch)
        theirs.append(seconds * count / len(batch))
    pf = pd.read_csv(folder / "out" / "reliability.csv").query(
        "basis == 'smoothed' and asset < 100"
    )
    np.testing.assert_allclose(pf["pf"], smoothed[..., -1].ravel(), rtol=1e-8, atol=1e-300)
    seconds, megabytes = np.median(ours, axis=0)
    print(
        f"{count:,} hot spots, the whole process: {seconds:.2f} s, {megabytes:.0f} MB; the SciPy "
        f"loop's inference {np.median(theirs):.1f} s; {np.median(theirs) / seconds:.1f}×"
    )


def write_plates(folder, count, quantity="wastage"):
    random, times = np.random.default_rng(1), np.array([10, 15, 20])
    wastage = np.outer(random.weibull(1.16, count) * 1.13, 1 - np.exp(-(times - 5) / 1.64))
    values = wastage if quantity == "wastage" else random.normal(18, 0.22, (count, 1)) - wastage
    values = (values + random.normal(0, 0.2, values.shape)).round(2)
    table = pd.DataFrame(values, columns=times).rename_axis("asset").assign(quantity=quantity)
    table.to_csv(folder / "found.csv")
    wl.example("plate")[0].save(folder / "model.toml")


def plates(folder, most):
    for count, quantity, options in (
        (most // 10, "wastage", ["--threads", 1]),
        (most // 10, "wastage", ["--threads", 2]),
        (most // 10, "wastage", ["--tables", "parquet"]),
        (most, "wastage", []),
        (most // 100, "thickness", []),
    ):
        write_plates(folder, count, quantity)
        seconds, megabytes = run(folder, *options)
        written = sum(own.stat().st_size for own in (folder / "out").iterdir()) / 1e6
        print(
            f"{count:,} plates with {quantity} readings {' '.join(map(str, options))}: "
            f"{seconds:.1f} s, {megabytes:.0f} MB; {written:,.0f} MB written",
            flush=True,
        )


def start_up():
    commands = {
        "import numpy": [sys.executable, "-c", "import numpy"],
        "import wearline": [sys.executable, "-c", "import wearline"],
        "wearline --help": [WEARLINE, "--help"],
    }
    times = np.median([[process(*own)[0] for own in commands.values()] for _ in range(11)], axis=0)
    print(
        "; ".join(f"{name} {1e3 * own:.0f} ms" for name, own in zip(commands, times, strict=True))
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plates", type=int, default=100_000)
    parser.add_argument("--folder", help="with room for 5 GB")
    options = parser.parse_args()
    print(machine())
    start_up()
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        hot_spots(Path(folder))
        plates(Path(folder), options.plates)


if __name__ == "__main__":
    main()
