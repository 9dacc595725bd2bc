"""Carrying a simulation from its inputs to a stored result, in resumable segments.

A run consists of independent *parts*. Each advances by segments whose bounds and random numbers follow from
the inputs alone. Neither the workers nor an interruption can therefore change a bit of the result.
"""

import logging
import os
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

import numpy as np
import xarray as xr
from tqdm.auto import tqdm

from .parallel import Pool, one_blas_thread
from .store import Entry, Part, Store, provenance, to_json

TASK_SECONDS = 0.5
CHECKPOINT_SECONDS = 4.0

Advance = Callable[[Part, int], Part]  # a new part, carried on until its "done" reaches the given count

log = logging.getLogger("paperlib")


def random_stream(seed: int, *place: int) -> np.random.Generator:
    """The independent stream that belongs to one place in a run."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=place))


def format_duration(seconds: float) -> str:
    unit, size = ("s", 1) if seconds < 99.5 else ("min", 60) if seconds < 5970 else ("h", 3600)
    return f"{max(seconds, 1) / size:.{int(unit == 'h')}f} {unit}"


def _work(advance: Advance, part: Part, target: int, segment: int) -> Part:
    """Whole segments for a short while, or else the final piece alone, which no longer run could reuse."""
    deadline = time.monotonic() + TASK_SECONDS
    while True:
        part = advance(part, min(part["done"] + segment, target))
        if part["done"] + segment > target or time.monotonic() > deadline:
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

    def advance_all(self, advance: Advance, targets: Sequence[int], segment: int, pool: Pool) -> list[Part]:
        """Bring part n from its checkpoint, or from {"index": n, "done": 0}, to `targets[n]`."""
        saved = self.entry.load_checkpoint()
        parts = [{"index": n, "done": 0} for n in range(len(targets))]
        for n, part in saved.items():
            if n < len(parts) and part["done"] <= targets[n]:
                parts[n] = part
        self._earlier_cpu_time = max(part.get("cpu_time", 0.0) for part in parts)
        waiting = [n for n, part in enumerate(parts) if part["done"] < targets[n]]
        running: dict[Future, int] = {}
        last_saved = time.monotonic()
        try:
            with self.progress_bar(sum(targets)) as bar:
                while waiting or running:
                    while waiting and not any(future.done() for future in running):
                        n = waiting.pop(0)
                        running[pool.submit(_work, advance, parts[n], targets[n], segment)] = n
                    for future in wait(running, return_when=FIRST_COMPLETED).done:
                        n = running.pop(future)
                        parts[n] = part = pool.result(future) | {"cpu_time": self._cpu_time()}
                        if part["done"] % segment == 0 and part["done"] > saved.get(n, {"done": 0})["done"]:
                            saved[n] = part
                        if part["done"] < targets[n]:
                            waiting.append(n)
                    bar.update(sum(part["done"] for part in parts) - bar.n)
                    if time.monotonic() - last_saved > CHECKPOINT_SECONDS:
                        self.entry.save_checkpoint(saved)
                        last_saved = time.monotonic()
        finally:  # on Ctrl-C too
            self.entry.save_checkpoint(saved)
        return parts
