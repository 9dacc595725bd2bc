"""The spin Jastrow factor exp(Σ_{i<j} v_ij Sᶻ_i Sᶻ_j), whose v is the same from every cell."""

import numpy as np

from ..cell import MIRRORS, Key, ends, upwards
from ..lattice import Amplitudes, Lattice, parameter_name
from .ansatz import Ansatz

LONGEST_SIDE = 300


def _pairs(lattice: Lattice, key: Key, mirror: bool = True) -> np.ndarray:
    """Those that a key reaches, as `Lattice.pair` numbers them."""
    return lattice.pair(ends(lattice.images(key, mirror))).ravel()


def own_pairs(lattice: Lattice) -> np.ndarray:
    """Those of a site with itself."""
    return np.arange(lattice.sublattices) * (lattice.sites + lattice.cells)


def _pattern(lattice: Lattice, key: Key, mirror: bool) -> np.ndarray:
    counts = np.bincount(_pairs(lattice, key, mirror), minlength=lattice.sites * lattice.sublattices)
    counts[own_pairs(lattice)] = 0
    return counts.reshape(lattice.pair_shape)


def patterns(state: Ansatz) -> dict[str, np.ndarray]:
    """For each Jastrow parameter, in the `pair_shape`: how often it couples that pair of sites."""
    return {
        parameter_name("jastrow", key): _pattern(state.lattice, key, state.mirror) for key in state.jastrow
    }


def by_displacement(
    lattice: Lattice, amplitudes: Amplitudes, name: str = "jastrow", *, mirror: bool = True
) -> np.ndarray:
    """v, in the `pair_shape`."""
    v = np.zeros(lattice.pair_shape)
    for key, value in amplitudes.items():
        v += value * _pattern(lattice, key, mirror)
    if np.abs(v).sum() > 80 * lattice.sublattices:
        raise ValueError(f"{name}={dict(amplitudes)} overflows. Useful values are below about 1.")
    return v


def exponent(state: Ansatz, spins: np.ndarray) -> np.ndarray:
    """(n,): Σ_{i<j} v_ij Sᶻ_i Sᶻ_j on (n, L) spins of ±1."""
    v = state.lattice.between_sites(by_displacement(state.lattice, state.jastrow, mirror=state.mirror))
    return np.sum(spins @ v * spins, axis=1) / 8


def every_distance(lattice: Lattice) -> list[Key]:
    """One key for each class of pairs but the farthest, which a fixed total Sᶻ makes redundant."""
    if max(lattice.shape) * lattice.sublattices > LONGEST_SIDE:
        raise ValueError(
            f"This lattice ({lattice}) is too large for a Jastrow term at every distance: the limit is "
            f"{LONGEST_SIDE} sites a side. Choose a smaller one, or list the terms."
        )
    bonds, _, angles = lattice.cell.bonds_within(max(lattice.shape))
    bonds = bonds[angles < (1.571 if lattice.geometry in MIRRORS else 3.141)]  # the others are their images
    keys, covered = [], set(own_pairs(lattice).tolist())
    for bond, pair in zip(bonds, lattice.pair(bonds)[0].tolist(), strict=True):
        if pair not in covered:
            keys.append(upwards(lattice.cell.key(bond)))
            covered.update(_pairs(lattice, keys[-1]).tolist())
    return keys[:-1]
