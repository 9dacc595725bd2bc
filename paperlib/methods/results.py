"""Finished runs: opening a stored one, joining independent ones, and setting several side by side."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..analysis.blocks import LENGTHS, join, with_estimates
from ..analysis.doubts import Doubt, doubts_of, reported, with_doubts
from ..analysis.labels import LABELS
from ..analysis.old_files import upgraded_run
from ..running.store import Folder, is_run, read_dataset
from . import difference, lanczos, poles, sr, vmc
from .gfmc import analysis as gfmc

_ANALYSES = {
    "vmc": vmc.analyse,
    "sr": sr.analyse,
    "gfmc": gfmc.analyse,
    "spectrum": poles.analyse,
    "lanczos": lanczos.analyse,
    "difference": difference.analyse,
}


def load_run(path: Folder) -> xr.Dataset:
    """A file of a store, as the call that wrote it returned it. The attribute `inputs` says which call.

    It also opens any result that was saved with `to_netcdf`.
    """
    data = read_dataset(Path(path).expanduser())
    if not (is_run(data) or LABELS.keys() & data.data_vars.keys()):
        raise ValueError(f"{path} holds no result of paperlib. Open it with xarray.load_dataset.")
    if "warnings" in data.attrs:  # analysed already
        return reported(data)
    if not is_run(data):
        return data
    return reported(_ANALYSES.get(data.attrs["method"], with_estimates)(upgraded_run(data)))


def combine(runs: Iterable[xr.Dataset]) -> xr.Dataset:
    """Independent results of `run_vmc`, or of `run_gfmc`, as one run with the same variables.

    The runs must differ in their `seed`, and may differ in length, but in no other input. Each counts in
    proportion to its length: weighting by the error bars would favour runs that missed a rare event. Their
    blocks are placed end to end, so runs that disagree widen the error. Averaging does not remove the
    bias of a population that is too small.
    """
    runs = _checked(runs)
    return reported(_ANALYSES[runs[0].attrs["method"]](join(runs)))


def _checked(given: Iterable[xr.Dataset]) -> list[xr.Dataset]:
    runs = list(given) if isinstance(given, Iterable) and not isinstance(given, xr.Dataset) else []
    if not runs:
        raise ValueError("combine needs a list of runs, such as combine([one, other]).")
    for n, run in enumerate(runs):
        if (
            not isinstance(run, xr.Dataset)
            or run.attrs.get("method") not in ("vmc", "gfmc")
            or "energy_blocks" not in run
        ):
            raise ValueError(
                f"Item {n} is no whole result of run_vmc or run_gfmc. Only those can be combined."
            )
    first = json.loads(runs[0].attrs["inputs"])
    seen: set[int] = set()
    free = {"seed", "method_version", *LENGTHS}
    for n, run in enumerate(runs):
        inputs = json.loads(run.attrs["inputs"])
        names = ["method", *sorted((first.keys() | inputs.keys()) - free)]
        if name := next((name for name in names if inputs.get(name) != first.get(name)), None):
            raise ValueError(
                f"Runs 0 and {n} differ in {name}: {first.get(name)} and {inputs.get(name)}. Only the seed "
                "and the length may differ."
            )
        if shared := seen.intersection(np.ravel(inputs["seed"]).tolist()):
            raise ValueError(f"Two runs share seed={shared.pop()}, so they are not independent. Change one.")
        seen.update(np.ravel(inputs["seed"]).tolist())
    return runs


def stack(runs: Mapping[Any, xr.Dataset], dim: str) -> xr.Dataset:
    """The estimates of `runs` side by side, along a new dimension `dim` whose labels are their keys.

    Blocks and replicas are left out. Where one run lacks a point that another has, it gets NaN.
    """
    if not isinstance(runs, Mapping) or not all(isinstance(run, xr.Dataset) for run in runs.values()):
        raise ValueError('stack needs a dictionary of results and a name, as in stack({6: run}, "size").')
    if not runs:
        return xr.Dataset()
    parts = [run.drop_dims(["block", "long_block", "replica"], errors="ignore") for run in runs.values()]
    parts = [part.assign_coords({name: part[name] for name in part.dims}) for part in parts]  # to align them
    joined = xr.concat(parts, dim, join="outer", data_vars="all", coords="minimal", compat="override")
    joined = joined.assign_coords({dim: list(runs)}).drop_attrs(deep=False)
    doubts = [Doubt(code, f"At {key}: {text}") for key, run in runs.items() for code, text in doubts_of(run)]
    return with_doubts(joined, doubts) if doubts else joined
