"""S(q, ω) from two-spinon states, after Li and Yang (2010) and Ferrari and Becca (2018).

The states are |q, R⟩ = P_G L^(−1/2) Σ_r exp(i q·r) Σ_σ (σ/2) c†_(r+R,σ) c_(r,σ) |Φ⟩, for a mean field's |Φ⟩.
Samples of |ψ|² give their overlap and Hamiltonian matrices, which `poles` diagonalises.
"""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from .. import checks
from ..kernels import spinons, table
from ..kernels.detours import Detours
from ..kernels.spinons import Pairs, Snapshots
from ..kernels.table import Walkers
from ..lattice import Lattice
from ..model import Heisenberg
from ..running.executors import Pool
from ..running.goal import Error
from ..running.loop import MOST_PARTS, Run, random_stream
from ..running.store import Part, Store
from ..states.ansatz import Ansatz
from ..states.bcs import SpinonState
from ..walk.guide import allocate_walkers, build_guide, for_detours
from ..walk.limits import check_pair, check_room, seconds_per_exchange
from ..walk.markov import (
    Chain,
    Rounding,
    is_small,
    relative_amplitude,
    sweep_length,
    sweep_shape,
    walk_chain,
    with_records,
)
from .poles import NULL, analyse, resampled_poles
from .vmc import ChainSampler

FEWEST_CHAINS = 8  # the jackknife leaves out one at a time
REDUNDANT = 1e-11  # a smaller singular value, relative to the largest, is rounding
BATCH = 256  # snapshots that one gemm adds to the matrices, at least
MOST_ROUNDING = 3e-3  # the share of the matrices that rounding may garble


def run_spectrum(
    model: Heisenberg,
    state: Ansatz,
    momenta: Iterable,
    sweeps: int | None = None,
    *,
    error: Error = None,
    budget: float | None = None,
    reach: int | None = None,
    seed: int = 0,
    warmup: int | None = None,
    chains: int = 16,
    precision: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    store: Store = None,
) -> xr.Dataset:
    """The poles of S(q, ω) = Σ_n |⟨n|Sᶻ_q|ψ⟩|² δ(ω − E_n + E), for a `state` of energy E.

    The |n⟩ diagonalise H among the two-spinon states P_G Σ_r exp(i q·r) Σ_σ σ c†_(r+R,σ) c_(r,σ) |Φ⟩, times
    the Jastrow factor. Here |Φ⟩ is the state before the projection P_G, and each kind of site in its pattern
    has states of its own. `momenta` lists (n1, n2) for q = n1 g1/l1 + n2 g2/l2. `reach` keeps only the R that
    cross at most so many rows of cells, which saves time and memory where those are weakly coupled.

    Returns `pole_energy(momentum, pole)` and `pole_weight(momentum, pole)`, their sum `structure_factor`,
    the `excitation_energy` of the lowest pole with 5 % of that, and the `continuum_share` above this pole.
    Each has a jackknife `_error`. `broaden` turns the poles into curves.

    `error` is the largest of any `excitation_energy`, by default 0.01 J. Other options are as in `run_vmc`.
    """
    check_pair(model, state)
    if isinstance(state, SpinonState):
        raise ValueError("A SpinonState has no two-spinon spectrum here. Give a ProjectedBCS.")
    if 2 * abs(state.sz) == state.lattice.sites:
        raise ValueError(
            f"With sz={state.sz} all spins point one way, so Sᶻ excites nothing. Choose another."
        )
    chains = checks.count("chains", chains, FEWEST_CHAINS, MOST_PARTS)
    sweeps = None if sweeps is None else checks.count("sweeps", sweeps, chains)
    reach = None if reach is None else checks.count("reach", reach, 0)
    momenta = _checked_momenta(momenta, model.lattice)
    sampler = PairSampler(model, state, sweeps, seed, warmup, chains, precision, momenta, reach)
    goal = sampler.goal(analyse, error, budget, ["energy", "structure_factor", "continuum_share"])
    return sampler.converge(goal, Pool(workers, executor), store)


