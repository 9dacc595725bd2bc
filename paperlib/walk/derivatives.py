"""The logarithmic derivatives O_k = ∂ log ψ / ∂α_k of App. A, and those of the local energy."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from ..analysis import correlations
from ..cell import ends
from ..kernels import response as response_kernels
from ..kernels.response import Response
from ..kernels.sample import Samples
from ..model import Heisenberg
from ..states import jastrow
from ..states.ansatz import Ansatz
from .guide import allocate_walkers, build_guide, padded_grid


def no_response(dtype: DTypeLike) -> Response:
    return Response(np.empty((0, 0), dtype), np.empty((2, 0, 2), int), np.empty((0, 2), dtype))


def build_response(state: Ansatz, names: Sequence[str]) -> Response:
    """What the kernel needs for those of `names` that belong to the mean field."""
    mean_field, terms = state.mean_field, state.terms()
    (n1, n2), rows = mean_field.cells, mean_field.bands
    filled = state.filled_levels()
    matrices = [mean_field.response(terms[name], filled) for name in names if name in terms]
    dtype, size = float if state.is_real else complex, (2 * n1 - 1) * (2 * n2 - 1) * rows**2

    # Flattened, M[a, b] stands at a sum of two offsets: one that depends on a alone, and one on b alone.
    cells, within = mean_field.locate(state.lattice.coordinates, state.lattice.sublattice)
    cell, in_cell = cells @ [[2 * n2 - 1], [1]] * rows**2, 2 * within[:, None] + np.arange(2)
    return Response(
        matrices=np.array(matrices, dtype).reshape(len(matrices), size),
        offsets=np.array([cell + in_cell * rows, cell.max() - cell + in_cell]),
        gauge=state.row_phases.astype(dtype),
    )


def log_derivatives(state: Ansatz, names: Sequence[str], samples: Samples) -> np.ndarray:
    """(n, names): the kernel's derivatives for the mean field, and those of the Jastrow factor."""
    lattice, patterns = state.lattice, jastrow.patterns(state)
    in_jastrow = np.array([name in patterns for name in names])
    result = np.empty((len(samples.spins), len(names)), samples.derivatives.dtype)
    result[:, ~in_jastrow] = samples.derivatives
    if in_jastrow.any():
        pairs = correlations.in_space(lattice, correlations.power(correlations.modes(lattice, samples.spins)))
        chosen = np.array([patterns[name] for name in names if name in patterns])
        result[:, in_jastrow] = (
            lattice.cells / 2 * np.tensordot(pairs, np.moveaxis(chosen, 0, -1), chosen.ndim - 1)
        )
    return result


def energy_slopes(model: Heisenberg, state: Ansatz, names: Sequence[str], spins: np.ndarray) -> np.ndarray:
    """(n, names): ∂E_L/∂α on (n, L) spins. With O it gives the action of H on ∂ψ/∂α."""
    patterns = jastrow.patterns(state)
    guide, response = build_guide(model, state, False), build_response(state, names)
    in_jastrow = np.array([name in patterns for name in names])
    slopes = np.zeros((len(spins), len(response.matrices)), guide.orbitals.dtype)
    bonds = np.zeros((len(spins), *guide.jastrow.across.shape), guide.orbitals.dtype)
    response_kernels.energy_slopes(guide, allocate_walkers(guide, spins[:1]), response, spins, slopes, bonds)
    result = np.empty((len(spins), len(names)), slopes.dtype)
    result[:, ~in_jastrow] = slopes
    if in_jastrow.any():
        by_pair = _jastrow_slopes(model, spins, bonds)
        chosen = np.array([patterns[name] for name in names if name in patterns])
        slopes = by_pair @ chosen.reshape(len(chosen), -1).T
        result[:, in_jastrow] = slopes.real if state.is_real else slopes
    return result


def _jastrow_slopes(model: Heisenberg, spins: np.ndarray, bonds: np.ndarray) -> np.ndarray:
    """(n, pairs): ∂E_L/∂v of each `Lattice.pair`, from the (n, D, P) shares of the bonds in E_L.

    Exchanging i and j changes the exponent by −(s_i h_i + s_j h_j)/2 − v_ij, with h_i = Σ_k v_ik s_k.
    """
    lattice, grid = model.lattice, padded_grid(model)
    shares, on_site = bonds[..., grid.bonds], np.zeros(spins.shape, bonds.dtype)
    for d, both in enumerate(grid.joined):
        for sites in both:
            on_site[:, sites] += shares[:, d]
    planes = (field.reshape(len(spins), -1, *lattice.shape) for field in (on_site * spins, spins))
    weighted, plain = map(np.fft.fft2, planes)
    slopes = -np.fft.ifft2(plain.conj()[:, :, None] * weighted[:, None]).reshape(len(spins), -1) / 2
    for d, pair in enumerate(lattice.pair(ends(model.directions))[0]):
        slopes[:, pair] -= shares[:, d].sum(1)
    return slopes
