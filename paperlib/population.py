"""A fixed number of walkers that project, branch and are measured, after Calandra Buonaura and Sorella."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from . import bins, stats
from .ansatz import Ansatz
from .chains import default_warmup, walk_chain
from .guide import (
    allocate_walkers,
    build_guide,
    count_strikes,
    measure_drift,
    seconds_per_exchange,
    use_double,
)
from .kernels import project, table
from .lineage import Lineage
from .model import Heisenberg
from .parallel import Pool
from .runs import random_stream
from .store import Part

INTERVAL = 0.25  # imaginary time between branchings
SEGMENT = 160  # branchings between rebuilds
CORRECTIONS = np.array([0, 0.2, 0.5, 1, 2])  # spans of the correcting factors, in units of the one asked for
FORWARD_SHARES = np.array([0, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1])  # of the forward time
BLOCKS, LONG_BLOCKS = 256, 48


def choose_parents(weights: np.ndarray, offset: float) -> np.ndarray:
    """Each walker's parent, by a comb over the weights. Survivors stay in place, so few tables move."""
    n = len(weights)
    edges = np.cumsum(weights)
    children = np.diff(np.floor(edges / edges[-1] * n + offset).clip(max=n).astype(int), prepend=0)
    parents = np.arange(n)
    parents[children == 0] = np.repeat(parents, np.maximum(children - 1, 0))
    return parents


