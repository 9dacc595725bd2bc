"""Keeping BLAS to one thread while a run works, since the run has threads of its own."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, which threadpoolctl would otherwise miss)
from threadpoolctl import OpenBLASController, ThreadpoolController

_lock = threading.Lock()


def _set_threads(library: Any, threads: int) -> None:
    """From threadpoolctl 3.8 on, the first thread to set OpenBLAS's limit owns it, and others are ignored.

    Any thread may start a run, so we neither yield to an owner nor stay one.
    """
    disown = getattr(OpenBLASController, "clear_controlling_thread", lambda force: None)
    disown(force=True)
    library.set_num_threads(threads)
    disown(force=True)


class _Limit:
    """One library's. It belongs to each thread under OpenMP and MKL, and otherwise to the whole process."""

    def __init__(self, library: Any) -> None:
        self._library, self._holders, self._original = library, 0, library.get_num_threads()
        other = 2 if self._original == 1 else 1
        with ThreadPoolExecutor(1) as elsewhere:
            elsewhere.submit(_set_threads, library, other).result()
            self._is_shared = library.get_num_threads() == other
            elsewhere.submit(_set_threads, library, self._original).result()

    def take(self) -> int:
        before = self._library.get_num_threads()
        if not self._holders:
            self._original = before
        self._holders += 1
        _set_threads(self._library, 1)
        return before

    def release(self, before: int) -> None:
        self._holders -= 1
        if not self._is_shared:
            _set_threads(self._library, before)
        elif not self._holders:
            _set_threads(self._library, self._original)


@cache
def _limits() -> list[_Limit]:
    return [_Limit(library) for library in ThreadpoolController().select(user_api="blas").lib_controllers]


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Every thread that computes must enter this itself."""
    with _lock:
        taken = [(limit, limit.take()) for limit in _limits()]
    try:
        yield
    finally:
        with _lock:
            for limit, before in reversed(taken):
                limit.release(before)
