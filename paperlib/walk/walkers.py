"""Allocating walkers, and finding spins for them to start from."""

import numpy as np

from ..kernels import table
from ..kernels.arrays import Guide, Walkers
from ..lattice import Lattice


def allocate_walkers(guide: Guide, spins: np.ndarray) -> Walkers:
    """Walkers with a copy of the (n, L) `spins`; `table.rebuild` fills in the rest."""
    (n, sites), fermions, padded = spins.shape, guide.orbitals.shape[2], len(guide.site)
    real, dtype = guide.jastrow.across.dtype, guide.probe.dtype
    directions, bonds = guide.jastrow.across.shape
    return Walkers(
        spins=np.array(spins, np.int8),
        table=np.empty((n, 2 * sites - fermions, fermions), dtype),
        legs=np.zeros((n, 2, padded), np.uint32),
        blocks=np.empty((n, directions, 4, bonds), dtype),
        onsite=np.empty((n, padded), dtype),
        flip=np.empty((n, padded), real),
        steer=np.empty((n, padded), real),
        phase=np.empty(n, complex),
        drift=np.zeros(n),
        spoiled=np.zeros(n, int),
    )


def single_walker(guide: Guide, spins: np.ndarray) -> Walkers | None:
    """A walker ready to go from the (L,) `spins`, or None if the state vanishes there."""
    walker = allocate_walkers(guide, spins[None])
    return walker if table.rebuild(guide, walker, np.arange(1)) else None


def starting_walker(lattice: Lattice, guide: Guide, rng: np.random.Generator) -> Walkers:
    """A walker on spins where the state does not vanish.

    Random spins can be too unlikely for a stable table, so the first tries are Néel chains.
    """
    r1, r2 = lattice.coordinates.T
    for attempt in range(60 if lattice.sites < 200 else 12):
        neel = (r1 + rng.integers(2, size=lattice.l2)[r2]) % 2
        disorder = 1 + 0.05 * attempt**2
        spins = np.full(lattice.sites, -1, np.int8)
        spins[np.argsort(neel + disorder * rng.random(lattice.sites))[: guide.ups]] = 1
        if walker := single_walker(guide, spins):
            return walker
    raise ValueError(
        "The state vanishes on every spin configuration tried: nothing survives the projection. "
        "Add pairing between neighbours."
    )
