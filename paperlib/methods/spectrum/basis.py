"""The states |q, R⟩ = P_G L^(−1/2) Σ_r exp(i q·r) Σ_σ (σ/2) c†_(r+R,σ) c_(r,σ) |BCS⟩. R = 0 comes first."""

import numpy as np
from numpy.typing import DTypeLike

from ...kernels.spinons import Pairs
from ...lattice import Lattice
from ...states.bcs import ProjectedBCS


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


def plane_waves(lattice: Lattice, momenta: np.ndarray) -> np.ndarray:
    """(Q, L): exp(i q·r) at (Q, 2) momenta (n1, n2)."""
    return np.exp(2j * np.pi * (momenta % lattice.shape / lattice.shape) @ lattice.coordinates.T)
