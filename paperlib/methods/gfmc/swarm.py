"""A population's walkers while they are in memory, shared among threads."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...kernels import project, table, walk
from ...kernels.project import Outcome
from ...kernels.table import Guide
from ...lattice import Lattice
from ...running.executors import Pool
from ...walk.guide import allocate_walkers

LARGEST_GAIN = 8.0  # of a weight in one jump if K < 1, where a larger one is the edge of a trap
COPIES_PER_INTERVAL = 4  # of a walker, that take about as long as its interval


def choose_parents(weights: np.ndarray, offset: float) -> np.ndarray:
    """Each walker's parent, by a comb over the weights. Survivors stay in place, so few tables move."""
    n = len(weights)
    edges = np.cumsum(weights)
    teeth_below = np.floor(edges / edges[-1] * n + offset).clip(max=n).astype(int)
    children = np.diff(teeth_below, prepend=0)
    parents = np.arange(n)
    parents[children == 0] = np.repeat(parents, np.maximum(children - 1, 0))
    return parents


def _batches(chosen: np.ndarray, threads: int, fewest: int) -> Iterator[np.ndarray]:
    """Ever smaller batches, of at least `fewest`, so that the threads finish together even if one is slow."""
    while threads > 1 and len(chosen) >= 2 * fewest:
        size = max(fewest, len(chosen) // (2 * threads))
        yield chosen[:size]
        chosen = chosen[size:]
    yield chosen


class Swarm:
    """Walkers built from (n, L) `spins`. A thread takes at least `batch` of them at a time.

    `by_site` asks for `Outcome.leaving` too.
    """

    def __init__(
        self, guide: Guide, spins: np.ndarray, pool: Pool, batch: int = 1, *, by_site: bool = False
    ) -> None:
        self.guide, self.walkers = guide, allocate_walkers(guide, spins)
        self._pool, self._batch = pool, batch
        self._order = np.arange(len(spins))
        self._outcome = Outcome.empty(len(spins), spins.shape[1] if by_site else 0)
        _, first, kinds = np.unique(
            np.packbits(spins > 0, axis=1), axis=0, return_index=True, return_inverse=True
        )
        self._rebuild(first)
        self.branch(first[kinds.ravel()])  # twins are cheaper to copy than to build

    def _share(self, kernel: partial, chosen: np.ndarray, batch: int) -> None:
        batches = list(_batches(chosen, self._pool.workers, batch))
        if len(batches) > 1:
            self._pool.map(kernel, batches)
        else:
            kernel(chosen)

    def _rebuild(self, chosen: np.ndarray) -> None:
        self._share(partial(table.rebuild, self.guide, self.walkers), chosen, self._batch)

    def propagate(
        self, k: float, interval: float, shift: float, rng: np.random.Generator, *, weighted: bool = True
    ) -> Outcome:
        """One interval. Unless `weighted`, the paths sample the square of the importance function."""
        largest_gain = 0.0 if not weighted else np.inf if k == 1 else LARGEST_GAIN
        seeds, outcome = rng.integers(2**64, size=len(self._order), dtype=np.uint64), self._outcome
        self._share(
            partial(
                project.propagate, self.guide, self.walkers, k, interval, largest_gain, shift, seeds, outcome
            ),
            self._order,
            self._batch,
        )
        self._order = self._order[::-1].copy()  # the last tables are still in the cache
        if outcome.has_drifted.any():
            self._rebuild(np.flatnonzero(outcome.has_drifted))
        return outcome

    def exchanges(self, lattice: Lattice) -> np.ndarray:
        """(n, a, b, l1, l2): the guide's ratios for exchanging any two spins, summed over all cells."""
        sums = np.zeros((len(self._order), lattice.sublattices, lattice.sublattices, *lattice.shape))
        self._share(partial(walk.mixed_exchanges, self.guide, self.walkers, sums), self._order, self._batch)
        return sums

    def branch(self, parents: np.ndarray) -> None:
        reborn = np.flatnonzero(parents != np.arange(len(parents)))
        self._share(partial(project.clone, self.walkers, parents), reborn, COPIES_PER_INTERVAL * self._batch)
