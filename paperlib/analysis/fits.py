"""Fits: to infinite size or population, and to the decay of S(k, τ) (Sec. II D)."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.special
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from .blocks import estimate, merge_blocks
from .labels import labelled

RAREST_CHI2 = 1e-3  # the chance of so high a χ², below which a curve misses its points
SIGNAL = 5  # standard errors by which S(k, τ) must stand clear of zero
CUTOFF = 2.0  # the paper's τ_c, in units of 1/J
FEWEST_POINTS = 5
RESAMPLES = 200
FIT_BIAS = 0.01  # of E; `benchmarks/decay_fit.py` measures it


def extrapolate(x: ArrayLike, y: ArrayLike, error: ArrayLike, powers: Sequence[float] = (1,)) -> xr.Dataset:
    """Fit y = limit + Σ c_p x^p to n independent points, given as three (n,) arrays.

    The limit is at x = 0, so for infinite size x is 1/size. Returns `limit` and `coefficient(power)` with
    their errors, `chi2`, `dof` and `p_value`, which is the chance of so high a χ². It is NaN if the fit has
    no freedom left. Where χ² exceeds `dof`, the errors grow by √(χ²/dof). A curve that misses its points
    has no limit, and is refused. The points stay in the attributes.

    If `y` has further named dimensions, as from `stack`, each of its series along that of `x` gets a fit.
    """
    if isinstance(y, xr.DataArray) and y.ndim > 1:
        dim = [dim for dim in y.dims if dim not in getattr(x, "dims", y.dims[:1])][-1]
        errors = y.copy(data=xr.DataArray(error, dims=getattr(error, "dims", y.dims)).broadcast_like(y))
        fits = [extrapolate(x, y[{dim: n}], errors[{dim: n}], powers) for n in range(y.sizes[dim])]
        return xr.concat(fits, y[dim], data_vars="all", combine_attrs="drop_conflicts")
    fit = fit_powers(x, y, error, powers)
    given = fit.attrs["x"]
    if fit.power.max() > 0 and given.min() >= 2 and not np.any(given % 1):
        raise ValueError(f"x={given.tolist()} look like sizes, and the limit is taken at x = 0. Give 1/size.")
    if fit.p_value < RAREST_CHI2:
        raise ValueError(
            f"The curve with powers={tuple(powers)} misses its points: χ² = {fit.chi2:.3g} for "
            f"{int(fit.dof)} degrees of freedom. Choose other powers, or leave out the smallest sizes."
        )
    return fit


def fit_powers(x: ArrayLike, y: ArrayLike, error: ArrayLike, powers: Sequence[float]) -> xr.Dataset:
    """The fit of `extrapolate`, for callers that judge its χ² themselves."""
    x, y, error = (np.asarray(values, float) for values in (x, y, error))
    if not x.shape == y.shape == error.shape:
        raise ValueError(
            f"A fit needs x, y and error of one shape, not {x.shape}, {y.shape} and {error.shape}."
        )
    if not (np.isfinite([x, y, error]).all() and (error > 0).all()):
        raise ValueError(
            f"Cannot fit y={y.tolist()} with error={error.tolist()}. Give finite, positive errors."
        )
    exponents = np.array(list(dict.fromkeys([0, *powers])), float)  # the power 0 is the limit itself
    if exponents.min() < 0 < exponents.max():
        raise ValueError(f"With powers={tuple(powers)} of both signs, the curve has no limit. Keep one sign.")
    design = x[:, None] ** exponents / error[:, None]
    scales = np.linalg.norm(design, axis=0)  # so that the unit of x does not matter
    if not np.all(scales > 0) or np.linalg.matrix_rank(design / scales) < len(exponents):
        raise ValueError(
            f"A fit with powers={tuple(powers)} needs x, y and error at {len(exponents)} or more different "
            f"x, not x={x.tolist()}. Add points or drop a power."
        )
    inverse = np.linalg.pinv(design / scales) / scales[:, None]
    coefficients = inverse @ (y / error)
    chi2, dof = np.sum((design @ coefficients - y / error) ** 2), len(x) - len(exponents)
    errors = np.linalg.norm(inverse, axis=1) * np.sqrt(max(1, chi2 / dof) if dof else 1)
    fit = xr.Dataset(
        {
            "limit": coefficients[0],
            "limit_error": errors[0],
            "coefficient": ("power", coefficients),
            "coefficient_error": ("power", errors),
            "chi2": chi2,
            "dof": dof,
            "p_value": scipy.special.chdtrc(dof, chi2) if dof else np.nan,
        },
        {"power": exponents},
        {"x": x, "y": y, "error": error},
    )
    return labelled(fit)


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
    discrete levels. Both forms end too high if higher levels outlive the signal, so it also includes that
    bias, unless the rate shows that there is only one level.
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
    bias = min(FIT_BIAS * paper[0], 2 * abs(local[0, 0] - paper[0]))
    return paper[0], math.hypot(paper[1:].std(), paper[0] - other[0], bias)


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


def constrained_minimum(h: np.ndarray, force: np.ndarray, rows: np.ndarray, room: np.ndarray) -> np.ndarray:
    """The y with the lowest ½ y h y − force y, among those with rows y ≤ room (Lawson and Hanson, ch. 23)."""
    root = np.linalg.inv(np.linalg.cholesky(h))
    free, rows = root @ force, rows @ root.T
    lengths = np.linalg.norm(rows, axis=1) + 1e-30
    beyond = (rows @ free - room) / lengths
    if (scale := beyond.max()) <= 0:
        return free @ root
    system = np.vstack([-rows.T / lengths, np.maximum(beyond / scale, -1e6)])
    target = np.eye(len(system))[-1]
    residual = system @ nnls(system, target, maxiter=100 * len(rows))[0] - target
    return (free - scale * residual[:-1] / residual[-1]) @ root
