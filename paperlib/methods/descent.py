"""The iterations of an optimisation: how many samples each takes, which steps stand, and when it ends.

A run keeps count of the energy that is `left` to gain. A share a of Newton's step leaves (1 − a)² of that,
and adds a² of what a whole step would lose to noise. So the samples must grow as that energy falls. If they
may not, a shrinks instead, which averages the iterations.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..analysis.blocks import estimate, lies_above
from ..running.executors import Pool
from ..running.loop import Method, Run
from ..running.store import Part
from ..walk.derivatives import log_derivatives
from ..walk.limits import check_memory, seconds_per_exchange
from ..walk.markov import sweep_length, sweep_shape
from .landscape import Chains, Landscape, all_but_the_unit, nothing
from .slope import GAIN, NUDGE, SAMPLES_PER_PARAMETER, Slope, covariance, curvature

MOST_ITERATIONS = 400  # of a run that aims at an error, unless it is only averaging by then
LARGEST_BATCH = 20_000  # samples of one of them
NOISE_OVER_LEFT = 1.2  # that the samples aim at; they then nearly double from one iteration to the next
EAGERNESS = 1.5  # one would be best for a curvature that is known, but the softest directions lag
CALM = 3  # iterations, after which a run has settled
MEMORY = 0.85  # the share of earlier iterations in the curvature
FINISH = 16  # iterations of Newton's after the paper's
DECOUPLED_CHAINS = -0.43  # per site; the optimum of a chain is 0.013 lower


@dataclass
class Progress(Part):
    """How far a descent has come, with p free parameters."""

    chains: Chains = field(default_factory=Chains)
    history: np.ndarray = field(default_factory=nothing)  # (iterations, p) the parameters that each used
    energies: np.ndarray = field(default_factory=nothing)  # (iterations, 2) per site, with its error
    next: np.ndarray = field(default_factory=nothing)  # (p,) where the last step leads
    is_on_trial: bool = False  # whether that step must not raise the energy
    trust: float = 1.0  # the share of a step that is taken; it falls whenever one is taken back
    overlap: np.ndarray = field(default_factory=nothing)  # (p, p) the running average of s
    halves: np.ndarray = field(default_factory=nothing)  # (2, 2, p, p) and of what `curvature` needs
    left: float = 0.0  # to gain, in total and in the model's unit; zero if that is not known
    wanted: int = 0  # samples in the next iteration
    calm: int = 0  # iterations in a row without a surprising force, or minus those with one
    is_finished: bool = False


class Measurement(NamedTuple):
    chains: Chains
    slope: Slope
    energy: tuple  # per site, with its error


@dataclass
class Descent(Method):
    """The checked arguments of `optimize`, for one start."""

    landscape: Landscape
    iterations: int | None
    samples: int | None
    error: float | None
    step: float | None
    shift: float
    warmup: int

    name, version, part, is_serial = "sr", 3, Progress, True

    def __post_init__(self) -> None:
        self.title = f"SR, {self.landscape.model}"
        lattice = self.landscape.model.lattice
        # Most of the force's noise comes from near nodes, and is forgotten within a few exchanges.
        self._per_sweep = 1 if self.samples else sweep_shape(lattice)[1]
        # Of an iteration's samples. A small cluster's are cheap, and its rare configurations need more.
        fewest = max(200, 4 * len(self.landscape.free), 20_000 // lattice.sites)
        self._fewest = fewest * math.ceil(self._per_sweep / 3)

    def inputs(self) -> tuple[dict[str, Any], dict[str, Any]]:
        shared = {name: getattr(self, name) for name in ("samples", "step", "shift", "warmup")}
        if self.error:
            return vars(self.landscape) | shared | {"error": self.error}, {}
        return vars(self.landscape) | shared, {"iterations": self.iterations}

    def plan(self, pool: Pool) -> float:
        state, free, warmup = self.landscape.state, len(self.landscape.free), self.warmup
        if self.error:  # for a typical variance per site
            sweeps = 20 * self._fewest + 0.01 * free * self.landscape.model.unit / self.error
        else:
            sweeps = (self.iterations or 0) * (self.samples or 0) * (2 if self.step else 1)
        batch = max(self.samples or 0, min(sweeps, LARGEST_BATCH), warmup * self.landscape.chains)
        what = f"samples={self.samples} with warmup={warmup}"
        size = batch * (200 + 16 * state.lattice.sites + 64 * free)
        check_memory(state, *pool.room(), what, size, "Lower them, and raise iterations instead.")
        sweeps = 2 * sweeps / self._per_sweep + warmup * self.landscape.chains
        return sweeps * sweep_length(state.lattice) * seconds_per_exchange(state)

    def targets(self) -> list[int]:
        return [self.iterations or MOST_ITERATIONS]

    def advance(self, part: Progress, stop: int, pool: Pool) -> Progress:
        """One iteration."""
        if part.is_finished:
            return replace(part, done=stop)
        if not part.done:
            part = self._start(pool, part)
        samples = self.samples or min(max(part.wanted, self._fewest), LARGEST_BATCH)
        try:
            chains, slope, energy = self._measure(pool, part, part.next, samples)
        except ValueError:  # the last step led to an open shell or a vanishing state
            if not part.done:
                raise
            part = replace(part, is_on_trial=False, trust=part.trust / 2)
            chains, slope, energy = self._measure(pool, part, part.history[-1], samples)
        history, energies = np.vstack([part.history, slope.values]), np.vstack([part.energies, energy])
        part = replace(part, done=stop, history=history, energies=energies)
        was_clipped = not np.array_equal(slope.values, part.next)  # which may cost some energy
        is_higher = part.is_on_trial and lies_above(energy, energies[-2], 3, self.landscape.model.unit)
        if is_higher and not was_clipped:
            return replace(part, next=history[-2], is_on_trial=False, trust=part.trust / 2, calm=0)
        part = replace(part, chains=chains, overlap=slope.overlap)
        if self.step:
            move = slope.plain_move(self.step, self.shift)
        else:
            part, move = self._newton(pool, part, slope)
        values = slope.values + part.trust * slope.directions @ move
        # Pairing between separate chains, or a field, feels no force at zero, even if that is a saddle.
        if stop == 1 and (idle := slope.second_order(slope.effect == 0) > 0).any():
            return replace(part, next=values + NUDGE * self.landscape.units * idle, left=0.0, calm=0)
        return replace(part, next=values, is_on_trial=not self.step, trust=min(1.0, 1.3 * part.trust))

    def _start(self, pool: Pool, part: Progress) -> Progress:
        values = self.landscape.within_bound(self.landscape.start)
        chains, _ = self.landscape.sample(
            pool, part.chains, values, self.warmup * self.landscape.chains, 0, 1
        )
        history, energies = np.empty((0, len(values))), np.empty((0, 2))
        return replace(part, chains=chains, next=values, history=history, energies=energies)

    def _measure(self, pool: Pool, part: Progress, values: np.ndarray, samples: int) -> Measurement:
        landscape, values = self.landscape, self.landscape.within_bound(values)
        chains, found = landscape.sample(pool, part.chains, values, samples, part.done, self._per_sweep)
        derivatives = log_derivatives(landscape.at(values), landscape.free, found)
        if not (np.isfinite(derivatives).all() and np.isfinite(found.energy).all()):
            raise ValueError("The force on this state is not finite. Choose smaller Jastrow terms.")
        derivatives -= found.weight @ derivatives / found.weight.sum()
        overlap = covariance(found.weight, derivatives, derivatives)
        if len(part.overlap):  # with s and f from the same few samples, s⁻¹ f is biased
            sweeps = samples / self._per_sweep
            earlier = np.clip(SAMPLES_PER_PARAMETER * len(values) - sweeps, 0, part.done * sweeps)
            overlap += earlier / (earlier + sweeps) * (part.overlap - overlap)
        slope = Slope(landscape, values, found, derivatives, overlap, self._per_sweep)
        return Measurement(chains, slope, estimate(landscape.energy_blocks(found)))

    def _newton(self, pool: Pool, part: Progress, slope: Slope) -> tuple[Progress, np.ndarray]:
        """The move, and what it leaves to gain."""
        halves = slope.curvature_halves(pool)
        if len(part.halves):
            halves += min(MEMORY, 1 - 1 / part.done) * (part.halves - halves)
        h, model = curvature(halves), self.landscape.model
        h = slope.along_path(h, halves, slope.values - part.history[-4:][0])  # of the last three steps
        move, noise = slope.newton_move(h), slope.noise_energy(slope.damped(h))
        luck = 1 + 2 * np.sqrt(2 / slope.rank)  # how far a sum of so many squares may exceed its mean
        is_averaging = 0 < part.left < noise / 4  # then a false alarm would undo many iterations
        proven = float(slope.force @ move) / (2 * GAIN) - noise * (luck**2 if is_averaging else luck)
        enough = (self.error or 1e-8 * model.unit) / model.unit * model.lattice.sites / luck
        before, is_calm = max(part.left or noise, proven), proven < max(luck * part.left, noise, enough)
        # On a plateau or near a saddle each step is cut short, and gains little of what lies ahead.
        if part.is_on_trial and (ahead := slope.still_falls(slope.values - part.history[-2])) > enough / 10:
            before, is_calm = max(before, noise, ahead), False
        if self.samples and part.calm < CALM:  # averaging waits, or the softest directions would lag behind
            before = max(before, noise)
        share = min(GAIN, before / (before + noise / EAGERNESS))
        taken = share * part.trust
        left = (1 - taken) ** 2 * before + taken**2 * noise
        calm = max(part.calm, 0) + 1 if is_calm else min(part.calm, 0) - 1
        wanted = len(slope.derivatives) * min(2, noise / (NOISE_OVER_LEFT * max(left, enough)))
        is_finished = bool(self.error and calm >= CALM and left < enough)
        part = replace(
            part, halves=halves, left=left, calm=calm, wanted=math.ceil(wanted), is_finished=is_finished
        )
        return part, move * share / GAIN

    def collect(self, parts: list[Progress], run: Run) -> xr.Dataset:
        (first,), landscape, model = parts, self.landscape, self.landscape.model
        allowed = (self.error or 0) / model.unit * model.lattice.sites
        if allowed and not first.is_finished and first.wanted > (self.samples or LARGEST_BATCH):
            # It lacks nothing but samples, and what is left falls as one over their number.
            more = math.ceil(4 * first.done * first.left / allowed)
            (first,) = run.advance_all(lambda _: parts[0], [first.done + more], last=True)
        last, samples = first, self.samples or max(first.wanted, self._fewest)
        if not len(first.halves):  # no step was Newton's
            samples = max(samples * first.done // FINISH, self._fewest)
            run.method = replace(self, step=None, samples=min(samples, LARGEST_BATCH))
            rounds = math.ceil(FINISH * max(1, samples / LARGEST_BATCH))
            (last,) = run.advance_all(lambda _: first, [first.done + rounds], last=True)
        elif self.iterations:
            samples *= math.ceil(self.iterations / 20)
        samples = min(samples, LARGEST_BATCH)
        chains, slope, energy = self._measure(run.pool, last, last.next, samples)
        is_above_start = lies_above(energy, first.energies[0], 3, model.unit)
        if is_above_start:
            chains, slope, _ = self._measure(run.pool, last, first.history[0], samples)
        has_settled = last.is_finished if self.error else last.calm > -min(2, last.done)
        # The count of what is left misses how the softest directions lag. All of `error` may still be there.
        at_most = max(last.left, allowed)
        variables = {
            "parameters": ("parameter", landscape.nearest_copy(slope.values)),
            "parameters_error": ("parameter", slope.errors(curvature(last.halves), at_most)),
            "history": (("iteration", "parameter"), first.history),
            "energy_history": ("iteration", first.energies[:, 0]),
            "energy_history_error": ("iteration", first.energies[:, 1]),
            "energy_blocks": ("block", landscape.energy_blocks(slope.found)),
            "energy_left": last.left * model.unit / model.lattice.sites,
            "has_settled": int(has_settled and not is_above_start),
            "moves": chains.moves.sum(),
        }
        has_chains = model.lattice.geometry in ("triangular", "square") and not (model.exchange or model.j2)
        is_the_papers = has_chains and model.is_isotropic and not landscape.state.sz
        if is_the_papers and set(all_but_the_unit(landscape.state)) <= set(landscape.free):
            variables["rival_energy"] = DECOUPLED_CHAINS
        coordinates = {"parameter": list(landscape.free), "iteration": np.arange(len(first.history))}
        return xr.Dataset(variables, coordinates)
