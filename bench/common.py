"""What the benchmarks share: timing, memory and the description of the machine."""

import platform
import re
import time
from pathlib import Path

import numpy as np
import scipy

from wearline import _core


def timed(job, *arguments, **options):
    """Return the job's result, and the seconds that it took."""
    start = time.perf_counter()
    return job(*arguments, **options), time.perf_counter() - start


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
