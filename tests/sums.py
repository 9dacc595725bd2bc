"""What `run_spectrum` and `run_difference` estimate, summed over every configuration."""

import numpy as np

from paperlib import exact_vmc
from paperlib.exact.diagonalisation import apply_hamiltonian, build_basis
from paperlib.exact.sums import amplitudes
from paperlib.methods.poles import NULL
from paperlib.states import jastrow


def summed_poles(model, state, momentum, reach=None):
    """Energies and weights by direct summation, with each sublattice of the cell on its own.

    A one-body operator A acts as the derivative of the determinant of exp(εA) U. Equal levels are merged.
    """
    lattice, basis = model.lattice, build_basis(model)
    spins, sites, r = basis.spins(), lattice.sites, lattice.coordinates
    orbitals, rows = state.orbitals(), state.occupied_rows(basis.spins())
    factor = np.exp(jastrow.exponent(state, spins))
    psi = factor * np.linalg.det(orbitals.reshape(2 * sites, -1)[rows])
    wave = np.exp(2j * np.pi * r @ (np.array(momentum) / lattice.shape)) / np.sqrt(sites)
    antiperiodic = np.array([boundary == "antiperiodic" for boundary in state.boundary], int)
    left, sizes, right = np.linalg.svd(orbitals.reshape(2 * sites, -1)[rows])
    others = np.array([np.delete(sizes, n, axis=1).prod(1) for n in range(sites)]).T
    adjugate = np.linalg.det(left @ right)[:, None, None] * (right.mT * others[:, None]) @ left.mT

    vectors = []
    for separation in r[np.minimum(r[:, 1], lattice.l2 - r[:, 1]) <= (sites if reach is None else reach)]:
        for sublattice in range(state.cell_width):
            move, signs = (
                np.zeros((sites, sites), complex),
                (-1) ** ((r + separation) // lattice.shape @ antiperiodic),
            )
            move[lattice.index(r + separation), np.arange(sites)] = (
                signs * wave * (r[:, 0] % state.cell_width == sublattice)
            )
            changed = np.stack([move @ orbitals[:, 0], move.T @ orbitals[:, 1]], 1).reshape(2 * sites, -1)
            vectors.append(factor * np.einsum("xna,xan->x", adjugate, changed[rows]) - np.trace(move) * psi)
    span, sizes, _ = np.linalg.svd(np.transpose(vectors), full_matrices=False)
    span = span[:, sizes**2 > NULL * sizes[0] ** 2]  # the run drops the same nearly redundant states
    applied = np.array([apply_hamiltonian(model, basis, vector.copy()) for vector in span.T])
    levels, states = np.linalg.eigh(span.conj().T @ applied.T)
    energy = psi @ apply_hamiltonian(model, basis, psi) / (psi @ psi)
    weights = np.abs((span @ states).conj().T @ (spins / 2 @ wave * psi)) ** 2 / (psi @ psi)
    distinct = np.flatnonzero(np.diff(levels, prepend=-np.inf) > 1e-8 * model.unit)
    return levels[distinct] - energy, np.add.reduceat(weights, distinct)


def summed_difference(model, *states):
    spins = build_basis(model, bytes_per_bond=32, ups=states[0].ups).spins()
    one, other = (psi / np.linalg.norm(psi) for psi in (amplitudes(state, spins) for state in states))
    first, second = (float(exact_vmc(model, state).energy) for state in states)
    return {"energy_difference": second - first, "fidelity": abs(np.vdot(one, other)) ** 2}
