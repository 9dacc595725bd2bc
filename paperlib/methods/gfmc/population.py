"""A fixed number of walkers that project and branch, after Calandra Buonaura and Sorella."""

import copy
import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from ... import checks
from ...analysis import correlations
from ...analysis.blocks import end_to_end
from ...analysis.doubts import reported
from ...kernels.project import Outcome
from ...kernels.table import Walkers
from ...model import Heisenberg
from ...running.executors import Pool
from ...running.loop import Method, Run, random_stream
from ...running.store import Part
from ...states import jastrow
from ...states.ansatz import Ansatz
from ...states.bcs import SpinonState
from ...walk.determinants import is_mirror_symmetric, log_amplitudes
from ...walk.guide import build_guide, with_importance
from ...walk.limits import EXCHANGES_PER_BRANCHING, check_room, seconds_per_branching, table_bytes
from ...walk.markov import (
    Chain,
    Rounding,
    default_warmup,
    is_small,
    walk_chain,
    with_enough_precision,
    with_records,
)
from .. import vmc
from .analysis import is_misguided, needs_longer_forward, wanted_walkers
from .importance import Fitter
from .missed import SMALL_CLUSTER, force_rare_moves, hidden_level
from .swarm import Swarm, choose_parents
from .tally import CorrectingFactors, Lineage, Schedule, Tally

SEGMENT = 160  # branchings between rebuilds
SHIFT_MEMORY = 20  # branchings whose growth sets the shift
# The least times, in 1/J, that give sound errors. Correlations have longer memories than the energy, and a
# poor guide has rare bursts too.
RIPE, RIPE_CORRELATIONS, RIPE_FLAT = 100.0, 200.0, 400.0
LONGEST_FORWARD = 128.0  # 1/J


def first_walkers(state: Ansatz) -> int:
    """So many that a branching is ten milliseconds' work, beside which its bookkeeping is small."""
    return 2 ** int(np.clip(np.log2(1e-2 / seconds_per_branching(state)), 6, 10))


def first_forward_time(state: Ansatz) -> float:
    """In 1/J. The nodes of a standing wave make its spinons diffuse slowly, and the memory misses that."""
    is_standing = isinstance(state, SpinonState) and state.momentum
    return min(state.lattice.sites**2 / 3, LONGEST_FORWARD) if is_standing else 8.0


@dataclass
class Population(Part):
    """The n walkers of a GFMC run between two segments, and what they have measured."""

    spins: np.ndarray = field(default_factory=lambda: np.empty(0))  # (n, L)
    past: np.ndarray = field(default_factory=lambda: np.empty(0))  # `Lineage.spins`
    ancestors: np.ndarray = field(default_factory=lambda: np.empty(0))  # `Lineage.ancestors`
    luck: np.ndarray = field(default_factory=lambda: np.empty(0))  # `Lineage.luck`
    # The mean weight of each recent interval, newest first, as the total energy that would cause it.
    growth: np.ndarray = field(default_factory=lambda: np.empty(0))
    shift: float = 0.0  # subtracted from H_eff to keep weights near one; fixed after the warm-up
    excess: float = 0.0  # the mean of `growth` − `shift` since then
    guide_energy: float = 0.0
    moves: int = 0
    rounding: Rounding = field(default_factory=Rounding)
    tally: Tally = field(default_factory=Tally)


