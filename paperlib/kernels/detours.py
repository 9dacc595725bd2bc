"""Detours to the configurations near a node, which a walk on |ψ|² seldom or never visits.

Hψ and excited states do not vanish there. Call a move *rare* if its ratio is below a bound, and a
configuration *hidden* if a rare move leads to it. The walk's snapshots leave the hidden ones out. Instead,
each snapshot lists its rare moves, and a few of those are forced. That reaches a hidden configuration with a
chance Σ |ψ|² over the origins of such moves. Seen from there, this sum is |ψ|² times the *pull* Σ |ratio|².
"""

from typing import NamedTuple

import numpy as np

from .compiling import allocating, inner
from .table import FIRST, Guide, Walkers, rebuild_walker
from .walk import uniform

BLURS = (0.0, 1e-5, 1e-4, 1e-3)  # relative noise on the orbitals
LARGEST_ENTRY = 1e6  # of a table whose products of four entries keep a few digits in double precision


class Detours(NamedTuple):
    """One rare move for every few sweeps."""

    rare: float  # the bound on its squared ratio
    sweeps: int  # that share one
    spins: np.ndarray  # (n, L) where it leads
    weight: np.ndarray  # (n,) of all the rare moves for which it stands

    @classmethod
    def empty(cls, sweeps: int, sites: int) -> "Detours":
        """A larger lattice hides less of its weight, and each detour costs more."""
        shared = -(-sites // 16)
        count = -(-sweeps // shared)
        return cls((0.15 / sites) ** 2, shared, np.ones((count, sites), np.int8), np.zeros(count))


class Origin(NamedTuple):
    """A snapshot whose moves are being listed."""

    detours: Detours
    sweep: int | np.int64
    spins: np.ndarray  # (L,)
    weight: float
    stream: np.ndarray


@inner
def listed(origin: Origin, ratio: complex, turned: tuple[int, ...]) -> float:
    """Note a move that turns these spins, if it is rare. Returns its share of the origin's own pull."""
    detours, size = origin.detours, ratio.real**2 + ratio.imag**2
    if size < detours.rare:
        n = origin.sweep // detours.sweeps
        detours.weight[n] += origin.weight
        if uniform(origin.stream) * detours.weight[n] < origin.weight:
            for s in range(len(origin.spins)):
                detours.spins[n, s] = origin.spins[s]
            for s in turned:
                detours.spins[n, s] *= -1
    return size if size * detours.rare > 1 else 0.0


@allocating
def arrive(
    guide: Guide, orbitals: np.ndarray, walkers: Walkers, spins: np.ndarray, stream: np.ndarray
) -> bool:
    """Put the first walker on these spins. On a node it has no table, so `guide` gets blurred `orbitals`."""
    for s in range(len(spins)):
        walkers.spins[0, s] = spins[s]
    sharp, blurred, table = orbitals.reshape(-1), guide.orbitals.reshape(-1), walkers.table[0].reshape(-1)
    for blur in BLURS:
        for n in range(len(sharp)):
            blurred[n] = sharp[n] + blur * (2 * uniform(stream) - 1) / np.sqrt(len(spins))
        is_sound = rebuild_walker(guide, walkers, FIRST)
        for entry in table:
            is_sound &= abs(entry.real) + abs(entry.imag) < LARGEST_ENTRY
        if is_sound:
            return True
    return False
