"""The energy between two states, by drawing configurations from each and judging them by both.

Together the samples follow the mean of the two normalised densities. A configuration belongs to each state in
proportion to its density there. These shares lie between zero and one, so unlike the ratio |ψ'/ψ|² of plain
reweighting they have no heavy tail where the nodes differ. Bennett, J. Comput. Phys. 22, 245 (1976), gives
the ratio of the norms.
"""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import brentq
from scipy.special import expit

from ..analysis.blocks import FEWEST_SAMPLES, independent_samples, widened, with_estimates
from ..analysis.doubts import Doubt, concluded, too_short
from ..kernels.sample import local_energies
from ..kernels.walk import NODE_RATIO
from ..model import Heisenberg
from ..running.executors import Pool
from ..running.goal import ERROR, Error
from ..running.loop import Run, random_stream
from ..running.store import Part, Store
from ..states.ansatz import Ansatz
from ..walk.determinants import log_amplitudes
from ..walk.guide import allocate_walkers, build_guide
from ..walk.limits import check_pair, check_room, seconds_per_exchange
from ..walk.markov import (
    Chain,
    is_small,
    rounding_doubts,
    sweep_length,
    walk_chain,
    with_records,
    with_rounding,
)
from .vmc import ChainSampler

BLOCKS = 128
ROUNDING = NODE_RATIO**2  # of the fidelity, as no walk sees what lies beyond a smaller ratio
FAR = 50.0  # a change of the logarithm that takes any share to zero or one
SWEEPS_PER_JUDGEMENT = 8  # what four determinants cost, as sweeps
SWEEPS_APART = 3  # judging a configuration costs more than that
NODE = 1000.0  # stands for the infinite logarithm of a ratio where one state vanishes


class Judgements(NamedTuple):
    """Of n configurations: (n,) each, or (2, n) for those drawn from ψ and those drawn from ψ'."""

    weight: np.ndarray  # in its own walk
    log_ratio: np.ndarray  # of |ψ'/ψ|²
    phase: np.ndarray  # of ψ'/ψ
    energy: np.ndarray  # the total local energy of ψ
    other_energy: np.ndarray


def _estimates(judged: Judgements) -> tuple[float, float]:
    """The total energy difference and the fidelity."""
    weight, log_ratio = judged.weight.real, judged.log_ratio.real
    weight = weight / weight.sum(1, keepdims=True)
    # At the right ratio of the norms, each state owns half of all the weight.
    log_norms = brentq(
        lambda trial: np.sum(weight * expit(log_ratio - trial)) - 1,
        log_ratio.min() - FAR,
        log_ratio.max() + FAR,
    )
    share, other_share = expit(log_norms - log_ratio), expit(log_ratio - log_norms)
    energy = np.average(judged.energy.real, weights=weight * share)
    other_energy = np.average(judged.other_energy.real, weights=weight * other_share)
    overlap = np.sum(weight * np.sqrt(share * other_share) * judged.phase)
    return other_energy - energy, abs(overlap) ** 2


def bridge_blocks(judged: Judgements) -> np.ndarray:
    """(blocks, 2) for `_estimates`. They come from a jackknife, as the ratio of the norms fluctuates too."""
    whole, samples = np.array(_estimates(judged)), np.arange(judged.weight.shape[1])
    if len(samples) == 1:
        return whole[None]
    lacking_one = np.array(
        [
            _estimates(Judgements(*(np.delete(values, block, axis=1) for values in judged)))
            for block in np.array_split(samples, min(BLOCKS, len(samples)))
        ]
    )
    return whole + (len(lacking_one) - 1) * (lacking_one.mean(0) - lacking_one)


