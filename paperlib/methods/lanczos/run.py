"""The call that applies a Lanczos step."""

from concurrent.futures import Executor
from functools import partial

import xarray as xr

from ... import checks
from ...model import Heisenberg
from ...running.executors import Pool
from ...running.segments import MOST_PARTS, Run, shares
from ...running.store import Store
from ...states.ansatz import Ansatz
from ...walk.cost import seconds_per_exchange
from ...walk.limits import check_inputs, check_room, table_bytes
from ...walk.markov import default_warmup, sweep_length
from .sampler import MomentSampler, Powers
from .step import analyse

METHOD_VERSION = 1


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
    pool = Pool(workers, executor)
    check_inputs(model, state, precision)
    lattice, sweeps = model.lattice, checks.count("sweeps", sweeps)
    sampler = MomentSampler(
        model=model,
        state=state,
        seed=checks.count("seed", seed, 0),
        warmup=default_warmup(lattice) if warmup is None else checks.count("warmup", warmup, 0),
        chains=checks.count("chains", chains, most=MOST_PARTS),
        precision=precision,
    )
    inputs = {"method": "lanczos", "method_version": METHOD_VERSION, **vars(sampler)}
    run = Run(f"Lanczos step, {model}", inputs, {"sweeps": sweeps}, store, pool)
    targets = shares(sweeps, sampler.chains)
    segment = min(4000, max(256, 100_000 // sweep_length(lattice)))

    def simulate() -> xr.Dataset:
        scale = sampler.scale()
        return sampler.collect(
            scale, run.advance_all(Powers, partial(sampler.advance, scale), targets, segment, pool)
        )

    def plan() -> float:
        size = len(targets) * (3000 + lattice.sites) + 6 * pool.workers * table_bytes(state)
        check_room(state, *pool.room(), f"chains={chains}", size, "Use fewer chains.")
        sweep = sweep_length(lattice) * seconds_per_exchange(state)
        return (3 * sweeps + len(targets) * sampler.warmup) * sweep

    return analyse(run.fetch(simulate, plan))
