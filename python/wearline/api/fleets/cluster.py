"""Runs a fleet's chunks of assets, and its simulations, on the workers of a Dask scheduler.

The model is prepared once, pickled and shared with all workers. Each chunk is then one task. About
two tasks for each worker thread are submitted ahead, and their results are taken in the fleet's
order. A task depends only on its arguments, so Dask can run it again if a worker is lost. The run
fails if the scheduler is lost, or has no worker for a minute.
"""

import pickle
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

import wearline
from wearline.api.fleets.blas import single_blas
from wearline.api.fleets.chunks import Assessor, Chunk, Fleet, Parts
from wearline.api.fleets.threads import in_order
from wearline.errors import ClusterError, InputError
from wearline.modeling.call import Call

Given = TypeVar("Given")
#: Seconds to reach a scheduler, and for which it may have no worker.
_CONNECTING, _IDLING = 4, 60
_worker = threading.local()


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """Yield a Dask client. One that was given stays open; one made from an address is closed."""
    if not isinstance(scheduler, str):
        if not hasattr(scheduler, "scheduler_info"):
            raise InputError(f"scheduler is {scheduler!r}, but must be an address or a Dask client")
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'a scheduler needs Dask; install Wearline with its extra, as ".[dask]"'
        ) from None
    try:
        client = Client(scheduler, timeout=_CONNECTING, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, TimeoutError, AssertionError) as error:
        raise InputError(
            f"no scheduler answers at {scheduler} ({error}); check the address, or start one with "
            f"`dask scheduler`"
        ) from None
    try:
        yield client
    finally:
        client.close(timeout=_CONNECTING)  # type: ignore[no-untyped-call]


class Cluster:
    """Every task can be run again from its arguments, so a worker may be lost at any time."""

    def __init__(self, client: Any) -> None:
        self._client, self._name = client, uuid.uuid4().hex

    def _threads(self) -> int:
        return sum(self._client.nthreads().values())

    def _wait(self, future: Any) -> Any:
        import distributed

        served = time.monotonic()
        while True:
            try:
                return future.result(timeout=1)
            except TimeoutError:
                if future.status == "error":
                    return future.result()
            except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
                raise ClusterError(f"the cluster lost the work: {error}") from None
            try:
                served = time.monotonic() if self._threads() else served
            except (OSError, AttributeError) as error:
                raise ClusterError(f"the scheduler was lost: {error}") from None
            if time.monotonic() - served > _IDLING:
                raise ClusterError(
                    f"the scheduler has had no worker for {_IDLING} s; start one with `dask worker`"
                )

    def spread(
        self, function: Callable[..., Given], arguments: Iterable[tuple[Any, ...]]
    ) -> Iterator[Given]:
        futures = [
            self._client.submit(_apply, function, pickle.dumps(task_arguments), pure=False)
            for task_arguments in arguments
        ]
        yield from map(self._wait, futures)

    def run(
        self, fleet: Fleet, chunks: Iterable[Chunk], call: Call, finish: Callable[[Parts], Given]
    ) -> Iterator[tuple[Chunk, Given]]:
        import cloudpickle

        # What all chunks need, such as simulations and the model's other files, goes with it.
        with single_blas():
            fleet.study.prepare(replace(call, progress=None, spread=self.spread))
        try:
            content = cloudpickle.dumps((fleet.study, fleet.plans))
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(f"the model cannot be sent to workers: {error}") from None
        shared = self._client.submit(bytes, content, pure=False)
        call, ahead = replace(call, threads=1, progress=None), 2 * max(self._threads(), 2)

        def submit(chunk: Chunk) -> Any:
            given = cloudpickle.dumps((chunk, call, finish))
            return self._client.submit(
                _assess, self._name, wearline.__version__, shared, given, pure=False
            )

        yield from in_order(submit, self._wait, chunks, lambda: ahead)


def _apply(function: Callable[..., Given], arguments: bytes) -> Given:
    given = pickle.loads(arguments)
    with single_blas():
        return function(*given)


def _assess(name: str, version: str, shared: bytes, given: bytes) -> Any:
    if version != wearline.__version__:
        raise ClusterError(f"a worker has Wearline {wearline.__version__}, and this is {version}")
    if getattr(_worker, "name", None) != name:
        _worker.name, _worker.assess = name, Assessor(*pickle.loads(shared))
    chunk, call, finish = pickle.loads(given)
    with single_blas():
        return finish(_worker.assess(chunk, call))
