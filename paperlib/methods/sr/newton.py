"""Newton's method, which finishes a descent and sizes its errors.

SR's `shift` all but freezes the combinations of parameters that barely change the state. Each *round* here
measures the force and the curvature at one point, and steps towards the minimum that they imply. Once the
force is down to its noise, the steps shrink as 1/n, which averages those minima and stays in a curved valley.
"""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...running.checkpoint import Part
from ...running.executors import Pool
from ...walk.derivatives import energy_slopes, log_derivatives
from .curvature import curvature, whiten
from .descent import overlap_and_force
from .quadratic import QuadraticModel, force_noise
from .sampling import Chains, Landscape, nothing
from .trust import Trial

FEWEST_APPROACH, MOST_APPROACH = 4, 16  # rounds before the averaging starts
GAIN = 2 / 3  # of a full step, until then
SETTLED, UNSETTLED = 3, 12  # the step's `significance` below which it starts, and above which it is dropped
SAMPLES_PER_PARAMETER = 12  # at least, in a round
CURVATURE_SAMPLES = 300  # at most, unless there are many parameters; they cost four sweeps each
WEAK = 0.2  # a parameter with less effect, against the strongest, may act mostly in second order
TRIAL_SAMPLES = 24  # and two for each parameter, on which a step is tried


@dataclass
class Refinement(Part):
    """How far Newton's method has come. `done` counts on from the iterations of SR."""

    chains: Chains = field(default_factory=Chains)
    values: np.ndarray = field(default_factory=nothing)  # (p,)
    approach: int = 0  # rounds before the averaging
    has_settled: bool = False
    variances: np.ndarray = field(default_factory=nothing)  # (averaged rounds, p) as each one has them
    failure: str = ""

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(self.variances.mean(0)) if len(self.variances) else np.full(len(self.values), np.nan)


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
        # A short run has fewer rounds, as each has its overhead.
        share = max(total / 16, min(total / 8, 1500))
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
        if part.failure or len(part.variances) == self.averaged:
            return replace(part, done=stop)
        try:
            chains, quadratic = self._measure(pool, part)
        except ValueError as refusal:
            return replace(part, done=stop, failure=str(refusal))
        is_averaging = part.approach >= (FEWEST_APPROACH if part.has_settled else MOST_APPROACH)
        gain = 1 / (len(part.variances) + 1 + 1 / GAIN) if is_averaging else GAIN
        bending = quadratic.bending(gain, self.averaged)
        move = quadratic.move(gain, bending)
        change, share = quadratic.trial.step(quadratic.directions, move)
        moved = replace(part, done=stop, chains=chains, values=part.values + change)
        significance = quadratic.significance(move * share / gain)
        rounds = part.approach + len(part.variances) + 1
        if not is_averaging:
            return replace(moved, approach=rounds, has_settled=significance < SETTLED)
        if significance > UNSETTLED and rounds <= MOST_APPROACH:  # it had only paused
            return replace(moved, approach=rounds, has_settled=False, variances=nothing())
        return replace(
            moved, variances=np.array([*part.variances, quadratic.variances(self.averaged, bending)])
        )

    def _measure(self, pool: Pool, part: Refinement) -> tuple[Chains, QuadraticModel]:
        landscape, values = self.landscape, part.values
        state = landscape.at(values)
        chains, found = landscape.sample(pool, part.chains, values, self.sweeps, part.done, derivatives=True)
        found = found._replace(energy=found.energy / landscape.model.unit)  # the floors below are for J = 1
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
        slopes = slopes @ directions / landscape.model.unit
        h = curvature(found.weight[few], whitened[few], slopes, found.energy[few])

        few = self._spread(TRIAL_SAMPLES + 2 * len(values))
        weights = found.weight[few] / found.weight[few].sum()
        trial = Trial(landscape, values, found.spins[few], weights, derivatives[few])
        quadratic = QuadraticModel(
            directions, undetermined, force @ directions, force_noise(whitened, found), h, trial
        )
        effect = np.sqrt(np.diag(overlap)) * landscape.units
        return chains, quadratic.with_folds(landscape.in_mean_field & (effect < WEAK * effect.max()))

    def _spread(self, count: int) -> np.ndarray:
        """So many of a round's snapshots, as far apart as possible."""
        return np.linspace(0, self.sweeps - 1, min(count, self.sweeps)).astype(int)
