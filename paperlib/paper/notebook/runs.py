"""The part of a `Study` that sets up runs: their keywords, and the states that they start from."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ... import checks
from ...analysis.formats import format_duration
from ...methods.sr.run import optimize
from ...model import Heisenberg
from ...running.executors import dask_executor
from ...states.ansatz import Ansatz
from .. import files
from ..physics import families, optima
from . import presets
from .parameters import Parameters

METHODS = ("sr", "vmc", "fn", "fne", "spectrum", "lanczos", "difference")
# What `effort` multiplies. An optimisation keeps its iterations, since it needs them to get there.
LENGTHS = ("samples", "sweeps", "time")


class Runs:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters, given = parameters, parameters.values.get
        self.preset: str = parameters.values["preset"]
        self._store = [
            parameters.out / "data" / "runs",
            *([] if given("fresh") else [files.committed_runs()]),
        ]
        self._shared: dict[str, Any] = {
            "seed": given("seed") or 0,
            "workers": given("workers"),
            "store": self._store,
        }
        if scheduler := given("scheduler"):
            self._shared["executor"] = dask_executor(scheduler)
        self._states: dict[tuple[str, Heisenberg], Ansatz] = {}

    @property
    def store(self) -> list[Path]:
        """The folder that runs are written to, and then that of the committed runs."""
        self._parameters.warn_if_changed()
        return self._store

    @store.setter
    def store(self, folders: list[Path]) -> None:
        self._store = folders

    def scaled(self, count: int) -> int:
        """A number of sweeps, samples or steps, times the notebook's `effort`."""
        return max(1, round(count * self._parameters.effort))

    def _settings(self, method: str, kind: str, model: Heisenberg) -> dict[str, Any]:
        run = {"method": method, "kind": kind, "size": model.lattice.l1, "j_prime": model.j_prime}
        return presets.run_settings(preset=self.preset, **run)

    def options(self, method: str, kind: str, model: Heisenberg, **changes: Any) -> dict[str, Any]:
        """The preset's keywords for "sr", "vmc", "fn", "fne", "spectrum", "lanczos" or "difference".

        Equal requests share a run. `changes` override them, unless they are None. A `measure` adds to the
        preset's. The notebook's `effort` then multiplies the run's length.
        """
        self._parameters.warn_if_changed()
        options = self._settings(checks.choice("method", method, METHODS), kind, model) | self._shared
        options.pop("start_size", None)
        if changes.get("measure"):
            changes["measure"] = [*options.get("measure", ()), *np.atleast_1d(changes["measure"]).tolist()]
        options |= {name: value for name, value in changes.items() if value is not None}
        if (effort := self._parameters.effort) != 1:
            for name in options.keys() & LENGTHS:
                length = checks.positive(name, options[name])
                options[name] = length * effort if name == "time" else self.scaled(round(length))
        return options

    def start(self, kind: str, model: Heisenberg) -> Ansatz:
        """Where an optimisation starts: `families.starting_state`, or the optimum of a smaller lattice."""
        size = self._settings("sr", kind, model).get("start_size")
        return families.starting_state(kind, model) if size is None else self.carried(kind, model, size)

    def carried(self, kind: str, model: Heisenberg, size: int) -> Ansatz:
        """The state on the model's lattice, with the parameters that are optimal on size × size."""
        state = families.starting_state(kind, model)
        other = replace(model, lattice=replace(model.lattice, l1=size, l2=size))
        return state.with_parameters(self.optimized(kind, other).parameters)

    def optimized(self, kind: str, model: Heisenberg) -> Ansatz:
        """`optimize` from `start`, with the preset's options."""
        start = self.start(kind, model)
        best = start.with_parameters(optimize(model, start, **self.options("sr", kind, model)))
        self.keep(kind, model, best)
        return best

    def keep(self, kind: str, model: Heisenberg, state: Ansatz) -> None:
        """Store an optimum with the notebook's dataset. Published ones are what `optimized_state` returns."""
        self._states[kind, model] = state

    def show(self, state: Ansatz, label: str = "") -> None:
        """Print a state and its parameters."""
        print(optima.state_text(state, label))

    def afford(self, run: xr.Dataset, target_error: float, budget: float) -> None:
        """Refuse to extend a run to `target_error` if that would cost over `budget` hours of CPU time."""
        seconds = run.cpu_time * (float(run.energy_error) / target_error) ** 2
        if seconds > 3600 * budget:
            raise ValueError(
                f"{run.title} would need about {format_duration(seconds)} of CPU time to reach "
                f"target_error={target_error:g}, and budget={budget:g} hours. Raise one of them."
            )
