"""Exact diagonalisation and exact sums, for clusters whose configurations can all be listed."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse
import xarray as xr
from scipy.sparse.linalg import LinearOperator, eigsh, expm_multiply

from . import checks, correlations
from .ansatz import Ansatz
from .guide import build_guide, check_pair, starting_spins
from .kernels.basis import apply_hamiltonian, explore
from .lattice import Lattice
from .model import Heisenberg

MOST_SITES = 48  # beyond this, not even the memory needed is worth working out
CHUNK = 8192  # configurations held as spins at one time
NODE = 1e-11  # an amplitude this far below the largest is rounding noise on a node


class Basis(NamedTuple):
    """Configurations of the lowest |S^z|, or classes of them under symmetries."""

    lattice: Lattice
    states: np.ndarray  # (n,) bit s is set if spin s is up
    sizes: np.ndarray  # (n,) of each class
    partners: np.ndarray  # (n, bonds) where each exchange leads

    def spins(self, chosen: slice | np.ndarray = slice(None)) -> np.ndarray:
        return (2 * (self.states[chosen, None] >> np.arange(self.lattice.sites) & 1) - 1).astype(np.int8)


def symmetries(model: Heisenberg) -> np.ndarray:
    """(G, L): the permutations of sites by translations, rotations and mirrors that keep H."""
    lattice = model.lattice
    maps = [np.eye(2, dtype=int)]
    if lattice.l1 == lattice.l2:
        maps.append(np.array([[1, 0], [1, -1]]))  # the mirror along the chains
        if model.j_prime == 1:
            turn = np.array([[0, 1], [-1, 1]])  # by 60°
            maps = [m @ np.linalg.matrix_power(turn, n) for m in maps for n in range(3)]
    r = lattice.coordinates
    return np.unique(
        np.vstack([lattice.index(sign * r @ m + r[:, None]) for m in maps for sign in (1, -1)]), axis=0
    )


def build_basis(model: Heisenberg, symmetric: bool = False, bytes_per_bond: int = 4) -> Basis:
    lattice, sites = model.lattice, model.lattice.sites
    bonds = lattice.bonds.reshape(-1, 2)
    if sites > MOST_SITES:
        raise ValueError(
            f"The lattice ({lattice}) is far too large to diagonalise. Choose 36 sites or fewer."
        )
    group = symmetries(model) if symmetric else np.arange(sites)[None]
    capacity = math.comb(sites, sites // 2)
    if symmetric:  # Burnside's lemma; only the identity can fix more than 2^cycles configurations
        fixed = sum(2.0 ** ((sites + np.sum(g == np.arange(sites))) / 2) for g in group[1:])
        capacity = min(capacity, int((capacity / 2 + fixed) / len(group)) + 1)
    checks.fits_in_memory(
        f"Listing the configurations of this lattice ({lattice})",
        capacity * (bytes_per_bond * len(bonds) + 300),
        "Choose a smaller lattice" + ("." if symmetric else ", or symmetric=True in ground_state."),
    )
    flip = 2**sites - 1 if symmetric else 0
    start = 2 ** (sites // 2) - 1  # the least configuration of all
    return Basis(lattice, *explore(start, np.ascontiguousarray(group.T), flip, bonds, capacity))


def _lowest(matrix: LinearOperator, start: np.ndarray) -> tuple[float, np.ndarray]:
    if len(start) < 30:
        values, vectors = np.linalg.eigh(np.array([matrix @ unit for unit in np.eye(len(start))]))
    else:
        values, vectors = eigsh(matrix, 1, which="SA", v0=start, tol=1e-10)
    return values[0], vectors[:, 0]


def lowest_state(model: Heisenberg, basis: Basis) -> tuple[float, np.ndarray]:
    """The total energy, and the amplitude on one member of each class."""
    couplings, norm = np.repeat(model.couplings, model.lattice.sites), np.sqrt(basis.sizes)
    matrix = LinearOperator(
        (len(norm),) * 2,
        lambda v: norm * apply_hamiltonian(basis.partners, couplings, v.ravel() / norm),
        dtype=float,
    )
    energy, vector = _lowest(matrix, np.random.default_rng(0).normal(size=len(norm)))
    return energy, vector / norm


def amplitudes(state: Ansatz, spins: np.ndarray) -> np.ndarray:
    """ψ on (n, L) spins of ±1, up to a constant, from plain determinants."""
    orbitals, v = state._orbitals(), state._jastrow_matrix()
    rows = orbitals.reshape(-1, orbitals.shape[2])
    result = np.empty(len(spins), orbitals.dtype)
    for start in range(0, len(spins), CHUNK):
        chunk = spins[start : start + CHUNK]
        occupied = np.stack([chunk > 0, chunk > 0 if state._paired else chunk < 0], axis=-1)
        chosen = np.nonzero(occupied.reshape(len(chunk), -1))[1].reshape(len(chunk), -1)
        result[start : start + CHUNK] = np.linalg.det(rows[chosen]) * np.exp(np.sum(chunk @ v * chunk, 1) / 8)
    return result


def _check(model: Heisenberg, state: Ansatz) -> None:
    check_pair(model, state)
    if model.lattice.sites <= MOST_SITES:  # small amplitudes alone do not show that a state vanishes
        starting_spins(model, build_guide(model, state, False), np.random.default_rng(0))


def _normalised(psi: np.ndarray) -> np.ndarray:
    return np.where(np.abs(psi) > NODE * np.abs(psi).max(), psi, 0) / np.linalg.norm(psi)


def _result(basis: Basis, probability: np.ndarray, **scalars: float) -> xr.Dataset:
    """The scalars, and the correlations under `probability`. All errors are zero."""
    lattice, spectra = basis.lattice, dict.fromkeys(("spin", "dimer"), np.zeros(()))
    for start in range(0, len(probability), CHUNK):
        chunk = slice(start, start + CHUNK)
        for kind in spectra:
            power = correlations.power(correlations.modes(lattice, basis.spins(chunk), kind))
            spectra[kind] = spectra[kind] + np.tensordot(probability[chunk], power, 1)
    raw = xr.Dataset(
        {f"{kind}_power_blocks": (("block", "half", "across"), np.array([s])) for kind, s in spectra.items()},
        attrs={"l1": lattice.l1, "l2": lattice.l2},
    )
    data = correlations.expand(raw).isel(block=0)
    data = data.rename({name: str(name).removesuffix("_blocks") for name in data.data_vars}).assign(scalars)
    return data.assign({f"{name}_error": 0 * variable for name, variable in data.data_vars.items()})


def ground_state(model: Heisenberg, *, symmetric: bool = False) -> xr.Dataset:
    """The exact `energy` per site and correlations, up to about 26 sites.

    `symmetric=True` reaches 6×6 and gives the energy alone. It searches only the states that every lattice
    symmetry and the spin flip leave unchanged, which is where the ground states of 4×4 and 6×6 lie at J' = 1.
    """
    if not isinstance(model, Heisenberg):
        raise ValueError(f"model={model!r} is no model. Give a Heisenberg.")
    if symmetric and model.lattice.sites % 4:
        raise ValueError(
            f"symmetric=True holds no singlet on this lattice ({model.lattice}). Choose 4n sites."
        )
    basis = build_basis(model, symmetric)
    energy, psi = lowest_state(model, basis)
    if symmetric:
        return xr.Dataset({"energy": energy / model.lattice.sites, "energy_error": 0.0})
    return _result(basis, psi**2, energy=energy / model.lattice.sites)


def _off_diagonal(model: Heisenberg, basis: Basis, psi: np.ndarray) -> np.ndarray:
    """(n, bonds): ψ(x) H(x, x') ψ(x') of a real guide, whose sign says whether a move is allowed."""
    moved = basis.partners != np.arange(len(psi))[:, None]
    return moved * np.repeat(model.couplings / 2, model.lattice.sites) * psi[:, None] * psi[basis.partners]


def _k_inverse(model: Heisenberg, elements: np.ndarray) -> float:
    twist = np.repeat(model.twist_weights, model.lattice.sites)
    return np.minimum(elements, 0).sum(0) @ twist / (elements.sum(0) @ twist)


def exact_vmc(model: Heisenberg, state: Ansatz) -> xr.Dataset:
    """What `run_vmc` estimates, summed over every configuration. Up to about 22 sites."""
    _check(model, state)
    basis, sites = build_basis(model, bytes_per_bond=32), model.lattice.sites
    psi = _normalised(amplitudes(state, basis.spins()))
    moved = apply_hamiltonian(basis.partners, np.repeat(model.couplings, sites), psi)
    energy = np.vdot(psi, moved).real
    variance = np.sum(np.abs(moved - energy * psi)[psi != 0] ** 2)  # sampling never visits a node
    k_inverse = _k_inverse(model, _off_diagonal(model, basis, psi.real))
    return _result(
        basis, np.abs(psi) ** 2, energy=energy / sites, variance=variance / sites, k_inverse=k_inverse
    )


def exact_gfmc(
    model: Heisenberg, state: Ansatz, k: float | str = "auto", *, tau: tuple[float, ...] = ()
) -> xr.Dataset:
    """What `run_gfmc` estimates: the lowest level of H_eff, its correlations, and S(k, τ) at each `tau`.

    `guide_overlap` is that level's squared overlap with the guide. It is tiny if the level is a trap near
    a node. Up to about 22 sites.
    """
    _check(model, state)
    k = checks.choice("k", k, ["auto"]) if isinstance(k, str) else checks.hopping_scale(k)
    times = [checks.positive("tau", t, or_zero=True) for t in np.atleast_1d(tau)]
    basis, sites = build_basis(model, bytes_per_bond=48), model.lattice.sites
    psi = _normalised(amplitudes(state, basis.spins()).real)
    elements, live = _off_diagonal(model, basis, psi), np.flatnonzero(psi)
    k_inverse = _k_inverse(model, elements) if isinstance(k, str) else 1 / k

    # In the basis where the guide is positive. The diagonal keeps every local energy as it was.
    rows, bonds = np.nonzero(elements < 0)
    hops = -model.couplings[bonds // sites] / (2 * k_inverse)
    matrix = scipy.sparse.csr_array((hops, (rows, basis.partners[rows, bonds])), (len(psi),) * 2)[live][
        :, live
    ]
    guide = np.abs(psi[live])
    local = apply_hamiltonian(basis.partners, np.repeat(model.couplings, sites), psi)[live] / psi[live]
    matrix += scipy.sparse.diags_array(local - matrix @ guide / guide)
    energy, vector = _lowest(matrix, np.ones(len(live)))

    probability = np.zeros(len(psi))
    probability[live] = vector**2
    result = _result(basis, probability, energy=energy / sites, k_inverse=k_inverse)
    result["guide_overlap"] = (guide @ vector) ** 2
    if times:
        modes = correlations.modes(model.lattice, basis.spins(live)).reshape(len(live), -1)
        matrix -= scipy.sparse.diags_array(np.full(len(live), energy))
        decay = [
            guide @ (modes.conj() * expm_multiply(-t * matrix, modes * vector[:, None])).real for t in times
        ]
        halves = np.reshape(decay, (len(times), -1, model.lattice.l2)) / (guide @ vector)
        result["decay"] = (
            ("n1", "n2", "tau"),
            np.moveaxis(correlations.whole_zone(halves, model.lattice.l1), 0, -1),
        )
        result = result.assign(decay_error=0 * result.decay).assign_coords(tau=times)
    return result
