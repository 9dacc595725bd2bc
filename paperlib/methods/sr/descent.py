"""The iterations of stochastic reconfiguration (Sec. II B)."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import xarray as xr

from ...analysis.blocks import estimate, merge_blocks, ratio_blocks
from ...kernels import sample
from ...kernels.sample import Samples
from ...model import Heisenberg
from ...running.executors import Pool
from ...running.parts import Part
from ...running.segments import random_stream
from ...states.ansatz import Ansatz
from ...walk.derivatives import build_response, log_derivatives
from ...walk.markov import Chain, walk_chain
from ...walk.precision import Rounding

LARGEST_CHANGE = 0.2  # of a parameter in one iteration, relative to its size if that is above one
MEMORY = 0.9  # the share of earlier iterations in the overlap matrix


def _nothing() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True)
class Chains:
    """Several Markov chains, field by field, which is how a checkpoint holds them."""

    spins: np.ndarray = field(default_factory=_nothing)  # (chains, L), or none before they start
    moves: np.ndarray = field(default_factory=_nothing)
    drift: np.ndarray = field(default_factory=_nothing)
    strikes: np.ndarray = field(default_factory=_nothing)

    @classmethod
    def of(cls, chains: tuple[Chain, ...]) -> "Chains":
        return cls(
            spins=np.array([chain.spins for chain in chains]),
            moves=np.array([chain.moves for chain in chains]),
            drift=np.array([chain.rounding.drift for chain in chains]),
            strikes=np.array([chain.rounding.strikes for chain in chains]),
        )

    def chain(self, n: int) -> Chain:
        if not len(self.spins):
            return Chain()
        return Chain(self.spins[n], self.moves[n], Rounding(self.drift[n], self.strikes[n]))


@dataclass
class Optimisation(Part):
    """How far a descent has come, with p free parameters."""

    chains: Chains = field(default_factory=Chains)
    history: np.ndarray = field(default_factory=_nothing)  # (iterations, p) the parameters that each used
    energies: np.ndarray = field(default_factory=_nothing)  # (iterations, 2) per site, with its error
    next: np.ndarray = field(default_factory=_nothing)  # (p,) where the last step leads
    overlap: np.ndarray = field(default_factory=_nothing)  # (p, p) the running average of s
    failure: str = ""  # why it cannot go on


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
class Descent:
    """The settings of an optimisation."""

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
        self, pool: Pool, part: Optimisation, state: Ansatz, sweeps: int, names: tuple[str, ...]
    ) -> tuple[Optimisation, Samples]:
        """Walk all chains under `state`, with the log-derivatives of the parameters `names`."""
        indices = range(self.chains)
        streams = [random_stream(self.seed, n, part.done, len(names)) for n in indices]
        walk = partial(walk_chain, self.model, state, self.precision, response=build_response(state, names))
        shares = [(sweeps + n) // self.chains for n in indices]
        walked, found = zip(*pool.map(walk, map(part.chains.chain, indices), streams, shares), strict=True)
        joined = Samples(*map(np.concatenate, zip(*found, strict=True)))
        return replace(part, chains=Chains.of(walked)), joined

    def energy_blocks(self, found: Samples) -> np.ndarray:
        blocks = ratio_blocks(found.sums[:, sample.ENERGY], found.sums[:, sample.WEIGHT])
        return merge_blocks(blocks / self.model.lattice.sites, 256)

    def _start(self, pool: Pool, part: Optimisation) -> Optimisation:
        values = np.array([self.state.parameters[name] for name in self.free])
        part, _ = self.sample(pool, part, self.state, self.warmup * self.chains, ())
        return replace(part, next=values, history=np.empty((0, len(values))), energies=np.empty((0, 2)))

    def advance(self, pool: Pool, part: Optimisation, stop: int) -> Optimisation:
        """One iteration."""
        if not part.done:
            part = self._start(pool, part)
        if part.failure:
            return replace(part, done=stop)
        values = part.next
        try:
            state = self.at(values)
            walked, found = self.sample(pool, part, state, self.samples, self.free)
        except ValueError as refusal:  # the last step led to an open shell or a vanishing state
            if not part.done:
                raise
            return replace(part, done=stop, failure=str(refusal))
        overlap, force = overlap_and_force(log_derivatives(state, self.free, found), found)
        if not (np.isfinite(overlap).all() and np.isfinite(force).all()):
            return replace(part, done=stop, failure="A force was not finite.")
        if part.done:  # with s and f from the same few samples, s⁻¹ f is biased, and soft parameters drift
            overlap += min(MEMORY, 1 - 1 / stop) * (part.overlap - overlap)
        change = self.step * natural_gradient(overlap, force, self.shift)
        largest = np.max(np.abs(change) / np.maximum(1, np.abs(values)))
        return replace(
            walked,
            done=stop,
            next=values + change / max(1, largest / LARGEST_CHANGE),
            overlap=overlap,
            history=np.vstack([part.history, values]),
            energies=np.vstack([part.energies, estimate(self.energy_blocks(found))]),
        )

    def collect(self, pool: Pool, part: Optimisation) -> xr.Dataset:
        history = part.history
        if part.failure:
            values = history[-1] if len(history) else part.next
        else:
            values = history[len(history) // 2 :].mean(0)
        # Along a curved valley the average can lie off its floor, so measure there.
        part, found = self.sample(pool, part, self.at(values), self.samples * math.ceil(part.done / 20), ())
        variables = {
            "parameters": ("parameter", values),
            "history": (("iteration", "parameter"), history),
            "energy_history": ("iteration", part.energies[:, 0]),
            "energy_history_error": ("iteration", part.energies[:, 1]),
            "energy_blocks": ("block", self.energy_blocks(found)),
            "moves": part.chains.moves.sum(),
        }
        coordinates = {"parameter": list(self.free), "iteration": np.arange(len(history))}
        return xr.Dataset(variables, coordinates, {"failure": part.failure})