def _checked_momenta(momenta: Iterable, lattice: Lattice) -> tuple[tuple[int, int], ...]:
    listed = list(momenta) if isinstance(momenta, Iterable) else []
    if lattice.is_chain:
        listed = [(q, 0) if np.ndim(q) == 0 else q for q in listed]
    if not listed or any(np.shape(q) != (2,) for q in listed):
        raise ValueError(f"momenta={momenta!r} is no list of pairs. Give integers as in [(1, 0), (2, 1)].")
    if any(not checks.finite("momenta", n).is_integer() for q in listed for n in q):
        raise ValueError(
            f"momenta={momenta!r} are not on the lattice's grid. Give integers (n1, n2), for "
            "q = n1 g1/l1 + n2 g2/l2."
        )
    return tuple((int(n1), int(n2)) for n1, n2 in listed)


def separations(state: Ansatz, reach: int | None) -> np.ndarray:
    """(m, 6): each state's bond (a, b, R1, R2), and one of the state's `waves`."""
    lattice = state.lattice
    wave, a, b, r1, r2 = np.indices((len(state.waves), *[lattice.sublattices] * 2, *lattice.shape)).reshape(
        5, -1
    )
    is_near = np.minimum(r2, lattice.l2 - r2) <= (lattice.l2 if reach is None else reach)
    return np.column_stack([a, b, r1, r2, state.waves[wave]])[is_near]


