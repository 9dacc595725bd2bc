"""One execution of a notebook, from its parameters to the files that it leaves."""

import io
import json
import logging
import warnings
from collections import Counter
from collections.abc import Mapping, MutableMapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from IPython.display import Image, display
from matplotlib.figure import Figure

from .. import checks
from ..analysis.summary import format_duration
from ..model import Heisenberg
from ..running.executors import dask_executor
from ..running.loop import log
from ..running.provenance import provenance, to_json
from ..running.store import write_atomically, write_dataset
from ..states.ansatz import Ansatz
from . import families, figures, files, last_round, parameters, tables, verdicts
from .parameters import CHECKS, MACHINE, is_plain
from .verdicts import Judge

_SHOWN = "error iterations samples step sweeps chains time warmup forward_time reach"
METHODS = ("sr", "vmc", "fn", "fne", "spectrum", "lanczos", "difference")
ERRORS = {"sr": "optimum_error", "spectrum": "weight_error"}
# What `effort` multiplies. An optimisation keeps its iterations, since it needs them to get there.
LENGTHS = ("samples", "sweeps", "time")


class RunLog(logging.Handler):
    """Listens to the library's log. It prints a line for each run that takes time, and remembers them all."""

    def __init__(self) -> None:
        super().__init__()
        self.runs: dict[str, dict[str, Any]] = {}  # by their names in the store

    def emit(self, record: logging.LogRecord) -> None:
        if "run" in (facts := vars(record)):
            self.runs.setdefault(facts["run"], facts)
        elif not record.msg.startswith("loaded"):
            print(record.getMessage(), flush=True)

    def __str__(self) -> str:
        runs = [run for run in self.runs.values() if not run["is_inner"]]
        alike = Counter((run["title"], _keywords(json.loads(run["inputs"]))) for run in runs)
        rows = [(count, *described) for described, count in alike.items()]
        table = tables.to_text(pd.DataFrame(rows, columns=["runs", "of", "with the settings"]))
        loaded = sum(run["is_loaded"] for run in runs)
        return f"{table}\nRuns: {loaded} loaded, {len(runs) - loaded} computed."


def _brief(preset: str, method: str) -> dict[str, Any]:
    """Below the paper preset, runs have few walkers and chains. Their errors include the larger biases."""
    if preset == "paper":
        return {}
    if method in ("fn", "fne"):
        return {"walkers": 40 if preset == "smoke" else 100, "forward_time": 4}
    return {"chains": 8 if method == "spectrum" else 2}


def _keywords(inputs: dict[str, Any]) -> str:
    """The main inputs of a stored run, as those of its call."""
    if step := inputs.get("interval"):  # GFMC counts these in branchings
        inputs |= {"warmup": inputs["warmup"] * step, "forward_time": inputs["forward"] * step}
    words = [f"{name}={inputs[name]:.10g}" for name in _SHOWN.split() if inputs.get(name)]
    if inputs.get("importance"):
        words.append("importance=auto" if inputs["importance"] == "auto" else "importance=given")
    if inputs.get("measure"):
        words.append(f"measure={'+'.join(inputs['measure'])}")
    return " ".join(words)


