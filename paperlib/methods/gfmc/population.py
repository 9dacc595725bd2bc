"""A fixed number of walkers that project and branch, after Calandra Buonaura and Sorella."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import xarray as xr

from ...kernels import project, table
from ...kernels.project import Outcome
from ...model import Heisenberg
from ...running.executors import Pool
from ...running.parts import Part
from ...running.segments import random_stream
from ...states.ansatz import Ansatz
from ...walk.cost import seconds_per_exchange
from ...walk.guide import build_guide
from ...walk.markov import Chain, default_warmup, walk_chain
from ...walk.precision import Rounding, measure_drift, precision_used
from ...walk.walkers import allocate_walkers
from .lineage import Lineage
from .tally import CorrectingFactors, Schedule, Tally

SEGMENT = 160  # branchings between rebuilds
SHIFT_MEMORY = 20  # branchings whose growth sets the shift
DRIFT_PROBES = 32  # walkers whose tables are checked after a segment


@dataclass
class Population(Part):
    """The n walkers of a GFMC run between two segments, and what they have measured."""

    spins: np.ndarray = field(default_factory=lambda: np.empty(0))  # (n, L)
    past: np.ndarray = field(default_factory=lambda: np.empty(0))  # `Lineage.spins`
    ancestors: np.ndarray = field(default_factory=lambda: np.empty(0))  # `Lineage.ancestors`
    # The mean weight of each recent interval, newest first, as the total energy that would cause it.
    growth: np.ndarray = field(default_factory=lambda: np.empty(0))
    shift: float = 0.0  # subtracted from H_eff to keep weights near one; fixed after the warm-up
    guide_energy: float = 0.0
    moves: int = 0
    rounding: Rounding = field(default_factory=Rounding)
    tally: Tally = field(default_factory=Tally)


def choose_parents(weights: np.ndarray, offset: float) -> np.ndarray:
    """Each walker's parent, by a comb over the weights. Survivors stay in place, so few tables move."""
    n = len(weights)
    edges = np.cumsum(weights)
    teeth_below = np.floor(edges / edges[-1] * n + offset).clip(max=n).astype(int)
    children = np.diff(teeth_below, prepend=0)
    parents = np.arange(n)
    parents[children == 0] = np.repeat(parents, np.maximum(children - 1, 0))
    return parents


