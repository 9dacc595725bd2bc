"""Variational Monte Carlo (Sec. II A)."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import xarray as xr

from . import bins, checks, correlations, stats
from .ansatz import Ansatz
from .chains import default_warmup, sweep_length, walk_chain
from .guide import check_run, seconds_per_exchange, use_double
from .kernels import controls, sample
from .model import Heisenberg
from .parallel import Pool
from .runs import Run, random_stream
from .store import Part, Store

METHOD_VERSION = 1
BLOCKS = 1024  # for the control variates to be fitted to; fewer are stored
STORED_BLOCKS = 256
LONG_BLOCKS = 48  # of correlations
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

    Returns `energy` and `variance` per site, `k_inverse` and `acceptance`. `measure` adds "spin" and
    "dimer" correlations. `docs/interface.md` lists every variable.
    """
    pool = Pool(workers, executor)
    check_run(model, state, precision, 0, pool.workers)
    sweeps = checks.count("sweeps", sweeps)
    sampler = _Sampler(
        model,
        state,
        correlations.check_measure(measure, ("spin", "dimer")),
        checks.count("seed", seed, 0),
        default_warmup(model.lattice) if warmup is None else checks.count("warmup", warmup, 0),
        checks.count("chains", chains),
        precision,
    )
    inputs = {"method": "vmc", "method_version": METHOD_VERSION, **vars(sampler)}
    run = Run(f"VMC, {model}", inputs, {"sweeps": sweeps}, store, pool)
    n, length = sampler.chains, sweep_length(model.lattice)
    targets = [sampler.warmup + (sweeps + index) // n for index in range(max(0, n - sweeps), n)]
    segment = min(2000, max(256, 100_000 // length))  # long enough to make its rebuild cheap

    def simulate() -> xr.Dataset:
        return sampler.collect(run.advance_all(sampler.advance, targets, segment, pool))

    return analyse(run.fetch(simulate, sum(targets) * length * seconds_per_exchange(state)))


@dataclass(frozen=True)
class _Sampler:
    model: Heisenberg
    state: Ansatz
    measure: tuple[str, ...]
    seed: int
    warmup: int
    chains: int
    precision: str

    def advance(self, chain: Part, stop: int) -> Part:
        done = chain["done"]
        rng = random_stream(self.seed, chain["index"], done)
        chain, found = walk_chain(
            self.model, self.state, self.precision, chain, rng, stop - done, controls=True
        )
        rows = {
            "sums": found.sums,
            "controls": found.controls,
            "snapshots": np.stack([found.weight, found.weight * found.acceptance], 1),
        }
        long_rows = {"weight": found.weight}
        for kind in self.measure:
            spectra = correlations.power(correlations.modes(self.model.lattice, found.spins, kind))
            long_rows[kind] = found.weight[:, None, None] * spectra
        for group, total in ((rows, BLOCKS), (long_rows, LONG_BLOCKS)):
            for name, values in group.items():
                empty = np.zeros((max(2, total // self.chains), *values.shape[1:]))
                chain[name] = chain.get(name, empty).copy()
                bins.add(chain[name], max(0, done - self.warmup), values[max(0, self.warmup - done) :])
        return chain | {"done": stop}

    def collect(self, chains: list[Part]) -> xr.Dataset:
        def joined(name: str) -> np.ndarray:
            return np.concatenate([bins.filled(chain[name], chain["done"] - self.warmup) for chain in chains])

        lattice, sums, snapshots = self.model.lattice, joined("sums").T, joined("snapshots").T
        plain = stats.ratio_blocks(sums[sample.ENERGY], sums[sample.WEIGHT])
        square = stats.ratio_blocks(sums[sample.SQUARE], sums[sample.WEIGHT])
        glanced = stats.ratio_blocks(sums[sample.GLANCE_ENERGY], sums[sample.GLANCE_WEIGHT])
        zeros = joined("controls")[..., _valid_controls(self.state)].reshape(len(plain), -1)
        energy = stats.subtract_controls(glanced, np.column_stack([zeros, glanced - plain]))
        blocks = {
            "energy": (energy if np.var(energy) < np.var(plain) / 1.2 else plain) / lattice.sites,
            "plain_energy": plain / lattice.sites,
            "variance": (square - plain.mean() * (2 * plain - plain.mean())) / lattice.sites,
            "k_inverse": stats.ratio_blocks(sums[sample.ALLOWED_TWIST], sums[sample.TWIST]),
            "acceptance": stats.ratio_blocks(snapshots[1], snapshots[0]),
        }
        data = xr.Dataset(attrs={"l1": lattice.l1, "l2": lattice.l2})
        for name, values in blocks.items():
            data[f"{name}_blocks"] = "block", stats.merge_blocks(values, STORED_BLOCKS)
        for kind in self.measure:
            spectra = stats.ratio_blocks(joined(kind), joined("weight")).astype(np.float32)
            data[f"{kind}_power_blocks"] = ("long_block", "half", "across"), spectra
        data["moves"] = sum(chain["moves"] for chain in chains)
        data["drift"] = max(chain["drift"] for chain in chains)
        doubles = any(use_double(self.precision, chain["strikes"]) for chain in chains)
        return data.assign_attrs(precision="float64" if doubles else "float32")


def _valid_controls(state: Ansatz) -> np.ndarray:
    index = np.arange(controls.CONTROLS)
    if not state._paired:  # the kernel keeps only the real part of a complex ratio
        return (index >= controls.LINEAR_FLOW) & (index < controls.DAMPED_FLOW)
    return (index != controls.ROTATION) | state._is_singlet


def analyse(raw: xr.Dataset) -> xr.Dataset:
    """Estimates, errors and warnings from stored blocks."""
    result = stats.with_estimates(correlations.expand(raw))
    # On a tiny cluster the control variates can leave less noise than rounding does.
    result["energy_error"] = np.hypot(result.energy_error, 2 * np.finfo(raw.attrs["precision"]).eps)
    result["independent_samples"] = stats.independent_samples(raw.plain_energy_blocks)
    return checks.report_doubts(result, _doubts(result))


def _doubts(result: xr.Dataset) -> Iterator[str]:
    if not np.isfinite(result.energy):
        yield "The energy is not finite. Try precision='float64', or smaller Jastrow terms."
    elif result.acceptance < FROZEN_ACCEPTANCE:
        yield (
            f"The chains are frozen (acceptance {float(result.acceptance):.1g}), so they may miss most of "
            "the state. Check its parameters, the Jastrow terms first."
        )
    elif result.independent_samples < stats.FEWEST_SAMPLES and not _is_eigenstate(result):
        yield (
            f"The run is too short for an error bar: it holds about {float(result.independent_samples):.0f} "
            "independent samples. Raise sweeps."
        )


def _is_eigenstate(result: xr.Dataset) -> bool:
    return bool(result.variance < 1e-9 and result.sizes["block"] >= stats.FEWEST_SAMPLES)
