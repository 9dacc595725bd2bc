"""The amplitudes of two-spinon states, and of H acting on them, along a walk on |ψ|².

The triplet Σ_σ σ c†_iσ c_jσ changes the orbitals as `response.py` describes, with one entry of M for each of
a site's two rows. So its amplitude is an entry of the table W, and H adds the slope of the local energy.
"""

from typing import NamedTuple

import numpy as np

from .compiling import allocating, inner, kernel
from .detours import Detours, Origin, arrive, listed
from .response import add_multiple, energy_gradient
from .sample import SLOWEST_ESCAPE
from .table import FIRST, SECOND, Guide, Walkers, copy_walker, flush, has_drifted, new_scratch, rebuild_walker
from .walk import choose_bond, determinant_ratio, escape_rate, exchange, factor_ratio, local_energy, uniform


class Pairs(NamedTuple):
    """m states at each of Q momenta. The state n moves a fermion from each site r to `partners[r, n]`."""

    partners: np.ndarray  # (L, m)
    signs: np.ndarray  # (L, m) of the boundary and the cell
    waves: np.ndarray  # (2 Q, L) the real parts of exp(i q·r) / 2√L, above the imaginary ones


class Snapshots(NamedTuple):
    """One configuration from each of n sweeps."""

    weight: np.ndarray  # (n,)
    energy: np.ndarray  # (n,) the total local energy
    amplitudes: np.ndarray  # (n, 2 Q, 2 m) ⟨x|q, n⟩ / ψ(x), beside ⟨x|H − E_L|q, n⟩ / ψ(x)


class Work(NamedTuple):
    ups: np.ndarray  # (L/2,) sites
    downs: np.ndarray
    left: np.ndarray  # (L, L)
    middle: np.ndarray  # (L, L)
    right: np.ndarray  # (L/2, L)
    product: np.ndarray  # (L/2, L)
    moved: np.ndarray  # (2, L, L) [j, i]: the amplitude of moving from j to i, and its slope


@allocating
def _new_work(table: np.ndarray) -> Work:
    sites, real = len(table), table.dtype
    half = sites // 2
    return Work(
        np.empty(half, np.uint32),
        np.empty(half, np.uint32),
        np.empty((sites, sites), real),
        np.empty((sites, sites), real),
        np.empty((half, sites), real),
        np.empty((half, sites), real),
        np.empty((2, sites, sites), real),
    )


@inner
def _sort_sites(spins: np.ndarray, work: Work) -> None:
    ups = 0
    for s in range(len(spins)):
        if spins[s] > 0:
            work.ups[ups] = s
            ups += 1
        else:
            work.downs[s - ups] = s


@allocating
def _add_row_of_sites(a: int, legs: np.ndarray, table: np.ndarray, gradient: np.ndarray, work: Work) -> None:
    """Add the share of each site's row `a`, whose (L,) legs are given: the slopes are [W; 1] Aᵀ [1, −W]."""
    sites = len(table)
    amplitudes, slopes = work.moved[0], work.moved[1]
    columns = np.empty(len(work.ups), np.uint32)
    for n, up in enumerate(work.ups):
        columns[n] = legs[up] - sites
    for r in range(sites):
        source, target = table[r], work.left[r]
        for s in range(sites):
            target[s] = work.middle[r, s] = 0
        for n in range(len(columns)):
            target[work.ups[n]] = -source[columns[n]]
    for n, down in enumerate(work.downs):
        source, target = table[legs[down]], work.right[n]
        for c in range(sites):
            target[c] = source[c]
        work.left[legs[down], down] = 1
        for m, up in enumerate(work.ups):
            if a == 0:
                amplitudes[down, up] = source[columns[m]]
            else:  # c†↓ is an annihilator here, so the move runs the other way
                amplitudes[up, down] = source[columns[m]]
    for r in range(sites):
        for c in range(sites):
            if gradient[r, c] != 0:
                add_multiple(work.middle[c], gradient[r, c], work.left[r])
    np.dot(work.right, work.middle, work.product)
    for n in range(sites):
        is_down = n < len(work.downs)
        site = work.downs[n] if is_down else work.ups[n - len(work.downs)]
        source = work.product[n] if is_down else work.middle[columns[n - len(work.downs)]]
        if a == 0:
            for s in range(sites):
                slopes[site, s] = source[s]
        else:
            for s in range(sites):
                slopes[s, site] += source[s]


