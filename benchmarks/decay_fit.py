"""Is a miss in Figure 3 the fault of the simulation or of the fit? Compares both with the exact S(k, τ)."""

import numpy as np
import scipy.linalg
import xarray as xr

import paperlib
from paperlib.analysis.fits import fit_decay
from paperlib.exact import sums
from paperlib.paper import files

LEVELS = 70  # Lanczos vectors, which are plenty for the few low levels that survive in a fit


def stored_run() -> xr.Dataset:
    data = files.ROOT / "data"
    names = xr.load_dataset(data / "fig03.nc").runs.split()
    return paperlib.load_run(data / "runs" / f"{next(name for name in names if name.startswith('gfmc'))}.nc")


def levels_and_weights(matrix, bra: np.ndarray, ket: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """⟨bra| exp(−τ matrix) |ket⟩ is the sum of weight × exp(−τ level)."""
    previous, current, coupling = 0 * ket, ket / np.linalg.norm(ket), 0.0
    rows = []
    for _ in range(LEVELS):
        moved = matrix @ current - coupling * previous
        diagonal = current @ moved
        moved -= diagonal * current
        coupling = np.linalg.norm(moved)
        rows.append((diagonal, coupling, bra @ current))
        previous, current = current, moved / coupling
    diagonals, couplings, overlaps = np.transpose(rows)
    levels, vectors = scipy.linalg.eigh_tridiagonal(diagonals, couplings[:-1])
    return levels, np.linalg.norm(ket) * vectors[0] * (overlaps @ vectors)


if __name__ == "__main__":
    run = stored_run()
    model, state = paperlib.inputs_of(run)
    length, tau = model.lattice.sites, run.tau.values
    basis = sums.build_basis(model, bytes_per_bond=48)
    psi = sums.amplitudes(state, basis.spins())
    matrix, guide = sums.effective_hamiltonian(model, basis, psi, 1.0), np.abs(psi) / np.linalg.norm(psi)
    energy, ground = sums.projected_guide(matrix, guide)
    triplets = paperlib.ring_levels(length)

    print("k L/2π  exact level  fit of the run  fit of the exact curve  largest |z| of S in the fit")
    for n in range(1, length // 2 + 1):
        wave = basis.spins() @ np.exp(2j * np.pi * n * np.arange(length) / length).real / 2
        levels, weights = levels_and_weights(matrix, wave * guide, wave * ground)
        weights *= (1 if 2 * n == length else 2) / (length * guide @ ground)  # a cosine holds k and −k
        terms = weights * np.exp(-np.outer(tau, levels - energy))
        exact = {"decay": terms.sum(1), "decay_slope": terms @ (levels - energy)}

        # The noise of the run, put around the exact curve, keeps the weights of the fit.
        found = run.isel(n1=[n, n])  # twice, because the first momentum is never fitted
        centred = [
            (found[f"{name}_blocks"] - found[f"{name}_blocks"].mean("long_block")).values + curve
            for name, curve in exact.items()
        ]
        noiseless = fit_decay(tau, *centred).excitation_energy.values[1, 0]
        found = found.isel(n1=0, n2=0)
        z = ((found.decay - exact["decay"]) / found.decay_error).sel(
            tau=slice(found.fit_start, found.fit_end)
        )
        level = float(triplets.level.sel(n1=n) - triplets.ground_energy)
        fit = paperlib.format_estimate(found.excitation_energy, found.excitation_energy_error)
        print(f"{n:<8}{level:<13.4f}{fit:<16}{noiseless:<24.4f}{float(abs(z).max()):.1f}")
