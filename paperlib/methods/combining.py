"""Joining independent runs of the same inputs."""

import json
from collections.abc import Iterable

import numpy as np
import xarray as xr

from ..running.provenance import to_json
from . import vmc
from .gfmc import analysis as gfmc
from .gfmc.missed import with_missed_energy

_METHODS = {"vmc": vmc, "gfmc": gfmc}
_LENGTHS = {"vmc": ("sweeps",), "gfmc": ("time", "populations")}
_SUMMED = ("moves", "visits", "spoiled", "rare_visits")
_WORST = ("drift", "trapped_weight", "stripe_excess")


def combine(runs: Iterable[xr.Dataset]) -> xr.Dataset:
    """Independent results of `run_vmc`, or of `run_gfmc`, as one run with the same variables.

    The runs must differ in their `seed`, and may differ in length, but in no other input. Each counts in
    proportion to its length: weighting by the error bars would favour runs that missed a rare event. Their
    blocks are placed end to end, so runs that disagree widen the error. Averaging does not remove the
    bias of a population that is too small.
    """
    runs = _checked(runs)
    method = _METHODS[runs[0].attrs["method"]]
    return method.analyse(join([method.stored_form(run) for run in runs]))


def join(raws: list[xr.Dataset]) -> xr.Dataset:
    """The same for runs as they are stored."""
    inputs = [json.loads(raw.attrs["inputs"]) for raw in raws]
    raws = [with_missed_energy(raw) for raw in raws]  # which a run without the ladder has too
    lengths = np.array([_length(one) for one in inputs])
    shares = lengths / lengths.sum()
    data = xr.Dataset(coords=raws[0].coords)
    for name, variable in raws[0].data_vars.items():
        if name in _WORST or not all(name in raw for raw in raws):
            continue
        values = [raw[name].values for raw in raws]
        if str(name).endswith("_blocks"):
            data[name] = variable.dims, _end_to_end(values, shares)
        elif name in _SUMMED:
            data[name] = variable.dims, np.sum(values, 0)
        elif str(name).endswith("_error"):
            data[name] = np.linalg.norm(shares * values)
        else:
            data[name] = variable.dims, np.tensordot(shares, values, 1)
    for name in _WORST:  # one run's warning holds even if an older run lacks that check
        if values := [raw[name].values for raw in raws if name in raw]:
            data[name] = np.max(values)

    joined = {name: value for name, value in inputs[0].items() if name not in _LENGTHS[inputs[0]["method"]]}
    joined |= {"seed": [seed for one in inputs for seed in _seeds(one)], "length": lengths.sum()}
    data.attrs = raws[0].attrs | {
        "inputs": to_json(joined),
        "cpu_time": sum(run.attrs["cpu_time"] for run in raws),
        "commit": " ".join(sorted({name for run in raws for name in run.attrs["commit"].split()})),
        "precision": min(run.attrs["precision"] for run in raws),  # the coarser one
    }
    return data


def _length(inputs: dict) -> float:
    """Sweeps, or imaginary time over all populations."""
    if "length" in inputs:  # combined already
        return inputs["length"]
    return float(np.prod([inputs[name] for name in _LENGTHS[inputs["method"]]]))


def _seeds(inputs: dict) -> list[int]:
    return np.atleast_1d(inputs["seed"]).tolist()


def _end_to_end(blocks: list[np.ndarray], shares: np.ndarray) -> np.ndarray:
    """One series whose mean gives each run its share, however many blocks it has."""
    mean = sum(share * one.mean(0, dtype=float) for share, one in zip(shares, blocks, strict=True))
    total = sum(map(len, blocks))
    scaled = [
        mean + (one - mean) * share * total / len(one) for share, one in zip(shares, blocks, strict=True)
    ]
    return np.concatenate(scaled)


def _checked(given: Iterable[xr.Dataset]) -> list[xr.Dataset]:
    runs = list(given) if isinstance(given, Iterable) and not isinstance(given, xr.Dataset) else []
    if not runs:
        raise ValueError("combine needs a list of runs, such as combine([one, other]).")
    for n, run in enumerate(runs):
        if (
            not isinstance(run, xr.Dataset)
            or run.attrs.get("method") not in _METHODS
            or "energy_blocks" not in run
        ):
            raise ValueError(
                f"Item {n} is no whole result of run_vmc or run_gfmc. Only those can be combined."
            )
    first = json.loads(runs[0].attrs["inputs"])
    seen: set[int] = set()
    free = {"seed", "length", "method_version", *_LENGTHS[first["method"]]}
    for n, run in enumerate(runs):
        inputs = json.loads(run.attrs["inputs"])
        names = ["method", *sorted((first.keys() | inputs.keys()) - free)]
        if name := next((name for name in names if inputs.get(name) != first.get(name)), None):
            raise ValueError(
                f"Runs 0 and {n} differ in {name}: {first.get(name)} and {inputs.get(name)}. Only the seed "
                "and the length may differ."
            )
        if shared := seen.intersection(_seeds(inputs)):
            raise ValueError(f"Two runs share seed={shared.pop()}, so they are not independent. Change one.")
        seen.update(_seeds(inputs))
    return runs
