"""The energy as a function of a state's parameters, and the walks that sample it while they change."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..analysis.blocks import merge_blocks, ratio_blocks
from ..kernels import sample
from ..kernels.sample import Samples
from ..model import Heisenberg
from ..running.executors import Pool
from ..running.loop import random_stream
from ..states.ansatz import Ansatz
from ..walk import stripes
from ..walk.derivatives import build_response
from ..walk.markov import Chain, Rounding, is_small, walk_chain


def nothing() -> np.ndarray:
    return np.empty(0)


def all_but_the_unit(state: Ansatz) -> tuple[str, ...]:
    """The names of the parameters, without the one that sets the mean field's scale."""
    unit = next((name for name in state.unit_parameters if state.parameters.get(name)), None)
    return tuple(name for name in state.parameters if name != unit)


@dataclass(frozen=True)
class Chains:
    """Several Markov chains, field by field, which is how a checkpoint holds them."""

    spins: np.ndarray = field(default_factory=nothing)  # (chains, L), or none before they start
    moves: np.ndarray = field(default_factory=nothing)
    drift: np.ndarray = field(default_factory=nothing)
    is_double: np.ndarray = field(default_factory=nothing)

    @classmethod
    def of(cls, chains: tuple[Chain, ...]) -> "Chains":
        return cls(
            spins=np.array([chain.spins for chain in chains]),
            moves=np.array([chain.moves for chain in chains]),
            drift=np.array([chain.rounding.drift for chain in chains]),
            is_double=np.array([chain.rounding.is_double for chain in chains]),
        )

    def chain(self, n: int) -> Chain:
        if not len(self.spins):
            return Chain()
        return Chain(self.spins[n], self.moves[n], Rounding(drift=self.drift[n], is_double=self.is_double[n]))


@dataclass(frozen=True)
class Landscape:
    """The energy as a function of a state's p `free` parameters."""

    model: Heisenberg
    state: Ansatz
    free: tuple[str, ...]
    seed: int
    chains: int
    precision: str

    @property
    def start(self) -> np.ndarray:
        return np.array([self.state.parameters[name] for name in self.free])

    def at(self, values: np.ndarray) -> Ansatz:
        return self.state.with_parameters(dict(zip(self.free, values, strict=True)))

    @property
    def in_mean_field(self) -> np.ndarray:
        terms = self.state.terms()
        return np.array([name in terms for name in self.free])

    @property
    def units(self) -> np.ndarray:
        """(p,): a natural size for each parameter, so that nothing depends on the mean field's units.

        That is the amplitude which sets the scale, unless another dwarfs it. Jastrow terms are pure numbers.
        """
        values, terms = self.state.parameters, self.state.terms()
        unit = next((abs(values[name]) for name in self.state.unit_parameters if values.get(name)), 0.0)
        scale = max(unit, *(abs(values[name]) / 4 for name in terms))
        return np.where(self.in_mean_field, scale, 1.0)

    def sizes(self, values: np.ndarray) -> np.ndarray:
        """(p,): against what a change of each parameter counts as large."""
        return np.maximum(self.units, np.abs(values))

    def within_bound(self, values: np.ndarray) -> np.ndarray:
        """The values, with smaller Jastrow terms if those favour stripes."""
        state = stripes.clipped(self.at(values), self.free)
        stripes.check_bound(state)
        return np.array([state.parameters[name] for name in self.free])

    def nearest_copy(self, values: np.ndarray, to: np.ndarray | None = None) -> np.ndarray:
        """Of the parameters of this state or its inverted image, those nearest to the start, or `to`."""
        state, to = self.at(values), self.start if to is None else to
        held = {name: value for name, value in state.parameters.items() if name not in self.free}
        found = state.gauge_copies()
        for inverted in state.inverted_copies() if self.model.is_real or state.is_real else ():
            found += [inverted, *state.with_parameters(inverted).gauge_copies()]
        copies = [[copy[name] for name in self.free] for copy in found if held.items() <= copy.items()]
        return min(np.array([values, *copies]), key=lambda copy: np.linalg.norm((copy - to) / self.units))

    def sample(
        self, pool: Pool, chains: Chains, values: np.ndarray, samples: int, place: int, per_sweep: int
    ) -> tuple[Chains, Samples]:
        """Take so many `samples` from all chains together. `place` picks the random numbers.

        Chains that have not started yet only warm up, and need no derivatives.
        """
        state, indices, names = self.at(values), range(self.chains), self.free if len(chains.spins) else ()
        streams = [random_stream(self.seed, n, place, len(names)) for n in indices]
        walk = partial(walk_chain, self.model, state, self.precision, flat=is_small(state), split=per_sweep)
        walk = partial(walk, response=build_response(state, names))
        shares = [(samples + n) // self.chains for n in indices]
        walked, found = zip(*pool.map(walk, map(chains.chain, indices), streams, shares), strict=True)
        return Chains.of(walked), Samples(*map(np.concatenate, zip(*found, strict=True)))

    def energy_blocks(self, found: Samples) -> np.ndarray:
        blocks = ratio_blocks(found.sums[:, sample.ENERGY], found.sums[:, sample.WEIGHT])
        return merge_blocks(blocks / self.model.lattice.sites, 256)
