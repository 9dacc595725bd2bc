"""The loop that carries every method from its inputs to a stored result, in resumable segments.

A run consists of independent *parts*. Each advances by segments whose bounds and random numbers follow from
the inputs alone. Neither the workers nor an interruption can therefore change a bit of the result.

A run without a length climbs a fixed ladder of lengths, and its data alone decide on which rung it stops. It
is stored as the run of that length, so a smaller error just goes on up the ladder.
"""

import logging
import os
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import Any, Self

import numpy as np
import xarray as xr
from numba.core import event
from tqdm import tqdm

from ..analysis.doubts import reported
from ..analysis.summary import format_duration
from .executors import Pool, one_blas_thread
from .goal import HOPELESS, MOST_CORE_HOURS, Goal
from .provenance import provenance, to_json
from .store import Entry, Part, Store, restore

MOST_PARTS = 100_000  # chains or populations
SEED_STRIDE = 2**40  # between the runs of one call, so that they meet no seed that a person would choose
RUNGS = sorted({factor * 2**n for factor in (1, 3) for n in range(24)})  # in segments
EARLY = 4  # rungs, on which a hopeless goal is still refused
PATIENCE = 10  # rungs, after which a run that still warns gives up
DEFAULT_RUNGS = 14  # for a call without error and budget, so that a small cluster never takes hours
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
    is_open = False  # a `Goal` decides its length
    is_ripe = True  # it is long enough for its errors to be believed
    idle = 0  # how far a part goes before it measures

    @abstractmethod
    def inputs(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """All that affects the result: first what a longer run would share, and then its length."""

    @abstractmethod
    def plan(self, pool: Pool) -> float:
        """Refuse a run that does not fit in the memory, or forecast its CPU seconds."""

    def prepared(self, run: "Run") -> Self:
        """With whatever all parts need to know before they start."""
        return self

    def lasting(self, done: int) -> Self:
        """A copy in which every part stops there."""
        raise NotImplementedError

    def targets(self) -> list[int]:
        """Where each part stops."""
        return []

    def advance(self, part: Any, stop: int, pool: Pool) -> Any:
        """A new `part`, carried on until its `done` reaches `stop`."""
        raise NotImplementedError

    @abstractmethod
    def collect(self, parts: list, run: "Run") -> xr.Dataset:
        """What is stored of all the parts."""

    def cured(self, result: xr.Dataset) -> Self | None:
        """Settings with which to start again, if those that it chose itself bias this result."""
        return None

    def ladder(self) -> list[Self]:
        stops = [n * self.segment for n in RUNGS if n * self.segment >= 2 * self.idle]
        return list(map(self.lasting, stops)) if self.is_open else [self]

    def fetch(self, pool: Pool, store: Store, *, is_inner: bool = False) -> xr.Dataset:
        """The raw data of a given length. An inner run serves another, as GFMC needs one to find K."""
        return Run(self, Goal(lambda raw: raw, {}, 3600 * MOST_CORE_HOURS), pool, store).fetch(is_inner)

    def converge(self, goal: Goal, pool: Pool, store: Store) -> xr.Dataset:
        """The analysed result that meets the `goal`, with its warnings."""
        run = Run(self, goal, pool, store)
        result = run.fetch()
        if better := self.is_open and run.method.cured(result):
            rest, pool = goal.seconds - run.method.plan(pool), Pool(pool.workers, pool.executor)
            if better.ladder()[0].plan(pool) <= rest:
                return better.converge(replace(goal, seconds=rest), pool, store)
        return reported(result, goal.doubts(result))


def _work(method: Method, part: Part, target: int, pool: Pool | None) -> Part:
    """Whole segments for a short while, or else the final stretch alone, which no longer run could reuse."""
    deadline = time.monotonic() + TASK_SECONDS
    while True:
        part = method.advance(part, min(part.done + method.segment, target), pool or Pool())
        if part.done + method.segment > target or time.monotonic() > deadline:
            return part


class Run:
    """One simulation while it is under way."""

    def __init__(self, method: Method, goal: Goal, pool: Pool, store: Store) -> None:
        self.goal, self.pool, self.store, self._ladder = goal, pool, store, method.ladder()
        sz = getattr(method.inputs()[0].get("state"), "sz", 0)  # tells a magnetisation curve's runs apart
        self.title = method.title + (f", sz = {sz:g}" if sz else "")
        self._origin = 0.0  # of its CPU time, on this thread's clock
        self._saved: dict[int, Part] = {}  # the parts at the end of their last whole segment
        self._has_begun = False
        self._step_to(0)

    def _step_to(self, rung: int) -> None:
        self.method = method = self._ladder[rung]
        inputs, self._length = method.inputs()
        inputs = {"method": method.name, "method_version": method.version, **inputs}
        self.entry = Entry(self.store, inputs, self._length)
        described = to_json(inputs | self._length)
        self.attributes = {"method": method.name, "title": self.title, "inputs": described}

    def _ends_on(self, rung: int, result: xr.Dataset) -> bool:
        method = self._ladder[rung]
        if not method.is_open or method.cured(result):
            return True
        return method.is_ripe and self.goal.is_settled(result, rung < PATIENCE)

    def fetch(self, is_inner: bool = False) -> xr.Dataset:
        """The stored result, or else a new one."""
        with self.entry.turn():
            stored = self._load()
            result = self._compute() if stored is None else stored
        if stored is not None:
            log.info("loaded    %s", self.title)
        facts = {"run": self.entry.name, "is_loaded": stored is not None, "is_inner": is_inner}
        log.debug("using %s", self.entry.name, extra=facts | self.attributes | {"cpu_time": result.cpu_time})
        return result

    def _load(self) -> xr.Dataset | None:
        for rung in range(len(self._ladder) if self.store else 0):
            self._step_to(rung)
            result = None if (raw := self.entry.load()) is None else self.goal.analyse(raw)
            if result is not None and self._ends_on(rung, result):
                return result
        return None

    def _compute(self) -> xr.Dataset:
        if self.method.is_open:  # else `entry` has learnt which checkpoints to leave alone
            self._step_to(0)
        if (seconds := self.method.plan(self.pool)) > self.goal.seconds:
            self.goal.refuse(self.title, seconds)
        self.entry.prepare()
        if aims := " and ".join(f"{name}_error ≤ {error:.3g}" for name, error in self.goal.errors.items()):
            log.info("computing %s: until %s", self.title, aims)
        else:
            length = "".join(f", {name}={n:.10g}" for name, n in self._length.items() if n != 1)
            log.info("computing %s: about %s of CPU time%s", self.title, format_duration(seconds), length)
        self._origin, self._bar = time.thread_time(), progress_bar(self.title)
        try:
            with one_blas_thread(), event.install_listener("numba:compile", _Compiling()), self.pool:
                return self._climb(self.method.prepared(self).ladder())
        except KeyboardInterrupt:
            raise self._interruption() from None
        finally:
            self._bar.close()

    def _climb(self, ladder: list[Method]) -> xr.Dataset:
        """From the checkpoint's rung to the first on which the run may end, or the last within its budget."""
        self._saved = self._resumed(ladder[0].part)
        reached = max((part.done for part in self._saved.values()), default=0)
        first = rung = sum(max(method.targets()) < reached for method in ladder[:-1])
        while True:
            if rung:
                self._step_to(rung)
            self.method = method = ladder[rung]
            raw = method.collect(self.advance_all(method.part, method.targets()), self)
            raw.attrs |= self.attributes | provenance() | {"cpu_time": self._cpu_time()}
            if not method.is_open:
                self.entry.save(raw)  # before anything else can fail
                return self.goal.analyse(raw)
            result, is_early = self.goal.analyse(raw), rung < max(EARLY, first + 1)
            if self._ends_on(rung, result) or not self._can_afford(rung, result, is_early):
                self.entry.save(raw)
                return result
            rung += 1

    def _can_afford(self, rung: int, result: xr.Dataset, is_early: bool) -> bool:
        """Whether the next rung is within the budget. A goal that lies far beyond it is refused."""
        method, goal = self._ladder[rung], self.goal
        measured = max(method.targets()) - method.idle
        needed = method.lasting(method.idle + round(measured * max(goal.growth(result), 1)))
        if goal.is_asked_for and (seconds := needed.plan(self.pool)) > HOPELESS * goal.seconds:
            return goal.refuse(self.title, seconds) if is_early else False
        excess, name = goal.excess(result)
        last = next((one for one in self._ladder if one.targets() > needed.targets()), needed)
        self._bar.total = sum(last.targets())
        self._bar.set_postfix_str(f"{name}_error {excess * goal.errors[name]:.2g}", refresh=False)
        top = DEFAULT_RUNGS if goal.is_default else len(self._ladder)
        return rung + 1 < top and self._ladder[rung + 1].plan(self.pool) <= goal.seconds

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

    def _resumed(self, start: Callable[[int], Part], last: bool = False) -> dict[int, Part]:
        return {n: restore(start(n), values) for n, values in self.entry.checkpoint(last).load().items()}

    def advance_all(
        self, start: Callable[[int], Part], targets: Sequence[int], *, last: bool = False
    ) -> list:
        """Bring part n from its checkpoint, or from `start(n)`, to `targets[n]`.

        The `last` of two stages has a checkpoint of its own, which no longer run takes over.
        """
        checkpoint, method, bar = self.entry.checkpoint(last), self.method, self._bar
        outer, inner = (Pool(), self.pool) if method.is_serial else (self.pool, None)
        saved = self._resumed(start, last) if last else self._saved
        usable = {n: part for n, part in saved.items() if n < len(targets) and part.done <= targets[n]}
        parts = [usable.get(n) or start(n) for n in range(len(targets))]
        done = sum(part.done for part in parts)
        if usable and (last or not self._has_begun):
            log.info("resuming  %s at %d%%, from its checkpoint", self.title, 100 * done // sum(targets))
            self._origin -= max(0, max(part.cpu_time for part in parts) - self._cpu_time())
        waiting = [part for part in parts if part.done < targets[part.index]]
        running: set[Future] = set()
        next_save, self.pool.tick, self._has_begun = time.monotonic() + CHECKPOINT_SECONDS, bar.update, True
        bar.n, bar.last_print_n, bar.total = done, done, max(bar.total, sum(targets))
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
            checkpoint.save(saved)
        return parts


def progress_bar(title: str) -> tqdm:
    """It is plain text in Jupyter too, as a saved widget cannot be reopened."""
    in_jupyter = "ipykernel" in sys.modules
    return tqdm(
        desc=title,
        total=1,
        file=sys.stdout if in_jupyter else sys.stderr,
        delay=2,
        leave=False,
        disable=os.environ.get("PAPERLIB_PROGRESS") == "0" or not (in_jupyter or sys.stderr.isatty()),
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}{postfix}",
    )


class _Compiling(event.Listener):
    has_said_so = False

    def on_start(self, _: event.Event) -> None:
        if not self.has_said_so:
            log.info("compiling the kernels first: up to a minute more, once per installation")
        self.has_said_so = True

    def on_end(self, _: event.Event) -> None:
        pass