class Study(Judge):
    """Checks a notebook's parameters in `namespace`, and gives each the value that the preset chooses.

    It then sets up the notebook's runs, records its verdicts and writes its files.
    """

    def __init__(self, item: str, namespace: MutableMapping[str, Any]) -> None:
        parameters.refuse_misspelt(namespace.get("In", []))
        if earlier := namespace.get("_study"):
            given = earlier._as_given_now()
        else:  # those that we know, and a user's own: numbers, text and lists under a name in lower case
            given = {n: v for n, v in namespace.items() if n in CHECKS or (n[0].islower() and is_plain(v))}
        self._namespace, self._given, self._values = namespace, given, parameters.resolve(item, given)
        value = self._values.get
        own = parameters.notebook_settings(self._values["preset"], item)
        is_committed = value("preset") == "paper" and not value("fresh") and given.get("seed") is None
        is_committed &= all(value(name, one) == one for name, one in own.items() if name.endswith("_error"))
        self._is_last_round = is_committed and last_round.serves(item)
        if self._is_last_round:
            self._values["seed"] = last_round.SEED
        namespace.update(self._values, _study=self)
        self.item, self.preset, self._effort = item, self._values["preset"], value("effort") or 1.0
        super().__init__(Path(value("out") or files.DEFAULT_OUT).expanduser())
        self._settings = own | {name: one for name, one in self._values.items() if one is not None}
        self._physics = {name: one for name, one in self._values.items() if name not in MACHINE}
        self._store = [self.out / "data" / "runs", *([] if value("fresh") else [files.committed_runs()])]
        self._shared = {"seed": value("seed") or 0, "workers": value("workers"), "store": self._store}
        if scheduler := value("scheduler"):
            self._shared["executor"] = dask_executor(scheduler)
        self._states: dict[tuple[str, Heisenberg], Ansatz] = {}

        figures.use_style()
        warnings.simplefilter("always", checks.SimulationWarning)  # also when a cell is run again
        self._log = RunLog()
        log.handlers, log.propagate = [self._log], False
        log.setLevel(logging.DEBUG)
        print(", ".join(f"{name} = {one}" for name, one in self._physics.items() if one is not None))
        if self._is_last_round:
            print(last_round.NOTICE)
        if files.lacks_runs(self.preset, bool(value("fresh"))):
            print(files.NO_RUNS, flush=True)

    def _changed(self) -> list[str]:
        return [n for n, v in self._values.items() if not np.array_equal(self._namespace.get(n, v), v)]

    def _as_given_now(self) -> dict[str, Any]:
        """For a study that starts again, when the namespace holds the notebook's own variables too."""
        changed = self._changed()
        return {
            name: self._given[name] if name in self._given and name not in changed else value
            for name, value in self._namespace.items()
            if name in (*self._given, "seed", "effort", *MACHINE) or (name in CHECKS and value is None)
        }

    def _check_parameters(self) -> None:
        """A study keeps the parameters that it started with, so it warns if they have changed."""
        if changed := [name for name in self._changed() if name in CHECKS]:
            checks.warn(
                f"The study still uses its earlier {', '.join(changed)}. To use the new parameters, run the "
                "cell with `study = Study(...)` again, and then the cells below it."
            )

    @property
    def store(self) -> list[Path]:
        """The folder that runs are written to, and then that of the committed runs."""
        self._check_parameters()
        return self._store

    def scaled(self, count: int) -> int:
        """A number of sweeps, samples or steps, times the notebook's `effort`."""
        return max(1, round(count * self._effort))

    def options(self, method: str, kind: str, model: Heisenberg, **changes: Any) -> dict[str, Any]:
        """The keywords for a run of "sr", "vmc", "fn", "fne", "spectrum", "lanczos" or "difference".

        Its `error` is the notebook's `optimum_error` for "sr", `weight_error` for "spectrum", and otherwise
        `target_error`, or with `papers_errors` the one in the paper's table. A `kind` that ends on "trial"
        gets five times as much. `changes` override all that, unless they are None, and may give a length in
        place of the error. `effort` multiplies the work.
        """
        self._check_parameters()
        checks.choice("method", method, METHODS)
        options = _brief(self.preset, method) | families.choices(method, kind)
        options |= {name: value for name, value in changes.items() if value is not None}
        if not options.keys() & {*LENGTHS, "iterations", "step"}:
            own = self._settings[ERRORS.get(method, "target_error")]
            if self._settings.get("papers_errors"):
                entry = f"{families.TABLES.get(kind)}.e_{method}.{model.j_prime}"
                own = files.published()["error"].get(entry, own)
            error = options.get("error", {"structure_factor": own} if method == "spectrum" else own)
            # The energy that is left to gain falls as the work itself, and any other error as its root.
            scale = (5 if kind.endswith("trial") else 1) / self._effort ** (1 if method == "sr" else 0.5)
            is_named = isinstance(error, Mapping)
            options["error"] = (
                {name: scale * one for name, one in error.items()} if is_named else scale * error
            )
        if self._is_last_round:
            options = last_round.options(method, kind, model, options)
        for name in options.keys() & LENGTHS if self._effort != 1 else ():
            length = checks.positive(name, options[name])
            options[name] = length * self._effort if name == "time" else self.scaled(round(length))
        return self._shared | options

    def start(self, kind: str, model: Heisenberg) -> Ansatz:
        """Where an optimisation starts, which is `families.starting_state`."""
        size = self._is_last_round and last_round.settings("sr", kind, model).get("start_size")
        return self.carried(kind, model, size) if size else families.starting_state(kind, model)

    def carried(self, kind: str, model: Heisenberg, size: int) -> Ansatz:
        """The state on the model's lattice, with the parameters that are optimal on size × size."""
        state = families.starting_state(kind, model)
        other = replace(model, lattice=replace(model.lattice, l1=size, l2=size))
        return state.with_parameters(self.optimized(kind, other).parameters)

    def optimized(self, kind: str, model: Heisenberg) -> Ansatz:
        """`optimize` from `start`, with the preset's options."""
        start = self.start(kind, model)
        best = start.with_parameters(
            families.optimize_in_kind(model, start, **self.options("sr", kind, model))
        )
        self.keep(kind, model, best)
        return best

    def keep(self, kind: str, model: Heisenberg, state: Ansatz) -> None:
        """Store an optimum with the notebook's dataset. Published ones are what `optimized_state` returns."""
        if kind != "gapped" or families.is_gapped_liquid(state):
            self._states[kind, model] = state

    def show(self, state: Ansatz, label: str = "") -> None:
        """Print a state and its parameters."""
        print(families.state_text(state, label))

    def afford(self, run: xr.Dataset, target_error: float, budget: float) -> None:
        """Refuse to extend a run to `target_error` if that would cost over `budget` hours of CPU time."""
        seconds = run.cpu_time * (float(run.energy_error) / target_error) ** 2
        if seconds > 3600 * budget:
            raise ValueError(
                f"{run.title} would need about {format_duration(seconds)} of CPU time to reach "
                f"target_error={target_error:g}, and budget={budget:g} hours. Raise one of them."
            )

    def figure(self, figure: Figure) -> None:
        """Show the figure, and write it to `figures/`."""
        for kind, metadata in (("pdf", {"CreationDate": None}), ("png", {"Software": None})):
            buffer = io.BytesIO()
            figure.savefig(buffer, format=kind, metadata=metadata)
            write_atomically(self.out / "figures" / f"{self.item}.{kind}", buffer.getvalue())
        plt.close(figure)
        display(Image(buffer.getvalue(), width=round(100 * figure.get_figwidth())))

    def table(self, table: pd.DataFrame) -> None:
        """Print a table of text, and write it to `data/tables/` as CSV and LaTeX."""
        folder = self.out / "data" / "tables"
        write_atomically(folder / f"{self.item}.csv", table.to_csv(index=False).encode())
        write_atomically(folder / f"{self.item}.tex", tables.to_latex(table).encode())
        print(tables.to_text(table))

    def finish(self, data: xr.Dataset) -> None:
        """Write the notebook's dataset with its verdicts. Print those, and the settings of its runs."""
        self._check_parameters()
        data = data.merge(verdicts.as_dataset(list(self._verdicts.values())))
        data.attrs = provenance() | {
            "preset": self.preset,
            "parameters": to_json(self._physics),
            "states": json.dumps([families.entry(*key, state) for key, state in self._states.items()]),
            "runs": " ".join(self._log.runs),
            "cpu_time": sum((run["cpu_time"] for run in self._log.runs.values()), 0.0),
        }
        write_dataset(self.out / "data" / f"{self.item}.nc", data)
        verdicts.gather(self.out)
        table = verdicts.from_dataset(data)
        if self._log.runs:
            print(self._log, end="\n\n" if len(table) else "\n")
        if len(table):
            print(verdicts.as_text(table))
