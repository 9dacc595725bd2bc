"""The energy around one point, to second order: its force, the noise of that, and its curvature."""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import lsq_linear

from ...analysis.blocks import error_of_mean
from ...kernels.sample import Samples
from .descent import LARGEST_CHANGE
from .trust import Trial

BENT_MOVE = 1.0  # how far one direction alone may miss its change; the whole step is tried again


class QuadraticModel(NamedTuple):
    """Along m directions in the space of the p parameters, each of which changes the state about alike."""

    directions: np.ndarray  # (p, m)
    undetermined: np.ndarray  # (p,)
    force: np.ndarray  # (m,)
    noise: np.ndarray  # (m, m) the force's covariance
    h: np.ndarray  # (m, m)
    trial: Trial

    def with_folds(self, weak: np.ndarray) -> Self:
        """Add the curvature that the (p,) `weak` parameters owe to their second order.

        Where the state is even in a parameter, h vanishes with it and the force along its whitened direction
        does not. Only ∂²ψ/∂α² then shows the minimum. The directions become the axes of the new curvature.
        """
        if not len(self.force):
            return self
        h = self.h.copy()
        for k in np.flatnonzero(weak).tolist():
            second = self.trial.second_derivative(k, self.directions)
            if -self.force @ second > 3 * np.sqrt(second @ self.noise @ second):
                h -= (self.force @ second) * np.outer(self.directions[k], self.directions[k])
        relative, typical = self.directions / self.trial.landscape.units[:, None], np.trace(self.h) / len(h)
        axes = eigh(relative.T @ relative, h / typical)[1]
        return self._replace(
            directions=self.directions @ axes,
            force=self.force @ axes,
            noise=axes.T @ self.noise @ axes,
            h=typical * np.eye(len(h)),
        )

    def significance(self, move: np.ndarray) -> float:
        """The energy that an (m,) move gains, over what noise alone would promise."""
        if not len(move):
            return 0.0
        promise = np.trace(np.linalg.solve(self.h, self.noise)) * max(1, 3 / len(move))
        return float(self.force @ move / (promise + 1e-12))

    def covariance(self, rounds: int) -> np.ndarray:
        """(m, m): of the minimum after averaging so many rounds, for a state linear in its parameters."""
        inverse = np.linalg.inv(self.h)
        return inverse @ self.noise @ inverse / rounds

    def bending(self, gain: float, rounds: int) -> np.ndarray:
        """(m,): `Trial.bending` at the next step, or at the final error if that is longer."""
        move, error = gain * np.linalg.solve(self.h, self.force), np.sqrt(np.diag(self.covariance(rounds)))
        return self.trial.bending(self.directions, np.copysign(np.maximum(np.abs(move), error), move))

    def move(self, gain: float, bending: np.ndarray) -> np.ndarray:
        """(m,): `gain` times h⁻¹ f, with each direction held to where it can be trusted."""
        if not len(self.force):
            return self.force
        relative = np.abs(self.directions.T / self.trial.landscape.sizes(self.trial.values)).max(1)
        limit = 1 / np.maximum(relative / LARGEST_CHANGE, bending / BENT_MOVE)
        root = np.linalg.cholesky(self.h / gain)
        return lsq_linear(root.T, np.linalg.solve(root, self.force), (-limit, limit), method="bvls").x

    def variances(self, rounds: int, bending: np.ndarray) -> np.ndarray:
        """(p,): of the parameters. A move y changes the state by y along it, and by `bending` y² across."""
        covariance = self.covariance(rounds)
        reach = np.sqrt(2 / (1 + np.sqrt(1 + 4 * bending**2 * np.diag(covariance))))
        directions = reach * self.directions
        variances = np.where(self.undetermined, np.inf, np.sum(directions @ covariance * directions, axis=1))
        typical = np.sqrt(np.diag(covariance).mean()) if len(covariance) else np.inf
        for k in np.flatnonzero(~self.directions.any(1)).tolist():  # no effect to first order
            variances[k] = self.trial.second_order_range(k, typical) ** 2
        return variances


def force_noise(derivatives: np.ndarray, found: Samples) -> np.ndarray:
    """The covariance of the force's estimate. What the force itself explains of E_L is no noise."""
    weights = found.weight / found.weight.sum()
    centred, excess = derivatives - weights @ derivatives, found.energy - weights @ found.energy
    residual = excess - centred @ ((weights * excess) @ centred.conj()).real
    shares = 2 * ((weights * residual)[:, None] * centred.conj()).real
    tau = np.median(error_of_mean(shares)[1]) if shares.size else 0.5
    return 2 * tau * shares.T @ shares
