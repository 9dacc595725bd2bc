"""Variational Monte Carlo (Sec. II A)."""

import copy
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import numpy as np
import xarray as xr

from ..analysis import binning, correlations
from ..analysis.blocks import FEWEST_SAMPLES, independent_samples, merge_blocks, ratio_blocks, with_estimates
from ..analysis.controls import subtract_controls, trusted
from ..analysis.doubts import concluded, doubt
from ..analysis.labels import energy_unit
from ..kernels import controls, sample
from ..model import Heisenberg
from ..running.checkpoint import Part
from ..running.executors import Pool
from ..running.segments import random_stream
from ..running.store import Store
from ..states.ansatz import Ansatz
from ..walk.determinants import exchange_ratios
from ..walk.limits import check_room, seconds_per_exchange
from ..walk.markov import Chain, sweep_length, walk_chain
from ..walk.precision import rounding_doubts, with_records, with_rounding
from ..walk.rare_moves import SMALL_CLUSTER, unvisited
from ..walk.stripes import stripe_doubts, with_stripe_excess
from .chains import ChainSampler

BLOCKS = 1024  # for the control variates to be fitted to; fewer are stored
STORED_BLOCKS = 256
LONG_BLOCKS = 48  # of correlations
RARE_EVENT = 0.1  # what one visit to a rare configuration may add to a control, times its weight
FEWEST_EVENTS = 150  # of moves × total variance / J², about the visits that set a good state apart
MOST_MISSED = 0.1  # of the variance; what a run misses would bias its control variates
FROZEN_ACCEPTANCE = 1e-3


def run_vmc(
    model: Heisenberg,
    state: Ansatz,
    sweeps: int = 10_000,
    *,
    measure: str | Iterable[str] = (),
    seed: int = 0,
    warmup: int | None = None,
    chains: int = 8,
    precision: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    store: Store = None,
) -> xr.Dataset:
    """Sample |ψ|² for `sweeps` sweeps in all, shared among `chains` that each warm up first.

    The energy is the mean of the local energy E_L(x) = ⟨x|H|ψ⟩ / ⟨x|ψ⟩ (Sec. II A). Returns `energy` and
    `variance` per site, `k_inverse` (Sec. II C 2) and `acceptance`, each with its `_error`. `measure="spin"`
    adds `spin_correlation(r1, r2)` and `structure_factor(n1, n2)`, and "dimer" adds
    `dimer_correlation(r1, r2)` (Sec. III C). "transverse" adds `transverse_correlation(r1, r2)`, which is
    ⟨SˣSˣ + SʸSʸ⟩/2, and `transverse_structure_factor(n1, n2)`. `docs/interface.md` lists every variable and
    option.
    """
    sampler = Sampler(model, state, seed, warmup, chains, precision, measure)
    return analyse(sampler.fetch(sweeps, workers, executor, store))


@dataclass
class Sampling(Part):
    """One chain of a VMC run, and its bins of weighted sums over sweeps."""

    chain: Chain = field(default_factory=Chain)
    sums: np.ndarray = field(default_factory=binning.empty)  # (bins, sample.COLUMNS)
    controls: np.ndarray = field(default_factory=binning.empty)  # (bins, 2, CONTROLS)
    snapshots: np.ndarray = field(default_factory=binning.empty)  # (bins, 2) weight and acceptance
    weight: np.ndarray = field(default_factory=binning.empty)  # (long bins,) of the power spectra below
    spin: np.ndarray = field(default_factory=binning.empty)  # (long bins, half, l2)
    dimer: np.ndarray = field(default_factory=binning.empty)  # likewise
    transverse: np.ndarray = field(default_factory=binning.empty)  # likewise


