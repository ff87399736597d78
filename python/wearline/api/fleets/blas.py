"""Holds BLAS, NumPy's linear algebra library, to one thread while the chunks of a fleet run.

BLAS threads would compete with the threads that run the chunks. Their number also changes the last
digit of a matrix product, so that results would depend on the machine.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

_lock, _limit = threading.Lock(), ExitStack()
_holders: list[None] = []


@contextmanager
def single_blas() -> Iterator[None]:
    """The limit is the whole process's, so the last to leave lifts it."""
    with _lock:
        if not _holders:
            _limit.enter_context(threadpool_limits(1, "blas"))
        _holders.append(None)
    try:
        yield
    finally:
        with _lock:
            _holders.pop()
            if not _holders:
                _limit.close()
