"""One Lanczos step: the overlaps of ψ, Hψ and H²ψ from samples of |ψ|², and the best state among them."""

import copy
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from ..analysis import correlations, old_files
from ..analysis.blocks import (
    FEWEST_SAMPLES,
    add_to_bins,
    estimate,
    filled_bins,
    independent_samples,
    no_bins,
    noise_of,
    ratio_blocks,
    widened,
    with_estimates,
)
from ..analysis.doubts import Doubt, concluded, doubt, too_short
from ..analysis.labels import energy_unit
from ..kernels import moments, sample
from ..kernels.detours import Detours
from ..kernels.moments import Couplings, Scale
from ..kernels.table import Walkers
from ..model import Heisenberg
from ..running.executors import Pool
from ..running.goal import Error
from ..running.loop import Run, random_stream
from ..running.store import Part, Store
from ..states import jastrow
from ..states.ansatz import Ansatz
from ..walk.guide import build_guide, for_detours, single_walker, starting_walker
from ..walk.limits import check_room, seconds_per_exchange, table_bytes
from ..walk.markov import (
    Chain,
    Rounding,
    default_warmup,
    is_small,
    relative_amplitude,
    rounding_doubts,
    sweep_length,
    walk_chain,
    with_records,
    with_rounding,
)
from .vmc import ChainSampler

BLOCKS = 256
LEAST_VARIANCE = 1e-6  # an eigenstate has none to scale by
EIGENSTATE = 1e-9  # J²; a smaller variance per site is rounding or blur, and leaves no direction to step in
CLEAR = 5  # standard errors, by which a divisor must stand clear of zero


