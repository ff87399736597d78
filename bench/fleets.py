"""Whole processes: what writing every table of a large fleet costs in each format, and start-up."""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import wearline as wl
from common import Timed, measured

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


def write_plates(folder, count):
    random, times = np.random.default_rng(1), np.array([10, 15, 20])
    wastage = np.outer(random.weibull(1.16, count) * 1.13, 1 - np.exp(-(times - 5) / 1.64))
    values = (wastage + random.normal(0, 0.2, wastage.shape)).round(2)
    table = pd.DataFrame(values, columns=times).rename_axis("asset").assign(quantity="wastage")
    table.to_csv(folder / "found.csv")
    wl.example("plate")[0].save(folder / "model.toml")


def plates(folder, count, ways):
    write_plates(folder, count)
    for label, options in ways.items():
        busy, seconds, megabytes = run(folder, *options)
        written = sum(file.stat().st_size for file in (folder / "out").rglob("*.*")) / 1e6
        note = f"{written:,.0f} MB written; {busy / seconds:.1f} cores busy"
        measured(f"{count:,} plates{label}", seconds, note, megabytes)


def fleets_of_plates(folder, most):
    formats = {", to Parquet": ["--tables", "parquet"], ", to Parquet parts": ["--tables", "parts"]}
    plates(folder, most, {", to CSV": [], **formats})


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
        fleets_of_plates(Path(folder), options.plates)
    start_up()


if __name__ == "__main__":
    main()