@dataclass
class Projector(Method):
    """The checked arguments of `run_gfmc`, for one seed."""

    model: Heisenberg
    state: Ansatz
    k: Any  # a number or "auto"
    walkers: int
    schedule: Schedule
    importance: Any
    seed: int
    precision: str
    branchings: int  # after the warm-up
    populations: int
    pieces: int  # that compete for the memory, unless it `is_serial`
    own_choices: set[str]  # of "walkers", "forward" and "importance", which the user left to it
    is_serial: bool
    is_open: bool
    k_inverse: tuple[float, float] = (1.0, 0.0)  # with its error, once it is `prepared`
    steering: np.ndarray | None = None  # likewise u, in the `pair_shape`
    earlier: xr.Dataset | None = None  # the result that this run is to improve on

    name, part, segment = "gfmc", Population, SEGMENT

    def __post_init__(self) -> None:
        self.title = f"{'FN' if self.k == 1 else 'FNE'}, {self.model}, {self.walkers} walkers"
        self.idle, self.is_flat = self.schedule.warmup, self.importance == "flat"
        ripe = RIPE_FLAT if self.is_flat else RIPE_CORRELATIONS if self.schedule.forward else RIPE
        ripe /= self.model.unit * self.schedule.interval
        self.is_ripe = self.populations * self.branchings >= max(ripe, 12 * self.schedule.forward)
        # Each kind of run keeps the version at which it last changed.
        self.version = (
            5 if self.model.is_real and not self.state.is_real else 4 if self.schedule.measure else 2
        )

    def inputs(self) -> tuple[dict[str, Any], dict[str, Any]]:
        names = ["model", "state", "k", "walkers", "seed", "precision"]
        if self.importance:
            names.append("importance")
        length = {"time": self.branchings * self.schedule.interval, "populations": self.populations}
        return vars(self.schedule) | {name: getattr(self, name) for name in names}, length

    def plan(self, pool: Pool) -> float:
        schedule, sites = self.schedule, self.model.lattice.sites
        (memory, slots), tasks = pool.room(), 1 if self.is_serial else self.pieces * self.populations
        at_once, past_spectra = min(tasks, slots), (schedule.forward + 1) * len(schedule.measure)
        past_spectra *= max(self.model.lattice.sublattices, math.prod(self.model.lattice.zone) // sites)
        table = table_bytes(self.state) * (2 if self.precision == "float64" else 1)
        size = self.walkers * (
            at_once * (table + (100 + 4 * past_spectra) * sites) + self.populations * sites
        )
        what = f"walkers={self.walkers}" + (f" in {at_once} populations at once" if at_once > 1 else "")
        check_room(self.state, memory, slots, what, size, "Use fewer walkers or a smaller lattice.")
        branchings = self.populations * self.walkers * (schedule.warmup + self.branchings)
        return branchings * seconds_per_branching(self.state)

    def prepared(self, run: Run) -> Self:
        """With K and the importance function. Each is a run of its own, which a longer projection finds."""
        model, state, where = self.model, self.state, (run.pool.workers, run.pool.executor)
        if self.earlier is not None:
            k_inverse = float(self.earlier.k_inverse), float(self.earlier.k_inverse_error)
        elif self.k == "auto":
            sweeps = max(400, 1_000_000 // max(model.lattice.sites, 20))
            sampler = vmc.Sampler(model, state, sweeps, self.seed, None, 2, self.precision, ())
            found = reported(vmc.analyse(sampler.fetch(Pool(*where), run.store, is_inner=True)))
            k_inverse = checks.automatic_k_inverse(float(found.k_inverse)), float(found.k_inverse_error)
        else:
            k_inverse = 1 / self.k, 0.0
        if self.earlier is not None and "importance" in self.earlier:
            u = self.earlier.importance.values
        elif self.importance == "auto":
            fitter = Fitter(model, state, 1 / k_inverse[0], self.schedule.interval, self.seed, self.precision)
            u = fitter.fetch(Pool(*where), run.store, is_inner=True).importance.values
        elif self.importance and not self.is_flat:
            u = jastrow.by_displacement(model.lattice, self.importance)
        else:
            u = None
        return replace(self, k_inverse=k_inverse, steering=u)

    def lasting(self, done: int) -> Self:
        return replace(self, branchings=done - self.idle)

    def cured(self, result: xr.Dataset) -> Self | None:
        """A flatter importance function, more walkers or a longer forward time, whichever is needed first."""
        schedule, may_change = self.schedule, self.own_choices
        can_flatten = self.k == 1 and is_small(self.state) and not schedule.needs_the_guide
        if can_flatten and "importance" in may_change and not self.is_flat and is_misguided(result):
            return replace(self, importance="flat", earlier=result)
        if "walkers" in may_change and (walkers := wanted_walkers(result, self.walkers)) > self.walkers:
            return replace(self, walkers=walkers, earlier=result)
        can_double = schedule.forward * schedule.interval * self.model.unit < LONGEST_FORWARD
        if "forward" in may_change and can_double and self.is_ripe and needs_longer_forward(result):
            forward = 2 * schedule.forward
            longer = replace(schedule, forward=forward, warmup=schedule.warmup + forward)
            return replace(self, schedule=longer, earlier=result)
        return None

    def targets(self) -> list[int]:
        return [self.schedule.warmup + self.branchings] * self.populations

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

    def _swarm(self, pool: Pool, part: Population, rounding: Rounding) -> Swarm:
        guide = build_guide(self.model, self.state, rounding.needs_double(self.precision))
        if self.steering is not None:
            guide = with_importance(self.model, guide, self.steering)
        guide = guide._replace(is_flat=self.is_flat)
        # A thread takes a while to wake, so a batch should be a millisecond's work.
        batch = math.ceil(1e-3 / seconds_per_branching(self.state))
        return Swarm(guide, part.spins, pool, batch, by_site="dynamics" in self.schedule.measure)

    def advance(self, part: Population, stop: int, pool: Pool) -> Population:
        """Rebuild the tables and go on to the branching numbered `stop`."""
        part = part if part.done else self._start(part.index)
        segment = partial(self._segment, pool, part, stop)
        rounding, (_, _, advanced) = with_enough_precision(self.precision, part.rounding, segment)
        return replace(advanced, rounding=rounding)

    def _segment(
        self, pool: Pool, part: Population, stop: int, rounding: Rounding
    ) -> tuple[Walkers, int, Population]:
        part = copy.deepcopy(part)
        lattice, schedule = self.model.lattice, self.schedule
        swarm, rng = self._swarm(pool, part, rounding), random_stream(self.seed, part.index, part.done)
        lineage = Lineage(lattice, schedule.forward_walked, part.past, part.ancestors, part.luck)
        expected_moves = round(EXCHANGES_PER_BRANCHING * SEGMENT * self.walkers * lattice.sites)
        for now in range(part.done, stop):
            outcome = swarm.propagate(1 / self.k_inverse[0], schedule.interval, part.shift, rng)
            if rounding.must_repeat(self.precision, swarm.walkers, expected_moves):
                break  # it will be repeated, and may have minutes to go
            if schedule.measure:
                lineage.record(now, swarm.walkers.spins)
            self._account(part, now, outcome, lineage, swarm)
            parents = choose_parents(outcome.weight, rng.random())
            swarm.branch(parents)
            if schedule.measure:
                lineage.branch(parents, outcome.weight)
            pool.tick()
        part.done, part.spins = stop, swarm.walkers.spins
        part.past, part.ancestors, part.luck = lineage.spins, lineage.ancestors, lineage.luck
        return swarm.walkers, expected_moves, part

    def _account(self, part: Population, now: int, outcome: Outcome, lineage: Lineage, swarm: Swarm) -> None:
        """Take in one interval: it moves the shift during the warm-up, and adds to the tally after that."""
        schedule, mean = self.schedule, outcome.weight.mean()
        if not 0 < mean < np.inf:
            raise ValueError(
                f"With k={1 / self.k_inverse[0]:.4g} the walkers' weights overflowed: the population "
                "collapsed onto a node of the guide. Use k=1, or a better guide."
            )
        factors = CorrectingFactors(part.growth, part.shift, schedule.interval)
        growth = part.shift - np.log(mean) / schedule.interval
        part.growth = np.append(growth, part.growth)[: max(schedule.memory, SHIFT_MEMORY)]
        part.moves += int(outcome.moves.sum())
        # Later correcting factors will hold this interval's growth, and luck must not depend on its future.
        lineage.luck *= np.exp(schedule.interval * (growth - part.shift - part.excess))
        if now < schedule.warmup:
            part.shift = part.growth[:SHIFT_MEMORY].mean()
            return
        held = now - schedule.warmup
        part.excess += (growth - part.shift - part.excess) / (SHIFT_MEMORY + held)
        part.tally.add_energy(held, factors[schedule.spans], outcome, part.shift)
        part.tally.add_health(held, float(factors[schedule.correction]), outcome, part.guide_energy)
        if schedule.measure:
            part.tally.add_correlations(schedule, now, factors, lineage, outcome.weight)
        if "transverse" in schedule.measure:
            exchanges, weights = swarm.exchanges(self.model.lattice), outcome.weight
            if self.is_flat:  # the estimate has ψ on its left, and not √ψ
                some = slice(None, None, 4)  # determinants are slow, and walkers change little in between
                roots = np.exp(log_amplitudes(self.state, swarm.walkers.spins[some])[1] / 2)
                exchanges, weights = exchanges[some], weights[some] * roots
            part.tally.add_transverse(held, float(factors[schedule.correction]), weights, exchanges)
        if "dynamics" in schedule.measure:
            # ⟨ψ| Sᶻ_r (H_eff − shift) |x⟩ / ψ(x)
            excess = (outcome.diagonal - outcome.escape - part.shift).astype(np.float32)
            action = swarm.walkers.spins * (outcome.leaving + excess[:, None] / 2)
            part.tally.add_slope(schedule, now, factors, lineage, outcome, action)

    def collect(self, parts: list[Population], run: Run) -> xr.Dataset:
        """The blocks of all populations, end to end."""
        schedule, lattice = self.schedule, self.model.lattice
        each = [
            part.tally.blocks(schedule, part.done - schedule.warmup, lattice.sites, self.walkers, part.shift)
            for part in parts
        ]
        data = end_to_end(each)
        data["energy_blocks"] = data.corrected_energy_blocks.sel(
            correction_time=schedule.correction_time, drop=True
        )
        data["moves"] = sum(part.moves for part in parts)
        if schedule.measure:  # only the moves of the families' ancestors count
            data["visits"] = data.moves * data.forward_families / self.walkers
        data.update(self._rare_moves(run.pool, parts, lattice.sites * float(data.energy_blocks.mean())))
        data["guide_energy"] = np.mean([part.guide_energy for part in parts]) / lattice.sites
        if "slope_power_blocks" in data and is_mirror_symmetric(self.model, self.state, parts[0].spins[:8]):
            for name in ("decay_power_blocks", "slope_power_blocks"):
                data[name] = data[name].copy(data=correlations.mirror_average(lattice, data[name].values))
        if self.steering is not None:
            data["importance"] = correlations.pair_dims(lattice), self.steering
        data["k_inverse"], data["k_inverse_error"] = self.k_inverse
        if not self.state.is_real:
            data.attrs["fixed_phase"] = 1
        if self.state.is_saturated:
            data.attrs["saturated"] = 1
        data = with_records(data, self.precision, [part.rounding for part in parts])
        return data.assign_attrs(correlations.attributes(lattice))

    def _rare_moves(self, pool: Pool, parts: list[Population], energy: float) -> xr.Dataset:
        """Seen from the last walkers, and from the guide: they may have died out just where they miss it."""
        schedule, rng = self.schedule, random_stream(self.seed)
        walker_time = self.walkers * schedule.interval * sum(part.done - schedule.warmup for part in parts)
        sweeps = default_warmup(self.model.lattice)
        _, found = walk_chain(self.model, self.state, self.precision, Chain(), rng, sweeps)
        viewpoints = parts[0].spins, found.spins[sweeps // 4 :]
        force = partial(force_rare_moves, self.model, self.state, walker_time, energy, self.is_flat)
        data = xr.concat(pool.map(force, viewpoints, rng.spawn(len(viewpoints))), "viewpoint")
        if self.model.lattice.sites <= SMALL_CLUSTER:
            data["hidden_level"] = hidden_level(self.model, self.state, viewpoints[1])
        return data
