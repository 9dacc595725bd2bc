"""Every configuration of a small cluster, and averages over them."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from .. import checks
from ..analysis import correlations
from ..analysis.labels import labelled
from ..kernels.basis import apply_exchanges, explore
from ..lattice import Lattice
from ..model import Heisenberg

MOST_SITES = 48  # beyond this, not even the memory needed is worth working out
CHUNK = 8192  # configurations held as spins at one time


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
    maps = [m for m in matrices if np.allclose(m @ metric @ m.T, metric) and model.is_symmetric_under(m)]
    r = lattice.coordinates
    translated = [lattice.index(r @ m + r[:, None]) for m in maps]
    return np.unique(np.vstack(translated), axis=0)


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
    elements = np.repeat(by_spins.transpose(2, 0, 1), model.lattice.sites, axis=0)
    psi = psi.astype(np.result_type(psi, elements), copy=False)
    exchanged = apply_exchanges(basis.states, basis.partners, model.bonds.reshape(-1, 2), elements, psi)
    return exchanged - model.lattice.sites * longitudinal.sum() / 4 * psi


def _transverse_power(basis: Basis, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
    """(half, l2), for ⟨bra|S⁺_i S⁻_j|ket⟩ / ⟨bra|ket⟩. Both sides lower a spin, and meet one sector below."""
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
    displacements = lattice.between_sites(np.arange(lattice.sites))
    exchanges = np.bincount(displacements.ravel(), pairs.ravel()).reshape(lattice.shape)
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
    return labelled(data.assign({f"{name}_error": 0 * variable for name, variable in data.data_vars.items()}))
