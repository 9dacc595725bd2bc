"""Quadratic fermion Hamiltonians that repeat after one or two sites along τ1, solved in momentum space.

Each site has two rows: (c↑, c†↓) in a BCS state, (c↑, c↓) in a spiral.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..lattice import Lattice, Vector


class Term(NamedTuple):
    """A 2×2 `matrix` from the site `origin` of every cell to the site `vector` away, plus its conjugate.

    `origin` counts sites along τ1 within the cell. With `vector` (0, 0) the conjugate lands on the same
    site, so give half of an on-site term.
    """

    origin: int
    vector: Vector
    matrix: np.ndarray


def bloch_matrix(terms: Iterable[Term], width: int, k: np.ndarray) -> np.ndarray:
    """(..., 2 width, 2 width) at (..., 2) phases k, gained per cell along τ1 and per site along τ2."""
    matrix = np.zeros((*k.shape[:-1], width, 2, width, 2), complex)
    for origin, (m1, m2), block in terms:
        cells, target = divmod(origin + m1, width)
        matrix[..., origin, :, target, :] += np.exp(1j * (k @ (cells, m2)))[..., None, None] * block
    matrix = matrix.reshape(*k.shape[:-1], 2 * width, 2 * width)
    return matrix + matrix.conj().mT


@dataclass(frozen=True)
class MeanField:
    """The levels of `terms` on a cluster."""

    lattice: Lattice
    terms: Sequence[Term]
    width: int
    half_turns: tuple[float, float]  # of a fermion's phase across each side: 0 if periodic, 1 if antiperiodic

    @property
    def cells(self) -> tuple[int, int]:
        return self.lattice.l1 // self.width, self.lattice.l2

    @cached_property
    def k(self) -> np.ndarray:
        """(cells, 2): the momenta that the boundary allows."""
        n = np.indices(self.cells).reshape(2, -1).T
        return np.pi * (2 * n + self.half_turns) / self.cells

    @cached_property
    def opposite(self) -> np.ndarray:
        """(cells,): where -k stands, in a real mean field."""
        n = np.indices(self.cells).reshape(2, -1).T
        return np.ravel_multi_index(tuple((-n - np.array(self.half_turns, int)).T), self.cells, mode="wrap")

    @cached_property
    def levels(self) -> tuple[np.ndarray, np.ndarray]:
        """Energies (cells, bands) in rising order, and eigenvectors (cells, rows of a cell, bands)."""
        matrix = bloch_matrix(self.terms, self.width, self.k)
        energies, vectors = np.linalg.eigh(matrix)
        if self.is_real:
            own = self.opposite == np.arange(len(self.k))
            energies[own], vectors[own] = np.linalg.eigh(matrix[own].real)
        return energies, vectors

    @property
    def is_real(self) -> bool:
        return set(self.half_turns) <= {0, 1} and all(np.isrealobj(term.matrix) for term in self.terms)

    def bond_pairing(self) -> np.ndarray:
        """(directions, L): the real element between a site's two rows, on the nearest bonds that leave it."""
        lattice = self.lattice
        pairing = np.zeros((len(lattice.directions), lattice.sites))
        for origin, (m1, m2), matrix in self.terms:
            # A term along −m is the conjugate of one along m that starts where it ends.
            for start, vector, value in (
                (origin, (m1, m2), matrix[0, 1]),
                (origin + m1, (-m1, -m2), matrix[1, 0]),
            ):
                if vector in lattice.directions:
                    starts = (lattice.coordinates[:, 0] - start) % self.width == 0
                    pairing[lattice.directions.index(vector), starts] += np.real(value)
        return pairing

    def lowest(self, count: int) -> np.ndarray:
        """(cells, bands): which levels are the `count` lowest."""
        energies = self.levels[0]
        return energies <= np.sort(energies, axis=None)[:count].max(initial=-np.inf)

    @property
    def lower_half(self) -> np.ndarray:
        return self.lowest(self.lattice.sites)

    @property
    def closes(self) -> np.ndarray:
        """(2L + 1,): for each number of fermions, whether the next level lies above their last."""
        energies = np.sort(self.levels[0], axis=None)
        return np.diff(energies, prepend=-np.inf, append=np.inf) > 1e-10 * np.abs(energies).max()

    @property
    def is_open_shell(self) -> bool:
        """At half filling."""
        return not self.closes[self.lattice.sites]

    def orbitals(self, filled: np.ndarray) -> np.ndarray:
        """(L, 2, N): the filled levels. A real Hamiltonian gives standing waves: cos at k, sin at -k."""
        index, band = np.nonzero(filled)  # of each level's momentum
        source = np.minimum(index, self.opposite[index]) if self.is_real else index
        r1, r2 = self.lattice.coordinates.T
        cells = np.stack([r1 // self.width, r2], 1)
        waves = np.exp(1j * cells @ self.k[source].T) / np.sqrt(len(self.k))
        in_cell = self.levels[1][source, :, band].T.reshape(self.width, 2, -1)
        orbitals = in_cell[r1 % self.width] * waves[:, None]
        if not self.is_real:
            return np.ascontiguousarray(orbitals)
        norm = np.where(index == self.opposite[index], 1, np.sqrt(2))
        return np.ascontiguousarray(norm * np.where(index == source, orbitals.real, orbitals.imag))

    def response(self, perturbation: Iterable[Term], filled: np.ndarray) -> np.ndarray:
        """The matrix M of App. A, which takes the `filled` orbitals U to their first-order change M U.

        Its axes are (2 n1 - 1, 2 n2 - 1, rows of a cell, rows of a cell). The first two run over the
        distance in cells from column to row, not wrapped, so boundary signs need no further care.
        """
        energies, vectors = self.levels
        mixing = vectors.conj().mT @ bloch_matrix(perturbation, self.width, self.k) @ vectors
        excites = ~filled[:, :, None] & filled[:, None, :]
        gaps = np.where(excites, energies[:, None, :] - energies[:, :, None], np.inf)
        in_k = (vectors @ (mixing / gaps) @ vectors.conj().mT).reshape(*self.cells, *vectors.shape[1:])
        d1, d2 = np.ix_(*(np.arange(1 - n, n) for n in self.cells))
        shift = np.exp(1j * (self.k[0, 0] * d1 + self.k[0, 1] * d2))
        matrix = np.fft.ifft2(in_k, axes=(0, 1))[d1, d2] * shift[..., None, None]
        return matrix.real if self.is_real else matrix
