"""Where tasks run: on threads of this process, or on the caller's executor."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, as_completed, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, Self

import joblib
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, which threadpoolctl would otherwise miss)
from threadpoolctl import OpenBLASController, ThreadpoolController

from .. import checks

PATIENCE = 5.0  # seconds of waiting for an executor's first answer, after which we say so
_LOST = (
    "The executor dropped a task: its scheduler died, or it was shut down. Restart it. With a store, the "
    "same call resumes from its checkpoint."
)
# Whether its BLAS `is_limited`, and under `side_by_side` the event `has_given_up`.
_thread = threading.local()
_lock, _libraries = threading.Lock(), cache(ThreadpoolController)
_limits: list = []  # one for each thread that computes


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A run has threads of its own. Each that computes enters this, and the last to leave lifts the limit."""
    if getattr(_thread, "is_limited", False):
        yield
        return
    with _lock:
        OpenBLASController.clear_controlling_thread(force=True)  # or only one thread could set the limit
        _limits.append(_libraries().limit(limits=1, user_api="blas"))
    _thread.is_limited = True
    try:
        yield
    finally:
        _thread.is_limited = False
        with _lock:
            OpenBLASController.clear_controlling_thread(force=True)
            _limits.pop().restore_original_limits()
            OpenBLASController.clear_controlling_thread(force=True)


def count_workers(workers: int | None) -> int:
    return joblib.cpu_count() if workers is None else checks.count("workers", workers)


def _timed(function: Callable, *arguments: Any) -> tuple[Any, float]:
    start = time.thread_time()
    with one_blas_thread():
        return function(*arguments), time.thread_time() - start


def _machine() -> tuple[float, int]:
    return checks.memory(), joblib.cpu_count()


class Pool:
    """Runs tasks and adds up their CPU time. One worker without an executor is the calling thread."""

    def __init__(self, workers: int | None = 1, executor: Executor | None = None) -> None:
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise ValueError(f"executor={executor!r} cannot run tasks. Give a concurrent.futures.Executor.")
        if hasattr(executor, "get_executor"):  # a Dask client, whose own futures cannot be waited on here
            executor = executor.get_executor(pure=False)  # type: ignore[union-attr]
        self.workers, self.executor = count_workers(workers), executor
        self._threads = ThreadPoolExecutor(self.workers) if executor is None and self.workers > 1 else None
        self._open: set[Future] = set()
        self.cpu_time = 0.0  # spent outside the calling thread
        self.tick: Callable[[], object] = lambda: None  # tells of one step within a long segment

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for future in self._open:
            future.cancel()
        if self._threads:
            self._threads.shutdown()

    def room(self) -> tuple[float, int]:
        """The bytes of memory where tasks run, and how many of them can share it at once."""
        if self.executor is None:
            return checks.memory(), self.workers
        answer = self.submit(_machine)
        if not wait([answer], PATIENCE).done:  # a batch queue may yet supply some
            checks.warn("The executor is busy or has no workers. The run waits for one: `dask worker`.")
        return self.result(answer)

    def submit(self, function: Callable, *arguments: Any) -> Future:
        """A future to hand back to `result`."""
        _stop_if_abandoned()
        if executor := self.executor or self._threads:
            future = executor.submit(_timed, function, *arguments)
        else:
            future = Future()
            future.set_result((function(*arguments), 0.0))
        self._open.add(future)
        return future

    def first_finished(self, futures: set[Future]) -> set[Future]:
        """Wait for any of them. Dask does not wake us for one that it drops."""
        while not (finished := {future for future in futures if future.done()}):
            _stop_if_abandoned()
            wait(futures, PATIENCE, FIRST_COMPLETED)
        return finished

    def result(self, future: Future) -> Any:
        if self.executor and self.first_finished({future}) and future.cancelled():
            raise ConnectionError(_LOST)
        value, seconds = future.result()
        self._open.remove(future)
        self.cpu_time += seconds
        return value

    def map(self, function: Callable, *iterables: Iterable) -> list:
        futures = [self.submit(function, *arguments) for arguments in zip(*iterables, strict=True)]
        return [self.result(future) for future in futures]


def _stop_if_abandoned() -> None:
    if hasattr(_thread, "has_given_up") and _thread.has_given_up.is_set():
        raise InterruptedError


def side_by_side(calls: Sequence[Callable[[], Any]]) -> list:
    """Make calls that mostly wait for an executor, all at once. If one fails, or on Ctrl-C, the rest stop."""
    has_given_up = threading.Event()
    with ThreadPoolExecutor(len(calls), "", setattr, (_thread, "has_given_up", has_given_up)) as threads:
        try:
            futures = [threads.submit(call) for call in calls]
            for future in as_completed(futures):
                future.result()
            return [future.result() for future in futures]
        finally:
            has_given_up.set()


def dask_executor(address: str) -> Executor:
    try:
        from distributed import Client

        return Client(address, timeout=10, set_as_default=False).get_executor(pure=False)
    except ImportError as error:
        raise ValueError(f"scheduler={address!r} needs Dask. Install it: pip install '.[dask]'.") from error
    except (OSError, ValueError) as error:
        raise ValueError(f"No Dask scheduler answers at {address!r}. Start one: `dask scheduler`.") from error
