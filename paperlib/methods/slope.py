"""What one batch of samples says about the energy near a point, and the step that follows from it.

All is worked out along *whitened* directions, in which the overlap matrix s of Sec. II B is the unit matrix.
The paper's step is then δt f, for the force f. Newton's step is h⁻¹ f, for the curvature h.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..analysis.blocks import error_of_mean
from ..analysis.fits import constrained_minimum
from ..kernels.sample import Samples
from ..running.executors import Pool
from ..walk import stripes
from ..walk.derivatives import energy_slopes
from ..walk.determinants import log_determinants
from .landscape import Landscape

REDUNDANT = 1e-7  # a smaller eigenvalue of the normalised overlap matrix is rounding
SAMPLES_PER_PARAMETER = 8  # that fix the overlap matrix
LARGEST_CHANGE = 0.25  # of a parameter in one step, relative to its size
LARGEST_DRIFT = 0.5  # a direction whose noise is a larger share of its size is held back
NUDGE = 0.1  # of its unit, for a parameter that has no effect to first order
WEAK = 0.2  # a parameter with less effect, against the strongest, may act mostly in second order
SOFTEST = 0.1  # the least curvature believed, relative to the median
GAIN = 0.8  # the largest share of Newton's step that is taken
TOLERANCE = 0.3  # the share of a step's gain that the state may lose by missing its intended change
TRIAL_SAMPLES, TRIALS = 16, 5  # on which a step is tried, and how often


def covariance(weights: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Re ⟨first* second⟩ − ⟨first*⟩⟨second⟩, over n samples with these weights."""
    weights = weights / weights.sum()
    return (weights * (first - weights @ first).conj().T @ second).real


def curvature(halves: np.ndarray) -> np.ndarray:
    """(p, p) h, from two independent (2, p, p) estimates of s and of h.

    Noise pushes a matrix's lowest eigenvalues down, and Newton's step divides by them. So one half gives the
    eigenvectors, and the other the curvature along each. Where it has seen little, the typical one counts.
    """
    typical = abs(np.trace(halves[:, 1].sum(0))) / (np.trace(halves[:, 0].sum(0)) + 1e-9) + 1e-9
    result = np.zeros(halves.shape[2:])
    for (own_overlap, own), other in (halves, halves[::-1]):
        modes = np.linalg.eigh(own - typical * own_overlap)[1]
        overlap, h = np.sum(modes * (other @ modes), axis=1)
        along = (np.abs(h) + 0.05 * typical) / (overlap + 0.05)
        result += modes * np.maximum(along, SOFTEST * np.median(along)) @ modes.T / 2
    return result


