"""What VMC and GFMC estimate, summed over every configuration."""

import numpy as np
import scipy.sparse
import xarray as xr

from .. import checks
from ..analysis import correlations
from ..analysis.labels import labelled, marked_as_mixed
from ..model import Heisenberg
from ..running.provenance import to_json
from ..states import jastrow
from ..states.ansatz import Ansatz
from ..walk.determinants import guiding_part
from ..walk.guide import build_guide
from ..walk.limits import check_pair
from ..walk.walkers import starting_walker
from .basis import CHUNK, MOST_SITES, Basis, apply_hamiltonian, averages, build_basis
from .evolution import evolve, projected_guide

NODE = 1e-11  # an amplitude this far below the largest is rounding noise on a node


def amplitudes(state: Ansatz, spins: np.ndarray) -> np.ndarray:
    """ψ on (n, L) spins of ±1, up to a constant, from plain determinants."""
    orbitals = state.orbitals()
    rows = orbitals.reshape(2 * len(orbitals), -1)
    result = np.empty(len(spins), orbitals.dtype)
    for start in range(0, len(spins), CHUNK):
        chunk = spins[start : start + CHUNK]
        factor = np.exp(jastrow.exponent(state, chunk))
        result[start : start + CHUNK] = np.linalg.det(rows[state.occupied_rows(chunk)]) * factor
    return result


def _check(model: Heisenberg, state: Ansatz) -> None:
    check_pair(model, state)
    if model.lattice.sites <= MOST_SITES:  # small amplitudes alone do not show that a state vanishes
        starting_walker(model.lattice, build_guide(model, state, False), np.random.default_rng(0))


def _normalised(psi: np.ndarray) -> np.ndarray:
    return np.where(np.abs(psi) > NODE * np.abs(psi).max(), psi, 0) / np.linalg.norm(psi)


def _off_diagonal(model: Heisenberg, basis: Basis, psi: np.ndarray) -> np.ndarray:
    """(n, bonds): Re ψ*(x) H(x, x') ψ(x') of GFMC's guide, whose sign says whether a move is allowed."""
    elements, spins = np.empty(basis.partners.shape), basis.spins()
    for start in range(0, len(psi), CHUNK):
        chunk = slice(start, start + CHUNK)
        amplitudes = psi[chunk, None].conj() * psi[basis.partners[chunk]]
        elements[chunk] = (model.off_diagonal(spins[chunk]) * amplitudes).real
    return elements


def _k_inverse(model: Heisenberg, elements: np.ndarray) -> float:
    twist = np.repeat(model.twist_weights, model.lattice.sites)
    if not elements.any():  # a saturated state has no moves to scale
        return 1.0
    return np.minimum(elements, 0).sum(0) @ twist / (elements.sum(0) @ twist)


def exact_vmc(model: Heisenberg, state: Ansatz) -> xr.Dataset:
    """What `run_vmc` estimates, such as `energy` = ⟨ψ|H|ψ⟩ / L⟨ψ|ψ⟩. Up to about 22 sites.

    The variables have the names and shapes of `run_vmc`'s with every `measure`, and errors of zero.
    """
    _check(model, state)
    basis, sites = build_basis(model, bytes_per_bond=32, ups=state.ups), model.lattice.sites
    psi = _normalised(amplitudes(state, basis.spins()))
    moved = apply_hamiltonian(model, basis, psi)
    energy = np.vdot(psi, moved).real
    variance = np.sum(np.abs(moved - energy * psi)[psi != 0] ** 2)  # sampling never visits a node
    k_inverse = _k_inverse(model, _off_diagonal(model, basis, guiding_part(model, psi)))
    result = averages(basis, psi, energy=energy / sites, variance=variance / sites, k_inverse=k_inverse)
    return result.assign_attrs(inputs=to_json({"method": "exact_vmc", "model": model, "state": state}))


def effective_hamiltonian(
    model: Heisenberg, basis: Basis, psi: np.ndarray, k: float
) -> scipy.sparse.csr_array:
    """H_eff of Sec. II C among the configurations where the guide `psi` is not zero, without its phases."""
    live, elements = np.flatnonzero(psi), _off_diagonal(model, basis, np.sign(psi))
    rows, bonds = np.nonzero(elements < 0)
    elements = k * elements[rows, bonds]
    hops = scipy.sparse.csr_array((elements, (rows, basis.partners[rows, bonds])), (len(psi), len(psi)))
    hops, guide = hops[live][:, live], np.abs(psi[live])
    local_energy = (apply_hamiltonian(model, basis, psi)[live] / psi[live]).real
    return hops + scipy.sparse.diags_array(local_energy - hops @ guide / guide)


def exact_gfmc(
    model: Heisenberg, state: Ansatz, k: float | str = "auto", *, tau: tuple[float, ...] = ()
) -> xr.Dataset:
    """What `run_gfmc` estimates: the lowest level φ of H_eff (Sec. II C). Up to about 22 sites.

    Returns its `energy` per site and its correlations, of which the transverse ones are mixed estimates. At
    each `tau`, `decay(n1, n2, tau)` is S(k, τ) = ⟨ψ| Sᶻ_−k exp(−τ (H_eff − E)) Sᶻ_k |φ⟩ / ⟨ψ|φ⟩ of Sec. II D.
    `guide_overlap` = ⟨ψ|φ⟩² is tiny if the level is a trap near a node.
    """
    _check(model, state)
    k = checks.choice("k", k, ["auto"]) if isinstance(k, str) else checks.hopping_scale(k)
    times = [checks.positive("tau", t, or_zero=True) for t in np.atleast_1d(tau)]
    basis, lattice = build_basis(model, bytes_per_bond=48, ups=state.ups), model.lattice
    psi = _normalised(guiding_part(model, amplitudes(state, basis.spins())))
    k_inverse = _k_inverse(model, _off_diagonal(model, basis, psi)) if isinstance(k, str) else 1 / k
    matrix, live = effective_hamiltonian(model, basis, psi, 1 / k_inverse), np.flatnonzero(psi)
    guide = np.abs(psi[live])
    energy, level = projected_guide(matrix / model.unit, guide)
    energy *= model.unit

    projected = np.sign(psi)
    projected[live] *= level
    result = averages(basis, projected, psi, energy=energy / lattice.sites, k_inverse=k_inverse)
    result.attrs["inputs"] = to_json({"method": "exact_gfmc", "model": model, "state": state, "k": k})
    result["guide_overlap"] = (guide @ level) ** 2
    if times:
        modes = correlations.modes(lattice, basis.spins(live)).reshape(len(live), -1)
        matrix -= scipy.sparse.diags_array(np.full(len(live), energy))
        evolved = [evolve(matrix, t, modes * level[:, None]) for t in times]
        halves = np.array([guide @ (modes.conj() * one).real for one in evolved]) / (guide @ level)
        decay = correlations.whole_zone(halves.reshape(len(times), -1, lattice.l2), lattice.l1)
        result["decay"] = ("n1", "n2", "tau"), np.moveaxis(decay, 0, -1)
        result = result.assign(decay_error=0 * result.decay).assign_coords(tau=times)
    return marked_as_mixed(labelled(result))
