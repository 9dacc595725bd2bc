"""Every configuration of a small cluster, averages over them, and the true ground state by Lanczos."""

import itertools
import math
from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.sparse.linalg import LinearOperator, eigsh

from .. import checks
from ..analysis import correlations
from ..analysis.doubts import doubt, reported
from ..analysis.labels import labelled
from ..kernels.basis import apply_exchanges, explore
from ..lattice import Lattice
from ..model import Heisenberg
from ..running.provenance import to_json

MOST_SITES = 48  # beyond this, not even the memory needed is worth working out
CHUNK = 8192  # configurations held as spins at one time
MOST_SITES_IN_FULL = 24  # up to here every sector can be searched in a minute and a gigabyte
DEGENERATE = 1e-9  # J; closer levels count as one
MOST_DEGENERATE = 100


class Basis(NamedTuple):
    """Configurations of one total Sᶻ, or classes of them under symmetries."""

    lattice: Lattice
    states: np.ndarray  # (n,) bit s is set if spin s is up
    sizes: np.ndarray  # (n,) of each class
    partners: np.ndarray  # (n, bonds) where each exchange leads

    def spins(self, chosen: slice | np.ndarray = slice(None)) -> np.ndarray:
        """(n, L) of ±1."""
        is_up = (self.states[chosen, None] >> np.arange(self.lattice.sites)) & 1
        return (2 * is_up - 1).astype(np.int8)


def symmetries(model: Heisenberg) -> np.ndarray:
    """(G, L): the permutations of sites by translations, rotations and mirrors that keep H."""
    lattice = model.lattice
    matrices = np.array(list(itertools.product((-1, 0, 1), repeat=4))).reshape(-1, 2, 2)
    metric = lattice.primitive @ lattice.primitive.T
    maps = [m for m in matrices if np.allclose(m @ metric @ m.T, metric, 0, 1e-3 * metric.max())]
    moves = [(m, place - lattice.places[0] @ m) for m in maps for place in lattice.places]
    return np.unique(
        np.array([lattice.mapped(*move) for move in moves if model.is_symmetric_under(*move)]), axis=0
    )


def build_basis(
    model: Heisenberg, symmetric: bool = False, bytes_per_bond: int = 4, ups: int | None = None
) -> Basis:
    """With so many `ups` among the spins, by default half."""
    lattice, sites = model.lattice, model.lattice.sites
    ups = sites // 2 if ups is None else ups
    bonds = model.bonds.reshape(-1, 2)
    if sites > MOST_SITES:
        raise ValueError(
            f"The lattice ({lattice}) is far too large to diagonalise. Choose 36 sites or fewer."
        )
    group = symmetries(model) if symmetric else np.arange(sites)[None]
    capacity = math.comb(sites, ups)
    if symmetric:  # Burnside's lemma; only the identity can fix more than 2^cycles configurations
        fixed = sum(2.0 ** ((sites + np.sum(g == np.arange(sites))) / 2) for g in group[1:])
        capacity = min(capacity, int((capacity / 2 + fixed) / len(group)) + 1)
    checks.fits_in_memory(
        f"Listing the configurations of this lattice ({lattice})",
        capacity * (bytes_per_bond * len(bonds) + 300),
        "Choose a smaller lattice" + ("." if symmetric else ", or symmetric=True in ground_state."),
    )
    flip = 2**sites - 1 if symmetric else 0
    start = 2**ups - 1  # the least configuration of all
    return Basis(lattice, *explore(start, np.ascontiguousarray(group.T), flip, bonds, capacity))


