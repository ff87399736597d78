"""Whole processes on generated fleets: hot spots against the SciPy loop, plates, and start-up."""

import argparse
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import wearline as wl
from common import Timed, compare, measured, relative_difference, timed_per_item
from forward_backward import GRID, INSPECTIONS, SETTINGS, Problem, SciPyLoop

WEARLINE = str(Path(sys.executable).with_name("wearline"))
#: A child inherits the peak memory of its parent, so a small process starts it.
STARTER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(usage.ru_utime + usage.ru_stime, time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6)
sys.exit(bool(status))
"""


def process(*command):
    """Its answer is its processor time."""
    started = [sys.executable, "-S", "-c", STARTER, *map(str, command)]
    done = subprocess.run(started, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return Timed(*map(float, done.stdout.split()[-3:]))


def run(folder, *options):
    # Replacing earlier results is no part of the job.
    shutil.rmtree(folder / "out", ignore_errors=True)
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
    for detections, size in zip(found[:100], sizes, strict=False):
        batch.append(
            {
                step: 1 - missed if detected else missed
                for step, detected in zip(INSPECTIONS, detections, strict=True)
            }
        )
        batch[-1][INSPECTIONS[-1]] = problem.reading(size, 2.0)

    def ours(threads):
        done = run(folder, *["--threads", threads] * bool(threads))
        table = pd.read_csv(folder / "out" / "reliability.csv")
        return done._replace(answer=table.query("basis == 'smoothed' and asset < 100")["pf"])

    compare(
        f"{count:,} hot spots, the whole process",
        "SciPy loop, inference alone",
        partial(timed_per_item, len(batch) / count, loop.run_all, batch),
        ours,
        1e-8,
        lambda pf, theirs: relative_difference(pf, theirs[1][..., -1].ravel()),
    )


def write_plates(folder, count, quantity="wastage"):
    random, times = np.random.default_rng(1), np.array([10, 15, 20])
    wastage = np.outer(random.weibull(1.16, count) * 1.13, 1 - np.exp(-(times - 5) / 1.64))
    values = wastage if quantity == "wastage" else random.normal(18, 0.22, (count, 1)) - wastage
    values = (values + random.normal(0, 0.2, values.shape)).round(2)
    table = pd.DataFrame(values, columns=times).rename_axis("asset").assign(quantity=quantity)
    table.to_csv(folder / "found.csv")
    wl.example("plate")[0].save(folder / "model.toml")


def plates(folder, count, ways, rounds=1, quantity="wastage"):
    """The `ways` take turns, and each has its best time."""
    write_plates(folder, count, quantity)
    found, written = {label: [] for label in ways}, {}
    for label, options in [*ways.items()] * rounds:
        found[label].append(run(folder, *options))
        written[label] = sum(file.stat().st_size for file in (folder / "out").rglob("*.*")) / 1e6
    for label, runs in found.items():
        busy, seconds, _ = min(runs, key=lambda timing: timing.seconds)
        note = f"{written[label]:,.0f} MB written; {busy / seconds:.1f} cores busy"
        measured(
            f"{count:,} plates{label}", seconds, note, max(timing.megabytes for timing in runs)
        )


def fleets_of_plates(folder, most):
    threads = {", one thread": ["--threads", 1], "": []}
    plates(folder, most // 10, threads, 3)
    formats = {", to Parquet": ["--tables", "parquet"], ", to Parquet parts": ["--tables", "parts"]}
    plates(folder, most, threads | formats, 2)
    plates(folder, most // 100, {" with thickness readings": []}, quantity="thickness")
    means = pd.Series(np.linspace(17, 19, most // 1000), name="thickness.mean")
    means.rename_axis("asset").to_csv(assets := folder / "assets.csv")
    plates(folder, len(means), {" with parameters of their own": ["--assets", assets]})


def start_up():
    commands = {
        "import numpy": [sys.executable, "-c", "import numpy"],
        "import wearline": [sys.executable, "-c", "import wearline"],
        "wearline --help": [WEARLINE, "--help"],
    }
    found = np.median(
        [[process(*command)[1:] for command in commands.values()] for _ in range(11)], axis=0
    )
    for name, (seconds, megabytes) in zip(commands, found, strict=True):
        measured(f"`{name}`", seconds, megabytes=megabytes)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plates", type=int, default=100_000)
    parser.add_argument("--folder", help="with room for 7 GB")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        hot_spots(Path(folder))
        fleets_of_plates(Path(folder), options.plates)
    start_up()


if __name__ == "__main__":
    main()
