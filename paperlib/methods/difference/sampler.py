"""Drawing configurations from two states, and judging each by both."""

from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from ...kernels.sample import local_energies
from ...model import Heisenberg
from ...running.parts import Part
from ...running.segments import random_stream
from ...states.ansatz import Ansatz
from ...walk.determinants import log_amplitudes
from ...walk.guide import build_guide
from ...walk.markov import Chain, walk_chain
from ...walk.precision import with_records
from ...walk.rare_moves import unvisited
from ...walk.walkers import allocate_walkers
from .bridge import Judgements, bridge_blocks, shift_by

SWEEPS_APART = 3  # judging a configuration costs more than that
NODE = 1000.0  # stands for the infinite logarithm of a ratio where one state vanishes


@dataclass
class Comparison(Part):
    """One chain, and the `Judgements` of its n samples. Even chains sample the state, odd ones the other."""

    chain: Chain = field(default_factory=Chain)
    judged: np.ndarray = field(default_factory=lambda: np.empty((len(Judgements._fields), 0), complex))


@dataclass(frozen=True)
class Comparer:
    """The settings of a comparison."""

    model: Heisenberg
    state: Ansatz
    other: Ansatz
    seed: int
    warmup: int
    chains: int
    precision: str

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
        """Walk on to the sample numbered `stop`."""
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

    def collect(self, parts: list[Comparison]) -> xr.Dataset:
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
