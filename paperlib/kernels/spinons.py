"""The amplitudes of two-spinon states, and of H acting on them, along a walk on |ψ|².

The operator Σ_σ σ c†_iσ c_jσ changes the orbitals as `response.py` describes, with one entry of M for each of
a site's two rows. So its amplitude is an entry of the table W, and H adds the slope of the local energy.
"""

from typing import NamedTuple

import numpy as np

from .compiling import allocating, inner, kernel
from .detours import Detours, Origin, arrive, listed
from .response import add_multiple, energy_gradient
from .sample import SLOWEST_ESCAPE
from .table import FIRST, SECOND, Guide, Walkers, bring_up_to_date, copy_walker, new_scratch
from .walk import choose_bond, determinant_ratio, exchange, factor_ratio, local_energy, set_rates, uniform


class Pairs(NamedTuple):
    """m states at each of Q momenta. The state n moves a fermion from each site r to `partners[r, n]`."""

    partners: np.ndarray  # (L, m)
    signs: np.ndarray  # (L, m) of the boundary, the flux and the magnetic cell; zero on other sublattices
    waves: np.ndarray  # (2 Q, L) the real parts of exp(i q·r) / 2√L, above the imaginary ones


class Snapshots(NamedTuple):
    """One configuration from each of n sweeps."""

    weight: np.ndarray  # (n,)
    energy: np.ndarray  # (n,) the total local energy, complex
    amplitudes: np.ndarray  # (n, 2 Q, 2 m) ⟨x|q, n⟩ / ψ(x), beside ⟨x|H − E_L|q, n⟩ / ψ(x)


class Work(NamedTuple):
    ups: np.ndarray  # sites
    downs: np.ndarray
    left: np.ndarray  # (2L − N, L)
    middle: np.ndarray  # (N, L)
    right: np.ndarray  # (L, N)
    product: np.ndarray  # (L, L)
    moved: np.ndarray  # (2, L, L) [j, i]: the amplitude of moving from j to i, and its slope


