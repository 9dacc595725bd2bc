"""Carrying a simulation from its inputs to a stored result, in resumable segments.

A run consists of independent *parts*. Each advances by segments whose bounds and random numbers follow from
the inputs alone. Neither the workers nor an interruption can therefore change a bit of the result.
"""

import logging
import os
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from tqdm.auto import tqdm

from ..analysis.formats import format_duration
from .executors import Pool, one_blas_thread
from .parts import Part, restore
from .provenance import provenance, to_json
from .store import Entry, Store

TASK_SECONDS = 0.5
CHECKPOINT_SECONDS = 4.0

P = TypeVar("P", bound=Part)
Advance = Callable[[P, int], P]  # a new part, carried on until its `done` reaches the given count

log = logging.getLogger("paperlib")


def random_stream(seed: int, *place: int) -> np.random.Generator:
    """The independent stream that belongs to one place in a run."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=place))


def _work(advance: Advance[P], part: P, target: int, segment: int) -> P:
    """Whole segments for a short while, or else the final piece alone, which no longer run could reuse."""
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
        self.title, self.pool = title, pool
        self.entry = Entry(store, inputs, length)
        self.attributes = {
            "method": inputs["method"],
            "title": title,
            "inputs": to_json({**inputs, **length}),
        }
        self._earlier_cpu_time = 0.0

    def fetch(self, simulate: Callable[[], xr.Dataset], seconds: float) -> xr.Dataset:
        """The stored result, or else a new one, which is expected to take `seconds` of CPU time."""
        data = self.entry.load()
        if data is None:
            self.entry.prepare()
            log.info("computing %s: about %s of CPU time", self.title, format_duration(seconds))
            self._start = time.thread_time()
            with one_blas_thread(), self.pool:
                data = simulate()
            data.attrs |= self.attributes | provenance() | {"cpu_time": self._cpu_time()}
            self.entry.save(data)
        else:
            log.info("loaded    %s", self.title)
        log.debug("using %s", self.entry.name, extra={"run": self.entry.name, "cpu_time": data.cpu_time})
        return data

    def _cpu_time(self) -> float:
        return self._earlier_cpu_time + self.pool.cpu_time + time.thread_time() - self._start

    def progress_bar(self, total: int) -> tqdm:
        self.bar = tqdm(
            desc=self.title,
            total=total,
            delay=2,
            leave=False,
            disable=True if os.environ.get("PAPERLIB_PROGRESS") == "0" else None,
            bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
        )
        return self.bar

    def advance_all(
        self, kind: type[P], advance: Advance[P], targets: Sequence[int], segment: int, pool: Pool
    ) -> list[P]:
        """Bring part n from its checkpoint, or from nothing, to `targets[n]`."""
        saved = {n: restore(kind(n), values) for n, values in self.entry.load_checkpoint().items()}
        parts = [
            saved[n] if n in saved and saved[n].done <= target else kind(n)
            for n, target in enumerate(targets)
        ]
        self._earlier_cpu_time = max(part.cpu_time for part in parts)
        waiting = [part for part in parts if part.done < targets[part.index]]
        running: set[Future] = set()
        last_saved = time.monotonic()
        try:
            with self.progress_bar(sum(targets)) as bar:
                while waiting or running:
                    while waiting and not any(future.done() for future in running):
                        part = waiting.pop(0)
                        running.add(pool.submit(_work, advance, part, targets[part.index], segment))
                    finished, running = wait(running, return_when=FIRST_COMPLETED)
                    for part in map(pool.result, finished):
                        n, part.cpu_time = part.index, self._cpu_time()
                        parts[n] = part
                        is_farthest = n not in saved or part.done > saved[n].done
                        if part.done % segment == 0 and is_farthest:
                            saved[n] = part
                        if part.done < targets[n]:
                            waiting.append(part)
                    bar.update(sum(part.done for part in parts) - bar.n)
                    if time.monotonic() - last_saved > CHECKPOINT_SECONDS:
                        self.entry.save_checkpoint(saved)
                        last_saved = time.monotonic()
        finally:  # on Ctrl-C too
            self.entry.save_checkpoint(saved)
        return parts
