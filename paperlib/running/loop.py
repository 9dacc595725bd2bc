"""The loop that carries every method from its inputs to a stored result, in resumable segments.

A run consists of independent *parts*. Each advances by segments whose bounds and random numbers follow from
the inputs alone. Neither the workers nor an interruption can therefore change a bit of the result.
"""

import logging
import os
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any, Self

import numpy as np
import xarray as xr
from numba.core import event
from tqdm import tqdm

from ..analysis.summary import format_duration
from .executors import Pool, one_blas_thread
from .provenance import provenance, to_json
from .store import Entry, Part, Store, restore

MOST_PARTS = 100_000  # chains or populations
SEED_STRIDE = 2**40  # between the runs of one call, so that they meet no seed that a person would choose
MOST_CPU_YEARS = 10
TASK_SECONDS = 0.5
CHECKPOINT_SECONDS = 4.0
SAVING_RATIO = 30  # a large checkpoint waits this many times as long as it takes to write

log = logging.getLogger("paperlib")


def random_stream(seed: int, *place: int) -> np.random.Generator:
    """The independent stream that belongs to one place in a run."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=place))


class Method(ABC):
    """The settings of a simulation, and the hooks that the loop calls in this order."""

    name: str  # in the store
    version: int
    title: str  # for people
    part: type[Part] = Part
    segment: int = 1  # how far a part goes between two checkpoints
    is_serial = False  # its parts take turns, and each shares its own work among the pool

    @abstractmethod
    def inputs(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """All that affects the result: first what a longer run would share, and then its length."""

    @abstractmethod
    def plan(self, pool: Pool) -> float:
        """Refuse a run that does not fit in the memory, or forecast its CPU seconds."""

    def prepared(self, run: "Run") -> Self:
        """With whatever all parts need to know before they start."""
        return self

    def targets(self) -> list[int]:
        """Where each part stops."""
        return []

    def advance(self, part: Any, stop: int, pool: Pool) -> Any:
        """A new `part`, carried on until its `done` reaches `stop`."""
        raise NotImplementedError

    @abstractmethod
    def collect(self, parts: list, run: "Run") -> xr.Dataset:
        """What is stored of all the parts."""

    def fetch(self, pool: Pool, store: Store, *, is_inner: bool = False) -> xr.Dataset:
        """The stored result, or else a new one. An inner run serves another, as GFMC needs one to find K."""
        run = Run(self, pool, store)
        with run.entry.turn():
            stored = run.entry.load()
            data = run.compute() if stored is None else stored
        if stored is not None:
            log.info("loaded    %s", run.title)
        facts = {"run": run.entry.name, "is_loaded": stored is not None, "is_inner": is_inner}
        log.debug("using %s", run.entry.name, extra=facts | run.attributes | {"cpu_time": data.cpu_time})
        return data


def _work(method: Method, part: Part, target: int, pool: Pool | None) -> Part:
    """Whole segments for a short while, or else the final stretch alone, which no longer run could reuse."""
    deadline = time.monotonic() + TASK_SECONDS
    while True:
        part = method.advance(part, min(part.done + method.segment, target), pool or Pool())
        if part.done + method.segment > target or time.monotonic() > deadline:
            return part


class Run:
    """One simulation while it is under way."""

    def __init__(self, method: Method, pool: Pool, store: Store) -> None:
        inputs, self._length = method.inputs()
        inputs = {"method": method.name, "method_version": method.version, **inputs}
        sz = getattr(inputs.get("state"), "sz", 0)  # which tells a magnetisation curve's runs apart
        self.title = method.title + (f", sz = {sz:g}" if sz else "")
        self.method, self.pool, self.store = method, pool, store
        self.entry = Entry(store, inputs, self._length)
        self.attributes = {
            "method": method.name,
            "title": self.title,
            "inputs": to_json(inputs | self._length),
        }
        self._origin = 0.0  # of its CPU time, on this thread's clock

    def compute(self) -> xr.Dataset:
        if (seconds := self.method.plan(self.pool)) > MOST_CPU_YEARS * 3.156e7:
            raise ValueError(
                f"{self.title} would take about {seconds / 3.156e7:.2g} years of CPU time, and the limit "
                f"is {MOST_CPU_YEARS}. Shorten the run."
            )
        self.entry.prepare()
        length = "".join(f", {name}={n:.10g}" for name, n in self._length.items() if n != 1)
        log.info("computing %s: about %s of CPU time%s", self.title, format_duration(seconds), length)
        self._origin = time.thread_time()
        try:
            with one_blas_thread(), event.install_listener("numba:compile", _Compiling()), self.pool:
                self.method = self.method.prepared(self)
                data = self.method.collect(self.advance_all(self.method.part, self.method.targets()), self)
        except KeyboardInterrupt:
            raise self._interruption() from None
        data.attrs |= self.attributes | provenance() | {"cpu_time": self._cpu_time()}
        self.entry.save(data)
        return data

    def _interruption(self) -> KeyboardInterrupt:
        if self.entry.folders:
            saved = f"Its finished segments are saved in {self.entry.folders[0]}, and the same call resumes."
        else:
            saved = "Nothing was saved. With store=, a stopped run can resume."
        stop = KeyboardInterrupt(f"Stopped {self.title}. {saved}")
        vars(stop)["_render_traceback_"] = lambda: [str(stop)]  # Jupyter shows this in place of a traceback
        return stop

    def _cpu_time(self) -> float:
        return self.pool.cpu_time + time.thread_time() - self._origin

    def advance_all(
        self, start: Callable[[int], Part], targets: Sequence[int], *, last: bool = False
    ) -> list:
        """Bring part n from its checkpoint, or from `start(n)`, to `targets[n]`.

        The `last` of two stages has a checkpoint of its own, which no longer run takes over.
        """
        checkpoint, method = self.entry.checkpoint(last), self.method
        outer, inner = (Pool(), self.pool) if method.is_serial else (self.pool, None)
        saved = {n: restore(start(n), values) for n, values in checkpoint.load().items()}
        usable = {n: part for n, part in saved.items() if n < len(targets) and part.done <= targets[n]}
        parts = [usable.get(n) or start(n) for n in range(len(targets))]
        done = sum(part.done for part in parts)
        if usable:
            log.info("resuming  %s at %d%%, from its checkpoint", self.title, 100 * done // sum(targets))
            self._origin -= max(0, max(part.cpu_time for part in parts) - self._cpu_time())
        waiting = [part for part in parts if part.done < targets[part.index]]
        running: set[Future] = set()
        next_save, bar = time.monotonic() + CHECKPOINT_SECONDS, progress_bar(self.title, done, sum(targets))
        self.pool.tick = bar.update
        try:
            while waiting or running:
                while waiting and not any(future.done() for future in running):
                    part = waiting.pop(0)
                    running.add(outer.submit(_work, method, part, targets[part.index], inner))
                finished = outer.first_finished(running)
                running -= finished
                for part in map(outer.result, finished):
                    n, part.cpu_time = part.index, self._cpu_time()
                    parts[n] = part
                    if part.done % method.segment == 0 and (n not in saved or part.done > saved[n].done):
                        saved[n] = part
                    if part.done < targets[n]:
                        waiting.append(part)
                bar.update(sum(part.done for part in parts) - bar.n)
                if (now := time.monotonic()) > next_save:
                    checkpoint.save(saved)
                    next_save = now + max(CHECKPOINT_SECONDS, SAVING_RATIO * (time.monotonic() - now))
        finally:  # on Ctrl-C too
            bar.close()
            checkpoint.save(saved)
        return parts


def progress_bar(title: str, done: int, total: int) -> tqdm:
    """It is plain text in Jupyter too, as a saved widget cannot be reopened."""
    in_jupyter = "ipykernel" in sys.modules
    return tqdm(
        desc=title,
        initial=done,
        total=total,
        file=sys.stdout if in_jupyter else sys.stderr,
        delay=2,
        leave=False,
        disable=os.environ.get("PAPERLIB_PROGRESS") == "0" or not (in_jupyter or sys.stderr.isatty()),
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
    )


class _Compiling(event.Listener):
    has_said_so = False

    def on_start(self, _: event.Event) -> None:
        if not self.has_said_so:
            log.info("compiling the kernels first: up to a minute more, once per installation")
        self.has_said_so = True

    def on_end(self, _: event.Event) -> None:
        pass