@dataclass(frozen=True)
class Slope:
    """n samples at the p parameters `values`. Energies are totals, in the model's unit."""

    landscape: Landscape
    values: np.ndarray  # (p,)
    found: Samples
    derivatives: np.ndarray  # (n, p) of log ψ, less their mean
    overlap: np.ndarray  # (p, p) s, with the help of earlier samples if these are few
    per_sweep: int  # samples

    @cached_property
    def effect(self) -> np.ndarray:
        """(p,): how much each parameter changes the state, or zero if that is mere rounding."""
        spread = np.sqrt(np.abs(np.diag(self.overlap))) * self.landscape.units
        return spread * (spread > max(1e-4 * spread.max(), 1e-6))

    @cached_property
    def _normalised(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What scales the diagonal of s to one, and then its eigenvalues and eigenvectors."""
        scale = self.landscape.units / np.where(self.effect > 0, self.effect, np.inf)
        return scale, *np.linalg.eigh(scale[:, None] * self.overlap * scale)

    @cached_property
    def directions(self) -> np.ndarray:
        """(p, p): the whitened ones. Each stays nearest to its own parameter, so iterations can share h."""
        scale, values, vectors = self._normalised
        roots = np.where(values > REDUNDANT, values, np.inf) ** -0.5
        return scale[:, None] * vectors * roots @ vectors.T

    @cached_property
    def rank(self) -> int:
        return max(1, int(np.sum(self._normalised[1] > REDUNDANT)))

    @property
    def _excess(self) -> np.ndarray:
        """(n,): E_L − E."""
        return self.found.energy - np.average(self.found.energy, weights=self.found.weight)

    def _shares(self, excess: np.ndarray) -> np.ndarray:
        """(n, p): what each sample adds to the force, with this (n,) `excess` of energy."""
        weighted = self.found.weight / self.found.weight.sum() * excess / self.landscape.model.unit
        return -2 * (weighted[:, None] * self.derivatives.conj()).real @ self.directions

    @cached_property
    def force(self) -> np.ndarray:
        return self._shares(self._excess).sum(0)

    @cached_property
    def noise(self) -> np.ndarray:
        """(p, p): the covariance of its estimate. What the force itself explains of E_L is no noise."""
        explained = -self.derivatives @ (self.directions @ self.force) * self.landscape.model.unit / 2
        believed = min(1, len(explained) / (SAMPLES_PER_PARAMETER * len(self.values)))
        shares = self._shares(self._excess - believed * explained)
        shares = np.add.reduceat(shares, np.arange(0, len(shares), self.per_sweep))
        return 2 * np.median(error_of_mean(shares)[1]) * shares.T @ shares

    def noise_energy(self, h: np.ndarray) -> float:
        """How far above the minimum a whole step h⁻¹ f would end, by that noise."""
        return float(np.trace(np.linalg.solve(h, self.noise))) / 2 + 1e-14

    def still_falls(self, change: np.ndarray) -> float:
        """What repeating this (p,) change would gain to first order, if that is well above its noise."""
        move = change @ self.overlap @ self.directions
        gain = float(self.force @ move)
        return gain if gain > 2.5 * np.sqrt(move @ self.noise @ move) else 0.0

    def along_path(self, h: np.ndarray, halves: np.ndarray, change: np.ndarray) -> np.ndarray:
        """h, with the curvature along this (p,) change as it was measured.

        A few samples cannot find the softest directions. But the latest steps point along them.
        """
        move = change @ self.overlap @ self.directions
        (overlap, measured), pushed = halves.mean(0) @ move @ move, h @ move
        if not overlap > 0:
            return h
        ratio = np.clip(measured / overlap * (move @ move) / (move @ pushed), 0.3, 1)
        return h - (1 - ratio) * np.outer(pushed, pushed) / (move @ pushed)

    def damped(self, h: np.ndarray) -> np.ndarray:
        """The curvature, raised along directions that noise alone would carry far."""
        stiffness = np.diag(self.noise) / np.diag(h) / LARGEST_DRIFT**2
        return h + self._relative.T * stiffness @ self._relative

    def curvature_halves(self, pool: Pool) -> np.ndarray:
        """(2, 2, p, p): s and h = 2 ⟨∂ψ|H − E|∂ψ⟩, twice, from a few costly samples."""
        landscape, samples = self.landscape, len(self.derivatives)
        few = np.linspace(0, samples - 1, 2 * math.ceil(1.25 * (samples / self.per_sweep) ** 0.5)).astype(int)
        slopes_on = partial(energy_slopes, landscape.model, landscape.at(self.values), landscape.free)
        slopes = np.concatenate(pool.map(slopes_on, np.array_split(self.found.spins[few], 2)))
        applied = slopes + self._excess[few, None] * self.derivatives[few]  # (H − E) ∂ψ / ψ
        whitened, applied = self.derivatives[few] @ self.directions, applied @ self.directions
        halves = []
        for half in np.array_split(np.arange(len(few)), 2):
            against = partial(covariance, self.found.weight[few[half]], whitened[half])
            h = against(applied[half]) / landscape.model.unit
            halves.append([against(whitened[half]), h + h.T])
        return np.array(halves)

    @cached_property
    def _limits(self) -> tuple[np.ndarray, np.ndarray]:
        """As rows y ≤ room: no parameter moves far, and no stripes are rewarded beyond their bound."""
        state, relative = self.landscape.at(self.values), self._relative
        headroom = np.maximum(stripes.bounds(state) - stripes.rewards(state), 1e-6)
        rows = np.vstack(
            [relative, -relative, stripes.reward_slopes(state, self.landscape.free) @ self.directions]
        )
        return rows, np.concatenate([np.full(2 * len(relative), LARGEST_CHANGE), headroom])

    @property
    def _relative(self) -> np.ndarray:
        return self.directions / self.landscape.sizes(self.values)[:, None]

    def plain_move(self, step: float, shift: float) -> np.ndarray:
        """The paper's, δt (s + shift)⁻¹ f."""
        _, values, vectors = self._normalised
        metric = vectors * (1 + shift / np.maximum(values, REDUNDANT)) @ vectors.T
        return constrained_minimum(metric / (step * self.landscape.model.unit), self.force, *self._limits)

    def newton_move(self, h: np.ndarray) -> np.ndarray:
        """`GAIN` times Newton's, cut short along each direction in which the state does not follow it."""
        damped, (rows, room) = self.damped(h) / GAIN, self._limits
        relative = self._relative[self.landscape.in_mean_field]  # log ψ is linear in the Jastrow terms
        for trial in range(TRIALS + 1):
            move = constrained_minimum(damped, self.force, rows, room)
            gain, loss = self.force @ move, self._loss(move, np.trace(h) / len(h)) if trial < TRIALS else 0
            if loss <= TOLERANCE * abs(gain) + 1e-14:
                break
            kept = np.clip(np.sqrt(TOLERANCE * abs(gain) / (2 * loss)), 0.1, 0.6)
            # First its own direction is cut, then the whole mean field, and at last that is held.
            cuts = [relative @ move @ relative] if trial < 2 else np.vstack([relative, -relative])
            reach = np.max(cuts @ move) * (kept if trial < TRIALS - 1 else 1e-6)
            rows, room = np.vstack([rows, cuts]), np.append(room, np.full(len(cuts), reach))
        return move

    def _loss(self, move: np.ndarray, typical_h: float) -> float:
        """The energy that a move loses because the state is not linear in its parameters."""
        weights, derivatives = np.ones(TRIAL_SAMPLES), self._trial[0]
        miss = self.miss(self.directions @ move)
        if not np.isfinite(miss).all():
            return np.inf
        against_force = covariance(weights, derivatives @ self.directions @ self.force, miss)
        return float(abs(against_force) + typical_h / GAIN * covariance(weights, miss, miss))

    @cached_property
    def _trial(self) -> tuple[np.ndarray, ...]:
        """A few samples' derivatives and spins, with the phases and logs of their determinants."""
        passed = np.cumsum(self.found.weight) / self.found.weight.sum()
        few = np.searchsorted(passed, (np.arange(TRIAL_SAMPLES) + 0.5) / TRIAL_SAMPLES)
        spins, state = self.found.spins[few], self.landscape.at(self.values)
        return self.derivatives[few], spins, *log_determinants(state, spins)

    def miss(self, change: np.ndarray) -> np.ndarray:
        """On those samples, what a (p,) change of the mean field does to ψ beyond first order."""
        derivatives, spins, phases, logs = self._trial
        change = change * self.landscape.in_mean_field
        try:
            new_phases, new_logs = log_determinants(self.landscape.at(self.values + change), spins)
        except ValueError:  # no state there
            return np.full(len(spins), np.inf)
        intended, logs = derivatives @ change, new_logs - logs
        ratios = new_phases / phases * np.exp(logs - logs.max())
        # Near a node it is ψ that follows the parameters. On a large lattice it is log ψ.
        with np.errstate(all="ignore"):
            in_psi = ratios * np.mean(1 + intended) / ratios.mean() - 1 - intended
            unforeseen = ratios * np.exp(-intended)
            return min(in_psi, np.log(unforeseen / unforeseen.mean() + 0j), key=np.std)

    def second_order(self, among: np.ndarray) -> np.ndarray:
        """(p,): how much a nudge of each chosen parameter changes the state beyond first order."""
        result = np.zeros(len(among))
        for k in np.flatnonzero(among & self.landscape.in_mean_field):
            miss = self.miss(NUDGE * self.landscape.units * np.eye(len(among))[k])
            result[k] = np.std(miss) if np.isfinite(miss).all() else 0
        return result * (result > 1e-8)

    def errors(self, h: np.ndarray, left: float) -> np.ndarray:
        """(p,): of the parameters, if noise has `left` them so far above the minimum in energy."""
        inverse, units = np.linalg.inv(h), self.landscape.units
        scatter = inverse @ self.noise @ inverse * (left / self.noise_energy(self.damped(h)) or 1)
        errors = np.sqrt(np.abs(np.sum(self.directions @ scatter * self.directions, axis=1)))
        _, values, vectors = self._normalised
        errors[np.linalg.norm(vectors[:, values <= REDUNDANT], axis=1) > 1e-3] = np.inf
        # A state that is even in a parameter fixes it in second order, as it does μ on a ring.
        distance = np.sqrt(np.trace(scatter) / self.rank)
        second = self.second_order(self.effect < WEAK * self.effect.max())
        reach = NUDGE * np.sqrt(distance / np.where(second > 0, second, np.nan))
        return np.where(reach * self.effect < distance, reach * units, errors)
