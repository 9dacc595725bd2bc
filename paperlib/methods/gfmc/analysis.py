"""From the stored blocks of a GFMC run to its estimates, errors and warnings."""

import json
import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from ...analysis import correlations
from ...analysis.blocks import (
    FEWEST_SAMPLES,
    beyond_noise,
    error_of_mean,
    estimate,
    independent_samples,
    noise_of,
    widened,
    with_estimates,
)
from ...analysis.doubts import Doubt, concluded, doubt, too_short
from ...analysis.fits import fit_decay
from ...analysis.labels import energy_unit
from ...running.provenance import rebuild
from ...walk.markov import rounding_doubts, with_rounding
from ..magnetism import with_physical_momenta
from .missed import FEWEST_VISITS, SMALL_CLUSTER, missed, with_missed_energy

POOR_GUIDE = 0.1  # the share of the energy that projection may gain; the paper's guides leave under 0.05
CALM_WEIGHTS = 0.95  # of efficiency; below it, the walkers feel the pull of something they seldom reach
JAGGED = 5  # the mean factor by which the rarest visits raise a weight; it is under 2 for sound guides
FORBIDDEN = 1 / 3  # the share of H_eff's moves that may be too rare to be made
SLOWEST = 0.1  # moves per walker in a time of 1/J; the paper's guides make a third of a move per site
SETTLING = 10.0  # 1/J, in which the paper's guides are projected
MOST_WALKERS = 4096  # a run that has so many takes no more by itself
STUCK = 0.9  # of the memory, that may outlast half of the forward time
WALKERS_PER_VARIANCE = 1500  # of one interval's weights; their efficiency is then about 0.9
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
            whole = correlations.whole_zone(correlations.lattice_of(raw), raw[stored].values)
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
    missed_energy = max(float(result.get("missed_energy", 0)), _hidden_gap(result))
    if "visits" in raw:
        result = correlations.with_least_errors(
            _with_typical_memory(result), missed_energy / energy_unit(raw)
        )
    if "transverse_correlation" in result:  # a bond's energy is its coupling times this correlation
        couplings = np.abs(rebuild(_inputs(raw)["model"]).transverse)
        result = correlations.with_least_mixed_error(result, missed_energy / couplings[couplings > 0].min())
    beyond_reach = 0
    if _is_jagged(result):  # the energy misses a known share of its gain, but a correlation any share
        beyond_reach = (result.guide_energy - result.energy) / 4
        result = widened(result, **dict.fromkeys(correlations.estimates(_inputs(raw)["measure"]), np.inf))
    result["energy_bias"] = math.hypot(
        _population_bias(result), _unprojected(result), missed_energy, beyond_reach
    )
    result["energy_error"] = with_rounding(result)
    result = widened(result, energy=result.energy_bias, **_forward_biases(result))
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


def _fading(result: xr.Dataset) -> float:
    """The factor ρ by which walkers resemble their ancestors less after the second half of the forward time.

    It is zero if they have forgotten them.
    """
    if "forward_memory" not in result or result.sizes["forward_time"] == 1:
        return 0.0
    halfway, last = _halfway_and_last(result.forward_memory)
    # A bias grows as the root of the memory, so even a faint one counts, down to the share of one walker.
    faintest = max(3 * result.forward_memory_error[-1], 1 / result.effective_walkers)
    return float(last / halfway) if last > faintest else 0.0


def _forward_biases(result: xr.Dataset) -> dict[str, np.ndarray]:
    """How far each correlation may still move: ρ/(1 − ρ) times its change over the second half.

    For a clear change ρ is taken as 1/3. But a flat curve is no proof of convergence, since a slow mode moves
    it slowly. Such a mode shows in `_fading`.
    """
    rho, biases = np.clip(_fading(result), 0, STUCK), {}
    for name in (name for name in _CORRELATIONS if name in result and result.sizes["forward_time"] > 1):
        change = np.subtract(*_halfway_and_last(result[f"forward_{name}_blocks"]))
        biases[name] = np.fmax(beyond_noise(change) / 2, np.hypot(*estimate(change)) * rho / (1 - rho))
    return biases


def needs_longer_forward(result: xr.Dataset) -> bool:
    return _fading(result) < STUCK and any(
        bias.max() > noise_of(result, name).max() + 1e-6 for name, bias in _forward_biases(result).items()
    )


def _population_bias(result: xr.Dataset) -> float:
    """What the correcting factors have left, judging by those of twice their span."""
    return 2 * float(beyond_noise(result.residual_bias_blocks))


def _unprojected(result: xr.Dataset) -> float:
    """What projection may still gain per site, if the walkers move so seldom that they fall into groups.

    A time T cannot tell apart two groups whose energies differ by less than 1/T, and they differ by no more
    than the local energy varies. That counts for the share of walkers who stay put for a `SETTLING` time.
    """
    inputs = _inputs(result)
    spread = math.sqrt(max(inputs["walkers"] / result.effective_walkers - 1, 0)) / inputs["interval"]
    gain = min(spread, 1 / _duration(result)) / correlations.lattice_of(result).sites
    return gain * math.exp(-_mobility(result) * SETTLING / energy_unit(result))


