"""⟨x|H|ψ⟩ and ⟨x|H²|ψ⟩ along a walk on |ψ|², for the Lanczos step.

H² makes two exchanges. If they share a site, that is one exchange over a longer distance. If not, their ratio
is a 4×4 determinant of the table W.
"""

from typing import NamedTuple

import numpy as np

from .compiling import allocating, inner, kernel
from .detours import Detours, Origin, arrive, listed
from .sample import SLOWEST_ESCAPE
from .table import FIRST, Guide, Walkers, bring_up_to_date, new_scratch
from .walk import (
    choose_bond,
    determinant_ratio,
    exchange,
    exchange_legs,
    local_energy,
    set_rates,
    uniform,
)


class Couplings(NamedTuple):
    """H and the Jastrow factor, by site. A site with fewer than z neighbours lists itself too."""

    neighbours: np.ndarray  # (L, z)
    longitudinal: np.ndarray  # (L, z)
    transverse: np.ndarray  # (L, z) T, from an up spin to its neighbour; complex if H or the state is
    jastrow: np.ndarray  # (L, L) exp(v)


class Scale(NamedTuple):
    """Rough values that decide where snapshots are taken. No mean depends on them."""

    energy: float  # the total; the moments are those of H less this
    variance: float
    spacing: float  # between snapshots, in time weighted by 1 + |E_L − energy|² / variance


@inner
def _jastrow_ratio(guide: Guide, walkers: Walkers, w: int, model: Couplings, up: int, down: int) -> float:
    flip = walkers.flip[w]
    return -np.float64(flip[guide.images[up, 0]]) * flip[guide.images[down, 0]] / model.jastrow[up, down]


@inner
def _ratio(guide: Guide, walkers: Walkers, w: int, model: Couplings, up: int, down: int) -> complex:
    """ψ'/ψ for exchanging any two opposite spins."""
    return determinant_ratio(guide, walkers, w, up, down) * _jastrow_ratio(guide, walkers, w, model, up, down)


@allocating
def _open_bonds(spins: np.ndarray, model: Couplings) -> tuple[np.ndarray, np.ndarray]:
    """(m, 3): each antiparallel bond's up site, down site and number among the z. (m,): its element T/2."""
    ends = np.empty((model.neighbours.size, 3), np.uint32)
    elements = np.empty(model.neighbours.size, model.transverse.dtype)
    count = 0
    for up in range(len(spins)):
        for n, down in enumerate(model.neighbours[up]):
            if spins[up] > 0 > spins[down]:
                ends[count, 0], ends[count, 1], ends[count, 2] = up, down, n
                elements[count] = model.transverse[up, n] / 2
                count += 1
    return ends[:count], elements[:count]


