"""The calls that project a state."""

import math
import warnings
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import xarray as xr

from ... import checks
from ...analysis import correlations
from ...analysis.blocks import join
from ...analysis.doubts import reported
from ...analysis.fits import RAREST_CHI2, fit_powers
from ...analysis.labels import labelled
from ...model import Heisenberg
from ...running.executors import Pool, side_by_side
from ...running.goal import ERROR, Error, Goal
from ...running.loop import MOST_PARTS, SEED_STRIDE
from ...running.store import Store
from ...states.ansatz import Ansatz
from ...walk.limits import check_inputs
from ...walk.markov import is_small
from .analysis import analyse
from .importance import Importance, check_importance
from .missed import with_missed_energy
from .population import Projector, first_forward_time, first_walkers
from .tally import Schedule

# Imaginary times, in units of 1/J.
TIME = 100.0
FORWARD_TIME = 10.0  # with a given `time`
WARMUP_TIME = 20.0, 12.0  # likewise, and in a run that checks it
INTERVAL = 0.25  # between branchings
CORRECTION_TIME = 5.0
WALKERS = 1000
MOST_PIECES = 1000


def run_gfmc(
    model: Heisenberg,
    state: Ansatz,
    k: float | str = 1.0,
    walkers: int | None = None,
    time: float | None = None,
    *,
    error: Error = None,
    budget: float | None = None,
    measure: str | Iterable[str] = (),
    forward_time: float | None = None,
    correction_time: float | None = None,
    importance: Importance = "default",
    seed: int = 0,
    warmup: float | None = None,
    populations: int = 1,
    pieces: int = 1,
    precision: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    store: Store = None,
) -> xr.Dataset:
    """Project the guide `state` onto the ground state of H_eff, until the energy's error is at most `error`.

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

    `error` and `budget` are as in `run_vmc`. The run chooses its `walkers`, `importance` and `forward_time`,
    unless you give them, and starts again with better ones if their bias exceeds its noise. With a `time` in
    place of `error` it measures for that imaginary time, by default with 1,000 walkers, no importance
    function and a `forward_time` of 10/J, where J is `model.unit`. `correction_time` is 5 over the largest
    coupling, once that is rounded up to a power of two: 5 at J' = 1, and 2.5 at J' = 1.1.

    `importance="auto"` steers the walkers by the guide times a fitted long-range Jastrow factor, so that far
    fewer of them will do. A table like `jastrow` gives that factor instead. "flat" steers by √|ψ|, for a poor
    guide on a small cluster. Energies, forward-walked values and decay rates stay the same. Mixed estimates
    and S(k, τ) have the steering function on their left.

    Each of `populations` runs for the whole time, on all `workers` or as one task of an `executor`.
    `pieces` repeats all that with other seeds, stores each on its own and returns their `combine`, so more
    pieces later cost only the new ones. `docs/interface.md` lists every variable and option.
    """
    check_inputs(model, state, precision)
    pieces = checks.count("pieces", pieces, most=MOST_PIECES)
    is_open, importance = time is None and pieces == 1, check_importance(importance, model)
    is_left = walkers is None, forward_time is None, importance == "default"
    if forward_time is None:
        forward_time = (first_forward_time(state) if is_open else FORWARD_TIME) / model.unit
    schedule = _schedule(model, measure, forward_time, correction_time, warmup, is_open)
    if "dynamics" in schedule.measure and state.sz and not (model.is_real and state.is_real):
        raise ValueError(
            f"With sz={state.sz} and a complex state, dm or a twist, E(k) and E(−k) can differ. H_eff is "
            "real, so measure='dynamics' would give both the same energy. Drop that measure, or use sz=0."
        )
    if importance == "flat" and (k != 1 or schedule.needs_the_guide):
        raise ValueError("importance='flat' needs k=1, a forward_time above zero, and no 'dynamics'.")
    if importance == "default":  # a mixed estimate is wanted with the guide itself on its left
        is_mixed = "transverse" in schedule.measure or (schedule.measure and not schedule.forward)
        importance = "auto" if is_open and not (is_small(state) or is_mixed) else None
    if walkers is None:
        walkers = first_walkers(state) if is_open else WALKERS
    default = {"energy": ERROR * model.unit} if is_open else {}
    goal = Goal.of(analyse, error, budget, default, correlations.estimates(schedule.measure))
    first = Projector(
        model=model,
        state=state,
        k=checks.hopping_scale(k),
        walkers=checks.count("walkers", walkers, 2),
        schedule=schedule,
        importance=importance,
        seed=checks.count("seed", seed, 0),
        precision=precision,
        branchings=_branchings("time", TIME / model.unit if time is None else time, schedule.interval),
        populations=checks.count("populations", populations, most=MOST_PARTS),
        pieces=pieces,
        is_serial=executor is None,  # one population at a time, with its walkers shared among the threads
        is_open=is_open,
        own_choices=set(compress(("walkers", "forward", "importance"), is_left)),
    )
    if pieces == 1:
        return first.converge(goal, Pool(workers, executor), store)
    if budget and (seconds := pieces * first.plan(Pool(workers, executor))) > goal.seconds:
        goal.refuse(first.title, seconds)
    seeds = [first.seed + n * SEED_STRIDE for n in range(pieces)]
    calls = [partial(replace(first, seed=one).fetch, Pool(workers, executor), store) for one in seeds]
    raws = [call() for call in calls] if executor is None else side_by_side(calls)
    return reported(analyse(join([with_missed_energy(raw) for raw in raws])))


def _schedule(
    model: Heisenberg,
    measure: str | Iterable[str],
    forward_time: float,
    correction_time: float | None,
    warmup: float | None,
    is_open: bool,
) -> Schedule:
    # Weights spread in proportion to the largest coupling. A power of two keeps round times on the grid.
    speed = 2.0 ** math.ceil(math.log2(model.largest_coupling))
    interval = INTERVAL / speed
    measure = correlations.check_measure(measure, (*correlations.KINDS, "dynamics"))
    forward = _branchings("forward_time", forward_time, interval, or_zero=True)
    if not measure:
        forward = 0
    if warmup is None:
        warmup = WARMUP_TIME[is_open] / model.unit + forward * interval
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
    time = TIME / model.unit if time is None else time
    last = run_gfmc(model, state, k, largest, time, **options)  # first, so that a refusal comes at once
    # The others are meant to be too small.
    with warnings.catch_warnings(action="ignore", category=checks.SimulationWarning):
        runs = [*(run_gfmc(model, state, k, n, time, **options) for n in smaller), last]
    scan = xr.Dataset(coords={"walkers": numbers})
    for name in ("energy", "energy_error", "weight_efficiency"):
        scan[f"scanned_{name}"] = "walkers", [float(run[name]) for run in runs]
    sized = np.array([float(run.energy_bias) for run in runs])  # the scan itself is to measure that
    scan["scanned_energy_error"] = np.sqrt(scan.scanned_energy_error**2 - sized**2)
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