@dataclass(frozen=True)
class Projector:
    """The settings of a GFMC run."""

    model: Heisenberg
    state: Ansatz
    k: float
    walkers: int
    schedule: Schedule
    seed: int
    precision: str

    def _start(self, index: int) -> Population:
        """Walkers drawn from |ψ|², a sweep apart."""
        warmup, rng = default_warmup(self.model.lattice), random_stream(self.seed, index)
        chain, found = walk_chain(self.model, self.state, self.precision, Chain(), rng, warmup + self.walkers)
        energy = np.average(found.energy.real[warmup // 2 :], weights=found.weight[warmup // 2 :])
        depth = self.schedule.forward + 1 if self.schedule.measure else 0
        past, ancestors = Lineage.empty(self.model.lattice, depth, self.walkers)
        return Population(
            index,
            spins=found.spins[warmup:],
            past=past,
            ancestors=ancestors,
            shift=energy,
            guide_energy=energy,
            moves=chain.moves,
            rounding=chain.rounding,
        )

    def _threads(self, pool: Pool) -> int:
        """A thread takes a while to wake, so each should get a millisecond's work per interval."""
        seconds = 0.1 * self.walkers * self.model.lattice.sites * seconds_per_exchange(self.state)
        return int(np.clip(seconds / 1e-3, 1, pool.workers))

    def advance(
        self, pool: Pool, tick: Callable[[], object] | None, part: Population, stop: int
    ) -> Population:
        """Rebuild the tables and go on to the branching numbered `stop`."""
        part = copy.deepcopy(part) if part.done else self._start(part.index)
        guide = build_guide(self.model, self.state, part.rounding.needs_double(self.precision))
        walkers = allocate_walkers(guide, part.spins)
        lineage = Lineage(self.model.lattice, self.schedule.measure, part.past, part.ancestors)
        rng = random_stream(self.seed, part.index, part.done)
        threads, everyone = self._threads(pool), np.arange(self.walkers)
        pool = pool if threads > 1 else Pool()
        shares = np.array_split(everyone, threads)

        pool.map(partial(table.rebuild, guide, walkers), shares)
        outcome = Outcome(*np.empty((len(Outcome._fields), self.walkers)))
        propagate = partial(project.propagate, guide, walkers, self.k, self.schedule.interval)
        for now in range(part.done, stop):
            seeds = rng.integers(2**64, size=self.walkers, dtype=np.uint64)
            pool.map(partial(propagate, part.shift, seeds, outcome), shares)
            if self.schedule.measure:
                lineage.record(now, walkers.spins)
            self._account(part, now, outcome, lineage)
            parents = choose_parents(outcome.weight, rng.random())
            reborn = np.flatnonzero(parents != everyone)
            pool.map(partial(project.clone, walkers, parents), np.array_split(reborn, threads))
            lineage.branch(parents)
            if tick:
                tick()

        drifts = [
            measure_drift(guide, walkers, w) for w in everyone[:: math.ceil(self.walkers / DRIFT_PROBES)]
        ]
        part.rounding = part.rounding.after_segment(float(np.median(drifts)), max(drifts))
        part.done, part.spins, part.past, part.ancestors = (
            stop,
            walkers.spins,
            lineage.spins,
            lineage.ancestors,
        )
        return part

    def _account(self, part: Population, now: int, outcome: Outcome, lineage: Lineage) -> None:
        """Take in one interval: it moves the shift during the warm-up, and adds to the tally after that."""
        schedule, mean = self.schedule, outcome.weight.mean()
        if not 0 < mean < np.inf:
            raise ValueError(
                f"With k={self.k:.4g} the walkers' weights overflowed: the population collapsed onto a "
                "node of the guide. Use k=1, or a better guide."
            )
        factors = CorrectingFactors(part.growth, part.shift, schedule.interval)
        growth = part.shift - np.log(mean) / schedule.interval
        part.growth = np.append(growth, part.growth)[: max(schedule.memory, SHIFT_MEMORY)]
        part.moves += int(outcome.moves.sum())
        if now < schedule.warmup:
            part.shift = part.growth[:SHIFT_MEMORY].mean()
            return
        held = now - schedule.warmup
        part.tally.add_energy(held, factors[schedule.spans], outcome, part.shift)
        part.tally.add_health(held, float(factors[schedule.correction]), outcome, part.guide_energy)
        if schedule.measure:
            part.tally.add_correlations(schedule, now, factors, lineage, outcome.weight)

    def collect(self, parts: list[Population]) -> xr.Dataset:
        """The blocks of all populations, end to end."""
        schedule, lattice = self.schedule, self.model.lattice
        each = [
            part.tally.blocks(schedule, part.done - schedule.warmup, lattice.sites, self.walkers)
            for part in parts
        ]
        data = xr.Dataset(coords=each[0].coords)
        for name, variable in each[0].data_vars.items():
            values = [one[name].values for one in each]
            if variable.ndim:
                data[name] = variable.dims, np.concatenate(values)
            else:
                data[name] = np.max(values) if name == "trapped_weight" else np.mean(values)
        correction_time = schedule.interval * schedule.correction
        data["energy_blocks"] = data.corrected_energy_blocks.sel(correction_time=correction_time, drop=True)
        data["moves"] = sum(part.moves for part in parts)
        data["drift"] = max(part.rounding.drift for part in parts)
        precision = precision_used(self.precision, [part.rounding for part in parts])
        return data.assign_attrs(l1=lattice.l1, l2=lattice.l2, precision=precision)
