"""What the benchmarks share: timing, memory, the machine, and the rows of their tables."""

import platform
import re
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy

from wearline import _core

COMPARED = ("Job", "Peer", "Its time", "One thread", "All threads", "Ratios", "Agree to", "MB")
MEASURED = ("Job", "Time", "MB", "Note")
#: A side that has taken so many seconds in all is not run again.
_ENOUGH = 20
#: One that takes less first runs untimed, or the side before it would decide what is in the caches.
_QUICK = 0.5
_headings = [()]


class Timed(NamedTuple):
    """A job's `answer` and `seconds`; and its peak `megabytes`, if it had a process of its own."""

    answer: Any
    seconds: float
    megabytes: float = 0

    def per(self, count):
        return self._replace(seconds=self.seconds / count)


def timed(job, *arguments, **options):
    """Return the job's result, and the seconds that it took."""
    start = time.perf_counter()
    return job(*arguments, **options), time.perf_counter() - start


def timed_per_item(count, job, *arguments, **options):
    """Time a job that does `count` pieces of work."""
    return Timed(*timed(job, *arguments, **options)).per(count)


def peak_megabytes():
    """Return this process's peak resident memory, on Linux."""
    status = Path("/proc/self/status").read_text()
    return int(re.search(r"VmHWM:\s+(\d+)", status)[1]) * 1024 / 1e6


def forget_peak():
    Path("/proc/self/clear_refs").write_text("5")


def machine():
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return (
        f"{named[1] if named else platform.machine()}, {_core.usable_cores()} cores, "
        f"{_core.simd_level()}; Python {platform.python_version()}, NumPy {np.__version__}, "
        f"SciPy {scipy.__version__}"
    )


def figure(value):
    return f"{value:,.0f}" if value >= 9.95 else f"{value:.1f}"


def duration(seconds):
    units = (1, "s"), (1e-3, "ms"), (1e-6, "µs"), (0, "ns")
    size, unit = next(scale for scale in units if seconds >= scale[0])
    return f"{figure(seconds / (size or 1e-9))} {unit}"


def row(headings, *cells):
    """Print it in Markdown, under its `headings` if they are new."""
    if _headings[0] != headings:
        print(*[""] * bool(_headings[0]), f"| {' | '.join(headings)} |", sep="\n")
        print("|---" * len(headings) + "|")
        _headings[0] = headings
    print(f"| {' | '.join(cells)} |", flush=True)


def measured(job, seconds, note="", megabytes=None):
    """The peak memory is that since the last row."""
    row(MEASURED, job, duration(seconds), figure(megabytes or peak_megabytes()), note)
    forget_peak()


def difference(ours, theirs):
    return np.abs(np.subtract(ours, theirs)).max()


def relative_difference(ours, theirs):
    return (np.abs(np.subtract(ours, theirs)) / np.maximum(np.abs(theirs), 1e-200)).max()


def compare(job, peer, theirs, ours, allowed, gap=difference, rounds=7):
    """Print a row, and return the ratio on all threads. Stop if the answers differ.

    `theirs()` and `ours(threads)` each return a `Timed`, or what `timed` does. They take turns, so
    that a slow spell of the machine hits all alike, and their medians are compared.
    """
    sides = theirs, lambda: ours(1), lambda: ours(None)
    found, spent, megabytes = ([], [], []), [0.0] * 3, 0
    for _ in range(rounds):
        for index, side in enumerate(sides):
            if spent[index] < _ENOUGH:
                if 0 < spent[index] < _QUICK * len(found[index]):
                    side()
                forget_peak()
                timing, seconds = timed(side)
                found[index].append(timing := Timed(*timing))
                spent[index] += seconds
                megabytes = max(megabytes, (timing.megabytes or peak_megabytes()) * (index > 0))
                # Only the last answer is needed, and answers may be large.
                found[index][:-1] = [earlier._replace(answer=None) for earlier in found[index][:-1]]
    worst = max(gap(timings[-1].answer, found[0][-1].answer) for timings in found[1:])
    if not worst <= allowed:
        sys.exit(f"{job}: the answers differ by {worst:.2g}, and {allowed:g} is allowed")
    times = [np.median([run.seconds for run in timings]) for timings in found]
    ratios = ", ".join(f"{figure(times[0] / median)}×" for median in times[1:])
    row(COMPARED, job, peer, *map(duration, times), ratios, f"{worst:.0e}", figure(megabytes))
    return times[0] / times[2]
