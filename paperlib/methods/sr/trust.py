"""How far a step of Newton's method can be trusted.

The method assumes that the state changes linearly with the parameters. Along a direction that barely changes
it, the second order soon takes over. So each step is tried on a few snapshots before it is taken.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...walk.determinants import log_amplitudes
from .descent import LARGEST_CHANGE, NUDGE
from .sampling import Landscape

TOLERANCE = 0.4  # how far the state may miss its intended change, relative to that change
HALVINGS = 6
SURELY_LINEAR = 0.02  # a smaller relative change of the parameters is not worth trying


@dataclass(frozen=True)
class Trial:
    """n snapshots at the parameters `values`, from which a step is to be taken."""

    landscape: Landscape
    values: np.ndarray  # (p,)
    spins: np.ndarray  # (n, L)
    weights: np.ndarray  # (n,) summing to one
    derivatives: np.ndarray  # (n, p) of log ψ

    def bending(self, directions: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """(m,): the miss along each of the (p, m) `directions` per unit move, tried at about `moves`."""
        sizes, result = self.landscape.sizes(self.values), np.zeros(len(moves))
        for k, (direction, move) in enumerate(zip(directions.T, moves, strict=True)):
            relative = np.abs(move * direction / sizes)
            # log ψ is linear in the Jastrow terms.
            if relative[self.landscape.in_mean_field].max(initial=0) > SURELY_LINEAR:
                tried = move * min(1, LARGEST_CHANGE / 2 / relative.max())
                result[k] = min(self._bent(tried * direction)[1], 1e6) / abs(tried)
        return result

    def step(self, directions: np.ndarray, move: np.ndarray) -> tuple[np.ndarray, float]:
        """The (p,) change of the parameters for an (m,) `move`, and the share of that move which it makes."""
        straight = directions @ move
        share = 1 / max(1, np.abs(straight / self.landscape.sizes(self.values)).max() / LARGEST_CHANGE)
        for _ in range(HALVINGS):
            change, miss = self._bent(share * straight)
            if miss <= TOLERANCE:
                return change, share
            share /= 2
        return 0 * straight, 0.0

    def second_derivative(self, k: int, directions: np.ndarray) -> np.ndarray:
        """(m,): the share of ∂²ψ/∂α_k² along each of the (p, m) whitened `directions`."""
        nudge = SURELY_LINEAR * self.landscape.units * np.eye(len(self.values))[k]
        second = (self._relative_change(nudge) + self._relative_change(-nudge)) / nudge[k] ** 2
        root = np.sqrt(self.weights)
        tangents = root[:, None] * (self.derivatives - self.weights @ self.derivatives) @ directions
        return np.linalg.lstsq(tangents, np.nan_to_num(root * second))[0].real

    def second_order_range(self, k: int, distance: float) -> float:
        """How far parameter k must move to change the state by this `distance`, or infinity if it cannot."""
        nudge = NUDGE * self.landscape.units * np.eye(len(self.values))[k]
        moved = np.sqrt(self.weights @ np.abs(self._relative_change(nudge)) ** 2)
        return nudge[k] * np.sqrt(distance / moved) if moved > 1e-8 else np.inf

    def _bent(self, straight: np.ndarray) -> tuple[np.ndarray, float]:
        """The step, bent along its valley if need be, and by what share it misses the change it intends."""
        sizes, root = self.landscape.sizes(self.values), np.sqrt(self.weights)
        tangents = root[:, None] * (self.derivatives - self.weights @ self.derivatives) * sizes
        intended, change, best = tangents @ (straight / sizes), straight, (straight, np.inf)
        for _ in range(3):
            miss = intended - root * self._relative_change(change)
            share = float(np.linalg.norm(miss) / np.linalg.norm(intended)) if intended.any() else 0.0
            if not share < best[1]:  # NaN too
                break
            best = change, share
            if share <= TOLERANCE:
                break
            # This ridge keeps the bend below a quarter of the step.
            ridge = (2 * np.linalg.norm(miss) / np.linalg.norm(straight / sizes)) ** 2
            normal = (tangents.conj().T @ tangents).real + ridge * np.eye(len(sizes))
            change = change + sizes * np.linalg.solve(normal, (tangents.conj().T @ miss).real)
        return best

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
