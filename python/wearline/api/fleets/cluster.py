"""Runs a fleet's chunks of assets, and its simulations, on the workers of a Dask scheduler.

The model is prepared once, pickled and shared with all workers. Each chunk is then one task. About
two tasks for each thread of the present workers are submitted ahead, and their results are taken in
the fleet's order. A task depends only on its arguments, so Dask can run it again if a worker is
lost. Neither a task nor its transfer has a time limit; the run fails only if the scheduler is lost,
or has no worker for a minute.
"""

import asyncio
import pickle
import shutil
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import wearline
from wearline.api.fleets.blas import single_blas
from wearline.api.fleets.chunks import Assessor, Chunk, Fleet, Parts
from wearline.api.fleets.threads import in_order
from wearline.errors import ClusterError, InputError, quoted
from wearline.modeling.activities import activity
from wearline.modeling.call import Call

Given = TypeVar("Given")
#: Seconds to reach a scheduler, and for which it may have no worker.
_CONNECTING, _IDLING = 4, 60
#: Seconds between counts of the workers.
_COUNTING = 0.5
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
        with activity("connecting to the scheduler"):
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
        #: The model, once it has been sent.
        self._shared: Any = None
        self._threads, self._counted = 0, -_COUNTING

    def _count_threads(self) -> int:
        """Return how many the workers have now, which is none if the scheduler does not say."""
        if time.monotonic() - self._counted >= _COUNTING:
            self._threads = 0
            # On a busy link a question can fail while the transfer goes on.
            with suppress(OSError, AttributeError, RuntimeError):
                self._threads = sum(self._client.nthreads(callback_timeout=_IDLING).values())
            self._counted = time.monotonic()
        return self._threads

    def _wait(self, task: Any, meanwhile: Callable[[], None] = lambda: None) -> Any:
        import distributed

        # A time limit on `task.result` would also end its transfer, and start that again.
        fetch = asyncio.run_coroutine_threadsafe(
            self._client.gather(task, asynchronous=True), self._client.loop.asyncio_loop
        )
        served = time.monotonic()
        try:
            with activity("") as waiting:
                while futures.wait([fetch], _COUNTING).not_done and not fetch.cancelled():
                    threads = self._count_threads()
                    waiting.name = "" if threads else "waiting for a worker"
                    if threads:
                        served = time.monotonic()
                        meanwhile()
                    elif self._client.status != "running":
                        raise ClusterError("the scheduler was lost")
                    elif time.monotonic() - served > _IDLING:
                        raise ClusterError(
                            f"the scheduler has had no worker, or not answered, for {_IDLING} s; "
                            f"start a worker with `dask worker`"
                        )
            try:
                return fetch.result()
            except (distributed.KilledWorker, futures.CancelledError, OSError) as error:
                raise ClusterError(f"the cluster lost the work: {error}") from None
        finally:
            fetch.cancel()

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if self._client.status != "running":
            raise ClusterError("the scheduler was lost")
        return self._client.submit(function, *arguments, pure=False)

    @activity("trying the shared folder")
    def require_shared(self, directory: Path) -> None:
        """Refuse a folder unless each worker can leave a file there that is then seen here."""
        self._wait(self._submit(int))
        trial = directory.absolute() / f".trial-{self._name}"
        try:
            trial.mkdir(parents=True)
        except OSError as error:
            raise InputError(f"cannot write to {directory}: {error.strerror or error}") from None
        try:
            answers = self._client.run(_leave_file, trial, on_error="ignore")
            faults = {
                worker: fault or "its file does not show here"
                for worker, (path, fault) in sorted(answers.items())
                if not path.exists()
            }
        except OSError as error:
            raise ClusterError(f"the scheduler was lost: {error}") from None
        finally:
            shutil.rmtree(trial, ignore_errors=True)
        if faults:
            raise InputError(
                f"{len(faults)} of {len(answers)} workers do not share the folder {trial.parent}: "
                f"{quoted(faults, 3)} ({next(iter(faults.values()))}). To write parts, each needs "
                f"it under that name; with the tables as parquet or csv, none does"
            )

    def spread(
        self, function: Callable[..., Given], arguments: Iterable[tuple[Any, ...]]
    ) -> Iterator[Given]:
        tasks = [self._submit(_apply, function, pickle.dumps(given)) for given in arguments]
        yield from map(self._wait, tasks)

    def _share(self, fleet: Fleet, call: Call) -> Any:
        import cloudpickle

        # What all chunks need, such as simulations and the model's other files, goes with it.
        with single_blas(), activity("preparing the model") as preparing:
            fleet.study.prepare(replace(call, progress=preparing.tell, spread=self.spread))
        try:
            content = cloudpickle.dumps((fleet.study, fleet.plans))
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(f"the model cannot be sent to workers: {error}") from None
        return self._submit(bytes, content)

    def run(
        self, fleet: Fleet, chunks: Iterable[Chunk], call: Call, finish: Callable[[Parts], Given]
    ) -> Iterator[tuple[Chunk, Given]]:
        import cloudpickle

        if self._shared is None:
            self._shared = self._share(fleet, call)
        call = replace(call, threads=1, progress=None)

        def submit(chunk: Chunk) -> Any:
            given = cloudpickle.dumps((chunk, call, finish))
            return self._submit(_assess, self._name, wearline.__version__, self._shared, given)

        yield from in_order(submit, self._wait, chunks, lambda: 2 * max(self._count_threads(), 2))


def _leave_file(folder: Path) -> tuple[Path, str]:
    """Return its path, and why it could not be written, if so."""
    path = folder / uuid.uuid4().hex
    try:
        path.touch()
    except OSError as error:
        return path, str(error.strerror)
    return path, ""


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
