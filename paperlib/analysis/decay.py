"""Excitation energies from the decay of S(k, τ) (Sec. II D)."""

import numpy as np
import xarray as xr

from .blocks import estimate, merge_blocks

SIGNAL = 5  # standard errors by which S(k, τ) must stand clear of zero
CUTOFF = 2.0  # the paper's τ_c
FEWEST_POINTS = 5
RESAMPLES = 200


def fit_window(tau: np.ndarray, mean: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Which times to fit: up to where the signal ends, from τ_c or a third of that end if it is earlier."""
    clear = np.logical_and.accumulate(mean > SIGNAL * error)
    return clear & (tau > 0) & (tau >= min(CUTOFF, tau[clear].max(initial=0) / 3))


def fit_rate(tau: np.ndarray, curves: np.ndarray, relative_error: np.ndarray) -> np.ndarray:
    """E in log S = −τ E + A + B log τ, for (..., tau) `curves`."""
    design = np.column_stack([-tau, np.ones_like(tau), np.log(tau)]) / relative_error[:, None]
    return np.log(curves) @ (np.linalg.pinv(design)[0] / relative_error)


def fit_decay(tau: np.ndarray, blocks: np.ndarray) -> xr.Dataset:
    """Fit (block, n1, n2, tau) blocks of S(k, τ) at every momentum, with bootstrap errors."""
    mean, error = estimate(blocks)
    merged = merge_blocks(blocks, 24)  # the bootstrap needs independent blocks
    draws = np.random.default_rng(0).multinomial(len(merged), [1 / len(merged)] * len(merged), RESAMPLES)
    shape = mean.shape[:-1]
    energy, energy_error, start, end = np.full((4, *shape), np.nan)
    status = np.full(shape, "fitted", object)
    for k in np.ndindex(shape):
        window = fit_window(tau, mean[k], error[k])
        if mean[k][0] < 1e-8 or not any(k):
            status[k] = "no weight at this momentum"
        elif window.sum() < FEWEST_POINTS:
            status[k] = "forward_time too short" if window[-1] else "signal lost in noise"
        else:
            curve, relative = mean[k][window], error[k][window] / mean[k][window] + 1e-9
            resampled = np.maximum(draws @ merged[:, *k][:, window] / len(merged), 1e-3 * curve)
            rate = fit_rate(tau[window], curve, relative)
            spread = fit_rate(tau[window], resampled, relative).std()
            if rate > 2 * spread:
                energy[k], energy_error[k] = rate, spread
                start[k], end[k] = tau[window][[0, -1]]
            else:
                status[k] = "rate lost in noise"
    variables = {
        "excitation_energy": energy,
        "excitation_energy_error": energy_error,
        "excitation_status": status.astype(str),
        "fit_start": start,
        "fit_end": end,
    }
    return xr.Dataset({name: (("n1", "n2"), values) for name, values in variables.items()})
