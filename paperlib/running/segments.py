"""Carrying a simulation from its inputs to a stored result, in resumable segments.

A run consists of independent *parts*. Each advances by segments whose bounds and random numbers follow from
the inputs alone. Neither the workers nor an interruption can therefore change a bit of the result.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from ..analysis.formats import format_duration
from ..kernels.compiling import watch_compiler
from .blas import one_blas_thread
from .checkpoint import Part, restore
from .executors import Pool
from .progress import Progress, log
from .provenance import provenance, to_json
from .store import Entry, Store

MOST_PARTS = 100_000  # chains or populations
SEED_STRIDE = 2**40  # between the runs of one call, so that they meet no seed that a person would choose
MOST_CPU_YEARS = 10
TASK_SECONDS = 0.5
CHECKPOINT_SECONDS = 4.0
SAVING_RATIO = 30  # a large checkpoint waits this many times as long as it takes to write

_IS_COMPUTING = ContextVar("is_computing", default=False)  # a run may need others, as GFMC does to find K

P = TypeVar("P", bound=Part)
Advance = Callable[[P, int], P]  # a new part, carried on until its `done` reaches the given count


def random_stream(seed: int, *place: int) -> np.random.Generator:
    """The independent stream that belongs to one place in a run."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=place))


def shares(total: int, parts: int) -> list[int]:
    """`total` split as evenly as can be, without the parts that get nothing."""
    return [share for n in range(parts) if (share := (total + n) // parts)]


def _work(advance: Advance[P], part: P, target: int, segment: int) -> P:
    """Whole segments for a short while, or else the final stretch alone, which no longer run could reuse."""
    deadline = time.monotonic() + TASK_SECONDS
    while True:
        part = advance(part, min(part.done + segment, target))
        if part.done + segment > target or time.monotonic() > deadline:
            return part


class Run:
    """One simulation. `inputs` names its method and all that affects it apart from its `length`."""

    def __init__(
        self, title: str, inputs: Mapping[str, Any], length: Mapping[str, Any], store: Store, pool: Pool
    ) -> None:
        if sz := getattr(inputs.get("state"), "sz", 0):  # which tells a magnetisation curve's runs apart
            title += f", sz = {sz:g}"
        self.title, self.pool, self.progress = title, pool, Progress(title)
        self.entry = Entry(store, inputs, length)
        self.attributes = {
            "method": inputs["method"],
            "title": title,
            "inputs": to_json({**inputs, **length}),
        }
        self._length = "".join(f", {name}={n:.10g}" for name, n in length.items() if n != 1)
        self._earlier_cpu_time = 0.0

    def fetch(self, simulate: Callable[[], xr.Dataset], plan: Callable[[], float]) -> xr.Dataset:
        """The stored result, or else a new one.

        `plan` is asked only for a new one. It refuses what cannot run here, or forecasts the CPU seconds.
        """
        with self.entry.turn():
            data = self.entry.load()
            is_loaded = data is not None
            if data is None:
                data = self._compute(simulate, plan())
            else:
                log.info("loaded    %s", self.title)
        facts = {"run": self.entry.name, "cpu_time": data.cpu_time, "is_loaded": is_loaded}
        facts["is_inner"] = _IS_COMPUTING.get()
        log.debug("using %s", self.entry.name, extra=facts | self.attributes)
        return data

    def _compute(self, simulate: Callable[[], xr.Dataset], seconds: float) -> xr.Dataset:
        if seconds > MOST_CPU_YEARS * 3.156e7:
            raise ValueError(
                f"{self.title} would take about {seconds / 3.156e7:.2g} years of CPU time, and the limit "
                f"is {MOST_CPU_YEARS}. Shorten the run."
            )
        self.entry.prepare()
        log.info("computing %s: about %s of CPU time%s", self.title, format_duration(seconds), self._length)
        self._start = time.thread_time()
        compiler = watch_compiler(self.progress.compiler_starts, self.progress.compiler_ends)
        before = _IS_COMPUTING.set(True)
        try:
            with one_blas_thread(), compiler, self.pool:
                data = simulate()
        finally:
            _IS_COMPUTING.reset(before)
        data.attrs |= self.attributes | provenance() | {"cpu_time": self._cpu_time()}
        self.entry.save(data)
        return data

    def _cpu_time(self) -> float:
        return self._earlier_cpu_time + self.pool.cpu_time + time.thread_time() - self._start

    def advance_all(
        self,
        start: Callable[[int], P],
        advance: Advance[P],
        targets: Sequence[int],
        segment: int,
        pool: Pool,
        *,
        last: bool = False,
    ) -> list[P]:
        """Bring part n from its checkpoint, or from `start(n)`, to `targets[n]`.

        The `last` of two stages has a checkpoint of its own, which no longer run takes over.
        """
        checkpoint = self.entry.checkpoint(last)
        saved = {n: restore(start(n), values) for n, values in checkpoint.load().items()}
        usable = {n: part for n, part in saved.items() if n < len(targets) and part.done <= targets[n]}
        parts = [usable.get(n) or start(n) for n in range(len(targets))]
        if usable:
            share = 100 * sum(part.done for part in parts) // sum(targets)
            log.info("resuming  %s at %d%%, from its checkpoint", self.title, share)
            self._earlier_cpu_time += max(0, max(part.cpu_time for part in parts) - self._cpu_time())
        waiting = [part for part in parts if part.done < targets[part.index]]
        running: set[Future] = set()
        next_save = time.monotonic() + CHECKPOINT_SECONDS
        try:
            with self.progress.bar(sum(targets), sum(part.done for part in parts)):
                while waiting or running:
                    while waiting and not any(future.done() for future in running):
                        part = waiting.pop(0)
                        running.add(pool.submit(_work, advance, part, targets[part.index], segment))
                    finished = pool.first_finished(running)
                    running -= finished
                    for part in map(pool.result, finished):
                        n, part.cpu_time = part.index, self._cpu_time()
                        parts[n] = part
                        is_farthest = n not in saved or part.done > saved[n].done
                        if part.done % segment == 0 and is_farthest:
                            saved[n] = part
                        if part.done < targets[n]:
                            waiting.append(part)
                    self.progress.reach(sum(part.done for part in parts))
                    if (now := time.monotonic()) > next_save:
                        checkpoint.save(saved)
                        next_save = now + max(CHECKPOINT_SECONDS, SAVING_RATIO * (time.monotonic() - now))
        finally:  # on Ctrl-C too
            checkpoint.save(saved)
        return parts
