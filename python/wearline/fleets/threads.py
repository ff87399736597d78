"""Runs chunks in this process, and returns what they give in their order."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any, TypeVar

from wearline import _core
from wearline.fleets.chunks import Assessor, Chunk, Fleet, Parts
from wearline.studies import Call

Given = TypeVar("Given")


def in_order(
    submit: Callable[[Chunk], Any],
    wait: Callable[[Any], Given],
    chunks: Iterable[Chunk],
    ahead: Callable[[], int],
) -> Iterator[tuple[Chunk, Given]]:
    """Only so many are started `ahead` of the one that is awaited, which bounds the memory."""
    waiting: deque[tuple[Chunk, Any]] = deque()
    for chunk in chunks:
        waiting.append((chunk, submit(chunk)))
        while len(waiting) > ahead():
            yield waiting[0][0], wait(waiting.popleft()[1])
    while waiting:
        yield waiting[0][0], wait(waiting.popleft()[1])


def on_threads(
    fleet: Fleet, chunks: Iterable[Chunk], call: Call, finish: Callable[[Parts], Given]
) -> Iterator[tuple[Chunk, Given]]:
    """Quick assets take a thread for each chunk. Others take all threads for one at a time."""
    count = call.threads or _core.usable_cores()
    if count == 1 or fleet.plans or not fleet.study.is_quick:
        assess = Assessor(fleet.study, fleet.plans)
        yield from ((own, finish(assess(own, replace(call, progress=None)))) for own in chunks)
        return
    own_state, stopped = threading.local(), threading.Event()

    def poll(done: int, total: int) -> None:
        if stopped.is_set():
            raise CancelledError

    def work(chunk: Chunk) -> Given:
        if not hasattr(own_state, "assess"):
            own_state.assess = Assessor(fleet.study, False)
        return finish(own_state.assess(chunk, replace(call, threads=1, progress=poll)))

    pool = ThreadPoolExecutor(count)
    try:
        yield from in_order(
            lambda own: pool.submit(work, own), Future.result, chunks, lambda: count + 1
        )
    finally:
        stopped.set()
        pool.shutdown(cancel_futures=True)
