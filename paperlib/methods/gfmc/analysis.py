"""From the stored blocks of a GFMC run to its estimates, errors and warnings."""

import json
from collections.abc import Iterator

import numpy as np
import xarray as xr

from ...analysis import correlations
from ...analysis.blocks import FEWEST_SAMPLES, error_of_mean, estimate, independent_samples, with_estimates
from ...analysis.doubts import Doubt, concluded, doubt
from ...analysis.fits import fit_decay
from ...analysis.labels import energy_unit
from ...running.provenance import rebuild
from ...walk.markov import rounding_doubts, with_rounding
from ...walk.rare_moves import DOMINANT
from ..magnetism import with_physical_momenta
from .missed import missed, with_missed_energy

POOR_GUIDE = 0.1  # the share of the energy that projection may gain; the paper's guides leave under 0.05
CALM_WEIGHTS = 0.95  # of efficiency; below it, the walkers feel the pull of something they seldom reach
FORBIDDEN = 1 / 3  # the share of H_eff's moves that may be too rare to be made
SLOWEST = 0.1  # moves per walker in a time of 1/J; the paper's guides make a third of a move per site
FAINTEST_MEMORY = 0.005  # a finite population leaves about as much by itself
_CORRELATIONS = ("structure_factor", "spin_correlation", "dimer_correlation")
_IN_TIME = {"decay_power_blocks": "decay_blocks", "slope_power_blocks": "decay_slope_blocks"}


def analyse(raw: xr.Dataset) -> xr.Dataset:
    result = correlations.expand(correlations.expand(raw), "plain_")
    for name in _CORRELATIONS:
        if f"{name}_blocks" in result and f"{name}_blocks" not in raw:  # a combined run has both already
            result[f"forward_{name}_blocks"] = result[f"{name}_blocks"]
            result[f"{name}_blocks"] = result[f"{name}_blocks"].isel(forward_time=-1, drop=True)
    for stored, name in _IN_TIME.items():
        if stored in raw:
            whole = correlations.whole_zone(raw[stored].values, raw.attrs["l1"])
            result = result.drop_vars(stored)
            result[name] = ("long_block", "n1", "n2", "tau"), np.moveaxis(whole, 1, -1)
    if "decay_blocks" in result:
        blocks = [result[name].values.astype(float) for name in _IN_TIME.values() if name in result]
        result.update(fit_decay(result.tau.values, *blocks, unit=energy_unit(raw)))

    corrected = raw.corrected_energy_blocks
    result["population_bias_blocks"] = corrected.isel(correction_time=0, drop=True) - raw.energy_blocks
    result["residual_bias_blocks"] = raw.energy_blocks - corrected.isel(correction_time=-1, drop=True)
    if "structure_factor_blocks" in result:
        result["forward_drift_blocks"] = _forward_drift(result.forward_structure_factor_blocks)
    result = with_estimates(with_missed_energy(result))
    if "visits" in raw:
        result = correlations.with_least_errors(_with_typical_memory(result))
    result = correlations.with_largest_transverse_error(result)
    result["energy_error"] = with_rounding(result)
    result["independent_samples"] = independent_samples(raw.energy_blocks)
    return concluded(with_physical_momenta(result), _doubts(result))


def _with_typical_memory(result: xr.Dataset) -> xr.Dataset:
    """No correlation gets a shorter autocorrelation time than the median of its kind.

    They all follow the same few families, and one series of blocks is too short to show that reliably.
    """
    plain = [f"plain_{name}" for name in _CORRELATIONS]
    for name in (name for name in (*_CORRELATIONS, *plain) if name in result):
        tau = error_of_mean(result[f"{name}_blocks"])[1]
        result[f"{name}_error"] = result[f"{name}_error"] * np.sqrt(np.maximum(np.median(tau) / tau, 1))
        if name not in plain:
            result[f"forward_{name}_error"][-1] = result[f"{name}_error"].values
    return result


def _forward_drift(forward: xr.DataArray) -> xr.DataArray:
    """The relative change of S(q) over the second half of the forward time, at the mixed estimate's peak."""
    mixed = forward.isel(forward_time=0, drop=True).mean("long_block")
    peak = forward.isel(correlations.peak(mixed), drop=True)
    halfway, last = _halfway_and_last(peak)
    return (last - halfway) / last.mean()


