"""Forward walking and S(k, τ): measurements on a population's ancestors (Secs. II D and III D)."""

import math

import numpy as np

from ...analysis import correlations
from ...kernels.project import sum_over_lineages
from ...lattice import Lattice


class Lineage:
    """The walkers' spins over the last few branchings, in a ring, and who descends from whom.

    `spins` (depth, n, L/8) holds bits. `ancestors[slot, w]` is the row of `spins[slot]` that walker w
    comes from.

    A comb gives each walker a whole number of children, which is its due only on average. `luck[slot, row]`
    is how many more than their due that ancestor and its descendants have had so far. Its mean is zero, so
    taking it from the ancestor's weight removes noise and nothing else.
    """

    def __init__(
        self,
        lattice: Lattice,
        measure: tuple[str, ...],
        spins: np.ndarray,
        ancestors: np.ndarray,
        luck: np.ndarray,
    ) -> None:
        self.lattice, self.measure = lattice, measure
        self.spins, self.ancestors = spins.copy(), ancestors.copy()
        self.luck = luck.copy() if luck.size else np.zeros(ancestors.shape)
        self.half_zone = (lattice.l1 // 2 + 1, lattice.l2)
        size = np.prod(self.half_zone)
        self.fields = {
            kind: np.empty((*ancestors.shape, size * (2 if kind == "dynamics" else 1)), np.float32)
            for kind in measure
        }
        for slot in range(len(spins)):
            self._transform(slot)

    @staticmethod
    def empty(lattice: Lattice, depth: int, walkers: int) -> tuple[np.ndarray, np.ndarray]:
        """`spins` and `ancestors` before the first branching."""
        spins = np.zeros((depth, walkers, math.ceil(lattice.sites / 8)), np.uint8)
        return spins, np.zeros((depth, walkers), np.int32)

    def _transform(self, slot: int) -> None:
        spins = 2 * np.unpackbits(self.spins[slot], axis=1, count=self.lattice.sites).view(np.int8) - 1
        for kind in set(self.measure) - {"dynamics"}:
            modes = correlations.modes(self.lattice, spins, kind).reshape(len(spins), -1)
            self.fields[kind][slot] = correlations.power(modes)
            if kind == "spin" and "dynamics" in self.measure:
                self.fields["dynamics"][slot] = modes.view(np.float32)

    def record(self, now: int, spins: np.ndarray) -> None:
        slot = now % len(self.spins)
        self.spins[slot], self.ancestors[slot] = np.packbits(spins > 0, axis=1), np.arange(len(spins))
        self.luck[slot] = 0
        self._transform(slot)

    def branch(self, parents: np.ndarray, weights: np.ndarray) -> None:
        depth, n = self.ancestors.shape
        surplus = np.bincount(parents, minlength=n) - weights / weights.mean()
        rows = self.ancestors + n * np.arange(depth)[:, None]
        self.luck += np.bincount(rows.ravel(), np.tile(surplus, depth), depth * n).reshape(depth, n)
        self.ancestors = self.ancestors.take(parents, axis=1)

    def sums(self, kind: str, now: int, lags: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(lags, half, l2): Σ weight × the power that many branchings ago, or × S_k(now) S_−k(then)."""
        then, slots = self.fields[kind], (now - lags) % len(self.spins)
        present = then[now % len(then)] if kind == "dynamics" else np.ones_like(then[0])
        totals = sum_over_lineages(then, present, slots, self.ancestors, weights)
        return totals.reshape(len(lags), *self.half_zone, -1).sum(-1)

    def lucky_sums(self, kind: str, now: int, lags: np.ndarray) -> np.ndarray:
        """(lags, half, l2): the part of `sums` that is due to luck, in units of the mean weight."""
        slots = (now - lags) % len(self.spins)
        totals = [self.luck[slot].astype(np.float32) @ self.fields[kind][slot] for slot in slots]
        return np.reshape(totals, (len(lags), *self.half_zone))

    def echoes(self, now: int, lags: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(lags, half, l2): Σ weight × the spins' power now × their power that many branchings ago."""
        power, slots = self.fields["spin"], (now - lags) % len(self.spins)
        totals = sum_over_lineages(power, power[now % len(power)], slots, self.ancestors, weights)
        return totals.reshape(len(lags), *self.half_zone)

    def slopes(self, now: int, lags: np.ndarray, weights: np.ndarray, action: np.ndarray) -> np.ndarray:
        """As `sums` for "dynamics", with the modes of the (n, L) field `action` in place of S_k(now)."""
        present = correlations.modes(self.lattice, 2 * action).reshape(len(action), -1).view(np.float32)
        slots = (now - lags) % len(self.spins)
        totals = sum_over_lineages(self.fields["dynamics"], present, slots, self.ancestors, weights)
        return totals.reshape(len(lags), *self.half_zone, -1).sum(-1)

    def families(self, now: int, weights: np.ndarray) -> float:
        """How many of the oldest ancestors, in effect, carry the present weight."""
        shares = np.bincount(self.ancestors[(now + 1) % len(self.spins)], weights)
        return shares.sum() ** 2 / (shares**2).sum()
