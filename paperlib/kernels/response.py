"""How log ψ and the local energy answer a change of the orbitals, U → (1 + M) U (App. A).

With e for empty rows and o for occupied ones, log ψ gains Tr M_oo + Tr M_oe W, and the table gains
M_eo + M_ee W − W M_oo − W M_oe W. Both are linear in M, which depends on two rows' distance alone.
"""

from typing import NamedTuple

import numpy as np

from .compiling import allocating, inner, kernel
from .table import FIRST, Guide, Walkers, rebuild_walker


class Response(NamedTuple):
    """How p parameters change the orbitals: M of App. A, which depends on two rows' distance alone."""

    matrices: np.ndarray  # (p, size) M[a, b] stands at offsets[0][a] + offsets[1][b]
    offsets: np.ndarray  # (2, L, 2)
    gauge: np.ndarray  # (L, 2)


class Legs(NamedTuple):
    """A `Response` in the order of one walker's legs."""

    first: np.ndarray  # (2L,) the offset of a leg as M's row
    second: np.ndarray  # (2L,) and as its column
    gauge: np.ndarray  # (2L,)


@allocating
def _by_leg(guide: Guide, walkers: Walkers, response: Response) -> Legs:
    size = 2 * len(guide.orbitals)
    legs = Legs(np.empty(size, np.uint32), np.empty(size, np.uint32), np.empty(size, response.gauge.dtype))
    for s in range(len(guide.orbitals)):
        for a in range(2):
            leg = walkers.legs[0, a, guide.images[s, 0]]
            row = a ^ int(not guide.paired and walkers.spins[0, s] > 0)
            legs.first[leg], legs.second[leg] = response.offsets[0, s, row], response.offsets[1, s, row]
            legs.gauge[leg] = response.gauge[s, row]
    return legs


@inner
def _sum_over_translations(block: np.ndarray, legs: Legs, a: int, b: int, total: np.ndarray) -> None:
    """Add block[j, i], which multiplies M between the legs a + i and b + j, to its place in `total`."""
    offsets, gauge = legs.first[a:], legs.gauge[a:]
    for j in range(len(block)):
        target, source, undo = total[legs.second[b + j] :], block[j], 1 / legs.gauge[b + j]
        for i in range(len(source)):
            target[offsets[i]] += source[i] * gauge[i] * undo


@inner
def _contract(response: Response, total: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(out)):
        matrix, trace = response.matrices[k], 0 * total[0]
        for n in range(len(total)):
            trace += matrix[n] * total[n]
        out[k] = trace


@allocating
def log_derivatives(guide: Guide, walkers: Walkers, response: Response, out: np.ndarray) -> None:
    """∂ log ψ / ∂α of the first walker for every parameter, from one pass over its table."""
    legs, rows = _by_leg(guide, walkers, response), walkers.table.shape[1]
    total = np.zeros(response.matrices.shape[1], response.matrices.dtype)
    for leg in range(rows, len(legs.first)):
        total[legs.first[leg] + legs.second[leg]] += 1
    _sum_over_translations(walkers.table[0], legs, rows, 0, total)
    _contract(response, total, out)


@allocating
def energy_gradient(guide: Guide, walkers: Walkers, bonds: np.ndarray) -> np.ndarray:
    """A = ∂E_L/∂W of the first walker: four entries for each antiparallel bond.

    Also fills the (D, P) `bonds` with their shares T r / 2 of the local energy.
    """
    table, legs, spins = walkers.table[0], walkers.legs[0], walkers.spins[0]
    gradient, rows = np.zeros_like(table), len(table)
    for d in range(len(guide.ends)):
        for p in range(bonds.shape[1]):
            up, down = p + guide.ends[d, 0], p + guide.ends[d, 1]
            factor = -walkers.flip[0, up] * walkers.flip[0, down] * guide.jastrow.across[d, p]
            bonds[d, p] = 0
            if not factor > 0:
                continue
            transverse = guide.transverse[d]
            if spins[guide.site[up]] < 0:
                up, down, transverse = down, up, np.conj(transverse)
            if guide.paired:
                r0, r1, c0, c1 = legs[0, down], legs[1, down], legs[0, up] - rows, legs[1, up] - rows
            else:
                r0, r1, c0, c1 = legs[0, up], legs[0, down], legs[1, up] - rows, legs[1, down] - rows
            element = factor * transverse / 2
            bonds[d, p] = element * (table[r0, c0] * table[r1, c1] - table[r0, c1] * table[r1, c0])
            gradient[r0, c0] += element * table[r1, c1]
            gradient[r1, c1] += element * table[r0, c0]
            gradient[r0, c1] -= element * table[r1, c0]
            gradient[r1, c0] -= element * table[r0, c1]
    return gradient


@allocating
def _transposed(matrix: np.ndarray) -> np.ndarray:
    result = np.empty((matrix.shape[1], matrix.shape[0]), matrix.dtype)
    for row in range(len(result)):
        for column in range(len(matrix)):
            result[row, column] = matrix[column, row]
    return result


@inner
def add_multiple(target: np.ndarray, factor: complex, source: np.ndarray) -> None:
    for n in range(len(target)):
        target[n] += factor * source[n]


@kernel
def energy_slopes(
    guide: Guide,
    walkers: Walkers,
    response: Response,
    spins: np.ndarray,
    slopes: np.ndarray,
    bonds: np.ndarray,
) -> None:
    """For each of the (n, L) `spins`, fill the (n, p) `slopes` ∂E_L/∂α, and the (n, D, P) `bonds`."""
    table, rows = walkers.table[0], walkers.table.shape[1]
    for n in range(len(spins)):
        for s in range(spins.shape[1]):
            walkers.spins[0, s] = spins[n, s]
        if not rebuild_walker(guide, walkers, FIRST):
            continue
        gradient, legs = energy_gradient(guide, walkers, bonds[n]), _by_leg(guide, walkers, response)
        if not len(response.matrices):
            continue
        # Each is the transpose of what multiplies one block of M: −Aᵀ W, W Aᵀ, Aᵀ and −W Aᵀ W.
        occupied = np.zeros((table.shape[1], table.shape[1]), table.dtype)
        empty, by_column = np.zeros((rows, rows), table.dtype), _transposed(table)
        for r in range(rows):
            for c in range(table.shape[1]):
                if gradient[r, c] != 0:
                    add_multiple(occupied[c], -gradient[r, c], table[r])
                    add_multiple(empty[r], gradient[r, c], by_column[c])
        total = np.zeros(response.matrices.shape[1], response.matrices.dtype)
        _sum_over_translations(occupied, legs, rows, rows, total)
        _sum_over_translations(_transposed(empty), legs, 0, 0, total)
        _sum_over_translations(_transposed(gradient), legs, 0, rows, total)
        _sum_over_translations(np.dot(table, occupied), legs, rows, 0, total)
        _contract(response, total, slopes[n])