def run_lanczos(
    model: Heisenberg,
    state: Ansatz,
    sweeps: int | None = None,
    *,
    error: Error = None,
    budget: float | None = None,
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

    `error`, `budget` and the other options are those of `run_vmc`.
    """
    sampler = MomentSampler(model, state, sweeps, seed, warmup, chains, precision)
    return sampler.converge(
        sampler.goal(analyse, error, budget, Step._fields), Pool(workers, executor), store
    )


@dataclass
class Powers(Part):
    """One chain of a Lanczos run, and its bins of overlaps."""

    chain: Chain = field(default_factory=Chain)
    gram: np.ndarray = field(default_factory=no_bins)  # (bins, 3, 3)


def couplings(model: Heisenberg, state: Ansatz) -> Couplings:
    lattice = model.lattice
    longitudinal, transverse = map(model.between_sites, (model.longitudinal, model.transverse))
    is_coupled, own = (longitudinal != 0) | (transverse != 0), np.arange(lattice.sites)[:, None]
    first = np.argsort(~is_coupled, kind="stable")[:, : is_coupled.sum(1).max()]
    neighbours = np.where(is_coupled[own, first], first, own)
    v = jastrow.by_displacement(lattice, state.jastrow, mirror=state.mirror)
    return Couplings(
        neighbours=neighbours,
        longitudinal=longitudinal[own, neighbours],
        transverse=transverse[own, neighbours].astype(float if model.is_real and state.is_real else complex),
        jastrow=np.exp(lattice.between_sites(v)),
    )


@dataclass
class MomentSampler(ChainSampler):
    """The settings of a Lanczos run."""

    name, version, heading, part = "lanczos", 2, "Lanczos step", Powers

    def __post_init__(self) -> None:
        super().__post_init__()
        self.segment = min(4000, max(256, 100_000 // sweep_length(self.model.lattice)))

    def plan(self, pool: Pool) -> float:
        lattice, chains = self.model.lattice, len(self.targets())
        size = chains * (3000 + lattice.sites) + 6 * pool.workers * table_bytes(self.state)
        check_room(self.state, *pool.room(), f"chains={self.chains}", size, "Use fewer chains.")
        return (
            (3 * self.length + chains * self.warmup)
            * sweep_length(lattice)
            * seconds_per_exchange(self.state)
        )

    def prepared(self, run: Run) -> Self:
        """With the `Scale` from a short chain of its own, so that all the others share it."""
        sweeps, rng = default_warmup(self.model.lattice), random_stream(self.seed)
        walk = partial(walk_chain, self.model, self.state, self.precision, Chain(), rng, 2 * sweeps)
        sums = walk()[1].sums[sweeps:].mean(0)
        # A flat walk needs all the digits. In this unit of |ψ| it takes as many snapshots as a plain one.
        is_flat = is_small(self.state) and self.precision != "float32"
        self.unit = (
            sums[sample.WEIGHT] / walk(flat=True)[1].sums[sweeps:, sample.WEIGHT].mean() if is_flat else 0.0
        )
        energy = sums[sample.ENERGY] / sums[sample.WEIGHT]
        variance = max(sums[sample.SQUARE] / sums[sample.WEIGHT] - energy**2, 0)
        padded = variance + LEAST_VARIANCE * max(energy**2, self.model.unit**2)
        self.scale = Scale(energy, padded, sums[sample.WEIGHT] * (1 + variance / padded))  # one per sweep
        return self

    def _walk(
        self, spins: np.ndarray, rng: np.random.Generator, sweeps: int, rounding: Rounding
    ) -> tuple[Walkers, int, np.ndarray]:
        model, state, steps = self.model, self.state, sweep_length(self.model.lattice)
        guide = build_guide(model, state, rounding.needs_double(self.precision))
        walker = single_walker(guide, spins) or starting_walker(model.lattice, guide, rng)
        gram = np.zeros((sweeps, 3, 3))
        measured = couplings(model, state), self.scale, Detours.empty(sweeps, model.lattice.sites), gram
        seed = rng.integers(2**64, dtype=np.uint64)
        amplitude = self.unit and self.unit * relative_amplitude(state, guide, walker.spins[0])
        moments.sample_moments(guide, walker, seed, steps, amplitude, *measured)
        moments.add_hidden_moments(*for_detours(model, state, rng), *measured)
        return walker, sweeps * steps, gram

    def advance(self, part: Powers, stop: int, pool: Pool) -> Powers:
        part, rng = copy.deepcopy(part), random_stream(self.seed, part.index, part.done, 0)
        if not part.done:
            part.chain, _ = walk_chain(
                self.model, self.state, self.precision, part.chain, rng, max(self.warmup, 1)
            )
        if self.unit:
            part.chain = replace(part.chain, rounding=replace(part.chain.rounding, is_double=True))
        segment = partial(self._walk, part.chain.spins, rng, stop - part.done)
        chain, found = part.chain.after(self.precision, segment)
        gram = add_to_bins(part.gram, part.done, found, max(2, BLOCKS // self.chains))
        return replace(part, done=stop, chain=chain, gram=gram)

    def collect(self, parts: list[Powers], run: Run) -> xr.Dataset:
        """The blocks of all chains, end to end."""
        gram = np.concatenate([filled_bins(part.gram, part.done) for part in parts])
        weights, lattice = gram[:, 0, 0], self.model.lattice
        variables = {
            "gram_blocks": (("block", "bra", "ket"), ratio_blocks(gram, weights)),
            "reference_energy": self.scale.energy,
            "moves": sum(part.chain.moves for part in parts),
        }
        data = xr.Dataset(variables, attrs=correlations.attributes(lattice))
        return with_records(data, self.precision, [part.chain.rounding for part in parts])


class Step(NamedTuple):
    """Energies and variances are per site."""

    start_energy: float
    start_variance: float
    energy: float
    variance: float
    alpha: float
    extrapolated_energy: float


def best_step(gram: np.ndarray, reference: float, sites: int, unit: float) -> Step:
    """For the (3, 3) overlaps of the states (H − reference)^n ψ with n = 0, 1, 2."""
    start, start_variance = gram[0, 1], gram[1, 1] - gram[0, 1] ** 2
    energy, variance, alpha, limit = start, start_variance, 0.0, start
    if start_variance > EIGENSTATE * unit**2 * sites:
        basis = np.array([[1, -start], [0, 1]]) / (1, np.sqrt(start_variance))  # ψ and (H − E) ψ, normalised
        h = basis.T @ gram[:2, 1:] @ basis
        levels, states = np.linalg.eigh((h + h.T) / 2)
        best = basis @ states[:, 0]
        energy, alpha = levels[0], best[1] / states[0, 0]
        variance = best @ gram[1:, 1:] @ best - energy**2
        limit = energy - variance * (start - energy) / (start_variance - variance)
    return Step(
        start_energy=(reference + start) / sites,
        start_variance=start_variance / sites,
        energy=(reference + energy) / sites,
        variance=variance / sites,
        alpha=alpha,
        extrapolated_energy=(reference + limit) / sites,
    )


def _linearised(raw: xr.Dataset) -> np.ndarray:
    """(blocks, quantities): `best_step` to first order in each block's fluctuation."""
    gram, sites = raw.gram_blocks.values, correlations.lattice_of(raw).sites
    mean, reference, small = gram.mean(0), float(raw.reference_energy), 1e-5
    if not np.isfinite(mean).all():  # too short for a snapshot
        return np.full((len(gram), len(Step._fields)), np.nan)
    step = partial(best_step, reference=reference, sites=sites, unit=energy_unit(raw))
    here, nudged = np.array(step(mean)), np.array([step(mean + small * (block - mean)) for block in gram])
    return here + (nudged - nudged.mean(0)) / small


def analyse(raw: xr.Dataset) -> xr.Dataset:
    blocks = {
        f"{name}_blocks": ("block", one) for name, one in zip(Step._fields, _linearised(raw).T, strict=True)
    }
    result = with_estimates(raw.drop_vars(["gram_blocks", "reference_energy"]).assign(blocks))
    result = widened(result, **old_files.lanczos_biases(result))
    result["independent_samples"] = independent_samples(result.start_energy_blocks)
    for name in ("start_energy", "energy", "extrapolated_energy"):
        result[f"{name}_error"] = np.hypot(with_rounding(result, name), EIGENSTATE * energy_unit(result))
    for name in ("start_variance", "variance"):
        result[f"{name}_error"] = np.hypot(result[f"{name}_error"], EIGENSTATE * energy_unit(result) ** 2)
    fall, fall_error = estimate(result.start_variance_blocks - result.variance_blocks)
    if not result.alpha:  # an eigenstate, which any α leaves as it is
        result["alpha_error"] = np.inf
    elif not abs(result.alpha) > CLEAR * result.alpha_error:  # far from linear in the noise
        result["variance_error"] = result["extrapolated_energy_error"] = np.inf
    elif not fall > CLEAR * fall_error:
        result["extrapolated_energy_error"] = np.inf
    return concluded(result, _doubts(result))


def _doubts(result: xr.Dataset) -> Iterator[Doubt]:
    yield from rounding_doubts(result)
    is_eigenstate = not result.alpha and result.sizes["block"] >= FEWEST_SAMPLES
    if not is_eigenstate and not result.independent_samples >= FEWEST_SAMPLES:
        yield too_short(result, "sweeps")
    elif not is_eigenstate and not result.start_variance > 2 * CLEAR * noise_of(result, "start_variance"):
        yield doubt("too short", result, why="a few visits make all of the variance", length="sweeps")
