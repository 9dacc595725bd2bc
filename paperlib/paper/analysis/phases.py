"""Which state has the lowest energy, as J' changes."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from .datasets import difference, stack


def crossing(one: xr.Dataset, other: xr.Dataset) -> tuple[float, float]:
    """The J' at which `other` first falls below `one` in energy, or NaN.

    It is interpolated linearly. The error includes how far a parabola through a third point would move it.
    """
    apart = difference(one, other, "energy").dropna("j_prime")
    j, gap, noise = apart.j_prime.values, apart.energy.values, apart.energy_error.values
    for n in np.flatnonzero((gap[:-1] < 0) & (gap[1:] >= 0))[:1]:
        slope = (gap[n + 1] - gap[n]) / (j[n + 1] - j[n])
        root = j[n] - gap[n] / slope
        statistical = np.hypot(gap[n + 1] * noise[n], gap[n] * noise[n + 1]) / (gap[n + 1] - gap[n])
        nearest = np.argsort(np.abs(j - root))[:3]
        bend = np.polyval(np.polyfit(j[nearest], gap[nearest], len(nearest) - 1), root)
        return root, np.hypot(statistical, bend) / slope
    return np.nan, np.nan


def lowest_ranges(curves: Mapping[str, xr.Dataset]) -> dict[str, float]:
    """Each state that has the lowest energy somewhere, in order of J', and the J' up to which it does."""
    table = stack("state", curves).energy
    grid = np.linspace(float(table.j_prime[0]), float(table.j_prime[-1]), 1001)
    lowest = (
        table.interp(j_prime=grid).idxmin("state").values
        if table.sizes["j_prime"] > 1
        else table.idxmin("state")
    )
    return dict(zip(np.resize(lowest, len(grid)).tolist(), grid, strict=True))
