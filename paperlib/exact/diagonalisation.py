"""The true ground state, by Lanczos."""

import numpy as np
import xarray as xr
from scipy.sparse.linalg import LinearOperator, eigsh

from .. import checks
from ..analysis.doubts import doubt, report_doubts
from ..analysis.labels import labelled
from ..lattice import Lattice
from ..model import Heisenberg
from ..running.provenance import to_json
from .basis import Basis, apply_hamiltonian, averages, build_basis

MOST_SITES_IN_FULL = 24  # up to here every sector can be searched in a minute and a gigabyte


def lowest_level(matrix: LinearOperator, start: np.ndarray) -> tuple[float, np.ndarray]:
    if len(start) < 30:
        values, vectors = np.linalg.eigh(np.array([matrix @ unit for unit in np.eye(len(start))]).T)
    else:
        values, vectors = eigsh(matrix, 1, which="SA", v0=start, tol=1e-10)
    return values[0], vectors[:, 0]


def lowest_state(model: Heisenberg, basis: Basis) -> tuple[float, np.ndarray]:
    """The total energy, and the amplitude on one member of each class."""
    norm = np.sqrt(basis.sizes)
    matrix = LinearOperator(
        (len(norm),) * 2,
        lambda v: norm * apply_hamiltonian(model, basis, v.ravel() / norm),
        dtype=model.transverse.dtype,
    )
    energy, vector = lowest_level(matrix, np.random.default_rng(0).normal(size=len(norm)))
    return energy, vector / norm


def ground_state(model: Heisenberg, *, symmetric: bool = False, sz: float | None = None) -> xr.Dataset:
    """The exact `energy` per site and correlations, up to about 26 sites.

    It is the lowest state whose total Sᶻ is `sz`, by default 0 or −1/2. The correlations have the names and
    shapes of `run_vmc`'s.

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
    energy, psi = lowest_state(model, basis)
    inputs = {"inputs": to_json({"method": "ground_state", "model": model, "sz": sz})}
    if not symmetric:
        return averages(basis, psi, energy=energy / lattice.sites).assign_attrs(inputs)
    result = xr.Dataset({"energy": energy / lattice.sites, "energy_error": 0.0}, attrs=inputs)
    is_known = model in (Heisenberg(Lattice.chain(lattice.sites)), Heisenberg(Lattice.triangular(6, 6), 1))
    result.attrs["title"] = f"ground state, {model}"
    return report_doubts(
        labelled(result), [doubt("one sector", result)] if one_sector and not is_known else []
    )
