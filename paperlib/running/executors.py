"""Where tasks run: on threads of this process, or on the caller's executor."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    as_completed,
    wait,
)
from typing import Any, Self

from .. import checks, machine
from .blas import one_blas_thread

PATIENCE = 5.0  # seconds of waiting, after which a Dask scheduler is asked if it has workers
_LOST = (
    "The executor dropped a task: its scheduler died, or it was shut down. Restart it. With a store, the "
    "same call resumes from its checkpoint."
)


_caller = threading.local()  # in a thread of `side_by_side`, its event `has_given_up`


def count_workers(workers: int | None) -> int:
    return machine.cores() if workers is None else checks.count("workers", workers)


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
        self._client = getattr(executor, "_client", None)  # Dask's
        self._open: set[Future] = set()
        self._said_idle = False
        self.cpu_time = 0.0  # spent outside the calling thread

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for future in self._open:
            future.cancel()
        if self._own:
            self._own.shutdown()

    def room(self) -> tuple[float, int]:
        """The bytes of memory where tasks run, and how many of them can share it at once."""
        if self._executor is None or self._own:
            return machine.memory(), self.workers
        if isinstance(self._executor, ThreadPoolExecutor | ProcessPoolExecutor):
            return machine.memory(), getattr(self._executor, "_max_workers", self.workers)
        # Unless it is asked for all, Dask lists five workers.
        workers = self._client.scheduler_info(n_workers=-1)["workers"].values() if self._client else ()
        rooms = [(worker["memory_limit"] or math.inf, worker["nthreads"]) for worker in workers]
        return min(rooms, key=lambda room: room[0] / room[1], default=(math.inf, 1))

    def submit(self, function: Callable, *arguments: Any) -> Future:
        """A future to hand back to `result`."""
        _stop_if_abandoned()
        if self._client and self._client.status != "running":
            raise ConnectionError(_LOST)
        if self._executor is None:
            future: Future = Future()
            future.set_result((function(*arguments), 0.0))
        else:
            future = self._executor.submit(_timed, function, *arguments)
        self._open.add(future)
        return future

    def first_finished(self, futures: set[Future]) -> set[Future]:
        """Wait for any of them."""
        while not (finished := {future for future in futures if future.done()}):
            _stop_if_abandoned()
            if not wait(futures, PATIENCE, FIRST_COMPLETED).done and self._client:
                self.check_scheduler()
        return finished

    def check_scheduler(self) -> None:
        """Raise if Dask's scheduler is gone, and warn once if it has no workers."""
        try:
            is_idle = not self._client.nthreads()  # type: ignore[union-attr]
        except (OSError, RuntimeError, AttributeError, CancelledError) as error:  # as a closing client fails
            raise ConnectionError(_LOST) from error
        if is_idle and not self._said_idle:  # a batch queue may yet supply some
            self._said_idle = True
            checks.warn(
                "The Dask scheduler has no workers. The run waits until you start one: `dask worker`."
            )

    def result(self, future: Future) -> Any:
        if self._executor is not self._own:
            self.first_finished({future})
        try:
            value, seconds = future.result()
        except CancelledError as error:
            raise ConnectionError(_LOST) from error
        self._open.remove(future)
        self.cpu_time += seconds
        return value

    def map(self, function: Callable, *iterables: Iterable) -> list:
        futures = [self.submit(function, *arguments) for arguments in zip(*iterables, strict=True)]
        return [self.result(future) for future in futures]


def _stop_if_abandoned() -> None:
    if hasattr(_caller, "has_given_up") and _caller.has_given_up.is_set():
        raise CancelledError


def side_by_side(calls: Sequence[Callable[[], Any]]) -> list:
    """Make calls that mostly wait for an executor, all at once. If one fails, or on Ctrl-C, the rest stop."""
    has_given_up = threading.Event()
    with ThreadPoolExecutor(
        len(calls), initializer=setattr, initargs=(_caller, "has_given_up", has_given_up)
    ) as threads:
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
