"""A state's amplitudes from plain determinants, for the few places that need no table."""

import numpy as np

from ..states import jastrow
from ..states.ansatz import Ansatz

CHUNK = 2**22  # entries of the matrices that are factorised at one time


def log_amplitudes(state: Ansatz, spins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The phase of ψ and log |ψ|, on (n, L) spins of ±1."""
    rows = state.orbitals().reshape(2 * state.lattice.sites, -1)
    chunks = np.array_split(state.occupied_rows(spins), min(len(spins), 1 + len(spins) * rows.size // CHUNK))
    phases, logs = zip(*(np.linalg.slogdet(rows[chunk]) for chunk in chunks), strict=True)
    return np.concatenate(phases), np.concatenate(logs) + jastrow.exponent(state, spins)
