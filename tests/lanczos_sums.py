"""The Lanczos step by applying H to a whole vector, and Monte Carlo over it for drawn systems."""

import warnings
from functools import cache

import numpy as np
from scipy.optimize import minimize_scalar

from paperlib import SimulationWarning, run_lanczos
from paperlib.exact.diagonalisation import apply_hamiltonian, build_basis
from paperlib.exact.sums import amplitudes

NAMES = ("start_energy", "start_variance", "energy", "variance", "alpha", "extrapolated_energy")


@cache
def exact_step(model, state):
    basis, sites = build_basis(model, ups=state.ups), model.lattice.sites

    def h(vector):
        return apply_hamiltonian(model, basis, vector)

    def measure(vector):
        vector = vector / np.linalg.norm(vector)
        applied = h(vector)
        energy = np.vdot(vector, applied).real
        return energy / sites, np.linalg.norm(applied - energy * vector) ** 2 / sites

    psi = amplitudes(state, basis.spins())
    start, start_variance = measure(psi)
    if start_variance < 1e-12:
        return dict(zip(NAMES, (start, 0, start, 0, 0, start), strict=True))
    direction = h(psi) - start * sites * psi
    bounds = 0, np.pi / 2  # of the angle between ψ and the new state
    unit = np.sqrt(start_variance * sites)
    angle = minimize_scalar(
        lambda a: measure(psi - np.tan(a) / unit * direction)[0], bounds=bounds, options={"xatol": 1e-8}
    ).x
    alpha = -np.tan(angle) / unit
    energy, variance = measure(psi + alpha * direction)
    limit = energy - variance * (start - energy) / (start_variance - variance)
    return dict(zip(NAMES, (start, start_variance, energy, variance, alpha, limit), strict=True))


def z_scores(model, state, sweeps, seed):
    """For each of `NAMES`, or None if the run warns."""
    with warnings.catch_warnings(action="ignore", category=SimulationWarning):
        run = run_lanczos(model, state, sweeps, seed=seed, workers=1)
    if run.warnings:
        return None
    return [
        float((run[name] - exact) / run[f"{name}_error"]) for name, exact in exact_step(model, state).items()
    ]