def _hidden_gap(result: xr.Dataset) -> float:
    """How far the energy lies above a level of H_eff that a search has found, if that is more than noise."""
    gap = float(result.energy - result.get("hidden_level", np.inf))
    return gap if gap > 3 * noise_of(result, "energy") + 1e-6 * energy_unit(result) else 0.0


def _is_jagged(result: xr.Dataset) -> bool:
    """Whether the rarest visits multiply their walkers' weights many times, on a lattice too large to search.

    The ground state of H_eff then lies largely where the guide is erratic. A population dies out there, and a
    larger one gains little. On the square lattice it missed up to a quarter of what it had gained.
    """
    sites = correlations.lattice_of(result).sites
    gains = result.get("missed_energy", 0) * sites * _walker_time(result)
    return bool(sites > SMALL_CLUSTER and gains > JAGGED * FEWEST_VISITS)


def wanted_walkers(result: xr.Dataset, walkers: int) -> int:
    """More, if these bias the result or waste much of the work. Starting again must be worth its cost."""
    fitting = WALKERS_PER_VARIANCE * (walkers / float(result.effective_walkers) - 1)
    fitting = min(max(fitting, 256 if "forward_families" in result else 1), 1024)
    if fitting > 3 * walkers:
        return 2 ** round(np.log2(fitting))
    is_biased = _population_bias(result) > noise_of(result, "energy") + 1e-7 * energy_unit(result)
    can_help = walkers < MOST_WALKERS and not (_has_collapsed(result) or _is_jagged(result))
    return min(4 * walkers, MOST_WALKERS) if can_help and (is_biased or _why_too_few(result)) else walkers


def _why_too_few(result: xr.Dataset) -> str:
    if result.weight_efficiency < 0.5:
        return f"correcting for its size leaves {result.weight_efficiency:.0%} of the samples"
    return "forward walking ends on under three families" if result.get("forward_families", 3) < 3 else ""


def is_misguided(result: xr.Dataset) -> bool:
    """Whether the walkers miss places where the guide is small, or are jolted by their visits there."""
    is_biased = result.missed_energy > noise_of(result, "energy") / 2 + 1e-7 * energy_unit(result)
    is_jolted = result.weight_efficiency < 0.9
    return bool(is_biased or is_jolted or _why_unreached(result) or _has_hardly_moved(result))


def _has_collapsed(result: xr.Dataset) -> bool:
    return bool(not np.isfinite(result.energy) or (result.k_inverse > 1 and result.trapped_weight > 1e-3))


def _doubts(result: xr.Dataset) -> Iterator[Doubt]:
    yield from rounding_doubts(result)
    if _has_collapsed(result):
        yield doubt("collapse", result)
        return  # the other diagnostics mean nothing then
    if why := _why_too_few(result):
        yield doubt("small population", result, why=why)
    if why := _why_unreached(result):
        yield doubt("near nodes", result, why=why)
    elif _has_hardly_moved(result):
        yield doubt("frozen", result, why="the guide all but forbids every move")
    elif _fading(result) > STUCK:
        yield doubt("frozen", result, why="the walkers keep resembling their ancestors")
    if (result.sizes["block"] if _is_exact(result) else result.independent_samples) < FEWEST_SAMPLES:
        yield too_short(result, "time")


def _why_unreached(result: xr.Dataset) -> str:
    """Signs that H_eff has a lower level, whose energy the run cannot tell."""
    if _hidden_gap(result):
        return f"H_eff has a level there, at {result.hidden_level:.4g} per site or below"
    if "rare_share" in result and missed(result, "rare_share") > FORBIDDEN and not _is_exact(result):
        return "over a third of the allowed moves lead there"
    return "a lower level may lie beyond them" if _is_poor(result) or _is_jagged(result) else ""


def _is_poor(result: xr.Dataset) -> bool:
    inputs = _inputs(result)
    gain = 0 if inputs.get("importance") == "flat" else result.get("guide_energy", np.nan) - result.energy
    # A wrong phase weakens a move as a small ratio does, and no search finds those.
    is_complex = "fixed_phase" in result.attrs or not rebuild(inputs["model"]).is_real
    has_wrong_phases = is_complex and gain > POOR_GUIDE * energy_unit(result)
    is_pulled = result.get("missed_energy", 0) > 0 and result.weight_efficiency < CALM_WEIGHTS
    return bool(has_wrong_phases or (is_pulled and gain > POOR_GUIDE * abs(result.energy)))


def _has_hardly_moved(result: xr.Dataset) -> bool:
    """An exact guide needs no moves. But its start, which `moves` counts too, must not have been frozen."""
    if _is_exact(result):
        return not (result.moves or result.attrs.get("saturated"))
    return _mobility(result) < SLOWEST * energy_unit(result)


def _mobility(result: xr.Dataset) -> float:
    """The moves of one walker in unit time."""
    return float(result.moves) / _walker_time(result)


def _walker_time(result: xr.Dataset) -> float:
    return _inputs(result)["walkers"] * _duration(result) * _inputs(result).get("populations", 1)


def _duration(result: xr.Dataset) -> float:
    """How long each population has measured. A combined run knows only the sum of all."""
    return _inputs(result).get("time") or _inputs(result)["length"]


def _inputs(result: xr.Dataset) -> dict:
    return json.loads(result.attrs["inputs"])


def _is_exact(result: xr.Dataset) -> bool:
    return bool(result.energy_blocks.std() < 1e-6 * energy_unit(result))
