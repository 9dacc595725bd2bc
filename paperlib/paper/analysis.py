"""What several notebooks take from their runs: estimates, cuts through the zone, and kinds of order."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..analysis.blocks import estimate
from ..analysis.doubts import without
from ..analysis.fits import fit_decay
from ..analysis.summary import format_estimate
from ..lattice import RECIPROCAL
from ..methods.magnetism import order_at
from ..methods.results import stack
from ..running.provenance import inputs_of
from ..states.ordered import Spiral

FAINT = 0.01  # a structure factor; its mean over the zone is 1/4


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
    """The run without a warning of too few families, which concerns only forward walking."""
    return without(run, "small population") if run.get("weight_efficiency", 0) >= 0.5 else run


def by_size(runs: Mapping[int, Any], measure: Callable[[Any], xr.Dataset]) -> xr.Dataset:
    return stack({size: measure(run) for size, run in runs.items()}, "size")


def energies(runs: Mapping[float, xr.Dataset]) -> xr.Dataset:
    return stack({j_prime: take(run, "energy") for j_prime, run in runs.items()}, "j_prime")


def difference(one: xr.Dataset, other: xr.Dataset, name: str) -> xr.Dataset:
    """Of independent estimates."""
    error = f"{name}_error"
    return xr.Dataset({name: one[name] - other[name], error: (one[error] ** 2 + other[error] ** 2) ** 0.5})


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


def along_chain(run: xr.Dataset, name: str) -> xr.Dataset:
    """C(l τ1) or D(l τ1) for l from 1 to half the side."""
    return take(run, name).isel(r2=0, drop=True).sel(r1=slice(1, run.sizes["r1"] // 2)).rename(r1="distance")


def farthest_spins(run: xr.Dataset) -> xr.Dataset:
    """P_s of Sec. III C: the spin correlation at the largest distance along a chain."""
    half = run.sizes["r1"] // 2
    farthest = run.spin_correlation_blocks.isel(r1=half, r2=0, drop=True)
    return from_blocks("spin_order", (-1) ** half * farthest)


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


def _has_field_in_plane(run: xr.Dataset) -> bool:
    try:
        state = inputs_of(run)[1]
    except ValueError:  # its state is not known
        return False
    return not state.paired and any(term.matrix[0, 1] or term.matrix[1, 0] for term in state.mean_field.terms)


def corner_order(run: xr.Dataset) -> xr.Dataset:
    """S(Q*)/L, which tends to m²/2 unless the order avoids the z axis."""
    if _has_field_in_plane(run):
        raise ValueError(
            "This state has a field in the xy plane, where its order then lies. S(Q*) comes from SᶻSᶻ, which "
            "does not see that order, so it gives no moment. Use in_plane_order, or at_corner for S(Q*)."
        )
    return from_blocks("order", at_corner(run.structure_factor_blocks) / run.sizes["n1"] ** 2)


def in_plane_order(run: xr.Dataset) -> xr.Dataset:
    """`ordered_moment`'s `order` at the wavevector of the run's spiral, which `kx` and `ky` state."""
    state = inputs_of(run)[1]
    if not isinstance(state, Spiral):
        raise ValueError("Only a Spiral has a wavevector of its own. Give one to paperlib.ordered_moment.")
    return take(order_at(run, state.wavevector), "order")


def _moment(order: ArrayLike) -> np.ndarray:
    return 2 * np.sqrt(2 * np.maximum(order, 0))


def moment(order: ArrayLike, error: ArrayLike) -> tuple[float, float]:
    """m/m0 from S(Q*)/L = m²/2, with an error that leaves it as many σ above zero as S(Q*)/L, up to three.

    Near zero m is far from Gaussian. Test S(Q*)/L itself there, and print `format_moment`.
    """
    order, error = float(np.asarray(order)), float(np.asarray(error))
    value = float(_moment(order))
    if order > 3 * error:
        return value, float(value - _moment(order - 3 * error)) / 3
    return value, value * error / order if order > error else float(_moment(error))


def format_moment(order: ArrayLike, error: ArrayLike) -> str:
    """m/m0, or its upper limit at 3σ where S(Q*)/L cannot be told from zero."""
    order, error = float(np.asarray(order)), float(np.asarray(error))
    if order > 3 * error:
        return format_estimate(*moment(order, error))
    return f"< {_moment(max(order, 0) + 3 * error):.2f}"


def plain_fit(run: xr.Dataset) -> xr.Dataset:
    """`excitation_energy(n1, n2)` from the paper's log S = −τE + A + B log τ, with its statistical error."""
    fit = fit_decay(run.tau.values, run.decay_blocks.values.astype(float))
    return take(fit, "excitation_energy").assign_coords(n1=run.n1, n2=run.n2)
