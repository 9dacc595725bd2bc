"""The call that compares two states."""

from concurrent.futures import Executor

import xarray as xr

from ... import checks
from ...model import Heisenberg
from ...running.executors import Pool
from ...running.segments import MOST_PARTS, Run, shares
from ...running.store import Predecessor, Store
from ...states.ansatz import Ansatz
from ...walk.cost import seconds_per_exchange
from ...walk.limits import check_inputs, check_room
from ...walk.markov import default_warmup, sweep_length
from ...walk.rare_moves import SMALL_CLUSTER
from .bridge import analyse
from .sampler import SWEEPS_APART, Comparer, Comparison

METHOD_VERSION = 2
SEGMENT = 64  # samples between checkpoints
SWEEPS_PER_JUDGEMENT = 8  # what four determinants cost, as sweeps


def run_difference(
    model: Heisenberg,
    state: Ansatz,
    other: Ansatz,
    samples: int = 2000,
    *,
    seed: int = 0,
    warmup: int | None = None,
    chains: int = 8,
    precision: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    store: Store = None,
) -> xr.Dataset:
    """The energy per site of `other` minus that of `state`, from configurations that both share.

    Each state gives `samples` configurations, and each of those is judged by both. Returns
    `energy_difference` and the `fidelity` |⟨ψ|ψ'⟩|² of the normalised states, with their `_error`. The noise
    cancels as far as the states are alike. Unless they are very alike, two calls of `run_vmc` do as well.

    The options are those of `run_vmc`.
    """
    pool = Pool(workers, executor)
    for one in (state, other):
        check_inputs(model, one, precision)
    lattice, samples = model.lattice, checks.count("samples", samples)
    sampler = Comparer(
        model=model,
        state=state,
        other=other,
        seed=checks.count("seed", seed, 0),
        warmup=default_warmup(lattice) if warmup is None else checks.count("warmup", warmup, 0),
        chains=checks.count("chains", chains, most=MOST_PARTS),
        precision=precision,
    )
    inputs = {"method": "difference", "method_version": METHOD_VERSION, **vars(sampler)}
    version_1 = Predecessor({"method_version": 1}, lambda _: lattice.sites > SMALL_CLUSTER)  # forced no moves
    run = Run(f"energy difference, {model}", inputs, {"samples": samples}, store, pool, [version_1])
    targets = [share for share in shares(samples, sampler.chains) for _ in (state, other)]

    def plan() -> float:
        for one in (state, other):
            check_room(one, *pool.room(), f"samples={samples}", 1000 * samples, "Use fewer samples.")
        sweeps = samples * (SWEEPS_APART + SWEEPS_PER_JUDGEMENT) + len(targets) // 2 * sampler.warmup
        return sweeps * sweep_length(lattice) * (seconds_per_exchange(state) + seconds_per_exchange(other))

    def simulate() -> xr.Dataset:
        return sampler.collect(run.advance_all(Comparison, sampler.advance, targets, SEGMENT, pool))

    return analyse(run.fetch(simulate, plan))
