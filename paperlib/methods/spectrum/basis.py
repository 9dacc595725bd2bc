"""The states |q, R⟩ = P_G L^(−1/2) Σ_r exp(i q·r) Σ_σ (σ/2) c†_(r+R,σ) c_(r,σ) |BCS⟩. R = 0 comes first."""

from functools import lru_cache

import numpy as np
from numpy.typing import DTypeLike

from ...kernels.spinons import Pairs
from ...lattice import Lattice
from ...states.bcs import ProjectedBCS

REDUNDANT = 1e-11  # a smaller singular value, relative to the largest, is rounding


def separations(state: ProjectedBCS, reach: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The (m, 2) R within `reach` chains, and (m,) whether a sign (−1)^r1 goes with each.

    In the 2×1 cell, a step along τ1 comes with the gauge change (−1)^r2. Only one of the two signs then
    has the momentum q. Where the state breaks that translation, both are needed.
    """
    lattice = state.lattice
    vectors = lattice.coordinates
    if reach is not None:
        vectors = vectors[np.minimum(vectors[:, 1], lattice.l2 - vectors[:, 1]) <= reach]
    if state.cell_width == 1:
        return vectors, np.zeros(len(vectors), bool)
    if not (state.cell_pairing or state.uniform_hopping):
        return vectors, vectors[:, 1] % 2 == 1
    return np.vstack([vectors, vectors]), np.repeat([False, True], len(vectors))


def build_pairs(state: ProjectedBCS, momenta: np.ndarray, reach: int | None, real: DTypeLike) -> Pairs:
    lattice, (vectors, staggered) = state.lattice, separations(state, reach)
    r = lattice.coordinates
    targets = r[:, None] + vectors
    antiperiodic = [boundary == "antiperiodic" for boundary in state.boundary or ()]
    crossings = targets // lattice.shape @ np.array(antiperiodic, int)
    waves = plane_waves(lattice, momenta) / (2 * np.sqrt(lattice.sites))
    return Pairs(  # the kernel would be compiled again for another order in memory
        partners=lattice.index(targets).astype(np.uint32, order="C"),
        signs=((-1.0) ** (crossings + r[:, :1] * staggered)).astype(real, order="C"),
        waves=np.vstack([waves.real, waves.imag]).astype(real),
    )


@lru_cache(maxsize=1)
def independent_states(
    state: ProjectedBCS, momenta: tuple[tuple[int, int], ...], reach: int | None
) -> np.ndarray:
    """(Q, m, n): orthonormal combinations of the m states, outside which every amplitude vanishes.

    The states make two quasiparticles in a triplet. The pair (k, q − k) is the same as (q − k, k), so half of
    all R are redundant even before the projection. What remains is spanned by the amplitudes for lifting a
    fermion from a random filled level to a random empty one.
    """
    partners, signs, waves = build_pairs(state, np.array(momenta), reach, float)
    sites, states = partners.shape
    levels = np.linalg.qr(state.orbitals().reshape(2 * sites, -1)).Q
    noise = np.random.RandomState(0).normal(size=(2, states, 2 * sites))  # the same in every NumPy
    filled = (noise[0] @ levels @ levels.T).reshape(states, sites, 2)
    empty = (noise[1] - noise[1] @ levels @ levels.T).reshape(states, sites, 2)
    lifted = [
        waves @ (signs * (one[:, :1] * other[partners, 0] + one[partners, 1] * other[:, 1:]))
        for one, other in zip(filled, empty, strict=True)
    ]
    real, imaginary = np.split(np.stack(lifted, axis=-1), 2)
    basis, triangle = np.linalg.qr(real - 1j * imaginary)
    diagonal = np.diagonal(triangle, axis1=1, axis2=2)
    count = np.count_nonzero(np.abs(diagonal).max(0) > REDUNDANT * max(np.abs(diagonal).max(), 1))
    if not 0 < count < states:
        return np.broadcast_to(np.eye(states, dtype=np.complex64), basis.shape)
    # With a positive diagonal the basis is unique, so a checkpoint can resume on another machine.
    return (basis * np.exp(1j * np.angle(diagonal))[:, None])[..., :count].astype(np.complex64)


def plane_waves(lattice: Lattice, momenta: np.ndarray) -> np.ndarray:
    """(Q, L): exp(i q·r) at (Q, 2) momenta (n1, n2)."""
    return np.exp(2j * np.pi * (momenta % lattice.shape / lattice.shape) @ lattice.coordinates.T)
