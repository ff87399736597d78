"""Each kernel's rate on one thread, as a share of the limit that is measured in turn with it."""

import ctypes
import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import chains
import forward_backward
import transport
import wearline as wl
from common import figure, row, timed
from wearline import _core

HEADINGS = ("Kernel", "Work that is counted", "Rate", "Limit", "Share")
SETS = {"baseline": (2, []), "avx2": (4, ["-mavx2", "-mfma"]), "avx512": (8, ["-mavx512f"])}
#: Additions, multiplications and maxima for a cell and step in cpp/src/models/transport_kernel.hpp.
TRANSPORT_OPERATIONS = 104
#: Doubles in an array that no cache holds.
LARGE = 30_000_000


class Limits:
    """Each method returns a rate: of multiply-adds, or of bytes."""

    def __init__(self):
        self._width, flags = SETS[_core.simd_level()]
        with tempfile.TemporaryDirectory() as folder:
            built, source = Path(folder, "limits.so"), Path(__file__).with_suffix(".cpp")
            options = ["-O3", "-ffp-contract=fast", "-shared", "-fPIC", f"-DWIDTH={self._width}"]
            compiler = os.environ.get("CXX", "c++")
            subprocess.run([compiler, *options, *flags, source, "-o", built], check=True)
            self._library = ctypes.CDLL(built)

    def arithmetic(self, rounds=20_000_000):
        arguments = ctypes.c_size_t(rounds), ctypes.c_double(0.5)
        return 12 * self._width * rounds / timed(self._library.multiply_add, *arguments)[1]

    def memory(self):
        arrays = np.ones((3, LARGE))
        pointers = (ctypes.c_void_p(array.ctypes.data) for array in arrays)
        return arrays.nbytes / timed(self._library.triad, *pointers, ctypes.c_size_t(LARGE))[1]


def share(name, counted, work, job, limit, unit):
    """The best of several turns, since others on the machine can only slow either side."""
    rate, most = np.max([(work / timed(job)[1], limit()) for _ in range(25)], axis=0)
    row(
        HEADINGS,
        name,
        counted,
        *(f"{figure(speed / 1e9)} {unit}" for speed in (rate, most)),
        f"{rate / most:.0%}",
    )


def main():
    limits, random = Limits(), np.random.default_rng(0)
    by_arithmetic = partial(share, limit=limits.arithmetic, unit="G/s")
    by_memory = partial(share, limit=limits.memory, unit="GB/s")

    problem = forward_backward.Problem()
    steps = forward_backward.STEPS + max(forward_backward.INSPECTIONS)
    by_arithmetic(
        "Forward-backward, hot spots",
        "A multiply-add for each entry and step, and each state of each marginal",
        100 * steps * (problem.table.nnz + problem.table.shape[0]),
        partial(problem.chain().smooth, problem.findings(100), threads=1),
    )
    for band in (10, 100):
        table = chains.transition(band)
        by_arithmetic(
            f"Forward-backward, a band of {band}",
            "The same",
            1000 * 2 * chains.STEPS * (np.count_nonzero(table) + chains.STATES),
            partial(chains.by_wearline, table, chains.generated(1000), 1),
        )
    given = transport.inputs(64, **{"time.end": 2})
    cells = transport.by_core(*given, 1).size * len(given[1]["humidity"])
    by_arithmetic(
        "Transport",
        f"{TRANSPORT_OPERATIONS} operations for each cell and step, without 8 divisions",
        TRANSPORT_OPERATIONS * cells,
        partial(transport.by_core, *given, 1),
    )
    size, names = 200, "abcd"
    links = [
        wl.Potential([one, other], random.random((size, size)))
        for one, other in zip(names, names[1:] + names[0], strict=True)
    ]
    plan = wl.MarkovNetwork(dict.fromkeys(names, range(size)), links).plan()
    by_arithmetic(
        "Variable elimination, a ring of four with 200 states",
        "The plan's multiplications",
        plan.operations,
        partial(plan.run, threads=1),
    )
    weights = random.random(LARGE)
    table = _core.Factor([(0, LARGE // 100), (1, 100)], weights)
    by_memory(
        "Factor product, a large table and a vector",
        "The table's bytes",
        weights.nbytes,
        partial(_core.contract, [table, _core.Factor([(1, 100)], weights[:100])], [0]),
    )
    by_memory(
        "Systematic resampling",
        "Weights read twice, and ancestors written",
        3 * weights.nbytes,
        partial(wl.resample, weights, threads=1),
    )


if __name__ == "__main__":
    main()
