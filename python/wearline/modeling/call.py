"""How one call is to run: its seed, its threads, and whom it tells of its progress."""

import numbers
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from wearline.errors import InputError

#: Told how much is done, and the total.
Progress = Callable[[int, int], None]
#: Calls a function with each of some arguments, elsewhere, and yields the results in order.
Spread = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], Iterable[Any]]


def whole_number(value: Any, name: str, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} is {value!r}, but must be a whole number")
    if not least <= int(value) <= most:
        raise InputError(f"{name} is {value!r}, but must be from {least} to {most:,}")
    return int(value)


def checked_seed(seed: Any) -> int:
    return whole_number(seed, "seed", 0, 2**64 - 1)


def thread_count(threads: int | None) -> int:
    """Return the core's form of a thread count, in which 0 means the usable cores."""
    if threads is not None and not 1 <= operator.index(threads) <= 4096:
        raise InputError(f"threads is {threads}, but must be from 1 to 4096")
    return threads or 0


@dataclass(frozen=True)
class Call:
    """What is not the model's to say about a run.

    Attributes
    ----------
    threads
        0 stands for the usable cores.
    check, is_finer
        Whether the run is to be repeated at a finer resolution, and whether this is the repeat.
    is_part
        Whether it is of one chunk of a fleet.
    spread
        A cluster's way to run simulations.
    caches
        Whether its simulations are likely to be wanted again, and so worth keeping on disk.
    has_histories
        If not, only what a ranking needs is wanted, and an engine may leave the rest NaN.
    """

    seed: int = 0
    threads: int = 0
    progress: Progress | None = None
    check: bool = False
    is_finer: bool = False
    is_part: bool = False
    spread: Spread | None = None
    caches: bool = True
    has_histories: bool = True

    @classmethod
    def of(
        cls, seed: int, threads: int | None, progress: Progress | None = None, check: bool = False
    ) -> "Call":
        """Check a user's arguments."""
        return cls(checked_seed(seed), thread_count(threads), progress, check)

    def tell(self, done: int, total: int) -> None:
        if self.progress:
            self.progress(done, total)
