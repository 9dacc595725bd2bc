"""An importance function: the guide times exp(Σ_{i<j} u_ij Sᶻ_i Sᶻ_j), with a term for every distance.

It steers the walkers and leaves H_eff as it is. The best u minimises the energy of H_eff. In momentum space
the factor is exp(½ Σ_q u_q |Sᶻ_q|²), and each spin wave is nearly an oscillator of its own. Newton's method
then needs a matrix only between the sites of one cell, and is as quick for soft waves as for the rest.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ... import checks
from ...analysis import correlations
from ...lattice import Amplitudes, checked_amplitudes
from ...model import Heisenberg
from ...running.executors import Pool
from ...running.loop import Method, Run, random_stream
from ...running.store import Part
from ...states import jastrow
from ...states.ansatz import Ansatz
from ...walk.guide import build_guide, with_importance
from ...walk.limits import seconds_per_branching
from ...walk.markov import Chain, default_warmup, walk_chain
from .swarm import Swarm

APPROACH, AVERAGED = 5, 7  # rounds
TEAMS, TEAM_SIZE = 2, 8  # the walkers of a team share a thread
LARGEST_STEP = 2.0  # of u_q in a round

Importance = str | Amplitudes | None


def check_importance(importance: object, model: Heisenberg) -> Importance:
    if importance is None:
        return None
    if not isinstance(importance, Mapping):
        return checks.choice("importance", importance, ["auto", "flat", "default"])
    amplitudes = checked_amplitudes("importance", importance, model.lattice)
    jastrow.by_displacement(model.lattice, amplitudes, "importance")  # refuses one that overflows
    return amplitudes


@dataclass
class Fitting(Part):
    """How far the fit has come."""

    spins: np.ndarray = field(default_factory=lambda: np.empty(0))  # (teams, walkers, L)
    waves: np.ndarray = field(default_factory=lambda: np.empty(0))  # (half, across) u_q
    shift: float = 0.0  # the latest total energy
    moves: int = 0


class Paths(NamedTuple):
    """Where n walkers stood at the ends of t intervals, without branching."""

    spins: np.ndarray  # (t + 1, n, L)
    energy: np.ndarray  # (t, n) the local energy, averaged over each interval
    moves: int


@dataclass
class Fitter(Method):
    """The settings of the fit."""

    model: Heisenberg
    state: Ansatz
    k: float
    interval: float
    seed: int
    precision: str

    name, version, part, is_serial = "importance", 1, Fitting, True

    def __post_init__(self) -> None:
        self.title = f"importance function, {self.model}"
        # In a round. There is a wave for every few sites, and each needs its share of the samples.
        self.intervals = math.ceil(max(1600, 3 * self.model.lattice.sites) / (TEAMS * TEAM_SIZE))

    def inputs(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return {one.name: getattr(self, one.name) for one in fields(self)}, {}

    def plan(self, pool: Pool) -> float:
        return (APPROACH + AVERAGED) * self.intervals * TEAMS * TEAM_SIZE * seconds_per_branching(self.state)

    def targets(self) -> list[int]:
        return [APPROACH + AVERAGED]

    def factor(self, waves: np.ndarray) -> np.ndarray:
        """u, in the `pair_shape`. No site is coupled to itself."""
        lattice = self.model.lattice
        u = correlations.in_space(lattice, waves)
        u.flat[jastrow.own_pairs(lattice)] = 0
        return u

    def _start(self, part: Fitting) -> Fitting:
        lattice, rng = self.model.lattice, random_stream(self.seed, 0, 0, 0, 0)
        warmup = default_warmup(lattice)
        chain, found = walk_chain(
            self.model, self.state, self.precision, Chain(), rng, warmup + TEAMS * TEAM_SIZE
        )
        spins = found.spins[warmup:].reshape(TEAMS, TEAM_SIZE, -1)
        waves = np.zeros((lattice.l1 // 2 + 1, lattice.l2 * lattice.sublattices**2))
        shift = float(np.median(found.energy.real))
        return replace(part, spins=spins, waves=waves, shift=shift, moves=chain.moves)

    def _walk(self, u: np.ndarray, shift: float, spins: np.ndarray, rng: np.random.Generator) -> Paths:
        """GFMC's own moves obey detailed balance for the square of the importance function."""
        guide = with_importance(
            self.model, build_guide(self.model, self.state, self.precision == "float64"), u
        )
        swarm = Swarm(guide, spins, Pool())
        visited, energies, moves = [spins], [], 0
        for _ in range(self.intervals):
            outcome = swarm.propagate(self.k, self.interval, shift, rng, weighted=False)
            visited.append(swarm.walkers.spins.copy())
            energies.append(shift - np.log(np.maximum(outcome.weight, 1e-300)) / self.interval)
            moves += int(outcome.moves.sum())
        return Paths(np.array(visited), np.array(energies), moves)

    def advance(self, part: Fitting, stop: int, pool: Pool) -> Fitting:
        """One round."""
        part = part if part.done else self._start(part)
        streams = [random_stream(self.seed, team, stop, 0, 0) for team in range(TEAMS)]
        teams = pool.map(partial(self._walk, self.factor(part.waves), part.shift), part.spins, streams)
        spins, energy = (np.concatenate([team[n] for team in teams], axis=1) for n in (0, 1))
        gain = 1 / max(1, stop - APPROACH + 1)
        return replace(
            part,
            done=stop,
            spins=np.array([team.spins[-1] for team in teams]),
            waves=part.waves + gain * self._newton_step(spins, energy),
            shift=float(np.median(energy)),
            moves=part.moves + sum(team.moves for team in teams),
        )

    def _newton_step(self, spins: np.ndarray, energy: np.ndarray) -> np.ndarray:
        """δu_q = −Cov(|S_q|², E_L) / (2 S(q) f(q)), where 2 f(q) is the rate at which S_q diffuses."""
        lattice = self.model.lattice
        modes = correlations.modes(lattice, spins).reshape(
            *spins.shape[:2], lattice.sublattices, -1, lattice.l2
        )
        power = correlations.power(modes)
        excess = np.clip(energy - energy.mean(), -5 * energy.std(), 5 * energy.std())  # tails near nodes
        covariance = np.tensordot(excess, (power[1:] + power[:-1]) / 2 - power.mean((0, 1)), 2) / excess.size
        diffusion = correlations.power(np.diff(modes, axis=0)).mean((0, 1)) / (2 * self.interval)
        found = np.array([covariance, power.mean((0, 1)), diffusion])
        if self.model.is_symmetric_under(lattice.mirror):
            found = correlations.mirror_average(lattice, found)
        covariance, structure, diffusion = np.moveaxis(
            correlations.unpacked(lattice, found), (1, 2), (-2, -1)
        )
        # One exchange changes a weak wave by more than its size.
        sizes, axes = np.linalg.eigh(structure + 2 / lattice.sites * np.eye(lattice.sublattices))
        whitened = axes / np.sqrt(sizes)[..., None, :]
        rates, turn = np.linalg.eigh(whitened.conj().mT @ diffusion @ whitened)
        normal = whitened @ turn  # the normal modes, each with an S(q) of one
        softness = np.linalg.norm(normal, axis=-2)  # 1/√S(q) of each
        rates = np.maximum(rates, 1e-3 * self.model.unit * softness**2)
        step = -(normal.conj().mT @ covariance @ normal) / (rates[..., None] + rates[..., None, :])
        # An oscillator's 1/S(q) falls by twice the step, and must stay positive.
        limit = np.minimum(0.35, LARGEST_STEP / (softness[..., None] * softness[..., None, :]))
        step *= limit / np.maximum(np.abs(step), limit)
        return correlations.packed(np.moveaxis(normal @ step @ normal.conj().mT, (-2, -1), (0, 1)))

    def collect(self, parts: list[Fitting], run: Run) -> xr.Dataset:
        u = correlations.pair_dims(self.model.lattice), self.factor(parts[0].waves)
        return xr.Dataset({"importance": u, "moves": parts[0].moves})
