"""Magnetic and dimer order: in a run's correlations, and in a state's mean field."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ...analysis.formats import format_estimate
from ...running.inputs import inputs_of
from ...states.bcs import ProjectedBCS
from .cuts import momenta_near_x
from .estimates import from_blocks, take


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


def around(blocks: xr.DataArray, n1: int, n2: int) -> xr.DataArray:
    """A function of momentum, summed over (n1, n2) and its six neighbours on the triangular lattice's grid.

    Order whose wavevector falls between the momenta of the grid shares its weight among them.
    """
    steps = ((0, 0), (1, 0), (0, 1), (1, 1), (-1, 0), (0, -1), (-1, -1))
    near = (np.add((n1, n2), steps) % (blocks.sizes["n1"], blocks.sizes["n2"])).T
    return blocks.isel(n1=xr.DataArray(near[0], dims="near"), n2=xr.DataArray(near[1], dims="near")).sum(
        "near"
    )


def incommensurate_peak(run: xr.Dataset) -> tuple[int, int]:
    """(n1, n2) of the largest S(q) beyond k_x = π, at k_y = 0 or half a step of the grid beside it."""
    size = run.sizes["n1"]
    momenta = momenta_near_x(size)[size // 2 + 1 : size]
    return max(momenta, key=lambda q: float(run.structure_factor.isel(n1=q[0], n2=q[1])))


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
    """The peaks of the transverse S(q)/L at ±Q, whose sum tends to m²/2. In a Néel state they are one."""
    blocks, (l1, l2) = run.transverse_structure_factor_blocks, run.transverse_structure_factor.shape
    n1, n2 = np.unravel_index(run.transverse_structure_factor.values.argmax(), (l1, l2))
    peaks = len({(n1, n2), (-n1 % l1, -n2 % l2)})
    return from_blocks("order", peaks * blocks.isel(n1=n1, n2=n2, drop=True) / (l1 * l2))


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


def bond_pairing(state: ProjectedBCS) -> np.ndarray:
    """(directions, L): the mean field's pairing on the bonds that leave each site."""
    return state.mean_field.bond_pairing()
