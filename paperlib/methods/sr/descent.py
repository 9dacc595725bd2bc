"""The iterations of stochastic reconfiguration (Sec. II B)."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...analysis.blocks import estimate
from ...kernels.sample import Samples
from ...running.checkpoint import Part
from ...running.executors import Pool
from ...walk.derivatives import log_derivatives
from .sampling import Chains, Landscape, nothing

LARGEST_CHANGE = 0.2  # of a parameter in one iteration, relative to its size
MEMORY = 0.9  # the share of earlier iterations in the overlap matrix
REDUNDANT = (
    1e-7  # a smaller eigenvalue of the normalised overlap matrix, relative to the largest, is rounding
)
NUDGE = 0.1  # of its unit, for a parameter that starts where it has no effect to first order


@dataclass
class Optimisation(Part):
    """How far a descent has come, with p free parameters."""

    chains: Chains = field(default_factory=Chains)
    history: np.ndarray = field(default_factory=nothing)  # (iterations, p) the parameters that each used
    energies: np.ndarray = field(default_factory=nothing)  # (iterations, 2) per site, with its error
    next: np.ndarray = field(default_factory=nothing)  # (p,) where the last step leads
    overlap: np.ndarray = field(default_factory=nothing)  # (p, p) the running average of s
    failure: str = ""  # why it cannot go on


def overlap_and_force(derivatives: np.ndarray, found: Samples) -> tuple[np.ndarray, np.ndarray]:
    """s and f of Sec. II B, from the (n, p) log-derivatives of the snapshots."""
    weights = found.weight / found.weight.sum()
    centred = derivatives - weights @ derivatives
    weighted = weights * centred.conj().T
    return (weighted @ centred).real, -2 * (weighted @ (found.energy - weights @ found.energy)).real


def changes_state(overlap: np.ndarray, units: np.ndarray) -> np.ndarray:
    """(p,): whether each parameter does, to first order and beyond rounding."""
    spread = np.sqrt(np.diag(overlap)) * units
    return spread > max(1e-4 * spread.max(), 1e-6)


def natural_gradient(overlap: np.ndarray, force: np.ndarray, shift: float, units: np.ndarray) -> np.ndarray:
    """s⁻¹ f, within the directions that change the state."""
    spread, live = np.sqrt(np.diag(overlap)), changes_state(overlap, units)
    normalised = overlap[np.ix_(live, live)] / np.outer(spread[live], spread[live])
    inverse = np.linalg.pinv(normalised + shift * np.eye(live.sum()), rtol=REDUNDANT, hermitian=True)
    direction = np.zeros(len(force))
    direction[live] = inverse @ (force[live] / spread[live]) / spread[live]
    return direction


@dataclass(frozen=True)
class Descent:
    """The settings of the SR iterations."""

    landscape: Landscape
    samples: int
    step: float
    shift: float
    warmup: int

    def _start(self, pool: Pool, part: Optimisation) -> Optimisation:
        values, sweeps = self.landscape.start, self.warmup * self.landscape.chains
        chains, _ = self.landscape.sample(pool, part.chains, values, sweeps, 0, derivatives=False)
        history, energies = np.empty((0, len(values))), np.empty((0, 2))
        return replace(part, chains=chains, next=values, history=history, energies=energies)

    def _measure(
        self, pool: Pool, part: Optimisation, values: np.ndarray
    ) -> tuple[Chains, Samples, np.ndarray]:
        landscape = self.landscape
        chains, found = landscape.sample(pool, part.chains, values, self.samples, part.done, derivatives=True)
        return chains, found, log_derivatives(landscape.at(values), landscape.free, found)

    def _off_the_saddle(self, pool: Pool, part: Optimisation, idle: np.ndarray) -> np.ndarray:
        """(p,): a nudge for those `idle` parameters that do change the state a little farther out.

        Pairing between decoupled chains, or a field, acts only in second order. At zero it feels no force
        and no noise, whether that point is a minimum or a saddle.
        """
        nudge = NUDGE * self.landscape.units * idle
        try:
            _, found, derivatives = self._measure(pool, part, part.next + nudge)
        except ValueError:  # no state there
            return 0 * nudge
        return nudge * changes_state(overlap_and_force(derivatives, found)[0], self.landscape.units)

    def advance(self, pool: Pool, part: Optimisation, stop: int) -> Optimisation:
        """One iteration."""
        if not part.done:
            part = self._start(pool, part)
        if part.failure:
            return replace(part, done=stop)
        values, units = part.next, self.landscape.units
        try:
            chains, found, derivatives = self._measure(pool, part, values)
        except ValueError as refusal:  # the last step led to an open shell or a vanishing state
            if not part.done:
                raise
            return replace(part, done=stop, failure=str(refusal))
        overlap, force = overlap_and_force(derivatives, found)
        if not (np.isfinite(overlap).all() and np.isfinite(force).all()):
            return replace(part, done=stop, failure="A force was not finite.")
        if part.done:  # with s and f from the same few samples, s⁻¹ f is biased, and soft parameters drift
            overlap += min(MEMORY, 1 - 1 / stop) * (part.overlap - overlap)
        change = self.step * natural_gradient(overlap, force, self.shift, units)
        change /= max(1, np.max(np.abs(change) / self.landscape.sizes(values)) / LARGEST_CHANGE)
        if not part.done and (idle := ~changes_state(overlap, units)).any():
            change += self._off_the_saddle(pool, part, idle)
        return replace(
            part,
            done=stop,
            chains=chains,
            next=values + change,
            overlap=overlap,
            history=np.vstack([part.history, values]),
            energies=np.vstack([part.energies, estimate(self.landscape.energy_blocks(found))]),
        )
