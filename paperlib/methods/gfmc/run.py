"""The call that projects a state."""

from collections.abc import Iterable
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ... import checks
from ...analysis import correlations
from ...model import Heisenberg
from ...running.executors import Pool
from ...running.segments import Run
from ...running.store import Store
from ...states.ansatz import Ansatz
from ...walk.cost import EXCHANGES_PER_TIME, seconds_per_exchange
from ...walk.limits import check_run
from ..vmc import run_vmc
from .analysis import analyse
from .population import SEGMENT, Population, Projector
from .tally import Schedule

INTERVAL = 0.25  # imaginary time between branchings
WARMUP_TIME = 20.0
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

    H_eff keeps K H(x, x') where the guide's ψ(x) H(x, x') ψ(x') is negative, and drops the other elements.
    Its diagonal leaves the guide's local energy as it was (Sec. II C). `k=1` is plain fixed node;
    `k="auto"` takes the paper's K from a VMC run. A complex state guides by its real part.

    Returns the `energy` per site, with correcting factors that span `correction_time`. `measure` adds the
    "spin" and "dimer" correlations of `run_vmc`, walked forward for `forward_time`. "dynamics" adds
    `decay(n1, n2, tau)` = S(k, τ) up to that time, and its rate `excitation_energy(n1, n2)` (Sec. II D).

    Each of `populations` runs for the whole `time`, on all `workers` or as one task of an `executor`.
    `docs/interface.md` lists every variable and option.
    """
    pool = Pool(workers, executor)
    walkers, populations = checks.count("walkers", walkers, 2), checks.count("populations", populations)
    schedule = _schedule(measure, forward_time, correction_time, warmup)
    history = (schedule.forward + 1) * len(schedule.measure)
    check_run(model, state, precision, walkers, pool.workers, history)
    length = _branchings("time", time)
    k = checks.choice("k", k, ["auto"]) if isinstance(k, str) else checks.hopping_scale(k)
    seed = checks.count("seed", seed, 0)
    settings: dict[str, Any] = {
        "model": model,
        "state": state,
        "walkers": walkers,
        "seed": seed,
        "precision": precision,
    }
    inputs = {"method": "gfmc", "method_version": METHOD_VERSION, "k": k, **settings, **vars(schedule)}
    title = f"{'FN' if k == 1 else 'FNE'}, {model}, {walkers} walkers"
    run = Run(title, inputs, {"time": length * INTERVAL, "populations": populations}, store, pool)
    total = schedule.warmup + length

    def simulate() -> xr.Dataset:
        if isinstance(k, str):
            k_inverse, k_error = _measure_k_inverse(
                model, state, seed=seed, precision=precision, workers=workers, executor=executor, store=store
            )
        else:
            k_inverse, k_error = 1 / k, 0.0
        projector = Projector(k=1 / k_inverse, schedule=schedule, **settings)
        if executor is None:  # one population at a time, with its walkers shared among the threads
            advance, where = partial(projector.advance, pool, lambda: run.bar.update()), Pool()
        else:
            advance, where = partial(projector.advance, Pool(), None), pool
        data = projector.collect(run.advance_all(Population, advance, [total] * populations, SEGMENT, where))
        return data.assign(k_inverse=k_inverse, k_inverse_error=k_error)

    exchanges = populations * walkers * total * INTERVAL * EXCHANGES_PER_TIME * model.lattice.sites
    return analyse(run.fetch(simulate, 1.5 * exchanges * seconds_per_exchange(state)))


def _schedule(
    measure: str | Iterable[str], forward_time: float, correction_time: float, warmup: float | None
) -> Schedule:
    measure = correlations.check_measure(measure, ("spin", "dimer", "dynamics"))
    forward = _branchings("forward_time", forward_time, or_zero=True)
    if not measure:
        forward = 0
    if warmup is None:
        warmup = WARMUP_TIME + forward * INTERVAL
    return Schedule(
        interval=INTERVAL,
        warmup=max(forward, _branchings("warmup", warmup, or_zero=True)),  # ancestors must exist by then
        correction=_branchings("correction_time", correction_time, or_zero=True),
        measure=measure,
        forward=forward,
    )


def _branchings(name: str, time: float, *, or_zero: bool = False) -> int:
    return int(np.ceil(checks.positive(name, time, or_zero=or_zero) / INTERVAL))


def _measure_k_inverse(model: Heisenberg, state: Ansatz, **options: Any) -> tuple[float, float]:
    vmc = run_vmc(model, state, max(400, 1_000_000 // max(model.lattice.sites, 20)), chains=2, **options)
    if not 1 <= vmc.k_inverse < np.inf:
        raise ValueError(
            f"k='auto' found 1/K = {float(vmc.k_inverse):.3g} for this guide. Optimise it, or use k=1."
        )
    return float(vmc.k_inverse), float(vmc.k_inverse_error)
