"""Stochastic reconfiguration (Sec. II B)."""

import math
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from . import checks, stats
from .ansatz import Ansatz
from .chains import default_warmup, sweep_length, walk_chain
from .derivatives import build_response, log_derivatives
from .guide import check_run, seconds_per_exchange
from .kernels import sample
from .kernels.sample import Samples
from .model import Heisenberg
from .parallel import Pool
from .runs import Run, random_stream
from .states import SpinonState
from .store import Part, Store

METHOD_VERSION = 1
LARGEST_CHANGE = 0.2  # of a parameter in one iteration, relative to its size if that is above one
MEMORY = 0.9  # the share of earlier iterations in the overlap matrix
_CHAIN_FIELDS = ("spins", "strikes", "drift", "moves")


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

    `free` names parameters ("pairing(1,0)") or families ("pairing"). By default all are free but the one
    that sets the mean field's scale. `shift` is added to the diagonal of the normalised overlap matrix.

    Returns the `history`, the `parameters` averaged over its second half, and the `energy` at that
    average. Pass the result to `state.with_parameters`.
    """
    pool = Pool(workers, executor)
    check_run(model, state, precision, 0, pool.workers)
    if isinstance(state, SpinonState):
        raise ValueError("A spinon state cannot be optimised. Take its parameters from an even ring.")
    iterations, samples = checks.count("iterations", iterations), checks.count("samples", samples, 2)
    descent = _Descent(
        model,
        state,
        _free_names(state, free),
        samples,
        checks.positive("step", step),
        checks.positive("shift", shift, or_zero=True),
        checks.count("seed", seed, 0),
        default_warmup(model.lattice) if warmup is None else checks.count("warmup", warmup, 0),
        min(checks.count("chains", chains), samples),
        precision,
    )
    inputs = {"method": "sr", "method_version": METHOD_VERSION, **vars(descent)}
    run = Run(f"SR, {model}", inputs, {"iterations": iterations}, store, pool)

    def simulate() -> xr.Dataset:
        (part,) = run.advance_all(partial(descent.advance, pool), [iterations], 1, Pool())
        return descent.collect(pool, part)

    sweeps = 1.3 * iterations * (samples + 5 * descent.chains) + descent.chains * descent.warmup
    return analyse(run.fetch(simulate, sweeps * sweep_length(model.lattice) * seconds_per_exchange(state)))


def _free_names(state: Ansatz, free: str | Iterable[str] | None) -> tuple[str, ...]:
    names = list(state.parameters)
    if free is None:
        unit = next((name for name in state._units if state.parameters.get(name)), None)
        return tuple(name for name in names if name != unit)
    known = dict.fromkeys([*names, *(name.partition("(")[0] for name in names)])
    given = [free] if isinstance(free, str) or not isinstance(free, Iterable) else list(free)
    wanted = {checks.choice("free parameter", str(name).replace(" ", ""), known) for name in given}
    if not wanted:
        raise ValueError(f"free={free!r} leaves nothing to optimise. Name some of: {', '.join(known)}.")
    return tuple(name for name in names if name in wanted or name.partition("(")[0] in wanted)


def overlap_and_force(derivatives: np.ndarray, found: Samples) -> tuple[np.ndarray, np.ndarray]:
    """s and f of Sec. II B, from the (n, p) log-derivatives of the snapshots."""
    weights = found.weight / found.weight.sum()
    centred = derivatives - weights @ derivatives
    weighted = weights * centred.conj().T
    return (weighted @ centred).real, -2 * (weighted @ (found.energy - weights @ found.energy)).real


def natural_gradient(overlap: np.ndarray, force: np.ndarray, shift: float) -> np.ndarray:
    """s⁻¹ f, within the directions that change the state."""
    spread = np.sqrt(np.diag(overlap))
    live = spread > max(1e-4 * spread.max(), 1e-6)  # the rest do not change the state, up to rounding
    normalised = overlap[np.ix_(live, live)] / np.outer(spread[live], spread[live])
    inverse = np.linalg.pinv(normalised + shift * np.eye(live.sum()), rtol=1e-7, hermitian=True)
    direction = np.zeros(len(force))
    direction[live] = inverse @ (force[live] / spread[live]) / spread[live]
    return direction


@dataclass(frozen=True)
class _Descent:
    model: Heisenberg
    state: Ansatz
    free: tuple[str, ...]
    samples: int
    step: float
    shift: float
    seed: int
    warmup: int
    chains: int
    precision: str

    def at(self, values: np.ndarray) -> Ansatz:
        return self.state.with_parameters(dict(zip(self.free, values, strict=True)))

    def sample(
        self, pool: Pool, part: Part, state: Ansatz, sweeps: int, names: tuple[str, ...]
    ) -> tuple[Part, Samples]:
        """Walk all chains under `state`. The part holds their fields stacked."""
        indices = range(self.chains)
        chains = [{name: part[name][n] for name in _CHAIN_FIELDS if name in part} for n in indices]
        streams = [random_stream(self.seed, n, part["done"], len(names)) for n in indices]
        walk = partial(walk_chain, self.model, state, self.precision, response=build_response(state, names))
        shares = [(sweeps + n) // self.chains for n in indices]
        walked, found = zip(*pool.map(walk, chains, streams, shares), strict=True)
        stacked = {name: np.array([chain[name] for chain in walked]) for name in _CHAIN_FIELDS}
        return part | stacked, Samples(*map(np.concatenate, zip(*found, strict=True)))

    def energy_blocks(self, found: Samples) -> np.ndarray:
        blocks = stats.ratio_blocks(found.sums[:, sample.ENERGY], found.sums[:, sample.WEIGHT])
        return stats.merge_blocks(blocks / self.model.lattice.sites, 256)

    def advance(self, pool: Pool, part: Part, stop: int) -> Part:
        """One iteration. `history` gains the parameters that it used, and `next` is where it leads."""
        if "next" not in part:
            start = np.array([self.state.parameters[name] for name in self.free])
            part, _ = self.sample(pool, part, self.state, self.warmup * self.chains, ())
            part |= {"next": start, "history": np.empty((0, len(start))), "energies": np.empty((0, 2))}
        if "failure" in part:
            return part | {"done": stop}
        values = part["next"]
        try:
            state = self.at(values)
            walked, found = self.sample(pool, part, state, self.samples, self.free)
        except ValueError as refusal:  # the last step led to an open shell or a vanishing state
            if not part["done"]:
                raise
            return part | {"done": stop, "failure": str(refusal)}
        overlap, force = overlap_and_force(log_derivatives(state, self.free, found), found)
        if not (np.isfinite(overlap).all() and np.isfinite(force).all()):
            return part | {"done": stop, "failure": "A force was not finite."}
        # With s and f from the same few samples, s⁻¹ f is biased, and soft parameters drift uphill.
        overlap += min(MEMORY, 1 - 1 / stop) * (part.get("overlap", overlap) - overlap)
        change = self.step * natural_gradient(overlap, force, self.shift)
        change /= max(1, np.max(np.abs(change) / np.maximum(1, np.abs(values))) / LARGEST_CHANGE)
        return walked | {
            "done": stop,
            "next": values + change,
            "overlap": overlap,
            "history": np.vstack([part["history"], values]),
            "energies": np.vstack([part["energies"], stats.estimate(self.energy_blocks(found))]),
        }

    def collect(self, pool: Pool, part: Part) -> xr.Dataset:
        history = part["history"]
        if "failure" in part:
            values = history[-1] if len(history) else part["next"]
        else:
            values = history[len(history) // 2 :].mean(0)
        # Along a curved valley the average can lie off its floor, so measure there.
        part, found = self.sample(
            pool, part, self.at(values), self.samples * math.ceil(part["done"] / 20), ()
        )
        variables = {
            "parameters": ("parameter", values),
            "history": (("iteration", "parameter"), history),
            "energy_history": ("iteration", part["energies"][:, 0]),
            "energy_history_error": ("iteration", part["energies"][:, 1]),
            "energy_blocks": ("block", self.energy_blocks(found)),
            "moves": part["moves"].sum(),
        }
        coordinates = {"parameter": list(self.free), "iteration": np.arange(len(history))}
        return xr.Dataset(variables, coordinates, {"failure": part.get("failure", "")})


def analyse(raw: xr.Dataset) -> xr.Dataset:
    """Estimates, errors and warnings from a stored history."""
    result = stats.with_estimates(raw)
    averaged = raw.isel(iteration=slice(raw.sizes["iteration"] // 2, None))
    errors, tau = stats.error_of_mean(averaged.history)
    result["independent_samples"] = "parameter", averaged.sizes["iteration"] / (2 * tau)
    result["parameters_error"] = "parameter", errors * (np.nan if raw.attrs["failure"] else 1)
    return checks.report_doubts(result, _doubts(result, averaged))


def _doubts(result: xr.Dataset, averaged: xr.Dataset) -> Iterator[str]:
    energies, changes = averaged.energy_history.values, np.diff(averaged.history, axis=0)
    if result.attrs["failure"]:
        yield (
            f"Stopped after {result.sizes['iteration']} iterations, with the last good parameters kept. "
            f"{result.attrs['failure']} Try a smaller step."
        )
        return
    if len(energies) < 8:
        yield "The run is too short for error bars on its parameters. Raise iterations."
        return
    # Past δt = 1/Λ, with Λ the highest excitation that a parameter reaches, each step undoes the last.
    swings = np.any(np.sum(changes[1:] * changes[:-1], 0) < -0.85 * np.sum(changes**2, 0))
    if len(changes) > 20 and swings:
        yield "The steps overshoot: a parameter swings back and forth. Try a smaller step."
    mean, error = stats.estimate(energies)
    if result.energy - mean > 4 * np.hypot(error, result.energy_error) + 1e-7:
        yield "The averaged parameters lose energy against those that were averaged. Try a smaller step."
    (early, early_error), (late, late_error) = map(stats.estimate, np.array_split(energies, 2))
    high = energies > np.median(energies) + 5 * np.median(averaged.energy_history_error.values)
    if early - late > 4 * np.hypot(early_error, late_error) + 1e-7:
        yield "The energy was still falling while the parameters were averaged. Raise iterations."
    elif len(changes) > 20 and not swings and high.mean() > 0.1:  # a tenth of a short run is chance
        yield "Noise threw the parameters off their optimum while they were averaged. Raise iterations."
