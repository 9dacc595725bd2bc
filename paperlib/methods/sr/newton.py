"""Newton's method, which finishes a descent and sizes its errors.

SR's `shift` all but freezes the combinations of parameters that barely change the state. Each *round* here
measures the force and the curvature at one point, and steps towards the minimum that they imply. Once the
force is down to its noise, the steps shrink as 1/n, which averages those minima and stays in a curved valley.
"""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...analysis.blocks import error_of_mean
from ...kernels.sample import Samples
from ...running.executors import Pool
from ...running.parts import Part
from ...walk.derivatives import energy_slopes, log_derivatives
from .curvature import curvature, whiten
from .descent import overlap_and_force
from .sampling import Chains, Landscape, nothing
from .trust import Trial

FEWEST_APPROACH, MOST_APPROACH = 3, 16  # rounds before the averaging starts
GAIN = 2 / 3  # of a full step, until then
SETTLED = 3  # the squared step over its noise, per direction, below which it starts
SAMPLES_PER_PARAMETER = 12  # at least, in a round
CURVATURE_SAMPLES = 300  # at most, unless there are many parameters; they cost four sweeps each
TRIAL_SAMPLES = 24  # and two for each parameter, on which a step is tried


@dataclass
class Refinement(Part):
    """How far Newton's method has come. `done` counts on from the iterations of SR."""

    chains: Chains = field(default_factory=Chains)
    values: np.ndarray = field(default_factory=nothing)  # (p,)
    approach: int = 0  # rounds before the averaging
    has_settled: bool = False
    minima: np.ndarray = field(
        default_factory=nothing
    )  # (averaged rounds, p) where each one puts the minimum
    variances: np.ndarray = field(default_factory=nothing)  # (averaged rounds, p) of those
    failure: str = ""

    @property
    def errors(self) -> np.ndarray:
        """(p,): the noise of the mean minimum, and how far the steps have stayed short of it."""
        if not len(self.minima):
            return np.full(len(self.values), np.nan)
        noise = np.sqrt(self.variances.mean(0) / len(self.minima))
        return np.hypot(noise, self.minima.mean(0) - self.values)


class Survey(NamedTuple):
    """The energy around one point, along its m whitened directions."""

    directions: np.ndarray  # (p, m)
    undetermined: np.ndarray  # (p,)
    force: np.ndarray  # (m,)
    noise: np.ndarray  # (m, m) the force's covariance
    h: np.ndarray  # (m, m)
    trial: Trial

    def is_noise(self, force: np.ndarray) -> bool:
        return bool(force @ np.linalg.pinv(self.noise) @ force <= SETTLED * max(len(force), 3))

    def minimum(self) -> tuple[np.ndarray, np.ndarray]:
        """Its (p,) parameters, and their variances."""
        response = self.directions @ np.linalg.inv(self.h)
        variances = np.sum(response @ self.noise * response, axis=1)
        return self.trial.values + response @ self.force, np.where(self.undetermined, np.inf, variances)


@dataclass(frozen=True)
class Newton:
    """The settings of the rounds. Those that are averaged hold as many samples as SR's second half."""

    landscape: Landscape
    iterations: int
    samples: int  # of an SR iteration

    @property
    def sweeps(self) -> int:
        """In a round."""
        total = self.samples * min(self.iterations, 256)
        share = max(
            total / 16, min(total / 8, 1500)
        )  # a short run has fewer rounds, as each has its overhead
        return math.ceil(max(share, 100, SAMPLES_PER_PARAMETER * len(self.landscape.free)))

    @property
    def averaged(self) -> int:
        return max(4, math.ceil(self.iterations * self.samples / (2 * self.sweeps)))

    @property
    def curvature_samples(self) -> int:
        return max(min(CURVATURE_SAMPLES, self.sweeps // 10), 8 * len(self.landscape.free), 40)

    @property
    def end(self) -> int:
        return self.iterations + MOST_APPROACH + self.averaged

    def advance(self, pool: Pool, part: Refinement, stop: int) -> Refinement:
        """One round."""
        if part.failure or len(part.minima) == self.averaged:
            return replace(part, done=stop)
        try:
            chains, survey = self._survey(pool, part)
        except ValueError as refusal:
            return replace(part, done=stop, failure=str(refusal))
        is_averaging = part.approach >= (FEWEST_APPROACH if part.has_settled else MOST_APPROACH)
        gain = 1 / (len(part.minima) + 1 + 1 / GAIN) if is_averaging else GAIN
        change, move = survey.trial.step(survey.directions, survey.force, survey.h / gain)
        part = replace(part, done=stop, chains=chains, values=part.values + change)
        if not is_averaging:
            return replace(
                part, approach=part.approach + 1, has_settled=survey.is_noise(survey.h @ move / gain)
            )
        minimum, variances = survey.minimum()
        return replace(
            part, minima=np.array([*part.minima, minimum]), variances=np.array([*part.variances, variances])
        )

    def _survey(self, pool: Pool, part: Refinement) -> tuple[Chains, Survey]:
        landscape, values = self.landscape, part.values
        state = landscape.at(values)
        chains, found = landscape.sample(pool, part.chains, values, self.sweeps, part.done, derivatives=True)
        derivatives = log_derivatives(state, landscape.free, found)
        overlap, force = overlap_and_force(derivatives, found)
        if not (np.isfinite(overlap).all() and np.isfinite(force).all()):
            raise ValueError("A force was not finite.")
        directions, undetermined = whiten(overlap, landscape.units)
        whitened = derivatives @ directions

        few = self._spread(self.curvature_samples)
        shares = np.array_split(found.spins[few], min(landscape.chains, len(few)))
        slopes = np.concatenate(
            pool.map(partial(energy_slopes, landscape.model, state, landscape.free), shares)
        )
        h = curvature(found.weight[few], whitened[few], slopes @ directions, found.energy[few])

        few = self._spread(TRIAL_SAMPLES + 2 * len(values))
        weights = found.weight[few] / found.weight[few].sum()
        trial = Trial(landscape, values, found.spins[few], weights, derivatives[few])
        return chains, Survey(
            directions, undetermined, force @ directions, _force_noise(whitened, found), h, trial
        )

    def _spread(self, count: int) -> np.ndarray:
        """So many of a round's snapshots, as far apart as possible."""
        return np.linspace(0, self.sweeps - 1, min(count, self.sweeps)).astype(int)


def _force_noise(derivatives: np.ndarray, found: Samples) -> np.ndarray:
    """The covariance of the force's estimate. What the force itself explains of E_L is no noise."""
    weights = found.weight / found.weight.sum()
    centred, excess = derivatives - weights @ derivatives, found.energy - weights @ found.energy
    residual = excess - centred @ ((weights * excess) @ centred.conj()).real
    shares = 2 * ((weights * residual)[:, None] * centred.conj()).real
    tau = np.median(error_of_mean(shares)[1]) if shares.size else 0.5
    return 2 * tau * shares.T @ shares