def apply_hamiltonian(model: Heisenberg, basis: Basis, psi: np.ndarray) -> np.ndarray:
    """H ψ. Parallel spins are their own exchange, and lie J_z/2 above opposite ones, which have −J_z/4."""
    longitudinal, transverse = model.longitudinal, model.transverse
    by_spins = np.array([[longitudinal, transverse.conj()], [transverse, longitudinal]]) / 2
    elements = np.repeat(by_spins.transpose(2, 0, 1), model.lattice.cells, axis=0)
    psi = psi.astype(np.result_type(psi, elements), copy=False)
    exchanged = apply_exchanges(basis.states, basis.partners, model.bonds.reshape(-1, 2), elements, psi)
    return exchanged - model.lattice.cells * longitudinal.sum() / 4 * psi


def _transverse_power(basis: Basis, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
    """That of ⟨bra|S⁺_i S⁻_j|ket⟩ / ⟨bra|ket⟩. Both sides lower a spin, and meet one sector below."""
    lattice, bits = basis.lattice, 1 << np.arange(basis.lattice.sites)
    order = np.argsort(basis.states)
    states, pairs = basis.states[order], np.zeros((lattice.sites, lattice.sites))
    # Each configuration there comes once: from the one that has its first down spin raised.
    lowered = np.concatenate([states[~states & (2 * bit - 1) == 0] ^ bit for bit in bits])
    for start in range(0, len(lowered), CHUNK):
        chunk = lowered[start : start + CHUNK]
        is_down = bits[:, None] & chunk == 0
        raised = order[np.searchsorted(states, bits[:, None] | chunk) * is_down]
        pairs += ((bra[raised] * is_down).conj() @ (ket[raised] * is_down).T).real
    np.fill_diagonal(pairs, 0)
    kinds, n = lattice.between_sites(np.arange(math.prod(lattice.pair_shape))), lattice.sublattices
    exchanges = np.bincount(kinds.ravel(), pairs.ravel()).reshape(n, n, *lattice.shape)
    return correlations.transverse_power(exchanges / np.vdot(bra, ket).real)


def averages(basis: Basis, psi: np.ndarray, guide: np.ndarray | None = None, **scalars: float) -> xr.Dataset:
    """The scalars, and the correlations in the normalised `psi`. All errors are zero.

    With a `guide`, the transverse correlations are the mixed estimate between it and `psi`.
    """
    lattice, spectra = basis.lattice, dict.fromkeys(("spin", "dimer"), np.zeros(()))
    probability = np.abs(psi) ** 2
    for start in range(0, len(probability), CHUNK):
        chunk = slice(start, start + CHUNK)
        for kind in spectra:
            power = correlations.power(correlations.modes(lattice, basis.spins(chunk), kind))
            spectra[kind] = spectra[kind] + np.tensordot(probability[chunk], power, 1)
    spectra["transverse"] = _transverse_power(basis, psi if guide is None else guide, psi)
    raw = xr.Dataset(
        {f"{kind}_power_blocks": (("block", "half", "across"), np.array([s])) for kind, s in spectra.items()},
        attrs=correlations.attributes(lattice),
    )
    data = correlations.expand(raw).isel(block=0)
    data = data.rename({name: str(name).removesuffix("_blocks") for name in data.data_vars}).assign(scalars)
    return data.assign({f"{name}_error": 0 * variable for name, variable in data.data_vars.items()})


def lowest_level(matrix: LinearOperator, start: np.ndarray) -> tuple[float, np.ndarray]:
    """Of a matrix in units of J."""
    if len(start) < 30:
        values, vectors = np.linalg.eigh(np.array([matrix @ unit for unit in np.eye(len(start))]).T)
        return values[0], vectors[:, 0]
    # ARPACK cannot see a level at zero. After this shift the lowest is at most −1.
    shift = np.vdot(start, matrix @ start).real / np.vdot(start, start).real + 1
    shifted = LinearOperator(matrix.shape, lambda v: matrix @ v - shift * v, dtype=matrix.dtype)
    values, vectors = eigsh(shifted, 1, which="SA", v0=start, tol=1e-10)
    return values[0] + shift, vectors[:, 0]


def rising_states(model: Heisenberg, basis: Basis) -> Iterator[tuple[float, np.ndarray]]:
    """Each state's total energy, and its amplitude on one member of each class. The lowest comes first."""
    norm, rng = np.sqrt(basis.sizes), np.random.default_rng(0)
    found = np.empty((0, len(norm)), model.transverse.dtype)
    lift = 3 * len(model.directions) * model.lattice.sites * model.largest_coupling  # above the highest level

    def apply(v: np.ndarray) -> np.ndarray:
        moved = norm * apply_hamiltonian(model, basis, v.ravel() / norm)
        return (moved + lift * (found.conj() @ v.ravel()) @ found) / model.unit

    while len(found) < len(norm):
        matrix = LinearOperator((len(norm),) * 2, apply, dtype=found.dtype)
        energy, vector = lowest_level(matrix, rng.normal(size=len(norm)))
        yield energy * model.unit, vector / norm
        found = np.vstack([found, vector])


def _ground_level(model: Heisenberg, basis: Basis) -> xr.Dataset:
    """The mean over the states that share the lowest energy. Any single one would be an arbitrary choice."""
    states = rising_states(model, basis)
    energy, psi = next(states)
    members = [averages(basis, psi, energy=energy / model.lattice.sites)]
    for _, psi in takewhile(lambda state: state[0] < energy + DEGENERATE * model.unit, states):
        if len(members) == MOST_DEGENERATE:
            raise ValueError(
                f"Over {MOST_DEGENERATE} states share the lowest energy of this model ({model}), which is "
                "too many to average. Add a coupling that splits them, or use symmetric=True for the energy."
            )
        members.append(averages(basis, psi, energy=energy / model.lattice.sites))
    return xr.concat(members, "member", data_vars="all").mean("member").assign(degeneracy=len(members))


def ground_state(model: Heisenberg, *, symmetric: bool = False, sz: float | None = None) -> xr.Dataset:
    """The exact `energy` per site and correlations, up to about 26 sites.

    It is the lowest state whose total Sᶻ is `sz`, by default 0 or −1/2. The correlations have the names and
    shapes of `run_vmc`'s. If several states share that energy, `degeneracy` counts them, and the correlations
    are their mean.

    `symmetric=True` gives the energy alone, and reaches 6×6. Beyond 24 sites it searches only the states
    that every lattice symmetry and the spin flip leave unchanged. It warns unless the ground state is
    known to be one of those, as it is on a ring and on 6×6 at J' = 1.
    """
    if not isinstance(model, Heisenberg):
        raise ValueError(f"model={model!r} is no model. Give a Heisenberg.")
    lattice = model.lattice
    one_sector = symmetric and lattice.sites > MOST_SITES_IN_FULL
    sz = lattice.sites // 2 - lattice.sites / 2 if sz is None else checks.sector(sz, lattice.sites)
    if one_sector and (abs(sz) > 0.5 or not model.is_real):
        raise ValueError(
            f"Beyond {MOST_SITES_IN_FULL} sites symmetric=True relies on flipping all spins, which sz, dm "
            "and a twist do not allow. Use symmetric=False, on a small enough lattice or sector."
        )
    if one_sector and lattice.sites % 4:
        raise ValueError(f"symmetric=True holds no singlet on this lattice ({lattice}). Choose 4n sites.")
    basis = build_basis(model, one_sector, ups=round(lattice.sites / 2 + sz))
    inputs = {"inputs": to_json({"method": "ground_state", "model": model, "sz": sz})}
    if not symmetric:
        return labelled(_ground_level(model, basis).assign_attrs(inputs))
    energy, _ = next(rising_states(model, basis))
    result = xr.Dataset({"energy": energy / lattice.sites, "energy_error": 0.0}, attrs=inputs)
    is_known = model in (Heisenberg(Lattice.chain(lattice.sites)), Heisenberg(Lattice.triangular(6, 6), 1))
    result.attrs["title"] = f"ground state, {model}"
    return reported(labelled(result), [doubt("one sector", result)] if one_sector and not is_known else [])
