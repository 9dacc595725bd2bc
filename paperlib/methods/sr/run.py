"""The call that optimises a state."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ... import checks
from ...model import Heisenberg
from ...running.executors import Pool
from ...running.segments import MOST_PARTS, Run
from ...running.store import Store
from ...states.ansatz import Ansatz
from ...states.spinon import SpinonState
from ...walk.limits import check_inputs, check_room, seconds_per_exchange
from ...walk.markov import checked_warmup, sweep_length
from ...walk.stripes import with_stripe_excess
from .analysis import analyse
from .descent import Descent, Optimisation
from .newton import FEWEST_APPROACH, Newton, Refinement
from .sampling import Landscape
from .starts import all_starts, lowest_of

METHOD_VERSION = 2
STEP = 0.05  # δt, in units of 1/J
MOST_SAMPLES = 10**7  # of one iteration, which holds them all
DECOUPLED_CHAINS = -0.43  # per site; the optimum of a chain is 0.013 lower


def optimize(
    model: Heisenberg,
    state: Ansatz,
    iterations: int = 200,
    samples: int = 1000,
    *,
    free: str | Iterable[str] | None = None,
    starts: int | Iterable[Ansatz] = 1,
    step: float | None = None,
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
    ∂ log ψ / ∂α_k (Sec. II B). By default δt = 0.05/J.

    `free` names parameters ("pairing(1,0)") or families ("pairing"). By default all are free but the one
    that sets the mean field's scale. `shift` is added to the diagonal of the normalised overlap matrix.

    Newton's method then finishes the descent along the directions that SR barely moves, with about as many
    samples again. Returns SR's `history(iteration, parameter)`, the final `parameters(parameter)` and the
    `energy` per site there. `parameters_error` is infinite for a parameter that is undetermined, because
    it can move, alone or with others, without changing the state. Pass the result to `state.with_parameters`.

    A run can end in a local minimum. `starts=4` optimises `state` and three copies whose free parameters are
    scattered by 30 %, each with its own seed. A list of states gives the further starts instead. The result
    is the lowest run, with all their energies in `final_energy(start)`. It warns if they disagree.
    """
    Pool(workers, executor)  # refuses bad ones
    check_inputs(model, state, precision)
    if isinstance(state, SpinonState):
        raise ValueError("A spinon state cannot be optimised. Take its parameters from an even ring.")
    iterations = checks.count("iterations", iterations)
    samples = checks.count("samples", samples, 2, MOST_SAMPLES)
    landscape = Landscape(
        model=model,
        state=state,
        free=_free_names(state, free),
        seed=checks.count("seed", seed, 0),
        chains=min(checks.count("chains", chains, most=MOST_PARTS), samples),
        precision=precision,
    )
    settings = {
        "samples": samples,
        "step": STEP / model.unit if step is None else checks.positive("step", step),
        "shift": checks.positive("shift", shift, or_zero=True),
        "warmup": checked_warmup(warmup, model.lattice),
    }
    raws = [
        _fetch(start, iterations, settings, Pool(workers, executor), store)
        for start in all_starts(landscape, starts)
    ]
    return analyse(lowest_of(raws))


def _fetch(
    landscape: Landscape, iterations: int, settings: dict[str, Any], pool: Pool, store: Store
) -> xr.Dataset:
    """The stored form of one start's run."""
    model, state, samples = landscape.model, landscape.state, settings["samples"]
    descent, newton = Descent(landscape, **settings), Newton(landscape, iterations, samples)
    inputs = {"method": "sr", "method_version": METHOD_VERSION, **vars(landscape), **settings}
    run = Run(f"SR, {model}", inputs, {"iterations": iterations}, store, pool)

    def simulate() -> xr.Dataset:
        (descended,) = run.advance_all(Optimisation, partial(descent.advance, pool), [iterations], 1, Pool())
        start = partial(_after, descended)
        (refined,) = run.advance_all(start, partial(newton.advance, pool), [newton.end], 1, Pool(), last=True)
        return _collect(pool, newton, descended, refined)

    def plan() -> float:
        held = max(newton.sweeps, samples, descent.warmup * landscape.chains)
        size = held * (200 + 16 * model.lattice.sites + 64 * len(landscape.free))
        what = f"samples={samples} with warmup={descent.warmup}"
        check_room(state, *pool.room(), what, size, "Lower them, and raise iterations instead.")
        sweeps = iterations * (samples + 5 * landscape.chains) + landscape.chains * descent.warmup
        sweeps += (FEWEST_APPROACH + newton.averaged) * (newton.sweeps + 6 * newton.curvature_samples)
        return 1.3 * sweeps * sweep_length(model.lattice) * seconds_per_exchange(state)

    return run.fetch(simulate, plan)


def _after(descended: Optimisation, index: int) -> Refinement:
    """Newton's method starts from the last parameters that gave a sound state."""
    values = descended.history[-1] if len(descended.history) else descended.next
    return Refinement(
        index, descended.done, chains=descended.chains, values=values, failure=descended.failure
    )


def _collect(pool: Pool, newton: Newton, descended: Optimisation, refined: Refinement) -> xr.Dataset:
    landscape = newton.landscape
    sweeps = min(newton.samples * math.ceil(newton.iterations / 20), max(newton.samples, newton.sweeps))
    chains, found = landscape.sample(
        pool, refined.chains, refined.values, sweeps, newton.end, derivatives=False
    )
    variables = {
        "parameters": ("parameter", landscape.nearest_copy(refined.values)),
        "parameters_error": ("parameter", refined.errors * (np.nan if refined.failure else 1)),
        "history": (("iteration", "parameter"), descended.history),
        "energy_history": ("iteration", descended.energies[:, 0]),
        "energy_history_error": ("iteration", descended.energies[:, 1]),
        "energy_blocks": ("block", landscape.energy_blocks(found)),
        "rounds": refined.approach + len(refined.variances),
        "has_settled": int(refined.has_settled),
        "moves": chains.moves.sum(),
    }
    model, is_unhindered = landscape.model, set(_free_names(landscape.state, None)) <= set(landscape.free)
    is_the_papers = model.is_isotropic and not (model.exchange or model.j2 or landscape.state.sz)
    if is_unhindered and is_the_papers:
        variables["rival_energy"] = DECOUPLED_CHAINS
    coordinates = {"parameter": list(landscape.free), "iteration": np.arange(len(descended.history))}
    data = xr.Dataset(variables, coordinates, {"failure": refined.failure})
    return with_stripe_excess(data, landscape.at(refined.values), chains.spins)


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
