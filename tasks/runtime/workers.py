"""The seam between the stages and whatever does their work: any `concurrent.futures.Executor` will do."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from data.errors import InputError
from ident.text import readable_duration
from tasks.runtime.errors import log, unexpected
from tasks.runtime.pool import LocalPool, WorkerDiedError

K = TypeVar("K")
T = TypeVar("T")

MOST_WORKERS = 8  # by default; one process feeds them all, and each takes a few hundred MB
CALLS_PER_WORKER = 2  # one running and one waiting: workers never idle, and few arrays are in flight
CONNECT_TIMEOUT = 15.0


@dataclass(frozen=True)
class Failed:
    """Stands in for the result of a call that raised, hung, or killed its worker."""

    message: str


@dataclass(frozen=True)
class _Call:
    key: Any
    arguments: tuple[object, ...]
    deadline: float
    second_try: bool


@dataclass(frozen=True)
class Workers:
    executor: Executor
    size: int
    timeout: float  # seconds for one call

    def map(
        self, function: Callable[..., T], jobs: Iterable[tuple[K, tuple[object, ...]]]
    ) -> Iterator[tuple[K, T | Failed]]:
        """Each job's key and result, as they come. Jobs are drawn only as workers come free."""
        waiting = iter(jobs)
        running: dict[Future[T], _Call] = {}

        def submit(key: K, arguments: tuple[object, ...], second_try: bool = False) -> None:
            # The local pool ends a hung call itself. For other executors, allow for the time spent in the queue.
            deadline = time.monotonic() + (CALLS_PER_WORKER + 1) * self.timeout
            running[self.executor.submit(function, *arguments)] = _Call(key, arguments, deadline, second_try)

        while True:
            while len(running) < CALLS_PER_WORKER * self.size and (job := next(waiting, None)):
                submit(*job)
            if not running:
                return
            done, _ = wait(running, timeout=1.0, return_when=FIRST_COMPLETED)
            for future in [f for f, call in running.items() if f in done or time.monotonic() > call.deadline]:
                call = running.pop(future)
                error = future.exception() if future.done() else TimeoutError()
                future.cancel()
                if error is None:
                    yield call.key, future.result()
                elif isinstance(error, WorkerDiedError) and not call.second_try:
                    submit(call.key, call.arguments, second_try=True)
                else:
                    yield call.key, Failed(self._explain(error))

    def _explain(self, error: BaseException) -> str:
        log.debug("A call failed", exc_info=error)
        if isinstance(error, TimeoutError) and self.timeout < math.inf:
            return (
                f"the analysis did not end within {readable_duration(self.timeout)} and was stopped. "
                "Raise timeout_s in loopsift.toml if the machine is slow"
            )
        if isinstance(error, WorkerDiedError):
            return f"the analysis ended its worker process twice ({error}). Check that the machine has memory to spare"
        return unexpected(error)


class _Inline(Executor):
    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        future: Future[T] = Future()
        try:
            future.set_result(fn(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


IN_THIS_PROCESS = Workers(_Inline(), 1, math.inf)


@contextmanager
def local_workers(size: int | None, timeout: float) -> Iterator[Workers]:
    """No process starts before the first call."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    size = size or min(cores, MOST_WORKERS)
    pool = LocalPool(size, timeout)
    try:
        yield Workers(pool, size, timeout)
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def dask_workers(address: str, timeout: float) -> Iterator[Workers]:
    """The workers of the Dask scheduler at `address`. It runs a lost worker's calls again elsewhere."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--dask needs an extra. In the folder of loopsift, run: pip install ".[dask]"') from None
    from tasks.runtime.cache import analysis_version

    try:
        client = Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--dask {address}: no scheduler answers ({error}). Check the address, or leave --dask out."
        ) from error
    with client:
        try:  # it unpacks each call on its way to a worker
            client.run_on_scheduler(analysis_version)
        except Exception as error:  # Dask passes on whatever the import raised there
            raise InputError(
                f"--dask {address}: the scheduler cannot run loopsift ({type(error).__name__}). "
                "Install it there as on the workers."
            ) from error
        try:
            client.wait_for_workers(1, timeout=CONNECT_TIMEOUT)
        except TimeoutError:
            raise InputError(
                f"--dask {address}: the scheduler has no workers. Start some with `dask worker`."
            ) from None
        versions = client.run(analysis_version, on_error="return")
        if others := sorted(name for name, version in versions.items() if version != analysis_version()):
            raise InputError(
                f"--dask {address}: {', '.join(others)} cannot run this loopsift. "
                "Install the same release on every worker, and start it in a folder without a data/ or tasks.py."
            )
        yield Workers(client.get_executor(pure=False), sum(client.nthreads().values()), timeout)
