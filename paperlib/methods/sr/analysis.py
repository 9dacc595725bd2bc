"""From a stored optimisation to its errors and warnings."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from ...analysis.blocks import error_of_mean, estimate, with_estimates
from ...analysis.doubts import concluded, doubt
from ...analysis.labels import energy_unit
from ...running.inputs import inputs_of
from ...walk.stripes import stripe_doubts
from .sampling import Landscape

STRETCHES = 4  # into which the history is cut


def analyse(raw: xr.Dataset) -> xr.Dataset:
    result = with_estimates(raw).assign(history=_in_final_gauge(raw))
    late = raw.isel(iteration=slice(raw.sizes["iteration"] // 2, None))
    tau = error_of_mean(late.history)[1]
    result["independent_samples"] = "parameter", late.sizes["iteration"] / (2 * tau)
    return concluded(result, _doubts(result, late))


def _in_final_gauge(raw: xr.Dataset) -> xr.DataArray:
    """The history. If it ends on another copy of the state than `parameters`, each step takes the nearest."""
    try:
        landscape = Landscape(*inputs_of(raw), tuple(raw.parameter.values.tolist()), 0, 1, "auto")
    except ValueError:  # a user's class that is not defined here
        return raw.history
    nearest, steps = partial(landscape.nearest_copy, to=raw.parameters.values), raw.history.values
    if not len(steps) or np.array_equal(nearest(steps[-1]), steps[-1]):
        return raw.history
    return raw.history.copy(data=np.array([nearest(step) for step in steps]))


def _doubts(result: xr.Dataset, late: xr.Dataset) -> Iterator[str]:
    is_above = partial(_is_above, unit=energy_unit(result))
    yield from stripe_doubts(result)
    if result.attrs["failure"]:
        yield doubt("stopped", result)
        return
    energies, changes = late.energy_history.values, np.diff(late.history, axis=0)
    if len(energies) < 8:
        yield doubt("too few iterations", result)
        return
    # Past δt = 1/Λ, with Λ the highest excitation that a parameter reaches, each step undoes the last.
    swings = np.any(np.sum(changes[1:] * changes[:-1], 0) < -0.85 * np.sum(changes**2, 0))
    if len(changes) > 20 and swings:
        yield doubt("overshoot", result)
    final = result.energy, result.energy_error
    first = result.energy_history[0], result.energy_history_error[0]
    if is_above(final, first):
        yield doubt("above the start", result)
    elif is_above(final, estimate(energies)):
        yield doubt("above the last iterations", result)
    elif is_above(final, _lowest_stretch(result), sigmas=5):  # the lowest of several is lucky by about one
        yield doubt("above an earlier stretch", result)
    if is_above(*map(estimate, np.array_split(energies, 2))):
        yield doubt("still falling", result)
    elif not result.get("has_settled", True):
        yield doubt("force remains", result)
    if "final_energy" in result:
        ends = zip(result.final_energy.values, result.final_energy_error.values, strict=True)
        if higher := [end[0] for end in ends if is_above(end, final)]:
            yield doubt("starts disagree", result, higher=len(higher), excess=max(higher) - result.energy)
    if "rival_energy" in result and is_above(final, (result.rival_energy, 0.0)):
        yield doubt("above decoupled chains", result)


def _lowest_stretch(result: xr.Dataset) -> tuple[float, float]:
    """A rare sample can throw SR into another minimum. Its way there spoils the mean of the late energies."""
    stretches = np.array_split(np.arange(result.sizes["iteration"]), STRETCHES)
    lowest = result.isel(iteration=min(stretches, key=lambda one: result.energy_history.values[one].mean()))
    errors = lowest.energy_history_error.values
    return float(lowest.energy_history.mean()), float(np.linalg.norm(errors)) / len(errors)


def _is_above(one: tuple, other: tuple, *, unit: float, sigmas: float = 4) -> bool:
    """For two estimates with their errors."""
    return bool(one[0] - other[0] > sigmas * np.hypot(one[1], other[1]) + 1e-7 * unit)
