"""What a stored run records about its origin, and the way from that back to its model and its state."""

import dataclasses
import hashlib
import json
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..lattice import Lattice
from ..model import Heisenberg
from ..states.ansatz import Ansatz

FORMAT_VERSION = 1


def describe(value: Any) -> Any:
    """Plain data for JSON. Fields at their defaults are left out, so a new field changes no old hash."""
    if dataclasses.is_dataclass(value):
        fields = [f.name for f in dataclasses.fields(value) if getattr(value, f.name) != f.default]
        described = {"type": type(value).__name__} | {name: describe(getattr(value, name)) for name in fields}
        if isinstance(value, Ansatz) and not type(value).__module__.startswith("paperlib."):
            described["definition"] = _definition(value)
        return described
    if isinstance(value, Mapping):
        return {k if isinstance(k, str) else ",".join(map(str, k)): describe(v) for k, v in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [describe(one) for one in value]
    return value


def _definition(state: Ansatz) -> str:
    """A digest of what a user's class builds. Its name and fields stay the same when its code is edited."""
    digest = hashlib.sha256(repr((state.paired, state.cell_width, state.boundary, state.is_singlet)).encode())
    if state.sz and not state.paired:  # a paired state's filled levels tell its sector
        digest.update(repr(state.sz).encode())
    if state.cell_height > 1:
        digest.update(repr(state.cell_height).encode())
    terms = [(term.origin, *term.vector, *term.matrix.ravel()) for term in state.mean_field.terms]
    for array in (terms, state.gauge, state.filled_levels()):
        digest.update((np.round(np.array(array, complex), 12) + 0).tobytes())
    return digest.hexdigest()[:16]


def to_json(inputs: Mapping[str, Any]) -> str:
    return json.dumps(describe(inputs), sort_keys=True, default=repr)


@cache
def provenance() -> dict[str, Any]:
    names = ("paperlib", "numba", "numpy", "scipy", "xarray")
    versions = {name: metadata.version(name) for name in names}
    return {"format_version": FORMAT_VERSION, "versions": json.dumps(versions), "commit": _commit()}


def _commit() -> str:
    package = Path(__file__).parents[1]
    if (package / "COMMIT").is_file():  # written when the package was built
        return (package / "COMMIT").read_text().strip()
    root = package.parent
    if (root / ".git").exists():
        with suppress(OSError, subprocess.CalledProcessError):
            command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
            return subprocess.run(
                command, cwd=root, capture_output=True, text=True, check=True
            ).stdout.strip()
    return "unknown"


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
