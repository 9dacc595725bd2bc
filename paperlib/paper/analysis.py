"""Quantities that several notebooks derive from their runs."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..states import ProjectedBCS
from ..stats import estimate, extrapolate


def pair(name: str, value: ArrayLike, error: ArrayLike, dims: Sequence[str] = ()) -> xr.Dataset:
    return xr.Dataset({name: (dims, np.asarray(value)), f"{name}_error": (dims, np.asarray(error))})


def from_blocks(name: str, blocks: xr.DataArray) -> xr.Dataset:
    """`name` and its error, from a linear combination of one run's blocks."""
    dims = [str(dim) for dim in blocks.dims[1:]]
    return pair(name, *estimate(blocks), dims).assign_coords(
        {d: blocks[d].values for d in dims if d in blocks.coords}
    )


def take(run: xr.Dataset, *names: str) -> xr.Dataset:
    """Just these variables of a run, with their errors."""
    return run[[name + suffix for name in names for suffix in ("", "_error")]].drop_attrs()


def for_energy(run: xr.Dataset) -> xr.Dataset:
    """The run without its warnings on forward walking, which do not concern the energy."""
    doubts = [doubt for doubt in run.attrs["warnings"].splitlines() if not doubt.startswith("Forward")]
    return run.assign_attrs(warnings="\n".join(doubts))


def stack(dim: str, parts: Mapping[Any, xr.Dataset]) -> xr.Dataset:
    """Datasets side by side along a new dimension, with NaN where one lacks a point."""
    joined = xr.concat(
        list(parts.values()), dim, join="outer", data_vars="all", coords="minimal", compat="override"
    )
    return joined.assign_coords({dim: list(parts)})


def by_size(runs: Mapping[int, Any], measure: Callable[[Any], xr.Dataset]) -> xr.Dataset:
    return stack("size", {size: measure(run) for size, run in runs.items()})


def energies(runs: Mapping[float, xr.Dataset]) -> xr.Dataset:
    return stack("j_prime", {j_prime: take(run, "energy") for j_prime, run in runs.items()})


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


def difference(one: xr.Dataset, other: xr.Dataset, name: str) -> xr.Dataset:
    """Of independent estimates."""
    error = f"{name}_error"
    return xr.Dataset({name: one[name] - other[name], error: (one[error] ** 2 + other[error] ** 2) ** 0.5})


def along_chain(run: xr.Dataset, name: str) -> xr.Dataset:
    """C(l τ1) or D(l τ1) for l from 1 to half the side."""
    return take(run, name).isel(r2=0, drop=True).sel(r1=slice(1, run.sizes["r1"] // 2)).rename(r1="distance")


def dimer_order(run: xr.Dataset, distance: int | None = None) -> xr.Dataset:
    """P_d² of Sec. III C, by default at the largest distance. Its sign says if D still alternates."""
    distance = distance or run.sizes["r1"] // 2
    blocks = run.dimer_correlation_blocks.isel(r2=0, drop=True)
    step = blocks.isel(r1=distance, drop=True) - blocks.isel(r1=distance - 1, drop=True)
    return from_blocks("dimer_order", 18 * (-1) ** distance * step)


def at_corner(blocks: xr.DataArray) -> xr.DataArray:
    """A function of momentum at Q* = (4π/3, 0)."""
    size = blocks.sizes["n1"]
    if size % 3:
        raise ValueError(f"size={size} has no momentum at the zone's corner. Choose a multiple of 6.")
    return blocks.isel(n1=2 * size // 3, n2=size // 3, drop=True)


def corner_order(run: xr.Dataset) -> xr.Dataset:
    """S(Q*)/L, which tends to m²/2."""
    return from_blocks("order", at_corner(run.structure_factor_blocks) / run.sizes["n1"] ** 2)


def moment(order: ArrayLike, error: ArrayLike) -> tuple[float, float]:
    """m/m0 from S(Q*)/L. The error is a third of the 3σ range's longer side, which stays fair near zero."""
    low, middle, high = 2 * np.sqrt(2 * np.maximum(np.asarray(order) + np.asarray(error) * [-3, 0, 3], 0))
    return middle, max(high - middle, middle - low, 0 if middle else 2 * np.sqrt(6 * np.asarray(error))) / 3


def along_x(data: xr.Dataset | xr.DataArray) -> xr.Dataset | xr.DataArray:
    """The momenta (k, 0) from 0 to 2π, with k in units of π."""
    size = data.sizes["n1"]
    n = np.arange(size // 2 + 1)
    return _cut(data, 2 * n % size, n, 4 * n / size)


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


def bond_pairing(state: ProjectedBCS) -> np.ndarray:
    """(directions, L): the mean field's pairing on the bonds that leave each site."""
    lattice = state.lattice
    pairing = np.zeros((len(lattice.directions), lattice.sites))
    for origin, vector, matrix in state._mean_field.terms:
        if vector in lattice.directions:
            starts = lattice.coordinates[:, 0] % state._width == origin
            pairing[lattice.directions.index(vector), starts] += matrix[0, 1]
    return pairing
