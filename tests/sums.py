"""What `run_spectrum` and `run_difference` estimate, summed over every configuration."""

import numpy as np

from paperlib import exact_vmc
from paperlib.exact.diagonalisation import apply_hamiltonian, build_basis
from paperlib.exact.sums import amplitudes
from paperlib.methods.poles import NULL
from paperlib.states import jastrow


def summed_poles(model, state, momentum, reach=None):
    """Energies and weights by direct summation, with each site of the magnetic cell on its own.

    A one-body operator A acts as the derivative of the determinant of exp(εA) U. Equal levels are merged.
    """
    lattice, basis = model.lattice, build_basis(model, ups=state.ups)
    spins, sites, r = basis.spins(), lattice.sites, lattice.coordinates
    orbitals, rows = state.orbitals(), state.occupied_rows(basis.spins())
    factor = np.exp(jastrow.exponent(state, spins))
    psi = factor * np.linalg.det(orbitals.reshape(2 * sites, -1)[rows])
    wave = np.exp(1j * lattice.positions @ lattice.wavevectors(np.array(momentum))) / np.sqrt(sites)
    antiperiodic = np.array([boundary == "antiperiodic" for boundary in state.boundary], int)
    left, sizes, right = np.linalg.svd(orbitals.reshape(2 * sites, -1)[rows])
    others = np.array([np.delete(sizes, n, axis=1).prod(1) for n in range(rows.shape[1])]).T
    adjugate = (right.conj().mT * others[:, None]) @ left.conj().mT
    adjugate *= np.linalg.det(left @ right)[:, None, None]
    by_row = np.zeros((len(spins), 2 * sites, 2 * sites), complex)  # what each entry of A multiplies
    np.put_along_axis(by_row, rows[..., None], (orbitals.reshape(2 * sites, -1) @ adjugate).mT, axis=1)

    vectors, kinds = [], np.c_[r % (state.cell_width, state.cell_height), lattice.sublattice]
    is_near = np.minimum(r[:, 1], lattice.l2 - r[:, 1]) <= (sites if reach is None else reach)
    for separation, b in zip(r[is_near], lattice.sublattice[is_near], strict=True):
        for kind in np.unique(kinds, axis=0):
            start = np.flatnonzero((kinds == kind).all(1))
            end = lattice.index(r[start] + separation, b)
            values = wave[start] * (-1) ** ((r[start] + separation) // lattice.shape @ antiperiodic)
            up = by_row[:, 2 * end, 2 * start]
            if state.paired:  # −c†_end↓ c_start↓ = d†_start d_end − δ, for the holes d = c†↓
                down = by_row[:, 2 * start + 1, 2 * end + 1] - (start == end) * (psi / factor)[:, None]
            else:
                down = -by_row[:, 2 * end + 1, 2 * start + 1]
            vectors.append(factor * ((up + down) @ values))
    span, sizes, _ = np.linalg.svd(np.transpose(vectors), full_matrices=False)
    span = span[:, sizes**2 > NULL * sizes[0] ** 2]  # the run drops the same nearly redundant states
    applied = np.array([apply_hamiltonian(model, basis, vector.copy()) for vector in span.T])
    levels, states = np.linalg.eigh(span.conj().T @ applied.T)
    psi = psi / np.linalg.norm(psi)
    energy = np.vdot(psi, apply_hamiltonian(model, basis, psi)).real
    weights = np.abs((span @ states).conj().T @ (spins / 2 @ wave * psi)) ** 2
    distinct = np.flatnonzero(np.diff(levels, prepend=-np.inf) > 1e-8 * model.unit)
    return levels[distinct] - energy, np.add.reduceat(weights, distinct)


def summed_difference(model, *states):
    spins = build_basis(model, bytes_per_bond=32, ups=states[0].ups).spins()
    one, other = (psi / np.linalg.norm(psi) for psi in (amplitudes(state, spins) for state in states))
    first, second = (float(exact_vmc(model, state).energy) for state in states)
    return {"energy_difference": second - first, "fidelity": abs(np.vdot(one, other)) ** 2}
