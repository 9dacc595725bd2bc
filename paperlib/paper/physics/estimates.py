"""Picking estimates out of runs, and putting them side by side."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ...analysis.blocks import estimate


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
    if not parts:
        return xr.Dataset()
    joined = xr.concat(
        list(parts.values()), dim, join="outer", data_vars="all", coords="minimal", compat="override"
    )
    return joined.assign_coords({dim: list(parts)})


def by_size(runs: Mapping[int, Any], measure: Callable[[Any], xr.Dataset]) -> xr.Dataset:
    return stack("size", {size: measure(run) for size, run in runs.items()})


def energies(runs: Mapping[float, xr.Dataset]) -> xr.Dataset:
    return stack("j_prime", {j_prime: take(run, "energy") for j_prime, run in runs.items()})


def difference(one: xr.Dataset, other: xr.Dataset, name: str) -> xr.Dataset:
    """Of independent estimates."""
    error = f"{name}_error"
    return xr.Dataset({name: one[name] - other[name], error: (one[error] ** 2 + other[error] ** 2) ** 0.5})
