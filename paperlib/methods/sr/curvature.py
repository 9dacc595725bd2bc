"""The energy's curvature as the linear method has it: h_kl = 2 ⟨∂_k ψ| H − E |∂_l ψ⟩.

Everything here is in *whitened* directions, along which the overlap matrix s is the unit matrix. There h is
twice the energy of the excitations that the parameters reach, however little some of them change the state.
"""

import numpy as np

from .descent import REDUNDANT, changes_state

SOFTEST = 0.05  # the least curvature believed, relative to the median


def whiten(overlap: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (p, m) whitened directions, and (p,) which parameters have a share in one that changes nothing."""
    live = changes_state(overlap, units)
    spread = np.sqrt(np.diag(overlap))[live]
    values, vectors = np.linalg.eigh(overlap[np.ix_(live, live)] / np.outer(spread, spread))
    kept = values > REDUNDANT * values.max(initial=0)
    directions = np.zeros((len(overlap), kept.sum()))
    directions[live] = vectors[:, kept] / np.sqrt(values[kept]) / spread[:, None]
    undetermined = ~live
    undetermined[live] = np.linalg.norm(vectors[:, ~kept], axis=1) > 1e-3
    return directions, undetermined


def _matrices(
    weights: np.ndarray, derivatives: np.ndarray, slopes: np.ndarray, energies: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    weights = weights / weights.sum()
    centred = derivatives - weights @ derivatives
    applied = slopes + (energies - weights @ energies)[:, None] * centred  # (H − E) ∂ψ / ψ
    weighted = weights * centred.conj().T
    h = (weighted @ applied).real
    return (weighted @ centred).real, h + h.T


def curvature(
    weights: np.ndarray, derivatives: np.ndarray, slopes: np.ndarray, energies: np.ndarray
) -> np.ndarray:
    """(m, m) h, from n snapshots with their (n, m) whitened log-derivatives and slopes of the local energy.

    Noise pushes a matrix's lowest eigenvalues down, and Newton's step divides by them. So one half of the
    snapshots gives the eigenvectors, and the other half the curvature along each.
    """
    if not derivatives.size:
        return np.empty((0, 0))
    halves = [_matrices(weights[n::2], derivatives[n::2], slopes[n::2], energies[n::2]) for n in (0, 1)]
    result = np.zeros_like(halves[0][0])
    for (own_overlap, own), (overlap, h) in (halves, halves[::-1]):
        values, vectors = np.linalg.eigh(own_overlap)
        normaliser = vectors / np.sqrt(np.maximum(values, 0.01)) @ vectors.T
        modes = np.linalg.eigh(normaliser @ own @ normaliser)[1]
        along = np.abs(np.diag(modes.T @ h @ modes)) / np.maximum(np.diag(modes.T @ overlap @ modes), 0.01)
        result += modes * np.maximum(along, max(SOFTEST * np.median(along), 1e-9)) @ modes.T / 2
    return result