@allocating
def _by_pair(
    guide: Guide, walkers: Walkers, pairs: Pairs, work: Work, bonds: np.ndarray, out: np.ndarray
) -> None:
    """Fill the (L, 2 m) `out` for each site and state."""
    spins, table, states = walkers.spins[0], walkers.table[0], pairs.partners.shape[1]
    _sort_sites(spins, work)
    gradient, legs = energy_gradient(guide, walkers, bonds), np.empty(len(spins), np.int64)
    for j in range(len(spins)):
        row = work.moved[0, j]
        for i in range(len(spins)):
            row[i] = 0
        row[j] = spins[j]
    for a in range(2):
        for s in range(len(spins)):
            legs[s] = walkers.legs[0, a, guide.images[s, 0]]
        _add_row_of_sites(a, legs, table, gradient, work)
    for r in range(len(spins)):
        for kind in range(2):
            source, target = work.moved[kind, r], out[r, kind * states :]
            for n in range(states):
                target[n] = pairs.signs[r, n] * source[pairs.partners[r, n]]


@inner
def _pull(guide: Guide, walkers: Walkers, origin: Origin) -> float:
    """Of the first walker, whose moves it lists."""
    pull, spins = 0.0, walkers.spins[0]
    for d in range(len(guide.ends)):
        for p, across in enumerate(guide.jastrow.across[d]):
            one, two = guide.site[p + guide.ends[d, 0]], guide.site[p + guide.ends[d, 1]]
            if across > 0 and spins[one] != spins[two]:
                up, down = (one, two) if spins[one] > 0 else (two, one)
                ratio = determinant_ratio(guide, walkers, FIRST, up, down)
                ratio *= factor_ratio(guide, guide.jastrow, walkers.flip[0], up, down)
                pull += listed(origin, ratio, (up, down))
    return pull


@inner
def _squared_norm(table: np.ndarray) -> float:
    total = 0.0
    for row in table:
        share = table.dtype.type(0)
        for entry in row:
            share += entry * entry
        total += share
    return total


@kernel
def sample_pairs(
    guide: Guide,
    walkers: Walkers,
    seed: np.uint64,
    stride: int,
    measurements: int,
    pairs: Pairs,
    detours: Detours,
    out: Snapshots,
) -> None:
    """Fill `detours` and `out` by walking the second of two walkers. The first holds the snapshot.

    Near a node of ψ the amplitudes are large, as W is, and rare snapshots there would make all the noise.
    So each sweep's snapshot is drawn from its measurements in proportion to |W|², and then reweighted.
    """
    scratch, table = new_scratch(guide, walkers), walkers.table[1]
    scratch.stream[0] = seed
    work, bonds = _new_work(table), np.empty(guide.jastrow.across.shape, table.dtype)
    by_site = np.empty((len(table), out.amplitudes.shape[2]), table.dtype)
    for n in range(len(out.weight)):
        total = chosen_size = 0.0
        for _ in range(measurements):
            for step in range(stride + 1):
                energy, escape = local_energy(guide, walkers, SECOND, scratch).real, escape_rate(scratch)
                if step < stride and escape > 0:
                    d, p = choose_bond(scratch, escape)
                    exchange(guide, walkers, SECOND, scratch, d, p)
            flush(table, scratch)
            # `exchange` checks the table only when its buffer fills, which these flushes can forestall.
            if has_drifted(guide, walkers, SECOND, scratch):
                rebuild_walker(guide, walkers, SECOND)
            size = len(table) + _squared_norm(table)
            share = size / max(escape, SLOWEST_ESCAPE)
            total += share
            if uniform(scratch.stream) * total <= share:
                copy_walker(walkers, SECOND, FIRST)
                chosen_size, out.energy[n] = size, energy
        origin = Origin(detours, n, walkers.spins[0], total / (chosen_size * measurements), scratch.stream)
        if not _pull(guide, walkers, origin):
            out.weight[n] = origin.weight
            _by_pair(guide, walkers, pairs, work, bonds, by_site)
            np.dot(pairs.waves, by_site, out.amplitudes[n])


@kernel
def hidden_pairs(
    guide: Guide, walkers: Walkers, stream: np.ndarray, pairs: Pairs, detours: Detours, out: Snapshots
) -> None:
    """Fill `out` with what the `detours` find. This blurs the guide's orbitals."""
    scratch, table = new_scratch(guide, walkers), walkers.table[0]
    work, bonds = _new_work(table), np.empty(guide.jastrow.across.shape, table.dtype)
    by_site = np.empty((len(table), out.amplitudes.shape[2]), table.dtype)
    orbitals, origin = guide.orbitals.copy(), Origin(detours, FIRST, walkers.spins[0], 0.0, stream)
    for n, weight in enumerate(detours.weight):
        if weight and arrive(guide, orbitals, walkers, detours.spins[n], stream):
            pull = _pull(guide, walkers, origin)
            out.weight[n] = weight / pull if pull else 0
            out.energy[n] = local_energy(guide, walkers, FIRST, scratch).real
            _by_pair(guide, walkers, pairs, work, bonds, by_site)
            np.dot(pairs.waves, by_site, out.amplitudes[n])
