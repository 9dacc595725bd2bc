"""Spectra on the infinite lattice: BCS quasiparticles (Sec. II A, App. C) and linear spin waves."""

import numpy as np
import scipy.optimize
import xarray as xr
from numpy.typing import ArrayLike

from . import checks
from .analysis.labels import labelled
from .lattice import RECIPROCAL
from .states.bcs import ProjectedBCS

GRID = 96


def bcs_matrix(state: ProjectedBCS, k: ArrayLike) -> np.ndarray:
    """The mean field at (..., 2) momenta (k_x, k_y). In the 1×1 cell it is [[ξ, Δ], [Δ, −ξ]]."""
    if not isinstance(state, ProjectedBCS):
        raise ValueError(f"state={state!r} has no BCS spectrum. Give a ProjectedBCS.")
    if np.shape(k)[-1:] != (2,):
        raise ValueError(f"k has the shape {np.shape(k)}. Give (k_x, k_y) along its last axis.")
    field = state.mean_field
    return field.matrix(np.asarray(k) @ state.lattice.primitive.T * field.shape, field.terms)


def bcs_spectrum(state: ProjectedBCS, k: ArrayLike) -> np.ndarray:
    """(..., bands): the excitation energies E_k at (..., 2) momenta (k_x, k_y), in rising order.

    The 1×1 cell has one band, E_k = √(ξ_k² + Δ_k²) (Sec. II A). The 2×1 cell has two (App. C).
    """
    return np.linalg.eigvalsh(bcs_matrix(state, k))[..., state.mean_field.bands // 2 :]


def _local_minima(state: ProjectedBCS, band: int, sign: int) -> tuple[np.ndarray, np.ndarray]:
    """Momenta and values of the lowest minima of ±E_k. A grid alone would overestimate a small gap."""
    grid = (np.indices((GRID, GRID)).transpose(1, 2, 0) + 0.3) / GRID @ state.lattice.reciprocal

    def height(k: np.ndarray) -> np.ndarray:
        return sign * bcs_spectrum(state, k)[..., band] ** 2

    values = height(grid)
    lowest = np.all(
        [values <= np.roll(values, (a, b), (0, 1)) for a in (-1, 0, 1) for b in (-1, 0, 1)], axis=0
    )
    starts = grid[lowest][np.argsort(values[lowest])[:32]]
    options = {"xatol": 1e-9, "fatol": np.inf}
    fits = [scipy.optimize.minimize(height, k, method="Nelder-Mead", options=options) for k in starts]
    return np.array([fit.x for fit in fits]), np.sqrt(np.abs([fit.fun for fit in fits]))


def bcs_gap(state: ProjectedBCS) -> xr.Dataset:
    """`gap` = min E_k and `bandwidth` = max E_k (the paper's W) over the whole zone (App. C).

    `nodes(node, axis)` holds k_x and k_y of each point where E_k vanishes.
    """
    momenta, minima = _local_minima(state, 0, 1)
    bandwidth = _local_minima(state, -1, -1)[1].max()
    nodes = first_zone(momenta[minima < 1e-6 * bandwidth], state.lattice.reciprocal)
    nodes = nodes[np.unique(nodes.round(4) + 0.0, axis=0, return_index=True)[1]]
    variables = {"gap": minima.min(), "bandwidth": bandwidth, "nodes": (("node", "axis"), nodes)}
    return labelled(xr.Dataset(variables, {"axis": ["kx", "ky"]}))


def first_zone(k: np.ndarray, reciprocal: np.ndarray = RECIPROCAL) -> np.ndarray:
    """(..., 2) momenta, folded into the Brillouin zone around Γ."""
    inside = (k @ np.linalg.inv(reciprocal) % 1) @ reciprocal
    copies = inside[..., None, :] - np.array([(0, 0), (1, 0), (0, 1), (1, 1)]) @ reciprocal
    nearest = np.linalg.norm(copies, axis=-1).round(9).argmin(-1)
    return np.take_along_axis(copies, nearest[..., None, None], -2)[..., 0, :]


def classical_wavevector(j_prime: float) -> float:
    """q* of the classical spiral, which orders at Q = (q*, 0)."""
    return np.pi + 2 * np.arcsin(min(j_prime / 2, 1))


def _stiffnesses(j_prime: float, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    def exchange(kx: np.ndarray | float, ky: np.ndarray | float) -> np.ndarray:
        return np.cos(kx) + 2 * j_prime * np.cos(kx / 2) * np.cos(np.sqrt(3) * ky / 2)

    q, kx, ky = classical_wavevector(j_prime), k[..., 0], k[..., 1]
    lowest = exchange(q, 0.0)
    return exchange(kx, ky) - lowest, (exchange(kx + q, ky) + exchange(kx - q, ky)) / 2 - lowest


def magnon_energy(j_prime: float, k: ArrayLike) -> np.ndarray:
    """The linear spin wave of the spiral at (..., 2) momenta."""
    return np.sqrt(np.maximum(np.prod(_stiffnesses(j_prime, np.asarray(k)), axis=0), 0))


def spin_waves(j_prime: float) -> xr.Dataset:
    """The `energy` per site and the ordered `moment` (at most 1/2) of linear spin-wave theory.

    With J_k = cos k_x + 2 J' cos(k_x/2) cos(√3 k_y/2) and the classical spiral's Q, magnons have
    ω_k² = (J_k − J_Q) [(J_{k+Q} + J_{k−Q})/2 − J_Q], and the energy is 3 J_Q / 4 + ⟨ω_k⟩ / 2 (Table II).
    """
    j_prime = checks.positive("j_prime", j_prime)
    q = classical_wavevector(j_prime)
    classical = np.cos(q) + 2 * j_prime * np.cos(q / 2)

    def on_grid(n: int) -> np.ndarray:
        out_of_plane, in_plane = _stiffnesses(
            j_prime, (np.indices((n, n)).reshape(2, -1).T + 0.5) / n @ RECIPROCAL
        )
        omega = np.sqrt(out_of_plane * in_plane)
        return np.array(
            [0.75 * classical + omega.mean() / 2, 1 - np.mean((out_of_plane + in_plane) / omega) / 4]
        )

    # The Goldstone modes leave the moment an error of order 1/n, which Richardson's rule removes.
    coarse, medium, fine = (on_grid(n) for n in (240, 480, 960))
    moment, earlier = 2 * fine[1] - medium[1], 2 * medium[1] - coarse[1]
    errors = {"energy_error": abs(fine[0] - medium[0]), "moment_error": abs(moment - earlier)}
    return labelled(xr.Dataset({"energy": fine[0], "moment": moment} | errors))
