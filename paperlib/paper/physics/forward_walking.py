"""Order parameters of GFMC runs: how they converge with the forward time, and errors that allow for it."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from ...analysis.formats import format_estimate
from ..notebook import tables
from .estimates import stack

Measure = Callable[[xr.Dataset], xr.Dataset]  # one estimate and its error, linear in a run's correlations
_CORRELATIONS = ("structure_factor", "spin_correlation", "dimer_correlation")


def _walked(run: xr.Dataset, pick: Callable[[xr.DataArray], xr.DataArray]) -> xr.Dataset:
    """The run, with what `pick` makes of all forward times in place of the last one's correlations."""
    names = [f"{name}_blocks" for name in _CORRELATIONS if f"{name}_blocks" in run]
    return run.assign({name: pick(run[f"forward_{name}"]) for name in names})


def _at(time: float, blocks: xr.DataArray) -> xr.DataArray:
    return blocks.sel(forward_time=time, method="pad", drop=True)


def _second_half(time: float, blocks: xr.DataArray) -> xr.DataArray:
    return _at(time, blocks) - _at(time / 2, blocks)


def by_size(
    label: str, runs: Mapping[int, xr.Dataset], measure: Measure, *, until: float = np.inf
) -> xr.Dataset:
    """`measure` of each run, after printing it against the forward time τ, unless the `label` is empty.

    It is taken at the last τ up to `until`, and its error includes the drift over the second half of that
    time. That bounds what is left of an exponential approach, provided that the first half covers at least
    half of the way.
    """
    results, lines = {}, defaultdict(list)
    for size, run in runs.items():
        time = float(run.forward_time.sel(forward_time=slice(until))[-1])
        found = measure(_walked(run, partial(_at, time)))
        name, error = found.data_vars
        curve = measure(_walked(run, lambda blocks: blocks))
        drift = measure(_walked(run, partial(_second_half, time)))
        results[size] = found.assign({error: np.hypot(found[error], drift[name])})
        headings = (label, *(f"τ = {tau:g}" for tau in curve.forward_time.values), "with drift")
        final = format_estimate(results[size][name], results[size][error])
        lines[headings].append([f"{size}×{size}", *map(format_estimate, curve[name], curve[error]), final])
    for headings, rows in lines.items() if label else ():  # one table for each set of forward times
        print(tables.to_text(pd.DataFrame(rows, columns=list(headings))))
    return stack("size", results)
