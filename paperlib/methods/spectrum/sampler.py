"""Estimating ⟨q, R|q, R'⟩ and ⟨q, R|H|q, R'⟩ by sampling |ψ|²."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import xarray as xr

from ...kernels import spinons, table
from ...kernels.arrays import Guide, Walkers
from ...kernels.spinons import Snapshots
from ...running.checkpoint import Part
from ...running.executors import Pool
from ...running.segments import random_stream
from ...states.bcs import ProjectedBCS
from ...walk.guide import build_guide
from ...walk.limits import check_room, seconds_per_exchange
from ...walk.markov import Chain, sweep_length, sweep_shape, walk_chain
from ...walk.precision import Rounding, with_records
from ...walk.rare_moves import unvisited
from ...walk.walkers import allocate_walkers
from ..chains import ChainSampler
from .basis import build_pairs, independent_states, separations
from .poles import NULL, resampled_poles

BATCH = 256  # snapshots that one gemm adds to the matrices, at least
MOST_ROUNDING = 3e-3  # the share of the matrices that rounding may garble
BLUR = 1e-5  # of the orbitals, as the excitations do not vanish on the nodes of the state


@dataclass
class Matrices(Part):
    """One chain's weighted sums, for Q momenta with n `independent_states` each."""

    chain: Chain = field(default_factory=Chain)
    reference: float = 0.0  # a total energy near the state's; subtracting it keeps the digits of H
    weight: float = 0.0
    energy: float = 0.0  # of E_L − reference
    nodes: float = 0.0
    # (Q, n, n): the overlap matrix plus i times that of (H − reference)/J, as both are Hermitian.
    packed: np.ndarray = field(default_factory=lambda: np.empty(0))


