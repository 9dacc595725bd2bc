"""Error bars.

A run hands over *blocks*: a series whose mean is the estimate and whose scatter gives its error. Any linear
combination of a run's blocks is again such a series, which is how derived quantities get their errors.
"""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

FEWEST_SAMPLES = 20  # independent ones, below which an error bar is itself too uncertain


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
    unbiased = tau * (1 + (2 * window + 1) / n)  # Eq. (49)
    tau = np.take_along_axis(unbiased, enough.argmax(0)[None], 0)[0]
    return np.sqrt(2 * tau * gamma[0] / n), tau / (1 + 1 / n)


def estimate(blocks: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The mean of (n, ...) `blocks` over their first axis, and its standard error √(2 τ Var / n).

    τ is the blocks' integrated autocorrelation time, so they need not be independent.
    """
    return np.asarray(blocks, float).mean(0), error_of_mean(blocks)[0]


def jackknife(replicas: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """An estimate and its error. Its `replica` 0 has all the chains, and each of the others lacks one."""
    others = replicas.isel(replica=slice(1, None)).astype(float)
    error = np.sqrt(others.sizes["replica"] - 1) * others.std("replica", skipna=False)
    return replicas.isel(replica=0).astype(float), error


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
