"""Quadratic fermion Hamiltonians that repeat after a few cells, the *magnetic cell*, in momentum space.

Each site has two rows: (c↑, c†↓) in a BCS state, (c↑, c↓) in an ordered one.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import checks
from ..cell import Key, ends, upwards
from ..lattice import Lattice, Vector


class Term(NamedTuple):
    """A 2×2 `matrix` on the bond `vector` from the cell `origin` of every magnetic cell, plus its conjugate.

    `origin` is r1 + `cell_width` r2 for the cell (r1, r2). If a bond ends where it starts, as (0, 0) or
    (a, a, 0, 0) does, the conjugate lands on the same site. So give half of an on-site term.
    """

    origin: int
    vector: Key
    matrix: np.ndarray


@dataclass(frozen=True)
class MeanField:
    """The levels of `terms` on a cluster."""

    lattice: Lattice
    terms: Sequence[Term]
    shape: Vector  # of the magnetic cell
    half_turns: tuple[float, float]  # of a fermion's phase across each side: 0 if periodic, 1 if antiperiodic

    @property
    def cells(self) -> Vector:
        """How many magnetic ones there are."""
        return self.lattice.l1 // self.shape[0], self.lattice.l2 // self.shape[1]

    @property
    def bands(self) -> int:
        return 2 * math.prod(self.shape) * self.lattice.sublattices

    def locate(self, coordinates: np.ndarray, sublattice: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (..., 2) magnetic cell of these sites, and their (...) numbers within it."""
        cells, within = np.divmod(coordinates, self.shape)
        return cells, within @ (1, self.shape[0]) * self.lattice.sublattices + sublattice

    def matrix(self, k: np.ndarray, terms: Iterable[Term]) -> np.ndarray:
        """(..., bands, bands) at (..., 2) phases k, which a fermion gains per magnetic cell."""
        matrix = np.zeros((*k.shape[:-1], self.bands // 2, 2, self.bands // 2, 2), complex)
        for origin, key, block in terms:
            (a, b, *m), start = ends([key])[0], np.array(divmod(origin, self.shape[0])[::-1])
            (_, cells), (one, two) = self.locate(np.array([start, start + m]), np.array([a, b]))
            matrix[..., one, :, two, :] += np.exp(1j * (k @ cells))[..., None, None] * block
        matrix = matrix.reshape(*k.shape[:-1], self.bands, self.bands)
        return matrix + matrix.conj().mT

    @cached_property
    def k(self) -> np.ndarray:
        """(cells, 2): the momenta that the boundary allows."""
        size, cure = 80 * math.prod(self.cells) * self.bands**2, "Choose a smaller lattice or magnetic cell."
        checks.fits_in_memory(f"The mean field on this lattice ({self.lattice})", size, cure)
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
        matrix = self.matrix(self.k, self.terms)
        energies, vectors = np.linalg.eigh(matrix)
        if self.is_real:
            own = self.opposite == np.arange(len(self.k))
            energies[own], vectors[own] = np.linalg.eigh(matrix[own].real)
        return energies, vectors

    @property
    def is_real(self) -> bool:
        return set(self.half_turns) <= {0, 1} and all(np.isrealobj(term.matrix) for term in self.terms)

    def on_bonds(self, row: int, column: int) -> np.ndarray:
        """(directions, cells): the real part of an entry of the 2×2 matrices between nearest neighbours."""
        lattice = self.lattice
        values, r = np.zeros((len(lattice.directions), lattice.cells)), lattice.coordinates[: lattice.cells]
        for origin, key, matrix in self.terms:
            # A term against a bond's sense is the conjugate of one along it that starts where it ends.
            is_along, start = key == upwards(key), np.array(divmod(origin, self.shape[0])[::-1])
            if upwards(key) in lattice.directions:
                starts = ~np.any((r - start - (0 if is_along else np.array(key[-2:]))) % self.shape, axis=1)
                entry = matrix[row, column] if is_along else matrix[column, row]
                values[lattice.directions.index(upwards(key)), starts] += np.real(entry)
        return values

    def lowest(self, count: int) -> np.ndarray:
        """(cells, bands): which levels are the `count` lowest."""
        energies = self.levels[0]
        return energies <= np.sort(energies, axis=None)[:count].max(initial=-np.inf)

    @property
    def lower_half(self) -> np.ndarray:
        return self.lowest(self.lattice.sites)

    @property
    def gaps(self) -> np.ndarray:
        """(2L + 1,): for each number of fermions, how far the next level lies above their last."""
        energies = np.sort(self.levels[0], axis=None)
        gaps = np.diff(energies, prepend=-np.inf, append=np.inf)
        return np.where(gaps > 1e-10 * np.abs(energies).max(), gaps, 0)

    @property
    def is_open_shell(self) -> bool:
        """At half filling."""
        return not self.gaps[self.lattice.sites]

    def orbitals(self, filled: np.ndarray) -> np.ndarray:
        """(L, 2, N): the filled levels. A real Hamiltonian gives standing waves: cos at k, sin at -k."""
        index, band = np.nonzero(filled)  # of each level's momentum
        source = np.minimum(index, self.opposite[index]) if self.is_real else index
        cells, within = self.locate(self.lattice.coordinates, self.lattice.sublattice)
        waves = np.exp(1j * cells @ self.k[source].T) / np.sqrt(len(self.k))
        in_cell = self.levels[1][source, :, band].T.reshape(self.bands // 2, 2, -1)
        orbitals = in_cell[within] * waves[:, None]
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
        mixing = vectors.conj().mT @ self.matrix(self.k, perturbation) @ vectors
        excites = ~filled[:, :, None] & filled[:, None, :]
        gaps = np.where(excites, energies[:, None, :] - energies[:, :, None], np.inf)
        in_k = (vectors @ (mixing / gaps) @ vectors.conj().mT).reshape(*self.cells, *vectors.shape[1:])
        d1, d2 = np.ix_(*(np.arange(1 - n, n) for n in self.cells))
        shift = np.exp(1j * (self.k[0, 0] * d1 + self.k[0, 1] * d2))
        matrix = np.fft.ifft2(in_k, axes=(0, 1))[d1, d2] * shift[..., None, None]
        return matrix.real if self.is_real else matrix