@allocating
def _add_distant_pairs(
    guide: Guide,
    walkers: Walkers,
    w: int,
    model: Couplings,
    ends: np.ndarray,
    elements: np.ndarray,
    onward: np.ndarray,
    origin: Origin,
) -> float:
    """Add to each bond's `onward` the second exchanges that share no site with it. Returns their pull.

    For 2×2 blocks, det [[A, B], [C, D]] = det A det D + det B det C − tr(adj A · B · adj D · C).
    """
    table, double, count = walkers.table[w], guide.orbitals.dtype.type, len(ends)
    legs, own, factors = np.empty((count, 4), np.uint32), np.empty((count, 5), double), np.empty(count)
    for m in range(count):
        legs[m, 0], legs[m, 1], legs[m, 2], legs[m, 3] = exchange_legs(
            guide, walkers, w, ends[m, 0], ends[m, 1]
        )
        r0, r1, c0, c1 = legs[m, 0], legs[m, 1], legs[m, 2], legs[m, 3]
        own[m, 0], own[m, 1], own[m, 2], own[m, 3] = (
            table[r0, c0],
            table[r0, c1],
            table[r1, c0],
            table[r1, c1],
        )
        own[m, 4] = own[m, 0] * own[m, 3] - own[m, 1] * own[m, 2]
        factors[m] = _jastrow_ratio(guide, walkers, w, model, ends[m, 0], ends[m, 1])
    # The first bond's columns are copied out, as they are read in no order. The next bond may share them.
    columns, shifts, pull = np.empty((len(table), 2), double), np.ones(len(model.jastrow)), 0.0
    for m in range(count):
        up, down, row0, row1 = ends[m, 0], ends[m, 1], table[legs[m, 0]], table[legs[m, 1]]
        if m == 0 or legs[m, 3] != legs[m - 1, 3] or legs[m, 2] != legs[m - 1, 2]:
            for r in range(len(table)):
                columns[r, 0], columns[r, 1] = table[r, legs[m, 2]], table[r, legs[m, 3]]
        for s in range(len(shifts) if len(guide.jastrow.rows) else 0):
            one, two, is_up = model.jastrow[up, s], model.jastrow[down, s], walkers.spins[w, s] > 0
            shifts[s] = (one if is_up else two) / (two if is_up else one)
        shifts[up] = shifts[down] = 0
        a00, a01, a10, a11, det_a = own[m, 0], own[m, 1], own[m, 2], own[m, 3], own[m, 4]
        total = onward.dtype.type(0)
        for n in range(m):
            r0, r1, c0, c1 = legs[n, 0], legs[n, 1], legs[n, 2], legs[n, 3]
            b00, b01, b10, b11 = double(row0[c0]), double(row0[c1]), double(row1[c0]), double(row1[c1])
            c00, c01, c10, c11 = columns[r0, 0], columns[r0, 1], columns[r1, 0], columns[r1, 1]
            d00, d01, d10, d11 = own[n, 0], own[n, 1], own[n, 2], own[n, 3]
            trace = (
                (a11 * b00 - a01 * b10) * (d11 * c00 - d01 * c10)
                + (a11 * b01 - a01 * b11) * (d00 * c10 - d10 * c00)
                + (a00 * b10 - a10 * b00) * (d11 * c01 - d01 * c11)
                + (a00 * b11 - a10 * b01) * (d00 * c11 - d10 * c01)
            )
            determinant = det_a * own[n, 4] + (b00 * b11 - b01 * b10) * (c00 * c11 - c01 * c10) - trace
            factor = factors[m] * factors[n] * shifts[ends[n, 0]] * shifts[ends[n, 1]]
            ratio = determinant * factor
            total += elements[n] * ratio
            onward[n] += elements[m] * ratio
            if factor != 0:
                pull += listed(origin, ratio, (up, down, ends[n, 0], ends[n, 1]))
        onward[m] += total
        shifts[up] = shifts[down] = 1
    return pull


@allocating
def local_powers(
    guide: Guide, walkers: Walkers, w: int, model: Couplings, shift: float, origin: Origin
) -> tuple[complex, complex, float]:
    """e_1 and e_2, where e_i = ⟨x|(H − shift)^i|ψ⟩ / ψ(x), and the pull. The table must be flushed.

    For H², a move of a detour is one or two exchanges.
    """
    spins, double = walkers.spins[w], model.transverse.dtype.type
    ising = np.zeros(len(spins))  # the diagonal energy of each site's bonds
    for s in range(len(spins)):
        for n, other in enumerate(model.neighbours[s]):
            ising[s] += model.longitudinal[s, n] * spins[s] * spins[other] / 4
    diagonal = ising.sum() / 2 - shift

    ends, elements = _open_bonds(spins, model)
    onward = np.zeros(len(ends), double)  # ⟨x'|H − shift|ψ⟩ / ψ(x), after each exchange
    pull = _add_distant_pairs(guide, walkers, w, model, ends, elements, onward, origin)
    first, second = double(diagonal), double(0)
    for m in range(len(ends)):
        up, down, element = np.int64(ends[m, 0]), np.int64(ends[m, 1]), elements[m]
        ratio = _ratio(guide, walkers, w, model, up, down)
        pull += listed(origin, ratio, (up, down))
        diagonal_after = diagonal - 2 * (ising[up] + ising[down]) - model.longitudinal[up, ends[m, 2]]
        onward[m] += diagonal_after * ratio + np.conj(element)  # stay, or undo it
        for n in range(model.neighbours.shape[1]):
            before = model.neighbours[up, n], down, np.conj(model.transverse[up, n])
            after = up, model.neighbours[down, n], model.transverse[down, n]
            for start, end, coupling in (before, after):
                if spins[start] > 0 > spins[end]:
                    longer = _ratio(guide, walkers, w, model, start, end)
                    onward[m] += coupling / 2 * longer
                    pull += listed(origin, longer, (start, end))
        first += element * ratio
        second += element * onward[m]
    return first, second + diagonal * first, pull


