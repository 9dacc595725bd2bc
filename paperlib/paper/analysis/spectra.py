"""The momenta at which the notebooks compute S(q, ω), and cuts through the result."""

import numpy as np
import xarray as xr

from ...lattice import RECIPROCAL
from .datasets import take
from .dispersions import momenta_near_x

FAINT = 0.01  # a structure factor; its mean over the zone is 1/4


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


def _cut(data: xr.Dataset, momenta: list[tuple[int, int]]) -> xr.Dataset:
    known = list(zip(data.n1.values.tolist(), data.n2.values.tolist(), strict=True))
    return data.isel(momentum=[known.index(q) for q in momenta]).rename(momentum="k")


def spectrum_along_x(data: xr.Dataset, size: int) -> xr.Dataset:
    """A function of `cut_momenta` along the chains, with k in units of π."""
    cut = _cut(data, momenta_near_x(size))
    return cut.assign_coords(k=2 * cut.n1.values / size).drop_vars(["n1", "n2", "kx", "ky"])


def spectrum_along_y(data: xr.Dataset, size: int, n1: int) -> xr.Dataset:
    """The same across them at k_x = 2π n1/l, with k in units of G2 from 0 to 1/2."""
    cut = _cut(data, _across_chains(size, n1))
    return cut.assign_coords(k=np.round(cut.ky.values / RECIPROCAL[1, 1], 9)).drop_vars(
        ["n1", "n2", "kx", "ky"]
    )


def lowest_poles(spectrum: xr.Dataset) -> xr.Dataset:
    """`excitation_energy` where there is weight to see. Weakly coupled chains have almost none at k_x = 0."""
    return take(spectrum, "excitation_energy").where(spectrum.structure_factor > FAINT)
