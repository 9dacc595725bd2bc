"""A population's walkers while they are in memory, shared among threads."""

from functools import partial

import numpy as np

from ...kernels import project, table
from ...kernels.arrays import Guide
from ...kernels.project import Outcome
from ...running.executors import Pool
from ...walk.walkers import allocate_walkers

LARGEST_GAIN = 8.0  # of a weight in one jump if K < 1, where a larger one is the edge of a trap


def choose_parents(weights: np.ndarray, offset: float) -> np.ndarray:
    """Each walker's parent, by a comb over the weights. Survivors stay in place, so few tables move."""
    n = len(weights)
    edges = np.cumsum(weights)
    teeth_below = np.floor(edges / edges[-1] * n + offset).clip(max=n).astype(int)
    children = np.diff(teeth_below, prepend=0)
    parents = np.arange(n)
    parents[children == 0] = np.repeat(parents, np.maximum(children - 1, 0))
    return parents


class Swarm:
    """Walkers built from (n, L) `spins`. `by_site` asks for `Outcome.leaving` too."""

    def __init__(
        self, guide: Guide, spins: np.ndarray, pool: Pool, threads: int, *, by_site: bool = False
    ) -> None:
        self.guide, self.walkers = guide, allocate_walkers(guide, spins)
        self._pool, self._threads = pool if threads > 1 else Pool(), threads
        self._order = np.arange(len(spins))
        self._outcome = Outcome.empty(len(spins), spins.shape[1] if by_site else 0)
        _, first, kinds = np.unique(
            np.packbits(spins > 0, axis=1), axis=0, return_index=True, return_inverse=True
        )
        self._share(partial(table.rebuild, guide, self.walkers), first)
        self.branch(first[kinds.ravel()])  # twins are cheaper to copy than to build

    def _share(self, kernel: partial, chosen: np.ndarray) -> None:
        self._pool.map(kernel, np.array_split(chosen, self._threads))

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
        )
        # Each thread goes back the way it came, as its last tables are still in the cache.
        self._order = np.concatenate([share[::-1] for share in np.array_split(self._order, self._threads)])
        if outcome.has_drifted.any():
            table.rebuild(self.guide, self.walkers, np.flatnonzero(outcome.has_drifted))
        return outcome

    def branch(self, parents: np.ndarray) -> None:
        reborn = np.flatnonzero(parents != np.arange(len(parents)))
        self._share(partial(project.clone, self.walkers, parents), reborn)
