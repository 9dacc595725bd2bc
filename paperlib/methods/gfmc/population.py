"""A fixed number of walkers that project and branch, after Calandra Buonaura and Sorella."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import xarray as xr

from ...analysis.correlations import mirror_average
from ...kernels import project, table
from ...kernels.arrays import Guide, Walkers
from ...kernels.project import Outcome
from ...model import Heisenberg
from ...running.executors import Pool
from ...running.parts import Part
from ...running.segments import random_stream
from ...states.ansatz import Ansatz
from ...walk.amplitudes import is_mirror_symmetric
from ...walk.cost import EXCHANGES_PER_BRANCHING, seconds_per_branching
from ...walk.guide import build_guide, with_importance
from ...walk.markov import Chain, default_warmup, walk_chain
from ...walk.precision import Rounding, with_records
from ...walk.walkers import allocate_walkers
from .lineage import Lineage
from .rare_moves import missed_energy
from .tally import CorrectingFactors, Schedule, Tally

SEGMENT = 160  # branchings between rebuilds
LARGEST_GAIN = 8.0  # of a weight in one jump if K < 1, where a larger one is the edge of a trap
SHIFT_MEMORY = 20  # branchings whose growth sets the shift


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


def _rebuild(team: Pool, threads: int, guide: Guide, walkers: Walkers) -> None:
    """Twins share the work, as a copy costs a fiftieth of a rebuild."""
    _, first, kinds = np.unique(np.packbits(walkers.spins > 0, axis=1), True, True, axis=0)
    team.map(partial(table.rebuild, guide, walkers), np.array_split(first, threads))
    project.clone(walkers, first[kinds], np.setdiff1d(np.arange(len(kinds)), first))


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
    importance: np.ndarray | None  # (l1, l2) u at each displacement

    def _start(self, index: int) -> Population:
        """Walkers drawn from |ψ|², a sweep apart. On a large lattice, copies of a few part in the warm-up."""
        warmup, rng = default_warmup(self.model.lattice), random_stream(self.seed, index)
        enough = max(32, 20_000 // self.model.lattice.sites) if self.schedule.warmup >= 8 else self.walkers
        distinct = min(self.walkers, enough)
        chain, found = walk_chain(self.model, self.state, self.precision, Chain(), rng, warmup + distinct)
        energy = np.average(found.energy.real[warmup // 2 :], weights=found.weight[warmup // 2 :])
        depth = self.schedule.forward + 1 if self.schedule.measure else 0
        past, ancestors = Lineage.empty(self.model.lattice, depth, self.walkers)
        return Population(
            index,
            spins=found.spins[warmup + np.arange(self.walkers) % distinct],
            past=past,
            ancestors=ancestors,
            shift=energy,
            guide_energy=energy,
            moves=chain.moves,
            rounding=chain.rounding,
        )

    def _threads(self, pool: Pool) -> int:
        """A thread takes a while to wake, so each should get a millisecond's work per interval."""
        seconds = self.walkers * seconds_per_branching(self.state)
        return int(np.clip(seconds / 1e-3, 1, pool.workers))

    def advance(
        self, pool: Pool, tick: Callable[[], object] | None, part: Population, stop: int
    ) -> Population:
        """Rebuild the tables and go on to the branching numbered `stop`."""
        before = part if len(part.spins) else self._start(part.index)
        part = copy.deepcopy(before)
        guide = build_guide(self.model, self.state, part.rounding.needs_double(self.precision))
        if self.importance is not None:
            guide = with_importance(guide, self.importance)
        walkers = allocate_walkers(guide, part.spins)
        lineage = Lineage(self.model.lattice, self.schedule.measure, part.past, part.ancestors)
        rng = random_stream(self.seed, part.index, part.done)
        threads, everyone = self._threads(pool), np.arange(self.walkers)
        team = pool if threads > 1 else Pool()
        shares = np.array_split(everyone, threads)

        _rebuild(team, threads, guide, walkers)
        outcome = Outcome.empty(
            self.walkers, self.model.lattice.sites if "dynamics" in self.schedule.measure else 0
        )
        largest_gain = np.inf if self.k == 1 else LARGEST_GAIN
        propagate = partial(project.propagate, guide, walkers, self.k, self.schedule.interval, largest_gain)
        expected_moves = round(EXCHANGES_PER_BRANCHING * SEGMENT * self.walkers * self.model.lattice.sites)
        for now in range(part.done, stop):
            seeds = rng.integers(2**64, size=self.walkers, dtype=np.uint64)
            team.map(partial(propagate, part.shift, seeds, outcome), shares)
            shares = [share[::-1].copy() for share in shares]  # the last tables are still in the cache
            if outcome.has_drifted.any():
                table.rebuild(guide, walkers, np.flatnonzero(outcome.has_drifted))
            if part.rounding.must_repeat(self.precision, walkers, expected_moves):
                return self.advance(pool, tick, replace(before, rounding=before.rounding.in_double()), stop)
            if self.schedule.measure:
                lineage.record(now, walkers.spins)
            self._account(part, now, outcome, lineage, walkers.spins)
            parents = choose_parents(outcome.weight, rng.random())
            reborn = np.flatnonzero(parents != everyone)
            team.map(partial(project.clone, walkers, parents), np.array_split(reborn, threads))
            lineage.branch(parents)
            if tick:
                tick()

        part.rounding = part.rounding.after(walkers)
        part.done, part.spins, part.past, part.ancestors = (
            stop,
            walkers.spins,
            lineage.spins,
            lineage.ancestors,
        )
        return part

    def _account(
        self, part: Population, now: int, outcome: Outcome, lineage: Lineage, spins: np.ndarray
    ) -> None:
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
        if "dynamics" in schedule.measure:
            # ⟨ψ| Sᶻ_r (H_eff − shift) |x⟩ / ψ(x)
            excess = (outcome.diagonal - outcome.escape - part.shift).astype(np.float32)
            action = spins * (outcome.leaving + excess[:, None] / 2)
            part.tally.add_slope(schedule, now, factors, lineage, outcome, action)

    def collect(self, parts: list[Population]) -> xr.Dataset:
        """The blocks of all populations, end to end."""
        schedule, lattice = self.schedule, self.model.lattice
        each = [
            part.tally.blocks(schedule, part.done - schedule.warmup, lattice.sites, self.walkers, part.shift)
            for part in parts
        ]
        data = xr.Dataset(coords=each[0].coords)
        for name, variable in each[0].data_vars.items():
            if not all(name in one for one in each):
                continue
            values = [one[name].values for one in each]
            if variable.ndim:
                data[name] = variable.dims, np.concatenate(values)
            else:
                data[name] = np.max(values) if name == "trapped_weight" else np.mean(values)
        data["energy_blocks"] = data.corrected_energy_blocks.sel(
            correction_time=schedule.correction_time, drop=True
        )
        data["moves"] = sum(part.moves for part in parts)
        data["missed_energy"] = self._missed_energy(parts, lattice.sites * float(data.energy_blocks.mean()))
        data["guide_energy"] = np.mean([part.guide_energy for part in parts]) / lattice.sites
        if "slope_power_blocks" in data and is_mirror_symmetric(self.state, parts[0].spins[:8]):
            for name in ("decay_power_blocks", "slope_power_blocks"):
                data[name] = data[name].copy(data=mirror_average(data[name].values))
        if self.importance is not None:
            data["importance"] = ("r1", "r2"), self.importance
        data = with_records(data, self.precision, [part.rounding for part in parts])
        return data.assign_attrs(l1=lattice.l1, l2=lattice.l2)

    def _missed_energy(self, parts: list[Population], energy: float) -> float:
        """Seen from the last walkers, and from the guide: they may have died out just where they miss it."""
        schedule, rng = self.schedule, random_stream(self.seed)
        walker_time = self.walkers * schedule.interval * sum(part.done - schedule.warmup for part in parts)
        sweeps = default_warmup(self.model.lattice)
        guided = walk_chain(self.model, self.state, self.precision, Chain(), rng, sweeps)[1].spins[
            sweeps // 4 :
        ]
        return max(
            missed_energy(self.model, self.state, spins, walker_time, energy, rng)
            for spins in (parts[0].spins, guided)
        )
