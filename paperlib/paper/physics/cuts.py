"""Cuts through the Brillouin zone, and comparisons of the curves along them."""

import numpy as np
import xarray as xr

from ...lattice import RECIPROCAL
from .estimates import difference, take

FAINT = 0.01  # a structure factor; its mean over the zone is 1/4


def along_x(data: xr.Dataset | xr.DataArray, geometry: str = "triangular") -> xr.Dataset | xr.DataArray:
    """The momenta (k, 0) from 0 to 2π, with k in units of π."""
    size = data.sizes["n1"]
    if geometry == "square":
        n = np.arange(size + 1)
        return _cut(data, n % size, 0 * n, 2 * n / size)
    n = np.arange(size // 2 + 1)
    return _cut(data, 2 * n % size, n, 4 * n / size)


def momenta_near_x(size: int) -> list[tuple[int, int]]:
    """From k_x = 0 to 2π. An odd n1 has no k_y = 0 on the grid, and takes the nearest."""
    return [(n1, n1 // 2) for n1 in range(size + 1)]


def near_x(data: xr.Dataset | xr.DataArray) -> xr.Dataset | xr.DataArray:
    """`along_x`, and between its momenta those of an odd n1, which lie half a step off in k_y."""
    size = data.sizes["n1"]
    n1, n2 = np.transpose(momenta_near_x(size))
    return _cut(data, n1 % size, n2, 2 * n1 / size)


def along_y(data: xr.Dataset | xr.DataArray, n1: int) -> xr.Dataset | xr.DataArray:
    """The momenta at k_x = 2π n1/l over one period G2 of k_y, with k in units of G2."""
    size = data.sizes["n1"]
    n = np.arange(size) + (n1 + 1) // 2
    return _cut(data, np.full(size, n1), n % size, (n - n1 / 2) / size)


def _cut(
    data: xr.Dataset | xr.DataArray, n1: np.ndarray, n2: np.ndarray, k: np.ndarray
) -> xr.Dataset | xr.DataArray:
    cut = data.isel(n1=xr.DataArray(n1, dims="k"), n2=xr.DataArray(n2, dims="k"))
    return cut.drop_vars(["n1", "n2", "kx", "ky"], errors="ignore").assign_coords(k=k)


def quarter(size: int) -> int:
    """The n1 nearest to k_x = π/2."""
    return (size + 2) // 4


def _across_chains(size: int, n1: int) -> list[tuple[int, int]]:
    """From k_y = 0 to G2/2; the mirror gives the other half."""
    return [(n1, n2) for n2 in range((n1 + 1) // 2, (n1 + size) // 2 + 1)]


def cut_momenta(size: int) -> list[tuple[int, int]]:
    """All that `spectrum_along_x` and `spectrum_along_y` need, so that the notebooks share one run."""
    across = [q for n1 in (0, quarter(size), size // 2) for q in _across_chains(size, n1)]
    return list(dict.fromkeys(momenta_near_x(size) + across))


def _spectrum_cut(data: xr.Dataset, momenta: list[tuple[int, int]]) -> xr.Dataset:
    known = list(zip(data.n1.values.tolist(), data.n2.values.tolist(), strict=True))
    return data.isel(momentum=[known.index(q) for q in momenta]).rename(momentum="k")


def spectrum_along_x(data: xr.Dataset, size: int) -> xr.Dataset:
    """A function of `cut_momenta` along the chains, with k in units of π."""
    cut = _spectrum_cut(data, momenta_near_x(size))
    return cut.assign_coords(k=2 * cut.n1.values / size).drop_vars(["n1", "n2", "kx", "ky"])


def spectrum_along_y(data: xr.Dataset, size: int, n1: int) -> xr.Dataset:
    """The same across them at k_x = 2π n1/l, with k in units of G2 from 0 to 1/2."""
    cut = _spectrum_cut(data, _across_chains(size, n1))
    return cut.assign_coords(k=np.round(cut.ky.values / RECIPROCAL[1, 1], 9)).drop_vars(
        ["n1", "n2", "kx", "ky"]
    )


def lowest_poles(spectrum: xr.Dataset) -> xr.Dataset:
    """`excitation_energy` of a spectrum or of GFMC, where there is weight to see.

    Weakly coupled chains have almost none at k_x = 0.
    """
    return take(spectrum, "excitation_energy").where(spectrum.structure_factor > FAINT)


def rms_difference(one: xr.Dataset, other: xr.Dataset, name: str) -> tuple[float, float]:
    """Between two curves where both exist, without the share that their noise alone would give."""
    apart = difference(one, other, name).dropna("k")
    gap, noise = apart[name].values, apart[f"{name}_error"].values
    if len(gap) < 3:
        return np.nan, np.nan
    square = max(np.mean(gap**2 - noise**2), 0)
    spread = np.sqrt(np.sum(4 * np.maximum(gap**2 - noise**2, 0) * noise**2 + 2 * noise**4)) / len(gap)
    return np.sqrt(square), np.sqrt(square + spread) - np.sqrt(square)


def asymmetry(curve: xr.Dataset, centre: float, reach: float) -> tuple[float, float]:
    """The mean of E(centre − q) − E(centre + q) for q up to `reach`, with the latter interpolated."""
    curve = curve.dropna("k")
    k = curve.k.values
    left = (k < centre) & (k >= centre - reach) & (2 * centre - k <= k.max(initial=0))
    if not left.any():
        return np.nan, np.nan
    mirrored = np.array([np.interp(2 * centre - k[left], k, unit).mean() for unit in np.eye(len(k))])
    weights = left / left.sum() - mirrored
    error = np.linalg.norm(weights * curve.excitation_energy_error.values)
    return weights @ curve.excitation_energy.values, float(error)
