"""What the methods that sample |ψ|² share: their options, and their way from a call to stored blocks."""

from abc import ABC, abstractmethod
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import xarray as xr

from .. import checks
from ..model import Heisenberg
from ..running.checkpoint import Part
from ..running.executors import Pool
from ..running.segments import MOST_PARTS, Run, shares
from ..running.store import Store
from ..states.ansatz import Ansatz
from ..walk.limits import check_inputs
from ..walk.markov import checked_warmup


@dataclass
class ChainSampler(ABC):
    """The settings of a run that consists of independent Markov chains. Its fields make the run's hash."""

    model: Heisenberg
    state: Ansatz
    seed: int
    warmup: Any  # sweeps per chain; None becomes the default
    chains: int
    precision: str

    method: ClassVar[str]  # in the store
    version: ClassVar[int]
    title: ClassVar[str]  # for people
    part: ClassVar[type[Part]]  # holds one chain
    length_name: ClassVar[str] = "sweeps"

    def __post_init__(self) -> None:
        check_inputs(self.model, self.state, self.precision)
        self.seed = checks.count("seed", self.seed, 0)
        self.warmup = checked_warmup(self.warmup, self.model.lattice)
        self.chains = checks.count("chains", self.chains, most=MOST_PARTS)

    def fetch(self, length: int, workers: int | None, executor: Executor | None, store: Store) -> xr.Dataset:
        """The run's blocks, from the store or else from a simulation."""
        pool, length = Pool(workers, executor), checks.count(self.length_name, length)
        inputs = {"method": self.method, "method_version": self.version, **vars(self)}
        run = Run(f"{self.title}, {self.model}", inputs, {self.length_name: length}, store, pool)
        return run.fetch(partial(self.simulate, run, length), partial(self.plan, pool, length))

    def simulate(self, run: Run, length: int) -> xr.Dataset:
        parts = run.advance_all(self.part, self.advance, self.targets(length), self.segment, run.pool)
        return self.collect(run.pool, parts)

    def targets(self, length: int) -> list[int]:
        """Where each chain stops."""
        return shares(length, self.chains)

    @property
    @abstractmethod
    def segment(self) -> int:
        """How far a chain goes between two checkpoints."""

    @abstractmethod
    def plan(self, pool: Pool, length: int) -> float:
        """Refuse a run that does not fit in the memory, or forecast its CPU seconds."""

    @abstractmethod
    def advance(self, part: Any, stop: int) -> Any:
        """A new `part`, carried on to the sweep or the sample numbered `stop`."""

    @abstractmethod
    def collect(self, pool: Pool, parts: list) -> xr.Dataset:
        """What is stored of all the chains."""
