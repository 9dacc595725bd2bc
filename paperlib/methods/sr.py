"""The call that optimises a state, and what it says of the result."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from .. import checks
from ..analysis.blocks import estimate, lies_above, with_estimates
from ..analysis.doubts import Doubt, concluded, doubt, reported
from ..analysis.labels import energy_unit
from ..model import Heisenberg
from ..running.executors import Pool
from ..running.goal import ERROR
from ..running.loop import MOST_PARTS, SEED_STRIDE, random_stream
from ..running.provenance import inputs_of
from ..running.store import Store
from ..states.ansatz import Ansatz
from ..states.bcs import SpinonState
from ..walk.limits import check_inputs
from ..walk.markov import checked_warmup
from .descent import Descent
from .landscape import Landscape, all_but_the_unit

ITERATIONS, SAMPLES = 200, 1000  # of a run that has a fixed length
MOST_SAMPLES = 10**7  # of one iteration, which holds them all
SCATTER = 0.3  # of each free parameter, relative to its value
MOST_STARTS = 1000


def optimize(
    model: Heisenberg,
    state: Ansatz,
    iterations: int | None = None,
    samples: int | None = None,
    *,
    error: float | None = None,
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
    """Lower the energy until less than `error` per site is left to gain, which is 10⁻⁴ J by default.

    Each iteration measures the force on the parameters and the curvature of the energy, and takes a share of
    Newton's step. It chooses its own number of samples, unless you give `samples`. With `iterations`, the run
    has that length in place of an `error`, and 1,000 samples in each by default.

    A `step` δt gives the paper's stochastic reconfiguration (Sec. II B), δα = δt s⁻¹ f, for 200 iterations by
    default. `shift` is added to the diagonal of the normalised overlap matrix s. Newton's steps then finish
    the run with as many samples again, and are left out of the `history`.

    `free` names parameters ("pairing(1,0)") or families ("pairing"). By default all are free but the one
    that sets the mean field's scale. The Jastrow terms stay below a bound that forbids hidden stripes.

    Returns the `history(iteration, parameter)`, the final `parameters(parameter)`, the `energy` per site
    there and the `energy_left` to gain. `parameters_error` is infinite for a parameter that can move, alone
    or with others, without changing the state. Pass the result to `state.with_parameters`.

    A run can end in a local minimum. `starts=4` optimises `state` and three copies whose free parameters are
    scattered by 30 %, each with its own seed. A list of states gives the further starts instead. The result
    is the lowest run, with all their energies in `final_energy(start)`. It warns if they disagree.
    """
    check_inputs(model, state, precision)
    if isinstance(state, SpinonState):
        raise ValueError("A spinon state cannot be optimised. Take its parameters from an even ring.")
    if iterations is None and step is None:
        error = checks.positive("error", ERROR * model.unit if error is None else error)
    elif error is None:
        iterations = checks.count("iterations", ITERATIONS if iterations is None else iterations)
        samples = SAMPLES if samples is None else samples
    else:
        raise ValueError(f"error={error!r} chooses its own iterations and step. Give either it or them.")
    samples = None if samples is None else checks.count("samples", samples, 2, MOST_SAMPLES)
    landscape = Landscape(
        model=model,
        state=state,
        free=_free_names(state, free),
        seed=checks.count("seed", seed, 0),
        chains=min(checks.count("chains", chains, most=MOST_PARTS), samples or MOST_PARTS),
        precision=precision,
    )
    descent = partial(
        Descent,
        iterations=iterations,
        samples=samples,
        error=error,
        step=None if step is None else checks.positive("step", step),
        shift=checks.positive("shift", shift, or_zero=True),
        warmup=checked_warmup(warmup, model.lattice),
    )
    descents = list(map(descent, all_starts(landscape, starts)))
    return reported(analyse(lowest_of([one.fetch(Pool(workers, executor), store) for one in descents])))


def _free_names(state: Ansatz, free: str | Iterable[str] | None) -> tuple[str, ...]:
    names = list(state.parameters)
    if free is None:
        return all_but_the_unit(state)
    known = dict.fromkeys([*names, *(name.partition("(")[0] for name in names)])
    given = [free] if isinstance(free, str) or not isinstance(free, Iterable) else list(free)
    wanted = {checks.choice("free parameter", str(name).replace(" ", ""), known) for name in given}
    if not wanted:
        raise ValueError(f"free={free!r} leaves nothing to optimise. Name some of: {', '.join(known)}.")
    return tuple(name for name in names if name in wanted or name.partition("(")[0] in wanted)


def all_starts(first: Landscape, starts: int | Iterable[Ansatz]) -> list[Landscape]:
    """`first`, and the same from each further state with a seed of its own."""
    if isinstance(starts, Iterable) and not isinstance(starts, str):
        states = [_checked(first, state) for state in starts]
    else:
        shape = checks.count("starts", starts, most=MOST_STARTS) - 1, len(first.free)
        factors = random_stream(first.seed).normal(1, SCATTER, shape)
        states = [first.at(first.start * factor) for factor in factors]
    others = (
        replace(first, state=state, seed=first.seed + n * SEED_STRIDE) for n, state in enumerate(states, 1)
    )
    return [first, *others]


def _checked(first: Landscape, state: object) -> Ansatz:
    """The result holds the free parameters alone, so all else must be the same in every start."""
    if isinstance(state, Ansatz) and state.parameters.keys() == first.state.parameters.keys():
        same_but_free = first.at(replace(first, state=state).start)
        if same_but_free == state:
            return state
    raise ValueError(
        f"starts holds {state!r}, which differs from the state in more than its free parameters. Make each "
        "start with state.with_parameters."
    )


def lowest_of(raws: list[xr.Dataset]) -> xr.Dataset:
    """The stored run that ends lowest, with the energies of all if there are several."""
    if len(raws) == 1:
        return raws[0]
    energies, errors = np.transpose([estimate(raw.energy_blocks) for raw in raws])
    lowest = raws[np.nan_to_num(energies, nan=np.inf).argmin()]
    return lowest.assign(final_energy=("start", energies), final_energy_error=("start", errors))


def analyse(raw: xr.Dataset) -> xr.Dataset:
    result = with_estimates(raw).assign(history=_in_final_gauge(raw))
    return concluded(result, _doubts(result))


def _in_final_gauge(raw: xr.Dataset) -> xr.DataArray:
    """The history. If it ends on another copy of the state than `parameters`, each step takes the nearest."""
    try:
        landscape = Landscape(*inputs_of(raw), tuple(raw.parameter.values.tolist()), 0, 1, "auto")
    except ValueError:  # a user's class that is not defined here
        return raw.history
    nearest, steps = partial(landscape.nearest_copy, to=raw.parameters.values), raw.history.values
    if not len(steps) or np.array_equal(nearest(steps[-1]), steps[-1]):
        return raw.history
    return raw.history.copy(data=np.array([nearest(step) for step in steps]))


def _doubts(result: xr.Dataset) -> Iterator[Doubt]:
    if not result.get("has_settled", True):
        yield doubt("force remains", result)
    is_above = partial(lies_above, sigmas=4, unit=energy_unit(result))
    final = result.energy, result.energy_error
    if "final_energy" in result:
        ends = zip(result.final_energy.values, result.final_energy_error.values, strict=True)
        if higher := [end[0] for end in ends if is_above(end, final)]:
            why = f"{len(higher)} of {result.start.size} starts ended higher than this one, by up to "
            yield doubt("local minimum", result, why=f"{why}{max(higher) - result.energy:.2g} per site")
    if "rival_energy" in result and is_above(final, (result.rival_energy, 0.0)):
        yield doubt("local minimum", result, why=f"decoupled chains would lie below {result.energy:.4f}")