@inner
def _add_overlaps(first: complex, second: complex, weight: float, gram: np.ndarray) -> None:
    powers = (1 + 0j, first + 0j, second + 0j)
    for i in range(3):
        for j in range(3):
            gram[i, j] += weight * (powers[i].conjugate() * powers[j]).real


@kernel
def sample_moments(
    guide: Guide,
    walkers: Walkers,
    seed: np.uint64,
    steps: int,
    amplitude: float,
    model: Couplings,
    scale: Scale,
    detours: Detours,
    gram: np.ndarray,
) -> None:
    """Walk the first walker as `sample.sample` does, for n sweeps of so many `steps`, and fill `detours`.

    The (n, 3, 3) `gram` gets the weighted sums of Re e_i* e_j over each sweep's snapshots. The e_i grow near
    a node of ψ, and rare snapshots there would make all the noise. So the snapshots follow
    |ψ|² + |(H − E) ψ|² / variance, which does not vanish there, and are weighted to make up for it.
    """
    work = new_scratch(guide, walkers)
    work.stream[0] = seed
    clock, is_flat, amplitude = uniform(work.stream), amplitude > 0, amplitude or 1.0
    for n in range(len(gram)):
        for _ in range(steps):
            excess = local_energy(guide, walkers, FIRST, work) - scale.energy
            escape = set_rates(walkers, work, is_flat)
            pace = (1 + (excess.real**2 + excess.imag**2) / scale.variance) / scale.spacing
            ticks, clock = divmod(clock + pace * amplitude / max(escape, SLOWEST_ESCAPE), 1.0)
            if ticks:
                bring_up_to_date(guide, walkers, FIRST, work)
                origin = Origin(detours, n, walkers.spins[0], ticks / pace, work.stream)
                first, second, pull = local_powers(guide, walkers, FIRST, model, scale.energy, origin)
                if not pull:
                    _add_overlaps(first, second, origin.weight, gram[n])
            if escape > 0:
                d, p = choose_bond(work, escape)
                if is_flat:
                    amplitude *= np.float64(work.ratio[d, p]) ** 2
                exchange(guide, walkers, FIRST, work, d, p)


@kernel
def add_hidden_moments(
    guide: Guide,
    walkers: Walkers,
    stream: np.ndarray,
    model: Couplings,
    scale: Scale,
    detours: Detours,
    gram: np.ndarray,
) -> None:
    """Add what the `detours` find to the `gram` of `sample_moments`. This blurs the guide's orbitals."""
    orbitals, origin = guide.orbitals.copy(), Origin(detours, FIRST, walkers.spins[0], 0.0, stream)
    for n, weight in enumerate(detours.weight):
        if weight and arrive(guide, orbitals, walkers, detours.spins[n], stream):
            first, second, pull = local_powers(guide, walkers, FIRST, model, scale.energy, origin)
            if pull:
                _add_overlaps(first, second, weight / pull, gram[n * detours.sweeps])
