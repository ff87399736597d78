"""Resampling, and a whole filter on a compiled model, against the package `particles`.

That package needs NumPy 1, so give the Python of an environment that has it.
"""

import argparse
import importlib
import json
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import wearline as wl
from common import compare, relative_difference, timed

HERE = Path(__file__).parent
STEPS = 100


def compiled_models(folder):
    shutil.copy(HERE.parent / "examples" / "compiled_models.pyx", folder)
    command = [sys.executable, "-m", "Cython.Build.Cythonize", "-iq", "compiled_models.pyx"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    sys.path.insert(0, folder)
    return importlib.import_module("compiled_models")


def kalman(readings):
    """Return the log evidence and the filtered means."""
    mean, variance, log, means = 0.8, 0.03, 0.0, []
    for value in readings:
        mean, variance = mean + 0.2, variance + 0.01
        total = variance + 0.04
        log -= ((value - mean) ** 2 / total + np.log(2 * np.pi * total)) / 2
        mean, variance = mean + variance / total * (value - mean), variance * 0.04 / total
        means.append(mean)
    return np.array([log, *means])


def error(exact, *answers):
    """Return the larger of the two sides' root mean square errors in the filtered means."""
    return np.sqrt(((np.array(answers) - exact)[:, 1:] ** 2).mean(axis=1)).max()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="one that has the package particles")
    options = parser.parse_args()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen([options.python, HERE / "particles_peer.py"], **pipes) as peer,
        tempfile.TemporaryDirectory() as folder,
    ):

        def ask(*request):
            print(json.dumps(request), file=peer.stdin, flush=True)
            return json.loads(peer.stdout.readline())[::-1]

        model = compiled_models(folder).state_space(0.2, limit=None)
        weights = np.random.default_rng(0).lognormal(size=10**6)
        weights /= weights.sum()
        for scheme in ("systematic", "stratified", "multinomial", "residual"):

            def draw(threads, scheme=scheme):
                drawn, seconds = timed(wl.resample, weights, scheme, threads=threads)
                return weights[drawn].mean() * len(weights), seconds

            job, theirs = f"A million weights, {scheme}", partial(ask, "resample", scheme, 10**6)
            compare(job, "particles", theirs, draw, 0.01, relative_difference, 21)

        generator = np.random.default_rng(2)
        readings = (
            0.8 + generator.normal(0.2, 0.1, STEPS).cumsum() + generator.normal(0, 0.2, STEPS)
        )
        for count in (6020, 100_000, 1_000_000):

            def run(threads, count=count):
                found, seconds = timed(
                    model.filter, readings, levels=(), particles=count, threads=threads
                )
                return [found.log_evidence, *found.estimates["depth", "mean"]], seconds

            theirs, gap = (
                partial(ask, "run", readings.tolist(), count),
                partial(error, kalman(readings)),
            )
            compare(f"A filter of {count:,}", "particles", theirs, run, count**-0.5, gap, 11)


if __name__ == "__main__":
    main()
