"""A state's amplitudes from plain determinants, for the few places that need no table."""

import numpy as np

from ..model import Heisenberg
from ..states import jastrow
from ..states.ansatz import Ansatz

CHUNK = 2**17  # entries of the matrices that are factorised at one time; they should stay in the cache


def log_amplitudes(state: Ansatz, spins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The phase of ψ and log |ψ|, on (n, L) spins of ±1."""
    phases, logs = log_determinants(state, spins)
    return phases, logs + jastrow.exponent(state, spins)


def log_determinants(state: Ansatz, spins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same without the Jastrow factor."""
    rows = state.orbitals().reshape(2 * state.lattice.sites, -1)
    chunks = np.array_split(state.occupied_rows(spins), min(len(spins), 1 + len(spins) * rows.size // CHUNK))
    phases, logs = zip(*(np.linalg.slogdet(rows[chunk]) for chunk in chunks), strict=True)
    return np.concatenate(phases), np.concatenate(logs)


def exchange_ratios(model: Heisenberg, state: Ansatz, spins: np.ndarray) -> np.ndarray:
    """(n, bonds): ψ'/ψ for each bond's exchange on (n, L) spins, or zero if it has none or ψ = 0.

    Unlike the kernels' ratios these are in double precision, and are kept however small they are.
    """
    lattice, (first, second) = model.lattice, model.bonds.reshape(-1, 2).T
    rows = state.orbitals().reshape(2 * lattice.sites, -1)
    v = lattice.between_sites(jastrow.by_displacement(lattice, state.jastrow, mirror=state.mirror))
    ratios = np.zeros((len(spins), len(first)), rows.dtype)
    fermions, step = rows.shape[1], max(1, CHUNK // (rows.size or 1))
    for start in range(0, len(spins), step):
        chunk = spins[start : start + step]
        is_occupied, field = np.zeros((len(chunk), len(rows)), bool), chunk @ v
        np.put_along_axis(is_occupied, state.occupied_rows(chunk), True, axis=1)
        order = np.argsort(~is_occupied, axis=1)
        squares, empty = np.split(rows[order].swapaxes(1, 2), [fermions], axis=2)
        is_node = np.linalg.slogdet(squares).sign == 0
        squares[is_node] = np.eye(fermions)
        table, place = np.linalg.solve(squares, empty), np.argsort(order, axis=1)  # the transpose of W
        n, bond = np.nonzero((chunk[:, first] != chunk[:, second]) & ~is_node[:, None])
        up, down = np.where(
            chunk[n, first[bond]] > 0, (first[bond], second[bond]), (second[bond], first[bond])
        )
        emptied = (2 * up, 2 * up + 1) if state.paired else (2 * up, 2 * down + 1)
        filled = (2 * down, 2 * down + 1) if state.paired else (2 * up + 1, 2 * down)
        (a, b), (c, d) = (
            [table[n, place[n, old], place[n, new] - fermions] for old in emptied] for new in filled
        )
        ratios[start + n, bond] = (a * d - b * c) * np.exp((field[n, down] - field[n, up]) / 2 - v[up, down])
    return ratios


def is_mirror_symmetric(model: Heisenberg, state: Ansatz, spins: np.ndarray) -> bool:
    """Whether y → −y keeps H and the state, judged on (n, L) spins. A boundary can break it."""
    lattice = state.lattice
    if not model.is_symmetric_under(lattice.mirror):
        return False
    mirrored = spins[:, lattice.mapped(lattice.mirror)]
    (phases, logs), (new_phases, new_logs) = log_amplitudes(state, spins), log_amplitudes(state, mirrored)
    ratios = new_phases / phases * np.exp(new_logs - logs)
    return np.allclose(ratios, ratios[0], atol=1e-6)
