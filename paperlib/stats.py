"""Error bars and fits.

A run hands over *blocks*: a series whose mean is the estimate and whose scatter gives its error. Any linear
combination of a run's blocks is again such a series, which is how derived quantities get their errors.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.special
import xarray as xr
from numpy.typing import ArrayLike

FEWEST_SAMPLES = 20  # independent ones, below which an error bar is itself too uncertain
FOLDS = 8


def error_of_mean(series: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The standard error and the integrated autocorrelation time (1/2 if none) along the first axis.

    This is the Γ method of Wolff, Comput. Phys. Commun. 156, 143 (2004), with S = 2.
    """
    values = np.asarray(series, float)
    n = len(values)
    if n < 4:
        return np.full(values.shape[1:], np.nan), np.full(values.shape[1:], 0.5)
    lag = np.arange(n // 2).reshape(-1, *[1] * (values.ndim - 1))
    power = np.abs(np.fft.rfft(values - values.mean(0), 2 * n, axis=0)) ** 2
    gamma = np.fft.irfft(power, axis=0)[: n // 2] / (n - lag)
    tau = np.cumsum(gamma / np.where(gamma[0] > 0, gamma[0], 1), axis=0)[1:] - 0.5
    tau, window = np.maximum(tau, 0.5 + 1e-9), lag[1:]
    slowest = 2 / np.log((2 * tau + 1) / (2 * tau - 1))  # Eq. (51)
    enough = np.exp(-window / slowest) < slowest / np.sqrt(window * n)  # Eq. (52)
    enough[-1] = True
    tau = np.take_along_axis(tau * (1 + (2 * window + 1) / n), enough.argmax(0)[None], 0)[0]  # Eq. (49)
    return np.sqrt(2 * tau * gamma[0] / n), tau / (1 + 1 / n)


def estimate(blocks: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The mean over the first axis, and its standard error."""
    return np.asarray(blocks, float).mean(0), error_of_mean(blocks)[0]


def with_estimates(data: xr.Dataset) -> xr.Dataset:
    """Adds `x` and `x_error` for every variable `x_blocks`."""
    data = data.copy()
    for name in [str(name) for name in data.data_vars if str(name).endswith("_blocks")]:
        stem, dims = name.removesuffix("_blocks"), data[name].dims[1:]
        mean, error = estimate(data[name])
        data[stem], data[f"{stem}_error"] = (dims, mean), (dims, error)
    return data


def independent_samples(series: ArrayLike) -> float:
    return float(len(np.asarray(series)) / (2 * error_of_mean(series)[1]))


def ratio_blocks(numerators: np.ndarray, denominators: np.ndarray) -> np.ndarray:
    """The blocks of Σ numerators / Σ denominators, to first order in their fluctuations."""
    denominators = denominators.reshape(denominators.shape + (1,) * (numerators.ndim - denominators.ndim))
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = numerators.sum(0) / denominators.sum(0)
        return ratio + (numerators - ratio * denominators) / denominators.mean(0)


def merge_blocks(blocks: np.ndarray, most: int) -> np.ndarray:
    """At most `most` longer blocks with the same mean."""
    starts = np.arange(0, len(blocks), math.ceil(len(blocks) / most))
    return ratio_blocks(np.add.reduceat(blocks, starts), np.diff(starts, append=len(blocks)))


def subtract_controls(blocks: np.ndarray, controls: np.ndarray) -> np.ndarray:
    """Remove from (n,) `blocks` the noise that they share with (n, m) `controls` of zero mean.

    Each stretch uses coefficients fitted to the others. The mean then stays unbiased, and the remaining
    scatter is not flattered by the fit.
    """
    size = np.sqrt(np.mean(controls**2, axis=0))
    controls = controls[:, size > 0] / size[size > 0]
    if len(blocks) < 8 * controls.shape[1]:
        return blocks
    fold, result = np.arange(len(blocks)) * FOLDS // len(blocks), blocks.copy()
    for n in range(FOLDS):
        x, y = controls[fold != n], blocks[fold != n]
        coefficients = np.linalg.lstsq(x - x.mean(0), y - y.mean(), rcond=1e-4)[0]
        result[fold == n] -= controls[fold == n] @ coefficients
    return result


def extrapolate(x: ArrayLike, y: ArrayLike, error: ArrayLike, powers: Sequence[float] = (1,)) -> xr.Dataset:
    """Fit y = limit + Σ c_p x^p to independent points.

    Where the fit is worse than the errors allow, `limit_error` grows by √(χ²/dof). `p_value` is the
    chance of so high a χ², and NaN if the fit has no freedom left.
    """
    x, y, error = (np.asarray(values, float) for values in (x, y, error))
    if not x.shape == y.shape == error.shape:
        raise ValueError(
            f"A fit needs x, y and error of one shape, not {x.shape}, {y.shape} and {error.shape}."
        )
    if len(set(x)) <= len(powers):
        raise ValueError(
            f"A fit with powers={tuple(powers)} needs x, y and error at {len(powers) + 1} or more different "
            f"x, not x={x.tolist()}. Add points or drop a power."
        )
    if not (np.isfinite([x, y, error]).all() and (error > 0).all()):
        raise ValueError(
            f"Cannot fit y={y.tolist()} with error={error.tolist()}. Give finite, positive errors."
        )
    exponents = np.array([0, *powers], float)
    design = x[:, None] ** exponents / error[:, None]
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ (y / error)
    chi2, dof = np.sum((design @ coefficients - y / error) ** 2), len(x) - len(exponents)
    errors = np.linalg.norm(inverse, axis=1) * np.sqrt(max(1, chi2 / dof) if dof else 1)
    return xr.Dataset(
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
    )


def format_estimate(value: ArrayLike, error: ArrayLike = 0.0) -> str:
    """As in -0.44929(2): one digit of the error, or two if it starts with 1."""
    mean, sigma = float(np.asarray(value)), float(np.asarray(error))
    if not (math.isfinite(mean) and 0 < sigma < math.inf):
        return f"{mean:.8g}"
    decimals = max(0, -math.floor(math.log10(sigma / 1.95)))
    return f"{mean:.{decimals}f}({sigma * 10**decimals:.0f})"