def analyse(raw: xr.Dataset) -> xr.Dataset:
    result = with_estimates(raw)
    result["energy_difference_error"] = with_rounding(result, "energy_difference")
    # Noise alone gives an overlap a square, which the linear error misses.
    noise = result.fidelity_error**2 / (4 * result.fidelity + ROUNDING**2)
    result["fidelity_error"] = np.hypot(result.fidelity_error + np.minimum(noise, 1), ROUNDING)
    result["independent_samples"] = independent_samples(raw.energy_difference_blocks)
    missed = {name: result.get(f"missed_{name}", 0) for name in ("energy_difference", "fidelity")}
    return concluded(widened(result, **missed), _doubts(result))


def _doubts(result: xr.Dataset) -> Iterator[Doubt]:
    yield from rounding_doubts(result)
    if not result.independent_samples >= FEWEST_SAMPLES:
        yield too_short(result, "samples")


def run_difference(
    model: Heisenberg,
    state: Ansatz,
    other: Ansatz,
    samples: int | None = None,
    *,
    error: Error = None,
    budget: float | None = None,
    seed: int = 0,
    warmup: int | None = None,
    chains: int = 8,
    precision: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    store: Store = None,
) -> xr.Dataset:
    """The energy per site of `other` minus that of `state`, from configurations that both share.

    Each state gives as many configurations, or `samples` of them, and each is judged by both. Returns
    `energy_difference` and the `fidelity` |⟨ψ|ψ'⟩|² of the normalised states, with their `_error`. The noise
    cancels as far as the states are alike. Unless they are very alike, two calls of `run_vmc` do as well.

    `error` is that of the difference. It, `budget` and the other options are those of `run_vmc`.
    """
    sampler = Comparer(model, state, samples, seed, warmup, chains, precision, other)
    return sampler.converge(
        sampler.goal(analyse, error, budget, ["fidelity"]), Pool(workers, executor), store
    )


@dataclass
class Comparison(Part):
    """One chain, and the `Judgements` of its n samples. Even chains sample the state, odd ones the other."""

    chain: Chain = field(default_factory=Chain)
    is_flat: bool = False
    judged: np.ndarray = field(default_factory=lambda: np.empty((len(Judgements._fields), 0), complex))


@dataclass
class Comparer(ChainSampler):
    """The settings of a comparison."""

    other: Ansatz

    name, version, heading, part = "difference", 3, "energy difference", Comparison
    length_name, segment, aim = "samples", 64, ("energy_difference", ERROR)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_pair(self.model, self.other)

    def targets(self) -> list[int]:
        return [share for share in super().targets() for _ in (self.state, self.other)]

    def plan(self, pool: Pool) -> float:
        states, length = (self.state, self.other), self.length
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

    def advance(self, part: Comparison, stop: int, pool: Pool) -> Comparison:
        rng, warmup = random_stream(self.seed, part.index, part.done), 0 if part.done else self.warmup
        state = self.other if part.index % 2 else self.state
        sweeps, kept = warmup + SWEEPS_APART * (stop - part.done), slice(warmup, None, SWEEPS_APART)
        part = part if part.done else replace(part, is_flat=is_small(state))
        chain, found = walk_chain(
            self.model, state, self.precision, part.chain, rng, sweeps, flat=part.is_flat
        )
        in_double = chain.rounding.needs_double(self.precision)
        judged = self._judge(found.spins[kept].copy(), found.weight[kept], in_double)
        return replace(part, done=stop, chain=chain, judged=np.hstack([part.judged, np.array(judged)]))

    def collect(self, parts: list[Comparison], run: Run) -> xr.Dataset:
        """The blocks of all chains, end to end."""
        by_state = [np.hstack([part.judged for part in parts[first::2]]) for first in (0, 1)]
        judged, sites = Judgements(*np.stack(by_state, axis=1)), self.model.lattice.sites
        difference, fidelity = bridge_blocks(judged).T
        variables = {
            "energy_difference_blocks": ("block", difference / sites),
            "fidelity_blocks": ("block", fidelity),
            "moves": sum(part.chain.moves for part in parts),
        }
        return with_records(xr.Dataset(variables), self.precision, [part.chain.rounding for part in parts])
