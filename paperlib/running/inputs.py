"""From a run's record of its inputs back to the model and the state. `provenance.describe` writes that."""

import json
from collections.abc import Iterator
from typing import Any

import xarray as xr

from ..lattice import Lattice
from ..model import Heisenberg
from ..states.ansatz import Ansatz
from .provenance import to_json


def inputs_of(run: xr.Dataset) -> tuple[Heisenberg, Ansatz]:
    """The model and the state that a Monte Carlo run, or its exact sum, was called with.

    For `optimize` that state is the start, and `state.with_parameters(run)` the optimum. A class of your own
    must be defined as it was then. The other arguments are in the JSON of `run.attrs["inputs"]`.
    """
    inputs = json.loads(run.attrs.get("inputs", "{}")) if isinstance(run, xr.Dataset) else {}
    if not {"model", "state"} <= inputs.keys():
        raise ValueError(
            "This is no Monte Carlo run, or it has lost its attribute 'inputs'. Give what run_vmc, load_run "
            "or a call like them returned."
        )
    return rebuild(inputs["model"]), rebuild(inputs["state"])


def rebuild(described: Any) -> Any:
    if isinstance(described, list):
        return tuple(map(rebuild, described))
    if not isinstance(described, dict):
        return described
    if "type" not in described:  # a table of amplitudes
        return {tuple(map(int, key.split(","))): value for key, value in described.items()}
    fields = {name: rebuild(value) for name, value in described.items() if name not in ("type", "definition")}
    kinds = [
        kind for kind in (Lattice, Heisenberg, *_subclasses(Ansatz)) if kind.__name__ == described["type"]
    ]
    for kind in kinds:  # a notebook may have defined several under one name
        try:
            built = kind(**fields)
        except TypeError:  # it has other fields
            continue
        if json.loads(to_json({"it": built}))["it"] == described:
            return built
    state = "has changed since" if kinds else "is not defined here"
    raise ValueError(f"The run's class {described['type']} {state}. Define it as it was for that run.")


def _subclasses(kind: Any) -> Iterator[type]:
    for child in reversed(kind.__subclasses__()):
        yield child
        yield from _subclasses(child)
