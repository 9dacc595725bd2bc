"""All that is known about the files of earlier versions. `docs/data.md` lists the same for users.

No other module names an earlier version. They only allow for variables that a run may lack.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from .blocks import error_of_mean, estimate, lies_above
from .labels import energy_unit

LARGE_DRIFT = 0.05  # of a table, in a run that did not yet count the spoiled ones
SUSPECT_GAIN = 24  # in variance, of VMC's control variates
STRIPE_MARGIN = 3  # in the log of the weight, for the luck of the configurations that stood for a walk
MOST_NODES = 2e-3  # of a spectrum's `node_share`


def earlier_inputs(inputs: Mapping[str, Any]) -> list[dict[str, Any]]:
    """What the same call was stored under in each earlier version, with the latest first."""
    if inputs["method"] == "sr" and not inputs["step"]:  # it had a default in place of its own choice
        inputs = {**inputs, "step": 0.05 / inputs["model"].unit}
    return [{**inputs, "method_version": n} for n in range(inputs["method_version"] - 1, 0, -1)]


def can_resume(inputs: Mapping[str, Any]) -> bool:
    """Whether the sums of an earlier version mean what today's do."""
    if inputs["method"] == "gfmc":  # it took only the real part of a complex state, unless H was complex too
        return inputs["state"].is_real or not inputs["model"].is_real
    return inputs["method"] != "spectrum" or inputs["model"].unit == 1  # which did not scale its matrices


def is_outdated(inputs: Mapping[str, Any]) -> bool:
    """Whether an earlier version's run is computed again. Most of their faults were on small clusters."""
    return inputs["method"] == "sr" or inputs["model"].lattice.sites <= 24 or not can_resume(inputs)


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
    if np.size(saved.get("transverse", ())) and "spin_weight" in saved:
        saved = {"transverse_weight": saved["spin_weight"][:, 0]} | saved
    return saved | {"is_double": saved["strikes"] >= 2} if "strikes" in saved else saved


def upgraded_verdicts(data: xr.Dataset, source_of: Callable[[str], str]) -> xr.Dataset:
    """A notebook's dataset, whose verdicts may have neither a source nor a caveat."""
    ids = data.verdict_id.values
    defaults = {"verdict_source": list(map(source_of, ids)), "verdict_caveat": [""] * len(ids)}
    return data.assign({name: ("verdict", values) for name, values in defaults.items() if name not in data})


def faults(result: xr.Dataset) -> Iterator[str]:
    """What only a run of an earlier version can suffer from."""
    if result.get("drift", 0) > LARGE_DRIFT and not result.get("spoiled", 0):
        yield "rounding spoiled its walk"
    unit = energy_unit(result)
    if result.method == "gfmc" and unit < 1 and json.loads(result.inputs)["interval"] * unit < 0.05:
        yield "its times are too short for its couplings"
    missed = lanczos_biases(result).get("start_variance", 0)
    if result.get("node_share", 0) > MOST_NODES or (missed and missed > result.start_variance / 2):
        yield "its walk missed the state's nodes"
    if result.get("stripe_excess", 0) > STRIPE_MARGIN:
        yield "its state has nearly all of its weight on stripes that a walk seldom reaches"
    if "failure" in result.attrs:
        yield from _faults_of_a_descent(result)


def _version(run: xr.Dataset) -> tuple[str, int]:
    return run.attrs["method"], json.loads(run.attrs["inputs"])["method_version"]


def lanczos_biases(step: xr.Dataset) -> dict[str, float]:
    """A step without detours only measured the variance beyond the moves that it was too short to make."""
    if "rare_variance" not in step:
        return {}
    missed = float(abs(step.rare_variance.where(step.rare_visits < 1, drop=True)[-1]))
    missed *= missed > 1e-6 * energy_unit(step) ** 2
    share, near_nodes = (
        missed and missed / (missed + float(step.start_variance)),
        float(step.rare_variance[-1]),
    )
    biases = {
        name: share * float(step.start_energy - step[name]) for name in ("energy", "extrapolated_energy")
    }
    biases |= {"start_variance": missed, "variance": missed}
    if step.alpha and near_nodes > 0.3 * step.start_variance:
        biases |= {"variance": np.hypot(missed, near_nodes / 3), "extrapolated_energy": np.inf}
    return biases


def _trusts_controls_too_far(raw: xr.Dataset) -> bool:
    """The control variates of VMC's version 1 had no safeguards."""
    gain = raw.plain_energy_blocks.var() / raw.energy_blocks.var()
    nearly_decoupled = raw.attrs["l2"] > 1 and raw.k_inverse_blocks.mean() < 1.001
    return bool(gain > SUSPECT_GAIN or nearly_decoupled)


def _second_half(fit: xr.Dataset) -> xr.Dataset:
    return fit.isel(iteration=slice(fit.sizes["iteration"] // 2, None))


def _faults_of_a_descent(fit: xr.Dataset) -> Iterator[str]:
    """Of an optimiser that took no step back."""
    start = fit.energy_history[0], fit.energy_history_error[0]
    if fit.failure:
        yield f"it stopped with its last good parameters ({fit.failure.rstrip('.')})"
    elif lies_above((fit.energy, fit.energy_error), start, 4, energy_unit(fit)):
        yield "it ended above its start"
    elif _version(fit) == ("sr", 1) and fit.sizes["iteration"] > 14:
        yield from _faults_of_an_average(fit)


def _faults_of_an_average(fit: xr.Dataset) -> Iterator[str]:
    late = _second_half(fit)
    first, second = map(estimate, np.array_split(late.energy_history.values, 2))
    if lies_above(first, second, 4, energy_unit(fit)):
        yield "its energy was still falling"
    high = late.energy_history > late.energy_history.median() + 5 * late.energy_history_error.median()
    if high.size > 21 and high.mean() > 0.1:  # a tenth of a short run is chance
        yield "noise threw its parameters off their optimum"
    if stuck := fit.parameter.values[np.ptp(fit.history.values, axis=0) == 0].tolist():
        yield f"{', '.join(stuck)} never moved"