@dataclass
class PairSampler(ChainSampler):
    """The settings of a spectrum's run."""

    state: ProjectedBCS
    momenta: tuple[tuple[int, int], ...]
    reach: int | None

    method, version, title, part = "spectrum", 2, "spectrum", Matrices

    @property
    def states(self) -> int:
        return len(separations(self.state, self.reach)[0])

    @property
    def basis(self) -> np.ndarray:
        return independent_states(self.state, self.momenta, self.reach)

    @property
    def segment(self) -> int:
        return max(BATCH, min(2048, 40_000 // self.model.lattice.sites))

    def plan(self, pool: Pool, length: int) -> float:
        count, states = len(self.momenta), self.states
        kept = min(states, len(separations(self.state, None)[0]) // 2)
        # Each chain's matrices are held now, at its last checkpoint, and while that is written.
        size = (
            8 * count * (3 * self.chains * kept**2 + pool.workers * states * (8 * states + 2 * self.segment))
        )
        what, cure = f"The matrices of {count} momenta", "Ask for fewer momenta at a time, or set reach."
        check_room(self.state, min(pool.room()[0], Pool().room()[0]), pool.workers, what, size, cure)
        sweep = sweep_length(self.model.lattice) * seconds_per_exchange(self.state)
        return length * (3 * sweep + 3e-10 * count * states**2) + self.chains * self.warmup * sweep

    def _start(self, part: Matrices) -> Matrices:
        rng = random_stream(self.seed, part.index)
        chain, found = walk_chain(
            self.model, self.state, self.precision, part.chain, rng, max(self.warmup, 1)
        )
        return replace(part, chain=chain, reference=float(np.median(found.energy.real)))

    def _in_basis(self, part: Matrices) -> Matrices:
        """A checkpoint may hold its sums for all the states."""
        if part.packed.shape[-1] == self.basis.shape[-1]:
            return part
        return replace(part, packed=self.basis.conj().mT @ part.packed @ self.basis)

    def _sample(
        self, guide: Guide, starts: np.ndarray, rng: np.random.Generator, sweeps: int, shape: tuple[int, int]
    ) -> tuple[Walkers, Snapshots]:
        """So many sweeps of this `shape` from each of the (n, L) `starts`."""
        walkers = allocate_walkers(guide, starts[[0, 0]])
        pairs = build_pairs(self.state, np.array(self.momenta), self.reach, walkers.table.dtype)
        amplitudes = np.empty((len(starts) * sweeps, len(pairs.waves), 2 * self.states), walkers.table.dtype)
        found = Snapshots._make([*np.empty((3, len(amplitudes))), amplitudes])
        for n, spins in enumerate(starts):
            walkers.spins[1] = spins
            table.rebuild(guide, walkers, np.array([1]))
            share = Snapshots._make(field[n * sweeps : (n + 1) * sweeps] for field in found)
            spinons.sample_pairs(guide, walkers, rng.integers(2**64, dtype=np.uint64), *shape, pairs, share)
        return walkers, found

    def _walk(
        self, spins: np.ndarray, rng: np.random.Generator, sweeps: int, rounding: Rounding
    ) -> tuple[Walkers, int, Snapshots]:
        lattice = self.model.lattice
        guide = build_guide(self.model, self.state, rounding.needs_double(self.precision))
        walkers, found = self._sample(guide, spins[None], rng, sweeps, sweep_shape(lattice))
        walkers.spoiled[1] += _is_rounded_off(found, lattice.sites)
        return walkers, sweeps * sweep_length(lattice), found

    def advance(self, part: Matrices, stop: int) -> Matrices:
        part = self._in_basis(part) if part.done else self._start(part)
        rng = random_stream(self.seed, part.index, part.done)
        segment = partial(self._walk, part.chain.spins, rng, stop - part.done)
        chain, found = part.chain.after(self.precision, segment)
        packed = _packed_sums(found, self.basis, part.reference, self.model.unit)
        if part.done:
            packed += part.packed
        return replace(
            part,
            done=stop,
            chain=chain,
            packed=packed,
            weight=part.weight + found.weight.sum(),
            energy=part.energy + float(found.weight @ (found.energy - part.reference)),
            nodes=part.nodes + found.weight @ found.nodes,
        )

    def _unvisited(self, parts: list[Matrices]) -> Matrices:
        """One more chain, of the configurations that the others have missed."""
        first, rng = parts[0], random_stream(self.seed)
        snapshots = sum(part.done for part in parts) * sweep_shape(self.model.lattice)[1]
        spins, shares, orbitals = unvisited(
            self.model, self.state, self.precision, first.chain, snapshots, rng, blur=BLUR
        )
        if not len(spins):
            return replace(first, weight=0.0, energy=0.0, packed=np.zeros_like(first.packed))
        guide = build_guide(self.model, self.state, True)  # H's action near a node needs all the digits
        _, found = self._sample(guide._replace(orbitals=orbitals), spins, rng, 1, (0, 1))
        found = found._replace(weight=shares * sum(part.weight for part in parts))
        return replace(
            first,
            weight=found.weight.sum(),
            energy=float(found.weight @ (found.energy - first.reference)),
            packed=_packed_sums(found, self.basis, first.reference, self.model.unit),
        )

    def _poles(self, pool: Pool, parts: list[Matrices], replicas: int, null: float) -> np.ndarray:
        """(2, replicas, Q, n): `resampled_poles` at every momentum."""
        weights, references = np.array([(part.weight, part.reference) for part in parts]).T
        energies, unit = np.array([part.energy for part in parts]) + weights * references, self.model.unit
        matrices = ([part.packed[n] for part in parts] for n in range(len(self.momenta)))
        solve = partial(resampled_poles, replicas, null, weights, energies / unit, references / unit)
        found = np.stack(pool.map(solve, self.basis[:, 0], matrices), axis=2)
        found[0] *= unit
        return found

    def collect(self, pool: Pool, parts: list[Matrices]) -> xr.Dataset:
        """The poles of all chains together, of all but one in turn, and of all with what they have missed."""
        parts = list(map(self._in_basis, parts))
        poles, residues = self._poles(pool, parts, len(parts) + 1, NULL)
        # The second probe lowers the cut too: a direction just below it may have been sampled too little.
        with_missed = [*parts, self._unvisited(parts)]
        probed_poles, probed_residues = np.hstack(
            [self._poles(pool, with_missed, 1, cut) for cut in (NULL, NULL / 4)]
        )
        used, probed = (max(1, np.isfinite(levels).sum(-1).max()) for levels in (poles, probed_poles))
        weights = np.array([part.weight for part in parts])
        energies = np.array([part.energy + part.weight * part.reference for part in parts])
        dims, sites = ("replica", "momentum", "pole"), self.model.lattice.sites
        probed_dims = ("probe", "momentum", "probed")
        mean_energies = (energies.sum() - np.append(0, energies)) / (weights.sum() - np.append(0, weights))
        variables = {
            "pole_energy_replicas": (dims, poles[..., :used].astype(np.float32)),
            "pole_weight_replicas": (dims, residues[..., :used].astype(np.float32)),
            "probed_energy": (probed_dims, probed_poles[..., :probed].astype(np.float32)),
            "probed_weight": (probed_dims, probed_residues[..., :probed].astype(np.float32)),
            "energy_replicas": ("replica", mean_energies / sites),
            "node_share": sum(part.nodes for part in parts) / weights.sum(),
            "moves": sum(part.chain.moves for part in parts),
        }
        n1, n2 = np.transpose(self.momenta)
        data = xr.Dataset(variables, {"n1": ("momentum", n1), "n2": ("momentum", n2)})
        kx, ky = self.model.lattice.wavevectors(np.array(self.momenta)).T
        data = data.assign_coords(kx=("momentum", kx), ky=("momentum", ky))
        return with_records(data, self.precision, [part.chain.rounding for part in parts])


def _is_rounded_off(found: Snapshots, sites: int) -> bool:
    """Near a node, H's action is a small difference of terms of the order of W², and loses digits."""
    squares = np.square(found.amplitudes[..., : found.amplitudes.shape[2] // 2]).max((1, 2))
    lost = np.minimum(np.finfo(squares.dtype).eps * 4 * sites * squares, 1)
    return bool(found.weight @ (squares * lost) > MOST_ROUNDING * (found.weight @ squares))


def _packed_sums(found: Snapshots, basis: np.ndarray, reference: float, unit: float) -> np.ndarray:
    """`Matrices.packed` of these snapshots, in the (Q, m, n) `basis`."""
    (momenta, states, kept), real = basis.shape, found.amplitudes.dtype
    root = np.sqrt(found.weight).astype(real)[:, None]
    excess = (found.energy - reference).astype(real)[:, None]
    every = np.empty((len(root), 2 * states), np.result_type(real, np.complex64))
    packed = np.empty((momenta, kept, kept), np.complex64)
    for n in range(momenta):
        every.real, every.imag = root * found.amplitudes[:, n], root * found.amplitudes[:, momenta + n]
        both = every if kept == states else (every.reshape(-1, states) @ basis[n]).reshape(len(root), -1)
        both[:, kept:] += excess * both[:, :kept]
        overlap, h = np.hsplit(both[:, :kept].conj().T @ both, 2)
        packed[n] = overlap + 0.5j / unit * (h + h.conj().T)
    return packed
