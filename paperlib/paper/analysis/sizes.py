"""Extrapolation to the infinite lattice."""

from collections.abc import Sequence

import xarray as xr

from ...analysis.fits import extrapolate


def size_limit(data: xr.Dataset, name: str, powers: Sequence[int], spare: int = 1) -> xr.Dataset:
    """The fit in these `powers` of 1/size, or in as many of them as the sizes allow.

    6×6 is left out if the fit keeps `spare` degrees of freedom without it.
    """
    large = data.sel(size=slice(7, None))
    data = large if large.sizes["size"] > len(powers) + spare else data
    x = 1 / data["size"]
    fit = extrapolate(x, data[name], data[f"{name}_error"], powers[: max(1, len(x) - 1)])
    return fit.assign_attrs(reach=float(x.max()))


def energy_limit(data: xr.Dataset) -> xr.Dataset:
    """The fit in size⁻³, which linear modes give in two dimensions."""
    return size_limit(data, "energy", (3,), spare=0)