def _halfway_and_last(forward: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    halfway = forward.sel(forward_time=float(forward.forward_time[-1]) / 2, method="pad", drop=True)
    return halfway, forward.isel(forward_time=-1, drop=True)


def _has_slow_remainder(result: xr.Dataset) -> bool:
    """Whether a slow mode of H_eff may leave the correlations more than two standard errors still to move.

    A flat curve is no proof of convergence, as a slow mode moves it slowly. But such a mode also makes
    walkers resemble their ancestors. If that memory shrinks by a factor ρ over the second half of the forward
    time, then ρ/(1 − ρ) times the change over that half is still to come.
    """
    if "forward_memory" not in result or result.sizes["forward_time"] == 1:
        return False
    halfway, last = _halfway_and_last(result.forward_memory)
    if not last > max(4 * result.forward_memory_error[-1], FAINTEST_MEMORY):
        return False
    if last > 0.99:  # the walkers stand still, so their curves are flat whatever is to come
        return True
    for name in _CORRELATIONS:
        if name in result:
            change = np.hypot(*estimate(np.subtract(*_halfway_and_last(result[f"forward_{name}_blocks"]))))
            if np.any(change * float(last) > 2 * (result[f"{name}_error"] + 1e-6) * (halfway - last)):
                return True
    return False


def _doubts(result: xr.Dataset) -> Iterator[Doubt]:
    yield from rounding_doubts(result)
    steer = "" if "importance" in result else " importance='auto' may help more."
    if not np.isfinite(result.energy) or (result.k_inverse > 1 and result.trapped_weight > 1e-3):
        yield doubt("collapse", result)
        return  # the other diagnostics mean nothing then
    if result.weight_efficiency < 0.5 or (
        result.residual_bias > max(3 * result.residual_bias_error, result.energy_error)
    ):
        yield doubt("small population", result, steer=steer)
    yield from _doubts_of_the_guide(result)
    if (result.sizes["block"] if _is_exact(result) else result.independent_samples) < FEWEST_SAMPLES:
        yield doubt("too short", result, length="time")
    if "forward_drift" in result:
        if result.forward_families < 3:
            yield doubt("few families", result, steer=steer)
        elif abs(result.forward_drift) > max(3 * result.forward_drift_error, 0.01):
            yield doubt("forward drift", result, steer=steer)
        elif _has_slow_remainder(result):
            yield doubt("slow mode", result)


def _doubts_of_the_guide(result: xr.Dataset) -> Iterator[Doubt]:
    gain = float(result.get("missed_energy", 0))
    is_poor = result.get("guide_energy", result.energy) - result.energy > POOR_GUIDE * abs(result.energy)
    is_confined = "rare_share" in result and missed(result, "rare_share") > FORBIDDEN
    # A wrong phase weakens a move as a small ratio does, and no search finds those.
    model = rebuild(json.loads(result.attrs["inputs"])["model"])
    is_complex = "fixed_phase" in result.attrs or not model.is_real
    has_wrong_phases = is_complex and result.guide_energy - result.energy > POOR_GUIDE * model.unit
    if result.get("hidden_level", np.inf) < result.energy - 3 * result.energy_error:
        yield doubt("hidden level", result)
    elif gain > DOMINANT * result.energy_error:
        yield doubt("missed energy", result)
    elif (
        is_confined or has_wrong_phases or (gain > 0 and is_poor and result.weight_efficiency < CALM_WEIGHTS)
    ):
        yield doubt("poor guide", result)
    elif _has_hardly_moved(result):
        yield doubt("few moves", result)


def _has_hardly_moved(result: xr.Dataset) -> bool:
    """An exact guide needs no moves. But its start, which `moves` counts too, must not have been frozen."""
    if _is_exact(result):
        return not (result.moves or result.attrs.get("saturated"))
    inputs = json.loads(result.attrs["inputs"])
    time = inputs.get("length") or inputs["time"] * inputs.get("populations", 1)  # combined, or single
    return bool(result.moves < SLOWEST * energy_unit(result) * inputs["walkers"] * time)


def _is_exact(result: xr.Dataset) -> bool:
    return bool(result.energy_blocks.std() < 1e-6 * energy_unit(result))
