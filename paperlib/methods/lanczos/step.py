"""From the overlaps of ψ, Hψ and H²ψ to the best state (1 + α (H − E)) ψ, with errors and warnings."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...analysis.blocks import FEWEST_SAMPLES, estimate, independent_samples, with_estimates
from ...analysis.doubts import concluded, doubt
from ...analysis.labels import energy_unit
from ...walk.precision import rounding_doubts, with_rounding

EIGENSTATE = 1e-9  # J²; a smaller variance per site is rounding, and leaves no direction to step in
ROUNDING = 1e-6  # J², of `missed_variance`, which is no square and so feels it in first order
MOST_NEAR_NODES = 0.3  # of the variance; a typical state has a tenth there
CLEAR = 5  # standard errors, by which a divisor must stand clear of zero


class Step(NamedTuple):
    """Energies and variances are per site."""

    start_energy: float
    start_variance: float
    energy: float
    variance: float
    alpha: float
    extrapolated_energy: float


def best_step(gram: np.ndarray, reference: float, sites: int, unit: float) -> Step:
    """For the (3, 3) overlaps of the states (H − reference)^n ψ with n = 0, 1, 2."""
    start, start_variance = gram[0, 1], gram[1, 1] - gram[0, 1] ** 2
    energy, variance, alpha, limit = start, start_variance, 0.0, start
    if start_variance > EIGENSTATE * unit**2 * sites:
        basis = np.array([[1, -start], [0, 1]]) / (1, np.sqrt(start_variance))  # ψ and (H − E) ψ, normalised
        h = basis.T @ gram[:2, 1:] @ basis
        levels, states = np.linalg.eigh((h + h.T) / 2)
        best = basis @ states[:, 0]
        energy, alpha = levels[0], best[1] / states[0, 0]
        variance = best @ gram[1:, 1:] @ best - energy**2
        limit = energy - variance * (start - energy) / (start_variance - variance)
    return Step(
        start_energy=(reference + start) / sites,
        start_variance=start_variance / sites,
        energy=(reference + energy) / sites,
        variance=variance / sites,
        alpha=alpha,
        extrapolated_energy=(reference + limit) / sites,
    )


def _linearised(raw: xr.Dataset) -> np.ndarray:
    """(blocks, quantities): `best_step` to first order in each block's fluctuation."""
    gram, sites = raw.gram_blocks.values, raw.attrs["l1"] * raw.attrs["l2"]
    mean, reference, small = gram.mean(0), float(raw.reference_energy), 1e-5
    if not np.isfinite(mean).all():  # too short for a snapshot
        return np.full((len(gram), len(Step._fields)), np.nan)
    step = partial(best_step, reference=reference, sites=sites, unit=energy_unit(raw))
    here, nudged = np.array(step(mean)), np.array([step(mean + small * (block - mean)) for block in gram])
    return here + (nudged - nudged.mean(0)) / small


def analyse(raw: xr.Dataset) -> xr.Dataset:
    blocks = {
        f"{name}_blocks": ("block", one) for name, one in zip(Step._fields, _linearised(raw).T, strict=True)
    }
    result = with_estimates(raw.drop_vars(["gram_blocks", "reference_energy"]).assign(blocks))
    result["independent_samples"] = independent_samples(result.start_energy_blocks)
    result["missed_variance"] = float(abs(result.rare_variance.where(result.rare_visits < 1, drop=True)[-1]))
    result["near_node_variance"] = float(result.rare_variance[-1])
    result = _with_honest_errors(result.drop_dims("ratio"))
    return concluded(result, _doubts(result))


def _with_honest_errors(result: xr.Dataset) -> xr.Dataset:
    """The scatter of the blocks shows neither rounding, nor where the first order fails."""
    for name in ("start_energy", "energy", "extrapolated_energy"):
        result[f"{name}_error"] = with_rounding(result, name)
    for name in ("start_variance", "variance"):
        result[f"{name}_error"] = np.hypot(result[f"{name}_error"], EIGENSTATE * energy_unit(result) ** 2)
    fall, fall_error = estimate(result.start_variance_blocks - result.variance_blocks)
    if not result.alpha:  # an eigenstate, which any α leaves as it is
        result["alpha_error"] = np.inf
    elif not fall > CLEAR * fall_error:
        result["extrapolated_energy_error"] = np.inf
    return result


def _doubts(result: xr.Dataset) -> Iterator[str]:
    yield from rounding_doubts(result)
    is_eigenstate = not result.alpha and result.sizes["block"] >= FEWEST_SAMPLES
    if not is_eigenstate and not result.independent_samples >= FEWEST_SAMPLES:
        yield doubt("too short", result, length="sweeps")
    elif result.missed_variance > result.start_variance_error + ROUNDING * energy_unit(result) ** 2:
        share = result.missed_variance / (result.missed_variance + result.start_variance)
        yield doubt("missed variance", result, share=share)
    elif not is_eigenstate and not result.start_variance > CLEAR * result.start_variance_error:
        yield doubt("rare variance", result)
    elif not is_eigenstate and result.near_node_variance > MOST_NEAR_NODES * result.start_variance:
        yield doubt("variance near nodes", result)
