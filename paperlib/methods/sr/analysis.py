"""From an optimisation's stored history to its errors and warnings."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ... import checks
from ...analysis.blocks import error_of_mean, estimate, with_estimates


def analyse(raw: xr.Dataset) -> xr.Dataset:
    """Estimates, errors and warnings from a stored history."""
    result = with_estimates(raw)
    averaged = raw.isel(iteration=slice(raw.sizes["iteration"] // 2, None))
    errors, tau = error_of_mean(averaged.history)
    result["independent_samples"] = "parameter", averaged.sizes["iteration"] / (2 * tau)
    result["parameters_error"] = "parameter", errors * (np.nan if raw.attrs["failure"] else 1)
    return checks.report_doubts(result, _doubts(result, averaged))


def _doubts(result: xr.Dataset, averaged: xr.Dataset) -> Iterator[str]:
    energies, changes = averaged.energy_history.values, np.diff(averaged.history, axis=0)
    if result.attrs["failure"]:
        yield (
            f"Stopped after {result.sizes['iteration']} iterations, with the last good parameters kept. "
            f"{result.attrs['failure']} Try a smaller step."
        )
        return
    if len(energies) < 8:
        yield "The run is too short for error bars on its parameters. Raise iterations."
        return
    # Past δt = 1/Λ, with Λ the highest excitation that a parameter reaches, each step undoes the last.
    swings = np.any(np.sum(changes[1:] * changes[:-1], 0) < -0.85 * np.sum(changes**2, 0))
    if len(changes) > 20 and swings:
        yield "The steps overshoot: a parameter swings back and forth. Try a smaller step."
    mean, error = estimate(energies)
    if result.energy - mean > 4 * np.hypot(error, result.energy_error) + 1e-7:
        yield "The averaged parameters lose energy against those that were averaged. Try a smaller step."
    (early, early_error), (late, late_error) = map(estimate, np.array_split(energies, 2))
    high = energies > np.median(energies) + 5 * np.median(averaged.energy_history_error.values)
    if early - late > 4 * np.hypot(early_error, late_error) + 1e-7:
        yield "The energy was still falling while the parameters were averaged. Raise iterations."
    elif len(changes) > 20 and not swings and high.mean() > 0.1:  # a tenth of a short run is chance
        yield "Noise threw the parameters off their optimum while they were averaged. Raise iterations."
