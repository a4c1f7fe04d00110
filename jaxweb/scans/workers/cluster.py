"""Computes chunks on a Dask cluster. Results come back to the client, which alone writes them.

Dask gives a dead worker's chunks to the others. Each thread of a worker runs one chunk at a time.
"""

import pickle
import threading
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from itertools import islice
from typing import Any

from jaxweb._version import __version__
from jaxweb.engines.integrator import Report
from jaxweb.errors import EngineError, InputError, brief
from jaxweb.notices import collected_notices, notice
from jaxweb.scans.workers.local import AnyTask, LocalWorkers, Request, Results, Task

try:
    import distributed

    from jaxweb.scans.workers.pickling import pickled
except ImportError as missing:
    raise InputError(
        'Scans on a cluster need Dask. In a clone of jaxweb, run: pip install ".[cluster]"'
    ) from missing

_CONNECT_SECONDS = 10
_preparing = threading.Lock()


@contextmanager
def cluster_workers(client: object, request: Request) -> Iterator["ClusterWorkers"]:
    """`client` is a Dask client, which stays open, or a scheduler's address."""
    with ExitStack() as stack:
        if isinstance(client, str) and client:
            client = stack.enter_context(_connect(client))
        if not isinstance(client, distributed.Client):
            raise InputError(
                f"client must be a dask.distributed Client or an address, not {brief(client)}."
            )
        if client.status != "running":
            raise InputError(f"The Dask client is {client.status}, and must be running.")
        try:
            yield ClusterWorkers(client, request)
        except distributed.KilledWorker as error:
            raise EngineError(
                "One chunk was on several workers when they died, perhaps for lack of memory. "
                "See their logs, and try a smaller chunk_size."
            ) from error
        except (CancelledError, distributed.comm.CommClosedError) as error:
            raise EngineError("The connection to the cluster's scheduler was lost.") from error


def _connect(address: str) -> Any:
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"No Dask scheduler answers at {address!r}: {brief(error)}") from None


class ClusterWorkers:
    def __init__(self, client: Any, request: Request) -> None:
        self._client = client
        if not client.nthreads():
            notice("waiting for the cluster's first worker")
        # A task's result, unlike scattered data, is made again if its worker dies.
        self._parcel = client.submit(bytes, pickled(request), key=f"scan-{uuid.uuid4().hex}")
        described = client.submit(_describe, __version__, self._parcel, pure=False).result()
        self.engine, self.solver, self.precision, self._gpus, notices = described
        for text in notices:
            notice(text)
        self.slots: int = self._count_slots()

    def _count_slots(self) -> int:
        threads = self._client.nthreads().values()
        return max(len(threads) * self._gpus if self.engine == "cuda" else sum(threads), 1)

    def results(self, tasks: Iterator[AnyTask], report: Report) -> Results[AnyTask]:
        running: dict[Any, AnyTask] = {}
        finished = distributed.as_completed(loop=self._client.loop)
        try:
            while True:
                for task in islice(tasks, max(2 * self._count_slots() - len(running), 0)):
                    arguments = __version__, self._parcel, self.engine, task
                    future = self._client.submit(_compute, *arguments, pure=False)
                    running[future] = task
                    finished.add(future)
                if not running:
                    return
                future = next(finished)
                values, notices = future.result()
                for text in notices:
                    notice(text)
                yield running.pop(future), values
        finally:
            with suppress(OSError, RuntimeError, CancelledError):
                self._client.cancel(list(running))


def _describe(version: str, parcel: bytes) -> tuple[str, str, str, int, list[str]]:
    with collected_notices() as notices:
        workers, _ = _prepared(version, parcel)
    return workers.engine, workers.solver, workers.precision, workers.slots, notices


def _compute(version: str, parcel: bytes, engine: str, task: Task) -> tuple[Any, list[str]]:
    with collected_notices() as notices:
        workers, turns = _prepared(version, parcel)
    if (workers.engine == "diffrax") != (engine == "diffrax"):
        raise EngineError(
            f"One worker took the {engine} engine and another the {workers.engine} engine "
            f"({'; '.join(notices) or 'see its log'}). Name the engine for all of them."
        )
    with turns, collected_notices() as notices:
        return workers.compute(task, lambda finished: None), notices


def _prepared(version: str, parcel: bytes) -> tuple[LocalWorkers, threading.Semaphore]:
    if version != __version__:
        raise InputError(f"A worker has jaxweb {__version__}, and this machine has {version}.")
    with _preparing:
        return _unpacked(parcel, distributed.get_worker().state.nthreads)


@lru_cache(maxsize=4)
def _unpacked(parcel: bytes, threads: int) -> tuple[LocalWorkers, threading.Semaphore]:
    """A worker takes a GPU for each of its threads, as far as they go."""
    try:
        request = pickle.loads(parcel)
    except ImportError as error:
        raise InputError(f"A worker lacks a package that the model uses: {error}.") from None
    workers = LocalWorkers(request, gpus=threads)
    return workers, threading.Semaphore(workers.slots if workers.engine == "cuda" else threads)