@dataclass(frozen=True)
class Population:
    """The settings of a GFMC run. Times count branchings."""

    model: Heisenberg
    state: Ansatz
    k: float
    walkers: int
    measure: tuple[str, ...]
    forward: int
    correction: int
    warmup: int
    seed: int
    precision: str

    @property
    def spans(self) -> np.ndarray:
        return np.unique(np.round(self.correction * CORRECTIONS).astype(int))

    def lags(self, kind: str) -> np.ndarray:
        if kind == "dynamics":
            return np.arange(self.forward + 1)
        return np.unique(np.round(self.forward * FORWARD_SHARES).astype(int))

    def _start(self, part: Part) -> Part:
        """Walkers drawn from |ψ|², a sweep apart."""
        warmup, rng = default_warmup(self.model.lattice), random_stream(self.seed, part["index"])
        chain, found = walk_chain(self.model, self.state, self.precision, {}, rng, warmup + self.walkers)
        energy = np.average(found.energy.real[warmup // 2 :], weights=found.weight[warmup // 2 :])
        past, ancestors = Lineage.empty(
            self.model.lattice, (self.forward + 1) * bool(self.measure), self.walkers
        )
        start = {"spins": found.spins[warmup:], "past": past, "ancestors": ancestors, "growth": np.empty(0)}
        return part | chain | start | {"guide_energy": energy, "shift": energy}

    def advance(self, pool: Pool, tick: Callable[[], object] | None, part: Part, stop: int) -> Part:
        """Rebuild the tables and go on to the branching numbered `stop`."""
        part = part if part["done"] else self._start(part)
        part = {
            name: value.copy() if isinstance(value, np.ndarray) else value for name, value in part.items()
        }
        guide = build_guide(self.model, self.state, use_double(self.precision, part["strikes"]))
        walkers = allocate_walkers(guide, part["spins"])
        lineage = Lineage(self.model.lattice, self.measure, part["past"], part["ancestors"])
        rng = random_stream(self.seed, part["index"], part["done"])

        seconds = 0.1 * self.walkers * self.model.lattice.sites * seconds_per_exchange(self.state)
        threads = int(np.clip(seconds / 1e-3, 1, pool.workers))  # a thread takes a while to wake
        pool = pool if threads > 1 else Pool()
        shares = np.array_split(np.arange(self.walkers), threads)
        pool.map(partial(table.rebuild, guide, walkers), shares)
        out = np.empty((self.walkers, project.COLUMNS))
        for now in range(part["done"], stop):
            seeds = rng.integers(2**64, size=self.walkers, dtype=np.uint64)
            pool.map(
                partial(project.propagate, guide, walkers, self.k, INTERVAL, part["shift"], seeds, out),
                shares,
            )
            weights = out[:, project.WEIGHT].copy()
            if not 0 < weights.sum() < np.inf:
                raise ValueError(
                    f"With k={self.k:.4g} the walkers' weights overflowed: the population collapsed onto a "
                    "node of the guide. Use k=1, or a better guide."
                )
            part["moves"] += int(out[:, project.MOVES].sum())
            if self.measure:
                lineage.record(now, walkers.spins)
            self._account(part, now, out, lineage)
            parents = choose_parents(weights, rng.random())
            reborn = np.flatnonzero(parents != np.arange(self.walkers))
            pool.map(partial(project.clone, walkers, parents), np.array_split(reborn, threads))
            lineage.branch(parents)
            if tick:
                tick()

        drifts = [measure_drift(guide, walkers, w) for w in range(0, self.walkers, -(-self.walkers // 32))]
        return part | {
            "done": stop,
            "spins": walkers.spins,
            "past": lineage.spins,
            "ancestors": lineage.ancestors,
            "strikes": count_strikes(part["strikes"], float(np.median(drifts))),
            "drift": max(part["drift"], *drifts),
        }

    def _account(self, part: Part, now: int, out: np.ndarray, lineage: Lineage) -> None:
        """Add one interval to the part's sums.

        Branching resets the mean weight to one, which biases a finite population. The correcting factors
        G restore the weight that the last few branchings dropped.
        """
        weights, shift, earlier = out[:, project.WEIGHT].copy(), part["shift"], part["growth"]
        mean, area = weights.mean(), out[:, project.AREA].mean()
        memory = max(self.spans[-1], self.correction + self.forward, 20)
        part["growth"] = np.append(shift - np.log(mean) / INTERVAL, earlier)[
            :memory
        ]  # as energies, newest first
        if now < self.warmup:
            part["shift"] = part["growth"][:20].mean()
            return

        logs = np.append(0, np.cumsum(INTERVAL * (shift - earlier)))
        factors = np.exp(logs.take(self.spans, mode="clip"))
        factor = np.exp(logs.take(self.correction, mode="clip"))
        trapped = weights @ (out[:, project.DIAGONAL] < part["guide_energy"]) / self.walkers
        rows = {
            # A weight decays at the rate E_L − shift, so its loss is the time integral of that.
            "energy": np.array([factors * (shift * area + 1 - mean), factors * area]),
            "health": np.array(
                [factor * mean, (factor * mean) ** 2, factor * trapped, mean**2 / np.mean(weights**2)]
            ),
        }
        for kind in self.measure:
            lags = self.lags(kind)
            factors = np.exp(logs.take(self.correction + lags, mode="clip"))
            rows[kind] = factors[:, None, None] * lineage.sums(kind, now, lags, weights)
            rows[f"{kind}_weight"] = factors * weights.sum()
        if self.measure:
            rows["families"] = np.array(lineage.families(now, weights))
        for name, row in rows.items():
            if name not in part:
                part[name] = np.zeros((BLOCKS if name in ("energy", "health") else LONG_BLOCKS, *row.shape))
            bins.add(part[name], now - self.warmup, row[None])

    def collect(self, part: Part) -> xr.Dataset:
        """One population's blocks."""
        lattice, count = self.model.lattice, part["done"] - self.warmup

        def sums(name: str) -> np.ndarray:
            return bins.filled(part[name], count)

        weight, square, trapped, spread = sums("health").sum(0)
        energies = stats.ratio_blocks(sums("energy")[:, 0], sums("energy")[:, 1]) / lattice.sites
        data = xr.Dataset(
            {
                "corrected_energy_blocks": (("block", "correction_time"), energies),
                "weight_efficiency": weight**2 / square / count,
                "trapped_weight": trapped / weight,
                "effective_walkers": self.walkers * spread / count,
                "moves": part["moves"],
                "drift": part["drift"],
            },
            {"correction_time": INTERVAL * self.spans},
        )
        for kind in self.measure:
            name, axis = ("decay", "tau") if kind == "dynamics" else (kind, "forward_time")
            blocks = stats.ratio_blocks(sums(kind), sums(f"{kind}_weight")).astype(np.float32)
            data[f"{name}_power_blocks"] = ("long_block", axis, "half", "across"), blocks
            data.coords[axis] = INTERVAL * self.lags(kind)
            data["forward_families"] = sums("families").sum() / count
        return data
