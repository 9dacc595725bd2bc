"""What VMC and GFMC estimate, summed over every configuration.

The diagonal of H_eff grows without bound near a node of the guide. Lanczos and Taylor series would take as
many steps as it is large, so the methods here divide by it first.
"""

import warnings

import numpy as np
import scipy.sparse
import xarray as xr
from numpy.polynomial import Chebyshev
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, cg, lobpcg

from .. import checks
from ..analysis import correlations
from ..analysis.labels import labelled
from ..model import Heisenberg
from ..running.provenance import to_json
from ..states import jastrow
from ..states.ansatz import Ansatz
from ..walk.guide import build_guide, starting_walker
from ..walk.limits import check_pair
from .diagonalisation import CHUNK, MOST_SITES, Basis, apply_hamiltonian, averages, build_basis, lowest_level

NODE = 1e-11  # an amplitude this far below the largest is rounding noise on a node
STIFF = 1e3  # J; a diagonal that spans more than this slows Lanczos down
DEGREE = 24  # of the polynomial in `evolve`, which is then good to 1e-9
MOST = 0.5  # of the guide; only one level can have a larger squared overlap with it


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
    twist = np.repeat(model.twist_weights, model.lattice.cells)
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
    k_inverse = _k_inverse(model, _off_diagonal(model, basis, psi))
    result = averages(basis, psi, energy=energy / sites, variance=variance / sites, k_inverse=k_inverse)
    return labelled(
        result.assign_attrs(inputs=to_json({"method": "exact_vmc", "model": model, "state": state}))
    )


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
    model: Heisenberg, state: Ansatz, k: float | str = 1.0, *, tau: tuple[float, ...] = ()
) -> xr.Dataset:
    """What `run_gfmc` estimates: the lowest level φ of H_eff (Sec. II C). Up to about 22 sites.

    Returns its `energy` per site and its correlations, of which the transverse ones are mixed estimates. At
    each `tau`, `decay(n1, n2, tau)` is S(k, τ) = ⟨ψ| Sᶻ_−k exp(−τ (H_eff − E)) Sᶻ_k |φ⟩ / ⟨ψ|φ⟩ of Sec. II D.
    `guide_overlap` is ⟨ψ|φ⟩².

    With K < 1 the `lowest_level` can be a trap near a node, where walkers seldom go. Then φ is the level on
    which they stay, which is the one that holds most of the guide.
    """
    _check(model, state)
    k = checks.hopping_scale(k)
    times = [checks.positive("tau", t, or_zero=True) for t in np.atleast_1d(tau)]
    basis, lattice = build_basis(model, bytes_per_bond=48, ups=state.ups), model.lattice
    psi = _normalised(amplitudes(state, basis.spins()))
    if isinstance(k, str):
        k_inverse = checks.automatic_k_inverse(_k_inverse(model, _off_diagonal(model, basis, psi)))
    else:
        k_inverse = 1 / k
    matrix, live = effective_hamiltonian(model, basis, psi, 1 / k_inverse), np.flatnonzero(psi)
    guide = np.abs(psi[live])
    lowest, level = projected_guide(matrix / model.unit, guide)
    is_trap = k_inverse > 1 and (guide @ level) ** 2 < MOST
    energy, level = level_of_the_guide(matrix / model.unit, guide) if is_trap else (lowest, level)
    if is_trap and times:
        raise ValueError("With this k, H_eff has a trap below the walkers' level, so S(k, τ) grows. Use k=1.")
    energy *= model.unit

    projected = np.sign(psi)
    projected[live] *= level
    result = averages(basis, projected, psi, energy=energy / lattice.sites, k_inverse=k_inverse)
    result.attrs["inputs"] = to_json({"method": "exact_gfmc", "model": model, "state": state, "k": k})
    result["guide_overlap"], result["lowest_level"] = (
        (guide @ level) ** 2,
        lowest * model.unit / lattice.sites,
    )
    if times:
        modes = correlations.waves(lattice, basis.spins(live))
        matrix -= scipy.sparse.diags_array(np.full(len(live), energy))
        evolved = [evolve(matrix, t, modes * level[:, None]) for t in times]
        halves = np.array([guide @ (modes.conj() * one).real for one in evolved]) / (guide @ level)
        decay = correlations.whole_zone(lattice, halves.reshape(len(times), -1, lattice.zone[1]))
        result["decay"] = ("n1", "n2", "tau"), np.moveaxis(decay, 0, -1)
        result = result.assign(decay_error=0 * result.decay).assign_coords(tau=times)
    return labelled(result)


