"""Blocks, and the error bars that they give.

A run hands over *blocks*: a series whose mean is the estimate and whose scatter gives its error. Any linear
combination of a run's blocks is again such a series, which is how derived quantities get their errors.
"""

import json
import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

FEWEST_SAMPLES = 20  # independent ones, below which an error bar is itself too uncertain
LENGTHS = ("sweeps", "time", "populations", "length")  # the inputs whose product is a run's length
_SUMMED = ("moves", "visits", "spoiled", "rare_visits")
_WORST = ("drift", "trapped_weight", "stripe_excess")
FOLDS = 8
LEAST_GAIN, LARGEST_GAIN = 1.1, 9  # in variance; a smaller one may be luck
LARGEST_OFFSET = 4  # standard errors, by which a control's mean may miss zero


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


def noise_of(result: xr.Dataset, name: str) -> np.ndarray:
    """The statistical part of an estimate's error."""
    if f"{name}_replicas" in result:
        return jackknife(result[f"{name}_replicas"])[1].values
    return (
        estimate(result[f"{name}_blocks"])[1]
        if f"{name}_blocks" in result
        else result[f"{name}_error"].values
    )


def beyond_noise(blocks: ArrayLike) -> np.ndarray:
    """How far their mean lies from zero, less two standard errors: the size of a bias that they show."""
    mean, error = estimate(blocks)
    return np.fmax(np.abs(mean) - 2 * error, 0)


def widened(result: xr.Dataset, **biases: ArrayLike) -> xr.Dataset:
    """The result, with these biases added in quadrature to the errors of their estimates."""
    return result.assign({f"{n}_error": np.hypot(result[f"{n}_error"], bias) for n, bias in biases.items()})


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


def _width(rows: int, capacity: int) -> int:
    """The least power of two at which `rows` fit."""
    return 1 << (max(rows - 1, 0) // capacity).bit_length()


def no_bins() -> np.ndarray:
    """Bins that will take their shape from the first rows."""
    return np.empty(0)


def add_to_bins(bins: np.ndarray, held: int, rows: np.ndarray, capacity: int) -> np.ndarray:
    """Append `rows` to the `held` that `bins` sums, in place, or start `capacity` bins. Full ones merge."""
    if not len(bins):
        bins = np.zeros((capacity, *rows.shape[1:]))
    width = _width(held + len(rows), len(bins))
    factor = width // _width(held, len(bins))
    if factor > 1:
        merged = np.add.reduceat(bins, np.arange(0, len(bins), factor))
        bins[: len(merged)], bins[len(merged) :] = merged, 0
    if len(rows):
        first, filling = divmod(held, width)
        starts = [0, *range(width - filling, len(rows), width)]
        bins[first : first + len(starts)] += np.add.reduceat(rows, starts, dtype=float)
    return bins


def filled_bins(bins: np.ndarray, held: int) -> np.ndarray:
    """The bins that hold any of the `held` rows."""
    return bins[: -(-held // _width(held, len(bins)))]


def subtract_controls(blocks: np.ndarray, controls: np.ndarray, rare_event: float = 0.0) -> np.ndarray:
    """Remove from (n,) `blocks` the noise that they share with (n, m) `controls` of zero mean.

    That mean is zero only over all configurations. If a run misses rare ones, a plain fit explains away all
    the noise that was sampled, and reports a wrong value with a tiny error.

    Each stretch uses coefficients fitted to the others. The mean then stays unbiased, and the remaining
    scatter is not flattered by the fit. The fit imagines one more block for each control, in which a
    `rare_event` moves it alone by that much, so a control that barely moves gets no large coefficient.
    """
    if len(blocks) < 8 * controls.shape[1]:
        return blocks
    mean, error = estimate(controls)
    controls = controls[:, np.abs(mean) < LARGEST_OFFSET * error]
    imagined = rare_event**2 * np.eye(controls.shape[1])
    fold, result = np.arange(len(blocks)) * FOLDS // len(blocks), blocks.copy()
    for n in range(FOLDS):
        x, y = controls[fold != n], blocks[fold != n]
        x, y = x - x.mean(0), y - y.mean()
        result[fold == n] -= controls[fold == n] @ np.linalg.lstsq(x.T @ x + imagined, x.T @ y)[0]
    return result


def trusted(improved: np.ndarray, plain: np.ndarray) -> np.ndarray:
    """The better of two series of blocks, with enough of the plain one mixed in to cap the gain.

    Its noise is then the plain estimate's, scaled down, and covers whatever the controls have missed.
    """
    remaining = np.var(improved) / np.var(plain) if np.var(plain) > 0 else 1.0
    if not remaining < 1 / LEAST_GAIN:
        return plain
    return improved + np.sqrt(max(0.0, 1 / LARGEST_GAIN - remaining)) * (plain - improved)


def end_to_end(runs: Sequence[xr.Dataset], shares: np.ndarray | None = None) -> xr.Dataset:
    """Independent series as one. Each counts by its share, however many blocks it has, or else by those."""
    data = xr.Dataset(coords=runs[0].coords)
    weights = np.full(len(runs), 1 / len(runs)) if shares is None else shares
    for name in {name: None for run in runs for name in map(str, run.data_vars)}:
        dims, values = (
            next(run[name].dims for run in runs if name in run),
            [r[name].values for r in runs if name in r],
        )
        if name in _WORST:  # one run's warning holds even if an older run lacks that check
            data[name] = np.max(values)
        elif len(values) < len(runs) or values[0].dtype.kind not in "fi":
            continue
        elif name.endswith("_blocks"):
            data[name] = dims, np.concatenate(values if shares is None else _reweighted(values, shares))
        elif name in _SUMMED:
            data[name] = dims, np.sum(values, 0)
        elif name.endswith("_error"):
            data[name] = dims, np.sqrt(np.tensordot(weights**2, np.square(values), 1))
        else:
            data[name] = dims, np.tensordot(weights, values, 1)
    return data


def _reweighted(blocks: list[np.ndarray], shares: np.ndarray) -> list[np.ndarray]:
    mean = sum(share * one.mean(0, dtype=float) for share, one in zip(shares, blocks, strict=True))
    total = sum(map(len, blocks))
    return [mean + (one - mean) * share * total / len(one) for share, one in zip(shares, blocks, strict=True)]


def join(runs: Sequence[xr.Dataset]) -> xr.Dataset:
    """Runs that differ in their seed and their length, as one that is ready to be analysed."""
    inputs = [json.loads(run.attrs["inputs"]) for run in runs]
    lengths = np.array([math.prod(one.get(name, 1.0) for name in LENGTHS) for one in inputs])
    joined = {name: value for name, value in inputs[0].items() if name not in LENGTHS}
    joined |= {"seed": np.hstack([one["seed"] for one in inputs]).tolist(), "length": lengths.sum()}
    return end_to_end(runs, lengths / lengths.sum()).assign_attrs(
        runs[0].attrs,
        inputs=json.dumps(joined, sort_keys=True),
        cpu_time=sum(run.attrs["cpu_time"] for run in runs),
        commit=" ".join(sorted({name for run in runs for name in run.attrs["commit"].split()})),
        precision=min(run.attrs["precision"] for run in runs),  # the coarser one
    )


def lies_above(one: ArrayLike, other: ArrayLike, sigmas: float, unit: float) -> bool:
    """For two energies, each with its error. Rounding in their `unit` does not count."""
    (first, first_error), (second, second_error) = np.asarray(one), np.asarray(other)
    return bool(first - second > sigmas * np.hypot(first_error, second_error) + 1e-7 * unit)
