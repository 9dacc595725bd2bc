"""Green function Monte Carlo with the fixed-node (FN) or the effective (FNE) Hamiltonian (Sec. II C)."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from . import checks, correlations, dynamics, stats
from .ansatz import Ansatz
from .guide import check_run, seconds_per_exchange, use_double
from .model import Heisenberg
from .parallel import Pool
from .population import INTERVAL, SEGMENT, Population
from .runs import Run
from .store import Part, Store
from .vmc import run_vmc

METHOD_VERSION = 1


def run_gfmc(
    model: Heisenberg,
    state: Ansatz,
    k: float | str = "auto",
    walkers: int = 1000,
    time: float = 100.0,
    *,
    measure: str | Iterable[str] = (),
    forward_time: float = 10.0,
    correction_time: float = 5.0,
    seed: int = 0,
    warmup: float | None = None,
    populations: int = 1,
    precision: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    store: Store = None,
) -> xr.Dataset:
    """Project the guide `state` onto the ground state of H_eff, and measure for the imaginary `time`.

    `k=1` is plain fixed node; `k="auto"` takes the paper's K from a VMC run. `measure` adds "spin" and
    "dimer" correlations, walked forward for `forward_time`, and "dynamics" up to that time. Correcting
    factors span `correction_time`. Each of `populations` runs for the whole `time`, on all `workers` or
    as one task of an `executor`. A complex state guides by its real part. `docs/interface.md` lists every
    variable.
    """
    pool = Pool(workers, executor)
    walkers, populations = checks.count("walkers", walkers, 2), checks.count("populations", populations)
    measure = correlations.check_measure(measure, ("spin", "dimer", "dynamics"))
    forward = _branchings("forward_time", forward_time, or_zero=True) * bool(measure)
    check_run(model, state, precision, walkers, pool.workers, history=(forward + 1) * len(measure))
    length = _branchings("time", time)
    settings: dict[str, Any] = {
        "model": model,
        "state": state,
        "k": checks.choice("k", k, ["auto"]) if isinstance(k, str) else checks.hopping_scale(k),
        "walkers": walkers,
        "measure": measure,
        "forward": forward,
        "correction": _branchings("correction_time", correction_time, or_zero=True),
        # Ancestors must exist before anything is measured on them.
        "warmup": max(
            forward, 80 + forward if warmup is None else _branchings("warmup", warmup, or_zero=True)
        ),
        "seed": checks.count("seed", seed, 0),
        "precision": precision,
    }
    inputs = {"method": "gfmc", "method_version": METHOD_VERSION, "interval": INTERVAL, **settings}
    title = f"{'FN' if settings['k'] == 1 else 'FNE'}, {model}, {walkers} walkers"
    run = Run(title, inputs, {"time": length * INTERVAL, "populations": populations}, store, pool)
    total = settings["warmup"] + length

    def simulate() -> xr.Dataset:
        if settings["k"] == "auto":
            k_inverse, k_error = _measure_k_inverse(
                model, state, seed=seed, precision=precision, workers=workers, executor=executor, store=store
            )
        else:
            k_inverse, k_error = 1 / settings["k"], 0.0
        population = Population(**settings | {"k": 1 / k_inverse})
        if executor is None:
            advance, where = partial(population.advance, pool, lambda: run.bar.update()), Pool()
        else:
            advance, where = partial(population.advance, Pool(), None), pool
        data = _combine(population, run.advance_all(advance, [total] * populations, SEGMENT, where))
        return data.assign(k_inverse=k_inverse, k_inverse_error=k_error)

    exchanges = populations * walkers * total * INTERVAL * 0.33 * model.lattice.sites
    return analyse(run.fetch(simulate, 1.5 * exchanges * seconds_per_exchange(state)))


def _branchings(name: str, time: float, *, or_zero: bool = False) -> int:
    return int(np.ceil(checks.positive(name, time, or_zero=or_zero) / INTERVAL))


def _measure_k_inverse(model: Heisenberg, state: Ansatz, **options: Any) -> tuple[float, float]:
    vmc = run_vmc(model, state, max(400, 1_000_000 // max(model.lattice.sites, 20)), chains=2, **options)
    if not 1 <= vmc.k_inverse < np.inf:
        raise ValueError(
            f"k='auto' found 1/K = {float(vmc.k_inverse):.3g} for this guide. Optimise it, or use k=1."
        )
    return float(vmc.k_inverse), float(vmc.k_inverse_error)


def _combine(population: Population, parts: list[Part]) -> xr.Dataset:
    each = [population.collect(part) for part in parts]
    data = xr.Dataset(coords=each[0].coords)
    for name, variable in each[0].data_vars.items():
        values = [one[name].values for one in each]
        if variable.ndim:
            data[name] = variable.dims, np.concatenate(values)
        else:
            summary = {"moves": np.sum, "drift": np.max, "trapped_weight": np.max}.get(str(name), np.mean)
            data[name] = summary(values)  # type: ignore[operator]
    data["energy_blocks"] = data.corrected_energy_blocks.sel(
        correction_time=INTERVAL * population.correction, drop=True
    )
    doubles = any(use_double(population.precision, part["strikes"]) for part in parts)
    l1, l2 = population.model.lattice.shape
    return data.assign_attrs(l1=l1, l2=l2, precision="float64" if doubles else "float32")


def analyse(raw: xr.Dataset) -> xr.Dataset:
    """Estimates, errors, fits and warnings from stored blocks."""
    result = correlations.expand(raw)
    for name in ("structure_factor", "spin_correlation", "dimer_correlation"):
        if f"{name}_blocks" in result:
            result[f"forward_{name}_blocks"] = result[f"{name}_blocks"]
            result[f"{name}_blocks"] = result[f"{name}_blocks"].isel(forward_time=-1, drop=True)
    if "decay_power_blocks" in raw:
        decay = np.moveaxis(correlations.whole_zone(raw.decay_power_blocks.values, raw.attrs["l1"]), 1, -1)
        result = result.drop_vars("decay_power_blocks").assign(
            decay_blocks=(("long_block", "n1", "n2", "tau"), decay)
        )
        result.update(dynamics.fit_decay(raw.tau.values, decay.astype(float)))

    corrected = raw.corrected_energy_blocks
    result["population_bias_blocks"] = corrected.isel(correction_time=0, drop=True) - raw.energy_blocks
    result["residual_bias_blocks"] = raw.energy_blocks - corrected.isel(correction_time=-1, drop=True)
    if "structure_factor_blocks" in result:
        forward = result.forward_structure_factor_blocks
        peak = forward.isel(forward.isel(forward_time=0, drop=True).mean("long_block").argmax(...), drop=True)
        halfway = peak.sel(forward_time=float(peak.forward_time[-1]) / 2, method="pad", drop=True)
        last = peak.isel(forward_time=-1, drop=True)
        result["forward_drift_blocks"] = (last - halfway) / last.mean()
    result = stats.with_estimates(result)
    result["independent_samples"] = stats.independent_samples(raw.energy_blocks)
    return checks.report_doubts(result, _doubts(result))


def _doubts(result: xr.Dataset) -> Iterator[str]:
    if not np.isfinite(result.energy) or (result.k_inverse > 1 and result.trapped_weight > 1e-3):
        yield (
            f"The weights collapsed: {float(result.trapped_weight):.1%} of them sit on configurations near a "
            "node, which K < 1 turns into traps. The energy is too low. Use k=1, or a better guide."
        )
    elif result.weight_efficiency < 0.5 or (
        result.residual_bias > max(3 * result.residual_bias_error, result.energy_error)
    ):
        yield (
            "The population is too small: its bias may exceed the error bar "
            f"(the correcting factors removed {float(result.population_bias):.1g} per site and keep "
            f"{float(result.weight_efficiency):.0%} of the samples). Raise walkers, or use scan_walkers."
        )
    exact = result.energy_blocks.std() < 1e-6 and result.sizes["block"] >= stats.FEWEST_SAMPLES
    if result.independent_samples < stats.FEWEST_SAMPLES and not exact:
        yield (
            f"The run is too short for an error bar: it holds about {float(result.independent_samples):.0f} "
            "independent samples. Raise time."
        )
    if "forward_drift" in result:
        if result.forward_families < 3:
            yield "Forward walking ends on fewer than three families. Raise walkers, or lower forward_time."
        elif abs(result.forward_drift) > max(3 * result.forward_drift_error, 0.01):
            yield (
                f"Forward walking has not converged: the peak of S(q) still moves by "
                f"{float(result.forward_drift):.1%} over its second half. Raise forward_time."
            )


def scan_walkers(
    model: Heisenberg,
    state: Ansatz,
    k: float | str = "auto",
    walkers: Sequence[int] = (125, 250, 500, 1000),
    time: float = 100.0,
    **options: Any,
) -> xr.Dataset:
    """`run_gfmc` for each number of `walkers`, and the `energy` extrapolated linearly in its inverse.

    `bias` is how far the fitted line lies above that limit at the largest population.
    """
    *smaller, largest = sorted({checks.count("walkers", n, 2) for n in np.atleast_1d(walkers)}) or [0]
    if not smaller:
        raise ValueError(f"walkers={walkers!r} is no scan. Give two or more different numbers.")
    last = run_gfmc(model, state, k, largest, time, **options)  # first, so that a refusal comes at once
    with warnings.catch_warnings(
        action="ignore", category=checks.SimulationWarning
    ):  # they are meant to be small
        runs = [*(run_gfmc(model, state, k, n, time, **options) for n in smaller), last]
    scan = xr.Dataset(coords={"walkers": [*smaller, largest]})
    for name in ("energy", "energy_error", "weight_efficiency"):
        scan[f"scanned_{name}"] = "walkers", [float(run[name]) for run in runs]
    fit = stats.extrapolate(largest / scan.walkers, scan.scanned_energy, scan.scanned_energy_error + 1e-15)
    (energy, bias), (energy_error, bias_error) = fit.coefficient.values, fit.coefficient_error.values
    return scan.assign(
        energy=energy, energy_error=energy_error, bias=bias, bias_error=bias_error, p_value=fit.p_value
    )