@dataclass
class Sampler(ChainSampler):
    """The settings of a VMC run."""

    measure: Any  # becomes a tuple of names

    method, version, title, part = "vmc", 2, "VMC", Sampling

    def __post_init__(self) -> None:
        super().__post_init__()
        self.measure = correlations.check_measure(self.measure, correlations.KINDS)

    @property
    def segment(self) -> int:
        """Long enough to make its rebuild cheap."""
        return min(2000, max(256, 100_000 // sweep_length(self.model.lattice)))

    def targets(self, length: int) -> list[int]:
        return [self.warmup + share for share in super().targets(length)]

    def plan(self, pool: Pool, length: int) -> float:
        lattice, targets = self.model.lattice, self.targets(length)
        size = len(targets) * (2000 + 24 * lattice.sites * len(self.measure))
        check_room(self.state, *pool.room(), f"chains={self.chains}", size, "Use fewer chains.")
        return sum(targets) * sweep_length(lattice) * seconds_per_exchange(self.state)

    def advance(self, part: Sampling, stop: int) -> Sampling:
        part, rng = copy.deepcopy(part), random_stream(self.seed, part.index, part.done)
        wanted = {"controls": True, "exchanges": "transverse" in self.measure}
        part.chain, found = walk_chain(
            self.model, self.state, self.precision, part.chain, rng, stop - part.done, None, **wanted
        )
        held, still_warming = max(0, part.done - self.warmup), max(0, self.warmup - part.done)

        def added(bins: np.ndarray, rows: np.ndarray, blocks: int) -> np.ndarray:
            return binning.add(bins, held, rows[still_warming:], max(2, blocks // self.chains))

        part.sums = added(part.sums, found.sums, BLOCKS)
        part.controls = added(part.controls, found.controls, BLOCKS)
        snapshots = np.stack([found.weight, found.weight * found.acceptance], axis=1)
        part.snapshots = added(part.snapshots, snapshots, BLOCKS)
        part.weight = added(part.weight, found.weight, LONG_BLOCKS)
        for kind in self.measure:
            if kind == "transverse":
                spectra = correlations.transverse_power(found.exchanges)
            else:
                spectra = correlations.power(correlations.modes(self.model.lattice, found.spins, kind))
            setattr(
                part, kind, added(getattr(part, kind), found.weight[:, None, None] * spectra, LONG_BLOCKS)
            )
        part.done = stop
        return part

    def collect(self, pool: Pool, parts: list[Sampling]) -> xr.Dataset:
        """The blocks of all chains, end to end."""

        def joined(bins_of: Callable[[Sampling], np.ndarray]) -> np.ndarray:
            return np.concatenate([binning.filled(bins_of(part), part.done - self.warmup) for part in parts])

        lattice, sums = self.model.lattice, joined(lambda part: part.sums).T
        snapshot_weight, accepted = joined(lambda part: part.snapshots).T
        plain = ratio_blocks(sums[sample.ENERGY], sums[sample.WEIGHT])
        square = ratio_blocks(sums[sample.SQUARE], sums[sample.WEIGHT])
        measured = ratio_blocks(sums[sample.MEASURED_ENERGY], sums[sample.MEASURED_WEIGHT])
        zeros = joined(lambda part: part.controls)[..., _valid_controls(self.state)].reshape(len(plain), -1)
        measured_weight = sums[sample.MEASURED_WEIGHT].mean()
        zeros = np.column_stack([zeros / measured_weight, (measured - plain) / self.model.unit])
        improved = subtract_controls(measured, zeros, RARE_EVENT / measured_weight)
        variance = square - plain.mean() * (2 * plain - plain.mean())
        moves = sum(part.chain.moves for part in parts)
        is_searched = lattice.sites <= SMALL_CLUSTER and not self.state.is_saturated
        missed = (
            self._missed_variance(parts[0].chain, moves, plain.mean(), variance.mean()) if is_searched else 0
        )
        has_enough_to_fit = moves * variance.mean() > FEWEST_EVENTS * self.model.unit**2
        if self.state.sz or not self.model.is_isotropic:  # the other safeguards fall short there
            has_enough_to_fit &= missed * lattice.sites < MOST_MISSED * variance.mean()
        blocks = {
            "energy": (trusted(improved, plain) if has_enough_to_fit else plain) / lattice.sites,
            "plain_energy": plain / lattice.sites,
            "variance": variance / lattice.sites,
            "k_inverse": ratio_blocks(sums[sample.ALLOWED_TWIST], sums[sample.TWIST]),
            "acceptance": ratio_blocks(accepted, snapshot_weight),
        }
        data = xr.Dataset(attrs=correlations.attributes(lattice))
        for name, values in blocks.items():
            data[f"{name}_blocks"] = "block", merge_blocks(values, STORED_BLOCKS)
        for kind in self.measure:
            spectra = ratio_blocks(joined(attrgetter(kind)), joined(lambda part: part.weight))
            data[f"{kind}_power_blocks"] = ("long_block", "half", "across"), spectra.astype(np.float32)
        data["moves"] = data["visits"] = moves
        if self.state.is_saturated:
            data.attrs["saturated"] = 1
            data["k_inverse_blocks"] = xr.ones_like(data.k_inverse_blocks)  # there are no moves to scale
        if is_searched:
            data["missed_variance"] = missed
        data = with_stripe_excess(data, self.state, np.array([part.chain.spins for part in parts]))
        return with_records(data, self.precision, [part.chain.rounding for part in parts])

    def _missed_variance(self, chain: Chain, moves: int, energy: float, variance: float) -> float:
        """Per site, given the total `energy` and `variance`. Local energies are large near a node."""
        model, state = self.model, self.state
        spins, shares, orbitals = unvisited(
            model, state, self.precision, chain, moves, random_stream(self.seed)
        )
        ratios = exchange_ratios(model, state, orbitals, spins)
        local = model.diagonal(spins) + np.sum(model.off_diagonal(spins) * ratios, axis=1)
        return abs(shares @ (np.abs(local - energy) ** 2 - variance)) / model.lattice.sites


def _valid_controls(state: Ansatz) -> np.ndarray:
    index = np.arange(controls.CONTROLS)
    if not state.is_real:  # the kernel keeps only the real part of a complex ratio
        return (index >= controls.LINEAR_FLOW) & (index < controls.DAMPED_FLOW)
    return (index != controls.ROTATION) | state.is_singlet


def analyse(raw: xr.Dataset) -> xr.Dataset:
    """Estimates, errors and warnings from stored blocks."""
    result = correlations.with_least_errors(with_estimates(correlations.expand(raw)))
    result["energy_error"] = with_rounding(result)
    result["variance_error"] = np.hypot(result.variance_error, result.get("missed_variance", 0))
    result["independent_samples"] = independent_samples(raw.plain_energy_blocks)
    return concluded(result, _doubts(result))


def stored_form(result: xr.Dataset) -> xr.Dataset:
    """The inverse of `analyse`."""
    blocks = [f"{name}_blocks" for name in ("energy", "plain_energy", "variance", "k_inverse", "acceptance")]
    stored = (*blocks, "moves", "visits", "missed_variance", "stripe_excess", "drift", "spoiled")
    return result[[name for name in stored if name in result]].assign(correlations.contract(result))


def _doubts(result: xr.Dataset) -> Iterator[str]:
    yield from rounding_doubts(result)
    yield from stripe_doubts(result)
    if not np.isfinite(result.energy):
        yield doubt("not finite", result)
    elif result.attrs.get("saturated"):  # there is one configuration, and nothing to sample
        return
    elif result.acceptance < FROZEN_ACCEPTANCE:
        yield doubt("frozen", result)
    elif result.independent_samples < FEWEST_SAMPLES and not _is_eigenstate(result):
        yield doubt("too short", result, length="sweeps")
    elif _only_grazes_rare_configurations(result):
        yield doubt("almost an eigenstate", result, miss=result.variance / energy_unit(result))


def _only_grazes_rare_configurations(result: xr.Dataset) -> bool:
    """An error far below that of independent samples: the variance comes from visits that end at once.

    Beyond those lie slower configurations, whose share of the energy is about the variance over J.
    """
    if result.variance <= result.energy_error * energy_unit(result):
        return False
    sites = result.attrs["l1"] * result.attrs["l2"]
    return bool(16 * result.plain_energy_error**2 * sites * result.moves < result.variance)


def _is_eigenstate(result: xr.Dataset) -> bool:
    return bool(result.variance < 1e-9 * energy_unit(result) ** 2 and result.sizes["block"] >= FEWEST_SAMPLES)
