"""The call that projects a state."""

import math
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
from ...running.segments import MOST_PARTS, Run
from ...running.store import Predecessor, Store
from ...states import jastrow
from ...states.ansatz import Ansatz
from ...walk.cost import EXCHANGES_PER_TIME, seconds_per_exchange
from ...walk.limits import check_inputs, check_room, table_bytes
from ...walk.precision import is_spoiled
from ..vmc import run_vmc
from .analysis import analyse
from .importance import Fitter, Importance, check_importance, fit_importance
from .population import SEGMENT, Population, Projector
from .tally import Schedule

# Imaginary times, for couplings up to one.
INTERVAL = 0.25  # between branchings
CORRECTION_TIME = 5.0
WARMUP_TIME = 20.0
METHOD_VERSION = 2
# Its waits could miss large gains of weight, which one configuration can bring only on a small cluster.
VERSION_1 = Predecessor({"method_version": 1}, lambda raw: raw.l1 * raw.l2 > 24 and not is_spoiled(raw))


def run_gfmc(
    model: Heisenberg,
    state: Ansatz,
    k: float | str = "auto",
    walkers: int = 1000,
    time: float = 100.0,
    *,
    measure: str | Iterable[str] = (),
    forward_time: float = 10.0,
    correction_time: float | None = None,
    importance: Importance = None,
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

    Returns the `energy` per site, with correcting factors that span `correction_time`: by default 5
    over the largest coupling. `measure` adds the
    "spin" and "dimer" correlations of `run_vmc`, walked forward for `forward_time`. "dynamics" adds
    `decay(n1, n2, tau)` = S(k, τ) up to that time, and its rate `excitation_energy(n1, n2)` (Sec. II D).

    `importance="auto"` steers the walkers by the guide times a fitted long-range Jastrow factor, so that far
    fewer of them will do. A table like `jastrow` gives that factor instead. Energies, forward-walked values
    and decay rates stay the same. Mixed estimates and S(k, τ) have the steering function on their left.

    Each of `populations` runs for the whole `time`, on all `workers` or as one task of an `executor`.
    `docs/interface.md` lists every variable and option.
    """
    pool = Pool(workers, executor)
    check_inputs(model, state, precision)
    walkers, populations = (
        checks.count("walkers", walkers, 2),
        checks.count("populations", populations, most=MOST_PARTS),
    )
    schedule = _schedule(model, measure, forward_time, correction_time, warmup)
    length = _branchings("time", time, schedule.interval)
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
    if importance := check_importance(importance, model):  # the default leaves the hash as it was
        inputs["importance"] = importance
    title = f"{'FN' if k == 1 else 'FNE'}, {model}, {walkers} walkers"
    extent = {"time": length * schedule.interval, "populations": populations}
    run = Run(title, inputs, extent, store, pool, VERSION_1)
    total = schedule.warmup + length

    def simulate() -> xr.Dataset:
        if isinstance(k, str):
            k_inverse, k_error = _measure_k_inverse(
                model, state, seed=seed, precision=precision, workers=workers, executor=executor, store=store
            )
        else:
            k_inverse, k_error = 1 / k, 0.0
        factor = None
        if isinstance(importance, str):
            fitter = Fitter(model, state, 1 / k_inverse, schedule.interval, seed, precision)
            factor = fit_importance(fitter, Pool(workers, executor), store).importance.values
        elif importance:
            factor = jastrow.by_displacement(model.lattice, importance)
        projector = Projector(k=1 / k_inverse, schedule=schedule, importance=factor, **settings)
        if executor is None:  # one population at a time, with its walkers shared among the threads
            advance, where = partial(projector.advance, pool, run.progress.tick), Pool()
        else:
            advance, where = partial(projector.advance, Pool(), None), pool
        data = projector.collect(run.advance_all(Population, advance, [total] * populations, SEGMENT, where))
        return data.assign(k_inverse=k_inverse, k_inverse_error=k_error)

    def plan() -> float:
        memory, slots = pool.room()
        at_once = 1 if executor is None else min(populations, slots)
        size = walkers * (
            at_once * _walker_bytes(state, schedule, precision) + populations * model.lattice.sites
        )
        what = f"walkers={walkers}" + (f" in {at_once} populations at once" if at_once > 1 else "")
        check_room(state, memory, slots, what, size, "Use fewer walkers or a smaller lattice.")
        exchanges = populations * walkers * total * INTERVAL * EXCHANGES_PER_TIME * model.lattice.sites
        return 1.5 * exchanges * seconds_per_exchange(state)

    return analyse(run.fetch(simulate, plan))


def _walker_bytes(state: Ansatz, schedule: Schedule, precision: str) -> int:
    past_spectra = (schedule.forward + 1) * len(schedule.measure)
    table = table_bytes(state) * (2 if precision == "float64" else 1)
    return table + (100 + 4 * past_spectra) * state.lattice.sites


def _schedule(
    model: Heisenberg,
    measure: str | Iterable[str],
    forward_time: float,
    correction_time: float | None,
    warmup: float | None,
) -> Schedule:
    # Weights spread in proportion to the largest coupling. A power of two keeps round times on the grid.
    speed = 2 ** math.ceil(math.log2(model.couplings.max()))
    interval = INTERVAL / speed
    measure = correlations.check_measure(measure, ("spin", "dimer", "dynamics"))
    forward = _branchings("forward_time", forward_time, interval, or_zero=True)
    if not measure:
        forward = 0
    if warmup is None:
        warmup = WARMUP_TIME + forward * interval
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


def _measure_k_inverse(model: Heisenberg, state: Ansatz, **options: Any) -> tuple[float, float]:
    vmc = run_vmc(model, state, max(400, 1_000_000 // max(model.lattice.sites, 20)), chains=2, **options)
    if not 1 <= vmc.k_inverse < np.inf:
        raise ValueError(
            f"k='auto' found 1/K = {float(vmc.k_inverse):.3g} for this guide. Optimise it, or use k=1."
        )
    return float(vmc.k_inverse), float(vmc.k_inverse_error)
