"""How the energy depends on the number of walkers."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ... import checks
from ...analysis.fits import extrapolate
from ...analysis.labels import labelled
from ...model import Heisenberg
from ...states.ansatz import Ansatz
from .run import run_gfmc


def scan_walkers(
    model: Heisenberg,
    state: Ansatz,
    k: float | str = "auto",
    walkers: Sequence[int] = (125, 250, 500, 1000),
    time: float | None = None,
    **options: Any,
) -> xr.Dataset:
    """`run_gfmc` with these `options` for each number n of `walkers`, and the fit E(n) = energy + c / n.

    Returns `scanned_energy(walkers)`, the limit `energy`, and `bias` = c / n at the largest population.
    """
    numbers = sorted({checks.count("walkers", n, 2) for n in np.atleast_1d(walkers)})
    if len(numbers) < 2:
        raise ValueError(f"walkers={walkers!r} is no scan. Give two or more different numbers.")
    *smaller, largest = numbers
    last = run_gfmc(model, state, k, largest, time, **options)  # first, so that a refusal comes at once
    # The others are meant to be too small.
    with warnings.catch_warnings(action="ignore", category=checks.SimulationWarning):
        runs = [*(run_gfmc(model, state, k, n, time, **options) for n in smaller), last]
    scan = xr.Dataset(coords={"walkers": numbers})
    for name in ("energy", "energy_error", "weight_efficiency"):
        scan[f"scanned_{name}"] = "walkers", [float(run[name]) for run in runs]
    fit = extrapolate(largest / scan.walkers, scan.scanned_energy, scan.scanned_energy_error + 1e-15)
    (energy, bias), (energy_error, bias_error) = fit.coefficient.values, fit.coefficient_error.values
    scan = scan.assign(
        energy=energy, energy_error=energy_error, bias=bias, bias_error=bias_error, p_value=fit.p_value
    )
    return labelled(scan)
