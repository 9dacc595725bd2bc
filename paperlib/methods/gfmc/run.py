"""The calls that project a state."""

import math
import warnings
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ... import checks
from ...analysis import correlations
from ...analysis.blocks import join
from ...analysis.fits import RAREST_CHI2, fit_powers
from ...analysis.labels import labelled
from ...model import Heisenberg
from ...running.executors import Pool, side_by_side
from ...running.loop import MOST_PARTS, SEED_STRIDE
from ...running.store import Store
from ...states.ansatz import Ansatz
from ...walk.limits import check_inputs
from .analysis import analyse
from .importance import Importance, check_importance
from .missed import with_missed_energy
from .population import Projector
from .tally import Schedule

# Imaginary times, in units of 1/J.
TIME, FORWARD_TIME = 100.0, 10.0
INTERVAL = 0.25  # between branchings
CORRECTION_TIME = 5.0
WARMUP_TIME = 20.0
MOST_PIECES = 1000


def run_gfmc(
    model: Heisenberg,
    state: Ansatz,
    k: float | str = 1.0,
    walkers: int = 1000,
    time: float | None = None,
    *,
    measure: str | Iterable[str] = (),
    forward_time: float | None = None,
    correction_time: float | None = None,
    importance: Importance = None,
    seed: int = 0,
    warmup: float | None = None,
    populations: int = 1,
    pieces: int = 1,
    precision: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    store: Store = None,
) -> xr.Dataset:
    """Project the guide `state` onto the ground state of H_eff, and measure for the imaginary `time`.

    H_eff keeps K H(x, x') where the guide's ψ(x) H(x, x') ψ(x') is negative, and drops the other elements.
    Its diagonal leaves the guide's local energy as it was (Sec. II C). `k=1` is fixed node, whose energy
    lies between the guide's and the ground state's. `k="auto"` takes the paper's K from a VMC run, and is no
    bound. If the state or H is complex, H_eff keeps the real parts of those elements (fixed phase).

    Returns the `energy` per site, with correcting factors that span `correction_time`. `measure` adds the
    "spin" and "dimer" correlations of `run_vmc`, walked forward for `forward_time`. "dynamics" adds
    `decay(n1, n2, tau)` = S(k, τ) up to that time, and its rate `excitation_energy(n1, n2)` (Sec. II D).
    That is a level of H_eff, which on a frustrated lattice can lie far from H's; `run_spectrum` uses H.
    "transverse" adds the transverse correlations as a *mixed estimate* ⟨ψ|O|φ⟩ / ⟨ψ|φ⟩ between the guide ψ
    and the projected state φ, since forward walking reaches only what is diagonal in Sᶻ.

    By default `time` is 100/J and `forward_time` 10/J, where J is `model.unit`. `correction_time` is 5 over
    the largest coupling, once that is rounded up to a power of two: 5 at J' = 1, and 2.5 at J' = 1.1.

    `importance="auto"` steers the walkers by the guide times a fitted long-range Jastrow factor, so that far
    fewer of them will do. A table like `jastrow` gives that factor instead. Energies, forward-walked values
    and decay rates stay the same. Mixed estimates and S(k, τ) have the steering function on their left.

    Each of `populations` runs for the whole `time`, on all `workers` or as one task of an `executor`.
    `pieces` repeats all that with other seeds, stores each on its own and returns their `combine`, so more
    pieces later cost only the new ones. `docs/interface.md` lists every variable and option.
    """
    check_inputs(model, state, precision)
    schedule = _schedule(model, measure, forward_time, correction_time, warmup)
    if "dynamics" in schedule.measure and state.sz and not (model.is_real and state.is_real):
        raise ValueError(
            f"With sz={state.sz} and a complex state, dm or a twist, E(k) and E(−k) can differ. H_eff is "
            "real, so measure='dynamics' would give both the same energy. Drop that measure, or use sz=0."
        )
    pieces = checks.count("pieces", pieces, most=MOST_PIECES)
    first = Projector(
        model=model,
        state=state,
        k=checks.hopping_scale(k),
        walkers=checks.count("walkers", walkers, 2),
        schedule=schedule,
        importance=check_importance(importance, model),
        seed=checks.count("seed", seed, 0),
        precision=precision,
        branchings=_branchings("time", TIME / model.unit if time is None else time, schedule.interval),
        populations=checks.count("populations", populations, most=MOST_PARTS),
        pieces=pieces,
        is_serial=executor is None,  # one population at a time, with its walkers shared among the threads
    )
    seeds = [first.seed + n * SEED_STRIDE for n in range(pieces)]
    calls = [partial(replace(first, seed=one).fetch, Pool(workers, executor), store) for one in seeds]
    raws = [call() for call in calls] if executor is None or pieces == 1 else side_by_side(calls)
    return analyse(raws[0] if pieces == 1 else join([with_missed_energy(raw) for raw in raws]))


