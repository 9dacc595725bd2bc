"""The logarithmic derivatives O_k = ∂ log ψ / ∂α_k of App. A."""

from collections.abc import Sequence

import numpy as np

from . import correlations
from .ansatz import Ansatz
from .kernels.sample import Response, Samples


def build_response(state: Ansatz, names: Sequence[str]) -> Response:
    """What the kernel needs for those of `names` that belong to the mean field."""
    mean_field, terms = state._mean_field, state._terms()
    (n1, n2), width, dtype = mean_field.cells, mean_field.width, float if mean_field.is_real else complex
    shape = (2 * n1 - 1, 2 * n2 - 1, 2 * width, 2 * width)
    matrices = [mean_field.response(terms[name]) for name in names if name in terms]
    strides = np.cumprod((1, *shape[:0:-1]))[::-1]
    r1, r2 = state.lattice.coordinates.T[..., None]
    cell, in_cell = r1 // width * strides[0] + r2 * strides[1], r1 % width * 2 + np.arange(2)
    offsets = np.array([cell + in_cell * strides[2], cell.max() - cell + in_cell])
    flat = np.array(matrices, dtype).reshape(len(matrices), np.prod(shape))
    return Response(flat, offsets, state._gauge.astype(dtype))


def log_derivatives(state: Ansatz, names: Sequence[str], samples: Samples) -> np.ndarray:
    """(n, names): the kernel's derivatives for the mean field, and those of the Jastrow factor."""
    lattice, patterns = state.lattice, state._jastrow_patterns()
    in_jastrow = np.array([name in patterns for name in names])
    result = np.empty((len(samples.spins), len(names)), samples.derivatives.dtype)
    result[:, ~in_jastrow] = samples.derivatives
    if in_jastrow.any():
        pairs = correlations.in_space(
            correlations.power(correlations.modes(lattice, samples.spins)), lattice.l1
        )
        chosen = np.array([patterns[name] for name in names if name in patterns])
        result[:, in_jastrow] = lattice.sites / 2 * np.tensordot(pairs, chosen, axes=([1, 2], [1, 2]))
    return result
