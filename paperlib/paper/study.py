"""What every notebook shares: its parameters, the options of its runs, its verdicts and its files."""

import io
import json
import logging
import math
import sys
import warnings
from collections.abc import Iterable, Mapping, MutableMapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from IPython import get_ipython
from IPython.display import Image, Markdown, display
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .. import checks
from ..analysis.formats import format_duration, format_estimate
from ..methods.sr.run import optimize
from ..model import Heisenberg
from ..running.executors import dask_executor
from ..running.files import write_atomically, write_dataset
from ..running.provenance import provenance, to_json
from ..states.ansatz import Ansatz
from . import families, files, optima, parameters, plots, presets, tables, verdicts
from .run_log import RunLog

# Parameters that change no result.
_MACHINE = ("out", "fresh", "workers", "scheduler", "points_file", "budget")


class Study:
    """One notebook's run. Checks the parameters in `namespace`, and fills those left at None."""

    def __init__(self, item: str, namespace: MutableMapping[str, Any]) -> None:
        self.item, self._namespace = item, namespace
        plots.use_style()
        warnings.simplefilter("always", checks.SimulationWarning)
        self._read_parameters()
        if shell := get_ipython():
            for event, hook in (("pre_run_cell", self._before_cell), ("post_run_cell", self._after_cell)):
                for earlier in list(shell.events.callbacks[event]):
                    if isinstance(getattr(earlier, "__self__", None), Study):
                        shell.events.unregister(event, earlier)
                shell.events.register(event, hook)

    def _before_cell(self, cell: Any) -> None:
        self._run_log.start_cell(cell.cell_id or cell.raw_cell)

    def _after_cell(self, result: Any) -> None:
        """Running the parameters cell again starts the study afresh."""
        cell = result.info.raw_cell if result else ""
        if parameters.declares_parameters(cell) and "Study(" not in cell and result.success:
            try:
                self._read_parameters()
            except ValueError as error:
                print(
                    f"The parameters are refused, and the study keeps its old ones: {error}", file=sys.stderr
                )

    def _read_parameters(self) -> None:
        self._parameters = parameters.fill_in(self.item, self._namespace)
        given = self._parameters.get
        self.preset: str = self._parameters["preset"]
        self.out = Path(given("out") or files.DEFAULT_OUT).expanduser()
        self.store = [self.out / "data" / "runs", *([] if given("fresh") else [files.committed_runs()])]
        self._shared = {"seed": given("seed") or 0, "workers": given("workers"), "store": self.store}
        if given("scheduler"):
            self._shared["executor"] = dask_executor(self._parameters["scheduler"])
        self._verdicts: dict[str, verdicts.Verdict] = {}
        self._tests: dict[str, verdicts.Test] = {}
        self._limit = ""
        self._states: dict[tuple[str, Heisenberg], Ansatz] = {}

        self._run_log, log = RunLog(), logging.getLogger("paperlib")
        log.handlers, log.propagate = [self._run_log], False
        log.setLevel(logging.DEBUG)
        warnings.showwarning = self._run_log.show_warning  # type: ignore[assignment]
        print(", ".join(f"{name} = {value}" for name, value in self._physics().items() if value is not None))
        if files.lacks_runs(self.preset, bool(given("fresh"))):
            print(files.NO_RUNS, flush=True)

    def _physics(self) -> dict[str, Any]:
        return {name: value for name, value in self._parameters.items() if name not in _MACHINE}

    def _settings(self, method: str, kind: str, model: Heisenberg) -> dict[str, Any]:
        size, j_prime = model.lattice.l1, model.j_prime
        return presets.run_settings(preset=self.preset, method=method, kind=kind, size=size, j_prime=j_prime)

    def options(self, method: str, kind: str, model: Heisenberg, **changes: Any) -> dict[str, Any]:
        """The preset's keywords for "sr", "vmc", "fn", "fne", "spectrum", "lanczos" or "difference".

        Equal requests share a run. `changes` override them, unless they are None. A `measure` adds to the
        preset's.
        """
        checks.choice("method", method, ("sr", "vmc", "fn", "fne", "spectrum", "lanczos", "difference"))
        options: dict[str, Any] = {**self._settings(method, kind, model), **self._shared}
        options.pop("start_size", None)
        if changes.get("measure"):
            changes["measure"] = [*options.get("measure", ()), *np.atleast_1d(changes["measure"]).tolist()]
        return options | {name: value for name, value in changes.items() if value is not None}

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

    def require(self, condition: object, needs: str) -> None:
        """Unless the condition holds, the verdicts from here on are inconclusive."""
        self._limit = "" if condition else needs
        if self._limit:
            print(f"These settings cannot test the claim, which needs {needs}.")

    def _record(self, row: verdicts.Verdict, test: verdicts.Test, runs: Iterable[xr.Dataset]) -> None:
        self._tests[row.id] = test
        checks.choice("source", row.source, verdicts.SOURCES)
        doubted = self._limit or any(run.attrs.get("warnings") for run in runs)
        self._verdicts[row.id] = row._replace(verdict="inconclusive") if doubted else row

    def compare(
        self,
        name: str,
        quantity: str,
        value: ArrayLike,
        error: ArrayLike,
        *,
        resolution: float,
        target: float | None = None,
        target_error: float = 0.0,
        like: str | None = None,
        optimised: bool = False,
        settled: bool = True,
        runs: Iterable[xr.Dataset] = (),
        source: str | None = None,
    ) -> None:
        """Test that a value equals `target`, or else the published one with the id `like` or `name`.

        An `error` above `resolution`, or a warning on one of `runs`, makes the verdict inconclusive. A number
        printed without an error may be off by its rounding. Without a published value nothing is recorded.
        An error that has not `settled` is only a lower bound, so it cannot establish a difference.
        `source` says whose statement this is, where `verdicts.usual_source` would be wrong.
        """
        ours, sigma = float(np.asarray(value)), float(np.asarray(error))
        theirs, their_sigma = (0.0 if target is None else target), target_error
        if target is None:
            if (like or name) not in files.published().index:
                return
            row = files.published().loc[like or name]
            theirs, their_sigma = row["value"], row["error"] or bool(row["value"]) * row["rounding"] / 3

        def test(value: float, error: float) -> tuple[float, str]:
            z = verdicts.z_score(value - theirs, math.hypot(error, their_sigma))
            return z, verdicts.judge_equality(z, error, resolution, optimised=optimised)

        z, verdict = test(ours, sigma)
        verdict = verdict if settled or verdict == "agrees" else "inconclusive"
        source = source or verdicts.usual_source(like or name)
        self._record(
            verdicts.Verdict(name, quantity, theirs, their_sigma, ours, sigma, z, verdict, source), test, runs
        )

    def claim(
        self,
        name: str,
        quantity: str,
        value: ArrayLike,
        error: ArrayLike,
        *,
        above: float | None = None,
        below: float | None = None,
        runs: Iterable[xr.Dataset] = (),
        source: str | None = None,
    ) -> None:
        """Test that a value lies `above` or `below` a bound, by three standard errors."""
        if (above is None) == (below is None):
            raise ValueError(f"The claim {name!r} needs one bound. Give either above= or below=.")
        ours, sigma = float(np.asarray(value)), float(np.asarray(error))
        bound, sign = (above, 1) if above is not None else (below or 0.0, -1)

        def test(value: float, error: float) -> tuple[float, str]:
            z = verdicts.z_score(value - bound, error) if math.isfinite(value) else math.nan
            return z, verdicts.judge_excess(sign * z)

        z, verdict = test(ours, sigma)
        quantity += f" {'>' if sign > 0 else '<'} {bound:.3g}"
        source = source or verdicts.usual_source(name)
        self._record(
            verdicts.Verdict(name, quantity, bound, 0.0, ours, sigma, z, verdict, source), test, runs
        )

    def caveat(self, name: str, reason: str, earlier: Iterable[ArrayLike] | None = None) -> None:
        """Say why the test behind a verdict is in doubt: it was changed after its data were seen, or is weak.

        The verdict becomes inconclusive, unless the `earlier` test's value and error give the same answer.
        """
        row, answer = self._verdicts[checks.choice("verdict", name, self._tests)], "inconclusive"
        if earlier is not None:
            value, error = (float(np.asarray(number)) for number in earlier)
            answer = self._tests[name](value, error)[1]
            found = format_estimate(value, error) if math.isfinite(value) else "no value"
            reason += f" {verdicts.EARLIER} {found} ({answer})."
        verdict = row.verdict if answer == row.verdict else "inconclusive"
        self._verdicts[name] = row._replace(verdict=verdict, caveat=reason)

    def quote(self, name: str, quantity: str) -> None:
        """Record a published number that is not recomputed."""
        row, nan = files.published().loc[name], math.nan
        self._verdicts[name] = verdicts.Verdict(
            name, quantity, row["value"], row["error"], nan, nan, nan, "quoted", verdicts.usual_source(name)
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

    def _is_as_published(self, fixed: Mapping[str, Any]) -> bool:
        published = presets.notebook_settings("paper", self.item) | {"preset": "paper", "seed": 1, **fixed}
        return all(name in published and value == published[name] for name, value in self._physics().items())

    def finish(self, data: xr.Dataset, finding: str = "", **fixed: Any) -> None:
        """Write the notebook's dataset with its verdicts, and print those.

        A `finding` describes the published results. It is shown only for the parameters that gave them: the
        `paper` preset's, the seed 1, and the `fixed` values of the others.
        """
        finding = finding.strip() if self._is_as_published(fixed) else ""
        data = data.merge(verdicts.as_dataset(list(self._verdicts.values())))
        data.attrs = provenance() | {
            "preset": self.preset,
            "parameters": to_json(self._physics()),
            "finding": finding,
            "states": json.dumps([optima.entry(*key, state) for key, state in self._states.items()]),
            "runs": " ".join(self._run_log.cpu_times),
            "cpu_time": sum(self._run_log.cpu_times.values(), 0.0),
        }
        write_dataset(self.out / "data" / f"{self.item}.nc", data)
        verdicts.gather(self.out)
        table = verdicts.from_dataset(data)
        if len(table):
            print(verdicts.as_text(table))
        if self._run_log.cpu_times:
            print(self._run_log)
        if finding:
            display(Markdown(f"**Finding.** {finding}"))