def _schedule(
    model: Heisenberg,
    measure: str | Iterable[str],
    forward_time: float | None,
    correction_time: float | None,
    warmup: float | None,
) -> Schedule:
    # Weights spread in proportion to the largest coupling. A power of two keeps round times on the grid.
    speed = 2.0 ** math.ceil(math.log2(model.largest_coupling))
    interval = INTERVAL / speed
    measure = correlations.check_measure(measure, (*correlations.KINDS, "dynamics"))
    if forward_time is None:
        forward_time = FORWARD_TIME / model.unit
    forward = _branchings("forward_time", forward_time, interval, or_zero=True)
    if not measure:
        forward = 0
    if warmup is None:
        warmup = WARMUP_TIME / model.unit + forward * interval
    if correction_time is None:
        correction_time = CORRECTION_TIME / speed
    return Schedule(
        interval=interval,
        warmup=max(forward, _branchings("warmup", warmup, interval, or_zero=True)),  # ancestors must exist
        correction=_branchings("correction_time", correction_time, interval, or_zero=True),
        measure=measure,
        forward=forward,
    )


def _branchings(name: str, time: float, interval: float, *, or_zero: bool = False) -> int:
    return math.ceil(checks.positive(name, time, or_zero=or_zero) / interval)


def scan_walkers(
    model: Heisenberg,
    state: Ansatz,
    k: float | str = 1.0,
    walkers: Sequence[int] = (125, 250, 500, 1000),
    time: float | None = None,
    **options: Any,
) -> xr.Dataset:
    """`run_gfmc` with these `options` for each number n of `walkers`, and the fit E(n) = energy + c / n.

    Returns `scanned_energy(walkers)`, the limit `energy`, and `bias` = c / n at the largest population.
    """
    numbers = sorted({checks.count("walkers", n, 2) for n in np.atleast_1d(walkers)})
    if len(numbers) < 2:
        raise ValueError(f"walkers={walkers!r} is no scan. Give two or more different numbers.")
    *smaller, largest = numbers
    last = run_gfmc(model, state, k, largest, time, **options)  # first, so that a refusal comes at once
    # The others are meant to be too small.
    with warnings.catch_warnings(action="ignore", category=checks.SimulationWarning):
        runs = [*(run_gfmc(model, state, k, n, time, **options) for n in smaller), last]
    scan = xr.Dataset(coords={"walkers": numbers})
    for name in ("energy", "energy_error", "weight_efficiency"):
        scan[f"scanned_{name}"] = "walkers", [float(run[name]) for run in runs]
    fit = population_fit(scan)
    energy, bias = fit.coefficient.values / (1, largest)
    energy_error, bias_error = fit.coefficient_error.values / (1, largest)
    scan = scan.assign(
        energy=energy, energy_error=energy_error, bias=bias, bias_error=bias_error, p_value=fit.p_value
    )
    return labelled(scan, last)


def population_fit(scan: xr.Dataset) -> xr.Dataset:
    """The line in 1/n. It holds for large n, so the smallest populations are left out while it misses."""
    fit = fit_powers(1 / scan.walkers, scan.scanned_energy, scan.scanned_energy_error + 1e-15, (1,))
    return population_fit(scan.isel(walkers=slice(1, None))) if fit.p_value < RAREST_CHI2 else fit
