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
from pathlib import Path

import numpy as np

import wearline as wl
from common import machine, peak_megabytes, timed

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


def compare(title, theirs, ours, rounds):
    """Each side returns its seconds and its answer. Return the last answers."""
    sides = [theirs, lambda: ours(1), lambda: ours(None)]
    results = [[side() for side in sides] for _ in range(rounds + 1)][1:]
    peer, one, both = np.median([[own[0] for own in row] for row in results], axis=0) * 1e3
    print(
        f"{title:24} particles {peer:7.1f} ms; one thread {one:6.1f} ms, {peer / one:4.1f}×; "
        f"all {both:6.1f} ms, {peer / both:4.1f}×"
    )
    return np.array(results[-1][0][1]), np.array(results[-1][2][1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="one that has the package particles")
    options = parser.parse_args()
    print(machine())
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen([options.python, HERE / "particles_peer.py"], **pipes) as peer,
        tempfile.TemporaryDirectory() as folder,
    ):

        def ask(*request):
            print(json.dumps(request), file=peer.stdin, flush=True)
            return json.loads(peer.stdout.readline())

        model = compiled_models(folder).state_space(0.2, limit=None)
        weights = np.random.default_rng(0).lognormal(size=10**6)
        weights /= weights.sum()
        for scheme in ("systematic", "stratified", "multinomial", "residual"):

            def draw(threads, scheme=scheme):
                drawn, seconds = timed(wl.resample, weights, scheme, threads=threads)
                return seconds, weights[drawn].mean() * len(weights)

            answers = compare(scheme, lambda own=scheme: ask("resample", own, 10**6), draw, 21)
            assert np.allclose(answers, weights @ weights * len(weights), rtol=0.01), answers

        generator = np.random.default_rng(2)
        readings = (
            0.8 + generator.normal(0.2, 0.1, STEPS).cumsum() + generator.normal(0, 0.2, STEPS)
        )
        for count in (6020, 100_000, 1_000_000):

            def run(threads, count=count):
                found, seconds = timed(
                    model.filter, readings, levels=(), particles=count, threads=threads
                )
                return seconds, [found.log_evidence, *found.estimates["depth", "mean"]]

            title, request = f"A filter of {count:,}", ("run", readings.tolist(), count)
            answers = compare(title, lambda own=request: ask(*own), run, 3 if count > 1e5 else 11)
            gaps = np.abs(np.array(answers) - kalman(readings))
            errors = np.sqrt((gaps[:, 1:] ** 2).mean(axis=1))
            assert (errors < 1 / np.sqrt(count)).all(), errors
            print(
                f"  errors against the Kalman filter, theirs and ours: means {errors.round(5)},",
                end="",
            )
            print(f" log evidence {gaps[:, 0].round(3)}")
    print(f"Peak memory {peak_megabytes():.0f} MB")


if __name__ == "__main__":
    main()
