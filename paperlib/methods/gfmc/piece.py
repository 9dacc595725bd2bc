"""One stored GFMC run: finding K and the importance function, and then projecting."""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ...model import Heisenberg
from ...running.executors import Pool
from ...running.segments import Run
from ...running.store import Store
from ...states import jastrow
from ...states.ansatz import Ansatz
from ...walk.limits import check_room, seconds_per_branching, table_bytes
from ..vmc import run_vmc
from .importance import Fitter, Importance, fit_importance
from .population import SEGMENT, Population, Projector
from .tally import Schedule

METHOD_VERSION, ENERGY_VERSION = 4, 2  # of a run with a `measure`, and of one without


@dataclass(frozen=True)
class Piece:
    """The checked arguments of `run_gfmc`, for one seed."""

    model: Heisenberg
    state: Ansatz
    k: float | str
    walkers: int
    schedule: Schedule
    importance: Importance
    seed: int
    precision: str
    branchings: int  # after the warm-up
    populations: int

    def fetch(self, workers: int | None, executor: Executor | None, store: Store, pieces: int) -> xr.Dataset:
        """Its raw blocks. On an executor, all `pieces` compete for the memory."""
        names = ("model", "state", "k", "walkers", "seed", "precision")
        version = METHOD_VERSION if self.schedule.measure else ENERGY_VERSION
        inputs = {"method": "gfmc", "method_version": version, **vars(self.schedule)}
        inputs |= {name: getattr(self, name) for name in names}
        if self.importance:  # the default leaves the hash as it was
            inputs["importance"] = self.importance
        length = {"time": self.branchings * self.schedule.interval, "populations": self.populations}
        title = f"{'FN' if self.k == 1 else 'FNE'}, {self.model}, {self.walkers} walkers"
        run = Run(title, inputs, length, store, Pool(workers, executor))
        tasks = 1 if executor is None else pieces * self.populations
        return run.fetch(
            partial(self._simulate, run, workers, executor, store), partial(self._plan, run.pool, tasks)
        )

    def _plan(self, pool: Pool, tasks: int) -> float:
        schedule, sites = self.schedule, self.model.lattice.sites
        memory, slots = pool.room()
        at_once, past_spectra = min(tasks, slots), (schedule.forward + 1) * len(schedule.measure)
        table = table_bytes(self.state) * (2 if self.precision == "float64" else 1)
        size = self.walkers * (
            at_once * (table + (100 + 4 * past_spectra) * sites) + self.populations * sites
        )
        what = f"walkers={self.walkers}" + (f" in {at_once} populations at once" if at_once > 1 else "")
        check_room(self.state, memory, slots, what, size, "Use fewer walkers or a smaller lattice.")
        return (
            self.populations
            * self.walkers
            * (schedule.warmup + self.branchings)
            * seconds_per_branching(self.state)
        )

    def _simulate(self, run: Run, workers: int | None, executor: Executor | None, store: Store) -> xr.Dataset:
        k_inverse, k_error = self._k_inverse(workers=workers, executor=executor, store=store)
        projector = Projector(
            model=self.model,
            state=self.state,
            k=1 / k_inverse,
            walkers=self.walkers,
            schedule=self.schedule,
            seed=self.seed,
            precision=self.precision,
            importance=self._factor(1 / k_inverse, Pool(workers, executor), store),
        )
        if executor is None:  # one population at a time, with its walkers shared among the threads
            advance, where = partial(projector.advance, run.pool, run.progress.tick), Pool()
        else:
            advance, where = partial(projector.advance, Pool(), None), run.pool
        targets = [self.schedule.warmup + self.branchings] * self.populations
        data = projector.collect(run.pool, run.advance_all(Population, advance, targets, SEGMENT, where))
        return data.assign(k_inverse=k_inverse, k_inverse_error=k_error)

    def _k_inverse(self, **where: Any) -> tuple[float, float]:
        """With its error."""
        if not isinstance(self.k, str):
            return 1 / self.k, 0.0
        sweeps = max(400, 1_000_000 // max(self.model.lattice.sites, 20))
        vmc = run_vmc(
            self.model, self.state, sweeps, chains=2, seed=self.seed, precision=self.precision, **where
        )
        if not 1 <= vmc.k_inverse < np.inf:
            raise ValueError(
                f"k='auto' found 1/K = {float(vmc.k_inverse):.3g} for this guide. Optimise it, or use k=1."
            )
        return float(vmc.k_inverse), float(vmc.k_inverse_error)

    def _factor(self, k: float, pool: Pool, store: Store) -> np.ndarray | None:
        """(l1, l2): u of the importance function."""
        if isinstance(self.importance, str):
            fitter = Fitter(self.model, self.state, k, self.schedule.interval, self.seed, self.precision)
            return fit_importance(fitter, pool, store).importance.values
        return jastrow.by_displacement(self.model.lattice, self.importance) if self.importance else None
