"""The call that applies a Lanczos step, by estimating the overlaps of ψ, Hψ and H²ψ by sampling |ψ|²."""

import copy
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import xarray as xr

from ...analysis import binning, correlations
from ...analysis.blocks import ratio_blocks
from ...kernels import moments, sample
from ...kernels.arrays import Walkers
from ...kernels.moments import SMALL_RATIOS, Couplings, Moments, Scale
from ...model import Heisenberg
from ...running.checkpoint import Part
from ...running.executors import Pool
from ...running.segments import Run, random_stream
from ...running.store import Store
from ...states import jastrow
from ...states.ansatz import Ansatz
from ...walk.guide import build_guide
from ...walk.limits import check_room, seconds_per_exchange, table_bytes
from ...walk.markov import Chain, default_warmup, sweep_length, walk_chain
from ...walk.precision import Rounding, with_records
from ...walk.walkers import single_walker, starting_walker
from ..chains import ChainSampler
from .step import analyse

BLOCKS = 256
LEAST_VARIANCE = 1e-6  # an eigenstate has none to scale by


def run_lanczos(
    model: Heisenberg,
    state: Ansatz,
    sweeps: int = 10_000,
    *,
    seed: int = 0,
    warmup: int | None = None,
    chains: int = 8,
    precision: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    store: Store = None,
) -> xr.Dataset:
    """The state (1 + α (H − E)) |ψ⟩ at the `alpha` that gives it the lowest energy; E is that of ψ.

    Returns its `energy`, which is an upper bound, and its `variance`; `start_energy` and `start_variance` are
    those of ψ. All are per site, and each has its `_error`. `extrapolated_energy` follows the line through
    these two points to zero variance. It is no bound, and its error is statistical alone: infinite, if the
    variance does not clearly fall. The step gains a few J in all, so less per site on a larger lattice.

    The options are those of `run_vmc`.
    """
    sampler = MomentSampler(model, state, seed, warmup, chains, precision)
    return analyse(sampler.fetch(sweeps, workers, executor, store))


@dataclass
class Powers(Part):
    """One chain of a Lanczos run, and its bins of `Moments`."""

    chain: Chain = field(default_factory=Chain)
    gram: np.ndarray = field(default_factory=binning.empty)  # (bins, 3, 3)
    rare: np.ndarray = field(default_factory=lambda: np.zeros((2, len(SMALL_RATIOS))))


def couplings(model: Heisenberg, state: Ansatz) -> Couplings:
    lattice = model.lattice
    longitudinal, transverse = map(model.summed_by_displacement, (model.longitudinal, model.transverse))
    coupled = np.flatnonzero((longitudinal != 0) | (transverse != 0))
    v = jastrow.by_displacement(lattice, state.jastrow, mirror=state.mirror)
    return Couplings(
        neighbours=lattice.index(lattice.coordinates[:, None] + lattice.coordinates[coupled]),
        longitudinal=longitudinal[coupled],
        transverse=transverse[coupled].astype(float if model.is_real and state.is_real else complex),
        jastrow=np.exp(lattice.between_sites(v)),
    )


@dataclass
class MomentSampler(ChainSampler):
    """The settings of a Lanczos run."""

    method, version, title, part = "lanczos", 1, "Lanczos step", Powers

    @property
    def segment(self) -> int:
        return min(4000, max(256, 100_000 // sweep_length(self.model.lattice)))

    def plan(self, pool: Pool, length: int) -> float:
        lattice, chains = self.model.lattice, len(self.targets(length))
        size = chains * (3000 + lattice.sites) + 6 * pool.workers * table_bytes(self.state)
        check_room(self.state, *pool.room(), f"chains={self.chains}", size, "Use fewer chains.")
        return (3 * length + chains * self.warmup) * sweep_length(lattice) * seconds_per_exchange(self.state)

    def simulate(self, run: Run, length: int) -> xr.Dataset:
        self.scale = self._measure_scale()
        return super().simulate(run, length)

    def _measure_scale(self) -> Scale:
        """From a short chain of its own, so that all the others share it."""
        sweeps = default_warmup(self.model.lattice)
        _, found = walk_chain(
            self.model, self.state, self.precision, Chain(), random_stream(self.seed), 2 * sweeps
        )
        sums = found.sums[sweeps:].mean(0)
        energy = sums[sample.ENERGY] / sums[sample.WEIGHT]
        variance = max(sums[sample.SQUARE] / sums[sample.WEIGHT] - energy**2, 0)
        padded = variance + LEAST_VARIANCE * max(energy**2, self.model.unit**2)
        return Scale(energy, padded, sums[sample.WEIGHT] * (1 + variance / padded))  # a snapshot per sweep

    def _walk(
        self, spins: np.ndarray, rng: np.random.Generator, sweeps: int, rounding: Rounding
    ) -> tuple[Walkers, int, Moments]:
        model, state, steps = self.model, self.state, sweep_length(self.model.lattice)
        guide = build_guide(model, state, rounding.needs_double(self.precision))
        walker = single_walker(guide, spins) or starting_walker(model.lattice, guide, rng)
        found = Moments(np.zeros((sweeps, 3, 3)), np.zeros((sweeps, 2, len(SMALL_RATIOS))))
        seed = rng.integers(2**64, dtype=np.uint64)
        moments.sample_moments(guide, walker, seed, steps, couplings(model, state), self.scale, found)
        return walker, sweeps * steps, found

    def advance(self, part: Powers, stop: int) -> Powers:
        part, rng = copy.deepcopy(part), random_stream(self.seed, part.index, part.done, 0)
        if not part.done:
            part.chain, _ = walk_chain(
                self.model, self.state, self.precision, part.chain, rng, max(self.warmup, 1)
            )
        segment = partial(self._walk, part.chain.spins, rng, stop - part.done)
        chain, found = part.chain.after(self.precision, segment)
        gram = binning.add(part.gram, part.done, found.gram, max(2, BLOCKS // self.chains))
        return replace(part, done=stop, chain=chain, gram=gram, rare=part.rare + found.rare.sum(0))

    def collect(self, pool: Pool, parts: list[Powers]) -> xr.Dataset:
        """The blocks of all chains, end to end."""
        gram = np.concatenate([binning.filled(part.gram, part.done) for part in parts])
        weights, lattice = gram[:, 0, 0], self.model.lattice
        visits, variance = np.sum([part.rare for part in parts], axis=0)
        variables = {
            "gram_blocks": (("block", "bra", "ket"), ratio_blocks(gram, weights)),
            "reference_energy": self.scale.energy,
            "rare_visits": ("ratio", visits),
            "rare_variance": ("ratio", variance / (weights.sum() or np.nan) / lattice.sites),
            "moves": sum(part.chain.moves for part in parts),
        }
        data = xr.Dataset(variables, {"ratio": list(SMALL_RATIOS)}, correlations.attributes(lattice))
        return with_records(data, self.precision, [part.chain.rounding for part in parts])
