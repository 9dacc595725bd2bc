"""All that is known about the files of earlier versions. `docs/data.md` lists the same for users.

No other module names an earlier version. They only allow for variables that a run may lack.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from .blocks import error_of_mean
from .labels import energy_unit

SMALL_CLUSTER = 24  # sites; up to here a few configurations can hold much of an estimate
LARGE_DRIFT = 0.05  # of a table, in a run that did not yet count the spoiled ones
SUSPECT_GAIN = 24  # in variance, of VMC's control variates
MOST_NODES = 2e-3  # of a spectrum's `node_share`


def earlier_versions(inputs: Mapping[str, Any]) -> list[int]:
    """Those whose result may stand in for this run and whose checkpoint may resume it, newest first."""
    if inputs["method"] == "spectrum" and inputs["model"].unit != 1:  # version 1 lost the digits of H
        return []
    return list(range(inputs["method_version"] - 1, 0, -1))


def is_sound(raw: xr.Dataset, inputs: Mapping[str, Any]) -> bool:
    """Whether a stored run of an earlier version is free of the faults that were mended since."""
    lattice = inputs["model"].lattice
    is_large = lattice.sites > SMALL_CLUSTER
    match _version(raw):
        case "vmc", 1:
            return not (_trusts_controls_too_far(raw) or raw.drift > LARGE_DRIFT)
        case "gfmc", 1:  # its waits could miss large gains of weight
            return is_large and not raw.drift > LARGE_DRIFT
        case "gfmc", 2:  # it did not look for slow modes, which chains of odd length have too
            return is_large and lattice.l1 % 2 == 0
        case "gfmc", 3:  # its correlations are only noisier
            return True
        case "spectrum" | "difference", 1:  # they forced no rare moves
            return is_large
    return False  # SR's version 1, whose errors missed the soft directions


def upgraded_run(raw: xr.Dataset) -> xr.Dataset:
    """A run as it was stored, with what today's analysis needs."""
    match _version(raw):
        case "vmc", 1 if _trusts_controls_too_far(raw):
            return raw.assign(energy_blocks=raw.plain_energy_blocks)
        case "sr", 1:  # it averaged the history, and had no rounds of Newton's method
            errors = error_of_mean(_second_half(raw).history)[0]
            return raw.assign(parameters_error=("parameter", errors * (np.nan if raw.failure else 1)))
    return raw


def upgraded_part(saved: dict[str, Any]) -> dict[str, Any]:
    """One part of a checkpoint, under today's names."""
    return saved | {"is_double": saved["strikes"] >= 2} if "strikes" in saved else saved


def upgraded_verdicts(data: xr.Dataset, source_of: Callable[[str], str]) -> xr.Dataset:
    """A notebook's dataset, whose verdicts may have neither a source nor a caveat."""
    ids = data.verdict_id.values
    defaults = {"verdict_source": list(map(source_of, ids)), "verdict_caveat": [""] * len(ids)}
    return data.assign({name: ("verdict", values) for name, values in defaults.items() if name not in data})


def doubts(result: xr.Dataset) -> Iterator[tuple[str, dict[str, str]]]:
    """The warnings that only an earlier version can earn: their names in `doubts.WARNINGS`, and facts."""
    if result.get("drift", 0) > LARGE_DRIFT and not result.get("spoiled", 0):
        yield f"rounding in {result.attrs['precision']}", {}
    if result.method == "gfmc":
        unit = energy_unit(result)
        if unit < 1 and json.loads(result.inputs)["interval"] * unit < 0.05:
            yield "unscaled times", {}
    if result.method == "spectrum" and "probe" not in result.dims and result.node_share > MOST_NODES:
        yield "rare moves", {"what": "its excitations", "length": "sweeps"}
    if _version(result) == ("sr", 1) and not result.failure and result.sizes["iteration"] > 14:
        yield from _doubts_of_an_average(result)


def _version(run: xr.Dataset) -> tuple[str, int]:
    return run.attrs["method"], json.loads(run.attrs["inputs"])["method_version"]


def _trusts_controls_too_far(raw: xr.Dataset) -> bool:
    """The control variates of VMC's version 1 had no safeguards."""
    gain = raw.plain_energy_blocks.var() / raw.energy_blocks.var()
    nearly_decoupled = raw.attrs["l2"] > 1 and raw.k_inverse_blocks.mean() < 1.001
    return bool(gain > SUSPECT_GAIN or nearly_decoupled)


def _second_half(fit: xr.Dataset) -> xr.Dataset:
    return fit.isel(iteration=slice(fit.sizes["iteration"] // 2, None))


def _doubts_of_an_average(fit: xr.Dataset) -> Iterator[tuple[str, dict[str, str]]]:
    late = _second_half(fit)
    high = late.energy_history > late.energy_history.median() + 5 * late.energy_history_error.median()
    if high.size > 21 and high.mean() > 0.1:  # a tenth of a short run is chance
        yield "noisy average", {}
    if stuck := fit.parameter.values[np.ptp(fit.history.values, axis=0) == 0].tolist():
        yield "never moved", {"names": ", ".join(stuck)}
