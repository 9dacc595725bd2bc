"""The true ground state, by Lanczos."""

import numpy as np
import xarray as xr
from scipy.sparse.linalg import LinearOperator, eigsh

from ..kernels.basis import apply_hamiltonian
from ..model import Heisenberg
from .basis import Basis, averages, build_basis


def lowest_level(matrix: LinearOperator, start: np.ndarray) -> tuple[float, np.ndarray]:
    if len(start) < 30:
        values, vectors = np.linalg.eigh(np.array([matrix @ unit for unit in np.eye(len(start))]))
    else:
        values, vectors = eigsh(matrix, 1, which="SA", v0=start, tol=1e-10)
    return values[0], vectors[:, 0]


def lowest_state(model: Heisenberg, basis: Basis) -> tuple[float, np.ndarray]:
    """The total energy, and the amplitude on one member of each class."""
    couplings, norm = np.repeat(model.couplings, model.lattice.sites), np.sqrt(basis.sizes)
    matrix = LinearOperator(
        (len(norm),) * 2,
        lambda v: norm * apply_hamiltonian(basis.partners, couplings, v.ravel() / norm),
        dtype=float,
    )
    energy, vector = lowest_level(matrix, np.random.default_rng(0).normal(size=len(norm)))
    return energy, vector / norm


def ground_state(model: Heisenberg, *, symmetric: bool = False) -> xr.Dataset:
    """The exact `energy` per site and correlations, up to about 26 sites.

    The correlations have the names and shapes of `run_vmc`'s.

    `symmetric=True` reaches 6×6 and gives the energy alone. It searches only the states that every lattice
    symmetry and the spin flip leave unchanged, which is where the ground states of 4×4 and 6×6 lie at J' = 1.
    """
    if not isinstance(model, Heisenberg):
        raise ValueError(f"model={model!r} is no model. Give a Heisenberg.")
    if symmetric and model.lattice.sites % 4:
        raise ValueError(
            f"symmetric=True holds no singlet on this lattice ({model.lattice}). Choose 4n sites."
        )
    basis = build_basis(model, symmetric)
    energy, psi = lowest_state(model, basis)
    if symmetric:
        return xr.Dataset({"energy": energy / model.lattice.sites, "energy_error": 0.0})
    return averages(basis, psi**2, energy=energy / model.lattice.sites)
