"""The spin Jastrow factor exp(Σ_{i<j} v_ij Sᶻ_i Sᶻ_j), whose v depends on the displacement alone."""

import numpy as np

from ..lattice import Amplitudes, Lattice, Vector, parameter_name
from .ansatz import Ansatz


def _pattern(lattice: Lattice, key: Vector, mirror: bool) -> np.ndarray:
    counts = np.bincount(_displacements(lattice, key, mirror), minlength=lattice.sites)
    counts[0] = 0
    return counts.reshape(lattice.shape)


def patterns(state: Ansatz) -> dict[str, np.ndarray]:
    """For each Jastrow parameter, (l1, l2): how often it couples two sites at that displacement."""
    return {
        parameter_name("jastrow", key): _pattern(state.lattice, key, state.mirror) for key in state.jastrow
    }


def by_displacement(
    lattice: Lattice, amplitudes: Amplitudes, name: str = "jastrow", *, mirror: bool = True
) -> np.ndarray:
    """(l1, l2): v."""
    v = np.zeros(lattice.shape)
    for key, value in amplitudes.items():
        v += value * _pattern(lattice, key, mirror)
    if np.abs(v).sum() > 80:
        raise ValueError(f"{name}={dict(amplitudes)} overflows. Useful values are below about 1.")
    return v


def exponent(state: Ansatz, spins: np.ndarray) -> np.ndarray:
    """(n,): Σ_{i<j} v_ij Sᶻ_i Sᶻ_j on (n, L) spins of ±1."""
    v = state.lattice.between_sites(by_displacement(state.lattice, state.jastrow, mirror=state.mirror))
    return np.sum(spins @ v * spins, axis=1) / 8


def every_distance(lattice: Lattice) -> list[Vector]:
    """One key for each class of displacements but the farthest, which a fixed total Sᶻ makes redundant."""
    reach = max(lattice.shape)
    shear = lattice.mirror[1, 0]  # twice the x of τ2
    candidates = [(a, b) for b in range(reach + 1) for a in range(-(shear * b // 2), reach + 1)]
    keys, covered = [], {0}
    for key in sorted(candidates, key=lambda m: m[0] ** 2 + shear * m[0] * m[1] + m[1] ** 2):
        if lattice.index(np.array(key)) not in covered:
            covered |= set(_displacements(lattice, key).tolist())
            keys.append(key)
    return keys[:-1]


def _displacements(lattice: Lattice, key: Vector, mirror: bool = True) -> np.ndarray:
    """The sites that a key reaches from the origin."""
    vectors = np.array(lattice.images(key, mirror))
    return lattice.index(np.vstack([vectors, -vectors]))
