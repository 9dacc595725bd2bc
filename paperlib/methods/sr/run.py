"""The call that optimises a state."""

from collections.abc import Iterable
from concurrent.futures import Executor
from functools import partial

import xarray as xr

from ... import checks
from ...model import Heisenberg
from ...running.executors import Pool
from ...running.segments import Run
from ...running.store import Store
from ...states.ansatz import Ansatz
from ...states.spinon import SpinonState
from ...walk.cost import seconds_per_exchange
from ...walk.limits import check_run
from ...walk.markov import default_warmup, sweep_length
from .analysis import analyse
from .descent import Descent, Optimisation

METHOD_VERSION = 1


def optimize(
    model: Heisenberg,
    state: Ansatz,
    iterations: int = 200,
    samples: int = 1000,
    *,
    free: str | Iterable[str] | None = None,
    step: float = 0.05,
    shift: float = 1e-3,
    seed: int = 0,
    warmup: int | None = None,
    chains: int = 8,
    precision: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    store: Store = None,
) -> xr.Dataset:
    """Lower the energy by `iterations` steps of δt = `step`, each from `samples` sweeps.

    A step is δα = δt s⁻¹ f, with the force f_k = −∂E/∂α_k and the covariance s of the log-derivatives
    ∂ log ψ / ∂α_k (Sec. II B).

    `free` names parameters ("pairing(1,0)") or families ("pairing"). By default all are free but the one
    that sets the mean field's scale. `shift` is added to the diagonal of the normalised overlap matrix.

    Returns the `history(iteration, parameter)`, the `parameters(parameter)` averaged over its second half,
    and the `energy` per site at that average. Pass the result to `state.with_parameters`.
    """
    pool = Pool(workers, executor)
    check_run(model, state, precision, 0, pool.workers)
    if isinstance(state, SpinonState):
        raise ValueError("A spinon state cannot be optimised. Take its parameters from an even ring.")
    iterations, samples = checks.count("iterations", iterations), checks.count("samples", samples, 2)
    descent = Descent(
        model=model,
        state=state,
        free=_free_names(state, free),
        samples=samples,
        step=checks.positive("step", step),
        shift=checks.positive("shift", shift, or_zero=True),
        seed=checks.count("seed", seed, 0),
        warmup=default_warmup(model.lattice) if warmup is None else checks.count("warmup", warmup, 0),
        chains=min(checks.count("chains", chains), samples),
        precision=precision,
    )
    inputs = {"method": "sr", "method_version": METHOD_VERSION, **vars(descent)}
    run = Run(f"SR, {model}", inputs, {"iterations": iterations}, store, pool)

    def simulate() -> xr.Dataset:
        (part,) = run.advance_all(Optimisation, partial(descent.advance, pool), [iterations], 1, Pool())
        return descent.collect(pool, part)

    sweeps = 1.3 * iterations * (samples + 5 * descent.chains) + descent.chains * descent.warmup
    return analyse(run.fetch(simulate, sweeps * sweep_length(model.lattice) * seconds_per_exchange(state)))


def _free_names(state: Ansatz, free: str | Iterable[str] | None) -> tuple[str, ...]:
    names = list(state.parameters)
    if free is None:
        unit = next((name for name in state.unit_parameters if state.parameters.get(name)), None)
        return tuple(name for name in names if name != unit)
    known = dict.fromkeys([*names, *(name.partition("(")[0] for name in names)])
    given = [free] if isinstance(free, str) or not isinstance(free, Iterable) else list(free)
    wanted = {checks.choice("free parameter", str(name).replace(" ", ""), known) for name in given}
    if not wanted:
        raise ValueError(f"free={free!r} leaves nothing to optimise. Name some of: {', '.join(known)}.")
    return tuple(name for name in names if name in wanted or name.partition("(")[0] in wanted)
