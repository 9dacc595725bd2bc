"""How far a step of Newton's method can be trusted.

The method assumes that the state changes linearly with the parameters. Along a direction that barely changes
it, the second order soon takes over. So each step is tried on a few snapshots before it is taken.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...walk.amplitudes import log_amplitudes
from .descent import LARGEST_CHANGE
from .sampling import Landscape

TOLERANCE = 0.4  # how far the state may miss its intended change, relative to that change
HALVINGS = 12


@dataclass(frozen=True)
class Trial:
    """n snapshots at the parameters `values`, from which a step is to be taken."""

    landscape: Landscape
    values: np.ndarray  # (p,)
    spins: np.ndarray  # (n, L)
    weights: np.ndarray  # (n,) summing to one
    derivatives: np.ndarray  # (n, p) of log ψ

    def step(self, directions: np.ndarray, force: np.ndarray, h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (p,) change of the parameters, and the (m,) move along the whitened `directions` behind it."""
        sizes, radius = self.landscape.sizes(self.values), LARGEST_CHANGE
        for _ in range(HALVINGS if len(force) else 0):
            move = _damped(directions / sizes[:, None], force, h, radius)
            straight = directions @ move
            change = self._faithful(straight, sizes)
            if change is not None:
                return change, move
            radius = np.abs(straight / sizes).max() / 2
        return np.zeros(len(sizes)), np.zeros(len(force))

    def _faithful(self, straight: np.ndarray, sizes: np.ndarray) -> np.ndarray | None:
        """The step, bent along its valley if need be, or None if it does not change the state as meant."""
        root = np.sqrt(self.weights)
        tangents = root[:, None] * (self.derivatives - self.weights @ self.derivatives)
        intended, change = tangents @ straight, straight
        for _ in range(3):
            miss = intended - root * self._relative_change(change)
            if not np.isfinite(miss).all():
                return None
            if np.linalg.norm(miss) <= TOLERANCE * np.linalg.norm(intended):
                return change
            # This ridge keeps the bend below a quarter of the step.
            ridge = (2 * np.linalg.norm(miss) / np.linalg.norm(straight / sizes)) ** 2
            adjoint = (tangents * sizes).conj().T
            normal = (adjoint @ (tangents * sizes)).real + ridge * np.eye(len(sizes))
            change = change + sizes * np.linalg.solve(normal, (adjoint @ miss).real)
        return None

    def _relative_change(self, change: np.ndarray) -> np.ndarray:
        """(n,): ψ'/ψ − 1, with the norm and the phase of ψ' matched to ψ's."""
        try:
            phases, logs = log_amplitudes(self.landscape.at(self.values + change), self.spins)
        except ValueError:  # no state there
            return np.full(len(self.spins), np.nan)
        logs = logs - self._here[1]
        with np.errstate(all="ignore"):
            ratios = phases / self._here[0] * np.exp(logs - np.median(logs))
            return ratios / (self.weights @ ratios) - 1

    @cached_property
    def _here(self) -> tuple[np.ndarray, np.ndarray]:
        return log_amplitudes(self.landscape.at(self.values), self.spins)


def _damped(relative: np.ndarray, force: np.ndarray, h: np.ndarray, radius: float) -> np.ndarray:
    """h⁻¹ f, damped after Levenberg until no parameter changes by more than `radius` of its size.

    `relative` (p, m) holds those changes for each direction. The stiff ones feel the damping last.
    """
    for damping in (0, *np.geomspace(1e-9, 1e9, 100)):
        move = np.linalg.solve(h + damping * relative.T @ relative, force)
        if np.abs(relative @ move).max() <= radius:
            break
    return move
