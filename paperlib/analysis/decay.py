"""Excitation energies from the decay of S(k, τ) (Sec. II D)."""

import numpy as np
import xarray as xr

from .blocks import estimate, merge_blocks

SIGNAL = 5  # standard errors by which S(k, τ) must stand clear of zero
CUTOFF = 2.0  # the paper's τ_c, in units of 1/J
FEWEST_POINTS = 5
RESAMPLES = 200


def fit_window(tau: np.ndarray, mean: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Which times to fit: up to where the signal ends, from τ_c or a third of that end if it is earlier."""
    clear = np.logical_and.accumulate(mean > SIGNAL * error)
    return clear & (tau > 0) & (tau >= min(CUTOFF, tau[clear].max(initial=0) / 3))


def _first_coefficient(curves: np.ndarray, noise: np.ndarray, *terms: np.ndarray) -> np.ndarray:
    return curves @ (np.linalg.pinv(np.column_stack(terms) / noise[:, None])[0] / noise)


def _rates(
    tau: np.ndarray, decay: np.ndarray, noise: np.ndarray, slope: np.ndarray | None
) -> tuple[float, float]:
    """E and its error, from (draws, tau) S with its relative `noise`, and −dS/dτ. Draw 0 is the mean.

    The paper fits log S = −τE + A + B log τ, whose local rate is E − B/τ. The slope gives that rate directly.
    The error includes how far E moves if the rate ends as 1/τ² instead, as is nearer the truth for
    discrete levels.
    """
    ones = np.ones_like(tau)
    forms = np.array(
        [_first_coefficient(np.log(decay), noise, -tau, ones, tail) for tail in (np.log(tau), 1 / tau)]
    )
    if slope is None:
        return forms[0, 0], forms[0, 1:].std()
    local = slope / decay
    spread = local[1:].std(0) + 1e-9
    direct = np.array([_first_coefficient(local, spread, ones, tau**-power) for power in (1, 2)])
    (variance, covariance), (_, direct_variance) = np.cov(forms[0, 1:], direct[0, 1:])
    share = (variance - covariance) / (variance + direct_variance - 2 * covariance + 1e-30)
    paper, other = forms + np.clip(share, 0, 1) * (direct - forms)
    return paper[0], np.hypot(paper[1:].std(), paper[0] - other[0])


def fit_decay(
    tau: np.ndarray, blocks: np.ndarray, slopes: np.ndarray | None = None, *, unit: float = 1.0
) -> xr.Dataset:
    """Fit (block, n1, n2, tau) blocks of S(k, τ) and of −dS/dτ at every momentum, with bootstrap errors.

    Without `slopes` this is the paper's fit, whose error leaves out the choice of its form.
    `unit` is the model's J.
    """
    tau = tau * unit
    mean, error = estimate(blocks)
    merged = merge_blocks(blocks, 24)  # the bootstrap needs independent blocks
    merged_slopes = None if slopes is None else merge_blocks(slopes / unit, 24)
    count = len(merged)
    repeats = np.random.default_rng(0).multinomial(count, [1 / count] * count, RESAMPLES)
    draws = np.vstack([np.ones(count), repeats]) / count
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
            curve = mean[k][window]
            decay = np.maximum(draws @ merged[:, *k][:, window], 1e-3 * curve)
            slope = None if merged_slopes is None else draws @ merged_slopes[:, *k][:, window]
            rate, spread = _rates(tau[window], decay, error[k][window] / curve + 1e-9, slope)
            if rate > 2 * spread:
                energy[k], energy_error[k] = rate * unit, spread * unit
                start[k], end[k] = tau[window][[0, -1]] / unit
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
