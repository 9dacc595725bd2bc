"""A state's amplitudes from plain determinants, for the few places that need no table."""

import numpy as np

from ..model import Heisenberg
from ..states import jastrow
from ..states.ansatz import Ansatz

CHUNK = 2**22  # entries of the matrices that are factorised at one time


def log_amplitudes(state: Ansatz, spins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The phase of ψ and log |ψ|, on (n, L) spins of ±1."""
    rows = state.orbitals().reshape(2 * state.lattice.sites, -1)
    chunks = np.array_split(state.occupied_rows(spins), min(len(spins), 1 + len(spins) * rows.size // CHUNK))
    phases, logs = zip(*(np.linalg.slogdet(rows[chunk]) for chunk in chunks), strict=True)
    return np.concatenate(phases), np.concatenate(logs) + jastrow.exponent(state, spins)


def is_mirror_symmetric(model: Heisenberg, state: Ansatz, spins: np.ndarray) -> bool:
    """Whether y → −y keeps H and the state's real part, judged on (n, L) spins. A boundary can break it."""
    lattice = state.lattice
    if not model.is_symmetric_under(lattice.mirror):
        return False
    mirrored = spins[:, lattice.index(lattice.coordinates @ lattice.mirror)]
    (phases, logs), (new_phases, new_logs) = log_amplitudes(state, spins), log_amplitudes(state, mirrored)
    ratios = new_phases.real / phases.real * np.exp(new_logs - logs)
    return bool(np.allclose(ratios, 1, atol=1e-6) or np.allclose(ratios, -1, atol=1e-6))