def lowest_effective_level(matrix: scipy.sparse.csr_array, guide: np.ndarray) -> tuple[float, np.ndarray]:
    """The lowest eigenvalue of a matrix in units of J, and its vector."""
    diagonal = matrix.diagonal()
    if np.ptp(diagonal) < STIFF or len(diagonal) < 30:
        return lowest_level(matrix, np.ones(len(diagonal)))
    typical = guide @ matrix @ guide
    scale = np.abs(diagonal - typical) + 1
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the residual is checked below
        values, vectors = lobpcg(
            matrix,
            1 / scale[:, None],
            M=scipy.sparse.diags_array(1 / scale),
            tol=1e-9,
            maxiter=3000,
            largest=False,
        )
    if np.linalg.norm((matrix @ vectors - values * vectors)[:, 0] / scale) > 1e-6:
        raise ArithmeticError("The lowest level of H_eff did not converge. Use run_gfmc, or another guide.")
    return values[0], vectors[:, 0]


def projected_guide(matrix: scipy.sparse.csr_array, guide: np.ndarray) -> tuple[float, np.ndarray]:
    """The lowest eigenvalue of H_eff in units of J, and the normalised vector that the guide projects to.

    The allowed moves may split the configurations into islands, each with a lowest level of its own. If
    several of those share the lowest energy, projection keeps the guide's share of each.
    """
    _, labels = connected_components(abs(matrix) > 1e-12, directed=False)
    energies, level = np.empty(len(guide)), np.empty(len(guide))
    for island in np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1]):
        block, part = matrix[island][:, island], guide[island]
        energies[island], vector = lowest_effective_level(block, part / np.linalg.norm(part))
        level[island] = np.abs(vector) * (np.abs(vector) @ part)
    level[energies > energies.min() + 1e-9] = 0
    return energies.min(), level / np.linalg.norm(level)


def level_of_the_guide(matrix: scipy.sparse.csr_array, guide: np.ndarray) -> tuple[float, np.ndarray]:
    """The level that holds `MOST` of the guide, by Davidson's method, whatever lies below it."""
    basis, diagonal = guide[None], matrix.diagonal()
    images = basis @ matrix
    for _ in range(300):
        values, vectors = np.linalg.eigh(basis @ images.T)
        nearest = np.abs(vectors[0]).argmax()
        energy, weights = values[nearest], vectors[:, nearest]
        if weights[0] ** 2 < MOST:
            break
        step = (weights @ images - energy * weights @ basis) / (np.abs(diagonal - energy) + 1)
        if np.linalg.norm(step) < 1e-7:
            return energy, np.sign(weights[0]) * weights @ basis
        for _ in range(2):  # the second pass removes the rounding of the first
            step -= basis @ step @ basis
            step /= np.linalg.norm(step)
        basis, images = np.vstack([basis, step]), np.vstack([images, matrix @ step])
    raise ValueError("With this k, no level of H_eff resembles the guide, so walkers collapse. Use k=1.")


def evolve(matrix: scipy.sparse.csr_array, time: float, vectors: np.ndarray) -> np.ndarray:
    """exp(−time A) on the (n, m) `vectors`, for a symmetric A without negative eigenvalues.

    The resolvent z = 1/(1 + h A) lies in (0, 1], and the exponential is a smooth function of it.
    """
    if not time:
        return vectors
    h, size = time / (0.7 * DEGREE), vectors.size
    scale = 1 + h * matrix.diagonal()[:, None]
    shifted = LinearOperator(
        (size, size), lambda v: v + h * (matrix @ v.reshape(vectors.shape)).ravel(), dtype=vectors.dtype
    )
    jacobi = LinearOperator(
        (size, size), lambda v: (v.reshape(vectors.shape) / scale).ravel(), dtype=vectors.dtype
    )

    def argument(v: np.ndarray) -> np.ndarray:
        """2z − 1, which lies in Chebyshev's interval."""
        solution, unconverged = cg(shifted, v, rtol=1e-10, maxiter=5000, M=jacobi)
        if unconverged:
            raise ArithmeticError(f"The evolution to tau={time} did not converge. Choose a shorter time.")
        return 2 * solution - v

    series = Chebyshev.interpolate(lambda z: np.exp(-time * (1 / z - 1) / h), DEGREE, domain=(0, 1))
    previous, current = vectors.ravel(), argument(vectors.ravel())
    total = series.coef[0] * previous + series.coef[1] * current
    for coefficient in series.coef[2:]:
        previous, current = current, 2 * argument(current) - previous
        total += coefficient * current
    return total.reshape(vectors.shape)
