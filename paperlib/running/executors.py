"""Where tasks run: on threads of this process, or on the caller's executor."""

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, Self

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, which threadpoolctl would otherwise miss)
from threadpoolctl import ThreadpoolController

from .. import checks

_controller = cache(ThreadpoolController)
_lock = threading.Lock()
_limit = ExitStack()
_holders = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit belongs to the whole process, so only the last thread to leave lifts it."""
    global _holders
    with _lock:
        if not _holders:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.close()


def count_workers(workers: int | None) -> int:
    if workers is not None:
        return checks.count("workers", workers)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _timed(function: Callable, *arguments: Any) -> tuple[Any, float]:
    start = time.thread_time()
    with one_blas_thread():
        return function(*arguments), time.thread_time() - start


class Pool:
    """Runs tasks and adds up their CPU time. One worker without an executor is the calling thread."""

    def __init__(self, workers: int | None = 1, executor: Executor | None = None) -> None:
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise ValueError(f"executor={executor!r} cannot run tasks. Give a concurrent.futures.Executor.")
        if hasattr(executor, "get_executor"):  # a Dask client, whose own futures cannot be waited on here
            executor = executor.get_executor(pure=False)  # type: ignore[union-attr]
        self.workers = count_workers(workers)
        self._own = ThreadPoolExecutor(self.workers) if executor is None and self.workers > 1 else None
        self._executor = executor or self._own
        self._open: set[Future] = set()
        self.cpu_time = 0.0  # spent outside the calling thread

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for future in self._open:
            future.cancel()
        if self._own:
            self._own.shutdown()

    def submit(self, function: Callable, *arguments: Any) -> Future:
        """A future to hand back to `result`."""
        if self._executor is None:
            future: Future = Future()
            future.set_result((function(*arguments), 0.0))
        else:
            future = self._executor.submit(_timed, function, *arguments)
        self._open.add(future)
        return future

    def result(self, future: Future) -> Any:
        value, seconds = future.result()
        self._open.remove(future)
        self.cpu_time += seconds
        return value

    def map(self, function: Callable, *iterables: Iterable) -> list:
        futures = [self.submit(function, *arguments) for arguments in zip(*iterables, strict=True)]
        return [self.result(future) for future in futures]


def dask_executor(address: str) -> Executor:
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError(
            f"scheduler={address!r} needs Dask. Install the extra: pip install '.[dask]'."
        ) from error
    try:
        return Client(address, timeout=10, set_as_default=False).get_executor(pure=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at scheduler={address!r}. Start one with `dask scheduler`."
        ) from error
