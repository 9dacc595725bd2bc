"""From a stored optimisation to its errors and warnings."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from ... import checks
from ...analysis.blocks import error_of_mean, estimate, with_estimates
from ...analysis.labels import energy_unit, labelled
from ...running.inputs import inputs_of
from .sampling import Landscape

STRETCHES = 4  # into which the history is cut


def analyse(raw: xr.Dataset) -> xr.Dataset:
    result = with_estimates(raw).assign(history=_in_final_gauge(raw))
    late = raw.isel(iteration=slice(raw.sizes["iteration"] // 2, None))
    errors, tau = error_of_mean(late.history)
    result["independent_samples"] = "parameter", late.sizes["iteration"] / (2 * tau)
    if "parameters_error" not in raw:  # version 1 averaged the history, and had no rounds of Newton's method
        result["parameters_error"] = "parameter", errors * (np.nan if raw.attrs["failure"] else 1)
    return checks.report_doubts(labelled(result), _doubts(result, late))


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
    if result.attrs["failure"]:
        yield (
            f"Stopped after {result.sizes['iteration']} iterations, with the last good parameters kept. "
            f"{result.attrs['failure']} Try a smaller step."
        )
        return
    energies, changes = late.energy_history.values, np.diff(late.history, axis=0)
    if len(energies) < 8:
        yield "The run is too short to judge if its parameters have settled. Raise iterations."
        return
    # Past δt = 1/Λ, with Λ the highest excitation that a parameter reaches, each step undoes the last.
    swings = np.any(np.sum(changes[1:] * changes[:-1], 0) < -0.85 * np.sum(changes**2, 0))
    if len(changes) > 20 and swings:
        yield "The steps overshoot: a parameter swings back and forth. Try a smaller step."
    final = result.energy, result.energy_error
    first = result.energy_history[0], result.energy_history_error[0]
    if is_above(final, first):
        yield "The energy ended above that of the start. Try a smaller step, or more samples."
    elif is_above(final, estimate(energies)):
        yield "The final parameters lose energy against the last iterations. Try a smaller step."
    elif is_above(final, _lowest_stretch(result), sigmas=5):  # the lowest of several is lucky by about one
        yield "The run passed through a lower energy than it ended on. Try a smaller step, or more samples."
    if is_above(*map(estimate, np.array_split(energies, 2))):
        yield "The energy was still falling in the second half of the iterations. Raise iterations."
    elif "rounds" not in result:
        yield from _doubts_of_an_average(result, late, len(changes) > 20 and not swings)
    elif not result.has_settled:
        yield "Newton's method still finds a force well above its noise. Raise iterations or samples."
    if "final_energy" in result:
        ends = zip(result.final_energy.values, result.final_energy_error.values, strict=True)
        if higher := [end[0] for end in ends if is_above(end, final)]:
            yield (
                f"The starts disagree: {len(higher)} of {result.sizes['start']} ended higher, by up to "
                f"{max(higher) - float(result.energy):.2g} per site. This is the lowest, and a still lower "
                "minimum may exist. Raise starts."
            )
    if "rival_energy" in result and is_above(final, (result.rival_energy, 0.0)):
        yield (
            f"Decoupled chains would have a lower energy than {float(result.energy):.4f}. This is a local "
            "minimum, or the wrong kind of state. Try another start."
        )


def _lowest_stretch(result: xr.Dataset) -> tuple[float, float]:
    """A rare sample can throw SR into another minimum. Its way there spoils the mean of the late energies."""
    stretches = np.array_split(np.arange(result.sizes["iteration"]), STRETCHES)
    lowest = result.isel(iteration=min(stretches, key=lambda one: result.energy_history.values[one].mean()))
    errors = lowest.energy_history_error.values
    return float(lowest.energy_history.mean()), float(np.linalg.norm(errors)) / len(errors)


def _is_above(one: tuple, other: tuple, *, unit: float, sigmas: float = 4) -> bool:
    """For two estimates with their errors."""
    return bool(one[0] - other[0] > sigmas * np.hypot(one[1], other[1]) + 1e-7 * unit)


def _doubts_of_an_average(result: xr.Dataset, late: xr.Dataset, is_long: bool) -> Iterator[str]:
    """For a run of version 1."""
    energies = late.energy_history.values
    high = energies > np.median(energies) + 5 * np.median(late.energy_history_error.values)
    if is_long and high.mean() > 0.1:  # a tenth of a short run is chance
        yield "Noise threw the parameters off their optimum while they were averaged. Raise iterations."
    if stuck := result.parameter.values[np.ptp(result.history.values, axis=0) == 0].tolist():
        yield f"{', '.join(stuck)} never moved, and may sit on a saddle. Optimise again, without this store."
