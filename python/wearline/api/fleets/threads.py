"""Runs a fleet's chunks of assets in this process, and yields their results in order.

If an asset is quick to assess, several chunks run side by side and share the threads. Otherwise,
and for plans, the chunks run one at a time and each uses all threads. Only a few chunks are started
ahead of the one that is awaited, which bounds the memory.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import chain, islice
from typing import Any, TypeVar

from wearline import _core
from wearline.api.fleets.blas import single_blas
from wearline.api.fleets.chunks import Assessor, Chunk, Fleet, Parts
from wearline.modeling.activities import activity
from wearline.modeling.call import Call

Given = TypeVar("Given")


def in_order(
    submit: Callable[[Chunk], Any],
    wait: Callable[[Any, Callable[[], None]], Given],
    chunks: Iterable[Chunk],
    ahead: Callable[[], int],
) -> Iterator[tuple[Chunk, Given]]:
    """Only so many are started `ahead` of the one that is awaited, which bounds the memory.

    That number may grow during a `wait`, which is therefore given the function that starts more.
    """
    waiting: deque[tuple[Chunk, Any]] = deque()
    chunks = iter(chunks)

    def start_more() -> None:
        room = max(1 + ahead() - len(waiting), 0)
        waiting.extend((chunk, submit(chunk)) for chunk in islice(chunks, room))

    start_more()
    while waiting:
        yield waiting[0][0], wait(waiting[0][1], start_more)
        waiting.popleft()
        start_more()


class Threads:
    """Runs chunks on this process's threads, and reuses the assessors between chunks."""

    def __init__(self, fleet: Fleet, call: Call) -> None:
        self._fleet, self._call = fleet, replace(call, progress=None)
        #: Those that no thread is using, with their tables.
        self._idle: list[Assessor] = []
        self._stopped = threading.Event()

    def _work(self, chunk: Chunk, call: Call) -> Parts:
        try:
            assess = self._idle.pop()
        except IndexError:
            assess = Assessor(self._fleet.study, self._fleet.plans)
        parts = assess(chunk, call)
        self._idle.append(assess)
        return parts

    def _work_alone(self, chunk: Chunk) -> Parts:
        with activity("this chunk") as current:
            return self._work(chunk, replace(self._call, progress=current.tell))

    def _poll(self, done: int, total: int) -> None:
        if self._stopped.is_set():
            raise CancelledError

    def run(
        self, chunks: Iterable[Chunk], finish: Callable[[Parts], Given]
    ) -> Iterator[tuple[Chunk, Given]]:
        threads, chunks = self._call.threads or _core.usable_cores(), iter(chunks)
        firsts = list(islice(chunks, threads))
        count, chunks = len(firsts), chain(firsts, chunks)
        if count <= 1 or self._fleet.plans or not self._fleet.study.is_quick:
            with single_blas():
                yield from ((chunk, finish(self._work_alone(chunk))) for chunk in chunks)
            return
        call = replace(self._call, threads=threads // count, progress=self._poll)
        pool = ThreadPoolExecutor(count)

        def submit(chunk: Chunk) -> Future[Given]:
            return pool.submit(lambda: finish(self._work(chunk, call)))

        self._stopped.clear()
        with single_blas():
            try:
                yield from in_order(
                    submit, lambda future, _: future.result(), chunks, lambda: count + 1
                )
            finally:
                self._stopped.set()
                pool.shutdown(cancel_futures=True)