def build_pairs(state: Ansatz, momenta: np.ndarray, reach: int | None, dtype: DTypeLike) -> Pairs:
    lattice, (a, b, *steps, j1, j2) = state.lattice, separations(state, reach).T
    r = lattice.coordinates
    targets = r[:, None] + np.transpose(steps)
    antiperiodic = [boundary == "antiperiodic" for boundary in state.boundary or ()]
    signs = (-1.0) ** (targets // lattice.shape @ np.array(antiperiodic, int))
    if len(state.waves) < state.cell_width * state.cell_height:  # only the flux's sign has the momentum q
        signs *= state.signs(r[:, :1], steps[1])
    phases = 2 * np.pi * r / state.period @ [j1, j2]
    signs *= (np.cos(phases) + np.sin(phases)) * (lattice.sublattice[:, None] == a)
    waves = plane_waves(lattice, momenta) / (2 * np.sqrt(lattice.sites))
    return Pairs(  # the kernel would be compiled again for another order in memory
        partners=lattice.index(targets, b).astype(np.uint32, order="C"),
        signs=signs.astype(np.finfo(dtype).dtype, order="C"),
        waves=np.vstack([waves.real, waves.imag]).astype(dtype),
    )


def _is_spin_liquid(state: Ansatz) -> bool:
    """Whether its mean field is a real singlet."""
    bare = state.with_parameters({name: 0 for name in state.parameters if name.startswith("jastrow(")})
    return state.paired and bare.is_singlet and state.is_real


@lru_cache(maxsize=1)
def independent_states(state: Ansatz, momenta: tuple[tuple[int, int], ...], reach: int | None) -> np.ndarray:
    """(Q, m, n): orthonormal combinations of the m states, outside which every amplitude vanishes.

    In a liquid they make two quasiparticles in a triplet. The pair (k, q − k) is the same as (q − k, k), so
    half of all R are redundant even before the projection. What remains is spanned by the amplitudes for
    lifting a fermion from a random filled level to a random empty one.
    """
    partners, signs, waves = build_pairs(state, np.array(momenta), reach, float)
    sites, states = partners.shape
    every = np.broadcast_to(np.eye(states, dtype=np.complex64), (len(momenta), states, states))
    if not _is_spin_liquid(state):
        return every
    levels = np.linalg.qr(state.orbitals().reshape(2 * sites, -1)).Q
    noise = np.random.RandomState(0).normal(size=(2, states, 2 * sites))  # the same in every NumPy
    filled = (noise[0] @ levels @ levels.T).reshape(states, sites, 2)
    empty = (noise[1] - noise[1] @ levels @ levels.T).reshape(states, sites, 2)
    lifted = [
        waves @ (signs * (one[:, :1] * other[partners, 0] + one[partners, 1] * other[:, 1:]))
        for one, other in zip(filled, empty, strict=True)
    ]
    real, imaginary = np.split(np.stack(lifted, axis=-1), 2)
    basis, triangle = np.linalg.qr(real - 1j * imaginary)
    diagonal = np.diagonal(triangle, axis1=1, axis2=2)
    count = np.count_nonzero(np.abs(diagonal).max(0) > REDUNDANT * max(np.abs(diagonal).max(), 1))
    if not 0 < count < states:
        return every
    # With a positive diagonal the basis is unique, so a checkpoint can resume on another machine.
    return (basis * np.exp(1j * np.angle(diagonal))[:, None])[..., :count].astype(np.complex64)


def plane_waves(lattice: Lattice, momenta: np.ndarray) -> np.ndarray:
    """(Q, L): exp(i q·r) at (Q, 2) momenta (n1, n2)."""
    return np.exp(1j * lattice.wavevectors(momenta) @ lattice.positions.T)


@dataclass
class Matrices(Part):
    """One chain's weighted sums, for Q momenta with n `independent_states` each."""

    chain: Chain = field(default_factory=Chain)
    is_flat: bool = False
    reference: float = 0.0  # a total energy near the state's; subtracting it keeps the digits of H
    weight: float = 0.0
    energy: float = 0.0  # of E_L − reference
    # (Q, n, n): the overlap matrix plus i times that of (H − reference)/J, as both are Hermitian.
    packed: np.ndarray = field(default_factory=lambda: np.empty(0))


@dataclass
class PairSampler(ChainSampler):
    """The settings of a spectrum's run."""

    momenta: tuple[tuple[int, int], ...]
    reach: int | None

    name, version, heading, part = "spectrum", 3, "spectrum", Matrices
    aim = "excitation_energy", 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        self.segment = max(BATCH, min(2048, 40_000 // self.model.lattice.sites))
        self.states = len(separations(self.state, self.reach))

    @property
    def basis(self) -> np.ndarray:
        return independent_states(self.state, self.momenta, self.reach)

    def plan(self, pool: Pool) -> float:
        count, states = len(self.momenta), self.states
        kept = min(states, len(separations(self.state, None)) // (1 + _is_spin_liquid(self.state)))
        # Each chain's matrices are held now, at its last checkpoint, and while that is written.
        size = (
            8 * count * (3 * self.chains * kept**2 + pool.workers * states * (8 * states + 2 * self.segment))
        )
        what, cure = f"The matrices of {count} momenta", "Ask for fewer momenta at a time, or set reach."
        check_room(self.state, min(pool.room()[0], Pool().room()[0]), pool.workers, what, size, cure)
        sweep = sweep_length(self.model.lattice) * seconds_per_exchange(self.state)
        return self.length * (3 * sweep + 3e-10 * count * states**2) + self.chains * self.warmup * sweep

    def _start(self, part: Matrices) -> Matrices:
        rng = random_stream(self.seed, part.index)
        chain, found = walk_chain(
            self.model, self.state, self.precision, part.chain, rng, max(self.warmup, 1)
        )
        if is_flat := is_small(self.state) and self.precision != "float32":  # its ratios need all the digits
            chain = replace(chain, rounding=replace(chain.rounding, is_double=True))
        return replace(part, chain=chain, is_flat=is_flat, reference=float(np.median(found.energy.real)))

    def _in_basis(self, part: Matrices) -> Matrices:
        """A checkpoint may hold its sums for all the states."""
        if part.packed.shape[-1] == self.basis.shape[-1]:
            return part
        return replace(part, packed=self.basis.conj().mT @ part.packed @ self.basis)

    def _blank(self, count: int, walkers: Walkers) -> tuple[Pairs, Snapshots]:
        pairs = build_pairs(self.state, np.array(self.momenta), self.reach, walkers.table.dtype)
        amplitudes = np.zeros((count, len(pairs.waves), 2 * self.states), walkers.table.dtype)
        return pairs, Snapshots(np.zeros(count), np.zeros(count, complex), amplitudes)

    def _walk(
        self, part: Matrices, rng: np.random.Generator, sweeps: int, rounding: Rounding
    ) -> tuple[Walkers, int, list[Snapshots]]:
        """Those of the walk, and those of its detours."""
        model, state, lattice = self.model, self.state, self.model.lattice
        guide = build_guide(model, state, rounding.needs_double(self.precision), not model.is_real)
        walkers, detours = (
            allocate_walkers(guide, np.array([part.chain.spins] * 2)),
            Detours.empty(sweeps, lattice.sites),
        )
        table.rebuild(guide, walkers, np.array([1]))
        (pairs, found), seed = self._blank(sweeps, walkers), rng.integers(2**64, dtype=np.uint64)
        amplitude = relative_amplitude(state, guide, part.chain.spins) if part.is_flat else 0.0
        spinons.sample_pairs(guide, walkers, seed, *sweep_shape(lattice), amplitude, pairs, detours, found)
        walkers.spoiled[1] += _is_rounded_off(found, lattice.sites)
        guide, walker, stream = for_detours(model, state, rng, not model.is_real)
        pairs, hidden = self._blank(len(detours.weight), walker)
        spinons.hidden_pairs(guide, walker, stream, pairs, detours, hidden)
        return walkers, sweeps * sweep_length(lattice), [found, hidden]

    def advance(self, part: Matrices, stop: int, pool: Pool) -> Matrices:
        part = self._in_basis(part) if part.done else self._start(part)
        rng = random_stream(self.seed, part.index, part.done)
        segment = partial(self._walk, part, rng, stop - part.done)
        chain, found = part.chain.after(self.precision, segment)
        walked, hidden = (_packed_sums(one, self.basis, part.reference, self.model.unit) for one in found)
        return replace(
            part,
            done=stop,
            chain=chain,
            packed=walked + hidden + (part.packed if part.done else 0),
            weight=part.weight + sum(one.weight.sum() for one in found),
            energy=part.energy + sum(float(one.weight @ (one.energy.real - part.reference)) for one in found),
        )

    def _poles(self, pool: Pool, parts: list[Matrices], replicas: int, null: float) -> np.ndarray:
        """(2, replicas, Q, n): `resampled_poles` at every momentum."""
        weights, references = np.array([(part.weight, part.reference) for part in parts]).T
        energies, unit = np.array([part.energy for part in parts]) + weights * references, self.model.unit
        matrices = ([part.packed[n] for part in parts] for n in range(len(self.momenta)))
        solve = partial(resampled_poles, replicas, null, weights, energies / unit, references / unit)
        a, b, *others = separations(self.state, self.reach).T
        spin_waves = self.basis[:, (a == b) & ~np.any(others, axis=0)].sum(1)
        found = np.stack(pool.map(solve, spin_waves, matrices), axis=2)
        found[0] *= unit
        return found

    def collect(self, parts: list[Matrices], run: Run) -> xr.Dataset:
        """The poles of all chains together, of all but one in turn, and of all with a lower cut."""
        parts, pool = list(map(self._in_basis, parts)), run.pool
        poles, residues = self._poles(pool, parts, len(parts) + 1, NULL)
        # A direction just below the cut may have been sampled too little.
        probed_poles, probed_residues = self._poles(pool, parts, 1, NULL / 4)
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
            "moves": sum(part.chain.moves for part in parts),
        }
        n1, n2 = np.transpose(self.momenta)
        data = xr.Dataset(variables, {"n1": ("momentum", n1), "n2": ("momentum", n2)})
        kx, ky = self.model.lattice.wavevectors(np.array(self.momenta)).T
        data = data.assign_coords(kx=("momentum", kx), ky=("momentum", ky))
        return with_records(data, self.precision, [part.chain.rounding for part in parts])


def _is_rounded_off(found: Snapshots, sites: int) -> bool:
    """Near a node, H's action is a small difference of terms of the order of W², and loses digits."""
    squares = np.abs(found.amplitudes[..., : found.amplitudes.shape[2] // 2]).max((1, 2)) ** 2
    lost = np.minimum(np.finfo(squares.dtype).eps * 4 * sites * squares, 1)
    return bool(found.weight @ (squares * lost) > MOST_ROUNDING * (found.weight @ squares))


def _packed_sums(found: Snapshots, basis: np.ndarray, reference: float, unit: float) -> np.ndarray:
    """`Matrices.packed` of these snapshots, in the (Q, m, n) `basis`."""
    (momenta, states, kept), dtype = basis.shape, np.result_type(found.amplitudes, np.complex64)
    root, excess = (one.astype(dtype)[:, None] for one in (np.sqrt(found.weight), found.energy - reference))
    packed = np.empty((momenta, kept, kept), np.complex64)
    for n in range(momenta):
        every = root * (found.amplitudes[:, n] + 1j * found.amplitudes[:, momenta + n])
        both = every if kept == states else (every.reshape(-1, states) @ basis[n]).reshape(len(root), -1)
        both[:, kept:] += excess * both[:, :kept]
        overlap, h = np.hsplit(both[:, :kept].conj().T @ both, 2)
        packed[n] = overlap + 0.5j / unit * (h + h.conj().T)
    return packed
