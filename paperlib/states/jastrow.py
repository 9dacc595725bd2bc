"""The spin Jastrow factor exp(Σ_{i<j} v_ij Sᶻ_i Sᶻ_j), whose v depends on the displacement alone."""

import numpy as np

from ..lattice import Lattice, Vector, images
from .amplitudes import parameter_name
from .ansatz import Ansatz


def patterns(state: Ansatz) -> dict[str, np.ndarray]:
    """For each Jastrow parameter, (l1, l2): how often it couples two sites at that displacement."""
    lattice, found = state.lattice, {}
    for key in state.jastrow:
        counts = np.bincount(_displacements(lattice, key), minlength=lattice.sites)
        counts[0] = 0
        found[parameter_name("jastrow", key)] = counts.reshape(lattice.shape)
    return found


def matrix(state: Ansatz) -> np.ndarray:
    """(L, L): v_ij."""
    values, v = state.parameters, np.zeros(state.lattice.shape)
    for name, pattern in patterns(state).items():
        v += values[name] * pattern
    return state.lattice.between_sites(v)


def every_distance(lattice: Lattice) -> list[Vector]:
    """One key for each class of displacements but the farthest, which Sᶻ = 0 makes redundant."""
    reach = max(lattice.shape)
    candidates = [(a, b) for b in range(reach + 1) for a in range(-(b // 2), reach + 1)]
    keys, covered = [], {0}
    for key in sorted(candidates, key=lambda m: m[0] ** 2 + m[0] * m[1] + m[1] ** 2):
        if lattice.index(np.array(key)) not in covered:
            covered |= set(_displacements(lattice, key).tolist())
            keys.append(key)
    return keys[:-1]


def _displacements(lattice: Lattice, key: Vector) -> np.ndarray:
    """The sites that a key reaches from the origin."""
    vectors = np.array(images(key))
    return lattice.index(np.vstack([vectors, -vectors]))
