"""The call that compares two states, by drawing configurations from each and judging them by both."""

from concurrent.futures import Executor
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from ...kernels.sample import local_energies
from ...model import Heisenberg
from ...running.checkpoint import Part
from ...running.executors import Pool
from ...running.segments import random_stream
from ...running.store import Store
from ...states.ansatz import Ansatz
from ...walk.determinants import log_amplitudes
from ...walk.guide import build_guide
from ...walk.limits import check_pair, check_room, seconds_per_exchange
from ...walk.markov import Chain, sweep_length, walk_chain
from ...walk.precision import with_records
from ...walk.rare_moves import unvisited
from ...walk.walkers import allocate_walkers
from ..chains import ChainSampler
from .bridge import Judgements, analyse, bridge_blocks, shift_by

SWEEPS_PER_JUDGEMENT = 8  # what four determinants cost, as sweeps
SWEEPS_APART = 3  # judging a configuration costs more than that
NODE = 1000.0  # stands for the infinite logarithm of a ratio where one state vanishes


def run_difference(
    model: Heisenberg,
    state: Ansatz,
    other: Ansatz,
    samples: int = 2000,
    *,
    seed: int = 0,
    warmup: int | None = None,
    chains: int = 8,
    precision: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    store: Store = None,
) -> xr.Dataset:
    """The energy per site of `other` minus that of `state`, from configurations that both share.

    Each state gives `samples` configurations, and each of those is judged by both. Returns
    `energy_difference` and the `fidelity` |⟨ψ|ψ'⟩|² of the normalised states, with their `_error`. The noise
    cancels as far as the states are alike. Unless they are very alike, two calls of `run_vmc` do as well.

    The options are those of `run_vmc`.
    """
    sampler = Comparer(model, state, seed, warmup, chains, precision, other)
    return analyse(sampler.fetch(samples, workers, executor, store))


@dataclass
class Comparison(Part):
    """One chain, and the `Judgements` of its n samples. Even chains sample the state, odd ones the other."""

    chain: Chain = field(default_factory=Chain)
    judged: np.ndarray = field(default_factory=lambda: np.empty((len(Judgements._fields), 0), complex))


@dataclass
class Comparer(ChainSampler):
    """The settings of a comparison."""

    other: Ansatz

    method, version, title, part = "difference", 2, "energy difference", Comparison
    length_name, segment = "samples", 64

    def __post_init__(self) -> None:
        super().__post_init__()
        check_pair(self.model, self.other)

    def targets(self, length: int) -> list[int]:
        return [share for share in super().targets(length) for _ in (self.state, self.other)]

    def plan(self, pool: Pool, length: int) -> float:
        states = self.state, self.other
        for one in states:
            check_room(one, *pool.room(), f"samples={length}", 1000 * length, "Use fewer samples.")
        if self.state.ups != self.other.ups:
            raise ValueError(
                f"The states have sz={self.state.sz} and sz={self.other.sz}, so they share no configuration. "
                "Subtract the energies of two calls of run_vmc."
            )
        sweeps = length * (SWEEPS_APART + SWEEPS_PER_JUDGEMENT) + min(length, self.chains) * self.warmup
        return sweeps * sweep_length(self.model.lattice) * sum(map(seconds_per_exchange, states))

    def _local_energies(self, state: Ansatz, spins: np.ndarray, in_double: bool) -> np.ndarray:
        guide, energies = build_guide(self.model, state, in_double), np.zeros(len(spins))
        local_energies(guide, allocate_walkers(guide, spins[:1]), spins, energies)
        return energies

    def _judge(self, spins: np.ndarray, weight: np.ndarray, in_double: bool) -> Judgements:
        (phase, log), (other_phase, other_log) = (log_amplitudes(s, spins) for s in (self.state, self.other))
        return Judgements(
            weight=weight,
            log_ratio=np.clip(2 * (other_log - log), -NODE, NODE),
            phase=phase.conj() * other_phase,
            energy=self._local_energies(self.state, spins, in_double),
            other_energy=self._local_energies(self.other, spins, in_double),
        )

    def advance(self, part: Comparison, stop: int) -> Comparison:
        rng, warmup = random_stream(self.seed, part.index, part.done), 0 if part.done else self.warmup
        state = self.other if part.index % 2 else self.state
        sweeps, kept = warmup + SWEEPS_APART * (stop - part.done), slice(warmup, None, SWEEPS_APART)
        chain, found = walk_chain(self.model, state, self.precision, part.chain, rng, sweeps)
        in_double = chain.rounding.needs_double(self.precision)
        judged = self._judge(found.spins[kept].copy(), found.weight[kept], in_double)
        return replace(part, done=stop, chain=chain, judged=np.hstack([part.judged, np.array(judged)]))

    def _unvisited(self, part: Comparison, samples: int) -> np.ndarray:
        """`Judgements` of what the chains of this part's state have missed, weighted by share."""
        state, rng = self.other if part.index else self.state, random_stream(self.seed, part.index)
        spins, shares, _ = unvisited(self.model, state, self.precision, part.chain, samples, rng)
        if not len(spins):
            return np.empty((len(Judgements._fields), 0))
        return np.array(self._judge(spins, shares, part.chain.rounding.needs_double(self.precision)))

    def collect(self, pool: Pool, parts: list[Comparison]) -> xr.Dataset:
        """The blocks of all chains, end to end."""
        by_state = [np.hstack([part.judged for part in parts[first::2]]) for first in (0, 1)]
        judged, sites = Judgements(*np.stack(by_state, axis=1)), self.model.lattice.sites
        difference, fidelity = bridge_blocks(judged).T
        missed = shift_by(judged, [self._unvisited(part, judged.weight.shape[1]) for part in parts[:2]])
        variables = {
            "energy_difference_blocks": ("block", difference / sites),
            "fidelity_blocks": ("block", fidelity),
            "missed_energy_difference": missed[0] / sites,
            "missed_fidelity": missed[1],
            "moves": sum(part.chain.moves for part in parts),
        }
        return with_records(xr.Dataset(variables), self.precision, [part.chain.rounding for part in parts])
