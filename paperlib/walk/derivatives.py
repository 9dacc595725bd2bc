"""The logarithmic derivatives O_k = ∂ log ψ / ∂α_k of App. A."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from ..analysis import correlations
from ..kernels.sample import Response, Samples
from ..states import jastrow
from ..states.ansatz import Ansatz


def no_response(dtype: DTypeLike) -> Response:
    return Response(np.empty((0, 0), dtype), np.empty((2, 0, 2), int), np.empty((0, 2), dtype))


def build_response(state: Ansatz, names: Sequence[str]) -> Response:
    """What the kernel needs for those of `names` that belong to the mean field."""
    mean_field, terms = state.mean_field, state.terms()
    (n1, n2), rows = mean_field.cells, 2 * mean_field.width
    matrices = [mean_field.response(terms[name]) for name in names if name in terms]
    dtype, size = float if state.is_real else complex, (2 * n1 - 1) * (2 * n2 - 1) * rows**2

    # Flattened, M[a, b] stands at a sum of two offsets: one that depends on a alone, and one on b alone.
    r1, r2 = state.lattice.coordinates.T[..., None]
    cell = (r1 // mean_field.width * (2 * n2 - 1) + r2) * rows**2
    in_cell = r1 % mean_field.width * 2 + np.arange(2)
    return Response(
        matrices=np.array(matrices, dtype).reshape(len(matrices), size),
        offsets=np.array([cell + in_cell * rows, cell.max() - cell + in_cell]),
        gauge=state.gauge.astype(dtype),
    )


def log_derivatives(state: Ansatz, names: Sequence[str], samples: Samples) -> np.ndarray:
    """(n, names): the kernel's derivatives for the mean field, and those of the Jastrow factor."""
    lattice, patterns = state.lattice, jastrow.patterns(state)
    in_jastrow = np.array([name in patterns for name in names])
    result = np.empty((len(samples.spins), len(names)), samples.derivatives.dtype)
    result[:, ~in_jastrow] = samples.derivatives
    if in_jastrow.any():
        spectra = correlations.power(correlations.modes(lattice, samples.spins))
        pairs = correlations.in_space(spectra, lattice.l1)
        chosen = np.array([patterns[name] for name in names if name in patterns])
        result[:, in_jastrow] = lattice.sites / 2 * np.tensordot(pairs, chosen, axes=([1, 2], [1, 2]))
    return result
