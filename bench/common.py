"""What the benchmarks share: timing, memory and the description of the machine."""

import platform
import re
import time
from pathlib import Path

import numpy as np
import scipy

from wearline import _core


def best_times(jobs, rounds):
    """Time each job in turn, `rounds` times over, so that a slow spell hits all alike."""
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(rounds):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def peak_megabytes():
    """Return this process's peak resident memory, on Linux."""
    status = Path("/proc/self/status").read_text()
    return int(re.search(r"VmHWM:\s+(\d+)", status)[1]) * 1024 / 1e6


def machine():
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return (
        f"{named[1] if named else platform.machine()}, {_core.usable_cores()} cores, "
        f"{_core.simd_level()}; Python {platform.python_version()}, NumPy {np.__version__}, "
        f"SciPy {scipy.__version__}"
    )