@allocating
def _new_work(guide: Guide, table: np.ndarray) -> Work:
    sites, (rows, columns) = len(guide.orbitals), table.shape
    return Work(
        np.empty(guide.ups, np.uint32),
        np.empty(sites - guide.ups, np.uint32),
        np.empty((rows, sites), table.dtype),
        np.empty((columns, sites), table.dtype),
        np.empty((sites, columns), table.dtype),
        np.empty((sites, sites), table.dtype),
        np.empty((2, sites, sites), table.dtype),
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
def _add_row_of_sites(a: int, guide: Guide, walkers: Walkers, gradient: np.ndarray, work: Work) -> None:
    """Add the share of each site's row `a`: the slopes are [W; 1] Aᵀ [1, −W]."""
    table, amplitudes, slopes = walkers.table[0], work.moved[0], work.moved[1]
    is_down, is_hole = a == 1 and not guide.paired, a == 1 and guide.paired  # the row is c↓, or c†↓
    filled, empty = (work.downs, work.ups) if is_down else (work.ups, work.downs)
    sign, sites, columns = table.dtype.type(-1 if is_down else 1), len(slopes), np.empty_like(filled)
    for n, site in enumerate(filled):
        columns[n] = walkers.legs[0, a if guide.paired else 1, guide.images[site, 0]] - len(table)
    work.left.fill(0)
    work.middle.fill(0)
    for r in range(len(table)):
        source, target = table[r], work.left[r]
        for n in range(len(columns)):
            target[filled[n]] = -source[columns[n]]
    for n, site in enumerate(empty):
        leg = walkers.legs[0, a if guide.paired else 0, guide.images[site, 0]]
        source, target = table[leg], work.right[n]
        for c in range(len(source)):
            target[c] = source[c]
        work.left[leg, site] = 1
        for m, other in enumerate(filled):
            if is_hole:  # c†↓ is an annihilator here, so the move runs the other way
                amplitudes[other, site] = source[columns[m]]
            else:
                amplitudes[site, other] = sign * source[columns[m]]
    for r in range(len(table)):
        for c in range(table.shape[1]):
            if gradient[r, c] != 0:
                add_multiple(work.middle[c], gradient[r, c], work.left[r])
    np.dot(work.right[: len(empty)], work.middle, work.product[: len(empty)])
    for n in range(sites):
        site = empty[n] if n < len(empty) else filled[n - len(empty)]
        source = work.product[n] if n < len(empty) else work.middle[columns[n - len(empty)]]
        if is_hole:
            add_multiple(slopes[:, site], sign, source)
        else:
            add_multiple(slopes[site], sign, source)


@allocating
def _by_pair(
    guide: Guide, walkers: Walkers, pairs: Pairs, work: Work, bonds: np.ndarray, out: np.ndarray
) -> None:
    """Fill the (L, 2 m) `out` for each site and state."""
    spins, states = walkers.spins[0], pairs.partners.shape[1]
    _sort_sites(spins, work)
    gradient = energy_gradient(guide, walkers, bonds)
    work.moved.fill(0)
    for s in range(len(spins)):
        work.moved[0, s, s] = spins[s]
    for a in range(2):
        _add_row_of_sites(a, guide, walkers, gradient, work)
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
        share = table.dtype.type(0).real
        for entry in row:
            share += entry.real**2 + entry.imag**2
        total += share
    return total


@kernel
def sample_pairs(
    guide: Guide,
    walkers: Walkers,
    seed: np.uint64,
    stride: int,
    measurements: int,
    amplitude: float,
    pairs: Pairs,
    detours: Detours,
    out: Snapshots,
) -> None:
    """Fill `detours` and `out` by walking the second of two walkers as `sample.sample` does.

    The first holds the snapshot. Near a node of ψ the amplitudes are large, as W is, and rare snapshots there
    would make all the noise. So each is drawn from its sweep in proportion to |W|², and then reweighted.
    """
    scratch, table = new_scratch(guide, walkers), walkers.table[1]
    scratch.stream[0], is_flat, amplitude = seed, amplitude > 0, amplitude or 1.0
    work, bonds = _new_work(guide, table), np.empty(guide.jastrow.across.shape, table.dtype)
    by_site = np.empty((len(guide.orbitals), out.amplitudes.shape[2]), table.dtype)
    for n in range(len(out.weight)):
        total = chosen_size = 0.0
        for _ in range(measurements):
            for step in range(stride + 1):
                energy = local_energy(guide, walkers, SECOND, scratch)
                escape = set_rates(walkers, scratch, is_flat)
                if step < stride and escape > 0:
                    d, p = choose_bond(scratch, escape)
                    if is_flat:
                        amplitude *= np.float64(scratch.ratio[d, p]) ** 2
                    exchange(guide, walkers, SECOND, scratch, d, p)
            bring_up_to_date(guide, walkers, SECOND, scratch)
            size = len(table) + _squared_norm(table)
            share = amplitude * size / max(escape, SLOWEST_ESCAPE)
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
    work, bonds = _new_work(guide, table), np.empty(guide.jastrow.across.shape, table.dtype)
    by_site = np.empty((len(guide.orbitals), out.amplitudes.shape[2]), table.dtype)
    orbitals, origin = guide.orbitals.copy(), Origin(detours, FIRST, walkers.spins[0], 0.0, stream)
    for n, weight in enumerate(detours.weight):
        if weight and arrive(guide, orbitals, walkers, detours.spins[n], stream):
            pull = _pull(guide, walkers, origin)
            out.weight[n] = weight / pull if pull else 0
            out.energy[n] = local_energy(guide, walkers, FIRST, scratch)
            _by_pair(guide, walkers, pairs, work, bonds, by_site)
            np.dot(pairs.waves, by_site, out.amplitudes[n])
