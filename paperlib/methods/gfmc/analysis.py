"""From the stored blocks of a GFMC run to its estimates, errors and warnings."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ... import checks
from ...analysis import correlations
from ...analysis.blocks import FEWEST_SAMPLES, independent_samples, too_short, with_estimates
from ...analysis.decay import fit_decay
from ...analysis.labels import labelled
from ...walk.precision import rounding_doubts, with_rounding

POOR_GUIDE = 0.1  # the share of the energy that projection may gain; the paper's guides leave under 0.05
CALM_WEIGHTS = 0.95  # of efficiency; below it, the walkers feel the pull of something they seldom reach
_IN_TIME = {"decay_power_blocks": "decay_blocks", "slope_power_blocks": "decay_slope_blocks"}
_STORED = (
    "corrected_energy_blocks",
    "energy_blocks",
    "weight_efficiency",
    "trapped_weight",
    "effective_walkers",
    "forward_families",
    "importance",
    "k_inverse",
    "k_inverse_error",
    "moves",
    "drift",
    "spoiled",
    "missed_energy",
    "guide_energy",
)


def analyse(raw: xr.Dataset) -> xr.Dataset:
    result = correlations.expand(raw)
    for name in ("structure_factor", "spin_correlation", "dimer_correlation"):
        if f"{name}_blocks" in result:
            result[f"forward_{name}_blocks"] = result[f"{name}_blocks"]
            result[f"{name}_blocks"] = result[f"{name}_blocks"].isel(forward_time=-1, drop=True)
    for stored, name in _IN_TIME.items():
        if stored in raw:
            whole = correlations.whole_zone(raw[stored].values, raw.attrs["l1"])
            result = result.drop_vars(stored)
            result[name] = ("long_block", "n1", "n2", "tau"), np.moveaxis(whole, 1, -1)
    if "decay_blocks" in result:
        blocks = [result[name].values.astype(float) for name in _IN_TIME.values() if name in result]
        result.update(fit_decay(raw.tau.values, *blocks))

    corrected = raw.corrected_energy_blocks
    result["population_bias_blocks"] = corrected.isel(correction_time=0, drop=True) - raw.energy_blocks
    result["residual_bias_blocks"] = raw.energy_blocks - corrected.isel(correction_time=-1, drop=True)
    if "structure_factor_blocks" in result:
        result["forward_drift_blocks"] = _forward_drift(result.forward_structure_factor_blocks)
    result = with_estimates(result)
    result["energy_error"] = with_rounding(result)
    result["independent_samples"] = independent_samples(raw.energy_blocks)
    return checks.report_doubts(labelled(result), _doubts(result))


def stored_form(result: xr.Dataset) -> xr.Dataset:
    """The inverse of `analyse`."""
    raw = result[[name for name in _STORED if name in result]].assign(
        correlations.contract(result, "forward_")
    )
    for stored, name in _IN_TIME.items():
        if name in result:
            half = np.moveaxis(result[name].values, -1, 1)[..., : result.attrs["l1"] // 2 + 1, :]
            raw[stored] = ("long_block", "tau", "half", "across"), half
    return raw.assign_coords(
        {name: result[name] for name in ("forward_time", "tau") if name in result.coords}
    )


def _forward_drift(forward: xr.DataArray) -> xr.DataArray:
    """The relative change of S(q) over the second half of the forward time, at the mixed estimate's peak."""
    mixed = forward.isel(forward_time=0, drop=True).mean("long_block")
    peak = forward.isel(mixed.argmax(...), drop=True)
    halfway = peak.sel(forward_time=float(peak.forward_time[-1]) / 2, method="pad", drop=True)
    last = peak.isel(forward_time=-1, drop=True)
    return (last - halfway) / last.mean()


def _doubts(result: xr.Dataset) -> Iterator[str]:
    yield from rounding_doubts(result)
    steer = "" if "importance" in result else " importance='auto' may help more."
    if not np.isfinite(result.energy) or (result.k_inverse > 1 and result.trapped_weight > 1e-3):
        yield (
            f"The weights collapsed: {float(result.trapped_weight):.1%} of them sit on configurations near a "
            "node, which K < 1 turns into traps. The energy is too low. Use k=1, or a better guide."
        )
        return  # the other diagnostics mean nothing then
    if result.weight_efficiency < 0.5 or (
        result.residual_bias > max(3 * result.residual_bias_error, result.energy_error)
    ):
        yield (
            "The population is too small: its bias may exceed the error bar "
            f"(the correcting factors removed {float(result.population_bias):.1g} per site and keep "
            f"{float(result.weight_efficiency):.0%} of the samples). Raise walkers, or use "
            f"scan_walkers.{steer}"
        )
    yield from _doubts_of_the_guide(result)
    exact = result.energy_blocks.std() < 1e-6 and result.sizes["block"] >= FEWEST_SAMPLES
    if result.independent_samples < FEWEST_SAMPLES and not exact:
        yield too_short(result, "time")
    if "forward_drift" in result:
        if result.forward_families < 3:
            yield (
                "Forward walking ends on fewer than three families. Raise walkers, or lower "
                f"forward_time.{steer}"
            )
        elif abs(result.forward_drift) > max(3 * result.forward_drift_error, 0.01):
            yield (
                f"Forward walking has not converged: the peak of S(q) still moves by "
                f"{float(result.forward_drift):.1%} over its second half. Raise forward_time.{steer}"
            )


def _doubts_of_the_guide(result: xr.Dataset) -> Iterator[str]:
    missed = float(result.get("missed_energy", 0))
    is_poor = result.get("guide_energy", result.energy) - result.energy > POOR_GUIDE * abs(result.energy)
    if missed > 2 * result.energy_error:
        yield (
            "The guide nearly vanishes on configurations that matter, and the walkers seldom reach them. "
            f"The energy may be too high by {missed:.1g} or more. Optimise the guide."
        )
    elif missed > 0 and is_poor and result.weight_efficiency < CALM_WEIGHTS:
        yield (
            f"The guide is poor, with an energy near {float(result.guide_energy):.2f}, and all but forbids "
            "some moves. A lower level may lie beyond them. Optimise the guide."
        )
